"""The elementary gates: rotations, and NOT and phase with any controls."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import pi

from qpde.blocks.block import Block, Branch, Composite, Control, Step, Target, around, is_identity, on
from qpde.blocks.counts import Counts
from qpde.blocks.measured import CZ_IF, MEASURE_X, Instruction, erased_by
from qpde.blocks.operation import Operation

GENERIC_ANGLE = 1.0
"""The stand-in for an angle that has not been computed, where gates are only counted."""
_EIGHTHS = [
    [Instruction(name) for name in gates.split()] for gates in ("", "t", "s", "s t", "z", "z t", "sdg", "tdg")
]
"""The gates of the phases k·π/4."""
_fixed = cache(Operation)


class Rotation(Block):
    """The one-qubit rotation exp(−i·angle·Y/2), named "ry", or exp(−i·angle·Z/2), named "rz"."""

    __slots__ = ("_angle",)

    def __init__(self, name: str, angle: float) -> None:
        super().__init__(name, 1, has_outline=False)
        self._angle = float(angle)

    def _native(self, target: Target) -> Operation | None:
        if target.basis == "t":
            return None
        if target.basis == "aer":
            return Operation(self.name, (self._angle,))
        if self.name == "ry":
            return Operation("u", (self._angle, 0.0, 0.0))
        return Operation("u", (0.0, 0.0, self._angle), phase=-self._angle / 2)

    def _steps(self, target: Target) -> Sequence[Step]:
        turn = [on(phase(self._angle), 0), phase_if(-self._angle / 2)]
        return around(y_to_z(0), turn) if self.name == "ry" else turn

    def _invert(self) -> Block:
        return Rotation(self.name, -self._angle)

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        half, flip = Rotation(self.name, self._angle / 2), on(mcx(count, state), range(count + 1))
        return [on(half, count), flip, on(half.inverse(), count), flip]


def ry(angle: float) -> Block:
    return Rotation("ry", angle)


def rz(angle: float) -> Block:
    return Rotation("rz", angle)


def y_to_z(qubit: int) -> list[Step]:
    """The change of basis after which a rotation about Z is one about Y."""
    return [on(S.inverse(), qubit), on(H, qubit)]


class _Hadamard(Block):
    def _native(self, target: Target) -> Operation:
        return _fixed("h") if target.basis != "cx" else _fixed("u", (pi / 2, 0.0, pi))

    def _invert(self) -> Block:
        return self

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        return around([on(ry(pi / 4), count)], [on(mcx(count, state), range(count + 1))])


class _Not(Block):
    def __init__(self, controls: int, state: int) -> None:
        super().__init__("x" if controls == 0 else "mcx", controls + 1, has_outline=False)
        self._controls, self._state = controls, state
        self._closed = state == (1 << controls) - 1

    def _native(self, target: Target) -> Operation | None:
        if self._controls == 0:
            return _fixed("x") if target.basis != "cx" else _fixed("u", (pi, 0.0, pi))
        if self._controls == 1 and self._closed:
            return _fixed("cx")
        return Operation("mcx", controls=self._controls, state=self._state) if target.basis == "aer" else None

    def _steps(self, target: Target) -> Sequence[Step]:
        count = self._controls
        conditions = holds(range(count), self._state)
        if count == 1:
            return [on(CX, 0, 1), on(X, 1)]
        keep = 1 if target.basis == "t" and count <= target.work + 1 else 2  # an AND takes 4 T, a Toffoli 7
        if keep < count <= target.work + keep:
            compute, rest = conjunction(conditions, self.width, keep)
            return around(compute, [flip(count, rest)])
        if not self._closed:
            return around(zeros_to_ones(conditions), [on(mcx(count), range(self.width))])
        if count == 2:
            return _toffoli()
        block = Block._synthesized_not(count, target.work >= 1)
        return [on(block, range(block.width))]

    def _invert(self) -> Block:
        return self

    def _control(self, count: int, state: int) -> Block:
        return mcx(count + self._controls, state | self._state << count)

    def _annotate(self, counts: Counts) -> Counts:
        return replace(counts, toffoli=1) if self._controls == 2 else counts


class _Phase(Block):
    def __init__(self, angle: float, width: int, state: int) -> None:
        super().__init__("phase", width, has_outline=False)
        self._angle, self._state = float(angle), state

    def _native(self, target: Target) -> Operation | None:
        angle, last = self._angle, self.width - 1
        if self.width == 0:
            return Operation("gphase", phase=angle)
        if self.width == 1 and target.basis != "t":
            turn, offset = (angle, 0.0) if self._state else (-angle, angle)
            if target.basis == "aer":
                return Operation("p", (turn,), offset)
            return Operation("u", (0.0, 0.0, turn), offset)
        if target.basis == "aer" and self._state >> last:
            return Operation("mcphase", (angle,), controls=last, state=self._state ^ 1 << last)
        return None

    def _steps(self, target: Target) -> Sequence[Step]:
        angle, last = self._angle, self.width - 1
        *others, (_, bit) = conditions = holds(range(self.width), self._state)
        if not bit:
            return around([on(X, last)], [phase_if(angle, [*others, (last, 1)])])
        if target.rotations and not others:
            eighths = _multiple(angle, pi / 4)
            gates = (
                [target.rotations.phase(angle, target.outline)] if eighths is None else _EIGHTHS[eighths % 8]
            )
            return [on(gate, 0) for gate in gates]
        if math.isclose(abs(angle), pi, rel_tol=1e-15):
            return around([on(H, last)], [flip(last, others)])
        is_dear = target.basis == "t" and _multiple(angle, pi / 2) is None  # as three rotations
        keep = 1 if is_dear and self.width <= target.work + 1 else 2
        if keep < self.width <= target.work + keep:
            compute, rest = conjunction(conditions, self.width, keep)
            return around(compute, [phase_if(angle, rest)])
        return [when(others, rz(angle), last), phase_if(angle / 2, others)]

    def _invert(self) -> Block:
        return _Phase(-self._angle, self.width, self._state)

    def _control(self, count: int, state: int) -> Block:
        return _Phase(self._angle, count + self.width, state | self._state << count)


def _multiple(angle: float, unit: float) -> int | None:
    """The whole number of units in an angle, up to rounding, or None."""
    return round(angle / unit) if abs(math.remainder(angle, unit)) < 2e-14 else None


class _Margolus(Composite):
    """Margolus's Toffoli in 3 CX. It is exact on a clean target, and otherwise wrong by a sign where the
    first condition holds, the second fails and the target is 1."""

    def __init__(self, first: int, second: int) -> None:
        p, q = 2 * first - 1, 2 * second - 1
        turns = [on(ry(sign * pi / 4), 2) for sign in (1, q, -p * q, -p)]
        steps = [turns[0], on(CX, 1, 2), turns[1], on(CX, 0, 2), turns[2], on(CX, 1, 2), turns[3]]
        super().__init__("and", 3, steps if first else [*steps, on(X, 2)])
        self._first, self._second = first, second

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        if target.basis != "t":
            return super()._controlled_steps(count, state, target)
        first = [*holds(range(count), state), (count, self._first)]
        sign = phase_if(pi, [*first, (count + 1, 1 - self._second), (count + 2, 1)])
        return [flip(count + 2, [*first, (count + 1, self._second)]), sign]

    def _annotate(self, counts: Counts) -> Counts:
        return replace(counts, toffoli=max(counts.toffoli, 1))


class _And(Block):
    """The AND of two conditions into a clean qubit, or with `undoes` its inverse.

    On an error-corrected device the inverse is a measurement, and takes no T gate.
    """

    def __init__(self, first: int, second: int, undoes: bool) -> None:
        super().__init__("and†" if undoes else "and", 3, has_outline=False)
        self._conditions, self._undoes = [(0, first), (1, second)], undoes
        self._unitary = _margolus(first, second).inverse() if undoes else _margolus(first, second)

    def _steps(self, target: Target) -> Sequence[Step]:
        if target.basis == "t" and self._undoes:
            return [on(MEASURE_X, 2), *around(zeros_to_ones(self._conditions), [on(CZ_IF, 2, 0, 1)])]
        return self._unitary._lowered(target)[0]

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        if target.basis != "t":
            return self._unitary._controlled_steps(count, state, target)
        conditions = [(count + qubit, bit) for qubit, bit in self._conditions]
        return [flip(count + 2, [*holds(range(count), state), *conditions])]

    def _annotate(self, counts: Counts) -> Counts:
        return (
            replace(counts, toffoli=max(counts.toffoli, 1)) if counts.exact_t or counts.rotations else counts
        )


@cache
def _and(first: int, second: int) -> Block:
    return erased_by(_And(first, second, undoes=False), _And(first, second, undoes=True))


_not, _margolus = cache(_Not), cache(_Margolus)


def mcx(controls: int, state: int | None = None) -> Block:
    """NOT on the last qubit, where the `controls` before it hold `state` (by default all ones)."""
    return _not(controls, (1 << controls) - 1 if state is None else state)


def phase(angle: float) -> Block:
    """The phase gate diag(1, exp(i·angle))."""
    return _Phase(angle, 1, 1)


H = _Hadamard("h", 1, has_outline=False)
X, CX = mcx(0), mcx(1)
Z, S, T = phase(pi), phase(pi / 2), phase(pi / 4)
SWAP = Composite("swap", 2, around([on(CX, 1, 0)], [on(CX, 0, 1)]))


def holds(qubits: Sequence[int], value: int) -> list[Control]:
    """The conditions under which a register holds a value."""
    return [(qubit, value >> place & 1) for place, qubit in enumerate(qubits)]


def when(conditions: Sequence[Control], block: Block, *qubits: int | Sequence[int]) -> Step:
    """Apply a block where all the conditions hold."""
    if not conditions:
        return on(block, *qubits)
    controls, bits = zip(*conditions, strict=True)
    state = sum([bit << place for place, bit in enumerate(bits)])
    return on(block.controlled(len(controls), state), controls, *qubits)


def flip(qubit: int, conditions: Sequence[Control]) -> Step:
    """Flip a qubit where all the conditions hold."""
    return when(conditions, X, qubit)


def phase_if(angle: float, conditions: Sequence[Control] = ()) -> Step:
    """Multiply by exp(i·angle) where all the conditions hold. With none, this is a global phase."""
    return when(conditions, _Phase(angle, 0, 0))


def and_gate(first: Control, second: Control, qubit: int) -> Step:
    """Set a clean qubit where two conditions hold. The inverse is only for a qubit that holds this AND."""
    return on(_and(first[1], second[1]), first[0], second[0], qubit)


def signed_toffoli(first: Control, second: Control, qubit: int) -> Step:
    """Flip any qubit where two conditions hold, up to the sign of Margolus's gate."""
    return on(_margolus(first[1], second[1]), first[0], second[0], qubit)


def conjunction(conditions: Sequence[Control], free: int, keep: int = 1) -> tuple[list[Step], list[Control]]:
    """Reduce conditions to `keep` equivalent ones by a tree of ANDs, one to each clean qubit from `free` up.

    The caller undoes the steps.
    """
    steps, queue = [], list(conditions)
    while len(queue) > keep:
        steps.append(and_gate(queue.pop(0), queue.pop(0), free))
        queue.append((free, 1))
        free += 1
    return steps, queue


def zeros_to_ones(conditions: Sequence[Control]) -> list[Step]:
    """The X gates that turn each condition on 0 into a condition on 1."""
    return [on(X, qubit) for qubit, bit in conditions if not bit]


def _toffoli() -> list[Step]:
    t_dagger = T.inverse()
    on_target = [on(CX, 1, 2), on(t_dagger, 2), on(CX, 0, 2), on(T, 2)] * 2
    on_controls = [on(T, 1), on(CX, 0, 1), on(T, 0), on(t_dagger, 1), on(CX, 0, 1)]
    return [on(H, 2), *on_target, on(H, 2), *on_controls]


class Controlled(Block):
    """A block with control qubits. Given work qubits, AND gates first reduce several controls to one."""

    __slots__ = ("_block", "_controls", "_state")

    def __init__(self, block: Block, controls: int, state: int) -> None:
        super().__init__(f"controlled {block.name}", controls + block.width, block._has_outline)
        self._block, self._controls, self._state = block, controls, state

    def _steps(self, target: Target) -> Sequence[Step]:
        if is_identity(self._block):
            return []
        count = self._controls
        conditions = holds(range(count), self._state)
        if 1 < count <= target.work + 1:
            compute, control = conjunction(conditions, self.width)
            return around(compute, [when(control, self._block, range(count, self.width))])
        if target.basis != "aer" and (flips := zeros_to_ones(conditions)):
            return around(flips, [on(self._block.controlled(count), range(self.width))])
        return self._block._controlled_steps(count, self._state, target)

    def _control(self, count: int, state: int) -> Block:
        return self._block.controlled(count + self._controls, state | self._state << count)

    def _branch(self) -> Branch:
        return Branch(self._state & 1, self._block.controlled(self._controls - 1, self._state >> 1))

    def _annotate(self, counts: Counts) -> Counts:
        return self._block._annotate(counts)
