import math

import numpy as np
import pytest

from qpde._errors import InputError
from qpde.problems.data import Data

X, Y = np.array([[0.0], [0.5], [1.0]]), np.array([[1.0, 2.0]])


def of(value):
    return Data.of(value, "data.source")


@pytest.mark.parametrize(
    ("given", "expected", "axes", "time_dependent"),
    [
        (2, 2, set(), False),
        (np.float32(2), 2, set(), False),
        ("1 + 2j", 1 + 2j, set(), False),
        ("y*t", 3 * Y, {1}, True),
        (lambda x, y: x - y, X - Y, {0, 1}, False),
        (lambda x, y: 4, 4, {0, 1}, False),
        (lambda x, y: x < 0.7, X < 0.7, {0, 1}, False),
        (lambda x, y, t: x - y * t, X - 3 * Y, {0, 1}, True),
        (lambda t, x, y: x - y * t, X - 3 * Y, {0, 1}, True),
        (lambda *point, t: point[0] * t, 3 * X, {0, 1}, True),
        (lambda x, y: math.sin(x) if y > 1 else 0, np.sin(X) * (Y > 1), {0, 1}, False),
        (lambda x, y: np.linalg.norm([x, y]), np.hypot(X, Y), {0, 1}, False),
        (np.vectorize(lambda x, y, t: x * t), 3 * X, {0, 1}, True),
        (np.hypot, np.hypot(X, Y), {0, 1}, False),
    ],
)
def test_every_form_gives_one_float_a_point(given, expected, axes, time_dependent):
    data = of(given)
    data.check(2)
    values = data.evaluate([X, Y], 3.0)
    assert values.shape == (3, 2)
    assert values.dtype in (float, complex)
    np.testing.assert_allclose(values, expected * np.ones((3, 2)))
    assert (data.axes(2), data.time_dependent) == (axes, time_dependent)


def test_nodal_values_are_a_frozen_copy():
    given = np.array([[1.0, 2.0], [3.0, 4.0]])
    data = of(given)
    given[0, 0] = 9
    assert data == of([[1, "2"], [3, 4]]) != of([1, 2, 3, 4])
    assert not data.array.flags.writeable


def test_a_function_cannot_change_the_coordinates():
    x = np.array([1.0, 2.0])
    assert of(lambda x: np.multiply(x, 2, out=x)).evaluate([x]).tolist() == [2, 4]
    assert x.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("1/(x - 0.5)", "not finite at x = 0.5, y = 1"),
        ("log(y - 1 - t)", "not finite at x = 0, y = 1, t = 0"),
        ("x*1j < 1", "real values"),
        (lambda x, y: math.log(x), r"fails at the point \[0.0, 1.0\]"),
        (lambda x, y: None, "one number a point"),
        (lambda x, y: (x, y), "one number a point"),
        (math.nan, "not finite"),
        (10**400, "not finite"),
        ([1, math.inf], r"index \[1\] is not finite"),
        ([[1, 2], [3]], "differ in length"),
        ([], "empty"),
        (["x", "y"], "expected a number"),
        (np.ma.masked_equal([1, 2], 2), "masked"),
        (True, "expected a number"),
        (None, "expected a number"),
        ({"x": 1}, "expected a number"),
    ],
    ids=lambda given: str(given)[:9],
)
def test_refusals_name_the_key(given, words):
    with pytest.raises(InputError, match=f"^data.source: .*{words}"):
        of(given).evaluate([X, Y])
