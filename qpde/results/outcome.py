"""What the results of `run` and of `fetch` have in common: their readings, plots and files."""

import csv
import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Group

from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde._output import PathLike, as_cell, check_destination, replacing
from qpde.compiler.clock import Clock, Peak
from qpde.discretize.fields import Field
from qpde.problems.names import coordinate_names
from qpde.readout.accuracy import Accuracy
from qpde.readout.decoder import Readings
from qpde.readout.estimate import Estimate
from qpde.reports.figures import new_figure
from qpde.reports.tables import Displayed
from qpde.results.error_bars import Eigenvalue, Errors, observable_with_errors, peak_with_errors
from qpde.results.plots import draw
from qpde.results.scene import Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_SHOTS_PER_VALUE = 10
_NOISY = 0.5
TABLES = (".npz", ".csv")
"""The formats that need only the points, and no grid or mesh."""
FORMAT = 1


class Outcome(Displayed):
    """Fields, observables and eigenvalues that were read from a circuit, with the points of the fields."""

    points: dict[str, Reals]
    warnings: tuple[str, ...]
    _layout: dict[str, Field]
    _accuracy: Accuracy | None
    _clock: Clock | None
    _formats: tuple[str, ...] = TABLES

    def __init__(self, readings: Readings, backend: str, method: str) -> None:
        self.backend, self._readings, self._method = backend, readings, method
        self.fields, self.success, self.shots = dict(readings.fields), readings.success, readings.shots

    @cached_property
    def observables(self) -> dict[str, Estimate]:
        """An `Estimate` for each of the problem's observables, by name, with its errors."""
        return {
            name: observable_with_errors(name, found, self._accuracy, self._observable_errors(name))
            for name, found in self._readings.observables.items()
        }

    @cached_property
    def eigenvalues(self) -> tuple[Eigenvalue, ...]:
        """The `Peak`s of an eigenproblem, ascending. Each has `errors` and `labels`, as an `Estimate` has."""
        return tuple(
            peak_with_errors(peak, self._clock, self.shots, self._accuracy, self._eigenvalue_errors(peak))
            for peak in self._readings.eigenvalues
            if self._clock
        )

    @cached_property
    def intervals(self) -> dict[str, tuple[Array, Array]]:
        """For each field that shots gave with its signs, the ends of a 95% interval for each of its values.

        The imaginary parts of the ends are for those of the values. They cover the error of sampling, and
        that of any mitigation.
        """
        signed = self._readings.signed
        return {n: (self.fields[n] - each.reach, self.fields[n] + each.reach) for n, each in signed.items()}

    def _listed(self, name: str) -> dict[str, Any]:
        """A sampled field as JSON data: its magnitudes, or its values with their intervals."""
        values = self.fields[name]
        if name not in self.intervals:
            return {"magnitude": values.tolist()}
        ends = np.ma.stack(self.intervals[name], axis=-1)
        data = {"value": values.real.tolist(), "interval": ends.real.tolist()}
        if np.iscomplexobj(values):
            data["imaginary"] = {"value": values.imag.tolist(), "interval": ends.imag.tolist()}
        return data

    def _observable_errors(self, name: str) -> Errors:
        """The errors that only a classical solution tells."""
        return {}

    def _eigenvalue_errors(self, peak: Peak) -> Errors:
        return {}

    def _field_errors(self, name: str) -> Errors:
        return {}

    @abstractmethod
    def _scene(self) -> Scene: ...

    @abstractmethod
    def as_dict(self) -> dict[str, Any]:
        """The result as JSON data."""

    @abstractmethod
    def _view(self, verbose: bool = False) -> Group:
        """The answer, its errors and its cost. The `verbose` view adds all that is known of the circuit."""

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the fields beside any classical solution: into a PNG, PDF or SVG file, or else with pyplot."""
        self._require_fields("plot")
        with new_figure(path) as figure:
            draw(figure, self._scene(), self.points, self.fields, self._readings)
        return figure

    def save(self, path: PathLike) -> None:
        """Write the fields with their points to a .npz or .csv file. A `Result` also writes .vtu."""
        self._require_fields("save")
        file = check_destination(path, "save", self._formats)
        with replacing(file) as scratch:
            self._write(scratch)

    def _write(self, path: Path) -> None:
        write = _write_npz if path.suffix.lower() == ".npz" else _write_csv
        write(path, self)

    @property
    def _successful_shots(self) -> int:
        return round(self.shots * (self.success or 0.0))

    def _noise_warnings(self) -> list[str]:
        """Warn of too few successful shots: n of them give a value to about 1/(2√n), relatively."""
        if self._readings.signed:
            return list(self._signed_warnings())
        values, good = sum(field.size for field in self._readings.fields.values()), self._successful_shots
        if not self.shots or self._clock or good >= _LEAST_SHOTS_PER_VALUE * values:
            return []
        return [
            f"Only {good:,} successful runs fell on {values:,} values, so the fields are noisy, by about "
            f"{min(math.sqrt(values / max(good, 1)) / 2, 1):.0%}. Take more shots, or amplify."
        ]

    def _signed_warnings(self) -> Iterator[str]:
        """Warn of too few modes, and of intervals that are wide beside the values."""
        yield from self._mode_warnings()
        each = self._readings.signed.values()
        if all(abs(signed.reach).max() > _NOISY * abs(signed.values).max() for signed in each):
            yield "The intervals reach past half of the greatest value. Take more shots, or fewer modes."

    def _mode_warnings(self) -> Iterator[str]:
        for name, signed in self._readings.signed.items():
            if signed.left_out:
                yield (
                    f"The modes leave out about {signed.left_out:.1%} of the measured part of {name}, which "
                    "its intervals do not cover. Give more modes."
                )

    def _require_fields(self, key: str) -> None:
        if not self.fields:
            raise InputError(
                f'{key}: no field was measured; run with fields=True or "signed" and shots, or without shots'
            )

    def __repr__(self) -> str:
        parts = [f"{name} {values.shape}" for name, values in self.fields.items()]
        parts += [f"{name} = {found.value:.6g}" for name, found in self._readings.observables.items()]
        parts += [f"λ = {peak.value:.6g}" for peak in self._readings.eigenvalues[:3]]
        success = "" if self.success is None or self._clock else f"; success {self.success:.3g}"
        return f"<{type(self).__name__} of {self._method}: {', '.join(parts)}{success}>"


def _unmasked(result: Outcome, name: str) -> tuple[Reals, Array, *tuple[Array, ...]]:
    """A field's points, its values and the ends of any intervals. If some are masked, they come as lists."""
    shown = ~np.ma.getmaskarray(result.fields[name])
    arrays = result.points[name], result.fields[name], *result.intervals.get(name, ())
    points, values, *ends = (array if shown.all() else np.asarray(array)[shown] for array in arrays)
    return points, values, *ends


def _write_npz(path: Path, result: Outcome) -> None:
    """Write `format`, and NAME and NAME_points for each field. NAME_low and NAME_high hold any intervals."""
    arrays: dict[str, Any] = {}
    for name in result.fields:
        labels = f"{name}_points", name, f"{name}_low", f"{name}_high"
        arrays.update(zip(labels, _unmasked(result, name), strict=False))
    with path.open("wb") as file:
        np.savez_compressed(file, format=FORMAT, **arrays)


def _write_csv(path: Path, result: Outcome) -> None:
    """Write one row for each value: its field, its coordinates, its two parts, and those of any interval."""
    dimension = next(iter(result.points.values())).shape[-1]
    suffixes = ("", "_low", "_high") if result.intervals else ("",)
    parts = [part + suffix for suffix in suffixes for part in ("real", "imaginary")]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["field", *coordinate_names(dimension), *parts])
        for name in result.fields:
            points, *arrays = _unmasked(result, name)
            columns = [points.reshape(-1, dimension), *(p.ravel() for a in arrays for p in (a.real, a.imag))]
            missing = [""] * (len(parts) - 2 * len(arrays))
            writer.writerows([as_cell(name), *row, *missing] for row in np.column_stack(columns).tolist())
