import numpy as np
import pytest
from checks import assert_counts_match, unitary
from qiskit.quantum_info import random_statevector
from scipy import fft

from qpde.blocks.block import Composite, on
from qpde.primitives._fourier import butterflies, qft, rotation_cutoff


@pytest.mark.parametrize("tolerance", [0.0, 0.06, 0.3, 1.0])
def test_the_approximate_qft_keeps_its_bound(tolerance):
    distance = np.linalg.norm(unitary(qft(7, tolerance)) - fft.ifft(np.eye(128), axis=0, norm="ortho"), 2)
    bound = rotation_cutoff(7, 7, tolerance)[1]
    assert bound / 2 <= distance <= bound + 1e-12
    assert bound <= tolerance
    assert (qft(7, tolerance).counts().cx < qft(7).counts().cx) == (tolerance > 0)


@pytest.mark.parametrize(("bits", "reach"), [(10, 10), (10, 8), (5, 10)])
def test_a_long_transform_takes_about_one_cx_for_each_pair(bits, reach):
    block = butterflies(10, bits, reach, -1)
    pairs = sum(min(reach, high) for high in range(10 - bits, 10))
    assert block.counts().cx <= min(pairs + 3 * bits + reach, 2 * pairs)
    assert_counts_match(block)
    state = random_statevector(1 << 11, seed=0)
    for form in (block.controlled(), Composite("beside", 11, [on(block, range(10))])):
        by_phases = state.evolve(form.circuit("aer"))
        assert np.allclose(state.evolve(form.circuit("cx", 11)), by_phases)


def test_a_long_transform_is_the_fft():
    state = random_statevector(1 << 11, seed=0)
    assert qft(11).counts().cx < 11 * 10
    assert np.allclose(state.evolve(qft(11).circuit()), fft.ifft(state.data, norm="ortho"))
