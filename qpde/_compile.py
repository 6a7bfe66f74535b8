"""The functions that make and compare programs. They first choose the grid, if the problem leaves it open."""

from qpde._errors import InputError
from qpde._program import Compiler, Program, checked_problem
from qpde.problems.checks import positive, whole
from qpde.problems.grid import Grid
from qpde.problems.problem import Problem
from qpde.reports.ranking import Ranking, ranking


def compile(
    problem: Problem,
    method: str | None = None,
    tolerance: float | None = None,
    *,
    max_qubits: int | None = None,
    amplify: bool | float = False,
    precision: float | None = None,
) -> Program:
    """Compile a problem into a program. This builds no circuit yet, so it is quick at any size.

    Args:
        problem: It is an equation such as `Poisson(Grid([32]), source=1)`, or what `load` returns.
        method: This method takes the place of the problem's own. "auto" takes the cheapest that applies.
        tolerance: This tolerance takes the place of the problem's own.
        max_qubits: A budget for the circuit's width. Fewer work qubits cost more gates.
        amplify: True raises the success probability, as far as a bound on the solution's norm allows. A
            number is such a bound of your own, and the result is wrong if it is too low.
        precision: For `Grid("auto")`, choose the grid and the tolerance so that each observable can be
            measured that well against the differential equation. `cost` then says at what price.

    >>> program = qpde.compile(qpde.Poisson(qpde.Grid([8]), source="x"), "factored")
    >>> program.method, program.cost().unknowns
    ('factored', 7)
    """
    stated = checked_problem(problem, method=method, tolerance=tolerance)
    if (found := resolved(stated, precision, max_qubits)) is stated and precision is not None:
        raise InputError('precision: it chooses the cells of `Grid("auto")`. Give it to `cost` or to `run`.')
    return Compiler(found, max_qubits, amplify).program()


def compare(
    problem: Problem,
    *,
    tolerance: float | None = None,
    precision: float | None = None,
    max_qubits: int | None = None,
) -> Ranking:
    """Rank the costs of all methods, beside models of classical solvers. It is quick at any size.

    Args:
        problem, tolerance, max_qubits: As for `compile`.
        precision: Also count what it takes to measure each observable, or else the norm, that well.

    >>> list(qpde.compare(qpde.Poisson(qpde.Grid([8]), source="x")).methods)[0]
    'spectral'
    """
    return ranking(
        resolved(checked_problem(problem, tolerance=tolerance), precision, max_qubits),
        None if precision is None else positive(precision, "precision"),
        None if max_qubits is None else whole(max_qubits, "max_qubits"),
    )


def resolved(problem: Problem, precision: float | None = None, max_qubits: int | None = None) -> Problem:
    """The problem with numbers of cells. One that has them, or has no grid, comes back as it is."""
    if not (isinstance(problem.domain, Grid) and problem.domain._is_auto):
        return problem
    from qpde.resolution.choice import chosen  # slow to import

    return chosen(problem, None if precision is None else positive(precision, "precision"), max_qubits)
