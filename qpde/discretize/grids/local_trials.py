"""Trial functions around the spikes of a load, which the operator takes to vectors of ordinary size.

The bound ‖L⁻¹b‖ ≥ |⟨b, φ⟩|/‖L†φ‖ is of use for a spike b only if L†φ has none. So φ lives in a box that
holds the spike and no jump of the coefficients. It vanishes with its slope where that box ends inside the
domain, and meets the condition of each side that the box touches.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from qpde._arrays import Indices, Reals
from qpde.discretize.grids.axis import Modes
from qpde.discretize.grids.coefficients import Coefficients, Trial
from qpde.discretize.grids.sampling import unknowns
from qpde.discretize.grids.spikes import split_spikes
from qpde.tensors.differences import difference, jumps
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_MOST_PLACES = 3
_FEWEST_CELLS = 16
_SHARES = 0.85 ** np.arange(40)
"""The shares of its width to which a box is shrunk until no curve crosses it."""
_DEPTHS = 4
"""The width of a trial function in a layer, in units of the length √(a/c)."""
_LATTICE = 17
"""The points an axis at which a box is searched for a curve."""

Span = tuple[int, int]


class LocalTrial(NamedTuple):
    """The `values` of φ on all nodes, and a `grid` without curves that has the same coefficients there."""

    values: Samples
    grid: Coefficients

    @property
    def trial(self) -> Trial:
        lines = zip(self.grid.axes, self.grid.diffusion, strict=True)
        slopes = [
            difference(self.values, r, axis.periodic).on(a.box) * (1 / axis.spacing)
            for r, (axis, a) in enumerate(lines)
        ]
        return Trial(self.values.on(self.grid.box), slopes)


def local_trials(
    grid: Coefficients, load: Samples, others: Sequence[Samples] | None = None
) -> Iterator[LocalTrial]:
    """A trial function for each of the strongest spikes, or for each side if the load shows none.

    An operator that has `others` among its coefficients need not share the grid's conditions on Neumann and
    Robin sides, so φ then stays clear of those too. Without any, the modes serve as well, unless
    the diffusion jumps or a reaction confines the solution to a layer.
    """
    straight = [values for values in (*grid.diffusion, *(others or ())) if not values.curves]
    cuts = [
        np.unique(np.concatenate([[0, axis.cells], *(jumps(values, r) for values in straight)]))
        for r, axis in enumerate(grid.axes)
    ]
    depths = [_layer(grid, r) for r in range(len(grid.axes))]
    is_smooth = all(len(places) == 2 for places in cuts) and not any(a.curves for a in grid.diffusion)
    if (
        others is None
        and is_smooth
        and all(n >= axis.cells for n, axis in zip(depths, grid.axes, strict=True))
    ):
        return
    modes, whole = typical_modes(grid), unknowns([axis.unconstrained() for axis in grid.axes])
    for place in _places(grid, load):
        spans = [_between(places, place.get(r)) for r, places in enumerate(cuts)]
        for r, node in place.items():
            spans[r] = (max(spans[r][0], node - depths[r]), min(spans[r][1], node + depths[r]))
        if found := _clear_of_curves(grid, spans, place):
            spans, smooth = found
            lines = (_line(r, span, modes[r], r in place, others is None) for r, span in enumerate(spans))
            yield LocalTrial(Samples.product(lines, whole), smooth)


def typical_modes(grid: Coefficients) -> list[Modes]:
    """The modes for the mean coefficients."""

    def mean(values: Samples) -> float:
        return values.sum().real / values.box.size

    return [
        replace(line, diffusion=mean(a), robin=(mean(low), mean(high)))
        for line, a, (low, high) in zip(grid.weakest, grid.diffusion, grid.robin, strict=True)
    ]


def _layer(grid: Coefficients, r: int) -> int:
    """The cells along an axis within which the reaction lets a spike's solution decay, or else all cells."""
    axis, reaction = grid.axes[r], grid.volume.bounds()[0]
    depth = _DEPTHS * math.sqrt(grid.diffusion[r].peak() / reaction) if reaction > 0 else math.inf
    return max(math.ceil(depth / axis.spacing), 2 * _FEWEST_CELLS) if depth < axis.length / 4 else axis.cells


def _places(grid: Coefficients, load: Samples) -> list[dict[int, int]]:
    """The node of each spike, on the axes along which it is thin."""
    spikes = sorted(split_spikes(load, grid.axes)[0], key=lambda spike: -spike.strength)
    places = dict.fromkeys(tuple((r, int(line.nodes[0])) for r, line in s.thin.items()) for s in spikes)
    sides = [{r: axis.nodes[end]} for r, axis in enumerate(grid.axes) if not axis.periodic for end in (0, -1)]
    return [dict(place) for place in places][:_MOST_PLACES] or sides


def _between(cuts: Indices, node: int | None) -> Span:
    """The nodes between the two cuts around a node, or else between the two that are farthest apart."""
    if node is None:
        k = int(np.diff(cuts).argmax())
    else:
        k = min(int(np.searchsorted(cuts, node, "right")), len(cuts) - 1) - 1
    return int(cuts[k] + (k > 0)), int(cuts[k + 1] - (k + 2 < len(cuts)))


def _clear_of_curves(
    grid: Coefficients, spans: Sequence[Span], place: Mapping[int, int]
) -> tuple[list[Span], Coefficients] | None:
    """The box, shrunk toward the place until the diffusion has one piece in it, and the grid of that piece.

    Along its other axes the box stays whole if it can, and otherwise shrinks toward either end.
    """
    anchors = [[place[r]] if r in place else [None, *span] for r, span in enumerate(spans)]
    boxes = (
        [_shrunk(span, anchor, share) for span, anchor in zip(spans, choice, strict=True)]
        for share in _SHARES
        for choice in product(*anchors)
    )
    for box in sorted(boxes, key=lambda box: -np.prod([float(stop - start) for start, stop in box])):
        if any(stop - start <= _FEWEST_CELLS for r, (start, stop) in enumerate(box) if r in place):
            continue
        pieces = [_piece_in(a, box) for a in grid.diffusion]
        if all(pieces):
            return box, replace(grid, diffusion=tuple(filter(None, pieces)))
    return None


def _shrunk(span: Span, anchor: int | None, share: float) -> Span:
    """An end next to the anchor stays, since the load of a Dirichlet side lies one node off it."""
    if anchor is None:
        return span
    start, stop = (end if abs(end - anchor) <= 1 else anchor + round((end - anchor) * share) for end in span)
    return start, stop


def _piece_in(values: Samples, box: Sequence[Span]) -> Samples | None:
    """The one piece between curves that the values have in a box, as far as a lattice of points shows."""
    if not values.curves:
        return values
    for _, piece in values.pieces():
        pairs = list(zip(box, piece.box.ranges, strict=True))
        if all(line.start - 1 <= start and stop <= line.stop for (start, stop), line in pairs):
            lines = (np.linspace(*span, _LATTICE).astype(np.int64).clip(on[0], on[-1]) for span, on in pairs)
            points = np.ix_(*lines)
            if np.allclose(values(*points), piece(*points), rtol=1e-12, atol=0):
                return piece.on(values.box)
    return None


def _line(r: int, span: Span, modes: Modes, is_thin: bool, meets_free_sides: bool) -> Factor:
    """The factor of φ along an axis: its lowest mode, or a polynomial in the distances s from its two ends.

    At a Neumann or Robin side, the polynomial's slope is the Biot number times its value.
    """
    axis, (start, stop) = modes.axis, span
    kinds = [
        kind if node == end * axis.cells and (meets_free_sides or kind == "dirichlet") else "clear"
        for end, (node, kind) in enumerate(zip(span, (axis.low, axis.high), strict=True))
    ]
    is_whole = span == (0, axis.cells)
    if is_whole and (axis.periodic or ("clear" not in kinds and not is_thin)):
        return Factor((r,), modes.function(0))
    powers = [{"dirichlet": 1, "clear": 2, "periodic": 2}.get(kind, 0) for kind in kinds]
    if not any(powers):
        return Factor((r,), modes.function(0))

    def function(j: Indices) -> Reals:
        values = np.ones(np.shape(j))
        for end, distance in enumerate((j - start, stop - j)):
            s = np.clip(distance / ((stop - start) or 1), 0, 1)
            biot = modes.robin[end] * (stop - start) * axis.spacing / modes.diffusion
            values *= s ** powers[end] if powers[end] else 1 + (powers[1 - end] + biot) * s
        return values

    cuts = Resolution({r: frozenset(span)})
    return Factor((r,), function, lambda: cuts, resolved=True)
