"""The estimates from coarse grids are near closed forms, or else are refused."""

import math

import numpy as np
import pytest
import skfem
from discrete import solution_of
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import jn_zeros

from qpde import PDE, Grid, Heat, LimitError, Mesh, Poisson, Stokes, Wave
from qpde.discretize.build import discretize
from qpde.reports.rough_norms import rough_norms

LINE = Grid([2**30])
ROOTS = jn_zeros(0, 9)
ODD = np.pi * np.arange(1, 9, 2)
CASES = {
    "pulse on a disk's wall": (
        Heat(
            Grid([2**20] * 2, lengths=2, origin=-1, inside="x^2 + y^2 < 0.81"),
            diffusion=0.81,
            boundary={"wall": {"dirichlet": "t < 0.05"}},
            time=0.1,
        ),
        np.linalg.norm(1.8 * np.pi**0.5 / ROOTS * (np.exp(-0.05 * ROOTS**2) - np.exp(-0.1 * ROOTS**2))),
    ),
    "diffusion in time": (
        PDE(LINE, "u_t = (1 + 10*t)*u_xx - u", initial=1, time=0.1),
        np.linalg.norm(8**0.5 / ODD * np.exp(-0.15 * ODD**2 - 0.1)),
    ),
    "sixty periods": (
        PDE(LINE, "u_t = u_xx + cos(8*t)", boundary="neumann", time=50),
        abs(math.sin(400)) / 8,
    ),
    "energy": (Wave(LINE, initial="sin(9*pi*x)", output="energy", time=0.7), 9 * math.pi / 2**0.5),
    "kernel": (Poisson(LINE, source="cos(pi*x)", boundary="neumann"), 0.5**0.5 / math.pi**2),
}


@pytest.mark.parametrize("name", CASES)
def test_a_huge_grid_has_the_norm_of_the_closed_form(name):
    problem, norm = CASES[name]
    assert math.hypot(*rough_norms(discretize(problem), True).values()) == pytest.approx(norm, rel=0.03)


def test_a_mesh_with_several_profiles_is_taken_as_it_is():
    triangles = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 13)] * 2)
    mesh = Mesh(triangles, boundaries={"top": "y > 0.99", "bottom": "y < 0.01"})
    problem = Heat(
        mesh, boundary={"top": {"dirichlet": "t < 0.07"}, "bottom": {"dirichlet": "9*t"}}, time=0.1
    )
    system = discretize(problem)
    norm = np.linalg.norm(solution_of(problem)["u"] * system.operator.nodes.root_mass.flat())
    assert rough_norms(system, False) == {"u": pytest.approx(norm, rel=0.02)}


def test_a_layer_that_no_coarse_grid_resolves_has_no_estimate():
    with pytest.raises(LimitError):
        rough_norms(discretize(Heat(LINE, boundary={"left": {"dirichlet": 1}}, time=1e-12)), False)


def test_the_norm_of_a_cavity_grows_with_the_logarithm_of_the_cells():
    system = discretize(Stokes(Grid([128, 128]), boundary={"top": {"dirichlet": [1, 0]}}))
    matrix = system.operator.matrix() + 1e-8 * sparse.eye_array(system.operator.box.size)
    vorticity = system.values(spsolve(matrix.tocsc(), system.vector.flat()))["vorticity"]
    norm = np.linalg.norm(np.ravel(vorticity, order="F") * system.operator.nodes_of(3).root_mass.flat())
    assert rough_norms(system, False)["vorticity"] == pytest.approx(norm, rel=0.01)
