"""A domain that the user has already discretized, given by its stiffness and mass matrices (Li, §2.1)."""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from qpde._arrays import Reals
from qpde._errors import InputError
from qpde.problems.mesh import checked_points
from qpde.problems.names import brief, checked_call, naming


class Matrices:
    """The stiffness and mass matrices of your own discretization, with the Dirichlet nodes eliminated.

    K stands for the whole operator: the problems are Ku = Mf, Mu′ + Ku = Mf, Mu″ + Ku = Mf and Ku = λMu.

    Args:
        stiffness: K, real, symmetric and positive semidefinite: a SciPy sparse matrix or an array.
        mass: M, positive definite, or its diagonal. By default it is the identity.
        points: The coordinates of the unknowns, one a row, for formulas and plots. By default x is the
            index of the unknown.
        lowest_eigenvalue: A lower bound on the eigenvalues of Kv = λDv, leaving out the zero of a singular K.
            D is the lumped mass, which holds the sums of the moduli in the rows of M. Without this bound, a K
            that is not diagonally dominant takes a classical eigenvalue solve while compiling.

    >>> qpde.Matrices([[2, -1], [-1, 2]], mass=[0.5, 0.5])
    <Matrices of 2 unknowns>
    """

    points: Reals
    _radial = 0

    @checked_call("matrices")
    def __init__(
        self, stiffness: Any, mass: Any = None, points: Any = None, *, lowest_eigenvalue: float | None = None
    ) -> None:
        self._lowest_eigenvalue = None if lowest_eigenvalue is None else _positive(lowest_eigenvalue)
        self._stiffness = _symmetric(stiffness, "stiffness")
        size = self._stiffness.shape[0]
        self._mass = _symmetric(np.ones(size) if mass is None else mass, "mass")
        with naming("points"):
            self.points = checked_points(np.arange(size) if points is None else points)
        for key, count in (("mass", self._mass.shape[0]), ("points", len(self.points))):
            if count != size:
                raise InputError(f"{key}: it has {count:,} rows and stiffness has {size:,}. Make them equal.")
        if self._mass.diagonal().min() <= 0:
            raise InputError("mass: its diagonal is not positive. Give a positive definite matrix.")

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    def __repr__(self) -> str:
        return f"<Matrices of {len(self.points):,} unknowns>"


def _positive(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 < float(given) < np.inf:
        raise InputError(f"lowest_eigenvalue: expected a positive number, but got {brief(given)}.")
    return float(given)


def _symmetric(given: Any, key: str) -> sparse.csr_array:
    try:
        values: Any = given if sparse.issparse(given) else np.asarray(given)
        matrix = sparse.csr_array(sparse.diags_array(1.0 * values) if values.ndim == 1 else values)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected a matrix, but got {brief(given)}.") from None
    if len(set(matrix.shape)) > 1 or np.iscomplexobj(matrix) or not np.isfinite(matrix.data).all():
        raise InputError(f"{key}: expected a square matrix of finite real numbers, but got {brief(given)}.")
    matrix = matrix.astype(float)
    if not matrix.count_nonzero():
        raise InputError(f"{key}: all entries are zero. Give the assembled matrix.")
    if abs(matrix - matrix.T).max() > 1e-12 * abs(matrix).max():
        raise InputError(
            f"{key}: it is not symmetric. Eliminate the Dirichlet nodes' rows and columns alike."
        )
    return sparse.csr_array((matrix + matrix.T) / 2)
