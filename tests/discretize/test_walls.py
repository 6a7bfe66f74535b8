"""Plates, solids, walls of two kinds and fields held apart, with a shape or a radius."""

import numpy as np
import pytest

import qpde
from qpde import Grid
from qpde.classical.reference import reference
from qpde.discretize.build import discretize

PLATE = "laplace(laplace(w)) = 64"


def disk(n, inside="x^2 + y^2 < 0.81"):
    return Grid([n, n], 2, [-1.03, -1], inside=inside)


def radius(n, coordinates="cylindrical", origin=0):
    return Grid([n], origin=origin, coordinates=coordinates)


def error(problem, exact):
    """The relative error of the first field."""
    system = discretize(problem)
    nodes = system.operator.nodes_of(0)
    shown = nodes.shown()
    weights, values = nodes.root_mass.flat()[shown], exact(*nodes.points()[shown].T)
    found = next(iter(reference(system).values()))[shown]
    return np.linalg.norm(weights * (found - values)) / np.linalg.norm(weights * values)


def pressed(n, coordinates, **keys):
    sides = {"left": {"neumann": [1]}, "right": "free"}
    return qpde.Elasticity(radius(n, coordinates, origin=1), boundary=sides, **keys)


def clamped_hole(n):
    outer = {"dirichlet": [f"{x}*(1 - 0.09/(x^2 + y^2 + 1e-9))" for x in "xy"]}
    sides = {"default": outer, "left": "symmetry", "bottom": "symmetry", "wall": "dirichlet"}
    return qpde.Elasticity(Grid([n, n], inside="x^2 + y^2 > 0.09"), boundary=sides)


def annulus(n):
    wall = [{"where": "x^2 + y^2 < 0.0901", "dirichlet": 0.09}, {"robin": 2, "flux": 3.42}]
    return qpde.Poisson(disk(n, "abs(x^2 + y^2 - 0.45) < 0.36"), source=-4, boundary={"wall": wall})


def held_apart(grid, side, square, r):
    texts = ["-laplace(v) + v + u = -3 + 2*" + square, "-laplace(u) + u - v = -5"]
    sides = {"u": {side: {"dirichlet": r**2}}, "v": {side: {"neumann": 2 * r}}}
    return qpde.PDE(grid, texts, boundary=sides)


CASES = {
    "hinged disk": (
        lambda n: qpde.PDE(disk(n), PLATE, boundary={"wall": {"hinged": 1}}),
        lambda x, y: 1 + (0.81 - x**2 - y**2) * (2.43 - x**2 - y**2),
    ),
    "clamped ellipse": (
        lambda n: qpde.PDE(
            disk(n, "2*x^2 + 2*y^2 + x^2 < 1.8"), "laplace(laplace(w)) = 408", boundary="clamped"
        ),
        lambda x, y: (1.8 - 3 * x**2 - 2 * y**2) ** 2,
    ),
    "hinged radius": (
        lambda n: qpde.PDE(radius(n), PLATE, boundary="hinged"),
        lambda x: (1 - x**2) * (3 - x**2),
    ),
    "rigidity and tension": (
        lambda n: qpde.PDE(
            radius(n), "laplace((1 + x^2)*laplace(w)) - laplace(w) = 40 + 240*x^2", boundary="clamped"
        ),
        lambda x: (1 - x**2) ** 2,
    ),
    "wall of two kinds": (annulus, lambda x, y: x**2 + y**2),
    "walls apart": (lambda n: held_apart(disk(n), "wall", "(x^2 + y^2)", 0.9), lambda x, y: 1 + x**2 + y**2),
    "sides apart": (lambda n: held_apart(radius(n), "right", "x^2", 1), lambda x: 1 + x**2),
    "clamped hole": (clamped_hole, lambda x, y: x * (1 - 0.09 / (x**2 + y**2))),
    "tube": (lambda n: pressed(n, "cylindrical"), lambda x: 1.3 * (0.4 * x + 4 / x) / 3),
    "thin disk": (lambda n: pressed(n, "cylindrical", plane="stress"), lambda x: (0.7 * x + 5.2 / x) / 3),
    "thick sphere": (lambda n: pressed(n, "spherical"), lambda x: (0.4 * x + 5.2 / x**2) / 7),
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_has_second_order(name):
    problem, exact = CASES[name]
    coarse, fine = (error(problem(n), exact) for n in (16, 64))
    assert fine < 0.01
    assert fine < max(coarse / 10, 1e-10)


@pytest.mark.parametrize("name", ["hinged radius", "tube"])
def test_the_circuit_solves_it_on_aer(name):
    problem, exact = CASES[name]
    result = qpde.run(qpde.compile(problem(4)))
    assert result.errors["algorithm"] < 1e-3
    x = discretize(problem(4)).operator.nodes.points()[:, 0]
    assert next(iter(result.fields.values())) == pytest.approx(exact(x), rel=0.06)


def test_the_stress_in_a_thick_sphere_is_that_of_lame():
    stress = qpde.Observable("stress", "point", at=[1.5], of="stress_xx")
    result = qpde.run(qpde.compile(pressed(24, "spherical", observe=[stress])))
    assert result.observables["stress"].value == pytest.approx((1 - 8 / 1.5**3) / 7, rel=0.03)


@pytest.mark.parametrize("cells", [5, 12])
def test_a_wall_of_two_kinds_leaks_nothing_to_the_sides_of_the_box(cells):
    wall = [{"where": "y > 0", "dirichlet": 293}, "neumann"]
    assert reference(discretize(qpde.Poisson(disk(cells), boundary={"wall": wall})))["u"] == pytest.approx(
        293
    )


@pytest.mark.parametrize("support", ["clamped", "hinged"])
def test_a_plate_has_its_factor_and_its_bounds(support):
    problem = qpde.PDE(disk(7), "laplace(laplace(w)) - 2*laplace(w) + w = 1", boundary=support)
    plate = discretize(problem).operator
    matrix, rows = plate.matrix().toarray(), plate.gradient().toarray()
    assert rows.T @ rows == pytest.approx(matrix, abs=1e-8)
    values = np.linalg.eigvalsh(matrix)
    assert 0 < plate.lowest <= values[0]
    assert values[-1] <= plate.highest
    assert any("Poisson's ratio" in note for note in plate.notes) == (support == "hinged")


@pytest.mark.parametrize(
    ("text", "boundary", "reason"),
    [
        (PLATE, "free", "depends on Poisson's ratio"),
        (PLATE, {"wall": {"clamped": "x"}}, "must be uniform"),
        ("w_xxxx + w_yyyy = 1", "clamped", "depend on the direction"),
        ("-laplace(w) = 1", {"wall": "clamped"}, "one too many"),
    ],
)
def test_what_a_plate_with_a_shape_does_not_take_is_refused(text, boundary, reason):
    with pytest.raises(qpde.InputError, match=reason):
        discretize(qpde.PDE(disk(6), text, boundary=boundary))


@pytest.mark.parametrize(("flow", "crosses"), [(["-y", "x"], False), ([1, 0], True)])
def test_an_ensemble_warns_of_a_wall_that_its_flow_crosses(flow, crosses):
    system = discretize(qpde.Liouville(disk(12), flow=flow, initial=1, time=0.1, boundary="neumann"))
    matrix = system.operator.matrix().toarray()
    assert matrix == pytest.approx(-matrix.T, abs=1e-9)
    assert any("cross the wall" in text for text in system.ensemble.warnings(0.1, 1e-3, {})) == crosses
