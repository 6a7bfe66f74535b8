"""Chebyshev approximation of any real function, for use as a matrix function (Li, §1.12)."""

import bisect
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from qpde import _limits
from qpde._arrays import Reals
from qpde._errors import InputError, LimitError
from qpde.polynomials._chebyshev import LEAST_TOLERANCE, interpolate, keep_parity, nodes, values
from qpde.polynomials._polynomial import Polynomial, from_series
from qpde.problems.checks import reachable, within

_LEAST_GRID = 4096
_GAP_ENTRIES = 1 << 22
"""Entries in the least-squares problem that fills the gap."""


def approximate(
    function: Callable[[Any], Any], tolerance: float, parity: int | None = None, *, gap: float = 0.0
) -> Polynomial:
    """A polynomial within an absolute tolerance of a real `function` on gap ≤ |x| ≤ 1 (Li, §1.12). Its
    `parity` is 0 for even and 1 for odd, and is detected by default.

    The function takes an array or a single number, and is never called inside the gap. With a parity it is
    called for x ≥ 0 only. The error is measured on a grid of at least 8,192 intervals, so a narrower feature
    can go unseen.

    >>> round(float(qpde.polynomials.approximate(np.cos, 1e-6)(1.0)), 4)
    0.5403
    """
    if not callable(function):
        raise InputError(f"function: got {function!r}; give a function of x")
    if parity not in (None, 0, 1):
        raise InputError(f"parity: got {parity!r}; give 0 (even), 1 (odd) or None (detect)")
    tolerance, gap = reachable(tolerance, LEAST_TOLERANCE), within(gap, "gap", 0, 1)
    fitter = _Fitter(function, tolerance, parity, gap)

    def suffices(degree: int) -> bool:
        return fitter.fit(degree)[1] <= tolerance

    low, high = 0, 1
    while not suffices(high):
        if high == _limits.DEGREE or not fitter.affords(min(2 * high, _limits.DEGREE)):
            raise LimitError(
                f"function: at degree {high:,}, the limit, the error is still {fitter.fit(high)[1]:.2g}; "
                "give a larger tolerance or a smoother function, or leave out a singularity at 0 with gap="
            )
        low, high = high + 1, min(2 * high, _limits.DEGREE)
    least = bisect.bisect_left(range(high), True, low, key=suffices)
    # A higher degree can pay for itself with a lower peak in the gap.
    higher = {round(least * factor) for factor in (1.15, 1.3, 1.5, 1.75, 2)} if gap else set()
    fits = [fitter.fit(d) for d in (least, *sorted(higher)) if d <= _limits.DEGREE and fitter.affords(d)]
    if not fits[0][0].any():
        raise InputError("function: it is zero to within the tolerance; scale it up, or lower the tolerance")
    candidates = [from_series(series, error) for series, error in fits if error <= tolerance]
    return min(candidates, key=lambda p: (p.degree + 1) * p.scale)


class _Fitter:
    """Truncated Chebyshev series of one function, from samples that are taken once for each grid."""

    def __init__(self, function: Callable[[Any], Any], tolerance: float, parity: int | None, gap: float):
        self.function, self.gap, self.given_parity = function, gap, parity
        self.samples = cache(lambda n: self._evaluate(nodes(n)))
        probe = self.samples(_LEAST_GRID)
        height = float(np.abs(probe).max())
        if height == 0:
            raise InputError("function: it is zero at every sample; give one that is not")
        self.ridge = 0.3 * min(tolerance / height, 0.1)
        noise = min(1e-12 * height, tolerance / 10)
        fitting = [k for k in (0, 1) if np.abs(probe - (-1) ** k * probe[::-1]).max() <= noise]
        self.parity = parity if parity is not None or not fitting else fitting[0]

    def _evaluate(self, x: Reals) -> Reals:
        """The function on the domain, and zero in the gap."""
        result, domain = np.zeros(len(x)), np.abs(x) >= self.gap
        if self.given_parity is None:
            result[domain] = _call(self.function, x[domain])
        else:
            result[domain] = _call(self.function, np.abs(x[domain])) * np.sign(x[domain]) ** self.given_parity
        return result

    def _grid(self, degree: int) -> int:
        return max(1 << (3 * degree).bit_length(), 64 if self.gap else _LEAST_GRID)

    def affords(self, degree: int) -> bool:
        """Whether the least-squares problem that fills the gap is small enough at this degree."""
        return bool(self._grid(degree) ** 2 * np.arcsin(self.gap) * 2 / np.pi <= _GAP_ENTRIES)

    def fit(self, degree: int) -> tuple[Reals, float]:
        """The series of this degree, and its error on a finer grid."""
        n = self._grid(degree)
        series = interpolate(self.samples(n))
        edge_error = 0.0
        if self.gap:
            series, edge_error = self._fill_gap(series, degree)
        series = keep_parity(series[: degree + 1], self.parity)

        n = 2 * max(n, _LEAST_GRID)
        errors = (values(series, n) - self.samples(n))[np.abs(nodes(n)) >= self.gap]
        # The factor covers the space between the points, for an error of up to twice the degree.
        return series, float(max(np.abs(errors).max(), edge_error) / np.cos(np.pi * degree / n))

    def _fill_gap(self, series: Reals, degree: int) -> tuple[Reals, float]:
        """Choose the values in the gap; return the new series and its error next to the gap.

        Least squares makes small the coefficients past the degree, the error at points that crowd
        toward the gap's edges, where the grid is too coarse, and with a low weight the values themselves.
        """
        n = len(series) - 1
        inside = np.flatnonzero(np.abs(nodes(n)) < self.gap)
        cardinal = interpolate((np.arange(n + 1)[:, None] == inside).astype(float))
        edge = np.arccos(self.gap)
        x = np.maximum(np.cos(edge - min(edge, 4 * np.pi / n) * np.linspace(0, 1, 24) ** 2), self.gap)
        x = np.append(x, -x)
        basis, wanted = np.cos(np.outer(np.arccos(x), np.arange(degree + 1))), self._evaluate(x)
        weight = np.sqrt(2 / n)  # of one node in the norm of the coefficients
        matrix = [
            cardinal[degree + 1 :],
            weight * basis @ cardinal[: degree + 1],
            weight * self.ridge * np.eye(len(inside)),
        ]
        residual = [series[degree + 1 :], weight * (basis @ series[: degree + 1] - wanted), 0.0 * inside]
        series = series - cardinal @ np.linalg.lstsq(np.vstack(matrix), np.concatenate(residual), 1e-15)[0]
        error = basis @ keep_parity(series[: degree + 1], self.parity) - wanted
        return series, float(np.abs(error).max())


def _call(function: Callable[[Any], Any], x: Reals) -> Reals:
    """The function's values, whether or not it takes arrays."""
    with np.errstate(all="ignore"):
        try:
            result = np.asarray(function(x.copy()), dtype=complex)
        except (TypeError, ValueError, AttributeError, ArithmeticError):
            result = np.empty(0)
        if result.shape != x.shape:
            result = np.array([_call_at(function, point) for point in x.tolist()])
    cure = "give a function that is real and bounded, or leave out x = 0 with gap="
    if not np.isfinite(result).all():
        raise InputError(f"function: it is not finite at x = {x[~np.isfinite(result)][0]:.6g}; {cure}")
    if np.abs(result.imag).max() > 1e-14 * np.abs(result).max():
        raise InputError(f"function: it is complex at x = {x[np.abs(result.imag).argmax()]:.6g}; {cure}")
    return np.array(result.real)


def _call_at(function: Callable[[Any], Any], x: float) -> complex:
    try:
        return complex(function(x))
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"function: it gives no number at x = {x:.6g} ({error}); give a function that is real and "
            "bounded, or leave out x = 0 with gap="
        ) from error
