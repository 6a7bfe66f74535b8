"""The weak form b = Ag − G†ℓ + b₀ for a solid or a tensor diffusion in a shape that gates compute.

There G = c·E·V, where V gives the modes of each cell and E is a small matrix; see `grids.gram`. Dirichlet
data has ℓ = c·E·Vĝ for the `graded_lift` ĝ. A traction τ on a side of axis r falls to zero inward, as a
stress σ_kr = τ_k·φ(x_r) that ends before the wall. Its modes t give ℓ as the solution of c·Eᵀℓ = t.

For a solid that needs a symmetric stress, and the divergence of the further entry σ_rk joins b₀. It would be
a spike wherever a shear traction ends or jumps, so such a traction falls in `graded_parts`.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import cast

import numpy as np

from qpde._arrays import Reals
from qpde.discretize.grids.gram import cell_box, cell_mode, spread
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.openings import Opening
from qpde.discretize.grids.sampling import line
from qpde.discretize.sides.graded import graded_parts, graded_side
from qpde.discretize.sides.profiles import Sides, compact
from qpde.discretize.staircase import Staircase
from qpde.discretize.stencils.stencil import reindexed
from qpde.problems.terms import Unknown
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.differences import jumps
from qpde.tensors.extension import continued
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor


class InCells:
    """The terms of the `lift` g and of the `source` b₀, and the `strains` that make up ℓ.

    Each of those has terms and a coefficient, on a box of the cells whose last axis numbers the `rows` of E.
    """

    def __init__(self, operator: Staircase, rows: Reals, unknowns: Sequence[Unknown], time: float) -> None:
        self._operator, self._count = operator, operator.components
        self._nodes = cast(GridNodes, operator.nodes)
        self._axes = self._nodes.axes
        self._cells = cell_box(self._axes)
        self._inverse = np.asarray(np.linalg.pinv(rows.T, 1e-14), float)
        self._root_volume = math.sqrt(math.prod(axis.spacing for axis in self._axes))
        self._box = Box((*self._cells.ranges, range(len(rows))), (*self._cells.qubits, qubits_for(len(rows))))
        self.lift: list[Samples] = []
        self.source: list[Samples] = []
        self._stress: list[Samples] = []
        strain: list[Samples] = []
        root = operator.single_strain().coefficient.on(self._box)
        self.strains = (strain, root), (self._stress, root.map(np.reciprocal))
        for k, unknown in enumerate(unknowns):
            sides = Sides(cast(GridNodes, operator.nodes_of(k)), unknown.boundary, None, 0.0)
            for r, end, side in sides.nodes.sides(unknown.boundary):
                is_crossed = side.kind == "dirichlet" and not operator.is_held  # G† ignores the cells outside
                opening = Opening(None if is_crossed else operator.shape, sides.whole.box, r, end)
                for g in graded_side(sides, opening, time):
                    self.lift.append(self._placed(g, k))
                    for mode in range(2 ** len(self._axes) - 1):
                        column = rows[:, mode * self._count + k]
                        strain.append(self._on_rows(cell_mode(self._axes, g, mode), column))
                if side.gives_flux and side.value.constant != 0:
                    given = continued(compact(sides.nodes.boundary_data(side, r, end, time)), sides.whole.box)
                    for flux, depth in self._parts(sides, opening, given * opening.mask, k):
                        self._carry(sides, opening, flux, min(depth, self._axes[r].cells // 2), k)

    def _placed(self, values: Samples, k: int) -> Samples:
        """The amplitudes for nodal values of field k."""
        nodes = self._operator.nodes_of(k)
        own = values.on(nodes.box) * nodes.root_mass
        return self._operator.placed(own, k) if self._count > 1 else own

    def _on_rows(self, values: Samples, column: Reals) -> Samples:
        rows = Factor((len(self._axes),), partial(np.take, column * self._root_volume, mode="clip"))
        return values.on(self._box) * Samples.product([rows], self._box)

    def _parts(self, sides: Sides, opening: Opening, flux: Samples, k: int) -> Iterator[tuple[Samples, int]]:
        """The parts of a traction, each with the cells over which it falls."""
        axis, breaks = self._axes[k], np.zeros(0)
        if self._count > 1 and k != opening.r:
            breaks = np.union1d(jumps(flux, k) - 0.5, [] if axis.periodic else [0, axis.cells])
            yield flux * line(sides.whole.axes, k, lambda j: 1.0 * np.isin(j, breaks)), 0
        yield from graded_parts(sides, opening, flux, {k: breaks} if len(breaks) else {})

    def _carry(self, sides: Sides, opening: Opening, flux: Samples, reach: int, k: int) -> None:
        """Carry a traction so many cells inward, where it ends in b₀."""
        r, end, axes = opening.r, opening.end, self._axes
        node, means, spacing = end * axes[r].cells, 2 ** len(axes) - 1, axes[r].spacing
        if not reach:
            self.source.append(self._placed(flux * sides.whole.delta(r, end), k))
            return
        within = line(sides.whole.axes, r, lambda j: 1.0 * (j != node) * (abs(j - node) <= reach))
        self.source.append(self._placed(flux * within * (1 / (reach * spacing)), k))
        falling = reindexed(sides.profile(r, end, reach, 1), r, lambda j: j + end).on(self._cells)
        for mode in (mode for mode in range(means) if not mode >> r & 1):
            stress = cell_mode(axes, flux, mode + (1 << r)) * falling * (2 * (2 * end - 1) / spacing)
            column = self._inverse[:, mode * self._count + k]
            if self._count > 1 and k != r and mode + (1 << r) == means:
                mirrored, ratio = means - (1 << k), spacing / axes[k].spacing
                column = column + ratio * self._inverse[:, mirrored * self._count + r]
                force = spread(axes, stress, mirrored) * (ratio * self._root_volume**2)
                self.source.append(self._placed(force * self._nodes.mass_power(-1.0), r))
            self._stress.append(self._on_rows(stress, column))
