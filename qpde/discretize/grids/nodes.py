"""The nodes of a vertex-centred grid and the midpoints of its edges, with the trapezoid rule (Li, §2.1)."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import cast

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.discretize.fields import Interpolation, Nodes
from qpde.discretize.grids.averages import Cells
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.deltas import spread
from qpde.discretize.grids.quadrature import Mean
from qpde.discretize.grids.sampling import at_end, on_edges, on_nodes, on_side, unknowns
from qpde.problems.boundary import Condition, PartlyClamped, PartlyFixed, grid_sides
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import Conditions
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_MOST_QUBITS = 900
"""Past this the number of nodes and the mass of one leave the range of floating point."""


def grid_nodes(grid: Grid, boundary: Conditions, averages: bool = True) -> "GridNodes":
    """The unknowns of a field with these boundary conditions, for terms that need a plain Cartesian box."""
    if cause := geometry_of(grid, boundary):
        raise NotApplicableError(f"with {cause} there is no scheme for wide stencils or Q1 elements")
    return GridNodes(grid_axes(grid, boundary), averages=averages)


def geometry_of(grid: Grid, boundary: Conditions) -> str:
    """What makes the domain more than a Cartesian box with one condition a side, in words, if any."""
    sides = [side for pair in grid_sides(boundary, grid.dimension) for side in pair]
    causes = {
        f"{grid.coordinates} coordinates": grid._radial,
        "grid.inside": grid.inside is not None,
        "a Dirichlet condition on part of a side": any(isinstance(s, PartlyFixed) for s in sides),
        "a side that is clamped in part": any(isinstance(s, PartlyClamped) for s in sides),
    }
    return " and ".join(cause for cause, holds in causes.items() if holds)


def grid_axes(grid: Grid, boundary: Conditions) -> tuple[Axis, ...]:
    lines = zip(grid.cells, grid.lengths, grid.origin, grid_sides(boundary, grid.dimension), strict=True)
    axes = tuple(Axis(n, length, origin, low.kind, high.kind) for n, length, origin, (low, high) in lines)
    if sum(axis.qubits for axis in axes) > _MOST_QUBITS:
        raise LimitError(f"grid.cells: the grid is past the limit of 2^{_MOST_QUBITS} nodes. Use fewer.")
    return axes


class GridNodes(Nodes):
    """The unknown nodes, or with a `direction` the midpoints of the edges along that axis."""

    radial = 0
    """The power of x in the volume element."""

    def __init__(self, axes: tuple[Axis, ...], direction: int | None = None, averages: bool = True) -> None:
        self.axes, self.averages = axes, averages
        self.staggered: tuple[int, ...] = () if direction is None else (direction,)
        """The axes on which the values lie midway between the vertices."""
        self.is_vertex = not self.staggered
        self.box = self.cells.points.box
        self.mass, self.root_mass = self.mass_power(1), self.mass_power(0.5)

    def mass_power(self, power: float) -> Samples:
        """M to a power. The trapezoid weight varies only along axes with a Neumann or Robin end."""
        free = [r for r, axis in enumerate(self.axes) if axis.is_free and r not in self.staggered]
        factors = [Factor((r,), partial(self.axes[r].mass, power=power)) for r in free]
        uniform = math.prod(axis.spacing**power for r, axis in enumerate(self.axes) if r not in free)
        return Samples.product(factors, self.box, "mass") * uniform

    def element(self, j: Array, other: Array | None = None) -> Reals:
        """The volume element at j spacings along the radius, or its mean from there to an `other` place."""
        return self.axes[0].element(self.radial, j, j if other is None else other)

    @property
    def dimension(self) -> int:
        return len(self.axes)

    def unconstrained(self) -> "GridNodes":
        """All vertices of the box, those on Dirichlet sides included."""
        return GridNodes(tuple(axis.unconstrained() for axis in self.axes), averages=self.averages)

    def points(self) -> Reals:
        self.box.require_table("grid.cells")
        lines = [
            a.coordinates(self.box.along(r) + 0.5 * (r in self.staggered)) for r, a in enumerate(self.axes)
        ]
        return np.stack([line.ravel(order="F") for line in np.broadcast_arrays(*lines)], axis=1)

    def nodal(self, data: Data, time: float = 0.0) -> Samples:
        if data.has_delta:
            return self._spread(data, time, averages=False)
        if not self.staggered:
            return on_nodes(data, self.axes, time)
        return on_edges(data.steady(), self.axes, self.staggered[0])

    def averaged(self, data: Data, time: float = 0.0, power: int = 1, along: int | None = None) -> Samples:
        """The mean is harmonic `along` an axis, if one is given."""
        if data.has_delta and power == 1 and along is None:
            return self._spread(data, time, self.averages)
        if data.has_delta:
            raise InputError(f"{data.key}: a delta has no square and no harmonic mean. Give it a width.")
        values = self.nodal(data, time)
        return self.cells.averaged(data, values, time, Mean(power, along)) if self.averages else values

    @property
    def cells(self) -> Cells:
        return Cells(self.axes, self.staggered, radial=self.radial)

    def _spread(
        self, data: Data, time: float, averages: bool, side: tuple[int, int] | None = None
    ) -> Samples:
        return spread(self.cells, data, time, averages, side)

    def flux(self, data: Data, r: int, end: int, time: float = 0.0) -> Samples:
        """`on_side` for a flux or a Robin coefficient, which is averaged along the side."""
        if data.has_delta:
            return self._spread(data, time, self.averages, (r, end))
        values = on_side(data, self.axes, r, end, time)
        cells = Cells(self.axes, radial=self.radial)
        return cells.averaged(data, values, time, side=(r, end)) if self.averages else values

    def boundary_data(self, side: Condition, r: int, end: int, time: float) -> Samples:
        """The data g of a condition on a side. Dirichlet data is nodal."""
        if side.kind == "dirichlet":
            return on_side(side.value, self.axes, r, end, time)
        return self.side_values(side, side.value, r, end, time)

    def side_values(self, side: Condition, data: Data, r: int, end: int, time: float = 0.0) -> Samples:
        """`flux` for a side's own data. It is nodal beside a fixed part, whose data is no flux."""
        values = self.flux(data, r, end, time)
        if not isinstance(side, PartlyFixed):
            return values
        beside = self.flux(side.fixed, r, end).map(lambda share: 1.0 * (share > 0))
        return values + (on_side(data, self.axes, r, end, time) - values) * beside

    def sides(self, boundary: Conditions) -> Iterator[tuple[int, int, Condition]]:
        """The axis, the end (0 low, 1 high) and the condition of each side that is not periodic."""
        for r, pair in enumerate(grid_sides(boundary, len(self.axes))):
            yield from ((r, end, side) for end, side in enumerate(pair) if side.kind != "periodic")

    def delta(self, r: int, end: int) -> Samples:
        """The discrete delta function on the unknowns nearest to one side."""
        axis = self.axes[r]
        return at_end(self.axes, r, end) * (1 / float(axis.mass(np.array(axis.nodes[-end]))))

    def interpolation(self, at: tuple[float, ...], boundary: Conditions | None, time: float) -> Interpolation:
        """It is multilinear. Between the last edge midpoint and a wall, a field on edges is constant."""
        weights: dict[tuple[int, ...], float] = {}
        known: complex = 0.0
        for corner in product(*(self._neighbours(r, x) for r, x in enumerate(at))):
            share = math.prod(share for _, share in corner)
            value = self._at_node(tuple(j for j, _ in corner), boundary, time)
            known += share * value.known
            for node, weight in zip(value.nodes, value.weights, strict=True):
                weights[node] = weights.get(node, 0.0) + share * weight
        return Interpolation(list(weights), list(weights.values()), known)

    def _at_node(self, node: tuple[int, ...], boundary: Conditions | None, time: float) -> Interpolation:
        """The value at any node. Where Dirichlet sides meet, the first axis decides."""
        outside = [r for r, j in enumerate(node) if j not in self.box.ranges[r]]
        if not outside:
            return Interpolation([node], [1.0])
        if not boundary:
            return Interpolation([], [])
        r, end = outside[0], int(node[outside[0]] > 0)
        given = grid_sides(boundary, len(self.axes))[r][end].value
        return Interpolation([], [], self._side_value(given, node, r, end, time))

    def _side_value(self, data: Data, node: tuple[int, ...], r: int, end: int, time: float) -> complex:
        """The data at a node on one side of axis r."""
        if data.constant is not None:
            return data.constant
        values = on_side(data, self._face(r, data), r, end, time)
        return cast(complex, values(*values.box.nearest(node)).item())

    def _neighbours(self, r: int, x: float) -> list[tuple[int, float]]:
        """The one or two register values of axis r around a coordinate, with their shares."""
        axis, staggered = self.axes[r], r in self.staggered
        place = (x - axis.origin) / axis.length * axis.cells - 0.5 * staggered
        if not axis.periodic:
            place = min(max(place, 0), axis.cells - staggered)
        place = round(place) if abs(place - round(place)) < 1e-9 else place
        low = math.floor(place)
        pairs = [(low, 1 - (place - low)), (low + 1, place - low)]
        return [(j % axis.cells if axis.periodic else j, share) for j, share in pairs if share]

    def dirichlet(
        self, weight: Data, boundary: Conditions, time: float
    ) -> list[tuple[Samples, Samples, Samples]]:
        if weight.array is not None and weight.array.shape != tuple(len(a.all_nodes) for a in self.axes):
            return []  # a weight that is given on the unknowns alone vanishes elsewhere
        pieces = []
        for r, end, side in self.sides(boundary):
            if side.kind == "dirichlet" and side.value.constant != 0:
                axes = self._face(r, side.value)
                data = on_side(side.value, axes, r, end, time)
                box = data.box.replace(r, data.box.ranges[r][:1])
                mass = self._side_mass(axes, box, r, end)
                weights = on_side(weight.without_deltas(), axes, r, end)
                closed = tuple(a.unconstrained() if s == r else a for s, a in enumerate(axes))
                cells = Cells(closed, radial=self.radial)
                if weight.has_delta:
                    weights = spread(cells, weight, 0.0, self.averages)
                    weights = weights.at(r, end * axes[r].cells)
                elif self.averages and cells.alters(weight, 0.0):
                    means = cells.averaged(weight, weights.on(cells.points.box))
                    weights = means.at(r, end * axes[r].cells)
                pieces.append((mass, weights.on(box), data.on(box)))
        return pieces

    def _side_mass(self, axes: list[Axis], box: Box, r: int, end: int) -> Samples:
        """The quadrature weights of the nodes on a Dirichlet side."""
        masses = (Factor((s,), axis.mass) for s, axis in enumerate(axes) if s != r)
        return Samples.product(masses, box) * (axes[r].spacing / 2)

    def _face(self, r: int, data: Data) -> list[Axis]:
        """The axes whose unknowns are the nodes of a side of axis r, with the rim if the data has one."""
        rim = data.array is None or data.array.shape != unknowns([*self.axes[:r], *self.axes[r + 1 :]]).shape
        return [axis.unconstrained() if rim and s > r else axis for s, axis in enumerate(self.axes)]
