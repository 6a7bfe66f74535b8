"""The result of a study, as a table, a plot, JSON or CSV."""

import csv
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Group

from qpde._output import PathLike, as_cell, check_destination, replacing
from qpde.reports.figures import new_figure
from qpde.reports.tables import Displayed
from qpde.studies.file import FORMAT, read
from qpde.studies.plot import draw
from qpde.studies.point import Curves, Point
from qpde.studies.view import study_view

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study(Curves, Displayed):
    """The points of a study, and the power laws C·xᵖ that fit them. `study` and `Study.load` return it.

    Attributes:
        equation: The problem's equation.
        parameter: What was varied: "cells", "mesh", or the key of a sweep.
        variable: The x of the power laws: "h" under refinement, and else the parameter.
        points: One for each method and value, by method, from coarse to fine or by increasing value. Each has
            its `method`, the `chosen` one, its `label` and `value`, a `status` with its `reason`, the counts
            `unknowns`, `qubits`, `queries`, `cx` and `t`, the `cost_bound`, the measured `success`, `cost`,
            `errors` and `readings` of observables, the `seconds` that it took, and its `fingerprint`.
    """

    @classmethod
    def load(cls, path: PathLike) -> "Study":
        """All the points in a study file. This needs no problem, and computes nothing."""
        header, points, _ = read(Path(path))
        return cls(header.equation, header.parameter, points)

    def as_dict(self) -> dict[str, Any]:
        """The study as `qpde study --json` prints it."""
        return {
            "format": FORMAT,
            "equation": self.equation,
            "parameter": self.parameter,
            "variable": self.variable,
            "points": [asdict(point) for point in self.points],
            "fits": {
                method: {k: asdict(fit) for k, fit in fits.items()} for method, fits in self.fits.items()
            },
        }

    def save(self, path: PathLike) -> None:
        """Write a CSV file with one row for each point."""
        file = check_destination(path, "save", [".csv"])
        keys = [key.name for key in fields(Point) if key.name not in ("errors", "readings", "fingerprint")]
        header = ["parameter", *keys, *(f"{kind}_error" for kind in self._errors)]
        header += [f"reading:{name}" for name in self._readings]
        with replacing(file) as scratch, scratch.open("w", newline="", encoding="utf-8") as stream:
            writer = csv.writer(stream)
            writer.writerow(header)
            for point in self.points:
                row = [self.parameter, *(getattr(point, key) for key in keys)]
                row += [*map(point.errors.get, self._errors), *map(point.readings.get, self._readings)]
                writer.writerow(as_cell(cell) if isinstance(cell, str) else cell for cell in row)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw error and cost with their exponents: into a PNG, PDF or SVG file, or else with pyplot."""
        with new_figure(path) as figure:
            draw(figure, self)
        return figure

    def __repr__(self) -> str:
        return f"<Study of {self.equation} against {self.parameter}: {len(self.points)} points>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _view(self) -> Group:
        return study_view(self)
