import numpy as np
import pytest
from scipy import integrate, linalg

from qpde import Grid, Heat, InputError
from qpde.discretize._build import discretize
from qpde.discretize._data._samples import Box
from qpde.discretize._time._history import load_history, tabled_history
from qpde.discretize._time._time_factors import time_factors
from qpde.encodings import simulate
from qpde.encodings._emission import emission


def history_of(source, tolerance=1e-6, cells=(12,), **keys):
    problem = Heat(Grid(list(cells)), source=source, time=0.5, **keys)
    operator = discretize(problem)
    return problem, operator, load_history(problem, operator, problem.source, 0.5, tolerance)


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
    problem, operator, history = history_of(source)
    assert (time_factors([problem.source]) is None) == (count is None)
    assert count in (None, len(history.sources))
    assert history.error <= 1e-6 * history.norm
    times = np.array([0.013, 0.15, 0.3005, 0.49])
    found = sum(np.outer(profile(times), vector.flat()) for profile, vector in history.sources)
    expected = [operator.load(problem.source, time).flat() for time in times]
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


def test_the_clock_form_solves_a_non_normal_ode():
    generator = np.array([[-1, 2, 0], [0, -2, 1j], [0.5, 0, -1]])

    def force(t):
        return np.array([np.cos(3 * t), 1j * t, t < 0.4])

    history = tabled_history(force, Box((range(3),), (2,)), 1.0, 1e-4, "f")
    emitted = emission(history, linalg.norm(generator, 2), 1e-4)
    parts = zip(simulate(emitted.clock), emitted.times, simulate(emitted.state).reshape(-1, 3), strict=True)
    found = sum(c * linalg.expm((1 - s) * generator) @ b for c, s, b in parts)
    exact = integrate.quad_vec(lambda s: linalg.expm((1 - s) * generator) @ force(s), 0, 1, points=[0.4])[0]
    assert linalg.norm(found - exact) <= emitted.error <= 2e-4 * history.norm
    assert emitted.clock.alpha * emitted.state.alpha < 1.8 * history.norm
