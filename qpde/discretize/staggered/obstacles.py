"""Stokes flow in a shape, on the nodes of the box that the wall leaves free.

A pressure or a stress is an unknown wherever a difference joins it to a free velocity. So the system stays
symmetric. `CutFlow` adds the terms that make the wall of second order, and `FlowInStaircase` needs no table.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde._notes import Estimated
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.coefficients import sampling_notes
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.staggered.shapes import tabulated
from qpde.tensors.samples import Samples

MOST_CELLS = {2: 1 << 16, 3: 1 << 12}
"""By dimension, the cells up to which a sparse factorization gives the least singular value in seconds."""
_ROUNDING = 1e-10


class FlowInShape(SaddleOperator):
    """The operator of a box, whose nodes have the weight 0 or 1."""

    too_large = (
        "grid.inside: past {:,} cells, the shape of a Stokes flow must consist of polynomial inequalities, "
        "and its wall must be at rest."
    )

    def require_size(self, axes: Sequence[Axis]) -> None:
        if math.prod(axis.cells for axis in axes) > (most := MOST_CELLS[len(axes)]):
            raise LimitError(f"{self.too_large.format(most)} Use fewer grid.cells.")

    @cached_property
    def _free(self) -> Array:
        """Whether each node of each field is an unknown."""
        return np.concatenate([part.weights.flat() > 0 for part in self.parts])

    def matrix(self) -> sparse.csr_array:
        """A node that is not free has the equation y = 0."""
        free = sparse.diags_array(self.embedding @ self._free)
        matrix = free @ StaggeredOperator.matrix(self) @ free + sparse.eye_array(self.box.size) - free
        if self.wall is not None:
            matrix += self.embedding @ self.wall @ self.embedding.T
        return sparse.csr_array(matrix)

    @cached_property
    def _pools(self) -> list[Reals]:
        """The constant pressure of each body of fluid that has no open side, as a unit vector."""
        d = len(self.nodes.axes)
        numbers = self.by_part(np.arange(len(self._free)))
        faces = np.concatenate(numbers[:d])
        whole = self.differences() if self.wall is None else self.differences() + self.wall
        divergence = whole[numbers[d]][:, faces[self._free[faces]]]
        rounding = _ROUNDING * abs(divergence).max()
        joined = abs(divergence) > rounding
        labels = connected_components(joined @ joined.T)[1]
        roots = self.parts[d].nodes.root_mass.flat()
        pools = (roots * (labels == label) for label in np.unique(labels[self._free[numbers[d]]]))
        units = (pool / np.linalg.norm(pool) for pool in pools)
        return [pool for pool in units if abs(pool @ divergence).max() < rounding * pool.max()]

    @cached_property
    def kernel(self) -> list[Samples]:
        d = len(self.nodes.axes)
        return [self.placed(tabulated(pool, self.parts[d].nodes), d) for pool in self._pools]

    @cached_property
    def gap(self) -> float:  # type: ignore[override]
        """The least singular value off the kernel, by Lanczos' method on the inverse."""
        self.require_size(self.nodes.axes)
        free = self.embedding @ self._free > 0
        matrix, shift = self.matrix()[free][:, free], _ROUNDING * self.crossing
        factors = splu(sparse.csc_array(matrix - shift * sparse.eye_array(matrix.shape[0])))
        basis = np.reshape([vector.flat()[free] for vector in self.kernel], (-1, matrix.shape[0]))

        def inverse(y: Array) -> Array:
            solution = factors.solve(y - basis.T @ (basis @ y))
            return np.asarray(solution - basis.T @ (basis @ solution))

        start = np.random.default_rng(0).normal(size=matrix.shape[0])
        operator = LinearOperator(matrix.shape, inverse, dtype=float)
        return float(0.999 / abs(eigsh(operator, 1, v0=start, tol=1e-6)[0][0]) - shift)

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            f"The least singular value of the first-order system, {self.gap:.6g}, is computed classically, "
            "since no formula gives the inf–sup constant of this flow. The error bound rests on it."
        )
        return Estimated(note), *sampling_notes(part.diagonal for part in self.parts)

    @property
    def details(self) -> dict[str, float]:
        return {}


def free_nodes(operator: StaggeredOperator, moving: Array) -> Array:
    """The velocities that are `moving`, and then the nodes of the other fields that are joined to one."""
    count = len(moving)
    return np.append(moving, abs(operator.differences()[count:, :count]) @ moving > 0)
