"""Gate fusion for the Aer simulator, whose time and memory grow with the number of instructions.

Aer runs a control on 0 as an X gate on either side. Written out, most of these cancel. Each qubit's run of
one-qubit gates becomes one gate, which waits as long as it commutes with what follows, and two equal NOT
gates that meet are dropped.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qpde.blocks.operation import Flat, Operation, Placed

_ROUNDING = 1e-15
_ROOT_HALF = math.sqrt(0.5)
_X = Operation("x")
_DIAGONAL = ("p", "rz")
_NOTS = ("cx", "mcx")
_TABLE_QUBITS, _TABLE_GATES = 8, 3
"""Aer runs a diagonal on so many qubits in about the time of so many controlled phases."""

_Matrix = tuple[complex, complex, complex, complex]
"""A one-qubit gate, row by row."""


def fuse_gates(flat: Flat) -> Flat:
    """The same unitary, global phase included, in fewer instructions."""
    return Fusion().fused(flat)


class Fusion:
    """Fuses lists of instructions, and remembers the products of the gates that they share."""

    def __init__(self) -> None:
        self._phases: list[float] = []
        self._written: list[Placed | None] = []
        self._history: dict[int, list[int]] = defaultdict(list)  # each qubit's places in `_written`
        self._waiting: dict[int, Operation] = {}
        # Repeats stay the same objects, so that each becomes a Qiskit instruction only once.
        self._product, self._closed, self._placed = cache(_product), cache(_closed), cache(Placed)

    def fused(self, flat: Flat) -> Flat:
        for placed in flat.instructions:
            self._append(placed)
        last = [self._placed(operation, (qubit,)) for qubit, operation in self._waiting.items()]
        phase = math.remainder(math.fsum([flat.phase, *self._phases]), math.tau)
        result = Flat([*filter(None, self._written), *last], phase)
        for used in (self._phases, self._written, self._history, self._waiting):
            used.clear()
        return result

    def _append(self, placed: Placed) -> None:
        operation, qubits = placed
        if len(qubits) == 1 and operation.name != "diagonal":
            self._turn(operation, qubits[0])
            return
        zeros: Sequence[int] = ()
        if operation.state != (1 << operation.controls) - 1:
            placed, zeros = self._closed(placed)
        for qubit in zeros:
            self._turn(_X, qubit)
        target = qubits[-1] if operation.name in _NOTS else None
        for qubit in qubits:
            waiting = self._waiting.get(qubit)
            if waiting and not (waiting.name == "x" if qubit == target else waiting.name in _DIAGONAL):
                self._write(self._placed(self._waiting.pop(qubit), (qubit,)))
        if target is None or not self._cancels(qubits):
            self._write(placed)
        for qubit in zeros:
            self._turn(_X, qubit)

    def _turn(self, operation: Operation, qubit: int) -> None:
        if (first := self._waiting.pop(qubit, None)) is not None:
            operation = self._product(first, operation)
            self._phases.append(operation.phase)
        if operation.name != "gphase":
            self._waiting[qubit] = operation

    def _write(self, placed: Placed) -> None:
        place = len(self._written)
        for qubit in placed.qubits:
            self._history[qubit].append(place)
        self._written.append(placed)

    def _cancels(self, qubits: tuple[int, ...]) -> bool:
        """Drop the last gate on all these qubits if it is a NOT on them, and say whether it was."""
        latest = self._history[qubits[-1]][-1:]
        last = self._written[latest[0]] if latest else None
        if not last or last.qubits != qubits or last.operation.name not in _NOTS:
            return False
        if any(self._history[qubit][-1:] != latest for qubit in qubits):
            return False
        for qubit in qubits:
            self._written[self._history[qubit].pop()] = None
            self._take_back(qubit)
        return True

    def _take_back(self, qubit: int) -> None:
        """Let a qubit's last gate wait again if it acts on that qubit alone, so that more may cancel."""
        history = self._history[qubit]
        last = self._written[history[-1]] if history else None
        if last and len(last.qubits) == 1 and last.operation.name != "diagonal":
            self._written[history.pop()] = None
            later = self._waiting.pop(qubit, None)
            self._waiting[qubit] = last.operation
            if later:
                self._turn(later, qubit)


def merge_phases(instructions: list[Placed]) -> list[Placed]:
    """Fused instructions, with each long run of phase gates on a few qubits as one diagonal."""
    merged: list[Placed] = []
    run: list[Placed] = []
    qubits: set[int] = set()
    for placed in instructions:
        is_phase = placed.operation.name in ("p", "mcphase")
        if not is_phase or len(qubits.union(placed.qubits)) > _TABLE_QUBITS:
            merged += _as_diagonal(run, sorted(qubits))
            run, qubits = [], set()
        if is_phase:
            run.append(placed)
            qubits.update(placed.qubits)
        else:
            merged.append(placed)
    return merged + _as_diagonal(run, sorted(qubits))


def _as_diagonal(run: list[Placed], qubits: list[int]) -> list[Placed]:
    if len(run) < _TABLE_GATES:
        return run
    states, phases = np.arange(1 << len(qubits)), np.zeros(1 << len(qubits))
    for operation, controls in run:
        mask = sum(1 << qubits.index(qubit) for qubit in controls)
        phases[states & mask == mask] += operation.parameters[0]
    return [Placed(Operation("diagonal", phases), tuple(qubits))]


def _closed(placed: Placed) -> tuple[Placed, list[int]]:
    """The instruction with all its controls on 1, and the qubits of those that were on 0."""
    operation, qubits = placed
    zeros = [qubits[place] for place in range(operation.controls) if not operation.state >> place & 1]
    return Placed(replace(operation, state=(1 << operation.controls) - 1), qubits), zeros


def _product(first: Operation, second: Operation) -> Operation:
    """The one-qubit gate second·first, as the simplest instruction and a global phase."""
    (p, q, r, s), (t, u, v, w) = _matrix(second), _matrix(first)
    a, b, c, d = p * t + q * v, p * u + q * w, r * t + s * v, r * u + s * w
    phase = cmath.phase(a)
    if abs(c) < _ROUNDING:
        angle = cmath.phase(d / a)
        return Operation("p", (angle,), phase) if abs(angle) > _ROUNDING else Operation("gphase", (), phase)
    if abs(a) < _ROUNDING and abs(b - c) < _ROUNDING:
        return Operation("x", (), cmath.phase(c))
    phi = cmath.phase(c) - phase
    lam = cmath.phase(-b) - phase if abs(c) > abs(a) else cmath.phase(d) - phase - phi
    return Operation("u", (2 * math.atan2(abs(c), abs(a)), phi, lam), phase)


def _matrix(operation: Operation) -> _Matrix:
    """The matrix of a one-qubit gate, without its `phase`, which has been counted already."""
    match operation.name, operation.parameters:
        case "x", _:
            return 0, 1, 1, 0
        case "h", _:
            return _ROOT_HALF, _ROOT_HALF, _ROOT_HALF, -_ROOT_HALF
        case "p", (angle,):
            return 1, 0, 0, cmath.exp(1j * angle)
        case "rz", (angle,):
            return cmath.exp(-0.5j * angle), 0, 0, cmath.exp(0.5j * angle)
    theta, phi, lam = (*operation.parameters, 0.0, 0.0)[:3]  # "ry" is "u" without its last two angles
    cos, sin = math.cos(theta / 2), math.sin(theta / 2)
    return cos, -sin * cmath.exp(1j * lam), sin * cmath.exp(1j * phi), cos * cmath.exp(1j * (phi + lam))
