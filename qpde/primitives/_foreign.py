"""Qiskit's circuits and gates as blocks, so that they get cheap controlled forms and counts too."""

from functools import cache
from typing import TypeAlias

from qiskit import QuantumCircuit, synthesis
from qiskit.circuit import ControlledGate, Gate, Operation

from qpde._errors import InputError
from qpde.primitives._block import Block, Composite, Step, identity, on
from qpde.primitives._gates import H, X, mcx, phase, phase_if, ry, rz

Unitary: TypeAlias = Block | QuantumCircuit | Gate


def as_block(unitary: Unitary) -> Block:
    """A block as it is, or a Qiskit circuit or gate as a block."""
    if isinstance(unitary, Block):
        return unitary
    if isinstance(unitary, Gate):
        return _from_operation(unitary)
    if not isinstance(unitary, QuantumCircuit):
        raise InputError(f"expected a block, a QuantumCircuit or a Gate, got {type(unitary).__name__}")
    if unitary.parameters:
        raise InputError(f"the circuit {unitary.name!r} has unbound parameters; assign them first")
    steps = [
        on(_from_operation(item.operation), [unitary.find_bit(qubit).index for qubit in item.qubits])
        for item in unitary.data
    ]
    if unitary.global_phase:
        steps.append(phase_if(float(unitary.global_phase)))
    return Composite(unitary.name, unitary.num_qubits, steps)


@cache
def frugal_mcx(controls: int, clean: bool) -> Block:
    """A multi-controlled NOT that borrows one clean qubit, which comes last, or none."""
    synthesize = synthesis.synth_mcx_1_clean_kg24 if clean else synthesis.synth_mcx_noaux_hp24
    return as_block(synthesize(controls))


def _from_operation(operation: Operation) -> Block:
    if operation.name in ("barrier", "id", "delay"):
        return identity(operation.num_qubits)
    if isinstance(operation, Gate) and operation.is_parameterized():
        raise InputError(f"the gate {operation.name!r} has unbound parameters; assign them first")
    if isinstance(operation, ControlledGate) and _is_plain_mcx(operation):
        return mcx(operation.num_ctrl_qubits, operation.ctrl_state)
    if isinstance(operation, Gate) and operation.num_qubits == 1 and hasattr(operation, "__array__"):
        return _from_one_qubit_gate(operation)
    definition = getattr(operation, "definition", None)
    if definition is None:
        raise InputError(
            f"the instruction {operation.name!r} is not a gate with a definition; "
            "remove measurements and resets, and transpile abstract operations first"
        )
    return as_block(definition)


def _is_plain_mcx(gate: ControlledGate) -> bool:
    return bool(gate.base_gate.base_class.__name__ == "XGate" and gate.num_qubits == gate.num_ctrl_qubits + 1)


def _from_one_qubit_gate(gate: Gate) -> Block:
    if known := {"XGate": X, "HGate": H}.get(gate.base_class.__name__):
        return known
    theta, phi, lam, angle = synthesis.OneQubitEulerDecomposer("ZYZ").angles_and_phase(gate.to_matrix())
    steps: list[Step]
    if abs(theta) < 1e-15:
        steps, angle = [on(phase(phi + lam), 0)], angle - (phi + lam) / 2
    else:
        steps = [on(turn(by), 0) for turn, by in ((rz, lam), (ry, theta), (rz, phi)) if by]
    return Composite(gate.name, 1, [*steps, phase_if(angle)] if abs(angle) > 1e-15 else steps)
