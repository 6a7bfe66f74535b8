"""Polynomials for 1/x, 1/x² and |x|^-½ on gap ≤ |x| ≤ 1, which solve linear systems (Li, §1.12).

A solve costs degree × scale, where the scale is the polynomial's maximum on [−1, 1]. A polynomial of least
degree overshoots inside the gap. Here the degree is somewhat larger, and one small linear program over
`InverseFamily` spends it on flattening that peak.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from qpde._arrays import Reals
from qpde._errors import InputError
from qpde.polynomials._chebyshev import (
    LEAST_TOLERANCE,
    ROUNDING,
    check_error,
    grid_size,
    interpolate,
    keep_parity,
    nodes,
    values,
)
from qpde.polynomials._inverse_family import InverseFamily
from qpde.polynomials._polynomial import Polynomial, scale_for
from qpde.polynomials._simplex import minimize_last
from qpde.problems.checks import reachable, within

_LEAST_GAP = 1e-60
_DENSITY = 16
"""The number of points in each lobe of the error at which it is constrained."""
_BETWEEN = 1.025
"""The factor by which the error may rise between those points."""
_BANDWIDTH_LINES = {
    2: [(0.04, 1.0, 0.5), (5e-5, 1.14, 2.4), (1e-8, 1.56, 0.5), (0, 1.2, 4.2)],
    1: [(1e-5, 1.0, 0.2), (0, 1.15, 1.7)],
    0.5: [(1e-6, 0.85, -1.4), (0, 1.07, 0.0)],
}
"""Good bandwidths for each power, as lines in acosh(1/tolerance): (least tolerance, slope, offset).

The last line for 1/x² stays close to the least degree, since a flatter top would amplify rounding.
"""
_REACH = 0.9
_GOLDEN = (3 - math.sqrt(5)) / 2


def inverse(gap: float, tolerance: float, floor: float = 0.0) -> Polynomial:
    """An odd polynomial q for f = 1/x on gap ≤ |x| ≤ 1, to a relative tolerance (Li, §1.12). A lower bound
    `floor` on ‖f(X)b‖/‖b‖, for the matrix X and the vector b that it will serve, makes it cheaper.

    For a Hermitian X with its spectrum in that domain, ‖q(X)b − f(X)b‖ ≤ tolerance·‖f(X)b‖ for every b that
    meets the floor. By default that is a pointwise relative error. Rounding adds up to 10⁻¹³ times the
    polynomial's `scale`.

    >>> round(float(qpde.polynomials.inverse(0.1, 1e-6)(0.5)), 4)
    2.0
    """
    return _inverse_power(1, gap, tolerance, floor)


def inverse_square(gap: float, tolerance: float, floor: float = 0.0) -> Polynomial:
    """An even polynomial for f = 1/x² on gap ≤ |x| ≤ 1, with the guarantee of `inverse` (Li, §1.12).

    >>> round(float(qpde.polynomials.inverse_square(0.1, 1e-6)(0.5)), 4)
    4.0
    """
    return _inverse_power(2, gap, tolerance, floor)


def inverse_square_root(gap: float, tolerance: float, floor: float = 0.0) -> Polynomial:
    """An even polynomial for f = |x|^-½ on gap ≤ |x| ≤ 1, with the guarantee of `inverse` (Li, §1.12).

    >>> round(float(qpde.polynomials.inverse_square_root(0.1, 1e-6)(0.25)), 4)
    2.0
    """
    return _inverse_power(0.5, gap, tolerance, floor)


def _inverse_power(power: float, gap: float, tolerance: float, floor: float) -> Polynomial:
    gap = min(within(gap, "gap", _LEAST_GAP, 1), 1 - 1e-15)
    tolerance = min(reachable(tolerance, LEAST_TOLERANCE), 0.3)
    floor = min(within(floor, "floor", 0) * gap**power, 1.0)
    return _cheapest(gap, _InversePower(power, tolerance, floor))


@dataclass(frozen=True)
class _InversePower:
    """The function t^-power of t = x/gap, with its tolerance and the lower bound `floor` in those units."""

    power: float
    tolerance: float
    floor: float

    def allowed(self, t: Reals) -> Reals:
        """The pointwise error that is allowed: tolerance·√(f² − λ(f² − floor²)).

        Under the spectral measure of b the mean of f² − floor² is not negative, so every λ ≥ 0 keeps the
        guarantee. A high `floor` confines b near the gap, and a large λ then frees the rest of the domain.
        """
        multiplier = min(3.0, 0.7 * self.floor**2 / (1 - self.floor**2 + 1e-9))
        return self.tolerance * np.sqrt(
            (1 - multiplier) * t ** (-2 * self.power) + multiplier * self.floor**2
        )

    def bandwidth(self) -> float:
        """A degree × gap within `_REACH` of a deep local minimum of degree × scale.

        The minima lie at the least degree that meets the tolerance, and wherever the flat top gains a
        ripple. These lines follow the first of them that is about as good as any.
        """
        digits = math.acosh(1 / self.tolerance)
        slope, offset = next(line for least, *line in _BANDWIDTH_LINES[self.power] if self.tolerance >= least)
        return slope * digits + offset - 0.9 * self.power * self.floor


@lru_cache(maxsize=256)
def _cheapest(gap: float, target: _InversePower) -> Polynomial:
    """The polynomial of least degree × scale that a golden-section search over the bandwidth finds."""

    @cache
    def design(n: int) -> Polynomial | None:
        return _flattest(InverseFamily(target.power, gap, n), target)

    def cost(bandwidth: float) -> float:
        n = max(1, round(bandwidth / (2 * math.atanh(gap))))
        if polynomial := design(n):
            found[polynomial] = (polynomial.degree + 1) * polynomial.scale
            return found[polynomial]
        return math.inf

    found: dict[Polynomial, float] = {}
    low, high = target.bandwidth() - _REACH, target.bandwidth() + _REACH
    left, right = low + _GOLDEN * (high - low), high - _GOLDEN * (high - low)
    for _ in range(5):
        if cost(left) < cost(right):
            high, right, left = right, left, low + _GOLDEN * (right - low)
        else:
            low, left, right = left, right, high - _GOLDEN * (high - left)
    for step in range(1, 9):  # where the gap is wide, one step in the degree outruns the search
        if not found:
            cost(right + step * max(0.5, 2 * math.atanh(gap)))
    if not found:
        raise InputError(f"tolerance: no polynomial reaches {target.tolerance:g}; give a larger tolerance")
    return min(found, key=found.__getitem__)


def _sample_domain(family: InverseFamily) -> tuple[Reals, Reals]:
    """Points of the domain and the family's errors there: the first lobes, then the envelope of the rest."""
    lobes = min(family.n, family.free_zeros + 2)
    edge = lobes / family.n * np.pi / 2
    near = np.linspace(0, edge, lobes * _DENSITY + 1)
    t = family.point(near)
    rows = family.errors(t, near)
    if lobes == family.n:
        return t, rows
    # The envelope varies on the scale of the distance from the last free zero.
    start = family.free_zeros / family.n * np.pi / 2
    count = math.ceil(3 * math.log((np.pi / 2 - start) / (edge - start))) + 2
    far = np.repeat(start + np.geomspace(edge - start, np.pi / 2 - start, count), _DENSITY)
    carrier = np.tile(np.arange(_DENSITY) * np.pi / _DENSITY, count)
    t_far = family.point(far)
    return np.append(t, t_far), np.vstack([rows, family.errors(t_far, far, carrier)])


def _flattest(family: InverseFamily, target: _InversePower) -> Polynomial | None:
    """The member of the family with the lowest peak among those within tolerance, if there is one."""
    t, rows = _sample_domain(family)
    # The peak lies in the gap or just outside it.
    top = min(1 + 5 * target.tolerance, 1 / family.gap)
    t_peak = np.linspace(1e-3, top, 50 + 10 * round(min(family.bandwidth, 50)))
    rows_peak = family.errors(t_peak, family.angle(t_peak))
    slack = _BETWEEN + min(2e-11 / target.tolerance, 1)  # the second term leaves room for rounding
    relative = rows * ((slack + 1e-3) / target.allowed(t))[:, None]

    # Unknowns: the corrections, each in units of the allowed error, and last the peak.
    units = 1 / np.abs(relative[:, 1:]).max(axis=0)
    slopes = np.vstack([relative[:, 1:], rows_peak[:, 1:]]) * units
    offsets = np.append(relative[:, 0], rows_peak[:, 0] - t_peak**-target.power)
    at_peak = np.append(np.zeros(len(t)), np.ones(len(t_peak)))
    solution = minimize_last(
        np.block([[slopes, -at_peak[:, None]], [-slopes, -at_peak[:, None]]]),
        np.append(1 - at_peak - offsets, 1 - at_peak + offsets),
    )
    if solution is None:
        return None

    weights = np.append(1.0, solution[:-1] * units)
    error = float(slack * np.abs(rows @ weights).max())
    height = max(1.001 * float(solution[-1]), (top < 1 / family.gap) * (top**-target.power + error))
    scale, unit = scale_for(height, family.degree), family.gap**-target.power

    def build() -> Reals:
        return _coefficients(family, target, weights, error) / scale

    return Polynomial(family.degree, family.parity, scale * unit, (error + ROUNDING) * unit, build)


def _coefficients(family: InverseFamily, target: _InversePower, weights: Reals, bound: float) -> Reals:
    """Interpolate the closed form, and confirm the error at eight points or more to a lobe."""
    n = family.degree + 1 + family.degree % 2  # odd, so that x = 0 is no node
    t = nodes(n)[: (n + 1) // 2] / family.gap
    half = t**-target.power - family.errors(t, family.angle(t)) @ weights
    series = interpolate(np.append(half, (-1) ** family.parity * half[::-1]))
    series = keep_parity(series[: family.degree + 1], family.parity)

    n = grid_size(8 * n)
    t = nodes(n) / family.gap
    t = t[t >= 1]
    error = np.abs(values(series, n)[: len(t)] - t**-target.power)
    allowed = np.minimum(target.allowed(t), bound) + ROUNDING
    check_error(f"x^-{target.power:g}", float((error / allowed).max()))
    return series
