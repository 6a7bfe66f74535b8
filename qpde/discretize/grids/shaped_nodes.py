"""The nodes of a grid with a volume element 2πr or 4πr², or with some of them pinned.

A node is pinned if it lies beyond the wall of a shape or on a Dirichlet part of a side. It keeps its place in
the register, but it has a negligible mass, and so no amplitude and no share in any integral.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import numpy as np
import scipy

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError, LimitError
from qpde._limits import CURVED_ENTRIES
from qpde.discretize.fields import Interpolation
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.cuts import FluxCut, MixedWall, PlateCut
from qpde.discretize.grids.nodes import GridNodes, geometry_of, grid_axes
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.discretize.grids.sampling import at_end, on_side
from qpde.discretize.grids.walls import MOST_NODES, Cut, DirichletCut, Links, places_of
from qpde.problems.boundary import WALL, Condition, PartlyFixed, clamped_part, support
from qpde.problems.data import Data
from qpde.problems.deltas import expanded, summed
from qpde.problems.grid import Grid
from qpde.problems.piecewise import piecewise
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
        self.fixed = sum((part for *_, part in self._fixed_parts(boundary)), Samples(self.box))
        self.free = self.fixed.map(lambda fixed: 1.0 * (fixed < 0.5))
        self.volume = Samples.full(1.0, self.box)
        self.cut: Cut | None = None
        self.dirichlet_cut: DirichletCut | None = None
        self.flux_cut: FluxCut | None = None
        self.mixed: MixedWall | None = None
        self.polynomial: PolynomialShape | None = None
        self.staircase: PolynomialShape | None = None
        self.robin: float | None = None
        if shape := grid._shape:
            self._compute(shape, boundary[WALL], alone)
            if not self.polynomial:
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

    def _compute(self, shape: Data, wall: Condition, alone: bool) -> None:
        """Leave the shape to gates, if the grid is fine. The plainest problems do so sooner."""
        is_graded = alone and wall.kind == "dirichlet"
        robin = wall.robin.constant if wall.robin else 0.0
        wraps = any(axis.periodic for axis in self.axes)
        is_plain = wall.value.constant == 0 and not self.fixed.terms and not wraps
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
            self.dirichlet_cut = DirichletCut(self.axes, shape, added=~self.mixed.is_held)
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
    def is_in_plain_box(self) -> bool:
        """Whether the box has neither a volume element nor Dirichlet parts of sides."""
        return not self.radial and not self.fixed.terms

    @property
    def cuts(self) -> list[DirichletCut | FluxCut]:
        """The schemes of a tabulated wall."""
        return [cut for cut in (self.dirichlet_cut, self.flux_cut) if cut]

    def sides(self, boundary: Conditions) -> Iterator[tuple[int, int, Condition]]:
        """A Dirichlet side whose nodes are unknowns of another field is one whose part is all of it."""
        for r, end, side in super().sides(boundary):
            is_shared = side.kind == "dirichlet" and end * self.axes[r].cells in self.axes[r].nodes
            yield r, end, held_throughout(side) if is_shared else side

    def element(self, j: Array, other: Array | None = None) -> Reals:
        """The volume element at j spacings along the radius, or its mean from there to an `other` place."""
        a, b = (self.axes[0].coordinates(place) for place in (j, j if other is None else other))
        means = np.ones_like(a), math.pi * (a + b), 4 * math.pi / 3 * (a * a + a * b + b * b)
        return np.asarray(means[self.radial])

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
        return np.asarray(values.reshape(self.box.shape, order="F")[tuple(nearest)].ravel(order="F"))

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
                yield r, end, side, part
                left -= part

    def fixed_values(self, boundary: Conditions, time: float) -> Samples:
        """The data on the Dirichlet parts of sides, and 0 elsewhere."""
        values = Samples(self.box)
        for r, end, side, part in self._fixed_parts(boundary):
            inverse = on_side(side.robin or ONE, self.axes, r, end).map(lambda v: 1 / np.where(v == 0, 1, v))
            values += part * on_side(side.value, self.axes, r, end, time) * inverse
        return values

    def on_wall(self, data: Data, places: Array, time: float = 0.0) -> Array:
        """The data at some places of the cut."""
        assert self.cut is not None
        return data.evaluate(self.cut.coordinates(places), time) if places.size else np.zeros(0)

    def held_values(self, boundary: Conditions, places: Array, time: float) -> Array:
        """The Dirichlet data of the wall at some places on it or near it."""
        wall = boundary[WALL]
        if self.mixed is None:
            return self.on_wall(wall.value, places, time)
        places = self.mixed.onto_fixed(places)
        scale = self.on_wall(wall.robin or ONE, places)
        return np.asarray(self.on_wall(wall.value, places, time) / np.where(scale == 0, 1, scale))

    def on_faces(self, values: Samples, data: Data, r: int) -> Samples:
        """The values on the edges of axis r, with the data at the centroid of each face that a wall cuts.

        The fluxes of a velocity without divergence then cancel in the cut cells too, up to O(h).
        """
        if self.flux_cut is None or data.constant is not None or data.array is not None:
            return values
        places = places_of(values.box)
        low, high = self.flux_cut.cells(places)
        low[r] = high[r] = places[r] + 0.5
        share, centroid, _ = self.flux_cut.shares(low, high)
        is_cut = (share > 0) & (share < 1)
        table = values.flat()
        table[is_cut] = self.on_wall(data, centroid[:, is_cut])
        return Samples.of(table, values.box, values.key)

    def beyond(self, links: Links, boundary: Conditions, time: float) -> Array:
        """What the wall's data gives to the far ends of some edges."""
        near, far = (self.held_values(boundary, places, time) for places in (links.near, links.far))
        return np.asarray(far - links.ratio * near)

    def interpolation(self, at: tuple[float, ...], boundary: Conditions | None, time: float) -> Interpolation:
        """A pinned node gives its data, or the value that a free neighbour sees there."""
        weights: dict[tuple[int, ...], float] = {}
        known: complex = 0.0
        for corner in product(*(self._neighbours(r, x) for r, x in enumerate(at))):
            node, weight = tuple(j for j, _ in corner), math.prod(share for _, share in corner)
            source, ratio, value = self._stand_in(node, boundary, time)
            known += weight * value
            if ratio:
                weights[source] = weights.get(source, 0.0) + weight * ratio
        return Interpolation(list(weights), list(weights.values()), known)

    def _stand_in(
        self, node: tuple[int, ...], boundary: Conditions | None, time: float
    ) -> tuple[tuple[int, ...], float, complex]:
        """A free node, its factor and a known value, which together give the value at any node."""
        index, cut, place = [np.array(j) for j in node], self.cut, np.array(node)[:, None]
        if not all(j in line for j, line in zip(node, self.box.ranges, strict=True)):
            if cut is None or cut.holds(place).item():
                point = tuple(float(axis.coordinates(j)) for axis, j in zip(self.axes, index, strict=True))
                return node, 0.0, super().interpolation(point, boundary, time).known
        elif self.free(*index):
            return node, 1.0, 0.0
        elif self.polynomial and not self.fixed(*index):
            return node, 0.0, self._beyond_computed_wall(index, boundary, time)
        elif self.fixed(*index) or cut is None:
            return node, 0.0, self.fixed_values(boundary, time)(*index).item() if boundary else 0.0
        free = self.free.flat() > 0
        if self.dirichlet_cut is None or (self.mixed and not self.mixed.is_held[cut.numbers(place)].item()):
            nearest = np.where(free, np.linalg.norm(cut.places - place, axis=0), np.inf).argmin()
            return tuple(cut.places[:, nearest].tolist()), 1.0, 0.0
        found: list[tuple[tuple[int, ...], float, complex]] = []
        for links in self.dirichlet_cut.links:
            ends = cut.places[:, links.nodes]
            ends[links.axis] += 2 * links.side - 1
            for k in np.flatnonzero((place == ends).all(axis=0) & free[links.nodes]):
                value = self.beyond(links, boundary, time)[k].item() if boundary else 0.0
                found.append((tuple(cut.places[:, links.nodes[k]].tolist()), float(links.ratio[k]), value))
        if found:
            return min(found, key=lambda link: abs(link[1]))
        return node, 0.0, self.held_values(boundary, place, time).item() if boundary else 0.0

    def _beyond_computed_wall(self, index: list[Array], boundary: Conditions | None, time: float) -> complex:
        if self.robin is not None:
            raise LimitError(
                "observe: past a table's size, a point is not read within a cell of a wall with a flux. "
                "Move it inward, or use fewer grid.cells."
            )
        return self.nodal(boundary[WALL].value, time)(*index).item() if boundary else 0.0

    def dirichlet(
        self, weight: Data, boundary: Conditions, time: float
    ) -> list[tuple[Samples, Samples, Samples]]:
        pieces = super().dirichlet(weight, self._beside_wall(boundary), time)
        if not (data := self.fixed_values(boundary, time)).is_zero:
            inside = Samples.of(self._inner_shares, self.box) if self.cut else 1.0
            pieces.append((self.mass_power(1) * self.fixed * inside, self.averaged(weight), data))
        if (cut := self.dirichlet_cut) and boundary[WALL].value.constant != 0:
            # The free nodes' cells reach beyond the wall or stop short of it, where u is nearly the data.
            rim = (self._inner_shares - cut.free) * (1 - self.fixed.flat())
            rim *= self.mixed.is_held if self.mixed else 1.0
            values = self.held_values(boundary, cut.places[:, rim != 0], time)
            spread = np.zeros(len(rim), values.dtype)
            spread[rim != 0] = values
            mass = self.mass_power(1) * Samples.of(rim, self.box)
            pieces.append((mass, self.averaged(weight), Samples.of(spread, self.box)))
        return pieces

    def _beside_wall(self, boundary: Conditions) -> Conditions:
        """The conditions in which a Dirichlet side takes the data of a Dirichlet wall outside the shape."""
        if self.dirichlet_cut is None or self.mixed or (shape := self.grid._shape) is None:
            return boundary
        return {
            name: replace(side, value=piecewise([shape], [side.value, boundary[WALL].value], side.value.key))
            if side.kind == "dirichlet" and side.value.array is None
            else side
            for name, side in boundary.items()
        }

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
