"""Reversible arithmetic on registers in two's complement: sums, comparisons and piecewise polynomials.

The Toffolis of the adders are right up to a sign, which depends on the input. Each such block is meant to be
undone after a gate that is diagonal in its registers, and the signs then cancel.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate, groupby, pairwise, starmap
from typing import NamedTuple

from qpde.blocks.block import Block, Composite, Step, Target, around, on, undo
from qpde.blocks.elementary import CX, X, and_gate, flip, holds, signed_toffoli
from qpde.polynomials._pieces import Piece, Pieces, register_size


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
    total = Composite("sum", 3, [on(toffoli().inverse(), 0, 1, 2), on(CX, 2, 0), on(CX, 0, 1)])
    places = [(carries[bit], width + bit, bit) for bit in range(top)]
    steps = [on(majority_in_place(), place) for place in places]
    steps += [on(CX, top, width + top), on(CX, carries[top], width + top)]
    return steps + [on(total, place) for place in reversed(places)]


@cache
def majority_in_place() -> Block:
    """The carry of three bits, in place of the last. That bit is added to the other two."""
    return Composite("majority", 3, [on(CX, 2, 1), on(CX, 2, 0), on(toffoli(), 0, 1, 2)])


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
def signed_product(digits: int, width: int) -> Block:
    """The product |t, y, 0, 0⟩ → |t, garbage, c + Σ_j ±⌊y/2^j⌋, 0⟩, for j = 1 … digits < width.

    The sign is + where the j-th highest bit of t is set. So the sum is y·τ for τ = (2t + 1)/2^digits − 1,
    which lies in (−1, 1), within `digits` units. The constant c = 2^(width − 1)·(1 − 2^−digits) comes from
    flipping the sign bit of y, which leaves no term negative. So the terms are added from the shortest up,
    each by an adder of its own length. To subtract, a term is complemented and has a carry.
    """
    t, y, total = range(digits), range(digits, digits + width), range(digits + width, digits + 2 * width)
    steps = [on(X, y[-1])]
    for digit in t:
        term = y[digits - digit :]
        steps.append(on(X, digit))
        if digit:  # all but the lowest bit are still complemented for the digit before
            change = [on(CX, digit - 1, qubit) for qubit in term[1:]]
            steps += [*around([on(CX, digit, digit - 1)], change), on(X, digit - 1), on(CX, digit, term[0])]
        else:
            steps += [on(CX, digit, qubit) for qubit in term]
        steps.append(on(adder(len(term) + 1), term, total.stop, total[: len(term) + 1], digit))
    return Composite("product", total.stop + 1, [*steps, on(X, t[-1])])


class Evaluation(Block):
    """The evaluation |x, 0⟩ → |x, f(x), garbage⟩, up to a sign that cancels when it is undone.

    The qubits are x with its label, the registers of the coefficients and of the products, the digits of τ,
    and last `scratch` qubits that end clean. The first register, `result`, holds f(x)·2^fraction as a signed
    integer. Each other register is as short as its partial result in Horner's rule allows. A `narrow` one
    makes each product in the scratch qubits and undoes it at once, which doubles their gates.
    """

    def __init__(self, pieces: Pieces, inputs: int, fraction: int, size: int, narrow: bool = False) -> None:
        self._pieces, self._inputs, self._fraction = pieces, inputs, fraction
        self._narrow = narrow
        sizes = [size, *(register_size(magnitude, fraction) for magnitude in pieces.magnitudes[1:])]
        ends = list(accumulate([inputs, *sizes, *([] if narrow else sizes[1:]), pieces.digits]))
        *registers, self._tau = starmap(range, pairwise(ends))
        self._registers, self._products = registers[: len(sizes)], registers[len(sizes) :]
        self._digits = [min(pieces.digits, width - 1) for width in sizes[1:]]
        self.result = self._registers[0]
        padding = max((wider - width for wider, width in pairwise(sizes)), default=0)
        if narrow and pieces.degree:
            start = self._tau.stop + 1 + padding
            self._products = [range(start, start + width) for width in sizes[1:]]
            padding += max(sizes[1:])
        self.scratch = 1 + max(padding, *(len(piece.prefix) - 1 for piece in pieces.pieces))
        super().__init__("evaluate", self._tau.stop + self.scratch)

    def _steps(self, target: Target) -> Sequence[Step]:
        steps, zero = list(self._walk(self._pieces.pieces, 0, target.outline)), self._tau.stop
        for i, digits in reversed(list(enumerate(self._digits))):
            total, factor, product = self._registers[i], self._registers[i + 1], self._products[i]
            padding = range(zero + 1, zero + 1 + len(total) - len(product))
            multiply = on(signed_product(digits, len(factor)), self._tau[-digits:], factor, product, zero)
            add = on(adder(len(total)), product, padding, total, zero)
            steps += around([multiply], [add]) if self._narrow else [multiply, add]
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
        free = self._inputs - len(piece.prefix)
        words = [round(math.ldexp(c, self._fraction)) for c in piece.coefficients.tolist()]
        words += [0] * (len(self._registers) - len(words))
        for i, (digits, product) in enumerate(zip(self._digits, self._products, strict=True)):
            words[i] -= (1 << digits) - 1 << len(product) - 1 - digits  # the constant in that product
        words = [word % (1 << len(register)) for word, register in zip(words, self._registers, strict=True)]
        copies = list(zip(reversed(range(free)), self._tau[::-1][: piece.digits], strict=False))
        if outline:  # all on one qubit, which can only overstate the depth
            yield on(CX, flag, self.result[-1], times=sum(word.bit_count() for word in words))
            yield on(toffoli(), flag, 0, self.result[-1], times=len(copies))
            return
        for word, register in zip(words, self._registers, strict=True):
            yield from (on(CX, flag, qubit) for place, qubit in enumerate(register) if word >> place & 1)
        yield from (on(toffoli(), flag, source, digit) for source, digit in copies)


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
