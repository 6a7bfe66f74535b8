"""A study as tables for the terminal."""

from collections.abc import Callable

from rich.console import Group, RenderableType
from rich.text import Text

from qpde.reports.report import COST, CX, SUCCESS
from qpde.reports.tables import Cell, number, spaced, table
from qpde.studies.point import Curves, Point

_NAMES = {
    "cx": "CX",
    "queries": "queries",
    "cost": "CX/√success",
    "cost_bound": "CX/√success, bound",
    "discretization": "error against exact",
    "refinement": "error against h/2",
    "algorithm": "circuit's error",
}
_NOTES = {
    "discretization": "the relative distance from the classical solution to the exact one.",
    "refinement": "an estimate of the grid's error, by halving h; data.exact gives the true one.",
    "algorithm": "the relative distance from the simulated circuit to the classical solution.",
}


def title(name: str) -> str:
    return _NAMES.get(name, f"{name} error")


def study_view(study: Curves) -> Group:
    parts: list[RenderableType] = [_points(study, method) for method in study._methods]
    fits = [
        (method, title(name), _signed(fit.exponent), _signed(fit.last), fit.points)
        for method, found in study.fits.items()
        for name, fit in found.items()
    ]
    if fits:
        header = ("method", "figure", "p", "p of the last two", "points")
        parts.append(table(f"Fitted exponents: figure ∝ {study.variable}^p", fits, header))
    if not parts:
        return Group(Text("The study has no points yet.", "dim"))
    notes = [f"{title(kind)}: {_NOTES[kind]}" for kind in study._errors if kind in _NOTES]
    notes += [f"CX: {CX}.", f"success: {SUCCESS}.", f"CX/√success: {COST}."]
    parts.append(Text("\n".join(notes), "dim"))
    return spaced(parts)


def _signed(exponent: float) -> str:
    return f"{round(exponent, 2) + 0.0:.2f}"


def _points(study: Curves, method: str) -> Group:
    """The table of one method's points, without empty columns, and the reasons for missing figures."""
    points = [point for point in study.points if point.method == method]
    columns: dict[str, Callable[[Point], Cell]] = {
        "h": lambda p: f"{p.value:.3g}" if study.variable == "h" and p.value else None,
        "method": lambda p: p.chosen if method == "auto" else None,
        "status": lambda p: None if p.status == "done" else p.status,
        "qubits": lambda p: p.qubits,
        "queries": lambda p: p.queries or None,
        "CX": lambda p: p.cx,
        "CX/√success": lambda p: p.cost if p.cost_bound is None or p.cost else f"≤ {number(p.cost_bound)}",
    }
    shown: list[tuple[str, list[Cell]]] = [(study.parameter, [p.label for p in points])]
    shown += [(name, found) for name, cell in columns.items() if any(found := [cell(p) for p in points])]
    for kind in study._errors:
        if any(kind in p.errors for p in points):
            shown.append((title(kind), [f"{p.errors[kind]:.2e}" if kind in p.errors else "" for p in points]))
    views: list[RenderableType] = []
    if any(point.readings for point in points):
        readings = [(name, [_reading(p, name) for p in points]) for name in study._readings]
        views += [_table(f"Values for {study.equation} by {method}", [shown[0], *readings]), Text()]
    views.append(_table(f"Cost and error of {study.equation} by {method}", shown))
    reasons: dict[str, list[str]] = {}
    for point in points:
        reasons.setdefault(point.reason, []).append(point.label)
    views += [Text(number(f"At {', '.join(at)}: {why}"), "dim") for why, at in reasons.items() if why]
    return Group(*views)


def _reading(point: Point, name: str) -> Cell:
    return f"{point.readings[name]:.7g}" if name in point.readings else None


def _table(heading: str, columns: list[tuple[str, list[Cell]]]) -> RenderableType:
    rows = zip(*(cells for _, cells in columns), strict=True)
    return table(heading, rows, [number(name).replace(" against ", "\nagainst ") for name, _ in columns])
