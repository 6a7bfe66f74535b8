"""The means of a formula over cells, by Gauss's rule on the pieces between its jumps and pulses."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._limits import TABLE_ENTRIES
from qpde.discretize.grids.partition import Partition, region_of
from qpde.discretize.grids.sampling import with_hints
from qpde.problems.expression import Call, Expression, Number, call, evaluate
from qpde.tensors.lines import CROWD, Lines, Pieces
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.separation import axes_of
from qpde.tensors.subcell import Feature, moment
from qpde.tensors.sums import SMALL_TABLE
from qpde.tensors.terms import Factor
from qpde.tensors.thin import thin_in_formula

ORDER = 4
MOST_AXES = 3
"""The most axes over which a curved feature is integrated."""
_BATCH = 512
_THIN = 0.5
"""Two jumps within so many spacings may share a cell of the finer grid too, which hides a mean's error."""


class Mean(NamedTuple):
    """The mean of the data's `power`, and then its root. It is harmonic `along` an axis, if one is given.

    A mean that is not taken `across` that axis follows a curved feature on the edge alone. Then no flux leaks
    around a thin oblique layer.
    """

    power: int = 1
    along: int | None = None
    across: bool = True


ARITHMETIC = Mean()


class _Marked(NamedTuple):
    """The `cells` of one axis that hold a feature, and the `cuts` in them, in spacings from the origin."""

    cells: Indices
    cuts: Reals


@dataclass(frozen=True)
class Integrand:
    """A subtree that is averaged as a whole, by one Gauss rule an axis between the cuts of its features.

    A feature of one axis is cut once for the whole grid. A curved one is cut anew in each cell that it meets,
    and only on a grid that fits a table.
    """

    cells: Partition
    node: Expression
    time: float
    mean: Mean

    @cached_property
    def features(self) -> list[Feature]:
        region = region_of(self.cells.axes)
        found = region.features(self.node, self.time)
        if self.mean.along is not None and any(feature.height for feature in found):
            resistance = call("^", self.node, Number(-self.mean.power))  # which may be narrower still
            found = region.features(resistance, self.time)
        return found

    @cached_property
    def marked(self) -> dict[int, _Marked]:
        found: dict[int, _Marked] = {}
        for feature in self.features:
            r = axes_of(feature.node)[0]
            if (new := _marked(self.cells, feature, moment(feature.node, self.time))) and len(new.cells):
                old = found.get(r, new)
                found[r] = _Marked(np.union1d(old.cells, new.cells), np.union1d(old.cuts, new.cuts))
        return found

    @cached_property
    def curved(self) -> list[Feature]:
        used = axes_of(self.node)
        if len(used) > MOST_AXES or self.cells.points.box.count(used) > TABLE_ENTRIES:
            return []
        return self.unlisted

    @cached_property
    def unlisted(self) -> list[Feature]:
        """The features that are curved, or have too many jumps to list."""
        return [f for f in self.features if _marked(self.cells, f, moment(f.node, self.time)) is None]

    @cached_property
    def thin_axes(self) -> set[int]:
        """The axes across which a feature is thin, or may become so as it moves."""
        thin = {r for f in self.features if f.height or moment(f.node, 1.0) for r in axes_of(f.node)}
        if thin.issuperset(axes_of(self.node)):
            return thin
        for r in set(axes_of(self.node)) - thin:
            found = (_marked(self.cells, f, 0.0) for f in self.features if axes_of(f.node) == (r,))
            cuts = np.unique(np.concatenate([[0, self.cells.axes[r].cells], *(m.cuts for m in found if m)]))
            if np.diff(cuts).min() < _THIN:
                thin.add(r)
        if self.curved and integrand(self.cells, timeless(self.node), 0.0).thin_point is not None:
            thin.update(*(axes_of(feature.node) for feature in self.curved))
        return thin

    @cached_property
    def thin_point(self) -> Reals | None:
        """A point at which the curved features make something thin, if there is one. The search is slow."""
        region = region_of(self.cells.axes)
        return thin_in_formula(region, self.node, self.curved, self.time) if self.curved else None

    @cached_property
    def varying(self) -> set[int]:
        """The axes along which some cell is averaged."""
        if self.cells.everywhere:
            return set(axes_of(self.node))
        return set(self.marked).union(*(axes_of(feature.node) for feature in self.curved))

    @property
    def is_needed(self) -> bool:
        return bool(self.varying)

    def patched(self, values: Samples) -> Samples:
        """The point values, with the means in the cells that need them."""
        box, used = values.box, axes_of(self.node)

        def function(*indices: Indices) -> Array:
            at = dict(zip(used, indices, strict=True))
            chosen = np.zeros(np.broadcast_shapes(*map(np.shape, indices)), bool) | self._meets_curve(at)
            for r, marked in self.marked.items():
                chosen = chosen | np.isin(at[r], marked.cells)
            plain = np.broadcast_to(values.evaluate(at), chosen.shape)
            if not chosen.any():
                return plain
            means = self._means({r: np.broadcast_to(j, chosen.shape)[chosen] for r, j in at.items()})
            result = plain.astype(np.result_type(plain, means))
            differs = np.isfinite(means) & (abs(means - plain[chosen]) > 1e-14 * abs(means))
            result[chosen] = np.where(differs, means, plain[chosen])
            return result

        def hints() -> Resolution:
            cuts = {r: frozenset(np.append(m.cells, m.cells + 1).tolist()) for r, m in self.marked.items()}
            return Resolution.union([values.resolution(), Resolution(cuts)])

        if not self.curved and box.count(used) > SMALL_TABLE:
            return Samples.product([Factor(used, function, hints)], box, values.key)
        table = Samples.of(function(*map(box.along, used)), box, values.key)
        return table if self.curved else with_hints(table, hints)

    def _meets_curve(self, at: Mapping[int, Indices]) -> Array:
        """Whether a curved feature may vary in each cell, and so whether all its axes are integrated."""
        if self.cells.everywhere or not self.curved:
            return np.asarray(self.cells.everywhere)
        boxes = self.cells.boxes(at, margin=1e-9)
        first, last = boxes[0], boxes[-1]  # a cell on a seam spans both, since the seam may be the jump
        zero = np.zeros(())
        box = [(first[r][0], last[r][1]) if r in at else (zero, zero) for r in range(len(self.cells.axes))]
        return np.asarray(reduce(np.logical_or, (feature.varies(box, self.time) for feature in self.curved)))

    def _means(self, at: Mapping[int, Indices]) -> Array:
        """The means over a list of cells. The harmonic one is taken first."""
        order = sorted(at, key=lambda r: r == self.mean.along)
        count, parts = len(at[order[0]]), []
        whole = np.broadcast_to(self._meets_curve(at), count)
        for start in range(0, count, step := _BATCH if self.curved else _BATCH * 32):
            batch = slice(start, start + step)
            corner = np.tile(region_of(self.cells.axes).low[:, None], len(whole[batch]))
            with np.errstate(all="ignore"):
                parts.append(self._nested({r: at[r][batch] for r in order}, corner, whole[batch]))
        return np.asarray(np.concatenate(parts) ** (1 / self.mean.power))

    def _nested(self, at: Mapping[int, Indices], points: Reals, whole: Array) -> Array:
        """The means over the axes of `at`, the last one innermost. The other coordinates are the `points`."""
        if not at:
            values = evaluate(self.node, list(points), self.time)
            return values if self.mean.power == 1 else abs(values) ** self.mean.power
        r, *inner = at
        cell, x, weights = self._rule(r, at, points, whole)
        points = points[:, cell]
        points[r] = x
        values = self._nested({s: at[s][cell] for s in inner}, points, whole[cell])

        def total(terms: Array) -> Array:
            if np.iscomplexobj(terms):
                return total(terms.real) + 1j * total(terms.imag)
            return np.bincount(cell, weights * terms, len(whole))

        if r != self.mean.along:
            return total(values)
        # The mean is zero where the data vanishes or changes sign. Complex values may differ in phase.
        signs = np.sign(abs(values) if values.imag.any() else values)
        return np.where(abs(total(signs)) > 1 - 1e-12, 1 / total(1 / values), 0.0)

    def _rule(
        self, r: int, at: Mapping[int, Indices], points: Reals, whole: Array
    ) -> tuple[Indices, Reals, Reals]:
        """The cells, coordinates and weights along axis r. A cell with no feature there has one point."""
        axis, marked = self.cells.axes[r], self.marked.get(r, _Marked(np.zeros(0, int), np.zeros(0)))
        followed = bool(self.curved) and (self.mean.across or r == self.mean.along)
        spread = np.isin(at[r], marked.cells) | (whole & (followed or self.cells.everywhere))
        chosen, plain = np.flatnonzero(spread), np.flatnonzero(~spread)
        low, high = self.cells.support(r, at[r][chosen])
        centre = self.cells.centre(r, at[r][chosen])
        cuts = np.union1d(marked.cuts, np.append(marked.cuts - axis.cells, 0))
        first, last = np.searchsorted(cuts, low, "right"), np.searchsorted(cuts, high, "left")
        line = np.repeat(np.arange(len(chosen)), last - first)
        inside = cuts[first[line] + np.arange(len(line)) - np.searchsorted(line, line)]
        places = [(line, (inside - low[line]) / (high - low)[line])]
        if r in self.cells.hats:
            places.append((np.arange(len(chosen)), (centre - low) / (high - low)))
        line, start, stop = Pieces.between(len(chosen), *places)
        cell, length = chosen[line], (stop - start) * (high - low)[line]
        offset = (low - centre)[line] + start * (high - low)[line]
        start = (low[line] + start * (high - low)[line]) % axis.cells
        origin, step = points[:, cell], np.zeros((len(points), len(cell)))
        origin[r], step[r] = axis.coordinates(start), length * axis.spacing
        inner = {s: j[cell] for s, j in at.items() if s != r}
        sweeps = self._sweeps(Lines(origin, step, self.time), inner) if followed else []
        bits = 40 if len(points) < MOST_AXES else 22
        found = [f.cuts(lines, bits) for lines in sweeps for f in self.curved if r in axes_of(f.node)]
        line, s, weights = Pieces.between(len(cell), *found).rule(ORDER, bool(found and inner))
        weights = weights * self.cells.weight(r, at[r][cell[line]], offset[line] + s * length[line])
        centres = axis.coordinates(self.cells.centre(r, at[r][plain]))
        return (
            np.append(plain, cell[line]),
            np.append(centres, origin[r, line] + s * step[r, line]),
            np.append(np.ones(len(plain)), weights * length[line]),
        )

    def _sweeps(self, lines: Lines, inner: Mapping[int, Indices]) -> list[Lines]:
        """The lines as wide as the cells on the `inner` axes, and in a plane those along the cells' sides."""
        if not inner:
            return [lines]
        sweeps = []
        for ends in self.cells.boxes(inner):
            origin, width = lines.origin.copy(), np.zeros_like(lines.origin)
            for s, (low, high) in ends.items():
                origin[s], width[s] = low, high - low
            sides = [origin, origin + width] if len(axes_of(self.node)) == 2 else []
            if sides and s in self.cells.hats:  # a hat has a kink at its node
                sides.append(origin.copy())
                sides[-1][s] = self.cells.axes[s].coordinates(inner[s])
            sweeps += [lines._replace(origin=origin, width=width), *(lines._replace(origin=x) for x in sides)]
        return sweeps


_cached: Callable[[Partition, Expression, float, Mean], Integrand] = lru_cache(maxsize=512)(Integrand)


def integrand(cells: Partition, node: Expression, time: float, mean: Mean = ARITHMETIC) -> Integrand:
    """The integrand of a subtree, which all times share if it is steady."""
    return _cached(cells, node, moment(node, time), mean)


def timeless(node: Expression) -> Expression:
    """A formula with the shapes in space that this one has at any time: each function of time is 1."""
    if not moment(node, 1.0):
        return node
    if not (isinstance(node, Call) and axes_of(node)):
        return Number(1.0)
    if node.name == "where" and not axes_of(node.arguments[0]):
        return call("+", *map(timeless, node.arguments[1:]))
    return call(node.name, *map(timeless, node.arguments))


@lru_cache(maxsize=256)
def _marked(cells: Partition, feature: Feature, time: float) -> _Marked | None:
    """Where a feature lies on its one axis. None if it is curved, or has too many jumps to list."""
    r, *others = axes_of(feature.node)
    if others:
        return None
    axis, lines = cells.axes[r], region_of(cells.axes).lines(feature.node, time)
    grain = 2.0 ** math.ceil(math.log2(2.0**-46 * axis.cells * (1 + abs(axis.origin) / axis.length)))
    if grain > 1 / 16:  # rounding hides where in its cell a point lies
        return _Marked(np.zeros(0, int), np.zeros(0))
    cuts = np.unique(np.round(feature.cuts(lines)[1] * axis.cells / grain) * grain)
    shift = 0.5 * (r not in cells.staggered and r not in cells.hats)
    if feature.height:
        ends = np.union1d(cuts, [0, axis.cells])
        short = np.diff(ends) <= 4
        places = np.linspace(ends[:-1][short], ends[1:][short], 9).ravel() + shift
    elif len(cuts) > CROWD:
        return None
    else:
        first, last = lines.values(feature.node, np.zeros(2, int), np.array([0.0, 1.0]))[0]
        places = np.append(cuts, [0] if axis.periodic and first != last else []) + shift
        if r not in cells.hats:
            places = places[places % 1 != 0]  # a jump between two cells is in neither
    numbers = np.floor(np.append(places, np.ceil(places)) if r in cells.hats else places).astype(np.int64)
    numbers = np.unique(numbers % axis.cells if axis.periodic else numbers)
    line = cells.points.box.ranges[r]
    return _Marked(numbers[(numbers >= line.start) & (numbers < line.stop)], cuts)
