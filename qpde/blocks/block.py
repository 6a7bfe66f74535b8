"""Blocks: unitaries as immutable trees of gates, from which circuits and gate counts both come.

A block is defined once, as a list of steps, each a smaller block on some of its qubits. Its inverse,
controlled forms, counts and circuit all derive from those steps. To lower a block is to expand it into the
gates of a `Target`; a block that occurs many times is lowered once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

from qiskit.circuit import Gate, QuantumCircuit

from qpde._errors import InputError, LimitError
from qpde.blocks.counts import Counts, in_stage, total
from qpde.blocks.operation import Operation
from qpde.blocks.tree import Tree, recursion_guard
from qpde.problems.checks import whole

Basis = Literal["cx", "aer", "t"]
Control = tuple[int, int]
"""(qubit, bit): the statement that a qubit holds a bit."""


class Rotations(Protocol):
    """A rule by which the basis "t" approximates a rotation, with the help of some shared `qubits`."""

    @property
    def qubits(self) -> int: ...

    @property
    def needs_angles(self) -> bool:
        """Whether the T count depends on the angles, so that no outline can give it."""

    def phase(self, angle: float, outline: bool) -> Block: ...


class Target(NamedTuple):
    """The gate basis and the qubit budget for which a block is lowered.

    `work` is the number of clean qubits that it may borrow. With `outline`, the steps serve for counting
    only: they may come in any order and with stand-in angles, but must hold the same gates. The basis "t"
    has Clifford gates, T gates and measurements, and a rule for its `rotations`.
    """

    basis: Basis
    work: float
    outline: bool = False
    rotations: Rotations | None = None

    @property
    def shared(self) -> int:
        """The qubits of the phase gradient, which any step may name by negative numbers."""
        return self.rotations.qubits if self.rotations else 0

    def after(self, held: int) -> Target:
        """The target for the steps of a block that holds so many of the work qubits itself."""
        return self._replace(work=self.work - held) if held and self.work < math.inf else self


class Step(NamedTuple):
    """A block on some qubits of its parent. Qubits past the parent's width are clean work qubits.

    The `frame` steps of a block multiply to the identity, so its controlled form leaves them uncontrolled.
    """

    block: Block
    qubits: tuple[int, ...]
    frame: bool = False
    times: int = 1


class Opening(NamedTuple):
    """The steps of a block that first tests its input into work qubits, with those tests left out.

    Where the block follows its own inverse, the beginning cancels, and what stands between the two may read
    the tests: `known` maps sets of conditions to the one condition that stands for each. A block may
    also begin by permuting the states of some qubits. What stands between must not test those `permuted`.
    """

    rest: list[Step]
    known: dict[frozenset[Control], Control]
    permuted: frozenset[int] = frozenset()


class Branch(NamedTuple):
    """A block on all qubits but the first, which acts only where the first holds the `bit`."""

    bit: int
    block: Block


class Block(Tree):
    """A circuit as an immutable tree of gates on `width` qubits, of which qubit 0 is the least significant.
    It has `circuit()`, `counts()`, `inverse()` and `controlled()`.

    `circuit()` gives it as a Qiskit circuit, and `QuantumCircuit.append` takes it as it is.

    >>> qpde.primitives.qft(3).controlled().inverse().width
    4
    """

    __slots__ = ("_has_outline", "_memo", "name", "width")
    _default_control: ClassVar[Callable[[Block, int, int], Block]]  # these three are given by `__init__.py`
    _synthesized_not: ClassVar[Callable[[int, bool], Block]]
    _built: ClassVar[Callable[[Block, Target], QuantumCircuit]]

    def __init__(self, name: str, width: int, has_outline: bool = True) -> None:
        self.name = name
        self.width = width
        self._has_outline = has_outline  # without one, counts and circuits share one list of steps
        self._memo: dict[object, Any] = {}

    def inverse(self) -> Block:
        """The adjoint U† of this unitary U."""
        if "inverse" not in self._memo:
            inverse = self._memo["inverse"] = self._invert()
            inverse._memo["inverse"] = self
        block: Block = self._memo["inverse"]
        return block

    def controlled(self, count: int = 1, state: int | None = None) -> Block:
        """The block that applies this one if `count` new first qubits hold `state` (by default all ones)."""
        count = whole(count, "count", least=0)
        state = (1 << count) - 1 if state is None else whole(state, "state", least=0)
        if state >> count:
            raise InputError(f"state: {count} control qubits cannot hold {state}; give less than 2^{count}")
        if count == 0:
            return self
        if ("control", count, state) not in self._memo:
            self._memo["control", count, state] = self._control(count, state)
        block: Block = self._memo["control", count, state]
        return block

    @recursion_guard()
    def counts(self, max_qubits: int | None = None) -> Counts:
        """The gate counts of `circuit("cx", max_qubits)`, found without building it."""
        return self._count(self._target("cx", max_qubits))

    def circuit(self, basis: Basis = "cx", max_qubits: int | None = None) -> QuantumCircuit:
        """The Qiskit circuit, global phase included.

        The basis "cx" has `cx` and `u` gates. It saves CX gates with clean work qubits, which come last and
        end in |0⟩, as far as `max_qubits` allows. The basis "aer" has no work qubits, and keeps the
        multi-controlled and diagonal gates that Aer runs as they are.
        """
        return Block._built(self, self._target(basis, max_qubits))

    def to_instruction(self) -> Gate:
        """The block as one Qiskit gate without work qubits."""
        gate = self.circuit(max_qubits=self.width).to_gate(label=self.name)
        gate.name = f"qpde_{gate.name}"  # Aer would take a name such as "x" for its own gate
        return gate

    def __repr__(self) -> str:
        return f"<Block {self.name} on {self.width} qubits>"

    def _steps(self, target: Target) -> Sequence[Step]:
        raise NotImplementedError

    def _native(self, target: Target) -> Operation | None:
        """The single instruction that this block is in the target's basis, if there is one."""
        return None

    def _invert(self) -> Block:
        return _Inverse(self)

    def _control(self, count: int, state: int) -> Block:
        return Block._default_control(self, count, state)

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        return control_steps(self._lowered(target)[0], count, state)

    def _opening(self, target: Target) -> Opening | None:
        return None

    def _branch(self) -> Branch | None:
        """What this block does under its first qubit's control, if it is a controlled block."""
        return None

    def _annotate(self, counts: Counts) -> Counts:
        """Add what the steps cannot know: that this block is a Toffoli, a query or a stage."""
        return counts

    def _target(self, basis: Basis, max_qubits: int | None = None) -> Target:
        if basis not in ("cx", "aer"):
            raise InputError(f'basis: expected "cx" or "aer", got {basis!r}')
        most = math.inf if max_qubits is None else whole(max_qubits, "max_qubits", least=0)
        if most < self.width:
            raise LimitError(
                f"max_qubits: the circuit needs {self.width} qubits even without work qubits, "
                f"and {max_qubits} are allowed; allow more or state a smaller problem"
            )
        return Target(basis, most - self.width if basis == "cx" else 0)

    def _lowered(self, target: Target) -> tuple[Sequence[Step], int]:
        """The steps, and the number of work qubits that they name themselves."""
        key = ("steps", target) if self._has_outline or target.rotations else (target.basis, target.work)
        lowered: tuple[Sequence[Step], int] | None = self._memo.get(key)
        if lowered is None:
            steps = self._steps(target)
            lowered = self._memo[key] = steps, max(span(steps) - self.width, 0)
        return lowered

    def _count(self, target: Target) -> Counts:
        outline = not (target.rotations and target.rotations.needs_angles)
        if target.outline != outline:
            target = Target(target.basis, target.work, outline, target.rotations)
        known: Counts | None = self._memo.get(target)
        if known is None:
            native = self._native(target)
            counts = native.counts(self.width) if native else self._count_steps(target)
            known = self._memo[target] = self._annotate(counts)
        return known

    def _count_steps(self, target: Target) -> Counts:
        steps, held = self._lowered(target)
        inner = target.after(held)
        if len(steps) == 1 and steps[0].times == 1 and steps[0].block.width == self.width and not held:
            return steps[0].block._count(inner)
        parts, borrowed = [], 0
        below = self.width + held  # this entry stands for the work qubits of the steps
        busy = [0] * (below + 1 + target.shared)
        for block, wires, _, times in steps:
            counts = block._memo.get(inner) or block._count(inner)
            parts.append((counts, times))
            if extra := counts.qubits - block.width:
                borrowed = max(borrowed, extra)
                wires = (*wires, below)
            start = 0
            for wire in wires:
                if busy[wire] > start:
                    start = busy[wire]
            for wire in wires:
                busy[wire] = start + counts.depth * times
        return total(parts, self.width + held + borrowed, max(busy))


class Composite(Block):
    """A block made of steps: a fixed list, or a function of the target that gives one."""

    __slots__ = ("_definition",)

    def __init__(self, name: str, width: int, steps: Sequence[Step] | Callable[[Target], Sequence[Step]]):
        super().__init__(name, width, has_outline=callable(steps))
        self._definition = steps

    def _steps(self, target: Target) -> Sequence[Step]:
        return self._definition(target) if callable(self._definition) else self._definition

    def _opening(self, target: Target) -> Opening | None:
        steps = self._lowered(target)[0]
        if not steps or steps[0].times > 1 or span(steps[:1]) > self.width:
            return None
        first, *later = steps
        if (opening := first.block._opening(target)) is None:
            return None
        wires = [*first.qubits, *range(self.width, self.width + span(opening.rest))]
        known = {
            frozenset((wires[qubit], bit) for qubit, bit in test): (wires[result], value)
            for test, (result, value) in opening.known.items()
        }
        permuted = frozenset(wires[qubit] for qubit in opening.permuted)
        return Opening([*moved(opening.rest, wires.__getitem__), *later], known, permuted)


class Staged(Block):
    """A block that the report counts under a stage, and perhaps as one query. The outermost stage wins.

    A `query` of None hides the queries inside it, which are to data and not to the matrix.
    """

    __slots__ = ("_block", "_query", "_stage")

    def __init__(self, block: Block, stage: str, query: bool | None = False) -> None:
        super().__init__(block.name, block.width, has_outline=False)
        self._block, self._stage, self._query = block, stage, query

    def _steps(self, target: Target) -> Sequence[Step]:
        return [Step(self._block, tuple(range(self.width)))]

    def _invert(self) -> Block:
        return Staged(self._block.inverse(), self._stage, self._query)

    def _control(self, count: int, state: int) -> Block:
        return Staged(self._block.controlled(count, state), self._stage, self._query)

    def _branch(self) -> Branch | None:
        return self._block._branch()

    def _annotate(self, counts: Counts) -> Counts:
        queries = 0 if self._query is None else max(counts.queries, int(self._query))
        return in_stage(counts, self._stage, queries)


class _Inverse(Block):
    __slots__ = ("_block",)

    def __init__(self, block: Block) -> None:
        super().__init__(f"{block.name}†", block.width, block._has_outline)
        self._block = block

    def _steps(self, target: Target) -> Sequence[Step]:
        return undo(self._block._lowered(target)[0])

    def _control(self, count: int, state: int) -> Block:
        return self._block.controlled(count, state).inverse()

    def _branch(self) -> Branch | None:
        branch = self._block._branch()
        return branch and Branch(branch.bit, branch.block.inverse())

    def _count(self, target: Target) -> Counts:
        """An inverse has the same gates, except in the basis "t", which undoes some by measurements."""
        return super()._count(target) if target.basis == "t" else self._block._count(target)

    def _annotate(self, counts: Counts) -> Counts:
        return self._block._annotate(counts)


def on(block: Block, *qubits: int | Iterable[int], frame: bool = False, times: int = 1) -> Step:
    """The step that applies `block` to the given qubits and registers, in order."""
    wires: tuple[int, ...] = ()
    for part in qubits:
        wires += tuple(part) if hasattr(part, "__iter__") else (part,)
    if len(wires) != block.width or len(set(wires)) != len(wires):
        raise ValueError(f"{block!r} cannot act on the qubits {wires}")
    return Step(block, wires, frame, times)


def span(steps: Iterable[Step]) -> int:
    """One more than the highest qubit that the steps touch."""
    return 1 + max([qubit for step in steps for qubit in step.qubits], default=-1)


def undo(steps: Sequence[Step]) -> list[Step]:
    """The inverse of a list of steps."""
    return [Step(block.inverse(), qubits, frame, times) for block, qubits, frame, times in reversed(steps)]


def around(outer: Sequence[Step], inner: Sequence[Step]) -> list[Step]:
    """The conjugation `outer`, `inner`, `outer`†. Its controlled form controls only `inner`."""
    frame = [Step(block, qubits, True, times) for block, qubits, _, times in outer]
    return [*frame, *inner, *undo(frame)]


def moved(steps: Iterable[Step], wires: Callable[[int], int]) -> list[Step]:
    """The same steps with each qubit q replaced by `wires(q)`."""
    return [Step(block, tuple(map(wires, qubits)), frame, times) for block, qubits, frame, times in steps]


def control_steps(steps: Iterable[Step], count: int, state: int) -> list[Step]:
    """The steps moved up by `count` qubits, and all but the frame controlled by those."""
    controls = tuple(range(count))
    return [
        step
        if step.frame
        else Step(step.block.controlled(count, state), controls + step.qubits, False, step.times)
        for step in moved(steps, lambda qubit: qubit + count)
    ]


def identity(width: int) -> Block:
    return Composite("identity", width, [])


def is_identity(block: Block) -> bool:
    """Whether the block is defined by an empty list of steps."""
    return isinstance(block, Composite) and block._definition == []
