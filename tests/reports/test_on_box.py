"""The images on a box are those of the operator's matrix, and bound the norm on any grid."""

import numpy as np
import pytest
from scipy import linalg

from qpde import Elasticity, Grid, Heat, Maxwell, Poisson, Stokes
from qpde.discretize.build import discretize
from qpde.reports.trials.on_box import BoxImages
from qpde.reports.trials.steady import least_steady
from qpde.reports.trials.terms import Terms, capacity_of
from tests.reports.test_evolution import norm_of

HOLE = "(x - 0.5)^2 + (y - 0.5)^2 > 0.04"
HOT, LID = {"left": {"dirichlet": 1}}, {"top": {"dirichlet": [1, 0]}}
TENSION = {"left": "roller", "bottom": "roller", "right": {"neumann": [1, 0]}, "default": "neumann"}
PROBLEMS = {
    "Stokes": Stokes(Grid([24, 25]), viscosity="1 + x", force=["y", 0], boundary={"right": "neumann"}),
    "Maxwell": Maxwell(Grid([20, 21]), permittivity="1 + x", conductivity="y", current=[1, 0, "x"], time=1),
    "rollers": Elasticity(Grid([24, 25]), young="1 + y", boundary=TENSION),
    "hole": Heat(Grid([60, 61], inside=HOLE), velocity=[3, 1], boundary=HOT | {"wall": "neumann"}, time=1),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_images_under_the_matrix_are_orthonormal(name):
    operator = discretize(PROBLEMS[name]).operator
    images = BoxImages(Terms(operator, shift=5.0))
    functions = np.zeros((operator.box.size, images._orthonormal.shape[1]))
    columns = np.split(images._orthonormal, operator.components)
    for k, places in enumerate(operator.split(np.arange(operator.box.size))):
        nodes = operator.nodes_of(k)
        x, y = (
            line.values(np.array(j)) for line, j in zip(images._space.lines, nodes.box.ranges, strict=True)
        )
        values = np.einsum("ia,jb->jiab", x, y).reshape(len(places), -1)
        functions[places] = nodes.root_mass.flat()[:, None] * values @ columns[k]
    weighted = capacity_of(operator).flat()[:, None] * functions
    assert linalg.svdvals(operator.matrix().T @ weighted + 5 * weighted) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "share"),
    [
        (lambda cells: Poisson(Grid(cells, inside=HOLE), velocity=[3, 1], boundary=HOT), 0.8),
        (lambda cells: Elasticity(Grid(cells), boundary=TENSION), 0.9),
        (lambda cells: Stokes(Grid(cells), force=["y", 0]), 0.9),
    ],
    ids=["hole", "rollers", "Stokes"],
)
def test_a_huge_grid_keeps_a_share_of_the_norm(make, share):
    small, huge = (discretize(make([cells, cells])) for cells in (40, 2**20))
    assert share < least_steady(huge) / norm_of(small) < 1
