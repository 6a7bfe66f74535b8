"""The method `factored` applies a function of A = G†G as an even polynomial of the gradient G, by QSVT.

It takes symmetric problems on grids, shapes and meshes, including solids, beams, and an advection that a
weight makes symmetric. The queries grow as 1/h for a steady problem, as √T/h for a diffusion, and as T/h for
the displacement of an undamped wave. A steady operator must not be indefinite, and the success probability
drops steeply as a negative reaction cancels more of the least eigenvalue.

The singular values x of G span only the square root of A's condition number (Li, §2.2, §3.2 and §4.3):

    steady        A⁻¹ is 1/x²
    first order   e^{−TA} is e^{−Tx²}
    second order  cos(T√A) is cos Tx, and sin(T√A)/√A is sin(Tx)/x

Each source has a polynomial of its own in the same run of queries; see `compiler.duhamel`. So has each pair
of fields in a system whose terms are all multiples of one A; see `compiler.coupled`. The data and the
coefficients are each offered a fifth of the tolerance, and the polynomial gets what they leave. `Inversion`
and `Decay` say how far each error moves the solution.

Boundary data that no lift takes up drives a wave through the rows of G too; see `compiler.side_splits`. That
takes odd polynomials beside the even ones, in as many queries.
"""

import math
from functools import partial

import numpy as np

from qpde._arrays import Array
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.coupled import coupled_flow
from qpde.compiler.diffusion import Decay, Signal, until_settled
from qpde.compiler.duhamel import Summand, duhamel
from qpde.compiler.inversion import Inversion, inversion
from qpde.compiler.side_splits import side_terms
from qpde.compiler.waves import undamped_wave, wave_gradient
from qpde.discretize.symbol import symbol_of
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._qsvt import filtered_sum, qsvt
from qpde.polynomials import inverse_square
from qpde.polynomials._exponentials import gaussian
from qpde.polynomials._oscillations import cosine_mean
from qpde.polynomials._resolvent import shifted_inverse


def construct(system: Steady | FirstOrder | SecondOrder, budget: Budget) -> Construction:
    if isinstance(system, Steady):
        return _inverse(inversion(system, budget))
    if isinstance(system, FirstOrder) and (symbol := symbol_of(system)):
        return coupled_flow(system, symbol, budget)
    return (
        until_settled(_decay, system, budget)
        if isinstance(system, FirstOrder)
        else _oscillation(system, budget)
    )


def _inverse(linear: Inversion) -> Construction:
    """A reaction that falls to c < 0 is set apart as A = G†G + c, if A stays positive definite."""
    operator, least = linear.operator, linear.operator.least_reaction
    shift = least if least < -1e-14 * linear.gap and operator.lowest > 0 else 0.0
    gradient, distortion = factor(operator, linear.allowed_distortion, linear.gap, shift)
    alpha, margin, tolerance = gradient.alpha, linear.margin(distortion), linear.remaining(distortion)
    gap, floor = min(math.sqrt(margin * linear.gap) / alpha, 1.0), margin * linear.gain * alpha**2
    if shift:
        polynomial = shifted_inverse(shift / alpha**2, gap**2, tolerance, floor)
    else:
        polynomial = inverse_square(gap, tolerance, floor=floor)
    state = qsvt(gradient, polynomial) @ linear.vector / alpha**2
    return linear.solved(state, alpha, {"degree": polynomial.degree, "condition": 1 / gap})


def _decay(system: FirstOrder, budget: Budget) -> Construction:
    flow = Decay(system, budget)
    gradient, distortion = flow.gradient()
    return flow.by_polynomials(Signal(gradient, gradient.alpha**2, np.square, gaussian, distortion))


def _oscillation(system: SecondOrder, budget: Budget) -> Construction:
    system.conservative("displacement")
    if sides := side_terms(system):
        return undamped_wave(system, budget, sides)
    gradient, budget = wave_gradient(system, budget, strained=False)
    terms, tau = duhamel(system, budget), system.time * gradient.alpha

    def response(term: Summand, x: Array) -> Array:
        """The cosine for a displacement. Otherwise the sine over T√A, which is a mean of cosines too."""
        angle = np.maximum(tau * abs(x), 1e-9)
        turned = term.profile.response(-1j * angle / system.time)
        return np.asarray(np.real(turned) if term.excitation.released else np.imag(turned) / angle)

    weights = [term.profile.weight for term in terms.summands]
    filters = [
        (cosine_mean(partial(response, term), tau, terms.allowance * weight, weight), term.vector)
        for term, weight in zip(terms.summands, weights, strict=True)
    ]
    budget = terms.settled(p.error for p, _ in filters)
    details = {"degree": max(p.degree for p, _ in filters)}
    return evolved(system, budget, filtered_sum(gradient, filters), gradient.alpha, details | terms.details)
