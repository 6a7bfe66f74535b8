"""`qpde solve`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qpde import _limits
from qpde._output import check_destination
from qpde.cli._common import File, Json, MaxQubits, Method, Tolerance, compiled, loaded, progress, show

if TYPE_CHECKING:
    from rich.table import Table

    from qpde.backends._result import Result

_ERRORS = {
    "algorithm": "from the circuit to the classical solution on the same grid",
    "discretization": "from the classical solution to the exact one",
    "refinement": "change on halving h: an estimate of the discretization error",
}


def solve(
    file: File,
    method: Method = None,
    tolerance: Tolerance = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw both solutions into a PNG, PDF or SVG file.")
    ] = None,
    save: Annotated[Path | None, typer.Option(help="Write the fields to an NPZ or CSV file.")] = None,
    max_qubits: MaxQubits = None,
    as_json: Json = False,
) -> None:
    """Compile a problem, run it on Aer, and compare with the classical solution."""
    problem = loaded(file)
    _limits.require_simulable(math.ceil(math.log2(math.prod(getattr(problem.domain, "cells", [1])))))

    from qpde.backends._result import PICTURES
    from qpde.backends._run import run
    from qpde.backends._saving import WRITERS
    from qpde.reports._tables import report_view, spaced

    for path, key, suffixes in ((plot, "--plot", PICTURES), (save, "--save", WRITERS)):
        if path:
            check_destination(path, key, suffixes)
    program = compiled(problem, method, tolerance, max_qubits=max_qubits)
    with progress(f"Simulating {program.encoding.block.width} qubits"):
        result = run(program)
    if save:
        result.save(save)
    with progress("Comparing"):
        report, errors = program.cost(), result.errors
        if plot:
            result.plot(plot)
    cost = report.cx / math.sqrt(result.success) if result.success else None
    data = report.as_dict() | {"success": result.success, "cost": cost, "errors": errors}
    show(as_json, data, spaced([report_view(report), _view(result, cost)]))


def _view(result: "Result", cost: float | None) -> "Table":
    from qpde.reports._tables import Cell, table

    rows: list[tuple[Cell, Cell, Cell]] = [
        (f"max |{name}|", float(abs(values).max()), "") for name, values in result.fields.items()
    ]
    rows += [(f"{kind} error", f"{error:.2e}", _ERRORS[kind]) for kind, error in result.errors.items()]
    rows += [("success", result.success, ""), ("CX / √success", cost, "the cost of one good sample")]
    return table("Result on Aer", rows)
