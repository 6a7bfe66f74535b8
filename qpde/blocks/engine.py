"""Gates handed straight to Aer's statevector, in pieces between which Python can report and be interrupted.

As part of a Qiskit circuit, a gate takes about 25 µs to reach Aer, which is longer than it runs on 12 qubits.
A call to Aer's own state takes about 1 µs, and the state stays in place between the pieces. A block that
repeats is lowered and fused once, and its calls are made again.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from qpde._arrays import Array
from qpde.blocks.block import Block, Step, moved
from qpde.blocks.fusion import Fusion, merge_phases
from qpde.blocks.operation import Flat, Placed
from qpde.blocks.stages import AER

Progress = Callable[[float], None]
"""Is told after each piece of a run how many more of its gates × amplitudes are done."""

_PIECE_GATES, _PIECE_WORK = 256, 1 << 25
"""A piece has at most so many gates, which keeps Aer's queue in the processor's cache, and at most so many
gates × amplitudes unless it is one gate: about 0.1 s."""
_SHORT_GATES, _OWN_GATES = 4096, 12
"""In a block of more gates than the first number, a part of at least the second is fused once by itself."""
_LONG_GATES, _BATCH_STEPS = 1 << 15, 1 << 13
"""A longer block is lowered as the run goes, so many of its steps at a time."""
_ROTATION_QUBITS = 3
"""Blocks this narrow are the many distinct rotations of a long block, and are not worth counting."""

_WIDE = 1 << 15
"""On so many amplitudes it pays to merge the phase gates of a run."""

_Call = tuple[Callable[..., object], tuple[Any, ...]]


@dataclass(eq=False, slots=True)
class _Lowered:
    """A block's instructions in the order of time, and among them its longer parts with their repeats."""

    items: list[Placed | tuple[_Lowered, int]]
    gates: int
    phase: float


class _Run(NamedTuple):
    """The calls to Aer that stand for so many gates before fusion, and the global phase that they lack."""

    calls: list[_Call]
    gates: float
    phase: float


def evolved(state: Array, steps: Sequence[Step], progress: Progress | None = None) -> Array:
    """The state after the steps, every gate of which Aer runs. It need not have the norm 1."""
    aer = _new_state()
    return _advanced(aer, state, _pieces_of(aer, state, steps), progress)


def orbit(state: Array, steps: Sequence[Step], count: int, progress: Progress | None = None) -> list[Array]:
    """The states after 1, 2, …, `count` applications of the steps, which are lowered once."""
    aer, states = _new_state(), [state]
    pieces = list(_pieces_of(aer, state, steps))
    for _ in range(count):
        states.append(_advanced(aer, states[-1], pieces, progress))
        aer.clear()
    return states[1:]


def _new_state() -> Any:
    from qiskit_aer.backends.controller_wrappers import AerStateWrapper  # counting does not wait for Aer

    return AerStateWrapper()


def _pieces_of(aer: Any, state: Array, steps: Sequence[Step]) -> Iterator[_Run]:
    size = max(min(_PIECE_GATES, _PIECE_WORK // len(state)), 1)
    return _pieces(_Runs(aer, len(state) >= _WIDE).of_steps(_unrolled(steps)), size)


def _advanced(aer: Any, state: Array, pieces: Iterable[_Run], progress: Progress | None) -> Array:
    aer.configure("method", "statevector")
    aer.configure("fusion_enable", "false")  # its dense products take longer than the gates that they join
    aer.initialize_statevector(len(state).bit_length() - 1, np.ascontiguousarray(state, dtype=complex), True)
    phase = 0.0
    for piece in pieces:
        for function, arguments in piece.calls:
            function(*arguments)
        aer.flush()
        phase = math.remainder(phase + piece.phase, math.tau)
        if progress:
            progress(piece.gates * len(state))
    final: Array = aer.move_to_ndarray()
    final *= cmath.exp(1j * phase)
    return final


def _unrolled(steps: Sequence[Step]) -> Iterator[Step]:
    """The steps, with each long block replaced by its own, so that a run starts before all are lowered."""
    for step in steps:
        block = step.block
        is_wide = block.width > _ROTATION_QUBITS
        if step.times == 1 and is_wide and block._count(AER)._instructions > _LONG_GATES:
            yield from _unrolled(moved(block._lowered(AER)[0], step.qubits.__getitem__))
        else:
            yield step


def _pieces(runs: Iterable[_Run], size: int) -> Iterator[_Run]:
    """The same calls in runs of `size`, and a last one with the rest."""
    waiting: list[_Call] = []
    gates, phase = 0.0, 0.0
    for run in runs:
        waiting += run.calls
        gates += run.gates
        phase += run.phase
        if (whole := len(waiting) // size * size) == 0:
            continue
        share = gates * size / len(waiting)
        for start in range(0, whole, size):
            yield _Run(waiting[start : start + size], share, phase)
            gates -= share
            phase = 0.0
        waiting = waiting[whole:]
    yield _Run(waiting, gates, phase)


class _Runs:
    """Turns steps into calls on one of Aer's states. A block is lowered once for each place where it acts."""

    def __init__(self, aer: Any, is_wide: bool) -> None:
        self._aer, self._is_wide, self._fusion = aer, is_wide, Fusion()
        self._lowered, self._parts, self._calls = cache(self._lower), cache(self._fuse), cache(self._call)

    def of_steps(self, steps: Iterator[Step]) -> Iterator[_Run]:
        while batch := list(islice(steps, _BATCH_STEPS)):
            lowered = self._joined(batch, int)
            yield _Run([], 0, lowered.phase)
            yield from self._in_order(self._fuse(lowered))

    def _in_order(self, parts: list[tuple[_Run | _Lowered, int]]) -> Iterator[_Run]:
        for part, times in parts:
            for _ in range(times):
                yield from (part,) if isinstance(part, _Run) else self._in_order(self._parts(part))

    def _lower(self, block: Block, wires: tuple[int, ...]) -> _Lowered:
        if native := block._native(AER):
            items: list[Placed | tuple[_Lowered, int]] = [Placed(native, wires)] if wires else []
            return _Lowered(items, len(items), native.phase)
        return self._joined(block._lowered(AER)[0], wires.__getitem__)

    def _joined(self, steps: Sequence[Step], wire: Callable[[int], int]) -> _Lowered:
        """The steps in turn. All their gates are written out if they are few, else those of short steps."""
        parts = [(self._lowered(block, tuple(map(wire, qubits))), times) for block, qubits, _, times in steps]
        gates = sum([part.gates * times for part, times in parts])
        items: list[Placed | tuple[_Lowered, int]] = []
        for part, times in parts:
            if gates <= _SHORT_GATES or part.gates * times < _OWN_GATES:
                items += part.items * times
            else:
                items.append((part, times))
        phase = math.fsum([part.phase * times for part, times in parts])
        return _Lowered(items, gates, math.remainder(phase, math.tau))

    def _fuse(self, lowered: _Lowered) -> list[tuple[_Run | _Lowered, int]]:
        """The items, with the instructions between two parts fused into one run."""
        parts: list[tuple[_Run | _Lowered, int]] = []
        for kind, group in groupby(lowered.items, type):
            items: list[Any] = list(group)
            parts += [(self._run(items), 1)] if kind is Placed else items
        return parts

    def _run(self, instructions: list[Placed]) -> _Run:
        fused = self._fusion.fused(Flat(instructions, 0.0))
        turns = [operation.parameters[0] for operation, _ in fused.instructions if operation.name == "rz"]
        phase = fused.phase - math.fsum(turns) / 2
        gates = merge_phases(list(fused.instructions)) if self._is_wide else fused.instructions
        return _Run(list(map(self._calls, gates)), len(instructions), phase)

    def _call(self, placed: Placed) -> _Call:
        """The call for a fused instruction, whose controls are all on 1. That for rz lacks a phase."""
        aer, (operation, qubits) = self._aer, placed
        match operation.name:
            case "x" | "cx" | "mcx":
                return aer.apply_mcx, (qubits,)
            case "p" | "rz" | "mcphase":
                return aer.apply_mcphase, (qubits, operation.parameters[0])
            case "diagonal":
                return aer.apply_diagonal, (qubits, np.exp(1j * np.asarray(operation.parameters)).tolist())
            case "h":
                return aer.apply_h, qubits
            case "ry":
                return aer.apply_u, (*qubits, *operation.parameters, 0.0, 0.0)
        return aer.apply_u, (*qubits, *operation.parameters)
