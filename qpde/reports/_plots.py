"""Pictures of fields: the circuit's result beside the classical one."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde.problems._names import coordinate_names, split_snapshot
from qpde.reports._on_mesh import MeshField

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_WIDTH = 11.0
_DIFFERENCE = "|circuit − classical|"


class _Shown(NamedTuple):
    name: str
    points: Reals
    values: Array
    classical: Array | None


def plot_fields(
    figure: "Figure",
    title: str,
    points: Mapping[str, Reals],
    fields: Mapping[str, Array],
    classical: Mapping[str, Array],
    extra: Callable[["SubFigure"], None] | None = None,
    on_mesh: Mapping[str, MeshField] | None = None,
) -> None:
    """Draw one row a field. `points[name]` has the field's shape, and then one entry a coordinate.

    On a line, the snapshots of a field share its row. `extra` draws a further one. The fields
    `on_mesh` are drawn on their cells.
    """
    rows: dict[str, list[_Shown]] = {}
    for name in sorted(fields, key=lambda name: split_snapshot(name)[1]):
        key = split_snapshot(name)[0] if points[name].shape[-1] == 1 else name
        rows.setdefault(key, []).append(_Shown(name, points[name], fields[name], classical.get(name)))
    heights = [_height(shown[0].points) for shown in rows.values()] + [2.8] * bool(extra)
    figure.set_size_inches(_WIDTH, 0.4 + sum(heights))
    figure.suptitle(title, parse_math=False)
    parts = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    if extra:
        extra(parts[-1])
    for part, (name, shown) in zip(parts, rows.items(), strict=False):
        if shown[0].points.shape[-1] == 1:
            _lines(part, name, shown)
        else:
            _maps(part, shown[0], (on_mesh or {}).get(name))


def _height(points: Reals) -> float:
    if points.shape[-1] == 1:
        return 3.2
    width, height = np.ptp(points.reshape(-1, points.shape[-1]), axis=0)[:2]
    return 0.8 + 2.5 * float(np.clip(height / (width or height or 1), 0.35, 1.5))


def _lines(row: "SubFigure", name: str, snapshots: Sequence[_Shown]) -> None:
    compared = all(shown.classical is not None for shown in snapshots)
    main, *errors = row.subplots(1, 1 + compared, squeeze=False)[0]
    for label, points, values, classical in snapshots:
        order = np.argsort(points[:, 0])
        x, dots = points[order, 0], min(4, 1 + 200 / len(order))
        parts = {"Re ": np.real, "Im ": np.imag} if np.iscomplexobj(values) else {"": np.real}
        for prefix, part in parts.items():
            (line,) = main.plot(x, part(values[order]), "o", markersize=dots, label=prefix + label)
            if classical is not None:
                main.plot(x, part(classical[order]), color=line.get_color(), alpha=0.45)
        if compared:
            errors[0].plot(x, abs(values - classical)[order], color=line.get_color())
    main.set(xlabel="x", ylabel=name, title="circuit (dots) and classical (lines)" if compared else "circuit")
    if len(snapshots) * len(parts) > 1:
        main.legend(frameon=False)
    for panel in errors:
        panel.set(xlabel="x", title=_DIFFERENCE, ylim=(0, None))
        panel.ticklabel_format(axis="y", scilimits=(-2, 3))


def _maps(row: "SubFigure", shown: _Shown, mesh: MeshField | None) -> None:
    """Past two axes, the slice through the field's greatest value."""
    name, points, values, classical = shown
    peak, axes = np.unravel_index(abs(values).argmax(), values.shape), coordinate_names(points.shape[-1])
    cut: tuple[Any, ...] = (*[slice(None)] * min(values.ndim, 2), *peak[2:])
    sliced = range(2, len(axes) if mesh else values.ndim)
    place = "".join(f", {axes[r]} = {points[peak][r]:.3g}" for r in sliced)
    part, label = (np.abs, f"|{name}|") if np.iscomplexobj(values) else (np.real, name)
    if mesh:
        corners, values = mesh.triangles(values, points[peak][-1])
        classical = None if classical is None else mesh.triangles(classical, points[peak][-1])[1]
    else:
        corners, values, classical = points[cut], values[cut], None if classical is None else classical[cut]
    scale = _colours(part(values))
    images = [(f"circuit: {label}{place}", part(values), scale)]
    if classical is not None:
        images += [
            ("classical", part(classical), scale),
            (_DIFFERENCE, abs(values - classical), {"cmap": "magma"}),
        ]
    paint = _triangles if mesh else _rectangles if values.ndim == 2 else _dots
    for panel, (title, image, style) in zip(
        row.subplots(1, len(images), squeeze=False)[0], images, strict=True
    ):
        drawn = paint(panel, corners[..., 0], corners[..., 1], image, style)
        panel.set(title=title, xlabel=axes[0], ylabel=axes[1])
        row.colorbar(drawn, ax=panel, format="%.2g")


def _rectangles(panel: "Axes", x: Reals, y: Reals, image: Reals, style: dict[str, Any]) -> Any:
    return panel.pcolormesh(x, y, image, shading="nearest", **style)


def _dots(panel: "Axes", x: Reals, y: Reals, image: Reals, style: dict[str, Any]) -> Any:
    return panel.scatter(x, y, c=image, **style)


def _triangles(panel: "Axes", x: Reals, y: Reals, image: Reals, style: dict[str, Any]) -> Any:
    """Each has corners of its own, so that a field may jump between them."""
    corners = np.arange(x.size).reshape(-1, 3)
    panel.set_aspect("equal" if 0.25 < np.ptp(y) / (np.ptp(x) or 1) < 4 else "auto")
    panel.margins(0.01)
    return panel.tripcolor(x.ravel(), y.ravel(), image.ravel(), triangles=corners, shading="gouraud", **style)


def _colours(values: Reals) -> dict[str, Any]:
    """White at zero for a field of both signs."""
    low, high = values.min(), values.max()
    reach = max(-low, high)
    if min(-low, high) > 0.05 * reach:
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    return {"vmin": low, "vmax": high}
