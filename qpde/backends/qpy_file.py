"""A writer of QPY that never holds the circuit, which Qiskit's needs, and the whole file besides.

Qiskit writes the file of the circuit without its gates. Their records go in between, as the specification of
version 13 lays them out (see the documentation of `qiskit.qpy`), and the bytes are those of `qpy.dump`.
"""

import io
import struct
from collections.abc import Iterator
from functools import cache

from qiskit import QuantumCircuit, QuantumRegister, qpy

from qpde.blocks.operation import Flat, Placed, outcomes

VERSION = 13
"""Every Qiskit 2 reads and writes this version. By default each writes one that older releases refuse."""
_COUNT = slice(45, 53)
"""Where the header holds the number of instructions."""
_TRAILER = 23
"""The bytes after the instructions, which say that there are no calibrations and no layout."""


def qpy_records(flat: Flat, empty: QuantumCircuit) -> Iterator[bytes]:
    """The file of the instructions in pieces, given an empty circuit with all else that it holds."""
    # Qiskit 2.2 and 2.3 cannot load an `AncillaRegister`.
    registers = (QuantumRegister(register.size, register.name) for register in empty.qregs)
    plain = QuantumCircuit(
        *registers, name=empty.name, global_phase=empty.global_phase, metadata=empty.metadata
    )
    if flat.measures:
        plain.add_register(outcomes(plain.num_qubits))
    frame = _dumped(plain)
    start = len(frame) - _TRAILER

    @cache
    def record(placed: Placed) -> bytes:
        if placed.operation.name in ("measure", "cz_if"):  # Qiskit writes those with classical bits
            alone = Flat([placed], flat.phase).placed_in(plain.copy_empty_like())
            return bytes(_dumped(alone)[start:-_TRAILER])
        return _record(placed)

    frame[_COUNT] = struct.pack("!Q", len(flat.instructions))
    yield bytes(frame[:start])
    yield from map(record, flat.instructions)
    yield bytes(frame[start:])


def _dumped(circuit: QuantumCircuit) -> bytearray:
    with io.BytesIO() as file:
        qpy.dump(circuit, file, version=VERSION)
        return bytearray(file.getvalue())


def _record(placed: Placed) -> bytes:
    operation, qubits = placed
    if operation.name == "u":  # most distinct gates are these, and Qiskit's objects are large
        name, parameters, controls = b"UGate", list(operation.parameters), (0, 0)
    else:
        gate = operation.gate
        name, parameters = gate.base_class.__name__.encode(), gate.params
        controls = getattr(gate, "num_ctrl_qubits", 0), getattr(gate, "ctrl_state", 0)
    header = struct.pack("!HHHIIBHqII", len(name), 0, len(parameters), len(qubits), 0, 0, 0, 0, *controls)
    operands = [struct.pack("!cI", b"q", qubit) for qubit in qubits]
    return b"".join([header, name, *operands, *map(_parameter, parameters)])


def _parameter(value: complex) -> bytes:
    """A real parameter is the one number of the format that is little-endian."""
    if isinstance(value, complex):
        return struct.pack("!cQdd", b"c", 16, value.real, value.imag)
    return struct.pack("!cQ", b"f", 8) + struct.pack("<d", value)
