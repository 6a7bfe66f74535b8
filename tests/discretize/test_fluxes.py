"""Fitted and conservative advection, against closed forms and manufactured solutions."""

import numpy as np
import pytest

import qpde
from qpde._notes import essential
from qpde.classical.reference import reference
from qpde.discretize.build import discretize


def error(problem, exact):
    system = discretize(problem)
    values = next(iter(reference(system).values()))
    return abs(values - exact(*system.operator.nodes.points().T)).max()


def test_fitting_is_exact_in_a_boundary_layer():
    problem = qpde.Poisson(
        qpde.Grid([10]),
        diffusion=0.02,
        velocity=[1],
        source=1,
        boundary={"right": {"dirichlet": 2}},
        scheme="fitted",
    )
    assert error(problem, lambda x: x + np.expm1(50 * x) / np.expm1(50)) < 1e-12


@pytest.mark.parametrize("scheme", ["fitted", "centered"])
@pytest.mark.parametrize(
    ("term", "source", "inlet", "outlet"),
    [("(1 + x)*u_x", "x*exp(x)", -1, "3*exp(1)"), ("dx((1 + x)*u)", "(1 + x)*exp(x)", 0, "exp(1)")],
)
def test_second_order_with_fluxes_on_the_sides(scheme, term, source, inlet, outlet):
    """For u = eˣ. A conservative term's sides give the total flux n·(u′ − βu)."""
    sides = {"left": {"neumann": inlet}, "right": {"robin": 2, "flux": outlet}}
    coarse, fine = (
        error(qpde.PDE(qpde.Grid([n]), f"-u_xx + {term} = {source}", boundary=sides, scheme=scheme), np.exp)
        for n in (16, 32)
    )
    assert 3.7 < coarse / fine < 4.3
    assert fine < 2e-3


def test_second_order_on_two_axes():
    text = "-laplace(u) + dx(y*u) + dy(x*y*u) = (y + x + x*y - 2)*exp(x + y)"
    sides = {"default": {"dirichlet": "exp(x + y)"}}
    coarse, fine = (
        error(qpde.PDE(qpde.Grid([n, n]), text, boundary=sides), lambda x, y: np.exp(x + y)) for n in (8, 16)
    )
    assert 3.6 < coarse / fine < 4.4


@pytest.mark.parametrize("scheme", ["fitted", "centered", "upwind"])
@pytest.mark.parametrize("diffusion", ["0.1*u_xx", "0"])
def test_the_integral_changes_only_by_the_given_flux(scheme, diffusion):
    text, sides = f"u_t + dx(sin(5*x + 1)*u) = {diffusion}", {"left": {"neumann": 2}, "right": "neumann"}
    system = discretize(qpde.PDE(qpde.Grid([11]), text, initial=1, boundary=sides, time=0.3, scheme=scheme))
    assert system.operator.nodes.mass.flat() @ reference(system)["u"] == pytest.approx(1.6, abs=1e-9)


def test_fitted_is_upwind_without_diffusion():
    fitted, upwind = (
        discretize(qpde.Transport(qpde.Grid([6]), velocity=["x - 0.4"], initial=1, time=1, scheme=scheme))
        for scheme in ("fitted", "upwind")
    )
    assert not (fitted.operator.matrix() != upwind.operator.matrix()).nnz


@pytest.mark.parametrize(("cells", "count"), [(16, 0), (2**12, 1)])
def test_the_report_says_where_a_curve_makes_fitting_centred(cells, count):
    text = "0 = div(where((x - 0.5)^2 + (y - 0.5)^2 < 0.09, 10, 1)*grad(u)) - u_x + 1"
    system = discretize(qpde.PDE(qpde.Grid([cells, cells]), text))
    assert system.operator.advection.centered == bool(count)
    assert sum("centred rather than fitted" in note for note in essential(system.remarks)) == count
