"""The resource report of a compiled problem, and its tables."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from typing import Any

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from qpde._notes import Notice, essential
from qpde.blocks.counts import Counts, with_default_stage
from qpde.compiler.choice import Choice
from qpde.compiler.construction import Construction
from qpde.compiler.summaries import DETAILS, SUMMARIES
from qpde.problems.observable import Observable
from qpde.problems.problem import Problem
from qpde.readout.accuracy import all_notes, bound_label
from qpde.readout.cost import ReadoutCost, readout_cost
from qpde.readout.kinds import quantities
from qpde.reports.chosen_grid import ChosenGrid, chosen_grid
from qpde.reports.success import success_bound
from qpde.reports.tables import Cell, Displayed, at_least, at_most, number, spaced, table

CX = "controlled-NOT gates on two qubits, the usual measure of cost"
SUCCESS = "the chance that a run of the circuit yields the solution"
COST = "the cost of one successful run by amplitude amplification, up to a constant"
_MAIN = ("method", "why", "unknowns", "error", "qubits", "CX", "depth", "T", "success", "CX / √success")
"""The rows that are shown even without --verbose."""
_ROUNDING = 1e-14
"""An error bound below this says less than the rounding of the angles does."""
_LABELS = {
    **dict.fromkeys(("unknowns", "tolerance", "qubits", "work_qubits", "queries", "alpha"), "exact"),
    **dict.fromkeys(("normalization", "cx", "one_qubit", "toffoli", "stages", "precision"), "exact"),
    **dict.fromkeys(("rotations", "depth_bound"), "bound"),
    **dict.fromkeys(("t", "t_precision", "readout"), "model"),
}
"""The labels of the figures that do not depend on what is known of the data and the operator."""


@dataclass(frozen=True)
class Report(Displayed):
    """The qubits and gates of one run of a program's circuit, as `Program.cost` returns them.

    A run loads the data, makes Q queries to a block encoding of A/α, where A is the discrete operator, and
    succeeds with a probability p (Li, §1.17). Amplitude amplification gets a successful run from O(1/√p)
    runs (Li, §1.10), so methods are compared by CX/√p. Gates are counted as one-qubit gates and as CX
    (controlled-NOT) gates, which act on two qubits and are the usual measure of a circuit's cost.

    Attributes:
        equation: The problem's equation.
        method: The method that compiled it.
        reason: Why that method was chosen.
        unknowns: The number of values in all fields.
        tolerance: The error that was allowed.
        error_bound: An upper bound on the distance from the solution of the discrete problem.
        relative_to: The norm to which the tolerance and that bound are relative, in words such as "the data".
        qubits: The number of qubits. The `work_qubits` among them only save gates, and
            `Program.narrow_circuit` does without those.
        queries: Q, the uses of the block encoding or its adjoint.
        alpha: That encoding's subnormalization α.
        normalization: The norm that an output of amplitude 1 stands for.
        cx, one_qubit, toffoli: Exact counts. The gates of the Toffolis are in the first two as well.
        rotations: One-qubit gates that need synthesis. Phases that are not yet solved count as such.
        t: A model of the T count: the exact T gates, and 3·log₂(1/`t_precision`) for each rotation.
        depth_bound: An upper bound on the depth.
        success_bound: A lower bound on the success probability p; 0 if none is known.
        cost_bound: An upper bound on CX/√p, the cost of a successful run after amplification.
        stages: The counts of each stage of the circuit.
        details: Figures that belong to the method.
        notes: Sentences on where the bounds come from, how the data is loaded, and what was only sampled.
        precision: The half-width of the 95% intervals that `readout` is for, if one was given.
        readout: For each observable, a model of the cost of that precision: `circuits`, `qubits`, and
            for `sampling` and for `amplitude` estimation the `runs`, `queries`, `cx` and `longest_cx`.
        labels: For the key of each figure, and of each number in `details`, whether it is "exact", a "bound",
            an "estimate" or a "model". A bound that rests on samples or an unproved constant is an estimate.
        grid: For `cells = "auto"`, the `cells` that were chosen and their estimated `error`. With a precision
            it has each observable's `shares` of that, and a model of the `classical` cost.
    """

    equation: str
    method: str
    reason: str
    unknowns: int
    tolerance: float
    error_bound: float
    qubits: int
    work_qubits: int
    queries: int
    alpha: float
    normalization: float
    cx: int
    one_qubit: int
    toffoli: int
    rotations: int
    t: int
    t_precision: float
    depth_bound: int
    success_bound: float
    cost_bound: float | None
    stages: Mapping[str, Mapping[str, int]]
    details: Mapping[str, float | int | str]
    notes: tuple[str, ...]
    precision: float | None
    readout: Mapping[str, ReadoutCost]
    relative_to: str
    labels: Mapping[str, str]
    grid: ChosenGrid | None = None

    def as_dict(self) -> dict[str, Any]:
        """The report as `qpde estimate --json` prints it."""
        return asdict(self)

    def _view(self, verbose: bool = True) -> Group:
        rows = [row for row in self._rows() if verbose or row[0] in _MAIN]
        parts: list[RenderableType] = [table(f"Cost of one run of the circuit for {self.equation}", rows)]
        if verbose:
            stages: list[Sequence[Cell]] = [(name, *counts.values()) for name, counts in self.stages.items()]
            header = ("stage", "CX", "one-qubit", "Toffoli", "rotations")
            parts.append(table("Gates by stage: exact, but for a bound on the rotations", stages, header))
        if self.readout:
            parts.append(_readout_view(self))
        if self.grid and self.grid.shares:
            parts.append(self.grid.view(self.readout, self.cx))
        if notes := (self.notes if verbose else essential(self.notes)):
            parts.append(bullets(notes))
        return spaced(parts)

    def _rows(self) -> list[tuple[str, Cell, Cell]]:
        def row(name: str, key: str, figure: Cell, remark: str = "") -> tuple[str, Cell, Cell]:
            """A row whose remark starts with its label, unless it is exact. An estimate has no ≤ or ≥."""
            label = self.labels.get(key, "exact")
            if label in ("estimate", "model") and figure != "rounding":
                figure = f"≈ {number(figure).lstrip('≤≥ ')}"
            return name, figure, remark if label == "exact" else "; ".join(filter(None, (label, remark)))

        narrow = f"{self.qubits - self.work_qubits} without the work qubits, which only save gates"
        queried = f"products with the operator A, which the circuit holds as A/{number(self.alpha)}"
        unknowns = "in all fields and snapshots" if "snapshots" in self.details else ""
        corrected = "the costly gates of an error-corrected machine"
        rows = [
            ("method", self.method, SUMMARIES.get(self.method)),
            ("why", "", self.reason),
            row("unknowns", "unknowns", self.unknowns, unknowns),
            row("error", "error_bound", *_error(self)),
            row("qubits", "qubits", self.qubits, narrow if self.work_qubits else ""),
            row("queries", "queries", self.queries, queried if self.queries else ""),
            *(row(key.replace("_", " "), key, v, DETAILS.get(key, "")) for key, v in self.details.items()),
            row("normalization", "normalization", self.normalization, "the norm that amplitude 1 stands for"),
            row("CX", "cx", self.cx, CX),
            row("one-qubit gates", "one_qubit", self.one_qubit),
            row("depth", "depth_bound", at_most(self.depth_bound), "layers of gates, one after another"),
            row("Toffoli", "toffoli", self.toffoli, "reversible AND gates, included above"),
            row("rotations", "rotations", at_most(self.rotations), "by arbitrary angles, included above"),
            row("T", "t", self.t, f"{corrected}, if each rotation is synthesized to {self.t_precision:.1e}"),
        ]
        if self.cost_bound is None:
            return [*rows, ("success", "unknown", f"{SUCCESS}; there is no bound without solving")]
        rows.append(row("success", "success_bound", at_least(self.success_bound), SUCCESS))
        return [*rows, row("CX / √success", "cost_bound", at_most(self.cost_bound), COST)]


def _error(report: Report) -> tuple[str, str]:
    against = f"against the discrete problem, relative to {report.relative_to}"
    if report.error_bound < _ROUNDING:
        return "rounding", against
    return at_most(report.error_bound, 2), f"{against}; the tolerance is {report.tolerance:g}"


def _labels(built: Construction) -> dict[str, str]:
    """The label of each figure. A method's details are parameters of its circuit, or else bounds."""
    bound = bound_label(built)
    details = {
        key: bound if key.endswith("_bound") or key == "condition" else "exact"
        for key, value in built.details.items()
        if not isinstance(value, str)
    }
    return details | _LABELS | dict.fromkeys(("error_bound", "success_bound", "cost_bound"), bound)


def bullets(notes: Iterable[str]) -> Table:
    view = Table.grid(padding=(0, 1))
    view.add_column(style="dim")
    view.add_column(style="dim", overflow="fold")
    for note in notes:
        view.add_row(" -", Text(number(note)))
    return view


def _readout_view(report: Report) -> Group:
    rows: list[Sequence[Cell]] = []
    for name, cost in report.readout.items():
        for estimator, expense in (("sampling", cost.sampling), ("amplitude", cost.amplitude)):
            rows.append((name, estimator, cost.qubits, *(astuple(expense) if expense else ["no bound"])))
    header = ("observable", "estimator", "qubits", "runs", "queries", "CX in all", "longest circuit")
    width = "sampling's share" if report.grid and report.grid.shares else f"±{report.precision:g}"
    legend = (
        "Sampling averages many short runs, as Monte Carlo does. Amplitude estimation chains fewer runs into "
        "long circuits. A query is a product with the operator."
    )
    title = f"Model: the cost of measuring to a 95% interval of {width}, at worst"
    return Group(table(title, rows, header), Text(legend, "dim"))


_STAGE_KEYS = ("cx", "one_qubit", "toffoli", "rotations")


def report_of(
    problem: Problem,
    choice: Choice,
    max_qubits: int | None,
    precision: float | None = None,
    sharp: bool = True,
) -> Report:
    """The report. Unless it is to be `sharp`, the success has only the bound that the circuit knows."""
    built = choice.construction
    counts = built.state.counts(max_qubits)
    success = success_bound(built) if sharp else built.success_bound
    # The rotations' errors add up, and together may move the output by the tolerance.
    scale = (built.scale or built.norms.least) / built.state.alpha
    synthesis = problem.tolerance * min(scale or 1.0, 1.0) / max(counts.rotations, 1)
    grid = chosen_grid(problem)
    grid = grid and grid.beside(choice, problem.tolerance, precision)
    readout = {}
    if precision:  # each observable is measured that well, or the norm if there is none
        left = {name: shares.sampling for name, shares in grid.shares.items()} if grid else {}
        for name, wanted in quantities(built, problem.observe or [Observable("norm", "norm")]).items():
            width = left.get(name, precision)
            readout[name] = readout_cost(wanted, built, width, max_qubits, success)
    return Report(
        equation=problem.equation,
        method=choice.method,
        reason=choice.reason,
        unknowns=sum(field.nodes.box.size for field in built.fields.values()),
        tolerance=problem.tolerance,
        error_bound=float(built.error),
        qubits=counts.qubits,
        work_qubits=counts.qubits - built.state.block.width,
        queries=counts.queries,
        alpha=float(built.alpha),
        normalization=float(built.state.alpha),
        cx=counts.cx,
        one_qubit=counts.one_qubit,
        toffoli=counts.toffoli,
        rotations=counts.rotations,
        t=t_count(counts, synthesis),
        t_precision=float(synthesis),
        depth_bound=counts.depth,
        success_bound=float(success),
        cost_bound=counts.cx / math.sqrt(success) if success else None,
        stages={
            stage: {key: getattr(share, key) for key in _STAGE_KEYS}
            for stage, share in with_default_stage(counts, "other")._stages.items()
            if share.cx or share.one_qubit
        },
        details=dict(built.details),
        notes=(*all_notes(built), *_loading_note(counts), *(grid.notes(problem.tolerance) if grid else ())),
        precision=precision,
        readout=readout,
        relative_to=built.relative_to,
        labels=_labels(built) | ({"grid": "estimate"} if grid else {}),
        grid=grid,
    )


def t_count(counts: Counts, precision: float) -> int:
    """A model of the T gates: 3·log₂(1/`precision`) per rotation (Ross and Selinger, arXiv 1403.2975)."""
    return counts.exact_t + counts.rotations * math.ceil(3 * math.log2(1 / precision))


def _loading_note(counts: Counts) -> list[str]:
    loading = counts._stages.get("loading", Counts()).cx
    dominates = loading > max(counts.cx / 2, 1000)
    return [Notice(f"Loading the data dominates: {loading / counts.cx:.0%} of the CX.")] if dominates else []
