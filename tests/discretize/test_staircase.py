"""Shapes that gates compute for any terms: the scheme's order, its gates on Aer, and grids without tables."""

import numpy as np
import pytest
from checks import assert_counts_match
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from scipy.sparse.linalg import spsolve

import qpde
from qpde import Grid
from qpde._notes import Caution, Estimated
from qpde.backends.device import mps_amplitudes
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.discretize.lifting import lifts
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._operators._stencils import banded


@pytest.fixture
def staircases(monkeypatch):
    """A function that makes every shape on more than so many nodes a staircase."""

    def past(nodes, rounding=2.0**-24, coarse=9):
        for module in ("grids.shaped_nodes", "staircase"):
            monkeypatch.setattr(f"qpde.discretize.{module}.MOST_NODES", nodes)
        monkeypatch.setattr("qpde.discretize.grids.shaped._NETWORK_NODES", coarse)
        monkeypatch.setattr("qpde.discretize.staircase._COARSE_CELLS", 9)
        monkeypatch.setattr("qpde.discretize.grids.polynomial_shape._ROUNDING", rounding)

    return past


def disk(n):
    return Grid([n, n], 2, [-1.03, -1], inside="x^2 + y^2 < 0.81")


def column(encoding, k):
    """Column k of the encoded matrix, from Aer's matrix-product simulator."""
    gates = encoding.circuit()
    circuit, state = QuantumCircuit(gates.num_qubits), int(encoding.columns.indices()[k])
    circuit.x([qubit for qubit in range(state.bit_length()) if state >> qubit & 1])
    circuit.compose(gates, inplace=True)
    return encoding.alpha * mps_amplitudes(circuit, encoding.rows.indices(), method="matrix_product_state")


@pytest.mark.parametrize(
    ("wall", "u", "slope", "laplacian"),
    [
        ("dirichlet", "0.81 - x^2 - y^2", "-2*x", "-4"),
        ({"robin": 2}, "1.71 - x^2 - y^2", "-2*x", "-4"),
        ("neumann", "(0.81 - x^2 - y^2)^2", "-4*x*(0.81 - x^2 - y^2)", "16*(x^2 + y^2) - 6.48"),
    ],
)
def test_a_staircase_has_first_order(staircases, wall, u, slope, laplacian):
    staircases(16)
    errors = []
    for n in (24, 96):
        text = f"u_x - laplace(u) + 9*u = {slope} - ({laplacian}) + 9*({u})"
        problem = qpde.PDE(disk(n), text, boundary={"wall": wall}, exact=u)
        system = discretize(problem)
        exact = system.operator.nodes.amplitudes(problem.exact).flat()
        found = spsolve(system.operator.matrix().tocsc(), system.load().flat())
        errors.append(np.linalg.norm(found - exact) / np.linalg.norm(exact))
    assert errors[1] < min(errors[0] / 3, 0.05)


@pytest.mark.parametrize(("wall", "own"), [("dirichlet", 64), ("neumann", 64 - 2 * 16 + 2)])
def test_advection_in_a_half_plane_on_aer(staircases, wall, own):
    """The node (2, 1) has its neighbours to the right and above outside, and the Dirichlet side below."""
    staircases(8, rounding=1 / 4)
    grid = Grid([4, 4], inside="x + y < 0.9")
    problem = qpde.PDE(grid, "u_x - laplace(u) = 1", boundary={"wall": wall}, scheme="centered")
    encoding = banded(discretize(problem).operator.stencil, 1e-9)
    expected = np.zeros(9)
    expected[:2] = -16 + 2, own
    assert column(encoding, 1) == pytest.approx(expected, abs=1e-6)
    assert_counts_match(encoding.block)


def test_the_factor_beside_a_robin_staircase_is_that_of_its_stencil(staircases):
    staircases(8, rounding=1 / 4)
    grid = Grid([4, 4], inside="x + y < 0.9")
    operator = discretize(qpde.Poisson(grid, source=1, boundary={"wall": {"robin": 3}})).operator
    gradient = factor(operator, 1e-9, 1.0).gradient
    assert np.linalg.norm(column(gradient, 1)) ** 2 == pytest.approx(2 * 16 + 2 * 3 * 4 / 2**0.5)
    assert_counts_match(gradient.block)


@pytest.mark.parametrize(("wall", "cells"), [("dirichlet", 4), ("free", 3)])
def test_a_solid_in_a_half_plane_on_aer(staircases, wall, cells):
    """Each cell around the node (2, 2) gives it the same energy. One has its lowest corner outside."""
    staircases(8, rounding=1 / 4)
    whole = discretize(qpde.Elasticity(Grid([4, 4]), force=[1, 0])).operator.matrix()[4, 4]
    inside = "x + y < 1.15" if wall == "dirichlet" else "x + y < 0.9"
    solid = discretize(qpde.Elasticity(Grid([4, 4], inside=inside), force=[1, 0], boundary={"wall": wall}))
    gradient = factor(solid.operator, 1e-9, 1.0).gradient
    assert np.linalg.norm(column(gradient, 4)) ** 2 == pytest.approx(whole * cells / 4)
    assert np.linalg.norm(column(gradient, 8)) == pytest.approx(0, abs=1e-6)
    assert_counts_match(gradient.block)


@pytest.mark.parametrize(
    "problem",
    [
        lambda grid: qpde.PDE(grid, "u_x - laplace(u) = 1"),
        lambda grid: qpde.PDE(grid, "laplace(laplace(u)) = 1", boundary="clamped"),
        lambda grid: qpde.Elasticity(grid, force=[0, 1]),
    ],
)
def test_the_gates_of_a_query_grow_as_the_square_of_the_qubits_at_most(problem):
    few, many = (qpde.compile(problem(disk(2**n))).encoding.counts() for n in (12, 24))
    assert many.cx / many.queries < 4 * few.cx / few.queries


@pytest.mark.parametrize(
    "problem",
    [
        lambda grid: qpde.PDE(grid, "u_x - laplace(u) = 1"),
        lambda grid: qpde.Poisson(grid, source=1, reaction=1, boundary={"wall": "neumann"}),
        lambda grid: qpde.Elasticity(grid, force=[0, 1]),
        lambda grid: qpde.Maxwell(grid, initial_electric=[0, 0, 1], time=1e-3),
    ],
)
def test_every_staircase_is_a_warning_and_makes_the_bounds_estimates(problem):
    notes = discretize(problem(disk(2**12))).operator.notes
    assert sum(isinstance(note, Caution) and "staircase" in note for note in notes) == 1
    assert any(isinstance(note, Estimated) and "norms of the data" in note for note in notes)


def lifted_solution(problem):
    """The amplitudes of g + w, where w comes from SciPy, and those of the exact solution."""
    system = discretize(problem)
    steps = lifts(system)
    rest = steps[-1].system
    found = spsolve(rest.operator.matrix().tocsc(), rest.load().flat())
    found += sum(step.at(0.0)["u"].flat() for step in steps)
    return found, system.operator.nodes.amplitudes(problem.exact).flat()


def around_a_hole(n):
    return Grid([n, n], 2, [-1.03, -1], inside="x^2 + y^2 > 0.16")


U = "(293 + x^2 + y^2 + x*(x^2 + y^2 - 0.16)^2)"
SLOPE = "(2*x + (x^2 + y^2 - 0.16)^2 + 4*x^2*(x^2 + y^2 - 0.16))"
LAPLACIAN = "(4 + 24*x*(x^2 + y^2) - 2.56*x)"


@pytest.mark.parametrize(
    "wall",
    [
        {"dirichlet": 293.16},
        {"dirichlet": "293.16 + sin(x)*(x^2 + y^2 - 0.16)"},
        {"neumann": -0.8},
        {"robin": 2, "flux": 2 * 293.16 - 0.8},
        {"robin": 2, "flux": "2*293.16 - 5*(x^2 + y^2)"},
    ],
)
def test_data_on_a_staircase_is_lifted_and_has_first_order(staircases, wall):
    staircases(100, coarse=64)
    errors = []
    for n in (24, 96):
        text = f"u_x - laplace(u) + u = {SLOPE} - {LAPLACIAN} + {U}"
        sides = {"wall": wall, "default": {"dirichlet": U}}
        problem = qpde.PDE(around_a_hole(n), text, boundary=sides, exact=U)
        found, exact = lifted_solution(problem)
        system = discretize(problem)
        direct = spsolve(system.operator.matrix().tocsc(), system.load().flat())
        errors.append([np.linalg.norm(found - exact), np.linalg.norm(direct - exact)])
    assert np.all(errors[1] < np.minimum(np.array(errors[0]) / 2.5, 0.03))


@pytest.mark.parametrize("wall", ["dirichlet", "neumann"])
@pytest.mark.parametrize(
    "sides", [{"x": "periodic"}, {"right": [{"where": "y < 0", "dirichlet": 0.1}, "neumann"]}]
)
def test_a_staircase_beside_other_sides_agrees_with_the_table(staircases, wall, sides):
    problem = qpde.PDE(around_a_hole(96), "u_x - laplace(u) = 1 + x", boundary={"wall": wall, **sides})
    solutions = []
    for nodes in (2**21, 16):
        staircases(nodes)
        system = discretize(problem)
        solutions.append(spsolve(system.operator.matrix().tocsc(), system.load().flat()))
    inside = system.operator.nodes.free.flat()
    tabled, computed = (inside * solution for solution in solutions)
    assert 0 < np.linalg.norm(computed - tabled) < 0.04 * np.linalg.norm(tabled)


def test_a_wall_at_293_kelvin_takes_the_queries_of_one_at_zero():
    cold, warm = (
        qpde.compile(qpde.Poisson(disk(2**20), source=1, boundary={"wall": {"dirichlet": level}})).encoding
        for level in (0, 293)
    )
    assert warm.counts().queries == pytest.approx(cold.counts().queries, rel=0.05)
    assert warm.alpha < 1.3 * 293 * np.sqrt(0.81 * np.pi)


@pytest.mark.parametrize(
    ("sides", "reason"),
    [
        ({"wall": {"dirichlet": "where(x < 0, 1, 0)"}}, "no smooth formula"),
        ({"wall": {"dirichlet": "log(x^2 + y^2)"}}, "singular somewhere"),
        ({"wall": {"neumann": "x"}, "default": "neumann"}, "fluxes alone"),
    ],
)
def test_data_that_has_no_lift_is_refused(sides, reason):
    with pytest.raises(qpde.InputError, match=reason):
        qpde.compile(qpde.Poisson(around_a_hole(2**20), boundary=sides))


def test_a_wall_that_crosses_a_periodic_side_is_refused():
    grid = Grid([2**20] * 2, inside="x + y < 0.9")
    with pytest.raises(qpde.LimitError, match="clear of periodic sides"):
        qpde.compile(qpde.Poisson(grid, source=1, boundary={"x": "periodic"}))


@pytest.mark.parametrize("wall", [2, "2 + x*y"])
def test_a_whole_solve_in_a_staircase_on_aer(staircases, wall):
    """The nodes (1, 1), (2, 1) and (1, 2) are free, and their other neighbours lie on a side or outside."""
    staircases(8, rounding=1 / 4)
    grid, sides = Grid([4, 4], inside="x + y < 0.9"), {"wall": {"dirichlet": wall}}
    problem = qpde.PDE(
        grid, "u_x - laplace(u) + 200*u = 90", boundary=sides, scheme="centered", tolerance=0.02
    )
    g = {2: np.full(2, 2), "2 + x*y": np.array([2 + 3 / 16, 2 + 1 / 4])}[wall]
    matrix = [[264, -14, -16], [-18, 264, 0], [-16, 0, 264]]
    expected = np.linalg.solve(matrix, 90 + np.array([0, g @ [14, 16], g @ [16, 14]]))
    program = qpde.compile(problem)
    with pytest.raises(qpde.LimitError, match=r"qubits.*matrix_product_state"):
        qpde.run(program)
    result = qpde.run(program, backend=AerSimulator(method="matrix_product_state"))
    assert result.classical["u"].compressed() == pytest.approx(expected[[0, 2, 1]])
    error = np.linalg.norm(result.fields["u"].compressed() - expected[[0, 2, 1]])
    assert error < 0.02 * np.linalg.norm(expected - np.mean(g))


@pytest.mark.parametrize("wall", [293, "293 + x*y"])
def test_a_lift_in_time_gives_the_solution_in_the_staircase(staircases, wall):
    staircases(100, coarse=64)
    sides = {"wall": {"dirichlet": wall}, "default": {"dirichlet": 300}}
    text = "u_t + u_x = div((2 + x)*grad(u)) - u"
    system = discretize(qpde.PDE(around_a_hole(16), text, boundary=sides, initial=295, time=0.2))
    steps, nodes = lifts(system), system.operator.nodes
    found = reference(steps[-1].system)["u"] + nodes.values(sum(step.at(0.2)["u"].flat() for step in steps))
    assert found == pytest.approx(reference(system)["u"], abs=1e-5)
