import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebvander
from scipy.optimize import linprog
from scipy.special import exprel

from qpde._errors import InputError
from qpde.polynomials import exponential, gaussian


@pytest.mark.parametrize("averaged", [False, True])
@given(st.floats(-12, 5.5), st.floats(-10, -0.3))
@example(4.22, -10)
@example(4.6, -0.3)
def test_the_error_is_within_tolerance(averaged, log_tau, log_tolerance):
    tau, tolerance = 10**log_tau, 10**log_tolerance
    small = np.linspace(0, 1, 400) ** 4
    for make, x in ((gaussian, np.append(-small, small)), (exponential, 1 - 2 * small)):
        p = make(tau, tolerance, averaged)
        exponent = -tau * (x**2 if make is gaussian else 1 - x)
        target = exprel(exponent) if averaged else np.exp(exponent)
        assert np.abs(p(x) - target).max() <= p.error + 1e-12
        assert p.error <= tolerance
        for q in (p, *p.parts()):
            assert len(q.coefficients) == q.degree + 1
            assert np.abs(q(x)).max() < 0.9991 * q.scale
        assert sum(part.scale for part in p.parts()) < 1.01 + 2.1 * tolerance


@pytest.mark.parametrize("tau", [3, 20, 40.96, 160])
def test_no_polynomial_of_lower_degree_does_much_better(tau):
    x = np.cos(np.linspace(0, np.pi / 2, 300))
    basis = chebvander(x, gaussian(tau, 1e-3).degree - 2)[:, ::2]
    ones, f = np.ones((len(x), 1)), np.exp(-tau * x**2)
    cost = np.append(np.zeros(basis.shape[1]), 1)
    minimax = linprog(
        cost, np.block([[basis, -ones], [-basis, -ones]]), np.append(f, -f), bounds=(None, None)
    )
    assert minimax.fun > 0.95e-3


@pytest.mark.parametrize("make", [gaussian, exponential])
def test_tiny_and_huge_times(make):
    assert make(0, 1e-3).degree == make(1e-5, 1e-3, averaged=True).degree == 0
    assert make(0, 1e-3)(0.3) == pytest.approx(1)
    assert make(4e24, 1e-3).degree / make(1e24, 1e-3).degree == pytest.approx(2)
    assert make(1e24, 1e-3).degree / make(1e4, 1e-3).degree == pytest.approx(1e10, rel=0.02)
    assert sum(part.scale for part in make(1e24, 1e-3).parts()) < 1.03


@pytest.mark.parametrize("tau", [-1, np.inf, 1j])
def test_bad_time(tau):
    with pytest.raises(InputError, match="tau"):
        gaussian(tau, 1e-3)
