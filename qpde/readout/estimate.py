"""Observables and their confidence intervals, from the probabilities of a few events (Li, §1.4)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qpde.readout.quantity import raised

Z = 1.959963984540054
"""The two-sided 95% point of the normal distribution."""
Tally = Mapping[int, float]
"""How often each outcome came up. Bit i of an outcome is the i-th qubit that was measured.

Mitigated counts are not whole, and may be negative.
"""


def shots_in(tally: Tally) -> int:
    return round(sum(tally.values()))


@dataclass(frozen=True)
class Estimate:
    """The estimated value of an observable in physical units, with its errors and its cost.

    Attributes:
        value: A float, unless the field or the weight is complex.
        interval: A 95% confidence interval for its real part. It covers the error of measuring, and for a
            mitigated job that of the extrapolation.
        imaginary_interval: The same for the imaginary part of a complex value.
        shots: The circuits that were executed; 0 if the value was read from the statevector.
        runs: The uses of the program's circuit or of its inverse in those shots.
        queries: The uses of the encoded operator in those shots.
        errors: The "algorithm", "discretization" and "sampling" errors of a result's observable, in its own
            units, for Carleman's method the "truncation" error, and for a job the bias that its "noise" may
            have left. None stands for one that is not known.
        labels: For each error that is known, whether it is a "bound" or an "estimate".
    """

    value: float | complex
    interval: tuple[float, float]
    imaginary_interval: tuple[float, float] | None = None
    shots: int = 0
    runs: int = 0
    queries: int = 0
    errors: Mapping[str, float | None] = field(default_factory=dict, hash=False)
    labels: Mapping[str, str] = field(default_factory=dict, hash=False)
    _totals: tuple[complex, ...] = field(default=(), repr=False, compare=False)
    """The sums whose powers multiply to the value."""

    @property
    def _reach(self) -> float:
        """The greatest distance from the value to the end of an interval."""
        parts = ((self.value.real, self.interval), (self.value.imag, self.imaginary_interval or ()))
        return max(abs(end - part) for part, ends in parts for end in ends)

    def as_dict(self) -> dict[str, Any]:
        """The estimate as `qpde solve --json` prints it."""
        data: dict[str, Any] = {"value": self.value.real, "interval": list(self.interval)}
        if self.imaginary_interval:
            data["imaginary"] = {"value": self.value.imag, "interval": list(self.imaginary_interval)}
        data |= {"errors": dict(self.errors), "labels": dict(self.labels)}
        return data | {"shots": self.shots, "runs": self.runs, "queries": self.queries}


def exact_estimate(value: complex) -> Estimate:
    return Estimate(value, (value.real,) * 2, (value.imag,) * 2 if isinstance(value, complex) else None)


class Probability(NamedTuple):
    """An estimated probability and the ends of its confidence interval."""

    value: float
    low: float
    high: float


def wilson(hits: float, shots: int) -> Probability:
    """Wilson's 95% score interval for a probability, which stays valid where few shots hit or few miss."""
    centre = (hits + Z**2 / 2) / (shots + Z**2)
    reach = Z * math.sqrt(hits * (shots - hits) / shots + Z**2 / 4) / (shots + Z**2)
    return Probability(hits / shots, max(centre - reach, 0.0), min(centre + reach, 1.0))


@dataclass(frozen=True)
class Event:
    """An event: the outcomes with outcome & mask ≠ bits for every pair (mask, bits) in `misses`."""

    misses: tuple[tuple[int, int], ...]

    def hits(self, tally: Tally) -> float:
        found = sum(n for outcome, n in tally.items() if all(outcome & m != bits for m, bits in self.misses))
        return min(max(found, 0), shots_in(tally))


@dataclass(frozen=True)
class Sum:
    """The factor (constant + Σ c·p_i)^power in probabilities p_i, over the pairs (i, c) in `terms`."""

    constant: complex
    terms: tuple[tuple[int, complex], ...]
    power: float


@dataclass(frozen=True)
class Estimator:
    """An observable as a product of sums of probabilities."""

    sums: tuple[Sum, ...]
    real: bool

    def totals(self, probabilities: Sequence[float]) -> tuple[complex, ...]:
        return tuple(s.constant + sum(c * probabilities[i] for i, c in s.terms) for s in self.sums)

    def __call__(self, probabilities: Sequence[float]) -> complex:
        pairs = zip(self.totals(probabilities), self.sums, strict=True)
        return complex(math.prod(raised(total, s.power) for total, s in pairs))

    def swings(self, chances: Sequence[Probability]) -> list[tuple[complex, complex]]:
        """The change in the value as each probability alone moves to either end of its interval."""
        values = [chance.value for chance in chances]
        centre = self(values)

        def change(i: int, end: float) -> complex:
            return self([*values[:i], end, *values[i + 1 :]]) - centre

        return [(change(i, low), change(i, high)) for i, (_, low, high) in enumerate(chances)]

    def estimate(self, chances: Sequence[Probability], simultaneous: bool = False) -> Estimate:
        """The value and its interval. Errors add in quadrature, or linearly for `simultaneous` intervals."""
        values = [chance.value for chance in chances]
        value, totals, swings = self(values), self.totals(values), self.swings(chances)

        def interval(part: Callable[[complex], float]) -> tuple[float, float]:
            reaches = ([max(sign * part(a), sign * part(b), 0.0) for a, b in swings] for sign in (-1, 1))
            down, up = (math.fsum(reach) if simultaneous else math.hypot(*reach) for reach in reaches)
            return part(value) - down, part(value) + up

        if self.real:
            return Estimate(value.real, interval(lambda z: z.real), _totals=totals)
        return Estimate(value, interval(lambda z: z.real), interval(lambda z: z.imag), _totals=totals)
