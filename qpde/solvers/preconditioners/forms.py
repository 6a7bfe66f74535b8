"""A positive operator as a factor K of ordinary size on the jet J, with A = (KJ)†(KJ)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.coefficients import Coefficients
from qpde.discretize.lower_order import Term
from qpde.discretize.values import require_factor
from qpde.encodings._arrangement import block_diagonal, vstack
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import multiplications
from qpde.encodings._roots import diagonal_factor
from qpde.solvers.preconditioners.jet import Jet, part_of
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples

SENSITIVITY = 2.1
"""A bound on ((1 − δ)⁻² − 1)/δ for the relative errors δ ≤ 0.01 of a factor."""


class Form(NamedTuple):
    """A `matrix` on the rows of the `jet`: K if the form is `factored`, and otherwise the M of L = J†MJ.

    On the range of J, its singular values are at least `least`. They are at least `least_slopes`
    if a jet is measured by its differences alone. The matrix's approximate coefficients change the
    operator's inverse by at most `error`. It may hold several `copies` of the operator with different
    shifts, which the lowest qubits number.
    """

    jet: Jet
    matrix: Encoding
    factored: bool
    least: float
    least_slopes: float
    error: float
    notes: tuple[str, ...] = ()
    copies: int = 1


class Slopes(NamedTuple):
    """The rows of K that read the differences alone, which have the `weights` in J.

    They give at least `least` times the norm of those differences, with a relative error of `distortion`.
    `by_gauss` is that of `Jet`.
    """

    weights: tuple[float, ...]
    matrix: Encoding
    least: float
    distortion: float
    notes: tuple[str, ...] = ()
    by_gauss: bool = False


def diffusion_slopes(diffusion: Sequence[Samples], distortion: float) -> Slopes:
    """√a on the edges of each axis, over the weight √max a."""
    peaks = [math.sqrt(a.bounds()[1]) for a in diffusion]
    least = min(math.sqrt(a.bounds()[0]) / peak for a, peak in zip(diffusion, peaks, strict=True))
    roots = [a.sqrt() * (1 / peak) for a, peak in zip(diffusion, peaks, strict=True)]
    matrix = block_diagonal(multiplications(roots, [distortion * least] * len(roots)))
    weights = tuple(peak * matrix.alpha for peak in peaks)
    return Slopes(weights, matrix / matrix.alpha, least / matrix.alpha, matrix.error / least)


def factored_form(
    grid: Coefficients, box: Box, slopes: Slopes, reaction: Samples, lowest: float, distortion: float
) -> Form:
    """K for the `slopes`, a `reaction` c ≥ 0 and the Robin sides of the `grid`, where A ≥ `lowest`.

    With the least singular value s of the slopes and the weight w of the values, the energy ⟨y, Ay⟩ is at
    least s²·‖Jy‖² − (s²w² − min c)·‖y‖², and ‖y‖² is at most the energy over `lowest`. A relative error δ in
    KJy changes the energy by a factor (1 ± δ)², and so the inverse by less than `SENSITIVITY`·δ/`lowest`.
    """
    least = reaction.bounds()[0]
    require_factor(reaction.key, least, reaction.peak())
    size = math.sqrt(lowest)
    root = None if reaction.is_zero else diagonal_factor(reaction, distortion * size)
    sides = [Term(rho.sqrt().on(box), 0, r, end) for r, end, rho in grid.faces]
    value = max(root.alpha if root else 0.0, _trace_weight(grid.axes, slopes, sides))
    jet = Jet(grid.axes, box, slopes.weights, value, slopes.by_gauss)
    bound = slopes.least / math.sqrt(1 + max((slopes.least * value) ** 2 - least, 0.0) / lowest)
    traces = [jet.trace(side, distortion * bound / len(sides)) for side in sides]
    spent = slopes.distortion + (root.error / size if root else 0.0) + sum(t.error for t in traces) / bound
    matrix = vstack([volume_rows(jet, slopes.matrix, root), *traces])
    kept = 1 - spent
    return Form(
        jet, matrix, True, kept * bound, kept * slopes.least, SENSITIVITY * spent / lowest, slopes.notes
    )


def _trace_weight(axes: Sequence[Axis], slopes: Slopes, sides: Sequence[Term]) -> float:
    """The weight of the values that the traces ask for: their own size, up to that of the longest wave."""
    weights = []
    for side in sides:
        axis = axes[side.axis]
        if "dirichlet" not in (axis.low, axis.high):
            own = side.coefficient.peak() / math.sqrt(axis.length)
            weights.append(2 * min(own, slopes.weights[side.axis] / axis.length))
    return math.hypot(*weights)


def volume_rows(jet: Jet, slopes: Encoding, values: Encoding | None) -> Encoding:
    """The rows that apply one matrix to the jet's differences, and another to y itself."""
    if not jet.value:
        return slopes
    if values and all(part.rows.qubits == part.columns.qubits for part in (slopes, values)):
        return block_diagonal([slopes, values / jet.value])
    upper = slopes @ part_of(jet.rows, jet.slope_rows, 0)
    return vstack([upper, values @ jet.values()]) if values else upper
