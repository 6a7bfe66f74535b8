"""Near-minimax polynomials for e^{−τ(1−x)}, e^{−τx²} and their means over τ, for heat flow (Li, §4.3).

The Chebyshev coefficients of e^{−τ(1−x)} are positive and fall like e^{−k²/2τ}. Truncation leaves an
error that peaks at x = 1 with the sum of the tail. Adding about half of that sum to the last
coefficient spreads the error evenly and halves it; for a geometric tail this is exactly minimax.
"""

import bisect
import math
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from scipy.special import erfc, erfcinv, exprel

from qpde._arrays import Array, Reals
from qpde.polynomials._approximate import approximate
from qpde.polynomials._chebyshev import LEAST_TOLERANCE, ROUNDING, check_error, grid_size, interpolate, peak
from qpde.polynomials._polynomial import Polynomial, from_series, scale_for
from qpde.problems.checks import reachable, within

_PROFILE_TAU = 2.0**14
"""Past this τ the function depends on θ√τ alone, x = cos θ, and one design is rescaled."""


def exponential(tau: float, tolerance: float, averaged: bool = False) -> Polynomial:
    """A polynomial for e^{−τ(1−x)} on [−1, 1], or if `averaged` for its mean over [0, τ] (Li, §4.3).

    The tolerance is absolute, and the degree grows as √τ.

    >>> round(float(qpde.polynomials.exponential(2.0, 1e-6)(0.5)), 4)
    0.3679
    """
    tau, tolerance = within(tau, "tau", 0), min(reachable(tolerance, LEAST_TOLERANCE), 0.4)
    if tau <= _PROFILE_TAU:
        series, degree, lift, error = _design(tau, tolerance, averaged)
        return from_series(_truncate(series, degree, lift), error)

    _, degree, lift, _ = _design(_PROFILE_TAU, 0.95 * tolerance, averaged)
    degree = math.ceil((degree + 1) * math.sqrt(tau / _PROFILE_TAU))
    scale = scale_for(1 + tolerance, degree)

    def build() -> Reals:
        series = _series(tau, averaged)
        check_error("the exponential", _error(series, degree, lift) / (tolerance + ROUNDING))
        return _truncate(series, degree, lift) / scale

    # Each part has positive coefficients, so it peaks at x = 1, near (f(1) ± f(−1))/2.
    half = scale_for(0.5 + tolerance + averaged / (4 * tau), degree)
    return Polynomial(degree, None, scale, tolerance, build, (half, half))


def gaussian(tau: float, tolerance: float, averaged: bool = False) -> Polynomial:
    """An even polynomial for e^{−τx²} on [−1, 1], with the arguments of `exponential` (Li, §4.4).

    >>> round(float(qpde.polynomials.gaussian(4.0, 1e-6)(0.5)), 4)
    0.3679
    """
    # τx² = (τ/2)(1 − y) at y = −T_2(x), and T_k(y) = (−1)^k T_2k(x).
    inner = exponential(within(tau, "tau", 0) / 2, tolerance, averaged)
    degree = 2 * inner.degree
    scale = inner.scale * scale_for(1, degree) / scale_for(1, inner.degree)

    def build() -> Reals:
        series = np.zeros(degree + 1)
        series[::2] = inner.coefficients * (inner.scale / scale)
        series[2::4] *= -1
        return series

    return Polynomial(degree, 0, scale, inner.error, build)


def _series(tau: float, averaged: bool) -> Reals:
    """The Chebyshev coefficients, as far as they rise above rounding."""
    length = int(9 * math.sqrt(tau)) + 16
    exponent = -2 * tau * np.sin(np.linspace(0, np.pi / 2, grid_size(length) + 1)) ** 2
    return interpolate(exprel(exponent) if averaged else np.exp(exponent))[:length]


def _truncate(series: Reals, degree: int, lift: float) -> Reals:
    return np.append(series[:degree], series[degree] + lift)


def _error(series: Reals, degree: int, lift: float) -> float:
    return peak(np.concatenate([np.zeros(degree), [-lift], series[degree + 1 :]])) + ROUNDING / 100


@lru_cache(maxsize=256)
def _design(tau: float, tolerance: float, averaged: bool) -> tuple[Reals, int, float, float]:
    """The series, the least degree that meets the tolerance, the last coefficient's lift, and the error."""
    series = _series(tau, averaged)
    tails = np.append(np.cumsum(series[:0:-1])[::-1], 0.0)

    @cache
    def best(degree: int) -> tuple[float, float]:
        # The error is the same at both ends when the lift is the sum of every second term of the tail.
        balanced = float(series[degree + 2 :: 2].sum())
        found = _error(series, degree, balanced), balanced
        if found[0] < tails[degree] - 0.9 * balanced:  # a smaller lift errs by that much at x = 1
            return found
        return min(found, (_error(series, degree, 0.9 * balanced), 0.9 * balanced))

    def suffices(degree: int) -> bool:
        return series[degree + 1 :: 2].sum() <= tolerance and best(degree)[0] <= tolerance

    low, high = (int(np.argmax(tails <= share * tolerance)) for share in (2, 0.9))
    degree = bisect.bisect_left(range(high), True, low, key=suffices)
    error, lift = best(degree)
    check_error("the exponential", error / tolerance)
    return series, degree, lift, error


_SHARE = 1e-3
"""The share of the tolerance that the switch takes."""


def smooth_ramp(tau: float, tolerance: float, x: Array) -> Array:
    """A smooth ramp: −x for x ≤ 0, to a relative error far below the tolerance, and 0 from a few 1/τ on."""
    sharpness = erfcinv(_SHARE * tolerance)
    return np.asarray(-x * erfc(sharpness * (tau * x - 1)) / 2)


def one_sided(tau: float, tolerance: float, averaged: bool) -> Polynomial:
    """A polynomial for e^{τx} on −1 ≤ x ≤ 0, or if `averaged` for its mean over [0, τ].

    It serves a matrix whose low end cannot be moved to the end of [−1, 1]. It must stay bounded for x > 0, so
    the exponent is switched off there, and the degree grows as τ, not as √τ.
    """
    decay = exprel if averaged else np.exp
    fitted = approximate(lambda x: decay(-tau * smooth_ramp(tau, tolerance, x)), (1 - _SHARE) * tolerance)
    return replace(fitted, error=fitted.error + _SHARE * tolerance)
