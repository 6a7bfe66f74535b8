"""The bound by duality lies below the norms that SciPy finds, and near them on any grid."""

import random

import numpy as np
import pytest
from scipy import linalg

from qpde import PDE, Grid, Heat, Maxwell, Schrodinger, Transport, Wave
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.discretize.systems import SecondOrder
from qpde.reports.trials import choice, space
from qpde.reports.trials.envelope import envelope
from qpde.reports.trials.evolution import least_evolved

HOT, SWAYING = {"left": {"dirichlet": 1}}, {"left": {"dirichlet": "sin(8*t)"}}


def norm_of(system):
    fields, values = system.fields(), reference(system)
    if isinstance(system, SecondOrder) and system.energy:
        fields = system.energy_fields(lambda block: 0, True)
    return linalg.norm([linalg.norm(values[name] / field.factors()) for name, field in fields.items()])


def drawn(seed):
    """An evolution of each kind in turn, with jumps, growth, pulses and every kind of side."""
    rng = random.Random(seed)
    diffusion = f"div(({rng.choice(['1 + x', 'where(x < 0.37, 3, 1)'])})*grad(u))"
    mass, wind = rng.choice(["1", "2 + x"]), rng.choice(["(2 - 5*x)*u_x", "dx((1 + x)*u)"])
    equation, time = [
        (f"({mass})*u_t = {diffusion} + 6*u + x", 0.1),
        (f"({mass})*u_t + {wind} = 0.05*{diffusion}", 0.3),
        (f"({mass})*u_t + {wind} = cos(9*t)", 0.3),
        (f"u_t = {diffusion} + 9*sin(60*t)*x*u", 0.02),
        ("u_t + (1 + t)*u_x = x*u", 0.3),
        (f"1j*({mass})*u_t = -{diffusion} + 20j*x*u", 0.005),
        (f"({mass})*u_tt = {diffusion} + t", 0.6),
        ([f"u_t = {diffusion} + 30*v", "v_t = v_xx - 30*u"], 0.05),
        ([f"({mass})*u_tt = {diffusion} + 5*v", "v_tt = 2*v_xx - 9*u"], 0.4),
    ][seed % 9]
    data = rng.choice(["-2", f"sin({7 / time}*t)", f"{0.3 * time} < t < {0.8 * time}"])
    kinds = [{"dirichlet": data}, {"dirichlet": data}, {"neumann": data}, {"robin": 3, "flux": data}]
    sides = {"left": rng.choice(kinds), "right": rng.choice(["dirichlet", "neumann"])}
    return PDE(Grid([40]), equation, boundary=sides, initial={"u": rng.choice([0, "cos(4*x)"])}, time=time)


@pytest.mark.parametrize("seed", [0, 1, 3, *range(5, 14)])
def test_every_bound_is_below_the_truth(seed, monkeypatch):
    monkeypatch.setattr(choice, "FEWEST_UNKNOWNS", 0)
    monkeypatch.setattr(space, "_UNKNOWNS_A_FUNCTION", 2)
    system = discretize(problem := drawn(seed))
    assert least_evolved(system) <= norm_of(system), problem


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 6, 7, 11])
def test_the_envelope_holds_during_the_run(seed):
    system = discretize(drawn(seed))
    knots = np.linspace(0, system.time, 5)
    assert norm_of(system.until(float(knots[2]))) <= envelope(system, knots)[1]


LINES = {
    "inflow": lambda grid: Transport(grid, velocity=["1 + x"], boundary=HOT, time=0.4),
    "strong wind": lambda grid: Heat(grid, diffusion=0.01, velocity=[1], boundary=HOT, time=0.5),
    "decay by e^-14": lambda grid: Heat(grid, diffusion="1 + x", initial="x", time=1),
    "oscillating fields": lambda grid: PDE(
        grid, ["u_t = u_xx + 40*v", "v_t = v_xx - 40*u"], initial={"u": "x"}, time=0.05
    ),
    "coupled waves": lambda grid: PDE(
        grid, ["u_tt = u_xx + 5*(v - u)", "v_tt = 2*v_xx + 3*(u - v)"], boundary={"u": HOT, "v": {}}, time=0.7
    ),
    "complex potential": lambda grid: PDE(grid, "1j*u_t = -u_xx - 20j*x*u", initial="x*(1 - x)", time=0.03),
    "absorbing layer": lambda grid: Wave(grid, initial="exp(-30*(x - 0.5)^2)", absorbing_layer=0.2, time=0.4),
    "lossy light": lambda grid: Maxwell(
        grid, permittivity="1 + x", conductivity="x", current=[0, 0, "sin(6*t)*x*(1 - x)"], time=0.7
    ),
    "reaction in time": lambda grid: PDE(grid, "u_t = u_xx - 5*sin(9*t)*x*u", boundary=HOT, time=0.3),
}
SQUARES = {
    "vortex": lambda grid: Heat(grid, velocity=["4*y - 2", "2 - 4*x"], boundary=HOT, time=0.1),
    "damped wave": lambda grid: Wave(grid, speed="1 + x/2", damping=2, source="t*x", boundary=HOT, time=0.5),
    "energy": lambda grid: Wave(grid, density="1 + x", boundary=SWAYING, output="energy", time=0.5),
    "wave function": lambda grid: Schrodinger(grid, potential="10*x", boundary=HOT, time=0.02),
}


@pytest.mark.parametrize("name", LINES)
def test_a_huge_line_keeps_most_of_the_norm(name):
    """The norm on 100 cells is within 5% of the limit."""
    norm = norm_of(discretize(LINES[name](Grid([100]))))
    assert 0.8 < least_evolved(discretize(LINES[name](Grid([2**30])))) / norm < 1.05


@pytest.mark.parametrize("name", SQUARES)
def test_a_square_keeps_a_share_of_the_norm_on_any_grid(name):
    small, huge = (discretize(SQUARES[name](Grid([cells, cells]))) for cells in (32, 2**30))
    norm = norm_of(small)
    assert 0.35 * norm < least_evolved(small) < norm
    assert 0.35 * norm < least_evolved(huge) < 1.05 * norm


def test_a_thin_layer_keeps_its_norm():
    """A wall at 1 heats a half-space to erfc(x/(2√t)), whose squared norm is 2·(2 − √2)·√(t/π)."""
    system = discretize(PDE(Grid([2**24]), "(1 + x)*u_t = u_xx", boundary=HOT, time=1e-6))
    assert 0.8 < least_evolved(system) / np.sqrt(2 * (2 - np.sqrt(2)) * np.sqrt(1e-6 / np.pi)) < 1


PULSE = (0.01, 0.02)


@pytest.mark.parametrize(
    "equation",
    [
        "u_t = div((1 + x)*grad(u))",
        "where(x < 0.37, 3, 1)*u_t = div(where(x < 0.37, 5, 1)*grad(u))",
        "u_t = u_xx - 3*(1 + x)*u_x - u",
    ],
)
def test_a_pulse_on_a_side_keeps_most_of_its_norm(equation):
    sides = {"left": {"neumann": f"{PULSE[0]} < t < {PULSE[1]}"}, "right": "neumann"}
    small, large = (
        discretize(PDE(Grid([cells]), equation, boundary=sides, initial="-x^2/99", time=0.05))
        for cells in (100, 2**20)
    )
    matrix = small.operator.matrix().toarray()
    driven = np.block([[-matrix, small.load(0.015).flat()[:, None]], [np.zeros((1, len(matrix) + 1))]])
    heated = linalg.expm((PULSE[1] - PULSE[0]) * driven)[:-1, -1]
    y = linalg.expm(-0.05 * matrix) @ small.initial.flat() + linalg.expm((PULSE[1] - 0.05) * matrix) @ heated
    assert 0.8 < least_evolved(large) / linalg.norm(y) < 1


@pytest.mark.parametrize("size", [1e-30, 1e30])
def test_the_bound_has_no_units_and_survives_a_total_decay(size):
    plain, scaled, gone = (
        discretize(Heat(Grid([1024]), diffusion="1 + x", initial=f"{level}*x", time=time))
        for level, time in ((1, 0.1), (size, 0.1), (size, 90))
    )
    assert least_evolved(scaled) == pytest.approx(size * least_evolved(plain), rel=1e-6, abs=0)
    assert least_evolved(gone) == 0


@pytest.mark.parametrize(("sides", "share"), [(HOT, 0.7), ({"left": {"neumann": 1}}, 0.45)])
def test_a_huge_grid_keeps_a_share_of_the_norm_beside_a_curved_material(sides, share):
    disc = "where((x - 0.5)^2 + (y - 0.5)^2 < 0.09, 10, 1)"
    small, huge = (
        discretize(Heat(Grid([n, n]), diffusion=disc, boundary=sides, time=0.1)) for n in (24, 2**20)
    )
    assert share < least_evolved(huge) / norm_of(small) < 1
