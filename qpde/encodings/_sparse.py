"""The sparse-access encoding A/alpha = P†·Π·Q, for any pattern of non-zero entries (Li, §1.11).

Each entry has two addresses in one register, (column, k) and (row, k), where its position k in that line is
on the higher qubits. The column isometry Q spreads |j⟩ over the positions of column j, the location oracle Π
permutes the addresses in place, and the row isometry P is undone. The values are the angles of Q and P:

    Q|j⟩ ∝ Σ_i phase(A_ij)·√(|A_ij|·x_i) |j, k⟩,    P|i⟩ ∝ Σ_j √(|A_ij|·y_j) |i, k⟩,    x = |A|y.

A last qubit damps column j by √((|A|ᵀx)_j/y_j)/alpha. For any positive y this is Schur's test: y = 1 gives
alpha² ≤ ‖A‖₁‖A‖∞, and powers of |A|ᵀ|A| applied to y bring alpha down towards the 2-norm of |A|.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpde import _limits
from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde.blocks.block import Block, Step, Target, on, undo
from qpde.blocks.elementary import GENERIC_ANGLE
from qpde.encodings._encoding import Encoding
from qpde.encodings._input import nonzero_entries
from qpde.encodings._space import Space, interval, leaking
from qpde.primitives._multiplexor import Diagonal
from qpde.primitives._routing import Path, meet, route, signs, switched_qubits, switches
from qpde.primitives._tabulated import PRUNED_QUBITS, Table, TabulatedRotation, series_of
from qpde.primitives._walsh import Walsh
from qpde.tensors.box import qubits_for

MOST_ADDRESSES = 4 * _limits.TABLE_ENTRIES
_POWERS = 24


def sparse_access(matrix: sparse.csr_array | sparse.coo_array, hermitian: bool = False) -> Encoding:
    """The encoding of a finite sparse matrix, in O(m log m) gates for m non-zeros, rows and columns."""
    entries = nonzero_entries(sparse.coo_array(matrix, copy=True))
    location = _to_rows(entries)
    block = _SparseAccess(entries, location)
    columns = location.columns.space(leaks=len(np.unique(entries.row)) < entries.shape[0])
    return Encoding(block, block.alpha, location.rows.space(), columns, entries.copy, _hermitian=hermitian)


def factor_access(factor: sparse.csr_array) -> Encoding:
    """The encoding of G, or of the same rows in another order between rows of zeros, which has the same G†G.

    If no row has more than two entries, these need only meet at any address, which takes half the switches.
    """
    entries = nonzero_entries(sparse.coo_array(factor, copy=True))
    if (location := _to_mates(entries)) is None:
        return sparse_access(factor)
    block, rows = _SparseAccess(entries, location, seals=True), location.rows.space()

    def matrix() -> sparse.coo_array:
        places = location.path()[-1] % rows.size, entries.col
        return sparse.coo_array((entries.data, places), (rows.size, entries.shape[1]))

    return Encoding(block, block.alpha, rows, location.columns.space(), matrix)


@dataclass(frozen=True)
class Lines:
    """The rows or the columns of a matrix. Line j owns the addresses whose low `bits[j]` bits are `codes[j]`.

    As a rule the code is j itself. If a few long lines would make that wasteful, the lines are `packed`:
    they get a prefix code, short for a long line, and a network of its own takes j to its code.
    """

    width: int
    codes: Indices
    bits: Indices
    packed: bool

    @staticmethod
    def widths(counts: Indices) -> tuple[int, int]:
        """The qubits of an address, if the lines are not packed and if they are."""
        positions = _position_qubits(counts)
        return qubits_for(len(counts)) + int(positions.max()), qubits_for(int((1 << positions).sum()))

    @staticmethod
    def plain(size: int, width: int) -> "Lines":
        return Lines(width, np.arange(size), np.full(size, qubits_for(size)), False)

    @staticmethod
    def of(counts: Indices, width: int) -> "Lines":
        if Lines.widths(counts)[0] <= width:
            return Lines.plain(len(counts), width)
        positions, starts = _position_qubits(counts), np.zeros(len(counts), dtype=np.int64)
        order = np.argsort(-positions, kind="stable")
        starts[order[1:]] = np.cumsum(1 << positions[order[:-1]])
        mirrored = np.bitwise_or.reduce([(starts >> q & 1) << width - 1 - q for q in range(width)])
        return Lines(width, mirrored, width - positions, True)

    def space(self, leaks: bool = False) -> Space:
        space = interval(len(self.codes))
        return leaking(space, space._excluded) if self.packed or leaks else space

    def addresses(self, of_entry: Array) -> Indices:
        return np.asarray(self.codes[of_entry] | _positions(of_entry) << self.bits[of_entry])

    @cached_property
    def lookup(self) -> Path:
        """The path that takes each line to its code."""
        return route(_downward(self.width) if self.packed else [], np.arange(len(self.codes)), self.codes)

    def isometry(self, entries: Callable[[], tuple[Indices, Reals]], pruned: bool) -> list[Step]:
        """The steps that spread each line over its entries, given their addresses and relative amplitudes."""
        layers = switched_qubits(_downward(self.width)) if self.packed else []
        tree = cache(lambda: self._tree(*entries()))

        def turn(qubit: int) -> Step:
            return on(TabulatedRotation(qubit, lambda: tree()[qubit], pruned), range(qubit + 1))

        steps = switches(self.width, layers, lambda: self.lookup, pruned)
        return steps + [turn(qubit) for qubit in range(self.bits.min(), self.width)]

    def _tree(self, addresses: Indices, amplitudes: Reals) -> dict[int, Table]:
        """The angles of each position qubit, as a function of the qubits below it."""
        values, tables = np.zeros(1 << self.width), {}
        values[addresses] = amplitudes
        for qubit in reversed(range(self.bits.min(), self.width)):
            low, high = values.reshape(2, -1)
            values, angles = np.hypot(low, high), 2 * np.arctan2(high, low)
            matters, in_code = values > 0, self.codes[self.bits > qubit] % (1 << qubit)
            angles[in_code], matters[in_code] = 0.0, True
            tables[qubit] = np.flatnonzero(matters), angles[matters]
        return tables


class _Location(NamedTuple):
    """The location oracle Π: the qubits that its layers flip, and the entries' path, which is found late.

    P and Q absorb the outer layers of a network, which only move entries within a line.
    """

    rows: Lines
    columns: Lines
    layers: list[int]
    path: Callable[[], Path]


def _to_rows(entries: sparse.coo_array) -> _Location:
    """The oracle that takes each entry to its own row, by a whole Beneš network."""
    counts = [np.bincount(index, minlength=n) for index, n in zip(entries.coords, entries.shape, strict=True)]
    # Packing triples the switches, so it must save two qubits.
    plain, packed = np.max([Lines.widths(count) for count in counts], axis=0).tolist()
    width = plain if plain < packed + 2 else packed
    if 1 << width > MOST_ADDRESSES:
        raise LimitError(
            f"matrix: its entries need 2^{width} addresses, past the limit of {MOST_ADDRESSES:,}; "
            "use a smaller matrix, or `toeplitz` if its diagonals are constant"
        )
    rows, columns = (Lines.of(count, width) for count in counts)
    first, skipped = (width - int(side.bits.max()) for side in (columns, rows))
    order, last = _downward(width), max(first, 2 * width - 1 - skipped)

    def path() -> Path:
        return route(order, columns.addresses(entries.col), rows.addresses(entries.row))[first : last + 1]

    return _Location(rows, columns, switched_qubits(order)[first:last], cache(path))


def _to_mates(entries: sparse.coo_array) -> _Location | None:
    """The oracle after which the entries of each row differ in the highest qubit alone, if there is one.

    An entry that is alone in its row gets a vacant address as its mate. The layers take the column's qubits
    from the lowest up, so that the entries stay among the columns that exist for as long as they can.
    """
    lengths, counts = np.bincount(entries.row), np.bincount(entries.col, minlength=entries.shape[1])
    low, (plain, packed) = qubits_for(len(counts)), Lines.widths(counts)
    width = max(plain, low + 1, qubits_for(2 * int(np.count_nonzero(lengths))))
    if lengths.max() > 2 or plain >= packed + 3 or 1 << width > MOST_ADDRESSES:
        return None

    def path() -> Path:
        slots = width - low
        taken = entries.col.astype(np.int64) << slots | _positions(entries.col)
        alone = np.flatnonzero(lengths == 1)
        places = np.concatenate([taken, np.setdiff1d(np.arange(1 << width), taken)[: len(alone)]])
        positions = places % (1 << slots)  # two that follow each other share a switch of the highest qubit
        sources = places >> slots | positions // 2 << low | positions % 2 << width - 1
        by_row = np.argsort(np.concatenate([entries.row, alone]))
        order = [*reversed(range(low, width)), *range(low)]
        return [states[: len(taken)] for states in meet(order, sources, (by_row[0::2], by_row[1::2]))[slots:]]

    rows, columns = Lines.plain(1 << width - 1, width), Lines.plain(len(counts), width)
    return _Location(rows, columns, list(range(low)), cache(path))


class _SparseAccess(Block):
    """The circuit P†·Π·Q. If it `seals`, the flag also rejects the states past the last column.

    The adjoint may send a row of zeros to those, and a projector would otherwise have to test them.
    """

    def __init__(self, entries: sparse.coo_array, location: _Location, seals: bool = False) -> None:
        self._entries, self._location = entries, location
        peak, width = float(abs(entries.data).max()), location.columns.width
        self._moduli = abs(entries.data) / peak
        self._x, self._y, norms = _schur_test(sparse.csr_array((self._moduli, entries.coords), entries.shape))
        self.alpha, self._damping = peak * float(norms.max()), norms / norms.max()
        if seals:
            self._damping = np.pad(self._damping, (0, (1 << qubits_for(len(norms))) - len(norms)))
        self._damped = bool(self._damping.min() < 1 - 1e-15 or location.columns.bits.max() == width)
        self._pruned = width <= PRUNED_QUBITS
        super().__init__("sparse", width + self._damped)

    @cached_property
    def _values(self) -> Array:
        """The entries, times the signs that the switches give them."""
        entries, (rows, columns, _, path) = self._entries, self._location
        looked_up = signs(rows.lookup)[entries.row] if rows.packed else 1
        return np.asarray(entries.data * signs(path()) * signs(columns.lookup)[entries.col] * looked_up)

    @cached_property
    def _signs(self) -> Reals:
        """The signs that Q holds. Complex values get a diagonal of phases instead."""
        return np.ones(len(self._values)) if np.iscomplexobj(self._values) else np.sign(self._values)

    def _flag(self) -> Table:
        """The damping of each column. It holds the sign where a column has no position for Q to turn."""
        column, columns, damping = self._entries.col, self._location.columns, self._damping.copy()
        alone = columns.bits[column] == columns.width
        damping[column[alone]] *= self._signs[alone]
        return np.arange(len(damping)), 2 * np.arccos(damping)

    def _in_columns(self) -> tuple[Indices, Reals]:
        return self._location.path()[0], self._signs * np.sqrt(self._moduli * self._x[self._entries.row])

    def _in_rows(self) -> tuple[Indices, Reals]:
        return self._location.path()[-1], np.sqrt(self._moduli) * np.sqrt(self._y[self._entries.col])

    def _phases(self, target: Target) -> Walsh:
        width = self._location.columns.width
        if target.outline and target.basis == "cx" and not self._pruned:
            return Walsh(tuple(range(width)), np.arange(1 << width), np.full(1 << width, GENERIC_ANGLE))
        return series_of(width, (self._location.path()[0], np.angle(self._values)), self._pruned)

    @cached_property
    def _parts(self) -> tuple[list[Step], list[Step]]:
        """The steps before the phases, and those after them."""
        (rows, columns, layers, path), pruned = self._location, self._pruned
        width, low = columns.width, qubits_for(len(self._damping))
        flag = [on(TabulatedRotation(low, self._flag, pruned), range(low), width)] if self._damped else []
        before = flag + columns.isometry(self._in_columns, pruned)
        return before, switches(width, layers, path, pruned) + undo(rows.isometry(self._in_rows, pruned))

    def _steps(self, target: Target) -> Sequence[Step]:
        (before, after), width = self._parts, self._location.columns.width
        if not np.iscomplexobj(self._entries.data):
            return before + after
        return [*before, on(Diagonal(self._phases(target), width), range(width)), *after]


def _schur_test(moduli: sparse.csr_array) -> tuple[Reals, Reals, Reals]:
    """The vectors x = |A|y, y and √((|A|ᵀx)/y), whose maximum is alpha. y stays 1 unless alpha gains 1%."""
    y, trials = np.ones(moduli.shape[1]), list[tuple[Reals, Reals, Reals]]()
    for _ in range(_POWERS):
        x = moduli @ y
        following = moduli.T @ x
        trials[1:] = [(x, y, np.sqrt(following / y))]
        y = np.maximum(following / following.max(), 1e-100)
    return trials[-1] if trials[-1][2].max() < 0.99 * trials[0][2].max() else trials[0]


def _downward(width: int) -> list[int]:
    return list(reversed(range(width)))


def _positions(of_entry: Array) -> Indices:
    """The number of each entry within its line."""
    order = np.argsort(of_entry, kind="stable")
    lines, positions = of_entry[order], np.empty_like(order)
    positions[order] = np.arange(len(order)) - np.searchsorted(lines, lines)
    return positions


def _position_qubits(counts: Indices) -> Indices:
    return np.asarray(np.ceil(np.log2(np.maximum(counts, 1))), dtype=np.int64)
