"""A problem with one parameter, key or side changed by name, as `--set` and a sweep change it."""

from collections.abc import Mapping
from typing import Any

from qpde._errors import InputError
from qpde.problems.grid import Grid
from qpde.problems.names import brief, fold, suggestion
from qpde.problems.problem import Problem

_GRID = ("cells", "lengths", "origin", "accuracy")


def setting(problem: Problem, given: str, key: str) -> str:
    """The standard name of what is to be changed. A parameter wins over a key, and keeps its letter case."""
    table, _, name = given.strip().partition(".") if "." in given else ("", "", given.strip())
    keys = [name for name in problem._tables if name not in ("domain", "observe", "parameters")]
    if isinstance(problem.domain, Grid):
        keys += _GRID
    if name in problem.parameters and fold(table) in ("", "parameters"):
        return f"parameters.{name}"
    if fold(table) == "boundary" or (
        fold(table) == "initial" and isinstance(problem._values.get("initial"), Mapping)
    ):
        return f"{fold(table)}.{name if '.' in name or fold(table) == 'initial' else fold(name)}"
    if fold(table) == "parameters":
        keys = []
    if fold(name) in keys:
        return fold(name)
    known = [*problem.parameters, *keys]
    alike = [other for other in problem.parameters if fold(other) == fold(name)]
    hint = (
        f"Did you mean {alike[0]!r}?" if alike else suggestion(name, known, "" if known else "It has none.")
    )
    raise InputError(f"{key}: {brief(name)} is not known as a parameter or a key of the problem. {hint}")


def changed(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """The problem with new values, by the names that `setting` gives. They are checked together."""
    changes: dict[str, Any] = {}
    if isinstance(problem.domain, Grid) and (of_grid := {n: v for n, v in values.items() if n in _GRID}):
        changes["domain"] = problem.domain._with(**of_grid)
    for name, value in values.items():
        table, *path = name.split(".")
        if path:
            given = changes.get(table, problem._written.get(table))
            if table == "initial" and not isinstance(given, Mapping):
                given = problem._values[table]
            changes[table] = _with_entry(given, path, value, keeps_case=table != "boundary")
        elif name not in _GRID:
            changes[name] = value
    return problem.replace(**changes)


def _with_entry(given: object, path: list[str], value: object, keeps_case: bool) -> dict[str, object]:
    """A table as it was written, with one entry set. A condition for all sides becomes the `default`."""
    table = dict(given) if isinstance(given, Mapping) else {} if given is None else {"default": given}
    name, *rest = path
    if rest:
        return table | {name: _with_entry(table.get(name), rest, value, keeps_case)}
    return {k: v for k, v in table.items() if keeps_case or fold(str(k)) != fold(name)} | {name: value}
