"""The statevector of a circuit, from Aer."""

from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qpde._arrays import Array
from qpde._errors import LimitError
from qpde._limits import require_simulable
from qpde.primitives._checks import qubits_for

AER_DEFAULTS = {"fusion_enable": False}
"""The time of Aer's fusion pass can grow as the cube of a circuit's length, and it gains little here."""


def statevector(circuit: QuantumCircuit, initial: Array | None = None, **options: Any) -> Array:
    """Run a circuit without measurements from |0…0⟩, or from `initial`, which may have further qubits."""
    from qiskit_aer import AerSimulator  # counting gates does not wait for Aer to load

    qubits = circuit.num_qubits if initial is None else len(initial).bit_length() - 1
    require_simulable(qubits)
    run = QuantumCircuit(qubits)
    if initial is not None:
        run.set_statevector(initial)
    run.compose(circuit, range(circuit.num_qubits), inplace=True, copy=False)
    run.global_phase = 0  # Aer drops it when the state is set, so it is applied below
    run.save_statevector()
    result = AerSimulator(**{"method": "statevector", **AER_DEFAULTS, **options}).run(run, shots=1).result()
    if not result.success:  # Aer reports a lack of memory this way, without raising
        raise LimitError(f"Aer could not simulate {qubits} qubits: {result.status}; try `qpde estimate`")
    state = np.asarray(result.get_statevector())
    state *= np.exp(1j * circuit.global_phase)
    return state


def images(circuit: QuantumCircuit, states: Array) -> Array:
    """The circuit applied to each column of `states`, which live on its lowest qubits, in a single run."""
    count, norm = states.shape[1], np.linalg.norm(states)
    require_simulable(circuit.num_qubits + qubits_for(count))
    joint = np.zeros((1 << max(qubits_for(count), 1), 1 << circuit.num_qubits), dtype=complex)
    joint[:count, : len(states)] = states.T / norm
    return np.asarray(statevector(circuit, joint.ravel()).reshape(joint.shape)[:count].T * norm)
