"""Bounds on the spectrum and the solution for a grid with a geometry, whose modes have no closed form."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NoReturn

import numpy as np
import scipy
from scipy import sparse

from qpde._arrays import Array, Indices
from qpde._errors import NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.grids.polynomial_shape import COMPUTED, STAIRCASE
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.meshes.assembled import AssembledOperator, PointSet
from qpde.discretize.meshes.network import Network
from qpde.discretize.operator import Elliptic
from qpde.problems.terms import Unknown
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

MARGIN = 0.9
"""The share of a coarse grid's lowest eigenvalue that a fine grid is taken to keep."""


class NetworkBounds(AssembledOperator):
    """The operator on its free nodes, as a network of conductances. It has the bounds of a mesh."""

    _given_key = "a mesh with options.lowest_eigenvalue"

    def __init__(
        self, matrix: sparse.csr_array, nodes: ShapedNodes, least: float, singular: bool, steady: bool
    ) -> None:
        self._grid = nodes
        self._free = free = np.flatnonzero(nodes.free.flat())
        points = PointSet(nodes.points()[free], nodes.mass.flat()[free], free)
        root = sparse.diags_array(np.sqrt(points.weights))
        self._stiffness = sparse.csr_array(root @ matrix[free][:, free] @ root)
        super().__init__(self._stiffness, points, least, singular, steady, 1.0)

    @cached_property
    def _network(self) -> Network:
        reaction = sparse.diags_array(self.least_reaction * self.nodes.weights)
        return Network(sparse.csr_array(self._stiffness - reaction), self.nodes.weights)

    def _proved(self) -> tuple[float, str]:
        return self._by_paths()

    def factors(self, shift: float) -> NoReturn:
        raise NotApplicableError("the grid's own operator holds the factor")

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> NoReturn:
        raise NotApplicableError("the grid's own operator holds the load")

    def trial(self) -> Samples:
        """The nodal values of a trial function for the lowest mode."""
        values = np.zeros(self._grid.box.size)
        values[self._free] = self._trial / np.sqrt(self.nodes.weights)
        return Samples.of(values, self._grid.box)

    def trial_on(self, fine: ShapedNodes) -> tuple[Samples, float]:
        """The amplitudes y of the trial function on a finer grid, and an estimate of ⟨y, Ay⟩."""
        coarse = self._grid
        table = np.zeros([axis.cells + 1 for axis in coarse.axes])
        table[np.ix_(*coarse.box.ranges)] = self.trial().dense()

        def interpolated(*indices: Indices) -> Array:
            lines = zip(np.broadcast_arrays(*indices), coarse.axes, fine.axes, strict=True)
            places = np.array([j * (few.cells / many.cells) for j, few, many in lines])
            return np.asarray(
                scipy.ndimage.map_coordinates(table, places.reshape(len(places), -1), order=1)
            ).reshape(places.shape[1:])

        factor = Factor(tuple(range(table.ndim)), interpolated, resolved=True)
        y = Samples.product([factor], fine.box) * fine.root_mass
        return y, self._quotient / MARGIN * y.norm() ** 2

    def stretch(self, shift: float) -> float:
        """‖(A + shift)y‖/‖y‖ for the trial function y."""
        image = self.lumped_matrix @ self._trial + shift * self._trial
        return float(np.linalg.norm(image) / np.linalg.norm(self._trial))

    def gain(self, load: Samples, shift: float) -> float:
        """A lower bound on ‖(A + shift)⁺b‖/‖b‖."""
        b = load.flat()[self._free]
        return self.solution_bound(Samples.of(b, self.box), shift) if b.any() else 1 / (self.highest + shift)


class CoarseBounds:
    """For a grid too fine to tabulate: the lowest eigenvalue of a `coarse` one, and one trial function.

    `trial` gives that function's amplitudes y, and a bound on ⟨y, Ay⟩. Its `stretch` is an estimate.
    """

    def __init__(
        self,
        operator: Elliptic,
        nodes: ShapedNodes,
        trial: Callable[[], tuple[Samples, float]],
        coarse: Elliptic,
        stretch: Callable[[float], float] = lambda _: math.inf,
    ) -> None:
        self._stretch = stretch
        self._operator, self._nodes, self._trial = operator, nodes, cache(trial)
        floor = min(operator.least_reaction, 0.0)
        self.lowest = floor + MARGIN * (coarse.lowest - floor)
        self.gap = self.lowest if self.lowest > 0 else None
        self.notes: tuple[str, ...] = (
            Estimated(
                f"The operator's eigenvalues lie below {operator.highest:.6g}. The lower end, "
                f"{self.lowest:.6g}, is an estimate: the bound for a grid of {coarse.box.size:,} nodes, "
                f"less {1 - MARGIN:.0%}."
            ),
        )
        if nodes.polynomial:
            self.notes += STAIRCASE if nodes.staircase else (COMPUTED,)

    def gain(self, load: Samples, shift: float) -> float:
        """A lower bound on ‖S⁺b‖/‖b‖ for S = A + shift: if S > 0, ‖S⁻¹b‖·‖b‖ ≥ |⟨b, y⟩|²/⟨y, Sy⟩.

        That falls with h for the spike of boundary data, where ‖S⁻¹b‖ ≥ |⟨b, y⟩|/‖Sy‖ does not.
        """
        operator, root = self._operator, self._nodes.root_mass
        top = max(operator.highest + shift, -self.lowest - shift)
        if operator.singular and not shift:
            return math.sqrt(max(1 - abs(root.inner(load) / (root.norm() * load.norm())) ** 2, 0.0)) / top
        if self.lowest + shift <= 0:
            return 1 / top
        y, energy = self._trial()
        overlap = abs(y.inner(load) / load.norm())
        by_image = MARGIN * overlap / (self._stretch(shift) * y.norm())
        return max(overlap**2 / (energy + shift * y.norm() ** 2), by_image, 1 / top)
