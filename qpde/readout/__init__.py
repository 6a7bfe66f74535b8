"""From a construction to the numbers that a quantum computer can return."""
