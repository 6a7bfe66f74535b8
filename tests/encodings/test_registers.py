"""Filters whose eigenvalues are summed by their logarithms, against dense solutions."""

import pytest
from checks import assert_counts_match, sparsely
from discrete import load_of, operator_of
from scipy import linalg

import qpde
from qpde.encodings._filters import _arithmetic


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ([4, 4], {"source": "exp(x) + y", "boundary": {"y": "periodic"}}),
        ([4, 2, 2], {"source": "exp(x) + y", "boundary": {"y": "neumann"}, "reaction": -5}),
    ],
)
def test_logarithms_solve_poisson(cells, keys, monkeypatch):
    monkeypatch.setattr(_arithmetic, "_LOGARITHMIC", 0)
    monkeypatch.setattr(_arithmetic, "_expense", lambda core: 0)  # the first form wins
    problem = qpde.Poisson(qpde.Grid(cells), filter="arithmetic", tolerance=0.01, **keys)
    state = qpde.compile(problem, "spectral").encoding
    exact = linalg.solve(operator_of(problem).matrix().toarray(), load_of(problem).flat())
    assert linalg.norm(sparsely(state) - exact) <= problem.tolerance * linalg.norm(exact)


def test_the_share_of_an_axis_comes_from_the_same_logarithms():
    problem = qpde.Poisson(qpde.Grid([8, 4]), boundary={"left": {"dirichlet": 1}}, filter="arithmetic")
    state = qpde.compile(problem.replace(tolerance=0.01), "spectral").encoding
    exact = linalg.solve(operator_of(problem).matrix().toarray(), load_of(problem).flat())
    assert linalg.norm(sparsely(state) - exact) <= 0.01 * linalg.norm(exact)
    assert_counts_match(state.block)


def test_a_sum_in_fixed_point_is_taken_where_it_is_cheaper():
    problem = qpde.Poisson(qpde.Grid([2**20] * 3), source=1, tolerance=1e-8)
    assert qpde.compile(problem, "spectral").encoding.counts().cx < 4e5  # logarithms take 6.6e5


def test_a_hot_wall_in_three_dimensions_stays_cheap():
    problem = qpde.Heat(qpde.Grid([2**20] * 3), time=0.05, boundary={"left": {"dirichlet": 1}})
    assert qpde.compile(problem, "spectral").cost().cx < 3e5
