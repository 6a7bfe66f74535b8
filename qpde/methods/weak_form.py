"""The method `weak_form` is `factored` for boundary data that no smooth function meets, beside a geometry.

It takes a steady problem or a symmetric diffusion: beside a radius, with sides that are held in part, in a
tabulated shape or on a mesh. The queries are those of `factored`. But the amplitude of success falls only as
1/log(1/h), and not as h^3/2 for a value or as h^1/2 for a flux.

The load of the data is written as b = Ag − G†ℓ + b₀, with A = G†G; see `discretize.sides.weak_sides`. A
function R(A) takes G†ℓ to the odd function x·R(x²) of the singular values of G, applied to ℓ (Li, §2.2.4):

    steady        y = g − G⁺ℓ + A⁻¹b₀
    first order   y(T) = −∫γ′(s)·e^{−(T−s)A} ds·g + R(A)·(b₀ − G†ℓ),    R(λ) = ∫γ(s)·e^{−(T−s)λ} ds

for data with the profile γ, whose `differential` is γ′. The even and the odd polynomials share one run of
queries, as those of a wave do. A negative reaction shifts λ.

A steady problem with a wind, a tensor, several fields or a negative reaction has no such polynomials. It
takes the inverse of `compiler.mixed_inverse`, whose queries grow as 1/h too.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde._notes import Estimated
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.diffusion import Decay, Signal, until_settled
from qpde.compiler.duhamel import BlockLayout, duhamel
from qpde.compiler.inversion import Inversion, inversion
from qpde.compiler.mixed_inverse import MixedInverse, side_term
from qpde.compiler.residual import Residual
from qpde.compiler.side_terms import SideTerm, SideTerms
from qpde.compiler.singular_values import norm_bound, singular_value_bound, with_coercivity
from qpde.compiler.waves import stacked
from qpde.discretize.garding import LowerTerms
from qpde.discretize.lifting import without_sides
from qpde.discretize.norms import NormBounds, solution_bounds
from qpde.discretize.sides.interpolants import motions
from qpde.discretize.sides.weak_fields import diffusions_of, weak_fields
from qpde.discretize.sides.weak_sides import Part, WeakSides, diffusion_with_geometry, floor, weak_sides
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.strain import VELOCITY
from qpde.discretize.systems import FirstOrder, Steady
from qpde.discretize.time.profiles import Piecewise
from qpde.encodings._encoding import Encoding
from qpde.encodings._operators._assembled import encoded_rows
from qpde.encodings._operators._dynamics import DIFFUSION_SENSITIVITY
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._qsvt import selected_sum
from qpde.encodings._scattering import scattered
from qpde.polynomials import Polynomial, inverse, inverse_square
from qpde.polynomials._exponentials import gaussian
from qpde.polynomials._oscillations import Phasor
from qpde.polynomials._truncation import truncated_polynomial
from qpde.solvers.unitary.evolution import wave_functions, wave_space
from qpde.tensors.samples import Samples

_SENSITIVITY = 5
"""The error of a steady solution for a distortion of G or a relative error in the data, over their `size`."""
_RATES = 1024


def construct(system: Steady | FirstOrder, budget: Budget) -> Construction:
    operator = system.operator
    if isinstance(operator, StencilOperator) and isinstance(system, Steady):
        diffusions_of(operator)
    else:
        diffusion_with_geometry(operator.elliptic())
    if not system.load.boundary_data:
        raise NotApplicableError("it is made for boundary data, and without any `factored` does the same")
    if isinstance(system, FirstOrder):
        return until_settled(_decay, system, budget)
    rest = without_sides(system).load()
    if mean := operator.imbalance(system.load()):
        rest -= operator.nodes.root_mass * mean
    if isinstance(operator, StencilOperator):
        fields = zip(weak_fields(system, operator, 0.0), operator.parts_of(rest), strict=True)
        return _by_mixed_form(system, [_with_source(*pair) for pair in fields], budget)
    sides = _with_source(weak_sides(system, 0.0, encoded_rows), rest)
    if floor(operator.elliptic()):
        return _by_mixed_form(system, [sides], budget)
    return _inverse(inversion(system, budget), sides)


def _with_source(sides: WeakSides, source: Samples) -> WeakSides:
    own = Part(VELOCITY, [] if source.is_zero else [source], Samples.full(1.0, source.box))
    return sides._replace(source=[*sides.source, own])


def _by_mixed_form(system: Steady, sides: Sequence[WeakSides], budget: Budget) -> Construction:
    """If the least singular value is only assumed, a residual register tests that."""
    operator, b, norm = system.operator, system.vector, solution_bounds(system).least
    least, note = singular_value_bound(system, sharp=True)
    terms = LowerTerms(operator, least)
    least, note = with_coercivity(terms.coercivity, least, note)
    found = MixedInverse(terms, sides, Samples(operator.box), least)
    state, alpha, details, register = found.solved(
        budget.tolerance * norm / found.normalization, isinstance(note, Estimated)
    )
    residual = Residual(*register, "condition_number", norm_bound(operator) / least) if register else None
    fields, norms = system.fields(b.is_real and operator.is_real), NormBounds(norm, found.normalization)
    built = Construction(
        system, state, fields, alpha, budget.tolerance, None, norms, details, (note, *operator.notes)
    )
    return built.tested_by(residual)


def _inverse(linear: Inversion, sides: WeakSides) -> Construction:
    """The tolerance is relative to the solution, so each error counts against its lower bound."""
    system, operator, root = linear.system, linear.operator, math.sqrt(linear.gap)
    lift, strain, source = map(side_term, sides)
    size = lift.size + strain.size / root + source.size / linear.gap
    allowed = linear.tolerance * linear.least_norm / size
    relative = SHARE * allowed / _SENSITIVITY
    gradient, distortion = factor(operator, relative, linear.gap)
    layout, alpha = stacked(system, gradient), gradient.alpha

    def loaded(term: SideTerm) -> Encoding:
        blocks = {layout.offset(block): vector for block, vector in term.encoded(relative).items()}
        return scattered(blocks, layout.space)._in_stage("loading")

    # The error of each polynomial is relative to its own term, which is at most that term's share of `size`.
    gap = min(root * (1 - 2 * distortion) / alpha, 1.0)
    accuracy = (allowed - _SENSITIVITY * (relative + distortion)) / (1 + allowed)
    terms = [(inverse(gap, accuracy), loaded(strain) / alpha)] if strain.size else []
    terms += [(inverse_square(gap, accuracy), loaded(source) / alpha**2)] if source.size else []
    if not terms:
        raise NotApplicableError("the boundary data leaves nothing to solve")
    state = _filtered(gradient, terms)
    details = {"degree": max(polynomial.degree for polynomial, _ in terms), "condition": 1 / gap}
    return linear.solved(state + loaded(lift) if lift.size else state, alpha, details)


def _decay(system: FirstOrder, budget: Budget) -> Construction:
    operator, moves = system.autonomous().elliptic(), motions(system)
    shift = floor(operator)
    even: list[SideTerm] = []
    odd: list[SideTerm] = []
    for move in moves:
        lift, strain, source = weak_sides(system, move.time, encoded_rows)
        even += [side_term(lift, move.fit.differential(), -1.0), side_term(source, move.fit)]
        odd.append(side_term(strain, move.fit, _strain_unit(move.fit)))
    even, odd = ([term for term in terms if term.size] for terms in (even, odd))
    is_moving = any(data.time_dependent for data in system.load.boundary_data)
    sides = SideTerms(without_sides(system), [*even, *odd], moves[0].error if is_moving else 0.0)
    if not sides.terms:
        raise NotApplicableError("the boundary data makes no load")

    flow = Decay(system, sides.budget(budget), shift)
    gradient, distortion = flow.gradient()
    layout = stacked(system, gradient)
    left = flow.budget.drifted(flow.gain * DIFFUSION_SENSITIVITY * distortion)
    rest = duhamel(sides.rest, left, flow.gain, BlockLayout(layout.space, lambda _: layout.offset(VELOCITY)))
    whole = sides.added_to(rest, flow.gain, layout)

    signal = Signal(gradient, gradient.alpha**2, np.square, gaussian, distortion)
    profiles = [term.profile for term in whole.summands[: len(whole.summands) - len(odd)]]
    scaled = [flow.polynomial(signal, profile, whole.allowance) for profile in profiles]
    scaled += [_strain_response(t.profile, gradient.alpha, flow, whole.allowance) for t in odd]
    terms = [(p, term.vector * size) for (p, size), term in zip(scaled, whole.summands, strict=True)]
    details = {"degree": max(polynomial.degree for polynomial, _ in terms), **whole.details}
    spent = whole.settled(polynomial.error * size for polynomial, size in scaled)
    return evolved(
        system,
        spent,
        _filtered(gradient, terms),
        gradient.alpha,
        details,
        norms=None if shift else sides.norms,
    )


def _strain_unit(profile: Piecewise) -> float:
    """A bound on √λ·|R(λ)| for all λ ≥ 0, by Cauchy and Schwarz, over the profile's weight."""
    weights, values = profile.sampled
    return math.sqrt(weights @ values**2 / 2) / profile.weight


def _strain_response(
    profile: Piecewise, alpha: float, flow: Decay, allowed: float
) -> tuple[Polynomial, float]:
    """An odd polynomial for √λ·R(λ + c) at λ = (αx)², for the flow's shift c, and its factor.

    That function is ∫γ(T − s)·s^-½·f(x, α²s) ds for f(x, τ) = √τ·x·e^{−τx²}. The tail of the Chebyshev series
    of f telescopes to √τ/2 times one coefficient of e^{−τx²}. These fall, so that the tail is below that of
    e^{−τx²} from √(2τ) degrees earlier.
    """
    size, tolerance = profile.weight * flow.gain, allowed / flow.gain
    bound, tau = _strain_unit(profile) * size, alpha**2 * profile.time

    def response(x: Array) -> Array:
        return np.asarray(alpha * x * profile.response(np.square(alpha * x) + flow.shift) / bound)

    reach = 2 * flow.gain * profile.peak * math.sqrt(profile.time) / bound
    degree = gaussian(tau, tolerance / reach / 2.5).degree + math.ceil(math.sqrt(2 * tau)) + 3
    roots = np.geomspace(1e-3 * min(alpha, profile.time**-0.5), alpha, _RATES)
    lower = np.append(0.0, roots[:-1])  # the bound on R falls with λ
    height = max(roots * [profile.response_bound(low**2 + flow.shift) for low in lower])
    return truncated_polynomial(response, degree, tolerance, min(height / bound, 1.0), 1), size


def _filtered(gradient: Encoding, terms: Sequence[tuple[Polynomial, Encoding]]) -> Encoding:
    """The sum of each even polynomial on its vector of nodes, less each odd one on its vector of rows."""

    def phasor(polynomial: Polynomial) -> Phasor:
        return Phasor(polynomial.degree, polynomial.scale, polynomial.error, lambda: polynomial.coefficients)

    blocks, space = wave_functions(gradient, [phasor(p) for p, _ in terms]), wave_space(gradient)
    return selected_sum(blocks, [(p.scale, vector) for p, vector in terms], space, space)
