from functools import partial

import numpy as np
import pytest
from qiskit_aer import AerSimulator

import qpde
from qpde import Grid, LimitError, encodings
from qpde.backends.device import Device
from qpde.blocks import engine, stages
from qpde.blocks.block import Composite, on, undo
from qpde.blocks.elementary import CX, H, flip, phase_if, ry, rz, when
from qpde.blocks.engine import evolved
from qpde.blocks.narrow import narrow_state
from qpde.blocks.simulation import statevector
from qpde.blocks.stages import narrow_width, workload
from qpde.primitives import diagonal_phases


@pytest.fixture
def eager(monkeypatch):
    """Narrow even the smallest stages, and cut every run into many pieces."""
    for name in ("_NARROW", "_LEAST_SHARE", "_CHANGE_GATES", "_CHANGE_WORK"):
        monkeypatch.setattr(stages, name, 0)
    sizes = {"_PIECE_GATES": 16, "_SHORT_GATES": 16, "_OWN_GATES": 3, "_LONG_GATES": 30, "_BATCH_STEPS": 7}
    for name, size in sizes.items():
        monkeypatch.setattr(engine, name, size)


def random_block(rng, width, depth):
    steps = [phase_if(rng.normal())]
    for _ in range(5):
        first, *others = rng.permutation(width).tolist()
        conditions = [(qubit, int(rng.integers(2))) for qubit in others[: rng.integers(3)]]
        gates = [
            on(H, first),
            on(ry(rng.normal()), first),
            on(rz(rng.normal()), first, times=2),
            flip(first, conditions),
            phase_if(rng.normal(), conditions),
            on(diagonal_phases(rng.normal(size=4)), first, others[0]),
        ]
        steps += [gates[place] for place in rng.integers(len(gates), size=2)]
        if depth and width > 2 and rng.random() < 0.5:
            for bit in rng.integers(2, size=2).tolist():
                inner = random_block(rng, int(rng.integers(2, width)), depth - 1)
                step = when([(first, bit)], inner, others[: inner.width])
                steps += undo([step]) if rng.random() < 0.5 else [step]
    return Composite("random", width, steps)


@pytest.mark.parametrize("seed", range(8))
def test_any_tree_of_gates_has_the_circuits_amplitudes(seed, eager):
    block, kept = random_block(np.random.default_rng(seed), 5, 2), seed % 4
    expected = statevector(block.circuit("aer"))[: 1 << kept]
    np.testing.assert_allclose(narrow_state(block, kept), expected, atol=1e-12)


@pytest.mark.parametrize("backend", [None, {"fusion_enable": True}])
@pytest.mark.parametrize(
    "problem",
    [
        qpde.Heat(Grid([8]), diffusion="1 + x", boundary={"left": {"dirichlet": 1}}, initial="x", time=0.01),
        qpde.Poisson(Grid([4, 4]), source="x*y", method="spectral"),
        qpde.Wave(Grid([4]), initial="sin(pi*x)", source="x*t", damping=1, time=0.1, tolerance=0.05),
    ],
)
def test_a_run_has_the_exported_circuits_amplitudes(problem, backend, eager):
    state = qpde.compile(problem).encoding
    circuit = state.circuit("aer")
    circuit.save_statevector()
    whole = AerSimulator(fusion_enable=False).run(circuit).result().get_statevector().data
    rows = state.rows.indices()
    np.testing.assert_allclose(Device(backend).amplitudes(state.block, rows), whole[rows], atol=1e-12)
    assert narrow_width(state.block, state.rows.qubits) <= state.block.width


def test_a_chain_of_factors_is_as_wide_as_one_factor():
    values = np.linspace(0.8, 1, 4)
    state = encodings.vector([1, 2, 3, 4])
    for _ in range(40):
        state = encodings._encoding.product(encodings.diagonal(values), state)
    assert state.block.width == 42
    assert narrow_width(state.block, 2) <= 10
    found = state.alpha * Device().amplitudes(state.block, np.arange(4))
    np.testing.assert_allclose(found, values**40 * [1, 2, 3, 4], rtol=1e-10)


def test_a_linear_combinations_branches_run_one_after_another():
    def branch(angle):
        gates = [step for qubit in range(1, 30) for step in (on(ry(angle), qubit), on(CX, qubit, 0))]
        return Composite("branch", 30, gates)

    steps = [on(H, 30), *(when([(30, bit)], branch(0.2 + bit), range(30)) for bit in (0, 1)), on(H, 30)]
    block = Composite("sum", 31, steps)
    assert narrow_width(block, 1) <= 10
    expected = (np.cos(0.1) ** 29 + np.cos(0.6) ** 29) / 2
    np.testing.assert_allclose(narrow_state(block, 1), [expected, 0], atol=1e-14)


def test_a_stage_that_is_too_wide_is_refused():
    spread = [on(H, qubit) for qubit in range(30)]
    with pytest.raises(LimitError, match="at least 30 qubits"):
        narrow_state(Composite("wide", 30, spread * 2), 1)


def test_progress_comes_in_short_pieces_that_add_up_to_the_model():
    state, told = (
        qpde.compile(qpde.Poisson(Grid([100]), diffusion="1 + x", source=1), "factored").encoding,
        [],
    )
    narrow_state(state.block, state.rows.qubits, partial(evolved, progress=told.append))
    work = sum(piece.work for piece in workload(state.block, state.rows.qubits))
    assert sum(told) == pytest.approx(work, rel=0.02)
    assert max(told) < work / 3


def test_an_interrupt_ends_a_run_between_two_pieces():
    def interrupt(_):
        raise KeyboardInterrupt

    block = Composite("long", 2, [on(Composite("step", 2, [on(H, 0), on(CX, 0, 1)] * 8), 0, 1, times=10**6)])
    with pytest.raises(KeyboardInterrupt):
        narrow_state(block, 2, partial(evolved, progress=interrupt))
