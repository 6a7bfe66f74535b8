"""The method `weak_form` on Aer, and its success on fine grids."""

import numpy as np
import pytest
import skfem
from scipy import special

import qpde
from qpde import Elasticity, Grid, Heat, Mesh, Poisson
from tests.checks import assert_counts_match

LID = {"top": {"dirichlet": 1}}


def heater(value):
    return {"bottom": [{"where": "abs(x - 0.5) < 0.2", "dirichlet": value}, "neumann"]}


def cylinder(*cells):
    return Grid(list(cells), coordinates="cylindrical")


def square(level):
    return Mesh(skfem.MeshTri().refined(level), boundaries={"left": "x < 1e-9", "right": "x > 1 - 1e-9"})


ROD = Mesh(skfem.MeshLine(np.linspace(0, 1, 5) ** 1.5), boundaries={"left": "x < 1e-9"})
COOLED = {"default": "neumann", "left": {"neumann": 2}, "right": {"robin": 4, "flux": 12}}
PROBLEMS = {
    "hole": Poisson(
        Grid([4, 4], inside="(x - 0.5)^2 + (y - 0.5)^2 > 0.05"), boundary={"wall": {"neumann": 1}}
    ),
    "growing": Heat(square(2), capacity="1 + x", reaction=-3, boundary={"left": {"neumann": "t"}}, time=0.1),
    "growing_heater": Heat(Grid([4, 3]), reaction=-5, boundary=heater(1), time=0.1),
    "consistent": Heat(
        ROD,
        reaction=-2,
        boundary={"default": {"dirichlet": 1}, "left": {"neumann": 3}},
        time=0.05,
        mass_matrix="consistent",
    ),
    "lid": Poisson(cylinder(3, 4), source=1, boundary=LID),
    "fluxes": Poisson(cylinder(3), source=-2, boundary={"right": {"neumann": 1}}),
    "heater": Heat(Grid([4, 3]), initial="x*y", boundary=heater("1 + x"), time=0.05),
    "capacity": Heat(cylinder(3), capacity="1 + x", boundary={"right": {"robin": 1, "flux": "t"}}, time=0.1),
    "settled": Heat(cylinder(3, 2), boundary={"top": {"dirichlet": "1 + x"}}, time=5),
    "times": Heat(
        cylinder(3, 2), initial=293, boundary={"default": {"dirichlet": "293 + y"}}, time=[0.02, 0.1]
    ),
    "disk": Poisson(
        Grid([4, 4], inside="(x - 0.5)^2 + (y - 0.5)^2 < 0.2"), boundary={"wall": {"dirichlet": "y > 0.6"}}
    ),
    "mesh": Heat(Mesh(skfem.MeshTri().refined(2), boundaries={"top": "y > 0.99"}), boundary=LID, time=0.01),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_circuit_meets_its_tolerance_and_its_bound(name):
    program = qpde.compile(PROBLEMS[name], method="weak_form", tolerance=0.01)
    result = qpde.run(program)
    assert result.errors["algorithm"] < 0.01
    assert program._construction.success_bound <= result.success


def test_a_cylinder_with_a_hot_lid_has_the_series_of_bessel():
    program = qpde.compile(Poisson(cylinder(8, 8), boundary=LID), method="weak_form", tolerance=0.01)
    zeros = special.jn_zeros(0, 20)
    exact = 2 * np.sum(np.sinh(zeros / 2) / np.sinh(zeros) / (zeros * special.j1(zeros)))
    assert qpde.run(program).fields["u"][0, 3] == pytest.approx(exact, abs=0.005)
    assert_counts_match(program.encoding.block)


def test_a_flux_and_cooling_on_a_mesh_give_a_line():
    program = qpde.compile(Poisson(square(2), boundary=COOLED), method="weak_form", tolerance=0.001)
    result = qpde.run(program)
    np.testing.assert_allclose(result.fields["u"], 3.5 + 2 * (1 - result.points["u"][:, 0]), atol=0.005)
    assert_counts_match(program.encoding.block)


def test_a_traction_stretches_a_mesh_evenly():
    sides = {"default": "neumann", "left": "dirichlet", "right": {"neumann": [3, 0]}}
    solid = Elasticity(square(1), young=2, poisson_ratio=0, boundary=sides)
    program = qpde.compile(solid, method="weak_form", tolerance=0.01)
    result = qpde.run(program)
    np.testing.assert_allclose(result.fields["ux"], 1.5 * result.points["ux"][:, 0], atol=0.015)
    assert_counts_match(program.encoding.block)


def test_auto_takes_it_for_a_flux_whose_normalization_then_stays():
    coarse = qpde.compile(Poisson(square(4), boundary=COOLED), tolerance=0.01)
    fine = qpde.compile(Poisson(square(6), boundary=COOLED), method="weak_form", tolerance=0.01)
    assert coarse.method == "weak_form"
    assert fine.encoding.alpha < 1.25 * coarse.encoding.alpha


def test_auto_takes_it_for_a_heater():
    program = qpde.compile(Poisson(Grid([64, 64]), boundary=heater(1)))
    assert program.method == "weak_form"
    assert program._construction.success_bound > 1e-3


def test_it_names_what_it_lacks():
    with pytest.raises(qpde.InputError, match="with a geometry"):
        qpde.compile(Poisson(Grid([4, 4]), boundary=LID), method="weak_form")
