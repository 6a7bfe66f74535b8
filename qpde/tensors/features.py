"""Narrow features of a formula, such as a spike that sampling would miss, found by interval bisection.

A bump on a sloping background is faint in the whole formula, but fills the range of the subtree that makes
it. So each subtree is searched alone, for boxes on which its enclosure reaches well past its samples.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qpde._arrays import Array, Indices
from qpde.problems.expression import Call, Expression, Number, evaluate, is_complex, levels
from qpde.tensors.box import Box
from qpde.tensors.intervals import enclose
from qpde.tensors.separation import axes_of

_MARGIN = 0.1
"""How far an enclosure may reach past the samples of a box, as a share of the subtree's range."""
_BOXES = 128
"""The most boxes that are bisected at once."""
_LANDMARKS = 64
_NARROW = 1 / 64
"""A box counts as narrow below this share of every axis."""

Coordinates = Callable[[Sequence[int], Sequence[Indices]], list[Array]]
"""From some axes and their register values to the coordinates on all axes."""


def landmarks(
    tree: Expression, box: Box, coordinates: Coordinates, time: float
) -> tuple[list[Mapping[int, int]], bool]:
    """Points on the formula's narrow features, and whether the search has excluded any others."""
    found: dict[tuple[tuple[int, int], ...], None] = {}
    complete = True
    for node in dict.fromkeys(node for level in reversed(list(levels(tree))) for node in level):
        if not (axes := axes_of(node)) or not _may_hide(node):
            continue
        if is_complex(node):
            complete &= isinstance(node, Call) and node.name in ("+", "*", "neg", "exp")
            continue
        points, settled = _search(node, axes, box, coordinates, time)
        found |= dict.fromkeys(tuple(zip(axes, point, strict=True)) for point in points)
        complete &= settled
    return [dict(point) for point in found], complete


def _may_hide(node: Expression) -> bool:
    """Whether a node can make a feature: not by scaling, nor as a sum or product over separate axes."""
    if not isinstance(node, Call):
        return False
    apart = sum(len(axes_of(argument)) for argument in node.arguments) == len(axes_of(node))
    scaled = node.name == "/" and isinstance(node.arguments[1], Number)
    return not (scaled or (apart and node.name in ("+", "*", "neg")))


def _search(
    node: Expression, axes: Sequence[int], box: Box, coordinates: Coordinates, time: float
) -> tuple[list[list[int]], bool]:
    """Points on a subtree's features, and whether that is all. It bisects boxes that are loose or steep."""
    low, high = (np.array([[box.ranges[r][end] for r in axes]]) for end in (0, -1))
    extent, rng = high[0] - low[0] + 1, np.random.default_rng(0)
    least, greatest, settled = np.inf, -np.inf, True
    marks: list[list[int]] = []
    while len(low):
        points = _sample_points(low, high, rng)
        values = evaluate(node, coordinates(axes, list(np.moveaxis(points, 2, 0))), time)
        ends = zip(coordinates(axes, list(low.T)), coordinates(axes, list(high.T)), strict=True)
        below, above = enclose(node, list(ends), time)
        defined = np.isfinite(values)
        lows, highs = np.where(defined, values, np.inf), np.where(defined, values, -np.inf)
        least, greatest = min(least, lows.min()), max(greatest, highs.max())
        spread = max(greatest - least, 1e-14 * abs(greatest)) if greatest >= least else 0.0
        with np.errstate(all="ignore"):
            excess = np.maximum(above - highs.max(axis=1), lows.min(axis=1) - below)
        hidden = defined.any(axis=1) & (excess > _MARGIN * spread)
        steep = highs.max(axis=1) - lows.min(axis=1) > spread / 2
        shares = (high - low) / extent
        live = (hidden | steep) & (high - low > 0).any(axis=1)
        if shares.max() < _NARROW:
            shown = np.flatnonzero(steep | ~defined.all(axis=1))
            tops = (np.where(defined, highs, np.inf)[shown].argmax(axis=1), lows[shown].argmin(axis=1))
            marks += [point for top in tops for point in points[shown, top].tolist()]
        order = np.argsort(np.where(hidden, -excess, np.inf)[live], kind="stable")
        settled &= bool(np.sum(hidden & live) <= _BOXES)
        kept = np.flatnonzero(live)[order[: _BOXES if settled else 8]]
        low, high = _halves(low[kept], high[kept], shares[kept].argmax(axis=1))
    return _thinned(marks, len(axes)), settled


def _sample_points(low: Indices, high: Indices, rng: np.random.Generator) -> Indices:
    """Corners, the centre and random points of each box, by box, point and axis."""
    count = low.shape[1]
    if count < 4:
        corners = np.arange(1 << count)[:, None] >> np.arange(count) & 1
    else:
        corners = rng.integers(2, size=(8, count))
    diagonal = np.outer([0, 1, 0.5], np.ones(count))
    places = np.vstack([diagonal, corners, rng.random((6, count))])
    return np.asarray(low[:, None] + np.rint(places * (high - low)[:, None]).astype(np.int64))


def _halves(low: Indices, high: Indices, axis: Indices) -> tuple[Indices, Indices]:
    cut, middle = np.arange(low.shape[1]) == axis[:, None], (low + high) // 2
    return np.vstack([low, np.where(cut, middle + 1, low)]), np.vstack([np.where(cut, middle, high), high])


def _thinned(marks: list[list[int]], axes: int) -> list[list[int]]:
    """All the marks on a line, where they cost little. Otherwise an even choice that keeps the deepest."""
    step = 1 if axes == 1 else len(marks) // _LANDMARKS + 1
    return marks[::-step]
