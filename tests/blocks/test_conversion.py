"""One-qubit matrices as gates, against Qiskit's matrix of the circuit."""

import numpy as np
import pytest
from qiskit.quantum_info import Operator

from qpde.blocks.conversion import one_qubit


@pytest.mark.parametrize("angle", [0, 0.3, np.pi / 2, 2.0, np.pi, -2.5, -np.pi / 2])
@pytest.mark.parametrize("determinant", [1, -1])
def test_a_real_matrix_keeps_its_sign_in_one_rotation(angle, determinant):
    matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) * [1, determinant]
    block = one_qubit(matrix, "real")
    np.testing.assert_allclose(Operator(block.circuit()).data, matrix, atol=1e-14)
    assert block.counts().rotations <= 1
    controlled = np.kron(np.eye(2), np.diag([1, 0])) + np.kron(matrix, np.diag([0, 1]))
    np.testing.assert_allclose(Operator(block.controlled().circuit()).data, controlled, atol=1e-14)
