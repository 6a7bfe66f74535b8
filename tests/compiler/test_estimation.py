import json

import numpy as np
import pytest
from qiskit import qpy
from qiskit_aer import AerSimulator

import qpde


def test_one_reused_qubit_reads_the_eigenphases():
    """Without a window, an eigenphase θ gives the readings Fejér's kernel about ±θ."""
    problem = qpde.Eigen(qpde.Grid([3]), initial="2*sin(pi*x) + sin(2*pi*x)", tolerance=0.4)
    program = qpde.compile(problem)
    circuit, clock = program.with_reused_clock(), program._construction.clock
    assert circuit.num_qubits <= program.circuit.num_qubits - clock.bits + 1
    counts = AerSimulator(seed_simulator=3).run(circuit, shots=400).result().get_counts()
    found = np.bincount([int(bits, 2) for bits in counts], list(counts.values()), clock.ticks) / 400
    ticks, expected = np.arange(clock.ticks), 0
    for share, phase in ((0.4, 1 / 6), (0.4, -1 / 6), (0.1, 1 / 3), (0.1, -1 / 3)):
        expected += share * abs(np.fft.fft(np.exp(2j * np.pi * phase * ticks)) / clock.ticks) ** 2
    assert found == pytest.approx(expected, abs=0.06)


def test_only_an_eigenproblem_has_a_clock():
    with pytest.raises(qpde.InputError, match="only an eigenproblem"):
        qpde.compile(qpde.Poisson(qpde.Grid([4]), source=1)).with_reused_clock()


def test_an_exported_reused_clock_reads_the_eigenvalue(tmp_path):
    program = qpde.compile(qpde.Eigen(qpde.Grid([3]), initial="sin(pi*x)", tolerance=0.4))
    binary, text, manifest = qpde.export(program, tmp_path, reused_clock=True)
    with binary.open("rb") as file:
        counts = AerSimulator(seed_simulator=3).run(qpy.load(file), shots=50).result().get_counts()
    eigenvalues = json.loads(manifest.read_text())["clock"]["eigenvalues"]
    assert eigenvalues[int(counts.most_frequent(), 2)] == pytest.approx(9, rel=0.4)
    assert "reset" in text.read_text()
