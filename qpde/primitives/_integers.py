"""Sums, squares and products of integers in registers, by reversible arithmetic on few qubits."""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import NamedTuple

from qpde.blocks.block import Block, Composite, Control, Step, around, on
from qpde.blocks.elementary import CX, X, flip
from qpde.primitives._arithmetic import adder, toffoli
from qpde.primitives._shifts import signed_digits
from qpde.tensors.curves import Curve


class Integer(NamedTuple):
    """The number that `qubits` hold, plus an `offset`. Wherever it matters, it is `least` to `greatest`."""

    qubits: tuple[int, ...]
    least: int
    greatest: int
    offset: int = 0

    @staticmethod
    def of(qubits: Iterable[int], greatest: int) -> "Integer":
        """The number in a register, which does not exceed `greatest`."""
        register = tuple(qubits)
        return Integer(register, 0, min(greatest, (1 << len(register)) - 1))


def nonnegative(total: Integer) -> Control:
    """The condition that a result of `Calculation.total` is not negative."""
    return total.qubits[-1], 1


class Calculation:
    """The `steps` of a calculation, in which each result takes new qubits, from the number `free` on.

    They are right up to a sign that depends on the input, so they must be undone after their result is used.
    A square or a product that is asked for twice is calculated once.
    """

    def __init__(self, free: int) -> None:
        self.steps: list[Step] = []
        self.free = free
        self._zeros: list[int] = []
        self._known: dict[tuple[Integer, Integer | int], Integer] = {}

    def total(self, terms: Sequence[tuple[Integer, int]], constant: int = 0) -> Integer:
        """The sum of the constant and of some numbers times their weights, in one adder a signed digit."""
        ends = [sorted([number.least * weight, number.greatest * weight]) for number, weight in terms]
        least, greatest = (constant + sum(pair[end] for pair in ends) for end in (0, 1))
        width = max(-least - 1, greatest, 0).bit_length() + 1
        register, half = self._new(width), 1 << width - 1
        start = half + constant + sum(number.offset * weight for number, weight in terms)
        self.steps += [on(X, qubit) for place, qubit in enumerate(register) if start >> place & 1]
        for number, weight in terms:
            for place, digit in signed_digits(weight, width):
                self._add(number.qubits, register[place:], subtract=digit < 0)
        return Integer(register, least, greatest, -half)

    def triangular(self, number: Integer, centre: int) -> Integer:
        """q = (j − c)(j − c + 1)/2 for the number j and the centre c, in 11 CX for each pair of bits.

        The odd number t = 2(j − c) + 1 is Σ ±2^i, with the signs from the bits b_i of j − c + 2^(m − 1), and
        q = (t² − 1)/8. Taking in digit i raises t² by 2^(i + 2)·row_i + 2^(i + 1) − 4^i, where row_i is the
        number whose bits say which of the lower bits equal b_i. So no adder needs a control.
        """
        if (number, centre) not in self._known:
            is_centred = not number.offset and 2 * centre == 1 << len(number.qubits)
            bits = number.qubits if is_centred else self.total([(number, 1)], -centre).qubits
            register = self._new(2 * len(bits) - 2)
            for i in range(1, len(bits)):
                self.steps.append(on(CX, bits[i], bits[i - 1]))
                self.steps += [on(CX, bits[i - 1], lower) for lower in bits[: i - 1]]
                self.steps.append(on(X, bits[i - 1]))
                self._add(bits[:i], register[i - 1 : 2 * i])
            self.steps += [flip(lower, [(bits[-1], 0)]) for lower in bits[:-1]]
            greatest = max((j - centre) * (j - centre + 1) // 2 for j in (number.least, number.greatest))
            offset = sum((2 << i) - 4**i for i in range(1, len(bits))) // 8
            self._known[number, centre] = Integer(register, 0, greatest, offset)
        return self._known[number, centre]

    def product(self, first: Integer, second: Integer) -> Integer:
        """The product of two numbers. It is right wherever neither is negative."""
        if (first, second) not in self._known:
            row, digits = self._plain(first), self._plain(second)
            register = self._new(len(row) + len(digits))
            block = _add_if(len(row))
            for place, digit in enumerate(digits):
                window = register[place : place + len(row) + 1]
                self.steps.append(on(block, digit, row, self._clean(len(row) + 2), window))
            self._known[first, second] = Integer(register, 0, max(first.greatest * second.greatest, 0))
        return self._known[first, second]

    def level(self, curve: Curve, nodes: Sequence[Integer]) -> Integer:
        """The polynomial of a curve, at the node with these numbers."""
        terms, constant = [], 0
        for powers, weight in curve.terms:
            factors = []
            for number, centre, degree in zip(nodes, curve.centres, powers, strict=True):
                factors += [self.triangular(number, centre) for _ in range(degree // 2)]
                factors += [number for _ in range(degree % 2)]
            if factors:
                terms.append((reduce(self.product, factors), weight))
            else:
                constant = weight
        return self.total(terms, constant)

    def junction(self, every: bool, conditions: Sequence[Control]) -> Control:
        """A control that holds where `every` condition does, or else where any does."""
        (flag,) = self._new(1)
        self.steps.append(flip(flag, [(qubit, bit if every else 1 - bit) for qubit, bit in conditions]))
        return flag, int(every)

    def _new(self, count: int) -> tuple[int, ...]:
        self.free += count
        return tuple(range(self.free - count, self.free))

    def _clean(self, count: int) -> list[int]:
        """Qubits that are zero before and after each adder. All adders share them."""
        self._zeros += self._new(max(count - len(self._zeros), 0))
        return self._zeros[:count]

    def _add(self, value: Sequence[int], total: Sequence[int], subtract: bool = False) -> None:
        """Add to a register, modulo its size. A difference is the complement of a sum with the complement."""
        if total:
            carry, *padding = self._clean(1 + max(len(total) - len(value), 0))
            complement = [on(X, qubit) for qubit in total if subtract]
            self.steps += around(
                complement, [on(adder(len(total)), value[: len(total)], padding, total, carry)]
            )

    def _plain(self, number: Integer) -> tuple[int, ...]:
        """Qubits that hold the number itself, wherever it is not negative."""
        count = max(number.greatest, 1).bit_length()
        if number.offset % (1 << count):
            number = self.total([(number, 1)])
        return number.qubits[:count]


@cache
def _add_if(width: int) -> Block:
    """|c, a, 0, b⟩ → |c, a, 0, b + c·a⟩, where b has one more bit than a. The zeros take c·a and a carry."""
    copy, carry = range(width + 1, 2 * width + 2), 2 * width + 2
    total = range(carry + 1, carry + width + 2)
    copying = [on(toffoli(), 0, 1 + place, copy[place]) for place in range(width)]
    return Composite(
        "controlled adder", total.stop, around(copying, [on(adder(width + 1), copy, total, carry)])
    )
