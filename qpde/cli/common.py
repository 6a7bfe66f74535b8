"""What the commands share: compiling with progress shown, and printing tables or JSON."""

import json
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console, RenderableType
from rich.text import Text

import qpde
from qpde._errors import InputError
from qpde._progress import shown
from qpde.reports.tables import as_text

if TYPE_CHECKING:
    from qpde import Problem, Program


def shot_count(text: str) -> int:
    """The value of --shots. It is read like a number in a problem file, so 1e4 is accepted."""
    from qpde.problems.checks import whole

    return whole(text, "shots")


def typed_value(text: str) -> Any:
    """A value as in a problem file, except that a formula or a name needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def loaded(file: Path, settings: list[str] | None) -> "Problem":
    """The problem in a file, with the changes that --set asks for."""
    problem = qpde.load(file)
    if not settings:
        return problem

    from qpde.problems.changes import changed, setting

    values = {}
    for text in settings:
        name, _, value = text.partition("=")
        if not value.strip():
            raise InputError(f"--set: expected NAME=VALUE, such as k=2.5, but got {text!r}.")
        values[setting(problem, name, "--set")] = typed_value(value.strip())
    return changed(problem, values)


def compiled(
    problem: "Problem",
    method: str | None,
    tolerance: float | None,
    precision: float | None = None,
    **options: Any,
) -> "Program":
    """The program. The precision serves only to choose a grid that the problem leaves open."""
    is_open = isinstance(problem.domain, qpde.Grid) and problem.domain._is_auto
    with shown("Compiling"):
        return qpde.compile(problem, method, tolerance, precision=precision if is_open else None, **options)


def nearby(program: "Program", amplify: bool) -> tuple[dict[str, Any], list[RenderableType]]:
    """The JSON entry and the line on a cheaper grid or setting. Amplified costs do not compare."""
    from qpde.reports.nearby import cheaper_nearby

    with shown("Looking for a cheaper setting"):
        found = None if amplify else cheaper_nearby(program.problem, program._choice, program._max_qubits)
    return {"nearby": found and found.as_dict()}, [Text(found.line)] if found else []


def show(as_json: bool, data: Mapping[str, Any], view: RenderableType) -> None:
    if as_json:
        print(json.dumps(data, indent=2, allow_nan=False))
    elif sys.stdout.isatty():
        Console().print(view)
    else:
        print(as_text(view, 110))
