"""Stencils on a box as linear combinations of shifts (Li, §1.13), with no array as large as the box."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate

import numpy as np
from scipy import sparse

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, around, identity, on
from qpde.blocks.elementary import CX, X, when
from qpde.encodings._encoding import Encoding, prepare_select
from qpde.encodings._loading import multiplication
from qpde.encodings._space import POINT, Space, interval, leaking, tensor
from qpde.primitives._select import select
from qpde.primitives._shifts import add_constant, shift
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.layout import kronecker, registers
from qpde.tensors.samples import Samples

Offset = tuple[int, ...]
Weight = complex | Samples

_UNIT_SHIFTS = 2
"""Up to this many unit shifts are cheaper than a modular adder."""


def stencil(
    box: Box, terms: Mapping[Offset, Weight], periodic: Sequence[bool], tolerance: float = 0.0
) -> Encoding:
    """The matrix (Au)[x] = Σ_o terms[o][x]·u[x + o] over offsets o, with alpha = Σ_o max|terms[o]|.

    A periodic axis starts at 0 and may have any size. Past the ends of any other axis u is zero.
    `tolerance` is the absolute error allowed in loading the coefficients.

    A label chooses the term. Since XⁿSXⁿ = S⁻¹, opposite offsets share one adder, and the lowest qubit of
    the label then mirrors the registers.
    """
    if not (terms := nonzero_terms(box, terms, periodic)):
        raise InputError("diagonals: every entry of the matrix is zero, and a zero matrix has no encoding")
    axes = [_Axis(box.ranges[r], box.qubits[r], p, [o[r] for o in terms]) for r, p in enumerate(periodic)]
    moves, labels = _paired(list(terms), axes)
    loaded = {
        offset: multiplication(values, tolerance / len(terms))
        for offset, values in terms.items()
        if isinstance(values, Samples)
    }
    weights = np.zeros(1 << qubits_for(max(labels.values()) + 1), dtype=complex)
    factors = [identity(0)] * len(weights)
    for offset, label in labels.items():
        weights[label] = loaded[offset].alpha if offset in loaded else terms[offset]
        if offset in loaded:
            factors[label] = loaded[offset].block
    space = reduce(tensor, (axis.space() for axis in axes), POINT)

    def matrix() -> Array:
        def term(offset: Offset, values: Weight) -> Array:
            lines = (axis.matrix(step) for axis, step in zip(axes, offset, strict=True))
            moved = kronecker(lines).toarray()
            return np.asarray((values.flat()[:, None] if isinstance(values, Samples) else values) * moved)

        return np.asarray(sum(term(*pair) for pair in terms.items()))

    hermitian = all(
        not isinstance(value, Samples) and terms.get(_opposite(offset, axes)) == value.conjugate()
        for offset, value in terms.items()
    )
    return Encoding(
        _block(axes, moves, weights, factors if loaded else []),
        float(abs(weights).sum()),
        space,
        space,
        matrix,
        sum(part.error for part in loaded.values()),
        hermitian,
        tuple(loaded.values()),
    )


class _Axis:
    """A register and the steps that the stencil takes along it."""

    def __init__(self, values: range, qubits: int, periodic: bool, steps: Sequence[int]) -> None:
        self.values, self.qubits, self.periodic = values, qubits, periodic
        self.size, self.reach = values.stop - values.start, max(map(abs, steps))
        spare = (1 << qubits) - self.size
        self.modular = periodic and spare > 0
        # An overflow into a further qubit keeps a step past one end from coming back at the other.
        self.carry = not periodic and self.reach > spare
        if self.modular:  # the modular adder needs that qubit too
            self.carry = self.reach > _UNIT_SHIFTS or qubits_for(self.size) < qubits

    def space(self) -> Space:
        """The space of the axis. Only states within the stencil's reach of an end can leak out of it."""
        space, (start, stop) = interval(self.values, self.qubits), (self.values.start, self.values.stop)

        def reached(cube: frozenset[tuple[int, int]]) -> bool:
            first = sum(bit << qubit for qubit, bit in cube)
            last = first + (1 << self.qubits - len(cube)) - 1
            states = 1 << self.qubits
            return min((first - stop) % states, (start - 1 - last) % states) < self.reach

        return space if self.periodic else leaking(space, filter(reached, space._excluded))

    def adder(self, step: int) -> Block:
        """|x⟩ → |x + step⟩ on the register, and on the carry if the block is that wide."""
        width = self.qubits
        if not self.modular:
            return add_constant(width + self.carry, step)
        if abs(step) <= _UNIT_SHIFTS and qubits_for(self.size) == width:
            return shift(self.size, step)
        step, register, wide = step % self.size, range(width), range(width + 1)
        steps = [
            on(add_constant(width + 1, step - self.size), wide),  # the carry is set unless the sum wraps
            when([(width, 1)], add_constant(width, self.size), register),
            on(add_constant(width + 1, -step), wide),  # and that is so where the sum is at least `step`
            on(add_constant(width, step), register),
            on(X, width),
        ]
        return Composite("modular add", width + 1, steps)

    def matrix(self, step: int) -> sparse.csr_array:
        if not self.periodic:
            return sparse.eye_array(self.size, k=step, format="csr")
        return sparse.eye_array(self.size, format="csr")[(np.arange(self.size) + step) % self.size]


def nonzero_terms(box: Box, terms: Mapping[Offset, Weight], periodic: Sequence[bool]) -> dict[Offset, Weight]:
    """The terms that are not zero, with the shortest offsets, and with constants as numbers."""
    sizes = [values.stop - values.start for values in box.ranges]
    sums: dict[Offset, Weight] = {}
    for given, values in terms.items():
        offset = tuple(_shortest(*line) for line in zip(given, sizes, periodic, strict=True))
        if all(abs(step) < size for step, size in zip(offset, sizes, strict=True)):
            sums[offset] = values + sums.get(offset, 0.0)
    plain = {
        o: c.constant if isinstance(c, Samples) and c.constant is not None else c for o, c in sums.items()
    }
    return {o: c for o, c in plain.items() if not (c.is_zero if isinstance(c, Samples) else c == 0)}


def _shortest(step: int, size: int, periodic: bool) -> int:
    return (step + size // 2) % size - size // 2 if periodic else step


def _opposite(offset: Offset, axes: Sequence[_Axis]) -> Offset:
    return tuple(_shortest(-step, axis.size, axis.periodic) for step, axis in zip(offset, axes, strict=True))


def _paired(offsets: list[Offset], axes: Sequence[_Axis]) -> tuple[dict[Offset, bool], dict[Offset, int]]:
    """The offsets that get an adder, whether each serves its opposite too, and the label of every offset."""
    moves: dict[Offset, bool] = {}
    for offset in sorted(offsets, key=lambda o: (any(o), o)):
        opposite = _opposite(offset, axes)
        if opposite in moves and not any(step and a.modular for step, a in zip(offset, axes, strict=True)):
            moves[opposite] = True
        else:
            moves[offset] = False
    labels = {offset: index << any(moves.values()) for index, offset in enumerate(moves)}
    return moves, labels | {_opposite(o, axes): labels[o] + 1 for o, shared in moves.items() if shared}


def _block(axes: Sequence[_Axis], moves: dict[Offset, bool], weights: Array, factors: list[Block]) -> Block:
    """The stencil's circuit, on the registers, their carries, the label and the coefficients' ancillas."""
    wires = registers(axis.qubits for axis in axes)
    grid = sum(map(len, wires))
    carries = list(accumulate((axis.carry for axis in axes), initial=grid))
    label = range(carries[-1], carries[-1] + qubits_for(len(weights)))

    def move(offset: Offset) -> Block:
        adders = {r: axes[r].adder(-step) for r, step in enumerate(offset) if step}
        steps = [on(adder, [*wires[r], carries[r]][: adder.width]) for r, adder in adders.items()]
        return Composite("move", label.start, steps)

    shared = [offset for offset, both in moves.items() if both]
    mirror = [
        on(CX, label[0], qubit)
        for r, register in enumerate(wires)
        if any(offset[r] for offset in shared)
        for qubit in register
    ]
    adders = select([move(offset) for offset in moves])
    inner = around(mirror, [on(adders, range(label.start), label[bool(shared) :])])
    ancillas = range(label.stop, label.stop + max([0, *(factor.width - grid for factor in factors)]))
    if factors:
        inner.append(on(select(factors), range(grid), ancillas, label))
    return Composite("stencil", ancillas.stop, prepare_select(weights, np.angle(weights), label, inner))
