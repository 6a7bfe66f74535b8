"""The statevector of a circuit, from Aer."""

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit, Qubit

from qpde._arrays import Array
from qpde._errors import LimitError
from qpde._interrupt import unresponsive
from qpde._limits import require_simulable
from qpde.tensors.box import qubits_for

AER_DEFAULTS = {"fusion_enable": False}
"""The time of Aer's fusion pass can grow as the cube of a circuit's length, and it gains little here."""
_SLICE = 4096
"""Instructions in one run. Aer holds about a kilobyte for each, and much more for a diagonal."""


def statevector(circuit: QuantumCircuit, initial: Array | None = None, **options: Any) -> Array:
    """Run a circuit without measurements from |0…0⟩, or from `initial`, which may have further qubits.

    A long circuit runs in slices, unless a copy of the state would take more memory than that saves.
    """
    from qiskit_aer import AerSimulator  # counting gates does not wait for Aer to load

    qubits = circuit.num_qubits if initial is None else qubits_for(len(initial))
    require_simulable(qubits)
    simulator = AerSimulator(**{"method": "statevector", **AER_DEFAULTS, **options})
    length, resumes = max(len(circuit), 1), simulator.options.method in ("automatic", "statevector")
    stride, state = max(_SLICE, 1 << qubits >> 4) if resumes else length, initial
    norm = 1.0
    for start in range(0, length, stride):
        run = QuantumCircuit(circuit.qubits, [Qubit() for _ in range(qubits - circuit.num_qubits)])
        if state is not None:
            if not (length_before := float(np.linalg.norm(state))):
                return state
            run.set_statevector(state / length_before)  # Aer refuses a norm other than 1
            norm = length_before if start else 1.0
        for instruction in circuit.data[start : start + stride]:
            run._append(instruction)  # Qiskit's documented fast path for checked instructions
        run.save_statevector()
        with unresponsive():
            result = simulator.run(run, shots=1).result()
        if not result.success:  # Aer reports a lack of memory this way, without raising
            raise LimitError(f"Aer could not simulate {qubits} qubits: {result.status}; try `qpde estimate`")
        state = final = np.asarray(result.get_statevector(), dtype=complex)
        final *= norm  # a projection in an earlier slice has lowered it
    final *= np.exp(1j * circuit.global_phase)  # Aer would drop it where the state is set
    return final


def apply_to_columns(circuit: QuantumCircuit, states: Array) -> Array:
    """The circuit applied to each column of `states`, which live on its lowest qubits, in a single run."""
    count, norm = states.shape[1], np.linalg.norm(states)
    require_simulable(circuit.num_qubits + qubits_for(count))
    joint = np.zeros((1 << max(qubits_for(count), 1), 1 << circuit.num_qubits), dtype=complex)
    joint[:count, : len(states)] = states.T / norm
    return np.asarray(statevector(circuit, joint.ravel()).reshape(joint.shape)[:count].T * norm)
