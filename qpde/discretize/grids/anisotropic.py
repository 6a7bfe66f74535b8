"""−∇·(K∇u) + cu on a grid, for a real symmetric positive definite matrix K."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError, LimitError
from qpde.discretize.grids.coefficients import Coefficients, grid_coefficients
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator, Part, cell_values, slopes
from qpde.discretize.grids.laminates import Matrix, layers_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.operator import Elliptic
from qpde.problems.data import Data
from qpde.problems.names import without_index
from qpde.problems.terms import Conditions, Diffusion, Reaction
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor, resolution_of

_MOST_AXES = 4
"""The matrix on the 2^d modes of a cell takes about 4^d gates."""
_SINGULAR = 1e-12
"""An eigenvalue of K this small against the greatest counts as zero."""


def anisotropic(
    nodes: GridNodes, boundary: Conditions, matrix: Sequence[Sequence[Data]], reaction: Reaction
) -> Elliptic | None:
    """The operator, or None if K is complex, unsymmetric or singular. A diagonal K needs three points."""
    entries = [[cell_values(nodes, entry) for entry in row] for row in matrix]
    axes, size = range(len(matrix)), max(entry.peak() for row in entries for entry in row)
    pairs = list(combinations(axes, 2))
    if not all(entry.is_real for row in entries for entry in row) or any(
        matrix[r][s] != matrix[s][r] and (entries[r][s] - entries[s][r]).peak() > _SINGULAR * size
        for r, s in pairs
    ):
        return None
    is_diagonal = all(entries[r][s].is_zero for r, s in pairs)
    layers = None if is_diagonal else layers_of(nodes, [entry for row in matrix for entry in row])
    at_points = [[layers.sample(entry) for entry in row] for row in matrix] if layers else entries
    least = extreme_eigenvalues(entries)[0]
    if layers:
        least = min(least, extreme_eigenvalues(at_points)[0])
    if least < -_SINGULAR * size:
        raise InputError(
            f"{without_index(matrix[0][0].key)}: the diffusion matrix must be positive definite, but an "
            f"eigenvalue falls to {least:.6g}. Make the diagonal larger."
        )
    if least <= _SINGULAR * size:
        return None
    plain = grid_coefficients(nodes, boundary, Diffusion(), reaction)
    if is_diagonal:
        lines = (grid_coefficients(nodes, boundary, Diffusion(matrix[r][r]), reaction) for r in axes)
        return GridOperator(replace(plain, diffusion=tuple(c.diffusion[r] for r, c in enumerate(lines))))
    if len(axes) > _MOST_AXES:
        raise LimitError(f"grid.cells: mixed derivatives are limited to {_MOST_AXES} axes. Use fewer.")
    if layers:
        return AnisotropicOperator(plain, layers.laminate(at_points, entries, axes), laminated=True)
    return AnisotropicOperator(plain, entries)


class AnisotropicOperator(GramOperator):
    """The energy ∫ ∇u·K∇u by the trapezoid rule in each cell, with one K a cell.

    For K = a·I that is the three-point stencil. So A lies between those for K's extreme eigenvalues. The
    strains are Lᵀ∇u, for the Cholesky factor L of K.
    """

    described = "mixed derivatives"

    def __init__(self, plain: Coefficients, entries: Matrix, laminated: bool = False) -> None:
        least, greatest = extreme_eigenvalues(entries)
        strains = factored_strains(entries, slopes(plain.axes, 1.0), least)
        super().__init__(isotropic(plain, greatest), strains, laminated)
        self._weakest, self.singular = isotropic(plain, least), plain.singular

    @cached_property
    def _lower(self) -> tuple[float, str]:
        return (
            self._weakest.lowest,
            "The lower bound comes from the least eigenvalue of the diffusion matrix.",
        )


def factored_strains(entries: Matrix, rows: Sequence[Reals], least: float) -> list[list[Part]]:
    """Lᵀ·rows for the Cholesky factor L of each cell's matrix, whose eigenvalues are at `least` so much."""
    numbers = range(len(entries))
    roots = [[_in_cells(partial(_cholesky, r, i), entries) for r in numbers] for i in numbers]
    if any(entry.axes for row in entries for entry in row):
        return [
            [Part(c, d, least**0.5) for c, d in zip(row, rows, strict=True) if not c.is_zero] for row in roots
        ]
    local = np.vstack([np.tensordot([c.bounds()[0] for c in row], rows, 1) for row in roots])
    return [[Part(Samples.full(1.0, entries[0][0].box), local, 1.0)]]


def extreme_eigenvalues(entries: Matrix) -> tuple[float, float]:
    """The least and the greatest eigenvalue of a symmetric matrix, over all cells."""
    least, greatest = (_in_cells(partial(_eigenvalue, k), entries).bounds()[k] for k in (0, -1))
    return least, greatest


def isotropic(plain: Coefficients, diffusion: float) -> GridOperator:
    """The three-point operator with a constant diffusion in place of the one of the coefficients."""
    return GridOperator(
        replace(plain, diffusion=tuple(Samples.full(diffusion, a.box) for a in plain.diffusion))
    )


def _eigenvalue(k: int, matrices: Array) -> Array:
    return np.asarray(np.linalg.eigvalsh(matrices)[..., k])


def _cholesky(r: int, i: int, matrices: Array) -> Array:
    return np.asarray(np.linalg.cholesky(matrices)[..., r, i])


def _in_cells(function: Callable[[Array], Array], entries: Matrix) -> Samples:
    """A number for the matrix of each cell."""
    flat = [entry for row in entries for entry in row]
    axes, box = tuple(sorted({r for entry in flat for r in entry.axes})), flat[0].box

    def values(*indices: Indices) -> Array:
        at = dict(zip(axes, indices, strict=True))
        stacked = np.stack(np.broadcast_arrays(*(entry.evaluate(at) for entry in flat)), axis=-1)
        return function(stacked.reshape(*stacked.shape[:-1], len(entries), -1))

    hints = partial(resolution_of, [factor for entry in flat for factor in entry.factors], box)
    return Samples.product([Factor(axes, values, hints)], box, without_index(flat[0].key))
