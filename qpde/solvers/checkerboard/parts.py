"""A sparse generator as a sum of parts whose exponentials are multiplexed rotations.

Off the diagonal the generator must be skew-Hermitian. Its entries then couple pairs of basis states, and the
pairs that lie equally far apart on the grid are disjoint, as the bonds of one colour on a checkerboard are
(De Raedt, Comput. Phys. Rep. 7, 1987). An adder moves the two states of each such pair next to each other,
and one qubit is turned by an angle that the others select. The diagonal turns an ancilla.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde._errors import NotApplicableError
from qpde.blocks.block import Block, Composite, Step, around, on
from qpde.blocks.elementary import H, when
from qpde.primitives._multiplexor import Multiplexor
from qpde.primitives._shifts import add_constant
from qpde.primitives._walsh import Walsh
from qpde.tensors.layout import registers

_MOST_COLOURS = 32
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Register:
    """The basis `states` that hold the unknowns, in a register whose parts have so many `qubits` each."""

    states: Indices
    qubits: Sequence[int]

    @property
    def width(self) -> int:
        return sum(self.qubits)

    @property
    def parts(self) -> list[range]:
        return registers(self.qubits)

    def series(self, values: Reals) -> Walsh:
        """A function of the register that has these values at the unknowns."""
        table, matters = np.zeros(1 << self.width), np.zeros(1 << self.width, dtype=bool)
        table[self.states] = values
        matters[self.states] = True
        return Walsh.fitting(table, matters, range(self.width))


@dataclass(frozen=True, eq=False)
class Bonds:
    """Disjoint pairs of unknowns, with the `entries` L[high, low], which are all real or all imaginary.

    The `pivot` qubit is 0 in the low state of a pair and 1 in the high one. Apart from that, the two differ
    by one of the `offsets` in each part of the register.
    """

    register: Register
    low: Indices
    high: Indices
    entries: Array
    pivot: int
    offsets: Sequence[int]

    def exponential(self, time: float) -> sparse.csr_array:
        """The sparse matrix of `block`."""
        size, angles = len(self.register.states), time * abs(self.entries)
        sines = np.sin(angles) * self.entries / abs(self.entries)
        cosines = np.ones(size)
        cosines[self.low] = cosines[self.high] = np.cos(angles)
        turns = sparse.coo_array((sines, (self.high, self.low)), shape=(size, size))
        return sparse.csr_array(sparse.diags_array(cosines) + turns - turns.conj().T)

    def block(self, time: float) -> Block:
        """The exponential of these entries over a time."""
        width, is_real = self.register.width, np.isrealobj(self.entries)
        others = [qubit for qubit in range(width) if qubit != self.pivot]
        rotation = Multiplexor("ry" if is_real else "rz", self._rates * (2 * time * self._peak), width)
        frame = self._alignment if is_real else [*self._alignment, on(H, self.pivot)]
        return Composite("bonds", width, around(frame, [on(rotation, others, self.pivot)]))

    @cached_property
    def _alignment(self) -> list[Step]:
        """Adders that leave the two states of each pair different in the pivot alone."""
        steps = []
        for part, offset in zip(self.register.parts, self.offsets, strict=True):
            above = range(self.pivot + 1, part.stop) if self.pivot in part else part
            if offset:
                adder = add_constant(len(above), -(offset >> above.start - part.start))
                steps.append(when([(self.pivot, 1)], adder, above))
        return steps

    @cached_property
    def _peak(self) -> float:
        return float(abs(self.entries).max())

    @cached_property
    def _rates(self) -> Walsh:
        """The speed of each pair's rotation over the peak. An unknown without a partner must stay put."""
        register, half = self.register, 1 << self.register.width - 1
        aligned = register.states.copy()
        is_high = aligned >> self.pivot & 1
        for part, offset in zip(register.parts, self.offsets, strict=True):
            value = _value(aligned, part)
            aligned += (value - is_high * offset) % (1 << len(part)) - value << part.start
        places = aligned >> self.pivot + 1 << self.pivot | aligned & (1 << self.pivot) - 1
        table, matters = np.zeros(half), np.zeros(half, dtype=bool)
        table[places[self.low]] = (self.entries.real - self.entries.imag) / self._peak
        matters[places] = True
        return Walsh.fitting(table, matters, range(register.width - 1))


def coloured(generator: sparse.csr_array, register: Register) -> list[Bonds]:
    """The generator's entries off the diagonal, as a few sets of disjoint pairs."""
    hermitian = sparse.triu(generator + generator.conj().T, 1)
    rounding = _ROUNDING * abs(generator).max()
    if abs(hermitian.data).max(initial=0.0) > rounding:
        raise NotApplicableError("it takes a loss at each node, and no diffusion or upwinding between nodes")
    entries = sparse.coo_array(generator)
    rows, columns = register.states[entries.row], register.states[entries.col]
    pivots = np.zeros(len(rows), dtype=np.int64)
    for part in register.parts:  # the lowest qubit that differs, in the highest part that differs
        differing = _value(rows ^ columns, part)
        lowest = part.start + np.bitwise_count((differing & -differing) - 1).astype(np.int64)
        pivots = np.where(differing > 0, lowest, pivots)
    rises = (rows != columns) & (rows >> pivots & 1 == 1)
    offsets = [(_value(rows ^ 1 << pivots, p) - _value(columns, p)) % (1 << len(p)) for p in register.parts]
    keys = np.column_stack([pivots, *offsets])
    found: list[Bonds] = []
    for values, unit in ((entries.data.real, 1), (entries.data.imag, 1j)):
        present = rises & (abs(values) > rounding)
        colours = np.unique(keys[present], axis=0)
        if len(found) + len(colours) > _MOST_COLOURS:
            raise NotApplicableError(f"the couplings lie at more than {_MOST_COLOURS} different distances")
        for key in colours:
            own = present & (keys == key).all(axis=1)
            pivot, *shifts = key.tolist()
            found.append(
                Bonds(register, entries.col[own], entries.row[own], unit * values[own], pivot, shifts)
            )
    return found


@dataclass(frozen=True, eq=False)
class Sites:
    """A diagonal of `entries`. Its block has an ancilla above the register, and works where that is zero."""

    register: Register
    entries: Array

    def exponential(self, time: complex) -> sparse.csr_array:
        """The sparse matrix of `block`."""
        return sparse.csr_array(sparse.diags_array(np.exp(time * self.entries)))

    def block(self, time: complex) -> Block:
        """The exponential over a time for which no entry grows."""
        exponents, width = time * self.entries, self.register.width + 1
        angles = {"rz": -2 * exponents.imag, "ry": 2 * np.arccos(np.exp(exponents.real))}
        turns = [Multiplexor(name, self.register.series(a), width) for name, a in angles.items() if a.any()]
        return Composite("sites", width, [on(turn, range(width)) for turn in turns])


def _value(states: Indices, part: range) -> Indices:
    return states >> part.start & (1 << len(part)) - 1
