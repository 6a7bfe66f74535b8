"""The sizes past which qpde refuses at once, before it allocates anything."""

FILE_BYTES = 1 << 20
FORMULA_LENGTH = 2000
FORMULA_NESTING = 50
TABLE_ENTRIES = 1 << 22
"""Values in any array that is as large as the grid."""
DEGREE = 200_000
"""Degree of a polynomial whose coefficients or phases are computed. Counting gates needs neither."""
CIRCUIT_GATES = 20_000_000
"""Instructions in a circuit that is built. Counting gates builds none."""
SIMULATED_QUBITS = 26
