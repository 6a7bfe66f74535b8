"""Stokes flow in a shape, against closed forms."""

import numpy as np
import pytest
from scipy import linalg

import qpde
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.discretize.staggered import choice
from qpde.encodings._operators._staggered import saddle_matrix
from tests.encodings.test_curved import applied

HOLE = "((x - 0.5)^2 + (y - 0.47)^2 - 0.05)"
VELOCITY = ["2*sin(x)*exp(2*y)", "-cos(x)*exp(2*y)"]
FORCE = ["y - 3*sin(x)*exp(2*y)", "x + 1.5*cos(x)*exp(2*y)"]
TRACTION = {"neumann": ["2*cos(x)*exp(2*y) - x*y", "2.5*sin(x)*exp(2*y)"]}


def error(problem, exact):
    system = discretize(problem)
    nodes = system.fields()["ux"].nodes
    return np.sqrt(np.mean((reference(system)["ux"] - exact(*nodes.points().T))[nodes.shown()] ** 2))


@pytest.mark.parametrize(
    "sides",
    [{}, {"right": TRACTION}, {"wall": {"dirichlet": [f"{VELOCITY[0]} + 20*(x - 0.5)*{HOLE}", VELOCITY[1]]}}],
    ids=["closed", "open", "data with a divergence off the wall"],
)
def test_the_flow_round_a_cylinder_converges_with_second_order(sides):
    keys = {"viscosity": 0.5, "force": FORCE, "boundary": {"default": {"dirichlet": VELOCITY}} | sides}
    problems = (qpde.Stokes(qpde.Grid([n, n], inside=f"{HOLE} > 0"), **keys) for n in (16, 64))
    coarse, fine = (error(problem, lambda x, y: 2 * np.sin(x) * np.exp(2 * y)) for problem in problems)
    assert fine < min(coarse / 14, 4e-4)


def test_a_turning_cylinder_drives_couette_flow():
    ring = qpde.Grid([32, 32], 2, -1, inside="0.4^2 < x^2 + y^2 < 0.95^2")
    wall = {"dirichlet": ["-y*(x^2 + y^2 < 0.5)", "x*(x^2 + y^2 < 0.5)"]}

    def exact(x, y):
        return -y * (1 / (x**2 + y**2) - 0.95**-2) / (0.4**-2 - 0.95**-2)

    assert error(qpde.Stokes(ring, boundary={"wall": wall}), exact) < 3e-4


@pytest.mark.parametrize(
    ("inside", "boundary", "pools"),
    [
        (f"{HOLE} > 0", {"default": "periodic", "wall": "dirichlet"}, 1),
        (f"{HOLE} > 0", {"x": "periodic", "y": "slip"}, 1),
        ("abs(x - 0.5) > 0.15", None, 2),
        ("abs(x - 0.5) > 0.15", {"right": "outflow"}, 1),
    ],
)
def test_each_closed_body_of_fluid_has_a_free_pressure(inside, boundary, pools):
    operator = discretize(qpde.Stokes(qpde.Grid([8, 8], inside=inside), boundary=boundary)).operator
    free = operator.embedding @ np.concatenate([part.weights.flat() for part in operator.parts]) > 0
    values = np.sort(abs(linalg.eigvalsh(operator.matrix()[free][:, free].toarray())))
    assert len(operator.kernel) == (values < 1e-9).sum() == pools
    assert 0.99 * values[pools] < operator.gap <= values[pools]


def test_the_circuit_gives_the_flow_between_two_walls():
    channel = qpde.Grid([2, 4], inside="y > 0.2")
    sides = {"x": "periodic", "top": {"dirichlet": [1, 0]}}
    problem = qpde.Stokes(channel, boundary=sides, tolerance=0.03)
    matrix = saddle_matrix(discretize(problem).operator, 1e-9)
    assert qpde.encodings.simulate(matrix) == pytest.approx(matrix.matrix(), abs=1e-7)
    result = qpde.solve(problem)
    assert result.fields["ux"].mask[0].tolist() == [True, False, False, False]
    assert result.fields["ux"][0, 1:].data == pytest.approx((np.array([3, 5, 7]) / 8 - 0.2) / 0.8, abs=0.02)
    assert result.errors["algorithm"] < 0.03
    assert result.success >= result.program.cost().success_bound


@pytest.mark.parametrize(
    ("wall", "message"),
    [("free", "has a velocity"), ({"dirichlet": ["x - 0.5", "y - 0.47"]}, "net volume of 0.31")],
)
def test_bad_walls_are_refused(wall, message):
    with pytest.raises(qpde.InputError, match=message):
        qpde.compile(qpde.Stokes(qpde.Grid([8, 8], inside=f"{HOLE} > 0"), boundary={"wall": wall}))


def test_the_flow_past_a_sphere_has_second_order():
    s = "sqrt(x^2 + y^2)"
    far = [f"x*y*(0.048/{s}^5 - 0.3/{s}^3)", f"1 - 0.3/{s} - 0.016/{s}^3 + y^2*(0.048/{s}^5 - 0.3/{s}^3)"]
    errors = []
    for n in (8, 32):
        grid = qpde.Grid([n, 2 * n], [1, 2], [0, -1], coordinates="cylindrical", inside="x^2 + y^2 > 0.16")
        system = discretize(qpde.Stokes(grid, boundary={"default": {"dirichlet": far}, "wall": "dirichlet"}))
        nodes = system.fields()["ux"].nodes
        x, y = nodes.points()[nodes.shown()].T
        exact = x * y * (0.048 / np.hypot(x, y) ** 5 - 0.3 / np.hypot(x, y) ** 3)
        errors.append(np.std(reference(system)["ux"][nodes.shown()] - exact))
    assert errors[1] < min(errors[0] / 15, 2e-4)


def own_matrix(operator):
    free = np.concatenate([part.weights.flat() for part in operator.parts])
    return free[:, None] * (operator.embedding.T @ operator.matrix() @ operator.embedding).toarray() * free


@pytest.mark.parametrize(
    "keys",
    [
        {"domain": qpde.Grid([3, 3], inside="x + y > 0.45")},
        {
            "domain": qpde.Grid([2, 3]),
            "boundary": {"right": [{"where": "y < 0.4", "neumann": 0}, "dirichlet"]},
        },
    ],
    ids=["cut faces", "open part"],
)
def test_the_gates_hold_the_terms_beside_a_wall(keys):
    operator = discretize(qpde.Stokes(**keys)).operator
    assert qpde.encodings.simulate(saddle_matrix(operator, 1e-9)) == pytest.approx(
        own_matrix(operator), abs=1e-7
    )


def test_a_side_that_is_partly_open_converges_with_second_order():
    right = [{"where": "abs(y - 0.5) < 0.25", **TRACTION}, {"dirichlet": VELOCITY}]
    keys = {
        "viscosity": 0.5,
        "force": FORCE,
        "boundary": {"default": {"dirichlet": VELOCITY}, "right": right},
    }
    problems = (qpde.Stokes(qpde.Grid([n, n]), **keys) for n in (16, 32))
    coarse, fine = (error(problem, lambda x, y: 2 * np.sin(x) * np.exp(2 * y)) for problem in problems)
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_the_gates_for_a_polynomial_obstacle_grow_as_a_power_of_the_qubits():
    def query(n):
        problem = qpde.Stokes(qpde.Grid([2**n] * 2, inside=f"{HOLE} > 0"), force=["y", 0])
        return saddle_matrix(discretize(problem).operator, 1e-6).counts().cx

    assert query(30) < 5 * query(15)


def test_comparators_give_the_flow_in_a_staircase(monkeypatch):
    monkeypatch.setattr(choice, "MOST_CELLS", {2: 0})
    sides = {"x": "periodic", "top": {"dirichlet": [1, 0]}}
    problem = qpde.Stokes(qpde.Grid([2, 4], inside="y > 0.125"), boundary=sides)
    system = discretize(problem)
    assert reference(system)["ux"].reshape(4, 2)[1:, 0] == pytest.approx(np.array([2, 4, 6]) / 7)
    matrix = saddle_matrix(system.operator, 1e-9)
    assert matrix.counts().cx == matrix.circuit().count_ops()["cx"]
    vector = np.random.default_rng(0).normal(size=matrix.shape[1]) * system.operator._free
    assert applied(matrix, vector) == pytest.approx(own_matrix(system.operator) @ vector, abs=1e-5)
    assert "staircase" in str(qpde.compile(problem).cost())
