"""The schemes at a wall that gives a flux, at the edge of a plate, and at a wall of two kinds.

A Neumann or Robin wall leaves each cell its volume and faces inside the shape, which is symmetric and of
second order. Places and tables are those of a `Cut`.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from qpde._arrays import Array, Indices, Reals
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.walls import NEAREST, SLIVER, Cut, DirichletCut, Links, places_of
from qpde.problems.boundary import Condition
from qpde.problems.data import Data
from qpde.problems.terms import ONE
from qpde.tensors.samples import Samples


class Facets(NamedTuple):
    """The pieces of a wall in the cells of some `nodes`.

    Each has an `area` for a unit volume of the whole cell, a `centre`, and a `distance` from its node along
    the outward `normal`.
    """

    nodes: Indices
    area: Reals
    centre: Reals
    distance: Reals
    normal: Reals


class FluxCut(Cut):
    """The nodes that are `free`, with the shares of their cells' `volume` and `faces` that are inside.

    Every cell that reaches into the shape has an unknown, even if its node lies outside. A small cell takes
    volume from a neighbour, whose whole cells have the `mass`.
    """

    gives_flux = True

    def __init__(self, axes: Sequence[Axis], inside: Data, mass: Reals, added: Array | None = None) -> None:
        super().__init__(axes, inside, added)
        self._corners = self.cells(self.places)
        ways = list(product(range(len(axes)), (0, 1)))
        low, high = corners = tuple(corner.copy() for corner in self._corners)
        for r, side in ways:  # a Dirichlet side that the shape does not reach leaves its half cell to a node
            if (axes[r].low, axes[r].high)[side] == "dirichlet":
                last, end = np.flatnonzero(self.places[r] == axes[r].nodes[-side]), side * axes[r].cells
                last = last[self.on_side(self.box, r, side) == 0]
                corners[side][r, last if added is None else last[~added[last]]] = end
        stretch = (high - low) / (self._corners[1] - self._corners[0])
        volume, _, self._centres = self.shares(low, high)
        volume *= stretch.prod(axis=0)
        self.free = volume > SLIVER
        beyond = np.array([self.neighbours(r, side) for r, side in ways])
        faces = np.zeros(beyond.shape)
        for k, (r, side) in enumerate(ways):
            flat = low.copy(), high.copy()
            flat[1 - side][r] = flat[side][r]
            faces[k] = self.shares(*flat).share * stretch.prod(axis=0) / stretch[r]
        faces *= self.free & ((beyond < 0) | self.free[beyond])
        self.faces = faces.reshape(len(axes), 2, -1)
        least = NEAREST * faces.max(axis=0)
        lack = np.maximum(least - volume, 0) * mass
        donors = beyond[(faces * volume[beyond] * (beyond >= 0)).argmax(axis=0), np.arange(len(mass))]
        given = np.bincount(donors[donors >= 0], lack[donors >= 0], len(mass))
        self.volume = np.maximum(volume - given / mass, np.maximum(least, SLIVER)) * self.free

    @cached_property
    def facets(self) -> Facets:
        """The wall closes each cell, so that its area times its normal follows from the faces."""
        (low, high), spacing = self._corners, self.spacing
        normals = (self.faces[:, 0] - self.faces[:, 1]) / ((high - low) * spacing)
        area = np.linalg.norm(normals, axis=0)
        nodes = np.flatnonzero(area > 1e-9 / math.hypot(*spacing.ravel()))
        normals, centres = normals[:, nodes] / area[nodes], self._centres[:, nodes]
        on_face = ((low + high)[:, nodes] + normals * (high - low)[:, nodes]) / 2
        centres = np.where(np.isnan(centres), on_face, centres)
        distance = ((centres - self.places[:, nodes]) * spacing * normals).sum(axis=0)
        return Facets(nodes, area[nodes], centres, distance, normals)

    def on_faces(self, values: Samples, data: Data, r: int) -> Samples:
        """The values on the edges of axis r, with the data at the centroid of each face that the wall cuts.

        The fluxes of a velocity without divergence then cancel in the cut cells too, up to O(h).
        """
        if data.constant is not None or data.array is not None:
            return values
        places = places_of(values.box)
        low, high = self.cells(places)
        low[r] = high[r] = places[r] + 0.5
        share, centroid, _ = self.shares(low, high)
        is_cut = (share > 0) & (share < 1)
        table = values.flat()
        table[is_cut] = self.values(data, centroid[:, is_cut])
        return Samples.of(table, values.box, values.key)


def wall_facets(cut: Cut) -> Facets:
    """The pieces of the whole wall of a shape, whatever its conditions."""
    return FluxCut(cut.axes, cut._inside, np.ones(cut.box.size)).facets


class PlateCut(DirichletCut):
    """The wall of a plate, from which u − g grows as the distance, or as its square where it is `clamped`.

    The free nodes lie more than half a spacing inside, at their `depth`. A neighbour that is not free is then
    nearer to the wall than they are, so that the ratio of each link has a modulus below 1.
    """

    def __init__(self, axes: Sequence[Axis], inside: Data, clamped: Data) -> None:
        Cut.__init__(self, axes, inside)
        whole = Cut([axis.unconstrained() for axis in axes], inside)
        wall, depth = whole.nearest()
        is_deep = depth > self.spacing.max() / 2
        own = whole.numbers(self.places)
        self.free, self.depth = is_deep[own], depth[own]
        self.is_clamped = clamped.evaluate(self.coordinates(wall[:, own])) != 0
        self.links, self.faces = [], np.tile(1.0 * self.free, (len(axes), 2, 1))
        for r, side in product(range(len(axes)), (0, 1)):
            beyond = whole.numbers(self.places + (2 * side - 1) * np.eye(len(axes))[:, [r]])
            cut = np.flatnonzero(self.free & ~is_deep[beyond])
            far = beyond[cut]
            ratio = np.nan_to_num(depth[far] / self.depth[cut]).clip(-1, 1) ** (1 + self.is_clamped[cut])
            self.links.append(Links(r, side, cut, ratio, wall[:, own[cut]], wall[:, far]))
            self.faces[r, side, cut] = 0.0


class MixedWall:
    """A wall that has a Dirichlet condition where `fixed` is not zero, and elsewhere gives a flux.

    Each kind has the scheme that it would have alone, on the shape that goes on beyond the other kind of
    wall. The shape itself is the intersection of those two.

    Attributes:
        facets: The pieces of the whole wall.
        is_held: Whether the point of the wall that is nearest to each node has the Dirichlet condition.
    """

    def __init__(self, cut: Cut, fixed: Data) -> None:
        self._cut, self._fixed = cut, fixed
        self.facets = wall_facets(cut)
        wall, depth = cut.nearest()
        points = wall[:, np.isfinite(depth)]
        is_fixed = self.fixes(points)
        self._held_points = points[:, is_fixed]
        self.is_held = np.full(cut.box.size, is_fixed.any())
        if is_fixed.any() and not is_fixed.all():
            self.is_held = is_fixed[self._closest(points, cut.places)]

    def fixes(self, places: Array) -> Array:
        """Whether the Dirichlet condition holds at some places of the wall."""
        return np.asarray(self._fixed.evaluate(self._cut.coordinates(places)) != 0)

    def onto_fixed(self, places: Reals) -> Reals:
        """The places, with a near one of the Dirichlet part for each at which the wall's data is a flux."""
        if not places.size or not (is_off := ~self.fixes(places)).any():
            return places
        moved = 1.0 * places
        moved[:, is_off] = self._held_points[:, self._closest(self._held_points, places[:, is_off])]
        return moved

    def _closest(self, points: Reals, places: Array) -> Indices:
        spacing = self._cut.spacing
        return np.asarray(scipy.spatial.KDTree((points * spacing).T).query((places * spacing).T)[1])


class HeldPart(DirichletCut):
    """The Dirichlet part of a `mixed` wall, whose data is that of ρu = g."""

    def __init__(self, mixed: MixedWall, axes: Sequence[Axis], inside: Data) -> None:
        super().__init__(axes, inside, added=~mixed.is_held)
        self._mixed = mixed

    def held_values(self, wall: Condition, places: Array, time: float) -> Array:
        places = self._mixed.onto_fixed(places)
        scale = self.values(wall.robin or ONE, places)
        return np.asarray(self.values(wall.value, places, time) / np.where(scale == 0, 1, scale))
