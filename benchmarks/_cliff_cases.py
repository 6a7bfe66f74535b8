"""Problems that depart from the model ones in one respect each, and their counts as the grid is refined."""

import math

import qpde

POWERS = (5, 10, 20, 30)
HOT_END = {"left": {"dirichlet": 1}}
DISK = "where((x - 0.5)^2 + (y - 0.5)^2 < 0.09, 10, 1)"

# Each case makes a problem with n cells an axis.
CASES = {
    "Poisson, zero ends (for scale)": lambda n: qpde.Poisson(qpde.Grid([n]), source=1),
    "Rod, one end held at 1": lambda n: qpde.Heat(qpde.Grid([n]), time=0.05, boundary=HOT_END),
    "Laplace in 2D, a sine on one side": lambda n: qpde.Poisson(
        qpde.Grid([n, n]), boundary={"top": {"dirichlet": "sin(pi*x)"}}
    ),
    "Heat in 3D, one hot wall": lambda n: qpde.Heat(qpde.Grid([n] * 3), time=0.05, boundary=HOT_END),
    "Poisson, a Robin end": lambda n: qpde.Poisson(
        qpde.Grid([n]), source=1, boundary={"right": {"robin": 2}}
    ),
    "Poisson in 3D, a = 1 + xy": lambda n: qpde.Poisson(qpde.Grid([n] * 3), source=1, diffusion="1 + x*y"),
    "Poisson in 2D, a disk of contrast 10": lambda n: qpde.Poisson(
        qpde.Grid([n, n]), source=1, diffusion=DISK
    ),
    "Heat, a = 1 + x": lambda n: qpde.Heat(qpde.Grid([n]), time=0.05, diffusion="1 + x", initial="sin(pi*x)"),
    "Heat in 2D, a hot wall beside a vortex": lambda n: qpde.Heat(
        qpde.Grid([n, n]), time=0.1, velocity=["4*y - 2", "2 - 4*x"], boundary=HOT_END
    ),
    "Heat, two materials, a pulse on one end": lambda n: qpde.Heat(
        qpde.Grid([n]),
        time=0.1,
        diffusion="where(x < 0.4, 1, 3)",
        boundary={"left": {"dirichlet": "t < 0.05"}},
    ),
    "Poisson in 2D, a = 1 + xy, one hot wall": lambda n: qpde.Poisson(
        qpde.Grid([n, n]), diffusion="1 + x*y", boundary=HOT_END
    ),
    "Periodic advection–diffusion": lambda n: qpde.Heat(
        qpde.Grid([n]),
        time=0.1,
        boundary="periodic",
        diffusion=0.01,
        velocity=[1],
        initial="exp(cos(2*pi*x))",
    ),
    "Steady advection–diffusion": lambda n: qpde.Poisson(
        qpde.Grid([n]), source=1, velocity=[3], scheme="centered"
    ),
    "Poisson in 2D, 5% fewer cells": lambda n: qpde.Poisson(qpde.Grid([round(0.95 * n)] * 2), source=1),
    "Schrödinger, a smooth packet": lambda n: qpde.Schrodinger(
        qpde.Grid([n], lengths=math.tau),
        time=1,
        boundary="periodic",
        potential="3*cos(x)",
        initial="exp(2*cos(x))",
    ),
    "Eigenvalue in 2D, a = 1 + xy, to 1%": lambda n: qpde.Eigen(
        qpde.Grid([n, n]), diffusion="1 + x*y", tolerance=0.01
    ),
}


def counted(problem):
    """The figures that make up a cost, or None for a problem that is refused or misses its tolerance."""
    try:
        report = qpde.compile(problem).cost()
    except qpde.InputError:
        return None
    keys = ("method", "cx", "normalization", "success_bound")
    return (
        {key: getattr(report, key) for key in keys}
        if report.error_bound <= 1.001 * report.tolerance
        else None
    )


def counts():
    return {name: [counted(make(1 << n)) for n in POWERS] for name, make in CASES.items()}
