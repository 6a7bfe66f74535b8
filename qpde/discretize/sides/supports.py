"""A function g that meets the supports of a beam or a plate, and the load b − Lg that it leaves.

Each clamped, hinged or free side in turn adds a polynomial profile times what its data still lacks, as in
`Sides`. The profile meets the second condition of both ends as the scheme states it, in centred differences.
So the ghost values continue g smoothly, and b − Lg has a norm of order 1 where that of b is h^-7/2.

On a plate, the data of an edge must also meet the conditions of the edges beside it. If it misses a value, a
clamp's slope or a hinge's curvature, the solution goes as r^k from that corner, for k = 0, 1 or 2. Any g that
lacks this singular solution then leaves a load of at least h^(k−3). This one leaves up to h^(k−7/2).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np
from numpy.polynomial import Polynomial

from qpde._errors import NotApplicableError
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.sampling import at_end
from qpde.discretize.sides.profiles import Sides, compact
from qpde.discretize.stencils.derivatives import Difference
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import reindexed
from qpde.problems.boundary import Condition, grid_sides, support
from qpde.tensors.differences import difference, jumps
from qpde.tensors.panels import SHORT
from qpde.tensors.samples import Samples

_FEWEST_CELLS = 6
_LAYER, _STIFF = 5, 3
"""A profile spans the first many bending widths. It may be a cubic on a beam of up to the second many."""
_MET = 1e-9
"""What a side lacks of a value, a slope or a moment counts as zero if it is this share of those inside."""
_CORNER_CELLS = 128
"""On a longer axis, the slope that a centred difference finds at a clamped corner is worth a correction."""
_POWERS = {"clamped": (2, 3, 4), "hinged": (1, 3, 4), "free": (0, 4, 5), None: (4, 5, 6)}
"""The least powers of the distance from an end that meet its support, or that meet any support."""
_TAYLOR = np.array([[math.comb(k, j) for k in range(7)] for j in range(7)])
_CENTRED = np.array(
    [[1, 0, 0, 0, 0, 0, 0], [0, 1, 0, 1, 0, 1, 0], [0, 0, 2, 0, 2, 0, 2], [0, 0, 0, 6, 0, 30, 0]]
)
"""The centred differences of the orders 0 to 3 with a unit step, of the powers 0 to 6 at the origin."""


@dataclass(frozen=True, eq=False)
class SupportedSides(Sides):
    """The sides of a `field` of which the `operator` has derivatives of order 4."""

    operator: StencilOperator
    field: int

    def reach(self, r: int, end: int, layered: bool) -> int:
        return 0 if self._support(r, end) else super().reach(r, end, layered)

    def _support(self, r: int, end: int) -> str | None:
        return support(grid_sides(self.boundary, len(self.nodes.axes))[r][end])

    def _start(self, time: float, degree: int) -> Samples:
        """The profiles of degree 1 are cubics for a value on a stiff beam, and otherwise quintics.

        Data with a third derivative has a centred slope of order h² at a clamped corner. Taking that off over
        a width ε leaves the loads h²·ε^-5/2 inside and (ε/h)^3/2 on the data's edge. So ε goes as h^7/8.
        """
        g, sides = super()._start(time, degree), list(self.nodes.sides(self.boundary))
        for r, end, side in (each for each in sides if support(each[2])):
            is_cubic = degree == 1 and support(side) != "free"
            powers = self._powers(r, end)[:2] if is_cubic else (max(degree, 2) + 2, max(degree, 2) + 3)
            if (lacking := _lacking(self, g, r, end, side, time)).terms:
                g += self._polynomial(r, end, powers, [1.0, 0.0]) * lacking
        for r, end, side in sides if len(g.axes) > 1 else ():
            if support(side) == "clamped" and (cells := self.nodes.axes[r].cells) > _CORNER_CELLS:
                tilt = self.profile(r, end, round(4 * cells ** (1 / 8)), 1).map(lambda s: s**4 - s**5, True)
                g -= tilt * _ghost_slope(g, r, end) * _ghost_slope(tilt, r, end).map(np.reciprocal)
        return g

    def _powers(self, r: int, end: int) -> tuple[int, ...]:
        """The least powers of the distance from the far end of a profile that can meet both ends."""
        near, far = self._support(r, end), self._support(r, 1 - end)
        axis, width = self.nodes.axes[r], self.operator.bending_width(self.field, r, self.rate)
        is_whole = self._span(r, end) == axis.cells and axis.length <= _STIFF * width
        return _POWERS[far if is_whole and (near != "free" or far == "clamped") else None]

    def _span(self, r: int, end: int) -> int:
        """The cells that a profile covers. It stops before a jump in the rigidity, where Lg has a spike."""
        axis, rigidities = self.nodes.axes[r], self.operator.rigidities(self.field, r)
        spans = [abs(place - end * axis.cells) - 3 for values in rigidities for place in jumps(values, r)]
        spans.append(_LAYER * self.operator.bending_width(self.field, r, self.rate) / axis.spacing)
        return int(min([axis.cells, *(span for span in spans if span >= _FEWEST_CELLS)]))

    def _polynomial(self, r: int, end: int, powers: Sequence[int], data: Sequence[float]) -> Samples:
        """A sum of `powers`, whose `data` are its two conditions on a side and the weight of a third power.

        The conditions are rows that act on its Taylor coefficients at the side, so that nothing cancels.
        """
        span, near = self._span(r, end), self._support(r, end)
        basis = np.eye(7)[:, list(powers)]
        basis[1] -= basis[3] / span**2  # the cube then has no centred slope at the far end
        value, slope, curvature, shear = _CENTRED * float(span) ** (np.arange(4)[:, None] - np.arange(7))
        if near == "free":
            length = span * self.nodes.axes[r].spacing
            rigidity = sum(
                _beside(part, r, end).constant or 0 for part in self.operator.rigidities(self.field, r)
            )
            tension = _beside(self.coefficients.diffusion[r], r, end).peak() if self.coefficients else 0.0
            value = tension * slope / length - rigidity * shear / length**3
        if not value.any():
            raise NotApplicableError("no polynomial takes a force where the rigidity vanishes")
        rows = np.array([value, slope if near == "clamped" else curvature]) @ _TAYLOR @ basis
        weights = basis @ np.linalg.solve(np.vstack([rows, np.eye(len(powers))[2:]]), data)
        line = self.profile(r, end, span, int(weights[1:].any()))
        return line.map(Polynomial(weights), smooth=True)

    def trials(self) -> list[Samples]:
        """Functions that meet the supports with zero data: a quartic, and one beside each side with data."""
        axes, sides, zero = self.nodes.axes, list(self.nodes.sides(self.boundary)), [0.0, 0.0, 1.0]
        quartics = (self._polynomial(r, 1, self._powers(r, 1), zero) for r, end, _ in sides if end)
        found = [math.prod(quartics, start=Samples.full(1.0, self.whole.box))]
        for r, end, side in sides:
            fades = (self.profile(s, e, axes[s].cells, 4) for s, e, _ in sides if s != r)
            data = self.whole.boundary_data(side, r, end, 0.0)
            found.append(math.prod(fades, start=data * self._polynomial(r, end, _POWERS[None], zero)))
        return [trial for trial in found if not trial.is_zero]


def is_even(term: object) -> bool:
    """Whether `differenced` takes the term. On a small grid its matrix is quicker, and loses few digits."""
    if not isinstance(term, Difference) or np.mod(term.orders, 2).any():
        return False
    return min(term.nodes.box.shape) >= _FEWEST_CELLS and max(term.nodes.box.shape) > SHORT


def differenced(term: Difference, sides: Sides, g: Samples, time: float) -> Samples:
    """b − Lg on amplitudes, for a term that consists of second differences, and for g on all nodes.

    Nothing large is subtracted. A ghost value enters only where two differences follow along one axis. The
    rows beside its sides take their neighbour's value, plus a spike for any break in the moment on the side.
    """
    nodes, spikes, values = term.nodes, Samples(term.nodes.box), g
    outer, inner = ([r for r, pair in enumerate(term.orders) for _ in range(pair[k] // 2)] for k in (0, 1))
    steps, moments = inner + outer, []
    for r in set(range(len(nodes.axes))) - set(steps):
        values = values.on(values.box.replace(r, nodes.box.ranges[r]))
    for k, r in enumerate(steps):
        moments.append(values * term.coefficient.on(values.box) if k == len(inner) else values)
        values = second_difference(moments[k], nodes.axes[r], r)
    if steps.count(r := steps[0]) == 2 and not nodes.axes[r].periodic:
        values = reindexed(values, r, partial(np.clip, a_min=2, a_max=nodes.axes[r].cells - 2))
    values = values.on(nodes.box)
    for r, end, side in nodes.sides(sides.boundary):
        if side.kind == "dirichlet" and r in steps:
            spikes += term.side_load(_lacking(sides, g, r, end, side, time), r, end)
        if steps.count(r) == 2:
            values += _ghost_rows(term, g, moments[1], r, end, side) * nodes.axes[r].spacing ** -2
    total = (spikes - values * (1.0 if outer else term.coefficient)) * nodes.root_mass
    return compact(total) if len(nodes.axes) == 1 else total


def _ghost_rows(term: Difference, g: Samples, moment: Samples, r: int, end: int, side: Condition) -> Samples:
    """What the second difference of the moment M has beside a side, beyond its neighbour's value.

    That is what the scheme's M₀ exceeds the parabola through M₁, M₂ and M₃ by. Only a clamp has M₀ ≠ 0.
    """
    axis, box, last = term.nodes.axes[r], term.nodes.box, at_end(term.nodes.axes, r, end)
    value, step, bend = (part.on(box) for part in _inward(moment, r, end, 2))
    lacking, size = step - value - bend, moment.peak()
    if support(side) == "clamped":  # the moment there is 2D·(g₁ − g₀)/h²
        rigidity = _beside(term.coefficient, r, end).on(box) if term.orders[r][0] else Samples.full(1.0, box)
        lacking += _inward(g, r, end, 1)[1].on(box) * rigidity * (2 / axis.spacing**2)
        size = g.peak() * rigidity.peak() * 2 / (axis.spacing * axis.length)
    lacking = _unless_met(lacking, size)
    if support(side) != "free":
        return lacking * last
    following = reindexed(last, r, lambda j: j + 2 * end - 1)  # the end's own row is 2M₁/h²
    return lacking * (following - last * 2.0) + (step * 2 - bend * 3) * last


def _lacking(sides: Sides, g: Samples, r: int, end: int, side: Condition, time: float) -> Samples:
    """What g lacks of a side's value. A force is lacking in full, since no other end's profile has one."""
    data = sides.whole.boundary_data(side, r, end, time)
    return _unless_met(data - _beside(g, r, end), g.peak()) if side.kind == "dirichlet" else data


def _unless_met(lacking: Samples, size: float) -> Samples:
    return lacking if lacking.peak() > _MET * size else Samples(lacking.box)


def _beside(values: Samples, r: int, end: int) -> Samples:
    return values.at(r, values.box.ranges[r][-end])


def _inward(values: Samples, r: int, end: int, order: int) -> list[Samples]:
    """The value at one end of an axis, and its inward differences there up to an order."""
    steps = accumulate(range(order), lambda last, _: difference(last, r, nested=True), initial=values)
    return [_beside(step, r, end).on(values.box) * (1 - 2 * end) ** k for k, step in enumerate(steps)]


def _ghost_slope(g: Samples, r: int, end: int) -> Samples:
    """g₁ − g₋₁ on a side, for the ghost value g₋₁ of the quartic through the nearest nodes."""
    _, first, second, third, fourth = _inward(g, r, end, 4)
    return _unless_met(first * 2 - second + third - fourth, g.peak() * 2 / len(g.box.ranges[r]))


def second_difference(values: Samples, axis: Axis, r: int, weight: Samples | float = 1.0) -> Samples:
    """The quotient along axis r with a `weight` on the edges, on the values' box less its two ends."""
    steps = difference(values, r, axis.periodic, nested=True) * weight
    steps = difference(steps, r, axis.periodic, nested=True)
    moved = reindexed(steps, r, lambda j: (j - 1) % axis.cells) * axis.spacing**-2
    return moved.on(values.box if axis.periodic else values.box.replace(r, values.box.ranges[r][1:-1]))
