"""Equations that qpde does not ship, stated by their terms alone and solved against dense NumPy."""

from typing import ClassVar

import numpy as np
import pytest
from discrete import constructions
from scipy import linalg
from scipy.integrate import solve_ivp

import qpde
from qpde import Grid, InputError, NotApplicableError
from qpde.discretize.time.compression import factor_profile
from qpde.problems.data import Data
from qpde.problems.keys import Steady, default
from qpde.problems.problem import Evolution, Problem
from qpde.problems.terms import Advection, Derivative, Diffusion, Rate, Reaction, Unknown


def data(value):
    return Data.of(value, "data.coefficient")


def stated(terms, unknowns, base=Evolution):
    """An equation whose `unknowns` are (name, source, initial)."""

    class Stated(base):
        equation: ClassVar[str] = "stated"

        def _terms(self):
            return terms

        def _unknowns(self):
            return [Unknown(name, self.boundary, data(f), data(u)) for name, f, u in unknowns]

    return Stated


def second_difference(cells, periodic=False):
    size = cells - (not periodic)
    matrix = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    matrix[[0, -1], [-1, 0]] -= periodic
    return matrix * cells**2


def assert_solves(problem, expected, method="auto"):
    """The circuit on Aer is within its tolerance of the expected fields, and the classical solution exact."""
    result = qpde.run(qpde.compile(problem, method))
    found, classical = (
        np.concatenate([v.ravel("F") for v in side.values()]) for side in (result.fields, result.classical)
    )
    np.testing.assert_allclose(classical, expected, atol=1e-7)
    scale = result.program._construction.scale or np.linalg.norm(expected) / np.sqrt(problem.domain.cells[0])
    assert np.linalg.norm(found - expected) / np.sqrt(problem.domain.cells[0]) <= problem.tolerance * scale
    assert result.success >= result.program.cost().success_bound
    return result


class Airy(Evolution):
    """u_t + d·u_xxx = 0, as docs/architecture.md states it."""

    equation: ClassVar[str] = "airy"

    dispersion: Steady = default(1)
    initial: Steady = default(0)

    def _terms(self):
        return [Rate(), Derivative(self.dispersion, (3,))]

    def _unknowns(self):
        return [Unknown("u", self.boundary, initial=self.initial)]


def test_a_third_derivative_is_found_to_be_unitary_and_gets_every_service(tmp_path):
    observe = [qpde.Observable("mass")]
    problem = Airy(Grid([8]), boundary="periodic", initial="1 + sin(2*pi*x)", time=0.002, observe=observe)
    x, theta = np.arange(8) / 8, 2 * np.pi / 8
    speed = 8**3 * 2 * np.sin(theta) * (1 - np.cos(theta))
    result = assert_solves(problem, 1 + np.sin(2 * np.pi * x + speed * 0.002), "hamiltonian")
    assert result.observables["mass"].value == pytest.approx(1, abs=2e-3)
    assert "refinement" in result.errors
    assert qpde.compare(problem).classical
    assert len(qpde.study(problem, cells=[4, 8], progress=False).points) == 2
    assert result.plot(tmp_path / "airy.png").axes
    assert qpde.compile(problem.replace(domain=Grid([2**30]))).cost().qubits >= 30


@pytest.mark.parametrize("method", ["auto", "history"])
def test_two_fields_with_a_complex_coupling_and_boundary_data(method):
    terms = [Rate(), Diffusion(data(0.05)), Derivative(data("2j*x"), column=1)]
    terms += [Rate(row=1, column=1), Reaction(data(1), row=1, column=1), Reaction(data(-1), row=1)]
    problem = stated(terms, [("a", 0, "x"), ("b", 1, 0)])(
        Grid([4]), time=0.1, boundary={"right": {"dirichlet": 1}}, tolerance=0.02
    )
    x = np.arange(1, 4) / 4
    matrix = np.block([[0.05 * second_difference(4), np.diag(2j * x)], [-np.eye(3), np.eye(3)]])
    steady = linalg.solve(matrix, [0, 0, 0.8, 1, 1, 1])
    assert_solves(problem, steady + linalg.expm(-0.1 * matrix) @ (np.append(x, 0 * x) - steady), method)


def test_a_steady_system_of_two_fields():
    terms = [
        Diffusion(),
        Diffusion(data(2), row=1, column=1),
        Reaction(data(3), column=1),
        Reaction(data(-3), row=1),
    ]
    problem = stated(terms, [("a", 1, 0), ("b", "x", 0)], Problem)(Grid([4]), tolerance=0.01)
    matrix = np.block([[second_difference(4), 3 * np.eye(3)], [-3 * np.eye(3), 2 * second_difference(4)]])
    assert_solves(problem, linalg.solve(matrix, [1, 1, 1, 0.25, 0.5, 0.75]))


@pytest.mark.parametrize("capacity", ["1 + 3*x", "2", "(1 + x)*(-1j)"])
def test_a_mass_coefficient(capacity):
    problem = stated([Rate(data(capacity)), Diffusion()], [("u", 2, "x")])(
        Grid([4]), time=0.03, tolerance=0.01
    )
    x = np.arange(1, 4) / 4
    matrix, steady = second_difference(4) / (eval(capacity) + 0 * x)[:, None], x * (1 - x)
    assert_solves(problem, steady + linalg.expm(-0.03 * matrix) @ (x - steady))


@pytest.mark.parametrize("method", ["taylor", "history"])
def test_a_factor_in_time_with_boundary_data(method):
    terms = [Rate(), Diffusion(data(0.02)), Advection((data(1),), factor=data("1 + sin(5*t)"))]
    problem = stated(terms, [("u", 0, "x")])(
        Grid([4]), time=0.1, boundary={"left": {"dirichlet": 1}}, tolerance=0.05
    )

    def slope(t, u):
        return (
            -0.02 * second_difference(4) @ u + [0.32, 0, 0] - (1 + np.sin(5 * t)) * 4 * np.diff(u, prepend=1)
        )

    expected = solve_ivp(slope, (0, 0.1), np.arange(1, 4) / 4, rtol=1e-11, atol=1e-12).y[:, -1]
    assert_solves(problem, expected, method)
    assert constructions(problem).keys() == {"taylor", "history", "lchs", "schrodingerization", "moment"}


def test_a_pulse_in_a_factor_in_time():
    profile, _ = factor_profile(data("5000*(0.3701 < t < 0.3702)"), 1.0, 1e-6)
    assert profile.weight == pytest.approx(0.5, rel=1e-5)


def test_a_mixed_derivative_has_diagonal_offsets():
    terms = [Diffusion(), Reaction(data(30)), Derivative(data(-0.5), (1, 1))]
    problem = stated(terms, [("u", "sin(2*pi*(x + y))", 0)], Problem)(
        Grid([4, 4]), boundary="periodic", tolerance=0.01
    )
    result = qpde.run(qpde.compile(problem))
    expected = np.sin(2 * np.pi * result.points["u"].sum(axis=-1)) / (64 + 30 + 0.5 * 16)
    np.testing.assert_allclose(result.fields["u"], expected, atol=0.01 * expected.max())


def test_the_terms_of_a_named_equation_give_its_circuit():
    same = stated([Rate(), Diffusion(data("1 + x"))], [("u", "t", "x")])(Grid([8]), time=0.1)
    named = qpde.Heat(Grid([8]), diffusion="1 + x", source="t", initial="x", time=0.1)
    assert qpde.compile(same).cost().cx == qpde.compile(named).cost().cx


@pytest.mark.parametrize(
    ("terms", "error", "message"),
    [
        ([Rate(), Derivative(data(1), (3,))], InputError, "three conditions"),
        ([Rate(data("x - 0.5")), Diffusion()], InputError, "cannot vanish"),
        ([Rate(factor=data("t")), Diffusion()], NotApplicableError, "may depend on time"),
    ],
)
def test_terms_without_a_discrete_form_are_refused(terms, error, message):
    with pytest.raises(error, match=message):
        qpde.compile(stated(terms, [("u", 0, 1)])(Grid([4]), time=1))
