"""How `qpde solve` shows a result."""

import math
from dataclasses import asdict
from typing import Any

from rich.console import RenderableType

from qpde.backends._result import Result
from qpde.reports._results import eigenvalues_view, observables_view
from qpde.reports._tables import Cell, report_view, spaced, table

_ERRORS = {
    "algorithm": "from the circuit to the classical solution on the same grid",
    "sampling": "from the samples to the classical solution: noise and algorithm together",
    "discretization": "from the classical solution to the exact one",
    "refinement": "change on halving h: an estimate of the discretization error",
}


def presented(result: Result) -> tuple[dict[str, Any], RenderableType]:
    """The JSON object and the tables."""
    report, comparison = result.program.cost(), result._comparison
    cost = report.cx / math.sqrt(result.success) if result.success else None
    data = report.as_dict() | {"backend": result.backend, "shots": result.shots, "success": result.success}
    data |= {"cost": cost, "errors": result.errors, "weights": result.weights}
    truths = comparison.observables
    data["observables"] = {
        name: found.as_dict() | {"classical": truths[name].real if name in truths else None}
        for name, found in result.observables.items()
    }
    views: list[RenderableType] = [
        report_view(report),
        *([table(f"Result on {result.backend}", rows)] if (rows := _rows(result, cost)) else []),
    ]
    if result.eigenvalues:
        pairs = zip(result.eigenvalues, comparison.eigenvalues, strict=True)
        data["eigenvalues"] = [asdict(peak) | {"classical": value} for peak, value in pairs]
        views.append(eigenvalues_view(result.eigenvalues, comparison.eigenvalues))
    if result.observables:
        views.append(observables_view(result.observables, truths))
    return data, spaced(views)


def _rows(result: Result, cost: float | None) -> list[tuple[Cell, Cell, Cell]]:
    rows: list[tuple[Cell, Cell, Cell]] = []
    for name, values in result.fields.items():
        share = f"{result.weights[name]:.1%} of the good samples" if len(result.fields) > 1 else ""
        rows.append((f"max |{name}|", float(abs(values).max()), share))
    if result.shots:
        rows.append(("shots", result.shots, "they give the magnitude of a field, without sign or phase"))
    rows += [(f"{kind} error", f"{error:.2e}", _ERRORS[kind]) for kind, error in result.errors.items()]
    if result.success is not None and not result.eigenvalues:
        rows += [("success", result.success, ""), ("CX / √success", cost, "the cost of one good sample")]
    return rows
