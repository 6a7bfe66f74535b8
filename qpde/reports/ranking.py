"""Ranking the methods of a problem by CX/√p, where p is the probability that a run succeeds (Li, §1.17)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from qpde._errors import InputError
from qpde.compiler.choice import Choice, Compilation
from qpde.problems.problem import Problem
from qpde.reports.classical_work import Work, classical_work
from qpde.reports.report import Report, report_of
from qpde.reports.tables import Cell, Displayed, number, spaced, table

_LEGEND = (
    "CX and T are the gates of one run. × cheapest is its cost, CX/√success, over that of the first row. The "
    "runs are those that amplitude amplification needs for one success. T, runs and totals are models, for "
    "the worst case."
)
_CAVEAT = (
    "A logical gate is not a flop: with error correction it is slower and dearer by orders of magnitude. "
    "But for the sum over modes, the classical models give the whole field, and make no use of smooth or "
    "separable data, as the circuits may; a solver that did could need far less."
)


@dataclass(frozen=True)
class RankedMethod:
    """The costs of one method. Those that need a lower bound on p are None if there is no such bound.

    Attributes:
        report: One run of its circuit.
        relative: Its CX/√success over that of the cheapest method. This needs no bound.
        runs: A model of the runs that amplitude amplification takes for one successful run.
        sample_cx: The CX of those runs.
        readout_cx: A model of all CX for every observable to the precision, each by its cheaper estimator.
    """

    report: Report
    relative: float
    runs: int | None
    sample_cx: int | None
    readout_cx: int | None


@dataclass(frozen=True)
class Ranking(Displayed):
    """The costs of a problem's quantum methods and of classical solvers, as `compare` returns them.

    Attributes:
        methods: For each method that applies, the cheapest first: its `report`, its `relative` cost, and the
            models `runs`, `sample_cx` and `readout_cx`.
        excluded: Why each of the others does not apply.
        classical: Models of classical solvers, the cheapest first: `solver`, `steps`, `flops`, `assumption`.
        precision: The half-width of the 95% intervals that `readout_cx` is for, if one was given.
    """

    methods: Mapping[str, RankedMethod]
    excluded: Mapping[str, str]
    classical: tuple[Work, ...]
    precision: float | None

    @property
    def verdict(self) -> str:
        """A sentence that compares the best method's gates with the best classical solver's flops."""
        if not self.methods:
            return "No method applies, so there is nothing to compare."
        flops, solver = self.classical[0].flops, self.classical[0].solver
        classical = f"{_short(flops)} flops by {solver}"
        totals = {name: e.readout_cx if self.precision else e.sample_cx for name, e in self.methods.items()}
        gates = {
            name: _cx_and_t(self.methods[name].report, cx) for name, cx in totals.items() if cx is not None
        }
        if not gates:
            least = min(entry.report.cx + entry.report.t for entry in self.methods.values())
            return (
                f"No advantage is shown: a single run takes {_short(least)} CX and T gates or more, against "
                f"{classical}, and nothing bounds the number of runs."
            )
        best = min(gates, key=gates.__getitem__)
        task = f"Readout to ±{self.precision:g}" if self.precision else "One successful run"
        counted = f"{task} by {best} takes about {_short(gates[best])} CX and T gates, against {classical}."
        if gates[best] >= flops:
            return f"{counted} No advantage is shown."
        if not self.precision:
            return f"{counted} One run is no answer, so this shows no advantage yet: give a precision."
        return (
            f"{counted} That is fewer operations than this solver takes on this grid, which is no speed-up "
            "by itself."
        )

    def as_dict(self) -> dict[str, Any]:
        """The ranking as `qpde estimate --compare --json` prints it under "comparison"."""
        return asdict(self) | {"verdict": self.verdict, "caveat": _CAVEAT}

    def _view(self) -> Group:
        header = ["method", "qubits", "CX", "T", "× cheapest", "success ≥", "runs", "CX in those"]
        rows: list[Sequence[Cell]] = []
        for name, entry in self.methods.items():
            report = entry.report
            totals = [entry.runs, entry.sample_cx, *([entry.readout_cx] if self.precision else [])]
            figures = (report.qubits, report.cx, report.t, entry.relative, report.success_bound)
            rows.append((name, *map(_short, (*figures, *totals))))
        header += [f"CX to ±{self.precision:g}"] if self.precision else []
        parts: list[RenderableType] = []
        if rows:
            parts += [table("Quantum methods", rows, header), Text(_LEGEND, "dim")]
        if self.excluded:
            parts.append(table("Not applicable", [(name, "", why) for name, why in self.excluded.items()]))
        if self.classical:
            work = [
                (
                    w.solver,
                    f"≈ {_short(w.flops)}",
                    (f"{_short(w.steps)} steps. " if w.steps > 1 else "") + w.assumption,
                )
                for w in self.classical
            ]
            parts.append(table("Classical solvers: models of the flops", work))
        return spaced([Text(self.verdict), *parts, Text(_CAVEAT, "dim")])


def ranking(problem: Problem, precision: float | None, max_qubits: int | None) -> Ranking:
    compilation = Compilation(problem._statement(), problem.tolerance, max_qubits)
    found, reasons = compilation.attempts(compilation.methods)
    choices = (Choice(name, built, "compared", compilation.system) for name, built in found.items())
    reports = {choice.method: report_of(problem, choice, max_qubits, precision) for choice in choices}
    costs = {name: built.expense(max_qubits) for name, built in found.items()}
    excluded = {name: str(reason).rstrip(".") for name, reason in reasons.items()}
    modes = int(found["spectral"].details.get("modes", 0)) if "spectral" in found else None
    try:
        classical = classical_work(compilation.system, problem.tolerance, modes)
    except InputError:
        if reports:
            raise
        classical = ()  # the problem has no discrete form, and `excluded` says why
    order = sorted(costs, key=costs.__getitem__)
    methods = {name: _entry(reports[name], costs[name] / costs[order[0]]) for name in order}
    return Ranking(methods, excluded, classical, precision)


def amplification_runs(success: float) -> int:
    """The runs that amplitude amplification takes at the success probability p (Li, §1.10).

    This is the least odd n with n·asin √p ≥ π/2, or 1 if p ≥ ½.
    """
    if success >= 0.5:
        return 1
    return 2 * math.ceil(math.pi / (4 * math.asin(math.sqrt(success))) - 0.5 - 1e-9) + 1


def _entry(report: Report, relative: float) -> RankedMethod:
    runs = amplification_runs(report.success_bound) if report.success_bound else None
    ways = [[way.cx for way in (cost.sampling, cost.amplitude) if way] for cost in report.readout.values()]
    readout = sum(map(min, ways)) if ways and all(ways) else None
    return RankedMethod(report, relative, runs, runs and runs * report.cx, readout)


def _cx_and_t(report: Report, cx: int) -> float:
    """The CX and T gates of a task with `cx` CX, in the proportion of one run, and at least one run's."""
    return max(cx / max(report.cx, 1), 1) * max(report.cx + report.t, 1)


def _short(value: float | None) -> str:
    return "no bound" if value is None else number(value) if value < 10**6 else f"{value:.2e}"
