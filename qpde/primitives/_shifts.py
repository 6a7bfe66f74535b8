"""Cyclic shifts, from which finite differences are built (Li, §1.13), and adders of a constant."""

import math
from collections.abc import Sequence
from functools import cache

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, Control, Step, Target, around, identity, on, undo
from qpde.blocks.elementary import CX, X, and_gate, flip, holds, zeros_to_ones
from qpde.problems.checks import register_width, whole
from qpde.tensors.box import qubits_for


def shift(size: int, by: int = 1) -> Block:
    """The cyclic shift |j⟩ → |j + by mod size⟩ for j < size, on ⌈log₂ size⌉ qubits (Li, §1.13).

    Larger j are permuted among themselves. With a control, a unit shift of 2ⁿ points takes 7n − 7 CX. If
    `size` is no power of two, the shift is made of unit shifts.

    >>> qpde.primitives.shift(1024).controlled().counts().cx
    63
    """
    size = whole(size, "size", least=2)
    by, width = whole(by, "by", -math.inf) % size, register_width(qubits_for(size), "size")
    if size == 1 << width:
        return add_constant(width, by)
    if 2 * by > size:
        return shift(size, size - by).inverse()
    register = range(width)
    unit = Composite("shift", width, [on(increment(width), register), on(exchange(width, 0, size), register)])
    return Composite("shift", width, [on(unit, register, times=by)] if by else [])


def add_constant(qubits: int, constant: int) -> Block:
    """The adder |j⟩ → |j + constant mod 2ⁿ⟩ on n = `qubits`, in O(n) gates with work qubits (Li, §1.13).

    >>> abs(qpde.encodings.unitary(qpde.primitives.add_constant(2, 3)).matrix()).argmax(axis=0)
    array([3, 0, 1, 2])
    """
    width = register_width(qubits, "qubits")
    constant = whole(constant, "constant", -math.inf) % (1 << width)
    digits = signed_digits(constant, width)
    increments = [
        on(increment(width - place) if sign > 0 else increment(width - place).inverse(), range(place, width))
        for place, sign in digits
    ]
    if len(digits) <= 1:
        return Composite("add", width, increments)
    return Composite(
        "add", width, lambda target: _ripple(width, constant) if target.work >= width else increments
    )


@cache
def increment(width: int) -> Block:
    return _Increment("increment", width, has_outline=False)


def exchange(width: int, first: int, second: int) -> Block:
    """Swap two basis states and leave all others."""
    if first == second:
        return identity(width)
    pivot, *others = [qubit for qubit in range(width) if (first ^ second) >> qubit & 1]
    resting = second if first >> pivot & 1 else first
    conditions = [condition for condition in holds(range(width), resting) if condition[0] != pivot]
    steps = around([on(CX, pivot, qubit) for qubit in others], [flip(pivot, conditions)])
    return Composite("exchange", width, steps)


def permutation(width: int, images: dict[int, int]) -> Block:
    """Send each given basis state to its image, by one exchange each."""
    if len(set(images.values())) != len(images):
        raise InputError("images: two states have the same image")
    place, occupant, steps = {state: state for state in images}, {state: state for state in images}, []
    for state, image in images.items():
        here, displaced = place[state], occupant.pop(image, None)
        if here != image:
            steps.append(on(exchange(width, here, image), range(width)))
            del occupant[here]
            if displaced is not None:
                place[displaced], occupant[here] = here, displaced
    return Composite("permutation", width, steps)


class _Increment(Block):
    def _steps(self, target: Target) -> Sequence[Step]:
        return [*_carry([(0, 1)], range(1, self.width), self.width, target.work), on(X, 0)]

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        end = count + self.width
        return _carry(holds(range(count), state), range(count, end), end, target.work)


def _carry(carry: list[Control], register: range, free: int, work: float) -> list[Step]:
    """Add one where `carry` holds: a bit flips if the carry and all bits below it are one.

    A ladder of ANDs holds these conditions, as far as the work qubits reach.
    """
    rungs = max(len(register) - 2, 0) if len(carry) == 1 else 0
    if work < rungs:
        rungs = max(int(work) - 1, 0)  # one is better spent on the multi-controlled NOTs above the ladder
    up, down = [], []
    for place, qubit in enumerate(register):
        down.append(flip(qubit, carry))
        if place < rungs:
            up.append(and_gate(carry[0], (qubit, 1), free + place)._replace(frame=True))
            down += undo(up[-1:])
            carry = [(free + place, 1)]
        else:
            carry = [*carry, (qubit, 1)]
    return up + down[::-1]


def _ripple(width: int, constant: int) -> list[Step]:
    """Ripple carry: the next carry is carry AND bit where the constant has 0, and OR where it has 1."""
    lowest = (constant & -constant).bit_length() - 1
    up: list[Step] = []
    carry, down = (lowest, 1), []
    for qubit in range(lowest + 1, width):
        down.append(flip(qubit, [carry]))
        if qubit < width - 1:
            keep = 1 - (constant >> qubit & 1)
            up.append(
                and_gate((carry[0], carry[1] ^ 1 - keep), (qubit, keep), width + len(up))._replace(frame=True)
            )
            down += undo(up[-1:])
            carry = (up[-1].qubits[-1], keep)
    return up + down[::-1] + zeros_to_ones(holds(range(width), ~constant))


def signed_digits(constant: int, width: int) -> list[tuple[int, int]]:
    """The digits (place, ±1) of the constant's non-adjacent form modulo 2^width, which has the fewest."""
    digits = []
    for place in range(width):
        if constant & 1:
            digits.append((place, 2 - (constant & 3)))
            constant -= digits[-1][1]
        constant >>= 1
    return digits
