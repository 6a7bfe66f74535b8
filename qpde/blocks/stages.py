"""The stages in which a circuit is simulated, each on the qubits that it needs and no others.

A run starts from |0…0⟩ and is read only where all qubits above the `kept` lowest are zero. So a qubit need
not be there before its first gate, and an ancilla can be projected onto |0⟩ after its last. Where a qubit
controls a run of steps, as the label of a linear combination does, its two values are simulated one after
the other. An ancilla that the branches share is then projected out at the end of each. Qubits that only
record failures are left out, and each failure is projected out where it happens; see `postselection`.

None of this approximates: the amplitudes are those of the whole circuit. The plan depends on the gates
alone, so a block's outline gives the width and the work of a run without any phase factors.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

from qpde import _limits
from qpde._errors import LimitError
from qpde.blocks.block import Block, Step, Target, moved, on
from qpde.blocks.postselection import Postselected
from qpde.blocks.tree import recursion_guard

AER = Target("aer", 0)
Qubits = frozenset[int]

_MOST_CX = 10 * _limits.CIRCUIT_GATES
"""Past so many CX no run is planned, since even counting Aer's tables for a mesh would take a minute."""
_NARROW = 10
"""Up to this many qubits a gate takes Aer about as long as handing it over, and narrowing gains nothing."""
_LEAST_SHARE = 0.01
"""A block with a smaller share of the gates is taken apart only if that may lower the greatest width."""
_SMALL_TABLE, _GATES_A_QUBIT = 8, 4
"""Each qubit by which a diagonal is wider than the first number takes as long as so many gates."""
_CHANGE_GATES, _CHANGE_WORK = 4, 100_000
"""A change of the qubits takes about as long as so many gates, and so many more gates × amplitudes."""


class Stage(NamedTuple):
    """Steps that run on these qubits. All other qubits are zero, or have been projected onto zero."""

    steps: list[Step]
    qubits: Qubits


class Fork(NamedTuple):
    """What runs where the `control` is 0 and where it is 1, and the other qubits `before` and `after`."""

    control: int
    branches: tuple[list[Stage | Fork], ...]
    before: Qubits
    after: Qubits


Plan = list[Stage | Fork]


class Piece(NamedTuple):
    """A part of a run: so many gates, each on the amplitudes of so many qubits.

    Its large diagonals take as long as `delay` further gates would.
    """

    qubits: int
    gates: int
    delay: int = 0

    @property
    def work(self) -> int:
        """Gates × amplitudes."""
        return self.gates << self.qubits


def in_one_piece(block: Block) -> Piece:
    """A run of all the gates on all the qubits, which bounds the work of any plan."""
    return Piece(block.width, block._count(AER)._instructions)


def may_run(block: Block, kept: int) -> bool:
    """Whether the output is narrow enough for Aer, and the gates few enough without any work qubits."""
    if kept > _limits.SIMULATED_QUBITS or block.counts().cx > _MOST_CX:
        return False
    try:
        return in_one_piece(block).gates <= _limits.CIRCUIT_GATES
    except LimitError:
        return False


@recursion_guard()
def workload(block: Block, kept: int) -> list[Piece]:
    """A model of the run that gives the amplitudes of the `kept` lowest qubits, in the order of time.

    The gates are those of the basis "aer" before fusion. Nothing is built, so it takes as long as counting.
    """

    def pieces(plan: Plan) -> Iterator[Piece]:
        for part in plan:
            if isinstance(part, Stage):
                yield Piece(len(part.qubits), sum(map(_gates, part.steps)), _delay(part.steps))
                continue
            yield Piece(len(part.before) + 1, 0)
            for branch in part.branches:
                yield from pieces(branch)
            yield Piece(len(part.after) + 1, 0)

    return [*pieces(staged(block, kept, AER._replace(outline=True))), Piece(kept, 0)]


def narrow_width(block: Block, kept: int) -> int:
    """The qubits of the widest stage, or a lower bound on them if even the `kept` ones are too many."""
    if kept > _limits.SIMULATED_QUBITS:
        return kept
    return max(piece.qubits for piece in workload(block, kept))


@recursion_guard()
def staged(block: Block, kept: int, target: Target = AER) -> Plan:
    """The plan of a run from |0…0⟩ that gives the amplitudes of the `kept` lowest qubits."""
    whole = on(block, range(block.width))
    planner = _Planner(target, _LEAST_SHARE * _gates(whole))
    return _joined(planner.plan([whole], frozenset(), frozenset(range(kept)))[0])


class _Planner(NamedTuple):
    target: Target
    least_gates: float

    def plan(self, steps: Sequence[Step], live: Qubits, needed: Qubits) -> tuple[Plan, Qubits]:
        """The plan of steps from the `live` qubits, and those of the `needed` ones that are live after it."""
        last = {qubit: place for place, step in enumerate(steps) for qubit in step.qubits}
        plan: Plan = []
        done = 0
        for control, group in _by_control(steps):
            done += len(group)
            later = needed.union(qubit for qubit, place in last.items() if place >= done)
            touched = frozenset(qubit for step in group for qubit in step.qubits)
            born, finished = touched - live, touched - later
            if not self._is_worth_opening(group, len(live | touched), bool(born), bool(finished)):
                parts: Plan = [Stage(group, live | touched)]
                live |= touched
            elif control is not None and finished - {control}:
                fork = self._fork(control, group, live - {control}, later - {control})
                parts, live = [fork], fork.after | {control}
            elif inner := _without_records(group, born & finished) or self._opened(group):
                parts, live = self.plan(inner, live, later)
            else:
                parts, live = [Stage(group, live | touched)], live | touched
            plan += parts
            live &= later
        return plan, live

    def _is_worth_opening(self, group: Sequence[Step], width: int, begins: bool, ends: bool) -> bool:
        """Whether to look inside steps, in which some qubit has its first gate or its last."""
        if width <= _NARROW or not (begins or ends):
            return False
        return (begins and ends) or sum(map(_gates, group)) >= self.least_gates

    def _opened(self, group: Sequence[Step]) -> list[Step] | None:
        """The steps of the group's steps, or None if it consists of gates, repetitions and arithmetic."""
        opens = [
            step.times == 1
            and not step.block._native(self.target)
            and not step.block._lowered(self.target)[1]
            for step in group
        ]
        if not any(opens):
            return None
        inner: list[Step] = []
        for step, is_open in zip(group, opens, strict=True):
            inner += (
                moved(step.block._lowered(self.target)[0], step.qubits.__getitem__) if is_open else [step]
            )
        return inner

    def _fork(self, control: int, group: Sequence[Step], live: Qubits, needed: Qubits) -> Fork:
        branches: tuple[list[Step], list[Step]] = ([], [])
        for step in group:
            if branch := step.block._branch():
                branches[branch.bit].append(on(branch.block, step.qubits[1:], times=step.times))
        (zero, after_zero), (one, after_one) = (self.plan(steps, live, needed) for steps in branches)
        return Fork(control, (_joined(zero), _joined(one)), live, (after_zero | after_one) & needed)


def _without_records(group: Sequence[Step], own: Qubits) -> list[Step] | None:
    """The narrow form of a postselected block, if its records are among the qubits that are its `own`."""
    block, qubits, _, times = group[0]
    if isinstance(block, Postselected) and times == 1 and all(qubits[k] in own for k in block.records):
        return moved(block.narrow, qubits.__getitem__)
    return None


def _by_control(steps: Sequence[Step]) -> Iterator[tuple[int | None, list[Step]]]:
    """The runs of steps that one qubit controls, with that qubit, and each other step by itself."""
    for control, run in groupby(steps, lambda step: step.qubits[0] if step.block._branch() else None):
        if control is None:
            yield from ((None, [step]) for step in run)
        else:
            yield control, list(run)


def _joined(plan: Plan) -> Plan:
    """The plan with neighbouring stages joined, where that is quicker and makes none wider."""
    same: Plan = []
    for qubits, run in groupby(plan, lambda part: part.qubits if isinstance(part, Stage) else None):
        parts = list(run)
        steps = [step for part in parts if isinstance(part, Stage) for step in part.steps]
        same += parts if qubits is None else [Stage(steps, qubits)]
    joined: Plan = []
    for part in same:
        before = joined[-1] if joined else None
        if isinstance(part, Stage) and isinstance(before, Stage) and _is_quicker_joined(before, part):
            joined[-1] = Stage(before.steps + part.steps, before.qubits | part.qubits)
        else:
            joined.append(part)
    return joined


def _is_quicker_joined(first: Stage, second: Stage) -> bool:
    width = len(first.qubits | second.qubits)
    if width <= _NARROW:
        return True
    narrower, wider = sorted((first, second), key=lambda stage: len(stage.qubits))
    most = _CHANGE_GATES + (_CHANGE_WORK >> width)
    return narrower.qubits <= wider.qubits and all(n <= most for n in accumulate(map(_gates, narrower.steps)))


def _gates(step: Step) -> int:
    return step.block._count(AER)._instructions * step.times


def _delay(steps: Sequence[Step]) -> int:
    """The gates that would take as long as the large diagonals in these steps do."""
    total, outline = 0, AER._replace(outline=True)
    for block, _, _, times in steps:
        if block.width > _SMALL_TABLE and "delay" not in block._memo:
            if native := block._native(outline):
                is_table = native.name == "diagonal"
                block._memo["delay"] = _GATES_A_QUBIT * (block.width - _SMALL_TABLE) if is_table else 0
            else:
                block._memo["delay"] = _delay(block._lowered(outline)[0])
        total += block._memo.get("delay", 0) * times
    return total
