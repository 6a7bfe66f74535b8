"""Boundary data beside terms that depend on time, as a source that a dilation feels little."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qpde
from qpde import PDE, Grid
from qpde.classical.transient import first_order
from qpde.compiler.budget import budget_for
from qpde.compiler.driven_sides import driven_lifts, less_lifts
from qpde.compiler.flow import reduction
from qpde.discretize.build import discretize
from qpde.discretize.lifting import lifts
from qpde.solvers.flows.frozen import homogeneous
from tests.checks import assert_counts_match

HOT = {"left": {"dirichlet": 1}}
SWITCHED = {"left": {"dirichlet": "where(t < 0.05, 1, 0)"}}
MIXED = {"left": {"dirichlet": "cos(8*t)"}, "right": {"robin": 20, "flux": "where(t < 0.05, 9, -9)"}}
CONDUCTION = "u_t = div((1 + 10*(1 + x)*t)*grad(u))"


@pytest.mark.parametrize(
    ("grid", "equation", "boundary"),
    [
        (Grid([6, 6]), "u_t + 5*sin(20*t)*u_y = laplace(u) + 20*x*t*u", HOT),
        (Grid([40]), "3*u_t = (1 + 5*t)*div((1 + x)*grad(u))", MIXED),
        (Grid([5, 5], coordinates="cylindrical"), CONDUCTION, {"top": {"dirichlet": 1}}),
        (Grid([12]), "3*" + CONDUCTION, SWITCHED),
    ],
)
def test_the_constant_keeps_the_generator_within_its_bounds(grid, equation, boundary):
    """SciPy integrates the encoded matrices of the flow with its constant unknown."""
    system = discretize(PDE(grid, equation, boundary=boundary, initial="x", time=0.1))
    terms = driven_lifts(replace(system, by_parts=1e-7), 1e-4)
    plain = reduction(replace(terms.system, by_parts=0.0), budget_for(system, 1e-3)).flow
    lifted, addend = less_lifts(plain, terms)
    flow = homogeneous(lifted)
    steady = flow.steady.matrix() if flow.steady else 0.0
    drives = [(profile, part.matrix()) for profile, part in flow.drives]

    def generator(time, *_):
        return steady + sum(profile(np.array([time]))[0] * matrix for profile, matrix in drives)

    values = [np.linalg.eigvalsh((generator(time) + generator(time).T) / 2) for time in (0, 0.04, 0.1)]
    assert flow.spectrum[0] <= np.min(values) <= np.max(values) <= flow.spectrum[1]
    start = flow.initial.matrix()[:, 0]
    path = solve_ivp(lambda t, z: generator(t) @ z, (0, 0.1), start, "BDF", jac=generator, rtol=1e-6)
    found = system.values(path.y[: plain.space.size, -1] + addend.matrix()[:, 0])
    np.testing.assert_allclose(found["u"], first_order(system)["u"], atol=2e-4)


def test_the_gates_give_the_solution(monkeypatch):
    """The one unknown obeys u′ = 2 − (2 + 10t)·u."""
    monkeypatch.setattr("qpde.compiler.by_parts._gain", lambda *_: np.inf)
    monkeypatch.setattr("qpde.compiler.by_parts._SIMULABLE", 0)
    problem = PDE(Grid([2]), "u_t + u_x = -20*x*t*u", boundary=HOT, time=0.1, tolerance=0.1)
    program = qpde.compile(problem, "schrodingerization")
    assert program._construction.system.by_parts
    expected = solve_ivp(lambda t, u: 2 - (2 + 10 * t) * u, (0, 0.1), [0.0], rtol=1e-9).y[:, -1]
    np.testing.assert_allclose(qpde.run(program).fields["u"], expected, atol=0.02)
    assert_counts_match(program._construction.state.block)


def test_a_hot_wall_beside_a_wind_that_turns_costs_no_power_of_the_spacing():
    """The solution has the norm 0.27, and the load takes the normalization 12,000."""
    problem = PDE(Grid([1024, 1024]), "u_t + sin(20*t)*u_x = laplace(u)", boundary=HOT, time=0.1)
    assert qpde.compile(problem)._construction.state.alpha < 8


def test_the_scale_of_the_data_is_that_of_the_solution_if_only_a_drive_diffuses():
    """The wall is at 1, and the heat reaches about √(aT) = 0.12 into the rod."""
    problem = PDE(
        Grid([1024]), "u_t = 1e-4*(1 + t/100)*u_xx", boundary={"left": {"dirichlet": "1 + 1e-9*t"}}, time=100
    )
    assert 0.1 < budget_for(discretize(problem), 1e-3).scale < 0.5


def test_a_wall_that_is_switched_off_costs_no_power_of_the_spacing():
    """A lift's own ramp has the slope 2²⁶/T, and the load takes the normalization 13,000."""
    problem = PDE(Grid([1024]), "u_t = u_xx - x*t*u", boundary=SWITCHED, time=0.1)
    assert not lifts(discretize(problem))
    assert qpde.compile(problem)._construction.state.alpha < 130


@pytest.mark.parametrize(
    ("equation", "wall"),
    [
        ("3*u_t = div((1 + 30*x*t)*grad(u))", "where(t < 0.09, 1 + t, -1)"),
        ("u_t + 5*(1 + t)*u_x = 0.05*u_xx", "where(t < 0.03, 0, 1)"),
        ("u_t = div((1 + 5*x*where(t < 0.05, 0, 1))*grad(u))", "where(t < 0.05, 1, 0)"),
    ],
)
def test_the_ramps_stay_within_the_estimate_of_their_error(equation, wall):
    system = discretize(PDE(Grid([24]), equation, boundary={"left": {"dirichlet": wall}}, time=0.1))
    ramped = driven_lifts(replace(system, by_parts=1e-7), 1e-3)
    change = first_order(ramped.system)["u"] - first_order(system)["u"]
    assert 1e-3 * ramped.error < np.linalg.norm(change) / np.sqrt(24) < ramped.error <= 1e-3


@pytest.mark.parametrize("conductivity", ["1 + x*sin(50*t)/2", "2 + x - x^2*cos(30*t)"])
def test_a_conductivity_that_oscillates_but_stays_positive_does_not_grow(conductivity):
    problem = PDE(Grid([16]), f"u_t = div(({conductivity})*grad(u))", initial="x", time=0.1)
    system = discretize(problem)
    flow = reduction(system, budget_for(system, 1e-3)).flow
    assert flow.growth * flow.time < 0.1
    for time in np.linspace(0, 0.1, 9):
        matrix = flow.centre * np.eye(15) + flow.steady.matrix()
        matrix = matrix + sum(g(np.array([time]))[0] * part.matrix() for g, part in flow.drives)
        assert np.linalg.eigvalsh(matrix)[-1] <= flow.growth
    result = qpde.run(qpde.compile(problem.replace(domain=Grid([4]), tolerance=1e-2), "taylor"))
    assert result.errors["algorithm"] < 1e-2
