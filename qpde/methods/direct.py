"""The method `direct` applies a polynomial of the discrete operator itself, by QSVT (Li, §2.1.4 and §4.3).

It takes any steady problem but Stokes flow, even an indefinite or nonsymmetric one, in queries that grow as
the condition number 1/h². It takes symmetric diffusions in time in √T/h. Where no formula bounds the least
singular value, it assumes `options.condition_number` or guesses it, and a residual that the circuit measures
tests the assumption. For a positive definite steady problem `factored` needs far fewer queries.

    steady       L⁻¹ is the odd polynomial 1/x
    first order  e^{−TA} is e^{−τ(1−x)} of B, where A = centre − radius·B and τ = T·radius

B must have alpha exactly 1: then the slow modes sit at x = 1, where a polynomial of degree √τ resolves them.
The tolerance is spent as `Inversion`, `Decay` and `_singular_value_inverse` describe.
"""

import math
from dataclasses import replace
from functools import partial

from qpde._notes import Estimated
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction
from qpde.compiler.diffusion import Decay, Signal, until_settled
from qpde.compiler.inversion import inversion
from qpde.compiler.residual import Reduced, Residual
from qpde.compiler.singular_values import encoded_operator, norm_bound, singular_value_bound
from qpde.discretize.norms import NormBounds, solution_bounds
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import FirstOrder, Steady
from qpde.encodings._loading import load
from qpde.encodings._operators._elliptic import centred
from qpde.encodings._qsvt import qsvt
from qpde.polynomials._exponentials import exponential, one_sided, smooth_ramp
from qpde.polynomials._inverses import inverse

_TIGHTEST_SHARE = 0.1
"""With an assumed gap, the residual is held to no less than this share of the tolerance."""
_TIGHT = 3e-5
"""A tolerance this small is not tightened, since the polynomial's degree rises sharply below it."""


def construct(system: Steady | FirstOrder, budget: Budget) -> Construction:
    if isinstance(system, FirstOrder):
        return until_settled(_decay, system, budget)
    if isinstance(system.operator, StencilOperator) or system.operator.elliptic().gap is None:
        return _singular_value_inverse(system, budget)
    linear = inversion(system, budget)
    form = centred(linear.operator, linear.allowed_distortion, linear.gap)
    matrix, margin = form.operator(), linear.margin(form.distortion)
    gap = min(margin * linear.gap / matrix.alpha, 1.0)
    polynomial = inverse(gap, linear.remaining(form.distortion), floor=margin * linear.gain * matrix.alpha)
    state = qsvt(matrix, polynomial) @ linear.vector / matrix.alpha
    return linear.solved(state, matrix.alpha, {"degree": polynomial.degree, "condition": 1 / gap})


def _decay(system: FirstOrder, budget: Budget) -> Construction:
    flow = Decay(system, budget)
    form = centred(flow.operator, flow.allowed_distortion, 1 / system.time)
    if form.centre == flow.shift:  # a user's matrix without a factor
        profile = partial(smooth_ramp, system.time * form.radius, budget.relative)
        return flow.by_polynomials(Signal(form.signal, form.radius, profile, one_sided, form.distortion))
    return flow.by_polynomials(
        Signal(form.signal, form.radius, lambda x: 1 - x, exponential, form.distortion)
    )


def _singular_value_inverse(system: Steady, budget: Budget) -> Construction:
    """L⁻¹ as 1/x of the singular values of L†, for an L that is not symmetric or has no known gap.

    Errors δL and δb move y by at most (‖δL‖‖y‖ + ‖δb‖)/(σ_min − ‖δL‖). If σ_min is only assumed, the
    polynomial keeps its relative error on every singular value, so that a residual register tests that.
    """
    operator, b = system.operator, system.vector
    (least, note), gain = singular_value_bound(system), solution_bounds(system).least / b.norm()
    assumed = isinstance(note, Estimated)
    if assumed:  # a residual shows an error in y only as far as the load lies on the least singular vectors
        least = min(least, 1 / gain)
        tighter = budget.tolerance * max(math.sqrt(gain * least) / 2, _TIGHTEST_SHARE)
        tighter = min(tighter, gain * least / 2)  # the image of y may be this small a part of the load
        budget = replace(budget, tolerance=max(tighter, min(budget.tolerance, _TIGHT)))
    share = SHARE * budget.tolerance
    kernel = 4 if operator.singular else 1  # in a kernel the polynomial may overshoot
    # An error also lifts a kernel's singular value to ‖δL‖, where the polynomial has a slope of about 1/σ².
    exactness = gain * least / 16 if operator.singular else 1.0
    matrix = encoded_operator(operator, share * least * exactness, assumed)
    gap, norms = least - matrix.error, NormBounds(gain * b.norm(), b.norm() / least)
    vector = load(b, share * gap * norms.least / kernel)
    budget = budget.spend((matrix.error / exactness + kernel * vector.error / norms.least) / gap)
    floor = 0.0 if assumed else gain * matrix.alpha * (1 - budget.spent) / (1 + budget.spent)
    polynomial = inverse(min(gap / matrix.alpha, 1.0), budget.left / (1 + budget.spent), floor=floor)
    fields = system.fields(b.is_real and operator.is_real)
    details = {"degree": polynomial.degree, "condition": matrix.alpha / gap}
    if assumed:
        state, register = Reduced(matrix, factored=False).with_residual(polynomial, vector, b.norm())
        residual = Residual(register, budget.tolerance, "condition_number", norm_bound(operator) / least)
    else:
        state, residual = qsvt(matrix.H, polynomial) @ vector / matrix.alpha, None
    built = Construction(system, state, fields, matrix.alpha, budget.tolerance, None, norms, details, (note,))
    return built.tested_by(residual)
