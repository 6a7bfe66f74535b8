"""On meshes, in shapes and beside curved materials, the bounds lie below the true norms, and near them."""

import random

import pytest
import skfem

from qpde import PDE, Elasticity, Grid, Heat, Mesh, Poisson, Stokes, Transport, Wave
from qpde.discretize.build import discretize
from qpde.discretize.systems import Steady
from qpde.reports.trials.evolution import least_evolved
from qpde.reports.trials.steady import by_duality
from tests.reports.test_evolution import norm_of

RADIUS = "(x - 0.5)^2 + (y - 0.5)^2"
CORNER = Mesh(skfem.MeshTri.init_lshaped().refined(3), boundaries={"left": "x < -0.99", "right": "x > 0.99"})
HOLE = Grid([18, 18], inside=f"{RADIUS} > 0.04")
HOT, PULSE = {"left": {"dirichlet": 1}}, {"left": {"dirichlet": "t < 0.05"}}
SHEAR = {"left": "dirichlet", "right": {"neumann": [0, 1]}, "default": "neumann"}
LID = {"top": {"dirichlet": [1, 0]}}


def share_of_norm(problem):
    system = discretize(problem)
    return (by_duality(system) if isinstance(system, Steady) else least_evolved(system)) / norm_of(system)


def drawn(seed):
    """Each kind of equation in each geometry, with kelvin offsets, pulses and every kind of side."""
    rng = random.Random(seed)
    inside = rng.choice([f"{RADIUS} > {rng.uniform(0.02, 0.06)}", "x < 0.6 or y < 0.55"])
    domain = [Grid([12, 13]), Grid([14, 13], inside=inside), CORNER][seed % 3]
    diffusion = rng.choice(["2 + x", f"where({RADIUS} < 0.09, {rng.choice([0.1, 30])}, 1)"])
    rate, time = [("0", 0), ("(2 + x)*u_t", 0.1), ("u_tt", 0.4), ("-1j*u_t", 0.01)][seed % 4]
    level = rng.choice([0, 293]) if seed % 4 < 2 else 0
    data = rng.choice(["-2", f"sin({4 / time}*t)", f"t < {time / 2}"]) if time else "1 + y"

    def side(value):
        flux = {"robin": 3, "flux": f"{3 * level} + ({value})"}
        return rng.choice([{"dirichlet": f"{level} + ({value})"}, {"neumann": value}, flux])

    sides = {"left": side(data), "right": {"dirichlet": level}, "default": side("0")}
    run = {"time": time, "initial": f"{level} + {rng.choice([0, 1])}*cos(3*x)"} if time else {}
    equation = f"{rate} = div(({diffusion})*grad(u)) + {rng.choice([0, 4, -30])}*(u - {level}) + x"
    return PDE(domain, equation, boundary=sides, **run)


@pytest.mark.parametrize("seed", range(12))
def test_every_bound_is_below_the_truth(seed):
    assert 0 <= share_of_norm(problem := drawn(seed)) <= 1, problem


PROBLEMS = {
    "inclusion": Heat(Grid([24, 24]), diffusion=f"where({RADIUS} < 0.09, 10, 1)", initial="x*y", time=0.05),
    "hole": Poisson(HOLE, boundary=HOT | {"wall": "neumann"}),
    "wind in a shape": Heat(HOLE, velocity=[3, 1], source=1, time=0.1),
    "wave in a shape": Wave(HOLE, source="x", damping="5*x", time=0.4),
    "pulse on a mesh": Heat(CORNER, boundary=PULSE, time=0.1),
    "shear": Elasticity(Grid([20, 20]), boundary=SHEAR),
    "shear on a mesh": Elasticity(CORNER, boundary=SHEAR),
    "cavity": Stokes(Grid([24, 24]), boundary=LID),
    "obstacle": Stokes(HOLE, boundary=LID),
    "beam": PDE(Grid([60]), "u_tt + 0.01*u_xxxx = x", boundary={"left": "clamped", "right": "free"}, time=1),
    "centred inflow": Transport(
        Grid([100]), velocity=[1], boundary={"left": {"dirichlet": "t^2"}}, scheme="centered", time=0.5
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_bound_has_half_of_the_norm(name):
    assert 0.5 < share_of_norm(PROBLEMS[name]) <= 1
