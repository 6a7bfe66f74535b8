"""The weak form of boundary data beside a geometry is its load, and has parts of ordinary size."""

import numpy as np
import pytest
import skfem

from qpde import Grid, Heat, Mesh, Poisson
from qpde.discretize.build import discretize
from qpde.discretize.sides.weak_sides import weak_sides
from qpde.discretize.strain import MASS
from qpde.discretize.symmetrizing import symmetrized


def held(where, value, rest="neumann"):
    return [{"where": where, "dirichlet": value}, rest]


def cylinder(n, inner=0.0):
    return Grid([n, n], origin=[inner, 0], coordinates="cylindrical")


PROBLEMS = {
    "lid": lambda n: Poisson(cylinder(n), boundary={"top": {"dirichlet": 1}}),
    "cooled": lambda n: Heat(
        cylinder(n),
        diffusion="1 + x*y",
        capacity="1 + x",
        reaction=2,
        boundary={"top": {"dirichlet": "1 + x"}, "right": {"robin": "2 + y", "flux": "y < 0.3"}},
        time=0.1,
    ),
    "tube": lambda n: Poisson(
        cylinder(n, 0.3),
        boundary={"top": {"neumann": 1}, "left": {"neumann": "y"}, "right": {"dirichlet": 2}},
    ),
    "patch": lambda n: Poisson(Grid([n, n]), boundary={"bottom": held("abs(x - 0.5) < 0.2", 1)}),
    "parts": lambda n: Poisson(
        cylinder(n),
        boundary={
            "bottom": held("x > 0.4", "1 + x", {"robin": 3, "flux": 1}),
            "right": held("y < 0.3 or y > 0.8", 3, {"neumann": 2}),
            "top": {"neumann": 1},
        },
    ),
    "cube": lambda n: Poisson(
        Grid([3, 3, 3]),
        boundary={
            "left": held("y > 0.3 and z < 0.7", 1),
            "bottom": {"dirichlet": 2},
            "top": held("x < 0.5", 3),
        },
    ),
    "disk": lambda n: Poisson(
        Grid([n, n], inside="(x - 0.5)^2 + (y - 0.5)^2 < 0.2"), boundary={"wall": {"dirichlet": "y > 0.5"}}
    ),
    "mesh": lambda n: Poisson(
        Mesh(skfem.MeshTri().refined(n.bit_length() - 1), boundaries={"top": "y > 0.9999"}),
        reaction=1,
        boundary={"top": {"dirichlet": 1}},
    ),
}


def values(part):
    return sum((term.flat() for term in part.terms), 0.0) * part.coefficient.flat()


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_parts_make_up_the_load(name):
    system = symmetrized(discretize(PROBLEMS[name](11)))
    operator, ((lift,), strain, (source,)) = system.operator, weak_sides(system, 0.0)
    gradient, plain = operator.gradient(), getattr(operator, "plain", operator)
    starts = np.cumsum([0, *(a.box.size for a in getattr(plain, "diffusion", []))])
    rows = np.zeros(gradient.shape[0])
    for part in strain:
        start = starts[-1 if part.block == MASS else part.block]
        rows[start : start + part.coefficient.box.size] += values(part)
    found = operator.matrix() @ values(lift) - gradient.T @ rows + values(source)
    np.testing.assert_allclose(found, system.load().flat(), atol=1e-11)


@pytest.mark.parametrize(("name", "fine"), [("lid", 2**20), ("tube", 2**20), ("disk", 64), ("mesh", 64)])
def test_the_parts_grow_only_as_a_logarithm(name, fine):
    coarse, size = (weak_sides(discretize(PROBLEMS[name](n)), 0.0).resolved_size(1.0) for n in (16, fine))
    assert size < coarse * np.log2(fine) / 4
