import numpy as np
import pytest
from checks import assert_block
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

from qpde import InputError
from qpde.primitives._overlaps import hadamard_test, swap_test


def zero(block):
    return Statevector(block.circuit()).probabilities([block.width - 1])[0]


@pytest.mark.parametrize("seed", range(3))
def test_overlaps_of_users_circuits(seed):
    u, v = (random_circuit(2, 4, seed=2 * seed + k).compose(random_circuit(2, 2, seed=9)) for k in (0, 1))
    u.global_phase = 0.7
    overlap = Statevector(v).inner(Statevector(u))
    both = u.compose(v.inverse())
    assert zero(hadamard_test(both)) == pytest.approx((1 + overlap.real) / 2)
    assert zero(hadamard_test(both, imaginary=True)) == pytest.approx((1 + overlap.imag) / 2)
    assert zero(swap_test(u, v)) == pytest.approx((1 + np.abs(overlap) ** 2) / 2)


def test_a_test_is_a_block_like_any_other():
    assert_block(hadamard_test(random_circuit(1, 3, seed=1), imaginary=True), most_controls=1)


def test_states_of_two_widths_are_refused():
    with pytest.raises(InputError, match="one width"):
        swap_test(random_circuit(1, 1, seed=0), random_circuit(2, 1, seed=0))
