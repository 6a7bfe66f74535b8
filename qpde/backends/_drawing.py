"""A result as a figure."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qpde._arrays import Array
from qpde._output import replacing
from qpde.methods._clock import Clock
from qpde.reports._on_mesh import MeshField
from qpde.reports._plots import plot_fields
from qpde.reports._spectrum import plot_spectrum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qpde.backends._result import Outcome


class Scene(NamedTuple):
    """What a figure shows besides the readings."""

    title: str
    clock: Clock | None
    classical: Mapping[str, Array] = {}
    eigenvalues: Sequence[float] = ()
    on_mesh: Mapping[str, MeshField] | None = None
    final_time: float | None = None


def draw(result: "Outcome", scene: Scene, file: Path | None) -> "Figure":
    if file is None:
        from matplotlib.pyplot import figure as new_figure
    else:
        from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]
    figure, (title, clock, classical, eigenvalues, on_mesh, end) = new_figure(layout="constrained"), scene
    if result.shots:
        title += f": magnitudes from {result.shots:,} shots"
        classical = {name: abs(values) for name, values in classical.items()}
    spectrum, readings = None, result._readings.spectrum
    if clock and readings is not None:
        folded = clock.folded(readings)
        values = clock.eigenvalue(np.arange(len(folded)))
        spectrum = partial(plot_spectrum, values=values, probabilities=folded, classical=eigenvalues)
    plot_fields(figure, title, result.points, result.fields, classical, spectrum, on_mesh, end)
    if file is not None:
        with replacing(file) as scratch:
            figure.savefig(scratch, dpi=130)
    return figure
