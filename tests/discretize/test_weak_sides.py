"""The weak form of boundary data beside a geometry is its load, and has parts of ordinary size."""

import numpy as np
import pytest
import skfem

from qpde import Elasticity, Grid, Heat, Mesh, Poisson
from qpde.discretize.build import discretize
from qpde.discretize.lifting.lift import held_and_fluxes
from qpde.discretize.sides.weak_sides import diffusion_with_geometry, floor, sparse_factor, weak_sides
from qpde.discretize.strain import MASS, strains
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.weighted import unweighted
from qpde.encodings._operators._assembled import encoded_rows
from qpde.tensors.samples import Samples


def held(where, value, rest="neumann"):
    return [{"where": where, "dirichlet": value}, rest]


def cylinder(n, inner=0.0):
    return Grid([n, n], origin=[inner, 0], coordinates="cylindrical")


def square(n, jitter=0.0):
    mesh = skfem.MeshTri().refined(n.bit_length() - 1)
    points, inner = mesh.p.copy(), mesh.interior_nodes()
    points[:, inner] += np.random.default_rng(0).uniform(-jitter, jitter, (2, len(inner))) / n
    return Mesh(skfem.MeshTri(points, mesh.t), boundaries={"left": "x < 1e-9", "right": "x > 1 - 1e-9"})


def pierced(n):
    return Grid([n, n], inside="(x - 0.5)^2 + (y - 0.5)^2 > 0.05")


COOLED = {"default": "neumann", "left": {"neumann": "1 + y"}, "right": {"robin": 5, "flux": 2}}
PULLED = {"default": "neumann", "left": "dirichlet", "right": {"neumann": [1, 0.5]}}
PROBLEMS = {
    "heated": lambda n: Poisson(square(n, 0.2), boundary=COOLED),
    "layers": lambda n: Poisson(square(n), diffusion="where(y < 0.5, 1, 3)", boundary=COOLED),
    "hole": lambda n: Poisson(pierced(n), boundary={"wall": {"neumann": "x"}, "top": {"dirichlet": 1}}),
    "pores": lambda n: Poisson(
        pierced(n), reaction=1, boundary={"default": "periodic", "wall": {"neumann": 1}}
    ),
    "pulled": lambda n: Elasticity(square(n, 0.2), boundary=PULLED),
    "moved": lambda n: Elasticity(pierced(n), boundary={"wall": {"dirichlet": [1, "x"]}}),
    "growing": lambda n: Heat(Grid([n, n]), reaction=-3, boundary={"top": held("x < 0.6", 1)}, time=1),
    "breeding": lambda n: Heat(square(n), reaction="-x", boundary={"left": {"dirichlet": 1}}, time=1),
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
@pytest.mark.parametrize("rows", [None, encoded_rows])
def test_the_parts_make_up_the_load(name, rows):
    system = symmetrized(discretize(PROBLEMS[name](11)))
    operator, plain = system.operator, diffusion_with_geometry(system.operator)
    rows = encoded_rows if floor(plain) else rows
    (lift,), strain, (source,) = weak_sides(system, 0.0, rows)
    factor, boxes = sparse_factor(plain, rows)
    blocks = [
        sum((values(p) for p in strain if p.block == k), np.zeros(box.size)) for k, box in boxes.items()
    ]
    divergence = source.coefficient.flat() * (factor.T @ np.concatenate(blocks))
    found = operator.matrix() @ values(lift) - divergence + values(source)
    np.testing.assert_allclose(found, system.load().flat(), atol=1e-11)


@pytest.mark.parametrize(("name", "fine"), [("lid", 2**20), ("tube", 2**20), ("disk", 64), ("mesh", 64)])
def test_the_parts_grow_only_as_a_logarithm(name, fine):
    coarse, size = (weak_sides(discretize(PROBLEMS[name](n)), 0.0).resolved_size(1.0) for n in (16, fine))
    assert size < coarse * np.log2(fine) / 4


@pytest.mark.parametrize("name", ["heated", "layers", "hole", "pores", "pulled", "moved"])
def test_a_flux_or_a_solid_grows_only_as_a_logarithm(name):
    """The load itself grows by a factor of 2 or of 8."""
    systems = [discretize(PROBLEMS[name](n)) for n in (16, 64)]
    coarse, fine = (weak_sides(system, 0.0, encoded_rows).resolved_size(1.0) for system in systems)
    assert fine < 1.35 * coarse


POINT = "delta(x - 0.21)*delta(y - 0.83)"
SOURCES = {
    "box": lambda n: Poisson(Grid([n, n]), source=POINT),
    "ring": lambda n: Poisson(cylinder(n), source=f"{POINT} + x", boundary={"top": {"dirichlet": 1}}),
    "shell": lambda n: Poisson(Grid([n], coordinates="spherical"), source="delta(x - 0.3)"),
    "baffle": lambda n: Poisson(
        Grid([n, n]),
        source="delta(x - 0.7)*delta(y - 1) + delta(x - 0.2)",
        boundary={"top": held("x < 0.5", 0)},
    ),
    "hole": lambda n: Poisson(pierced(n), source=POINT, boundary={"wall": "neumann"}),
    "line": lambda n: Poisson(pierced(n), source="delta(x - 0.45)"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_a_delta_is_spread_beside_any_geometry(name):
    system = discretize(SOURCES[name](48))
    operator, load = system.operator, system.load()
    sides = weak_sides(system, 0.0, None, True)
    factor = operator.gradient()
    boxes = {r: a.box for r, a in enumerate(operator.diffusion)} | {MASS: operator.box}
    blocks = [
        sum((values(p) for p in sides.strain if p.block == k), np.zeros(box.size)) for k, box in boxes.items()
    ]
    found = operator.matrix() @ values(sides.lift[0]) + values(sides.source[0])
    found -= factor.T @ np.concatenate(blocks)[: factor.shape[0]]
    np.testing.assert_allclose(found, load.flat(), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "fine"), [("ring", 2**24), ("shell", 2**24), ("baffle", 2**24), ("line", 64)]
)
def test_the_parts_of_a_delta_grow_only_as_a_logarithm(name, fine):
    systems = (discretize(SOURCES[name](n)) for n in (32, fine))
    coarse, size = (weak_sides(system, 0.0, None, True).resolved_size(1.0) for system in systems)
    assert size < coarse * np.log2(fine) / 5


@pytest.mark.parametrize("name", ["cooled", "parts"])
def test_the_strain_of_dirichlet_data_is_that_of_its_lift(name):
    """So it holds the reaction and the Robin sides, as the energy of a wave needs it."""
    system = held_and_fluxes(symmetrized(discretize(PROBLEMS[name](11))))[0]
    operator, weight = unweighted(system.operator)
    (lift,), strain, (source,) = weak_sides(system, 0.0)
    g = values(lift) / weight.sqrt().flat() / operator.nodes.divisors()
    *_, expected = strains(operator, Samples.of(g, operator.box), system.unknowns[0].boundary)
    found = sum(values(part) for part in strain if part.block == MASS)
    assert not source.terms
    np.testing.assert_allclose(found, expected.amplitudes.flat(), atol=1e-11)
