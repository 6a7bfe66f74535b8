import numpy as np
import pytest
from checks import unitary
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, Statevector

from qpde.blocks import simulation
from qpde.blocks.block import Composite, around, on, undo
from qpde.blocks.elementary import CX, H, S, X, Z, flip, holds, mcx, phase, ry, rz
from qpde.blocks.engine import evolved
from qpde.primitives import diagonal_phases, qft, shift
from qpde.primitives._synthesis import small_unitary

GATES = [X, H, S, Z, S.inverse(), ry(np.pi), ry(1e-9), rz(0.3), CX, mcx(1, 0), mcx(2), mcx(2, 1)]
GATES += [phase(0.7).controlled(2, 2), diagonal_phases([0.1, 0.5, 1.7, 0.2])]
STEPS = st.builds(
    lambda gate, wires: on(gate, wires[: gate.width]), st.sampled_from(GATES), st.permutations(range(3))
)


@given(st.lists(STEPS, max_size=12), st.lists(STEPS, max_size=12))
def test_the_fused_circuit_is_the_same_operator(outer, inner):
    block = Composite("any", 3, around(outer, inner))
    np.testing.assert_allclose(unitary(block), Operator(block.circuit("cx", 3)).data, atol=1e-13)


def test_inverse_pairs_and_controls_on_zero_cancel():
    steps = [on(shift(8), range(3)), on(H, 0), on(S, 0)]
    assert not Composite("nothing", 3, steps + undo(steps)).circuit("aer").data
    turn = Composite("turn", 4, around([flip(3, holds(range(3), 0))], [on(rz(0.3), 3)]))
    assert turn.circuit("aer").count_ops() == {"x": 6, "mcx": 2, "rz": 1}


@pytest.mark.parametrize(("precision", "error"), [("double", 1e-13), ("single", 1e-5)])
def test_a_circuit_runs_in_slices(monkeypatch, precision, error):
    monkeypatch.setattr(simulation, "_SLICE", 5)
    circuit = Composite("state", 3, [on(ry(1), 0), on(rz(2), 0), on(qft(3), range(3))]).circuit()
    state = simulation.statevector(circuit, precision=precision)
    np.testing.assert_allclose(state, Statevector(circuit).data, atol=error)


def test_a_unitary_on_two_qubits_takes_three_cx():
    matrix = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j])[0]
    block = small_unitary(matrix)
    assert block.counts().cx == 3
    np.testing.assert_allclose(unitary(block), matrix, atol=1e-13)


def test_a_ladder_with_controls_on_zero_cancels_against_its_inverse():
    ladder = [flip(4, holds(range(k, 4), 1)) for k in range(4)]
    assert len(Composite("ladders", 5, [*ladder, *undo(ladder)]).circuit("aer")) == 0


def test_merged_phases_leave_the_fourier_transform_as_it_is():
    state = np.random.default_rng(0).normal(size=1 << 15)
    found = evolved(state, [on(qft(15), range(15))])
    np.testing.assert_allclose(found, np.fft.ifft(state, norm="ortho"), atol=1e-11)
