"""The low end of the spectrum of Kv = λMv: a cheap trial function, and sparse solves as a last resort."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg, splu

from qpde._arrays import Array, Reals

_MOST_SWEEPS = 40
_DENSE = 200
_ITERATIONS = 3000
_SYMMETRIC = {"SymmetricMode": True}
_WIDEST_FRONT = 700
"""Past this bandwidth, as on a large 3D mesh, a factorization fills in too much."""


def sweeps(size: int) -> int:
    """The Jacobi sweeps that smooth a trial function. They cross at most a third of a plane mesh."""
    return min(math.isqrt(size) // 3, _MOST_SWEEPS)


def trial_mode(matrix: sparse.csr_array, basis: Reals, kernel: Reals | None) -> Reals:
    """A unit vector off the unit `kernel` with a low Rayleigh quotient: a smoothed sum of a few columns."""

    def projected(vectors: Reals) -> Reals:
        return vectors if kernel is None else vectors - np.multiply.outer(kernel, kernel @ vectors)

    basis = projected(np.column_stack([basis / linalg.norm(basis), 1e-3 * _start(len(basis))]))
    squares, directions = linalg.eigh(basis.T @ basis)
    kept = squares > 1e-10 * squares[-1]
    basis = basis @ (directions[:, kept] / np.sqrt(squares[kept]))
    vector = basis @ linalg.eigh(basis.T @ (matrix @ basis))[1][:, 0]
    weights = 0.5 / np.maximum(abs(matrix.diagonal()), 1e-14 * abs(matrix).max() or 1.0)
    count, previous = sweeps(len(vector)), vector
    for _ in range(count):
        image = matrix @ vector
        step = count / (count + 7) * (vector - previous) - weights * (image - (vector @ image) * vector)
        following = projected(vector + step)
        previous, vector = vector / linalg.norm(following), following / linalg.norm(following)
    return np.asarray(vector)


class FoundEigenvalue(NamedTuple):
    """An eigenvalue, the norm of Kv − λMv for vᵀMv = 1, and in words the work that found them."""

    value: float
    residual: float
    work: str


def lowest_estimate(
    stiffness: sparse.csr_array, mass: sparse.csr_array, kernel: Reals | None = None
) -> FoundEigenvalue | None:
    """The least eigenvalue besides that of the kernel, or None if K is not semidefinite."""
    size, skipped = stiffness.shape[0], int(kernel is not None)
    scale = float(abs(stiffness.diagonal()).max()) or 1.0
    below, work = 1e-13 * scale, direct_work(size)
    if size <= _DENSE:
        values, vectors = linalg.eigh(stiffness.toarray(), mass.toarray())
    elif _bandwidth(stiffness) > _WIDEST_FRONT:
        values, vectors, skipped = *_iterated(sparse.csr_array(stiffness / scale), mass, kernel), 0
        values, work = values * scale, f"up to {2 * _ITERATIONS:,} LOBPCG steps on all {size:,} unknowns"
    else:
        # Without row exchanges the pivots have the signs of the eigenvalues.
        factors = splu(sparse.csc_array(stiffness + below * mass), "MMD_AT_PLUS_A", 0.0, options=_SYMMETRIC)
        if factors.U.diagonal().min() <= 0:
            return None
        inverse = LinearOperator(stiffness.shape, factors.solve, dtype=float)
        values, vectors = eigsh(
            stiffness, 1 + skipped, mass, -below, v0=_start(size), OPinv=inverse, tol=1e-9
        )
    if values.min() < -below:
        return None
    chosen = np.argsort(values)[skipped]
    value, vector = float(values[chosen]), vectors[:, chosen]
    return FoundEigenvalue(value, float(linalg.norm(stiffness @ vector - value * (mass @ vector))), work)


def direct_work(size: int) -> str:
    """In words, what a direct search for one eigenvalue takes."""
    how = "a dense eigensolve" if size <= _DENSE else "a sparse factorization and some tens of solves"
    return f"{how} on all {size:,} unknowns"


def nearest_to_zero(stiffness: sparse.csr_array, mass: sparse.csr_array) -> float:
    """The least modulus of an eigenvalue."""
    if (size := stiffness.shape[0]) <= _DENSE:
        return float(abs(linalg.eigvalsh(stiffness.toarray(), mass.toarray())).min())
    try:
        return float(abs(eigsh(stiffness, 1, mass, 0.0, v0=_start(size), tol=1e-9)[0][0]))
    except RuntimeError:  # exactly singular
        return 0.0


def _iterated(
    stiffness: sparse.csr_array, mass: sparse.csr_array, kernel: Reals | None
) -> tuple[Reals, Reals]:
    """LOBPCG with Jacobi's preconditioner, to a residual far below the eigenvalue."""
    vectors: Array = _start(stiffness.shape[0])[:, None]
    jacobi = sparse.diags_array(1 / stiffness.diagonal())
    constraint, tolerance = None if kernel is None else kernel[:, None], 1e-5
    for _ in range(2):
        with warnings.catch_warnings(action="ignore"):  # the caller allows for the residual
            values, vectors = lobpcg(
                stiffness, vectors, mass, jacobi, constraint, tolerance, _ITERATIONS, False
            )
        tolerance = max(1e-4 * abs(values[0]), 1e-14)
    return values, vectors


def _start(size: int) -> Reals:
    return np.random.default_rng(0).uniform(size=size)


def _bandwidth(matrix: sparse.csr_array) -> int:
    rows, columns = np.argsort(reverse_cuthill_mckee(matrix, True))[np.array(matrix.nonzero())]
    return int(abs(rows - columns).max(initial=0))
