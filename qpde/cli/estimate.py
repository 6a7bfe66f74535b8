"""`qpde estimate`: count the gates of a problem's circuit without building it."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import RenderableType
from rich.text import Text

import qpde
from qpde._errors import InputError
from qpde._progress import shown
from qpde.cli.common import loaded, nearby, show
from qpde.cli.options import Amplify, File, Json, MaxQubits, Method, Precision, Set, Tolerance, Verbose
from qpde.reports.tables import spaced


def estimate(
    file: File,
    method: Method = None,
    tolerance: Tolerance = None,
    precision: Precision = None,
    amplify: Amplify = False,
    max_qubits: MaxQubits = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Show every method, and classical solvers, side by side.")
    ] = False,
    backend: Annotated[
        str | None, typer.Option(metavar="NAME", help="Also transpile to an IBM device, or to a fake one.")
    ] = None,
    fault_tolerant: Annotated[
        bool, typer.Option("--fault-tolerant", help="Also model an error-corrected machine.")
    ] = False,
    error_rate: Annotated[
        float | None, typer.Option(help="That machine's physical error rate [0.001].")
    ] = None,
    cycle_seconds: Annotated[
        float | None, typer.Option(help="The time of a round of its checks [4e-07].")
    ] = None,
    failure: Annotated[float | None, typer.Option(help="The chance that a run fails on it [0.01].")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw its qubits against time into a PNG, PDF or SVG file.")
    ] = None,
    settings: Set = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Count the gates of a problem's circuit, at any size, without building or simulating it."""
    from qpde._compile import resolved  # slow to import
    from qpde._program import checked_problem

    code = {"error_rate": error_rate, "cycle_seconds": cycle_seconds, "failure": failure}
    given = {key: value for key, value in code.items() if value is not None}
    if (given or plot) and not fault_tolerant:
        flag = next(iter(given), "plot").replace("_", "-")
        raise InputError(f"--{flag}: it belongs to the error-corrected machine. Add --fault-tolerant.")
    problem = loaded(file, settings)
    data: dict[str, Any] = {}
    views: list[RenderableType] = []
    if compare:
        if amplify:
            raise InputError("--amplify: --compare counts amplification for every method already. Omit it.")
        with shown("Comparing"):
            found = qpde.compare(problem, tolerance=tolerance, precision=precision, max_qubits=max_qubits)
        data, views = {"comparison": found.as_dict()}, [found._view()]
        if method is None and problem.method in found.excluded:
            method = "auto"  # the table says why not the file's own
    with shown("Compiling"):
        problem = resolved(
            checked_problem(problem, method=method, tolerance=tolerance), precision, max_qubits
        )
        program = qpde.compile(problem, max_qubits=max_qubits, amplify=amplify)
    report = program.cost(precision)
    if backend is not None:
        with shown("Transpiling"):
            device = qpde.assess(program, backend)
        data["device"] = device.as_dict()
        views.append(device._view())
    if fault_tolerant:
        machine = qpde.fault_tolerant(program, precision=precision, **given)
        data["fault_tolerant"] = machine.as_dict()
        views.append(machine._view())
        if plot:
            machine.plot(plot)
    entry, advice = nearby(program, amplify)

    from qpde.backends.forecast import forecast

    expected = forecast(program._construction)
    data["simulation"] = expected and expected.as_dict()
    views.append(Text(expected.line if expected else "The circuit is too large to simulate."))
    show(as_json, report.as_dict() | data | entry, spaced([report._view(verbose), *views, *advice]))
