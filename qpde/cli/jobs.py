"""`qpde submit` and `qpde fetch`: send a problem to IBM Quantum, and get its result later."""

import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

import qpde
from qpde._errors import InputError, JobError
from qpde._output import check_destination
from qpde._progress import shown
from qpde.cli.common import compiled, loaded, shot_count, show
from qpde.cli.options import (
    Amplify,
    File,
    Json,
    MaxQubits,
    Method,
    Modes,
    Plot,
    Seed,
    Set,
    Signed,
    Tolerance,
    Verbose,
)
from qpde.reports.figures import PICTURES
from qpde.reports.tables import spaced


def submit(
    file: File,
    backend: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="Use this device of your IBM account. A name such as fake_manila simulates one, with "
            "noise, and needs no account.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="JOB.json", help="Write the job file here. By default it lies beside FILE."),
    ] = None,
    shots: Annotated[str, typer.Option(metavar="N", help="Run and measure each circuit N times.")] = "4096",
    fields: Annotated[
        bool, typer.Option("--fields", help="Sample the fields' magnitudes besides the observables.")
    ] = False,
    signed: Signed = False,
    mitigate: Annotated[
        bool,
        typer.Option("--mitigate", help="Extrapolate the device's noise away, for five times the shots."),
    ] = False,
    max_seconds: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Cancel after N seconds of device time. The default is three times the expected time.",
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Send even a circuit that will return only noise.")
    ] = False,
    seed: Seed = None,
    method: Method = None,
    tolerance: Tolerance = None,
    amplify: Amplify = False,
    max_qubits: MaxQubits = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Send a problem's circuits to a device of IBM Quantum, and write a job file for `qpde fetch`.

    Running the same command again never sends them twice.
    """
    program = compiled(loaded(file, settings), method, tolerance, max_qubits=max_qubits, amplify=amplify)
    path = out or file.with_suffix(".job.json")
    with _interruptible("Run the same command again: it sends nothing twice."), shown("Submitting"):
        job = qpde.submit(
            program,
            backend,
            path,
            shot_count(shots),
            fields="signed" if signed else fields,
            force=force,
            seed=seed,
            mitigate=mitigate,
            max_seconds=max_seconds,
            before_sending=lambda report: print(report._device_time(), file=sys.stderr),
        )
    data = {"job": job.id, "file": str(path), "new": job.new, "method": program.method, "shots": job.shots}
    state = "was submitted" if job.new else "had been submitted already, and was not sent again"
    advice = Text(f"Job {job.id} {state}. For its result:\n  qpde fetch {shlex.quote(str(path))}")
    show(as_json, data | {"device": job.report.as_dict()}, spaced([advice, job.report._view()]))


def fetch(
    file: Annotated[Path, typer.Argument(metavar="JOB.json", help="The job file that submit wrote.")],
    wait: Annotated[bool, typer.Option("--wait", help="Wait until the job has ended.")] = False,
    timeout: Annotated[float | None, typer.Option(metavar="SECONDS", help="Wait, at most this long.")] = None,
    modes: Modes = None,
    plot: Plot = None,
    save: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Write the fields to an NPZ or CSV file.")
    ] = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Get a job's measurements, keep them in its job file, and print the answer with its errors."""
    from qpde.backends.job_file import read
    from qpde.results.outcome import TABLES

    for path, key, suffixes in ((plot, "--plot", PICTURES), (save, "--save", TABLES)):
        if path and check_destination(path, key, suffixes) and not read(file).decoded().fields:
            raise InputError(
                f"{key}: the job measures observables alone. Submit one with --fields or --signed."
            )
    try:
        with _interruptible("The job goes on, and nothing is lost: fetch again."), shown("Fetching"):
            result = qpde.fetch(file, wait=wait, timeout=timeout, modes=modes)
    except JobError as error:
        if as_json:
            print(json.dumps({"status": error.status, "message": str(error)}, indent=2))
        raise
    if save:
        result.save(save)
    if plot:
        result.plot(plot)
    written = [Text(f"Wrote {path}") for path in (save, plot) if path]
    show(as_json, result.as_dict(), spaced([result._view(verbose), *written]))


@contextmanager
def _interruptible(advice: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interrupt:
        raise JobError(f"interrupted. {advice}") from interrupt
