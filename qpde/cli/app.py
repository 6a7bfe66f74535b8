"""The `qpde` command."""

import atexit
import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from qpde import __version__
from qpde._errors import InputError, JobError
from qpde._interrupt import INTERRUPTED, unwinding
from qpde.cli.estimate import estimate
from qpde.cli.export import export
from qpde.cli.jobs import fetch, submit
from qpde.cli.new import new
from qpde.cli.schema import schema
from qpde.cli.solve import solve
from qpde.cli.study import study

_ALLOCATIONS = 100_000
"""Allocations between two garbage collections. The default scans Qiskit and SciPy over and over."""

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_SUMMARIES: dict[Callable[..., None], str] = {
    new: "Write a commented problem file to start from.",
    solve: "Solve a problem on a simulated quantum computer.",
    estimate: "Count the qubits and gates that a problem takes, at any size.",
    export: "Write a problem's circuit for Qiskit and other tools.",
    submit: "Send a problem to a real or fake device of IBM Quantum.",
    fetch: "Get the answer of a job that was submitted.",
    study: "Fit error and cost against the grid or a parameter.",
    schema: "Print the JSON Schema of problem files, for editors.",
}
for command, summary in _SUMMARIES.items():
    app.command(short_help=summary)(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"qpde {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Compile partial differential equations to quantum circuits, and run them or count their cost.

    To start, try `qpde new heat` and then `qpde solve heat.toml`.
    """
    if context.invoked_subcommand in ("submit", "fetch", "study"):  # they keep what Ctrl-C would lose
        context.with_resource(unwinding())


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input or past a limit, 130 after Ctrl-C, and 1 for anything else."""
    if arguments is None:  # the process is ours
        gc.set_threshold(_ALLOCATIONS)
        atexit.register(gc.freeze)  # no last collection of all that was imported
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy code page has no α or √
    try:
        app(arguments, prog_name="qpde")
    except (InputError, JobError) as error:
        print(f"qpde: {error}", file=sys.stderr)
        if isinstance(error.__cause__, KeyboardInterrupt):
            sys.exit(INTERRUPTED)
        sys.exit(2 if isinstance(error, InputError) else 1)
