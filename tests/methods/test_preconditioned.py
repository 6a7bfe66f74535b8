import numpy as np
import pytest
from checks import assert_counts_match
from discrete import load_of, operator_of
from scipy import linalg

import qpde
from qpde import PDE, Elasticity, Grid, Poisson
from qpde._errors import NotApplicableError
from qpde._notes import Estimated
from qpde.compiler.budget import Budget
from qpde.discretize.build import system_of
from qpde.encodings import simulate
from qpde.methods.preconditioned import construct

HUGE = 2**20


def test_a_robin_end_gives_the_parabola():
    """Three points are exact for u = x·(2/3 − x/2), which has u′ + 2u = 0 at x = 1."""
    x = np.linspace(0, 1, 6)[1:]
    problem = Poisson(Grid([5]), source=1, boundary={"right": {"robin": 2}})
    result = qpde.run(qpde.compile(problem, "preconditioned", 1e-4))
    assert result.fields["u"] == pytest.approx(x * (2 / 3 - x / 2), abs=3e-5)
    assert 0.9 * result.success <= result.program.cost().success_bound <= result.success


@pytest.mark.parametrize(
    "problem",
    [
        Poisson(Grid([4, 2]), diffusion="1 + x*y", source="1j - x"),
        Poisson(Grid([3]), velocity=[3], scheme="centered", source=1),
        Poisson(Grid([4]), diffusion="where(x < 0.5, 10, 1)", boundary="neumann", source="cos(pi*x)"),
        Poisson(Grid([3]), reaction="-8*x", source=1),
        Poisson(Grid([2, 2]), diffusion=[[2, "1/2"], ["1/2", 1]], source=1),
    ],
)
def test_the_circuit_solves_the_discrete_problem_with_the_gates_that_are_counted(problem):
    exact = linalg.lstsq(operator_of(problem).matrix().toarray(), load_of(problem).flat(), cond=1e-12)[0]
    built = qpde.compile(problem, "preconditioned", 1e-2)._construction
    assert linalg.norm(simulate(built.state) - exact) <= 1e-2 * linalg.norm(exact)
    assert linalg.norm(exact) / 2 <= built.norms.least <= linalg.norm(exact) <= built.norms.greatest * 1.0001
    assert_counts_match(built.state.block)


def test_dirichlet_data_enters_through_half_of_the_inverse():
    system = system_of(
        Poisson(Grid([16]), diffusion="1 + x", boundary={"left": {"dirichlet": 2}})._statement()
    )
    exact = linalg.solve(system.operator.matrix().toarray(), system.vector.flat())
    state = construct(system, Budget(1e-3)).state
    assert linalg.norm(simulate(state) - exact) <= 1e-3 * linalg.norm(exact)
    assert state.alpha < system.vector.norm() / system.operator.lowest


def test_an_assumed_gap_is_marked_and_passes_the_residual():
    problem = PDE(Grid([3]), "-u_xx - 16*(1 + x/50)*u = 1", condition_number=1.7)
    result = qpde.solve(problem, method="preconditioned", tolerance=0.3)
    assert result.errors["algorithm"] < 0.1
    notes = result.program._construction.notes
    assert any(isinstance(note, Estimated) for note in notes)
    assert "as the assumption predicts" in notes[-1]


@pytest.mark.parametrize(
    ("problem", "norm", "cost"),
    [
        (Poisson(Grid([HUGE]), source=1, boundary={"right": {"robin": 2}}), 0.1774303, 5e4),
        (Poisson(Grid([HUGE] * 3), source=1, diffusion="1 + x*y"), 0.020359, 1e6),
    ],
)
def test_auto_takes_it_on_a_fine_grid(problem, norm, cost):
    program = qpde.compile(problem, "auto", 1e-3)
    state, least = program._construction.state, program._construction.norms.least
    assert program.cost().method == "preconditioned"
    assert state.counts().cx * state.alpha / norm <= cost
    assert norm / 2 <= least <= norm


def test_a_wind_on_a_fine_grid():
    problem = Poisson(Grid([HUGE]), source=1, velocity=[3], scheme="centered")
    report = qpde.compile(problem, "preconditioned").cost()
    assert report.cx * report.normalization / 0.080486 <= 8e5
    assert 0.25 <= report.success_bound * (report.normalization / 0.080486) ** 2 <= 1


def test_auto_keeps_a_circuit_that_can_be_simulated():
    problem = Poisson(Grid([64, 64]), diffusion="1 + x", source=1)
    assert qpde.compile(problem).cost().method == "factored"


def test_an_estimate_of_korns_constant_is_marked():
    beam = Elasticity(
        Grid([8, 8]), young=1, poisson_ratio=0.3, force=[0, 1], boundary={"top": {"neumann": [0, 0]}}
    )
    notes = qpde.compile(beam, "preconditioned")._construction.notes
    assert any(isinstance(note, Estimated) and "preconditioner" in note for note in notes)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (Poisson(Grid([8, 8], inside="x < 0.6"), source=1), "grid.inside"),
        (Poisson(Grid([8]), velocity=[1], boundary="periodic", source="cos(2*pi*x)"), "kernel"),
    ],
)
def test_refusals(problem, reason):
    with pytest.raises(NotApplicableError, match=reason):
        qpde.compile(problem, "preconditioned")


def test_a_solve_in_three_dimensions_runs_whole_with_the_gates_that_are_counted():
    problem = Poisson(Grid([4, 4, 4]), source="1 + x")
    program = qpde.compile(problem, "preconditioned", 0.03)
    exact = linalg.solve(operator_of(problem).matrix().toarray(), load_of(problem).flat())
    assert linalg.norm(qpde.run(program).fields["u"].ravel(order="F") / 8 - exact) <= 0.03 * linalg.norm(
        exact
    )
    assert_counts_match(program._construction.state.block)
