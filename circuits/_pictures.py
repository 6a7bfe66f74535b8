"""A small picture of each problem: the field that its circuit gives on Aer, or else its cost."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
from PIL import Image

import qpde
from qpde._output import replacing
from qpde.backends.forecast import forecast
from qpde.reports.figures import blank_figure, pixels
from qpde.results import curves
from qpde.results.maps import field_maps
from qpde.results.plots import Painter, plane_vectors
from qpde.results.scene import series_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES = (4.4, 2.7)
_DOTS_PER_INCH = 100
_COLOURS = 200
_LONGEST = 300
"""A problem whose simulation should take more seconds than this gets a picture of its cost."""


def draw_picture(program: qpde.Program, path: Path) -> None:
    """Write a PNG with a palette, which takes a fraction of the bytes of one in full colour."""
    expected = forecast(program._construction)
    runs = expected is not None and expected.seconds < _LONGEST
    painters = _solution(qpde.solve(program.problem)) if runs else [partial(_cost, program=program)]
    with matplotlib.rc_context({"font.size": 9}):
        figure = blank_figure()
        figure.set_size_inches(_INCHES)
        for painter, panel in zip(painters, figure.subplots(len(painters), squeeze=False)[:, 0], strict=True):
            painter(panel)
        image = pixels(figure, _DOTS_PER_INCH)
    with replacing(path) as scratch:
        image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(scratch, optimize=True)


def _solution(result: qpde.Result) -> list[Painter]:
    """Up to two curves, or one map. A vector stands for its components if it is the first field."""
    if (error := result.errors.get("algorithm", 0.0)) > result.program.problem.tolerance:
        raise SystemExit(f"{result.program!r} misses its tolerance: the error is {error:.2g}.")
    scene, readings = result._scene(), result._readings
    found = series_of(scene, result.points, result.fields, readings)
    first = next(iter(found.values()))
    if first.snapshots[0].dimension > 1:
        leading = [each for each in plane_vectors(scene, found) if each.name == first.name[:-1]]
        return [leading[0].draw if leading else field_maps(first)[-1].draw]
    painters: list[Painter] = [partial(curves.draw_field, series=each) for each in found.values()]
    if scene.clock and readings.spectrum is not None:
        keys = {"clock": scene.clock, "spectrum": readings.spectrum, "classical": scene.eigenvalues}
        painters.insert(1, partial(curves.draw_spectrum, **keys))
    return painters[:2]


def _cost(panel: "Axes", program: qpde.Program) -> None:
    """Plot the counted gates on coarser grids, up to the problem's own."""
    problem, grid = program.problem, program.problem.domain
    if not isinstance(grid, qpde.Grid):
        raise SystemExit("A problem on a mesh must be small enough to simulate, or it can have no picture.")
    halvings = min(grid.cells).bit_length() - 2
    steps = range(0, halvings + 1, max(1, halvings // 6))
    grids = [grid._with(cells=[n >> step for n in grid.cells]) for step in steps]
    counts = [qpde.compile(problem.replace(domain=each), program.method).cost().cx for each in grids]
    panel.loglog([each.cells[0] for each in grids], counts, "o-")
    panel.set(xlabel="cells along x", ylabel="CX gates", title="counted, and not simulated")
