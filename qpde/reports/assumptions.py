"""What the models of machines assume unless they are told otherwise. The command line reads it too."""

ERROR_RATE = 1e-3
"""The chance that a physical gate fails."""
CYCLE_SECONDS = 4e-7
"""The time of one round of the surface code's checks on superconducting qubits."""
FAILURE = 0.01
"""The chance that one circuit fails in spite of the correction."""
CLASSICAL_FLOPS = 1e12
"""The floating-point operations a second that one server with a graphics processor sustains."""
