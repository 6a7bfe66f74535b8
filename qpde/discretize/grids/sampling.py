"""A problem's data at the nodes, at the edge midpoints and on the sides of a grid.

Data is evaluated only where the scheme needs it, so 1/x is allowed if x = 0 is a Dirichlet node. An array
holds values on all the nodes, or on the unknowns alone.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial
from itertools import product

import numpy as np

from qpde._arrays import Array, Indices
from qpde._errors import InputError
from qpde._limits import TABLE_ENTRIES
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.curved import by_regions
from qpde.problems.boundary import grid_sides
from qpde.problems.data import Data
from qpde.problems.expression import Expression, evaluate
from qpde.problems.names import naming
from qpde.problems.terms import Conditions
from qpde.tensors import sums, train
from qpde.tensors.box import Box
from qpde.tensors.extension import within
from qpde.tensors.features import landmarks
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.separation import Separation, UndefinedPartError, axes_of
from qpde.tensors.sums import SMALL_TABLE
from qpde.tensors.terms import Factor

PointFunction = Callable[[Sequence[Array]], Array]
"""A function from coordinates, one array an axis, to values."""

_NUDGE = 2.0**-26
_ULPS = 8 * 2.0**-52
"""The relative error in a coordinate that rounding may leave, also inside a formula."""


def unknowns(axes: Sequence[Axis]) -> Box:
    return Box(tuple(axis.nodes for axis in axes), tuple(axis.qubits for axis in axes))


def line(axes: Sequence[Axis], r: int, function: Callable[[Indices], Array]) -> Samples:
    """A function of the node number on one axis."""
    return Samples.product([Factor((r,), function)], unknowns(axes))


def at_end(axes: Sequence[Axis], r: int, end: int) -> Samples:
    """1 on the unknowns nearest to the low (0) or high (1) side of axis r, and 0 elsewhere."""
    node = axes[r].nodes[-end]
    return line(axes, r, lambda j: 1.0 * (j == node))


def on_nodes(data: Data, axes: Sequence[Axis], time: float = 0.0) -> Samples:
    box = unknowns(axes)
    if data.array is not None:
        return Samples.of(_at_unknowns(data.array, axes, data.key), box, data.key)
    return Points(tuple(axes), box).sample(data, time)


def on_edges(data: Data, axes: Sequence[Axis], r: int) -> Samples:
    """The data at the edge midpoints of axis r.

    Nodal values are averaged, a missing one taken from its neighbour.
    """
    axis = axes[r]
    box = unknowns(axes).replace(r, axis.edges)
    if data.array is None:
        return Points(tuple(axes), box, midpoints=(r,)).sample(data, 0.0)
    values = _at_unknowns(data.array, axes, data.key, keep=r)
    nodes = axis.nodes if values.shape[r] == len(axis.nodes) else axis.all_nodes
    edges, mode = np.arange(axis.cells) - nodes.start, "wrap" if axis.periodic else "clip"
    left, right = (np.take(values, j, axis=r, mode=mode) for j in (edges, edges + 1))  # type: ignore[call-overload]
    return Samples.of((left + right) / 2, box, data.key)


def on_side(data: Data, axes: Sequence[Axis], r: int, end: int, time: float = 0.0) -> Samples:
    """The data on the low (0) or high (1) side of axis r, extended as a constant along that axis."""
    box, node = unknowns(axes), end * axes[r].cells
    if data.array is not None:
        array = data.array
        if array.shape == tuple(len(axis.all_nodes) for axis in axes):
            array = array.take(node, axis=r)
        values = _at_unknowns(array, [*axes[:r], *axes[r + 1 :]], data.key)
        return Samples.of(np.expand_dims(values, r), box, data.key)
    side = Points(tuple(axes), box.replace(r, range(node, node + 1)))
    return side.sample(data, time).at(r, node).on(box)


def dirichlet_values(axes: Sequence[Axis], boundary: Conditions, time: float) -> Samples:
    """The Dirichlet data on all nodes, and zero off its sides. In a corner the first axis decides."""
    whole = [axis.unconstrained() for axis in axes]
    sides = grid_sides(boundary, len(axes))
    own = [replace(a, low=low.kind, high=high.kind) for a, (low, high) in zip(axes, sides, strict=True)]
    total = Samples(unknowns(whole))
    for r, end in product(range(len(axes)), (0, 1)):
        if (side := sides[r][end]).kind == "dirichlet" and side.value.constant != 0:
            node = end * axes[r].cells
            spans = [*(axis.nodes for axis in own[:r]), range(node, node + 1)]
            masks = (line(whole, s, partial(within, span)) for s, span in enumerate(spans))
            total += math.prod(masks, start=on_side(side.value, whole, r, end, time))
    return total


def _at_unknowns(array: Array, axes: Sequence[Axis], key: str, keep: int | None = None) -> Array:
    """Nodal values without the Dirichlet nodes, except those of axis `keep`."""
    whole, inner = tuple(len(axis.all_nodes) for axis in axes), unknowns(axes).shape
    if array.shape == whole:
        cuts = [slice(axis.nodes.start, axis.nodes.stop) for axis in axes]
        return np.asarray(array[tuple(slice(None) if r == keep else cut for r, cut in enumerate(cuts))])
    if array.shape == inner or (not axes and array.size == 1):
        return array.reshape(inner)
    raise InputError(
        f"{key}: the array has shape {array.shape}. Give values on all nodes, of shape {whole}"
        + ("." if inner == whole else f", or on the unknowns only, of shape {inner}.")
    )


def with_hints(tabled: Samples, hints: Callable[[], Resolution]) -> Samples:
    """A table of a formula, which unlike an array may be resolved on panels where it meets longer axes."""
    if not tabled.axes:
        return tabled
    return Samples.product([Factor(tabled.axes, tabled.factors[0].function, hints)], tabled.box, tabled.key)


@dataclass(frozen=True)
class Points:
    """The points that the register values of `box` stand for: nodes, or the `midpoints` on some axes."""

    axes: tuple[Axis, ...]
    box: Box
    midpoints: tuple[int, ...] = ()

    def sample(self, data: Data, time: float) -> Samples:
        if data.constant is not None:
            return Samples.full(data.constant, self.box, data.key)
        used = tuple(sorted(data.axes(len(self.axes))))
        if data.formula is not None:
            with suppress(UndefinedPartError):
                return _formula(self, data, data.key, time, data.formula.tree)
        tree = data.formula.tree if data.formula else None
        hints = partial(self._hints, tree, used, time, data.key)
        return self._factor(partial(data.evaluate, time=time), used, data.key, hints)

    def part(self, data: Data, time: float, node: Expression) -> Samples:
        """A formula or a part of it, as a sum of products."""
        return _separated(self, data, data.key, time, node)

    def subtree(self, data: Data, time: float, node: Expression) -> Samples:
        """One part of a formula as a single factor."""

        def function(point: Sequence[Array]) -> Array:
            with naming(data.key):
                values = evaluate(node, point, time)
            if not np.isfinite(values).all():
                data.evaluate(point, time)  # refuses, and names the point
                raise UndefinedPartError
            return values if np.iscomplexobj(values) else values.astype(float, copy=False)

        used = axes_of(node)
        return self._factor(function, used, data.key, partial(self._hints, node, used, time, data.key))

    def _hints(self, tree: Expression | None, used: tuple[int, ...], time: float, key: str) -> Resolution:
        """The narrow features of a formula. A callable has no tree, so only a table shows all of it."""
        if tree is not None:
            with naming(key):
                marks, complete = landmarks(tree, self.box, self._coordinates, time)
            if complete:
                return Resolution(landmarks=tuple(marks))
            note = (
                f"{key}: interval arithmetic could not exclude a narrow feature between the sampled points."
            )
        else:
            marks = []
            note = (
                f"{key} is a callable, which cannot be inspected. It was sampled on adaptive panels "
                "and at seeded random nodes, 2,048 or more an axis, so a feature narrower than about a "
                "thousandth of an axis may have gone unseen. A formula is searched for such features."
            )
        if self.box.count(used) <= TABLE_ENTRIES:
            return Resolution(dict.fromkeys(used))
        return Resolution(landmarks=tuple(marks), notes=(note,))

    def _coordinates(self, used: Sequence[int], indices: Sequence[Indices]) -> list[Array]:
        """The coordinates on all axes. Those that are not `used` stay at their first point."""
        given = dict(zip(used, indices, strict=True))
        return [self._place(r, given[r]) if r in given else first for r, first in enumerate(self._corner)]

    def _place(self, r: int, j: Indices) -> Array:
        return self.axes[r].coordinates(j + 0.5 * (r in self.midpoints))

    @cached_property
    def _corner(self) -> list[Array]:
        return [self._place(r, np.array(values[0])) for r, values in enumerate(self.box.ranges)]

    def _factor(
        self, function: PointFunction, used: tuple[int, ...], key: str, hints: Callable[[], Resolution]
    ) -> Samples:
        """`function` of the axes `used`. Its values are checked at once: all, or those that resolve it."""
        factor = Factor(used, lambda *indices: function(self._coordinates(used, indices)), cache(hints))
        lazy = Samples.product([factor], self.box, key)
        rule, resolution = sums.rule_for([factor], used, self.box, key)
        if sums.is_tabled(rule):
            indices, values = train.grid(rule), sums.table(factor, rule)
        else:
            indices = {r: rule[r].nodes[picks] for r, picks in resolution.points(rule, 2048).items()}
            values = factor(indices)
        top = np.unravel_index(np.abs(values).argmax(), values.shape)
        point = self._coordinates(used, [np.broadcast_to(indices[r], values.shape)[top] for r in used])
        if not resolution.notes and self._is_rounding(function, point, values[top]):
            return Samples(self.box, (), key)
        if self.box.count(used) <= SMALL_TABLE:
            table = values.T.reshape([size if r in used else 1 for r, size in enumerate(self.box.shape)])
            whole = Samples.of(table if table.imag.any() else table.real, self.box, key)
            return with_hints(whole, factor.hints)
        if not resolution.notes and sums.is_tabled(rule) and np.all(values == values[top]):
            return Samples.full(values[top].item(), self.box, key)
        return lazy

    def _is_rounding(self, function: PointFunction, point: Sequence[Array], value: complex) -> bool:
        """Whether rounding the coordinates explains all of `value`, as it does for sin(π)."""
        steps = [
            _NUDGE * (abs(x) + abs(axis.origin)) * 1.37 ** (r % 3)
            for r, (x, axis) in enumerate(zip(point, self.axes, strict=True))
        ]
        for sign in (-1, 1):  # a jump shows on one side only
            try:
                nudged = function([x + sign * step for x, step in zip(point, steps, strict=True)])
            except (InputError, UndefinedPartError):  # the data need not exist off the grid
                return value == 0
            if abs(value) > abs(nudged - value) * (_ULPS / _NUDGE):
                return False
        return True


@lru_cache(maxsize=64)
def _formula(points: Points, data: Data, key: str, time: float, tree: Expression) -> Samples:
    """A whole formula, as a switch between pieces if it jumps along curves on a fine grid."""
    piece = partial(points.part, data, time)
    return by_regions(tree, time, points.axes, points.box, key, piece) or piece(tree)


@lru_cache(maxsize=64)
def _separated(points: Points, data: Data, key: str, time: float, tree: Expression) -> Samples:
    """A formula as a sum of products. All the methods that `auto` tries share it, and what is found of it."""
    nodes = Points(points.axes, unknowns(points.axes))

    def whole(node: Expression) -> Samples:
        unmoved = points.midpoints and set(points.midpoints).isdisjoint(axes_of(node))
        return _subtree(nodes if unmoved else points, data, key, time, node).on(points.box)

    values = Separation(whole, points.box.count(axes_of(tree)) > TABLE_ENTRIES)(tree)
    if not all(np.isfinite(term.weight) for term in values.terms):
        raise UndefinedPartError
    return values


@lru_cache(maxsize=64)
def _subtree(points: Points, data: Data, key: str, time: float, node: Expression) -> Samples:
    """The edges of all axes share the parts of a formula that do not depend on their own coordinate."""
    return points.subtree(data, time, node)
