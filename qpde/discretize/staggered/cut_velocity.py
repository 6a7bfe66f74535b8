"""One component of a velocity beside a wall that gives it the value g.

Near the wall u − g grows in proportion to the distance from it. That gives the value which the Laplacian
finds beyond a cut edge (Gibou and others, 2002; see `DirichletCut`), and the flux through a cut face.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError
from qpde.discretize.grids.walls import Cut, DirichletCut
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.problems.data import Data

_POINTS = {2: 32, 3: 8}
"""By dimension, the points along each side of a cut face at which its flux is summed."""
_REACH = 3
"""The spacings within which a point of a cut face must find the wall."""


class CutVelocity(DirichletCut):
    """The cut for component k, whose nodes are the centres of the faces across axis k."""

    def __init__(self, nodes: FieldNodes, shape: Data) -> None:
        self._nodes = nodes
        self._whole = Cut(nodes.axes, shape)
        self._shift = np.array([[0.5 * (r in nodes.staggered)] for r in range(len(nodes.axes))])
        axes = [
            replace(axis, cells=axis.cells - 1, low="neumann", high="neumann")
            if r in nodes.staggered and not axis.periodic
            else axis
            for r, axis in enumerate(nodes.axes)
        ]
        super().__init__(axes, shape)  # of these axes only the numbers of the nodes are read

    def coordinates(self, places: Array) -> list[Array]:
        return self._whole.coordinates(
            np.array([j + s for j, s in zip(places, self._shift.flat, strict=True)])
        )

    def at(self, g: Data, places: Array) -> Array:
        """The wall's velocity at some places."""
        values = self.values(g, places)
        if np.iscomplexobj(values):
            raise InputError(f"{g.key}: the velocity of a wall must be real. Solve for each part on its own.")
        return values

    @property
    def surface(self) -> float:
        """About the area of the wall per volume of the fluid."""
        area = sum(len(links.nodes) / self._nodes.axes[links.axis].spacing for links in self.links)
        return area / max(int(self.free.sum()), 1)

    def cut_edges(self, g: Data) -> Reals:
        """What g gives to the Laplacian on the cut edges, less what the box takes from beyond them."""
        total = np.zeros(len(self.free))
        for r, side, nodes, ratio, near, far in self.links:
            axis = self._nodes.axes[r]
            beyond = self.places[:, nodes] + np.c_[(2 * side - 1) * np.eye(len(self.axes))[r]]
            at_side = abs(self.places[r, nodes] + self._shift[r] - side * axis.cells) < 1
            is_held = (axis.low, axis.high)[side] == "dirichlet"
            in_box = np.where(at_side & (not axis.periodic), 2.0 * is_held, 1.0)
            given = self.at(g, far) - ratio * self.at(g, near) - in_box * self.at(g, beyond)
            total[nodes] += given / axis.spacing**2
        return total

    def openings(self) -> Reals:
        """The share of each face that lies inside."""
        centres = self._nodes.places()
        return self._whole.shares(centres - self._shift, centres + self._shift).share

    def fluxes(self, openings: Reals) -> sparse.csr_array:
        """The matrix from the amplitudes of u − g at the free nodes to those of its means over the faces.

        The mean over a cut face is that of the depth in the fluid, times u − g per depth at a free node.
        All depths are measured along the axis that is nearest to the wall's normal.
        """
        faces = np.flatnonzero((openings > 0) & ((openings < 1) | ~self.free))
        steps = self._inward(self.places[:, faces])
        sources = self._nearest_free(faces, steps)
        faces, steps, sources = faces[sources >= 0], steps[:, sources >= 0], sources[sources >= 0]
        count = _POINTS[len(self.axes)]
        ticks = ((np.arange(count) + 0.5) / count - 0.5 if shift else [0.0] for shift in self._shift.flat)
        offsets = np.array(list(product(*ticks))).T
        points = self.places[:, faces, None] + offsets[:, None]
        depths = self._depths(points.reshape(len(points), -1), steps.repeat(offsets.shape[1], axis=1))
        means = depths.reshape(-1, offsets.shape[1]).mean(axis=1)
        own = self._depths(self.places[:, sources], steps)
        found = np.isfinite(means) & np.isfinite(own)
        faces, sources = faces[found], sources[found]
        roots = self._nodes.root_mass.flat()
        factors = means[found] / own[found] * roots[faces] / roots[sources]
        whole = 1.0 * self.free
        whole[faces] = 0.0
        cut = sparse.csr_array((factors, (faces, sources)), shape=(len(whole),) * 2)
        return sparse.csr_array(cut + sparse.diags_array(whole))

    def _inward(self, places: Array) -> Reals:
        """The step along an axis that leads most directly into the fluid."""
        offsets = (np.c_[list(step)] for step in product((-1, -0.5, 0, 0.5, 1), repeat=len(places)))
        normals = sum((step * self.holds(places + step) for step in offsets), np.zeros(places.shape))
        return np.asarray(np.eye(len(places))[:, abs(normals).argmax(axis=0)] * np.where(normals < 0, -1, 1))

    def _nearest_free(self, nodes: Indices, steps: Reals) -> Indices:
        """Each node if it is free, or else the first free one within two steps, or else −1."""
        found = nodes.copy()
        for r, side in product(range(len(steps)), (0, 1)):
            neighbours = self.neighbours(r, side)
            for _ in range(2):
                moves = (steps[r] == 2 * side - 1) & (found >= 0) & ~self.free[found]
                found[moves] = neighbours[found[moves]]
        return np.where(self.free[found], found, -1)

    def _depths(self, places: Array, steps: Reals) -> Reals:
        """The distances from the wall in the directions `steps`. They are 0 outside the fluid."""
        depths = np.zeros(places.shape[1])
        inside = self.holds(places)
        depths[inside] = self.distance(places[:, inside], -steps[:, inside], _REACH)
        return depths
