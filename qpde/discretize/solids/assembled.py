"""An elastic body whose factor G is a sparse matrix, which stacks a factor of each element's stiffness."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde._notes import Estimated
from qpde.discretize.fields import Field, Nodes
from qpde.discretize.grids.korn import not_held
from qpde.discretize.meshes.assembled import MARGIN
from qpde.discretize.meshes.eigenpairs import lowest_estimate
from qpde.discretize.meshes.elements import stacked
from qpde.discretize.operator import Elliptic
from qpde.discretize.solids.material import Hooke, Material, Moduli
from qpde.problems.terms import Unknown
from qpde.tensors.samples import Samples


class AssembledSolid(Elliptic):
    """−∇·σ as G†G, with the `moduli` and the law `hooke` of the `material` in each cell."""

    described = "elasticity"
    material: Material
    moduli: Moduli
    hooke: Hooke
    _rows: sparse.csr_array

    @abstractmethod
    def mean_slopes(self, field: Field, values: Array) -> list[Array]:
        """The mean of ∂u/∂x_r in each cell, for each axis r and the values of a field u at its unknowns."""

    @abstractmethod
    def cell_centres(self) -> Nodes:
        """The places of the values of `mean_slopes`."""

    @property
    @abstractmethod
    def _lower(self) -> tuple[float, str]:
        """The lower bound on the spectrum, and the note on where it comes from."""

    @property
    @abstractmethod
    def _trials(self) -> Reals:
        """A smooth function of norm 1 in each component, as columns."""

    def gradient(self) -> sparse.csr_array:
        return sparse.csr_array(self._rows[np.diff(self._rows.indptr) > 0])

    @property
    def lowest(self) -> float:
        return self._lower[0]

    @cached_property
    def highest(self) -> float:
        """Gershgorin's bound."""
        return float(abs(self.matrix()).sum(axis=1).max())

    def solution_bound(self, load: Samples, shift: float = 0.0) -> float:
        """‖x‖·‖b‖ ≥ b†x ≥ |v†b|²/v†Sv for S = A + shift > 0 and any v. The trials are b and smooth ones."""
        if load.is_zero or self.lowest + shift <= 0:
            return 0.0
        b = load.flat() / load.norm()
        trials = np.column_stack([b, self._trials])
        energies = (abs(self._rows @ trials) ** 2).sum(axis=0) + shift
        return float((abs(b.conj() @ trials) ** 2 / energies).max()) * (1 - 1e-9)

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        load = self.load(unknowns, time)
        return self.solution_bound(load, rate) * load.norm()

    @property
    def notes(self) -> tuple[str, ...]:
        return (self.spectrum_note(self._lower[1]),)


def element_factors(
    moduli: Sequence[Reals], strains: Sequence[Reals], nodes: Indices, size: int
) -> sparse.csr_array:
    """F with K = FᵀF, from each element's `moduli`, its rows of `strain_rows` and its `nodes`.

    The columns hold one component after the other, each on all `size` points.
    """
    pairs = zip(moduli, strains, strict=True)
    local = np.concatenate([np.sqrt(modulus)[:, None, None] * rows for modulus, rows in pairs], axis=1)
    _, values, rows = np.linalg.svd(local, full_matrices=False)
    rows *= values[..., None]
    rows[abs(rows) <= 1e-13 * values[:, :1, None]] = 0
    components = rows.shape[-1] // nodes.shape[1]
    columns = nodes[..., None] + size * np.arange(components)
    factor = stacked(columns.reshape(len(rows), -1), rows, size * components)
    factor.eliminate_zeros()
    return factor


def estimated_lowest(matrix: sparse.csr_array, cure: str) -> tuple[float, str]:
    """Most of a matrix's least eigenvalue, which stands for Korn's constant. A `cure` ends the note."""
    found = lowest_estimate(matrix, sparse.eye_array(matrix.shape[0], format="csr"))
    if found is None or (value := found.value - found.residual) <= 1e-14 * matrix.diagonal().max():
        raise not_held()
    return (1 - MARGIN) * value, Estimated(
        f"No formula gives Korn's constant for this body, so the lower bound is an estimate less "
        f"{MARGIN:.0%}. It took {found.work}, which is as much classical work as a solution. {cure}".strip()
    )
