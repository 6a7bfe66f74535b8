import numpy as np
import pytest
from discrete import load_of, operator_of
from scipy import linalg

from qpde import PDE, Elasticity, Grid, Poisson
from qpde._errors import NotApplicableError
from qpde.discretize.field_forms import weak_form
from qpde.discretize.solids.solution_bound import by_components

FREE = {"neumann": 0}


@pytest.mark.parametrize(
    ("problem", "slack"),
    [
        (Poisson(Grid([200]), velocity=[3], scheme="centered", source=1), 2),
        (Poisson(Grid([200]), diffusion="1 + x", velocity=["-5*x"], reaction=40, source="x"), 2),
        (Poisson(Grid([12, 12]), velocity=[3, "x"], source=1, boundary={"right": FREE}), 4),
        (Poisson(Grid([900]), velocity=[5], source=1, boundary={"left": {"robin": 5}, "right": FREE}), 3),
        (PDE(Grid([100]), "-u_xx - 4*u = 1", boundary={"right": {"robin": "2j"}}), 8),
        (PDE(Grid([50]), ["-u_xx + u - v = 1", "-2*v_xx + u_x = x"]), 2),
    ],
)
def test_the_solution_bound_is_true_and_close(problem, slack):
    operator, load = operator_of(problem), load_of(problem)
    gain = linalg.norm(linalg.solve(operator.matrix().toarray(), load.flat())) / load.norm()
    assert gain / slack <= weak_form(operator, 0.0).solution_bound(load) <= gain


def test_a_flux_through_a_side_becomes_a_trace():
    for cells in (64, 2**30):
        problem = PDE(Grid([cells]), "-u_xx + dx((2 + x)*u) = 1", boundary={"right": FREE})
        terms = weak_form(operator_of(problem), 0.0).terms
        assert [t.coefficient.peak() for t in terms.traces] == pytest.approx([3], rel=0.01)
        assert [t.coefficient.peak() for t in terms.values] == pytest.approx([1], rel=0.01)


def test_fluxes_through_the_sides_of_two_axes_become_traces():
    problem = PDE(
        Grid([2**12] * 2), "-laplace(u) + 5*u + dx((2 + x)*u) + dy((1 + y)*u) = 1", boundary="neumann"
    )
    terms = weak_form(operator_of(problem), 0.0).terms
    assert [t.coefficient.peak() for t in terms.traces] == pytest.approx([2, 3, 1, 2], rel=0.01)
    assert [t.coefficient.peak() for t in terms.values] == pytest.approx([7], rel=0.01)


def test_higher_derivatives_are_refused():
    with pytest.raises(NotApplicableError, match="first order"):
        _ = weak_form(operator_of(PDE(Grid([8, 8]), "-laplace(u) + u_x + u_xy/4 = 1")), 0.0).terms


@pytest.mark.parametrize(("young", "slack"), [(1, 1.5), ("1 + x", 2)])
def test_a_solid_is_bounded_by_one_component(young, slack):
    problem = Elasticity(Grid([10, 8], [2, 1]), young=young, poisson_ratio=0.3, force=[0, 1])
    operator, load = operator_of(problem), load_of(problem)
    gain = np.linalg.norm(linalg.solve(operator.matrix().toarray(), load.flat())) / load.norm()
    assert gain / slack <= by_components(operator, load) <= gain


@pytest.mark.parametrize("scheme", ["upwind", "centered", "fitted"])
@pytest.mark.parametrize("velocity", [1, "2 - x"])
def test_a_robin_inlet_makes_up_for_the_inflow(scheme, velocity):
    sides = {"left": {"robin": 2}, "right": FREE}
    operator = operator_of(Poisson(Grid([60]), velocity=[velocity], scheme=scheme, boundary=sides))
    weak, matrix = weak_form(operator, 0.0), operator.matrix().toarray()
    lowest = linalg.eigvalsh(matrix + matrix.T)[0] / 2
    assert lowest / 4 <= weak.coercivity <= lowest
    root = linalg.inv(linalg.sqrtm(weak.diffusion[0].matrix().toarray()))
    assert 0.4 <= weak.inf_sup(weak.coercivity, 0.0) <= linalg.svdvals(root @ matrix @ root)[-1]
