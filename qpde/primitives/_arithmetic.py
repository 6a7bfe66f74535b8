"""Reversible arithmetic on registers in two's complement: sums, comparisons and piecewise polynomials.

The Toffolis of the adders are right up to a sign, which depends on the input. Each such block is meant to be
undone after a gate that is diagonal in its registers, and the signs then cancel.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

from qpde.blocks.block import Block, Composite, Step, Target, around, on, undo
from qpde.blocks.elementary import CX, X, and_gate, flip, holds, signed_toffoli
from qpde.polynomials._pieces import Piece, Pieces


@cache
def toffoli(second: int = 1) -> Block:
    """Flip qubit 2 where qubit 0 is 1 and qubit 1 is `second`, in 3 CX and up to a sign."""

    def steps(target: Target) -> list[Step]:
        conditions = (0, 1), (1, second)
        return [flip(2, conditions) if target.basis == "aer" else signed_toffoli(*conditions, 2)]

    return Composite("toffoli", 3, steps)


@cache
def adder(width: int) -> Block:
    """The adder |a, b, 0⟩ → |a, a + b mod 2^width, 0⟩, free of signs."""

    def steps(target: Target) -> list[Step]:
        return _with_ands(width) if target.basis == "t" and target.work >= width - 1 else _in_place(width)

    return Composite("adder", 2 * width + 1, steps)


def _in_place(width: int) -> list[Step]:
    """Ripple carry without work qubits, in two Toffolis a bit (Cuccaro et al., arXiv quant-ph/0410184)."""
    carries, top = [2 * width, *range(width - 1)], width - 1
    ripple = Composite("majority", 3, [on(CX, 2, 1), on(CX, 2, 0), on(toffoli(), 0, 1, 2)])
    total = Composite("sum", 3, [on(toffoli().inverse(), 0, 1, 2), on(CX, 2, 0), on(CX, 0, 1)])
    places = [(carries[bit], width + bit, bit) for bit in range(top)]
    steps = [on(ripple, place) for place in places]
    steps += [on(CX, top, width + top), on(CX, carries[top], width + top)]
    return steps + [on(total, place) for place in reversed(places)]


def _with_ands(width: int) -> list[Step]:
    """Ripple carry with a work qubit and one AND a bit (Gidney, arXiv 1709.06648)."""
    places = [(bit, width + bit, 2 * width + bit) for bit in range(width)]
    up = [on(majority(), a, b, carry, carry + 1, frame=True) for a, b, carry in places[:-1]]
    steps = list(up)
    for a, b, carry in reversed(places):
        steps += undo(up[a : a + 1])
        steps += around([on(CX, a, carry)], [on(CX, carry, b)])
    return steps


@cache
def majority() -> Block:
    """The carry of three bits, into a clean fourth qubit, in one AND."""
    differences = around([on(CX, 2, 0), on(CX, 2, 1)], [and_gate((0, 1), (1, 1), 3)])
    return Composite("majority", 4, [*differences, on(CX, 2, 3)])


@cache
def multiply_add(digits: int, width: int) -> Block:
    """|t, y, z, 0⟩ → |t, y, z + Σ_j ±⌊y/2^j⌋, 0⟩ for j = 1 … digits, with `digits` + 1 clean qubits last.

    The sign is + where the j-th highest bit of t is set. So this adds y·τ for τ = (2t + 1)/2^digits − 1,
    which lies in (−1, 1), within `digits` units. To subtract, z is complemented before and after.
    """
    y, z = range(digits, digits + width), range(digits + width, digits + 2 * width)
    carry, padding = z.stop, range(z.stop + 1, z.stop + 1 + digits)
    steps = []
    for j in range(1, digits + 1):
        shift = min(j, width - 1)
        frame = [on(X, digits - j), on(_fan_out(width), digits - j, z)]
        frame.append(on(_fan_out(shift), y[-1], padding[:shift]))
        steps += around(frame, [on(adder(width), y[shift:], padding[:shift], z, carry)])
    return Composite("multiply and add", padding.stop, steps)


@cache
def _fan_out(count: int) -> Block:
    return Composite("fan out", count + 1, [on(CX, 0, qubit + 1) for qubit in range(count)])


class Evaluation(Block):
    """The evaluation |x, 0⟩ → |x, f(x), garbage⟩, up to a sign that cancels when it is undone.

    The qubits are x with its label, the registers of the coefficients, the digits of τ, and last `scratch`
    qubits that end clean. The first register, `result`, holds f(x)·2^fraction as a signed integer.
    """

    def __init__(self, pieces: Pieces, inputs: int, fraction: int, size: int) -> None:
        self._pieces, self._inputs, self._fraction = pieces, inputs, fraction
        self._registers = [
            range(inputs + i * size, inputs + (i + 1) * size) for i in range(pieces.degree + 1)
        ]
        self._tau = range(self._registers[-1].stop, self._registers[-1].stop + pieces.digits)
        self.result = self._registers[0]
        self.scratch = 1 + max(pieces.digits, *(len(piece.prefix) - 1 for piece in pieces.pieces))
        super().__init__("evaluate", self._tau.stop + self.scratch)

    def _steps(self, target: Target) -> Sequence[Step]:
        steps = list(self._walk(self._pieces.pieces, 0, target.outline))
        tau, registers = self._tau, self._registers
        for i in reversed(range(self._pieces.degree)):
            product = multiply_add(len(tau), len(self.result))
            clean = range(tau.stop, tau.stop + len(tau) + 1)
            steps.append(on(product, tau, registers[i + 1], registers[i], clean))
        return steps

    def _walk(self, pieces: Sequence[Piece], depth: int, outline: bool) -> Iterator[Step]:
        """Unary iteration over pieces that share `depth` leading bits. A scratch qubit flags their match."""
        flag, bit = self._tau.stop + depth - 1, self._inputs - 1 - depth
        if len(pieces[0].prefix) == depth:
            yield from self._write(pieces[0], flag, outline)
            return
        for value, half in groupby(pieces, key=lambda piece: piece.prefix[depth]):
            root = [on(CX, bit, flag + 1), *[on(X, flag + 1)] * (1 - value)]
            test = [on(toffoli(value), flag, bit, flag + 1)] if depth else root
            yield from test
            yield from self._walk(list(half), depth + 1, outline)
            yield from test

    def _write(self, piece: Piece, flag: int, outline: bool) -> Iterator[Step]:
        """Where `flag` is set, write the coefficients, and copy the bits after the prefix into τ."""
        size, free = len(self.result), self._inputs - len(piece.prefix)
        words = [round(math.ldexp(c, self._fraction)) % (1 << size) for c in piece.coefficients.tolist()]
        copies = list(zip(reversed(range(free)), self._tau[::-1][: piece.digits], strict=False))
        if outline:  # all on one qubit, which can only overstate the depth
            yield on(CX, flag, self.result[-1], times=sum(word.bit_count() for word in words))
            yield on(toffoli(), flag, 0, self.result[-1], times=len(copies))
            return
        for word, register in zip(words, self._registers, strict=False):
            yield from (on(CX, flag, qubit) for place, qubit in enumerate(register) if word >> place & 1)
        yield from (on(toffoli(), flag, source, digit) for source, digit in copies)


def register_size(magnitude: float, fraction: int) -> int:
    """The bits of a signed number up to `magnitude`, with `fraction` binary places."""
    return max(math.ceil(math.log2(magnitude * (1 + 1e-9))) + fraction + 1, 2)


_MOST_KEPT = 4
"""Up to this many comparisons keep their carries until they are undone, which halves their cost."""


class Threshold(NamedTuple):
    """Flip the qubit `flag` where `register` holds at least `value`, which is positive."""

    register: Sequence[int]
    value: int
    flag: int


def given_thresholds(thresholds: Sequence[Threshold], inner: Block) -> Block:
    """Set the flags, apply a block that changes neither them nor the registers, and clear the flags.

    With work qubits a comparison on n bits takes 6n CX in all. Only `inner` needs controlling.
    """
    width = inner.width

    def steps(target: Target) -> list[Step]:
        compute, free = [], width
        for threshold in thresholds:
            ladder, result = _ladder(threshold, free)
            if free - width + len(ladder) > target.work:
                compute += _by_prefixes(threshold)
            elif len(thresholds) <= _MOST_KEPT:
                compute, free = [*compute, *ladder, result], free + len(ladder)
            else:
                compute += around(ladder, [result])
        return around(compute, [on(inner, range(width))])

    return Composite("comparison", width, steps)


def _significant(threshold: Threshold) -> list[tuple[int, int]]:
    """The value's bits from its lowest one upward, with their qubits."""
    register, value, _ = threshold
    return holds(register, value)[(value & -value).bit_length() - 1 :]


def _ladder(threshold: Threshold, free: int) -> tuple[list[Step], Step]:
    """The comparison as a ripple of carries: AND with the next bit where the value has a one, else OR."""
    carry, *higher = _significant(threshold)
    ladder = []
    for work, (qubit, bit) in enumerate(higher, free):
        ladder.append(and_gate((carry[0], carry[1] ^ 1 - bit), (qubit, bit), work))
        carry = work, bit
    return ladder, flip(threshold.flag, [carry])


def _by_prefixes(threshold: Threshold) -> list[Step]:
    """The comparison without work qubits: a flip for each place where the register can first exceed it."""
    bits = _significant(threshold)
    greater = ([(qubit, 1), *bits[place + 1 :]] for place, (qubit, bit) in enumerate(bits) if not bit)
    return [flip(threshold.flag, conditions) for conditions in (bits, *greater)]
