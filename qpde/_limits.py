"""The sizes past which qpde does without a table, or refuses at once, before it allocates anything."""

from qpde._errors import LimitError

FILE_BYTES = 1 << 20
FORMULA_LENGTH = 2000
FORMULA_NESTING = 50
TABLE_ENTRIES = 1 << 22
"""Values in any array that is as large as the grid."""
CURVED_ENTRIES = 1 << 19
"""Values in a table of a shape or of a curved jump, past which arithmetic takes far fewer gates."""
DEGREE = 200_000
"""Degree of a polynomial whose coefficients or phases are computed. Counting gates needs neither."""
CIRCUIT_GATES = 20_000_000
"""Instructions in a circuit that is built. Counting gates builds none."""
SIMULATED_QUBITS = 26


def require_simulable(qubits: int) -> None:
    if qubits > SIMULATED_QUBITS:
        raise LimitError(
            f"the circuit needs at least {qubits} qubits, and at most {SIMULATED_QUBITS} are "
            "simulated; use fewer cells or a looser tolerance, or count its gates with `qpde estimate`"
        )
