"""The success probability as the report gives it."""

import numpy as np
import pytest
import skfem
from scipy import linalg

import qpde
from qpde import Grid, Heat, Mesh, Transport
from qpde.discretize.build import discretize
from qpde.discretize.lifting import lifts, norm_of_data, scale_of_data
from qpde.reports.success import _least_at_end

HOT = {"dirichlet": 1}
MESH = Mesh(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 25)] * 2), boundaries={"top": "y > 0.99"})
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
        MESH,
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
    assert share * norm < _least_at_end(system) <= norm


def test_a_ramp_on_a_fine_rod_keeps_its_success_and_its_tolerance():
    rod = Heat(Grid([2**20], coordinates="cylindrical"), boundary={"right": {"dirichlet": "t"}}, time=0.1)
    system = discretize(rod)
    assert norm_of_data(lifts(system)[-1].system) < 0.3
    assert 0.07 < _least_at_end(system) < 0.0899  # the norm of the series
    assert 0.05 < scale_of_data(system) < 0.2


def test_an_inflow_has_a_bound_near_its_success():
    """The front has filled 0.36 of the line, so the solution has the norm 0.6."""
    report = qpde.compile(Transport(Grid([2**30]), velocity=[1], boundary={"left": HOT}, time=0.36)).cost()
    assert 0.9 < report.success_bound / (0.6 / report.normalization) ** 2 < 1


def test_data_that_starts_after_the_run_changes_no_bound():
    late, none = (
        discretize(Heat(Grid([600]), diffusion="1 + x", boundary={"left": side}, initial="x", time=0.01))
        for side in ({"neumann": "t > 0.03"}, "neumann")
    )
    assert _least_at_end(late) == pytest.approx(_least_at_end(none), rel=1e-3)
