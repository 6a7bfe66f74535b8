"""A = G†G for a stencil G that takes fields on the nodes of a grid to strains in its cells (Li, §2.2).

On a cell, a multilinear function has 2^d modes: along each axis, half the difference of the two ends (bit 0)
or minus their mean (bit 1). The map V from the nodes to the modes of all cells is an isometry. Each strain is
Σ c(cell)·B·V, for a few small matrices B on the modes of one cell, so that no part of G needs a table.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial, reduce
from itertools import product
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde._limits import TABLE_ENTRIES
from qpde.discretize.fields import Field
from qpde.discretize.grids.averages import Cells
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.bilinear import on_cells
from qpde.discretize.grids.coefficients import sampling_notes
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.local_trials import local_trials
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import dirichlet_values, on_nodes
from qpde.discretize.grids.solution_bound import SPIKY
from qpde.discretize.operator import Elliptic
from qpde.discretize.values import ROUNDING, require_factor
from qpde.problems.boundary import grounded
from qpde.problems.data import Data
from qpde.problems.terms import Unknown
from qpde.tensors.box import Box
from qpde.tensors.differences import difference
from qpde.tensors.extension import extended, within
from qpde.tensors.layout import kronecker
from qpde.tensors.samples import Samples

Line = Callable[[Indices], Array]


class Part(NamedTuple):
    """The term c·B·V of a strain. The columns of B, the `local` matrix, run over the fields fastest.

    `floor`·‖BVy‖ ≤ ‖Gy‖ for all y, which bounds the harm that an error in the `coefficient` c does.
    """

    coefficient: Samples
    local: Reals
    floor: float


def slopes(axes: Sequence[Axis], spread: float) -> list[Reals]:
    """For each axis, the matrix from a cell's modes to the derivative along it at 2^d quadrature points.

    The points lie at ±`spread` half-widths from the centre: 1 gives the trapezoid rule and 3^-½ Gauss's. Row
    0 is the mean over them, and the others are orthonormal variations. With those rows in the energy, no
    checkerboard has zero energy, as it would with the centre alone.
    """
    value = np.array([[0.0, -1.0], [spread, 0.0]])
    lines = [
        [np.diag([2 / axis.spacing, 0]) if s == r else value for s in range(len(axes))]
        for r, axis in enumerate(axes)
    ]
    return [kronecker(factors).toarray() for factors in lines]


def cell_box(axes: Sequence[Axis]) -> Box:
    return Box(tuple(axis.edges for axis in axes), tuple(axis.qubits for axis in axes))


def cell_values(nodes: GridNodes, data: Data) -> Samples:
    """A coefficient at the centres of the cells, with its mean in those where it jumps."""
    axes = nodes.axes
    if data.array is not None:
        corners = on_nodes(data, [axis.unconstrained() for axis in axes])
        return cell_mode(axes, corners, 2 ** len(axes) - 1) * (-1.0) ** len(axes)
    values = on_cells(data, axes)
    return Cells(axes, tuple(range(len(axes)))).averaged(data, values) if nodes.averages else values


class Gram(Elliptic):
    """A = G†G + the `reaction` on a grid, for a stencil G that a subclass gives with its lower bound."""

    nodes: GridNodes
    reaction: Samples

    @property
    @abstractmethod
    def _rows(self) -> sparse.csr_array:
        """G."""

    @property
    @abstractmethod
    def _coefficients(self) -> list[Samples]:
        """The samples on which the bounds of the spectrum rest."""

    @property
    @abstractmethod
    def _lower(self) -> tuple[float, str]:
        """The lower bound on the spectrum, and the note on where it comes from."""

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(self._rows.T @ self._rows + sparse.diags_array(self.reaction.flat()))

    @property
    def _reaction_size(self) -> float:
        """The size against which a negative reaction counts as rounding."""
        return self.reaction.peak()

    def excess(self, shift: float) -> Samples:
        """The reaction less a shift, which is refused if it has no real root."""
        excess = self.reaction - shift
        require_factor(excess.key, excess.bounds()[0], max(self._reaction_size, abs(shift)))
        return excess

    def gradient(self) -> sparse.csr_array:
        if (reaction := self.excess(0.0)).is_zero:
            return self._rows
        return sparse.csr_array(sparse.vstack([self._rows, sparse.diags_array(reaction.sqrt().flat())]))

    @property
    def lowest(self) -> float:
        return self._lower[0]

    @property
    def notes(self) -> tuple[str, ...]:
        return self.spectrum_note(self._lower[1]), *sampling_notes(self._coefficients)


class GramOperator(Gram):
    """The G that stacks `strains` in the cells, each of which is the sum of its parts.

    `upper` is a three-point operator that is at least A on each field, and has the same reaction and Robin
    sides. A `laminated` operator has the exact law of each cell that holds layers.
    """

    def __init__(
        self, upper: GridOperator, strains: Sequence[Sequence[Part]], laminated: bool = False
    ) -> None:
        self.upper, self.strains, self.nodes, self.axes = upper, strains, upper.nodes, upper.axes
        self.components = strains[0][0].local.shape[1] >> len(self.axes)
        self.reaction = self.stack([upper.reaction] * self.components, upper.reaction.key)
        self.laminated = laminated

    @cached_property
    def modes(self) -> sparse.csr_array:
        """V. Its rows run over the cells fastest, then the fields, and then the modes."""
        self.box.require_table("grid.cells")
        slope = [axis.difference() * (axis.spacing / 2) for axis in self.axes]
        fields = sparse.eye_array(self.components, format="csr")
        pairs = product(*[(half, -abs(half)) for half in reversed(slope)])
        return sparse.csr_array(sparse.vstack([kronecker([*lines[::-1], fields]) for lines in pairs]))

    @cached_property
    def _rows(self) -> sparse.csr_array:
        modes = self.modes
        blocks = [
            reduce(
                add, (sparse.kron(p.local, sparse.diags_array(p.coefficient.flat()), "csr") for p in strain)
            )
            for strain in self.strains
        ]
        return sparse.csr_array(sparse.vstack(blocks) @ modes)

    @property
    def _coefficients(self) -> list[Samples]:
        return [*(part.coefficient for strain in self.strains for part in strain), self.upper.reaction]

    @property
    def least_reaction(self) -> float:
        return self.upper.least_reaction

    @cached_property
    def highest(self) -> float:
        norms = (sum(p.coefficient.peak() * np.linalg.norm(p.local, 2) for p in s) for s in self.strains)
        return min(math.hypot(*norms) ** 2 + self.reaction.bounds()[1], self.upper.highest)

    def solution_bound(self, load: Samples) -> float:
        """0 < A ≤ B gives ‖b‖‖A⁺b‖ ≥ b†B⁺b ≥ λ₁‖B⁺b‖², for the `upper` B and its least eigenvalue λ₁."""
        if load.is_zero or self.lowest <= 0:
            return 0.0
        sizes = [self.upper.solution_bound(b) * b.norm() / load.norm() for b in self.parts_of(load)]
        bound = max(self.upper.lowest * math.hypot(*sizes) ** 2, (not self.singular) / self.highest)
        if bound * self.upper.lowest < SPIKY:
            with suppress(LimitError):
                bound = max(bound, self._by_local_trial(load) / load.norm())
        return bound

    def _by_local_trial(self, load: Samples) -> float:
        """|⟨b, φ⟩|/‖Aφ‖ for the trial function around a spike, in one component, that overlaps b most."""
        grid, root_mass = self.upper.coefficients, self.nodes.root_mass
        trials = [
            (abs(b.inner(local.values.on(grid.box) * root_mass)), k, local.values)
            for k, b in enumerate(self.parts_of(load))
            if not b.is_zero
            for local in local_trials(grid, b, self._coefficients[:-1])
        ]
        if not any(overlap for overlap, *_ in trials):
            return 0.0
        overlap, chosen, phi = max(trials, key=lambda trial: trial[0])
        images = self._forces([phi * float(k == chosen) for k in range(self.components)])
        images[chosen] += grid.reaction * phi.on(grid.box) * root_mass
        return overlap / math.hypot(*(image.merged().norm() for image in images))

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        return math.hypot(*(self.upper.response([unknown], time, rate) for unknown in unknowns))

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        """A times fields that are constant up to and on the boundary, and so have no strain."""
        sink = self.upper.coefficients.volume * self.nodes.root_mass
        return self.stack([sink * level for level in levels], "data.source")

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        """b = M^½(f + Σ flux·δ) − G†ℓ, where ℓ is the strain of the Dirichlet data alone."""
        loads = [self.upper.load([replace(u, boundary=grounded(u.boundary))], time) for u in unknowns]
        given = [_tabled(dirichlet_values(self.axes, unknown.boundary, time)) for unknown in unknowns]
        if any(values.terms for values in given):
            loads = [_tabled(b - force) for b, force in zip(loads, self._forces(given), strict=True)]
        return self.stack(loads)

    def _forces(self, values: Sequence[Samples]) -> list[Samples]:
        """G† times the strain of fields that are given on all nodes."""
        axes, count = self.axes, self.components
        modes = [cell_mode(axes, u, mode) for mode in range(2 ** len(axes)) for u in values]
        stresses = [Samples(cell_box(axes))] * len(modes)
        for first, second in (pair for strain in self.strains for pair in product(strain, repeat=2)):
            stiffness, weight = first.local.T @ second.local, first.coefficient * second.coefficient
            for i, j in np.argwhere(abs(stiffness) > ROUNDING * abs(stiffness).max()):
                stresses[i] += modes[j] * weight * float(stiffness[i, j])
        forces = [Samples(self.nodes.box)] * count
        for i, stress in enumerate(stresses):
            forces[i % count] += spread(axes, _tabled(stress), i // count)
        scale = self.nodes.mass_power(-0.5) * math.prod(axis.spacing for axis in axes)
        return [force * scale for force in forces]

    def mean_slopes(self, field: Field, values: Array) -> list[Array]:
        """The mean of ∂u/∂x_r in each cell, for each axis r and the values of a field u at its unknowns."""
        given = _tabled(dirichlet_values(self.axes, field.boundary or {}, field.time))
        whole = given + extended(Samples.of(values, field.nodes.box), given.box)
        means = 2 ** len(self.axes) - 1
        return [
            cell_mode(self.axes, whole, means - (1 << r)).flat()
            * (-((-1) ** len(self.axes)) * 2 / axis.spacing)
            for r, axis in enumerate(self.axes)
        ]


def _tabled(values: Samples) -> Samples:
    """The values as one small table, so that a long sum is evaluated once, if a product with it fits one."""
    if values.is_sampled or values.box.size > TABLE_ENTRIES:
        return values
    return Samples.of(values.table(), values.box, values.key)


def cell_mode(axes: Sequence[Axis], values: Samples, mode: int) -> Samples:
    """One mode in each cell, of values on all nodes."""
    for r, axis in enumerate(axes):
        if mode >> r & 1:
            values = values.along(r, partial(_negated_mean, axis))
        else:
            values = difference(values, r, axis.periodic) * 0.5
        values = values.on(values.box.replace(r, axis.edges))
    return _tabled(values.on(cell_box(axes)))


def spread(axes: Sequence[Axis], values: Samples, mode: int) -> Samples:
    """The transpose of `cell_mode`, on the unknowns."""
    for r, axis in enumerate(axes):
        values = values.along(r, partial(_to_nodes, axis, mode >> r & 1))
        values = values.on(values.box.replace(r, axis.nodes))
    return values


def _negated_mean(axis: Axis, u: Line, j: Indices) -> Array:
    return np.asarray((u((j + 1) % len(axis.all_nodes)) + u(j)) / -2)


def _to_nodes(axis: Axis, mean: int, u: Line, j: Indices) -> Array:
    """The transpose of half the difference, or of minus the `mean`, along an axis."""
    before, after = (u(k % axis.cells) * (axis.periodic or within(axis.edges, k)) for k in (j - 1, j))
    return np.asarray(((-1) ** mean * before - after) / 2)
