"""Boundary data beside terms that depend on time, as a source that a dilation feels little."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qpde
from qpde import PDE, Grid
from qpde.backends.device import mps_amplitudes
from qpde.classical.transient import first_order
from qpde.compiler.budget import budget_for
from qpde.compiler.flow import reduction
from qpde.discretize.build import discretize
from qpde.discretize.lifting import lifts
from qpde.discretize.time.profiles import Measure, Piecewise
from qpde.encodings._encoding import identity
from qpde.solvers.flows.flow import Flow, Modulated
from qpde.solvers.flows.frozen import homogeneous
from qpde.solvers.flows.lchs import lchs
from tests.checks import assert_counts_match

HOT = {"left": {"dirichlet": 1}}
SWITCHED = {"left": {"dirichlet": "where(t < 0.05, 1, 0)"}}
MIXED = {"left": {"dirichlet": "cos(8*t)"}, "right": {"robin": 20, "flux": "where(t < 0.05, 9, -9)"}}
CONDUCTION = "u_t = div((1 + 10*(1 + x)*t)*grad(u))"


def assert_flow_solves(problem):
    """SciPy integrates the encoded matrices of the flow that takes the data by parts. It gives that flow."""
    system = replace(discretize(problem), by_parts=1e-7)
    found = reduction(system, budget_for(system, 1e-3))
    flow = homogeneous(found.flow) if found.flow.force else found.flow
    steady = flow.centre * np.eye(flow.space.size) + (flow.steady.matrix() if flow.steady else 0.0)
    drives = [(profile, part.matrix()) for profile, part in flow.drives]

    def generator(time):
        return steady + sum(profile(np.array([time]))[0] * matrix for profile, matrix in drives)

    for matrix in map(generator, np.linspace(0, flow.time, 6)):
        values = np.linalg.eigvalsh(matrix + matrix.conj().T) / 2
        assert flow.spectrum[0] <= values[0] <= values[-1] <= flow.spectrum[1]
    z = flow.initial.matrix()[:, 0].astype(complex)
    for span in pairwise(sorted({0.0, flow.time, *(t for g, _ in flow.sources for t in g.edges)})):
        z = z + sum(g.masses[g.edges == span[0]].sum() * v.matrix()[:, 0] for g, v in flow.sources)
        z = solve_ivp(lambda t, y: generator(t) @ y, span, z, rtol=1e-6, atol=1e-7).y[:, -1]
    state = found.flow.column(found.flow.terms[0][1])._derived(_matrix=lambda: z[: found.flow.space.size])
    amplitudes = (found.finish(state) if found.finish else state).matrix()[: system.operator.box.size, 0]
    for name, expected in first_order(system).items():
        np.testing.assert_allclose(system.values(amplitudes)[name], expected, atol=2e-4)
    return found.flow


@pytest.mark.parametrize(
    ("grid", "equation", "boundary"),
    [
        (Grid([6, 6]), "u_t + 5*sin(20*t)*u_y = laplace(u) + 20*x*t*u", HOT),
        (Grid([20]), "3*u_t = (1 + 5*t)*div((1 + x)*grad(u))", MIXED),
        (Grid([5, 5], coordinates="cylindrical"), CONDUCTION, {"top": {"dirichlet": 1}}),
        (Grid([12]), "3*" + CONDUCTION, SWITCHED),
        (Grid([12]), "u_t + 5*(1 + x*t)*u_x = 0", {**SWITCHED, "right": "neumann"}),
        (Grid([24]), "3*u_t - 9*cos(20*t)*u_x = u_xx", {**HOT, "right": "neumann"}),
    ],
)
def test_the_constant_keeps_the_generator_within_its_bounds(grid, equation, boundary):
    assert assert_flow_solves(PDE(grid, equation, boundary=boundary, initial="x", time=0.1)).felt_force


APART = {
    "u": {"left": {"dirichlet": "cos(20*t)"}, "right": {"neumann": 1}},
    "v": {"left": "neumann", "right": {"dirichlet": 1}},
}


@pytest.mark.parametrize(
    ("cells", "equation", "boundary"),
    [
        (8, "where(x < 0.5, 2, 5)*u_t = div((1 + x*t)*grad(u))", APART["u"]),
        (4, "1j*u_t = -u_xx + 10*x*sin(9*t)*u - 30*u", APART["u"]),
        (3, ["1j*u_t = -u_xx + x*t*v + x*u", "2j*v_t = -v_xx + 9*u"], APART),
    ],
)
def test_the_encoded_flow_has_the_solution(cells, equation, boundary):
    assert_flow_solves(PDE(Grid([cells]), equation, boundary=boundary, time=0.1))


@pytest.mark.parametrize(
    ("equation", "boundary"),
    [
        ("where(x < 0.5, 1, 3)*u_t = div((1 + x*t)*grad(u))", HOT),
        ("1j*u_t = -laplace(u) + 10*x*sin(9*t)*u", {"left": {"dirichlet": "sin(20*t)"}}),
        (["1j*u_t = -laplace(u) + v", "1j*v_t = -laplace(v) + u"], {"u": HOT, "v": "neumann"}),
    ],
)
def test_a_wall_with_corners_costs_no_power_of_the_spacing(equation, boundary):
    """The load takes a normalization of over 5,000."""
    problem = PDE(Grid([1024, 1024]), equation, boundary=boundary, time=0.1)
    assert qpde.compile(problem, "lchs").encoding.alpha < 20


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


def test_the_gates_add_an_impulse_between_their_steps():
    """The flow u′ = (−3 + 10it)·u gets the impulse −2 at t = 0.04. Its dilation has a shift to undo."""
    one, times = identity(1), np.array([0.0, 0.04, 0.1])
    impulse = Modulated(Measure(times, (np.zeros(1),) * 2, np.array([0.0, -2.0, 0.0])), one)
    drive = Modulated(Piecewise(times[::2], (np.full(2, 0.5),)), one * 1j)
    state = lchs(Flow(0.1, 3e-3, 3.0, -2.0, one, (impulse,), generator=one * -3.0, drives=(drive,))).state
    found = state.alpha * mps_amplitudes(state.circuit(), np.zeros(1, int), method="matrix_product_state")
    np.testing.assert_allclose(found, np.exp(-0.3 + 0.05j) - 2 * np.exp(-0.18 + 0.042j), atol=9e-3)
    assert_counts_match(state.block)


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
    assert qpde.compile(problem)._construction.state.alpha < 5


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


def test_a_conductivity_that_oscillates_outweighs_an_inflow_through_a_neumann_side():
    equation = "u_t + u_x = div((1 + x*sin(50*t)/2)*grad(u))"
    problem = PDE(Grid([1 << 12]), equation, boundary="neumann", initial="x", time=0.1)
    assert qpde.compile(problem, "lchs").encoding.alpha < 2
    assert_flow_solves(problem.replace(domain=Grid([8]), boundary={**HOT, "default": "neumann"}))


def test_a_diffusion_outweighs_a_wind_that_turns_at_neumann_sides():
    equation = "u_t + sin(20*t)*u_x = u_xx"
    problem = PDE(Grid([1 << 14]), equation, boundary="neumann", initial="x", time=0.1)
    assert qpde.compile(problem, "lchs").encoding.alpha < 2
