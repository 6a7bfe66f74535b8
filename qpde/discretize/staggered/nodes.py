"""The nodes of one field among several that share the registers of a grid."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError, NotApplicableError
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.deltas import spread
from qpde.discretize.grids.nodes import GridNodes, grid_axes, grid_nodes
from qpde.discretize.grids.quadrature import Mean
from qpde.discretize.grids.walls import places_of
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import Conditions, Statement, Unknown
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor


def own_nodes(statement: Statement) -> tuple[GridNodes, list["FieldNodes"]]:
    """The least box of vertices whose register values cover all fields, and each field's own nodes.

    A staggered system may have a radius. Its shape is left to the operator.
    """
    if not isinstance(grid := statement.domain, Grid):
        raise NotApplicableError("fields with nodes of their own need a grid")
    averages, unknowns = statement.options.averages, statement.unknowns
    is_staggered = any(unknown.staggered for unknown in unknowns)
    lines = [_axes(grid, u) if is_staggered else grid_nodes(grid, u.boundary).axes for u in unknowns]
    hull = []
    for r, axes in enumerate(zip(*lines, strict=True)):
        if len({axis.periodic for axis in axes}) > 1:
            raise NotApplicableError("an axis must be periodic for all fields or for none")
        ranges = [a.edges if r in u.staggered else a.nodes for a, u in zip(axes, unknowns, strict=True)]
        low, high = (
            "neumann" if any(end in values for values in ranges) else "dirichlet"
            for end in (0, grid.cells[r])
        )
        hull.append(axes[0] if axes[0].periodic else replace(axes[0], low=low, high=high))
    qubits = tuple(axis.qubits for axis in hull)
    return GridNodes(tuple(hull), averages=averages), [
        FieldNodes(axes, u.staggered, qubits, averages, grid._radial)
        for axes, u in zip(lines, unknowns, strict=True)
    ]


def _axes(grid: Grid, unknown: Unknown) -> tuple[Axis, ...]:
    """At radius 0 a field vanishes, unless it points along the axis of symmetry."""
    first, *others = grid_axes(grid, unknown.boundary)
    if grid._radial and first.origin == 0 and 0 not in unknown.staggered and unknown.direction != 1:
        first = replace(first, low="dirichlet")
    return first, *others


class FieldNodes(GridNodes):
    """A field's unknowns in registers of so many `qubits`. On the `staggered` axes they lie at x_{j+½}.

    There a Dirichlet side gives the value half a cell past the last unknown, and any other a zero slope.
    If the grid is `radial`, the masses hold the volume element 2πx.
    """

    def __init__(
        self,
        axes: tuple[Axis, ...],
        staggered: tuple[int, ...],
        qubits: tuple[int, ...],
        averages: bool,
        radial: int = 0,
    ) -> None:
        super().__init__(axes, averages=averages)
        self.staggered = staggered
        self.radial = radial
        self.is_vertex = not staggered
        self.box = Box(self.cells.points.box.ranges, qubits)
        self.mass, self.root_mass = self.mass_power(1), self.mass_power(0.5)

    def mass_power(self, power: float) -> Samples:
        element = Factor((0,), lambda j: (2 * math.pi * self.radius(j)) ** power)
        return super().mass_power(power) * (Samples.product([element], self.box) if self.radial else 1.0)

    def weighed(self, values: Samples) -> Samples:
        """The amplitudes of some values at the nodes."""
        return values * self.root_mass

    def amplitudes(self, data: Data, time: float = 0.0) -> Samples:
        return self.weighed(self.nodal(data, time))

    def radius(self, j: Indices) -> Reals:
        """The radius of some nodes. One on the axis takes the mean over its half cell."""
        axis = self.axes[0]
        radius = axis.coordinates(j + 0.5 * (0 in self.staggered))
        return np.where(radius > 0, radius, axis.spacing / 4)

    def places(self) -> Reals:
        """The nodes in spacings from the origin, with a row for each axis."""
        shifts = [[0.5 * (r in self.staggered)] for r in range(len(self.axes))]
        return np.asarray(places_of(self.box) + shifts)

    def nodal(self, data: Data, time: float = 0.0) -> Samples:
        """An array holds the values at all vertices, whose means lie between them."""
        if data.has_delta:
            return super().nodal(data, time)
        if data.array is None:
            return self.cells.points.sample(data, time).on(self.box)
        if not self.staggered:
            return super().nodal(data, time).on(self.box)
        values, whole = data.array, tuple(len(axis.all_nodes) for axis in self.axes)
        if values.shape != whole:
            raise InputError(
                f"{data.key}: the array has shape {values.shape}. Give values on all nodes, of shape {whole}."
            )
        for r in self.staggered:
            values = (values + np.roll(values, -1, axis=r)) / 2
        return Samples.of(values[np.ix_(*self.box.ranges)], self.box, data.key)

    def averaged(self, data: Data, time: float = 0.0, power: int = 1, along: int | None = None) -> Samples:
        if data.has_delta:
            return super().averaged(data, time, power, along)
        values, cells = self.nodal(data, time), self.cells
        if not self.averages:
            return values
        return cells.averaged(data, values.on(cells.points.box), time, Mean(power, along)).on(self.box)

    def _spread(
        self, data: Data, time: float, averages: bool, side: tuple[int, int] | None = None
    ) -> Samples:
        values = super()._spread(data, time, averages, side)
        return values if side else values.on(self.box)

    def on_wall(self, data: Data, r: int, end: int, time: float = 0.0) -> Samples:
        """The data where the lines of nodes along axis r meet a side, as a constant along that axis."""
        if data.array is not None:
            raise InputError(f"{data.key}: a staggered grid reads a side between its nodes. Give a formula.")
        cells = replace(self.cells, staggered=tuple(s for s in self.staggered if s != r))
        axis = self.axes[r]
        wall = Axis(1, axis.spacing, axis.origin + end * axis.length, "neumann")  # its one node is the side
        side = replace(
            cells, axes=(*self.axes[:r], wall, *self.axes[r + 1 :]), radial=self.radial if r else 0
        )
        if data.has_delta:
            return spread(side, data, time, self.averages).at(r, 0).on(self.box)
        values = side.points.sample(data, time).at(r, 0).on(cells.points.box)
        return (cells.averaged(data, values, time, side=(r, end)) if self.averages else values).on(self.box)

    def layer(self, r: int, end: int) -> Samples:
        """1 on the unknowns nearest to one side, and 0 elsewhere."""
        node = self.box.ranges[r][-end]
        return Samples.product([Factor((r,), lambda j: 1.0 * (j == node))], self.box)

    def _side_value(self, data: Data, node: tuple[int, ...], r: int, end: int, time: float) -> complex:
        if not self.staggered:
            return super()._side_value(data, node, r, end, time)
        place = [
            axis.coordinates(np.clip(j + 0.5 * (s in self.staggered), 0, axis.cells))
            for s, (axis, j) in enumerate(zip(self.axes, node, strict=True))
        ]
        return cast(complex, data.evaluate(place, time).item())

    def _neighbours(self, r: int, x: float) -> list[tuple[int, float]]:
        """On a staggered axis, −1 and `cells` stand for the walls."""
        axis = self.axes[r]
        place = (x - axis.origin) / axis.spacing
        if r in self.staggered:
            for kind, wall, last, depth in (
                (axis.low, -1, 0, place),
                (axis.high, axis.cells, axis.cells - 1, axis.cells - place),
            ):
                if kind == "dirichlet" and depth < 0.5:
                    return [(wall, 1 - 2 * depth), (last, 2 * depth)] if depth > 1e-9 else [(wall, 1.0)]
        return super()._neighbours(r, x)

    def dirichlet(
        self, weight: Data, boundary: Conditions, time: float
    ) -> list[tuple[Samples, Samples, Samples]]:
        if not self.staggered:
            return super().dirichlet(weight, boundary, time)
        pieces = []
        for r, end, side in self.sides(boundary):
            if r not in self.staggered and side.kind == "dirichlet" and side.value.constant != 0:
                box = self.box.replace(r, self.box.ranges[r][:1])
                weights, data = (self.on_wall(d, r, end, time).on(box) for d in (weight, side.value))
                whole = (*self.axes[:r], self.axes[r].unconstrained(), *self.axes[r + 1 :])
                closed = FieldNodes(whole, self.staggered, box.qubits, self.averages, self.radial)
                pieces.append((closed.mass.at(r, end * whole[r].cells).on(box), weights, data))
        return pieces

    def coarsened(self, values: Array) -> Array:
        """Flat values at the nodes that the field has with twice the spacing, as means between midpoints."""
        table = self.shaped(values)
        for r, line in enumerate(self.box.ranges):
            even: Indices = np.arange(line.start, len(line), 2)
            table = (table.take(even, axis=r) + table.take(even + (r in self.staggered), axis=r)) / 2
        return table.ravel(order="F")
