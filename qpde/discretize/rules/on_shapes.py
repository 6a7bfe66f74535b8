"""The rule in a shape: the centroids of the cells' parts inside, the pieces of a wall or a side, or a point.

Derivatives are fitted to the nearest unknowns, and to the data where grid lines meet a Dirichlet wall.
Beside such a wall the scheme's own error of order h² is not smooth, so a flux there has first order.
"""

from collections.abc import Sequence

import numpy as np
import scipy
from scipy import sparse

from qpde._arrays import Reals
from qpde.discretize.fields import Field
from qpde.discretize.grids.cuts import wall_facets
from qpde.discretize.grids.gram import cell_values
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.grids.walls import Cut, places_of
from qpde.discretize.rules.lattice import given_values
from qpde.discretize.rules.rule import Region
from qpde.discretize.rules.scattered import Scattered, Sites, conditions_at, fitted, monomials
from qpde.discretize.solids.cut_cells import ElementNodes
from qpde.problems.boundary import WALL
from qpde.problems.data import Data
from qpde.tensors.samples import Samples

_SLIVER = 1e-9


class InShape(Scattered):
    """The rule for a region, whose fits do not reach across the jumps of the `coefficients`.

    Places are in spacings from the origin, with one row an axis, as those of a `Cut` are.
    """

    def __init__(
        self, region: Region, nodes: ShapedNodes | ElementNodes, coefficients: Sequence[Data]
    ) -> None:
        geometry = nodes.elements if isinstance(nodes, ElementNodes) else nodes
        assert geometry.cut is not None
        self._nodes, self._coefficients = nodes, coefficients
        self._spacing = np.array([axis.spacing for axis in nodes.axes])
        self._cut = Cut([axis.unconstrained() for axis in nodes.axes], geometry.cut._inside)
        if region.at is not None:
            self._places = np.c_[(np.array(region.at) - [axis.origin for axis in nodes.axes]) / self._spacing]
            super().__init__(np.array([region.at]), np.ones(1))
            return
        self._places, sizes, normals = self._on_wall() if region.side == WALL else self._in_cells(region)
        points = np.column_stack(self._cut.coordinates(self._places))
        super().__init__(points, sizes * geometry.element(self._places[0]), normals)

    def _on_wall(self) -> tuple[Reals, Reals, Reals]:
        cut = self._cut
        facets = wall_facets(cut)
        low, high = cut.cells(cut.places[:, facets.nodes])
        return facets.centre, facets.area * (high - low).prod(axis=0) * self._spacing.prod(), facets.normal.T

    def _in_cells(self, region: Region) -> tuple[Reals, Reals, Reals]:
        """The centroid and the size of what lies inside of each node's cell, or of its face on a side."""
        cut, normal = self._cut, np.zeros(len(self._spacing))
        low, high = cut.cells(cut.places)
        lengths = (high - low) * self._spacing[:, None]
        if isinstance(region.side, tuple):
            r, end = region.side
            low, high, lengths = (part[:, cut.places[r] == 0] for part in (low, high, lengths))
            low[r] = high[r] = end * cut.axes[r].cells
            lengths[r] = 1.0
            normal[r] = 2 * end - 1
        share, centroid, _ = cut.shares(low, high)
        inside = share > _SLIVER
        return centroid[:, inside], (share * lengths.prod(axis=0))[inside], np.tile(normal, (inside.sum(), 1))

    def coefficient(self, data: Data, time: float, along: int | None = None) -> Samples:
        """Nodal values count with their mean in each point's cell."""
        if data.array is None:
            return super().coefficient(data, time)
        lines = zip(self._places, self._nodes.axes, strict=True)
        cells = (np.clip(place.astype(np.int64), 0, axis.cells - 1) for place, axis in lines)
        return Samples.of(cell_values(self._nodes, data)(*cells), self.box, data.key)

    def _sites(self, field: Field) -> Sites:
        """Nodes outside the shape are left out. Their cells are small, and their values too inexact."""
        nodes, boundary = field.nodes, field.boundary or {}
        if isinstance(nodes, ElementNodes):
            cells = nodes.elements
            used = (cells.mass > 0) & (cells.cut.is_inside | cells.moved.any(axis=0))
            unknown = np.where(nodes.free, np.arange(nodes.box.size), -1)
            moved = (cells.cut.places + cells.moved).T
            return Sites(moved[used], unknown[used], nodes.known(boundary, field.time)[used])
        assert isinstance(nodes, ShapedNodes)
        given = given_values(field)
        places, free = places_of(given.box), nodes.free.flat() > 0
        in_box = np.all([np.isin(j, line) for j, line in zip(places, nodes.box.ranges, strict=True)], axis=0)
        unknown = np.full(given.box.size, -1)
        unknown[in_box] = np.where(free, np.arange(len(free)), -1)
        used = self._cut.holds(places)
        used[in_box] &= free | (nodes.fixed.flat() > 0)
        found = Sites(places.T[used], unknown[used], given.flat()[used])
        if not (nodes.dirichlet_cut and field.pinned and boundary):
            return found
        wall = np.hstack([links.near for links in nodes.dirichlet_cut.links])
        if nodes.mixed:
            wall = wall[:, nodes.mixed.fixes(wall)]
        data = nodes.dirichlet_cut.held_values(boundary[WALL], wall, field.time)
        on_wall = Sites(wall.T, np.full(wall.shape[1], -1), data)
        return Sites(*map(np.concatenate, zip(found, on_wall, strict=True)))

    def _on_sites(self, sites: Sites, orders: tuple[int, ...]) -> sparse.csr_array:
        periods = np.array([axis.cells * axis.periodic for axis in self._nodes.axes])
        cycles = np.where(periods, periods, np.inf)
        tree = scipy.spatial.KDTree(np.where(periods, sites.places % cycles, sites.places), boxsize=periods)
        count = min(5 * len(monomials(orders)) // 2, len(sites.places))
        patches = np.asarray(tree.query(self._places.T, range(1, count + 1))[1])
        arms = sites.places[patches] - self._places.T[:, None]
        arms = arms - periods * np.round(arms / cycles)
        points = np.column_stack(self._cut.coordinates(sites.places.T))
        is_alike = np.ones(patches.shape, bool)
        for holds in conditions_at(np.vstack([points, self.points]), self._coefficients):
            is_alike &= holds[patches] == holds[len(points) :, None]
        is_alike[is_alike.sum(axis=1) < len(monomials(orders))] = True  # the grid does not resolve this layer
        return fitted(arms * self._spacing, np.where(is_alike, patches, -1), orders, len(sites.places))
