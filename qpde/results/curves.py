"""Curves: a field on one axis with its errors, and an eigenproblem's spectrum."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde.compiler.clock import Clock
from qpde.results.scene import Series, Snapshot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAINTEST = 1e-6
_FINE = 400
"""A curve passes through at least this many points."""
_MOST_DOTS = 300
_PLAIN_DECADES = (-2, 4)
"""Coordinates outside these powers of ten share a factor, so that their labels do not overlap."""
_INITIAL: dict[str, Any] = {"color": "0.55", "linestyle": ":"}
_EXACT: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 0.9}

Part = Callable[[Array], Array]


def _curve(shown: Snapshot, values: Array, part: Part) -> tuple[Reals, Array]:
    """The broken line through a field's values and its boundary values, with gaps outside a shape."""
    section = shown.section([0], [0])
    nodes = np.clip(section.lines[0][section.is_unknown | section.is_given], *section.spans[0])
    x = np.union1d(np.linspace(nodes[0], nodes[-1], _FINE), nodes)
    return x, section.interpolated(part(section.completed(values, shown.magnitudes)), [x])


def _exact_curve(shown: Snapshot, values: Array, part: Part) -> tuple[Reals, Array]:
    x, curve = _curve(shown, values, part)
    if shown.formula and shown.field:
        with suppress(InputError):  # a formula that is not finite between the nodes is drawn through them
            fine = shown.formula.evaluate([x], shown.field.time)
            curve = np.ma.array(abs(fine) if shown.magnitudes else part(fine), mask=np.ma.getmask(curve))
    return x, curve


def _colours(count: int) -> list[Any]:
    from matplotlib import colormaps

    return list(colormaps["viridis"](np.linspace(0, 0.85, count))) if count > 1 else ["C0"]


def draw_field(panel: "Axes", series: Series) -> None:
    """Plot a field. A complex one shows its modulus, and at a single time its two parts as well."""
    name, snapshots = series.label, series.snapshots
    whole: Part = np.abs if series.is_complex else np.real
    if series.initial:
        label = f"|{name}| at t = 0" if series.is_complex else "t = 0"
        panel.plot(*_curve(series.initial, series.initial.values, whole), label=label, **_INITIAL)
    if series.is_complex and len(snapshots) == 1:
        when = f" at {snapshots[0].when}" if snapshots[0].when else ""
        _draw_snapshot(panel, snapshots[0], np.real, "C1", f"Re {name}")
        _draw_snapshot(panel, snapshots[0], np.imag, "C2", f"Im {name}")
        _draw_snapshot(panel, snapshots[0], np.abs, "C0", f"|{name}|{when}")
    else:
        for shown, colour in zip(snapshots, _colours(len(snapshots)), strict=True):
            _draw_snapshot(panel, shown, whole, colour, shown.when)
    if snapshots[0].exact is not None:
        panel.plot([], [], label="exact", **_EXACT)
    modulus = series.is_complex and len(snapshots) > 1
    panel.set(xlabel=snapshots[0].axis_labels[0], ylabel=f"|{name}|" if modulus else name)
    panel.ticklabel_format(axis="x", scilimits=_PLAIN_DECADES)
    start, end = snapshots[0].section([0], [0]).spans[0]
    panel.update_datalim([(start, 0), (end, 0)], updatey=False)
    panel.margins(x=0.02)
    panel.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 5))
    low, high = panel.get_ylim()
    if snapshots[0].magnitudes:
        panel.set_ylim(0, 1.05 * high)
    elif high - low < (least := 1e-3 * abs(low + high)):  # or a constant would look like noise
        panel.set_ylim(low - least, high + least)
    _add_legend(panel)


def _draw_snapshot(panel: "Axes", shown: Snapshot, part: Part, colour: Any, label: str) -> None:
    """Dots are the circuit's values, and squares the boundary values. The line is the classical solution."""
    section = shown.section([0], [0])
    x, values = section.lines[0], part(section.completed(shown.values, shown.magnitudes))
    low, high = section.spans[0]
    dots = section.is_unknown & (abs(x - (low + high) / 2) <= (high - low) * (0.5 + 1e-9))
    size = min(4.5, 1 + 150 / len(x))
    panel.plot(x[dots], values[dots], "o", color=colour, markersize=size, label=label, zorder=3)
    given = section.is_given & ~np.ma.getmaskarray(section.interpolated(values, [x]))
    panel.scatter(x[given], values[given], 22, marker="s", facecolors="white", edgecolors=[colour], zorder=3)
    if shown.reach is not None and part is not np.abs:
        reach = abs(part(section.completed(shown.reach, data=0)))
        panel.errorbar(x[dots], values[dots], reach[dots], fmt="none", ecolor=colour, alpha=0.6)
    line = shown.values if shown.classical is None else shown.classical
    panel.plot(*_curve(shown, line, part), color=colour, alpha=0.45)
    if shown.exact is not None:
        panel.plot(*_exact_curve(shown, shown.exact, part), **_EXACT)


def draw_errors(panel: "Axes", series: Series) -> None:
    """Plot the distance of the circuit's values from the classical ones, and from the exact ones."""
    snapshots = series.snapshots
    for shown, colour in zip(snapshots, _colours(len(snapshots)), strict=True):
        for name, truth, style in (("classical", shown.classical, "-"), ("exact", shown.exact, "--")):
            if truth is not None:
                x, error = shown.points[:, 0], abs(shown.values - truth)
                marker = "." if len(x) <= _MOST_DOTS else ""
                label = f"|circuit − {name}|" if shown is snapshots[-1] else None
                order = np.argsort(x)
                panel.plot(x[order], error[order], linestyle=style, marker=marker, color=colour, label=label)
    errors = np.concatenate([np.ma.compressed(line.get_ydata()) for line in panel.lines])
    greatest = errors.max()
    panel.set(xlabel=snapshots[0].axis_labels[0], ylim=(0, 1.1 * greatest or 1))
    panel.ticklabel_format(axis="x", scilimits=_PLAIN_DECADES)
    if snapshots[0].classical is None or snapshots[0].exact is None:
        panel.set_title("|circuit − exact|" if snapshots[0].classical is None else "|circuit − classical|")
        panel.ticklabel_format(axis="y", scilimits=(-2, 3))
        return
    panel.set_title("the circuit's errors")
    panel.legend(frameon=False)
    if greatest:  # the two errors may lie decades apart
        panel.set(ylim=(max(errors[errors > 0].min(), 1e-15 * greatest) / 2, 3 * greatest), yscale="log")


def _add_legend(panel: "Axes") -> None:
    """Name the curves beside the panel, where the names hide none of them."""
    if columns := math.ceil(len(panel.get_legend_handles_labels()[1]) / 10):
        panel.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)


def draw_spectrum(panel: "Axes", clock: Clock, spectrum: Reals, classical: Sequence[float]) -> None:
    """Plot the probability of each clock reading over its eigenvalue, and mark the classical eigenvalues."""
    probabilities = clock.folded(spectrum)
    values = clock.eigenvalue(np.arange(len(probabilities)))
    seen = probabilities > _FAINTEST
    for place, value in enumerate(classical):
        panel.axvline(value, color="C1", alpha=0.6, label=None if place else "classical")
    panel.semilogy(values[seen], probabilities[seen], "o", markersize=3, label="circuit")
    panel.set(xlabel="eigenvalue λ", ylabel="probability", ylim=(_FAINTEST, 1.5))
    if seen.any() and 0 < 100 * values[seen].min() < values[seen].max():
        panel.set_xscale("log")
    panel.set_title("the readings of phase estimation")
    _add_legend(panel)
