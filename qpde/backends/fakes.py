"""Simulating a fake backend: the circuit is cut down to the qubits in use, and scheduled.

The runtime's own simulation builds the noise of every qubit of the device, which takes most of a minute for a
large one. It also runs a circuit as it is given, and so a qubit that waits does not relax.
"""

from functools import cache

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, pauli_error, thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors

from qpde import _limits
from qpde._errors import LimitError
from qpde._interrupt import unresponsive
from qpde.backends.feed_forward import deferred
from qpde.backends.native import compact, lifetimes, measured_qubits, scheduled
from qpde.blocks.simulation import AER_DEFAULTS


def fake_counts(circuit: QuantumCircuit, target: Target, shots: int, seed: int) -> dict[str, int]:
    """The count of each bit string in so many runs of a native circuit, with the target's noise."""
    small, noise = with_noise(circuit, target)
    _limits.require_simulable(small.num_qubits)
    simulator = AerSimulator(noise_model=noise, **AER_DEFAULTS)
    with unresponsive():
        result = simulator.run(small, shots=shots, seed_simulator=seed).result()
    if not result.success:  # Aer reports a lack of memory this way, without raising
        raise LimitError(f"backend: Aer could not run {small.num_qubits} noisy qubits: {result.status}")
    return dict(result.get_counts())


def with_noise(circuit: QuantumCircuit, target: Target) -> tuple[QuantumCircuit, NoiseModel]:
    """The circuit on its own qubits with the errors of its waits and its readout, and the noise of its gates.

    All measurements are deferred to the end, so that one density matrix can give every shot.
    """
    small, used = compact(circuit)
    own = _restricted(target, used, set(small.count_ops()) - {"if_else", "measure"})
    noise = NoiseModel()
    for name, qubits, error in basic_device_gate_errors(target=own):
        noise.add_quantum_error(error, name, qubits)

    @cache
    def relaxation(qubit: int, nanoseconds: int) -> Instruction:
        times = lifetimes(target.qubit_properties[qubit])
        return thermal_relaxation_error(*times, 1e-9 * nanoseconds).to_quantumchannel().to_instruction()

    waiting = circuit.copy_empty_like()
    for slot in reversed(list(scheduled(circuit, target))):
        if slot.instruction.name == "measure" and slot.error:
            waiting.append(pauli_error([("X", slot.error), ("I", 1 - slot.error)]), slot.instruction.qubits)
        waiting._append(slot.instruction)
        for qubit, wait in slot.waits.items():
            if nanoseconds := round(1e9 * wait):
                waiting.append(relaxation(qubit, nanoseconds), [qubit])
    static = deferred(compact(waiting)[0])
    static.add_register(*small.cregs)
    static.measure(measured_qubits(small), small.clbits)
    return static, noise


def _restricted(target: Target, used: list[int], names: set[str]) -> Target:
    """The calibration of some instructions on the `used` qubits, which are numbered anew."""
    properties = [target.qubit_properties[qubit] for qubit in used]
    own = Target(num_qubits=len(used), qubit_properties=properties)
    for name in sorted(names):
        inside = {qubits: data for qubits, data in target[name].items() if set(qubits) <= set(used)}
        renumbered = {tuple(map(used.index, qubits)): data for qubits, data in inside.items()}
        own.add_instruction(target.operation_from_name(name), renumbered, name)
    return own
