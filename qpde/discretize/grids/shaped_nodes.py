"""The nodes of a grid with a volume element 2πr or 4πr², or with some of them pinned.

A node is pinned if it lies beyond the wall of a shape or on a Dirichlet part of a side. It keeps its place in
the register, but it has a negligible mass, and so no amplitude and no share in any integral.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import scipy

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError, LimitError
from qpde._limits import CURVED_ENTRIES
from qpde._memo import memoized
from qpde.discretize.fields import Interpolation
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.cuts import FluxCut, HeldPart, MixedWall, PlateCut
from qpde.discretize.grids.nodes import GridNodes, geometry_of, grid_axes
from qpde.discretize.grids.openings import Opening
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.discretize.grids.sampling import at_end, on_side
from qpde.discretize.grids.walls import MOST_NODES, Cut, DirichletCut
from qpde.problems.boundary import WALL, Condition, PartlyFixed, beside_wall, clamped_part, support
from qpde.problems.data import Data
from qpde.problems.deltas import expanded, summed
from qpde.problems.grid import Grid
from qpde.problems.terms import ONE, Conditions
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

NEGLIGIBLE = 1e-40
"""The share of its mass that a pinned node keeps, so that dividing by the mass stays finite."""


def nodes_on(grid: Grid, boundary: Conditions, averages: bool) -> GridNodes:
    """The unknowns of a field on a grid with any geometry, for terms of any kind."""
    if geometry_of(grid, boundary):
        return ShapedNodes(grid, boundary, averages)
    return GridNodes(grid_axes(grid, boundary), averages=averages)


def held_throughout(side: Condition) -> PartlyFixed:
    """A Dirichlet side that keeps its nodes in the register."""
    return PartlyFixed("robin", side.value, ONE, fixed=ONE, has_flux=False)


class ShapedEdges(GridNodes):
    """The edges of one axis, whose masses have the `share` of the trapezoid rule's."""

    def __init__(self, nodes: GridNodes, direction: int, share: Samples) -> None:
        super().__init__(nodes.axes, direction, nodes.averages)
        self._share = share
        floored = share.map(lambda values: np.maximum(values, NEGLIGIBLE))
        self.mass *= floored
        self.root_mass *= floored.sqrt()

    def shown(self) -> Array:
        return np.asarray(self._share.flat() > 0)


class ShapedNodes(GridNodes):
    """The unknowns of a grid with its geometry. Gates compute a shape that is too fine for a table.

    They do so sooner, and to second order, for a diffusion that stands `alone`.

    Attributes:
        geometry: What makes the domain more than a box, in words.
        cut: The shape, if there is one and it is tabulated.
        dirichlet_cut: The scheme for the Dirichlet part of its wall, if there is one.
        flux_cut: The scheme for the Neumann or Robin part of its wall, if there is one.
        polynomial: The shape, if gates compute it instead.
        staircase: The same shape, unless gates compute the weights of second order too.
        robin: The coefficient of a staircase that gives a flux. It is None for any other wall.
        listed: 1 on the nodes that neither a table nor a part of a side pins, and 0 elsewhere.
        fixed: 1 on the nodes of Dirichlet parts of sides, and 0 elsewhere.
        free: 1 on the nodes that are not pinned, and 0 elsewhere.
        volume: The share of each free node's cell that counts as its mass.
    """

    def __init__(self, grid: Grid, boundary: Conditions, averages: bool, alone: bool = False) -> None:
        self.grid, self.radial = grid, grid._radial
        self.geometry = geometry_of(grid, boundary)
        super().__init__(grid_axes(grid, boundary), averages=averages)
        self.volume = Samples.full(1.0, self.box)
        self.cut: Cut | None = None
        self.dirichlet_cut: DirichletCut | None = None
        self.flux_cut: FluxCut | None = None
        self.mixed: MixedWall | None = None
        self.polynomial: PolynomialShape | None = None
        self.staircase: PolynomialShape | None = None
        self.robin: float | None = None
        if shape := grid._shape:
            self._compute(shape, boundary, alone)
        self.fixed = sum((part for *_, part in self._fixed_parts(boundary)), Samples(self.box))
        self.free = self.fixed.map(lambda fixed: 1.0 * (fixed < 0.5))
        if shape and not self.polynomial:
            self._tabulate(shape, boundary[WALL])
        self.listed = self.free
        share = (self.free * self.volume).map(lambda v: np.maximum(v, NEGLIGIBLE))
        within = self.polynomial.samples() if self.polynomial else 1.0
        self.mass, self.root_mass = self.mass * share * within, self.root_mass * share.sqrt() * within
        self.free *= within
        if self.free.is_zero:
            raise InputError(
                "grid.inside: the shape holds no node clear of its wall. Check the condition, grid.origin "
                "and grid.lengths, or use more cells."
            )

    def _compute(self, shape: Data, boundary: Conditions, alone: bool) -> None:
        """Leave the shape to gates, if the grid is fine. The plainest problems do so sooner."""
        wall = boundary[WALL]
        is_graded = alone and wall.kind == "dirichlet"
        robin = wall.robin.constant if wall.robin else 0.0
        wraps = any(axis.periodic for axis in self.axes)
        has_parts = any(isinstance(side, PartlyFixed) for *_, side in self.sides(boundary))
        is_plain = wall.value.constant == 0 and not has_parts and not wraps
        if self.box.size <= (CURVED_ENTRIES if is_graded and is_plain else MOST_NODES):
            return
        if type(wall) is not Condition or not isinstance(robin, float) or robin < 0:
            return
        polynomial = PolynomialShape.of(self.axes, shape)
        needs_area = robin or (wall.kind != "dirichlet" and wall.value.constant != 0)
        if polynomial and (not needs_area or polynomial.has_wall_area):
            self.polynomial = polynomial
            self.staircase = None if is_graded else polynomial
            self.robin = None if wall.kind == "dirichlet" else robin

    def _tabulate(self, shape: Data, wall: Condition) -> None:
        self.cut = Cut(self.axes, shape)
        if isinstance(wall, PartlyFixed):
            self.mixed = MixedWall(self.cut, wall.fixed)
            self.dirichlet_cut = HeldPart(self.mixed, self.axes, shape)
            self.flux_cut = FluxCut(self.axes, shape, self.mass.flat(), added=self.mixed.is_held)
        elif support(wall):
            self.dirichlet_cut = PlateCut(self.axes, shape, clamped_part(wall))
        elif wall.kind == "dirichlet":
            self.dirichlet_cut = DirichletCut(self.axes, shape)
        else:
            self.cut = self.flux_cut = FluxCut(self.axes, shape, self.mass.flat())
        if self.flux_cut:
            self.volume = Samples.of(np.where(self.flux_cut.free, self.flux_cut.volume, 1.0), self.box)
        for cut in self.cuts:
            self.free = Samples.of(self.free.flat() * cut.free, self.box)

    @property
    def cuts(self) -> list[DirichletCut | FluxCut]:
        """The schemes of a tabulated wall."""
        return [cut for cut in (self.dirichlet_cut, self.flux_cut) if cut]

    def sides(self, boundary: Conditions) -> Iterator[tuple[int, int, Condition]]:
        """A Dirichlet side whose nodes are unknowns of another field is one whose part is all of it."""
        for r, end, side in super().sides(boundary):
            is_shared = side.kind == "dirichlet" and end * self.axes[r].cells in self.axes[r].nodes
            yield r, end, held_throughout(side) if is_shared else side

    @memoized
    def opening(self, r: int, end: int) -> Opening:
        """The part of a side that a wall which gates compute leaves to that side's condition."""
        return Opening(self.polynomial, self.unconstrained().box, r, end)

    def cell_element(self, j: Indices, power: float = 1) -> Reals:
        """The mean of the volume element over the cell of node j, to a power."""
        return np.asarray(
            self.element(np.maximum(j - 0.5, 0), np.minimum(j + 0.5, self.axes[0].cells)) ** power
        )

    def elements(self, box: Box, power: float = 1) -> Samples:
        """The same means as a tensor, which is 1 without a radius."""
        factors = [Factor((0,), partial(self.cell_element, power=power))] if self.radial else []
        return Samples.product(factors, box)

    def mass_power(self, power: float) -> Samples:
        """The volumes of the whole cells, to a power."""
        return super().mass_power(power) * self.elements(self.box, power)

    def amplitudes(self, data: Data, time: float = 0.0) -> Samples:
        return super().amplitudes(data, time) * self.free

    def values(self, amplitudes: Array) -> Array:
        """A pinned node repeats the nearest free one, so that grids of two sizes can be compared."""
        values, pinned = super().values(amplitudes), self.free.dense() == 0
        if not pinned.any():
            return values
        nearest = scipy.ndimage.distance_transform_edt(pinned, return_distances=False, return_indices=True)
        return np.asarray(self.shaped(values)[tuple(nearest)].ravel(order="F"))

    def shown(self) -> Array:
        return np.asarray((self.free.flat() > 0) & (self.cut.is_inside if self.cut else True))

    def _spread(
        self, data: Data, time: float, averages: bool, side: tuple[int, int] | None = None
    ) -> Samples:
        if self.flux_cut and data.formula:
            deltas = data.with_tree(summed(list(expanded(data.formula.tree)[1])))
            values = super()._spread(deltas, time, averages, side)
            shares = abs((values * at_end(self.axes, *side) if side else values).flat())
            if (shares * abs(self.volume.flat() - 1)).max() > 1e-9 * shares.max():
                raise InputError(
                    f"{data.key}: a delta reaches a cell that a Neumann or Robin wall cuts, where its total "
                    "would not be kept. Keep it clear of the wall, or use more cells."
                )
        return super()._spread(data, time, averages, side)

    def delta(self, r: int, end: int) -> Samples:
        """The area of a Neumann or Robin side over the mass."""
        delta, node = super().delta(r, end), np.array(end * self.axes[0].cells)
        if self.flux_cut:
            delta *= Samples.of(self.flux_cut.faces[r, end] / self.volume.flat(), self.box)
        return delta * float(self.element(node) / self.cell_element(node)) if r == 0 else delta

    def _fixed_parts(self, boundary: Conditions) -> Iterator[tuple[int, int, PartlyFixed, Samples]]:
        """Each side with a Dirichlet part, and 1 on the nodes of that part. At a corner the first decides."""
        left = Samples.full(1.0, self.box)
        for r, end, side in self.sides(boundary):
            if isinstance(side, PartlyFixed):
                part = on_side(side.fixed, self.axes, r, end) * at_end(self.axes, r, end) * left
                part *= self.opening(r, end).mask.on(self.box)
                yield r, end, side, part
                left -= part

    def fixed_values(self, boundary: Conditions, time: float) -> Samples:
        """The data on the Dirichlet parts of sides, and 0 elsewhere."""
        values = Samples(self.box)
        for r, end, side, part in self._fixed_parts(boundary):
            inverse = on_side(side.robin or ONE, self.axes, r, end).map(lambda v: 1 / np.where(v == 0, 1, v))
            values += part * on_side(side.value, self.axes, r, end, time) * inverse
        return values

    def on_faces(self, values: Samples, data: Data, r: int) -> Samples:
        """The values of some data on the edges of axis r, as far as their faces lie inside."""
        return self.flux_cut.on_faces(values, data, r) if self.flux_cut else values

    def _at_node(self, node: tuple[int, ...], boundary: Conditions | None, time: float) -> Interpolation:
        """A pinned node gives its data, or the value that a free neighbour sees there."""
        index, cut, place = [np.array(j) for j in node], self.cut, np.array(node)[:, None]
        if not all(j in line for j, line in zip(node, self.box.ranges, strict=True)):
            if cut is None or cut.holds(place).item():
                return super()._at_node(node, boundary, time)
        elif self.free(*index):
            return Interpolation([node], [1.0])
        elif cut is None or self.fixed(*index):
            return Interpolation([], [], self._given(index, boundary, time))
        free = self.free.flat() > 0
        if self.dirichlet_cut is None or (self.mixed and not self.mixed.is_held[cut.numbers(place)].item()):
            nearest = np.where(free, np.linalg.norm(cut.places - place, axis=0), np.inf).argmin()
            return Interpolation([tuple(cut.places[:, nearest].tolist())], [1.0])
        return self.dirichlet_cut.at_pinned(place, free, boundary[WALL] if boundary else None, time)

    def _given(self, index: list[Array], boundary: Conditions | None, time: float) -> complex:
        """The data at a node on a Dirichlet part of a side, or beyond a wall that gates compute."""
        if self.fixed(*index) or not self.polynomial:
            return self.fixed_values(boundary, time)(*index).item() if boundary else 0.0
        if self.robin is not None:
            raise LimitError(
                "observe: past a table's size, a point is not read within a cell of a wall with a flux. "
                "Move it inward, or use fewer grid.cells."
            )
        return self.nodal(boundary[WALL].value, time)(*index).item() if boundary else 0.0

    def dirichlet(
        self, weight: Data, boundary: Conditions, time: float
    ) -> list[tuple[Samples, Samples, Samples]]:
        shape = self.grid._shape if self.dirichlet_cut and not self.mixed else None
        pieces = super().dirichlet(weight, beside_wall(boundary, shape) if shape else boundary, time)
        if not (data := self.fixed_values(boundary, time)).is_zero:
            inside = Samples.of(self._inner_shares, self.box) if self.cut else 1.0
            pieces.append((self.mass_power(1) * self.fixed * inside, self.averaged(weight), data))
        if (cut := self.dirichlet_cut) and boundary[WALL].value.constant != 0:
            # The free nodes' cells reach beyond the wall or stop short of it, where u is nearly the data.
            rim = (self._inner_shares - cut.free) * (1 - self.fixed.flat())
            rim *= self.mixed.is_held if self.mixed else 1.0
            values = cut.held_values(boundary[WALL], cut.places[:, rim != 0], time)
            spread = np.zeros(len(rim), values.dtype)
            spread[rim != 0] = values
            mass = self.mass_power(1) * Samples.of(rim, self.box)
            pieces.append((mass, self.averaged(weight), Samples.of(spread, self.box)))
        return pieces

    @cached_property
    def _inner_shares(self) -> Reals:
        assert self.cut is not None
        return self.cut.shares(*self.cut.cells(self.cut.places)).share

    def _side_mass(self, axes: list[Axis], box: Box, r: int, end: int) -> Samples:
        mass, side = super()._side_mass(axes, box, r, end), end * axes[r].cells
        mass *= self.elements(box).at(r, side)
        if self.cut is None:
            return mass * self.polynomial.samples().on(box).at(r, side) if self.polynomial else mass
        return mass * Samples.of(self.cut.on_side(box, r, end), box)
