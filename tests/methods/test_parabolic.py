import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qpde
from qpde import Grid, Heat

METHODS = ["factored", "direct"]


def solved(problem, method, tolerance=None):
    return qpde.run(qpde.compile(problem, method, tolerance))


def eigenvalue(cells):
    return (2 * cells * np.sin(np.pi / 2 / cells)) ** 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reaction", [0, 4, -30])
def test_a_mode_relaxes_to_its_steady_state(method, reaction):
    problem = Heat(Grid([6]), initial="-sin(pi*x)", source="5*sin(pi*x)", reaction=reaction, time=0.05)
    result, rate = solved(problem, method, 1e-6), eigenvalue(6) + reaction
    amplitude = 5 / rate - (1 + 5 / rate) * np.exp(-0.05 * rate)
    np.testing.assert_allclose(
        result.fields["u"], amplitude * np.sin(np.pi * result.points["u"][:, 0]), atol=3e-6
    )


@settings(max_examples=20)
@given(
    st.sampled_from(METHODS),
    st.sampled_from([[2], [7], [8], [3, 4]]),
    st.sampled_from(["dirichlet", "neumann", "periodic", {"default": {"robin": 1, "flux": 2}}]),
    st.sampled_from([{}, {"diffusion": "1 + x"}, {"reaction": "4*x - 1"}, {"source": "x"}]),
    st.sampled_from([1e-9, 0.01, 0.2]),
)
def test_the_tolerance_and_the_success_bound_hold(method, cells, boundary, data, time):
    result = solved(Heat(Grid(cells), boundary=boundary, initial="exp(-x)", time=time, **data), method)
    report = result.program.cost()
    assert result.errors["algorithm"] <= report.error_bound + 1e-12 <= 1e-3 + 1e-12
    assert result.success >= report.success_bound


@pytest.mark.parametrize("method", METHODS)
def test_second_order_convergence(method):
    cells, errors = [4, 8, 16], []
    for n in cells:
        result = solved(Heat(Grid([n]), boundary="neumann", initial="cos(pi*x)", time=0.05), method, 1e-6)
        exact = np.exp(-0.05 * np.pi**2) * np.cos(np.pi * result.points["u"][:, 0])
        errors.append(abs(result.fields["u"] - exact).max())
    assert np.polyfit(np.log(cells), np.log(errors), 1)[0] == pytest.approx(-2, abs=0.05)
    assert errors[-1] < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_queries_grow_as_the_root_of_time_over_h(method):
    def queries(cells, time):
        return qpde.compile(Heat(Grid([cells]), initial=1, time=time), method).cost().queries

    assert queries(512, 0.01) / queries(256, 0.01) == pytest.approx(2, rel=0.03)
    assert queries(256, 0.04) / queries(256, 0.01) == pytest.approx(2, rel=0.03)


def test_the_cost_on_32_cells():
    assert qpde.compile(Heat(Grid([32]), initial=1, time=0.01), "factored").cost().cx < 950


@pytest.mark.parametrize("method", METHODS)
def test_snapshots(method):
    result = solved(Heat(Grid([6]), initial="sin(pi*x)", time=[0.01, 0.03, 0.1]), method, 1e-5)
    mode = np.sin(np.pi * result.points["u"][:, 0])
    assert list(result.fields) == ["u", "u(t=0.01)", "u(t=0.03)"]
    for values, time in zip(result.fields.values(), (0.1, 0.01, 0.03), strict=True):
        np.testing.assert_allclose(values, np.exp(-time * eigenvalue(6)) * mode, atol=2e-5)


@pytest.mark.parametrize("method", [*METHODS, "gaussian"])
def test_a_source_that_switches_off(method):
    problem = Heat(Grid([4]), source="sin(pi*x)*where(t < 0.03, 5, 0)", reaction=2, time=0.05)
    result, rate = solved(problem, method, 1e-4), eigenvalue(4) + 2
    amplitude = 5 / rate * (np.exp(-0.02 * rate) - np.exp(-0.05 * rate))
    np.testing.assert_allclose(
        result.fields["u"], amplitude * np.sin(np.pi * result.points["u"][:, 0]), atol=2e-5
    )


@pytest.mark.parametrize("method", METHODS)
def test_moving_boundary_data_and_a_travelling_source(method):
    boundary = {"left": {"dirichlet": "sin(20*t)"}, "right": {"neumann": "t"}}
    result = solved(Heat(Grid([4]), boundary=boundary, source="exp(-9*(x - 4*t)^2)", time=0.1), method)
    assert result.errors["algorithm"] <= result.program.cost().error_bound <= 1e-3 + 1e-12


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("source", ["x", "x*cos(9*t)"])
def test_sources_are_counted_past_any_degree_that_could_be_built(method, source):
    problem = Heat(Grid([256]), boundary="neumann", diffusion=1e12, reaction=3, source=source, time=1)
    assert qpde.compile(problem, method).cost().queries > 1e8


@pytest.mark.parametrize(
    "data",
    [{}, {"reaction": -5, "boundary": "neumann"}, {"diffusion": "1 + x", "time": 1e-6}, {"source": "t"}],
)
def test_gaussian_means_of_waves(data):
    result = solved(Heat(Grid([5]), initial="exp(-x)", **{"time": 0.03} | data), "gaussian")
    assert result.errors["algorithm"] <= 1e-3
    assert result.success >= result.program.cost().success_bound


@pytest.mark.parametrize("method", [*METHODS, "gaussian", "spectral"])
def test_a_long_run_stops_once_it_has_settled(method):
    result = solved(Heat(Grid([4]), initial="x", source=1, time=900), method, 1e-4)
    x, report = result.points["u"][:, 0], result.program.cost()
    np.testing.assert_allclose(result.fields["u"], x * (1 - x) / 2, atol=3e-4)
    assert result.errors["algorithm"] <= report.error_bound < 1e-6
    assert result.success >= report.success_bound > 1e-3
