"""The boundary data of Stokes flow and of steady transport costs no power of h in the success."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import qpde
from qpde import PDE, Grid, Stokes
from qpde.discretize.build import discretize
from qpde.discretize.lifting import first_order
from qpde.discretize.lifting.lift import without_sources
from qpde.discretize.norms import solution_bounds
from qpde.discretize.sides.first_order import flow_split, transport_split
from qpde.discretize.staggered.operator import StaggeredOperator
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
HOLE = "(x - 0.5)^2 + (y - 0.5)^2 > 0.04"
STEP = "x > 0.3 or y > 0.5"
PLUG = {"left": {"dirichlet": [1, 0]}, "right": "outflow"}
VENT = [{"where": "y < 0.5", "neumann": [1, 0.3]}, {"dirichlet": [0, 0]}]
SLOT = [{"where": "abs(y - 0.5) < 0.2", "dirichlet": "1 + y"}, "neumann"]
INFLOW = {"left": {"dirichlet": 1}, "bottom": "dirichlet", "default": "neumann"}
COUNTERFLOW = {
    "u": {"left": SLOT, "default": "neumann"},
    "v": {"right": {"dirichlet": "y"}, "default": "neumann"},
}
BESIDE_WALLS = {
    "cylinder": lambda n: Stokes(Grid([n, n], inside=HOLE), boundary=CHANNEL),
    "step": lambda n: Stokes(Grid([n, n], inside=STEP), boundary=PLUG),
    "constriction": lambda n: Stokes(
        Grid([n, n], coordinates="cylindrical", inside="(x - 1)^2 + (y - 0.5)^2 > 0.1"),
        boundary={"bottom": {"dirichlet": [0, "1 - x^2"]}, "top": "outflow"},
    ),
    "obstacle": lambda n: PDE(Grid([n, n], inside=HOLE), "u_x + u_y/2 + u = 0", boundary=INFLOW),
    "ledge": lambda n: PDE(
        Grid([n, n], inside=STEP), "(1 + y)*u_x + u = 0", boundary=INFLOW | {"wall": "dirichlet"}
    ),
}
OTHERS = {
    "vent": lambda n: Stokes(Grid([n, n]), boundary=CHANNEL | {"right": VENT}, force=[0, 1]),
    "spinning": lambda n: Stokes(
        Grid([n, n], inside=HOLE), boundary={"wall": {"dirichlet": ["0.5 - y", "x - 0.5"]}}
    ),
    "emitting": lambda n: PDE(
        Grid([n, n], inside=HOLE), "u_x + u = 0", boundary=INFLOW | {"wall": {"dirichlet": "y > 0.5"}}
    ),
    "slot": lambda n: PDE(Grid([n, n]), "u_x + u_y/2 + u = 0", boundary=INFLOW | {"left": SLOT}),
    "counterflow": lambda n: PDE(Grid([n, n]), ["u_x = v - u", "-v_x = u - 2*v"], boundary=COUNTERFLOW),
    "beside diffusion": lambda n: PDE(
        Grid([n, n]),
        ["u_x = v - u", "-laplace(v) = u - v"],
        boundary=COUNTERFLOW | {"v": {"right": "dirichlet", "default": "neumann"}},
    ),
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
        Stokes(Grid([2, 4], inside="y > 0.2"), boundary=LID | {"x": "periodic"}, tolerance=0.1),
        PDE(Grid([4, 4], inside="x + y < 1.6"), "u_x + u_y/2 + u = 0", boundary=INFLOW, tolerance=0.02),
        PDE(Grid([3, 3]), "u_x + u_y/2 + 3*u = 0", boundary=INFLOW | {"left": SLOT}, tolerance=0.02),
    ],
    ids=["cavity", "traction", "transport", "wall", "obstacle", "slot"],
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
        error = np.ma.compressed(error)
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


@pytest.fixture
def computed(monkeypatch):
    """Gates compute every shape."""
    monkeypatch.setattr("qpde.discretize.staggered.choice.MOST_CELLS", {2: 0})
    monkeypatch.setattr("qpde.discretize.staggered.staircase_flow._COARSE_CELLS", {2: 64})
    monkeypatch.setattr("qpde.discretize.grids.shaped_nodes.MOST_NODES", 0)


def split_sizes(problem):
    """The norms of b and of r, once b = Lg + r has been checked."""
    system = discretize(problem)
    operator = system.operator
    if isinstance(problem, Stokes):
        lift, remainder = (part.flat() for part in flow_split(operator, system.unknowns))
    else:
        terms, summands = transport_split(system, 0.0)
        lift = sum(term.flat() for term in terms)
        remainder = sum(part.flat() * c.flat() for parts, c in summands for part in parts)
    load = without_sources(system).load().flat()
    assert operator.matrix() @ lift + remainder == pytest.approx(load, abs=1e-10)
    assert all(abs(vector.flat() @ lift) < 1e-12 for vector in operator.kernel)
    return np.linalg.norm(load), np.linalg.norm(remainder)


@pytest.mark.parametrize("name", BESIDE_WALLS | OTHERS)
def test_the_remainder_beside_a_geometry_grows_more_slowly_than_the_load(name):
    (coarse_load, coarse), (load, fine) = (split_sizes((BESIDE_WALLS | OTHERS)[name](n)) for n in (12, 48))
    assert load > 1.8 * coarse_load
    assert fine < 1.45 * coarse


@pytest.mark.parametrize("name", BESIDE_WALLS)
def test_the_lift_ends_before_a_wall_that_gates_compute(computed, name):
    load, remainder = split_sizes(BESIDE_WALLS[name](64))
    assert remainder < 0.7 * load


def test_a_traction_beside_a_computed_wall_leaves_the_solution_as_it_is(computed):
    """Its stress crosses the wall. The matrix of the gates is zero at the velocities that the wall holds."""
    sides = {"left": {"neumann": [1, 0]}, "right": "outflow"}
    system = discretize(Stokes(Grid([8, 8], inside=HOLE), boundary=sides))
    inverse = np.linalg.pinv(StaggeredOperator.matrix(system.operator).toarray(), 1e-10)
    lift, remainder = flow_split(system.operator, system.unknowns)
    assert lift.flat() + inverse @ remainder.flat() == pytest.approx(inverse @ system.vector.flat(), abs=1e-9)


@pytest.mark.parametrize("name", ["cylinder", "constriction", "vent"])
@pytest.mark.parametrize("is_computed", [False, True])
def test_the_norm_of_a_flow_beside_a_wall_is_bounded_from_below(request, is_computed, name):
    if is_computed:
        request.getfixturevalue("computed")
    system = discretize((BESIDE_WALLS | OTHERS)[name](16))
    norm = np.linalg.norm(solution(system))
    assert norm / 20 < solution_bounds(system).least <= norm


def test_a_fine_grid_with_a_wall_keeps_the_normalization():
    """The load takes 200."""
    assert qpde.compile(BESIDE_WALLS["cylinder"](2**14)).encoding.alpha < 4
