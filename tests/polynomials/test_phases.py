import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpde._errors import InputError, LimitError
from qpde.polynomials import Polynomial, approximate, gaussian, inverse_square, phase_factors

X = np.linspace(-1, 1, 41)
solvers = pytest.mark.parametrize("solver", ["nlft", "pyqsp"])


def response(phases, x):
    """The defining product, one factor at a time."""
    sine = np.sqrt(1 - x**2)
    up, down = np.exp(1j * phases[0]) + 0 * x, 0 * x
    for turn in np.exp(1j * phases[1:]):
        up, down = (x * up + sine * down) * turn, (sine * up - x * down) / turn
    return up.real


@solvers
@pytest.mark.parametrize(("degree", "value"), list(enumerate([1, 0.3, -0.82, -0.792, 0.3448])))
def test_the_sign_is_right_for_every_degree_mod_four(solver, degree, value):
    p = Polynomial.from_chebyshev([0] * degree + [1])
    assert p.scale * response(phase_factors(p, solver=solver), 0.3) == pytest.approx(value, abs=1e-11)


@solvers
def test_a_modulus_near_one(solver):
    p = approximate(lambda x: 0.999 * np.sin(30 * x), 1e-9)
    assert p.scale * response(phase_factors(p, solver=solver), 0.1) == pytest.approx(0.14098, abs=5e-6)


@given(st.integers(0, 600), st.integers(0, 3), st.integers(0, 2**32))
def test_random_polynomials_with_padding(degree, padding, seed):
    series = np.random.default_rng(seed).normal(size=degree + 1)
    series[1 - degree % 2 :: 2] = 0
    p = Polynomial.from_chebyshev(series)
    phases = phase_factors(p, degree + 2 * padding)
    assert len(phases) == degree + 2 * padding + 1
    np.testing.assert_allclose(response(phases, X), p(X) / p.scale, atol=1e-11)


def test_a_large_degree():
    x = np.geomspace(2e-3, 1, 20)
    p = inverse_square(2e-3, 1e-3)
    np.testing.assert_allclose(p.scale * response(phase_factors(p), x), x**-2, rtol=1e-3)


def test_pyqsp_finds_the_same_phases_silently(capsys):
    p = gaussian(40.96, 1e-3)
    np.testing.assert_allclose(phase_factors(p, solver="pyqsp"), phase_factors(p), atol=1e-9)
    assert capsys.readouterr().out == ""


@solvers
def test_a_modulus_above_one_raises(solver):
    too_large = Polynomial(3, 1, 1.0, 0.0, lambda: np.array([0, 0, 0, 1.1]))
    with pytest.raises(InputError, match="modulus"):
        phase_factors(too_large, solver=solver)
    rescaled = Polynomial.from_chebyshev([0, 0, 0, 1.1])
    assert rescaled.scale * response(phase_factors(rescaled, solver=solver), 0.3) == pytest.approx(-0.8712)


def test_bad_input():
    cubic = Polynomial.from_chebyshev([0, 0, 0, 1])
    for degree in (1, 4, 5.0):
        with pytest.raises(InputError, match="degree"):
            phase_factors(cubic, degree)
    with pytest.raises(LimitError, match="qpde estimate"):
        phase_factors(cubic, 10**12 + 1)
    with pytest.raises(InputError, match="'nlft' or 'pyqsp'"):
        phase_factors(cubic, solver="newton")
    with pytest.raises(InputError, match="parts"):
        phase_factors(Polynomial.from_chebyshev([1, 1]))
    with pytest.raises(InputError, match="from_chebyshev"):
        phase_factors([0, 1])
