"""An operator without a factor as L = J†MJ.

The diagonal blocks of M hold the diffusion and the terms that read values. The rest are the Robin sides and
the terms that read a slope or a trace. The bounds are taken in a norm E of `WeakForm`, with E ≥ s·‖Jy‖. Then
M has the weak form's inf-sup constant times s², and an error δ in M changes L⁻¹ by about δ·(V/s)², for the
weak form's response V.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from qpde.discretize.lower_order import Term
from qpde.discretize.numerical_range import Shifted
from qpde.discretize.operator import Operator
from qpde.discretize.weak_form import WeakForm
from qpde.encodings._arrangement import block_diagonal, kron, vstack
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication, multiplications
from qpde.encodings._tables import diagonal
from qpde.solvers.preconditioners.forms import Form
from qpde.solvers.preconditioners.jet import Jet, part_of, times
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples

Forms = WeakForm | Shifted

_MOST_MOVED = 0.05
"""The share of the inf-sup constant that the coefficients' error may take."""


class _Bounds(NamedTuple):
    """M's least singular value on the range of J, and the error in L⁻¹ for a unit error in M."""

    least: float
    sensitivity: float


def general_form(forms: Forms, least: float, error: float) -> Form:
    """M for an operator whose singular values are at least `least`, with at most `error` in its inverse."""
    weak = _unshifted(forms)
    operator, terms = weak.operator, weak.terms
    diffusion = [
        _of_fields(operator, row) for row in zip(*(A.diffusion for A in weak.diffusion), strict=True)
    ]
    sides = _robin_roots(weak)
    weakest = min(math.sqrt(a.bounds()[0] / a.peak()) for a in diffusion)
    value = _value_weight(forms, diffusion, sides, weakest, least)
    bounds = _bounds(forms, weakest, value, least)
    allowed = min(error / bounds.sensitivity, _MOST_MOVED * bounds.least)
    share = allowed / (3 + sum(map(len, terms)))
    copies = len(forms.shifts) if isinstance(forms, Shifted) else 1

    shares = [a * (1 / a.peak()) for a in diffusion]
    slopes = block_diagonal(multiplications(shares, [share * weakest**2 / 4] * len(shares)))
    jet = Jet(weak.axes, operator.box, tuple(math.sqrt(a.peak() * slopes.alpha) for a in diffusion), value)
    stiffness = for_each(slopes / slopes.alpha, copies)
    if reaction := _on_values(forms, operator.box, share * value**2):
        blocks = block_diagonal([stiffness, reaction / value**2])
    else:
        upper = for_each(part_of(jet.rows, jet.slope_rows, 0), copies)
        blocks = upper.H @ stiffness @ upper
    others = _off_diagonal(jet, weak, sides, share)
    matrix = blocks + for_each(reduce(add, others), copies) if others else blocks

    weakest /= math.sqrt(slopes.alpha)
    bounds = _bounds(forms, weakest, value, least)
    kept = 1 - matrix.error / bounds.least
    by_slopes = weakest**2 * forms.inf_sup(least, 0.0) if weak.decay else 0.0
    moved = matrix.error * bounds.sensitivity / kept
    return Form(jet, matrix, False, kept * bounds.least, kept * by_slopes, moved, copies=copies)


def _unshifted(forms: Forms) -> WeakForm:
    return forms.weak if isinstance(forms, Shifted) else forms


def for_each(matrix: Encoding, copies: int) -> Encoding:
    """The matrix on each of some copies, which the lowest qubits number."""
    return kron(matrix, identity(copies)) if copies > 1 else matrix


def _on_values(forms: Forms, box: Box, tolerance: float) -> Encoding | None:
    """The sum of the terms that read values, each to the tolerance, with any shifts."""
    if isinstance(forms, WeakForm):
        parts = [times(term, box, tolerance) for term in forms.terms.values]
        return reduce(add, parts) if parts else None
    terms, shifts = forms.centred
    parts = [for_each(times(term, box, tolerance), len(shifts)) for term in terms]
    mass = multiplication(forms.region.capacity, tolerance / abs(shifts).max())
    return reduce(add, parts, kron(mass, diagonal(shifts)))


def _off_diagonal(jet: Jet, weak: WeakForm, sides: Sequence[Term], tolerance: float) -> list[Encoding]:
    """The other summands of M, each to the tolerance."""
    values, parts = jet.values(), []
    if sides:
        size = 1 + sum(jet.trace(side, tolerance).alpha for side in sides)
        traces = vstack([jet.trace(side, tolerance / (4 * size * len(sides))) for side in sides])
        parts.append(traces.H @ traces)
    for term in weak.terms.slopes:
        slope = jet.beside(term.axis, term.end)
        parts.append(values.H @ times(term, jet.box, tolerance / (values.alpha * slope.alpha)) @ slope)
    for term in weak.terms.traces:
        plain = term._replace(coefficient=Samples.full(1.0, jet.box), step=0)
        size = jet.trace(plain, tolerance).alpha
        test = jet.trace(plain, tolerance / (2 * size * term.coefficient.peak()))
        parts.append(test.H @ jet.trace(term, tolerance / (2 * size)))
    return parts


def _bounds(forms: Forms, weakest: float, value: float, least: float) -> _Bounds:
    """The better bounds of two norms. One has a shift for the values in J, and one bounds them by A₀."""
    norms = [((weakest * value) ** 2, weakest)]
    if decay := _unshifted(forms).decay:
        norms.append((0.0, weakest / math.sqrt(1 + (weakest * value) ** 2 / decay)))
    return max(
        _Bounds(scale**2 * forms.inf_sup(least, shift), (forms.response(least, shift) / scale) ** 2)
        for shift, scale in norms
    )


def _value_weight(
    forms: Forms, diffusion: Sequence[Samples], sides: Sequence[Term], weakest: float, least: float
) -> float:
    """The weight of the values in J at which M has about the cheapest inverse: its degree times its alpha."""
    weak = _unshifted(forms)
    terms, roots = weak.terms, [math.sqrt(a.peak()) for a in diffusion]
    speed = sum(term.coefficient.peak() / roots[term.axis] for term in terms.slopes)
    robins = [(term.axis, term.coefficient.peak()) for term in terms.traces]
    robins += [(side.axis, side.coefficient.peak() ** 2) for side in sides]

    def cost(value: float) -> float:
        alpha = max(1.0, forms.reaction / value**2) + speed / value
        for r, rho in robins:
            axis = weak.axes[r]
            by_mean = 0.0 if "dirichlet" in (axis.low, axis.high) else 1 / (axis.length * value)
            alpha += rho * axis.length * (1 / roots[r] + by_mean) ** 2
        return alpha / (
            _bounds(forms, weakest, value, least).least ** 2 * (weak.decay / weakest**2 + value**2)
        )

    return float(min(math.sqrt(least) * 2 ** np.arange(-6, 12, 0.25), key=cost))


def _of_fields(operator: Operator, parts: Sequence[Samples]) -> Samples:
    """One coefficient from that of each field, on the same places along the axes."""
    places, box = parts[0].box.ranges, operator.box
    if operator.components == 1:
        return parts[0]
    whole = reduce(add, (operator.at_label(part, k) for k, part in enumerate(parts))).named(parts[0].key)
    return whole.on(Box((*places, *box.ranges[len(places) :]), box.qubits))


def _robin_roots(weak: WeakForm) -> list[Term]:
    """The root of the Robin coefficient on each side that has one."""
    grids = [part.coefficients for part in weak.diffusion]
    faces = sorted({(r, end) for grid in grids for r, end, _ in grid.faces})
    return [
        Term(_of_fields(weak.operator, [grid.robin[r][end] for grid in grids]).sqrt(), 0, r, end)
        for r, end in faces
    ]
