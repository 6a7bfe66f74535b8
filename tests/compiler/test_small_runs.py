"""The constructions that fine grids take for boundary data run on Aer, with the gates that are counted."""

import numpy as np
import pytest
from checks import assert_counts_match
from scipy import integrate, linalg

import qpde
from qpde import PDE, Elasticity, Grid, Heat
from qpde.compiler.budget import budget_for
from qpde.compiler.moving_sides import resolved_terms
from qpde.compiler.preconditioning import preconditioned
from qpde.discretize.build import discretize
from qpde.discretize.symmetrizing import symmetrized
from qpde.encodings import simulate

HOT = {"left": {"dirichlet": 1}}
LID = {"top": {"dirichlet": [1, "x"]}}
DRIFT = "u_t = laplace(u) - (1 + x)*u_x"


@pytest.fixture(autouse=True)
def as_on_a_fine_grid(monkeypatch):
    """The load takes its weak form whatever that gains, and no lift takes the data away before."""
    monkeypatch.setattr("qpde.compiler.resolved_sides._WORTHWHILE", np.inf)
    monkeypatch.setattr("qpde.compiler.table.lifts", lambda _: [])
    monkeypatch.setattr("qpde.discretize.time.load._MOST_WITH_SIDES", 0)


def amplitudes(system):
    """The solution of the discrete system, by SciPy."""
    matrix = system.operator.matrix().toarray()
    if not system.time:
        return linalg.solve(matrix, system.vector.flat())
    flow = lambda time: linalg.expm((time - system.time) * matrix) @ system.load(time).flat()  # noqa: E731
    return integrate.quad_vec(flow, 0, system.time, epsrel=1e-5)[0]


def assert_solved(problem, result):
    system, built = discretize(problem), result.program._construction
    exact = np.concatenate([values.ravel() for values in system.values(amplitudes(system)).values()])
    found = np.concatenate([result.fields[unknown.name].ravel() for unknown in system.unknowns])
    assert linalg.norm(found - exact) <= problem.tolerance * linalg.norm(exact)
    assert 0 < built.success_bound <= result.success
    assert_counts_match(built.state.block)


@pytest.mark.parametrize(
    "problem",
    [
        Elasticity(Grid([2, 2]), boundary=LID, tolerance=0.03),
        PDE(Grid([4]), ["u_xx = u - v", "v_xx = 3*v - 9*u"], boundary={"u": HOT, "v": {}}, tolerance=0.1),
    ],
    ids=["solid", "two fields"],
)
def test_the_weak_form_of_a_load(problem):
    assert_solved(problem, qpde.run(qpde.compile(problem, "preconditioned")))


def test_the_stages_of_a_larger_solid_give_its_inverse():
    """A⁻¹ = P·((GP)†GP)⁺·P†, and the polynomial covers all singular values of GP."""
    operator = discretize(Elasticity(Grid([4, 2]), young="1 + x")).operator
    made = preconditioned(operator, operator.lowest, 1e-4)
    core, frame = simulate(made.core), simulate(made.preconditioner.frame)
    half = frame @ linalg.pinv(core, rtol=1e-6)
    np.testing.assert_allclose(half @ half.conj().T, linalg.inv(operator.matrix().toarray()), atol=1e-4)
    assert linalg.svdvals(core)[operator.box.size - 1] >= made.gap * made.core.alpha


def test_the_weak_form_of_a_load_beside_a_residual_register():
    problem = PDE(Grid([4]), "u_xx + 16*(1 + x/50)*u = 0", boundary=HOT, condition_number=12, tolerance=0.3)
    result = qpde.run(qpde.compile(problem, "preconditioned"))
    assert_solved(problem.replace(tolerance=0.05), result)
    assert result.residual.value <= result.program._construction.residual.allowed


@pytest.mark.parametrize(
    "problem",
    [
        PDE(Grid([2, 2]), DRIFT, boundary=HOT, time=0.05),
        Heat(Grid([2, 4]), boundary={"left": {"dirichlet": "exp(-(y - 0.3 - 4*t)^2/0.1)"}}, time=0.05),
    ],
    ids=["drift with corners", "moving spot"],
)
def test_the_resolvent_with_boundary_data(problem):
    problem = problem.replace(tolerance=0.1)
    assert_solved(problem, qpde.run(qpde.compile(problem, "resolvent")))


def test_the_vector_of_a_drift_on_several_nodes_gives_its_solution():
    system = discretize(PDE(Grid([4]), DRIFT, boundary=HOT, time=0.05))
    inner = symmetrized(system)
    (term,) = resolved_terms(inner, budget_for(system, 0.03)).summands
    values, modes = linalg.eigh(inner.operator.matrix().toarray())
    found = modes * term.profile.response(values) @ modes.T @ simulate(term.vector).ravel()
    exact = amplitudes(system)
    assert linalg.norm(found * system.similarity.scaling.flat() - exact) <= 0.03 * linalg.norm(exact)
    assert_counts_match(term.vector.block)
