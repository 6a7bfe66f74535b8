"""The method `relaxation` runs a flow toward a steady solution, and measures its residual (Li, §2.6).

It takes the steady problems that `direct` takes. On a box the flow is preconditioned, and its queries do not
grow with the grid. `options.flow_time` is its duration, by default enough for any load. `solve` starts
shorter, and lengthens it until `result.residual` is small enough. It costs about log(1/tolerance) times as
much as an inverse, so `auto` leaves it out.

With a frame P, the flow y′ = PP†(b − Ly) from y = 0 is z′ = c − Kz for y = Pz, c = P†b and K = P†LP. If
L = G†G, then K = X†X for X = GP. Any other K may have growing modes, so the flow is z′ = X†(c − Xz) for
X = K. Either way the residual is e^{−Tx²}·c, where x is a singular value of X/α. So T is in units of the
fastest rate. The circuit applies the flow up to the time T as one polynomial. Where no preconditioner applies
or pays, P is the identity.

With the least singular values σ of X and λ of L, a residual r leaves an error of at most ‖r‖/(σ√λ) in the
first case, by the energy norm, and of at most ‖P‖‖r‖/σ in the second. The default time makes that small
enough for any load. A shorter one is enough wherever the measured residual says so.
"""

import math
from contextlib import suppress
from typing import NamedTuple

from qpde._errors import NotApplicableError
from qpde._notes import Estimated
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction
from qpde.compiler.inversion import inversion
from qpde.compiler.preconditioning import preconditioned
from qpde.compiler.residual import Reduced, Residual
from qpde.compiler.singular_values import by_weak_form, encoded_operator, norm_bound, singular_value_bound
from qpde.discretize.norms import NormBounds, solution_bounds
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.systems import Steady
from qpde.encodings._loading import load
from qpde.encodings._operators._elliptic import factor
from qpde.polynomials._chebyshev import LEAST_TOLERANCE
from qpde.polynomials._flows import relaxed
from qpde.solvers.cheapest import attempts, cheapest, expense

_LOAD_SHARE, _RESIDUAL_SHARE = 0.15, 0.6
"""The shares of the tolerance for the loading and for the residual. The coefficients get `SHARE`."""
_DECAY_SHARE, _POLYNOMIAL_SHARE = 0.45, 0.25
"""The shares of the residual for the flow and for its polynomial. A kernel may keep the rest of the load."""
_SHORT = Estimated("No formula shows that the flow has run long enough. Only a small residual does.")


class _Bounds(NamedTuple):
    """The `least` singular value of L with its `note`, and a lower bound on the `norm` of y."""

    least: float
    note: str
    norm: float


class _Flow(NamedTuple):
    """A `reduced` system whose matrix has the `least` singular value σ."""

    reduced: Reduced
    least: float
    notes: tuple[str, ...]


def construct(system: Steady, budget: Budget) -> Construction:
    bounds = _bounds(system, budget)
    error = SHARE * budget.tolerance * bounds.norm / system.vector.norm()
    ways = {"preconditioned": _preconditioned, "plain": _plain}

    def build(way: str, time: float | None = None) -> Construction:
        flow = ways[way](system.operator, bounds.least, error)
        return _relaxed(system, flow, bounds, budget.tolerance, time)

    # The flows are compared at their default times, since a given time means something else in each.
    found, reasons = attempts(build, ways)
    if not found:
        raise reasons["plain"]
    states = {way: built.state for way, built in found.items()}
    best, _ = cheapest(states, {way: expense(state) for way, state in states.items()})
    return build(best, time) if (time := system.options.flow_time) else found[best]


def _bounds(system: Steady, budget: Budget) -> _Bounds:
    if isinstance(system.operator, Elliptic) and system.operator.gap:
        return _Bounds(*singular_value_bound(system), inversion(system, budget).least_norm)
    with suppress(NotApplicableError):
        return _Bounds(*by_weak_form(system))
    return _Bounds(*singular_value_bound(system), solution_bounds(system).least)


def _preconditioned(operator: Operator, least: float, error: float) -> _Flow:
    """The flow with the cheapest preconditioner. Its coefficients move L⁻¹ by less than the error."""
    made = preconditioned(operator, least, 3 * error)  # it leaves the coefficients 0.3 of that
    note = f"The flow is preconditioned by {made.preconditioner.name}."
    return _Flow(made.reduced, made.gap * made.core.alpha, (note, *made.form.notes))


def _plain(operator: Operator, least: float, error: float) -> _Flow:
    """The flow of the gradient, or else that of L itself, with the same effect of the coefficients."""
    notes = ("The flow has no preconditioner, so its time grows as the grid is refined.",)
    if isinstance(operator, Elliptic) and operator.least_reaction >= 0:
        with suppress(NotApplicableError):
            gradient, distortion = factor(operator, error * least / 5, least)
            return _Flow(Reduced(gradient, factored=True), math.sqrt(least) * (1 - 2 * distortion), notes)
    # An error also turns a kernel, which then keeps some of the load.
    matrix = encoded_operator(operator, error * least**2 / (16 if operator.singular else 2), assumed=False)
    return _Flow(Reduced(matrix, factored=False), least - matrix.error, notes)


def _relaxed(
    system: Steady, flow: _Flow, bounds: _Bounds, tolerance: float, given: float | None
) -> Construction:
    """The flow up to the `given` time, or else up to one that is sufficient for any load."""
    operator, b, reduced = system.operator, system.vector, flow.reduced
    alpha, allowed = reduced.matrix.alpha, tolerance * bounds.norm
    least = bounds.least / (1 + tolerance)  # that of the operator which the gates hold
    size = reduced.frame_norm * b.norm()  # a bound on ‖c‖
    gain = reduced.frame_norm / flow.least  # the error in y for a unit residual
    if reduced.factored:  # ‖c‖ is at most ‖X‖ times the energy norm of y
        size = min(size, alpha * b.norm() / math.sqrt(least))
        gain = 1 / (flow.least * math.sqrt(least))
    residual = min(_RESIDUAL_SHARE * allowed / (gain * size), 0.1)
    if _POLYNOMIAL_SHARE * residual < 10 * LEAST_TOLERANCE:
        raise NotApplicableError("its residual would need more digits than double precision has")
    sufficient = -math.log(_DECAY_SHARE * residual) * max(alpha / flow.least, 1.0) ** 2
    time = given or sufficient
    polynomial = relaxed(time, _POLYNOMIAL_SHARE * residual, reduced.power)
    sensitivity = 1 / least
    if operator.singular:  # a kernel's part of the load's error stays in the residual, and grows in y
        growth = reduced.frame_norm * polynomial.scale / alpha**reduced.power
        sensitivity = reduced.frame_norm * max(gain, growth)
    state, register = reduced.with_residual(polynomial, load(b, _LOAD_SHARE * allowed / sensitivity), size)

    notes = (bounds.note, *operator.notes, *flow.notes, *([_SHORT] if time < sufficient else []))
    if not isinstance(bounds.note, Estimated):
        test = Residual(register, residual, "flow_time", time, sufficient, _SHORT)
    elif given:
        test = Residual(register, residual, "flow_time", time)
    else:
        test = Residual(register, residual, "condition_number", norm_bound(operator) / bounds.least)
    details = {"degree": polynomial.degree, "condition": alpha / flow.least, "flow_time": time}
    fields, norms = (
        system.fields(b.is_real and operator.is_real),
        NormBounds(bounds.norm, b.norm() / bounds.least),
    )
    return Construction(system, state, fields, alpha, tolerance, None, norms, details, notes).tested_by(test)
