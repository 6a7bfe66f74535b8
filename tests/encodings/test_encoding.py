import pickle
from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy import sparse

from qpde import InputError
from qpde import encodings as en
from qpde.primitives import qft

MATRIX, OTHER = np.array([[2, 1j], [0, -1]]), np.array([[1, 2], [3j, 4]])
A = en.encode(MATRIX)


@pytest.mark.parametrize(
    "expression",
    [
        lambda a: a @ OTHER,
        lambda a: OTHER @ a,
        lambda a: OTHER[1] @ a,
        lambda a: a @ sparse.csr_array(OTHER),
        lambda a: sparse.csr_array(OTHER) @ a,
        lambda a: a - OTHER,
        lambda a: OTHER - a,
        lambda a: sum([a, 2 * a, +a]),
        lambda a: np.array(2j) * a / np.int64(3) * np.complex64(1 + 2j),
    ],
)
def test_operators_take_what_numpy_takes(expression):
    np.testing.assert_allclose(en.simulate(expression(A)), np.atleast_2d(expression(MATRIX)), atol=1e-12)


@pytest.mark.parametrize("exponent", [0, np.int64(3)])
def test_powers(exponent):
    np.testing.assert_allclose(en.simulate(A**exponent), np.linalg.matrix_power(MATRIX, exponent), atol=1e-12)


def test_matrices_with_one_entry():
    single = en.encode([[-2]])
    assert en.simulate(en.inverse(single, 2, 1e-6) @ [3j]) == pytest.approx([-1.5j], rel=1e-6)
    assert en.simulate(en.vector([1, 2j]).H @ [3, 4]) == pytest.approx([3 - 8j])
    np.testing.assert_allclose(en.simulate(en.kron(single, A)), -2 * MATRIX, atol=1e-12)


def test_a_circuit_takes_an_encoding():
    circuit = QuantumCircuit(A.block.width)
    circuit.append(A, circuit.qubits)
    np.testing.assert_allclose(A.alpha * Operator(circuit).data[:2, :2], MATRIX, atol=1e-12)


def deep():
    return reduce(lambda product, factor: product @ factor, [en.unitary(qft(1))] * 1500)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: A / 0, "divisor.*zero"),
        (lambda: 2 / A, "inverse"),
        (lambda: A * A, "with @"),
        (lambda: A + 1, "identity"),
        (lambda: A @ qft(1), "unitary"),
        (lambda: A**-1, "inverse"),
        (lambda: en.vector([1, 2]) ** 2, "square"),
        (lambda: en.vstack(A), "blocks: expected a list"),
        (lambda: en.lcu([1], A), "terms: expected a list"),
        (lambda: en.dilation(MATRIX), "`encode`"),
        (lambda: en.inverse(MATRIX, 1), "`encode`"),
        (lambda: en.matrix_function(MATRIX, np.cos), "`encode`"),
        (lambda: en.verify(MATRIX), "`encode`"),
        (lambda: en.laplacian(4), "grid"),
        (lambda: en.verify(en.identity(2**40)), "qubits"),
        (lambda: en.verify(en.identity(2**20)), "too large"),
        (lambda: en.simulate(en.identity(2**20)), "qubits"),
        (lambda: pickle.dumps(A), "qpy"),
        (lambda: deep().counts(), "nested"),
        (lambda: deep().matrix(), "nested"),
    ],
)
def test_bad_input_names_its_cure(call, message):
    with pytest.raises(InputError, match=message):
        call()
