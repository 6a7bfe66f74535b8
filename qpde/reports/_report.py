"""The bill for a compiled problem."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from qpde.methods._choice import Choice
from qpde.primitives._counts import Counts, with_rest_in
from qpde.problems import Problem

_STAGE_KEYS = ("cx", "one_qubit", "toffoli", "rotations")


@dataclass(frozen=True)
class Report:
    """What one run of a program's circuit costs, in the basis of CX and one-qubit gates.

    Attributes:
        equation: The problem's equation.
        method: The method that compiled it.
        reason: Why that method.
        unknowns: The values in all fields.
        tolerance: The error that was allowed.
        error_bound: An upper bound on the error, in the same sense.
        qubits: All qubits, of which `work_qubits` only save gates and are not needed on Aer.
        queries: Uses of the encoded operator or its adjoint.
        alpha: That encoding's subnormalization.
        normalization: The norm that an output of amplitude 1 stands for.
        cx, one_qubit, toffoli: Exact counts. The gates of the Toffolis are in the first two as well.
        rotations: One-qubit gates that need synthesis. Phases that are not yet solved count as such.
        t: A model of the T count: the exact T gates, and 3·log₂(1/`t_precision`) for each rotation.
        depth_bound: An upper bound on the depth.
        success_bound: A lower bound on the probability of a good sample; 0 if none is known.
        cost_bound: An upper bound on CX/√success, the cost of a good sample after amplification.
        stages: The counts of each stage of the circuit.
        details: Figures that belong to the method.
        notes: What else a reader should know.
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

    def as_dict(self) -> dict[str, Any]:
        """The report as `qpde estimate --json` prints it."""
        return asdict(self)

    def __str__(self) -> str:
        from qpde.reports._tables import as_text, report_view

        return as_text(report_view(self))


def bill(problem: Problem, choice: Choice, max_qubits: int | None) -> Report:
    built = choice.construction
    counts, success = built.state.counts(max_qubits), built.success_floor
    # The rotations' errors add up, and together may move the output by the tolerance.
    scale = (built.data_norm or built.norm_floor) / built.state.alpha
    precision = problem.tolerance * min(scale or 1.0, 1.0) / max(counts.rotations, 1)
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
        t=t_count(counts, precision),
        t_precision=float(precision),
        depth_bound=counts.depth,
        success_bound=float(success),
        cost_bound=counts.cx / math.sqrt(success) if success else None,
        stages={
            stage: {key: getattr(share, key) for key in _STAGE_KEYS}
            for stage, share in with_rest_in(counts, "other")._stages.items()
            if share.cx or share.one_qubit
        },
        details=dict(built.details),
        notes=(*built.notes, *built.state._all_notes()),
    )


def t_count(counts: Counts, precision: float) -> int:
    """The T gates, if each rotation is synthesized to `precision` as by Ross and Selinger. A model."""
    return counts.exact_t + counts.rotations * math.ceil(3 * math.log2(1 / precision))
