"""Maxwell's equations in a conducting shape, against the modes of a disc and a ball."""

import numpy as np
import pytest
from scipy import special

import qpde
from qpde import Grid
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.discretize.staggered import conductors
from qpde.encodings._operators._staggered import wave_generator
from tests.encodings.test_curved import applied

RADIUS = 0.9
TM, TE, BALL = 2.404825558 / RADIUS, 1.841183781 / RADIUS, 4.493409458 / RADIUS


def transverse_magnetic(x, y):
    return special.j0(TM * np.hypot(x, y))


def transverse_electric(x, y):
    return special.j1(TE * np.hypot(x, y)) * x / np.hypot(x, y)


def in_a_ball(x, y, z=0.0):
    radius = np.sqrt(x**2 + y**2 + z**2) + 1e-9
    return x * special.spherical_jn(1, BALL * radius) / radius


def error(problem, name, mode, frequency):
    system = discretize(problem)
    nodes = system.fields()[name].nodes
    exact = mode(*nodes.points().T) * np.cos(frequency * problem.time)
    return np.sqrt(np.mean((reference(system)[name] - exact)[nodes.shown()] ** 2))


def disc(n):
    return Grid([n, n], 2, -1, inside="x^2 + y^2 < 0.81")


def half_disc(n):
    return Grid([n // 2, n], [1, 2], [0, -1], coordinates="cylindrical", inside="x^2 + y^2 < 0.81")


@pytest.mark.parametrize(
    ("grid", "key", "name", "mode", "frequency"),
    [
        (disc, "initial_electric", "Ez", transverse_magnetic, TM),
        (disc, "initial_magnetic", "Hz", transverse_electric, TE),
        (half_disc, "initial_electric", "Ez", in_a_ball, BALL),
    ],
)
def test_a_round_conductor_has_second_order(grid, key, name, mode, frequency):
    problems = (qpde.Maxwell(grid(n), time=1, **{key: [0, 0, mode]}) for n in (12, 48))
    coarse, fine = (error(problem, name, mode, frequency) for problem in problems)
    assert np.log2(coarse / fine) / 2 == pytest.approx(2, abs=0.2)


def test_a_ball_in_3d_converges_faster_than_a_staircase():
    start = [lambda x, y, z: -in_a_ball(y, x, z), in_a_ball, 0]
    grids = (Grid([n] * 3, 2, -1, inside="x^2 + y^2 + z^2 < 0.81") for n in (8, 24))
    coarse, fine = (
        error(qpde.Maxwell(g, initial_electric=start, time=0.3), "Ey", in_a_ball, BALL) for g in grids
    )
    assert coarse / fine > 3**1.2


def test_a_conducting_wall_on_the_grid_lines_is_a_smaller_cavity():
    keys = {"initial_electric": [0, 0, "x*y"], "initial_magnetic": ["y", "x", 0], "time": 0.3}
    result = qpde.solve(qpde.Maxwell(Grid([4, 4], inside="x < 0.75"), **keys))
    smaller = reference(discretize(qpde.Maxwell(Grid([3, 4], [0.75, 1]), **keys)))
    for name, values in smaller.items():
        assert result.fields[name].ravel(order="F").compressed() == pytest.approx(values, abs=2e-3)


def test_the_circuit_keeps_the_flux_through_a_cut_cavity():
    total = qpde.Observable("total", field="Hz")
    grid = Grid([4, 4], inside="x + y < 1.4")
    result = qpde.solve(qpde.Maxwell(grid, initial_magnetic=[0, 0, "1 + x - y"], time=0.2, observe=total))
    assert result.observables["total"].value == pytest.approx(1 - 0.6**2 / 2, rel=3e-3)
    assert result.errors["algorithm"] < 1e-3


def test_the_gates_for_a_polynomial_conductor_grow_as_a_power_of_the_qubits():
    def cx(n):
        return qpde.compile(qpde.Maxwell(disc(2**n), initial_electric=[0, 0, 1], time=2.0**-n)).cost().cx

    assert cx(20) < 5 * cx(10)


def test_comparators_give_the_cavity_of_a_staircase(monkeypatch):
    keys = {"initial_electric": [0, 0, "x"], "initial_magnetic": [0, "x", 0], "time": 0.2, "tolerance": 0.01}
    smaller = reference(discretize(qpde.Maxwell(Grid([5], 5 / 8), **keys)))
    monkeypatch.setattr(conductors, "CURVED_ENTRIES", 0)
    problem = qpde.Maxwell(Grid([8], inside="x < 0.6"), **keys)
    system = discretize(problem)
    assert reference(system)["Ez"][:4] == pytest.approx(smaller["Ez"])
    hamiltonian = wave_generator(system.operator, 1e-6).hamiltonian
    assert hamiltonian.counts().cx == hamiltonian.circuit().count_ops()["cx"]
    vector = np.random.default_rng(0).normal(size=hamiltonian.shape[1])
    assert applied(hamiltonian, vector) == pytest.approx(-1j * system.operator.matrix() @ vector, abs=1e-5)
    assert "staircase" in str(qpde.compile(problem).cost())
