"""The method `resolvent` takes diffusions and eigenproblems on fine grids, through the inverse (A + s)⁻¹.

It needs a symmetric operator that `preconditioned` takes, or an advection that a weight makes symmetric. Its
gates are polynomial in log(1/h). A diffusion takes a polynomial of degree 20 to 50 at a tolerance of 10⁻³,
and `auto` takes it from about a thousand cells an axis. Eigenvalues take 1/tolerance queries. Only the lowest
in the trial function keeps the tolerance, and higher ones get wider error bars.

The response of Duhamel's sum to each term, such as e^{−Tλ}, is a smooth function of 1/(λ + s). That lies
between 0 and 1/(λ₁ + s) whatever h is, so the degree depends on the tolerance alone (van den Eshof and
Hochbruck, SIAM J. Sci. Comput. 27, 2006). It does grow where the solution decays by many orders of magnitude.

The circuit queries the preconditioned half H of the resolvent, H†H = (A + s)⁻¹, and applies even polynomials
of x = 1/(α·√(λ + s)). The subnormalization α leaves the top of [0, 1] empty, which raises the degree. For H
that gap is only the root of what it is for the resolvent itself.

The polynomials get `_FIT_SHARE` of the error that the loading leaves. The rest is for the error δ of H, which
moves a polynomial by at most δ/α times its `sensitivity`.

A symmetrized advection is a diffusion with a reaction, and its Neumann sides become Robin sides; see
`without_drift`. Their coefficient must not be negative. It is negative where a conservative flow runs into a
closed side, and where any other flow enters through a Neumann side.

For an eigenproblem the method is phase estimation of the resolvent; see `compiler.spectrum`.
"""

import math
from functools import partial
from typing import NamedTuple

from qpde._arrays import Array, Reals
from qpde._errors import LimitError, NotApplicableError
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.diffusion import LOOSEST, Decay, until_settled
from qpde.compiler.duhamel import Duhamel
from qpde.compiler.moving_sides import resolved_terms
from qpde.compiler.preconditioning import half_inverse
from qpde.compiler.spectrum import by_preconditioned_inverse
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.operator import Elliptic
from qpde.discretize.stencils.drift import without_drift
from qpde.discretize.systems import Eigenproblem, FirstOrder
from qpde.discretize.time.profiles import Profile
from qpde.discretize.weighted import Weighted
from qpde.encodings._encoding import Encoding
from qpde.encodings._qsvt import filtered_sum
from qpde.polynomials._flattest import MOST_DEGREE, cheapest_fits, sensitivity
from qpde.polynomials._polynomial import Polynomial
from qpde.solvers.cheapest import expense

_FIT_SHARE = 0.6
_LEAST_STIFFNESS, _LEAST_BESIDE_DATA = 3e4, 2e3
"""Below this T·λ_max, `auto` leaves the method out, as the gradient's polynomial takes far fewer gates. The
second holds beside boundary data that no lift takes up, for which that polynomial pays a power of 1/h."""
_CLEARANCE = 0.1
"""The share of its range by which a shifted reaction should stay above zero."""
_SHIFTS = 5
"""The most shifts that are tried. Each doubles λ₁ + s."""
_LEAST_BOTTOM = 1 / 32
"""The operator is also tried without a shift, if λ₁ is at least this share of the first λ₁ + s."""
_CLEAR_GAIN = 2
"""If that saves this factor, no larger shift is tried."""


class _Plan(NamedTuple):
    """The state for one shift, its polynomials' degree, and the error of each term's response."""

    state: Encoding
    half: Encoding
    shift: float
    degree: int
    errors: list[float]

    @property
    def cost(self) -> float:
        return expense(self.state)


def construct(system: FirstOrder | Eigenproblem, budget: Budget) -> Construction:
    if system.options.method == "auto":
        _require_a_chance(system)
    if isinstance(system, Eigenproblem):
        return by_preconditioned_inverse(system, budget.tolerance)
    return until_settled(_decay, system, budget)


def _require_a_chance(system: FirstOrder | Eigenproblem) -> None:
    """Spare `auto` the work where another method is sure to be cheaper, or to be the same."""
    if isinstance(system, Eigenproblem):
        raise NotApplicableError("qpe takes the preconditioned inverse by itself where that pays")
    operator = system.autonomous().elliptic()
    least = _LEAST_BESIDE_DATA if system.load.boundary_data else _LEAST_STIFFNESS
    if system.time * operator.highest < least:
        raise NotApplicableError("the grid is too coarse or the time too short for a preconditioner to pay")
    dyadic = isinstance(operator, GridOperator) and all(axis.cells.bit_count() == 1 for axis in operator.axes)
    if dyadic and operator.has_modes and not (system.load.time_dependent or system.load.boundary_data):
        raise NotApplicableError("constant coefficients need no preconditioner")


def _decay(system: FirstOrder, budget: Budget) -> Construction:
    operator = without_drift(system.autonomous().elliptic())
    terms = resolved_terms(system, budget) or Decay(system, budget, operator.decay).terms()
    plan = _Responses(operator, terms, system.time).cheapest()
    details = {"degree": plan.degree, "shift": plan.shift, **terms.details}
    return evolved(system, terms.settled(plan.errors), plan.state, plan.half.alpha, details)


class _Responses:
    """The responses of Duhamel's terms, each for a unit of its profile's weight."""

    def __init__(self, operator: Elliptic, terms: Duhamel, time: float) -> None:
        self._operator, self._terms, self._time = operator, terms.summands, time
        self._lowest = operator.decay
        self._peak = max(t.profile.response_bound(self._lowest) / t.profile.weight for t in self._terms)
        self._allowance = min(terms.allowance, LOOSEST * self._peak)
        self._digits = math.log(self._peak / self._allowance)
        self._steepness = 2.5  # a little above that of e^{−Tλ}

    def cheapest(self) -> _Plan:
        """Start from (λ₁ + s)·T = log(1/ε)/4, which suits e^{−Tλ}, and double that while it pays.

        A source that varies fast wants a larger shift. So does a reaction c, since the root of c + s is
        costly where it comes near zero. No shift at all takes a higher degree, but spares the jet its values.
        On one axis that makes a query many times cheaper.
        """
        rate, margin = self._digits / (4 * self._time), _CLEARANCE * _spread(self._operator)
        clearance = min(max(margin, rate / 2), 2 * rate)
        bottom = max(rate, self._lowest - self._operator.least_reaction + clearance)
        if bottom * self._time > MOST_DEGREE:
            raise NotApplicableError(
                f"the lowest eigenvalue lies {bottom:.3g} above the least reaction, which is too far for a "
                "short polynomial at this time"
            )
        best, unshifted = self._plan(bottom), None
        if _LEAST_BOTTOM * bottom <= self._lowest < bottom and self._operator.least_reaction >= margin:
            unshifted = self._plan(self._lowest, best)
        if unshifted and best and _CLEAR_GAIN * unshifted.cost < best.cost:
            return unshifted
        for doublings in range(1, _SHIFTS):
            plan = self._plan(math.ldexp(bottom, doublings), best)
            if best and not plan:
                break
            best = plan
        best = min(filter(None, (best, unshifted)), key=lambda plan: plan.cost, default=None)
        if best is None:
            raise LimitError(
                f"tolerance: no polynomial of the resolvent reaches it at a degree of up to {MOST_DEGREE}. "
                "Loosen it, or let the source vary more slowly."
            )
        return best

    def _plan(self, bottom: float, rival: _Plan | None = None) -> _Plan | None:
        """The circuit with λ₁ + s = `bottom`, unless a `rival` is as cheap.

        If H proves too coarse for its polynomials, it is rebuilt, and later plans start from a finer one.
        """
        shift, tolerance = bottom - self._lowest, _FIT_SHARE * self._allowance
        spare = self._allowance - tolerance
        while True:
            slope = self._peak * self._steepness * (1 + bottom * self._time)  # times `top`
            error = spare / (slope * math.sqrt(bottom))
            half = half_inverse(self._operator, error, shift)
            top = min(1 / (half.alpha * math.sqrt(bottom)), 1.0)
            responses = [partial(_response, term.profile, half.alpha, shift) for term in self._terms]
            weights = [term.profile.weight * term.vector.alpha for term in self._terms]
            ceiling = rival.cost / half.counts().cx if rival else math.inf
            if (fits := cheapest_fits(responses, weights, top, tolerance, ceiling)) is None:
                return None
            blur = half.error / half.alpha
            moves = [sensitivity(fit, top + blur) * blur for fit in fits]
            if max(moves) <= spare:
                plan = self._applied(half, shift, fits, moves)
                return None if rival and rival.cost <= plan.cost else plan
            self._steepness *= 2 * max(moves) / spare

    def _applied(self, half: Encoding, shift: float, fits: list[Polynomial], moves: list[float]) -> _Plan:
        pairs = [(fit, t.vector * t.profile.weight) for fit, t in zip(fits, self._terms, strict=True)]
        parts = zip(fits, moves, self._terms, strict=True)
        errors = [(fit.error + move) * term.profile.weight for fit, move, term in parts]
        return _Plan(filtered_sum(half, pairs), half, shift, max(fit.degree for fit in fits), errors)


def _spread(operator: Elliptic) -> float:
    """The range of the reaction in the volume, in the units of the eigenvalues."""
    if isinstance(operator, Weighted):
        return _spread(operator.plain) / operator.weight.peak()
    least, greatest = operator.coefficients.volume.bounds() if isinstance(operator, GridOperator) else (0, 0)
    return greatest - least


def _response(profile: Profile, alpha: float, shift: float, x: Reals) -> Array:
    return profile.response((alpha * x) ** -2 - shift) / profile.weight
