"""A function that meets any Dirichlet data, and whose energy grows only as log(1/h).

No smooth function meets data d that jumps, at a corner or along a side. So split d into parts d_k that lie
at the distance δ_k = 16^k·h from the jumps, and let each fall to zero within about δ_k of the side. Each of
these terms is a product, whose gradient has a norm of about 1. Where the jumps are small beside the rest of
the data, as in the tails of a hot spot, fewer and wider parts have that norm.
"""

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import takewhile
from operator import mul

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde.discretize.grids.axis import Axis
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


def graded_lift(sides: Sides, time: float) -> Iterator[Samples]:
    """The terms of that function for the data at a time, as values on all nodes."""
    for r, end, _ in sides.nodes.sides(sides.boundary):
        yield from graded_side(sides, r, end, time)


def graded_side(sides: Sides, r: int, end: int, time: float) -> Iterator[Samples]:
    """The terms for one side. On a side that is held in part, they vanish on the other parts."""
    if (side := _held(sides).get((r, end))) is None:
        return
    axes = sides.whole.axes
    data = on_side(side.value, axes, r, end, time)
    if isinstance(side, PartlyFixed):
        robin = on_side(side.robin or ONE, axes, r, end)
        inverse = robin.map(lambda rho: 1 / np.where(rho == 0, 1, rho))
        data = compact(data) * compact(on_side(side.fixed, axes, r, end)) * inverse
    yield from _graded(sides, r, end, data)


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


def _graded(sides: Sides, r: int, end: int, data: Samples) -> Iterator[Samples]:
    """The terms for one side.

    Let χ_k rise from 0 at the jumps to 1 at the distance δ_k. Then d = Σ_k (χ_k − χ_{k+1})·d + χ_K·d, and
    each difference of products over the axes is a sum of products.
    """
    if data.is_zero:
        return
    axes, reach = sides.nodes.axes, sides.reach(r, end, False)
    breaks = {s: found for s in range(len(axes)) if s != r and len(found := _breaks(data, sides, s))}
    distance = min((axes[s].spacing / 2 for s in breaks), default=math.inf)
    height = _height(data, breaks)
    widest = height * min([reach * axes[r].spacing, *(axes[s].length for s in breaks)])

    def cutoff(s: int, near: float, far: float = math.inf) -> Samples:
        return _cutoff(data.box, s, breaks[s], near / axes[s].spacing, far / axes[s].spacing)

    rim = data * sides.profile(r, end, 1, 1)
    has_parts = any(isinstance(side, PartlyFixed) for side in _held(sides).values())
    for s in breaks:
        corners = rim * cutoff(s, distance).map(lambda inside: 1 - inside, smooth=True)
        if has_parts:
            yield corners * compact(_owned(sides, r, end))
        elif s > r:
            yield corners
        rim *= cutoff(s, distance)
    while distance < widest / math.sqrt(_RATIO):
        following = min(distance * _RATIO / height**2, widest / 2)
        cells = min(math.ceil(math.sqrt(distance * following) / axes[r].spacing), reach)
        for s in breaks:
            others = (cutoff(t, distance if t > s else following) for t in breaks if t != s)
            yield reduce(mul, others, cutoff(s, distance, following)) * data * sides.profile(r, end, cells, 1)
        distance = following
    rest = reduce(mul, (cutoff(s, distance) for s in breaks), data)
    yield rest * sides.profile(r, end, _depth(rest, axes, r, reach), 1)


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


def _cutoff(box: Box, s: int, breaks: Reals, near: float, far: float) -> Samples:
    """χ for the distance `near`, less χ for the distance `far`, both in cells of axis s."""

    def function(j: Indices) -> Array:
        distance = abs(np.subtract.outer(j, breaks)).min(axis=-1)
        return np.asarray(np.minimum(distance / near, 1) - np.minimum(distance / far, 1))

    kinks = np.add.outer(
        breaks, [0, *(sign * step for sign in (-1, 1) for step in (near, far) if step < math.inf)]
    )
    cuts = np.ceil(np.append(kinks, (breaks[1:] + breaks[:-1]) / 2)).astype(np.int64)
    resolution = Resolution({s: frozenset(cuts.tolist())})
    return Samples.product([Factor((s,), function, lambda: resolution, resolved=True)], box)
