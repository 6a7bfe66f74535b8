import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qpde
from qpde import Grid, InputError, Schrodinger, Wave
from qpde.encodings import verify
from qpde.polynomials import _oscillations, _truncation

BOUNDARIES = [
    "dirichlet",
    "neumann",
    "periodic",
    {"default": {"robin": 1, "flux": 2}},
    {"left": {"dirichlet": "cos(5*t)"}, "right": {"neumann": "t"}},
    {"default": {"dirichlet": "1 + x"}},
]


def compiled(problem, tolerance=None):
    moved = getattr(problem, "output", None) == "displacement"
    return qpde.compile(problem, "factored" if moved else "hamiltonian", tolerance)


def solved(problem, tolerance=None):
    return qpde.run(compiled(problem, tolerance))


def assert_bounds_hold(result):
    report = result.program.cost()
    assert result.errors["algorithm"] <= report.error_bound + 1e-11 <= report.tolerance + 2e-11
    assert result.success >= report.success_bound - 1e-12


@settings(max_examples=10)
@given(
    st.sampled_from(["energy", "displacement"]),
    st.sampled_from([[2], [5], [8], [3, 2]]),
    st.sampled_from(BOUNDARIES),
    st.sampled_from(
        [{}, {"speed": "1 + x"}, {"mass": "3*x"}, {"source": "cos(x - 4*t)"}, {"initial_velocity": "1j*x"}]
    ),
    st.sampled_from([1e-9, 0.3]),
)
def test_waves_meet_their_bounds(output, cells, boundary, data, time):
    assert_bounds_hold(
        solved(Wave(Grid(cells), boundary=boundary, initial="exp(-x)", time=time, output=output, **data))
    )


@settings(max_examples=6)
@given(
    st.sampled_from([[2], [5], [8], [3, 2]]),
    st.sampled_from(BOUNDARIES),
    st.sampled_from([{}, {"diffusion": "1 + x"}, {"potential": "40*x - 30"}, {"potential": -7}]),
)
def test_schrodinger_meets_its_bounds(cells, boundary, data):
    assert_bounds_hold(
        solved(Schrodinger(Grid(cells), boundary=boundary, initial="exp(3j*x)", time=0.03, **data))
    )


@pytest.mark.parametrize("time", [0.2, 1.3])
def test_energy_is_conserved(time):
    problem = Wave(Grid([8]), speed="1 + x", mass="4*x", initial="x*(1 - x)", time=time, output="energy")
    result, x = solved(problem, 1e-6), np.linspace(0, 1, 9)
    u, middles = x * (1 - x), (x[1:] + x[:-1]) / 2
    initial = np.sum(((1 + middles) * 8 * np.diff(u)) ** 2) + np.sum((4 * x * u) ** 2)
    assert list(result.fields) == ["u_t", "strain_x", "strain_mass"]
    assert sum(np.sum(values**2) for values in result.fields.values()) == pytest.approx(initial, rel=3e-6)
    assert np.sum(result.fields["u_t"] ** 2) > 0.01 * initial
    assert result.success > 1 - 1e-5


@pytest.mark.parametrize(
    ("output", "name", "exact"),
    [
        ("displacement", "u", lambda x: np.cos(0.3 * np.pi) * np.sin(np.pi * x)),
        ("energy", "u_t", lambda x: -np.pi * np.sin(0.3 * np.pi) * np.sin(np.pi * x)),
        ("energy", "strain_x", lambda x: np.pi * np.cos(0.3 * np.pi) * np.cos(np.pi * x)),
    ],
)
def test_second_order_convergence_to_a_standing_wave(output, name, exact):
    cells, errors = [8, 16, 32], []
    for n in cells:
        result = solved(Wave(Grid([n]), initial="sin(pi*x)", time=0.3, output=output), 1e-7)
        errors.append(np.linalg.norm(result.fields[name] - exact(result.points[name][:, 0])) / np.sqrt(n))
    assert np.polyfit(np.log(cells), np.log(errors), 1)[0] == pytest.approx(-2, abs=0.05)
    assert errors[-1] < 2e-3


def test_a_resonant_source_grows_linearly():
    omega = float(12 * np.sin(np.pi / 12))
    problem = Wave(Grid([6]), source=f"sin(pi*x)*cos({omega}*t)", time=0.9)
    moved, struck = solved(problem, 1e-6), solved(problem.replace(output="energy"), 1e-6)
    mode, phase = np.sin(np.pi * moved.points["u"][:, 0]), 0.9 * omega
    np.testing.assert_allclose(moved.fields["u"], 0.45 * np.sin(phase) / omega * mode, atol=1e-6)
    speed = np.sin(phase) / (2 * omega) + 0.45 * np.cos(phase)
    np.testing.assert_allclose(struck.fields["u_t"], speed * mode, atol=1e-6)
    assert struck.program.cost().details["source_vectors"] == 1


@pytest.mark.parametrize(("right", "speed", "strain"), [("3", 0, 4), ("3 + t", 1, 4.6)])
def test_the_strain_counts_the_dirichlet_data(right, speed, strain):
    """u = 1 + 2x + speed·xt solves the discrete problem too."""
    boundary = {"left": {"dirichlet": 1}, "right": {"dirichlet": right}}
    data = {"speed": 2, "initial": "1 + 2*x", "initial_velocity": f"{speed}*x"}
    result = solved(Wave(Grid([4]), boundary=boundary, time=0.3, output="energy", **data), 1e-7)
    for fields in (result.fields, result.classical):
        np.testing.assert_allclose(fields["strain_x"], strain, atol=2e-5)
        np.testing.assert_allclose(fields["u_t"], speed * np.array([0.25, 0.5, 0.75]), atol=2e-5)
    assert speed or result.success > 0.999


@pytest.mark.parametrize("output", ["energy", "displacement"])
def test_series_that_are_built_only_on_demand(output, monkeypatch):
    for module in (_oscillations, _truncation):
        monkeypatch.setattr(module, "EAGER_DEGREE", 0)
    assert_bounds_hold(solved(Wave(Grid([3]), initial="x", source="cos(9*t)", time=0.5, output=output)))


@pytest.mark.parametrize(("qubits", "rounded"), [(20, False), (60, True)])
def test_the_report_says_when_rounding_spoils_the_strain(qubits, rounded):
    problem = Wave(Grid([2**qubits]), initial="sin(pi*x)", time=1, output="energy")
    assert any("rounding" in note for note in qpde.compile(problem, "hamiltonian").cost().notes) == rounded


def test_a_plane_wave_keeps_its_phase():
    problem = Schrodinger(Grid([8]), boundary="periodic", potential=3, initial="exp(2j*pi*x)", time=0.1)
    result, energy = solved(problem, 1e-7), (16 * np.sin(np.pi / 8)) ** 2 + 3
    expected = np.exp(2j * np.pi * result.points["u"][:, 0] - 0.1j * energy)
    np.testing.assert_allclose(result.fields["u"], expected, atol=1e-7)
    assert result.success > 1 - 1e-6


def test_the_cx_circuit_is_the_same_state():
    data = {"initial": "x*y", "initial_velocity": 1, "source": "t"}
    program = compiled(Wave(Grid([2, 2]), time=0.1, output="energy", **data))
    assert verify(program.encoding, "cx") < 1e-9


@pytest.mark.parametrize("output", ["energy", "displacement"])
def test_queries_grow_as_time_over_h_without_coefficients(output):
    def queries(time):
        problem = Wave(Grid([256]), initial="sin(pi*x)", source="x*cos(t/1e6)", time=time, output=output)
        return compiled(problem).cost().queries

    assert queries(2e6) == pytest.approx(2e6 * 512, rel=1e-4)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Wave(Grid([4]), time=1), "zero at every unknown"),
        (Wave(Grid([4]), time=1, boundary="periodic", initial=2, output="energy"), "no energy"),
        (Wave(Grid([4]), time=1, initial=1, method="hamiltonian"), "These do: .*factored"),
        (Schrodinger(Grid([4]), time=1, initial=1, potential="1j"), "must be real"),
    ],
)
def test_refusals(problem, message):
    with pytest.raises(InputError, match=message):
        qpde.compile(problem)
