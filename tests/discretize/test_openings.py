"""Boundary data beside a shape that gates compute: its weak form, the gates of that, and its cost."""

from functools import reduce

import numpy as np
import pytest
from checks import assert_counts_match
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

import qpde
from qpde import PDE, Grid, Poisson
from qpde._errors import NotApplicableError
from qpde.backends.device import mps_amplitudes
from qpde.discretize.build import discretize
from qpde.discretize.norms import solution_bounds
from qpde.discretize.sides.weak_fields import weak_fields
from qpde.discretize.sides.weak_sides import weak_sides
from qpde.discretize.strain import MASS

HOLE = "(x - 0.5)^2 + (y - 0.5)^2 > 0.04"
QUARTER = "x^2 + y^2 < 0.81"
MPS = "matrix_product_state"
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
        ([30, 32], HOLE),
        ([96, 80], QUARTER),
        ([64, 64], "x < 0.5 or y < 0.4"),
        ([70, 64], "x^2 + (y - 0.4)^2 > 0.04 and x + y < 1.7 and y > x - 0.6"),
        ([10, 10, 10], "x > 0.3 or y > 0.5 or z > 0.4"),
        ([10, 10, 10], "(y - 0.5)^2 + (z - 0.5)^2 > 0.05"),
    ],
)
def test_the_parts_make_up_the_load_whatever_weight_the_wall_has(computed, cells, inside, wall):
    """The weight 2.7 stands for those of a Robin wall, of a staircase and of the scheme of second order."""
    grid = Grid(cells, inside=inside)
    keys = {"diffusion": "1 + x", "reaction": 2, "source": "delta(x - 0.3)*delta(y - 0.22)"}
    system = discretize(Poisson(grid, boundary=DATA | {"wall": wall}, **keys))
    found = load_of(weak_sides(system, 0.0, None, True), system.operator, 2.7 if wall == "dirichlet" else 0.0)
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


@pytest.mark.parametrize("wall", ["dirichlet", "neumann"])
def test_a_side_gives_its_data_only_inside_the_shape(computed, wall):
    """The wall is at y = 0.4 + x, so that a free node lies beside the closed part of the side."""
    system = discretize(Poisson(Grid([32, 32], inside="y < 0.4 + x"), boundary=HOT | {"wall": wall}))
    assert system.load().dense()[0] == pytest.approx(32.0 * (np.arange(1, 32) <= 12))


@pytest.mark.parametrize(("test", "loaded"), [("x >= 0", 28), ("x > 0", 0)])
def test_a_plane_on_a_side_is_a_wall_only_if_it_excludes_the_side(computed, test, loaded):
    system = discretize(Poisson(Grid([32, 32], inside=f"{test} and {QUARTER}"), source=1, boundary=HOT))
    assert (system.load().flat() > 1).sum() == loaded


@pytest.mark.parametrize(
    ("wall", "conductance", "time"), [("dirichlet", 2.5, 0), ({"robin": 3}, 0.75, 0), ("neumann", 0, 0.05)]
)
def test_a_hot_side_that_meets_a_wall_on_aer(monkeypatch, wall, conductance, time):
    """Two columns of nodes are free, and the wall lies 0.4 spacings beyond the second."""
    monkeypatch.setattr("qpde.discretize.grids.shaped_nodes.MOST_NODES", 8)
    monkeypatch.setattr("qpde.discretize.grids.shaped._NETWORK_NODES", 9)
    monkeypatch.setattr("qpde.discretize.grids.polynomial_shape._ROUNDING", 1 / 4)
    along = 2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1)
    matrix = 16 * sparse.kronsum(np.array([[2, -1], [-1, 1 + conductance]]), along).toarray()
    expected = np.linalg.solve(matrix, [16, 16, 0, 0, 0, 0])
    grid, sides = Grid([4, 4], inside="x < 0.6"), {"bottom": {"dirichlet": 1}, "wall": wall}
    problem = Poisson(grid, boundary=sides)
    if time:
        problem = qpde.Heat(grid, boundary=sides, time=time)
        expected -= expm(-time * matrix) @ expected
    encoding = qpde.compile(problem, "weak_form", tolerance=0.03).encoding
    found = 4 * encoding.alpha * mps_amplitudes(encoding.circuit(), encoding.rows.indices()[:9], method=MPS)
    assert found.reshape(3, 3) == pytest.approx(np.pad(expected.reshape(3, 2), ((0, 0), (0, 1))), abs=0.005)
    assert_counts_match(encoding.block)


@pytest.mark.parametrize(
    ("equation", "inside", "sides", "most"),
    [
        ("laplace(u) = 0", HOLE, HOT, 3),
        ("laplace(u) = 0", QUARTER, {"left": {"neumann": 1}}, 1.5),
        ("u_tt = laplace(u)", QUARTER, HOT, 12),
    ],
)
def test_the_normalization_has_no_power_of_the_spacing(equation, inside, sides, most):
    """The load takes 10⁷ for a value, and 100 for a flux."""
    time = {"time": 0.1} if "_t" in equation else {}
    problem = PDE(Grid([2**20, 2**20], inside=inside), equation, boundary=sides, **time)
    assert qpde.compile(problem).encoding.alpha < most


def test_the_graded_parts_go_round_a_periodic_axis():
    sides = {"default": "periodic", "wall": "dirichlet", "top": "dirichlet", "bottom": {"dirichlet": 1}}
    grid = Grid([2**20, 2**20], inside="(x - 0.2)^2 + y^2 > 0.01")
    assert weak_sides(discretize(Poisson(grid, boundary=sides)), 0.0).resolved_size(1.0) < 20


def test_the_bound_on_the_solution_does_not_fall_with_the_spacing():
    problems = (Poisson(Grid([n, n], inside=HOLE), boundary=HOT) for n in (64, 2**20))
    coarse, fine = map(discretize, problems)
    norm = np.linalg.norm(spsolve(coarse.operator.matrix().tocsc(), coarse.load().flat()))
    assert 0.4 * norm < solution_bounds(fine).least < norm


def test_data_on_the_wall_is_refused(computed):
    system = discretize(Poisson(Grid([32, 32], inside=HOLE), boundary={"wall": {"dirichlet": "x"}}))
    with pytest.raises(NotApplicableError, match="no data on the wall"):
        weak_sides(system, 0.0)
