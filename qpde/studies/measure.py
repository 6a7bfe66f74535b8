"""Computing one point of a study: its gate counts, its discretization error and, if quick, a simulation."""

import math
import time
from typing import Any, cast

import numpy as np

from qpde._compile import compile
from qpde._errors import InputError, LimitError
from qpde._program import Program
from qpde.backends.run import run
from qpde.classical.eigen import Eigenpairs
from qpde.compiler.clock import strongest
from qpde.discretize.systems import Eigenproblem
from qpde.problems.grid import Grid
from qpde.problems.matrices import Matrices
from qpde.problems.problem import Problem
from qpde.problems.refinement import cell_count
from qpde.readout.decoder import Readings
from qpde.reports.report import Report
from qpde.results.affordable import COMPARED, finer_system
from qpde.results.comparison import Comparison
from qpde.studies.plan import Task
from qpde.studies.point import CIRCUIT_ERRORS, Point

_QUICK_WORK = 1 << 32
"""The most CX gates times amplitudes that count as quick: some seconds of simulation."""
_LEAST_AMPLITUDES = 1 << 13
"""Building a gate takes about as long as applying it to this many."""
MOST_CELLS = 1 << 16
MOST_CELLS_AN_AXIS = 1 << 11
"""The work of an evolution grows with the stiffness, and rounding soon hides an error of h²."""


def measure(task: Task) -> Point:
    """The point for a task. An exception is not raised, but becomes the point's `reason`."""
    start, problem = time.perf_counter(), task.step.problem
    if not isinstance(problem, Problem):
        return task.point("refused", reason=str(problem))
    try:
        found = _figures(compile(problem, task.method, max_qubits=task.max_qubits), task.simulate)
        return task.point("done", seconds=round(time.perf_counter() - start, 3), **found)
    except InputError as refusal:
        return task.point("refused", reason=str(refusal))
    except Exception as error:
        return failure(task, error)


def failure(task: Task, error: BaseException) -> Point:
    return task.point("failed", reason=f"{type(error).__name__}: {error}"[:600].removesuffix(": "))


def _figures(program: Program, simulate: bool | None) -> dict[str, Any]:
    """The fields of a `Point`. The counts are kept even if an error or the simulation is out of reach."""
    report = program.cost()
    found = {key: getattr(report, key) for key in ("unknowns", "qubits", "queries", "cx", "t", "cost_bound")}
    if found["cost_bound"] == math.inf:
        found["cost_bound"] = None
    found["chosen"] = program.method
    if simulate is False:
        return found
    errors, reasons = {}, []
    try:
        errors = classical_errors(program)
    except InputError as refusal:
        reasons.append(f"no discretization error: {refusal}")
    if simulate or (_is_quick(report) and _is_small(program.problem)):
        try:
            _simulate(program, report, found, errors)
        except InputError as refusal:
            reasons.append(f"{'no circuit error' if 'success' in found else 'not simulated'}: {refusal}")
    else:
        reasons.append("not simulated, as that would be slow (--simulate insists)")
    return found | {"errors": errors, "reason": "; ".join(reason.rstrip(".") for reason in reasons)}


def _is_quick(report: Report) -> bool:
    return report.cx * max(1 << (report.qubits - report.work_qubits), _LEAST_AMPLITUDES) <= _QUICK_WORK


def _simulate(program: Program, report: Report, found: dict[str, Any], errors: dict[str, float]) -> None:
    result = run(program)
    readings = {"eigenvalue": strongest(result.eigenvalues).value} if result.eigenvalues else {}
    for name, estimate in result.observables.items():
        readings[name] = estimate.value.real
        if estimate.value.imag:
            readings[f"Im {name}"] = estimate.value.imag
    cost = report.cx / math.sqrt(result.success) if result.success else None
    found |= {"success": result.success, "cost": cost, "readings": readings}
    errors |= {kind: error for kind, error in result._comparison.errors.items() if kind in CIRCUIT_ERRORS}


def classical_errors(program: Program) -> dict[str, float]:
    """The errors between classical solutions: "discretization" against `exact`, or else "refinement"."""
    problem = program.problem
    _require_small(problem)
    if isinstance(system := program._construction.system, Eigenproblem):
        return _eigen_errors(problem, system)
    if problem.exact is None:
        _require_small(problem, halvings=1)
    comparison = Comparison(program, Readings({}), refining=COMPARED)
    if not comparison.errors and comparison.omitted:
        raise InputError("; ".join(comparison.omitted.values()))
    return dict(comparison.errors)


def _is_small(problem: Problem, halvings: int = 0) -> bool:
    """Whether a study may solve the problem classically after its spacing is halved `halvings` times."""
    domain = problem.domain
    size = len(domain.points) if isinstance(domain, Matrices) else cell_count(domain)
    longest = max(domain.cells) if isinstance(domain, Grid) else 0
    return size << (halvings * domain.dimension) <= MOST_CELLS and longest << halvings <= MOST_CELLS_AN_AXIS


def _require_small(problem: Problem, halvings: int = 0) -> None:
    if not _is_small(problem, halvings):
        raise LimitError(
            f"classical solutions are kept to {MOST_CELLS:,} cells, and {MOST_CELLS_AN_AXIS:,} along an axis"
        )


def _eigen_errors(problem: Problem, system: Eigenproblem) -> dict[str, float]:
    """The eigenfunction's error against `exact`, up to sign and scale, or else the eigenvalue's at h/2."""
    mode, layout = Eigenpairs(system).strongest(), system.fields()
    if given := problem._exact_fields(list(layout)):
        found = np.concatenate([mode.fields[name] * layout[name].nodes.root_mass.flat() for name in given])
        exact = np.concatenate([layout[name].nodes.amplitudes(data).flat() for name, data in given.items()])
        multiple = np.vdot(exact, found) / (np.vdot(exact, exact) or 1)
        return {"discretization": float(np.linalg.norm(found - multiple * exact))}
    _require_small(problem, halvings=1)
    value = Eigenpairs(cast(Eigenproblem, finer_system(problem, COMPARED))).strongest().value
    return {"refinement": abs(mode.value - value) / (abs(value) or 1.0)}
