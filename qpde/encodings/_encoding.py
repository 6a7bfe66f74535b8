"""A matrix as a block of a unitary."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Complex
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from qpde import _limits
from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde.encodings._space import Space
from qpde.primitives._block import Basis, Billed, Block
from qpde.primitives._counts import Counts

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, eq=False)
class Encoding:
    """A matrix A with ‖A − alpha·U[rows, columns]‖ ≤ error, where U is the unitary `block`.

    A vector is a matrix with one column, so U prepares it from |0…0⟩. Encodings combine as NumPy matrices
    do: `A @ B`, `A + B`, `A - B`, `2j * A`, `A / 3`, `A ** 2` and `A.H`.
    """

    block: Block
    alpha: float
    rows: Space
    columns: Space
    _matrix: Callable[[], Array] = field(repr=False)
    error: float = 0.0
    _hermitian: bool = False
    _children: tuple[Encoding, ...] = ()
    _coefficients: tuple[complex, ...] = ()  # of the children, if this is their linear combination
    _notes: tuple[str, ...] = ()  # what the report of any program that holds this encoding should say

    __array_ufunc__ = None  # NumPy's scalars then defer to the operators below

    def __post_init__(self) -> None:
        if not 0 < self.alpha < math.inf:
            raise InputError(f"alpha: it is {self.alpha}; a matrix that is zero or overflows has no encoding")

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @property
    def ancillas(self) -> int:
        """The qubits above both spaces. They start in |0⟩, and success is finding them there again."""
        return self.block.width - self._system

    @property
    def _system(self) -> int:
        return max(self.rows.qubits, self.columns.qubits)

    def matrix(self) -> Array:
        """A, computed classically for comparison. `simulate` gives what the circuit does."""
        if math.prod(self.shape) > 4 * _limits.TABLE_ENTRIES:
            raise LimitError(f"a dense matrix of shape {self.shape} is too large; use a smaller size")
        return np.asarray(self._matrix()).reshape(self.shape)

    def circuit(self, basis: Basis = "cx", max_qubits: int | None = None) -> QuantumCircuit:
        """U as a Qiskit circuit; see `Block.circuit`."""
        return self.block.circuit(basis, max_qubits)

    def counts(self, max_qubits: int | None = None) -> Counts:
        """The gate counts of U; see `Block.counts`."""
        return self.block.counts(max_qubits)

    @cached_property
    def H(self) -> Encoding:
        """The adjoint."""
        adjoint = Encoding(
            self.block.inverse(),
            self.alpha,
            self.columns,
            self.rows,
            lambda: self.matrix().conj().T,
            self.error,
            self._hermitian,
            (self,),
        )
        vars(adjoint)["H"] = self
        return adjoint

    def _billed(self, stage: str, query: bool = False) -> Encoding:
        """The same encoding, with its gates billed to a stage of the report."""
        return replace(self, block=Billed(self.block, stage, query), _children=(self,), _coefficients=())

    def _approximating(self, matrix: Callable[[], Array], error: float) -> Encoding:
        """The same circuit, as an encoding of a matrix that lies within `error` of this one."""
        return replace(self, _matrix=matrix, error=self.error + error, _children=(self,), _coefficients=())

    def _all_notes(self) -> tuple[str, ...]:
        """The notes of this encoding and of its parts, each once."""
        parts = [self]
        seen = {self}
        for part in parts:
            parts += [child for child in dict.fromkeys(part._children) if child not in seen]
            seen.update(part._children)
        return tuple(dict.fromkeys(note for part in parts for note in part._notes))

    # The algebra builds encodings, so it can be imported only once this class exists.

    def __matmul__(self, other: Encoding | ArrayLike) -> Encoding:
        from qpde.encodings._algebra import product
        from qpde.encodings._reuse import narrow_product
        from qpde.encodings._tables import vector

        right = other if isinstance(other, Encoding) else vector(other)
        wide_state = right.columns.size == 1 and right.ancillas >= 4  # made once, so a flag costs little
        return narrow_product(self, right) if wide_state else product(self, right)

    def __add__(self, other: Encoding) -> Encoding:
        from qpde.encodings._algebra import combination

        return combination([1, 1], [self, other]) if isinstance(other, Encoding) else NotImplemented

    def __mul__(self, factor: complex) -> Encoding:
        from qpde.encodings._algebra import combination

        if not isinstance(cast(object, factor), Complex):
            return NotImplemented
        return combination([factor], [self])

    __rmul__ = __mul__

    def __neg__(self) -> Encoding:
        return self * -1

    def __sub__(self, other: Encoding) -> Encoding:
        return self + -other

    def __truediv__(self, divisor: complex) -> Encoding:
        return self * (1 / divisor)

    def __pow__(self, exponent: int) -> Encoding:
        if not isinstance(exponent, int) or exponent < 1:
            raise InputError(f"exponent: expected a positive integer, got {exponent!r}; see `inverse`")
        if exponent == 1:
            return self
        half = self ** (exponent // 2)
        return replace(half @ half @ self if exponent % 2 else half @ half, _hermitian=self._hermitian)

    def __repr__(self) -> str:
        return (
            f"<Encoding {self.block.name}: {self.shape[0]} × {self.shape[1]}, alpha {self.alpha:.6g}, "
            f"{self.ancillas} ancillas, error {self.error:.2g}>"
        )
