import numpy as np
import pytest
from discrete import solution_of

from qpde import PDE, Heat, Poisson
from qpde._errors import InputError
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.problems.grid import Grid


def eigenvalue(cells, k=1):
    return (2 * cells * np.sin(k * np.pi / (2 * cells))) ** 2


def test_poisson_is_exact_for_a_parabola():
    boundary = {"left": {"dirichlet": 1}, "right": {"robin": 2, "flux": 6}}
    x = np.arange(1, 8) / 7
    assert solution_of(Poisson(Grid(7), boundary=boundary, source=-2))["u"] == pytest.approx(1 + x**2)


@pytest.mark.parametrize("cells", [[8], [8, 30, 24]])
def test_singular_poisson_has_zero_mean(cells):
    u = solution_of(Poisson(Grid(cells), boundary="neumann", source="(1+2j)*cos(pi*x)"))["u"]
    expected = (1 + 2j) * np.cos(np.pi * np.arange(9) / 8) / eigenvalue(8)
    np.testing.assert_allclose(u, np.resize(expected, u.size), atol=1e-12)


def test_incompatible_load_is_refused():
    with pytest.raises(InputError, match="compatible"):
        solution_of(Poisson(Grid(8), boundary="periodic", source=1))


@pytest.mark.parametrize("reaction", [0, -60])
def test_heat_with_a_steady_source(reaction):
    problem = Heat(Grid(64), time=0.1, reaction=reaction, initial="sin(pi*x)", source="sin(3*pi*x)")
    x, slow, fast = np.arange(1, 64) / 64, eigenvalue(64) + reaction, eigenvalue(64, 3) + reaction
    expected = np.exp(-0.1 * slow) * np.sin(np.pi * x) - np.expm1(-0.1 * fast) / fast * np.sin(3 * np.pi * x)
    np.testing.assert_allclose(solution_of(problem)["u"], expected, atol=2e-12 * expected.max())


def test_heat_with_moving_boundary_data():
    boundary = {"left": {"dirichlet": "sin(9*t)"}, "right": {"neumann": "2*t"}}
    problem = Heat(Grid(16), time=0.7, boundary=boundary, source="9*cos(9*t) + x^2 - 2*t")
    x = np.arange(1, 17) / 16
    np.testing.assert_allclose(solution_of(problem)["u"], np.sin(6.3) + 0.7 * x**2, atol=1e-12)


def test_a_typed_saddle_point_with_a_kernel_has_the_solution_of_least_norm():
    texts = ["-laplace(u) + grad(p) = f", "div(u) = 0"]
    keys = {"fields": {"u": "vector"}, "parameters": {"f": ["sin(2*pi*y)", 0]}, "boundary": "periodic"}
    found = reference(discretize(PDE(Grid([4, 4]), texts, **keys)))
    assert found["ux"] == pytest.approx(np.repeat([0, 1, 0, -1], 4) / eigenvalue(4, 2), abs=1e-9)
    assert found["p"] == pytest.approx(np.zeros(16), abs=1e-9)
