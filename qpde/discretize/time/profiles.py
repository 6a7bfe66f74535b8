"""Time profiles g(t) of sources, as piecewise Legendre series, and their Duhamel integrals (Li, §4.1.3).

A mode that decays at the rate λ answers the source g with the response ∫₀ᵀ e^{−λ(T−s)} g(s) ds at time T.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import exprel

from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde._limits import TABLE_ENTRIES
from qpde.discretize.time.pulses import Probes, interior

_DEGREE = 16
_POINTS = -np.cos(np.pi * np.arange(2 * _DEGREE + 1) / (2 * _DEGREE))
"""Chebyshev points of a panel. The even ones fix the interpolant, and the odd ones test it."""
_INTERPOLATION = np.linalg.inv(legendre.legvander(_POINTS[::2], _DEGREE))
_NODES, _WEIGHTS = legendre.leggauss(48)
_PEAK_PROBES = chebyshev.chebpts1(256)
_TABLE_POINTS = np.cos(np.linspace(np.pi, 0, 257))
_SLOW = 32
"""Up to this exponent over half a panel the Gauss rule is exact. Past it, recursion is stable."""
_ROUNDING = 1e-13
"""A fit that is within this relative error lacks digits, and not pieces."""
_MOST_PANELS = 1000
"""The most panels, besides a few for each break that a search has found."""


@dataclass(frozen=True)
class Impulse:
    """The profile δ(t), with which initial data is a source like any other."""

    time: float
    weight: float = 1.0

    def response(self, rates: Array) -> Array:
        """e^{−λT} for each rate λ."""
        return np.asarray(np.exp(-self.time * np.asarray(rates)))

    def response_bound(self, rate: float) -> float:
        """A bound on |`response`| for all rates whose real part is at least this one, kept from underflow."""
        return math.exp(max(-rate * self.time, -200))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A real function g on [0, T], of which `series[i]` is the Legendre series between two `edges`.

    If the series have a second axis, so have the values.
    """

    edges: Reals
    series: tuple[Reals, ...]

    @staticmethod
    def constant(time: float) -> "Piecewise":
        return Piecewise(np.array([0.0, time]), (np.ones(1),))

    @property
    def time(self) -> float:
        return float(self.edges[-1])

    def along(self, direction: Reals) -> "Piecewise":
        """One component of a vector function."""
        return Piecewise(self.edges, tuple(series @ direction for series in self.series))

    def __mul__(self, factor: float) -> "Piecewise":
        return Piecewise(self.edges, tuple(series * factor for series in self.series))

    def __call__(self, times: Reals) -> Reals:
        """The values of a scalar function."""
        panels = np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self.series) - 1)
        local = 2 * (times - self.edges[panels]) / np.diff(self.edges)[panels] - 1
        values = np.zeros(len(times))
        for i in np.unique(panels).tolist():
            values[panels == i] = legendre.legval(local[panels == i], self.series[i])
        return values

    def jumps(self) -> Reals:
        """By how much a scalar function rises across each of the inner edges."""
        return self.differential().masses[1:-1]

    def ramped(self, duration: float, least: float) -> "Piecewise":
        """The function with a ramp of a short duration in place of each jump above `least`."""
        edges, series = [0.0], [self.series[0]]
        later = zip(pairwise(self.edges[1:]), self.series[1:], self.jumps(), strict=True)
        for (start, stop), following, jump in later:
            if abs(jump) > least:
                edges.append(start)
                series.append(np.array([series[-1].sum() + jump / 2, jump / 2]))
                start += min(duration, (stop - start) / 2)
            edges.append(start)
            series.append(following)
        return Piecewise(np.append(edges, self.time), tuple(series))

    def derivative(self) -> "Piecewise":
        """The derivative of a scalar function within its panels."""
        panels = zip(self.series, np.diff(self.edges), strict=True)
        return Piecewise(self.edges, tuple(legendre.legder(series) * 2 / length for series, length in panels))

    def differential(self) -> "Measure":
        """The derivative with all jumps as impulses, also the one from zero at 0 and the one to zero at T."""
        ends = np.ravel([legendre.legval([-1.0, 1.0], series) for series in self.series])
        return Measure(self.edges, self.derivative().series, np.diff(np.pad(ends, 1))[::2])

    def integral(self, start: float = 0.0) -> "Piecewise":
        """The integral of a scalar function from time 0, plus a `start`."""
        pieces, reached = [], start
        for series, length in zip(self.series, np.diff(self.edges), strict=True):
            pieces.append(legendre.legint(series, k=reached, lbnd=-1, scl=length / 2))
            reached = pieces[-1].sum()
        return Piecewise(self.edges, tuple(pieces))

    def tabulated(self, further: Reals | tuple[()] = ()) -> tuple[Reals, Reals]:
        """Times that resolve g and include the `further` ones, and its values there. An edge comes twice."""
        times, values = [], []
        for at, size, series in zip(self.edges, np.diff(self.edges), self.series, strict=False):
            local = 2 * (np.asarray(further) - at) / size - 1
            points = np.union1d(_TABLE_POINTS, local[abs(local) < 1])
            times.append(at + size * (points + 1) / 2)
            values.append(legendre.legval(points, series))
        return np.concatenate(times), np.concatenate(values)

    @cached_property
    def sampled(self) -> tuple[Reals, Reals]:
        """The weights of a fine Gauss rule on [0, T], and the values at its nodes."""
        values = [legendre.legvander(_NODES, len(series) - 1) @ series for series in self.series]
        return np.outer(np.diff(self.edges) / 2, _WEIGHTS).ravel(), np.concatenate(values)

    @cached_property
    def weight(self) -> float:
        """∫|g| dt, with a margin for the kinks of |g| where g changes sign."""
        weights, values = self.sampled
        return float(weights @ abs(values)) * (1.01 if values.min() < 0 < values.max() else 1.0)

    @cached_property
    def peak(self) -> float:
        """A bound on |g|."""
        return float(self._peaks.max())

    @cached_property
    def _peaks(self) -> Reals:
        """On each panel. By Ehlich and Zeller, a polynomial is near its peak at some Chebyshev point."""

        def top(series: Reals) -> float:
            margin = math.cos(math.pi * (len(series) - 1) / (2 * len(_PEAK_PROBES)))
            return float(abs(legendre.legval(_PEAK_PROBES, series)).max()) / margin

        return np.array([top(series) for series in self.series])

    def response_bound(self, rate: float) -> float:
        """A bound on the modulus of `response` for all rates whose real part is at least this one."""
        exponent = -rate * self.time
        by_weight = self.weight * math.exp(max(exponent, 0.0))
        lengths, ages = np.diff(self.edges), self.time - self.edges[1:]
        by_panels = self._peaks @ (lengths * exprel(-rate * lengths) * np.exp(np.maximum(-rate * ages, -200)))
        return min(by_weight, float(by_panels))

    def response(self, rates: Array) -> Array:
        """∫₀ᵀ e^{−λ(T−s)} g(s) ds for each rate λ, real or complex, exactly however large it is."""
        flat = np.ravel(rates)
        total = np.zeros(flat.shape, dtype=np.result_type(flat, float))
        for (start, stop), series in zip(pairwise(self.edges), self.series, strict=True):
            half = (stop - start) / 2
            total += half * np.exp(-flat * (self.time - stop)) * _moment(series, flat * half)
        return total.reshape(np.shape(rates))


@dataclass(frozen=True, eq=False)
class Sustained(Piecewise):
    """The profile g of a load (A + `shift`)v, whose response to v is (λ + shift) times that of g."""

    shift: float

    @cached_property
    def weight(self) -> float:
        """A bound on the response for all λ ≥ 0."""
        return self.response_bound(0.0)

    def response(self, rates: Array) -> Array:
        return np.asarray((rates + self.shift) * super().response(rates))

    def response_bound(self, rate: float) -> float:
        return self.peak + self.shift * Piecewise(self.edges, self.series).response_bound(rate)


@dataclass(frozen=True, eq=False)
class Measure(Piecewise):
    """A function with an impulse at each of its edges, whose sizes are the `masses`.

    Only its weight and its responses count the impulses. So it serves the solvers that apply a function of
    the generator, and none that steps in time.
    """

    masses: Reals

    @cached_property
    def _density(self) -> Piecewise:
        return Piecewise(self.edges, self.series)

    @cached_property
    def _impulses(self) -> list[tuple[float, Impulse]]:
        pairs = zip(self.masses.tolist(), self.edges.tolist(), strict=True)
        return [(mass, Impulse(self.time - edge)) for mass, edge in pairs if mass]

    @cached_property
    def weight(self) -> float:
        """The total variation."""
        return self._density.weight + float(abs(self.masses).sum())

    def response(self, rates: Array) -> Array:
        return sum((mass * at.response(rates) for mass, at in self._impulses), self._density.response(rates))

    def response_bound(self, rate: float) -> float:
        bounds = (abs(mass) * at.response_bound(rate) for mass, at in self._impulses)
        return self._density.response_bound(rate) + sum(bounds)


Profile = Impulse | Piecewise


class _Panel(NamedTuple):
    priority: float
    """Minus the bound on the integral of its error."""
    start: float
    stop: float
    norm: float
    series: Reals


def fitted(
    function: Callable[[Reals], Reals], probes: Probes | Reals, tolerance: float, key: str
) -> tuple[Piecewise, float]:
    """A piecewise polynomial p with ∫‖g − p‖ ≤ `tolerance`·∫‖g‖, and that error. g maps times to rows.

    The worst panel is split in turn, at a break or else in half. The error is measured on each panel's own
    points and on the `probes`, which span the interval; a feature that falls between all of them goes unseen.
    """
    times, breaks, _ = probes if isinstance(probes, Probes) else Probes(probes)
    probed, time = function(times), float(times[-1])

    def panel(start: float, stop: float) -> _Panel:
        length, (low, high) = stop - start, interior(start, stop, time)
        inside = slice(np.searchsorted(times, low), np.searchsorted(times, high, "right"))
        values = function(np.clip(start + length * (_POINTS + 1) / 2, low, high))
        series = _INTERPOLATION @ values[::2]
        points = np.append(_POINTS, 2 * (times[inside] - start) / length - 1)
        missed = legendre.legvander(points, _DEGREE) @ series - np.vstack([values, probed[inside]])
        norm = length / 2 * np.trapezoid(np.linalg.norm(values, axis=1), _POINTS)
        return _Panel(-length * np.linalg.norm(missed, axis=1).max(), start, stop, float(norm), series)

    def cut(start: float, stop: float) -> float:
        middle, (low, high) = (start + stop) / 2, interior(start, stop, time)
        inside = breaks[(low < breaks) & (breaks < high)]
        return float(inside[abs(inside - middle).argmin()]) if len(inside) else middle

    panels = [panel(0.0, time)]
    most = min(_MOST_PANELS + 16 * len(breaks), 10 * _MOST_PANELS, TABLE_ENTRIES // probed.shape[1] // 4)
    while (error := -sum(p.priority for p in panels)) > (
        allowed := tolerance * sum(p.norm for p in panels) / 2
    ):
        _, start, stop, *_ = heapq.heappop(panels)
        middle = cut(start, stop)
        if len(panels) >= most or not start < middle < stop:
            if error * tolerance <= _ROUNDING * allowed:
                raise LimitError(
                    f"{key}: on a grid this fine, its course in time is needed to a relative error of "
                    f"{tolerance:.1g}, which double precision cannot hold. Use fewer cells, or loosen the "
                    "tolerance."
                )
            raise LimitError(
                f"{key}: it or the boundary data varies too fast in time, near t = {middle:.6g}, for "
                f"{most:,} polynomial pieces; shorten `time`, smooth the data or loosen the tolerance"
            )
        heapq.heappush(panels, panel(start, middle))
        heapq.heappush(panels, panel(middle, stop))
    panels.sort(key=lambda p: p.start)
    kept = []
    for _, start, stop, _, series in panels:
        tails = (stop - start) * np.append(np.cumsum(np.linalg.norm(series[:0:-1], axis=1))[::-1], 0.0)
        degree = int(np.argmax(tails <= allowed / len(panels)))
        kept.append(series[: degree + 1])
        error += tails[degree]
    return Piecewise(np.array([0.0, *(p.stop for p in panels)]), tuple(kept)), float(error)


def composed(
    function: Callable[..., Reals], profiles: Sequence[Piecewise], tolerance: float
) -> tuple[Piecewise, float]:
    """A function of the values of some scalar profiles, as it is `fitted`."""
    times = np.unique(np.concatenate([g.tabulated()[0] for g in profiles]).clip(0, profiles[0].time))
    probes = Probes(times, np.unique(np.concatenate([g.edges[1:-1] for g in profiles])))
    curve, error = fitted(
        lambda at: function(*(g(at) for g in profiles))[:, None], probes, tolerance, "boundary"
    )
    return curve.along(np.ones(1)), error


def _moment(series: Reals, exponents: Array) -> Array:
    """∫₋₁¹ e^{−κ(1−x)} Σ series[n]·P_n(x) dx for each exponent κ."""
    result, slow = np.empty_like(exponents), abs(exponents) <= _SLOW
    weights = _WEIGHTS * legendre.legval(_NODES, series)
    result[slow] = np.exp(np.outer(exponents[slow], _NODES - 1)) @ weights
    fast = exponents[~slow]
    far = np.exp(-2 * fast)
    previous, current, total = (1 + far) / fast, (1 - far) / fast, np.zeros_like(fast)
    for n, coefficient in enumerate(series):
        total += coefficient * current
        previous, current = current, previous - (2 * n + 1) / fast * current
    result[~slow] = total
    return result
