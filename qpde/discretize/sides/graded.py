"""A function that meets any Dirichlet data, and whose energy grows only as log(1/h).

No smooth function meets data d that jumps, at a corner or along a side. So split d into parts d_k that lie
at the distance δ_k = 16^k·h from the jumps, and let each fall to zero within about δ_k of the side. Each of
these terms is a product, whose gradient has a norm of about 1. Where the jumps are small beside the rest of
the data, as in the tails of a hot spot, fewer and wider parts have that norm.

Beside a shape that gates compute, the terms end before they reach the wall, so that the operator acts on them
as that of the box does. Where the wall meets the side, the data jumps to zero. Each d_k then keeps δ_k/2 away
from that place, and has room for a depth of the order δ_k unless the wall is tangent to the side. In 3D
the two may meet along a curve, which no products follow. The function then lives on the side's nodes alone,
and its gradient grows as h^-1/2.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import takewhile
from operator import mul

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import NotApplicableError
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.openings import Opening
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.discretize.grids.sampling import at_end, on_side
from qpde.discretize.sides.profiles import Sides, compact
from qpde.problems.boundary import Condition, PartlyFixed
from qpde.problems.terms import ONE
from qpde.tensors.box import Box
from qpde.tensors.differences import difference, jumps
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_RATIO = 16
"""The ratio of the δ_k. A part's norm grows as its fourth root, and their number falls as its logarithm."""
_GAP = 0.5
"""Beside a wall, χ_k is zero up to this share of δ_k."""


def graded_lift(sides: Sides, time: float, shape: PolynomialShape | None = None) -> Iterator[Samples]:
    """The terms of that function for the data at a time, as values on all nodes."""
    for r, end, _ in sides.nodes.sides(sides.boundary):
        opening = Opening(shape, sides.whole.box, r, end)
        for term in graded_side(sides, opening, time):
            if opening.mask.curves:
                raise NotApplicableError("the wall meets a side with data along a curve")
            yield term


def graded_side(sides: Sides, opening: Opening, time: float) -> Iterator[Samples]:
    """The terms for the opening of one side. They vanish on the parts of it that are not held."""
    r, end = opening.r, opening.end
    if (side := _held(sides).get((r, end))) is None:
        return
    axes = sides.whole.axes
    data = on_side(side.value, axes, r, end, time)
    if isinstance(side, PartlyFixed):
        robin = on_side(side.robin or ONE, axes, r, end)
        inverse = robin.map(lambda rho: 1 / np.where(rho == 0, 1, rho))
        data = compact(data) * compact(on_side(side.fixed, axes, r, end)) * inverse
    yield from _graded(sides, opening, data * opening.mask.on(data.box))


def _held(sides: Sides) -> dict[tuple[int, int], Condition]:
    """The sides that are held, wholly and then in part. Where two meet, the first decides."""
    found = {(r, end): side for r, end, side in sides.nodes.sides(sides.boundary)}
    whole = {place: side for place, side in found.items() if side.kind == "dirichlet"}
    return whole | {place: side for place, side in found.items() if isinstance(side, PartlyFixed)}


def _owned(sides: Sides, r: int, end: int) -> Samples:
    """On a side, 0 where an earlier one holds the nodes, and 1 elsewhere."""
    owned = Samples.full(1.0, sides.whole.box)
    for (s, far), side in takewhile(lambda item: item[0] != (r, end), _held(sides).items()):
        is_held = on_side(side.fixed, sides.whole.axes, s, far) if isinstance(side, PartlyFixed) else 1.0
        owned -= owned * (at_end(sides.whole.axes, s, far) * is_held).at(r, end * sides.nodes.axes[r].cells)
    return owned


def _graded(sides: Sides, opening: Opening, data: Samples) -> Iterator[Samples]:
    """The terms for one side. A part without room lives on the side's own nodes alone."""
    if data.is_zero:
        return
    r, end, axes = opening.r, opening.end, sides.nodes.axes
    rim = data * sides.profile(r, end, 1, 1)
    has_parts = any(isinstance(side, PartlyFixed) for side in _held(sides).values())
    if opening.mask.curves:
        yield rim * compact(_owned(sides, r, end)) if has_parts else rim
        return
    breaks = {s: found for s in range(len(axes)) if s != r and len(found := _breaks(data, sides, s))}
    distance = min((axes[s].spacing / 2 for s in breaks), default=math.inf)
    for s in breaks:
        inner = _cutoff(data.box, s, breaks[s], distance / axes[s].spacing, math.inf)
        corners = rim * inner.map(lambda inside: 1 - inside, smooth=True)
        if has_parts:
            yield corners * compact(_owned(sides, r, end))
        elif s > r:
            yield corners
        rim *= inner
    for part, depth in graded_parts(sides, opening, data, breaks):
        yield part * sides.profile(r, end, max(depth, 1), 1)


def graded_parts(
    sides: Sides, opening: Opening, data: Samples, jumps: Mapping[int, Reals]
) -> Iterator[tuple[Samples, int]]:
    """The parts d_k of data that `jumps` at some places on each axis, with the cells over which each falls.

    Let χ_k rise from 0 at the jumps to 1 at the distance δ_k. Then d = Σ_k (χ_k − χ_{k+1})·d + χ_K·d, and
    each difference of products over the axes is a sum of products.
    """
    r, axes, reach = opening.r, sides.nodes.axes, sides.reach(opening.r, opening.end, False)
    walls = {s: np.union1d(jumps.get(s, []), np.subtract(j, 0.5)) for s, j in opening.breaks.items()}
    breaks = {**jumps, **walls}
    distance = min((axes[s].spacing / 2 for s in breaks), default=math.inf)
    height = 1.0 if walls else _height(data, breaks)
    widest = height * min([reach * axes[r].spacing, *(axes[s].length for s in breaks)])

    def cutoff(s: int, near: float, far: float = math.inf) -> Samples:
        axis, start = axes[s], _GAP if s in walls else 0.0
        images = np.add.outer([-axis.cells, 0, axis.cells] if axis.periodic else [0], breaks[s]).ravel()
        return _cutoff(data.box, s, images, near / axis.spacing, far / axis.spacing, start)

    def room() -> int:
        return min(reach, opening.clearance(_GAP * distance if walls else 0.0))

    while distance < widest / math.sqrt(_RATIO):
        following = min(distance * _RATIO / height**2, widest / 2)
        cells = min(math.ceil(math.sqrt(distance * following) / axes[r].spacing), room())
        for s in breaks:
            others = (cutoff(t, distance if t > s else following) for t in breaks if t != s)
            yield reduce(mul, others, cutoff(s, distance, following)) * data, cells
        distance = following
    rest = reduce(mul, (cutoff(s, distance) for s in breaks), data)
    yield rest, room() and _depth(rest, axes, r, room())


def _depth(data: Samples, axes: Sequence[Axis], r: int, reach: int) -> int:
    """The cells of axis r over which smooth data falls to zero with the least energy, up to the `reach`.

    At the depth c that energy is ‖d‖²/c + c·‖∇d‖²/3. A power of two has the shortest circuit.
    """
    slopes = (difference(data, s, axes[s].periodic).norm() / axes[s].spacing for s in data.axes)
    if not (slope := math.hypot(*slopes)):
        return reach
    cells = math.sqrt(3) * data.norm() / slope / axes[r].spacing
    return min(1 << max(round(math.log2(cells)), 0), reach)


def _breaks(data: Samples, sides: Sides, s: int) -> Reals:
    """The places on axis s at which the data jumps, be it to the zero of a Dirichlet side that it meets."""
    ends = [end * sides.nodes.axes[s].cells for r, end in _held(sides) if r == s]
    return np.union1d(
        jumps(data, s) - 0.5, [end for end in ends if data.at(s, end).peak() > 1e-14 * data.peak()]
    )


def _height(data: Samples, breaks: dict[int, Reals]) -> float:
    """The greatest value of the data beside its jumps, as a share of its peak, up to a power of two."""
    beside = [(s, j) for s, places in breaks.items() for j in np.union1d(np.floor(places), np.ceil(places))]
    share = max((data.at(s, int(j)).peak() / data.peak() for s, j in beside), default=1.0)
    return 2.0 ** round(math.log2(share))


def _cutoff(box: Box, s: int, breaks: Reals, near: float, far: float, start: float = 0.0) -> Samples:
    """χ for the distance `near` less χ for `far`, both in cells of axis s. χ rises from the share `start`."""

    def function(j: Indices) -> Array:
        distance = abs(np.subtract.outer(j, breaks)).min(axis=-1)
        inner, outer = (np.clip((distance / step - start) / (1 - start), 0, 1) for step in (near, far))
        return np.asarray(inner - outer)

    steps = [share * step for share in (start, 1) for step in (near, far) if step < math.inf]
    kinks = np.add.outer(breaks, [0, *steps, *np.negative(steps)])
    cuts = np.ceil(np.append(kinks, (breaks[1:] + breaks[:-1]) / 2)).astype(np.int64)
    resolution = Resolution({s: frozenset(cuts.tolist())})
    return Samples.product([Factor((s,), function, lambda: resolution, resolved=True)], box)
