"""Boundary data of waves, of Schrödinger's equation and of transport, integrated by parts in time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qpde
from qpde import PDE, Elasticity, Grid, Mesh, Schrodinger, Transport, Wave
from qpde.compiler.side_splits import side_terms
from qpde.discretize.build import discretize
from qpde.discretize.lifting import scale_of_data
from qpde.discretize.symmetrizing import symmetrized
from tests.checks import assert_counts_match

HUGE = Grid([2**20, 2**20])
PIERCED = Grid([2**20, 2**20], inside="(x - 0.5)^2 + (y - 0.5)^2 > 0.04")
HELD = {"left": {"dirichlet": 1}}
SWAYING = {"left": {"dirichlet": "cos(8*t)"}}
MIXED = {
    "left": {"dirichlet": "where(t < 0.1, 1 + y, cos(8*t))"},
    "right": {"robin": 2, "flux": "y"},
    "top": "neumann",
}
PISTON = {"left": [{"where": "y < 0.6", "dirichlet": "sin(8*t) + where(t < 0.1, 0, 1)"}, {"neumann": 0}]}
SLOT = {"left": [{"where": "y < 0.6", "dirichlet": "cos(8*t)"}, "neumann"], "y": "neumann"}
ROBIN = {"top": {"robin": 2}}
RIM = {"right": {"dirichlet": "cos(8*t)"}}
FAN = Mesh([[0, 0], [1, 0], [1, 1], [0, 1], [0.4, 0.5]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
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
    assert side_terms(symmetrized(program._construction.system))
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


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (Wave(Grid([2, 2]), boundary=PISTON | ROBIN, mass=2, output="energy", **QUICK), "hamiltonian"),
        (Wave(Grid([3], coordinates="spherical"), mass=2, boundary=RIM, **QUICK), "factored"),
        (Wave(FAN, boundary={"default": {"dirichlet": "x*cos(8*t)"}}, **QUICK), "factored"),
        (
            Schrodinger(Grid([2], coordinates="spherical"), boundary=RIM, time=0.02, tolerance=0.03),
            "hamiltonian",
        ),
        (Transport(Grid([3], coordinates="cylindrical"), velocity=["-x"], boundary=RIM, **QUICK), "taylor"),
        (
            PDE(
                Grid([3]),
                ["u_t + u_x = v - u", "2*v_t - (1 + x)*v_x = u - v"],
                boundary={
                    "u": {**HELD, "right": "neumann"},
                    "v": {"left": "neumann", "right": {"dirichlet": 3}},
                },
                **QUICK,
            ),
            "taylor",
        ),
    ],
)
def test_the_gates_give_the_solution_beside_a_geometry(by_parts, problem, method):
    solved(problem, method)


def test_a_point_source_is_carried_to_the_sides(by_parts):
    """Of the three unknowns on four cells, the middle one takes the force cos(8t)/h."""
    result = solved(Wave(Grid([4]), source="delta(x - 0.5)*cos(8*t)", **QUICK), "factored")

    def slope(time, state):
        return np.append(state[3:], 16 * np.diff(np.pad(state[:3], 1), 2) + [0, 4 * np.cos(8 * time), 0])

    expected = solve_ivp(slope, (0, 0.2), np.zeros(6), rtol=1e-9, atol=1e-12).y[:3, -1]
    np.testing.assert_allclose(result.fields["u"], expected, atol=5e-4)
    assert_counts_match(result.program._construction.state.block)


def test_a_spherical_shell_of_force_is_spread_along_the_radius(by_parts):
    """Finite volumes around r = 0, 1/4, 1/2 and 3/4 are written out here. The third takes the force."""
    problem = Wave(Grid([4], coordinates="spherical"), source="delta(x - 0.5)*cos(8*t)", **QUICK)
    result, faces = solved(problem, "factored"), np.array([0, 1, 3, 5, 7]) / 8
    push = (
        discretize(problem).load(0.0).flat() / result.program._construction.system.operator.nodes.divisors()
    )

    def slope(time, state):
        fluxes = faces**2 * 4 * np.append(0, np.diff(np.append(state[:4], 0)))
        return np.append(state[4:], 3 * np.diff(fluxes) / np.diff(faces**3) + push * np.cos(8 * time))

    expected = solve_ivp(slope, (0, 0.2), np.zeros(8), rtol=1e-9, atol=1e-12).y[:4, -1]
    np.testing.assert_allclose(result.fields["u"], expected, atol=1e-3)
    assert_counts_match(result.program._construction.state.block)


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (Wave(Grid([4], inside="x < 0.9"), source="delta(x - 0.5)*cos(8*t)", **QUICK), "factored"),
        (PDE(Grid([2]), ["u_tt = u_xx + v + delta(x - 0.5)", "v_tt = 2*v_xx - u + t"], **QUICK), "factored"),
        (
            Transport(Grid([4], inside="x > 0.1"), velocity=[1], boundary={"wall": RIM["right"]}, **QUICK),
            "taylor",
        ),
        (PDE(Grid([2, 2]), "u_t + (1 + y)*u_x = 0", boundary=SLOT, **QUICK), "taylor"),
    ],
    ids=["point source", "coupled waves", "wall", "slot"],
)
def test_the_gates_take_a_delta_and_an_inflow(by_parts, problem, method):
    solved(problem, method)


def test_a_flux_beside_a_conductivity_that_changes_in_time(by_parts):
    """The node on the side with the flux has half a cell."""
    sides = {**HELD, "right": {"neumann": "cos(8*t)"}}
    problem = PDE(Grid([2]), "2*u_t = (1 + 5*t)*u_xx", boundary=sides, time=0.1, tolerance=0.03)

    def slope(time, u):
        return 2 * (1 + 5 * time) * np.array([1 - 2 * u[0] + u[1], 2 * (u[0] - u[1])]) + [
            0,
            2 * np.cos(8 * time),
        ]

    expected = solve_ivp(slope, (0, 0.1), np.zeros(2), rtol=1e-9, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(solved(problem, "factored").fields["u"], expected, atol=3e-3)


@pytest.mark.parametrize(
    "problem",
    [
        Elasticity(
            Grid([2, 2]), poisson_ratio=0, boundary={"left": {"dirichlet": [1, "y"]}}, time=1, tolerance=0.1
        ),
        PDE(Grid([2, 2]), "u_tt = u_xx + 0.5*u_xy + 2*u_yy", boundary=SWAYING, time=0.4, tolerance=0.05),
    ],
)
def test_the_gates_drive_a_solid_and_an_anisotropic_medium(by_parts, problem):
    assert solved(problem, "factored").errors["algorithm"] < 5e-3


def test_the_energy_has_the_data_of_the_first_and_the_last_instant(by_parts):
    wall = {"left": {"dirichlet": "where(t > 0, 1, 0)*where(t < 0.2, 1, 3)"}}
    solved(Wave(Grid([4]), boundary=wall, output="energy", **QUICK), "hamiltonian")


@pytest.mark.parametrize(
    "problem",
    [
        Wave(HUGE, boundary={"left": {"dirichlet": "t"}}, output="energy", time=0.5),
        Wave(HUGE, damping=1, boundary={"left": {"neumann": 1}}, time=0.5),
        Wave(HUGE, source="delta(x - 0.3)*delta(y - 0.4)*sin(8*t)", time=0.5),
        Wave(Grid([2**20] * 2, coordinates="cylindrical"), boundary={"top": {"dirichlet": 1}}, time=0.5),
        Transport(HUGE, velocity=[1, 0.5], boundary=HELD, time=0.5),
        Wave(PIERCED, source="delta(x - 0.2)*delta(y - 0.3)*sin(8*t)", time=0.5),
        Transport(PIERCED, velocity=[1, 0.5], boundary=HELD, time=0.5),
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


def test_a_tight_tolerance_takes_a_finer_fit_in_time(by_parts):
    solved(Wave(Grid([4]), boundary=SWAYING, time=0.2, tolerance=1e-9), "factored")


def test_a_grid_that_is_quick_to_simulate_keeps_its_narrow_circuit():
    program = qpde.compile(Wave(Grid([16, 16]), speed="1 + x/2", boundary=SWAYING, time=0.5))
    assert not program._construction.system.by_parts


def test_the_scale_of_a_piston_does_not_fall_with_the_spacing():
    """It moves a region of about 0.6 by 0.5 by at most 1, and the fit in time is relative to that."""
    piston = {"left": [{"where": "y < 0.6", "dirichlet": 1}, {"neumann": 0}]}
    assert 0.05 < scale_of_data(discretize(Wave(HUGE, boundary=piston, time=0.5))) < 0.55
