"""Qiskit's gates and circuits, and one-qubit matrices, as blocks of elementary gates."""

import math
from collections.abc import Callable
from functools import cache

from qiskit import QuantumCircuit, synthesis
from qiskit.circuit import ControlledGate, Gate
from qiskit.circuit.library import HGate, XGate

from qpde._arrays import Array
from qpde.blocks.block import Block, Composite, Step, on
from qpde.blocks.elementary import H, X, Z, mcx, phase, phase_if, ry, rz
from qpde.problems.checks import numbers

_EULER = synthesis.OneQubitEulerDecomposer("ZYZ")


def one_qubit(matrix: Array, name: str) -> Block:
    """A 2 × 2 unitary as at most three rotations and a phase."""
    if matrix.dtype.kind != "c":
        return Composite(name, 1, _orthogonal(*matrix.ravel().tolist()))
    theta, phi, lam, angle = _EULER.angles_and_phase(matrix)
    if abs(theta) < 1e-15:
        steps = [on(phase(phi + lam), 0)] if abs(phi + lam) > 1e-15 else []
        angle -= (phi + lam) / 2
    else:
        steps = [on(turn(by), 0) for turn, by in ((rz, lam), (ry, theta), (rz, phi)) if by]
    return Composite(name, 1, [*steps, phase_if(angle)] if abs(angle) > 1e-15 else steps)


def _orthogonal(a: float, b: float, c: float, d: float) -> list[Step]:
    """The real matrix [[a, b], [c, d]] as ±Ry(θ), which follows a Z gate if it is a reflection."""
    steps = [on(Z, 0)] if a * d < b * c else []
    sign = math.copysign(1.0, a)
    if abs(theta := 2 * math.atan2(sign * c, sign * a)) >= 1e-15:
        steps.append(on(ry(theta), 0))
    return steps if sign > 0 else [*steps, phase_if(math.pi)]


def from_basic_gate(gate: Gate) -> Block | None:
    """A Qiskit gate as a block if it is a controlled NOT or a one-qubit gate with a matrix, else None."""
    is_controlled_x = isinstance(gate, ControlledGate) and gate.base_gate.base_class is XGate
    if is_controlled_x and gate.num_qubits == gate.num_ctrl_qubits + 1:
        return mcx(gate.num_ctrl_qubits, gate.ctrl_state)
    if not (isinstance(gate, Gate) and gate.num_qubits == 1 and hasattr(gate, "__array__")):
        return None
    if known := {XGate: X, HGate: H}.get(gate.base_class):
        return known
    return one_qubit(numbers(gate.to_matrix(), f"the gate {gate.name!r}", ndim=2), gate.name)


def from_circuit(circuit: QuantumCircuit, convert: Callable[[Gate], Block]) -> Block:
    """A Qiskit circuit as a block, global phase included. `convert` makes a block of each instruction."""
    index = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    steps = [on(convert(item.operation), [index[q] for q in item.qubits]) for item in circuit.data]
    if circuit.global_phase:
        steps.append(phase_if(float(circuit.global_phase)))
    return Composite(circuit.name, circuit.num_qubits, steps)


@cache
def synthesized_not(controls: int, clean: bool) -> Block:
    """Qiskit's synthesis of a multi-controlled NOT with one clean work qubit, which comes last, or none."""

    def convert(gate: Gate) -> Block:
        return from_basic_gate(gate) or from_circuit(gate.definition, convert)

    synthesize = synthesis.synth_mcx_1_clean_kg24 if clean else synthesis.synth_mcx_noaux_hp24
    return from_circuit(synthesize(controls), convert)
