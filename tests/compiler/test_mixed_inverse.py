"""The inverse of the mixed form on Aer, and its normalization on fine grids."""

import numpy as np
import pytest
import skfem

import qpde
from qpde import PDE, Grid, Mesh, Poisson
from qpde.compiler import by_parts
from tests.checks import assert_counts_match

SHELL = Grid([3], origin=[0.5], coordinates="spherical")
HEATER = {"bottom": [{"where": "abs(x - 0.5) < 0.2", "dirichlet": 1}, "neumann"]}
PROBLEMS = {
    "wind": PDE(
        SHELL, "-laplace(u) + 2*u_x = 1", boundary={"left": {"dirichlet": 1}, "right": {"neumann": 2}}
    ),
    "hole": PDE(
        Grid([3, 3], inside="(x - 0.5)^2 + (y - 0.5)^2 > 0.05"),
        "-laplace(u) + 3*u_x = 0",
        boundary={"wall": {"neumann": 1}, "left": {"dirichlet": 1}},
    ),
    "fields": PDE(
        Grid([2], coordinates="cylindrical"),
        ["-laplace(u) + 9*u - v = 0", "-laplace(v) + 9*v + 2*u = 1"],
        boundary={"u": {"right": {"dirichlet": 1}}, "v": {"right": {"dirichlet": -2}}},
    ),
    "negative": Poisson(Grid([4, 3]), reaction=-4, boundary=HEATER),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_circuit_meets_its_tolerance_and_its_bound(name):
    program = qpde.compile(PROBLEMS[name], method="weak_form", tolerance=0.01)
    result = qpde.run(program)
    assert result.errors["algorithm"] < 0.01
    assert 0 < program._construction.success_bound <= result.success


def test_an_indefinite_mesh_has_its_standing_wave():
    rod = Mesh(skfem.MeshLine(np.linspace(0, 1, 9)), boundaries={"right": "x > 0.99"})
    problem = Poisson(rod, reaction=-20, boundary={"right": {"dirichlet": 1}})
    program = qpde.compile(problem, method="weak_form", tolerance=0.001)
    angle = np.arccos(1 - 20 / 128)
    exact = np.sin(angle * np.arange(1, 8)) / np.sin(8 * angle)
    np.testing.assert_allclose(qpde.run(program).fields["u"], exact, atol=0.002)
    assert_counts_match(program.encoding.block)


@pytest.mark.parametrize(
    ("equation", "value"),
    [
        ("u_t = laplace(u) - 2*u_x", "1 + t"),
        ("(1 + x)*u_t = laplace(u) - 2*u_x + 9*u", "where(t < 0.02, 1, 0)"),
    ],
)
def test_a_diffusion_takes_the_inverse_by_parts(monkeypatch, equation, value):
    monkeypatch.setattr(by_parts, "_gain", lambda *_: 1e9)
    monkeypatch.setattr(by_parts, "_SIMULABLE", 0)
    problem = PDE(SHELL, equation, initial="x", boundary={"left": {"dirichlet": value}}, time=0.05)
    program = qpde.compile(problem, method="taylor", tolerance=0.02)
    assert any(part.block.name == "saddle point" for part in program.encoding._all_parts())
    assert qpde.run(program).errors["algorithm"] < 0.02
    assert_counts_match(program.encoding.block)


def test_auto_takes_it_for_a_pipe_with_a_hot_inlet():
    pipe = Grid([32, 32], coordinates="cylindrical")
    sides = {"bottom": {"dirichlet": 1}, "top": "neumann"}
    program = qpde.compile(PDE(pipe, "-laplace(u) + 4*(1 - x^2)*u_y = 0", boundary=sides))
    assert program.method == "weak_form"
    assert program.encoding.alpha < 15
