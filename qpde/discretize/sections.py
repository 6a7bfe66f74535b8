"""Quadrature for ∫ F·δ(g₁)⋯δ(g_k) over simplices, by cutting them along the zeros of each g in turn.

Take a simplex of dimension n and measure V, on which g is linear, vanishes on a facet and is p at the last
corner. By the coarea formula δ(g) gives that facet the measure n·V/|p|. Every other simplex that g cuts is
split into such ones. A curved g is taken as linear on small simplices.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde.problems.expression import Call, Expression, Number, evaluate, written
from qpde.problems.refinement import halved
from qpde.tensors.intervals import enclose
from qpde.tensors.separation import axes_of

_FINEST = 22
"""The most halvings of a simplex. More would lose the slope of g to rounding."""
_PIECES = 1 << 13
"""Simplices are halved until there are so many."""
_ROUNDING = 8 * 2.0**-52


class Simplices(NamedTuple):
    """The `corners[simplex, corner]` and the `measures` of some simplices in a space of some `dimension`.

    After its coordinates, a corner may list the values of other functions that are linear on the simplex.
    """

    corners: Reals
    measures: Reals
    dimension: int

    def only(self, chosen: Array) -> "Simplices":
        return Simplices(self.corners[chosen], self.measures[chosen], self.dimension)

    def values(self, g: Expression) -> Reals:
        values = evaluate(g, list(np.moveaxis(self.corners, -1, 0)))
        if np.iscomplexobj(values):
            raise InputError(f"the argument {written(g, digits=6)} of a delta is complex. Give a real one.")
        return np.array(np.broadcast_to(values, self.corners.shape[:2]), dtype=float)

    def near(self, arguments: Sequence[Expression]) -> "Simplices":
        """Those in which all of the arguments may vanish."""
        places = self.corners[..., : self.dimension]
        return self.only(may_vanish(arguments, list(places.min(axis=1).T), list(places.max(axis=1).T)))

    def finer(self, keep: Callable[["Simplices"], "Simplices"]) -> "Simplices":
        """The simplices after some halvings, of which each is followed by a choice of those to `keep`."""
        found = self
        for _ in range(_FINEST):
            if found.corners.shape[1] < 2 or not 0 < len(found.measures) < _PIECES:
                break
            ways = 1 << (found.corners.shape[1] - 1)
            found = keep(
                Simplices(halved(found.corners), np.repeat(found.measures / ways, ways), self.dimension)
            )
        return found

    def rule(self) -> tuple[Reals, Reals]:
        """Points and weights that are exact for quadratics, with one point for each corner."""
        count, centres = self.corners.shape[1], self.corners.mean(axis=1, keepdims=True)
        points = centres + (self.corners - centres) / math.sqrt(count + 1)
        return points.reshape(-1, points.shape[-1]), np.repeat(self.measures / count, count)


def may_vanish(arguments: Sequence[Expression], low: Sequence[Reals], high: Sequence[Reals]) -> Array:
    """Whether all arguments may vanish in each of some boxes, whose ends are given by axis."""
    slack = [1e-9 * (b - a) + _ROUNDING * (abs(a) + abs(b)) for a, b in zip(low, high, strict=True)]
    box = [(a - s, b + s) for a, b, s in zip(low, high, slack, strict=True)]
    chosen = np.ones(np.broadcast_shapes(*map(np.shape, low)), dtype=bool)
    for least, greatest in (enclose(g, box, 0.0) for g in arguments):
        chosen &= (least <= 0) & (greatest >= 0)
    return chosen


def section(cells: Simplices, weight: Expression, arguments: Sequence[Expression]) -> tuple[Reals, Array]:
    """Points and their shares of ∫ weight·δ(g₁)⋯δ(g_k). A zero on the cells' boundary counts in full."""
    cells = cells.near(arguments)
    if curved := [g for g in arguments if not _is_affine(g)]:
        cells = cells.finer(lambda finer: finer.near(arguments))
        for g in curved:
            _require_crossing(cells, g)
    for g in arguments:
        cells = _cut(cells, g)
    if axes_of(weight):  # it may jump
        cells = cells.finer(lambda finer: finer)
    points, measures = cells.rule()
    shares = measures * evaluate(weight, list(points.T))
    if not np.isfinite(shares).all():
        raise InputError("the factor of a delta is not finite at its peak. Give it a value there.")
    return points, shares


def zeros(g: Expression, start: float, stop: float) -> list[tuple[float, float]]:
    """The zeros of a function of one coordinate in a closed interval, each with 1/|g′| there."""
    dimension = axes_of(g)[0] + 1
    ends = np.repeat([[[start], [stop]]], dimension, axis=2)
    points, shares = section(Simplices(ends, np.array([stop - start]), dimension), Number(1.0), [g])
    return list(zip(points[:, 0].tolist(), shares.tolist(), strict=True))


def _is_affine(node: Expression) -> bool:
    match node:
        case Call("+" | "neg", parts):
            return all(map(_is_affine, parts))
        case Call("*", parts):
            return sum(not isinstance(part, Number) for part in parts) < 2 and all(map(_is_affine, parts))
        case Call("/", (above, Number())):
            return _is_affine(above)
    return not isinstance(node, Call)


def _require_crossing(cells: Simplices, g: Expression) -> None:
    values, centres = cells.values(g), cells.corners.mean(axis=1, keepdims=True)
    around = cells._replace(corners=centres + 8 * (cells.corners - centres)).values(g)
    if (abs(values).min(axis=1) <= np.ptp(values, axis=1)).any() and not (
        (around < 0).any() and (around > 0).any()
    ):
        raise InputError(
            f"delta({written(g, digits=6)}) has no meaning, since its argument touches zero without "
            "changing sign. Write a point as delta(x - a)*delta(y - b)."
        )


def _cut(cells: Simplices, g: Expression) -> Simplices:
    """The facets on which g vanishes, with the measures that δ(g) gives them."""
    corners, measures, dimension = cells
    if not len(measures):
        return cells
    values, size = cells.values(g), corners.shape[1] - 1
    places = corners[..., :dimension]
    nudged = cells._replace(corners=corners * (1 + _ROUNDING * np.arange(1, corners.shape[2] + 1)))
    noise = np.fmax.reduce(abs(nudged.values(g) - values), axis=None, initial=0.0)
    values[abs(values) <= max(noise, _ROUNDING * np.fmax.reduce(abs(values), axis=None))] = 0.0
    if not size or (not values.any(axis=1).all() and _is_affine(g)):
        raise InputError(
            f"delta({written(g, digits=6)}) is infinite all along the side or the other deltas, so the "
            "product has no meaning. Remove it."
        )
    direction = np.sqrt(np.arange(dimension) + np.pi) / (np.ptp(places, axis=(0, 1)) + 1e-300)
    direction[np.ptp(places, axis=(0, 1)) == 0] = 0.0
    while (mixed := (values > 0).any(axis=1) & (values < 0).any(axis=1)).any():
        # Neighbours split their common edges in the same order, so that their pieces match.
        rank = (corners[mixed][..., :dimension] * direction).sum(axis=-1)
        rows = np.flatnonzero(mixed)
        i, j = (np.where(sign * values[mixed] > 0, rank, -np.inf).argmax(axis=1) for sign in (1, -1))
        share = values[rows, i] / (values[rows, i] - values[rows, j])
        crossing = corners[rows, i] + share[:, None] * (corners[rows, j] - corners[rows, i])
        copies = len(measures) + np.arange(len(rows))
        corners, values = np.vstack([corners, corners[rows]]), np.vstack([values, values[rows]])
        measures = np.append(measures, measures[rows] * (1 - share))
        measures[rows] *= share
        corners[rows, j] = corners[copies, i] = crossing
        values[rows, j] = values[copies, i] = 0.0
    kept = (values == 0).sum(axis=1) == size
    facets = corners[kept][values[kept] == 0].reshape(-1, size, corners.shape[2])
    measures = size * measures[kept] / abs(values[kept]).max(axis=1)
    # A facet between two simplices is found from both sides, and takes the mean of the two measures.
    names = np.sort((facets[..., :dimension] * direction).sum(axis=-1), axis=1)
    _, first, which = np.unique(names, axis=0, return_index=True, return_inverse=True)
    return Simplices(
        facets[first], np.bincount(which.ravel(), measures) / np.bincount(which.ravel()), dimension
    )
