import numpy as np
import pytest
from checks import assert_counts_match, unitary
from qiskit.quantum_info import random_statevector
from scipy import fft

from qpde.blocks.block import Composite, on
from qpde.primitives._fourier import butterflies, qft, rotation_cutoff
from qpde.primitives._trigonometric import staggered_extension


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


@pytest.mark.parametrize("marks", [(), (1,), (0, 1, 0)])
def test_the_staggered_extension_mirrors_nodes_and_edges(marks):
    block = staggered_extension(2, True, False, marks)
    edges = sum(bit << place for place, bit in enumerate(marks))
    matrix = unitary(block, "cx", None)
    for label in range(1 << len(marks)):
        image, sign = (7 - 3, 1) if label == edges else (8 - 3, -1)
        expected = np.eye(8)[3] + sign * np.eye(8)[image]
        assert np.allclose(matrix[8 * label : 8 * label + 8, 8 * label + 3], expected / np.sqrt(2))
    assert np.allclose(matrix, unitary(block, "aer", None))
