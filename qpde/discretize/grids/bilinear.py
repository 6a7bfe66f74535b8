"""Bilinear (Q1) finite elements on a 2D grid, with lumped mass and the diffusion at the cell centres.

On a cell, a bilinear function has a mean slope along each axis and a twist u_xy, and its energy is
vol·a·(slope_x² + slope_y² + (h_x² + h_y²)·u_xy²/12).

The stiffness matrix has nine points. There is no reaction and no Robin side. A corner between two Dirichlet
sides takes the mean of their values.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde.discretize.grids.averages import Cells
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.coefficients import Coefficients, positive_diffusion, sampling_notes
from qpde.discretize.grids.differences import GridOperator, OnGrid
from qpde.discretize.grids.quadrature import Mean
from qpde.discretize.grids.sampling import on_edges, on_nodes, on_side
from qpde.problems.boundary import grounded
from qpde.problems.data import Data
from qpde.problems.terms import Diffusion, Statement, Unknown
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples


def is_bilinear(statement: Statement) -> bool:
    """Whether the problem asks for Q1 elements. In 1D they are the finite differences."""
    elements, method = statement.options.elements, statement.options.method
    return (elements == "q1" or (elements == "auto" and method == "bpx")) and statement.domain.dimension == 2


def on_cells(data: Data, axes: Sequence[Axis]) -> Samples:
    """The data at the cell centres. Nodal values are averaged, a missing one taken from its neighbour."""
    box = Box(tuple(axis.edges for axis in axes), tuple(axis.qubits for axis in axes))
    if data.array is None:
        centres = [Axis(a.cells, a.length, a.origin + a.spacing / 2, "periodic", "periodic") for a in axes]
        return on_nodes(data, centres).on(box)
    whole = data.array.shape == tuple(len(axis.all_nodes) for axis in axes)
    x, y = map(Axis.unconstrained, axes) if whole else axes
    values, lower = on_edges(data, (x, y), 0).dense(), np.arange(y.cells) - y.nodes.start
    sides = [values.take(j, axis=1, mode="wrap" if y.periodic else "clip") for j in (lower, lower + 1)]
    return Samples.of((sides[0] + sides[1]) / 2, box, data.key)


class BilinearOperator(OnGrid):
    """A = M^-½ K M^-½ for the Q1 stiffness matrix K. Nodes and masses are those of the finite differences."""

    described = "Q1 elements (options.elements)"

    def __init__(self, coefficients: Coefficients, diffusion: Diffusion) -> None:
        super().__init__(coefficients)
        values = on_cells(diffusion.coefficient, self.axes)
        if self.nodes.averages:
            values = Cells(self.axes, (0, 1)).averaged(
                diffusion.coefficient, values, mean=Mean(diffusion.power)
            )
        self.diffusion = positive_diffusion(values, diffusion)
        if not coefficients.reaction.is_zero or coefficients.singular:
            raise NotApplicableError(
                "Q1 elements (options.elements) need a Dirichlet side, and take no reaction or Robin side"
            )
        unit = tuple(Samples.full(1.0, a.box) for a in coefficients.diffusion)
        self._five_point = GridOperator(replace(coefficients, diffusion=unit))

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        (unknown,) = unknowns
        values = self._five_point.load([replace(unknown, boundary=grounded(unknown.boundary))], time)
        sides = self.nodes.sides(unknown.boundary)
        given = [(r, end, s.value) for r, end, s in sides if s.kind == "dirichlet" and s.value.constant != 0]
        if not given:
            return values
        return values - Samples.of(
            self.gradient().T @ (self._strains @ self._boundary_values(given, time)), self.box
        )

    def _boundary_values(self, given: Sequence[tuple[int, int, Data]], time: float) -> Array:
        """The Dirichlet data on all nodes, zero elsewhere. A corner of two such sides takes their mean."""
        shape = [len(axis.all_nodes) for axis in self.axes]
        total, sides = np.zeros(shape, dtype=complex), np.zeros(shape)
        for r, axis in enumerate(self.axes):
            np.moveaxis(sides, r, 0)[[0, -1]] += [[axis.low == "dirichlet"], [axis.high == "dirichlet"]]
        for r, end, data in given:
            values = on_side(data, [axis.unconstrained() for axis in self.axes], r, end, time)
            np.moveaxis(total, r, 0)[-end] += values.table().ravel()
        return ((total if total.imag.any() else total.real) / np.maximum(sides, 1)).ravel(order="F")

    @cached_property
    def _strains(self) -> sparse.csr_array:
        """The map from the values on all nodes to the three terms whose squares are each cell's energy."""
        root = sparse.diags_array(np.sqrt(self.diffusion.flat() * math.prod(a.spacing for a in self.axes)))
        (dx, mx), (dy, my) = map(_slope_and_mean, self.axes)
        twist = math.hypot(*(axis.spacing for axis in self.axes)) / math.sqrt(12)
        parts = sparse.kron(my, dx, "csr"), sparse.kron(dy, mx, "csr"), twist * sparse.kron(dy, dx, "csr")
        return sparse.csr_array(sparse.vstack([root @ part for part in parts]))

    def gradient(self) -> sparse.csr_array:
        strains, (x, _) = self._strains, self.axes
        unknowns = (self.box.along(0) + len(x.all_nodes) * self.box.along(1)).ravel(order="F")
        return sparse.csr_array(strains[:, unknowns] @ sparse.diags_array(1 / self.nodes.root_mass.flat()))

    def matrix(self) -> sparse.csr_array:
        gradient = self.gradient()
        return sparse.csr_array(gradient.T @ gradient)

    @cached_property
    def _extremes(self) -> list[float]:
        """For a = 1 the eigenvalues are λ + μ − λμ(h_x² + h_y²)/6, for those λ and μ of the two axes."""
        x, y = ([float(axis.eigenvalues(np.array(0))), axis.highest] for axis in self.axes)
        square = sum(axis.spacing**2 for axis in self.axes)
        return sorted(first + second - first * second * square / 6 for first in x for second in y)

    @cached_property
    def lowest(self) -> float:
        return self.diffusion.bounds()[0] * self._extremes[0]

    @cached_property
    def highest(self) -> float:
        return self.diffusion.bounds()[1] * self._extremes[-1]

    def solution_bound(self, load: Samples) -> float:
        """A ≤ max(a)·B for the five-point Laplacian B, so ‖b‖‖A⁻¹b‖ ≥ b†B⁻¹b/max(a) ≥ λ₁‖B⁻¹b‖²/max(a)."""
        plain = self._five_point
        return max(
            plain.lowest * plain.solution_bound(load) ** 2 / self.diffusion.bounds()[1], 1 / self.highest
        )

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "The discrete problem, and so the classical solution, is that of Q1 elements with lumped mass, "
            f"not of the five-point stencil. Its eigenvalues lie in [{self.lowest:.6g}, {self.highest:.6g}], "
            "by the closed form for the least and the greatest diffusion.",
            *sampling_notes([self.diffusion]),
        )


def _slope_and_mean(axis: Axis) -> tuple[sparse.csr_array, sparse.csr_array]:
    nodes, cells = sparse.eye_array(len(axis.all_nodes), format="csr"), np.arange(axis.cells)
    left, right = nodes[cells], nodes[(cells + 1) % len(axis.all_nodes)]
    return sparse.csr_array((right - left) / axis.spacing), sparse.csr_array((right + left) / 2)
