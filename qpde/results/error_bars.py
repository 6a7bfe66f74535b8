"""The errors of observables and eigenvalues, each in the units of its value.

The algorithm error follows from the circuit's bound; see `readout.accuracy`. The discretization error is
against the problem's `exact`, or else as a rule it is twice the change on halving the spacing. That is
Richardson's estimate for first order, and is 1.5 times too large for second. It includes the quadrature or
the interpolation, but it is no bound, since a feature that both grids miss goes unseen.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from qpde.compiler.clock import Clock, Peak
from qpde.readout.accuracy import Accuracy
from qpde.readout.estimate import Estimate

Errors = Mapping[str, float | None]
"""Errors by kind. None stands for one that is not known."""


@dataclass(frozen=True)
class Eigenvalue(Peak):
    """A peak with its `errors` and their `labels`, which are as those of an `Estimate`."""

    errors: Errors = field(hash=False)
    labels: Mapping[str, str] = field(hash=False)


def error_bar(errors: Errors) -> float:
    """The sum of the errors that are known."""
    return sum(error or 0.0 for error in errors.values())


def observable_with_errors(name: str, found: Estimate, known: Accuracy | None, compared: Errors) -> Estimate:
    """The estimate with its errors: those that are `known` beforehand, and those `compared` classically."""
    bound = known.of_observable(name, found._totals) if known else None
    errors, labels = _labelled(bound, found._reach, known, {**found.errors, **compared})
    return replace(found, errors=errors, labels=labels)


def peak_with_errors(
    peak: Peak, clock: Clock, shots: int, known: Accuracy | None, compared: Errors
) -> Eigenvalue:
    """The peak with its errors. That of sampling is what its interval has beyond half a tick.

    Without shots, the interval is wider than the bound only if a short clock has merged several eigenvalues.
    """
    half_tick, bound = clock.half_tick(peak.value), known.of_eigenvalue(peak.value) if known else None
    sampling = max(peak._reach - half_tick, 0.0) if shots else 0.0
    merging = peak._reach if clock.spared and not shots else 0.0
    errors, labels = _labelled(
        bound and max(bound * clock.loss(peak.value), merging), sampling, known, compared
    )
    return Eigenvalue(peak.value, peak.probability, peak.interval, peak.window, errors, labels)


def _labelled(
    bound: float | None, sampling: float, known: Accuracy | None, compared: Errors
) -> tuple[Errors, dict[str, str]]:
    errors = {"algorithm": bound, "discretization": None, "sampling": sampling, **compared}
    labels = {kind: "estimate" for kind, error in errors.items() if error is not None}
    return errors, labels | ({"algorithm": known.label} if known and bound is not None else {})
