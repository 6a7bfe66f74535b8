"""Even polynomials of low peak, for functions that matter only on 0 < x ≤ top, as those of a resolvent do.

The singular values of an encoded matrix fill only a part of [0, 1] if its subnormalization exceeds its norm.
Above them a polynomial is free, but its peak there divides the amplitude of success. For each degree a linear
program makes that peak least, and the degree with the least product of the two is taken.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde.polynomials._chebyshev import ROUNDING, interpolate, nodes
from qpde.polynomials._polynomial import Polynomial, from_series
from qpde.polynomials._simplex import minimize_last

MOST_DEGREE = 400
_DENSITY = 4
"""The number of points for each degree at which the error is constrained."""
_CHECKS = 64
"""The number of points for each degree at which the error is measured."""
_BETWEEN = 1.1
"""The factor by which the error may rise between the constrained points."""
_STEP = 1.1
"""The ratio of the degrees that are tried in turn."""
_STEEP = 4.0
"""A peak that is this far above its function falls again at a higher degree, even after a plateau."""
_HOPELESS = 100.0
"""A least-squares fit whose mean square is this large, in units of the constraints, rules a degree out."""
_REACHES = np.array([1.0, 1.005, 1.02, 1.08])
"""The half-widths of the intervals on which a polynomial is expanded for its sensitivity, over the radius."""

Function = Callable[[Reals], Array]


def cheapest_fits(
    functions: Sequence[Function],
    weights: Sequence[float],
    top: float,
    tolerance: float,
    ceiling: float = math.inf,
) -> list[Polynomial] | None:
    """Polynomials within an absolute tolerance of real functions on 0 < x ≤ top, for one run of queries.

    Each acts on a vector of its weight, and their degree makes the queries times the subnormalization least.
    No degree is tried past `MOST_DEGREE`, or at which that product must exceed the `ceiling`. None means that
    none of the others is enough.
    """
    heights = [max(abs(function(_points(top, _CHECKS))).max() - tolerance, 0.0) for function in functions]
    lowest = float(np.dot(weights, heights))
    steep = _STEEP * (lowest + tolerance * sum(weights))
    best, least, degree = None, math.inf, 2
    hardest = 0  # the function that failed last is tried first, which spares the others at too low a degree
    while degree <= MOST_DEGREE and degree * lowest < min(least, ceiling):
        found = {}
        for k in dict.fromkeys([hardest, *range(len(functions))]):
            fit = flattest(functions[k], top, degree, tolerance)
            if fit is None or (weights[k] * fit.scale > _STEEP * steep and 2 * degree < MOST_DEGREE):
                hardest = k
                break
            found[k] = fit
        else:
            fits = [found[k] for k in sorted(found)]
            scale = float(np.dot(weights, [fit.scale for fit in fits]))
            cost = (degree + 1) * scale
            if cost > _STEP * least and scale < steep:
                break
            if cost < least:
                best, least = fits, cost
        degree = 2 * math.ceil(_STEP * degree / 2)
    return best


def flattest(function: Function, top: float, degree: int, tolerance: float) -> Polynomial | None:
    """The even polynomial of a degree with the least peak, among those within the tolerance, if any.

    The unknowns are corrections to a least-squares fit, in a basis that is orthonormal under the weights of
    the constraints. So the linear program is well scaled at any tolerance. Its last unknown is the peak.
    """
    inside, whole = _points(top, _DENSITY * degree), _points(1.0, _DENSITY * degree)
    wanted = function(inside)
    height, allowed = max(abs(wanted).max(), tolerance), tolerance / _BETWEEN
    rows = np.vstack([chebvander(inside, degree) / allowed, chebvander(whole, degree) / height])[:, ::2]
    target = np.append(wanted / allowed, np.zeros(len(whole)))
    basis, triangle = linalg.qr(rows, mode="economic")
    start = basis.T @ target
    residual = basis @ start - target
    if np.mean(residual[: len(inside)] ** 2) > _HOPELESS:
        return None
    unit = math.sqrt(len(rows))
    room = np.append(np.ones(len(inside)), np.zeros(len(whole)))
    peak = (room - 1)[:, None]
    matrix = np.block([[unit * basis, peak], [-unit * basis, peak]])
    solution = minimize_last(matrix, np.append(room - residual, room + residual))
    if solution is None:
        return None
    series = np.zeros(degree + 1)
    series[::2] = linalg.solve_triangular(triangle, start + unit * solution[:-1])
    if not series.any():
        series[0] = 1e-3 * tolerance  # a zero has no scale
    checks = _points(top, _CHECKS * degree)
    error = 1.002 * float(abs(chebval(checks, series) - function(checks)).max()) + ROUNDING / 100 * height
    return from_series(series, error) if error <= tolerance else None


def _points(top: float, count: int) -> Reals:
    """The Chebyshev points of [−top, top] that are positive, and a few more toward 0."""
    points = top * nodes(2 * count)[:count]
    return np.append(points, points[-1] * 0.5 ** np.array([1, 2, 4, 20]))


def sensitivity(polynomial: Polynomial, radius: float) -> float:
    """A bound L with ‖p(X) − p(Y)‖ ≤ L·‖X − Y‖ for matrices whose norms are at most the radius.

    Expand p in the T_k(x/ρ) for any ρ ≥ radius. On Hermitian contractions T_k has Markov's constant k². It is
    also cos(k·arccos), where the cosine has k, and arccos has 1/√(1 − (radius/ρ)²) by its power series. For
    any other matrix, p of the singular values is a block of p of its Hermitian dilation.
    """
    orders, bounds = np.arange(polynomial.degree + 1), []
    for reach in radius * _REACHES:
        series = interpolate(polynomial(reach * nodes(polynomial.degree + 1)))[:-1]
        slope = reach / math.sqrt(reach**2 - radius**2) if reach > radius else math.inf
        bounds.append(float(abs(series) @ (orders * np.minimum(orders, slope))) / reach)
    return float(min(bounds))
