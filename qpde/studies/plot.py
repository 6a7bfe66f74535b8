"""The log–log plot of a study: its errors and costs, with the fitted power laws."""

from typing import TYPE_CHECKING

from qpde.reports.figures import literal
from qpde.reports.tables import number
from qpde.studies.point import ROUNDING, Curves, Point
from qpde.studies.view import title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = {"algorithm": "x", "derived": "+", "cost": "s", "cost_bound": "v"}
_ROUND = ("discretization", "refinement", "queries", "cx")
_MOST_TICKS = 8


def draw(figure: "Figure", study: Curves) -> None:
    panels = {
        "relative error": study._errors,
        "queries": ["queries"],
        "CX gates": ["cx", "cost", "cost_bound"],
    }
    curves = {label: found for label, names in panels.items() if (found := _curves(study, names))}
    curves = curves or {"CX gates": []}
    rows = max(map(len, curves.values()))
    figure.set_size_inches(0.6 + 4.2 * len(curves), 4.0 + 0.22 * rows)
    figure.suptitle(literal(number(f"{study.equation} against {study.variable}"), 45 * len(curves)))
    grid = figure.subplots(2, len(curves), squeeze=False, height_ratios=[3.2, 0.2 + 0.22 * rows])
    for panel, key, (label, found) in zip(*grid, curves.items(), strict=True):
        for method, name in found:
            _curve(panel, study, method, name)
        _axes(panel, study, label)
        key.axis("off")
        legend = key.legend(*panel.get_legend_handles_labels(), loc="upper left", frameon=False, fontsize=9)
        legend.set_in_layout(False)
        for text in legend.get_texts():
            text.set_parse_math(False)


def _curves(study: Curves, names: list[str]) -> list[tuple[str, str]]:
    """The (method, figure) pairs to draw. The cost's bound shows only if a point has no measured cost."""

    def count(method: str, name: str) -> int:
        return len(_visible(study, method, name))

    return [
        (method, name)
        for method in study._methods
        for name in names
        if count(method, name) > (count(method, "cost") if name == "cost_bound" else 0)
        and (method == study._methods[0] or not _is_shared(study, name))
    ]


def _visible(study: Curves, method: str, name: str) -> list[tuple[Point, float]]:
    """A curve without errors of the size of rounding, which would squeeze all others into a corner."""
    return [(point, float(y)) for point, y in study._series(method, name) if ROUNDING < y < 1e300]


def _is_shared(study: Curves, name: str) -> bool:
    """Whether an error is the same for all of several methods, as that of the discretization mostly is."""
    curves = {tuple((p.label, f"{y:.2e}") for p, y in _visible(study, m, name)) for m in study._methods}
    return name in study._errors and len(study._methods) > 1 and len(curves) == 1


def _places(study: Curves) -> dict[str, float]:
    """The position of each parameter value on the axis. Values that are not numbers are evenly spaced."""
    values = {point.label: point.value for point in study.points}
    return {label: (value or 0) if study._numeric else i for i, (label, value) in enumerate(values.items())}


def _curve(panel: "Axes", study: Curves, method: str, name: str) -> None:
    places, series, fit = _places(study), _visible(study, method, name), study.fits[method].get(name)
    x, colour = [places[point.label] for point, _ in series], f"C{study._methods.index(method) % 10}"
    label = f"{method}: {title(name)}"
    if _is_shared(study, name):
        label, colour = f"all methods: {title(name)}", "black"
    if fit and study._numeric:
        label += number(f" ∝ {study.variable}^{round(fit.exponent, 2) + 0.0:.2f}".replace("-", "−"))
        span = sorted(value for value in x if value > 0)
        panel.plot(span, [fit.factor * value**fit.exponent for value in span], color=colour, alpha=0.45)
    line = ":" if study._numeric and not fit else ""
    marker, y = _MARKERS.get(name, "o" if name in _ROUND else "D"), [figure for _, figure in series]
    panel.plot(x, y, marker + line, color=colour, fillstyle="none" if name != "cx" else "full", label=label)


def _axes(panel: "Axes", study: Curves, label: str) -> None:
    places = _places(study)
    if not panel.lines:
        panel.text(0.5, 0.5, "no point has any figures", ha="center", transform=panel.transAxes)
        return
    panel.set(yscale="log", ylabel=label)
    if study._numeric and min(places.values()) > 0:
        panel.set_xscale("log")
        panel.set_xticks([], minor=True)
    names = list(places)[:: 1 + (len(places) - 1) // _MOST_TICKS]
    texts = [f"{places[name]:.3g}" if study._numeric else number(name)[:24] for name in names]
    panel.set_xticks([places[name] for name in names], texts, parse_math=False)
    if sum(map(len, texts)) > 40:
        panel.tick_params(axis="x", labelrotation=30)
    if study.variable == "h":
        panel.invert_xaxis()
    panel.set_xlabel(number(study.variable), parse_math=False)
    panel.grid(alpha=0.25)
