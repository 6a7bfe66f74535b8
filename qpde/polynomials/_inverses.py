"""Polynomials for 1/x, 1/x² and |x|^-½ on gap ≤ |x| ≤ 1, designed for the least degree × scale.

A polynomial of least degree overshoots inside the gap, and that peak is the scale. Here the degree
is somewhat larger, and one small linear program over `InverseFamily` spends it on flattening the peak.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qpde._arrays import Reals
from qpde._errors import InputError
from qpde.polynomials._chebyshev import grid_size, interpolate, keep_parity, nodes, values
from qpde.polynomials._checks import LEAST_TOLERANCE, ROUNDING, confirm, number
from qpde.polynomials._inverse_family import InverseFamily
from qpde.polynomials._polynomial import Polynomial, scale_for

_LEAST_GAP = 1e-100
_SEARCHED = 12
"""Up to this n one step in the degree matters, so the neighbours are tried too."""


def inverse(gap: float, tolerance: float, floor: float = 0.0) -> Polynomial:
    """An odd polynomial for f = 1/x on gap ≤ |x| ≤ 1.

    ‖(scale·p − f)(X) b‖ ≤ tolerance·‖f(X) b‖ for every b with spectrum in that domain and
    ‖f(X) b‖ ≥ floor·‖b‖. With no floor that is a pointwise relative error; a floor makes p cheaper.
    """
    return _inverse_power(1, gap, tolerance, floor)


def inverse_square(gap: float, tolerance: float, floor: float = 0.0) -> Polynomial:
    """An even polynomial for f = 1/x² on gap ≤ |x| ≤ 1, with the guarantee of `inverse`."""
    return _inverse_power(2, gap, tolerance, floor)


def inverse_square_root(gap: float, tolerance: float, floor: float = 0.0) -> Polynomial:
    """An even polynomial for f = |x|^-½ on gap ≤ |x| ≤ 1, with the guarantee of `inverse`."""
    return _inverse_power(0.5, gap, tolerance, floor)


def _inverse_power(power: float, gap: float, tolerance: float, floor: float) -> Polynomial:
    gap = min(number("gap", gap, _LEAST_GAP, 1), 1 - 1e-15)
    tolerance = min(number("tolerance", tolerance, LEAST_TOLERANCE), 0.5)
    floor = min(number("floor", floor, 0) * gap**power, 1.0)
    return _cheapest(gap, _Target(power, tolerance, floor))


@dataclass(frozen=True)
class _Target:
    """t^-power for t = x/gap, with the floor in the same units."""

    power: float
    tolerance: float
    floor: float

    def allowed(self, t: Reals) -> Reals:
        """tolerance·√(θf² + (1 − θ)·floor²), whose square sums to the guarantee for any θ in [0, 1]."""
        theta = 1 - self.floor**0.5
        return self.tolerance * np.hypot(theta**0.5 * t**-self.power, (1 - theta) ** 0.5 * self.floor)

    def bandwidth(self) -> float:
        """The degree × gap at which degree × scale is least."""
        return math.acosh(1 / self.tolerance) * {2: 1.3, 1: 1.1, 0.5: 0.9}[self.power]


@lru_cache(maxsize=256)
def _cheapest(gap: float, target: _Target) -> Polynomial:
    n = math.ceil(target.bandwidth() / (2 * math.atanh(gap)))
    step = max(1, n // 16)
    trials = range(max(1, n - 2), n + 2) if n <= _SEARCHED else [n]
    found = [p for trial in trials if (p := _flattest(InverseFamily(target.power, gap, trial), target))]
    if found:
        return min(found, key=lambda p: (p.degree + 1) * p.scale)
    for trial in range(trials[-1] + step, n + 20 * step, step):
        if polynomial := _flattest(InverseFamily(target.power, gap, trial), target):
            return polynomial
    raise InputError(f"tolerance: no polynomial reaches {target.tolerance:g}; give a larger tolerance")


def _sample(family: InverseFamily, density: int) -> tuple[Reals, Reals]:
    """Points of the domain and the family's errors there: `density` to a lobe, then their envelope."""
    lobes = min(family.n, family.free_zeros + 3)
    edge = lobes / family.n * np.pi / 2
    near = np.linspace(0, edge, lobes * density + 1)
    t = family.point(near)
    rows = family.errors(t, near)
    if lobes == family.n:
        return t, rows
    # The envelope varies on the scale of ψ, and only at the two ends of a long range.
    ratios = np.geomspace(1, np.pi / 2 / edge, 4 * density)[1:]
    ratios = np.append(1 / np.linspace(1, 2 * edge / np.pi, density, endpoint=False) ** 2, ratios[::-4])
    far = np.repeat(np.minimum(edge * ratios, np.pi / 2), density)
    carrier = np.resize(np.arange(density) * np.pi / density, len(far))
    t_far = family.point(far)
    return np.append(t, t_far), np.vstack([rows, family.errors(t_far, far, carrier)])


def _sample_gap(family: InverseFamily, count: int) -> tuple[Reals, Reals]:
    t = np.linspace(1e-3, 1, count)
    return t, family.errors(t, family.angle(t))


def _flattest(family: InverseFamily, target: _Target) -> Polynomial | None:
    """The member of the family with the lowest peak among those within tolerance, if there is one."""
    t, rows = _sample(family, 48)
    t_gap, rows_gap = _sample_gap(family, 400)
    for density, share in ((8, 0.97), (16, 0.93)):
        weights = _minimize_peak(family, target, density, share)
        if weights is None:
            return None
        error = 1.003 * np.abs(rows @ weights)  # the factor covers the space between the points
        if (error <= target.allowed(t)).all():
            break
    else:
        return None
    height = max(np.abs(t_gap**-target.power - rows_gap @ weights).max(), (t**-target.power + error).max())
    scale = scale_for(1.0001 * float(height), family.degree)
    unit = family.gap**-target.power
    bound = float(error.max())

    def build() -> Reals:
        return _coefficients(family, target, weights, bound) / scale

    return Polynomial(family.degree, family.parity, scale * unit, (bound + ROUNDING) * unit, build)


def _minimize_peak(family: InverseFamily, target: _Target, density: int, share: float) -> Reals | None:
    """The weights of the family's columns, within `share` of the allowed error on a coarse grid."""
    from scipy.optimize import Bounds, LinearConstraint, milp  # late: slow to import

    t, rows = _sample(family, density)
    rows /= share * target.allowed(t)[:, None]
    t_gap, rows_gap = _sample_gap(family, 6 * density)
    # Unknowns: the corrections, each in units of the allowed error, and last the peak.
    units = 1 / np.abs(rows[:, 1:]).max(axis=0)
    interpolant, inside = t_gap**-target.power - rows_gap[:, 0], rows_gap[:, 1:] * units
    ones = np.ones((len(t_gap), 1))
    matrix = np.block([[rows[:, 1:] * units, np.zeros((len(t), 1))], [inside, ones], [-inside, ones]])
    lower = np.concatenate([-1 - rows[:, 0], interpolant, -interpolant])
    upper = np.concatenate([1 - rows[:, 0], np.full(2 * len(t_gap), np.inf)])
    result = milp(
        np.append(np.zeros(len(units)), 1.0),
        constraints=LinearConstraint(matrix, lower, upper),
        bounds=Bounds(-np.inf, np.inf),
        options={"presolve": False},
    )
    return np.append(1.0, result.x[:-1] * units) if result.success and result.x is not None else None


def _coefficients(family: InverseFamily, target: _Target, weights: Reals, bound: float) -> Reals:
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
    confirm(f"x^-{target.power:g}", float((error / allowed).max()))
    return series
