"""Table look-up (QROM) and the rotations that it selects, for error-corrected devices.

Unary iteration visits N rows with N − 2 ANDs (Babbush et al., arXiv 1805.03662). With k words of b bits in a
row, the low bits of the address then pick one of them, which makes N/k − 2 + (k − 1)·b ANDs, or about 2√(Nb)
for the best k (Low, Kliuchnikov and Schaeffer, arXiv 1812.00954). The row is erased by measurement, and the
signs that this leaves take about 2√(N/k) ANDs (Berry et al., arXiv 1902.02134, appendix C).
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from qpde._arrays import Reals
from qpde.blocks.block import Block, Composite, Step, Target, around, on, undo
from qpde.blocks.counts import Counts, rounding
from qpde.blocks.elementary import CX, GENERIC_ANGLE, X, and_gate, flip, mcx, phase_if, y_to_z
from qpde.blocks.measured import CZ_IF, MEASURE_X, erased_by
from qpde.primitives._gradient import Digit, Gradient, Kickback

_WIDEST = 8
"""A register that grows as the root of a table has at most 2^this words, however long the table is."""
_Visit = Callable[[int, int], list[Step]]
"""Gives the steps for a row's number, which act where the given qubit is 1."""


class Lookup(Block):
    """The look-up |j, 0⟩ → |j, words[j], garbage⟩ with `selectors` qubits for j, and words of so many `bits`.

    A row has 2^`split` words, by default as many as take the fewest ANDs. The inverse is by measurement.
    """

    def __init__(
        self, selectors: int, bits: int, words: Callable[[], Sequence[int]], split: int | None = None
    ) -> None:
        if split is None:
            split = min(
                range(min(max(selectors, 1), _WIDEST)), key=lambda low: (1 << selectors - low) + (bits << low)
            )
        super().__init__("look up", selectors + (bits << split))
        self._words, self._bits, self._split = words, bits, split
        self._address = range(split, selectors)
        self._data = range(selectors, self.width)
        erased_by(self, Composite("erase", self.width, self._erasing))

    @cached_property
    def _rows(self) -> list[list[int]]:
        """The qubits that each row flips. Its word r is the XOR of those whose numbers are subsets of r."""
        words = np.array(self._words(), dtype=object)
        for bit in range(self._split):
            pairs = words.reshape(-1, 2, 1 << bit)
            pairs[:, 1] ^= pairs[:, 0]
        return [
            [q for place, q in enumerate(self._data) if row[place // self._bits] >> place % self._bits & 1]
            for row in words.reshape(-1, 1 << self._split).tolist()
        ]

    def _pairs(self, bit: int) -> list[tuple[int, int]]:
        """The qubits of the first 2^bit words, each with the one that is added to it where that bit is 1."""
        size = self._bits << bit
        return list(zip(self._data[:size], self._data[size : 2 * size], strict=True))

    def _steps(self, target: Target) -> Sequence[Step]:
        def write(row: int, flag: int) -> list[Step]:
            if target.outline:
                return [on(CX, flag, self._data[0], times=len(self._data) // 2)]
            return [Step(CX, (flag, qubit)) for qubit in self._rows[row]]

        steps = _iteration(self._address, self.width, write, target.outline)
        for bit in reversed(range(self._split)):
            steps += _repeated(mcx(2), [(bit, added, kept) for kept, added in self._pairs(bit)], target)
        return steps

    def _erasing(self, target: Target) -> list[Step]:
        """Measure the words in turn, and take back what the low bits added to each before it is gone.

        The sign that remains depends on the row alone. Half of its address is turned into a register with a
        single 1, and unary iteration runs over the other half.
        """
        steps = _repeated(MEASURE_X, [(qubit,) for qubit in self._data[: self._bits]], target)
        for bit in range(self._split):
            pairs = self._pairs(bit)
            steps += _repeated(CZ_IF, [(kept, bit, added) for kept, added in pairs], target)
            steps += _repeated(MEASURE_X, [(added,) for _, added in pairs], target)
        half = min(len(self._address) // 2, _WIDEST)
        unary = range(self.width, self.width + (1 << half))

        def correct(high: int, flag: int) -> list[Step]:
            if target.outline:
                return [on(CZ_IF, self._data[0], flag, unary[0], times=len(unary) * len(self._data) // 2)]
            rows = enumerate(unary, high << half)
            return [Step(CZ_IF, (qubit, flag, low)) for row, low in rows for qubit in self._rows[row]]

        signs = _iteration(self._address[half:], unary.stop, correct, target.outline)
        return steps + around([on(_to_unary(half), self._address[:half], unary)], signs)


def _repeated(block: Block, places: Sequence[tuple[int, ...]], target: Target) -> list[Step]:
    if target.outline:
        return [Step(block, places[0], times=len(places))]
    return [Step(block, qubits) for qubits in places]


def _iteration(address: range, free: int, visit: _Visit, outline: bool) -> list[Step]:
    """Unary iteration, with a work qubit from `free` up for each bit. An outline repeats the first branch."""

    def branches(level: int, row: int, parent: int | None) -> list[Step]:
        bit, flag = address[level], free + level

        def test(value: int) -> Step:
            return flip(flag, [(bit, value)]) if parent is None else and_gate((parent, 1), (bit, value), flag)

        def branch(value: int) -> list[Step]:
            return branches(level - 1, 2 * row + value, flag) if level else visit(2 * row + value, flag)

        switch = on(X, flag) if parent is None else on(CX, parent, flag)
        if outline:
            inner = [*(step._replace(times=2 * step.times) for step in branch(0)), switch]
        else:
            inner = [*branch(0), switch, *branch(1)]
        return [test(0), *inner, *undo([test(1)])]

    return branches(len(address) - 1, 0, None) if address else around([on(X, free)], visit(0, free))


@cache
def _to_unary(bits: int) -> Block:
    """The map |j, 0⟩ → |j, 2^j⟩, in 2^bits − 2 ANDs."""
    unary = range(bits, bits + (1 << bits))
    steps = [on(X, unary[0])]
    for bit in range(bits):
        for low, high in zip(unary[: 1 << bit], unary[1 << bit :], strict=False):
            steps += [and_gate((low, 1), (bit, 1), high) if bit else on(CX, 0, high), on(CX, high, low)]
    return Composite("to unary", unary.stop, steps)


class LookedUpRotation(Block):
    """A rotation "ry" or "rz" of the last qubit by `angles()[j]`, for the number j in the `selectors`.

    Half the angle is looked up, and added to the gradient with the sign that the last qubit gives. If some
    `levels` of the gradient hold all the halves exactly, the words have only so many bits.
    """

    def __init__(
        self, rotation: str, selectors: int, angles: Callable[[], Reals], levels: int | None = None
    ) -> None:
        super().__init__(f"multiplexed {rotation}", selectors + 1)
        self._rotation, self._angles, self._levels = rotation, angles, levels

    def _steps(self, target: Target) -> Sequence[Step]:
        assert isinstance(target.rotations, Gradient)
        scale = target.rotations if self._levels is None else Gradient(max(self._levels, 1))
        last, bits = self.width - 1, scale.bits
        frame = y_to_z(last) if self._rotation == "ry" else []
        if not last and self._levels is None:
            angle = GENERIC_ANGLE if target.outline else float(self._angles()[0])
            return around(frame, [on(scale.rounded(angle, target.outline), 0), phase_if(-angle / 2)])
        lookup = Lookup(last, bits, lambda: [scale.word(-angle / 2) for angle in self._angles().tolist()])
        data = range(self.width, lookup.width + 1)
        return around([on(lookup, range(last), data), *frame], [on(_signed_phase(bits), data[:bits], last)])

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        def angles() -> Reals:
            return np.kron(self._angles(), np.arange(1 << count) == state)

        width = count + self.width
        return [on(LookedUpRotation(self._rotation, width - 1, angles, self._levels), range(width))]

    def _annotate(self, counts: Counts) -> Counts:
        return rounding(counts, int(self._levels is None))


@cache
def _signed_phase(bits: int) -> Block:
    """The phase ±2π·w/2^bits on |w, s⟩, with − where s is 1. The negative of w is its complement plus one."""
    digits = [*(Digit(bits - place, place) for place in range(bits)), Digit(bits, bits)]
    complement = [on(CX, bits, place) for place in range(bits)]
    return Composite("phase", bits + 1, around(complement, [on(Kickback(bits + 1, digits), range(bits + 1))]))


def fewest_t(blocks: Sequence[Block], target: Target) -> Block:
    """The one of some equivalent blocks that takes the fewest T gates."""
    return min(blocks, key=lambda block: block._count(target).exact_t)
