"""Bounds on the norm of a diffusion that boundary data drives beside a geometry."""

import numpy as np
import pytest
import skfem
from discrete import solution_of
from scipy import linalg

from qpde import PDE, Grid, Heat, Mesh
from qpde.discretize.build import discretize
from qpde.discretize.lifting import lifts, norm_of_data, scale_of_data
from qpde.reports.trials.diffusions import least_diffused

HOT = {"dirichlet": 1}
PROBLEMS = {
    "wind": Heat(
        Grid([520], origin=[0.5], coordinates="spherical"),
        velocity=["1/x^2"],
        capacity="1 + x",
        boundary={"left": HOT, "right": {"robin": 2, "flux": 1}},
        time=0.1,
    ),
    "patch": Heat(Grid([24, 24]), boundary={"top": [{"where": "x < 0.5", **HOT}, "neumann"]}, time=0.1),
    "mesh": Heat(
        Mesh(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 25)] * 2), boundaries={"top": "y > 0.99"}),
        capacity="1 + x",
        boundary={"top": HOT},
        time=0.1,
    ),
}


@pytest.mark.parametrize(("name", "share"), [("wind", 0.5), ("patch", 0.2), ("mesh", 0.1)])
def test_the_bound_is_a_fair_share_of_the_norm(name, share):
    system = discretize(PROBLEMS[name])
    matrix = system.operator.matrix().toarray()
    settled = linalg.solve(matrix, system.load().flat())
    norm = linalg.norm(settled - linalg.expm(-0.1 * matrix) @ settled)
    assert share * norm < least_diffused(system) <= norm


def test_a_ramp_on_a_fine_rod_keeps_its_success_and_its_tolerance():
    rod = Heat(Grid([2**20], coordinates="cylindrical"), boundary={"right": {"dirichlet": "t"}}, time=0.1)
    system = discretize(rod)
    assert norm_of_data(lifts(system)[-1].system) < 0.3
    assert 0.07 < least_diffused(system) < 0.0899  # the norm of the series
    assert 0.05 < scale_of_data(system) < 0.2


@pytest.mark.parametrize(
    ("equations", "keys"),
    [
        (
            "u_t + 4*(y - 0.5)*u_x - 4*(x - 0.5)*u_y = laplace(u)",
            {"boundary": {"left": {"dirichlet": "t < 0.07"}}},
        ),
        ("(1 + x)*u_t + 3*y*u_x = laplace(u)", {"boundary": {"top": {"dirichlet": "sin(20*t)"}}}),
        (["u_t = laplace(u) + 9*x*v", "v_t = laplace(v) + 2*u"], {"initial": {"u": 1, "v": "-y"}}),
    ],
)
def test_a_flow_without_symmetry_keeps_half_of_its_norm(equations, keys):
    small, huge = (PDE(Grid([n, n]), equations, time=0.1, **keys) for n in (32, 2**20))
    norm = linalg.norm(list(solution_of(small).values())) / 32
    assert norm / 2 < least_diffused(discretize(small)) < norm
    assert norm / 2 < least_diffused(discretize(huge)) < 1.05 * norm


def test_modes_that_are_mostly_rounding_are_left_out():
    keys = {"diffusion": "where(x < 0.4, 1, 3)", "boundary": {"left": {"dirichlet": "t < 0.05"}}, "time": 0.1}
    small, huge = (Heat(Grid([cells]), **keys) for cells in (200, 2**30))
    norm = linalg.norm(solution_of(small)["u"]) / 200**0.5
    assert 0.5 * norm < least_diffused(discretize(huge)) < norm
