"""Every equation with each of: parameters, a cylinder, a sphere, part of a side, a delta and a shape.

Each problem has a closed form. Its discrete solution must converge to it.
Stokes flow and Maxwell's equations have tests of their own.
"""

import re
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import j0, jn_zeros

import qpde
from qpde import Grid
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.problems.data import Data

T = 0.1


class Feature(NamedTuple):
    """A domain in which U = 2 − r² has the Laplacian −2·`dimension`, and the outward slope −2 at x = 1."""

    grid: dict
    dimension: int
    r2: str = "x^2"
    axes: int = 1


FEATURES = {
    "parameters": Feature({}, 1),
    "cylindrical": Feature({"coordinates": "cylindrical"}, 2),
    "spherical": Feature({"coordinates": "spherical"}, 3),
    "part": Feature({}, 2, "(x^2 + y^2)", 2),
    "delta": Feature({}, 1),
    "shape": Feature({"lengths": 2.2, "origin": -1.07, "inside": "x^2 + y^2 < 1"}, 2, "(x^2 + y^2)", 2),
}


class Setting:
    """The field U of a feature with its derivatives. With a delta it has a kink, and with parameters a k."""

    def __init__(self, name, n):
        feature = FEATURES[name]
        self.name, self.r2, self.dimension, self.axes = name, feature.r2, feature.dimension, feature.axes
        self.grid = Grid([n] * feature.axes, **feature.grid)
        self.keys = {"parameters": {"k": 1.5}} if name == "parameters" else {}
        self.k = "(k/1.5)" if self.keys else "1"
        self.u, self.slope, self.laplace = f"(2 - {self.r2})", "(-2*x)", f"({-2 * self.dimension})"
        if name == "delta":
            self.u, self.slope = "(2 - abs(x - 0.5))", "where(x < 0.5, 1, -1)"
            self.laplace = "(-2*delta(x - 0.5))"
        # The solution grows as g(t)·U. On two axes it stands still, which takes far less time to solve.
        self.g, self.g_t, self.g_tt = ("(1 + t^2)", "2*t", "2") if self.axes == 1 else ("1", "0", "0")

    def sides(self, factor="1"):
        value = {"dirichlet": f"{factor}*{self.u}"}
        if self.name != "part":
            return {"default": value}
        return {"default": value, "right": [{"where": "y < 0.49", **value}, {"neumann": f"-2*{factor}"}]}

    def evolving(self, make, rest, factor, **keys):
        """The problem whose solution is U times a factor, for a source that is the `rest` less Δu."""
        source = f"{rest} - {factor}*{self.laplace}"
        problem = make(source, boundary=self.sides(factor), initial=self.u, time=T, **self.keys, **keys)
        return problem, {"u": f"{factor}*{self.u}"}

    def mode(self):
        """The sides, a potential, the lowest eigenvalue and its mode. A part covers its whole side."""
        if self.name == "delta":
            w = brentq(lambda w: np.tan(w / 2) + w / 2, 3.2, 6.2)
            return {}, "4*delta(x - 0.5)", w**2, lambda x: np.sin(w * (0.5 - abs(x - 0.5)))
        if self.name == "part":
            right = [{"where": "y < 2", "dirichlet": 0}, "neumann"]
            return {"right": right}, 0, 2 * np.pi**2, lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y)
        if self.dimension == 2:
            w = jn_zeros(0, 1)[0]
            return {}, 0, w**2, lambda *x: j0(w * np.sqrt(sum(c**2 for c in x)))
        return {}, 0, np.pi**2, np.sinc if self.dimension == 3 else lambda x: np.sin(np.pi * x)


def poisson(s):
    problem = qpde.Poisson(s.grid, diffusion=s.k, source=f"-{s.laplace}", boundary=s.sides(), **s.keys)
    return problem, {"u": s.u}


def heat(s):
    return s.evolving(
        lambda f, **keys: qpde.Heat(s.grid, diffusion=s.k, source=f, **keys), f"{s.g_t}*{s.u}", s.g
    )


def wave(s):
    def make(f, **keys):
        return qpde.Wave(s.grid, speed=s.k, source=f, **keys)

    return s.evolving(make, f"{s.g_tt}*{s.u}", s.g)


def reaction_diffusion(s):
    def make(f, **keys):
        return qpde.ReactionDiffusion(s.grid, quadratic=f"-0.01*{s.k}", source=f, **keys)

    return s.evolving(make, f"0.01*{s.u}^2", "1")


def burgers(s):
    if s.name == "shape":
        s = Setting("parameters", 2 * s.grid.cells[0])
        s.grid = Grid(s.grid.cells, inside="x < 0.83")
    return s.evolving(
        lambda f, **keys: qpde.Burgers(s.grid, diffusion=s.k, source=f, **keys), f"{s.u}*{s.slope}", "1"
    )


def typed_steady(s):
    text = f"x*u_x - {s.k}*laplace(u) + 1j*u = x*{s.slope} - {s.laplace} + 1j*{s.u}"
    return qpde.PDE(s.grid, text, boundary=s.sides(), scheme="centered", **s.keys), {"u": s.u}


def typed_in_time(s):
    def make(f, **keys):
        return qpde.PDE(s.grid, f"(2 + x)*u_t = {s.k}*laplace(u) + {f}", **keys)

    return s.evolving(make, f"(2 + x)*{s.g_t}*{s.u}", s.g)


def typed_nonlinear(s):
    def make(f, **keys):
        return qpde.PDE(s.grid, f"u_t = laplace(u) - 0.001*{s.k}*u^3 + {f}", **keys)

    return s.evolving(make, f"0.001*{s.u}^3", "1")


def typed_system(s):
    texts = [
        f"u - v - laplace(u) = -{s.u} - {s.laplace}",
        f"u + v - {s.k}*laplace(v) = 3*{s.u} - 2*{s.laplace}",
    ]
    problem = qpde.PDE(s.grid, texts, boundary={"u": s.sides(), "v": s.sides("2")}, **s.keys)
    return problem, {"u": s.u, "v": f"2*{s.u}"}


def typed_plate(s):
    load, exact, sides = 8 * s.dimension * (s.dimension + 2), f"(1 - {s.r2})^2", "clamped"
    if s.name == "parameters":
        exact = "x^2*(1 - x)^2"
    if s.name == "delta":
        load, exact = "48*delta(x - 0.5)", "(0.5 - abs(x - 0.5))^2*(1 + 4*abs(x - 0.5))"
    if s.name == "part":
        # The solution has neither slope nor moment on that side.
        sides = {"left": "clamped", "y": "hinged", "right": [{"where": "y < 0.5", "clamped": 0}, "hinged"]}
        exact = "x^2*(1 - x)^3*sin(pi*y)"
        load = f"(72 - 120*x - 2*pi^2*(2 - 18*x + 36*x^2 - 20*x^3))*sin(pi*y) + pi^4*{exact}"
    return qpde.PDE(s.grid, f"{s.k}*laplace(laplace(u)) = {load}", boundary=sides, **s.keys), {"u": exact}


def transport(s):
    """With a delta, the steady solution jumps where the source lies."""
    if s.name == "delta":
        keys = {"source": "delta(x - 0.5)", "initial": "where(x < 0.5, 0, 1)", "time": T}
        return qpde.Transport(s.grid, velocity=[1], **keys), {"u": "where(x < 0.49999, 0, 1)"}
    sides = {"default": {"dirichlet": f"{s.g}*{s.u}"}}
    if s.name == "part":
        sides["right"] = [{"where": "y < 0.49", **sides["default"]}, "neumann"]
    keys = {"source": f"{s.g_t}*{s.u} + {s.g}*x*{s.slope}", "initial": s.u, "time": T, "boundary": sides}
    problem = qpde.Transport(s.grid, velocity=[f"{s.k}*x", 0][: s.axes], **keys, **s.keys)
    return problem, {"u": f"{s.g}*{s.u}"}


def schrodinger(s):
    sides, potential, value, mode = s.mode()
    keys = {"potential": potential, "initial": mode, "boundary": sides, "time": T}
    problem = qpde.Schrodinger(s.grid, diffusion=s.k, **keys, **s.keys)
    return problem, {"u": lambda *x: np.exp(-1j * value * T) * mode(*x)}


def eigen(s):
    sides, potential, value, _ = s.mode()
    return qpde.Eigen(
        s.grid, diffusion=s.k, reaction=potential, boundary=sides, tolerance=0.05, **s.keys
    ), value


def liouville(s):
    """The flow −x contracts a Gaussian. A delta has no square root, and starts as the mass of one cell."""
    sides = {"default": "neumann"} if s.name != "shape" else {}
    if s.name == "part":
        sides["right"] = [{"where": "y < 0.5", "dirichlet": 0}, "neumann"]
    if s.name == "delta":
        problem = qpde.Liouville(s.grid, flow=[0], initial="1 + delta(x - 0.5)", time=T, boundary=sides)
        return problem, {"psi": f"sqrt(where(abs(x - 0.5) < 1e-9, 1 + {s.grid.cells[0]}, 1)/2)"}
    flow, rate = [f"-{s.k}*x", "-y"][: s.axes], 20 * np.exp(2 * T)
    problem = qpde.Liouville(s.grid, flow=flow, initial=f"exp(-20*{s.r2})", time=T, boundary=sides, **s.keys)
    whole = 2**s.axes if s.name in ("parameters", "part") else 1
    return problem, {"psi": f"{(whole * (rate / np.pi) ** (s.dimension / 2)) ** 0.5}*exp(-{rate / 2}*{s.r2})"}


def elasticity(s):
    """With ν = 0 and E = 1, −∇·σ = −∇(∇·u) for a displacement without curl."""
    if "coordinates" in FEATURES[s.name].grid:
        force = [f"{-2 * (s.dimension + 2)}*x"]
        problem = qpde.Elasticity(
            s.grid, poisson_ratio=0, force=force, boundary={"right": {"dirichlet": [1]}}
        )
        return problem, {"ux": "x^3"}
    grid = s.grid if s.axes > 1 else Grid(s.grid.cells * 2)
    u, force = ("abs(x - 0.5)", "-2*delta(x - 0.5)") if s.name == "delta" else ("x^3", "-6*x")
    sides = {"default": {"dirichlet": [u, 0]}}
    if s.name == "part":
        sides["right"] = [{"where": "y < 0.49", **sides["default"]}, {"neumann": [3, 0]}]
    problem = qpde.Elasticity(grid, young=s.k, poisson_ratio=0, force=[force, 0], boundary=sides, **s.keys)
    return problem, {"ux": u}


EQUATIONS = [
    *(poisson, heat, wave, schrodinger, eigen, transport, liouville, elasticity, burgers, reaction_diffusion),
    *(typed_steady, typed_in_time, typed_system, typed_plate, typed_nonlinear),
]
REFUSED = {
    (burgers, "part"): "Burgers' equation has one axis",
}
FIRST_ORDER = {transport}


def error(problem, exact):
    system = discretize(problem)
    if not isinstance(exact, dict):
        return abs(np.linalg.eigvalsh(system.operator.matrix().toarray())[0] / exact - 1)
    found, errors = reference(system), []
    for k, (name, formula) in enumerate(exact.items()):
        nodes = system.operator.nodes_of(k)
        weights = nodes.root_mass.flat() * nodes.shown()
        values = nodes.nodal(Data.of(formula, "exact"), T).flat()
        errors.append(np.linalg.norm(weights * (found[name] - values)) / np.linalg.norm(weights * values))
    return max(errors)


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("equation", EQUATIONS, ids=lambda equation: equation.__name__)
def test_each_equation_takes_each_feature(equation, feature):
    if reason := REFUSED.get((equation, feature)):
        with pytest.raises(qpde.InputError, match=re.escape(reason)):
            qpde.compile(equation(Setting(feature, 4))[0])
        return
    cells = 8 if FEATURES[feature].axes == 1 else 6
    coarse, fine = (error(*equation(Setting(feature, n))) for n in (cells, 4 * cells))
    assert fine < 0.03
    if fine > (4 * cells) ** -2 / 4:  # an error this small need not be in its asymptotic range yet
        assert fine < coarse / (3 if equation in FIRST_ORDER else 8)
