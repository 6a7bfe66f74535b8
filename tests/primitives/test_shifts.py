import numpy as np
import pytest
from checks import assert_block, unitary
from hypothesis import given
from hypothesis import strategies as st

from qpde.primitives import add_constant, shift
from qpde.primitives._shifts import permutation


@pytest.mark.parametrize(("qubits", "constant"), [(1, 1), (2, -1), (4, 1), (4, 5), (4, 6)])
def test_adder(qubits, constant):
    assert_block(add_constant(qubits, constant), np.roll(np.eye(1 << qubits), constant, axis=0))


@given(st.integers(2, 33), st.integers(-40, 40), st.sampled_from(["aer", "cx"]))
def test_shift_of_any_size(size, by, basis):
    matrix = unitary(shift(size, by), basis)[:size, :size]
    np.testing.assert_allclose(matrix, np.roll(np.eye(size), by, axis=0), atol=1e-11)


@given(st.permutations(range(8)), st.sets(st.integers(0, 7)))
def test_permutation(images, states):
    matrix = unitary(permutation(3, {state: images[state] for state in states}))
    assert all(matrix[images[state], state] == pytest.approx(1) for state in states)


@pytest.mark.parametrize("n", [2, 4, 10, 40])
def test_controlled_unit_shift_takes_7n_minus_7_cx(n):
    assert shift(2**n).controlled().counts().cx == 7 * n - 7


def test_any_constant_is_added_in_linear_cost():
    assert add_constant(60, 0x5A5A5A5A5A5A5A5).counts().cx <= 7 * 60
