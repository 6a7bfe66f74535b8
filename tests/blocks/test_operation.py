import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator

from qpde.blocks.block import Composite, on
from qpde.blocks.operation import Flat, Operation, Placed, Runs
from qpde.primitives import as_block, qft


def test_a_part_that_repeats_keeps_its_angles_and_its_phase():
    random, part = np.random.default_rng(4), QuantumCircuit(3, global_phase=0.3)
    for k in range(150):
        part.u(*random.uniform(-3, 3, 3), k % 3)
        part.cx(k % 3, (k + 1) % 3)
    block = as_block(part)
    whole = Composite("whole", 3, [on(block, range(3), times=3), on(qft(3), range(3)), on(block, range(3))])
    matrix, fourier = Operator(part).data, np.fft.ifft(np.eye(8), norm="ortho")
    expected = matrix @ fourier @ np.linalg.matrix_power(matrix, 3)
    np.testing.assert_allclose(Operator(whole.circuit()).data, expected, atol=1e-11)


def test_repeats_keep_their_measurements_and_the_corrections_that_read_them():
    def placed(*operations):
        return [Placed(Operation(name), qubits) for name, qubits in operations]

    part = placed(("h", (2,)), ("measure", (2,)), ("cz_if", (2, 0, 1)), ("reset", (2,)), ("cx", (0, 1))) * 50
    copied, plain = (Flat(runs, 0).circuit("c", 3, 0) for runs in (Runs.of([part] * 3), part * 3))
    assert copied.count_ops() == dict.fromkeys(["h", "measure", "if_else", "reset", "cx"], 150)
    assert copied == plain
