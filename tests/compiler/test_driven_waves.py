"""Waves with terms in t and x, in the variables of their energy estimate."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qpde
from qpde import PDE, Grid
from tests.checks import assert_counts_match
from tests.compiler.test_driven_sides import assert_flow_solves

SHAKEN = {"left": {"dirichlet": "cos(8*t)"}}
HOLE = "(x - 0.5)^2 + (y - 0.5)^2 > 0.04"


@pytest.mark.parametrize(
    ("grid", "equation", "boundary"),
    [
        (
            Grid([10]),
            "(1 + x)*u_tt + 3*x*u_t = div((2 + x*sin(9*t))*grad(u)) - t*x*u + t",
            {**SHAKEN, "right": {"robin": 2, "flux": "sin(5*t)"}},
        ),
        (Grid([4, 4]), "u_tt = (1 + x*t)*u_xx + 9*u_yy", {"left": {"dirichlet": "where(t < 0.2, 1, y)"}}),
        (Grid([6]), "u_tt = (1 - x*t)*u_xx", {**SHAKEN, "right": "neumann"}),
        (Grid([8]), ["2*u_tt + v_t = u_xx - x*t*v_x", "v_tt = (2 - t)*v_xx + 5*u"], SHAKEN),
        (Grid([6, 6], inside=HOLE), "u_tt = laplace(u) - x*sin(9*t)*u", SHAKEN),
        (Grid([8]), "u_tt + 0.1*u_t + 0.01*u_xxxx + x*sin(9*t)*u = 0", "clamped"),
    ],
)
def test_the_encoded_flow_has_the_solution(grid, equation, boundary):
    flow = assert_flow_solves(PDE(grid, equation, boundary=boundary, initial={"u": "x"}, time=0.5))
    assert flow.growth < 9


def test_the_gates_give_the_solution(monkeypatch):
    """The grid has the one unknown at x = ½."""

    def slope(t, y):
        return [y[1], (4 * np.cos(8 * t) - (8 + 4.5 * t) * y[0] - y[1]) / 1.5]

    equation = "(1 + x)*u_tt + u_t = u_xx - 9*x*t*u"
    monkeypatch.setattr("qpde.compiler.driven_waves._WORTH", -np.inf)
    monkeypatch.setattr("qpde.compiler.by_parts._gain", lambda *_: np.inf)
    monkeypatch.setattr("qpde.compiler.by_parts._SIMULABLE", 0)
    problem = PDE(Grid([2]), equation, boundary=SHAKEN, initial="x", time=0.2)
    program = qpde.compile(problem.replace(tolerance=0.05), "taylor")
    assert program._construction.system.by_parts
    path = solve_ivp(slope, (0, 0.2), [0.5, 0.0], rtol=1e-9)
    np.testing.assert_allclose(qpde.run(program).fields["u"], path.y[:1, -1], atol=2e-3)
    assert_counts_match(program.encoding.block)


def test_a_shaken_wall_beside_a_speed_in_t_and_x_costs_no_power_of_the_spacing():
    problem = PDE(Grid([1 << 20]), "u_tt = div((1 + x*t)*grad(u))", boundary=SHAKEN, time=0.5)
    assert qpde.compile(problem, "lchs").encoding.alpha < 30
