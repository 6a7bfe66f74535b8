"""Steady problems whose least singular value is assumed, and then tested by a residual register."""

import numpy as np
import pytest
from qiskit_aer.primitives import SamplerV2

import qpde
from qpde import PDE, Grid
from qpde.backends.export import manifest
from qpde.compiler.singular_values import singular_value_bound
from qpde.discretize.build import discretize
from qpde.encodings import simulate

IMPEDANCE = {"left": {"dirichlet": 1}, "right": {"robin": "-2j"}}
INDEFINITE = np.diag([-15, -14, -13]) + 16 * (np.eye(3, k=1) + np.eye(3, k=-1))


def outgoing(**keys):
    return PDE(Grid([4]), "u_xx + 4*u = 0", boundary=IMPEDANCE, tolerance=1e-2, **keys)


def indefinite(**keys):
    return PDE(Grid([4]), "u_xx + (16 + 4*x)*u = 1", tolerance=1e-2, **keys)


def test_run_warns_of_too_low_an_assumption_and_solve_doubles_it():
    problem = outgoing(condition_number=6)
    assert any("residual" in warning for warning in qpde.run(qpde.compile(problem)).warnings)
    result = qpde.solve(problem)
    matrix = np.diag([-28, -28, -28, -28 + 16j]) + np.diag([16] * 3, 1) + np.diag([16, 16, 32], -1)
    assert result.fields["u"] == pytest.approx(np.linalg.solve(matrix, [-16, 0, 0, 0]), abs=1e-2)
    assert not any("residual" in warning for warning in result.warnings)
    assert "options.condition_number" in result.program.cost().notes[-1]


@pytest.mark.parametrize("method", ["direct", "relaxation"])
def test_an_indefinite_problem_with_a_variable_coefficient_is_solved(method):
    result = qpde.solve(indefinite(), method)
    assert result.fields["u"] == pytest.approx(np.linalg.solve(INDEFINITE, np.ones(3)), rel=2e-2)
    assert result.program.cost().labels["error_bound"] == "estimate"


def test_the_register_holds_the_residual_of_the_solution_beside_it():
    problem = PDE(Grid([4]), "u_xx + (31 + 4*x)*u = x", tolerance=1e-2, condition_number=4)
    program = qpde.compile(problem, "direct")
    result = qpde.run(program)
    load, matrix = np.array([0.25, 0.5, 0.75]), INDEFINITE + 15 * np.eye(3)
    residual = np.linalg.norm(load - matrix @ result.fields["u"]) / np.linalg.norm(load)
    assert residual > 0.1
    assert result.residual.value == pytest.approx(residual, rel=0.02)
    described = manifest(program)["residual"]
    amplitudes = simulate(program.encoding).ravel()[-len(described["index"]) :] / program.encoding.alpha
    assert described["factor"] * np.linalg.norm(amplitudes) == pytest.approx(residual, rel=0.02)
    _, low, high = qpde.run(program, shots=100_000, seed=1).residual
    assert 0.5 * residual < low < residual < high < 2 * residual


def test_shots_alone_show_a_large_residual_and_certify_nothing():
    problem = indefinite(condition_number=1).replace(tolerance=0.1)
    result = qpde.solve(problem, "direct", backend=SamplerV2(seed=1), shots=2000)
    report = result.program.cost()
    assert report.details["assumed_condition"] > 1
    assert any("too few to certify" in note for note in report.notes)


def test_a_resonance_of_the_grid_is_refused():
    matrix = discretize(PDE(Grid([4]), "-u_xx + 4*x*u = 1")).operator.matrix().toarray()
    parameters = {"s": np.linalg.eigvalsh(matrix)[0]}
    problem = PDE(
        Grid([4]), "-u_xx + (4*x - s)*u = 1", parameters=parameters, tolerance=0.05, condition_number=8
    )
    with pytest.raises(qpde.InputError, match="resonance"):
        qpde.solve(problem)


def test_the_guess_for_a_counterflow_lies_just_below_its_least_singular_value():
    hot = {"left": {"dirichlet": 350}, "right": "neumann"}
    cold = {"left": "neumann", "right": {"dirichlet": 290}}
    equations = "u_x = 2*(v - u) + 0.01*u_xx; -v_x = 2*(u - v) + 0.01*v_xx"
    system = discretize(qpde.PDE(qpde.Grid([50]), equations, boundary={"u": hot, "v": cold}))
    least = np.linalg.svd(system.operator.matrix().toarray(), compute_uv=False)[-1]
    assert least / 3 < singular_value_bound(system)[0] < least


@pytest.mark.parametrize("cells", [16, 128])
def test_the_guess_for_a_beam_in_a_flow_follows_its_order(cells):
    system = discretize(PDE(Grid([cells]), "u_xxxx + 5*u_x = x", boundary="hinged"))
    least = np.linalg.svd(system.operator.matrix().toarray(), compute_uv=False)[-1]
    assert least / 3 < singular_value_bound(system)[0] < least
