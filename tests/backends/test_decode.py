"""Decoding what users get from Qiskit's own simulators."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector

import qpde

EXACT = np.array([-0.75, -1, -0.75])


@pytest.fixture(scope="module")
def program():
    """The solution is −4x(1 − x), and the circuit has work qubits."""
    problem = qpde.Poisson(qpde.Grid([4]), source=-8, observe=[{"name": "mean"}])
    found = qpde.compile(problem, "factored", 1e-2)
    assert found.circuit.num_qubits > found.narrow_circuit.num_qubits
    return found


@pytest.fixture(scope="module")
def states(program):
    return {name: Statevector(getattr(program, name)) for name in ("circuit", "narrow_circuit")}


@pytest.mark.parametrize("name", ["circuit", "narrow_circuit"])
@pytest.mark.parametrize("form", [Statevector, np.asarray, lambda state: list(state.data)])
def test_a_statevector_gives_signed_fields_and_observables(program, states, name, form):
    result = qpde.decode(program, form(states[name]))
    np.testing.assert_allclose(result.fields["u"], EXACT, atol=1e-2 * np.linalg.norm(EXACT))
    assert result.observables["mean"].value == pytest.approx(-0.625, rel=1e-2)
    assert result.warnings == ()


@pytest.mark.parametrize("name", ["circuit", "narrow_circuit"])
@pytest.mark.parametrize(
    "key", [str, lambda b: f"{b[0]} {b[1:]}", lambda b: int(b, 2), lambda b: hex(int(b, 2))]
)
def test_counts_give_magnitudes_and_say_that_observables_are_missing(program, states, name, key):
    states[name].seed(1)
    counts = {key(bits): n for bits, n in states[name].sample_counts(20_000).items()}
    result = qpde.decode(program, counts)
    np.testing.assert_allclose(result.fields["u"], -EXACT, rtol=0.05)
    assert (result.shots, result.observables) == (20_000, {})
    assert any("no observables" in warning for warning in result.warnings)


def test_a_program_is_found_on_any_qubits_of_a_larger_circuit(program):
    qubits = list(range(program.narrow_circuit.num_qubits, 0, -1))
    mine = QuantumCircuit(len(qubits) + 1)
    mine.append(program, qubits)
    np.testing.assert_allclose(
        qpde.decode(program, Statevector(mine), qubits).fields["u"], EXACT, atol=1e-2 * np.linalg.norm(EXACT)
    )
    mine.h(0)
    with pytest.raises(qpde.InputError, match=r"not in \|0⟩"):
        qpde.decode(program, Statevector(mine), qubits)
    mine.measure_all()
    shots = StatevectorSampler(seed=1).run([mine], shots=5000).result()[0].data.meas
    np.testing.assert_allclose(qpde.decode(program, shots, qubits).fields["u"], -EXACT, rtol=0.1)


def test_an_eigenvalue_comes_from_either_kind_of_output():
    program = qpde.compile(qpde.Eigen(qpde.Grid([4]), initial="sin(pi*x)", tolerance=0.2))
    state = Statevector(program.narrow_circuit)
    state.seed(1)
    for output in (state, state.sample_counts(2000)):
        value = qpde.decode(program, output).eigenvalues[0].value
        assert value == pytest.approx(64 * np.sin(np.pi / 8) ** 2, rel=0.05)


@pytest.mark.parametrize(
    ("output", "qubits", "words"),
    [
        (Statevector.from_label("00"), None, "has 2 qubits, but `narrow_circuit` has"),
        ({"01": 5}, None, "has 2 qubits, but `narrow_circuit` has"),
        ({1 << 40: 5}, None, "has 41 qubits"),
        ({"01": 5, "011": 1}, None, "differ in length"),
        ({"up": 5}, None, "expected outcomes"),
        ({0: 0.5, 1: 0.5}, None, "whole number"),
        ({}, None, "no shots"),
        ({1: 5}, [0, 0, 1], "Name each once"),
        (np.ones(3), None, "2ⁿ entries"),
        (np.eye(4), None, "2ⁿ entries"),
        (QuantumCircuit(2), None, "got QuantumCircuit"),
    ],
)
def test_other_output_is_refused(program, output, qubits, words):
    with pytest.raises(qpde.InputError, match=words):
        qpde.decode(program, output, qubits)


@pytest.mark.parametrize("factor", [2, np.nan])
def test_a_state_must_be_normalized(program, states, factor):
    with pytest.raises(qpde.InputError, match="norm"):
        qpde.decode(program, factor * states["narrow_circuit"].data)
