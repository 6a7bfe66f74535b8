"""Boundary data beside a shape that gates compute: its weak form, the gates of that, and its cost."""

from functools import reduce

import numpy as np
import pytest
from checks import assert_counts_match, sparsely
from scipy import sparse
from scipy.sparse.linalg import spsolve

import qpde
from qpde import PDE, Grid, Poisson
from qpde._errors import NotApplicableError
from qpde.discretize.build import discretize
from qpde.discretize.sides.weak_fields import weak_fields
from qpde.discretize.sides.weak_sides import weak_sides
from qpde.discretize.strain import MASS

HOLE = "(x - 0.5)^2 + (y - 0.5)^2 > 0.04"
QUARTER = "x^2 + y^2 < 0.81"
HOT = {"left": {"dirichlet": 1}}
DATA = {
    "left": {"dirichlet": "1 + y"},
    "bottom": {"robin": 3, "flux": "2 - x"},
    "top": [{"where": "x > 0.2", "dirichlet": 2}, {"neumann": 1}],
    "right": {"neumann": "y"},
}


@pytest.fixture
def computed(monkeypatch):
    """Gates compute every shape on more than 400 nodes."""
    monkeypatch.setattr("qpde.discretize.grids.shaped_nodes.MOST_NODES", 400)
    monkeypatch.setattr("qpde.discretize.grids.shaped._NETWORK_NODES", 64)


def total(parts, box):
    return sum(
        (term.flat() * part.coefficient.flat() for part in parts for term in part.terms), np.zeros(box.size)
    )


def load_of(sides, operator, wall):
    """G†(Gg − ℓ) + b₀, for the G whose edges from a free node to a pinned one have the weight `wall`."""
    nodes, shape = operator.nodes, operator.nodes.polynomial
    free, lift = shape.samples().flat(), total(sides.lift, operator.box)
    found = total(sides.source, operator.box) + operator.reaction.flat() * lift
    found -= operator.reaction.sqrt().flat() * total(
        [p for p in sides.strain if p.block == MASS], operator.box
    )
    for r, axis in enumerate(operator.axes):
        box = operator.diffusion[r].box
        ends = sum(each.samples().on(box).flat() for each in (shape, shape.shifted(r, 1)))
        weights = np.choose(ends.astype(int), [0, wall, 1]) * operator.weights[r][0].flat()
        halves = np.where(np.isin(axis.nodes, [0, axis.cells]), 2**0.5, 1.0)
        steps = np.diff(np.eye(axis.cells + 1), axis=0)[:, axis.nodes] * halves / axis.spacing
        lines = [steps if s == r else sparse.eye(count) for s, count in enumerate(nodes.box.shape)]
        rows = sparse.diags(np.sqrt(weights)) @ reduce(sparse.kron, lines[::-1]) @ sparse.diags(free)
        found += rows.T @ (rows @ lift - total([p for p in sides.strain if p.block == r], box))
    return found


@pytest.mark.parametrize("wall", ["dirichlet", "neumann"])
@pytest.mark.parametrize(
    ("cells", "inside"),
    [
        ([50, 64], HOLE),
        ([96, 80], QUARTER),
        ([64, 64], "x < 0.5 or y < 0.4"),
        ([70, 64], "x^2 + (y - 0.4)^2 > 0.04 and x + y < 1.7 and y > x - 0.6"),
        ([20, 20, 20], "x > 0.3 or y > 0.5 or z > 0.4"),
        ([12, 12, 12], "(y - 0.5)^2 + (z - 0.5)^2 > 0.05"),
    ],
)
def test_the_parts_make_up_the_load_whatever_weight_the_wall_has(computed, cells, inside, wall):
    """The weight 2.7 stands for those of a Robin wall, of a staircase and of the scheme of second order."""
    grid = Grid(cells, inside=inside)
    system = discretize(Poisson(grid, diffusion="1 + x", reaction=2, boundary=DATA | {"wall": wall}))
    found = load_of(weak_sides(system, 0.0), system.operator, 2.7 if wall == "dirichlet" else 0.0)
    np.testing.assert_allclose(found, system.load().flat(), atol=1e-9)


@pytest.mark.parametrize("wall", ["dirichlet", "neumann", {"robin": 3}])
def test_the_parts_make_up_the_load_of_a_wind(computed, wall):
    sides = {"left": DATA["left"], "bottom": {"dirichlet": 3}, "wall": wall}
    system = discretize(PDE(Grid([64, 64], inside=QUARTER), "2*u_x - u_y = laplace(u)", boundary=sides))
    operator = system.operator
    (parts,) = weak_fields(system, operator, 0.0)
    found = load_of(parts._replace(lift=[]), operator.diffusion[0], 1.0)
    found += operator.matrix() @ total(parts.lift, operator.box)
    np.testing.assert_allclose(found, system.load().flat(), atol=1e-9)
