"""A result as a figure."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qpde._output import replacing
from qpde.reports._on_mesh import mesh_fields
from qpde.reports._plots import plot_fields
from qpde.reports._spectrum import plot_spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qpde.backends._result import Result


def draw(result: "Result", file: Path | None) -> "Figure":
    if file is None:
        from matplotlib.pyplot import figure as new_figure
    else:
        from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]
    figure, program, classical = new_figure(layout="constrained"), result.program, result.classical
    title = f"{program.problem.equation} by {program.method}"
    if result.shots:
        title += f": magnitudes from {result.shots:,} shots"
        classical = {name: abs(values) for name, values in classical.items()}
    spectrum, clock, readings = None, program._construction.clock, result._readings.spectrum
    if clock and readings is not None:
        folded = clock.folded(readings)
        values = clock.eigenvalue(np.arange(len(folded)))
        spectrum = partial(
            plot_spectrum, values=values, probabilities=folded, classical=result._comparison.eigenvalues
        )
    on_mesh = mesh_fields(program.problem, program._construction.fields, bool(result.shots))
    plot_fields(figure, title, result.points, result.fields, classical, spectrum, on_mesh)
    if file is not None:
        with replacing(file) as scratch:
            figure.savefig(scratch, dpi=130)
    return figure
