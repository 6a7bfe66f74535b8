"""What a report says of a grid that was chosen from an accuracy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from rich.table import Table

from qpde._notes import Notice
from qpde.compiler.choice import Choice
from qpde.problems.problem import Problem
from qpde.readout.cost import ReadoutCost
from qpde.reports.classical_work import Work, classical_work
from qpde.reports.tables import table


@dataclass(frozen=True)
class Shares:
    """The parts of an observable's precision that the `grid`, the `circuit` and `sampling` take."""

    grid: float
    circuit: float
    sampling: float


@dataclass(frozen=True)
class ChosenGrid:
    """The `cells` that "auto" stands for. Its errors are estimates, and no bounds.

    Attributes:
        accuracy: The relative distance from the differential equation that was allowed, if one was.
        error: The estimate of that distance, which falls as h to the power `order`.
        solved: The cells of each coarse grid on which the problem was solved classically.
        assumption: What the estimate rests on, if it is a priori and no extrapolation from those.
        precision: The half-width that each observable's `shares` add up to, if one was given.
        classical: A model of the cheapest classical solver on this grid, if a precision was given.
    """

    cells: tuple[int, ...]
    accuracy: float | None
    error: float | None
    order: float
    solved: tuple[tuple[int, ...], ...]
    assumption: str
    precision: float | None
    shares: Mapping[str, Shares]
    classical: Work | None = None

    def beside(self, choice: Choice, tolerance: float, precision: float | None) -> "ChosenGrid":
        """The record for a report at some precision. The shares hold only for the one that chose the grid."""
        modes = int(choice.construction.details.get("modes", 0)) if choice.method == "spectral" else None
        work = classical_work(choice.system, tolerance, modes)[0] if precision else None
        return replace(self, shares=self.shares if precision == self.precision else {}, classical=work)

    def notes(self, tolerance: float) -> list[str]:
        """The grid, its error, and the classical work that chose it."""
        note = f"The grid of {listed_cells(self.cells)} cells was chosen"
        if self.error is not None:
            note += f" with an estimated error of {self.error:.2g} against the differential equation"
        basis = f"a priori, by {self.assumption}" if self.assumption else f"at the order {self.order:.2g}"
        notes: list[str] = [Notice(f"{note}, {basis}.")]
        if self.solved:
            finest = max(self.solved, key=math.prod)
            remark = (
                ", which is no coarser than this one" if math.prod(finest) >= math.prod(self.cells) else ""
            )
            notes.append(
                f"To choose it, the problem was solved classically on {len(self.solved)} grids of up to "
                f"{listed_cells(finest)} cells{remark}. None of those values enters the circuit."
            )
        if self.accuracy and tolerance > self.accuracy:
            notes.append(
                Notice(f"The tolerance of {tolerance:g} adds more error than grid.accuracy. Tighten it.")
            )
        return notes

    def view(self, readout: Mapping[str, ReadoutCost], one_run: int) -> Table:
        """The shares, with each observable's CX by its cheaper estimator beside the classical flops.

        An eigenvalue has no readout, and takes the CX of `one_run`.
        """
        cx = {name: _least_cx(readout[name]) if name in readout else f"{one_run:.2g}" for name in self.shares}
        flops = f"{self.classical.flops:.2g}, by {self.classical.solver}" if self.classical else ""
        rows = [
            (name, *(f"{part:.2g}" for part in vars(shares).values()), cx[name], flops)
            for name, shares in self.shares.items()
        ]
        header = ("observable", "grid", "circuit", "sampling", "CX in all", "classical flops")
        return table(f"Estimate: ±{self.precision:g} against the differential equation", rows, header)


def with_chosen_grid(problem: Problem, record: ChosenGrid) -> Problem:
    """Attach the record to a new problem. It is no key, so `replace` drops it along with its meaning."""
    vars(problem)["_chosen_grid"] = record
    return problem


def chosen_grid(problem: Problem) -> ChosenGrid | None:
    record: ChosenGrid | None = vars(problem).get("_chosen_grid")
    return record


def sampling_share(problem: Problem, precision: float | None) -> float | None:
    """What a chosen grid and the circuit leave of a precision. Any other problem leaves all of it."""
    shares = record.shares.values() if (record := chosen_grid(problem)) else ()
    return min((share.sampling for share in shares if share.sampling), default=precision)


def _least_cx(cost: ReadoutCost) -> str:
    counts = [way.cx for way in (cost.sampling, cost.amplitude) if way]
    return f"{min(counts):.2g}" if counts else "no bound"


def listed_cells(cells: tuple[int, ...]) -> str:
    return " × ".join(f"2^{n.bit_length() - 1}" if n > 10**5 else str(n) for n in cells)
