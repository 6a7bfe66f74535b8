import numpy as np
import pytest
from discrete import solution_of
from scipy import linalg

import qpde
from qpde import Grid, Heat, InputError, Mesh, Poisson, Transport, Wave


def solved(problem, method):
    result = qpde.run(qpde.compile(problem, method))
    report = result.program.cost()
    assert result.errors["algorithm"] <= report.error_bound + 1e-11 <= report.tolerance + 2e-11
    assert result.success >= report.success_bound - 1e-12
    return result


def differences(cells):
    """Backward and forward, on a ring of length 1."""
    one = np.eye(cells)
    return cells * (one - np.roll(one, 1, 0)), cells * (np.roll(one, -1, 0) - one)


def assert_close(result, expected, size):
    found = np.concatenate([values.ravel(order="F") for values in result.fields.values()])
    assert linalg.norm(found - expected) <= result.program.problem.tolerance * size


@pytest.mark.parametrize(
    ("method", "scheme", "form"),
    [
        *((name, "upwind", "auto") for name in ("lchs", "schrodingerization", "moment", "history")),
        ("hamiltonian", "centered", "auto"),
        ("spectral", "upwind", "table"),
        ("spectral", "centered", "window"),
    ],
)
def test_a_wave_travels_at_its_discrete_rate(method, scheme, form):
    data = {"initial": "exp(2j*pi*x)", "velocity": [-1.5], "scheme": scheme, "filter": form}
    result = solved(Transport(Grid([8]), boundary="periodic", time=0.1, tolerance=1e-2, **data), method)
    angle = np.pi / 4
    rate = 12 * (-1j * np.sin(angle) + (scheme == "upwind") * (1 - np.cos(angle)))
    assert_close(result, np.exp(1j * angle * np.arange(8) - 0.1 * rate), 8**0.5)


@pytest.mark.parametrize(
    ("method", "scheme", "speed"),
    [("lchs", "upwind", "x - 0.4"), ("lchs", "centered", "x - 0.4"), ("hamiltonian", "centered", "-1 - 3*x")],
)
def test_a_variable_velocity(method, scheme, speed):
    x, (back, forth) = np.arange(4) / 4, differences(4)
    beta = (x - 0.4 if speed == "x - 0.4" else -1 - 3 * x)[:, None]
    matrix = beta * (np.where(beta > 0, back, forth) if scheme == "upwind" else (back + forth) / 2)
    data = {"velocity": [speed], "initial": "1 + x^2", "scheme": scheme}
    result = solved(Transport(Grid([4]), boundary="periodic", time=0.2, tolerance=1e-2, **data), method)
    assert_close(result, linalg.expm(-0.2 * matrix) @ (1 + x**2), linalg.norm(1 + x**2))


def test_a_weight_spares_the_shift_at_a_jump():
    problem = Transport(Grid([256]), boundary="periodic", velocity=["1 + 3*(x > 0.5)"], initial="x", time=1)
    assert qpde.compile(problem, "lchs").cost().details.get("shift_price", 1) < 1.001


def test_a_variable_velocity_needs_no_table_on_a_huge_grid():
    data = {"velocity": ["2 + sin(2*pi*x)"], "initial": "x", "scheme": "centered", "boundary": "periodic"}
    report = qpde.compile(Transport(Grid([1 << 30]), time=1, **data), "hamiltonian").cost()
    assert report.queries == pytest.approx(3 * (1 << 30), rel=0.1)


def test_inflow_data_enters_and_outflow_data_does_not():
    """Upwinding spreads a step as the tail of Poisson's distribution."""
    boundary = {"left": {"dirichlet": 1}, "right": {"dirichlet": 99}}
    problem = Transport(Grid([4]), boundary=boundary, velocity=[1], time=0.25, tolerance=2e-2)
    expected = 1 - np.cumsum([1, 1, 1 / 2]) / np.e
    np.testing.assert_allclose(solution_of(problem)["u"], expected, atol=1e-11)
    assert_close(solved(problem, "history"), expected, 1.0)


@pytest.mark.parametrize(
    ("method", "scheme"), [("lchs", "upwind"), ("spectral", "upwind"), ("hamiltonian", "centered")]
)
def test_a_symmetrizable_system_comes_back_in_the_users_variables(method, scheme):
    flux, (back, forth), x = np.array([[1.0, 4], [1, 1]]), differences(4), np.arange(4) / 4
    modulus = linalg.sqrtm(flux @ flux) * (scheme == "upwind")
    matrix = np.kron(flux + modulus, back) / 2 + np.kron(flux - modulus, forth) / 2
    data = {"flux": [flux], "initial": ["1 + x", "x^2"], "scheme": scheme}
    result = solved(Transport(Grid([4]), boundary="periodic", time=0.1, tolerance=1e-2, **data), method)
    start = np.append(1 + x, x**2)
    assert list(result.fields) == ["u0", "u1"]
    assert_close(result, linalg.expm(-0.1 * matrix) @ start, linalg.norm(start))


@pytest.mark.parametrize(
    ("method", "scheme", "cells", "data"),
    [
        ("spectral", "upwind", [8], {"velocity": [2], "source": "cos(3*t)*x", "initial": "x^2"}),
        ("spectral", "centered", [4, 4], {"velocity": [2, -1], "source": "x*y", "initial": "x"}),
        ("spectral", "upwind", [4, 4], {"velocity": [0, -1], "initial": "x + y^2"}),
        ("spectral", "upwind", [4], {"flux": [[0, 1, 0], [1, 0, 0], [0, 0, 0]], "source": ["x*t", 0, 1]}),
        ("hamiltonian", "centered", [4, 3], {"velocity": ["y - 0.5", "0.5 - x"], "initial": "x*y"}),
        ("hamiltonian", "centered", [5], {"velocity": [1], "boundary": {"left": {"dirichlet": "sin(9*t)"}}}),
        ("history", "upwind", [2], {"flux": [[0, 4], [1, 0]], "initial": ["x", 1], "time": [0.02, 0.04]}),
    ],
)
def test_sources_and_several_axes(method, scheme, cells, data):
    keys = {"boundary": "periodic", "time": 0.2, "tolerance": 1e-2, "scheme": scheme} | data
    solved(Transport(Grid(cells), **keys), method)


def test_queries_grow_as_the_cells_and_nothing_is_tabulated():
    def queries(cells):
        data = {"velocity": [1], "initial": "sin(2*pi*x)", "boundary": "periodic"}
        return qpde.compile(Transport(Grid([cells]), time=1, **data), "lchs").cost().queries

    assert queries(1 << 30) / queries(1 << 20) == pytest.approx(1024, rel=0.05)


def test_advection_diffusion_damps_and_moves_a_wave():
    data = {"diffusion": 0.05, "velocity": [1], "reaction": 2, "initial": "exp(2j*pi*x)"}
    problem = Heat(Grid([4]), boundary="periodic", scheme="centered", time=0.2, tolerance=1e-2, **data)
    assert_close(solved(problem, "lchs"), 1j ** np.arange(4) * np.exp(-0.2 * (1.6 + 2 + 4j)), 2.0)


@pytest.mark.parametrize(("scheme", "ratio"), [("upwind", 1 + 5 / 6), ("centered", 17 / 7)])
def test_a_boundary_layer(scheme, ratio):
    problem = Poisson(Grid([6]), boundary={"right": {"dirichlet": 1}}, velocity=[5], scheme=scheme)
    expected = (ratio ** np.arange(1, 6) - 1) / (ratio**6 - 1)
    assert_close(solved(problem, "auto"), expected, linalg.norm(expected))


def test_a_periodic_drift_has_the_solution_of_zero_mean():
    problem = Poisson(Grid([4]), boundary="periodic", velocity=[3], source="exp(2j*pi*x)")
    expected = 1j ** np.arange(4) / (32 + 12 * (1 + 1j))
    assert_close(solved(problem, "direct"), expected, linalg.norm(expected))


@pytest.mark.parametrize(
    ("output", "method", "damping"),
    [("energy", "lchs", 3), ("displacement", "augmented", 0), ("displacement", "augmented", 3)],
)
def test_a_damped_oscillator(output, method, damping):
    """Two cells leave one unknown, with u″ + σu′ + 8u = 0."""
    data = {"initial": 1, "initial_velocity": -2, "damping": damping, "output": output, "solver": "lchs"}
    result = solved(Wave(Grid([2]), time=0.2, tolerance=2e-2, **data), method)
    u, v = linalg.expm(0.2 * np.array([[0, 1], [-8, -damping]])) @ [1, -2]
    if output == "energy":
        assert_close(result, [v, 2 * u, -2 * u], 12**0.5)
    else:
        assert_close(result, [u], 1.4)
        assert result.program.cost().details["shift_price"] < 2.72


def test_a_moving_wall_drives_a_damped_wave():
    data = {"boundary": {"left": {"dirichlet": "5*t"}}, "damping": "8*x", "output": "energy"}
    solved(Wave(Grid([3]), time=0.1, tolerance=5e-2, **data), "history")


def test_a_layer_absorbs_a_pulse():
    def energy(**layer):
        pulse = "exp(-200*(x - 0.5)^2)*cos(60*x)"
        fields = solution_of(Wave(Grid([200]), initial=pulse, time=1, output="energy", **layer))
        return sum(linalg.norm(values) ** 2 for values in fields.values())

    assert energy(absorbing_layer=0.25) < 1e-3 * energy()


SQUARE = Mesh([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
LINE = {"domain": Grid([8]), "initial": "x", "time": 0.1}


@pytest.mark.parametrize(
    ("problem", "method", "reason"),
    [
        (Transport(velocity=[1], **LINE), "hamiltonian", "upwinding dissipates"),
        (Transport(velocity=["x - 0.4"], scheme="centered", **LINE), "hamiltonian", "not unitary.*lchs"),
        (Transport(velocity=[1], **LINE), "spectral", "periodic"),
        (Transport(velocity=["1 + x"], boundary="periodic", **LINE), "spectral", "varies in space"),
        (Transport(SQUARE, velocity=[1, 0], initial=1, time=1), "auto", "a mesh has no such axes"),
        (Poisson(SQUARE, velocity=[1, 0], source=1), "auto", "a mesh has no such axes"),
        (Poisson(Grid([8]), velocity=[1], boundary="neumann", source="x"), "direct", "which sources"),
        (Heat(velocity=["1j"], **LINE), "lchs", "data.velocity.*real"),
        (Wave(damping=1, **LINE), "factored", "data.damping removes.*augmented"),
        (Wave(absorbing_layer=0.2, output="energy", **LINE), "hamiltonian", "absorbing_layer removes.*lchs"),
        (Wave(**LINE), "lchs", "options.solver"),
        (Wave(damping="x - 0.5", **LINE), "auto", "data.damping.*add energy"),
        (Wave(absorbing_layer=0.6, **LINE), "auto", "absorbing_layer.*does not fit"),
        (Wave(absorbing_layer=0.2, boundary="periodic", **LINE), "auto", "none gets a layer"),
    ],
)
def test_refusals_say_why(problem, method, reason):
    with pytest.raises(InputError, match=reason):
        qpde.compile(problem, method)


def test_centred_differences_on_two_periodic_cells_only_add_up_the_source():
    data = {"velocity": [1], "initial": "1 + x", "source": "t", "time": 0.3, "scheme": "centered"}
    result = qpde.run(
        qpde.compile(qpde.Transport(qpde.Grid([2]), boundary="periodic", **data), "hamiltonian")
    )
    np.testing.assert_allclose(result.fields["u"], [1.045, 1.545], atol=1e-12)


@pytest.mark.parametrize("speed", [1, -1])
def test_a_point_on_the_outflow_side_is_not_the_boundary_value_that_nothing_reads(speed):
    outlet, inlet = (1, 0)[::speed]
    observe = [{"name": name, "kind": "point", "at": [x]} for name, x in (("out", outlet), ("in", inlet))]
    problem = qpde.Transport(qpde.Grid([16]), velocity=[speed], initial=0.9, time=0.1, observe=observe)
    found = qpde.solve(problem).observables
    assert found["out"].value == pytest.approx(0.9, abs=2e-3)
    assert found["in"].value == 0


@pytest.mark.parametrize(("damping", "velocity"), [("3*(x > 0.7)", 0), (1, "x")])
def test_a_damped_wave_without_a_load_needs_no_accumulator(damping, velocity):
    data = {"initial": "x < 0.6", "initial_velocity": velocity, "damping": damping}
    result = solved(Wave(Grid([4]), time=0.3, tolerance=0.01, **data), "augmented")
    assert result.program.cost().details["shift_price"] == pytest.approx(1, abs=0.01)
