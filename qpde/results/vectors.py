"""Vector fields, which are known by the names of their components: arrows, and a deformed shape."""

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpde._arrays import Reals
from qpde.problems.names import split_snapshot
from qpde.reports.figures import literal
from qpde.results.maps import Plane, add_colour_bar
from qpde.results.scene import Snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARROWS = 14
"""The number of arrows along the longer side of a grid."""
_MOST_LINES = 24
"""The most lines of a deformed grid along an axis."""
_DEFLECTION = 0.1
"""A displacement is drawn at this share of the body's size."""


def vectors(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """The components by axis of each vector that has several, such as ux and uy of u, at each time."""
    found: dict[str, dict[int, str]] = {}
    for name in (names := list(names)):
        plain = split_snapshot(name)[0]
        if len(plain) > 1 and plain[-1] in "xyz" and not re.search("_[xyz]{1,2}$", plain):
            found.setdefault(plain[:-1] + name[len(plain) :], {})["xyz".index(plain[-1])] = name
    return {name: parts for name, parts in found.items() if len(parts) > 1 and name not in names}


class Vector(NamedTuple):
    """The x and y components of a vector at one time. A 3D domain is cut at its middle height."""

    name: str
    planes: tuple[Plane, Plane]
    is_displacement: bool

    @classmethod
    def of(cls, name: str, x: Snapshot, y: Snapshot, is_displacement: bool) -> "Vector":
        height = float(x.points[..., -1].mean())
        first, second = (Plane(each, _nearest(each, height), height=height) for each in (x, y))
        return cls(literal(name, 30), (first, second), is_displacement)

    def draw(self, panel: "Axes") -> None:
        plane = self.planes[0]
        what = self._deformed(panel) if self.is_displacement else self._arrows(panel)
        plane.frame(panel)
        when = f" at {plane.shown.when}" if plane.shown.when else ""
        panel.set_title(f"circuit: {what}{when}{plane.place}", fontsize="medium")

    def _on_grid(self, at: Reals, masked: bool = True) -> Reals:
        """The components at points of a grid. If `masked`, they are not a number outside its shape."""
        parts = []
        for plane in self.planes:
            assert plane.section
            completed = plane.section.completed(plane.shown.values).real
            parts.append(plane.section.interpolated(completed, list(at.T)))
        found = np.ma.column_stack(parts)
        return np.asarray(found.filled(np.nan) if masked else found)

    def _on_mesh(self) -> tuple[Reals, Reals]:
        """The corners of a mesh's triangles, and the components there."""
        values = [plane.image(plane.shown.values) for plane in self.planes]
        return np.stack(self.planes[0].coordinates, axis=-1), np.stack(values, axis=-1)

    def _arrows(self, panel: "Axes") -> str:
        plane = self.planes[0]
        if plane.section:
            counts = _ARROWS * min(1 / plane.drawn_aspect, 1), _ARROWS * min(plane.drawn_aspect, 1)
            spans = plane.section.spans
            lines = [
                np.linspace(*ends, 2 * math.ceil(n) + 1)[1::2] for ends, n in zip(spans, counts, strict=True)
            ]
            at = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
            values = self._on_grid(at)
            plane.draw_walls(panel)
            panel.set(xlim=spans[0], ylim=spans[1])
        else:
            at, values = (each.mean(axis=1) if plane.shown.mesh else each for each in self._on_mesh())
        lengths = np.ma.masked_invalid(np.linalg.norm(values, axis=-1))
        spacing = np.ptp(at, axis=0).max() / min(_ARROWS, math.sqrt(2 * len(at))) or 1.0
        scale = (lengths.max() or 1.0) / (1.5 * spacing)
        style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": scale, "pivot": "middle"}
        drawn = panel.quiver(*at.T, *values.T, lengths, cmap="copper_r", width=0.007, **style)
        drawn.set_clim(0, lengths.max() or 1.0)
        add_colour_bar(panel, drawn, plane.drawn_aspect)
        return f"{self.name} in the plane"

    def _deformed(self, panel: "Axes") -> str:
        """Draw the lines of the grid or the mesh, at rest and displaced."""
        plane = self.planes[0]
        if plane.section and (grid := plane.shown.grid):
            x, y = (np.linspace(*ends, 200) for ends in plane.section.spans)
            across, upward = (min(n, _MOST_LINES) + 1 for n in grid.cells[:2])
            lines = [np.column_stack([np.full_like(y, at), y]) for at in np.linspace(x[0], x[-1], across)]
            lines += [np.column_stack([x, np.full_like(x, at)]) for at in np.linspace(y[0], y[-1], upward)]
            moves = [self._on_grid(line) for line in lines]
            walls = plane.draw_walls(panel, "0.8")
            lines += walls
            moves += [self._on_grid(wall, masked=False) for wall in walls]
        else:
            lines, moves = (list(each[:, [0, 1, 2, 0]]) for each in self._on_mesh())
        factor = draw_displaced(panel, lines, moves)
        return f"the shape displaced by {factor:g}·{self.name}"


def _nearest(shown: Snapshot, height: float) -> tuple[int, ...]:
    """The index of a node whose last coordinate is nearest to `height`."""
    distances = abs(shown.points[..., -1] - height)
    return tuple(map(int, np.unravel_index(distances.argmin(), distances.shape)))


def draw_displaced(panel: "Axes", lines: list[Reals], moves: list[Reals]) -> float:
    """Draw lines of points at rest, and displaced by a round multiple of their moves, which is returned."""
    from matplotlib.collections import LineCollection

    size = np.ptp(np.vstack(lines), axis=0).max()
    factor = float(f"{_DEFLECTION * size / (np.nanmax(abs(np.vstack(moves))) or 1.0):.1g}")
    for multiple, colour in ((0.0, "0.8"), (factor, "C0")):
        displaced = [line + multiple * move for line, move in zip(lines, moves, strict=True)]
        panel.add_collection(LineCollection(displaced, colors=colour, linewidths=0.8))
    panel.use_sticky_edges = False
    panel.autoscale()
    return factor
