"""Planning a study: from the user's grids, meshes or parameter values to one task for each point."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qpde._compile import resolved
from qpde._errors import InputError, LimitError
from qpde._version import __version__
from qpde.compiler.table import methods_for
from qpde.problems.changes import changed, setting
from qpde.problems.checks import is_list, listed, real, whole
from qpde.problems.grid import Grid
from qpde.problems.matrices import Matrices
from qpde.problems.mesh import Mesh
from qpde.problems.names import brief, choice
from qpde.problems.problem import Problem
from qpde.problems.refinement import cell_count, refined, require_no_arrays, spacing
from qpde.studies.file import FORMAT, SCHEMAS, Header
from qpde.studies.fingerprint import digest, fingerprint
from qpde.studies.point import Point

MOST_POINTS = 10_000
_MOST_REFINEMENTS = 64
_LEVELS = 4
_COARSEST = 8
"""The default study goes no lower along an axis, since coarser grids do not yet show the exponents."""


class StudyStep(NamedTuple):
    """One value of the parameter, with the problem at that value, or the error if it exceeds a limit."""

    label: str
    value: float | None
    problem: Problem | LimitError


@dataclass(frozen=True)
class Task:
    """All that a worker needs for one point."""

    method: str
    step: StudyStep
    fingerprint: str
    simulate: bool | None
    max_qubits: int | None

    def point(self, status: Any, **found: Any) -> Point:
        found |= {"method": self.method, "label": self.step.label, "value": self.step.value}
        found |= {"status": status, "fingerprint": self.fingerprint}
        point: Point = SCHEMAS[Point].validate_python(found)  # what cannot be read back is not written
        return point


class StudyPlan(NamedTuple):
    header: Header
    tasks: list[Task]


def plan(
    problem: Problem, ways: Mapping[str, Any], methods: object, simulate: bool | None, max_qubits: int | None
) -> StudyPlan:
    """The tasks of a study. `ways` holds "cells", "refinements", "meshes" and "sweep"; one at most is set."""
    if simulate not in (None, True, False):
        raise InputError("simulate: expected True, False, or None for the circuits that are quick to run.")
    simulate = None if simulate is None else bool(simulate)
    max_qubits = None if max_qubits is None else whole(max_qubits, "max_qubits")
    given = [way for way, value in ways.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{given[1]}: a study varies one thing, and {given[0]} is given too. Keep one.")
    names = _methods(problem, methods)
    parameter, steps = _steps(problem, *((given[0], ways[given[0]]) if given else ("refinements", None)))
    if len(steps) * len(names) > MOST_POINTS:
        raise LimitError(f"a study may have {MOST_POINTS:,} points. Give fewer values or methods.")
    fingerprints: dict[str, str] = {}
    tasks: dict[tuple[str, str], Task] = {}
    for step in steps:
        mark = fingerprint(step.problem) if isinstance(step.problem, Problem) else ""
        if fingerprints.setdefault(step.label, mark) != mark:
            raise InputError(f"{parameter}: two different values are both {step.label!r}. Rename one.")
        tasks |= {(name, step.label): Task(name, step, mark, simulate, max_qubits) for name in names}
    header = Header(
        format=FORMAT,
        qpde=__version__,
        equation=problem.equation,
        parameter=parameter,
        simulate=simulate,
        max_qubits=max_qubits,
        problem=_constant_part(problem, parameter),
    )
    return StudyPlan(header, list(tasks.values()))


def _constant_part(problem: Problem, parameter: str) -> str:
    """A hash of all in the problem that the parameter does not change."""
    if parameter == "cells" and isinstance(grid := problem.domain, Grid):
        return digest([fingerprint(problem, ["domain"]), grid.lengths, grid.origin])
    return fingerprint(problem, [parameter])


def _methods(problem: Problem, methods: object) -> list[str]:
    known = methods_for(problem._statement().kind)
    given = _nonempty(methods, "method", problem.method)
    names = [choice(name, "method", ["auto", "all", *known]) for name in given]
    return list(dict.fromkeys(one for name in names for one in (known if name == "all" else [name])))


def _nonempty(values: Any, key: str, default: object = None) -> Sequence[Any]:
    found = list(values) if isinstance(values, Iterator) else listed(default if values is None else values)
    if not len(found):
        raise InputError(f"{key}: the list is empty. Give at least one value.")
    if len(found) > MOST_POINTS:
        raise LimitError(f"{key}: a study may have {MOST_POINTS:,} points. Give fewer values.")
    return found


def _steps(problem: Problem, way: str, given: Any) -> tuple[str, list[StudyStep]]:
    if way == "sweep":
        return _sweep(problem, given)
    problem = resolved(problem)
    domain = problem.domain
    if isinstance(domain, Matrices):
        raise InputError(f"{way}: matrices cannot be refined. Sweep a parameter, or give a grid or a mesh.")
    require_no_arrays(problem, "sweep a parameter")
    if way == "meshes":
        return "mesh", [_on_mesh(problem, mesh) for mesh in _nonempty(given, way)]
    if way == "refinements":
        return "cells", _refinements(problem, domain, given)
    if not isinstance(domain, Grid):
        raise InputError("cells: the problem has a mesh. Give a number of refinements, or mesh files.")
    return "cells", [_on_grid(problem, domain, _cells(domain, cells)) for cells in _nonempty(given, way)]


def _step(label: str, value: float | None, build: Callable[[], Problem]) -> StudyStep:
    try:
        return StudyStep(label, value, build())
    except LimitError as limit:
        return StudyStep(label, value, limit)


def _cells(grid: Grid, given: object) -> list[int]:
    """The cells on each axis. A single number is for the first, and the others keep their proportions."""
    try:
        cells = [whole(count, "cells", least=2) for count in listed(given)]
    except InputError:
        raise InputError(
            f"cells: expected a whole number from 2 up for each axis, but got {brief(given)}."
        ) from None
    if not is_list(given):
        return [max(2, (2 * cells[0] * n + grid.cells[0]) // (2 * grid.cells[0])) for n in grid.cells]
    if len(cells) != grid.dimension:
        raise InputError(
            f"cells: expected one number, or one for each of {grid.dimension} axes: {brief(given)}."
        )
    return cells


def _on_grid(problem: Problem, grid: Grid, cells: Sequence[int]) -> StudyStep:
    powers = [f"2^{n.bit_length() - 1}" if n > 10**5 and n.bit_count() == 1 else str(n) for n in cells]
    h = max(length / n for length, n in zip(grid.lengths, cells, strict=True))
    return _step("×".join(powers), h, lambda: problem.replace(domain=replace(grid, cells=tuple(cells))))


def _on_mesh(problem: Problem, given: Any) -> StudyStep:
    """The step for a mesh, given as a path, a `Mesh`, or a pair of a name and either."""
    name, source = given if isinstance(given, tuple) and len(given) == 2 else (None, given)
    mesh = source if isinstance(source, Mesh) else Mesh(source)
    if name is None:
        is_path = isinstance(source, str | os.PathLike)
        name = Path(source).as_posix() if is_path else f"{cell_count(mesh)} cells"
    return StudyStep(str(name), spacing(mesh), problem.replace(domain=mesh))


def _refinements(problem: Problem, domain: Grid | Mesh, given: object) -> list[StudyStep]:
    """The steps of repeated halving. By default there are four, and a fine grid is the last of them."""
    count = _LEVELS - 1 if given is None else whole(given, "refinements", least=0)
    if count > _MOST_REFINEMENTS:
        raise LimitError(f"refinements: the limit is {_MOST_REFINEMENTS}. Give fewer.")
    if isinstance(domain, Grid):
        coarser = max(min(domain.cells) // _COARSEST, 1).bit_length() - 1
        below = min(count, coarser) if given is None else 0
        levels = [[(n << level) >> below for n in domain.cells] for level in range(count + 1)]
        return [_on_grid(problem, domain, cells) for cells in levels]
    cells, steps = cell_count(domain), [StudyStep(str(cell_count(domain)), spacing(domain), problem)]
    for level in range(1, count + 1):
        label, last = str(cells << (level * domain.dimension)), steps[-1]
        if given is None and level > 1 and int(label) > 20_000:
            break
        try:
            domain = refined(domain)
            steps.append(StudyStep(label, spacing(domain), problem.replace(domain=domain)))
        except LimitError as limit:
            steps.append(StudyStep(label, last.value and last.value / 2, limit))
    return steps


def _sweep(problem: Problem, sweep: object) -> tuple[str, list[StudyStep]]:
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise InputError(
            f"sweep: expected one key with its values, as {{'time': [1, 2]}}, got {brief(sweep)}."
        )
    ((given, values),) = sweep.items()
    if (name := setting(problem, str(given), "sweep")) == "cells":
        return _steps(problem, "cells", _nonempty(values, "cells"))
    if name == "method":
        raise InputError("sweep: methods are compared within any study. List them as the study's methods.")
    short = name.removeprefix("parameters.")
    return name if short in (*problem._tables, "cells", "mesh", "h") else short, [
        _step(*_label_and_value(value, place), partial(changed, problem, {name: value}))
        for place, value in enumerate(_nonempty(values, "sweep"), 1)
    ]


def _label_and_value(value: Any, place: int) -> tuple[str, float | None]:
    """A value's label, and the number that it is, if any."""
    try:
        number = real(value, "sweep")
    except InputError:
        if callable(value) or (isinstance(value, np.ndarray) and value.size > 8):
            return f"{'function' if callable(value) else 'array'} {place}", None
        return value.strip() if isinstance(value, str) else str(value), None
    return repr(number).removesuffix(".0"), number
