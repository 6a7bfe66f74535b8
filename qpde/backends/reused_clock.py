"""The files of an eigenproblem's circuit with one clock qubit, which is measured and reset for each bit.

That circuit holds its powers of the walk as loops. So it is short, and Qiskit's own writers take it whole.
"""

from collections.abc import Callable
from io import BytesIO
from typing import Any

from qiskit import QuantumCircuit, qasm3, qpy


def reused_clock_writers(circuit: QuantumCircuit) -> dict[str, Callable[[], list[bytes]]]:
    """For each format, a function that gives the bytes of the file."""

    def as_qpy() -> list[bytes]:
        file = BytesIO()
        qpy.dump(circuit, file)
        return [file.getvalue()]

    return {"qpy": as_qpy, "qasm": lambda: [qasm3.dumps(circuit).encode()]}


def reused_clock_manifest(described: dict[str, Any], circuit: QuantumCircuit) -> dict[str, Any]:
    """The manifest of the whole clock, changed for a circuit that gives a reading and no amplitudes."""
    kept = {key: described["clock"][key] for key in ("eigenvalues", "zero_qubits")}
    clock = kept | {"register": circuit.cregs[0].name}
    return described | {"fields": {}, "clock": clock, "qubits": circuit.num_qubits}
