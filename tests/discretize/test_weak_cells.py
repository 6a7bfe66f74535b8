"""The weak form of a solid's boundary data in a shape that gates compute."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import qpde
from qpde import Elasticity, Grid
from qpde.backends.device import mps_amplitudes
from qpde.discretize.build import discretize
from qpde.discretize.definite import bare
from qpde.discretize.lifting import lifts
from qpde.discretize.sides.weak_sides import weak_sides
from qpde.encodings._operators._assembled import encoded_rows
from qpde.problems.data import Data
from tests.checks import assert_counts_match

HOLE = "(x - 0.5)^2 + (y - 0.5)^2 > 0.04"
FREE = {"default": "neumann"}
SHEARED = {**FREE, "left": "dirichlet", "right": {"neumann": [0, 1]}}
BOLTED = {
    **FREE,
    "wall": "dirichlet",
    "left": {"dirichlet": [0.1, "y"]},
    "right": {"neumann": ["y", "1 + y"]},
    "top": {"neumann": ["where(x < 1.3, 1, 0)", 2]},
}


@pytest.mark.parametrize(
    ("grid", "boundary"),
    [
        (Grid([70, 70], [2, 1], inside=HOLE), BOLTED),
        (Grid([70, 70], inside="x < 0.41 or y < 0.41"), {**SHEARED, "left": "neumann", "top": "dirichlet"}),
        (Grid([12] * 3, inside=HOLE), {**SHEARED, "right": {"neumann": [1, "z", 0.5]}}),
    ],
)
def test_the_parts_add_up_to_the_load(monkeypatch, grid, boundary):
    monkeypatch.setattr("qpde.discretize.staircase.MOST_NODES", 1000)
    monkeypatch.setattr("qpde.discretize.staircase._COARSE_CELLS", 100)
    system = discretize(Elasticity(grid, young="1 + x", poisson_ratio=0.3, boundary=boundary))
    operator = system.operator
    root = operator.single_strain().coefficient
    cells = root if operator.is_held else root * operator.shape.samples().on(root.box)
    factor = (
        sparse.kron(encoded_rows(operator, 0.0), sparse.diags_array(cells.flat()))
        @ bare(operator.plain).modes
    )
    lift, strain, source = (
        sum(term.flat() * part.coefficient.flat() for part in parts for term in part.terms)
        + np.zeros(parts[0].coefficient.box.size)
        for parts in weak_sides(system, 0.0, encoded_rows)
    )
    assert strain.any()
    np.testing.assert_allclose(factor.T @ (factor @ lift - strain) + source, system.load().flat(), atol=1e-9)


def test_the_gates_give_a_uniform_stretch(monkeypatch):
    """In plane strain, a bar that is free to contract does so by ν/(1 − ν) of its stretch."""
    monkeypatch.setattr("qpde.discretize.staircase.MOST_NODES", 11)
    monkeypatch.setattr("qpde.discretize.staircase._COARSE_CELLS", 4)
    monkeypatch.setattr("qpde.discretize.grids.polynomial_shape._ROUNDING", 0.25)
    boundary = {**FREE, "left": {"dirichlet": [0, "-3*y/7"]}, "right": {"dirichlet": [1, "-3*y/7"]}}
    problem = Elasticity(Grid([4, 3], inside="y < 0.8"), young=1, poisson_ratio=0.3, boundary=boundary)
    state = qpde.compile(problem.replace(tolerance=0.05), "weak_form").encoding
    operator = discretize(problem).operator
    found = state.alpha * mps_amplitudes(
        state.circuit(), operator.box.indices(), method="matrix_product_state"
    )
    exact = operator.amplitudes([Data.of(u, "exact") for u in ("x", "-3*y/7")]).flat()
    np.testing.assert_allclose(found * operator.mask.flat(), exact, atol=5e-3)
    assert_counts_match(state.block)


def test_a_pulled_plate_with_a_hole_costs_no_power_of_the_spacing():
    """The load takes the normalization 8,000."""
    boundary = {**SHEARED, "right": {"neumann": [1, 0]}}
    problem = Elasticity(Grid([1 << 20] * 2, inside=HOLE), young=1, poisson_ratio=0.3, boundary=boundary)
    assert qpde.compile(problem).encoding.alpha < 15


def test_a_side_keeps_what_differs_from_a_formula_on_the_wall(monkeypatch):
    """The wall lies on nodes, so that a box which ends there has the same equations."""
    held = {"left": {"dirichlet": 2}}
    wall = "x*y"
    box = qpde.Poisson(Grid([4, 3], [1, 0.75]), source=0, boundary={**held, "top": {"dirichlet": wall}})
    matrix = sparse.csc_array(discretize(box).operator.matrix())
    monkeypatch.setattr("qpde.discretize.grids.shaped_nodes.MOST_NODES", 8)
    monkeypatch.setattr("qpde.discretize.grids.shaped._NETWORK_NODES", 9)
    monkeypatch.setattr("qpde.discretize.grids.polynomial_shape._ROUNDING", 0.25)
    problem = box.replace(
        domain=Grid([4, 4], inside="y < 0.75"), boundary={**held, "wall": {"dirichlet": wall}}
    )
    (lift,) = lifts(discretize(problem))
    assert lift.at_wall
    assert lift.system.load.boundary_data
    found = spsolve(matrix, lift.system.load().flat()[:6]) + lift.at(0.0)["u"].flat()[:6]
    np.testing.assert_allclose(found, spsolve(matrix, discretize(box).load().flat()), atol=1e-9)
