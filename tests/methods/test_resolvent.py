"""The resolvent's circuits on Aer against dense matrices, and their cost on grids far too large for that."""

import numpy as np
import pytest
from checks import assert_counts_match
from scipy import linalg

import qpde
from qpde import PDE, Eigen, Grid, Heat

NODES, EDGES = np.arange(1, 4) / 4, np.arange(0.5, 4) / 4
DIFFERENCE = 4 * (np.eye(4, 3) - np.eye(4, 3, k=-1))
GRADED = DIFFERENCE.T @ np.diag(1 + EDGES) @ DIFFERENCE


def solved(problem):
    """The field of a circuit, whose bounds must hold."""
    program = qpde.compile(problem, "resolvent")
    result, built = qpde.run(program), program._construction
    assert result.errors["algorithm"] <= built.error <= problem.tolerance
    assert result.success >= built.success_bound
    return result.fields["u"]


def test_a_graded_rod():
    problem = Heat(Grid([4]), diffusion="1 + x", initial="x - 0.3", time=0.05, tolerance=0.005)
    assert solved(problem) == pytest.approx(linalg.expm(-0.05 * GRADED) @ (NODES - 0.3), abs=2e-3)
    assert_counts_match(qpde.compile(problem, "resolvent").encoding.block)


def test_a_source_in_time_with_a_negative_reaction():
    keys = {"diffusion": "1 + x", "reaction": -2, "initial": "-x", "source": "9*cos(20*t)"}
    matrix = GRADED - 2 * np.eye(3)
    wave, free = linalg.solve(matrix + 20j * np.eye(3), np.full(3, 9)), linalg.expm(-0.1 * matrix)
    exact = (wave * np.exp(2j)).real - free @ (wave.real + NODES)
    assert solved(Heat(Grid([4]), time=0.1, tolerance=0.02, **keys)) == pytest.approx(exact, abs=0.015)


def test_a_capacity():
    problem = Heat(Grid([4]), capacity="1 + x", diffusion="1 + x", initial="x", time=0.1, tolerance=0.02)
    assert solved(problem) == pytest.approx(
        linalg.expm(-0.1 * GRADED / (1 + NODES[:, None])) @ NODES, abs=0.01
    )


def test_an_upwinded_wind():
    matrix = DIFFERENCE.T @ DIFFERENCE + (2 + NODES[:, None]) * DIFFERENCE[:3]
    problem = Heat(Grid([4]), velocity=["2 + x"], initial="x", time=0.05, tolerance=0.02)
    assert solved(problem) == pytest.approx(linalg.expm(-0.05 * matrix) @ NODES, abs=0.01)


def test_auto_takes_it_on_fine_grids_only():
    coarse, fine, finest = (
        qpde.compile(Heat(Grid([1 << n]), diffusion="1 + x", initial="sin(pi*x)", time=0.05))
        for n in (5, 15, 30)
    )
    assert (coarse.method, fine.method, finest.method) == ("factored", "resolvent", "resolvent")
    assert finest.cost().cx < 4 * fine.cost().cx < 1e6
    truth = (0.34344835 / finest.encoding.alpha) ** 2
    assert truth / 1.5 < finest._construction.success_bound < truth


@pytest.mark.parametrize(
    ("problem", "matrix", "weight"),
    [
        (Eigen(Grid([4]), diffusion="1 + x"), GRADED, np.ones(3)),
        (Eigen(Grid([4]), diffusion="1 + x", reaction=-25), GRADED - 25 * np.eye(3), np.ones(3)),
        (PDE(Grid([4]), "-div((1 + x)*grad(u)) = eigenvalue*(1 + 2*x)*u"), GRADED, 1 + 2 * NODES),
    ],
)
def test_eigenvalues(problem, matrix, weight):
    program = qpde.compile(problem, "resolvent", 0.25)
    result, (values, modes) = qpde.run(program), linalg.eigh(matrix, np.diag(weight))
    peak = max(result.eigenvalues, key=lambda peak: peak.probability)
    assert peak.interval[0] <= values[0] <= peak.interval[1]
    assert peak.value == pytest.approx(values[0], rel=0.08)
    assert result.fields["u"] == pytest.approx(2 * abs(modes[:, 0]) / linalg.norm(modes[:, 0]), abs=0.05)


def test_a_mesh_is_refused():
    mesh = qpde.Mesh(np.linspace(0, 1, 5)[:, None], [[j, j + 1] for j in range(4)])
    with pytest.raises(qpde.InputError, match=r"resolvent does not apply.*factored"):
        qpde.compile(Heat(mesh, initial="x", time=0.1), "resolvent")
