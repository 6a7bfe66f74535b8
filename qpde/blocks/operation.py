"""The instructions of the gate bases "cx", "aer" and "t", and their conversion to a Qiskit circuit."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain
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
_SHARED_RUN = 256
"""A shorter run of instructions is copied wherever it occurs."""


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
    """A sequence of instructions that holds each long run once, however often the run is repeated."""

    __slots__ = ("_runs",)

    def __init__(self, parts: Iterable["list[Placed] | Runs"]) -> None:
        self._runs: list[list[Placed]] = [[]]
        for part in parts:
            for run in part._runs if isinstance(part, Runs) else [part]:
                if len(run) < _SHARED_RUN:
                    self._runs[-1] += run
                else:
                    self._runs += [run, []]

    @staticmethod
    def of(parts: "list[list[Placed] | Runs]") -> "list[Placed] | Runs":
        """The parts in turn, as a plain list if they are short together."""
        return list(chain(*parts)) if sum(map(len, parts)) < _SHARED_RUN else Runs(parts)

    def __iter__(self) -> Iterator[Placed]:
        return chain.from_iterable(self._runs)

    def __len__(self) -> int:
        return sum(map(len, self._runs))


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
        circuit.global_phase = self.phase
        bits = list(circuit.qubits)
        for instruction in map(cache(lambda placed: _instruction(placed, bits, circuit)), self.instructions):
            circuit._append(instruction)  # Qiskit's documented fast path for checked instructions
        return circuit


def outcomes(qubits: int) -> ClassicalRegister:
    """The register for the latest measurement of each qubit."""
    return ClassicalRegister(qubits, "outcome")


def _instruction(placed: Placed, bits: list[Qubit], circuit: QuantumCircuit) -> CircuitInstruction:
    """Qiskit's instruction. The first measurement gives the circuit a classical bit for each qubit."""
    operation, qubits = placed.operation, [bits[q] for q in placed.qubits]
    name = operation.name
    if name not in ("measure", "cz_if"):
        return CircuitInstruction(operation.gate, qubits)
    if not circuit.num_clbits:
        circuit.add_register(outcomes(len(bits)))
    outcome = circuit.clbits[placed.qubits[0]]
    if name == "measure":
        return CircuitInstruction(Measure(), qubits, [outcome])
    body = QuantumCircuit(qubits[1:], [outcome], name="correction")
    body.cz(0, 1)
    return CircuitInstruction(IfElseOp((outcome, 1), body), qubits[1:], [outcome])
