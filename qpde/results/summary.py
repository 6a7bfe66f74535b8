"""What `qpde solve` and `print(result)` show: the answer, how right it is, and what it cost."""

import math
from collections.abc import Mapping

from rich.console import Group

from qpde._notes import essential
from qpde._program import Program
from qpde.problems.grid import Grid
from qpde.problems.mesh import Mesh
from qpde.reports.report import COST, SUCCESS, bullets
from qpde.reports.tables import number, spaced, table
from qpde.results.comparison import Comparison
from qpde.results.outcome import Outcome
from qpde.results.stopping import residual_row
from qpde.results.tables import Classical, Row, answer_views, shot_rows

_ERRORS = {
    "algorithm": "the circuit against the classical solver, relative to {}",
    "sampling": "the samples against the classical solver, with the circuit's own error, relative to {}",
    "derived": "the field that is computed from the circuit's against the classical one, relative to {}",
    "truncation": "the truncated Carleman system against the nonlinear one, relative to {}",
    "transform": "the transformed discrete problem against the nonlinear one, relative to {}",
    "discretization": "the classical solver against data.exact, relative to the solution",
    "refinement": "the change on halving the spacing, which estimates the grid's error",
}
_CIRCUIT = ("method", "qubits", "CX")
"""The rows of the circuit's report that stand beside a result."""


def summary_view(
    result: Outcome,
    program: Program,
    comparison: Comparison,
    classical: Classical,
    weights: Mapping[str, float],
    verbose: bool,
) -> Group:
    """The tables of a result. `weights` are the fields' shares of the successful runs."""
    report, built = program.cost() if verbose else program._counts, program._construction
    views = answer_views(_title(program), result, classical)
    if errors := _error_rows(result, program, comparison):
        views.append(
            table(f"Relative errors of the {'strongest eigenvalue' if built.clock else 'fields'}", errors)
        )
    rows: list[Row] = [] if verbose else [row for row in report._rows() if row[0] in _CIRCUIT]
    rows += shot_rows(result)
    if result.success and (not built.clock or built.clock.flags):
        rows.append(("success", result.success, f"estimate; {SUCCESS}" if result.shots else SUCCESS))
        if verbose:
            rows.append(("CX / √success", report.cx / math.sqrt(result.success), COST))
    if verbose and len(weights) > 1:
        rows += [(f"share of {name}", f"{w:.1%}", "of the successful runs") for name, w in weights.items()]
    if rows:
        views.append(table(f"The circuit on {result.backend}", rows))
    if verbose:
        return spaced([*views, report._view()])
    notes = [note for note in essential(report.notes) if note not in result.warnings]
    return spaced([*views, bullets(notes)] if notes else views)


def _title(program: Program) -> str:
    problem, built = program.problem, program._construction
    title = "Eigenvalues" if built.clock else f"Solution of {problem.equation}"
    if isinstance(problem.domain, Grid):
        title += f" on {' × '.join(map(number, problem.domain.cells))} cells"
    elif isinstance(problem.domain, Mesh):
        title += f" on a mesh of {len(problem.domain.points):,} nodes"
    return f"{title} at t = {problem._times[-1]:g}" if problem._times else title


def _error_rows(result: Outcome, program: Program, comparison: Comparison) -> list[Row]:
    built = program._construction
    rows: list[Row] = [
        (f"{kind} error", f"{error:.2e}", _ERRORS[kind].format(built.relative_to))
        for kind, error in comparison.errors.items()
    ]
    if (share := comparison.solution_share) is not None:
        rows.append(("‖solution‖ / ‖data‖", share, "the tolerance is relative to the data"))
    for kind, reason in comparison.omitted.items():
        rows.append((f"{kind} error" if kind in _ERRORS else kind, "omitted", reason))
    if built.residual and result._readings.residual:
        rows.append(residual_row(built.residual, result._readings.residual))
    return rows
