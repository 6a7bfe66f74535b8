"""Boundary data of waves, of Schrödinger's equation and of transport, integrated by parts in time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qpde
from qpde import PDE, Elasticity, Grid, Schrodinger, Transport, Wave
from qpde.compiler.side_splits import side_terms
from qpde.discretize.build import discretize
from tests.checks import assert_counts_match

HUGE = Grid([2**20, 2**20])
HELD = {"left": {"dirichlet": 1}}
SWAYING = {"left": {"dirichlet": "cos(8*t)"}}
MIXED = {
    "left": {"dirichlet": "where(t < 0.1, 1 + y, cos(8*t))"},
    "right": {"robin": 2, "flux": "y"},
    "top": "neumann",
}
QUICK = {"time": 0.2, "tolerance": 1e-2}


@pytest.fixture
def by_parts(monkeypatch):
    """The terms are taken on any grid, and loaded piece by piece as on a huge one."""
    monkeypatch.setattr("qpde.compiler.by_parts._gain", lambda *_: np.inf)
    monkeypatch.setattr("qpde.compiler.by_parts._SIMULABLE", 0)
    monkeypatch.setattr("qpde.compiler.side_terms._TABLED", 0)


def solved(problem, method):
    program = qpde.compile(problem, method)
    result, cost = qpde.run(program), program.cost()
    assert program._construction.system.by_parts
    assert result.errors["algorithm"] <= cost.error_bound <= problem.tolerance * (1 + 1e-9)
    assert result.success >= cost.success_bound
    return result


def test_a_wall_that_disagrees_at_its_corners_drives_a_wave(by_parts):
    """The five-point scheme is written out here, with c² = (1 + x/2)² between the nodes."""
    result = solved(Wave(Grid([4, 4]), speed="1 + x/2", boundary=SWAYING, **QUICK), "factored")
    squared = (1 + np.arange(9)[:, None] / 16) ** 2

    def slope(time, state):
        u = np.pad(state[:9].reshape(3, 3), 1)
        u[0] = np.cos(8 * time)
        across = np.diff(squared[1::2] * np.diff(u[:, 1:-1], axis=0), axis=0)
        return np.append(state[9:], 16 * (across + squared[2:-1:2] * np.diff(u[1:-1], 2)))

    expected = solve_ivp(slope, (0, 0.2), np.zeros(18), rtol=1e-9, atol=1e-12).y[:9, -1]
    np.testing.assert_allclose(result.fields["u"].ravel(), expected, atol=2e-3)
    assert_counts_match(result.program._construction.state.block)


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (Wave(Grid([2, 2]), boundary=MIXED, mass=1, initial="x", output="energy", **QUICK), "hamiltonian"),
        (Wave(Grid([2, 2]), boundary=MIXED, density="1 + y", initial_velocity=1, **QUICK), "factored"),
        (Wave(Grid([3]), boundary=SWAYING, damping="4*x", solver="taylor", **QUICK), "augmented"),
        (Wave(Grid([3]), boundary=SWAYING, damping=2, density="1 + x", output="energy", **QUICK), "taylor"),
        (Transport(Grid([3, 3]), velocity=["1 + y", 0.5], boundary=SWAYING, **QUICK), "taylor"),
        (Transport(Grid([3]), flux=[[0, 4], [1, 0]], boundary=SWAYING, **QUICK), "taylor"),
        (Schrodinger(Grid([3]), potential="-20*x", boundary=SWAYING, **QUICK), "hamiltonian"),
        (PDE(Grid([2]), "1j*u_t = -u_xx - 5j*x*u", boundary=SWAYING, time=0.05, tolerance=0.03), "taylor"),
        (
            PDE(Grid([2]), ["u_tt = u_xx + v", "v_tt = 2*v_xx - u"], boundary={"u": SWAYING}, **QUICK),
            "factored",
        ),
    ],
)
def test_the_gates_give_the_solution(by_parts, problem, method):
    solved(problem, method)


def test_the_energy_has_the_data_of_the_first_and_the_last_instant(by_parts):
    wall = {"left": {"dirichlet": "where(t > 0, 1, 0)*where(t < 0.2, 1, 3)"}}
    solved(Wave(Grid([4]), boundary=wall, output="energy", **QUICK), "hamiltonian")


@pytest.mark.parametrize(
    "problem",
    [
        Wave(HUGE, boundary={"left": {"dirichlet": "t"}}, output="energy", time=0.5),
        Wave(HUGE, damping=1, boundary={"left": {"neumann": 1}}, time=0.5),
        Transport(HUGE, velocity=[1, 0.5], boundary=HELD, time=0.5),
        Elasticity(HUGE, boundary={"left": {"dirichlet": [1, 0]}, "top": "neumann"}, time=0.5),
    ],
)
def test_the_terms_have_no_power_of_the_spacing(problem):
    """The solutions have norms of at most order 1, and their loads 500 or more."""
    assert side_terms(replace(discretize(problem), by_parts=True)).data_norm < 25


def test_a_fine_grid_takes_the_terms():
    """Its load has the norm 4,000."""
    program = qpde.compile(Wave(Grid([1024, 1024]), speed="1 + x/2", boundary=HELD, time=0.5))
    assert program.cost().normalization < 6


def test_a_tolerance_finer_than_the_fit_in_time_takes_the_load(by_parts):
    program = qpde.compile(Wave(Grid([8]), boundary=SWAYING, time=0.5, tolerance=1e-9), "factored")
    assert not program._construction.system.by_parts


def test_a_grid_that_is_quick_to_simulate_keeps_its_narrow_circuit():
    program = qpde.compile(Wave(Grid([16, 16]), speed="1 + x/2", boundary=SWAYING, time=0.5))
    assert not program._construction.system.by_parts
