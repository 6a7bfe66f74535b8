"""Models of the cost of reading an observable to a precision, by sampling and by amplitude estimation.

Write each probability as sin²θ. One shot gives θ to a standard deviation of ½, and amplitude estimation gives
it to ±δ in a number of runs that is proportional to 1/δ (Li, §1.10).
"""

import math
from dataclasses import dataclass

from qpde.compiler.construction import Construction
from qpde.readout.estimate import Estimator, Probability, Z
from qpde.readout.iterative import ROUND_SHOTS
from qpde.readout.probes import probes
from qpde.readout.quantity import Quantity

_RUNS = 30.0
"""Iterative amplitude estimation with its default shots takes about this many runs, divided by δ."""
LAST_STEP_ROUNDS = 0.1
"""Its last step takes about this many Grover rounds, divided by δ."""


@dataclass(frozen=True)
class Resources:
    """The `runs` of the program or its inverse, their `queries` and `cx`, and the longest circuit's CX."""

    runs: int
    queries: int
    cx: int
    longest_cx: int


@dataclass(frozen=True)
class ReadoutCost:
    """The worst-case cost of a 95% interval by each estimator. Both are None if the cost has no bound."""

    circuits: int
    qubits: int
    sampling: Resources | None
    amplitude: Resources | None


def readout_cost(
    quantity: Quantity, built: Construction, precision: float, max_qubits: int | None, success: float
) -> ReadoutCost:
    found, formula = probes(quantity, built)
    budgets = [max_qubits and max(max_qubits, probe.block.width) for probe in found]
    plain = [probe.block.counts(budget) for probe, budget in zip(found, budgets, strict=True)]
    rounds = [probe.grover.counts(budget).cx for probe, budget in zip(found, budgets, strict=True)]
    qubits, queries = max((counts.qubits for counts in plain), default=0), built.state.counts().queries
    sizes = sensitivities(formula, len(found), 0.0 if built.clock else success)
    if sizes is None or sum(sizes) > 1e100 * precision:
        return ReadoutCost(len(found), qubits, None, None)

    def expense(runs: float, cx: float, depth: float) -> Resources:
        longest = max((c.cx + math.floor(depth) * r for c, r in zip(plain, rounds, strict=True)), default=0)
        total = math.ceil(runs) * len(found)
        return Resources(total, total * queries, math.ceil(math.ceil(runs) * cx), longest)

    shots, fineness = max((Z * math.hypot(*sizes) / (2 * precision)) ** 2, 1), sum(sizes) / precision
    return ReadoutCost(
        len(found),
        qubits,
        expense(shots, sum(counts.cx for counts in plain), 0),
        expense(max(_RUNS * fineness, ROUND_SHOTS), sum(rounds) / 2, LAST_STEP_ROUNDS * fineness),
    )


def sensitivities(formula: Estimator, count: int, success: float) -> list[float] | None:
    """The sensitivity |∂value/∂θ| to each probability sin²θ, or None if it has no bound.

    It is taken at probability ½, or under a root at `success`, the lower bound on that probability.
    """
    angles = [math.pi / 4] * count
    for part in formula.sums:
        if part.power < 0 and part.terms and not success:
            return None
        for index, _ in part.terms if part.power != 1 else ():
            angles[index] = math.asin(math.sqrt(min(success, 0.5))) or 1e-3
    step = 1e-4
    chances = [Probability(*(math.sin(angle * f) ** 2 for f in (1, 1 - step, 1 + step))) for angle in angles]
    swings = formula.swings(chances)
    return [abs(up - down) / (2 * step * angle) for (down, up), angle in zip(swings, angles, strict=True)]
