"""The rule on a grid's box, which needs no table.

A derivative is a centred difference, at the nodes or the midpoints on which that is compact. So a flux k·u_x
lies on the edges with the harmonic mean of k, where the scheme has it, and is right across a layer. Its value
at a point or on a side is interpolated or extrapolated linearly from the two nearest of those places, and the
outermost places of an integral count up to the side. All of this has second order.
"""

import math
from collections.abc import Sequence
from functools import partial as bound
from itertools import product

import numpy as np

from qpde._arrays import Indices, Reals
from qpde._errors import InputError
from qpde.discretize.fields import Field
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import Points, on_side
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.rules.rule import Bands, Partial, Region, Rule, correlated, moved
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.staggered.shapes import NodesInShape
from qpde.discretize.stencils.stencil import Offset, shifted
from qpde.problems.boundary import grid_sides
from qpde.problems.data import Data
from qpde.tensors.box import Box
from qpde.tensors.extension import continued
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor


def nodes_of(field: Field) -> GridNodes:
    assert isinstance(field.nodes, GridNodes)
    return field.nodes


def sites(field: Field) -> Box:
    """The places where a field has a value: its unknowns, and the Dirichlet nodes if it takes their data."""
    nodes, box = nodes_of(field), field.nodes.box
    for r, axis in enumerate(nodes.axes):
        if field.pinned and field.boundary and r not in nodes.staggered:
            box = box.replace(r, axis.all_nodes)
    return box


def given_values(field: Field) -> Samples:
    """The Dirichlet data on the `sites`, and zero at the unknowns. At a corner the first axis decides."""
    nodes, box = nodes_of(field), sites(field)
    pieces = []
    for r, end, side in nodes.sides(field.boundary) if field.boundary else ():
        node = end * nodes.axes[r].cells
        if side.value.constant == 0 or node in nodes.box.ranges[r] or box.ranges[r] == nodes.box.ranges[r]:
            continue
        face = Box((*nodes.box.ranges[:r], range(node, node + 1), *box.ranges[r + 1 :]), box.qubits)
        if side.value.array is None:
            values = Points(nodes.axes, face, nodes.staggered).sample(side.value, field.time)
        else:
            values = on_side(side.value, nodes._face(r, side.value), r, end, field.time)
            values = values.on(values.box.replace(r, face.ranges[r]))
        if isinstance(nodes, ShapedNodes) and nodes.polynomial:
            values *= nodes.polynomial.samples().on(values.box).at(r, node)
        pieces.append(values.at(r, node))
    if isinstance(nodes, ShapedNodes) and field.boundary:
        pieces.append(nodes.fixed_values(field.boundary, field.time))
    if isinstance(nodes, NodesInShape) and nodes.given:
        pieces.append(nodes.given)
    return sum((moved(piece, nodes.axes, box) for piece in pieces), Samples(box))


class Lattice(Rule):
    """The places at which some `partials` all have a centred difference. They may have to be `on_cells`."""

    def __init__(self, region: Region, partials: Sequence[Partial], on_cells: bool) -> None:
        self._region, self._partials, self._nodes = region, partials, nodes_of(partials[0].field)
        self._axes = self._nodes.axes
        self._midpoints = tuple(r for r in range(len(self._axes)) if on_cells or self._lies_midway(r))
        whole = tuple(axis.unconstrained() for axis in self._axes)
        self._places = FieldNodes(whole, self._midpoints, self._nodes.box.qubits, self._nodes.averages)
        self.box = Box(tuple(map(self._range, range(len(whole)))), self._nodes.box.qubits)
        self.weights = math.prod(map(self._line, range(len(whole))), start=Samples.full(1.0, self.box))
        if isinstance(own := self._nodes, NodesInShape) and own.share and region == Region():
            self.weights *= continued(own.share, self.box) if own.staggered == self._midpoints else 1.0

    def _lies_midway(self, r: int) -> bool:
        """Whether the highest derivative along an axis is compact at the midpoints."""
        parities = (
            (orders[r], (orders[r] + (r in nodes_of(field).staggered)) % 2)
            for field, orders in self._partials
        )
        return bool(max(parities)[1])

    def _taps(self, partial: Partial, r: int) -> dict[int, float]:
        """The difference along an axis by offset. A mean of two neighbours moves it by half a cell."""
        shift = (r in self._midpoints) - (r in nodes_of(partial.field).staggered)
        taps = np.array([0.5, 0.5] if (partial.orders[r] + shift) % 2 else [1.0])
        for _ in range(partial.orders[r]):
            taps = np.convolve(taps, [-1.0, 1.0])
        taps /= self._axes[r].spacing ** partial.orders[r]
        return dict(enumerate(taps.tolist(), (shift + 1 - len(taps)) // 2))

    def _range(self, r: int) -> range:
        """The places of an axis at which all the differences find their neighbours."""
        found = self._places.box.ranges[r]
        for partial in () if self._axes[r].periodic else self._partials:
            taps, line = self._taps(partial, r), sites(partial.field).ranges[r]
            found = range(max(found.start, line.start - min(taps)), min(found.stop, line.stop - max(taps)))
        if not found:
            raise InputError("the grid has too few cells for this derivative. Use more grid.cells.")
        return found

    def _line(self, r: int) -> Samples:
        """The factor of the weights that belongs to one axis."""
        axis, (at, side), nodes = self._axes[r], self._region, self._nodes
        if at is not None:
            return self._interpolation(r, (at[r] - axis.origin) / axis.spacing)
        is_radius = r == 0 and nodes.radial
        if isinstance(side, tuple) and side[0] == r:
            place = side[1] * axis.cells
            return self._interpolation(r, place) * (
                self._element(np.array(place), 0.0).item() if is_radius else 1
            )
        lengths = Samples.full(axis.spacing, self.box)
        if not axis.periodic:
            ends = self.box.ranges[r][0], self.box.ranges[r][-1]
            lengths *= self._spikes(r, [(ends[end], self._gap(r, end) - 0.5) for end in (0, 1)], 1.0)
        if is_radius:
            middle = 0.5 * (r in self._midpoints)
            lengths *= Samples.product([Factor((r,), lambda j: self._element(j + middle, 0.5))], self.box)
        return lengths

    def _element(self, place: Reals, reach: float) -> Reals:
        """The mean of the volume element within so many spacings of a place on the radius."""
        return self._nodes.element(*(np.clip(place + s, 0, self._axes[0].cells) for s in (-reach, reach)))

    def _gap(self, r: int, end: int) -> float:
        """The spacings that the outermost place counts for toward a side.

        If a factor vanishes on the side, the trapezoid rule needs no value there. Then ∫ conj(u)·u_xx is the
        quadratic form of the scheme itself.
        """
        gap = abs(self.box.ranges[r][-end] + 0.5 * (r in self._midpoints) - end * self._axes[r].cells)
        for field, orders in self._partials:
            if gap == 1 and field.pinned and field.boundary and not orders[r]:
                side = grid_sides(field.boundary, len(orders))[r][end]
                gap = 0.5 if side.kind == "dirichlet" and side.value.constant == 0 else gap
        return gap

    def _interpolation(self, r: int, place: float) -> Samples:
        """The shares of the two places around one that is given in spacings, or of the two nearest."""
        axis, line = self._axes[r], self.box.ranges[r]
        place -= 0.5 * (r in self._midpoints)
        place = round(place) if abs(place - round(place)) < 1e-9 else place
        if axis.periodic:
            low = math.floor(place)
            return self._spikes(
                r, [(low % axis.cells, low + 1 - place), ((low + 1) % axis.cells, place - low)]
            )
        low = max(min(math.floor(place), line[-1] - 1), line[0])
        return self._spikes(r, [(low, low + 1 - place), (min(low + 1, line[-1]), place - low)])

    def _spikes(self, r: int, heights: list[tuple[int, float]], level: float = 0.0) -> Samples:
        """A level along an axis, to which some heights are added at single places."""
        if not any(height for _, height in heights):
            return Samples.full(level, self.box)
        cuts = frozenset(place + step for place, _ in heights for step in (0, 1))
        factor = Factor((r,), bound(_spiked, tuple(heights), level), lambda: Resolution({r: cuts}), True)
        return Samples.product([factor], self.box)

    def coefficient(self, data: Data, time: float, along: int | None = None) -> Samples:
        values = self._places.averaged(data, time)
        if along in self._midpoints and values.axes and values.is_real and values.bounds()[0] > 0:
            values = self._places.averaged(data, time, along=along)
        return values.on(self.box)

    def weighted(self, weight: Data) -> Samples:
        if isinstance(side := self._region.side, tuple) and weight.array is None:
            return self.weights * self._places.on_wall(weight, *side).on(self.box)
        return super().weighted(weight)

    def normal(self, r: int) -> Samples:
        side = self._region.side
        assert isinstance(side, tuple)
        return Samples.full(2.0 * side[1] - 1 if r == side[0] else 0.0, self.box)

    def known(self, partial: Partial) -> Samples:
        values = given_values(partial.field)
        for r, axis in enumerate(self._axes):
            values = correlated(values, r, axis, self._taps(partial, r), self.box.ranges[r])
        return values.on(self.box)

    def row(self, partial: Partial, values: Samples) -> Samples:
        taps = [self._taps(partial, r) for r in range(len(self._axes))]
        return self._transposed(values, taps, partial.field) * nodes_of(partial.field).mass_power(-1)

    def _transposed(self, values: Samples, taps: Sequence[dict[int, float]], field: Field) -> Samples:
        """The transpose of a difference, from the places to a field's unknowns."""
        box = field.nodes.box
        for r, axis in enumerate(self._axes):
            values = correlated(values, r, axis, {-o: tap for o, tap in taps[r].items()}, box.ranges[r])
        return values.on(box)

    def matrix(self, left: Partial, right: Partial, values: Samples) -> Bands:
        rows, columns = nodes_of(left.field), nodes_of(right.field)
        first, second = ([self._taps(p, r) for r in range(len(self._axes))] for p in (left, right))
        terms: dict[Offset, Samples] = {}
        for start in product(*first):
            own = [{o: taps[o]} for o, taps in zip(start, first, strict=True)]
            spread = self._transposed(values, own, left.field) * rows.mass_power(-0.5)
            for stop in product(*second):
                offset = tuple(b - a for a, b in zip(start, stop, strict=True))
                tap = math.prod(taps[o] for o, taps in zip(stop, second, strict=True))
                terms[offset] = spread * tap + terms.get(offset, 0.0)
        roots = columns.mass_power(-0.5)
        bands = {o: band * shifted(roots, columns.axes, o).on(rows.box) for o, band in terms.items()}
        return Bands(self._axes, rows.box, columns.box, bands)


def _spiked(heights: tuple[tuple[int, float], ...], level: float, j: Indices) -> Reals:
    return np.asarray(level + sum(height * (j == place) for place, height in heights))
