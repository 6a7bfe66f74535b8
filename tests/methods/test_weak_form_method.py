"""The method `weak_form` on Aer, and its success on fine grids."""

import numpy as np
import pytest
import skfem
from scipy import special

import qpde
from qpde import Grid, Heat, Mesh, Poisson
from tests.checks import assert_counts_match

LID = {"top": {"dirichlet": 1}}


def heater(value):
    return {"bottom": [{"where": "abs(x - 0.5) < 0.2", "dirichlet": value}, "neumann"]}


def cylinder(*cells):
    return Grid(list(cells), coordinates="cylindrical")


PROBLEMS = {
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


def test_auto_takes_it_for_a_heater():
    program = qpde.compile(Poisson(Grid([64, 64]), boundary=heater(1)))
    assert program.method == "weak_form"
    assert program._construction.success_bound > 1e-3


def test_it_names_what_it_lacks():
    with pytest.raises(qpde.InputError, match="with a geometry"):
        qpde.compile(Poisson(Grid([4, 4]), boundary=LID), method="weak_form")
    with pytest.raises(qpde.InputError, match="nowhere negative"):
        qpde.compile(Poisson(cylinder(4, 4), reaction=-1, boundary=LID), method="weak_form")
