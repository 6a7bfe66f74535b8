"""The frames of an animation: one panel for each field, on scales that hold through all frames."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from qpde.reports.figures import blank_figure
from qpde.results import curves
from qpde.results.maps import field_maps
from qpde.results.plots import Painter, Row, lay_out, row_of_maps
from qpde.results.scene import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 7.0
_HEIGHT = 3.0


def frame_figures(titles: Sequence[str], frames: Sequence[Mapping[str, Series]]) -> Iterator["Figure"]:
    """A figure for each frame, of the fields that all frames have."""
    names = [name for name in frames[0] if all(name in frame for frame in frames)]
    films = [Series(n, [frame[n].snapshots[-1] for frame in frames], frames[0][n].initial) for n in names]
    rows = _curve_rows(films) if films[0].snapshots[0].dimension == 1 else _map_rows(films)
    height = 0.0
    for title, row in zip(titles, rows, strict=True):
        figure = blank_figure()
        lay_out(figure, title, [row], _WIDTH)
        height = height or figure.get_figheight()  # a longer title must not change it
        figure.set_figheight(height)
        yield figure


def _map_rows(films: Sequence[Series]) -> Iterator[Row]:
    for maps in zip(*map(field_maps, films), strict=True):
        yield row_of_maps([[each.draw for each in maps]], maps[0].plane.drawn_aspect, 2, _WIDTH)


def _curve_rows(films: Sequence[Series]) -> Iterator[Row]:
    for painters in zip(*map(_curve_painters, films), strict=True):
        yield Row([[painter] for painter in painters], _HEIGHT)


def _curve_painters(film: Series) -> list[Painter]:
    stills = [film._replace(snapshots=[shown]) for shown in film.snapshots]
    probe = blank_figure().subplots()
    limits: list[float] = []
    for still in stills:
        probe.clear()
        curves.draw_field(probe, still)
        limits += probe.get_ylim()

    def paint(panel: "Axes", still: Series) -> None:
        curves.draw_field(panel, still)
        panel.set_ylim(min(limits), max(limits))

    return [partial(paint, still=still) for still in stills]
