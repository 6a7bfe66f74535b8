"""Sums of shifted solves on Aer against dense matrices, and their cost on grids far too large for that."""

import numpy as np
import pytest
from checks import assert_counts_match
from scipy import integrate, linalg

import qpde
from qpde import PDE, Grid
from qpde.compiler import resolved_sides

NODES = np.arange(1, 4) / 4
LAPLACIAN = 16 * (2 * np.eye(3) - np.eye(3, k=1) - np.eye(3, k=-1))
SLOPE = 2 * (np.eye(3, k=1) - np.eye(3, k=-1))
VORTEX = "u_t + 4*(y - 0.5)*u_x - 4*(x - 0.5)*u_y = u_xx + u_yy"
HOT = {"left": {"dirichlet": 1}}
COUNTERFLOW = {
    "u": {"left": {"dirichlet": 1}, "right": "neumann"},
    "v": {"left": {"neumann": 0.5}, "right": {"dirichlet": -2}},
}


@pytest.fixture
def weak_sides(monkeypatch):
    """Boundary data takes its weak form, which pays only on a finer grid."""
    monkeypatch.setattr(resolved_sides, "_WORTHWHILE", np.inf)


def solved(problem, method="contour"):
    """The fields of a circuit, whose bounds must hold."""
    program = qpde.compile(problem, method)
    result, built = qpde.run(program), program._construction
    assert result.errors["algorithm"] <= built.error <= problem.tolerance * (1 + 1e-9)
    assert result.success >= built.success_bound
    return result.fields


def integrated(matrix, load, start, time):
    found = integrate.solve_ivp(lambda t, u: load(t) - matrix @ u, (0, time), start, rtol=1e-9, atol=1e-12)
    return found.y[:, -1]


def test_a_wind():
    problem = PDE(
        Grid([4]), "u_t + 2*u_x = u_xx", initial="x - 0.3", time=0.1, scheme="centered", tolerance=0.1
    )
    exact = linalg.expm(-0.1 * (LAPLACIAN + 2 * SLOPE)) @ (NODES - 0.3)
    assert solved(problem)["u"] == pytest.approx(exact, abs=3e-3)
    assert_counts_match(qpde.compile(problem, "contour").encoding.block)


@pytest.mark.usefixtures("weak_sides")
def test_a_moving_side_beside_a_capacity():
    keys = {"boundary": {"left": {"dirichlet": "-1 - t"}}, "scheme": "centered", "tolerance": 0.05}
    problem = PDE(Grid([4]), "(1 + x/2)*u_t + u_x = u_xx", time=0.3, **keys)
    capacity = 1 + NODES / 2
    matrix, load = (LAPLACIAN + SLOPE) / capacity[:, None], np.array([18, 0, 0]) / capacity
    exact = integrated(matrix, lambda t: -(1 + t) * load, np.zeros(3), 0.3)
    assert solved(problem)["u"] == pytest.approx(exact, abs=0.01)


def test_a_field_that_does_not_diffuse():
    equations = ["u_t = u_xx - (u - v)", "v_t = 2*(u - v)"]
    problem = PDE(Grid([2]), equations, initial={"u": 0, "v": "-x"}, time=0.5, tolerance=0.2)
    fields, exact = solved(problem), linalg.expm(-0.5 * np.array([[8 + 1, -1], [-2, 2]])) @ [0, -0.5]
    assert np.append(fields["u"], fields["v"]) == pytest.approx(exact, abs=0.01)


@pytest.mark.usefixtures("weak_sides")
def test_fields_with_sides_of_their_own():
    """On two cells u lives at ½ and 1, and v at 0 and ½."""
    matrix = np.array([[9, -4, 0, -1], [-8, 9, 0, 0], [0, 0, 9, -8], [-1, 0, -4, 9]])
    steady = linalg.solve(matrix, [4, -2, 1 + 2, -8])
    keys = {"boundary": COUNTERFLOW, "tolerance": 0.1}
    fields = solved(PDE(Grid([2]), ["u_xx = u - v", "v_xx = v - u"], **keys), "preconditioned")
    assert np.append(fields["u"], fields["v"]) == pytest.approx(steady, abs=0.01)
    fields = solved(PDE(Grid([2]), ["u_t = u_xx - u + v", "v_t = v_xx - v + u"], time=3, **keys))
    exact = steady - linalg.expm(-3 * matrix) @ steady
    assert np.append(fields["u"], fields["v"]) == pytest.approx(exact, abs=0.04)


@pytest.mark.usefixtures("weak_sides")
def test_a_corner_in_a_shear_flow():
    """The two unknowns lie at y = ½, and the flow leaves through the insulated side."""
    keys = {"boundary": {**HOT, "right": "neumann"}, "scheme": "upwind", "tolerance": 0.1}
    problem = PDE(Grid([2, 2]), "u_t + y*u_x = u_xx + u_yy", time=0.3, **keys)
    exact = integrated(np.array([[17, -4], [-9, 17]]), lambda _: np.array([5, 0]), np.zeros(2), 0.3)
    assert solved(problem)["u"].ravel() == pytest.approx(exact, abs=0.01)


@pytest.mark.usefixtures("weak_sides")
@pytest.mark.parametrize(
    ("cells", "equations", "keys"),
    [
        ([2, 3], VORTEX, {"boundary": {"left": {"dirichlet": "t < 0.2"}, "top": {"robin": 2}}}),
        ([2, 2], ["u_t = laplace(u) - 2*(u - v)", "2*v_t = laplace(v) + u - v"], {"boundary": COUNTERFLOW}),
        ([4], "u_t + u_x = u_xx + 3j*u + sin(30*t)*x", {"initial": "x", "boundary": "periodic"}),
    ],
)
def test_the_encoded_vector_keeps_a_tight_tolerance(cells, equations, keys):
    """These are too wide to simulate whole, so the product of the matrices of their parts stands for them."""
    built = qpde.compile(PDE(Grid(cells), equations, time=0.3, **keys), "contour", 1e-4)._construction
    system = built.system
    matrix = system.operator.matrix().toarray()
    exact = integrated(matrix, lambda t: system.load(t).flat(), system.initial.flat() + 0j, 0.3)
    assert linalg.norm(built.state.matrix()[:, 0] - exact) <= built.error * built.scale


def test_corners_in_a_vortex_cost_no_power_of_h():
    fine, finest = (qpde.compile(PDE(Grid([1 << n] * 2), VORTEX, boundary=HOT, time=0.1)) for n in (10, 20))
    assert fine.method == finest.method == "contour"
    assert finest.cost().cx < 5 * fine.cost().cx < 2e7
    assert finest.encoding.alpha < 2 * fine.encoding.alpha < 40
    assert 0.7 < finest.cost().success_bound / (0.35 / finest.encoding.alpha) ** 2 < 1


def test_a_counterflow_costs_no_power_of_h():
    equations = ["u_x = u_xx - 2*(u - v)", "-v_x = v_xx + u - v"]
    fine, finest = (qpde.compile(PDE(Grid([1 << n]), equations, boundary=COUNTERFLOW)) for n in (10, 20))
    assert fine.method == finest.method == "preconditioned"
    assert finest.cost().cx < 5 * fine.cost().cx < 1e8
    assert finest._construction.success_bound > fine._construction.success_bound / 1.2 > 1e-4


@pytest.mark.parametrize(
    ("equations", "reason"),
    [
        ("u_t + u_x = 0", "needs a diffusion"),
        ("u_t = u_xx", "with an advection or with several fields"),
        ("u_t + u_x = 1e-5*u_xx", "advection is too strong"),
        (["u_t = u_xx + v_x", "v_t = u"], "derivatives of a diffusing field in its own equation"),
    ],
)
def test_refusals_give_their_reason(equations, reason):
    initial = "x" if isinstance(equations, str) else {"u": "x", "v": 0}
    with pytest.raises(qpde.InputError, match=reason):
        qpde.compile(PDE(Grid([4096]), equations, initial=initial, time=1, scheme="centered"), "contour")
