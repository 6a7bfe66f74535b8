"""A writer of OpenQASM 3 that keeps the global phase, on which the sign of a field depends.

Qiskit's writer drops that phase. The built-in gate U(θ, φ, λ) is never written, since readers disagree about
it: the standard's is exp(iθ/2) times Qiskit's. They agree about the gates of `stdgates.inc` that appear here.
"""

from collections.abc import Iterator
from functools import cache
from itertools import chain
from math import pi

import numpy as np

from qpde.blocks.block import Block, Target
from qpde.blocks.flattening import flatten
from qpde.blocks.operation import Flat, Operation, Placed
from qpde.primitives._multiplexor import diagonal_phases

_NAMED_U = {(pi, 0.0, pi): "x", (pi / 2, 0.0, pi): "h"}


def qasm_lines(block: Block, target: Target) -> Iterator[str]:
    return qasm_statements(flatten(block, target), block._count(target).qubits)


def qasm_statements(flat: Flat, width: int) -> Iterator[str]:
    """The program of the instructions on so many qubits, line by line."""
    yield 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
    diagonals: dict[Operation, str] = {}
    for operation, qubits in flat.instructions:
        if operation.name == "diagonal" and operation not in diagonals:
            diagonals[operation] = f"diagonal_{len(diagonals)}"
            names = [f"q{qubit}" for qubit in range(len(qubits))]
            body = flatten(diagonal_phases(np.asarray(operation.parameters)), Target("cx", 0))
            yield f"gate {diagonals[operation]} {', '.join(names)} {{\n"
            yield from (f"  {line}" for line in _statements(body, names, {}))
            yield "}\n"
    yield f"qubit[{width}] q;\n"
    if flat.measures:
        yield f"bit[{width}] outcome;\n"
    yield from _statements(flat, [f"q[{qubit}]" for qubit in range(width)], diagonals)


def _statements(flat: Flat, names: list[str], diagonals: dict[Operation, str]) -> Iterator[str]:
    if flat.phase:
        yield f"gphase({float(flat.phase)!r});\n"

    @cache
    def lines(placed: Placed) -> list[str]:
        operation, operands = placed.operation, ", ".join(names[qubit] for qubit in placed.qubits)
        outcome = f"outcome[{placed.qubits[0]}]"
        if operation.name == "measure":
            return [f"{outcome} = measure {operands};\n"]
        if operation.name == "cz_if":
            return [f"if ({outcome}) cz {operands.partition(', ')[2]};\n"]
        gates = [diagonals[operation]] if operation in diagonals else _standard_gates(operation)
        return [f"{gate} {operands};\n" for gate in gates]

    yield from chain.from_iterable(map(lines, flat.instructions))


def _standard_gates(operation: Operation) -> list[str]:
    """The operation as gates of `stdgates.inc`, in the order of time. u(θ, φ, λ) is p(φ)·ry(θ)·p(λ)."""
    angles = [float(angle) for angle in operation.parameters]
    if operation.name == "u":
        theta, phi, lam = angles
        if named := _NAMED_U.get((theta, phi, lam)):
            return [named]
        turns = (("p", lam), ("ry", theta), ("p", phi))
        return [f"{name}({angle!r})" for name, angle in turns if angle] or ["p(0.0)"]
    name = {"mcx": "x", "mcphase": "p"}.get(operation.name, operation.name)
    controls = (
        "ctrl @ " if operation.state >> bit & 1 else "negctrl @ " for bit in range(operation.controls)
    )
    return ["".join(controls) + (f"{name}({angles[0]!r})" if angles else name)]
