"""`qpde solve`: simulate a problem's circuit, and compare the result with the classical solution."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Group
from rich.text import Text

import qpde
from qpde import _limits
from qpde._errors import InputError
from qpde._output import check_destination
from qpde._progress import shown
from qpde.cli.common import loaded, nearby, shot_count, show
from qpde.cli.options import (
    Amplify,
    File,
    Json,
    MaxQubits,
    Method,
    Modes,
    Plot,
    Precision,
    Seed,
    Set,
    Signed,
    Tolerance,
    Verbose,
)
from qpde.reports.figures import PICTURES
from qpde.reports.tables import spaced


def solve(
    file: File,
    method: Method = None,
    tolerance: Tolerance = None,
    shots: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="Run each circuit N times and measure it, as a quantum computer must. By default the "
            "simulator's state is read exactly.",
        ),
    ] = None,
    signed: Signed = False,
    modes: Modes = None,
    seed: Seed = None,
    estimator: Annotated[
        str,
        typer.Option(
            metavar="sampling|amplitude",
            help="Measure observables by plain sampling, or by amplitude estimation, which takes fewer but "
            "longer runs and needs --precision.",
            autocompletion=lambda: ["sampling", "amplitude"],
        ),
    ] = "sampling",
    precision: Precision = None,
    amplify: Amplify = False,
    aer: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Pass an option to Aer, as method=matrix_product_state."),
    ] = None,
    plot: Plot = None,
    save: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Write the fields to an NPZ, CSV or VTU file.")
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Write an HTML page with the equation, plots, errors and circuit."),
    ] = None,
    animate: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Write the evolution to a GIF. Each frame runs its own circuit."),
    ] = None,
    frames: Annotated[
        int | None, typer.Option(metavar="N", help="Give the animation N frames. By default it has 16.")
    ] = None,
    max_qubits: MaxQubits = None,
    settings: Set = None,
    verbose: Verbose = False,
    as_json: Json = False,
) -> None:
    """Solve a problem on a simulated quantum computer, and print the answer with its errors.

    The problem is compiled to a circuit, which runs on Aer, the simulator of Qiskit. A classical solver then
    checks the answer. For a real device, see `qpde submit`.
    """
    problem, options = loaded(file, settings), dict(map(_option, aer or ()))
    if "method" not in options:
        _limits.require_simulable(math.ceil(math.log2(math.prod(getattr(problem.domain, "cells", [1])))))

    from qpde.backends.animation import ANIMATIONS, FRAMES, frame_times
    from qpde.problems.mesh_files import fem_module
    from qpde.results.page import PAGES

    outputs = (
        (save, "--save", qpde.Result._formats),
        (plot, "--plot", PICTURES),
        (report, "--report", PAGES),
        (animate, "--animate", ANIMATIONS),
    )
    for path, key, suffixes in outputs:
        if path:
            check_destination(path, key, suffixes)
    if save and save.suffix.lower() == ".vtu":
        fem_module("meshio")  # refused now, and not after the simulation
    if frames is not None and not animate:
        raise InputError("--frames: they belong to an animation. Add --animate FILE.gif.")
    frames = FRAMES if frames is None else frames
    if animate:
        frame_times(problem, frames)  # refuses a steady problem before the simulation
    keys: dict[str, Any] = {
        "method": method,
        "tolerance": tolerance,
        "max_qubits": max_qubits,
        "amplify": amplify,
        "shots": None if shots is None else shot_count(shots),
        "seed": seed,
        "backend": options,
        "estimator": estimator,
        "precision": precision,
        "fields": "signed" if signed else bool(plot or save or report),
        "modes": modes,
    }
    with shown("Compiling and simulating"):
        result = qpde.solve(problem, **keys)
    if save:
        result.save(save)
    with shown("Comparing with the classical solution"):
        data = result.as_dict()
        view = result._view(verbose)
        if plot:
            result.plot(plot)
        if report:
            result.write_report(report, file.name)
    if animate:
        qpde.animate(problem, animate, frames, progress=True, **keys)
    written = [Text(f"Wrote {path}") for path, _, _ in outputs if path]
    entry, advice = nearby(result.program, amplify)
    show(
        as_json,
        data | entry,
        spaced([view, *advice, *([Group(*written)] if written else [])]),
    )


def _option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--aer: expected KEY=VALUE, such as precision=single, got {text!r}")
    try:
        return key, json.loads(value.lower())
    except ValueError:
        return key, value
