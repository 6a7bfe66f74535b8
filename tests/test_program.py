"""A program among Qiskit's objects, and programs and results in pickles."""

import copy
import json
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qpy
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qpde
from qpde.compiler.summaries import SUMMARIES
from qpde.compiler.table import METHODS

ROD = qpde.Poisson(qpde.Grid([4]), source=8, observe=[{"name": "mean"}])  # u = 4x(1 − x)
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0.4, 0.5]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]


def ramp(x):
    return 1 + x


@pytest.mark.parametrize(
    ("problem", "name", "registers"),
    [
        (qpde.Poisson(qpde.Grid([4, 4]), source=1, method="factored"), "poisson_factored", "x_axis y_axis"),
        (qpde.PDE(qpde.Grid([4]), "u_xx = 1", method="direct"), "pde_direct", "x_axis"),
        (qpde.Eigen(qpde.Grid([4]), tolerance=0.3), "eigen_qpe", "x_axis ancillas clock"),
    ],
)
def test_circuits_have_a_name_metadata_and_the_registers_that_are_drawn(problem, name, registers):
    program = qpde.compile(problem)
    wide, narrow, cost = program.circuit, program.narrow_circuit, program.cost()
    drawn = dict.fromkeys(
        line.split()[0] for line in program.draw().splitlines() if "─┤" in line or "─│" in line
    )
    assert [register.name for register in wide.qregs] == list(drawn)
    assert " ".join(register.name for register in narrow.qregs).startswith(registers)
    assert wide.name == narrow.name == name
    assert (wide.metadata["equation"], wide.metadata["normalization"]) == (
        problem.equation,
        cost.normalization,
    )
    assert (wide.count_ops()["cx"], wide.num_ancillas) == (cost.cx, cost.work_qubits)
    assert narrow.num_qubits == cost.qubits - cost.work_qubits


def test_the_registers_suit_openqasm_2_and_are_exported(tmp_path):
    program = qpde.compile(ROD)
    assert qasm2.loads(qasm2.dumps(program.circuit), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    with qpde.export(program, tmp_path)[0].open("rb") as file:
        (loaded,) = qpy.load(file)
    assert (loaded.name, loaded.metadata) == (program.circuit.name, program.circuit.metadata)
    assert [register.name for register in loaded.qregs] == [r.name for r in program.circuit.qregs]


def test_an_appended_program_prepares_the_solution():
    program = qpde.compile(ROD)
    mine = QuantumCircuit(program.narrow_circuit.num_qubits)
    mine.append(program, mine.qubits)
    amplitudes = Statevector(mine).data[1:4] * program.circuit.metadata["normalization"]
    np.testing.assert_allclose(amplitudes / 0.25**0.5, [0.75, 1, 0.75], atol=1e-3)


def test_aer_runs_the_narrow_circuit_as_it_is():
    program = qpde.compile(ROD, "factored")
    circuit = program.narrow_circuit.copy()
    circuit.save_statevector()
    state = AerSimulator().run(circuit).result().get_statevector()
    np.testing.assert_allclose(qpde.decode(program, state).fields["u"], [0.75, 1, 0.75], atol=2e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: qpde.compile(ROD, "factored", max_qubits=7),
        lambda: qpde.compile(ROD.replace(source=ramp), "factored", amplify=True),
        lambda: qpde.compile(qpde.Poisson(qpde.Mesh(*SQUARE), source=1)),
        lambda: qpde.compile(qpde.Poisson(qpde.Grid("auto", lengths=[1], accuracy=0.01), source="exp(x)")),
        lambda: qpde.solve(qpde.Heat(qpde.Grid([4]), initial="x", time=0.6), "factored").program,
        lambda: qpde.solve(ROD, "relaxation", 0.05).program,
        lambda: qpde.compile(qpde.PDE(qpde.Grid([4]), "-u_xx + x*k*u = 1", parameters={"k": ramp})),
    ],
    ids=["budget", "amplified", "mesh", "chosen grid", "tightened", "lengthened", "typed with a function"],
)
def test_a_pickled_program_has_the_same_circuit_and_report(make):
    program = make()
    back = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(program))))
    assert back.circuit == program.circuit
    assert back.cost() == program.cost()


def test_a_lambda_can_be_copied_and_is_named_if_it_is_pickled():
    result = qpde.solve(ROD.replace(source=lambda x: 8 + 0 * x))
    circuit = result.program.circuit
    other = copy.deepcopy(result)
    other.fields["u"][:] = 0
    other.program.circuit.measure_all()
    assert result.fields["u"][1] == pytest.approx(1, abs=1e-3)
    assert not circuit.num_clbits
    with pytest.raises(qpde.InputError, match=r"data\.source: it cannot be pickled.*formula"):
        pickle.dumps(result)


def test_a_pickle_that_compiles_differently_keeps_its_numbers_and_refuses_a_circuit(monkeypatch):
    stored = pickle.dumps(qpde.solve(ROD.replace(source=ramp)))
    monkeypatch.setattr(ramp, "__code__", (lambda x: 5 + x).__code__)
    result = pickle.loads(stored)
    assert result.observables["mean"].value == pytest.approx(15 / 128, rel=1e-3)
    with pytest.raises(qpde.InputError, match="another circuit"):
        _ = result.program.circuit


@pytest.mark.parametrize("fields", [True, "signed"])
def test_a_sampled_result_keeps_its_numbers(fields):
    result = qpde.solve(ROD, shots=500, seed=1, fields=fields)
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        np.testing.assert_array_equal(other.fields["u"], result.fields["u"])
        assert other.as_dict() == result.as_dict()
        assert str(other) == str(result)


def test_a_program_goes_to_a_spawned_process_and_its_result_comes_back():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(qpde.run, qpde.compile(ROD)).result()
    np.testing.assert_allclose(result.fields["u"], [0.75, 1, 0.75], atol=1e-3)
    assert result.errors["algorithm"] < 1e-3


def test_a_result_prints_its_errors_and_is_json():
    result = qpde.solve(ROD)
    row = next(line.split() for line in str(result).splitlines() if line.startswith(" mean"))
    assert row[1] in ("0.62", "0.63")
    assert abs(float(row[1]) - 2 / 3) <= float(row[3])
    assert json.loads(json.dumps(result.as_dict()))["errors"] == result.errors


def test_every_method_has_a_summary():
    assert list(SUMMARIES) == list(METHODS)
