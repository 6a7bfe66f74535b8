"""Deltas on a grid, where each node takes the integral of the data times its hat function, over its mass.

The hats sum to 1 and reproduce the coordinates, so the total and the first moment are kept. Deltas of one
coordinate each stay a product of one factor an axis. Any others are tabulated on the axes that they couple.

The solution has second order away from the source, but with a delta in the reaction only if that lies on a
node. A delta on a side or a periodic seam counts once and in full, and one outside the domain is zero. With a
radius the volume element counts, so that δ(x − a) has the total 2πa or 4πa².
"""

import math
from collections.abc import Callable, Iterator
from itertools import permutations, product

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError, LimitError
from qpde._limits import TABLE_ENTRIES
from qpde.discretize.grids.averages import Cells
from qpde.discretize.grids.sampling import on_side
from qpde.discretize.sections import Simplices, may_vanish, section, zeros
from qpde.problems.data import Data
from qpde.problems.deltas import MOST_TERMS, DeltaTerm, expanded
from qpde.problems.expression import Coordinate, Expression, Number, Time, call, substituted
from qpde.problems.names import naming
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.separation import axes_of
from qpde.tensors.terms import Factor

_RADIUS = Coordinate(0)
_MOST_AXES = 3


def spread(
    cells: Cells,
    data: Data,
    time: float,
    averages: bool,
    side: tuple[int, int] | None = None,
) -> Samples:
    """The values that stand for data with deltas, in the volume or on a `side` (an axis and an end).

    All but the deltas is sampled as it always is.
    """

    def sample(tree: Expression) -> Samples:
        part = data.with_tree(tree)
        values = on_side(part, cells.axes, *side, time) if side else cells.points.sample(part, time)
        return cells.averaged(part, values, time, side=side) if averages else values

    assert data.formula is not None
    (plain, terms), fixed = expanded(data.formula.tree), dict[Expression, Expression]({Time(): Number(time)})
    if side:
        axis = cells.axes[side[0]]
        fixed[Coordinate(side[0])] = Number(axis.origin + side[1] * axis.length)
    total = sample(plain)
    with naming(data.key):
        for term in (term.at(fixed) for term in terms):
            used = [axes_of(g) for g in term.arguments]
            if all(len(axes) == 1 for axes in used) and len(set(used)) == len(used):
                total = sum(_aligned(cells, term, sample), total)
            else:
                total += _oblique(cells, term)
        if not total.terms and not side and not data.time_dependent:
            raise InputError(
                "its delta lies outside the grid. Check its place, grid.origin and grid.lengths."
            )
    return total


def _aligned(cells: Cells, term: DeltaTerm, sample: Callable[[Expression], Samples]) -> Iterator[Samples]:
    """A product of hats for each choice of one zero an argument, times the weight there."""
    used = [axes_of(g)[0] for g in term.arguments]
    peaks = [_peaks(cells, r, g) for r, g in zip(used, term.arguments, strict=True)]
    if math.prod(map(len, peaks)) > MOST_TERMS:
        raise LimitError(f"its deltas have over {MOST_TERMS} peaks on the grid. Use fewer.")
    radial = cells.radial if 0 in used else 0
    for choice in product(*peaks):
        places = {r: x for r, (x, _) in zip(used, choice, strict=True)}
        hats = [_hats(cells, r, x) for r, x in places.items()]
        if radial and places[0] == 0:
            if 0 not in axes_of(term.weight):
                raise InputError(
                    "a delta at radius 0 has no volume. For a source of total 1 there, write "
                    f"delta(x)/{'(2*pi*x)' if radial == 1 else '(4*pi*x^2)'}."
                )
            places[0] = 1e-20 * cells.axes[0].length  # the limit of the weight times the volume element
        weight = substituted(
            _with_element(term.weight, radial), {Coordinate(r): Number(x) for r, x in places.items()}
        )
        yield Samples.product(hats, cells.points.box) * sample(weight) * math.prod(s for _, s in choice)


def _peaks(cells: Cells, r: int, g: Expression) -> list[tuple[float, float]]:
    """The zeros of g with 1/|g′|. The two ends of a periodic axis are one point."""
    axis = cells.axes[r]
    found = sorted(zeros(g, axis.origin, axis.origin + axis.length))
    twice = axis.periodic and len(found) > 1 and found[-1][0] - found[0][0] > axis.length * (1 - 1e-12)
    return found[:-1] if twice else found


def _with_element(weight: Expression, radial: int) -> Expression:
    return call("*", weight, Number(2 * math.pi * radial), *[_RADIUS] * radial) if radial else weight


def _shares(cells: Cells, r: int, x: Reals) -> list[tuple[Indices, Reals]]:
    """The two points of axis r around some coordinates, each with its hat function there over its mass."""
    axis, staggered = cells.axes[r], r in cells.staggered
    place = (x - axis.origin) / axis.length * axis.cells - 0.5 * staggered
    place = np.where(abs(place - place.round()) < 1e-12, place.round(), place)
    place = place if axis.periodic else np.clip(place, 0, axis.cells - staggered)
    low, line, found = np.floor(place).astype(np.int64), cells.points.box.ranges[r], []
    for j, hat in ((low, 1 - (place - low)), (low + 1, place - low)):
        j = j % axis.cells if axis.periodic else j
        kept = np.clip(j, line[0], line[-1])  # a Dirichlet node's share has no effect
        mass = np.asarray(axis.spacing) if staggered else axis.mass(kept)
        if r == 0 and cells.radial:
            mass = mass * 2 * math.pi * cells.radial * cells.mean_element(kept)
        found.append((kept, hat * (j == kept) / mass))
    return found


def _hats(cells: Cells, r: int, x: float) -> Factor:
    (low, first), (high, second) = _shares(cells, r, np.array(x))
    cuts = frozenset(int(j) + step for j in (low, high) for step in (0, 1))
    hints = Resolution({r: cuts}, ({r: int(low)}, {r: int(high)}))
    return Factor((r,), lambda j: first * (j == low) + second * (j == high), lambda: hints, resolved=True)


def _oblique(cells: Cells, term: DeltaTerm) -> Samples:
    box, used = cells.points.box, axes_of(term.tree)
    if len(used) > _MOST_AXES or math.prod(cells.axes[r].cells for r in used) > TABLE_ENTRIES:
        raise LimitError(
            f"an oblique or curved delta is tabulated, on at most {_MOST_AXES} axes and {TABLE_ENTRIES:,} "
            "cells. Use fewer cells, or deltas of one coordinate each."
        )
    radial = cells.radial if 0 in used else 0
    packed: dict[Expression, Expression] = {Coordinate(r): Coordinate(k) for k, r in enumerate(used)}
    arguments = [substituted(g, packed) for g in term.arguments]
    weight = substituted(_with_element(term.weight, radial), packed)
    points, weights = section(_simplices(cells, used, arguments), weight, arguments)
    table: Array = np.zeros([box.shape[r] for r in used], dtype=weights.dtype)
    for corner in product(*(_shares(cells, r, points[:, k]) for k, r in enumerate(used))):
        places = tuple(j - box.ranges[r].start for r, (j, _) in zip(used, corner, strict=True))
        np.add.at(table, places, math.prod((share for _, share in corner), start=weights))
    return Samples.of(table.reshape([n if r in used else 1 for r, n in enumerate(box.shape)]), box)


def _simplices(cells: Cells, used: tuple[int, ...], arguments: list[Expression]) -> Simplices:
    """Kuhn's simplices of those cells in which the arguments may vanish."""
    axes, count = [cells.axes[r] for r in used], len(used)
    low, high = (np.ix_(*(a.coordinates(np.arange(a.cells) + end) for a in axes)) for end in (0, 1))
    steps = [
        np.cumsum(np.eye(count + 1, count, -1)[:, order], axis=0) for order in permutations(range(count))
    ]
    nodes = (np.argwhere(may_vanish(arguments, low, high))[:, None, None] + steps).reshape(
        -1, count + 1, count
    )
    corners = np.stack([axis.coordinates(nodes[..., k]) for k, axis in enumerate(axes)], axis=-1)
    volume = math.prod(axis.spacing for axis in axes) / len(steps)
    return Simplices(corners, np.full(len(corners), volume), count)
