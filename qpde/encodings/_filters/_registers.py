"""Real numbers in registers: their qubits, sums of evaluations, sums by logarithms, and rotations by them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qpde._arrays import Reals
from qpde.blocks.block import Control, Step, on
from qpde.blocks.elementary import phase, ry, when
from qpde.polynomials._pieces import CX_A_QUBIT, Pieces, RealFunction, fit, register_size
from qpde.primitives._arithmetic import Evaluation, adder

_NARROW_PRICE = 400
"""From this price of a qubit on, it pays to undo each product in an evaluation."""


@dataclass
class Allocator:
    """An allocator of qubits for arithmetic. Scratch qubits, which evaluations leave clean, are shared."""

    free: int
    scratch: list[int] = field(default_factory=list)

    def take(self, count: int) -> range:
        self.free += count
        return range(self.free - count, self.free)

    def clean(self, count: int) -> list[int]:
        self.scratch += self.take(max(count - len(self.scratch), 0))
        return self.scratch[:count]

    def evaluate(
        self, pieces: Pieces, inputs: Sequence[int], word: tuple[int, int] | None = None
    ) -> tuple[Step, range]:
        """The step that evaluates a piecewise polynomial, and its output. `word` is (binary places, size)."""
        fraction, size = word or _word([pieces])
        block = Evaluation(pieces, len(inputs), fraction, size, CX_A_QUBIT.get() >= _NARROW_PRICE)
        registers = self.take(block.width - block.scratch - len(inputs))
        return on(block, inputs, registers, self.clean(block.scratch)), registers[:size]

    def add(self, terms: Sequence[tuple[Pieces, Sequence[int]]]) -> tuple[list[Step], range, int]:
        """The steps that sum some evaluations, the register of the sum, and its binary places."""
        word = _word([pieces for pieces, _ in terms])
        evaluated = [self.evaluate(pieces, inputs, word) for pieces, inputs in terms]
        total, *others = (result for _, result in evaluated)
        sums = [on(adder(len(total)), other, total, self.clean(1)) for other in others]
        return [step for step, _ in evaluated] + sums, total, word[0]


def _word(fits: Sequence[Pieces]) -> tuple[int, int]:
    fraction = max(pieces.fraction for pieces in fits)
    return fraction, register_size(sum(pieces.magnitude for pieces in fits), fraction)


class LogarithmicSum:
    """The `steps` that sum some terms by their logarithms. Each term is a function of a register.

    A sum in fixed point takes as many bits as its terms have orders of magnitude. Here one register holds
    −log S for the sum S so far. The next term t gives d = log(t/S), and −log(1 + e^d) then brings the first
    register up to date. No error grows on the way, so each logarithm errs by at most the `tolerance`.
    A term counts as at least the lower of the two `bounds`, and the sum must stay below the upper.
    """

    def __init__(
        self,
        terms: Sequence[tuple[RealFunction, Sequence[int]]],
        bounds: tuple[float, float],
        tolerance: float,
        allocator: Allocator,
    ) -> None:
        self._least, self._share, self._allocator = bounds[0], tolerance / len(terms), allocator
        self._places = math.ceil(math.log2(5 / self._share))
        self._size = register_size(math.log(bounds[1] / bounds[0]) + 1, self._places)
        self.steps: list[Step] = []
        first, second, *others = terms
        self._total = self._logarithm(*first, sign=-1)
        self.ratio = self._compared(*second)
        """The register of d for the last term."""
        for term in others:
            self.total()
            self.ratio = self._compared(*term)

    def total(self) -> Sequence[int]:
        """Add the steps that take in the last term, and return the register of the `sum`."""
        self._add(self._evaluated(lambda x: -np.logaddexp(0, self.value(x)), self.ratio), self._total)
        return self._total

    def value(self, x: Reals) -> Reals:
        """The number that a register stands for, if it holds the integer x."""
        return np.asarray(np.ldexp(x, -self._places))

    def sum(self, x: Reals) -> Reals:
        return np.asarray(self._least * np.exp(np.clip(-self.value(x), 0, 600)))

    def _compared(self, term: RealFunction, inputs: Sequence[int]) -> Sequence[int]:
        ratio = self._logarithm(term, inputs, sign=1)
        self._add(self._total, ratio)
        return ratio

    def _logarithm(self, term: RealFunction, inputs: Sequence[int], sign: int) -> Sequence[int]:
        return self._evaluated(lambda x: sign * np.log(np.maximum(term(x) / self._least, 1)), inputs)

    def _evaluated(self, function: RealFunction, inputs: Sequence[int]) -> Sequence[int]:
        """The register of a function's value. The bits below it take a fifth of the error."""
        pieces = fit([function], len(inputs), 0.8 * self._share)
        fraction = max(pieces.fraction, self._places)
        guard = fraction - self._places
        size = max(register_size(pieces.magnitude, fraction), guard + self._size)
        step, result = self._allocator.evaluate(pieces, inputs, (fraction, size))
        self.steps.append(step)
        return result[guard : guard + self._size]

    def _add(self, value: Sequence[int], total: Sequence[int]) -> None:
        self.steps.append(on(adder(self._size), value, total, self._allocator.clean(1)))


def rotations(angle: range, fraction: int, target: int | None, where: Sequence[Control] = ()) -> list[Step]:
    """exp(−i·angle·Y) on the target, or without one the phase exp(i·angle), bit by bit."""
    steps = []
    for place, qubit in enumerate(angle):
        weight = math.ldexp(-1 if qubit == angle[-1] else 1, place - fraction)
        weight = math.atan2(math.sin(weight), math.cos(weight))
        steps.append(
            on(phase(weight), qubit) if target is None else when([*where, (qubit, 1)], ry(2 * weight), target)
        )
    return steps
