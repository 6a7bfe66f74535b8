"""Responses R(λ) as sums Σ_j w_j/(λ + z_j) on a numerical range, with shifts z_j that suit a preconditioner.

Cauchy's integral around the range gives such a sum (López-Fernández, Palencia and Schädle, SIAM J. Numer.
Anal. 44, 2006). Here the poles −z_j lie on a contour that keeps a distance from the range, at intervals in
proportion to that distance, and least squares gives the weights. That takes half the poles of a quadrature.

Near poles make the inverses ill conditioned, and far ones need large weights that cancel. So some contours
are tried, and a model of the gates chooses among them. The error is tested on the boundary of the range.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde.discretize.numerical_range import NumericalRange

MOST_POLES = 256
_OPENINGS = (0.3, 0.6, 0.9)
"""The sines of the angles at which a contour leaves the range."""
_INTERVALS = (0.35, 0.5, 0.7, 1.0)
"""The distances between poles, over their distance from the range."""
_POINTS_A_POLE = 4
"""A boundary that takes so many points to resolve takes at least one pole for them."""
_RIDGES = np.geomspace(1, 1e-12, 49)
_BETWEEN = 1.05
"""The factor by which the error may rise between the points at which it is tested."""
_POLES_A_QUERY = 64
"""About so many poles double the gates of a query, or the time of its simulation."""


class Wanted(NamedTuple):
    """The `values` on the boundary that a `factor` times a sum should have, and the `size` of its data."""

    values: Array
    factor: Array
    size: float


class Fractions(NamedTuple):
    """The `shifts` z_j, each function's `weights`, and the sum of their greatest errors times their sizes."""

    shifts: Array
    weights: list[Array]
    error: float


def fractions(
    region: NumericalRange, points: Array, wanted: Sequence[Wanted], allowed: float, rate: float
) -> Fractions | None:
    """The cheapest sums that are found, for which Σ size·error is within `allowed`, or None if none is.

    The `points` are the upper half of the boundary, and the functions are real on the real axis. They vary on
    the scale `rate`.
    """
    if len(points) > _POINTS_A_POLE * MOST_POLES:
        return None
    tolerance = allowed / sum(term.size for term in wanted)
    best, least = None, math.inf
    for opening, distance in product(_OPENINGS, _distances(region, rate)):
        contour = _Contour(region, distance, opening, points.real.max())
        for interval in _INTERVALS:
            for pairs in (1 << k for k in range(MOST_POLES.bit_length() - 1)):
                shifts = -contour.poles(interval, pairs)
                price = _price(region, shifts)
                if price * _least_weight(region, shifts, points, wanted) > least:
                    break
                if found := _fitted(shifts, points, wanted, tolerance):
                    weight = sum(abs(w).sum() * t.size for w, t in zip(found.weights, wanted, strict=True))
                    if price * weight < least:
                        best, least = found, price * weight
                    break
    return best


def _distances(region: NumericalRange, rate: float) -> Iterator[float]:
    """A solution that has settled is a function of λ that varies only on the scale of its lowest rate."""
    yield from (rate * factor for factor in (1.5, 3, 6))
    if region.leftmost > 8 * rate:
        yield from (region.leftmost / 2, region.leftmost)


class _Contour:
    """The curve at the `distance` from the left end of the range, which moves away at the slope `opening`."""

    def __init__(self, region: NumericalRange, distance: float, opening: float, farthest: float) -> None:
        near = region.lefts <= farthest
        lefts, heights = region.lefts[near], region.heights[near]
        radii = distance + opening * (lefts - region.leftmost)
        top = (heights + radii).max()
        ys = distance * np.sinh(np.linspace(0, math.asinh(top / distance), 400, endpoint=False))
        squares = radii**2 - np.maximum(ys[:, None] - heights, 0.0) ** 2
        xs = np.where(squares > 0, lefts - np.sqrt(abs(squares)), np.inf)
        self._points = xs.min(axis=1) + 1j * ys
        steps = abs(np.diff(self._points)) / radii[xs.argmin(axis=1)][1:]
        self._lengths = np.append(0.0, np.cumsum(steps))

    def poles(self, interval: float, pairs: int) -> Array:
        """Those above the real axis."""
        return np.asarray(np.interp(interval * (np.arange(pairs) + 0.5), self._lengths, self._points))


def _price(region: NumericalRange, shifts: Array) -> float:
    """A model of the degree times the subnormalization of the inverses, with the gates of their shifts."""
    value = float(abs(shifts + region.leftmost).max()) * region.heaviest
    inf_sup = float((region.forms(shifts) / (region.energies + value)).min())
    return (1 + 2 * len(shifts) / _POLES_A_QUERY) / (inf_sup**2 * (float(region.energies.min()) + value))


def _least_weight(region: NumericalRange, shifts: Array, points: Array, wanted: Sequence[Wanted]) -> float:
    """The weights cannot be smaller than the functions times their distance from the poles."""
    distances = abs(np.add.outer(points, shifts)).min(axis=1)
    return sum(float(abs(term.values / term.factor * distances).max()) * term.size for term in wanted) / 2


def _fitted(shifts: Array, points: Array, wanted: Sequence[Wanted], tolerance: float) -> Fractions | None:
    """For each function, the weights of the strongest ridge that meets the tolerance, in conjugate pairs."""
    upper, lower = (1 / np.add.outer(points, part) for part in (shifts, shifts.conj()))
    basis = np.hstack([upper + lower, 1j * (upper - lower)])
    weights, error, factor = [], 0.0, None
    for term in wanted:
        if factor is not term.factor:
            factor = term.factor
            matrix = basis * factor[:, None]
            left, singular, right = np.linalg.svd(_stacked(matrix), full_matrices=False)
        gains = singular[:, None] / np.add.outer(singular**2, (singular[0] * _RIDGES) ** 2)
        trials = right.T @ (gains * (left.T @ _stacked(term.values))[:, None])
        missed = _BETWEEN * abs(matrix @ trials - term.values[:, None]).max(axis=0)
        if missed.min() > tolerance:
            return None
        first = int(np.argmax(missed <= tolerance))
        half = trials[: len(shifts), first] + 1j * trials[len(shifts) :, first]
        weights.append(np.append(half, half.conj()))
        error += float(missed[first]) * term.size
    return Fractions(np.append(shifts, shifts.conj()), weights, error)


def _stacked(values: Array) -> Reals:
    return np.concatenate([values.real, values.imag])
