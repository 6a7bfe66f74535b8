"""Chebyshev series and their values on a grid, and the limits that double precision sets on their error."""

import numpy as np
from scipy import fft

from qpde._arrays import Reals
from qpde._errors import InputError


def nodes(n: int) -> Reals:
    """The grid, exactly symmetric and with full relative accuracy near zero."""
    x: Reals = np.sin(np.pi / (2 * n) * np.arange(n, -n - 1, -2))
    return x


def grid_size(least: int) -> int:
    """An even n ≥ `least` for which the transforms are fast."""
    return 2 * fft.next_fast_len(least // 2 + 1, real=True)


def interpolate(samples: Reals) -> Reals:
    """The coefficients of the interpolant of values on the grid, along the first axis."""
    series: Reals = fft.dct(samples, type=1, axis=0) / (len(samples) - 1)
    series[[0, -1]] /= 2
    return series


def values(series: Reals, n: int) -> Reals:
    """The values on the grid of a series of degree below n."""
    samples: Reals = (fft.dct(series, type=1, n=n + 1) + series[0]) / 2
    return samples


def peak(series: Reals) -> float:
    """A bound on the modulus on [−1, 1]: the largest value on the grid over cos(πd/2n) (Ehlich–Zeller)."""
    degree, total = len(series) - 1, float(np.abs(series).sum())
    if total <= (1 + 1e-14) * abs(series.sum()):  # terms of one sign all peak at x = 1
        return total
    n = grid_size(degree * (64 if degree < 4096 else 16))
    sampled = np.abs(values(series, n)).max() / np.cos(np.pi * degree / (2 * n))
    return min(float(sampled), total)


def keep_parity(series: Reals, parity: int | None) -> Reals:
    """The even part of a series for parity 0, the odd part for 1, and the whole for None."""
    return series if parity is None else np.where(np.arange(len(series)) % 2 == parity, series, 0.0)


LEAST_TOLERANCE = 1e-13
ROUNDING = 1e-13
"""What double precision may add to the error of a polynomial of modulus 1."""


def check_error(name: str, excess: float) -> None:
    """Raise unless `excess`, the ratio of a polynomial's measured error to its promised one, is at most 1."""
    if not excess <= 1:
        raise InputError(
            f"tolerance: the polynomial for {name} has {excess:.3g} times the error that it may have "
            "in double precision; give a larger tolerance"
        )
