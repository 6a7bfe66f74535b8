import math

import numpy as np
import pytest

from qpde._errors import InputError
from qpde.polynomials import approximate

X = np.linspace(-1, 1, 3001)


@pytest.mark.parametrize(
    ("function", "tolerance", "parity"),
    [
        (lambda x: 0.999 * np.sin(30 * x), 1e-10, 1),
        (math.cos, 1e-8, 0),
        (math.exp, 1e-6, None),
        (lambda x: 2, 1e-6, 0),
        (lambda x: x if x > 0 else 0, 1e-2, None),
        (lambda x: 1e6 / (1 + 400 * x**2), 1e-1, 0),
        (lambda x: np.exp(-1e4 * (x - 0.3) ** 2), 1e-3, None),
    ],
)
def test_functions_of_arrays_and_of_numbers(function, tolerance, parity):
    p = approximate(function, tolerance)
    assert p.parity == parity
    assert np.abs(p(X) - [function(x) for x in X]).max() <= p.error + 1e-14
    assert p.error <= tolerance


def test_a_polynomial_keeps_its_degree():
    assert approximate(lambda x: x**5 - x, 1e-12).degree == 5


def test_a_given_parity_continues_the_right_half():
    p = approximate(lambda x: math.sqrt(x) ** 5, 1e-4, parity=1)
    np.testing.assert_allclose(p(X), np.sign(X) * np.abs(X) ** 2.5, atol=1e-4)


@pytest.mark.parametrize(
    "function", [np.sign, lambda x: 0.1 / x, lambda x: np.log(np.abs(x)), lambda x: x > 0]
)
@pytest.mark.parametrize("gap", [0.05, 0.5, 0.9])
def test_a_gap_is_never_sampled_and_stays_bounded(function, gap):
    def guarded(x):
        assert np.all(np.abs(x) >= gap)
        return function(x)

    p = approximate(guarded, 1e-6, gap=gap)
    x = X[np.abs(X) >= gap]
    assert np.abs(p(x) - function(x)).max() <= 1e-6
    assert p.scale <= 4 * np.abs(function(x)).max()  # at the least degree it can be ten times
    assert p.degree < 20 / gap


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: 1 / x, {}, "not finite at x = 0"),
        (math.log, {}, "no number"),
        (lambda x: np.exp(1j * x), {}, "complex"),
        (np.sign, {}, "the limit"),
        (lambda x: x > 0.7, {"gap": 0.5}, "the limit"),
        (lambda x: 0 * x, {}, "zero"),
        (lambda x: None, {}, "no number"),
        (3, {}, "function"),
        (np.cos, {"parity": 2}, "parity"),
        (np.cos, {"gap": -1}, "gap"),
    ],
)
def test_bad_input(function, options, message):
    with pytest.raises(InputError, match=message):
        approximate(function, 1e-3, **options)
