"""The parts of a formula that vary inside a cell: its jumps, and its pulses that are narrower than a cell.

Point values misrepresent such a part. A formula that has none counts as smooth.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde.problems.expression import (
    INEQUALITIES,
    STEPS,
    Call,
    Coordinate,
    Expression,
    Number,
    Time,
    call,
    evaluate,
    is_complex,
    joined,
    subtrees,
)
from qpde.tensors.box import Box
from qpde.tensors.features import landmarks
from qpde.tensors.intervals import enclose
from qpde.tensors.lines import NEGLIGIBLE, Cuts, Lines, Pieces
from qpde.tensors.separation import axes_of

_SWITCHES = (*INEQUALITIES, *STEPS, "mod")
_SINES = ("sin", "cos")
_NARROW = 1 / 3
"""A pulse is narrow if it leaves its chord across one cell by this share of its height.

A Gaussian does so for σ < 0.55h, where the trapezoid rule starts to miss its integral by half a percent.
"""
_COARSE, _LENIENT = 1 / 20, 0.7
"""A cell beyond the first share of an axis counts as down to the second of its size, since ordinary smooth
data is barely resolved on so coarse a grid, and refinement shows that error."""
_WAVE = 0.76
"""A sine is judged on this share of a cell, so that it is smooth down to two cells a wavelength."""
_BITS = 50
_TILES, _LINES = 4096, 32


@dataclass(frozen=True)
class Feature:
    """A subtree that is constant between jumps, or else a narrow pulse or front of some `height`."""

    node: Expression
    height: float | None = None

    def cuts(self, lines: Lines, bits: int = _BITS) -> Cuts:
        """The cuts that leave it smooth on each piece of the lines."""
        if self.height is None:
            return lines.jumps(self.node, bits)
        return lines.panels(self.node, self.height, bits)

    def varies(self, box: Sequence[tuple[Array, Array]], time: float) -> Array:
        """Whether it may vary in each of some boxes, which have a low and a high end on each axis."""
        low, high = enclose(self.node, box, time)
        return np.asarray(high > low + NEGLIGIBLE * (self.height or 0.0))


@dataclass(frozen=True, eq=False)
class Region:
    """The box from `low` to `high` around a grid or a mesh.

    `spacing` gives the extent of the cell at each of some points, by axis and point. It is NaN off a mesh.
    `coarsest` has the greatest extent along each axis.
    """

    low: Reals
    high: Reals
    coarsest: Reals
    spacing: Callable[[Reals], Reals]

    def features(self, tree: Expression, time: float) -> list[Feature]:
        """The features of a formula that has been `factored`. An oscillation is none, however fast it is."""
        return [f for f in self._varying(tree, time) if not (f.height and self.is_aliased(f.node, time))]

    def is_aliased(self, tree: Expression, time: float) -> bool:
        """Whether a formula has a sine or cosine with fewer than two cells a wavelength."""
        waves = (node for node in _nodes(tree) if node.name in _SINES and _may_vary(node))
        return any(_feature(self, node, moment(node, time)) for node in waves)

    def _varying(self, tree: Expression, time: float) -> list[Feature]:
        found = (_feature(self, node, moment(node, time)) for node in _nodes(tree) if _may_vary(node))
        return [feature for feature in found if feature]

    def through(self, points: Reals, axes: Sequence[int], time: float) -> Lines:
        """The lines across the region through each of the points, along each of some axes."""
        along = np.repeat(np.eye(len(self.low), dtype=bool)[:, list(axes)], points.shape[1], axis=1)
        origin = np.where(along, self.low[:, None], np.tile(points, len(axes)))
        return Lines(origin, along * (self.high - self.low)[:, None], time)

    def scattered(self, count: int) -> Reals:
        """Seeded random points, by axis and point."""
        return np.random.default_rng(0).uniform(self.low, self.high, (count, len(self.low))).T

    def lines(self, node: Expression, time: float) -> Lines:
        """Lines that meet a subtree's features: its one axis, or lines through its landmarks and others."""
        if len(axes := axes_of(node)) == 1:
            return self.through(self.low[:, None], axes, time)
        fine, extent = 1 << 30, self.high - self.low

        def coordinates(used: Sequence[int], indices: Sequence[Indices]) -> list[Array]:
            given = dict(zip(used, indices, strict=True))
            return [np.asarray(x + extent[r] * given.get(r, 0) / fine) for r, x in enumerate(self.low)]

        box = Box((range(fine),) * len(extent), (30,) * len(extent))
        marks = [mark for mark in landmarks(node, box, coordinates, time)[0] if len(mark) == len(axes)]
        points = [np.array(coordinates(list(mark), list(map(np.array, mark.values())))) for mark in marks]
        return self.through(np.column_stack([self.scattered(_LINES), *points]), axes, time)


@lru_cache(maxsize=1024)
def _feature(region: Region, node: Call, time: float) -> Feature | None:
    if node.name in _SWITCHES:
        switch = Feature(call("floor", call("/", *node.arguments)) if node.name == "mod" else node)
        box = list(zip(region.low[:, None], region.high[:, None], strict=True))
        return switch if switch.varies(box, time).any() else None
    if _is_gentle(region, node, time):
        return None
    lines = region.lines(node, time)
    pieces = Pieces.between(lines.size, lines.panels(node, 0.0, _BITS))
    if not np.isfinite(lines.enclosure(node, pieces)).all():  # a pole need have no mean
        return None
    s = pieces.at(np.linspace(0, 1, 9))
    line, s = np.broadcast_to(pieces.line, s.shape).ravel(), s.ravel()
    values, step = lines.values(node, line, s)[0], lines.step[:, line]
    if not len(finite := values[np.isfinite(values)]):
        return None
    height = max(float(np.ptp(finite)), 1e-9 * float(abs(finite).max()))
    cell = (region.spacing(np.array(lines.points(line, s))) * (step > 0)).sum(axis=0) / step.sum(axis=0)
    cell = np.clip(_COARSE, _LENIENT * cell, cell) * (
        _WAVE if any(n.name in _SINES for n in _nodes(node)) else 1
    )
    for reach in (0.5, 0.19, 0.0731):  # a wave may repeat itself at one distance, but not at all
        before, after = np.maximum(s - reach * cell, 0), np.minimum(s + reach * cell, 1)
        left, right = (lines.values(node, line, end)[0] for end in (before, after))
        with np.errstate(all="ignore"):
            gap = abs(values - left - (right - left) * (s - before) / (after - before))
        if np.any(np.isfinite(gap) & (gap > _NARROW * height)):
            return Feature(node, height)
    return None


def _is_gentle(region: Region, node: Expression, time: float) -> bool:
    """A quick test that most smooth data passes: it varies little on each tile of half a cell or more."""
    axes, box = axes_of(node), [(np.asarray(x), np.asarray(x)) for x in region.low]
    for place, r in enumerate(axes):
        halves = math.ceil(2 * (region.high[r] - region.low[r]) / region.coarsest[r])
        ends = np.linspace(region.low[r], region.high[r], min(halves, round(_TILES ** (1 / len(axes)))) + 1)
        box[r] = ends[:-1].reshape(-1, *[1] * place), ends[1:].reshape(-1, *[1] * place)
    low, high = enclose(node, box, time)
    values = evaluate(node, [(a + b) / 2 for a, b in box], time)
    with np.errstate(all="ignore"):
        return bool(np.max(high - low) <= _NARROW * np.ptp(values))


def _nodes(tree: Expression) -> list[Call]:
    return list(dict.fromkeys(node for node in subtrees(tree) if isinstance(node, Call)))


@lru_cache(maxsize=4096)
def _may_vary(node: Call) -> bool:
    """Whether a real subtree jumps, or is continuous and more than a sum or product over separate axes."""
    if not axes_of(node) or is_complex(node):
        return False
    if node.name in _SWITCHES:
        return True
    apart = sum(len(axes_of(argument)) for argument in node.arguments) == len(axes_of(node))
    if apart and (node.name in ("+", "*", "neg") or (node.name == "/" and not axes_of(node.arguments[1]))):
        return False
    return not any(n.name in (*_SWITCHES, "==", "!=", "atan2") and axes_of(n) for n in _nodes(node))


def moment(node: Expression, time: float) -> float:
    """The time, or 0 for a subtree that does not depend on it, so that all times share what is found."""
    return time if any(isinstance(n, Time) for n in subtrees(node)) else 0.0


@lru_cache(maxsize=256)
def factored(node: Expression, fixed: tuple[int, float] | None = None) -> Expression:
    """The formula with each exponential of a sum as a product, and with one coordinate `fixed` if given.

    So a Gaussian becomes one real factor an axis.
    """
    if fixed and node == Coordinate(fixed[0]):
        return Number(fixed[1])
    if not isinstance(node, Call):
        return node
    arguments = [factored(argument, fixed) for argument in node.arguments]
    if node.name == "exp" or (node.name == "^" and arguments[0] == Number(math.e)):
        parts: dict[object, list[Expression]] = {}
        for term in _summands(arguments[-1]):
            parts.setdefault((axes_of(term), is_complex(term)), []).append(term)
        if len(parts) > 1 and all(len(axes_of(terms[0])) < 2 for terms in parts.values()):
            return call("*", *(call("exp", joined("+", terms)) for terms in parts.values()))
    return call(node.name, *arguments)


def _summands(node: Expression) -> list[Expression]:
    """The terms of a sum, with the factors that are constant in space multiplied out."""
    if not isinstance(node, Call):
        return [node]
    if node.name == "+":
        return [term for argument in node.arguments for term in _summands(argument)]
    varying = [i for i, argument in enumerate(node.arguments) if axes_of(argument)]
    if (node.name in ("*", "neg") and len(varying) == 1) or (node.name == "/" and varying == [0]):
        before, (own, *after) = node.arguments[: varying[0]], node.arguments[varying[0] :]
        return [call(node.name, *before, term, *after) for term in _summands(own)]
    return [node]
