"""The lift of data on the supports of beams and plates."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

import qpde
from qpde import PDE, Grid
from qpde.discretize.build import discretize
from qpde.discretize.lifting import lifts, norm_of_data
from qpde.discretize.sides.interpolants import interpolants, least_supported
from tests.checks import assert_counts_match

PLATE = "laplace(laplace(u)) = 0"
SETTLED = {"left": {"clamped": 1}, "right": "hinged"}
STEADY = {
    "settled": (1, "u_xxxx = 0", SETTLED),
    "opposite": (1, "u_xxxx = 50", {"left": {"clamped": 1}, "right": {"clamped": -1}}),
    "tension": (1, "dx(dx((1 + x)*u_xx)) - 3*u_xx = 1", {"left": {"free": 2}, "right": {"clamped": 0.3}}),
    "foundation": (1, "u_xxxx + 50*u = 0", {"left": {"free": 2}, "right": {"free": -1}}),
    "stepped": (1, "dx(dx(where(x < 0.4, 3, 1)*u_xx)) = 0", SETTLED),
    "advected": (1, "(1 + x)*u_xxxx + u_x + u = 0", SETTLED),
    "hinged edge": (2, PLATE, {"top": {"hinged": "sin(pi*x)"}, "default": "hinged"}),
    "clamped edge": (2, PLATE, {"left": {"clamped": "16*y^2*(1 - y)^2"}, "default": "clamped"}),
    "periodic": (2, PLATE, {"left": {"clamped": "exp(cos(2*pi*y))"}, "right": "hinged", "y": "periodic"}),
    "graded": (2, "laplace((1 + x)*laplace(u)) = 1", {"default": {"hinged": "x*y"}}),
    "jump": (2, PLATE, {"left": {"clamped": 1}, "default": "clamped"}),
}


def steady(name, cells):
    dimension, text, boundary = STEADY[name]
    return PDE(Grid([cells] * dimension), text, boundary=boundary)


def solved(problem):
    """The values from Aer, after a check of the counts against the built circuit."""
    program = qpde.compile(problem)
    assert_counts_match(program.encoding.block)
    return qpde.run(program).fields["u"]


@pytest.mark.parametrize("name", STEADY)
def test_the_load_is_that_of_the_matrix(name):
    system = discretize(steady(name, 130))
    (lift,) = interpolants(system, [0.0], 1)
    matrix, g = system.operator.matrix(), (lift.fields[0] * system.operator.nodes.root_mass).flat()
    sides = system.load().flat() - source_of(system)
    assert lift.load.flat() == pytest.approx(
        sides - matrix @ g, abs=1e-13 * abs(matrix).max() * system.operator.nodes.root_mass.peak()
    )


def source_of(system):
    nodes, source = system.operator.nodes, system.unknowns[0].source
    return (nodes.averaged(source) * nodes.root_mass).flat() if source else 0.0


@pytest.mark.parametrize("name", [name for name in STEADY if name != "jump"])
def test_the_load_stays_level_on_fine_grids(name):
    coarse, fine = (norm_of_data(lifts(discretize(steady(name, n)))[-1].system) for n in (200, 2**30))
    assert fine == pytest.approx(coarse, rel=0.3)


@pytest.mark.parametrize("name", ["settled", "opposite", "tension", "foundation", "hinged edge"])
def test_the_bound_on_the_solution_is_below_its_norm_and_stays_level(name):
    system = discretize(steady(name, 70))
    norm = np.linalg.norm(spsolve(system.operator.matrix().tocsc(), system.vector.flat()))
    assert 0.2 * norm < least_supported(system) < norm
    fine = least_supported(discretize(steady(name, 10**6)))
    assert 0.2 * norm < fine < 1.02 * norm


def test_the_slope_of_order_h_squared_at_a_clamped_corner_leaves_no_spike():
    (lift,) = interpolants(discretize(steady("clamped edge", 2**13)), [0.0], 1)
    assert lift.load.norm() < 400  # its limit is 254, and the spike alone has 5,000


@pytest.mark.parametrize("method", ["factored", "mixed"])
def test_the_lift_of_a_cantilever_leaves_something_to_solve_on_any_grid(method):
    sides = {"left": {"clamped": 0.1}, "right": {"free": 3}}
    beams = (PDE(Grid([cells]), "u_xxxx = 0", boundary=sides) for cells in (100, 2**30))
    coarse, fine = (qpde.compile(beam, method).encoding.alpha for beam in beams)
    assert fine == pytest.approx(coarse, rel=0.1)


def test_a_spike_beside_the_last_node_is_summed_on_a_huge_grid():
    n = 2**20
    load = discretize(
        PDE(Grid([n]), "u_xxxx = 0", boundary={"left": "hinged", "right": {"hinged": 1}})
    ).vector
    assert load.norm() == pytest.approx(5**0.5 * n**3.5)


def test_the_circuit_bends_a_settled_beam_into_the_cubic_that_its_ghost_values_ask_for():
    s, h = 1 - np.arange(1, 8) / 8, 1 / 8
    assert solved(steady("settled", 8)) == pytest.approx(((3 + h**2) * s - s**3) / (2 + h**2), abs=2e-3)
    rest = lifts(discretize(steady("settled", 8)))[-1].system
    assert norm_of_data(rest) > 100  # the lift is not the solution


def test_the_circuit_bends_a_plate_by_its_edge():
    system = discretize(steady("clamped edge", 6))
    expected = 6 * spsolve(system.operator.matrix().tocsc(), system.vector.flat())
    assert lifts(system)
    assert solved(steady("clamped edge", 6)).ravel(order="F") == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("rate", "right"), [("u_tt", "free"), ("u_t", "clamped")])
def test_the_circuit_follows_a_shaken_end(rate, right):
    def beam(value, cells=8):
        sides = {"left": {"clamped": value}, "right": right}
        return PDE(Grid([cells]), f"{rate} + 0.01*u_xxxx = 0", boundary=sides, time=1)

    held = discretize(beam(1))
    matrix, n = held.operator.matrix().toarray(), held.operator.box.size
    flow = np.zeros((2 * n + 2, 2 * n + 2))  # the rate or the value, the displacement, and sin 5t and cos 5t
    flow[n : 2 * n, :n] = np.eye(n)
    flow[:n, slice(n, 2 * n) if rate == "u_tt" else slice(n)] = -matrix
    flow[:n, -2] = held.load().flat()
    flow[-2:, -2:] = [[0, 5], [-5, 0]]
    expected = expm(flow)[slice(n, 2 * n) if rate == "u_tt" else slice(n), -1]
    assert lifts(discretize(beam("sin(5*t)")))
    found = solved(beam("sin(5*t)")) * held.operator.nodes.root_mass.flat()
    assert found == pytest.approx(expected, abs=1e-3)
    coarse, fine = (qpde.compile(beam("sin(5*t)", cells)).encoding.alpha for cells in (1000, 2**24))
    assert fine == pytest.approx(coarse, rel=0.2)
