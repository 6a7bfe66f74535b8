"""Boundary data that jumps goes through the preconditioned inverse, with variable coefficients."""

import numpy as np
import pytest
from scipy import linalg

import qpde
from qpde import PDE, Grid, Heat, Poisson
from qpde.compiler.budget import budget_for
from qpde.compiler.moving_sides import resolved_terms
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.discretize.build import discretize
from qpde.discretize.sides.interpolants import motions
from tests.checks import assert_counts_match

HOT = {"left": {"dirichlet": 1}}


@pytest.mark.parametrize(
    "problem",
    [
        Poisson(Grid([4, 4]), diffusion="1 + x/2", boundary=HOT),
        PDE(Grid([2]), "u_xx - x*u_x = 0", boundary=HOT | {"right": {"robin": 1, "flux": 2}}),
        Poisson(Grid([4]), diffusion="1 + x", boundary={"left": {"neumann": 1}, "right": {"robin": 1}}),
    ],
)
def test_the_gates_give_the_solution(problem):
    system = discretize(problem)
    matrix = system.operator.matrix().toarray()
    vector = ResolvedSides(system, least=linalg.svdvals(matrix)[-1] * 0.9).resolved(0.01).state
    solution = np.linalg.solve(matrix, system.vector.flat())
    assert np.linalg.norm(qpde.encodings.simulate(vector).ravel() - solution) < 0.005
    assert_counts_match(vector.block)


def test_a_point_source_costs_no_power_of_the_spacing():
    """Green's function of the rod has the norm x₀·(1 − x₀)/√3."""
    cost = qpde.compile(Poisson(Grid([2**30]), source="delta(x - 0.3)"), "preconditioned").cost()
    success = (0.21 / cost.normalization) ** 2 / 3
    assert 0.01 < success / 2 < cost.success_bound <= success


@pytest.mark.parametrize("side", [{"dirichlet": 1}, {"neumann": 1}])
def test_the_bound_beside_a_curved_inclusion_is_near_the_norm(side):
    disc = "where((x - 0.5)^2 + (y - 0.5)^2 < 0.09, 10, 1)"
    small, huge = (
        discretize(Poisson(Grid([n, n]), diffusion=disc, boundary={"left": side})) for n in (32, 2**14)
    )
    norm = np.linalg.norm(np.linalg.solve(small.operator.matrix().toarray(), small.vector.flat()))
    assert norm / 5 < huge.operator.solution_bound(huge.vector) * huge.vector.norm() < norm


def test_a_moving_hot_spot_is_a_short_sum_of_its_snapshots():
    spot = {"left": {"dirichlet": "exp(-(y - 0.3 - 4*t)^2/0.02)"}}
    system = discretize(Heat(Grid([4, 512]), boundary=spot, time=0.05))
    moves, time = motions(system), 0.0123
    found = sum(move.fit(np.array([time])) * system.load(move.time).flat() for move in moves)
    exact = system.load(time).flat()
    assert len(moves) < 16
    np.testing.assert_allclose(found, exact, atol=1e-6 * exact.max())


def test_a_diffusion_applies_a_bounded_response_to_the_vector(monkeypatch):
    monkeypatch.setattr("qpde.compiler.resolved_sides._WORTHWHILE", 100)
    system = discretize(Heat(Grid([4]), diffusion="1 + x", boundary={"left": {"dirichlet": "9*t"}}, time=0.1))
    (term,) = resolved_terms(system, budget_for(system, 0.01)).summands
    matrix, rate = system.operator.matrix().toarray(), system.load(1.0).flat()
    values, modes = np.linalg.eigh(matrix)
    found = modes * term.profile.response(values) @ modes.T @ qpde.encodings.simulate(term.vector).ravel()
    lag = np.linalg.solve(matrix @ matrix, rate)
    expected = 0.1 * np.linalg.solve(matrix, rate) - lag + linalg.expm(-0.1 * matrix) @ lag
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_the_normalization_grows_as_a_logarithm():
    small, huge = (
        ResolvedSides(discretize(Poisson(Grid([n, n]), diffusion="1 + x", boundary=HOT))).normalization
        for n in (2**10, 2**30)
    )
    assert huge < 3 * small


def test_a_stretched_cube_of_a_thousand_cells_is_counted():
    sides = {"default": "neumann", "left": "dirichlet", "right": {"dirichlet": [1e-3, 0, 0]}}
    state = qpde.compile(qpde.Elasticity(Grid([1000] * 3), boundary=sides), "preconditioned").encoding
    assert state.counts().cx < 1e7


def test_a_hot_wall_beside_a_curved_inclusion_loads_no_table():
    sides = {"default": "neumann", "left": {"dirichlet": 1}, "right": "dirichlet"}
    disc = "where((x - 0.5)^2 + (y - 0.5)^2 < 0.09, 10, 1)"
    state = qpde.compile(Poisson(Grid([750] * 2), diffusion=disc, boundary=sides), "preconditioned").encoding
    assert state.alpha < 3
