"""Duhamel's principle for a product formula: Σ_k ∫ g_k(s)·U(T − s)·f_k ds by a rule on step boundaries.

A clock chooses the node at which each vector is emitted, so all share one run of steps. The rule errs by the
derivatives of U(T − s)·f_k, and the formula by its bound for each vector, times that vector's weights.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from qpde._errors import LimitError
from qpde.discretize.time.profiles import Impulse, Profile
from qpde.discretize.time.quadrature import RULES, StepRule
from qpde.encodings._encoding import Encoding
from qpde.solvers.splitting.formula import GATES, Plan, Splitting
from qpde.solvers.unitary.clocked import clocked_sum, runs

_SHARES = 0.25, 0.75
"""The rule is tried with these shares of what it and the formula may err by together."""
_WORTH_QUBIT = 1.1
"""A clock with one more qubit must make the circuit this many times cheaper."""
_MOST_NODES = 1 << 16
RULE_GAIN = max(rule.lebesgue for rule in RULES)


def split_flow(
    parts: Splitting, terms: Sequence[tuple[Profile, Encoding]], allowed: float, left: float
) -> tuple[Encoding, float, dict[str, float | int | str]]:
    """The final state, its error beyond that of the vectors, and what the report says.

    The `terms` begin with those whose contents `parts` has; the rest do not evolve. Of the `allowed` error,
    `left` is not yet spent. With several terms, an error of a vector may be magnified by `RULE_GAIN`.
    """
    left -= 2 * GATES * allowed
    if len(terms) == 1 and isinstance(terms[0][0], Impulse):
        sizes = [parts.contents[0].norm]
        plan = min(parts.plans(left, sizes), key=lambda plan: plan.cost)
        [flow], gates, details = parts.powers(plan, [plan.steps], allowed, sizes)
        return flow @ terms[0][1], plan.error + gates, details
    rule, intervals, plan = _schedule(parts, [profile for profile, _ in terms], left)
    weights = [rule.weights(profile, parts.time, intervals) for profile, _ in terms]
    sizes = [float(abs(w).sum()) * data.norm for w, data in zip(weights, parts.contents, strict=False)]
    counts = [run * (plan.steps // intervals) for run in runs(intervals)]
    powers, gates, details = parts.powers(plan, counts, allowed, sizes)
    state = clocked_sum(powers, [(w[::-1], vector) for w, (_, vector) in zip(weights, terms, strict=True)])
    quadrature = rule.error(
        _derivative(parts, [profile for profile, _ in terms], rule), parts.time / intervals
    )
    error = quadrature + parts.bound(plan.order, plan.steps, sizes) + gates
    return state, error, details | {"quadrature_nodes": intervals + 1}


class Schedule(NamedTuple):
    """A rule, and a plan whose steps are a multiple of the rule's intervals."""

    rule: StepRule
    intervals: int
    plan: Plan

    @property
    def expense(self) -> float:
        return self.plan.cost * _WORTH_QUBIT ** self.intervals.bit_length()


def _schedule(parts: Splitting, profiles: Sequence[Profile], left: float) -> Schedule:
    """The cheapest rule and plan that together err by at most `left`."""
    found = []
    for rule, share in product(RULES, _SHARES):
        least = rule.intervals(_derivative(parts, profiles, rule), parts.time, share * left)
        sizes = [
            g.weight * data.norm * (1.0 if isinstance(g, Impulse) else rule.lebesgue)
            for g, data in zip(profiles, parts.contents, strict=False)
        ]
        for plan in parts.plans((1 - share) * left, sizes):
            for stride in (max(plan.steps // least, 1), -(-plan.steps // least)):
                if (intervals := max(-(-plan.steps // stride), least)) < _MOST_NODES:
                    found.append(Schedule(rule, intervals, plan._replace(steps=intervals * stride)))
    if not found:
        raise LimitError(
            f"time: the source or the boundary data needs more than {_MOST_NODES:,} quadrature nodes "
            'with "splitting"; shorten it, loosen the tolerance, use fewer cells or choose "hamiltonian"'
        )
    return min(found, key=lambda schedule: schedule.expense)


def _derivative(parts: Splitting, profiles: Sequence[Profile], rule: StepRule) -> float:
    """A bound on Σ ∫|g_k|dt·‖H^points·f_k‖ over the sources."""
    terms = zip(profiles, parts.contents, parts.starts, strict=False)
    second = sum(
        g.weight * data.norm * parts.acceleration(start)
        for g, data, start in terms
        if not isinstance(g, Impulse)
    )
    return second * parts.frequency ** (rule.points - 2)
