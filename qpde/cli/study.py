"""`qpde study`: run or show a convergence study or a parameter sweep."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.text import Text

import qpde
from qpde._errors import InputError
from qpde._interrupt import INTERRUPTED
from qpde._output import check_destination
from qpde.cli.common import loaded, show, typed_value
from qpde.cli.options import Json, MaxQubits, Set, Tolerance, methods
from qpde.reports.figures import PICTURES
from qpde.reports.tables import spaced

if TYPE_CHECKING:
    from qpde.studies.plan import StudyPlan

_FILES = {"study": "study", "csv": "table", "plot": "plot"}


def _option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, **more)


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A problem file, or a study file to show.")],
    cells: Annotated[list[str] | None, _option("N,N,…", "Use these grids, as 8,16,2^20 or 8x4,16x8.")] = None,
    refinements: Annotated[int | None, _option("N", "Halve the file's grid spacing N times.")] = None,
    mesh: Annotated[
        list[Path] | None, _option("PATH", "Use this mesh file. Repeat it for each mesh.")
    ] = None,
    sweep: Annotated[list[str] | None, _option("KEY=A,B,…", "Vary a parameter or key, as k=1,2,4.")] = None,
    method: Annotated[
        list[str] | None, _option("A,B,…", "Use one method, several, or all.", autocompletion=methods)
    ] = None,
    tolerance: Tolerance = None,
    max_qubits: MaxQubits = None,
    simulate: Annotated[
        bool | None,
        typer.Option(
            "--simulate/--counts-only",
            help="Simulate every circuit, or only count gates. By default the quick ones are simulated.",
        ),
    ] = None,
    out: Annotated[Path | None, _option("STUDY.jsonl", "Keep the points here, not beside FILE.")] = None,
    csv: Annotated[Path | None, _option("PATH", "Write the table here, not beside the study file.")] = None,
    plot: Annotated[Path | None, _option("PATH", "Write the plot to this PNG, PDF or SVG file.")] = None,
    workers: Annotated[int | None, _option("N", "Compute in N processes.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Compute on a Dask cluster.")] = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Refine the grid or mesh, or sweep a parameter, and fit how the error and the cost change.

    Each point is saved as it is done. If a study is interrupted, the same command resumes it.
    """
    from qpde.studies.file import SUFFIX

    outputs = (out, "--out", [SUFFIX]), (csv, "--csv", [".csv"]), (plot, "--plot", PICTURES)
    for path, key, suffixes in outputs:
        if path:
            check_destination(path, key, suffixes)
    if file.suffix.lower() == SUFFIX:
        planning = (cells, refinements, mesh, sweep, method, tolerance, max_qubits, simulate, settings)
        if any(option is not None for option in (*planning, out, workers, scheduler)):
            raise InputError(f"{file}: a study file can only be shown. To add points, give the problem file.")
        _present(qpde.Study.load(file), file, csv, plot, as_json)
        return
    ways = {"cells": _cells(cells), "refinements": refinements, "meshes": mesh, "sweep": _sweep(sweep)}
    planned = _planned(file, settings, ways, method, tolerance, simulate, max_qubits)
    path = check_destination(out or _default_path(file, planned), "--out")
    found = _carried_out(planned, path, workers, scheduler)
    stem = f"{path.stem.removesuffix('.study')}.study"
    _present(
        found, path, csv or path.with_name(f"{stem}.csv"), plot or path.with_name(f"{stem}.png"), as_json
    )
    if failed := [f"{point.method} at {point.label}" for point in found.points if point.status == "failed"]:
        print(f"qpde: failed: {', '.join(failed)}. The same command tries only these again.", file=sys.stderr)
        raise typer.Exit(1)


def _planned(
    file: Path,
    settings: list[str] | None,
    ways: dict[str, Any],
    method: list[str] | None,
    tolerance: float | None,
    simulate: bool | None,
    max_qubits: int | None,
) -> "StudyPlan":
    problem = loaded(file, settings)

    from qpde.problems.mesh import Mesh
    from qpde.problems.names import folded
    from qpde.problems.toml import read_toml
    from qpde.studies.plan import plan

    if tolerance is not None:
        problem = problem.replace(tolerance=tolerance)
    if ways["meshes"]:  # the groups that the problem file defines hold on every mesh
        groups = folded(folded(read_toml(file), "").get("mesh", {}), "mesh")
        groups.pop("file", None)
        ways = ways | {"meshes": [(path.as_posix(), Mesh(path, **groups)) for path in ways["meshes"]]}
    return plan(problem, ways, _items(method) if method else None, simulate, max_qubits)


def _default_path(file: Path, planned: "StudyPlan") -> Path:
    """The study file beside the problem file. Each problem and kind of study gets a name of its own."""
    from qpde.studies.fingerprint import digest

    parameter = re.sub(r"\W", "_", planned.header.parameter)[:30]
    return file.with_name(f"{file.stem}-{parameter}-{digest(planned.header.model_dump())[:6]}.study.jsonl")


def _carried_out(
    planned: "StudyPlan", path: Path, workers: int | None, scheduler: str | None
) -> "qpde.Study":
    try:
        from qpde.studies.run import carry_out

        return carry_out(planned, path, workers, scheduler, progress=True)
    except KeyboardInterrupt:
        print(f"qpde: interrupted. Finished points are in {path}; the same command resumes.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def _present(found: "qpde.Study", file: Path, csv: Path | None, plot: Path | None, as_json: bool) -> None:
    if csv:
        found.save(csv)
    if plot:
        found.plot(plot)
    files = {key: str(path) for key, path in (("study", file), ("csv", csv), ("plot", plot)) if path}
    listing = Text("\n".join(f"The {_FILES[key]} is in {path}." for key, path in files.items()))
    show(as_json, found.as_dict() | {"files": files}, spaced([found._view(), listing]))


def _items(texts: list[str]) -> list[str]:
    """The comma-separated items of the texts. A comma inside brackets separates nothing."""
    items, depth = [""], 0
    for character in ",".join(texts):
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def _cells(texts: list[str] | None) -> list[Any] | None:
    if not texts:
        return None
    grids = [[int(n) if n.isdecimal() else n for n in re.split("[xX×]", item)] for item in _items(texts)]
    return [grid if len(grid) > 1 else grid[0] for grid in grids]


def _sweep(texts: list[str] | None) -> dict[str, list[Any]] | None:
    if not texts:
        return None
    key, equals, values = texts[0].partition("=")
    if not equals or len(texts) > 1:
        raise InputError("--sweep: expected one KEY=VALUES, such as tolerance=1e-2,1e-4,1e-6.")
    return {key.strip(): [typed_value(item) for item in _items([values])]}
