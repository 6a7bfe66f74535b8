"""The layout of a result's figure: a row for each field, one for its vectors, and one for a spectrum."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from qpde._arrays import Array, Reals
from qpde.readout.decoder import Readings
from qpde.reports.figures import literal
from qpde.results import curves
from qpde.results.maps import Map, map_groups, upright_maps
from qpde.results.scene import Scene, Series, series_of
from qpde.results.vectors import Vector, vectors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 11.0
_CURVES = 3.2
_TALLEST = 3.0
_BESIDE = 1.45
_ABOVE = 0.9
"""These are inches: of the figure, of a row of curves, of a map, and of the labels beside and above a map."""

Painter = Callable[["Axes"], None]


class Row(NamedTuple):
    """Lines of panels that belong together, and the height of one line in inches."""

    lines: Sequence[Sequence[Painter]]
    height: float


def draw(
    figure: "Figure",
    scene: Scene,
    points: Mapping[str, Reals],
    fields: Mapping[str, Array],
    readings: Readings,
) -> None:
    """Draw all that a result holds."""
    found = series_of(scene, points, fields, readings)
    rows = []
    for series in found.values():
        rows.append(
            _curve_row(series) if series.snapshots[0].dimension == 1 else _map_row(map_groups(series))
        )
        if upright := upright_maps(series):
            rows.append(_map_row([upright]))
    if planar := plane_vectors(scene, found):
        rows.append(row_of_maps([[each.draw for each in planar]], planar[0].planes[0].drawn_aspect, 2))
    if scene.clock and readings.spectrum is not None:
        spectrum = partial(
            curves.draw_spectrum, clock=scene.clock, spectrum=readings.spectrum, classical=scene.eigenvalues
        )
        rows.append(Row([[spectrum]], 2.8))
    lay_out(figure, scene.title + sampling_remark(readings), rows)


def sampling_remark(readings: Readings) -> str:
    """The end of a title, which says what shots gave."""
    if readings.magnitudes:
        return f": magnitudes from {readings.shots:,} shots"
    return f": signed values from {readings.shots:,} shots, with 95% intervals" if readings.signed else ""


def lay_out(figure: "Figure", title: str, rows: Sequence[Row], width: float = _WIDTH) -> None:
    heights = [row.height * len(row.lines) for row in rows]
    heading = literal(title, round(10 * width))
    figure.set_size_inches(width, 0.4 + 0.2 * heading.count("\n") + sum(heights))
    figure.suptitle(heading)
    parts = figure.subfigures(len(rows), 1, squeeze=False, height_ratios=heights)[:, 0]
    for part, row in zip(parts, rows, strict=True):
        places = part.add_gridspec(len(row.lines), max(map(len, row.lines)))
        for down, line in enumerate(row.lines):
            for across, painter in enumerate(line):
                painter(part.add_subplot(places[down, across]))


def row_of_maps(groups: Sequence[Sequence[Painter]], aspect: float, most: int, width: float = _WIDTH) -> Row:
    """Maps of this aspect in even lines of at `most` so many. Each group starts a new line."""
    longest = max(map(len, groups))
    columns = math.ceil(longest / math.ceil(longest / most))
    lines = [group[start : start + columns] for group in groups for start in range(0, len(group), columns)]
    return Row(lines, _ABOVE + min((width / columns - _BESIDE) * aspect, _TALLEST))


def _map_row(groups: Sequence[Sequence[Map]]) -> Row:
    aspect = max(each.plane.drawn_aspect for group in groups for each in group)
    most = 1 if aspect < 0.15 else 3 if aspect < 0.45 else 4
    return row_of_maps([[each.draw for each in group] for group in groups], aspect, most)


def _curve_row(series: Series) -> Row:
    last = series.snapshots[-1]

    def field(panel: "Axes") -> None:
        curves.draw_field(panel, series)
        panel.set_title("circuit" if last.classical is None else "circuit (dots) and classical (lines)")

    if last.classical is None and last.exact is None:
        return Row([[field]], _CURVES)
    return Row([[field, partial(curves.draw_errors, series=series)]], _CURVES)


def plane_vectors(scene: Scene, found: Mapping[str, Series]) -> list[Vector]:
    """The vectors with an x and a y component, at the final time. Magnitudes give no direction."""
    unknowns = scene.problem._unknowns() if scene.problem else ()
    displacements = {unknown.name for unknown in unknowns if unknown.displacement}
    planar = []
    for name, parts in vectors(found).items():
        if parts.keys() >= {0, 1}:
            x, y = (found[parts[r]].snapshots[-1] for r in (0, 1))
            is_joined = x.mesh or x.values.ndim > 1 or x.points.shape == y.points.shape
            if x.dimension in (2, 3) and is_joined and not x.magnitudes:
                planar.append(Vector.of(name, x, y, parts[0] in displacements and bool(x.mesh or x.grid)))
    return planar
