"""The levels on the edges of a plate with a geometry cost no power of h."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import qpde
from qpde import PDE, Grid
from qpde.discretize.build import discretize
from qpde.discretize.sides.interpolants import interpolants
from tests.checks import assert_counts_match

PLATE = "laplace(laplace(u)) = 0"
HOLE = "(x - 0.5)^2 + (y - 0.5)^2 > 0.04"
RAISED = {"wall": "clamped", "default": {"clamped": 1}}
PARTS = [{"where": "y < 0.5", "clamped": 1}, {"hinged": 1}]


def ring(cells, right="hinged", **keys):
    grid = Grid([cells], origin=[0.3], coordinates="cylindrical")
    return PDE(grid, PLATE, boundary={"left": {"clamped": 1}, "right": right}, **keys)


PLATES = {
    "ring": ring,
    "parts": lambda n: PDE(
        Grid([n, 4]), PLATE, boundary={"y": "periodic", "left": PARTS, "right": "clamped"}
    ),
    "hole": lambda n: PDE(Grid([n, n], inside=HOLE), PLATE, boundary=RAISED),
    "pair": lambda n: PDE(
        Grid([n], origin=[0.3], coordinates="cylindrical"),
        ["laplace(laplace(u)) + u - v = 0", "laplace(2*laplace(v)) + v - 3*u = 0"],
        boundary={
            "u": {"left": {"clamped": 1}, "right": "hinged"},
            "v": {"left": "clamped", "right": {"hinged": 2}},
        },
    ),
    "all terms": lambda n: PDE(
        Grid([n, n], inside=HOLE),
        "laplace((1 + x)*laplace(u)) - laplace(u) + 3*u_x + 5*u = 0",
        boundary={"wall": {"hinged": 2}, "left": {"hinged": 1}, "default": {"clamped": 1}},
    ),
}


@pytest.mark.parametrize("name", PLATES)
def test_the_lift_leaves_a_small_share_of_the_load(name):
    system = discretize(PLATES[name](48))
    (lift,), load = interpolants(system, [0.0], 1), system.load()
    g = system.operator.stack([field * system.operator.nodes.root_mass for field in lift.fields])
    assert system.operator.matrix() @ g.flat() + lift.load.flat() == pytest.approx(load.flat(), abs=1e-7)
    assert lift.load.norm() < 0.03 * load.norm()


@pytest.mark.parametrize("name", ["ring", "parts", "hole", "pair"])
def test_the_load_that_is_left_has_a_limit(name):
    coarse, fine = (interpolants(discretize(PLATES[name](n)), [0.0], 1)[0] for n in (2**12, 2**24))
    assert fine.load.norm() == pytest.approx(coarse.load.norm(), rel=0.05)


def test_the_lift_on_a_long_axis_gives_the_closed_form():
    """The deflection of a ring is a sum of 1, r², log r and r²·log r."""
    system = discretize(ring(512, "clamped"))
    (lift,), nodes = interpolants(system, [0.0], 1), system.operator.nodes
    found = lift.fields[0].flat() + nodes.values(spsolve(system.operator.matrix().tocsc(), lift.load.flat()))

    def basis(r):
        return np.array([r**0, r**2, np.log(r), r**2 * np.log(r)]).T

    slopes = [[0, 2 * r, 1 / r, r + 2 * r * np.log(r)] for r in (0.3, 1.3)]
    weights = np.linalg.solve([basis(0.3), basis(1.3), *slopes], [1, 0, 0, 0])
    assert found == pytest.approx(basis(nodes.points()[:, 0]) @ weights, abs=2e-5)


def test_edges_that_disagree_keep_their_load():
    sides = {"left": {"clamped": 1}, "default": "clamped"}
    system = discretize(PDE(Grid([24, 24], inside=HOLE), PLATE, boundary=sides))
    (lift,) = interpolants(system, [0.0], 1)
    g = lift.fields[0] * system.operator.nodes.root_mass
    found = system.operator.matrix() @ g.flat() + lift.load.flat()
    assert found == pytest.approx(system.load().flat(), abs=1e-6)


def test_the_circuit_adds_the_lift(monkeypatch):
    monkeypatch.setattr("qpde.discretize.sides.interpolants.SHORT", 0)
    monkeypatch.setattr("qpde.discretize.lifting.profiles.WORTHWHILE", np.inf)
    program = qpde.compile(ring(8, "clamped", tolerance=0.02))
    built = program._construction
    assert built.lifted[1]["u"].flat()[-2:].tolist() == [0, 0]
    assert_counts_match(built.state.block)
    operator = built.system.operator
    expected = operator.nodes.values(spsolve(operator.matrix().tocsc(), built.system.vector.flat()))
    assert qpde.run(program).fields["u"] == pytest.approx(expected, abs=0.01)


def test_the_lift_ends_before_a_wall_that_gates_compute(monkeypatch):
    monkeypatch.setattr("qpde.discretize.staircase.MOST_NODES", 400)
    monkeypatch.setattr("qpde.discretize.staircase._COARSE_CELLS", 100)
    system = discretize(PLATES["hole"](72))
    (lift,), operator = interpolants(system, [0.0], 1), system.operator
    g, mask = (lift.fields[0] * operator.nodes.root_mass).flat(), operator.mask.flat()
    assert not g[mask == 0].any()
    found = mask * (operator.plain.matrix() @ g) + lift.load.flat()
    assert found == pytest.approx(system.load().flat(), abs=1e-3)
