"""Gate counts, and how they add up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True, slots=True)
class Counts:
    """The gate counts of a block that is lowered to CX and one-qubit gates (Li, §1.17).

    `toffoli` counts Toffolis, exact or up to a relative phase; their CX and T gates are in `cx` and `exact_t`
    too. `rotations` are the one-qubit gates that are neither Clifford nor T, and `queries` the uses of the
    encoded operator. `qubits` includes work qubits. `depth` is an upper bound: it schedules each sub-block as
    one opaque box.
    """

    qubits: int = 0
    cx: int = 0
    one_qubit: int = 0
    toffoli: int = 0
    rotations: int = 0
    exact_t: int = 0
    queries: int = 0
    depth: int = 0
    _instructions: int = field(default=0, repr=False)
    _stages: Mapping[str, Counts] = field(default_factory=dict, repr=False, compare=False)


def total(parts: list[tuple[Counts, int]], qubits: int = 0, depth: int = 0) -> Counts:
    """The sum of each count times its multiplicity, stage by stage as well."""
    staged: dict[str, list[tuple[Counts, int]]] = {}
    cx = one_qubit = toffoli = rotations = exact_t = queries = instructions = 0
    for counts, times in parts:
        cx += times * counts.cx
        one_qubit += times * counts.one_qubit
        toffoli += times * counts.toffoli
        rotations += times * counts.rotations
        exact_t += times * counts.exact_t
        queries += times * counts.queries
        instructions += times * counts._instructions
        for stage in counts._stages:
            staged.setdefault(stage, []).append((counts._stages[stage], times))
    stages = {stage: total(shares) for stage, shares in staged.items()}
    return Counts(qubits, cx, one_qubit, toffoli, rotations, exact_t, queries, depth, instructions, stages)


def rounding(counts: Counts, angles: int) -> Counts:
    """The same counts with so many rounded angles, which are the `rotations` of a circuit of T gates."""
    return replace(counts, rotations=angles)


def in_stage(counts: Counts, stage: str, queries: int) -> Counts:
    """The same gates as so many queries, all assigned to one stage of the report."""
    gates = counts.qubits, counts.cx, counts.one_qubit, counts.toffoli, counts.rotations, counts.exact_t
    figures = *gates, queries, counts.depth, counts._instructions
    return Counts(*figures, {stage: Counts(*figures)})


def with_default_stage(counts: Counts, stage: str) -> Counts:
    """The same counts, with the gates that belong to no stage assigned to this one."""
    others = {name: share for name, share in counts._stages.items() if name != stage}
    rest = total([(replace(counts, _stages={}), 1), *((share, -1) for share in others.values())])
    return replace(counts, _stages=others | {stage: rest})
