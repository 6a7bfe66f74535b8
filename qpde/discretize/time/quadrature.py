"""Product quadrature ∫₀ᵀ g(s)·φ(s) ds ≈ Σ_m w_m·φ(mT/n), for a profile g that may jump and a smooth φ.

Only φ is interpolated, on each interval through the nearest nodes. So w_m is the integral of g against the
cardinal function of node m, and the error does not depend on the smoothness of g.
"""

import math
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from qpde._arrays import Indices, Reals
from qpde.discretize.time.profiles import Impulse, Piecewise, Profile
from qpde.tensors.box import Box
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_NODES, _WEIGHTS = legendre.leggauss(10)
"""A Gauss rule that is exact for a panel of a profile times a cubic."""


class StepRule(NamedTuple):
    """Interpolation through some `points`, which errs by at most `remainder`·Δ^points·‖φ^(points)‖.

    Σ|w_m| is at most `lebesgue`·∫|g|dt.
    """

    points: int
    remainder: float
    lebesgue: float

    def error(self, derivative: float, spacing: float) -> float:
        """The quadrature error at this spacing, where `derivative` bounds ∫|g|dt·‖φ^(points)‖."""
        return self.remainder * derivative * spacing**self.points

    def intervals(self, derivative: float, time: float, tolerance: float) -> int:
        """The fewest intervals n with which `error` meets the tolerance."""
        needed = time * (self.remainder * derivative / tolerance) ** (1 / self.points)
        return max(math.ceil(needed), self.points - 1)

    def weights(self, profile: Profile, time: float, intervals: int) -> Reals:
        """The weights w_0, …, w_n. An impulse must fall on a node."""
        spacing, weights = time / intervals, np.zeros(intervals + 1)
        if isinstance(profile, Impulse):
            weights[intervals - round(profile.time / spacing)] = profile.weight
            return weights
        for (start, stop), series in zip(pairwise(profile.edges / spacing), profile.series, strict=True):
            cuts = np.clip(np.arange(math.floor(start), math.ceil(stop) + 1), start, stop)
            halves = np.diff(cuts)[:, None] / 2
            places = (cuts[:-1, None] + halves * (_NODES + 1)).ravel()
            values = legendre.legval(2 * (places - start) / (stop - start) - 1, series)
            masses = spacing * (halves * _WEIGHTS).ravel() * values
            first = np.clip(places.astype(int) + 1 - self.points // 2, 0, intervals + 1 - self.points)
            for j in range(self.points):
                cardinal = math.prod((places - first - i) / (j - i) for i in range(self.points) if i != j)
                np.add.at(weights, first + j, masses * cardinal)
        return weights


RULES = StepRule(2, 1 / 8, 1.0), StepRule(4, 1 / 24, 1.632)
"""The linear and the cubic rule. The cubic's constants are those of the intervals at the ends."""


_STEP_NODES, _STEP_WEIGHTS = legendre.leggauss(12)


def step_means(profile: Piecewise, steps: range, box: Box, rate: float = 0.0) -> Samples:
    """The mean of g(t)·e^{−rate·t} over each step, by a Gauss rule on its pieces.

    The register values `steps` divide the profile's time. On the rest of the box the mean is zero.
    """
    count = steps.stop - steps.start
    edges = [divmod(Fraction(edge) / Fraction(profile.time) * count, 1) for edge in profile.edges.tolist()]
    panels = list(zip(pairwise(edges), pairwise(profile.edges), profile.series, strict=True))

    def means(rows: Indices) -> Reals:
        j = np.ravel(rows) - steps.start
        totals = np.zeros(len(j))
        for ends, (start, stop), series in panels:
            low, high = (np.clip(whole - j + float(part), 0, 1) for whole, part in ends)  # within each step
            inside = high > low
            halves = (high - low)[inside] / 2
            times = ((j + low)[inside, None] + np.outer(halves, _STEP_NODES + 1)) * (profile.time / count)
            values = legendre.legval(2 * (times - start) / (stop - start) - 1, series)
            totals[inside] += halves * (values * np.exp(-rate * times) @ _STEP_WEIGHTS)
        return totals.reshape(np.shape(rows))

    cuts = frozenset(steps.start + whole + past for whole, part in edges for past in (0, bool(part)))
    return Samples.product([Factor((0,), means, lambda: Resolution({0: cuts}))], box, "A function of time")
