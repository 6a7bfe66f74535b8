"""The weight w of each mode in the Fourier preconditioner, which stands for the Laplacian's L^-½.

The level m of a mode is the number of binary digits of its greatest wavenumber. An axis that is shorter or
stiffer than another counts its digits with a lag. The dyadic weight is 2^−m, up to a ceiling that lowers the
subnormalization of P.

On each mode, J times that weight is a vector whose length σ lies between some g and 1, in units of alpha. In
2D and 3D, 1/g is 3.1 and 3.9. An odd polynomial p that is nearly constant there may be applied to the modes,
where it needs no transform, and the weight then takes the factor p(σ)/σ. In 3D, the degrees 3 and 5 lower
the ratio of the extremes to 1.8 and 1.4.

Short waves lose amplitude in a transform whose order is no power of two, and energy in Gauss's rule. That
loss is greatest where all wavenumbers are, and σ is least where only one is. So the bound on their product is
taken on short intervals of σ.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval

from qpde._arrays import Reals
from qpde.solvers.preconditioners.jet import Jet
from qpde.solvers.preconditioners.wavenumbers import Wavenumber

_DEGREES = (1, 3, 5)
_DAMPINGS = (1.0, 0.84, 0.71, 0.6)
_WIDEST_GAP = 0.6
"""A narrower interval [g, 1] would make Remez's equations ill conditioned, and has little left to gain."""
_EXCHANGES = 4
_STEPS = np.linspace(1, 0, 33)[:, None]
"""The ends of those intervals, as the powers of the least σ."""


class Weight(NamedTuple):
    """The weight min(2^−m, `damping`·2^−`floor`) times p(σ)/σ, with ½ < `damping` ≤ 1, and what it gives.

    `quotient` holds the coefficients of p(σ)/σ in powers of σ². `least` is that of `Preconditioner`.
    `cost` is in proportion to an inverse's queries times its alpha.
    """

    floor: int
    damping: float
    quotient: Reals
    least: float
    cost: float


def best_weights(jet: Jet, numbers: Sequence[Wavenumber]) -> list[Weight]:
    """The best weight for each degree of p. Its ceiling is within a factor 2 of the best dyadic one."""
    spectra = [_Levels(jet, numbers, floor) for floor in range(max(n.levels.stop for n in numbers) + 1)]
    middle = min(spectra, key=lambda levels: levels.weight(1.0, 1).cost).floor
    near = spectra[max(middle - 1, 0) : middle + 1]
    ceilings = [(levels, damping) for levels in near for damping in levels.dampings]
    return [
        min((levels.weight(damping, degree) for levels, damping in ceilings), key=lambda weight: weight.cost)
        for degree in _DEGREES
    ]


def alphas_of(jet: Jet, numbers: Sequence[Wavenumber], floor: int) -> list[float]:
    """The alpha of each difference in the dyadic JP, and last that of the values."""
    slopes = [weight * float(n.slope(1)) / 2**n.lag for weight, n in zip(jet.slopes, numbers, strict=True)]
    return [*slopes, jet.value / 2**floor]


class _Levels:
    """The modes at which σ is least: one K has just entered a level, and the others are at their least."""

    def __init__(self, jet: Jet, numbers: Sequence[Wavenumber], floor: int) -> None:
        self.floor = floor
        self.dampings = _DAMPINGS if floor < max(n.levels.stop for n in numbers) else (1.0,)
        self._alpha = math.hypot(*alphas_of(jet, numbers, floor))
        lowest = [float(w * n.slope(n.least)) ** 2 for n, w in zip(numbers, jet.slopes, strict=True)]
        bottom = sum(lowest) + jet.value**2
        levels, squares = ([floor], [bottom]) if bottom else ([], [])
        for number, weight, own in zip(numbers, jet.slopes, lowest, strict=True):
            levels += [max(level + 1, floor) for level in number.levels]
            moduli = np.array([2.0**digit for digit in range(len(number.levels))])
            squares += list(bottom - own + (weight * number.slope(moduli)) ** 2)
        self._is_lowest = np.equal(levels, floor)
        reaches = 2.0 ** np.array(levels)
        lengths = np.minimum(np.sqrt(squares) / reaches / self._alpha, 1.0) ** _STEPS
        gains = np.prod([n.gain(reaches / 2**n.lag) for n in numbers], axis=0)
        if jet.by_gauss:
            shares = np.array([n.gauss_share(reaches / 2**n.lag) for n in numbers])
            gains *= shares.prod(axis=0) / shares.max(axis=0)
        loss = max(n.loss(jet.by_gauss) / weight**2 for n, weight in zip(numbers, jet.slopes, strict=True))
        self._lengths = lengths[:-1]
        self._gains = np.maximum(gains, np.exp(-loss * (lengths[1:] * reaches * self._alpha) ** 2))

    def weight(self, damping: float, degree: int) -> Weight:
        """From any σ up to 1, p is least at σ, at 1 or at one of its turning points."""
        lengths = np.where(self._is_lowest, damping, 1.0) * self._lengths
        quotient, extremes = _flattening(min(math.floor(200 * lengths.min()) / 200, _WIDEST_GAP), degree)
        values = np.minimum(lengths * polyval(lengths**2, quotient), extremes.min())
        least = float((values * self._gains).min())
        frame = damping * quotient[0] / 2**self.floor / self._alpha
        cost = float(extremes.max() * frame**2 / least**3)
        return Weight(self.floor, damping, quotient, least * self._alpha, cost)


@lru_cache(maxsize=1024)
def _flattening(gap: float, degree: int) -> tuple[Reals, Reals]:
    """The odd polynomial nearest to 1 on [gap, 1], by Remez's exchange, and its extremes past the gap.

    It is given by the coefficients of its quotient by σ.
    """
    if degree == 1:
        return np.ones(1), np.ones(1)
    gap, powers = max(gap, 0.02), np.arange(1, degree + 1, 2)
    points = gap + (1 - gap) * np.sin(np.linspace(0, np.pi / 2, len(powers) + 1)) ** 2
    for _ in range(_EXCHANGES):
        equations = np.column_stack([points[:, None] ** powers, (-1) ** np.arange(len(points))])
        quotient = np.linalg.solve(equations, np.ones(len(points)))[:-1]
        points[1:-1] = np.sqrt(polyroots(powers * quotient).real)
    return np.asarray(quotient, dtype=float), points[1:] * polyval(points[1:] ** 2, quotient)
