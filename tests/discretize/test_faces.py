"""Every kind of term with a radius, a shape or parts of a side, against manufactured solutions and on Aer."""

from typing import NamedTuple

import numpy as np
import pytest

import qpde
from qpde import Grid
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.problems.data import Data

U, UY = "(exp(-x^2)*cos(2*y + 0.3))", "(-2*exp(-x^2)*sin(2*y + 0.3))"
UX, UXX, UXY, UYY = f"(-2*x*{U})", f"((4*x^2 - 2)*{U})", f"(-2*x*{UY})", f"(-4*{U})"
LAPLACE, CARRIED = f"({UXX} + {UYY})", f"(2*x*{UX} + (3 - x^2)*{UY})"
HELD = {"default": {"dirichlet": 293}}
DISK = "(x - 0.03)^2 + y^2 < 0.81"


class Terms(NamedTuple):
    """The terms, their value for u = U, what a radius adds to that, and the two components of their flux."""

    text: str
    value: str
    radial: str = f"2*{U}"
    flux: tuple[str, str] = (UX, UY)
    parameters: dict | None = None


FLOW = {"b": ["2*x", "3 - x^2"]}
TERMS = {
    "advection": Terms("-laplace(u) + dot(b, grad(u))", f"{CARRIED} - {LAPLACE}", parameters=FLOW),
    "conservative": Terms(
        "-laplace(u) + div(b*u)",
        f"{CARRIED} + 2*{U} - {LAPLACE}",
        f"4*{U}",
        (f"{UX} - 2*x*{U}", f"{UY} - (3 - x^2)*{U}"),
        FLOW,
    ),
    "complex": Terms("-laplace(u) - (2 + 3j)*u + 1j*u_y", f"1j*{UY} - (2 + 3j)*{U} - {LAPLACE}"),
    "written out": Terms("-u_xx - 2*u_yy", f"-{UXX} - 2*{UYY}", "0", (UX, f"2*{UY}")),
    "mixed": Terms(
        "-div(K*grad(u))",
        f"-(2 + y)*{UXX} - 1.6*x*{UXY} - 0.8*{UY} - {UYY}",
        f"2*(2 + y)*{U} - 0.8*{UY}",
        (f"(2 + y)*{UX} + 0.8*x*{UY}", f"0.8*x*{UX} + {UY}"),
        {"K": [["2 + y", "0.8*x"], ["0.8*x", 1]]},
    ),
    "stretched": Terms(
        "-div(K*grad(u))",
        f"-(1 + 1j*x^2)*{UXX} - 2j*x*{UX} - (1 - 0.5j)*{UYY}",
        f"2*(1 + 1j*x^2)*{U}",
        (f"(1 + 1j*x^2)*{UX}", f"(1 - 0.5j)*{UY}"),
        {"K": [["1 + 1j*x^2", 0], [0, "1 - 0.5j"]]},
    ),
}


def domain(name, n, flux):
    """A grid, and the conditions that U meets on it."""
    fixed = {"dirichlet": U}
    outward = f"(({flux[0]})*(x - 0.03) + ({flux[1]})*y)"
    right = {"robin": 2, "flux": f"{flux[0]} + 2*{U}"}
    disk = Grid([n, n], 2, -1, inside=DISK)
    return {
        "dirichlet wall": (disk, {"wall": fixed}),
        "robin wall": (disk, {"wall": {"robin": 2, "flux": f"{outward}/0.9 + 2*{U}"}}),
        "impedance wall": (disk, {"wall": {"robin": "-2j", "flux": f"{outward}/0.9 - 2j*{U}"}}),
        "hole": (
            Grid([n, n], 2, -1, inside="(x - 0.03)^2 + y^2 > 0.45^2"),
            {"default": fixed, "wall": {"neumann": f"-{outward}/0.45"}},
        ),
        "flat wall": (Grid([n, n], inside=f"x < {0.75 + 0.3 / n}"), {"default": fixed, "wall": right}),
        "cylinder": (
            Grid([n, n], coordinates="cylindrical"),
            {"default": fixed, "right": right, "top": {"neumann": flux[1]}},
        ),
        "parts": (Grid([n, n]), {"default": fixed, "right": [{"where": "y < 0.3", **fixed}, right]}),
    }[name]


def steady(kind, name, n):
    terms = TERMS[kind]
    grid, boundary = domain(name, n, terms.flux)
    source = f"{terms.value} + {terms.radial}" if name == "cylinder" else terms.value
    return qpde.PDE(grid, f"{terms.text} = {source}", parameters=terms.parameters, boundary=boundary)


def error(problem, exact=U, field="u"):
    system = discretize(problem)
    nodes = system.fields()[field].nodes
    values = nodes.nodal(Data.of(exact, "exact"), system.time).flat()
    weights = nodes.root_mass.flat() * nodes.shown()
    return np.linalg.norm(weights * (reference(system)[field] - values)) / np.linalg.norm(weights * values)


def order(errors):
    """The order of convergence from two errors, of which the second has a third of the spacing."""
    coarse, fine = errors
    return np.log(coarse / fine) / np.log(3)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((kind, name) for kind in TERMS for name in ("cylinder", "dirichlet wall")),
        ("advection", "flat wall"),
        ("advection", "parts"),
        ("conservative", "flat wall"),
        ("conservative", "hole"),
        ("complex", "impedance wall"),
        ("written out", "flat wall"),
        ("mixed", "hole"),
        ("mixed", "parts"),
        ("stretched", "impedance wall"),
    ],
)
def test_a_steady_term_has_second_order(kind, name):
    errors = [error(steady(kind, name, n)) for n in (12, 36)]
    assert order(errors) > 1.65
    assert errors[1] < 2e-3


def evolution(kind, name, n):
    """Equations whose solution is e⁻ᵗU, or cos(t)·U for the waves."""
    laplace = f"({LAPLACE} - 2*{U})" if name == "cylinder" else LAPLACE
    grid = domain(name, n, (UX, UY))[0]
    text, initial, factor = {
        "factor": (f"u_t = (1 + t)*laplace(u) - u - (1 + t)*exp(-t)*{laplace}", U, "exp(-t)"),
        "capacity": (
            f"(2 + y)*u_t + u_y = laplace(u) + exp(-t)*({UY} - (2 + y)*{U} - {laplace})",
            U,
            "exp(-t)",
        ),
        "fields": (
            [f"u_t = laplace(u) - v - exp(-t)*{laplace}", f"v_t = 2*laplace(v) - u - 2*exp(-t)*{laplace}"],
            {"u": U, "v": U},
            "exp(-t)",
        ),
        "wave": (f"u_tt + u_y = laplace(u) + cos(t)*({UY} - {U} - {laplace})", U, "cos(t)"),
    }[kind]
    exact = f"{factor}*{U}"
    return qpde.PDE(grid, text, initial=initial, time=0.05, boundary={"default": {"dirichlet": exact}}), exact


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("factor", "dirichlet wall"),
        ("capacity", "cylinder"),
        ("fields", "cylinder"),
        ("wave", "cylinder"),
    ],
)
def test_an_evolution_has_second_order(kind, name):
    assert order([error(*evolution(kind, name, n)) for n in (5, 15)]) > 1.65


def ball(n):
    return Grid([n], coordinates="spherical")


def test_a_quadratic_term_in_a_ball_has_second_order():
    steady = "(1 - x^4)"
    text = f"u_t + u*u_x + u^2 = laplace(u) + 20*x^2 - 4*x^3*{steady} + {steady}^2"
    errors = [error(qpde.PDE(ball(n), text, initial=steady, time=0.05), steady) for n in (6, 18)]
    assert order(errors) > 1.8


@pytest.mark.parametrize(
    ("inside", "text"),
    [
        ("(x - 1)^2 + (y - 0.5)^2 > 0.06", "u_t + dx((1 + y)*u) = 0"),
        (None, "u_t + dx((1 + y)*u) + dy(y*u) = u_xx + u_xy + u_yy"),
    ],
)
def test_a_conservative_advection_keeps_its_mass(inside, text):
    problem = qpde.PDE(Grid([10, 5], [2, 1], inside=inside), text, initial="x", time=0.3, boundary="neumann")
    system = discretize(problem)
    root = system.operator.nodes.root_mass.flat()
    assert root**2 @ reference(system)["u"] == pytest.approx(root @ system.initial.flat(), rel=1e-7)


@pytest.mark.parametrize("kind", ["advection", "conservative", "mixed"])
@pytest.mark.parametrize("name", ["cylinder", "dirichlet wall", "robin wall"])
def test_the_bound_on_the_symmetric_part_holds(kind, name):
    operator = discretize(steady(kind, name, 7)).operator
    matrix = operator.matrix().toarray()
    assert operator.dissipation() <= np.linalg.eigvalsh(matrix + matrix.T)[0] / 2 + 1e-9


SMALL = Grid([4, 4], 2, -1, inside="x^2 + y^2 < 0.81")
PELLET = ["a_t = laplace(a) - 4*a", "b_t = 0.5*laplace(b) + 4*a"]
CIRCUITS = {
    "pipe": lambda: qpde.PDE(
        Grid([3, 4], coordinates="cylindrical"),
        "u_t + 5*(1 - x^2)*u_y = laplace(u)",
        initial=293,
        time=0.02,
        boundary={"bottom": {"dirichlet": 293}, "right": {"dirichlet": 353}, "top": "neumann"},
    ),
    "pellet": lambda: qpde.PDE(ball(8), PELLET, initial={"a": "1 - x^2"}, time=0.05, method="factored"),
    "fields in a disk": lambda: qpde.PDE(SMALL, PELLET, initial={"a": 1}, time=0.05, method="factored"),
    "helmholtz": lambda: qpde.PDE(SMALL, "-laplace(u) - (2 + 1j)*u = 1"),
    "a constant that the wall does not hold": lambda: qpde.PDE(
        SMALL,
        "u_t = (1 + t)*laplace(u) + 1",
        initial=5,
        time=0.05,
        boundary={"default": "neumann", "wall": "dirichlet"},
    ),
    "energy": lambda: qpde.Wave(
        SMALL, initial="1 + x", time=0.2, output="energy", boundary={"wall": {"dirichlet": 1}}
    ),
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_a_circuit_gives_the_classical_solution(name):
    assert qpde.solve(CIRCUITS[name]()).errors["algorithm"] < 1e-3


def test_the_strain_of_a_ball_has_the_energy_of_the_mode():
    mode = "sin(pi*x + 1e-30)/(pi*x + 1e-30)"
    system = discretize(
        qpde.Wave(ball(32), initial=f"293 + {mode}", time=0.1, output="energy", boundary=HELD)
    )
    assert system.initial_norm**2 == pytest.approx(2 * np.pi, rel=2e-3)


@pytest.mark.parametrize("side", ["wall", "top"])
def test_a_body_at_rest_has_no_strain(side):
    part = [{"where": "x < 0.5", "dirichlet": 293}, "neumann"]
    grid, boundary = (SMALL, HELD) if side == "wall" else (Grid([4, 4]), {"default": "neumann", "top": part})
    system = discretize(qpde.Wave(grid, initial=293, time=0.1, output="energy", boundary=boundary))
    assert system.initial_norm < 1e-9
    assert system.forcing().is_zero


def test_an_absorbing_layer_spares_radius_zero():
    damping = discretize(qpde.Wave(ball(8), initial=1, time=0.1, absorbing_layer=0.3)).damping.flat()
    assert not damping[:5].any()
    assert damping[-1] > 0


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("u_t + u_x = 0", {"scheme": "centered"}, "grow at a Dirichlet wall"),
        ("u_t + u_x = 0", {"boundary": {"wall": {"neumann": 1}}}, "gives a flux"),
        ("u_t + u_xxxx = 0", {"boundary": {"x": "hinged"}}, "needs two conditions"),
        (["u_t + v_x = 0", "v_t + u_x = 0"], {"scheme": "centered"}, "characteristics"),
    ],
)
def test_what_a_shape_does_not_take_is_refused(text, keys, message):
    with pytest.raises(qpde.InputError, match=message):
        discretize(qpde.PDE(SMALL, text, initial={"u": 1}, time=0.1, **keys))
