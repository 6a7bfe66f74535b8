"""The instructions of the gate bases "cx", "aer" and "t", and their conversion to a Qiskit circuit."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import (
    AncillaRegister,
    CircuitInstruction,
    ClassicalRegister,
    Gate,
    IfElseOp,
    Measure,
    QuantumCircuit,
    QuantumRegister,
    Qubit,
    Reset,
)
from qiskit.circuit import library as gates

from qpde._arrays import Reals
from qpde.blocks.counts import Counts

_STANDARD = {
    "u": gates.UGate,
    "x": gates.XGate,
    "h": gates.HGate,
    "p": gates.PhaseGate,
    "ry": gates.RYGate,
    "rz": gates.RZGate,
    "cx": gates.CXGate,
    "z": gates.ZGate,
    "s": gates.SGate,
    "sdg": gates.SdgGate,
    "t": gates.TGate,
    "tdg": gates.TdgGate,
    "reset": Reset,
}
_SHARED_RUN = 48
"""A shorter run of instructions is written out wherever it occurs."""


def classify_angles(angles: Any) -> tuple[Any, Any]:
    """Two masks: the angles whose rotation is a T gate up to Cliffords, and those that need synthesis."""
    eighths = angles * (4 / math.pi)
    nearest = (eighths + 0.5) // 1
    offset = abs(eighths - nearest)
    return (offset <= 1e-12) & (nearest % 2 == 1), offset > 1e-12


@dataclass(eq=False)
class Operation:
    """One instruction of a basis, and the global phase that goes with it.

    "mcx" and "mcphase" act where their first `controls` qubits hold `state`. The parameters of "diagonal"
    are its phases, and "gphase" is the global phase alone. "measure" writes into a classical bit of its
    qubit's own, and "cz_if" acts on its last two qubits if the classical bit of its first is 1.
    """

    name: str
    parameters: tuple[float, ...] | Reals = ()
    phase: float = 0.0
    controls: int = 0
    state: int = 0

    def counts(self, width: int) -> Counts:
        if width != 1:
            return _one_gate(width, self.name == "cx", 0, 0) if width else Counts()
        t, arbitrary = int(self.name in ("t", "tdg")), 0
        for angle in filter(None, self.parameters):
            is_t, is_arbitrary = classify_angles(angle)
            t += int(is_t)
            arbitrary += int(is_arbitrary)
        return _one_gate(1, False, t, arbitrary)

    @cached_property
    def gate(self) -> Gate:
        if self.name == "mcx":
            return gates.MCXGate(self.controls, ctrl_state=self.state)
        if self.name == "mcphase":
            return gates.MCPhaseGate(self.parameters[0], self.controls, ctrl_state=self.state)
        if self.name == "diagonal":
            return gates.DiagonalGate(np.exp(1j * np.asarray(self.parameters)).tolist())
        return _STANDARD[self.name](*self.parameters)


@cache
def _one_gate(width: int, is_cx: bool, t: int, rotations: int) -> Counts:
    return Counts(
        width, int(is_cx), int(width == 1), rotations=rotations, exact_t=t, depth=1, _instructions=1
    )


class Placed(NamedTuple):
    operation: Operation
    qubits: tuple[int, ...]


class Runs:
    """A sequence of instructions as a tree, which holds each long part once however often it is repeated."""

    __slots__ = ("_length", "parts")

    def __init__(self, parts: "list[list[Placed] | Runs]", length: int) -> None:
        self._length = length
        self.parts: list[list[Placed] | Runs] = []
        for is_short, group in groupby(parts, lambda part: len(part) < _SHARED_RUN):
            alike = list(group)
            self.parts += [list(chain(*alike))] if is_short else alike

    @staticmethod
    def of(parts: "list[list[Placed] | Runs]") -> "list[Placed] | Runs":
        """The parts in turn, as a plain list if they are short together."""
        if len(parts) == 1:
            return parts[0]
        length = sum(map(len, parts))
        return list(chain(*parts)) if length < _SHARED_RUN else Runs(parts, length)

    def __iter__(self) -> Iterator[Placed]:
        return chain.from_iterable(_lists(self))

    def __len__(self) -> int:
        return self._length


def _lists(instructions: list[Placed] | Runs) -> Iterator[list[Placed]]:
    """The leaves of the tree, in order."""
    if isinstance(instructions, Runs):
        for part in instructions.parts:
            yield from _lists(part)
    else:
        yield instructions


class Flat(NamedTuple):
    """Instructions in the order of time, and a global phase. Repeats are the same `Placed` object."""

    instructions: list[Placed] | Runs
    phase: float

    @property
    def measures(self) -> bool:
        return any(operation.name == "measure" for operation, _ in self.instructions)

    def circuit(self, name: str, width: int, work: int) -> QuantumCircuit:
        """The Qiskit circuit on `width` qubits, followed by `work` work qubits."""
        name = re.sub(r"\W", "_", name.replace("†", "_dg"), flags=re.ASCII)
        circuit = QuantumCircuit(QuantumRegister(width, "q"), name=name)
        if work:
            circuit.add_register(AncillaRegister(work, "work"))
        return self.placed_in(circuit)

    def placed_in(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """An empty circuit of the right width, once it has been given the instructions and the phase."""
        instruction = cache(partial(_instruction, circuit, list(circuit.qubits)))
        converted: dict[int, list[CircuitInstruction]] = {}
        for run in _lists(self.instructions):
            if id(run) not in converted:
                converted[id(run)] = list(map(instruction, run))
            circuit._data.extend(converted[id(run)])  # three times as fast as `_append` on each
        circuit.global_phase = self.phase
        return circuit


def outcomes(qubits: int) -> ClassicalRegister:
    """The register for the latest measurement of each qubit."""
    return ClassicalRegister(qubits, "outcome")


@cache
def _blank_u() -> CircuitInstruction:
    """An instruction whose angles can be replaced. One that is made from a `UGate` would keep that gate's."""
    circuit = QuantumCircuit(1)
    circuit.u(0, 0, 0, 0)
    return circuit.data[0]


def _instruction(circuit: QuantumCircuit, bits: list[Qubit], placed: Placed) -> CircuitInstruction:
    """Qiskit's instruction. The first measurement gives the circuit a classical bit for each qubit."""
    operation, wires = placed.operation, [bits[q] for q in placed.qubits]
    if operation.name == "u":  # most gates are these, and a new `UGate` takes several times as long
        return _blank_u().replace(qubits=wires, params=operation.parameters)
    if operation.name not in ("measure", "cz_if"):
        return CircuitInstruction(operation.gate, wires)
    if not circuit.num_clbits:
        circuit.add_register(outcomes(len(bits)))
    outcome = circuit.clbits[placed.qubits[0]]
    if operation.name == "measure":
        return CircuitInstruction(Measure(), wires, [outcome])
    body = QuantumCircuit(wires[1:], [outcome], name="correction")
    body.cz(0, 1)
    return CircuitInstruction(IfElseOp((outcome, 1), body), wires[1:], [outcome])
