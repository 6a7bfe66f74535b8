"""A compiler from partial differential equations to Qiskit circuits."""
