"""A function g that meets the edges of a plate with a shape, a radius or a side that is clamped in part.

Each edge of such a plate has one level. Here g is constant on the three rows of nodes beside each edge, so it
meets a clamp and a hinge alike, and no row of the scheme at an edge sees more than that level. From the level
of the wall, each side in turn adds what it lacks, times a profile that ends before the wall. Then b − Lg is
the smooth −Δ(D·Δg), where b grows as h^-7/2.

Edges that meet must have one level. Otherwise the bending energy grows as h⁻², and no lift helps.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.polynomial import Polynomial

from qpde._arrays import Array, Indices
from qpde._errors import NotApplicableError
from qpde.discretize.grids.openings import Opening
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.sides.profiles import Sides
from qpde.discretize.sides.supports import second_difference
from qpde.problems.boundary import WALL
from qpde.tensors.differences import jumps
from qpde.tensors.extension import continued, extended
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_STEP = Polynomial([0, 0, 0, 0, 35, -84, 70, -20])
"""It rises from 0 to 1 on the unit interval, and has three derivatives that vanish at both ends."""
_FLAT = 2
"""The cells at each end of a profile over which it is constant."""


@dataclass(frozen=True, eq=False)
class LevelSides(Sides):
    """The sides of a plate with a `rigidity`, and any `shape` that gates compute."""

    rigidity: Samples
    shape: PolynomialShape | None

    def interpolant(self, time: float, degree: int) -> Samples:
        g = Samples(self.whole.box, key="The lift")
        if WALL in self.boundary:
            g += self.whole.nodal(self.boundary[WALL].value, time)
        free = self.shape.samples() if self.shape else cast(ShapedNodes, self.nodes).free
        edges = [(r, end, s) for r, end, s in self._sides if not free.at(r, free.box.ranges[r][-end]).is_zero]
        for r, end, side in edges:
            if not (lacking := self._mismatch(g, r, end, side, time)).is_zero:
                g += self._step(r, end) * lacking
        if not all(self._mismatch(g, *edge, time).is_zero for edge in edges):
            raise NotApplicableError("edges that meet have different levels")
        return g

    def _step(self, r: int, end: int) -> Samples:
        """The profile of a side. It ends before the wall, and before a jump in the rigidity."""
        node = end * self.nodes.axes[r].cells
        ends = [Opening(self.shape, self.whole.box, r, end).clearance(), *abs(jumps(self.rigidity, r) - node)]
        if isinstance(self.nodes, ShapedNodes) and (cut := self.nodes.dirichlet_cut):
            ends += (place for links in cut.links for place in abs(cut.places[r, links.nodes] - node))
        if (width := int(min(ends)) - 2 * _FLAT) < 2:
            raise NotApplicableError("the wall leaves no room beside a side")

        def falling(j: Indices) -> Array:
            return np.asarray(_STEP(np.clip(1 - (abs(j - node) - _FLAT) / width, 0, 1)))

        cuts = Resolution({r: frozenset(abs(node - depth) for depth in (_FLAT, _FLAT + width))})
        return Samples.product([Factor((r,), falling, lambda: cuts, resolved=True)], self.whole.box)

    def bent(self, g: Samples) -> Samples:
        """Δ(D·Δg) as nodal values."""
        moment = self._laplacian(g) * continued(self.rigidity, self.whole.box)
        return self._laplacian(moment).on(self.nodes.box)

    def _laplacian(self, values: Samples) -> Samples:
        """On all nodes, for values that are constant beside the sides. So it is zero on them."""
        total = Samples(values.box, key=values.key)
        for r, axis in enumerate(self.nodes.axes):
            second = second_difference(values, axis, r, self.edge_element(r))
            total += extended(second * self.over_cell_element(r).on(second.box), total.box)
        return total
