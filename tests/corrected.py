"""Runs circuits for error-corrected devices, over several outcomes of their measurements."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qpde.blocks.flattening import built

_AER_QUBITS = 15


def outputs(circuit, state, shots=2):
    """For each shot, the amplitudes of the first qubits, which start in `state`, where all others are 0."""
    if circuit.num_qubits > _AER_QUBITS:
        return [_sparse(circuit, state, np.random.default_rng(shot)) for shot in range(shots)]
    whole = QuantumCircuit(*circuit.qregs, *circuit.cregs)
    whole.set_statevector(np.pad(state, (0, 2**circuit.num_qubits - len(state))))
    whole.compose(circuit, inplace=True)
    factor = np.exp(1j * whole.global_phase)
    whole.global_phase = 0
    whole.save_statevector(pershot=True)
    simulator = AerSimulator(method="statevector", fusion_enable=False)  # fusion spoils dynamic circuits
    found = simulator.run(whole, shots=shots, seed_simulator=5).result().data()
    return [factor * np.asarray(vector)[: len(state)] for vector in found["statevector"]]


def _sparse(circuit, state, random):
    """One shot of a circuit that is too wide for Aer, with only the amplitudes that are not zero."""
    assert circuit.num_qubits < 64
    places, values = np.arange(len(state)), state * np.exp(1j * circuit.global_phase)
    masks, outcomes = {qubit: 1 << q for q, qubit in enumerate(circuit.qubits)}, {}
    for gate in circuit.data:
        first, last = masks[gate.qubits[0]], masks[gate.qubits[-1]]
        is_one = places & first != 0
        if gate.name in ("x", "cx", "reset"):
            places = places ^ last * (is_one | (gate.name == "x"))
        elif gate.name == "h":
            lows, pairs = np.unique(places & ~first, return_inverse=True)
            halves = np.zeros((2, len(lows)), complex)
            halves[is_one.astype(int), pairs] = values * 0.5**0.5
            values = np.concatenate([halves[0] + halves[1], halves[0] - halves[1]])
            kept = abs(values) > 1e-12
            places, values = np.concatenate([lows, lows | first])[kept], values[kept]
        elif gate.name == "measure":
            outcomes[gate.clbits[0]] = random.random() < np.linalg.norm(values[is_one]) ** 2
            kept = is_one == outcomes[gate.clbits[0]]
            places, values = places[kept], values[kept] / np.linalg.norm(values[kept])
        elif gate.name == "if_else":
            values = np.where(is_one & (places & last != 0) & outcomes[gate.clbits[0]], -values, values)
        else:
            values = np.where(is_one, gate.matrix[1, 1] * values, values)
    found = np.zeros(len(state), complex)
    found[places[places < len(state)]] = values[places < len(state)]
    return found


def assert_counted(lowered):
    """The counted qubits and T gates are those of the circuit, which is returned."""
    circuit = built(lowered.block, lowered.target)
    gates = circuit.count_ops()
    assert set(gates) <= {"h", "x", "z", "s", "sdg", "t", "tdg", "cx", "measure", "reset", "if_else"}
    assert lowered.counts.exact_t == gates.get("t", 0) + gates.get("tdg", 0)
    assert lowered.counts.qubits == circuit.num_qubits
    return circuit


def assert_acts_as(lowered, matrix, shots=2):
    """The circuit takes a random state to the matrix's product with it, whatever is measured."""
    state = np.random.default_rng(3).normal(size=(len(matrix), 2)) @ [1, 1j]
    state /= np.linalg.norm(state)
    for found in outputs(assert_counted(lowered), state, shots):
        assert np.linalg.norm(found - matrix @ state) <= lowered.error + 1e-6
