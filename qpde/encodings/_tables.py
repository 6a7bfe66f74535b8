"""Encodings of vectors, diagonal matrices and sums of Pauli strings, from tables of their entries."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import Pauli, SparsePauliOp
from scipy import linalg

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, on
from qpde.encodings._encoding import Encoding, combination, identity
from qpde.encodings._space import POINT, Space, interval, leaking
from qpde.primitives._multiplexor import Diagonal, Multiplexor
from qpde.primitives._pauli import pauli_string
from qpde.primitives._preparation import prepare_state
from qpde.primitives._walsh import Walsh
from qpde.problems.checks import numbers


def vector(entries: ArrayLike) -> Encoding:
    """The column vector v of the `entries`, as a circuit |0…0⟩ → v/‖v‖ with alpha = ‖v‖ (Li, §1.6).

    >>> round(qpde.encodings.vector([3, 4]).alpha, 6)
    5.0
    """
    values = numbers(entries, "entries")
    norm = float(linalg.norm(values))
    return Encoding(prepare_state(values), norm, interval(len(values)), POINT, lambda: values)


def diagonal(entries: ArrayLike) -> Encoding:
    """The diagonal matrix of the `entries`, whose alpha is their greatest modulus (Li, §1.12).

    The circuit is one multiplexed rotation of an ancilla.

    >>> qpde.encodings.diagonal([1, -2, 3]).alpha
    3.0
    """
    values = numbers(entries, "entries")
    space = interval(len(values))
    table = np.pad(values, (0, (1 << space.qubits) - len(values)))
    matters = np.arange(len(table)) < len(values)
    return tabulated_diagonal(table, matters, range(space.qubits), space, lambda: values)


def tabulated_diagonal(
    table: Array, matters: Array, qubits: Sequence[int], space: Space, entries: Callable[[], Array]
) -> Encoding:
    """The diagonal on `space` whose entry is table[j] where `qubits` hold j, for each j that `matters`."""
    used, width = table[matters], space.qubits
    alpha, real = float(abs(used).max()), np.isrealobj(table)
    if alpha == 0:
        raise InputError("entries: all are zero, and a zero matrix has no encoding")
    if (used == used[0]).all():
        return identity(space) * complex(used[0])
    unimodular = abs(used).min() >= alpha * (1 - 1e-15)
    cosines = np.clip((table if real else abs(table)) / alpha, -1, 1)
    block: Block = Multiplexor("ry", Walsh.fitting(2 * np.arccos(cosines), matters, qubits), width + 1)
    if unimodular or not real:
        phases = Diagonal(Walsh.fitting(np.angle(table), matters, qubits), width)
        steps = [on(phases, range(width)), on(block, range(width + 1))]
        block = phases if unimodular else Composite("diagonal", width + 1, steps)
    return Encoding(block, alpha, leaking(space), leaking(space), lambda: np.diag(entries()), _hermitian=real)


def pauli_expansion(matrix: ArrayLike | SparsePauliOp) -> Encoding:
    """A square matrix or a Qiskit `SparsePauliOp` as Σ c_j·P_j over Pauli strings, with alpha = Σ |c_j|.

    A matrix whose size is no power of two is padded with zeros, which the encoding leaves out again.

    >>> qpde.encodings.pauli_expansion([[2, 1], [1, 2]]).alpha
    3.0
    """
    if isinstance(matrix, SparsePauliOp):
        operator, size = matrix.simplify(atol=0, rtol=0), 1 << matrix.num_qubits
    else:
        dense = numbers(matrix, "matrix", ndim=2)
        size = len(dense)
        if dense.shape != (size, size):
            raise InputError(f"matrix: its shape {dense.shape} is not square; `encode` takes any shape")
        padded = np.pad(dense, (0, max(1 << interval(size).qubits, 2) - size))
        operator = SparsePauliOp.from_operator(padded, atol=1e-15 * abs(dense).max(), rtol=0)
    space = interval(size, operator.num_qubits)
    space = leaking(space, space._excluded)

    def term(label: str) -> Encoding:
        def block() -> Array:
            return np.asarray(Pauli(label).to_matrix()[:size, :size])

        return Encoding(pauli_string(label), 1.0, space, space, block, _hermitian=True)

    return combination(operator.coeffs.tolist(), [term(label) for label in operator.paulis.to_labels()])
