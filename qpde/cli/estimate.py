"""`qpde estimate`: count the gates of a problem's circuit without building it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import RenderableType
from rich.text import Text

import qpde
from qpde._errors import InputError
from qpde._progress import shown
from qpde.cli.common import compiled, loaded, nearby, show
from qpde.cli.options import Amplify, File, Json, MaxQubits, Method, Precision, Set, Tolerance, Verbose
from qpde.reports import assumptions
from qpde.reports.tables import spaced

if TYPE_CHECKING:
    from qpde import BreakEven, DeviceReport, FaultTolerantReport, Ranking


def _assumed(metavar: str, meaning: str, default: float) -> Any:
    return typer.Option(metavar=metavar, help=f"{meaning} The default is {default:g}.")


Compare = Annotated[
    bool,
    typer.Option(
        "--compare",
        help="Show every method beside classical solvers. With --fault-tolerant, also show their times and "
        "the grid from which the circuit would win.",
    ),
]
Backend = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Also count the native gates of an IBM device, or of a fake one."),
]
FaultTolerant = Annotated[
    bool,
    typer.Option(
        "--fault-tolerant",
        help="Also count the T gates, and model an error-corrected machine. The next five options imply it.",
    ),
]
ErrorRate = Annotated[
    float | None, _assumed("P", "Its physical gates fail so often.", assumptions.ERROR_RATE)
]
CycleSeconds = Annotated[
    float | None, _assumed("S", "A round of its checks takes so long.", assumptions.CYCLE_SECONDS)
]
Failure = Annotated[float | None, _assumed("P", "A run may fail with this chance.", assumptions.FAILURE)]
ClassicalFlops = Annotated[
    float | None,
    _assumed("RATE", "Compare it with a machine of so many flops a second.", assumptions.CLASSICAL_FLOPS),
]
Tradeoff = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="Draw its qubits against time into a PNG, PDF or SVG file."),
]


def estimate(
    file: File,
    method: Method = None,
    tolerance: Tolerance = None,
    precision: Precision = None,
    amplify: Amplify = False,
    max_qubits: MaxQubits = None,
    compare: Compare = False,
    backend: Backend = None,
    fault_tolerant: FaultTolerant = False,
    error_rate: ErrorRate = None,
    cycle_seconds: CycleSeconds = None,
    failure: Failure = None,
    classical_flops: ClassicalFlops = None,
    plot: Tradeoff = None,
    settings: Set = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Count the gates of a problem's circuit, at any size, without building or simulating it."""
    machine = _given(error_rate=error_rate, cycle_seconds=cycle_seconds, failure=failure)
    rival = _given(classical_flops=classical_flops)
    if rival and not compare:
        raise InputError("--classical-flops: it is the rate of the solvers in a comparison. Add --compare.")
    if compare and amplify:
        raise InputError("--amplify: --compare counts amplification for every method already. Omit it.")
    problem = loaded(file, settings)
    sections: dict[str, Ranking | DeviceReport | FaultTolerantReport | BreakEven] = {}
    shown_method = method
    if compare:
        with shown("Comparing"):
            ranking = qpde.compare(problem, tolerance=tolerance, precision=precision, max_qubits=max_qubits)
        sections["comparison"] = ranking
        if method is None and problem.method in ranking.excluded:
            shown_method = "auto"  # the table says why not the file's own
    program = compiled(problem, shown_method, tolerance, precision, max_qubits=max_qubits, amplify=amplify)
    report = program.cost(precision)
    if backend is not None:
        with shown("Transpiling"):
            sections["device"] = qpde.assess(program, backend)
    if fault_tolerant or machine or rival or plot:
        sections["fault_tolerant"] = modelled = qpde.fault_tolerant(program, precision=precision, **machine)
        if plot:
            modelled.plot(plot)
        if compare:
            with shown("Comparing times on up to ten other grids"):
                sections["break_even"] = qpde.break_even(
                    program.problem, method, precision=precision, max_qubits=max_qubits, **machine, **rival
                )
    entry, advice = nearby(program, amplify)

    from qpde.backends.forecast import forecast  # slow to import
    from qpde.backends.stopping import first_attempt

    simulated = first_attempt(program) if program._construction.clock else program
    expected = forecast(simulated._construction)
    data = report.as_dict() | {name: section.as_dict() for name, section in sections.items()}
    data["simulation"] = expected and expected.as_dict()
    views: list[RenderableType] = [section._view() for section in reversed(sections.values())]
    if compare and "break_even" not in sections:
        views.append(
            Text("Add --fault-tolerant for both times, and the grid from which the circuit would win.")
        )
    views.append(report._view(verbose))  # what the flags ask for comes first
    line = expected.line if expected else "The circuit is too large to simulate."
    if expected and (resolution := simulated.problem.resolution) != program.problem.resolution:
        line = f"`qpde solve` starts with a shorter clock, of options.resolution = {resolution:g}. {line}"
    views.append(Text(line))
    show(as_json, data | entry, spaced([*views, *advice]))


def _given(**options: float | None) -> dict[str, float]:
    return {key: value for key, value in options.items() if value is not None}
