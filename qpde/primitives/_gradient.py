"""Rotations by a phase gradient, for error-corrected devices (Gidney, arXiv 1709.06648).

Call 2π/2^m the angle α of the level m. The gradient has one qubit |0⟩ + e^{−iα}|1⟩ for each level from 4 on.
Adding two bits to that qubit leaves it as it was and gives each of them the phase α, provided that the carry
gets the phase 2α of the level before. A carry takes one AND, and the levels up to 3 are the gates Z, S and T.
So an angle of b bits takes b − 3 ANDs, and all rotations of a circuit share one gradient.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpde.blocks.block import Block, Composite, Control, Step, Target, around, on, undo
from qpde.blocks.counts import Counts, rounding
from qpde.blocks.elementary import CX, X, and_gate, flip, phase, phase_if, zeros_to_ones
from qpde.primitives._arithmetic import majority
from qpde.primitives._shifts import signed_digits

_GATE_LEVELS = 3
_EXACT_LEVELS, _CLOSE = 30, 4e-15
"""Up to this level, an angle that is so close to a multiple of the level's, in turns, is taken as exact."""
_BATCH = 160
"""One addition takes about this many digits at most, since each needs a work qubit for a carry."""


class Digit(NamedTuple):
    """The phase sign·2π/2^level where a qubit is 1."""

    level: int
    qubit: int
    sign: int = 1


class Parity(NamedTuple):
    """The phase exp(i·angle) where an odd number of the qubits is 1."""

    qubits: Sequence[int]
    angle: float


@dataclass(frozen=True)
class Gradient:
    """The rule that rounds angles to multiples of 2π/2^bits. Each errs by at most `error` as an operator."""

    bits: int
    needs_angles = False

    @property
    def qubits(self) -> int:
        return max(self.bits - _GATE_LEVELS, 0)

    @property
    def error(self) -> float:
        return math.ldexp(math.pi, -self.bits)

    @property
    def state(self) -> list[float]:
        """The phase of each qubit. Steps name the last as −1, the one before it as −2, and so on."""
        return [-_angle(level) for level in range(self.bits, _GATE_LEVELS, -1)]

    def word(self, angle: float) -> int:
        """The nearest multiple of the finest level's angle."""
        return round(math.ldexp(angle / math.tau, self.bits)) % (1 << self.bits)

    def exact_levels(self, angles: ArrayLike) -> int | None:
        """The levels that hold all the angles exactly, or None if they must be rounded."""
        levels = min(self.bits, _EXACT_LEVELS)
        words = np.ldexp(np.asarray(angles) / math.tau, levels)
        nearest = np.rint(words)
        if (abs(words - nearest) > math.ldexp(_CLOSE, levels)).any():
            return None
        used = int(np.bitwise_or.reduce(nearest.astype(np.int64), axis=None)) | 1 << levels
        return levels + 1 - (used & -used).bit_length()

    def phase(self, angle: float, outline: bool) -> Block:
        """The phase gate, which is shorter if its angle is exact."""
        if self.exact_levels(angle) is None:
            return self.rounded(angle, outline)
        return self.parities([Parity([0], angle)], 1)

    def rounded(self, angle: float, outline: bool) -> Block:
        """The phase gate with its angle rounded to an odd multiple, so that the T count is the same for all.

        The angle then errs by twice `error`, and a global phase shares that between |0⟩ and |1⟩.
        """
        if outline:
            return _odd_phase(self.bits, 1)
        odd = 2 * math.floor(math.ldexp(angle / math.tau, self.bits - 1)) + 1
        excess = odd * _angle(self.bits) - angle
        return Composite("phase", 1, [on(_odd_phase(self.bits, odd), 0), phase_if(-excess / 2)])

    def parities(self, terms: Sequence[Parity], width: int) -> Block:
        """The product of phases, in about one AND for each signed binary digit of their angles."""
        steps: list[Step] = []
        rounded = 0
        for batch in self._batches(terms):
            compute, digits = [], []
            for work, (term, places) in enumerate(batch, width):
                compute += [on(CX, qubit, work) for qubit in term.qubits]
                digits += [Digit(self.bits - place, work - width, sign) for place, sign in places]
            steps += around(compute, [on(Kickback(len(batch), digits), range(width, width + len(batch)))])
            rounded += sum(self.exact_levels(term.angle) is None for term, _ in batch)
        return Rounded(width, steps, rounded)

    def _batches(self, terms: Sequence[Parity]) -> Iterator[list[tuple[Parity, list[tuple[int, int]]]]]:
        batch, size = [], 0
        for term in terms:
            levels = self.exact_levels(term.angle)
            coarse = self if levels is None else Gradient(levels)
            digits = signed_digits(coarse.word(term.angle) << self.bits - coarse.bits, self.bits)
            batch.append((term, digits))
            size += len(digits)
            if size >= _BATCH:
                yield batch
                batch, size = [], 0
        yield batch


class Rounded(Composite):
    """A block that rounds so many `angles`. The counts of the basis "t" give them as `rotations`."""

    def __init__(self, width: int, steps: Sequence[Step], angles: int) -> None:
        super().__init__("phases", width, steps)
        self._angles = angles

    def _annotate(self, counts: Counts) -> Counts:
        return rounding(counts, self._angles)


class Kickback(Block):
    """The phases of some digits, by one addition to the gradient. A qubit has at most one digit a level."""

    def __init__(self, width: int, digits: Sequence[Digit]) -> None:
        super().__init__("kickback", width)
        self._digits = digits

    def _steps(self, target: Target) -> Sequence[Step]:
        gates: list[Step] = []
        bits: dict[int, list[Control]] = defaultdict(list)
        offset = 0.0
        for level, qubit, sign in self._digits:
            if level <= _GATE_LEVELS:
                gates.append(on(_gate(level, sign), qubit))
            else:  # the phase −α on 1 is the phase α on 0, times a global phase
                bits[level].append((qubit, int(sign > 0)))
                offset += min(sign, 0) * _angle(level)
        up: list[Step] = []
        down: list[Step] = []
        clean = count(self.width)
        for level in range(max(bits, default=0), _GATE_LEVELS, -1):
            adders, remaining, carries = _compressed(bits[level], self.width, clean)
            carry = next(clean)
            gradient = (_GATE_LEVELS - level, 1)
            inputs = [*remaining, gradient]
            last = _majority(inputs, carry) if len(remaining) == 2 else and_gate(inputs[0], gradient, carry)
            up += [*adders, last]
            down += [step._replace(block=step.block.inverse()) for step in adders]
            down += [*(flip(gradient[0], [bit]) for bit in remaining), *undo([last])]
            bits[level - 1] += [(qubit, 1) for qubit in (*carries, carry)]
        gates += [on(_gate(_GATE_LEVELS, 1), qubit) for qubit, _ in bits[_GATE_LEVELS]]
        return [*up, *gates, *reversed(down), phase_if(offset)]

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        """Where the control fails, zeros get the phases. Work qubits have reduced the controls to one."""
        copies = range(self.width + 1, 2 * self.width + 1)
        compute = [and_gate((0, state), (qubit, 1), copy) for qubit, copy in enumerate(copies, 1)]
        return around(compute, [on(self, copies)])


def _compressed(
    bits: Sequence[Control], width: int, clean: Iterator[int]
) -> tuple[list[Step], list[Control], list[int]]:
    """Full adders that leave at most two of a level's bits: their steps, those bits, and their carries.

    The sum overwrites the last bit. That is copied first if it is one of the `width` inputs.
    """
    *others, total = bits
    steps, carries = [], []
    if len(others) > 1 and total[0] < width:
        copy = next(clean)
        steps.append(flip(copy, [total]))
        total = (copy, 1)
    while len(others) > 1:
        pair = [others.pop(), others.pop()]
        carries.append(next(clean))
        steps += [_majority([*pair, total], carries[-1]), *(flip(total[0], [bit]) for bit in pair)]
    return steps, [*others, total], carries


def _majority(bits: Sequence[Control], carry: int) -> Step:
    return on(_majority_of(*(bit for _, bit in bits)), [qubit for qubit, _ in bits], carry)


@cache
def _majority_of(*values: int) -> Block:
    return Composite(
        "majority", 4, around(zeros_to_ones(list(enumerate(values))), [on(majority(), range(4))])
    )


@cache
def _gate(level: int, sign: int) -> Block:
    return phase(sign * _angle(level))


@lru_cache(256)
def _odd_phase(bits: int, word: int) -> Block:
    """The phase of an odd word. Of it and its negative, one has no digit at the level of a T gate."""
    if word >> bits - _GATE_LEVELS & 1:
        negated = around([on(X, 0)], [on(_odd_phase(bits, -word), 0)])
        return Composite("phase", 1, [*negated, phase_if(word * _angle(bits))])
    digits = [Digit(bits - place, 0) for place in range(bits) if word >> place & 1]
    return Rounded(1, [on(Kickback(1, digits), 0)], 1)


def _angle(level: int) -> float:
    return math.ldexp(math.tau, -level)
