import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebval

from qpde._errors import InputError, LimitError
from qpde.polynomials import Polynomial

X = np.cos(np.linspace(0, np.pi, 2001))


@given(st.integers(0, 40), st.integers(0, 2**32))
def test_scale_is_just_above_the_peak_and_parts_sum_to_the_whole(degree, seed):
    series = np.random.default_rng(seed).normal(size=degree + 1)
    p = Polynomial.from_chebyshev(series)
    assert p.degree == degree
    np.testing.assert_allclose(p(X), chebval(X, series), atol=1e-12)
    np.testing.assert_allclose(sum(part(X) for part in p.parts()), p(X), atol=1e-12)
    assert [part.parity for part in p.parts()] == [0, 1][: degree + 1]
    for q in (p, *p.parts()):
        assert len(q.coefficients) == q.degree + 1
        assert 0.997 < np.abs(q(X)).max() / q.scale < 1


def test_trailing_zeros_and_rounding_noise_do_not_count():
    p = Polynomial.from_chebyshev([1e-18, 0.5, 0, -2, 0, 0])
    assert (p.degree, p.parity, p.parts()) == (3, 1, (p,))


def test_it_is_immutable():
    series = np.array([0.0, 1.0])
    p = Polynomial.from_chebyshev(series)
    series[1] = 5
    assert p(0.5) == pytest.approx(0.5)
    with pytest.raises(dataclasses.FrozenInstanceError):
        p.scale = 2
    with pytest.raises(ValueError, match="read-only"):
        p.coefficients[0] = 1


def test_a_huge_polynomial_has_a_size_but_no_coefficients():
    p = Polynomial(10**15, None, 2.0, 0.1, pytest.fail)
    assert [part.degree for part in p.parts()] == [10**15, 10**15 - 1]
    with pytest.raises(LimitError, match="qpde estimate"):
        p(0.5)


@pytest.mark.parametrize("bad", [[], [0, 0], [1, np.nan], [1j], [[1, 2]], "x", 3, [[1], [1, 2]]])
def test_bad_coefficients(bad):
    with pytest.raises(InputError, match="coefficients"):
        Polynomial.from_chebyshev(bad)
