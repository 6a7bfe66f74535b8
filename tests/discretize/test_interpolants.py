"""The load that a lift leaves is b − Lg, and keeps its size as the grid is refined."""

from dataclasses import replace

import numpy as np
import pytest

import qpde
from qpde import Grid, Heat, Poisson, Transport
from qpde.discretize.build import discretize
from qpde.discretize.sides.interpolants import field_sides, interpolant

ROBIN = {"left": {"dirichlet": 1}, "right": {"robin": 2, "flux": -3}}
PROBLEMS = {
    "graded": lambda n: Poisson(Grid([n]), diffusion="1 + x", reaction=2, boundary=ROBIN),
    "layers": lambda n: Poisson(Grid([n]), diffusion="where(x < 0.3, 1, 5)", boundary=ROBIN),
    "advection": lambda n: Poisson(Grid([n]), velocity=[3], boundary=ROBIN),
    "capacity": lambda n: Heat(Grid([n]), capacity="1 + x", boundary=ROBIN, time=1),
    "inflow": lambda n: Transport(Grid([n]), velocity=[1], boundary={"left": {"dirichlet": 1}}, time=1),
    "square": lambda n: Poisson(
        Grid([n, n if n > 2048 else 9]), boundary={"default": {"dirichlet": "exp(x)*cos(2*y)"}}
    ),
}


def lift(problem):
    system = discretize(problem)
    return system, interpolant(system, field_sides(system), 0.0, 1)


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
