"""The bounds from trial functions lie below the norms that SciPy finds, and near them."""

import random

import numpy as np
import pytest
from scipy import linalg
from scipy.sparse.linalg import spsolve

from qpde import PDE, Elasticity, Grid, Poisson
from qpde.discretize.build import discretize
from qpde.discretize.norms import solution_bounds
from qpde.reports.trials.energy import least_energy
from qpde.reports.trials.steady import by_duality, least_steady

HOT, FLUX = {"left": {"dirichlet": 1}}, {"left": {"neumann": 1}}
ROBIN = {"left": {"robin": 2, "flux": 1}}
CANTILEVER = {"left": "dirichlet", "default": "neumann"}
DISC = "where((x - 0.5)^2 + (y - 0.5)^2 < 0.09, 10, 1)"
PAIR = ["0 = div((1 + x)*grad(u)) - u + v", "0 = laplace(v) + 2*u - 3*v"]


def solution(system):
    return spsolve(system.operator.matrix().tocsc(), system.vector.flat())


def drawn(rng):
    """A steady problem with jumps, layers, winds, kelvin offsets and every kind of side."""
    cells = rng.choice([[600], [3001], [25, 28], [150, 9], [9, 9, 10]])
    across = "y" if len(cells) > 1 else "x"
    grid = Grid(cells, lengths=[rng.choice([1, 1, 1.7]) for _ in cells])
    level = rng.choice([0, 0, 293])
    kinds = [{"dirichlet": level}, "neumann", {"neumann": f"1 - 3*{across}"}, {"robin": 4, "flux": 4 * level}]
    sides = {"left": {"dirichlet": level + 1}, "right": rng.choice(kinds), "default": rng.choice(kinds)}
    a = rng.choice([f"exp(x*{across})", "where(x < 0.37, 35, 0.2)", "2 + sin(9*x)"])
    source = rng.choice(["0", "9*cos(7*x)", "delta(x - 0.61)"])
    kind = rng.choice(["diffusion", "wind", "pair", *["tensor", "solid"] * (len(cells) == 2)])
    if kind == "diffusion":
        return Poisson(grid, diffusion=a, reaction=rng.choice([0, 5000, -30]), source=source, boundary=sides)
    if kind == "wind":
        wind = rng.choice(["(2 - 5*x)*u_x", "dx(30*u)", f"3j*u + {across}*u_x"])
        scheme = rng.choice(["upwind", "centered", "fitted"])
        return PDE(grid, f"0 = div(({a})*grad(u)) - ({wind}) + {source}", boundary=sides, scheme=scheme)
    if kind == "pair":
        return PDE(grid, PAIR, boundary={"u": sides, "v": rng.choice([sides, FLUX, "neumann"])})
    if kind == "tensor":
        return Poisson(grid, diffusion=[[f"1 + {a}", 0.5], [0.5, 1]], source=source, boundary=sides)
    end = rng.choice([{"neumann": [1, "y"]}, {"dirichlet": [0, 1]}])
    return Elasticity(grid, young=a, force=[0, rng.choice([0, -1])], boundary=CANTILEVER | {"right": end})


@pytest.mark.parametrize("seed", range(16))
def test_every_steady_bound_is_below_the_truth(seed):
    system = discretize(problem := drawn(random.Random(seed)))
    y, operator = solution(system), system.operator
    assert max(by_duality(system), least_steady(system)) <= linalg.norm(y), problem
    assert 0 < solution_bounds(system).least <= linalg.norm(y), problem
    if not isinstance(problem, PDE) and operator.lowest > 0:
        assert 0 < least_energy(operator, system.vector) <= system.vector.flat() @ y, problem


@pytest.mark.parametrize(
    ("make", "share"),
    [
        (lambda grid: Poisson(grid, diffusion="1 + x*y", boundary=FLUX | {"default": {"robin": 3}}), 0.3),
        (lambda grid: Poisson(grid, diffusion=DISC, boundary=FLUX), 0.3),
        (lambda grid: PDE(grid, "0 = laplace(u) - y*u_x", boundary=ROBIN, scheme="centered"), 0.9),
        (lambda grid: PDE(grid, PAIR, boundary={"u": FLUX, "v": {}}), 0.9),
        (lambda grid: Elasticity(grid, boundary=CANTILEVER | {"right": {"neumann": [1, 0]}}), 0.4),
        (lambda grid: Elasticity(grid, force=[0, 1], boundary=CANTILEVER), 0.6),
    ],
    ids=["Robin corners", "curved inclusion", "wind", "two fields", "traction", "weight"],
)
def test_a_huge_grid_keeps_a_share_of_the_squared_norm(make, share):
    small, huge = (discretize(make(Grid([cells, cells]))) for cells in (32, 2**30))
    assert share < (least_steady(huge) / linalg.norm(solution(small))) ** 2 < 1


def test_a_singular_operator_leaves_out_the_constants():
    """With a·u′ = −1 and a = 1 + x, the solution is log(1 + x) less its mean."""
    sides = {"left": {"neumann": 1}, "right": {"neumann": -1}}
    system = discretize(Poisson(Grid([2**30]), diffusion="1 + x", boundary=sides))
    norm = np.sqrt(1 - 2 * np.log(2) ** 2)
    assert 0.98 * norm < by_duality(system) < norm
