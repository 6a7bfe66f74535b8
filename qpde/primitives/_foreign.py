"""Qiskit's circuits and gates as blocks, so that they get cheap controlled forms and counts too."""

from typing import TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlModifier,
    Delay,
    Gate,
    Instruction,
    InverseModifier,
    Operation,
)
from qiskit.circuit.library import IGate

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, identity, on
from qpde.blocks.conversion import from_basic_gate, from_circuit

Unitary: TypeAlias = Block | QuantumCircuit | Gate


def as_block(unitary: Unitary) -> Block:
    """Convert a Qiskit circuit or gate to a `Block`, global phase included. A block is returned as it is.

    >>> from qiskit.circuit.library import CCXGate
    >>> qpde.primitives.as_block(CCXGate()).counts().cx
    6
    """
    if isinstance(unitary, Block):
        return unitary
    if isinstance(unitary, Instruction | AnnotatedOperation):
        return _from_operation(unitary)
    if not isinstance(unitary, QuantumCircuit):
        raise InputError(f"expected a block, a QuantumCircuit or a Gate, got {type(unitary).__name__}")
    if unitary.parameters:
        raise InputError(f"the circuit {unitary.name!r} has unbound parameters; assign them first")
    return from_circuit(unitary, _from_operation)


def _from_operation(operation: Operation) -> Block:
    """Convert an instruction by its class. Its name will not do: a user's gate may share a standard one."""
    if isinstance(operation, Barrier | Delay | IGate):
        return identity(operation.num_qubits)
    if isinstance(operation, AnnotatedOperation):
        return _from_annotated(operation)
    if isinstance(operation, Gate) and operation.is_parameterized():
        raise InputError(f"the gate {operation.name!r} has unbound parameters; assign them first")
    if block := from_basic_gate(operation):
        return block
    definition = getattr(operation, "definition", None)
    if definition is None:
        raise InputError(
            f"the instruction {operation.name!r} is not a gate with a definition; "
            "remove measurements and resets, and transpile abstract operations first"
        )
    return as_block(definition)


def _from_annotated(operation: AnnotatedOperation) -> Block:
    block = _from_operation(operation.base_op)
    for modifier in operation.modifiers:
        if isinstance(modifier, InverseModifier):
            block = block.inverse()
        elif isinstance(modifier, ControlModifier):
            block = block.controlled(modifier.num_ctrl_qubits, modifier.ctrl_state)
        elif (power := int(modifier.power)) == modifier.power:
            factor = on(block.inverse() if power < 0 else block, range(block.width), times=abs(power))
            block = Composite(block.name, block.width, [factor] if power else [])
        else:
            raise InputError(f"the power {modifier.power} of {block.name!r} has no gates; transpile it first")
    return block
