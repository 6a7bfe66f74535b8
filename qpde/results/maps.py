"""Colour maps of a field in a plane, in the shape of its domain. Past two axes, the plane is a slice."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde.results.scene import Series, Snapshot
from qpde.results.sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS = 321
"""A grid is interpolated to at least this many points an axis."""
_TRIANGLES = 6000
"""Coarser meshes are cut into about this many."""
_SLENDEREST = 12
"""A domain whose sides differ by more than this factor is stretched, or it would be a mere line."""
_ERRORS = {"cmap": "magma", "vmin": 0}

Style = dict[str, Any]


class Plane:
    """A snapshot's domain in the plane of two `axes`, through the node with the index `through`.

    A 3D mesh is cut at the height of that node, unless another `height` is given.

    An image holds a field's values in the plane: on a raster for a grid, at the corners of triangles for a
    mesh, and at the points themselves if nothing joins them.
    """

    def __init__(
        self,
        shown: Snapshot,
        through: Sequence[int],
        axes: tuple[int, int] = (0, 1),
        height: float | None = None,
    ) -> None:
        self.shown = shown
        self._axes = axes
        self._anchor = shown.points[tuple(through)].copy()
        if shown.mesh and height is not None:
            self._anchor[-1] = height
        self.section: Section | None = shown.section(axes, through) if shown.values.ndim > 1 else None

    @property
    def place(self) -> str:
        """The other coordinates of a slice, as the end of a title."""
        if not (self.section or self.shown.mesh):
            return ""
        named = enumerate(self.shown.axis_labels)
        return "".join(f", {name} = {self._anchor[r]:.3g}" for r, name in named if r not in self._axes)

    @cached_property
    def coordinates(self) -> list[Reals]:
        """The two coordinates of the entries of an image."""
        if self.section:
            return list(np.broadcast_arrays(*self.section.raster(_PIXELS)))
        mesh = self.shown.mesh
        at = mesh.triangles(self.shown.values, self._anchor[-1])[0] if mesh else self.shown.points
        return [at[..., 0], at[..., 1]]

    @property
    def aspect(self) -> float:
        """The domain's height over its width."""
        width, height = (float(np.ptp(x)) for x in self.coordinates)
        return height / width if width and height else 1.0

    def image(self, values: Array, part: Callable[[Array], Array] = np.real, data: float = 1.0) -> Reals:
        """A part of these values of the field. The boundary data has the factor `data`."""
        if self.section:
            completed = self.section.completed(values, self.shown.magnitudes, data)
            return self.section.interpolated(part(completed), self.coordinates)
        if mesh := self.shown.mesh:
            values = replace(mesh, known=data * mesh.known).triangles(np.asarray(values), self._anchor[-1])[1]
        return part(values)

    def paint(self, panel: "Axes", image: Reals, style: Style) -> Any:
        x, y = self.coordinates
        if self.section:
            extent = (*self.section.spans[0], *self.section.spans[1])
            drawn: Any = panel.imshow(image.T, origin="lower", extent=extent, **style)
            self.draw_walls(panel)
        elif self.shown.mesh:
            drawn = _triangles(panel, x, y, image, style)
        else:
            drawn = panel.scatter(x, y, c=image, **style)
        self.frame(panel)
        return drawn

    def draw_walls(self, panel: "Axes", colour: str = "0.2") -> list[Reals]:
        """Draw the walls of a shape that is cut out of a grid, and return them as lines of points."""
        outside = np.ma.getmaskarray(self.image(self.shown.values))
        if outside.all() or not outside.any():
            return []
        walls = panel.contour(*self.coordinates, outside, [0.5], colors=colour, linewidths=0.7)
        return list(walls.allsegs[0])

    def frame(self, panel: "Axes") -> None:
        """Name the axes, and give them the domain's proportions."""
        across, upward = (self.shown.axis_labels[r] for r in self._axes)
        if self.aspect < 1 / _SLENDEREST:
            upward += " (stretched)"
        elif self.aspect > _SLENDEREST:
            across += " (stretched)"
        panel.set(xlabel=across, ylabel=upward, aspect=self.drawn_aspect / self.aspect)
        panel.locator_params(
            axis="x", steps=[1, 2, 5, 10], nbins=max(1, min(4, round(4 / self.drawn_aspect)))
        )
        panel.locator_params(
            axis="y", steps=[1, 2, 5, 10], nbins=max(2, min(4, round(6 * self.drawn_aspect)))
        )

    @property
    def drawn_aspect(self) -> float:
        return (
            self.aspect if 1 / _SLENDEREST <= self.aspect <= _SLENDEREST else min(max(self.aspect, 0.25), 2)
        )


class Map(NamedTuple):
    """One panel: an image in its plane, with the colour map and the range of its `style`."""

    title: str
    plane: Plane
    image: Reals
    style: Style

    def draw(self, panel: "Axes") -> None:
        add_colour_bar(panel, self.plane.paint(panel, self.image, self.style), self.plane.drawn_aspect)
        panel.set_title(self.title, fontsize="medium")


def add_colour_bar(panel: "Axes", drawn: Any, aspect: float) -> None:
    """Add a bar as tall as the map, whatever its aspect. Its numbers have no common offset."""
    unit = 0.045 * max(math.sqrt(aspect), aspect)
    bar = panel.figure.colorbar(drawn, cax=panel.inset_axes((1 + unit, 0, unit, 1)), format="%.6g")
    bar.ax.locator_params(nbins=5 if aspect > 0.4 else 3)
    bar.ax.tick_params(labelsize="small")


def field_maps(series: Series) -> list[Map]:
    """A map of the circuit's field for each time, all on one scale. A complex field shows its modulus."""
    through = series.peak
    return _circuit_maps(series, [Plane(shown, through) for shown in series.snapshots])


def _circuit_maps(series: Series, planes: Sequence[Plane]) -> list[Map]:
    images = [plane.image(plane.shown.values, _part(series)) for plane in planes]
    style = colour_scale(images)
    return [
        Map(f"circuit: {_title(series, plane)}", plane, image, style)
        for plane, image in zip(planes, images, strict=True)
    ]


def map_groups(series: Series) -> list[list[Map]]:
    """All maps of a field, in groups that each start a new line: the values first, and then the errors."""
    maps = field_maps(series)
    last = maps[-1]
    shown = last.plane.shown
    part = _part(series)
    values = list(maps)
    errors = []
    if series.initial:
        plane = Plane(series.initial, series.peak)
        image = plane.image(series.initial.values, part)
        fits = last.style["vmin"] <= image.min() and image.max() <= last.style["vmax"]
        style = last.style if fits else colour_scale([image])
        values.insert(0, Map(f"initial: {_title(series, plane)}", plane, image, style))
    if len(maps) == 1 and series.is_complex:
        image = last.plane.image(shown.values)
        values.append(Map(f"circuit: Re {series.label}", last.plane, image, colour_scale([image])))
    for name in ("classical", "exact"):
        if (truth := getattr(shown, name)) is not None and len(maps) == 1:
            values.append(Map(name, last.plane, last.plane.image(truth, part), last.style))
        errors.append(_error_maps(name, [each.plane for each in maps]))
    if shown.reach is not None:
        reach = last.plane.image(abs(shown.reach), np.abs, data=0)
        errors.append([Map("half-width of the 95% intervals", last.plane, reach, _ERRORS)])
    groups = (
        [values, *errors] if len(maps) > 1 else [[*values, *(each for group in errors for each in group)]]
    )
    return [group for group in groups if group]


def upright_maps(series: Series) -> list[Map]:
    """For a grid of three axes, the xz and the yz slice through the greatest value, at the final time."""
    shown = series.snapshots[-1]
    if shown.values.ndim != 3:
        return []
    return _circuit_maps(series, [Plane(shown, series.peak, axes) for axes in ((0, 2), (1, 2))])


def _error_maps(name: str, planes: Sequence[Plane]) -> list[Map]:
    """The distance of the circuit's field from the "classical" or the "exact" one, on one scale."""
    if any(getattr(plane.shown, name) is None for plane in planes):
        return []
    images = [p.image(p.shown.values - getattr(p.shown, name), np.abs, data=0) for p in planes]
    style = _ERRORS | {"vmax": max(image.max() for image in images) or 1}
    return [
        Map(f"|circuit − {name}|" + (f", {plane.shown.when}" if len(planes) > 1 else ""), plane, image, style)
        for plane, image in zip(planes, images, strict=True)
    ]


def _part(series: Series) -> Callable[[Array], Array]:
    return np.abs if series.is_complex else np.real


def _title(series: Series, plane: Plane) -> str:
    name = f"|{series.label}|" if series.is_complex else series.label
    return f"{name} at {plane.shown.when}{plane.place}" if plane.shown.when else name + plane.place


def _triangles(panel: "Axes", x: Reals, y: Reals, image: Reals, style: Style) -> Any:
    """Paint triangles. Each has corners of its own, so that a field may jump between them.

    Matplotlib blends colours, not values, so large triangles are quartered until the two agree.
    """
    while 4 * len(x) <= _TRIANGLES:
        x, y, image = _quartered(x), _quartered(y), _quartered(image)
    corners = np.arange(x.size).reshape(-1, 3)
    panel.margins(0.01)
    return panel.tripcolor(
        x.ravel(), y.ravel(), image.ravel(), triangles=corners, shading="gouraud", rasterized=True, **style
    )


def _quartered(corners: Reals) -> Reals:
    """Cut triangles in four. Each row holds a linear function's values at the corners of one triangle."""
    known = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2])
    return known[:, [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]].reshape(-1, 3)


def colour_scale(images: Sequence[Reals]) -> Style:
    """The range of a colour map, with white at zero for a field of both signs."""
    low = min(float(image.min()) for image in images)
    high = max(float(image.max()) for image in images)
    reach = max(-low, high)
    if min(-low, high) > 0.05 * reach:
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if math.isclose(low, high, rel_tol=1e-9):  # or a constant would look like noise
        return {"vmin": low - (1e-3 * reach or 1), "vmax": high + (1e-3 * reach or 1)}
    return {"vmin": low, "vmax": high}
