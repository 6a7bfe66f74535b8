"""The load that a lift leaves is b − Lg, and keeps its size as the grid is refined."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy import special
from scipy.integrate import solve_ivp

import qpde
from qpde import PDE, Grid, Heat, Mesh, Poisson, Transport
from qpde._errors import NotApplicableError
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.discretize.lifting import lifts, norm_of_data
from qpde.discretize.sides.interpolants import interpolants

ROBIN = {"left": {"dirichlet": 1}, "right": {"robin": 2, "flux": -3}}
PROBLEMS = {
    "graded": lambda n: Poisson(Grid([n]), diffusion="1 + x", reaction=2, boundary=ROBIN),
    "layers": lambda n: Poisson(Grid([n]), diffusion="where(x < 0.3, 1, 5)", boundary=ROBIN),
    "advection": lambda n: Poisson(Grid([n]), velocity=[3], boundary=ROBIN),
    "capacity": lambda n: Heat(Grid([n]), capacity="1 + x", boundary=ROBIN, time=1),
    "inflow": lambda n: Transport(Grid([n]), velocity=[1], boundary={"left": {"dirichlet": 1}}, time=1),
    "rod": lambda n: Poisson(
        Grid([n], coordinates="cylindrical"),
        diffusion="1 + x",
        reaction=1,
        boundary={"right": {"neumann": 1}},
    ),
    "shell": lambda n: Heat(
        Grid([n], origin=[0.5], coordinates="spherical"),
        velocity=["1/x^2"],
        capacity="1 + x",
        boundary=ROBIN,
        time=1,
    ),
    "pipe": lambda n: Poisson(
        Grid([n, n if n > 2048 else 9], coordinates="cylindrical"),
        velocity=[0, "1 - x^2"],
        boundary={"default": {"dirichlet": "cos(x)*exp(y)"}},
    ),
    "square": lambda n: Poisson(
        Grid([n, n if n > 2048 else 9]), boundary={"default": {"dirichlet": "exp(x)*cos(2*y)"}}
    ),
}


def lift(problem):
    system = discretize(problem)
    return system, interpolants(system, [0.0], 1)[0]


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_load_is_that_of_the_matrix_and_has_no_spike(name):
    system, found = lift(PROBLEMS[name](2048))
    operator = system.operator
    b = operator.load([replace(system.unknowns[0], source=None)]).flat()
    g = (found.fields[0] * operator.nodes.root_mass).flat()
    np.testing.assert_allclose(found.load.flat(), b - operator.matrix() @ g, atol=1e-7)
    _, huge = lift(PROBLEMS[name](2**30))
    assert huge.complete
    assert huge.load.norm() == pytest.approx(found.load.norm(), rel=0.2)


def test_sides_that_disagree_leave_a_spike():
    assert not lift(Poisson(Grid([64, 64]), boundary={"top": {"dirichlet": 1}}))[1].complete


def test_a_lift_beside_advection_keeps_the_diffusion_in_a_cylinder():
    pipe = Grid([3, 4], coordinates="cylindrical")
    sides = {"right": {"dirichlet": 60}, "top": "neumann"}
    result = qpde.solve(qpde.PDE(pipe, "5*(1 - x^2)*u_y = laplace(u)", boundary=sides))
    assert result.fields["u"] == pytest.approx(result.classical["u"], abs=0.2)


def test_a_rod_whose_surface_is_ramped_has_the_series_of_bessel():
    rod = Heat(Grid([16], coordinates="cylindrical"), boundary={"right": {"dirichlet": "t"}}, time=0.1)
    program = qpde.compile(rod, method="factored")
    r, zeros = np.arange(16)[:, None] / 16, special.jn_zeros(0, 20)
    modes = special.j0(zeros * r) / (zeros**3 * special.j1(zeros))
    exact = 0.1 - (1 - r[:, 0] ** 2) / 4 + 2 * modes @ np.exp(-0.1 * zeros**2)
    assert program._construction.lifted
    assert qpde.run(program).fields["u"] == pytest.approx(exact, abs=3e-4)


RAMP = {"dirichlet": "sin(9*t)"}
LEVELS = {
    "mesh": Heat(
        Mesh(skfem.MeshTri().refined(2), boundaries={"top": "y > 0.99"}),
        reaction=2,
        boundary={"default": RAMP, "top": {"robin": 3, "flux": "3*sin(9*t)"}},
        time=0.1,
    ),
    "shape": Heat(
        Grid([6, 6], inside="(x - 0.5)^2 + (y - 0.5)^2 < 0.2"),
        velocity=["y", 0],
        boundary={"default": RAMP},
        time=0.1,
    ),
    "patch": Heat(
        Grid([3, 3]),
        boundary={"default": "neumann", "top": [{"where": "x < 0.5", **RAMP}, "neumann"]},
        time=0.1,
    ),
}


@pytest.mark.parametrize("name", LEVELS)
def test_sides_that_follow_one_function_of_time_are_lifted_by_a_constant(name):
    system = discretize(LEVELS[name])
    (found,) = interpolants(system, [0.05], 1)
    assert found.fields[0].constant == pytest.approx(np.sin(0.45))
    g = (found.fields[0] * system.operator.nodes.root_mass).flat()
    left = system.load(0.05).flat() - system.operator.matrix() @ g
    np.testing.assert_allclose(found.load.flat(), left, atol=1e-11)


def test_a_flux_beside_a_level_is_not_taken_for_rounding():
    sides = {"default": RAMP, "top": [{"where": "x < 0.5", **RAMP}, {"neumann": 1e-4}]}
    with pytest.raises(NotApplicableError, match="takes a table"):
        interpolants(discretize(Heat(Grid([2**20, 2**20]), boundary=sides, time=0.1)), [0.05], 1)


def test_a_ramp_on_a_mesh_runs():
    result = qpde.solve(LEVELS["mesh"], method="factored")
    assert result.fields["u"] == pytest.approx(result.classical["u"], abs=2e-3)


def test_moving_data_is_lifted_beside_a_term_that_depends_on_time():
    problem = PDE(Grid([32]), "u_t = (1 + t*x)*u_xx", boundary={"left": {"dirichlet": "cos(3*t)"}}, time=0.2)
    system = discretize(problem)
    (step,) = (step for step in lifts(system) if not step.offsets)
    x = np.arange(1, 32) / 32

    def rate(t, u):
        return (1 + t * x) * np.diff(np.concatenate([[np.cos(3 * t)], u, [0]]), 2) * 32**2

    exact = solve_ivp(rate, (0, 0.2), 0 * x, "Radau", rtol=1e-8, atol=1e-10).y[:, -1]
    lift = sum(each.at(0.2)["u"].flat() for each in lifts(system)) * 32**0.5
    assert reference(step.system)["u"] + lift == pytest.approx(exact, abs=1e-5)
    assert norm_of_data(step.system) < 3
