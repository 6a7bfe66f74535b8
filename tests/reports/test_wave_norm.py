"""The lower bound on the norm of a wave that a wall drives in a varying medium."""

import numpy as np
import pytest
from discrete import solution_of

from qpde import Grid, Schrodinger, Wave
from qpde.discretize.build import discretize
from qpde.reports.trials.waves import least_oscillating

GRID = Grid([32, 32])
SWAYING = {"left": {"dirichlet": "sin(8*t)"}}


@pytest.mark.parametrize(
    "problem",
    [
        Wave(GRID, speed="1 + x*y/2", boundary={"left": {"dirichlet": 1}}, time=0.5),
        Wave(GRID, speed="1 + x/2", damping=2, initial="x*y", source="t*x", boundary=SWAYING, time=0.5),
        Wave(GRID, density="1 + x", boundary=SWAYING, output="energy", time=0.5),
        Schrodinger(GRID, potential="10*x", boundary={"left": {"dirichlet": "sin(100*t)"}}, time=0.02),
    ],
)
def test_the_bound_is_near_the_norm(problem):
    """All these fields have the weight h² at each point."""
    norm = np.linalg.norm([np.linalg.norm(values) for values in solution_of(problem).values()]) / 32
    assert norm / 4 < least_oscillating(discretize(problem)) < norm


def test_the_bound_stays_on_a_huge_grid():
    """The norm on 48 × 48 cells is 0.352."""
    problem = Wave(Grid([2**20, 2**20]), speed="1 + x*y/2", boundary=SWAYING, time=0.5)
    assert 0.25 < least_oscillating(discretize(problem)) < 0.36
