"""The result of a job, decoded from its job file alone: as it was measured, or with its noise mitigated."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.console import Group
from rich.table import Table

from qpde.backends import ibm
from qpde.backends.job_file import JobFile
from qpde.discretize.fields import without
from qpde.readout.decoder import Decoder, NoSuccessError, Readings
from qpde.readout.estimate import Tally
from qpde.readout.mitigation import CIRCUITS, Series, mitigated, with_bias
from qpde.reports.report import SUCCESS
from qpde.reports.tables import Cell, spaced, table
from qpde.results.distrust import observable_warnings
from qpde.results.outcome import Outcome
from qpde.results.scene import Scene
from qpde.results.tables import Classical, answer_views, readings_data, shot_rows

_NO_PROBLEM = "a job file does not hold the problem, so no error bar covers the grid"
_NO_BOUND = "This job file holds no error bound, so the error bars leave out the algorithm error."
_NOT_MITIGATED = (
    "The values are raw, and not mitigated: too few shots succeeded for an extrapolation. Take more shots, "
    "or amplify the program."
)


class JobResult(Outcome):
    """The result of a job in physical units, as `fetch` returns it.

    It has the `fields`, `intervals`, `points`, `observables`, `eigenvalues`, `success`, `shots`, `backend`,
    `plot` and `save` of a `Result`, and prints as one does. The job file does not hold the problem, so there
    is no classical solution, and no discretization error.

    Attributes:
        id: The service's name for the job.
        report: The size of its circuits on the device, and the fidelity that was expected.
        raw: If the values are mitigated, the result without mitigation. Otherwise it is None.
        warnings: Reasons to distrust the result.
    """

    def __init__(self, record: JobFile, modes: int | None = None, mitigate: bool = True) -> None:
        decoder = record.decoded()
        wanted = mitigate and record.mitigated
        readings = _mitigated(record, decoder, modes) if wanted else None
        self.raw = JobResult(record, modes, mitigate=False) if readings else None
        super().__init__(readings or _measured(record, decoder, modes), record.backend, record.method)
        self.id, self.report = str(record.job_id), record.report
        self.points = {
            name: np.array(field.points).reshape((*field.shape, -1), order="F")
            for name, field in decoder.fields.items()
        }
        for name, values in self.fields.items():
            self.fields[name] = without(values, np.isin(np.arange(values.size), decoder.fields[name].hidden))
        self._record, self._clock, self._accuracy = record, decoder.clock, decoder.accuracy
        self.warnings = (
            *([_NOT_MITIGATED] if wanted and not readings else []),
            *self._device_warnings(),
            *self._noise_warnings(),
            *observable_warnings(self.observables, {}),
            *(self._accuracy.cautions if self._accuracy else (_NO_BOUND,)),
        )

    def _device_warnings(self) -> Iterator[str]:
        """Warn of random data, and of the bias in fields that are not mitigated."""
        if ibm.is_mock(self.backend):
            yield f"{self.backend} is a mock device: its counts are random, and these values mean nothing."
        if self.raw:
            yield from self.raw._mode_warnings()
        elif self.fields and not self._clock and (fidelity := self.report.circuits["fields"].fidelity):
            loss = 1 - (fidelity if self._readings.signed else math.sqrt(fidelity))
            yield (
                f"By a model, noise may have shrunk the fields by {loss:.0%}, and moved their small "
                "values. No interval covers that. Submit with --mitigate to remove most of it."
            )

    def _scene(self) -> Scene:
        title = f"{self._record.equation} by {self._method} on {self.backend}"
        return Scene(f"{title}, mitigated" if self.raw else title, self._clock)

    def as_dict(self) -> dict[str, Any]:
        """The result as `qpde fetch --json` prints it."""
        record = self._record
        data = {"status": "done", "job": self.id, "equation": record.equation, "method": record.method}
        measured = {"backend": self.backend, "shots": self.shots, "success": self.success}
        fields = {name: {"points": self.points[name].tolist(), **self._listed(name)} for name in self.fields}
        readings = readings_data(self, Classical())
        if self.raw:
            for name in self.fields:
                fields[name]["raw"] = self.raw._listed(name)
            for name, found in self.raw.observables.items():
                readings["observables"][name]["raw"] = found.as_dict()
        whole = data | measured | {"device": self.report.as_dict(), "fields": fields} | readings
        return whole | {
            "mitigated": bool(self.raw),
            "omitted": {"comparison": _NO_PROBLEM},
            "warnings": self.warnings,
        }

    def _view(self, verbose: bool = False) -> Group:
        views = answer_views(f"Solution of {self._record.equation} on {self.backend}", self, Classical())
        if self.raw:
            views.append(self._beside(self.raw))
        rows = shot_rows(self)
        if self.shots and self.success is not None:
            rows.append(("success", self.success, f"estimate; {SUCCESS}"))
        if (fidelity := self.report.fidelity) is not None:
            rows.append(("fidelity", f"≈ {fidelity:.2g}", "model; the chance that a run has no faulty gate"))
        rows.append(("comparison", "omitted", _NO_PROBLEM))
        views.append(table(f"Job {self.id}", rows))
        return spaced([*views, self.report._view()] if verbose else views)

    def _beside(self, raw: "JobResult") -> Table:
        """The raw and the mitigated values."""
        rows: list[tuple[Cell, ...]] = [
            (f"max |{name}|", float(abs(raw.fields[name]).max()), float(abs(values).max()), "")
            for name, values in self.fields.items()
        ]
        for name, found in self.observables.items():
            before, span = raw.observables[name].value, "{:.4g} to {:.4g}".format
            label = f"Re {name}" if found.imaginary_interval else name
            rows.append((label, before.real, found.value.real, span(*found.interval)))
            if found.imaginary_interval:
                rows.append((f"Im {name}", before.imag, found.value.imag, span(*found.imaginary_interval)))
        return table(
            "Before and after the mitigation of noise",
            rows,
            ("name", "raw", "mitigated", "95% interval, with the extrapolation"),
        )


def _tallies(record: JobFile) -> list[Tally]:
    return [{int(bits, 2): n for bits, n in counts.items()} for counts in record.counts or ()]


def _measured(record: JobFile, decoder: Decoder, modes: int | None) -> Readings:
    """The readings of the circuits whose noise was not amplified."""
    tallies = _tallies(record)[:: CIRCUITS if record.mitigated else 1]
    if record.outcomes:
        tallies = [outcomes.read(tally) for outcomes, tally in zip(record.outcomes, tallies, strict=True)]
    return with_bias(decoder, tallies, [cost.fidelity for cost in record.circuits.values()], modes)


def _mitigated(record: JobFile, decoder: Decoder, modes: int | None) -> Readings | None:
    """The readings without noise, or None if some extrapolation leaves no successful shot."""
    tallies = _tallies(record)
    series = [
        Series.of(tallies[CIRCUITS * place : CIRCUITS * (place + 1)], record.outcomes[place], cost.fidelity)
        for place, cost in enumerate(record.circuits.values())
    ]
    try:
        return mitigated(decoder, series, modes)
    except NoSuccessError:
        return None
