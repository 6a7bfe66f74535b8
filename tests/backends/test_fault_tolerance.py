"""A program's circuit for error-corrected devices: its solution, its counts and its files."""

import json

import numpy as np
import pytest
from qiskit import qasm3, qpy

import qpde
from qpde.backends.qasm import qasm_lines
from qpde.blocks.simulation import statevector
from qpde.primitives._corrected import by_gradient, corrected
from tests.corrected import assert_acts_as, assert_counted, outputs

GRID = qpde.Grid([4])


def test_the_exported_circuit_solves_the_problem_on_aer(tmp_path):
    program = qpde.compile(qpde.Poisson(GRID, source=-1, tolerance=0.05), "factored")
    binary, _, described = qpde.export(program, tmp_path, basis="t")
    with binary.open("rb") as file:
        [circuit] = qpy.load(file)
    gates, report = circuit.count_ops(), qpde.fault_tolerant(program)
    assert gates == program.corrected_circuit.count_ops()
    assert gates["if_else"] > 0
    assert (gates["t"] + gates["tdg"], circuit.num_qubits) == (report.run.t, report.run.logical_qubits)
    manifest, exact = json.loads(described.read_text()), statevector(program.narrow_circuit)
    field, x = manifest["fields"]["u"], np.arange(1, 4) / 4
    for state in outputs(circuit, np.eye(len(exact))[0], shots=3):
        assert np.linalg.norm(state - exact) <= manifest["rounding_error"] <= 0.005
        values = state[field["index"]] * (np.array(field["factor"]) @ [1, 1j])
        assert values == pytest.approx(x * (x - 1) / 2, abs=0.055 * 0.125)


def test_openqasm_has_the_measurements_and_their_corrections():
    lowered = corrected(qpde.primitives.shift(16), 1e-3)
    circuit = qasm3.loads("".join(qasm_lines(lowered.block, lowered.target)))
    assert circuit.count_ops()["if_else"] == 2
    state = np.exp(1j * np.arange(16)) / 4
    for found in outputs(circuit, state, shots=4):
        assert found == pytest.approx(np.roll(state, 1))


def test_a_gradient_serves_a_whole_program():
    block = qpde.compile(qpde.Poisson(qpde.Grid([2]), source=1, tolerance=0.2), "factored").encoding.block
    assert_acts_as(by_gradient(block, 0.1, 1), qpde.encodings.unitary(block).matrix(), shots=1)


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (qpde.Poisson(GRID, diffusion="1 + x", source="x", tolerance=0.1), "factored"),
        (qpde.Wave(GRID, initial="x*(1 - x)", time=0.1, tolerance=0.1), "augmented"),
        (qpde.Heat(qpde.Grid([8]), initial="x*(1 - x)", time=0.01, tolerance=0.1), "spectral"),
    ],
)
def test_the_counts_need_no_angles(problem, method):
    assert_counted(by_gradient(qpde.compile(problem, method).encoding.block, 0.01, 1))


def test_a_varying_coefficient_takes_a_quarter_of_the_first_release():
    program = qpde.compile(qpde.Poisson(qpde.Grid([2**20]), diffusion="1 + x", source=1), "factored")
    report = qpde.fault_tolerant(program)
    assert report.run.t <= 1.08e11 / 4
    assert report.rounding_error <= 1e-4 * np.sqrt(program.cost().success_bound) * 1.01


def test_an_unknown_basis_is_refused_with_all_that_are_known(tmp_path):
    with pytest.raises(qpde.InputError, match='"cx", "aer" or "t"'):
        qpde.export(qpde.compile(qpde.Poisson(GRID, source=1)), tmp_path, basis="clifford")
