"""Pictures of fields: the circuit's result beside the classical one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from qpde._arrays import Array, Reals
from qpde.problems._names import coordinate_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure


def plot_fields(
    figure: "Figure",
    title: str,
    points: Mapping[str, Reals],
    fields: Mapping[str, Array],
    classical: Mapping[str, Array],
) -> None:
    """Draw one row a field. `points[name]` has the field's shape, and then one entry a coordinate."""
    figure.set_size_inches(11, 0.4 + 3.3 * len(fields))
    figure.suptitle(title, parse_math=False)
    rows = figure.subfigures(len(fields), 1, squeeze=False)[:, 0]
    for row, (name, values) in zip(rows, fields.items(), strict=True):
        draw = _lines if points[name].shape[-1] == 1 else _maps
        draw(row, name, points[name], values, classical.get(name))


def _lines(row: "SubFigure", name: str, points: Reals, values: Array, classical: Array | None) -> None:
    panels = row.subplots(1, 1 if classical is None else 2, squeeze=False)[0]
    x = points[:, 0]
    parts = {"Re ": np.real, "Im ": np.imag} if np.iscomplexobj(values) else {"": np.real}
    for colour, (prefix, part) in enumerate(parts.items()):
        if classical is not None:
            panels[0].plot(x, part(classical), color=f"C{colour}", alpha=0.5, label=f"{prefix}classical")
        panels[0].plot(
            x,
            part(values),
            "o",
            color=f"C{colour}",
            markersize=min(4, 1 + 200 / len(x)),
            label=f"{prefix}circuit",
        )
    panels[0].set(xlabel="x", ylabel=name)
    panels[0].legend(frameon=False)
    if classical is not None:
        panels[1].plot(x, abs(values - classical), color="C3")
        panels[1].set(xlabel="x", ylabel="|circuit − classical|", ylim=(0, None))
        panels[1].ticklabel_format(axis="y", scilimits=(-2, 3))


def _maps(row: "SubFigure", name: str, points: Reals, values: Array, classical: Array | None) -> None:
    """Past two axes, the slice through the field's greatest value."""
    axes = coordinate_names(values.ndim)
    cut: tuple[Any, ...] = (
        slice(None),
        slice(None),
        *np.unravel_index(abs(values).argmax(), values.shape)[2:],
    )
    place = "".join(f", {axes[r]} = {points[cut][0, 0, r]:.3g}" for r in range(2, values.ndim))
    shown, label = (np.abs, f"|{name}|") if np.iscomplexobj(values) else (np.real, name)
    images = {f"circuit: {label}{place}": shown(values[cut])}
    if classical is not None:
        images |= {"classical": shown(classical[cut]), "|circuit − classical|": abs(values - classical)[cut]}
    low, high = shown(values[cut]).min(), shown(values[cut]).max()
    reach = max(-low, high)
    signed = min(-low, high) > 0.05 * reach
    scale = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed else {"vmin": low, "vmax": high}
    for index, (panel, (title, image)) in enumerate(
        zip(row.subplots(1, len(images), squeeze=False)[0], images.items(), strict=True)
    ):
        style = scale if index < 2 else {"cmap": "magma"}
        drawn = panel.pcolormesh(points[cut][..., 0], points[cut][..., 1], image, shading="nearest", **style)
        panel.set(title=title, xlabel=axes[0], ylabel=axes[1], aspect="equal")
        row.colorbar(drawn, ax=panel, shrink=0.8).formatter.set_powerlimits((-2, 3))  # type: ignore[attr-defined]
