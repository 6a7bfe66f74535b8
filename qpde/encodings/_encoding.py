"""Block encodings, with their products and their linear combinations of unitaries (LCU) (Li, §1.11)."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import Gate, QuantumCircuit
from qiskit.quantum_info import Operator
from scipy import sparse

from qpde import _limits, encodings
from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde.blocks.block import Basis, Block, Composite, Staged, Step, around, on
from qpde.blocks.block import identity as identity_block
from qpde.blocks.counts import Counts
from qpde.blocks.elementary import CX
from qpde.blocks.postselection import Postselected
from qpde.blocks.tree import Tree, recursion_guard
from qpde.encodings._projector import flag_outside
from qpde.encodings._space import Space, interval, leaking
from qpde.primitives._foreign import Unitary, as_block
from qpde.primitives._multiplexor import Diagonal
from qpde.primitives._preparation import prepare
from qpde.primitives._select import select
from qpde.primitives._shifts import add_constant, permutation
from qpde.primitives._walsh import Walsh
from qpde.problems.checks import items, numbers, whole
from qpde.tensors.box import qubits_for


@dataclass(frozen=True, eq=False)
class Encoding(Tree):
    """A matrix A that a circuit holds as a block of its unitary U, with
    ‖A − alpha·U[rows, columns]‖ ≤ `error` (Li, §1.11). The factor `alpha` is the subnormalization.

    U is the attribute `block`, and `rows` and `columns` are sets of basis states. A vector is a matrix with
    one column, so U prepares it from |0…0⟩. Encodings combine as NumPy matrices do: `A @ B`, `A + B`,
    `A - B`, `2j * A`, `A / 3`, `A ** 2` and `A.H`. An array on one side of `@`, `+` or `-` is encoded first,
    but a number is not: write `A + c * identity(size)`.
    """

    block: Block
    alpha: float
    rows: Space
    columns: Space
    _matrix: Callable[[], Array | sparse.coo_array] = field(repr=False)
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
        """The number of qubits above the rows' and columns'. They start in |0⟩, as a successful run ends."""
        return self.block.width - self._system

    @property
    def _system(self) -> int:
        return max(self.rows.qubits, self.columns.qubits)

    @recursion_guard()
    def matrix(self) -> Array:
        """The dense matrix A, computed classically for comparison. `simulate` gives what the circuit does."""
        if math.prod(self.shape) > 4 * _limits.TABLE_ENTRIES:
            raise LimitError(f"a dense matrix of shape {self.shape} is too large; use a smaller size")
        entries = self._matrix()
        return np.asarray(entries.toarray() if sparse.issparse(entries) else entries).reshape(self.shape)

    def circuit(self, basis: Basis = "cx", max_qubits: int | None = None) -> QuantumCircuit:
        """U as a Qiskit circuit; see `Block.circuit`."""
        return self.block.circuit(basis, max_qubits)

    def counts(self, max_qubits: int | None = None) -> Counts:
        """The gate counts of U; see `Block.counts`."""
        return self.block.counts(max_qubits)

    def to_instruction(self) -> Gate:
        """U as one Qiskit gate, so that `QuantumCircuit.append` takes an encoding."""
        return self.block.to_instruction()

    @cached_property
    def H(self) -> Encoding:
        """The encoding of the adjoint A†, whose unitary is U†."""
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

    def _derived(self, **changes: Any) -> Encoding:
        """A copy with some fields changed, whose only part is this encoding."""
        return replace(self, _children=(self,), _coefficients=(), **changes)

    def _in_stage(self, stage: str, query: bool = False) -> Encoding:
        """The same encoding, with its gates counted under a stage of the report."""
        return self._derived(block=Staged(self.block, stage, query))

    def _approximating(self, matrix: Callable[[], Array], error: float) -> Encoding:
        """The same circuit, as an encoding of a matrix that lies within `error` of this one."""
        return self._derived(_matrix=matrix, error=self.error + error)

    def _all_parts(self) -> list[Encoding]:
        """This encoding and all that it is made of, each once."""
        parts = [self]
        seen = {self}
        for part in parts:
            parts += [child for child in dict.fromkeys(part._children) if child not in seen]
            seen.update(part._children)
        return parts

    def _all_notes(self) -> tuple[str, ...]:
        """The notes of this encoding and of its parts, each once."""
        return tuple(dict.fromkeys(note for part in self._all_parts() for note in part._notes))

    def __matmul__(self, other: Encoding | ArrayLike) -> Encoding:
        right = _operand(other)
        wide_state = right.columns.size == 1 and right.ancillas >= 4  # made once, so a flag costs little
        return narrow_product(self, right) if wide_state else product(self, right)

    def __rmatmul__(self, other: ArrayLike) -> Encoding:
        is_row = not sparse.issparse(other) and numbers(other, "operand", ndim=None).ndim == 1
        return (_operand(np.conj(other)).H if is_row else _operand(other)) @ self

    def __add__(self, other: Encoding | ArrayLike) -> Encoding:
        return self._plus(1, other)

    __radd__ = __add__

    def __sub__(self, other: Encoding | ArrayLike) -> Encoding:
        return self._plus(-1, other)

    def __rsub__(self, other: ArrayLike) -> Encoding:
        return -self + other

    def _plus(self, sign: int, other: Encoding | ArrayLike) -> Encoding:
        if isinstance(other, Number) and other == 0:  # where `sum` starts
            return self
        return combination([1, sign], [self, _operand(other)])

    def __mul__(self, factor: complex) -> Encoding:
        return combination([_scalar(factor, "factor")], [self])

    __rmul__ = __mul__

    def __pos__(self) -> Encoding:
        return self

    def __neg__(self) -> Encoding:
        return self * -1

    def __truediv__(self, divisor: complex) -> Encoding:
        if not (number := _scalar(divisor, "divisor")):
            raise InputError("divisor: it is zero; divide by another number")
        return self * (1 / number)

    def __rtruediv__(self, dividend: object) -> Encoding:
        raise InputError("divisor: it is an encoding; multiply by its `inverse`")

    def __pow__(self, exponent: int) -> Encoding:
        if (exponent := whole(exponent, "exponent", -math.inf)) < 0:
            raise InputError(f"exponent: {exponent} is negative; take a power of the `inverse`")
        if self.rows.size != self.columns.size:
            raise InputError(f"only a square matrix has powers, and this one has the shape {self.shape}")
        if exponent <= 1:
            return self if exponent else identity(self.columns)
        half = self ** (exponent // 2)
        return replace(half @ half @ self if exponent % 2 else half @ half, _hermitian=self._hermitian)

    def __repr__(self) -> str:
        return (
            f"<Encoding {self.block.name}: {self.shape[0]} × {self.shape[1]}, alpha {self.alpha:.6g}, "
            f"{self.ancillas} ancillas, error {self.error:.2g}>"
        )


def require_encoding(value: object, key: str = "encoding") -> None:
    if not isinstance(value, Encoding):
        raise InputError(
            f"{key}: expected an encoding, got {type(value).__name__}; "
            "`encode` makes one from an array, and `unitary` from a circuit"
        )


def _scalar(value: complex, key: str) -> complex:
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if not (isinstance(value, Number | np.ndarray) and np.ndim(value) == 0):
        raise InputError(f"{key}: expected a number, got {type(value).__name__}; matrices multiply with @")
    scalar: complex = numbers(value, key, ndim=0).item()
    return scalar


def _operand(value: Encoding | ArrayLike) -> Encoding:
    """The other operand of a sum or a product, encoded if it is an array."""
    # The encoders are built on this module, so they are looked up late, in the lazy public namespace.
    if isinstance(value, Encoding):
        return value
    if sparse.issparse(value):
        return encodings.encode(value)
    if not isinstance(value, Number | Sequence | np.ndarray) and not hasattr(value, "__array__"):
        require_encoding(value, "operand")
    if (array := numbers(value, "operand", ndim=None)).ndim == 0:
        raise InputError(
            f"operand: a number is no matrix; write {value} * A, or A + {value} * identity(size)"
        )
    return encodings.vector(array) if array.ndim == 1 else encodings.encode(array)


def identity(size: int | Space) -> Encoding:
    """The identity matrix with `size` rows. It takes no gates, and its alpha is 1.

    >>> qpde.encodings.identity(3).shape
    (3, 3)
    """
    space = leaking(size) if isinstance(size, Space) else interval(whole(size, "size"))
    block = identity_block(space.qubits)
    return Encoding(block, 1.0, space, space, lambda: np.eye(space.size), _hermitian=True)


def unitary(gates: Unitary) -> Encoding:
    """A block, or a Qiskit circuit or gate, as the encoding of its own matrix: alpha is 1, with no ancillas.

    >>> qpde.encodings.unitary(qpde.primitives.qft(2)).shape
    (4, 4)
    """
    block = as_block(gates)
    space = interval(1 << block.width)

    def matrix() -> Array:
        return np.asarray(Operator(block.to_instruction() if block is gates else gates).data)

    return Encoding(block, 1.0, space, space, matrix)


def lcu(coefficients: ArrayLike, terms: Sequence[Encoding | Unitary]) -> Encoding:
    """The linear combination Σ c_j·A_j of `terms` A_j with `coefficients` c_j. Its alpha is Σ |c_j|·alpha_j.

    Each term is an encoding, a block, or a Qiskit circuit or gate. The circuit is PREPARE†·SELECT·PREPARE
    (Li, §1.11).

    >>> qpde.encodings.lcu([2, -1], [qpde.encodings.identity(4), qpde.primitives.qft(2)]).alpha
    3.0
    """
    weights, terms = numbers(coefficients, "coefficients"), items(terms, "terms", "encodings or circuits")
    if len(weights) != len(terms):
        raise InputError(f"coefficients: there are {len(weights)} for {len(terms)} terms; give one each")
    return combination(weights.tolist(), [t if isinstance(t, Encoding) else unitary(t) for t in terms])


def combination(coefficients: Sequence[complex], terms: Sequence[Encoding]) -> Encoding:
    """The LCU Σ c_j·A_j of encodings. Nested sums are flattened, and repeated terms are merged."""
    if len(shapes := {term.shape for term in terms}) > 1:
        raise InputError(f"the terms of a sum must have one shape, but these have {sorted(shapes)}")
    merged: dict[Encoding, complex] = {}
    for factor, term in zip(coefficients, terms, strict=True):
        nested = zip(term._coefficients, term._children, strict=True) if term._coefficients else [(1, term)]
        for weight, part in nested:
            merged[part] = merged.get(part, 0) + factor * weight
    if not (kept := [part for part, c in merged.items() if c]):
        raise InputError("coefficients: the combination is zero, and a zero matrix has no encoding")
    weights = numbers([merged[part] for part in kept], "coefficients").tolist()
    parts = [conformed(part, kept[0].rows, kept[0].columns) for part in kept]
    shares = [float(abs(weight) * part.alpha) for weight, part in zip(weights, parts, strict=True)]
    return Encoding(
        _sum_block(shares, list(map(cmath.phase, weights)), [part.block for part in parts]),
        sum(shares),
        leaking(parts[0].rows, *(part.rows._leaks for part in parts)),
        leaking(parts[0].columns, *(part.columns._leaks for part in parts)),
        lambda: np.tensordot(weights, [part.matrix() for part in parts], axes=1),
        float(sum(abs(weight) * part.error for weight, part in zip(weights, parts, strict=True))),
        isinstance(weights[0], float) and all(part._hermitian for part in parts),
        tuple(parts),
        tuple(weights),
    )


def _sum_block(shares: list[float], angles: list[float], blocks: list[Block]) -> Block:
    if len(blocks) == 1 and not angles[0]:
        return blocks[0]
    chosen = select(blocks) if len(blocks) > 1 else blocks[0]
    label = range(chosen.width - qubits_for(len(blocks)), chosen.width)
    steps = prepare_select(np.array(shares), np.array(angles), label, [on(chosen, range(chosen.width))])
    return Composite("sum" if label else chosen.name, chosen.width, steps)


def prepare_select(weights: Array, angles: Array, label: range, selection: list[Step]) -> list[Step]:
    """The steps of an LCU around its SELECT, where label j has the weight |weights[j]|·exp(i·angles[j])."""
    padding = (0, (1 << len(label)) - len(weights))
    phases = Walsh.fitting(np.pad(angles, padding), np.pad(weights, padding) != 0, range(len(label)))
    inner = [*selection, on(Diagonal(phases, len(label)), label)]
    return around([on(prepare(weights), label)], inner) if label else inner


def product(left: Encoding, right: Encoding) -> Encoding:
    """The product left @ right. Each factor has its own ancillas, so neither can undo the other's failure."""
    if left.columns.size != right.rows.size:
        raise InputError(f"cannot multiply a matrix of shape {left.shape} by one of shape {right.shape}")
    hermitian = left is vars(right).get("H")
    left = conformed(left, left.rows, right.rows)
    shared, free = right.rows.qubits, max(left.rows.qubits, right._system)
    right_wires = placement(right, free)
    free += right.ancillas
    steps: list[Step] = [on(right.block, right_wires)]
    for qubit in range(shared, min(left.rows.qubits, right.columns.qubits)):  # a flag where output must go
        steps += [on(CX, qubit, free), on(CX, free, qubit)]
        free += 1
    spills, gathers = right.rows._leaks, left.columns._leaks
    if spills and gathers:  # what leaks from the right factor could come back through the left one
        steps.append(on(flag_outside(shared, spills | gathers), range(shared), free))
        free, spills, gathers = free + 1, frozenset(), frozenset()
    steps.append(on(left.block, placement(left, free)))
    return Encoding(
        Composite("product", free + left.ancillas, steps),
        left.alpha * right.alpha,
        leaking(left.rows, left.rows._excluded) if spills else left.rows,
        leaking(right.columns, right.columns._excluded) if gathers else right.columns,
        lambda: left.matrix() @ right.matrix(),
        product_error(left, right),
        hermitian,
        (left, right),
    )


def product_error(first: Encoding, second: Encoding) -> float:
    return first.alpha * second.error + second.alpha * first.error + first.error * second.error


def placement(encoding: Encoding, ancillas_from: int, system_from: int = 0) -> list[int]:
    """The qubits that an encoding's block takes in a larger circuit: first the system, then the ancillas."""
    system = range(system_from, system_from + encoding._system)
    return [*system, *range(ancillas_from, ancillas_from + encoding.ancillas)]


def conformed(encoding: Encoding, rows: Space, columns: Space) -> Encoding:
    """The same matrix with its rows and columns on other basis states."""
    result = encoding
    if rows != encoding.rows:
        result = product(_relabelling(rows, encoding.rows), result)
    if columns != encoding.columns:
        result = product(result, _relabelling(encoding.columns, columns))
    return result if result is encoding else replace(result, _hermitian=encoding._hermitian)


def _relabelling(to: Space, source: Space) -> Encoding:
    """The identity matrix from one space to another of the same size."""
    width = max(to.qubits, source.qubits)
    old, new = source.indices(), to.indices()
    offset, *others = np.unique(new - old).tolist()
    if not others:
        block = add_constant(width, offset) if offset else identity_block(width)
    elif len(old) * width > _limits.TABLE_ENTRIES // 64:
        raise LimitError(f"moving {len(old):,} rows to other basis states takes too many gates to list")
    else:
        block = permutation(width, dict(zip(old.tolist(), new.tolist(), strict=True)))
    return Encoding(block, 1.0, leaking(to), leaking(source), lambda: np.eye(to.size))


def narrow_product(left: Encoding, right: Encoding) -> Encoding:
    """left @ right on the qubits of the wider factor and one more, if that is narrower than `product`.

    The last qubit flags that the right factor has failed. The left one can then take its ancillas, unless
    they include a record of failures, which a simulation could then not leave out.
    """
    plain, width = product(left, right), max(left.block.width, right.block.width)
    if plain.block.width <= width + 1 or any(isinstance(p.block, Postselected) for p in right._all_parts()):
        return plain
    left = plain._children[0]  # with its columns on the basis states of right.rows
    between = leaking(right.rows, right.rows._leaks, left.columns._leaks)
    block = in_turn(right.block, between, left.block)
    return replace(plain, block=block, rows=left.rows, columns=right.columns, _hermitian=False)


def in_turn(first: Block, between: Space, second: Block) -> Block:
    """Run two blocks on the same lowest qubits. One more qubit flags a state outside `between` in between."""
    width = max(first.width, second.width)
    flag = flag_outside(width, between._leaks, range(between.qubits, width))
    blocks = (first, flag, second)
    return Composite("product", width + 1, [on(block, range(block.width)) for block in blocks])
