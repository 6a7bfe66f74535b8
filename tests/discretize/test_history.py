import numpy as np
import pytest
from discrete import load_of, operator_of
from scipy import integrate

from qpde import Grid, Heat, InputError
from qpde.discretize.build import discretize
from qpde.discretize.time.factors import time_factors
from qpde.discretize.time.profiles import Piecewise
from qpde.discretize.time.quadrature import step_means
from qpde.tensors.box import Box


def history_of(source, tolerance=1e-6, cells=(12,), **keys):
    problem = Heat(Grid(list(cells)), source=source, time=0.5, **keys)
    operator = operator_of(problem)
    return problem, operator, discretize(problem).load.history(0.5, tolerance)


@pytest.mark.parametrize(
    ("source", "count"),
    [
        ("20*x*cos(10*t)", 1),
        ("x*sin(t) + x*cos(3*t)", 1),
        ("where(t < 0.1, 1, 0)", 1),
        ("where(t < 0.2 and x < 0.5, x, 2)", 2),
        ("where(x < 0.5, t, 1)", 2),
        ("sin(2*pi*(x - 3*t))", 2),
        ("exp(2j*pi*(x - t))/(1 + t)", 2),
        ("(x + t)^2", 3),
        ("sqrt(t)*x", 1),
        ("x*(0.3 < t < 0.301)", 1),
        ("exp(-10*(x - t)^2)", None),
        (lambda x, t: np.cos(x * t), None),
    ],
)
def test_the_history_is_the_load(source, count):
    problem, _, history = history_of(source)
    assert (time_factors([problem.source]) is None) == (count is None)
    assert count in (None, len(history.sources))
    assert history.error <= 1e-6 * history.norm
    times = np.array([0.013, 0.15, 0.3005, 0.49])
    found = sum(np.outer(profile(times), vector.flat()) for profile, vector in history.sources)
    expected = [load_of(problem, time).flat() for time in times]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("rate", [0, 1e-9, 3.0, -8.0, 70.0, 150j, 4000.0, 1e-7j, 900j + 5])
def test_responses_match_quadpack(rate):
    (profile, vector), *_ = history_of("where(t < 0.3, cos(9*t), t)", 1e-11)[2].sources

    def integrand(s):
        return np.exp(-rate * (0.5 - s)) * (np.cos(9 * s) if s < 0.3 else s) / np.sqrt(12)

    expected = integrate.quad(integrand, 0, 0.5, points=[0.3, 0.499], limit=500, complex_func=True)[0]
    assert profile.response(np.array(rate)) * vector.flat()[0] == pytest.approx(expected, abs=1e-10)


def test_a_separable_source_needs_no_table():
    assert len(history_of("x*sin(t) + y*z", cells=[4096] * 3)[2].sources) == 2


@pytest.mark.parametrize(
    ("source", "cells", "message"),
    [("sin(1e7*t)", [4], "too fast"), ("1/t", [4], "not finite"), ("cos(x*y*t)", [999, 999], "products")],
)
def test_histories_that_cannot_be_resolved_are_refused(source, cells, message):
    with pytest.raises(InputError, match=message):
        history_of(source, cells=cells)


@pytest.mark.parametrize("count", [7, 3 << 56])
def test_the_means_over_the_steps_of_a_clock(count):
    profile = Piecewise(np.array([0, 0.5, 2]), (np.array([1.0]), np.array([0.0, 3.0])))
    means = step_means(profile, range(2, count + 2), Box((range(count + 4),), (60,)), 0.7)
    for j in (0, count // 4, count - 1):
        start, step = 2 * j / count, 2 / count

        def value(s, start=start, step=step):
            t = start + s * step
            return (1 if t < 0.5 else 4 * t - 5) * np.exp(-0.7 * t)

        expected = integrate.quad(value, 0, 1, points=[0.75])[0]
        assert means(np.array(j + 2)) == pytest.approx(expected, abs=1e-10)
    assert not means(np.array([0, 1, count + 2, count + 3])).any()


def test_the_peak_of_a_profile_is_tight():
    series = np.random.default_rng(0).normal(size=17)
    profile = Piecewise(np.array([0.0, 1.0]), (series,))
    peak = abs(np.polynomial.legendre.legval(np.linspace(-1, 1, 20001), series)).max()
    assert peak <= profile.peak <= 1.01 * peak


def test_the_differential_holds_the_jumps_as_impulses():
    """g is 1 up to t = 0.5, and then rises from −3 to 3. By parts, g′ has −λ times its response."""
    profile = Piecewise(np.array([0, 0.5, 2]), (np.array([1.0]), np.array([0.0, 3.0])))
    differential, rates = profile.differential(), np.array([0.7, -40j, 1e6j])
    np.testing.assert_allclose(differential.masses, [1, -4, -3])
    assert differential.weight == pytest.approx(1 + 4 + 6 + 3)
    np.testing.assert_allclose(differential.response(rates), -rates * profile.response(rates), atol=1e-8)
