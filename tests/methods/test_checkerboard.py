import numpy as np
import pytest
from checks import assert_counts_match
from scipy import linalg, sparse

import qpde
from qpde import Grid, InputError
from qpde.blocks.narrow import narrow_state
from qpde.blocks.simulation import statevector
from qpde.blocks.stages import narrow_width
from qpde.solvers.checkerboard.formula import Formula
from qpde.solvers.checkerboard.parts import Register

PULSE = "exp(-30*(x - 0.4)^2)"


@pytest.fixture(scope="module")
def ring():
    """Complex couplings on a ring of five nodes, with a potential and a loss."""
    rng = np.random.default_rng(0)
    hops = np.roll(np.diag(rng.normal(size=5) + 1j * rng.normal(size=5)), 1, axis=0)
    generator = hops - hops.conj().T + np.diag(1j * rng.normal(size=5) - [0, 0, 1, 2, 3])
    return generator, Formula(sparse.csr_array(generator), Register(np.arange(1, 6), [3]))


def test_a_step_has_order_four_and_its_error_is_not_underestimated(ring):
    generator, formula = ring
    errors = [linalg.norm(formula.matrix(h) - linalg.expm(h * generator), 2) for h in (0.1, 0.05)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(5, abs=0.2)
    assert errors[0] <= formula.error(0.1, 1) <= 2 * errors[0]


def test_the_gates_of_a_step_are_its_matrix(ring):
    _, formula = ring
    circuit, start = formula.block(0.3).circuit("aer"), np.random.default_rng(1).normal(size=5)
    state = np.zeros(1 << circuit.num_qubits)
    state[1:6] = start / linalg.norm(start)
    expected = np.pad(formula.matrix(0.3) @ state[1:6], (1, 2))
    np.testing.assert_allclose(statevector(circuit, state)[:8], expected, atol=1e-12)


def test_a_damped_mode_has_its_closed_form():
    cells, loss, time = 6, 3.0, 0.7
    problem = qpde.Wave(Grid([cells]), initial="sin(pi*x)", damping=loss, time=time)
    turn = np.sqrt((2 * cells * np.sin(np.pi / 2 / cells)) ** 2 - loss**2 / 4)
    height = np.exp(-loss * time / 2) * (np.cos(turn * time) + loss / 2 / turn * np.sin(turn * time))
    expected = height * np.sin(np.pi * np.arange(1, cells) / cells)
    assert qpde.solve(problem, "checkerboard").fields["u"] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize(
    "problem",
    [
        qpde.Wave(
            Grid([10]), initial=PULSE, initial_velocity="x", speed="1 + x", absorbing_layer=0.3, time=0.3
        ),
        qpde.Wave(Grid([6]), source=f"{PULSE}*where(t < 0.13, cos(9*t), 0)", damping="4*x", time=0.3),
        qpde.Wave(Grid([5]), boundary={"left": {"dirichlet": "sin(5*t)"}}, damping="x", time=0.2),
        qpde.Wave(Grid([3, 4]), boundary="neumann", initial="x*y*y", damping="y", time=0.2, output="energy"),
        qpde.Wave(Grid([3, 3, 3]), boundary="periodic", initial="x*y + z", damping="z", time=0.05),
        qpde.Wave(Grid([6]), initial=PULSE, damping="x", time=[0.1, 0.2]),
        qpde.Schrodinger(Grid([6]), initial=PULSE, potential="20*x", time=0.02),
        qpde.Maxwell(
            Grid([3, 4]), initial_electric=[0, 0, "x*y"], permittivity="1 + x", conductivity="3*y", time=0.2
        ),
    ],
)
def test_it_meets_the_tolerance(problem):
    result = qpde.run(qpde.compile(problem, "checkerboard"))
    assert result.errors["algorithm"] <= result.program.cost().error_bound <= problem.tolerance


def test_stages_have_the_amplitudes_of_the_exported_circuit():
    problem = qpde.Wave(Grid([3]), initial="x", damping="5*x", time=0.2, tolerance=0.1, output="energy")
    state = qpde.compile(problem, "checkerboard").encoding
    kept = state.rows.qubits
    expected = statevector(state.circuit("aer"))[: 1 << kept]
    np.testing.assert_allclose(narrow_state(state.block, kept), expected, atol=1e-12)
    assert_counts_match(state.block)


def test_the_users_options_of_aer_give_the_same_fields():
    program = qpde.compile(qpde.Wave(Grid([8]), initial=PULSE, damping="9*x", time=0.5), "checkerboard")
    own = qpde.run(program, backend={"max_parallel_threads": 1}).fields["u"]
    assert own == pytest.approx(qpde.run(program).fields["u"], abs=1e-10)


def test_auto_takes_it_for_an_absorbing_layer_with_one_qubit_beyond_the_state():
    pulse = "exp(-150*((x - 0.5)^2 + (y - 0.5)^2))"
    program = qpde.compile(qpde.Wave(Grid([16, 16]), initial=pulse, absorbing_layer=0.15, time=0.4))
    assert program.method == "checkerboard"
    assert narrow_width(program.encoding.block, 10) == 11
    assert program.cost().labels["error_bound"] == "estimate"


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (qpde.Heat(Grid([4]), initial="x", time=0.1), "no diffusion or upwinding"),
        (qpde.Schrodinger(Grid([2**17]), initial="sin(pi*x)", time=1e-9), "angles are tables"),
    ],
)
def test_a_refusal_says_why(problem, reason):
    with pytest.raises(InputError, match=reason):
        qpde.compile(problem, "checkerboard")
