"""Radial coordinates, shapes and parts of sides, against manufactured solutions and on Aer."""

import numpy as np
import pytest
from reversible import outputs
from scipy.special import jn_zeros

import qpde
from qpde import Grid
from qpde.backends.export import manifest
from qpde.classical.eigen import Eigenpairs
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.discretize.grids.nodes import grid_axes
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._shape import edge_test
from qpde.problems.boundary import Boundary
from qpde.problems.terms import ONE


def disk(n, **keys):
    return Grid([n, n], 2, -1, **{"inside": "(x - 0.03)^2 + y^2 < 0.81"} | keys)


def error(problem):
    system = discretize(problem)
    nodes = system.operator.nodes
    exact = nodes.nodal(problem.exact, system.time).flat()
    weights = nodes.root_mass.flat() * nodes.shown()
    difference = reference(system)["u"] - exact
    if system.operator.singular and not system.time:
        difference -= np.average(difference, weights=weights**2)
    return np.linalg.norm(weights * difference) / np.linalg.norm(weights * exact)


U, NORMAL = "exp(x)*cos(2*y)", "((x - 0.03)*exp(x)*cos(2*y) - 2*y*exp(x)*sin(2*y))/0.9"
BALL = "sin(pi*x + 1e-30)/(pi*x + 1e-30)"
CASES = {
    "cylinder": lambda n: qpde.Poisson(
        Grid([n, n], coordinates="cylindrical"),
        source="(5 - 4*x^2)*exp(-x^2)*cos(y)",
        boundary={"default": {"dirichlet": "exp(-x^2)*cos(y)"}, "right": {"robin": 2}, "bottom": "neumann"},
        exact="exp(-x^2)*cos(y)",
    ),
    "shell": lambda n: qpde.Poisson(
        Grid([n], origin=1, coordinates="spherical"),
        diffusion="x",
        boundary={"left": {"neumann": 2}, "right": {"dirichlet": 0.25}},
        exact="1/x^2",
    ),
    "ball in time": lambda n: qpde.PDE(
        Grid([n], coordinates="spherical"),
        "u_t = laplace(u)",
        initial=BALL,
        time=0.05,
        exact=f"exp(-pi^2*t)*{BALL}",
    ),
    "ringing ball": lambda n: qpde.Wave(
        Grid([n], coordinates="spherical"), initial=BALL, time=0.3, exact=f"cos(pi*t)*{BALL}"
    ),
    "dirichlet wall": lambda n: qpde.Poisson(
        disk(n),
        source=f"3*{U}",
        boundary={"wall": {"dirichlet": f"{U} + (x - 0.03)^2 + y^2 - 0.81"}},
        exact=U,
    ),
    "neumann wall": lambda n: qpde.Poisson(
        disk(n), source=f"3*{U}", boundary={"wall": {"neumann": NORMAL}}, exact=U
    ),
    "robin wall": lambda n: qpde.Poisson(
        disk(n), source=f"3*{U}", boundary={"wall": {"robin": 2, "flux": f"{NORMAL} + 2*{U}"}}, exact=U
    ),
    "wall that meets a side": lambda n: qpde.Poisson(
        Grid([n, n], inside="(x - 0.03)^2 + y^2 < 0.81"),
        source=f"3*{U}",
        boundary={"default": {"dirichlet": U}, "wall": {"neumann": NORMAL}},
        exact=U,
    ),
    "ball cut from a cylinder": lambda n: qpde.Poisson(
        Grid([n, n], coordinates="cylindrical", inside=lambda x, y: x**2 + y**2 < 0.8),
        source="20*(x^2 + y^2)",
        boundary={"bottom": "neumann"},
        exact="0.64 - (x^2 + y^2)^2",
    ),
    "parts": lambda n: qpde.PDE(
        Grid([n, n]),
        f"-2*laplace(u) = 6*{U}",
        boundary={
            "default": {"dirichlet": U},
            "right": [
                {"where": "y < 0.3", "dirichlet": U},
                {"where": "y < 0.7", "robin": 3, "flux": f"5*{U}"},
                {"neumann": f"2*{U}"},
            ],
        },
        exact=U,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_convergence_has_second_order(name):
    coarse, fine = (error(CASES[name](n)) for n in (16, 64))
    assert np.log2(coarse / fine) / 2 > 1.75
    assert fine < 1e-3


@pytest.mark.parametrize(("wall", "root"), [("dirichlet", jn_zeros(0, 1)[0]), ("neumann", 1.8411838)])
def test_the_eigenvalue_of_a_disk_is_a_zero_of_bessel(wall, root):
    trial = "1" if wall == "dirichlet" else "y"
    system = discretize(qpde.Eigen(disk(24), boundary={"wall": wall}, initial=trial))
    value = Eigenpairs(system).strongest().value
    assert value == pytest.approx((root / 0.9) ** 2, rel=5e-3)
    assert value / 6 < system.operator.lowest <= value


@pytest.mark.parametrize(
    ("grid", "boundary", "volume"),
    [
        (Grid([5, 3], coordinates="cylindrical"), {"dirichlet": 1}, np.pi),
        (Grid([5], origin=1, coordinates="spherical"), {"dirichlet": 1}, 28 * np.pi / 3),
        (disk(12), {"dirichlet": 1}, 0.81 * np.pi),
        (disk(7), {"robin": 1, "flux": 1}, 0.81 * np.pi),
        (disk(12), {"robin": 1, "flux": 1}, 0.81 * np.pi),
        (Grid([9, 9], inside="x + y < 1.3"), {"dirichlet": 1}, 1 - 0.7**2 / 2),
        (Grid([4, 4]), [{"where": "x < 0.4", "dirichlet": 1}, "neumann"], 1),
    ],
)
def test_integrals_and_points_see_the_whole_domain(grid, boundary, volume):
    system = discretize(qpde.Poisson(grid, boundary={"default": boundary}))
    field = system.fields()["u"]
    assert reference(system)["u"] == pytest.approx(1)
    known = sum(mass.inner(data) for mass, _, data in field.dirichlet(ONE))
    assert field.nodes.mass.sum() + known == pytest.approx(volume, rel=1e-3)
    point = field.interpolation(tuple(np.add(grid.origin, np.multiply(grid.lengths, 0.2))))
    assert sum(point.weights) + point.known == pytest.approx(1)


@pytest.mark.parametrize("name", ["cylinder", "shell", "dirichlet wall", "robin wall", "parts"])
def test_the_gates_of_the_factor_give_the_operator(name):
    operator = discretize(CASES[name](4)).operator
    gradient = qpde.encodings.simulate(factor(operator, 1e-9, 1.0).gradient)
    matrix = operator.matrix().toarray()
    assert gradient.conj().T @ gradient == pytest.approx(matrix, abs=1e-6)
    values = np.linalg.eigvalsh(matrix)
    assert operator.lowest <= values[0] <= values[-1] <= operator.highest


@pytest.mark.parametrize("wall", [{"dirichlet": 293}, {"robin": 2, "flux": 586}])
def test_a_side_that_the_shape_does_not_reach_has_no_effect(wall):
    system = discretize(qpde.Poisson(disk(7), boundary={"wall": wall}))
    field = system.fields()["u"]
    assert reference(system)["u"] == pytest.approx(293)
    known = sum(mass.inner(data) for mass, _, data in field.dirichlet(ONE))
    assert 293 * field.nodes.mass.sum() + known == pytest.approx(293 * 0.81 * np.pi, rel=1e-3)
    point = field.interpolation((0.8, 0.3))
    assert 293 * sum(point.weights) + point.known == pytest.approx(293)


def test_a_result_holds_the_shape_alone(tmp_path):
    problem = qpde.Poisson(
        disk(8, inside="x^2 + y^2 < R^2"),
        parameters={"R": 0.6},
        source=4,
        boundary={"wall": {"dirichlet": 293}},
        method="factored",
    ).replace(parameters={"R": 0.9})
    result = qpde.solve(problem)
    result.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as saved:
        squares, u = (saved["u_points"] ** 2).sum(axis=1), saved["u"]
    assert squares.max() < 0.81
    assert u == pytest.approx(293.81 - squares, abs=0.02)
    assert result.fields["u"].count() == len(u) == len(manifest(result.program)["fields"]["u"]["index"])
    assert result.errors["algorithm"] < 1e-3


def test_a_huge_cylinder_is_counted():
    program = qpde.compile(
        qpde.Poisson(Grid([4, 2**20], coordinates="cylindrical"), source=1, method="factored")
    )
    assert program.encoding.counts().cx > 2**20


@pytest.mark.parametrize(
    ("grid", "keys", "message"),
    [
        ({"coordinates": "spherical"}, {}, "only the radius"),
        ({"coordinates": "cylindrical", "origin": -1}, {}, "starts at -1"),
        ({"coordinates": "cylindrical"}, {"boundary": {"left": "neumann"}}, "radius 0 takes no condition"),
        ({"coordinates": "cylindrical", "origin": 1}, {"boundary": "periodic"}, "cannot be periodic"),
        ({"coordinates": "cylindrical"}, {"method": "spectral"}, "cylindrical coordinates"),
        ({"inside": "x < 0.6"}, {"method": "bpx"}, "grid.inside"),
        ({"inside": "x > 2"}, {}, "holds no node"),
        ({"inside": "x < t"}, {}, "cannot depend on time"),
        ({"inside": "x < 0.6"}, {"observe": [{"name": "q", "kind": "point", "at": [0.7, 0]}]}, "outside"),
        ({}, {"boundary": {"wall": "neumann"}}, "only a shape has a wall"),
        ({}, {"boundary": {"top": [{"where": "x < 0.5", "neumann": 1}]}}, "takes no `where`"),
        ({}, {"boundary": {"top": [{"neumann": 1}, "dirichlet"]}}, "only the last part"),
    ],
)
def test_what_is_not_honoured_is_refused(grid, keys, message):
    with pytest.raises(qpde.InputError, match=message):
        qpde.compile(qpde.Poisson(Grid([4, 4], **grid), source=1, **keys))


def accepted(block, inputs, flag):
    """Whether a reversible circuit leaves a flag at 0, for each value of its lowest qubits."""
    states = np.array([j for j in range(1 << inputs) if not j >> flag & 1])
    bits = outputs(block, states)
    assert not bits[inputs:].any()
    return bits[flag] == 0


def test_comparators_give_the_free_nodes_and_the_weights_of_the_wall():
    grid = Grid([8, 8], 2, -1, inside="x^2 + y^2 < 0.81 and not abs(y + 0.6) < 0.2")
    shape = PolynomialShape.of(grid_axes(grid, Boundary(None)), grid._shape)
    i, j = np.ix_(range(8), range(8))
    x, y = i / 4 - 1, j / 4 - 1
    free = (x**2 + y**2 < 0.81 - 0.125) & (abs(y + 0.6) > 0.2 + 0.0625)
    assert (shape.samples()(i, j) == free).all()

    shape = PolynomialShape.of(shape.axes, disk(8, inside="x^2 + y^2 < 0.81")._shape)
    roots = 2 * accepted(edge_test(shape, 0, 5), 13, 7).reshape(8, 8, 2, 32, order="F").mean(axis=3)
    free = shape.samples()
    for end in (0, 1):
        own, other = (0.81 - ((i + k) / 4 - 1) ** 2 - (j / 4 - 1) ** 2 for k in (end, 1 - end))
        weights = free(i + end, j) * np.where(free(i + 1 - end, j), 1, 1 - other / own)
        assert roots[..., end] == pytest.approx(np.sqrt(weights), abs=1 / 32)


def test_a_huge_disk_takes_no_table():
    counts = qpde.compile(qpde.Poisson(disk(2**20), source=1, method="factored")).encoding.counts()
    assert counts.cx / counts.queries < 5e5
    with pytest.raises(qpde.InputError, match="polynomial inequalities"):
        qpde.compile(qpde.Poisson(disk(2**20, inside="y < sin(x)"), source=1))


def test_cut_cells_that_all_have_one_volume_keep_it():
    grid = Grid([3, 3], inside="(x - 0.5)^2 + (y - 0.5)^2 > 0.05")
    system = discretize(qpde.Poisson(grid, boundary={"default": {"dirichlet": 2}, "wall": "neumann"}))
    solution = np.linalg.solve(system.operator.matrix().toarray(), system.vector.flat())
    np.testing.assert_allclose(system.values(solution)["u"], 2)
