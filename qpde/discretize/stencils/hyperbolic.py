"""The operator of a system u_t + Σ_r A_r·∂u/∂x_r = f with constant flux matrices."""

import numpy as np

from qpde._arrays import Reals
from qpde._memo import memoized
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.stencils.advection import AdvectionScheme
from qpde.discretize.stencils.characteristics import characteristics
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.problems.terms import Conditions
from qpde.tensors.samples import Samples


def _scaled(row: int, column: int, scheme: AdvectionScheme, factor: float) -> Interaction:
    return Interaction(row, column, scheme.stencil * factor, lambda *when: scheme.load(*when) * factor)


class HyperbolicSystem(StencilOperator):
    """L = Σ_r A_r⁺⊗C(e_r) − A_r⁻⊗C(−e_r) for constant flux matrices A_r, where C(β) is the scalar scheme.

    So each characteristic field is upwinded, and meets a side, as a scalar does (Li, §3.6).
    """

    def __init__(self, nodes: GridNodes, boundary: Conditions, fluxes: Reals, centered: bool) -> None:
        self.characteristics, self.centered, self._boundary = characteristics(fluxes), centered, boundary
        self.nodes = nodes
        parts = (
            (r, sign, self.characteristics.part(r, sign)) for r in range(len(fluxes)) for sign in (1, -1)
        )
        interactions = [
            _scaled(i, j, self.scalar(r, sign), float(matrix[i, j]))
            for r, sign, matrix in parts
            for i, j in np.argwhere(matrix).tolist()
        ]
        super().__init__(nodes, fluxes.shape[1], interactions, "data.flux")
        speeds = zip(self.characteristics.speeds, nodes.axes, strict=True)
        self.crossing = sum(float(abs(values).max()) / axis.spacing for values, axis in speeds)

    @memoized
    def scalar(self, r: int, speed: float) -> AdvectionScheme:
        """The scalar scheme with a constant velocity along one axis."""
        box = self.nodes.box
        velocity = [Samples.full(speed * (s == r), box, "data.flux") for s in range(box.dimension)]
        return AdvectionScheme(self.nodes, self._boundary, velocity, self.centered)

    def mixed(self, vector: Samples, mixing: Reals) -> list[Samples]:
        """The rows of `mixing` times a vector's components, each on the grid."""
        grid = self.nodes.box
        parts = self.parts_of(vector)
        return [
            sum((part * float(c) for part, c in zip(parts, row, strict=True)), Samples(grid, key=vector.key))
            for row in np.where(abs(mixing) > 1e-15 * abs(mixing).max(), mixing, 0.0)
        ]
