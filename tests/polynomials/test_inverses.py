import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from qpde._errors import InputError, LimitError
from qpde.polynomials import inverse, inverse_square, inverse_square_root

POWERS = {inverse: 1, inverse_square: 2, inverse_square_root: 0.5}
each = pytest.mark.parametrize("make", POWERS)


def worst_relative_error(error, f, floor):
    """Over all b on one or two eigenvalues with ‖f b‖ ≥ floor: the extreme points of the guarantee."""
    high, low = f >= floor, f < floor
    worst = np.abs(error / f)[high].max()
    if low.any():
        share = (floor**2 - f[low] ** 2) / (f[high, None] ** 2 - f[low] ** 2)
        mixed = share * error[high, None] ** 2 + (1 - share) * error[low] ** 2
        worst = max(worst, np.sqrt(mixed.max()) / floor)
    return worst


@each
@given(st.floats(-1.7, 0), st.floats(-10, -0.5), st.just(0.0) | st.floats(0, 0.999))
@example(0.0, -10, 0.0)
@example(-1e-9, -3, 0.0)
@example(-1.3, -10, 0.0)
@example(-0.223, -9.254, 0.104)
@example(-0.304, -10.276, 0.999)
@example(-1.3, -3, 0.91)
def test_the_guarantee(make, log_gap, log_tolerance, height):
    gap, tolerance, power = 10**log_gap, 10**log_tolerance, POWERS[make]
    floor = height * gap**-power
    p = make(gap, tolerance, floor)
    x = gap + (1 - gap) * np.linspace(0, 1, 1500) ** 3
    error = p(x) - x**-power
    assert p.parity == (power == 1)
    assert len(p.coefficients) == p.degree + 1
    np.testing.assert_allclose(p(-x), (-1) ** p.parity * p(x))
    assert np.abs(error).max() <= p.error
    assert worst_relative_error(error, x**-power, floor) <= tolerance + 1e-13 * p.scale
    peak = np.abs(p(np.append(np.linspace(0, gap, 1000), x))).max() / p.scale
    assert (0.99 if tolerance < 0.01 else 0.7) < peak < 0.9995


def test_the_cost_is_half_that_of_chebyshev_iteration():
    gap = np.sin(np.pi / 64)
    p = inverse_square(gap, 1e-3, floor=0.91 / gap**2)
    assert p.degree * p.scale * gap**2 < 290


def test_the_inverse_has_the_degree_of_chebyshev_iteration():
    assert inverse(0.01, 1e-3).degree == pytest.approx(np.arccosh(1e3) / np.arctanh(0.01), rel=0.03)


@each
@pytest.mark.parametrize("gap", [0.02, 1e-4, 1e-12, 1e-40])
def test_the_degree_doubles_when_the_gap_halves(make, gap):
    coarse, fine = make(gap, 1e-3), make(gap / 2, 1e-3)
    assert fine.degree / coarse.degree == pytest.approx(2, rel=0.03)
    assert fine.scale / coarse.scale == pytest.approx(2 ** POWERS[make], rel=0.03)


@each
def test_a_large_degree_is_built_and_a_huge_one_refused(make):
    x = np.geomspace(1e-3, 1, 50)
    np.testing.assert_allclose(make(1e-3, 1e-4)(x), x ** -POWERS[make], rtol=1e-4)
    with pytest.raises(LimitError, match="qpde estimate"):
        make(1e-12, 1e-3)(0.5)


@pytest.mark.parametrize(
    ("key", "bad"),
    [("gap", 0), ("gap", 1.5), ("gap", "a"), ("tolerance", 0), ("floor", -1), ("floor", np.nan)],
)
def test_bad_input(key, bad):
    with pytest.raises(InputError, match=key):
        inverse(**{"gap": 0.1, "tolerance": 1e-3, key: bad})


def test_a_tolerance_past_double_precision_is_a_limit_so_that_other_methods_are_tried():
    with pytest.raises(LimitError, match="within 3e-14, and double precision allows 1e-13"):
        inverse(0.1, 3e-14)
