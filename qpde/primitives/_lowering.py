"""From a tree of blocks to a flat list of instructions, and on to a Qiskit circuit."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from qiskit.circuit import AncillaRegister, CircuitInstruction, Gate, QuantumCircuit, QuantumRegister
from qiskit.circuit import library as gates

from qpde import _limits
from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde.primitives._counts import Counts

if TYPE_CHECKING:
    from qpde.primitives._block import Block, Target

_STANDARD = {
    "u": gates.UGate,
    "x": gates.XGate,
    "h": gates.HGate,
    "p": gates.PhaseGate,
    "ry": gates.RYGate,
    "rz": gates.RZGate,
    "cx": gates.CXGate,
}


def classify(angles: Reals | float) -> tuple[Array, Array]:
    """Which rotations by these angles are a T gate up to Cliffords, and which must be synthesized."""
    eighths = np.asarray(angles) * (4 / math.pi)
    nearest = np.rint(eighths)
    arbitrary = abs(eighths - nearest) > 1e-12
    return ~arbitrary & (nearest % 2 == 1), arbitrary


@dataclass(frozen=True, eq=False)
class Operation:
    """One instruction of a basis, and the global phase that goes with it.

    "mcx" and "mcphase" act where their first `controls` qubits hold `state`. The parameters of "diagonal"
    are its phases, and "gphase" is the global phase alone.
    """

    name: str
    parameters: tuple[float, ...] | Reals = ()
    phase: float = 0.0
    controls: int = 0
    state: int = 0

    def counts(self, width: int) -> Counts:
        if self.name == "gphase":
            return Counts()
        if width > 1:
            return Counts(qubits=width, cx=int(self.name == "cx"), depth=1, _instructions=1)
        t, arbitrary = (int(kind.sum()) for kind in classify(np.array(self.parameters)))
        return Counts(qubits=1, one_qubit=1, exact_t=t, rotations=arbitrary, depth=1, _instructions=1)

    @cached_property
    def gate(self) -> Gate:
        if self.name == "mcx":
            return gates.MCXGate(self.controls, ctrl_state=self.state)
        if self.name == "mcphase":
            return gates.MCPhaseGate(self.parameters[0], self.controls, ctrl_state=self.state)
        if self.name == "diagonal":
            return gates.DiagonalGate(np.exp(1j * np.asarray(self.parameters)).tolist())
        return _STANDARD[self.name](*self.parameters)


class Placed(NamedTuple):
    operation: Operation
    qubits: tuple[int, ...]


class Flat(NamedTuple):
    """Instructions in the order of time, and a global phase. Repeats are the same `Placed` object."""

    instructions: list[Placed]
    phase: float


def flatten(block: Block, target: Target) -> Flat:
    """Lower each distinct block once for each place where it acts, and repeat the result."""
    size = block._count(target)._instructions
    if size > _limits.CIRCUIT_GATES:
        raise LimitError(
            f"the circuit has {size:,} gates, and at most {_limits.CIRCUIT_GATES:,} can be built; "
            "use fewer cells or a looser tolerance, or count its gates with `qpde estimate`"
        )
    known: dict[tuple[Block, tuple[int, ...], int], Flat] = {}

    def place(block: Block, target: Target, wires: tuple[int, ...], free: int) -> Flat:
        if (block, wires, free) not in known:
            known[block, wires, free] = expand(block, target, wires, free)
        return known[block, wires, free]

    def expand(block: Block, target: Target, wires: tuple[int, ...], free: int) -> Flat:
        if native := block._native(target):
            return Flat([Placed(native, wires)] if wires else [], native.phase)
        steps, held = block._lowered(target)
        wires += tuple(range(free, free + held))
        inner = target._replace(work=target.work - held)
        instructions, phases = [], []
        for step in steps:
            part = place(step.block, inner, tuple([wires[qubit] for qubit in step.qubits]), free + held)
            instructions += part.instructions * step.times
            phases.append(part.phase * step.times)
        return Flat(instructions, math.remainder(math.fsum(phases), math.tau))

    return expand(block, target, tuple(range(block.width)), block.width)


def build_circuit(block: Block, target: Target) -> QuantumCircuit:
    flat = flatten(block, target)
    name = re.sub(r"\W", "_", block.name.replace("†", "_dg"), flags=re.ASCII)
    circuit = QuantumCircuit(QuantumRegister(block.width, "q"), name=name, global_phase=flat.phase)
    if work := block._count(target).qubits - block.width:
        circuit.add_register(AncillaRegister(work, "work"))
    bits = list(circuit.qubits)
    made: dict[int, CircuitInstruction] = {}
    for placed in flat.instructions:
        if id(placed) not in made:
            made[id(placed)] = CircuitInstruction(placed.operation.gate, [bits[q] for q in placed.qubits])
        circuit._append(made[id(placed)])  # Qiskit's documented fast path for checked instructions
    return circuit
