"""The boundary data of Stokes flow and of steady transport costs no power of h in the success."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import qpde
from qpde import PDE, Grid, Stokes
from qpde.discretize.build import discretize
from qpde.discretize.lifting import first_order
from qpde.discretize.norms import solution_bounds
from qpde.discretize.sides.first_order import flow_split
from tests.checks import assert_counts_match

LID = {"top": {"dirichlet": [1, 0]}}
CHANNEL = {"left": {"dirichlet": ["y*(1 - y)", 0]}, "right": "outflow"}
TRACTIONS = {"top": {"neumann": ["where(x < 0.4, 1, 0)", "x"]}}
PIPE = {"bottom": {"dirichlet": ["x", "1 - x^2"]}, "right": {"dirichlet": [0, "y"]}, "top": "outflow"}
FLOWS = {
    "cavity": lambda: Stokes(Grid([12, 9]), boundary=LID),
    "channel": lambda: Stokes(Grid([8, 6], [0.004, 0.001]), boundary=CHANNEL, viscosity=1e-3),
    "tractions": lambda: Stokes(Grid([10, 7]), boundary=TRACTIONS, viscosity="1 + y"),
    "belt": lambda: Stokes(
        Grid([8, 5]), boundary={"x": "periodic", "top": {"dirichlet": ["sin(2*pi*x)", 0]}}
    ),
    "pipe": lambda: Stokes(Grid([6, 7], coordinates="cylindrical"), boundary=PIPE),
    "cube": lambda: Stokes(Grid([4, 3, 5]), boundary={"top": {"dirichlet": [1, 0, "x"]}}),
}


def corner(cells, **keys):
    sides = {"left": {"dirichlet": 1}, "bottom": {"dirichlet": 0}, "default": "neumann"}
    return PDE(Grid([cells, cells]), "u_x + u_y + u = 0", boundary=sides, **keys)


def solution(system):
    """The solution by SciPy. A small shift takes the kernel out of the matrix."""
    matrix = system.operator.matrix()
    return spsolve(sparse.csc_array(matrix + 1e-8 * sparse.eye_array(matrix.shape[0])), system.vector.flat())


@pytest.mark.parametrize("name", FLOWS)
def test_the_split_of_a_flow_is_exact_and_its_norm_is_bounded_from_below(name):
    system = discretize(FLOWS[name]())
    lift, remainder = flow_split(system.operator, system.unknowns)
    load = system.vector.flat()
    assert system.operator.matrix() @ lift.flat() + remainder.flat() == pytest.approx(load, abs=1e-10)
    norm = np.linalg.norm(solution(system))
    assert norm / 4 < solution_bounds(system).least <= norm


@pytest.mark.parametrize(
    "problem",
    [
        Stokes(Grid([3, 4]), boundary=LID, tolerance=0.02),
        Stokes(Grid([2, 2]), boundary={"x": "periodic", "top": {"neumann": [1, -2]}}, tolerance=0.1),
        corner(7, tolerance=0.01),
    ],
    ids=["cavity", "traction", "transport"],
)
def test_the_circuit_adds_the_lift(problem, monkeypatch):
    monkeypatch.setattr(first_order, "_FEWEST_CELLS", 1)
    monkeypatch.setattr(first_order, "WORTHWHILE", np.inf)
    program = qpde.compile(problem)
    built = program._construction
    assert built.lifted
    assert_counts_match(built.state.block)
    result, y = qpde.run(program), solution(built.system)
    for name, values in built.system.values(y).items():
        field = built.fields[name]
        error = (result.fields[name].ravel(order="F") - np.ravel(values, order="F")) / field.factors()
        assert np.linalg.norm(error) < problem.tolerance * np.linalg.norm(y)


@pytest.mark.parametrize(
    ("problem", "most", "least"),
    [
        (lambda n: Stokes(Grid([n, n]), boundary=LID), 8, 5e-4),
        (lambda n: Stokes(Grid([n, n]), boundary=CHANNEL), 2.5, 4e-3),
        (
            lambda n: Stokes(Grid([n, n]), boundary={"left": {"neumann": [1, 0]}, "right": "outflow"}),
            1.6,
            1e-4,
        ),
        (corner, 5, 3e-3),
    ],
    ids=["cavity", "channel", "pressure", "transport"],
)
def test_a_fine_grid_keeps_the_normalization_and_the_success(problem, most, least):
    built = qpde.compile(problem(2**15))._construction
    assert built.state.alpha < most
    assert built.success_bound > least
