import pytest
from checks import assert_counts_match, sparsely
from discrete import constructions, load_of, operator_of
from scipy import linalg

import qpde
from qpde import Grid, Heat
from qpde.discretize import linear


@pytest.mark.parametrize(
    "keys",
    [
        {"time": 1e-4, "tolerance": 0.1},
        {"time": 3e-3, "tolerance": 1e-2, "domain": Grid([3])},
        {"time": 0.05, "source": "x*cos(9*t)"},
        {"time": 0.01, "diffusion": "1 + x", "boundary": "neumann"},
        {"time": 0.05, "reaction": -20},
        {"time": 0.05, "velocity": [3]},
    ],
)
def test_auto_on_heat_takes_the_cheapest_of_all_methods(keys):
    problem = Heat(**{"domain": Grid([6]), "initial": "x", **keys})
    found = constructions(problem)
    assert "lchs" in found
    assert qpde.compile(problem).method == min(found, key=lambda name: found[name].expense(None))


@pytest.mark.parametrize("keys", [{}, {"boundary": {"left": {"dirichlet": 1}}, "time": [0.01, 0.02]}])
def test_a_compile_discretizes_once(monkeypatch, keys):
    calls, sample = [], linear.grid_coefficients
    monkeypatch.setattr(linear, "grid_coefficients", lambda *given: calls.append(1) or sample(*given))
    qpde.compile(Heat(Grid([8]), **{"initial": "x", "source": "t", "time": 0.02} | keys))
    assert len(calls) == 1


@pytest.mark.parametrize("output", ["displacement", "energy"])
@pytest.mark.parametrize(
    "keys", [{"time": 0.01}, {"time": 0.3, "speed": "1 + x"}, {"time": 0.3, "damping": 1}]
)
def test_auto_on_a_wave_takes_the_cheapest_of_all_methods(keys, output):
    problem = qpde.Wave(Grid([6]), initial="x*(1 - x)", output=output, tolerance=1e-2, **keys)
    found = constructions(problem)
    assert qpde.compile(problem).method == min(found, key=lambda name: found[name].expense(None))


def test_a_budget_of_qubits_narrows_the_arithmetic():
    problem = qpde.Poisson(Grid([16, 16]), source="exp(x) + y", filter="arithmetic", tolerance=0.01)
    usual = qpde.compile(problem, "spectral").encoding
    narrow = qpde.compile(problem, "spectral", max_qubits=usual.block.width - 1).encoding
    exact = linalg.solve(operator_of(problem).matrix().toarray(), load_of(problem).flat())
    assert narrow.block.width < usual.block.width
    assert linalg.norm(sparsely(narrow) - exact) <= 0.01 * linalg.norm(exact)
    assert_counts_match(narrow.block)


def test_auto_says_that_it_left_out_a_method_that_is_slow_to_simulate():
    keys = {"time": 0.1, "velocity": ["4*y - 2", "2 - 4*x"], "boundary": {"left": {"dirichlet": 1}}}
    problem = Heat(Grid([16, 16]), **keys)
    program, found = qpde.compile(problem), constructions(problem)
    assert found["contour"].expense(None) < found[program.method].expense(None)
    assert "a preconditioned method was not tried" in program.cost().reason
