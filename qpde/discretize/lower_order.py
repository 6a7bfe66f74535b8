"""A stencil of first order as terms whose coefficients do not grow as the grid is refined.

Its links have the size 1/h, but they nearly cancel. What is left reads the differences along the axes, the
values, and the traces on the sides.
"""

from collections.abc import Sequence
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from qpde._arrays import Indices, Reals
from qpde._errors import NotApplicableError
from qpde.discretize.grids.axis import FREE, Axis
from qpde.discretize.grids.sampling import at_end, line
from qpde.discretize.stencils.stencil import Stencil, reindexed
from qpde.tensors.samples import Samples

_SPIKE = 4
"""A coefficient counts as a trace where its jump at a side is this many times its size elsewhere."""


class Term(NamedTuple):
    """A `coefficient` on the nodes, times a quantity of the field that lies `step` above the equation's own.

    For a slope that is the difference on the edge before the node (`end` 0) or after it (1) along the `axis`.
    For a trace it is the value on that side, and the coefficient is a Robin coefficient.
    """

    coefficient: Samples
    step: int = 0
    axis: int = 0
    end: int = 0

    @property
    def least(self) -> float:
        """A lower bound on its share of Re⟨y, By⟩/‖y‖², for a term that reads values."""
        if self.step:
            return -self.coefficient.peak()
        values = self.coefficient
        return (values if values.is_real else values.map(np.real, smooth=True)).bounds()[0]


class LowerOrder(NamedTuple):
    """The terms of a stencil B."""

    slopes: list[Term]
    values: list[Term]
    traces: list[Term]


def by_parts(stencil: Stencil, axes: Sequence[Axis]) -> LowerOrder:
    """The terms of a stencil on a grid's axes. Any further axis of the stencil numbers the fields."""
    slopes, sums = slopes_and_sums(stencil, axes)
    terms = LowerOrder(slopes, [], [])
    for step, values in sums.items():
        free = [r for r, axis in enumerate(axes) if axis.is_free and r in values.axes]
        if free:
            spike = _SPIKE * reduce(partial(_off_sides, axes), free, values).peak()
        for r in free:
            values = _without_traces(values, step, r, axes, spike, terms.traces)
        if not values.is_zero:
            terms.values.append(Term(values, step))
    return terms


def slopes_and_sums(stencil: Stencil, axes: Sequence[Axis]) -> tuple[list[Term], dict[int, Samples]]:
    """The two parts of link·u[j ± 1] = link·(u[j ± 1] − u[j]) + link·u[j]. The sums are by step."""
    slopes, sums = [], {0: stencil.diagonal}
    for offset, link in stencil.links.items():
        step, moves = sum(offset[len(axes) :]), offset[: len(axes)]
        if link.is_zero:
            continue
        if sum(map(abs, moves)) > 1:
            raise NotApplicableError("beside the diffusion, it takes only derivatives of first order")
        if any(moves):
            r = int(np.flatnonzero(moves)[0])
            axis, end = axes[r], int(moves[r] > 0)
            if (axis.low, axis.high)[end] in FREE and not link.at(r, axis.nodes[-end]).is_zero:
                link *= 1.0 - at_end(stencil.axes, r, end)
            slope = link * (moves[r] * axis.spacing)
            if (axis.low, axis.high)[1 - end] in FREE:  # half a cell's mass
                slope *= line(stencil.axes, r, partial(_root_share, axis))
            slopes.append(Term(slope, step, r, end))
        sums[step] = link + sums.get(step, 0.0)
    return slopes, sums


def _root_share(axis: Axis, j: Indices) -> Reals:
    return np.asarray(np.sqrt(axis.mass(j) / axis.spacing))


def _off_sides(axes: Sequence[Axis], values: Samples, r: int) -> Samples:
    """The values, in which each node on a side of axis r takes its neighbour's."""
    return reindexed(values, r, lambda j: np.clip(j, 1, axes[r].cells - 1))


def _without_traces(
    values: Samples, step: int, r: int, axes: Sequence[Axis], spike: float, traces: list[Term]
) -> Samples:
    """The values without their jumps on the sides of axis r, which join the `traces` if one is a `spike`."""
    axis, inner = axes[r], _off_sides(axes, values, r)
    ends = [end for end, kind in enumerate((axis.low, axis.high)) if kind in FREE]
    jumps = {end: (values - inner).at(r, axis.nodes[-end]) for end in ends}
    if max(jump.peak() for jump in jumps.values()) <= spike:
        return values
    traces += [
        Term(jump * (axis.spacing / 2), step, r, end) for end, jump in jumps.items() if not jump.is_zero
    ]
    return inner


def near_sides(values: Samples, axes: Sequence[Axis]) -> tuple[Samples, list[tuple[Term, Term]]]:
    """The values as they are two nodes or more from a free side, and their excess on those two nodes.

    Each excess is times the node's mass, as a trace is. An adjoint has them, since a one-sided difference on
    the side reads the next node too.
    """
    pairs = []
    for r, end in product(range(len(axes)), (0, 1)):
        axis = axes[r]
        if (axis.low, axis.high)[end] not in FREE:
            continue
        if axis.cells < 4:
            raise NotApplicableError("an axis is too short to tell its sides apart")
        first, second, third = (abs(end * axis.cells - depth) for depth in range(3))
        inner = reindexed(values, r, partial(np.minimum if end else np.maximum, third))
        excess = (values - inner) * axis.spacing
        pairs.append((Term(excess.at(r, first) * 0.5, 0, r, end), Term(excess.at(r, second), 0, r, end)))
        values = inner
    return values, pairs
