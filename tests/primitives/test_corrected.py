"""The lowering for error-corrected devices, against matrices and against the counts of Qualtran 0.7.0."""

import math

import numpy as np
import pytest
from scipy import linalg

from qpde import LimitError, primitives
from qpde.blocks.block import Composite, Target, around, on
from qpde.blocks.elementary import and_gate, mcx, phase, ry, signed_toffoli
from qpde.primitives._arithmetic import adder
from qpde.primitives._corrected import Corrected, by_gradient, by_synthesis, corrected
from qpde.primitives._gradient import Gradient
from qpde.primitives._lookup import Lookup
from qpde.primitives._multiplexor import Multiplexor
from qpde.primitives._shifts import increment
from qpde.primitives._tabulated import TabulatedRotation
from qpde.primitives._walsh import Walsh
from tests.checks import controlled_matrix, unitary
from tests.corrected import assert_acts_as

RANDOM = np.random.default_rng(1)
ANGLES = RANDOM.uniform(-4, 4, 8)
Y = np.array([[0, -1j], [1j, 0]])


def _target(bits):
    return Target("t", math.inf, rotations=Gradient(bits))


def _turns(angles):
    return sum(
        np.kron(linalg.expm(-0.5j * a * Y), np.diag(j))
        for a, j in zip(angles, np.eye(len(angles)), strict=True)
    )


def _series(coefficients):
    series = Walsh((0, 1, 2), np.array([1, 2, 4, 7]), np.array(coefficients))
    return Multiplexor("ry", series, 4), _turns(series.table())


def _sum_matrix():
    """The sum of two numbers of two bits and a carry."""
    return np.eye(32)[:, [j & 19 | (j + (j >> 2) + (j >> 4)) % 4 << 2 for j in range(32)]]


SIGNED = Composite("signed", 3, [signed_toffoli((0, 0), (1, 1), 2)])
SWITCH = np.array([0, 1, 1, 0, 1, 1, 1, 0]) * math.pi
EXACT = {
    "not": (mcx(3, 5), np.eye(16)[:, [j ^ 8 * (j % 8 == 5) for j in range(16)]]),
    "shift": (primitives.shift(16), np.roll(np.eye(16), 1, axis=0)),
    "constant": (primitives.add_constant(4, 5), np.roll(np.eye(16), 5, axis=0)),
    "adder": (adder(2), _sum_matrix()),
    "signed": (SIGNED, unitary(SIGNED)),
    "switch": (TabulatedRotation(3, lambda: (np.arange(8), SWITCH), False, levels=2), _turns(SWITCH)),
}
ROUNDED = {
    "phase": (phase(0.9), np.diag([1, np.exp(0.9j)])),
    "rotation": (ry(-2.3), linalg.expm(1.15j * Y)),
    "table": (primitives.multiplexed_rotation("y", ANGLES[:4]), _turns(ANGLES[:4])),
    "diagonal": (primitives.diagonal_phases(ANGLES[:4]), np.diag(np.exp(1j * ANGLES[:4]))),
    "terms": _series([0.3, -1.1, 0.7, 2.2]),
    "ramp": _series(np.array([1, -3, 7, 1]) * math.pi / 16),
    "qft": (primitives.qft(4), np.fft.ifft(np.eye(16), norm="ortho")),
}


@pytest.mark.parametrize(("block", "matrix"), EXACT.values(), ids=EXACT)
def test_ands_are_undone_by_measurement_whatever_it_gives(block, matrix):
    assert_acts_as(Corrected(block, _target(3), 0), matrix, shots=6)
    controlled = block.inverse().controlled(2, 1)
    assert_acts_as(Corrected(controlled, _target(3), 0), controlled_matrix(matrix.conj().T, 2, 1))


@pytest.mark.parametrize("lowering", [by_gradient, by_synthesis])
@pytest.mark.parametrize(("block", "matrix"), ROUNDED.values(), ids=ROUNDED)
def test_rotations_keep_within_the_error(block, matrix, lowering):
    lowered = lowering(block, 0.1, 1)
    assert lowered.error <= 0.1
    assert_acts_as(lowered, matrix)
    controlled = block.inverse().controlled(1, 0)
    assert_acts_as(lowering(controlled, 0.2, 1), controlled_matrix(matrix.conj().T, 1, 0), shots=1)


@pytest.mark.parametrize(("selectors", "split"), [(0, 0), (1, 0), (4, 0), (4, 1), (4, 2)])
def test_a_word_is_looked_up_and_erased(selectors, split):
    words = np.random.default_rng(2).integers(1, 4, 1 << selectors)
    lookup = Lookup(selectors, 2, words.tolist, split)
    phases = [on(phase(math.pi / 4), selectors), on(phase(math.pi / 2), selectors + 1)]
    block = Composite("phases", selectors, around([on(lookup, range(lookup.width))], phases))
    if not selectors:
        block = Composite("wider", 1, [on(block)])
        words = np.repeat(words, 2)
    assert_acts_as(Corrected(block, _target(3), 0), np.diag(np.exp(0.25j * math.pi * words)), shots=6)


def _toffolis(block, bits=16):
    """The T gates, as a number of ANDs."""
    return block._count(_target(bits)).exact_t / 4


def test_no_primitive_is_above_the_count_of_qualtran():
    assert _toffolis(increment(20)) <= _toffolis(increment(20).controlled()) == 19
    assert _toffolis(adder(20)) == 19
    assert _toffolis(adder(20).controlled()) == 39
    assert _toffolis(Lookup(10, 16, list, split=0)) == 1022
    for selectors, compute, erase in [(10, 238, 60), (16, 2030, 508)]:
        assert _toffolis(Lookup(selectors, 16, list)) == compute
        assert _toffolis(Lookup(selectors, 16, list).inverse()) <= erase
    state = np.random.default_rng(4).normal(size=(1024, 2)) @ [1, 1j]
    assert _toffolis(primitives.prepare_state(state)) <= 3202
    assert 4 * _toffolis(primitives.qft(20), bits=21) <= 1120
    assert _toffolis(primitives.qft(20), bits=10) <= 232
    assert _toffolis(ry(0.3), bits=30) <= 28
    gate = Composite("and", 3, [and_gate((0, 1), (1, 0), 2)])
    assert (_toffolis(gate), _toffolis(gate.inverse())) == (1, 0)


def test_the_cheaper_way_is_taken_and_a_budget_of_qubits_is_kept():
    assert corrected(ry(0.3), 1e-6).counts.qubits == 1
    table = primitives.multiplexed_rotation("y", RANDOM.uniform(size=32))
    assert corrected(table, 1e-3).counts.exact_t <= by_synthesis(table, 1e-3, 32).counts.exact_t
    assert corrected(table, 1e-3, max_qubits=8).counts.qubits <= 8
    with pytest.raises(LimitError, match="max_qubits"):
        corrected(primitives.multiplexed_rotation("y", RANDOM.uniform(size=4096)), 1e-3, max_qubits=20)
