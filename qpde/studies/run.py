"""Running a study: computing the points that its file does not hold yet."""

import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from qpde._errors import InputError
from qpde._output import PathLike, check_destination
from qpde._program import checked_problem
from qpde.problems.checks import whole
from qpde.problems.mesh import Mesh
from qpde.problems.problem import Problem
from qpde.reports.tables import number
from qpde.studies.executors import check_executor, on_executor, on_workers, require_sendable
from qpde.studies.file import SUFFIX, append, resume
from qpde.studies.measure import measure
from qpde.studies.plan import StudyPlan, plan
from qpde.studies.point import Point
from qpde.studies.result import Study

MOST_WORKERS = 256


def study(
    problem: Problem,
    *,
    cells: Sequence[int | Sequence[int]] | None = None,
    refinements: int | None = None,
    meshes: Sequence[PathLike | Mesh] | None = None,
    sweep: Mapping[str, Any] | None = None,
    methods: str | Sequence[str] | None = None,
    simulate: bool | None = None,
    max_qubits: int | None = None,
    file: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | str | None = None,
    progress: bool = True,
) -> Study:
    """Measure error and cost under mesh refinement, or against any parameter, and fit power laws to them.

    Each figure is fitted as C·xᵖ, where x is the spacing h or the parameter. For the discretization error,
    p is the order of convergence. By default the study takes four spacings.

    Args:
        problem: As for `compile`.
        cells: It lists the cells of each grid. A single number is for the first axis, and the other axes keep
            their proportions.
        refinements: How often to halve the spacing of the problem's own grid or mesh.
        meshes: Meshes, or their files, to take the place of the problem's domain.
        sweep: One parameter or key with its values, such as {"k": [1, 10]} or {"time": [0.1, 0.2]}.
        methods: It names one method, several, or "all". By default the study takes the problem's own.
        simulate: True runs every circuit, and False only counts gates. By default the quick circuits are run.
        max_qubits: As for `compile`.
        file: A study file (.jsonl). It gains each point as that is done, and a second call resumes from it.
        workers: A number of processes to compute in.
        executor: In place of `workers`, it is any `concurrent.futures` executor, a Dask client, or the
            address of a Dask scheduler.
        progress: Write a line to standard error for each point.

    >>> problem = qpde.Poisson(qpde.Grid([8]), source="pi**2 * sin(pi*x)", exact="sin(pi*x)")
    >>> found = qpde.study(problem, cells=[4, 8], methods="spectral", progress=False)
    >>> round(found.fits["spectral"]["discretization"].exponent, 1)
    2.0
    """
    ways = {"cells": cells, "refinements": refinements, "meshes": meshes, "sweep": sweep}
    planned = plan(checked_problem(problem), ways, methods, simulate, max_qubits)
    path = None if file is None else check_destination(file, "file", [SUFFIX])
    return carry_out(planned, path, workers, executor, progress)


def carry_out(
    planned: StudyPlan, path: Path | None, workers: int | None, executor: object, progress: bool
) -> Study:
    if workers is not None:
        if executor is not None:
            raise InputError(
                "workers: an executor or a scheduler has workers of its own. Give one of the two."
            )
        if (workers := whole(workers, "workers")) > MOST_WORKERS:
            raise InputError(f"workers: the limit is {MOST_WORKERS}. Give about one for each core.")
        require_sendable(planned.tasks)
    elif executor is not None:
        check_executor(executor, planned.tasks)
    log = _Log(planned, path, progress)
    tasks = [task for place, task in log.wanted.items() if place not in log.points]
    if workers is not None:
        on_workers(tasks, workers, log.keep, log.say)
    elif executor is not None and tasks:
        on_executor(tasks, executor, log.keep, log.say)
    else:
        for task in tasks:
            log.keep(measure(task))
    points = [log.points[place] for place in log.wanted]
    return Study(planned.header.equation, planned.header.parameter, points)


class _Log:
    """The record of the finished points: in memory, in the study file and on standard error."""

    def __init__(self, planned: StudyPlan, path: Path | None, progress: bool) -> None:
        self._path, self._progress, self._parameter = path, progress, planned.header.parameter
        self.wanted = {(task.method, task.step.label): task for task in planned.tasks}
        fingerprints = {task.step.label: task.fingerprint for task in planned.tasks}
        stored = resume(path, planned.header, fingerprints) if path else []
        self.points = {p._place: p for p in stored if p._place in self.wanted and p.status != "failed"}
        total, kept = len(self.wanted), len(self.points)
        if path:
            self.say(
                f"{kept} of {total} points are in {path}." if kept else f"{total} points go into {path}."
            )

    def keep(self, point: Point) -> None:
        if self._path:
            append(self._path, point)
        self.points[point._place] = point
        done = f"{number(point.cx)} CX, {point.seconds:.1f} s"
        outcome = done if point.status == "done" else f"{point.status}: {point.reason}"
        count = f"[{len(self.points)}/{len(self.wanted)}]"
        self.say(f"{count} {point.method}, {self._parameter} {point.label}: {outcome}")

    def say(self, line: str) -> None:
        if self._progress:
            print(number(line), file=sys.stderr, flush=True)
