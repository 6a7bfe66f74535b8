"""Multilinear elements on the cells of a grid that reach into a shape, as in the finite cell method.

A cut cell counts with its share inside, at Gauss's points about the centroid of that share (after Parvizian,
Düster and Rank, Comput. Mech. 41, 2007). Its corners are unknowns even outside the shape, so a wall with a
traction has second order. A Dirichlet wall holds the nodes beyond it and near it, which move onto it. The
cells with a corner that is not held are then isoparametric elements of a mesh that fits the wall, and have
second order too. A wall that holds only some components is a staircase, and has first order.

Places are in spacings, with one row an axis.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import InputError, LimitError
from qpde.discretize.fields import Interpolation
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.gram import cell_box
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import at_end, on_side
from qpde.discretize.grids.shaped_nodes import NEGLIGIBLE, ShapedNodes
from qpde.discretize.grids.walls import Cut, places_of
from qpde.problems.boundary import WALL, Boundary, PartlyFixed
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import ONE, Conditions
from qpde.tensors.samples import Samples

_MOST_CELLS = 1 << 17
_SLIVER = 1e-6
"""A cell with no more than this share inside is no element."""
_LEAST_RADIUS = 0.1
"""The points of a sliver at radius 0 stay so many spacings from it."""
_CLEARANCE = 0.4
"""A Dirichlet wall holds the nodes that are nearer to it than so many spacings."""
_OBLIQUE = 1.5
"""A node slides along its side of the box, unless that makes its way to the wall so many times as long."""


class CutQuadrature(NamedTuple):
    """For each element and point, its place on the first axis, its weight, and the `slopes` of the basis."""

    places: Reals
    weights: Reals
    slopes: Reals


class CutCells:
    """The elements on `axes` whose nodes are all unknowns.

    Attributes:
        is_clear: Whether each node lies inside, beyond the reach of a Dirichlet wall.
        moved: The step by which each node has moved onto a wall that `is_clamped`.
        used: The numbers of the cells that are elements.
        low: The place of each element's lowest corner.
        share: Its share inside the shape, of which `centroid` is the centre.
        corners: The numbers of its nodes.
        mass: The lumped mass of each node of the grid.
    """

    def __init__(self, grid: Grid, axes: tuple[Axis, ...], is_clamped: bool = False) -> None:
        if math.prod(grid.cells) > _MOST_CELLS:
            raise LimitError(
                f"grid.cells: a solid with a shape, a radius or a side held in part is assembled cell by "
                f"cell, on at most {_MOST_CELLS:,} cells. Use fewer."
            )
        self.axes, self.radial, self.shape = axes, grid._radial, grid._shape or ONE
        self.cut = Cut(axes, self.shape)
        self.spacing = np.array([axis.spacing for axis in axes])
        self.bits = np.array(list(product((0, 1), repeat=len(axes))))
        low = places_of(cell_box(axes))
        self.moved: Reals = np.zeros(self.cut.places.shape)
        if is_clamped:
            self.moved = self._steps_to_wall()
            corners = self.cut.numbers(low[:, :, None] + self.bits.T[:, None])
            share = np.where(self.is_clear[corners].any(axis=1), 1.0, 0.0)
            centroid, wall = low + 0.5, np.full(low.shape, np.nan)
        else:
            share, centroid, wall = self.cut.shares(low, low + 1.0)
        self.used = np.flatnonzero(share > _SLIVER)
        if not len(self.used):
            raise InputError("grid.inside: the shape holds no cell. Check the condition and grid.origin.")
        self.low, self.share = low[:, self.used], share[self.used]
        self.centroid, self._wall = centroid[:, self.used], wall[:, self.used]
        self.corners = self.cut.numbers(self.low[:, :, None] + self.bits.T[:, None])
        self.gauss = (self.bits - 0.5) / math.sqrt(3)
        """Gauss's points about the centre of a cell."""
        weights = self.quadrature(np.tile(0.5 + self.gauss, (len(self.used), 1, 1))).weights
        self.mass = self.summed(weights @ self.basis(0.5 + self.gauss))
        periodic = {f"x{r + 1}": "periodic" for r, axis in enumerate(axes) if axis.periodic}
        self.whole = (
            ShapedNodes(replace(grid, inside=None), Boundary({"default": "neumann"} | periodic), True)
            if self.radial
            else None
        )
        """The nodes of the box with the volume element of a radius."""

    @cached_property
    def _nearest(self) -> tuple[Reals, Reals]:
        return self.cut.nearest()

    @property
    def is_clear(self) -> Array:
        return np.asarray(self._nearest[1] > _CLEARANCE * self.spacing.max())

    def _steps_to_wall(self) -> Reals:
        wall, depth = self._nearest
        on_side, way = self.cut.nearest(along_sides=True)
        wall = np.where(abs(way) <= _OBLIQUE * abs(depth), on_side, wall)
        return np.asarray((wall - self.cut.places) * ~self.is_clear)

    def quadrature(self, local: Reals) -> CutQuadrature:
        """The rule with equal weights at the points `local[element, point, axis]` of the unit cell."""
        steps = self.moved.T[self.corners] * self.spacing
        slopes = self.slopes(local)
        jacobian = np.eye(len(self.axes)) + slopes @ steps[:, None]
        shift = (self.basis(local) @ steps[..., :1])[..., 0] / self.spacing[0]
        places = self.low[0][:, None] + local[..., 0] + shift
        if self.radial:
            places = np.maximum(places, _LEAST_RADIUS)
        volumes = abs(np.linalg.det(jacobian))
        is_flat = volumes < _SLIVER
        jacobian[is_flat] = np.eye(len(self.axes))
        volumes *= self.share[:, None] * self.spacing.prod() / local.shape[1]
        return CutQuadrature(places, volumes * self.element(places), np.linalg.solve(jacobian, slopes))

    def summed(self, values: Array) -> Array:
        """At each node, the sum of the values at the elements' corners."""
        total = np.zeros(self.cut.box.size, values.dtype)
        np.add.at(total, self.corners, values)
        return total

    def element(self, places: Array) -> Reals:
        """The volume element at places along the first axis."""
        return self.axes[0].element(self.radial, places, places)

    def basis(self, local: Reals) -> Reals:
        """The basis functions at points `local[…, axis]` of the unit cell, along a last axis."""
        return np.asarray(np.where(self.bits, local[..., None, :], 1 - local[..., None, :]).prod(axis=-1))

    def slopes(self, local: Reals) -> Reals:
        """Their derivatives, as [..., axis, corner]."""
        unit = np.eye(len(self.axes))
        steps = (self.basis(local + unit[r]) - self.basis(local) for r in range(len(unit)))
        return np.asarray(np.stack(list(steps), axis=-2) / self.spacing[:, None])

    def _faces(self, r: int, side: int) -> tuple[Reals, Reals]:
        """The area inside the shape of one face of each element, and its centroid."""
        low, high = 1.0 * self.low, self.low + 1.0
        low[r] = high[r] = self.low[r] + side
        share, centroid, _ = self.cut.shares(low, high)
        return share * (share > _SLIVER) * self.spacing.prod() / self.spacing[r], centroid

    def side_areas(self, r: int, end: int) -> Reals:
        """Each node's share of the area of a side of the box."""
        area, centroid = self._faces(r, end)
        area *= (self.low[r] + end == end * self.axes[r].cells) * self.element(centroid[0])
        return self.summed(area[:, None] * self.basis((centroid - self.low).T))

    def wall_forces(self, traction: Data, time: float) -> Array:
        """The nodal forces of a traction on the wall.

        The divergence theorem gives ∫φ·n over the wall for each basis function φ, from the element and its
        open faces. So a uniform stress is in balance with its traction.
        """
        is_used = np.zeros(self.cut.box.size, bool)
        is_used[self.cut.numbers(self.low)] = True
        moments = (
            self.slopes((self.centroid - self.low).T) * (self.share * self.spacing.prod())[:, None, None]
        )
        for r, side in product(range(len(self.axes)), (0, 1)):
            beyond = self.low.copy()
            beyond[r] += 2 * side - 1
            area, centroid = self._faces(r, side)
            area *= is_used[self.cut.numbers(beyond)] | (beyond[r] == self.axes[r].cells)
            moments[:, r] -= (2 * side - 1) * area[:, None] * self.basis((centroid - self.low).T)
        area = np.linalg.norm(moments.sum(axis=2), axis=1)
        is_cut = area > _SLIVER * self.spacing.prod() / self.spacing.max()
        normal = moments[is_cut].sum(axis=2) / area[is_cut, None]
        on_face = self.low[:, is_cut] + (1 + normal.T) / 2
        centre = np.where(np.isnan(self._wall[:, is_cut]), on_face, self._wall[:, is_cut])
        values = traction.evaluate(self.cut.coordinates(centre), time) * self.element(centre[0])
        forces = np.zeros(self.corners.shape, values.dtype)
        forces[is_cut] = np.einsum("c,cr,cri->ci", values, normal, moments[is_cut])
        return self.summed(forces)


class ElementNodes(GridNodes):
    """One component's unknowns among all nodes. A `radial_component` vanishes at radius 0.

    Attributes:
        free: Whether each node is an unknown.
    """

    def __init__(self, cells: CutCells, boundary: Conditions, averages: bool, radial_component: bool) -> None:
        super().__init__(cells.axes, averages=averages)
        self.elements = cells
        self._sides: list[tuple[int, int, Array]] = []
        left = cells.mass > 0
        is_clamped = WALL in boundary and boundary[WALL].kind == "dirichlet"
        self._beyond = np.flatnonzero(left & ~cells.is_clear) if is_clamped else np.zeros(0, int)
        left[self._beyond] = False
        for r, end, side in self.sides(boundary):
            held = (cells.side_areas(r, end) * at_end(self.axes, r, end).flat() > 0) & left
            if isinstance(side, PartlyFixed):
                held &= on_side(side.fixed, self.axes, r, end).flat() != 0
            elif side.kind != "dirichlet":
                continue
            self._sides.append((r, end, held))
            left &= ~held
        if radial_component:
            left &= cells.element(cells.cut.places[0]) > 0
        self.free = left
        if not self.free.any():
            raise InputError("grid.cells: the body has no node that is free to move. Use more cells.")
        mass = np.where(self.free, cells.mass, NEGLIGIBLE * cells.mass.max())
        self.mass, self.root_mass = Samples.of(mass, self.box), Samples.of(np.sqrt(mass), self.box)

    def known(self, boundary: Conditions, time: float) -> Array:
        """The Dirichlet data at the nodes that are held, and 0 elsewhere."""
        total = np.zeros(self.box.size)
        sides = {(r, end): side for r, end, side in self.sides(boundary)}
        for r, end, held in self._sides:
            side = sides[r, end]
            scale = on_side(side.robin or ONE, self.axes, r, end).flat()
            total = total + held * on_side(side.value, self.axes, r, end, time).flat() / np.where(
                held, scale, 1
            )
        if len(self._beyond):
            cut = self.elements.cut
            places = (cut.places + self.elements.moved)[:, self._beyond]
            data = boundary[WALL].value.evaluate(cut.coordinates(places), time)
            total = total.astype(np.result_type(total, data))
            total[self._beyond] = data
        return total

    def forces(self, source: Data, boundary: Conditions, time: float) -> Array:
        """The forces on all nodes, from the `source` and the tractions."""
        cells, plain = self.elements, source.without_deltas()
        box = cells.whole or self  # a delta is a density on whole cells
        whole = box.mass_power(1).flat()
        deltas = box.averaged(source, time) - box.averaged(plain, time)
        total = cells.mass * self.averaged(plain, time).flat() + whole * deltas.flat()
        for r, end, side in self.sides(boundary):
            if side.kind != "dirichlet" and side.value.constant != 0:
                smooth = replace(side, value=side.value.without_deltas())
                deltas = box.boundary_data(side, r, end, time) - box.boundary_data(smooth, r, end, time)
                total = total + cells.side_areas(r, end) * self.boundary_data(smooth, r, end, time).flat()
                total = total + whole * (box.delta(r, end) * deltas).flat()
        if WALL in boundary and boundary[WALL].gives_flux:
            total = total + cells.wall_forces(boundary[WALL].value, time)
        return np.asarray(total)

    def amplitudes(self, data: Data, time: float = 0.0) -> Samples:
        return super().amplitudes(data, time) * Samples.of(1.0 * self.free, self.box)

    def values(self, amplitudes: Array) -> Array:
        return np.asarray(self.free * super().values(amplitudes))

    def shown(self) -> Array:
        return np.asarray(self.free & self.elements.cut.is_inside)

    def interpolation(self, at: tuple[float, ...], boundary: Conditions | None, time: float) -> Interpolation:
        plain = super().interpolation(at, None, time)
        weights = np.zeros(self.box.size)
        weights[self.elements.cut.numbers(np.array(plain.nodes).T)] = plain.weights
        known = (weights @ self.known(boundary, time)).item() if boundary else 0.0
        kept = np.flatnonzero(weights * self.free)
        nodes = [tuple(place) for place in self.elements.cut.places[:, kept].T.tolist()]
        return Interpolation(nodes, weights[kept].tolist(), known)

    def dirichlet(
        self, weight: Data, boundary: Conditions, time: float
    ) -> list[tuple[Samples, Samples, Samples]]:
        data = self.known(boundary, time)
        mass = Samples.of(self.elements.mass * ~self.free, self.box)
        return [(mass, self.averaged(weight), Samples.of(data, self.box))] if data.any() else []
