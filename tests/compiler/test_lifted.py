"""Offsets and boundary data are lifted out of the problem, and the state still holds the whole field."""

import numpy as np
import pytest
import skfem

import qpde
from qpde import Grid, Heat, Matrices, Mesh, Observable, Poisson, Schrodinger, Transport, Wave
from qpde.discretize.build import discretize
from qpde.discretize.norms import solution_bounds
from qpde.discretize.sides.offsets import candidates
from tests.checks import assert_counts_match

SQUARE = Mesh(skfem.MeshTri().refined(1), boundaries={"left": "x < 1e-9"})
RING = Matrices(16 * (2 * np.eye(4) - np.roll(np.eye(4), 1, 0) - np.roll(np.eye(4), -1, 0)))


def held(level):
    return {"default": {"dirichlet": level}}


SHIFTED = {
    "poisson": lambda c: Poisson(Grid([6]), source="1 + x", boundary=held(c)),
    "robin": lambda c: Poisson(
        Grid([4]), source=1, boundary={"default": {"robin": "1 + x", "flux": f"{c}*(1 + x)"}}
    ),
    "reaction": lambda c: Poisson(Grid([6]), source=f"3*{c} + cos(pi*x)", reaction=3, boundary="neumann"),
    "advection": lambda c: Poisson(Grid([4]), source=1, velocity=[2], boundary=held(c)),
    "callable": lambda c: Poisson(Grid([4, 2]), source=1, boundary=held(lambda x, y: c + 0.1 * x * y)),
    "heat": lambda c: Heat(Grid([6]), initial=f"{c} + x*(1 - x)", boundary=held(c), time=[0.02, 0.05]),
    "insulated": lambda c: Heat(Grid([6]), initial=f"{c} + cos(pi*x)", boundary="neumann", time=0.05),
    "moving": lambda c: Heat(
        Grid([4]), initial=c, reaction=2, source=2 * c, boundary=held(f"{c} + sin(9*t)"), time=0.1
    ),
    "wave": lambda c: Wave(Grid([6]), initial=f"{c} + sin(pi*x)", boundary=held(c), time=0.2),
    "damped": lambda c: Wave(
        Grid([4]),
        initial=f"{c} + x + sin(pi*x)",
        damping=1,
        boundary=held(f"{c} + x"),
        time=0.02,
        tolerance=0.01,
    ),
    "schrodinger": lambda c: Schrodinger(Grid([4]), initial=f"{c} + sin(pi*x)", boundary=held(c), time=0.02),
    "inflow": lambda c: Transport(
        Grid([4]), velocity=[1], initial=f"{c} + x", boundary={"left": {"dirichlet": c}}, time=0.2
    ),
    "system": lambda c: Transport(
        Grid([4]), flux=[[0, 1], [1, 0]], initial=[f"{c} + sin(2*pi*x)", c], boundary="periodic", time=0.2
    ),
    "mesh": lambda c: Heat(
        SQUARE, initial=c, source=1, boundary={"default": "neumann", "left": {"dirichlet": c}}, time=0.05
    ),
    "consistent": lambda c: Heat(
        SQUARE,
        initial=f"{c} + x - 0.5",
        boundary="neumann",
        time=0.002,
        mass_matrix="consistent",
        tolerance=0.05,
    ),
    "matrices": lambda c: Heat(RING, initial=c + np.array([1.0, 0, -1, 0]), time=0.02),
}


@pytest.mark.parametrize("name", SHIFTED)
def test_an_offset_leaves_the_error_in_the_variation_as_it_was(name):
    plain, shifted = (qpde.run(qpde.compile(SHIFTED[name](level))) for level in (0, 293))
    tolerance = plain.program.problem.tolerance
    for field, variation in plain.classical.items():
        size = np.sqrt(sum(np.sum(abs(values) ** 2) for values in plain.classical.values()))
        assert np.linalg.norm(shifted.fields[field] - 293 - variation) <= 5 * tolerance * size
        np.testing.assert_allclose(shifted.classical[field] - 293, variation, atol=1e-8)
    assert shifted.errors["algorithm"] - 1e-11 <= shifted.program.cost().error_bound <= tolerance * (1 + 1e-9)
    assert shifted.success >= shifted.program.cost().success_bound > 0.5


def test_a_body_at_the_ambient_temperature_stays_there():
    sides = {"default": {"robin": 500, "flux": 500 * 293.15}}
    result = qpde.solve(Heat(Grid([5, 3]), boundary=sides, initial=293.15, time=[1, 60]))
    for values in result.fields.values():
        np.testing.assert_allclose(values, 293.15, atol=1e-10)


def test_dirichlet_data_costs_no_power_of_the_spacing():
    results = [
        qpde.solve(Heat(Grid([cells]), boundary={"left": {"dirichlet": 1}}, time=0.05)) for cells in (16, 256)
    ]
    assert results[1].success > 0.5 * results[0].success > 0.01
    x, k = results[1].points["u"], np.pi * np.arange(1, 30)
    series = 1 - x[:, 0] - np.sin(k * x) @ (2 / k * np.exp(-0.05 * k**2))
    assert np.linalg.norm(results[1].fields["u"] - series) < 1e-3 * np.linalg.norm(series)


def test_sides_that_agree_at_the_corners_are_interpolated():
    result = qpde.solve(Poisson(Grid([16, 16]), boundary={"top": {"dirichlet": "sin(pi*x)"}}))
    x, y = np.moveaxis(result.points["u"], -1, 0)
    np.testing.assert_allclose(
        result.fields["u"], np.sin(np.pi * x) * np.sinh(np.pi * y) / np.sinh(np.pi), atol=3e-3
    )
    assert result.success > 0.1


def test_a_profile_that_is_the_solution_gives_way_to_one_that_leaves_work():
    problem = Poisson(Grid([64]), boundary={"left": {"dirichlet": 1}})
    assert qpde.compile(problem, "factored").cost().queries > 0
    result = qpde.solve(problem)
    np.testing.assert_allclose(result.fields["u"], 1 - result.points["u"][:, 0], atol=1e-3)
    assert result.success > 0.5


def rod(kind, side, **keys):
    return lambda cells: kind(Grid([cells]), boundary={"left": side}, **keys)


DRIVEN = {
    "flux": lambda n: Poisson(Grid([n]), source=-1, boundary={"left": {"neumann": 1}, "right": "neumann"}),
    "moving": rod(Heat, {"dirichlet": "sin(40*t)"}, time=[0.02, 0.05]),
    "pulse": rod(Heat, {"dirichlet": "0.01 < t < 0.03"}, time=0.05),
    "measured": rod(Heat, {"dirichlet": lambda x, t: 20 * t}, time=0.05),
    "phase": rod(Schrodinger, {"dirichlet": "exp(-3j*t)"}, initial="1 - x", time=0.02),
    "wave": rod(Wave, {"dirichlet": "sin(9*t)^2"}, time=0.4),
    "energy": rod(Wave, {"dirichlet": "sin(9*t)^2"}, time=0.4, output="energy"),
}


@pytest.mark.parametrize("name", DRIVEN)
def test_driven_sides_are_lifted(name):
    program = qpde.compile(DRIVEN[name](32 if name == "phase" else 64), "spectral")
    result, cost = qpde.run(program), program.cost()
    assert program._construction.lifted
    assert result.errors["algorithm"] <= cost.error_bound <= 1e-3 * (1 + 1e-9)
    assert result.success >= cost.success_bound > result.success / 3
    assert_counts_match(program._construction.state.block)


@pytest.mark.parametrize("name", ["flux", "pulse", "wave"])
def test_driven_sides_keep_their_success_on_a_huge_grid(name):
    cost = qpde.compile(DRIVEN[name](2**30), "spectral").cost()
    assert cost.error_bound <= 1e-3 * (1 + 1e-9)
    assert cost.success_bound > 0.05


def test_a_layered_wall_with_a_rising_temperature_has_a_success_bound():
    wall = rod(Heat, {"dirichlet": "20*t"}, diffusion="where(x < 0.3, 1, 2)", time=0.05)
    system = discretize(wall(64))
    values, modes = np.linalg.eigh(system.operator.matrix().toarray())
    norm = np.linalg.norm(
        (0.05 + np.expm1(-0.05 * values) / values) / values * (system.load(1.0).flat() @ modes)
    )
    assert norm / 3 < solution_bounds(discretize(wall(2**30))).least < norm


def test_an_offset_that_would_only_add_a_load_is_left_alone():
    fin = Heat(
        Grid([8]), boundary={"left": "neumann", "right": {"robin": 3}}, reaction=2, initial=1, time=0.05
    )
    assert not qpde.compile(fin, "direct")._construction.lifted


@pytest.mark.parametrize(("side", "levels"), [("dirichlet", []), ("neumann", [(293,)])])
def test_the_initial_level_is_no_offset_beside_a_side_that_is_held_at_zero(side, levels):
    rod = Heat(Grid([8]), boundary={"left": side, "right": "neumann"}, initial=293, time=0.05)
    assert list(candidates(discretize(rod))) == levels


QUADRATIC = {
    "growth": lambda c: qpde.ReactionDiffusion(
        Grid([4]),
        quadratic=-0.5,
        reaction=-c,
        source=-0.5 * c * c,
        initial=f"{c} + 0.1*sin(pi*x)",
        boundary=held(c),
        time=0.02,
        tolerance=0.01,
    ),
    "convection": lambda c: qpde.Burgers(
        Grid([4]), initial=f"{c} + 0.1*sin(2*pi*x)", boundary=held(c), time=0.0005, tolerance=0.01
    ),
}


@pytest.mark.parametrize("name", QUADRATIC)
def test_a_quadratic_term_is_expanded_around_the_offset(name):
    result = qpde.run(qpde.compile(QUADRATIC[name](293)))
    variation = result.classical["u"] - 293
    assert np.linalg.norm(result.fields["u"] - 293 - variation) < 0.02 * np.linalg.norm(variation)


def test_a_boundary_layer_keeps_the_tolerance_relative_to_itself():
    result = qpde.solve(Poisson(Grid([32]), reaction=900, boundary=held(1)), "spectral", 1e-2)
    assert np.linalg.norm(result.fields["u"] - result.classical["u"]) < 1e-2 * np.linalg.norm(
        result.classical["u"]
    )


def test_an_offset_adds_no_sampling_noise():
    observe = [Observable("mean"), Observable("middle", "point", at=[0.5])]
    problem = Poisson(Grid([8]), source=8, boundary=held(293), observe=observe)
    found = qpde.solve(problem, shots=4000, seed=1).observables
    for name, truth in (("mean", 293 + 21 / 32), ("middle", 294)):
        low, high = found[name].interval
        assert low - 0.02 < truth < high + 0.02
        assert high - low < 0.3


def test_an_offset_costs_little_on_a_huge_grid():
    plain, shifted = (
        qpde.compile(
            Heat(Grid([2**20] * 2), initial=c, source=1, boundary=held(c) | {"top": "neumann"}, time=0.1)
        ).cost()
        for c in (0, 293)
    )
    assert shifted.error_bound <= 1e-3 * (1 + 1e-9)
    assert shifted.cx < 4 * plain.cx
