"""Orsucci and Dunjko's quantum linear solver for a sum of local positive-definite terms (Li, §2.2.4)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import Operator
from scipy import linalg

from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde.blocks.block import Composite, on
from qpde.encodings._arrangement import vstack
from qpde.encodings._encoding import Encoding
from qpde.encodings._matrices._encode import encode
from qpde.encodings._qsvt import inverse
from qpde.encodings._space import interval
from qpde.problems.checks import items, numbers, whole

_MOST_LOCAL_QUBITS = 6
"""A term is factored classically and encoded entry by entry, so it has to be small."""
_MOST_QUBITS = 900
_ROUNDING = 1e-12


@dataclass(frozen=True)
class SumQLS:
    """The factors and the inverse of a matrix A = Σ H_j, as `sum_qls` returns them (Li, §2.2.4).

    Attributes:
        factor: L, with LL† = A.
        right_inverse: R, with LR = I.
        inverse: A⁻¹ = (L†)⁺R, so that `inverse @ b` is the solution.
        lowest: A lower bound on the eigenvalues of A: the sum of the terms' least ones.
    """

    factor: Encoding
    right_inverse: Encoding
    inverse: Encoding
    lowest: float


def sum_qls(
    terms: Iterable[tuple[ArrayLike, Sequence[int]]], tolerance: float = 1e-6, qubits: int | None = None
) -> SumQLS:
    """Encode the inverse of A = Σ H_j, in queries that grow as the root of its condition number (Li, §2.2.4).
    Each of the `terms` is a small positive-definite matrix H_j with the qubits that it acts on.

    Those are listed with the least significant first. A acts on `qubits` qubits, by default up to the highest
    one named. With the Cholesky factors H_j = L_j·L_j†, L = [L_1 ⋯ L_J], and R stacks θ_j·L_j⁻¹ with the
    shares Σ θ_j = 1 that make its alpha least. The `tolerance` is relative, on every vector.

    >>> solver = qpde.encodings.sum_qls([([[2, 1], [1, 2]], [0])], tolerance=1e-3)
    >>> qpde.encodings.simulate(solver.inverse @ qpde.encodings.vector([1, 0])).real.round(2)
    array([ 0.67, -0.33])
    """
    pairs = items(terms, "terms", "pairs of a matrix and its qubits")
    checked = [_term(term, f"terms[{j}]") for j, term in enumerate(pairs)]
    named = 1 + max(max(wires) for _, wires, _ in checked)
    width = named if qubits is None else whole(qubits, "qubits", named)
    if width > _MOST_QUBITS:
        raise LimitError(f"terms: they span {width} qubits, and the limit is {_MOST_QUBITS}; use fewer")

    gradient = vstack([_embedded(root.conj().T, wires, width) for root, wires, _ in checked])
    inverses = [
        _embedded(linalg.solve_triangular(root, np.eye(len(root)), lower=True), wires, width)
        for root, wires, _ in checked
    ]
    total = sum(part.alpha**-2 for part in inverses)
    right = vstack([part * (part.alpha**-2 / total) for part in inverses])
    lowest = sum(least for *_, least in checked)
    solver = inverse(gradient, math.sqrt(lowest), tolerance) @ right._in_stage("transformation")
    return SumQLS(gradient.H, right, solver, lowest)


def _term(term: tuple[ArrayLike, Sequence[int]], key: str) -> tuple[Array, list[int], float]:
    """A term's Cholesky factor, its qubits and its least eigenvalue."""
    if not isinstance(term, tuple | list) or len(term) != 2 or not isinstance(term[1], Iterable):
        raise InputError(f"{key}: expected a matrix and a list of qubits, such as ([[2, 1], [1, 2]], [0])")
    wires = [whole(qubit, f"{key} qubits", 0) for qubit in term[1]]
    if not wires or len(set(wires)) < len(wires):
        raise InputError(f"{key}: expected one or more distinct qubits, got {wires}")
    if len(wires) > _MOST_LOCAL_QUBITS:
        raise LimitError(
            f"{key}: it acts on {len(wires)} qubits, and the limit is {_MOST_LOCAL_QUBITS}; "
            "split it, or use `encode` and `inverse` on the whole matrix"
        )
    matrix, size = numbers(term[0], key, ndim=2), 1 << len(wires)
    if matrix.shape != (size, size):
        raise InputError(f"{key}: the qubits {wires} need a {size} × {size} matrix, got shape {matrix.shape}")
    if not linalg.ishermitian(matrix, atol=_ROUNDING * abs(matrix).max()):
        raise InputError(f"{key}: the matrix is not Hermitian; use `encode` and `inverse` on the whole sum")
    spectrum = linalg.eigvalsh(matrix)
    if spectrum[0] <= _ROUNDING * spectrum[-1]:
        raise InputError(
            f"{key}: the matrix is not positive definite, as its eigenvalues run from {spectrum[0]:.6g} to "
            f"{spectrum[-1]:.6g}; move a multiple of the identity to it from another term, or merge the two"
        )
    return linalg.cholesky(matrix, lower=True), wires, float(spectrum[0])


def _embedded(matrix: Array, wires: list[int], width: int) -> Encoding:
    """A small matrix on some of `width` qubits."""
    local, space = _encoded(tuple(map(tuple, matrix.tolist()))), interval(1 << width)
    ancillas = range(width, width + local.ancillas)

    def whole_matrix() -> Array:
        return np.asarray(Operator(np.eye(space.size)).compose(Operator(matrix), wires).data)

    block = Composite("local factor", ancillas.stop, [on(local.block, wires, ancillas)])
    return Encoding(block, local.alpha, space, space, whole_matrix, _children=(local,))


@lru_cache(maxsize=64)
def _encoded(rows: tuple[tuple[complex, ...], ...]) -> Encoding:
    """Terms that repeat share one encoding, which is then lowered once."""
    return encode(rows)
