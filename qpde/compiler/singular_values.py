"""What the methods share for a steady operator without a factor: its least singular value, and its encoding.

Where no formula bounds that value, it is assumed. The circuit then carries a residual register, whose weight
tests the assumption.
"""

from contextlib import suppress
from dataclasses import replace

from qpde._errors import LimitError, NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.field_forms import weak_form
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.norms import solution_bounds
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.singular_values import least_singular_value
from qpde.discretize.stencils.stencil import Stencil
from qpde.discretize.systems import Steady
from qpde.discretize.values import ROUNDING
from qpde.encodings._encoding import Encoding
from qpde.encodings._operators._elliptic import centred
from qpde.encodings._operators._stencils import banded
from qpde.problems.terms import Derivative
from qpde.solvers.cheapest import expense
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE

_LOOSE = 16
"""A bound this many times below the assumption is given up for it, except for plain advection–diffusion."""


def norm_bound(operator: Operator) -> float:
    """An upper bound on ‖L‖. The condition number is this over the least singular value."""
    if isinstance(operator, StencilOperator):
        return operator.stencil.size
    return max(operator.elliptic().highest, -operator.elliptic().lowest)


def singular_value_bound(system: Steady, sharp: bool = False) -> tuple[float, str]:
    """A bound from a formula, or else an assumption, with the note that says which.

    If it must be `sharp`, the assumption also replaces a loose bound for plain advection–diffusion.
    """
    operator = system.operator
    if isinstance(operator, Elliptic) and operator.gap:
        return operator.gap, _proved(operator.gap, "its spectrum")
    if isinstance(operator, StencilOperator):
        with suppress(NotApplicableError):
            least, origin = _by_formula(operator)
            if (operator.advection and not sharp) or _LOOSE * least >= _assumed(system)[0]:
                return least, _proved(least, origin)
    least, origin = _assumed(system)
    return least, Estimated(
        f"No formula bounds the least singular value well. It is assumed to be at least {least:.6g}, "
        f"from {origin}. The error bound and the cost rest on that, and `solve` tests it by the residual."
    )


def _by_formula(operator: StencilOperator) -> tuple[float, str]:
    """The stencil's own bound, or Gårding's, which sees that a Robin side makes up for an inflow."""
    coercivity = 0.0
    if any(axis.is_free for axis in operator.nodes.axes):
        with suppress(NotApplicableError, LimitError):
            coercivity = weak_form(operator, 0.0).coercivity
    garding = coercivity, "Gårding's inequality"
    try:
        return max(least_singular_value(operator), garding)
    except NotApplicableError:
        if coercivity <= ROUNDING * operator.stencil.size:
            raise
        return garding


def _proved(least: float, origin: str) -> str:
    return f"The operator's least singular value is at least {least:.6g}, by {origin}."


def _assumed(system: Steady) -> tuple[float, str]:
    """The least singular value to assume, and its origin.

    The first guess is the condition number d·N² for N cells across d dimensions, which stands for the value
    4a/L² of a diffusion a on the length L, plus half the rate at which a flow flushes the box. Each further
    order of the equation adds a factor N/2. The value is at most half of the upper bound ‖b‖/‖y‖.
    """
    size, nodes = norm_bound(system.operator), system.operator.nodes
    if condition := system.options.condition_number:
        return size / max(condition, 1.0), f"the condition number {condition:g}"
    if isinstance(nodes, GridNodes):
        terms = system.statement.terms if system.statement else ()
        order = max([2, *(sum(t.orders + t.outer) for t in terms if isinstance(t, Derivative))])
        guess = size / sum(axis.cells**2 * (axis.cells / 2) ** (order - 2) for axis in nodes.axes)
        guess += _flushing_rate(system.operator) / 2
    else:
        dimension = nodes.points().shape[1]
        guess = size / (dimension * (nodes.box.size ** (1 / dimension) + 1) ** 2)
    with suppress(LimitError):
        guess = min(guess, system.vector.norm() / (2 * solution_bounds(system).least))
    return guess, "a guess by the number of cells"


def _flushing_rate(operator: Operator) -> float:
    """The least |β|/L of several fields, if a wind carries each from a held side through the whole box."""
    if not isinstance(operator, StencilOperator) or operator.components == 1:
        return 0.0
    rates = []
    for own in operator.alone:
        schemes, rate = operator.schemes | own.schemes, 0.0
        for scheme in filter(None, (schemes.get(part.stencil) for part in own.interactions)):
            for beta, axis in zip(scheme.velocity, own.nodes.axes, strict=True):
                least, greatest = beta.bounds()
                speeds = (least * (axis.low == "dirichlet"), -greatest * (axis.high == "dirichlet"))
                rate = max(rate, max(speeds) / axis.length)
        rates.append(rate)
    return min(rates)


def by_weak_form(system: Steady) -> tuple[float, str, float]:
    """The better of Gårding's bound and `singular_value_bound`, its note, and a lower bound on ‖y‖."""
    weak, load = weak_form(system.operator, 0.0), system.vector.norm()
    norm = weak.solution_bound(system.vector) * load
    with suppress(LimitError):  # a trial function needs sums over the stencil, which may be too rough
        norm = max(norm, solution_bounds(system).least)
    try:
        least, note = singular_value_bound(system)
    except LimitError:
        if weak.coercivity <= 0:
            raise
        least, note = 0.0, ""
    return *with_coercivity(weak.coercivity, min(least, load / norm), note), norm


def with_coercivity(coercivity: float, least: float, note: str) -> tuple[float, str]:
    """A bound and its note, or else Gårding's if that is better, or not far below an assumption."""
    if least > coercivity * (_LOOSE if isinstance(note, Estimated) else 1):
        return least, note
    return coercivity, _proved(coercivity, "Gårding's inequality")


def encoded_operator(operator: Operator, allowed: float, assumed: bool) -> Encoding:
    """L to an absolute error. With an `assumed` gap, a constant diffusion may be a summand of its own."""
    found, diffusion = [], operator.diffusion_part
    if assumed and isinstance(diffusion, GridOperator) and operator.components == 1:
        rest, zero = Stencil(diffusion.axes, diffusion.reaction, {}), Samples(diffusion.box)
        rest = rest + operator.coupling if isinstance(operator, StencilOperator) else rest
        if not any(a.axes for a in diffusion.diffusion) and (others := banded(rest, allowed)):
            plain = replace(diffusion.coefficients, volume=zero, robin=((zero, zero),) * len(rest.axes))
            found.append(centred(GridOperator(plain), 0.0, 1.0).operator() + others)
    if isinstance(operator, StencilOperator):
        if not found or operator.box.size <= SMALL_TABLE:
            found += [matrix for matrix in [banded(operator.stencil, allowed)] if matrix]
    elif not found:  # ‖G′†G′ − G†G‖ ≤ 3·distortion·(‖G‖² + rate)
        symmetric = operator.elliptic()
        sensitivity = 3 * (symmetric.highest - symmetric.least_reaction + allowed)
        form = centred(symmetric, allowed / sensitivity, allowed)
        found.append(replace(form.operator(), error=sensitivity * form.distortion))
    if not found:
        raise NotApplicableError("the operator is zero")
    return min(found, key=expense) if len(found) > 1 else found[0]
