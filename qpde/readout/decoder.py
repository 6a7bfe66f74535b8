"""Decoders, which turn measured counts into results. They are plain data, free of problem and circuits."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.compiler.clock import Clock, Peak, strongest
from qpde.compiler.residual import ResidualNorm
from qpde.readout.accuracy import Accuracy
from qpde.readout.estimate import Estimate, Estimator, Event, Tally, shots_in, wilson
from qpde.readout.interference import Interference, Signed, low_modes, signed_values

FORMAT = 1
SIGNED_FORMAT = 2
"""That of a decoder with an interference, which a reader of format 1 would take for magnitudes."""
_PINNED = 1e-15
"""A node whose root of mass is below this share of the greatest holds no amplitude."""


@dataclass(frozen=True)
class Readings:
    """The results of a run. Fields that were sampled, with `shots` shots, have signs only if `signed`."""

    fields: Mapping[str, Array] = field(default_factory=dict)
    observables: Mapping[str, Estimate] = field(default_factory=dict)
    eigenvalues: tuple[Peak, ...] = ()
    success: float | None = None
    shots: int = 0
    spectrum: Array | None = None  # the probability of each reading of a clock
    modes: Array | None = None  # for each reading, the amplitudes of the field beside it
    signed: Mapping[str, Signed] = field(default_factory=dict)
    residual: ResidualNorm | None = None

    @property
    def magnitudes(self) -> bool:
        """Whether the fields have lost their signs and phases."""
        return bool(self.shots) and not self.signed


@dataclass(frozen=True)
class Observation:
    """The decoder of an observable, with one circuit for each event and the `queries` of each circuit."""

    name: str
    formula: Estimator
    events: tuple[Event, ...]
    queries: tuple[int, ...]

    def decode(self, tallies: Sequence[Tally]) -> Estimate:
        shots = [shots_in(tally) for tally in tallies]
        hits = [event.hits(tally) for event, tally in zip(self.events, tallies, strict=True)]
        for part in self.formula.sums:
            divides = part.power < 0 and part.terms and not part.constant
            if divides and not any(hits[i] for i, _ in part.terms):
                raise NoSuccessError(shots[part.terms[0][0]])
        estimate = self.formula.estimate([wilson(*pair) for pair in zip(hits, shots, strict=True)])
        queries = sum(n * each for n, each in zip(shots, self.queries, strict=True))
        return replace(estimate, shots=sum(shots), runs=sum(shots), queries=queries)


@dataclass(frozen=True)
class Magnitude:
    """The decoder of a field: |u(points[i])| = factors[i]·√(frequency of outcomes[i]), first axis fastest."""

    shape: tuple[int, ...]
    points: tuple[tuple[float, ...], ...]
    outcomes: tuple[int, ...]
    factors: tuple[float, ...]
    mass: tuple[float, ...]
    hidden: tuple[int, ...] = ()  # the numbers of the points that are no part of the solution

    def decode(self, tally: Tally, shots: int) -> Array:
        frequencies = np.array([tally.get(outcome, 0) for outcome in self.outcomes]) / shots
        return np.asarray(self.factors * np.sqrt(np.maximum(frequencies, 0))).reshape(self.shape, order="F")


@dataclass(frozen=True)
class Decoder:
    """The decoder of a job: the circuits of the `fields`, if there are any, then those of `observations`."""

    fields: dict[str, Magnitude]
    observations: tuple[Observation, ...]
    clock: Clock | None = None
    format: int = FORMAT
    accuracy: Accuracy | None = None  # a job file need not hold it
    interference: Interference | None = None

    @property
    def field_circuits(self) -> int:
        return 2 if self.interference and self.interference.imaginary else int(bool(self.fields))

    def decode(self, tallies: Sequence[Tally], modes: int | None = None) -> Readings:
        """The readings. Signed fields keep only so many low `modes` an axis, if a number is given."""
        if modes is not None and not self.interference:
            raise InputError(
                'modes: they need the signs of the fields. Submit a job with --signed (fields="signed").'
            )
        if len(tallies) != (wanted := self.field_circuits + sum(len(o.events) for o in self.observations)):
            raise InputError(f"counts: expected those of {wanted} circuits, got {len(tallies)}")
        queue = iter(tallies)
        readings = Readings()
        if self.interference:
            readings = self._signed(
                [next(queue) for _ in range(self.field_circuits)], self.interference, modes
            )
        elif self.fields:
            readings = self._spectrum(next(queue), self.clock) if self.clock else self._fields(next(queue))
        found = {o.name: o.decode([next(queue) for _ in o.events]) for o in self.observations}
        return replace(readings, observables=found)

    def _fields(self, tally: Tally) -> Readings:
        shots = shots_in(tally)
        kept = {outcome for magnitude in self.fields.values() for outcome in magnitude.outcomes}
        if (hits := sum(n for outcome, n in tally.items() if outcome in kept)) <= 0:
            raise NoSuccessError(shots)
        fields = {name: magnitude.decode(tally, shots) for name, magnitude in self.fields.items()}
        return Readings(fields, success=min(hits / shots, 1.0), shots=shots)

    def _signed(self, tallies: Sequence[Tally], interference: Interference, modes: int | None) -> Readings:
        found = {}
        for name, own in self.fields.items():
            signs, root_mass = interference.fields[name], np.sqrt(own.mass)
            parts = [interference.amplitudes(tally, own.outcomes) for tally in tallies]
            basis = low_modes(signs.axes, np.array(own.points), root_mass, modes) if modes else None
            factors = np.where(root_mass > _PINNED * root_mass.max(), own.factors, 0.0)
            found[name] = signed_values(signs, factors, parts, basis).shaped(own.shape)
        fields = {name: each.values for name, each in found.items()}
        return Readings(fields, shots=shots_in(tallies[0]), signed=found)

    def _spectrum(self, tally: Tally, clock: Clock) -> Readings:
        """The eigenvalue peaks, and the normalized fields from the shots in the strongest peak's window."""
        taken, flags = shots_in(tally), (1 << clock.first) - (1 << clock.first - clock.flags)
        tally = {outcome: n for outcome, n in tally.items() if not outcome & flags}
        if not tally:
            raise NoSuccessError(taken)
        shots, spectrum = shots_in(tally), np.zeros(clock.ticks)
        for outcome, n in tally.items():
            spectrum[outcome >> clock.first] += n / shots
        peaks = clock.peaks(spectrum, shots)
        inside = clock.within(strongest(peaks).window)
        selected: defaultdict[int, float] = defaultdict(float)
        for outcome, n in tally.items():
            selected[outcome % (1 << clock.first)] += n * int(inside[outcome >> clock.first])
        found = {name: magnitude.decode(selected, shots) for name, magnitude in self.fields.items()}
        norm = math.sqrt(sum(np.dot(self.fields[n].mass, v.ravel(order="F") ** 2) for n, v in found.items()))
        fields = {name: values / norm for name, values in found.items() if norm}
        return Readings(fields, {}, peaks, shots / taken, taken, spectrum)

    def as_dict(self) -> dict[str, Any]:
        """The decoder as JSON data."""
        data: dict[str, Any] = TypeAdapter(Decoder).dump_python(self, mode="json")
        if not self.interference:  # the digest that tells a retry from a new job must not depend on it
            del data["interference"]
        if self.clock and not self.clock.spared:
            del data["clock"]["spared"]
        return data

    @staticmethod
    def from_dict(data: object) -> "Decoder":
        if not isinstance(data, Mapping) or data.get("format") not in (FORMAT, SIGNED_FORMAT):
            raise InputError("format: expected a decoder of format 1 or 2; use the qpde that wrote it")
        try:
            return TypeAdapter(Decoder).validate_python(data)
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"]))
            raise InputError(f"decoder.{place}: it is damaged or missing; restore the file") from None


class NoSuccessError(InputError):
    def __init__(self, shots: int) -> None:
        super().__init__(
            f"shots: none of the {shots:,} succeeded, so the success probability is likely below "
            f"{min(3 / shots, 1):.2g}; take more shots, amplify the program, or observe an integral, which "
            "needs no postselection"
        )
