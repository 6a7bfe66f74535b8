"""The time of an error-corrected circuit beside that of a classical solver, and the grid where they cross."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from rich.console import Group
from rich.text import Text

from qpde._compile import compare, compile, resolved
from qpde._errors import InputError
from qpde._program import checked_problem
from qpde._progress import in_seconds
from qpde.backends.fault_tolerance import FaultTolerantReport, modelled
from qpde.problems.changes import changed
from qpde.problems.checks import positive
from qpde.problems.grid import MOST_CELLS, Grid
from qpde.problems.problem import Problem
from qpde.reports.assumptions import CLASSICAL_FLOPS, CYCLE_SECONDS, ERROR_RATE, FAILURE
from qpde.reports.chosen_grid import listed_cells, sampling_share
from qpde.reports.ranking import Ranking
from qpde.reports.surface_code import SurfaceCode
from qpde.reports.tables import Cell, Displayed, spaced, table

_LEVELS = (3, 10, 20, 30, 40)
"""The grids that are tried first have 2^level cells on their longest axis."""
_SAME_GRID = (
    "Both sides solve the same discrete problem, and the classical one has all the memory that it needs. If "
    "the solution is smooth, {cells:,} cells an axis already reach the tolerance at second order, so that a "
    "win on a finer grid is no win for the differential equation."
)


@dataclass(frozen=True)
class Timing:
    """The modelled times on one grid, by the cheapest quantum `method` and the cheapest classical `solver`.

    `cells` is None on a mesh. If `is_lower_bound`, the quantum time is of too few runs to give the answer.
    """

    cells: tuple[int, ...] | None
    method: str
    physical_qubits: int
    quantum_seconds: float
    is_lower_bound: bool
    solver: str
    classical_seconds: float

    @property
    def ratio(self) -> float:
        """The quantum time over the classical time."""
        return self.quantum_seconds / self.classical_seconds


@dataclass(frozen=True)
class BreakEven(Displayed):
    """Models of the quantum and the classical time of a problem, as `break_even` returns them.

    Attributes:
        given: On the problem's own grid: the `method`, its `physical_qubits` and `quantum_seconds`, whether
            that `is_lower_bound`, the classical `solver` and its `classical_seconds`.
        others: The same, with their `cells`, on the other grids that were counted.
        cells: The coarsest grid of powers of two on which the circuit is the quicker, or None.
        is_extrapolated: Whether those cells lie past the grids that were counted.
        precision, classical_flops: What was asked for and assumed.
        verdict: The conclusion in words.
    """

    given: Timing
    others: tuple[Timing, ...]
    cells: tuple[int, ...] | None
    is_extrapolated: bool
    precision: float | None
    classical_flops: float
    verdict: str

    def as_dict(self) -> dict[str, Any]:
        """The figures as `qpde estimate --compare --fault-tolerant --json` prints them."""
        return asdict(self) | {"label": "model"}

    def _view(self) -> Group:
        def row(name: str, timing: Timing) -> tuple[Cell, ...]:
            quantum = ("≥ " if timing.is_lower_bound else "") + in_seconds(timing.quantum_seconds)
            classical = in_seconds(timing.classical_seconds)
            return name, timing.method, timing.physical_qubits, quantum, timing.solver, classical

        rows = [row("as given", self.given), *(row(_short(t.cells or ()), t) for t in self.others)]
        header = ("cells", "method", "physical qubits", "quantum time", "classical solver", "classical time")
        task = f"the observables to ±{self.precision:g}" if self.precision else "one successful run"
        title = f"Model: {task} with the surface code, beside {self.classical_flops:.3g} flops a second"
        return spaced([table(title, rows, header), Text(self.verdict)])


def break_even(
    problem: Problem,
    method: str | None = None,
    *,
    precision: float | None = None,
    max_qubits: int | None = None,
    classical_flops: float = CLASSICAL_FLOPS,
    error_rate: float = ERROR_RATE,
    cycle_seconds: float = CYCLE_SECONDS,
    failure: float = FAILURE,
) -> BreakEven:
    """Model the quantum and the classical time, and find the grid from which the circuit would be quicker.

    It compares all methods on about ten grids, which takes some seconds. Nothing is solved.

    Args:
        problem, max_qubits: As for `compile`.
        method: Time this method. By default each grid takes its cheapest.
        precision: Time the measurement of all observables, or else of the norm, to this precision. Without
            it the quantum time is that of one successful run, which is an answer only for an eigenvalue.
        classical_flops: The floating-point operations a second of the classical machine.
        error_rate, cycle_seconds, failure: As for `fault_tolerant`.

    >>> qpde.break_even(qpde.Poisson(qpde.Grid([8]), source=1, tolerance=0.1), precision=0.01).cells is None
    True
    """
    code = SurfaceCode.checked(error_rate, cycle_seconds, failure)
    rate = positive(classical_flops, "classical_flops")
    stated = resolved(checked_problem(problem), precision, max_qubits)
    reach = sampling_share(stated, precision)

    def timed(sized: Problem) -> Timing:
        ranking = compare(sized, precision=reach, max_qubits=max_qubits)
        best = _cheapest(ranking) if method in (None, "auto") else method
        program = compile(sized, best, max_qubits=max_qubits)
        is_eigenvalue = program._construction.clock is not None
        machines = modelled(program, None if is_eigenvalue else reach, code)
        qubits, seconds, is_whole = _quantum_time(machines, ranking, program.method, is_eigenvalue)
        cells = sized.domain.cells if isinstance(sized.domain, Grid) else None
        work = ranking.classical[0]
        return Timing(cells, program.method, qubits, seconds, not is_whole, work.solver, work.flops / rate)

    given = timed(stated)
    verdict = f"As given, the circuit takes {_times(given)} as long as the classical solver. "
    if given.cells is None:
        verdict += "A mesh has only one size, so no other was tried."
        return BreakEven(given, (), None, False, precision, rate, verdict)

    def grid(level: int) -> tuple[int, ...]:
        own = given.cells or ()
        return tuple(1 << max(level + round(math.log2(count / max(own))), 1) for count in own)

    counted, refusal = _search(lambda level: timed(changed(stated, {"cells": grid(level)})))
    winning = min((level for level, timing in counted.items() if timing.ratio < 1), default=None)
    level = winning or _extrapolated(counted)
    others = tuple(counted[level] for level in sorted(counted))
    cells = grid(level) if level else None
    verdict += _conclusion(others, cells, refusal)
    if level:
        verdict += " " + _SAME_GRID.format(cells=math.ceil(stated.tolerance**-0.5))
    return BreakEven(given, others, cells, bool(level and not winning), precision, rate, verdict)


def _cheapest(ranking: Ranking) -> str:
    """The method with the fewest CX for the whole task. Where none applies, "auto" will say why."""
    totals = {name: entry.readout_cx or math.inf for name, entry in ranking.methods.items()}
    return min(totals, key=totals.__getitem__, default="auto")


def _quantum_time(
    machines: FaultTolerantReport, ranking: Ranking, method: str, is_eigenvalue: bool
) -> tuple[int, float, bool]:
    """The physical qubits and the seconds, and whether those suffice for the answer."""
    entry = ranking.methods[method]
    runs = entry.runs or 1
    reading = machines.observables.values()
    if reading and len(reading) == len(entry.report.readout):
        return max(m.physical_qubits for m in reading), sum(m.seconds for m in reading), True
    return machines.run.physical_qubits, runs * machines.run.seconds, is_eigenvalue and bool(entry.runs)


def _search(timed: Callable[[int], Timing]) -> tuple[dict[int, Timing], str]:
    """The timings by level, up to the first win and by bisection before it, and why a level was refused."""
    counted: dict[int, Timing] = {}
    refusal = ""
    for level in _LEVELS:
        try:
            counted[level] = timed(level)
        except InputError as error:
            refusal = f"A grid of 2^{level} cells an axis was refused: {str(error).rstrip('.')}."
            if counted:
                with suppress(InputError):  # an extrapolation needs two grids
                    middle = (max(counted) + level) // 2
                    counted[middle] = timed(middle)
                break
            continue
        refusal = ""
        if counted[level].ratio < 1:
            break
    if counted and counted[max(counted)].ratio < 1:
        low, high = [0, *sorted(counted)][-2:]
        with suppress(InputError):
            while high - low > 1:
                middle = (low + high) // 2
                counted[middle] = timed(middle)
                low, high = (low, middle) if counted[middle].ratio < 1 else (middle, high)
    return counted, refusal


def _extrapolated(counted: dict[int, Timing]) -> int | None:
    """The level at which a power law through the two finest grids reaches equal times, if a grid has it."""
    if len(counted) < 2:
        return None
    coarse, fine = sorted(counted)[-2:]
    gain = math.log(counted[coarse].ratio / counted[fine].ratio) / (fine - coarse)
    level = fine + math.log(counted[fine].ratio) / gain if gain > 0 else math.inf
    return math.ceil(level) if level <= math.log2(MOST_CELLS) else None


def _conclusion(others: tuple[Timing, ...], cells: tuple[int, ...] | None, refusal: str) -> str:
    first = next((timing for timing in others if timing.ratio < 1), None)
    if not first and len(others) < 2:
        return f"Too few other grids could be counted to say where it would win. {refusal}"
    finest = listed_cells(others[-1].cells or ())
    if not cells:
        sentences = [
            f"There is no size from which it wins: it loses on the grids that were counted, up to {finest} "
            "cells, and their trend gives no win on any grid that qpde can state.",
            refusal,
        ]
        return " ".join(filter(None, sentences))
    size = listed_cells(cells)
    if first:
        sentences = [f"It would win from {size} cells, where it takes {in_seconds(first.quantum_seconds)}."]
    else:
        sentences = [f"By extrapolation from {finest} cells, it would win from about {size}.", refusal]
    if (first or others[-1]).is_lower_bound:
        sentences.append("That is the earliest, since an answer to a precision takes more runs.")
    return " ".join(filter(None, sentences))


def _short(cells: tuple[int, ...]) -> str:
    """A grid of powers of two."""
    return "×".join(f"2^{count.bit_length() - 1}" for count in cells)


def _times(timing: Timing) -> str:
    return f"{'at least' if timing.is_lower_bound else 'about'} {timing.ratio:.2g} times"
