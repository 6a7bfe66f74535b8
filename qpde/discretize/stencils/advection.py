"""The differences for β·∇u on a grid (Li, §3.6).

Along an axis the term is back·(u_j − u_{j−1})/h + forth·(u_{j+1} − u_j)/h. Upwinding puts the positive part
of the velocity at the node in `back` and the negative part in `forth`, and centring puts half in each.

A Dirichlet value enters where the difference reaches it, which for upwinding is only where the flow comes
in. On a Neumann or Robin side, outflow takes the one-sided difference, and inflow the slope of the condition.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpde.discretize.grids.axis import FREE
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import at_end
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.stencils.stencil import Stencil, along, positive_part
from qpde.discretize.values import real_valued
from qpde.problems.boundary import grid_sides
from qpde.problems.terms import Conditions
from qpde.tensors.samples import Samples


class AdvectionScheme:
    """The `stencil` of β·∇ on a grid's nodes. A side's slope is its flux over the `diffusion`, or over 1."""

    def __init__(
        self,
        nodes: GridNodes,
        boundary: Conditions,
        velocity: Sequence[Samples],
        centered: bool,
        diffusion: ThreePoint | None = None,
    ) -> None:
        self.nodes, self.velocity, self.centered = nodes, velocity, centered
        self._gains: dict[tuple[int, int], Samples] = {}
        axes, diagonal, links = nodes.axes, Samples(nodes.box, key="data.velocity"), {}
        for r, (beta, sides) in enumerate(zip(velocity, grid_sides(boundary, len(axes)), strict=True)):
            inward = positive_part(beta), positive_part(-beta)  # at the low and at the high side
            for end, side in enumerate(sides):
                step, here = 2 * end - 1, at_end(axes, r, end)
                reach = beta * (-step / 2) if centered else inward[end]
                if centered and sides[1 - end].kind in FREE:
                    reach += (inward[end] - reach) * at_end(axes, r, 1 - end)
                gain = reach * (1 / axes[r].spacing) * here
                if side.kind in FREE:
                    reach, gain = reach - reach * here, inward[end] * here
                    if diffusion:
                        gain *= (
                            diffusion.diffusion[r].at(r, axes[r].edges[-end]).on(nodes.box).map(np.reciprocal)
                        )
                    if side.robin is not None:
                        diagonal += gain * real_valued(nodes.flux(side.robin, r, end))
                self._gains[r, end] = gain
                links[along(axes, r, step)] = link = reach * (-1 / axes[r].spacing)
                diagonal -= link
        self.stencil = Stencil(axes, diagonal, links, volume=faces_of(nodes).volume)

    def gain(self, r: int, end: int) -> Samples:
        """The nodal load that unit data on a side of the box makes."""
        return self._gains[r, end]

    def load(self, boundary: Conditions, time: float) -> Samples:
        """The boundary data's share of b, on amplitudes."""
        sides = [side for side in self.nodes.sides(boundary) if side[2].value.constant != 0]
        parts = (self._gains[r, end] * self.nodes.boundary_data(s, r, end, time) for r, end, s in sides)
        return sum(parts, Samples(self.nodes.box)) * self.nodes.root_mass

    def dissipation_bound(self, diffusion: ThreePoint, lowest: float) -> float:
        """A lower bound on Re⟨u, (A + β·∇)u⟩ for unit vectors with ⟨u, Au⟩ ≥ `lowest`.

        It holds as Re⟨u, β·∇u⟩ ≥ −κ√q, where q = ⟨u, Au⟩ − min c is at least the diffusion's energy, and
        κ² = Σ_r max β_r²/min a. An edge counts twice if upwinding can read it from both of its nodes.
        """
        kappa, least = self.speed(diffusion), diffusion.coefficients.reaction.bounds()[0]
        root = max(math.sqrt(max(lowest - least, 0.0)), kappa / 2)
        return least + root * (root - kappa)

    def speed(self, diffusion: ThreePoint) -> float:
        """The κ of `dissipation_bound`."""
        return math.sqrt(
            sum(self._squared_speed(r) / a.bounds()[0] for r, a in enumerate(diffusion.diffusion))
        )

    def _squared_speed(self, r: int) -> float:
        low, high = self.velocity[r].bounds()
        return (1 + (low < 0 < high and not self.centered)) * self.velocity[r].peak() ** 2
