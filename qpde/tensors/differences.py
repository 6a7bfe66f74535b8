"""Differences of a lazy tensor between neighbours, which lose no digits however fine the grid is.

On 2³⁰ cells, subtracting neighbours leaves 7 digits of a first difference and none of a second. But the
tensor is a polynomial on each of its panels, and Taylor's series gives the difference of a polynomial with
no subtraction. Neighbours are subtracted only where the two disagree, as they do across a jump.
"""

import math
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from qpde._arrays import Array, Indices, Reals
from qpde._memo import memoized
from qpde.tensors.panels import ORDER, SHORT, gauss
from qpde.tensors.resolution import Resolution, refined
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE
from qpde.tensors.terms import Factor, Product, resolution_of

_FEW = 1 << 10
"""On an axis up to this long, subtracting twice leaves ten digits."""
_ROUNDING = 1e-14
_NEGLIGIBLE = 1e-9
"""A jump, or a change along the whole axis, is taken for rounding if it is this small beside the values."""
_PROBES = 1025
_STEEP, _FAINT = 10, 1e-6
"""A jump is so many times the steps near it, and at least this share of the values."""


def difference(values: Samples, axis: int, periodic: bool = False, nested: bool = False) -> Samples:
    """v[j + 1] − v[j] along an axis. Unless the axis is periodic, the result has one entry fewer on it.

    A `nested` difference is one of up to four in a row. Then subtracting fails on shorter axes, and on long
    ones the earlier differences leave larger jumps between the panels.
    """
    line = values.box.ranges[axis]
    total = Samples(values.box if periodic else values.box.replace(axis, line[:-1]), key=values.key)
    parts = {term.part([axis]) for term in values.terms if axis in term.axes}
    steps = {part: _of_part(Samples(values.box, (part,), values.key), axis, total, nested) for part in parts}
    for term in (term for term in values.terms if axis in term.axes):
        others = (factor for factor in term.factors if axis not in factor.axes)
        total += Samples.product(others, total.box) * steps[term.part([axis])] * term.weight
    return total


def _of_part(part: Samples, axis: int, zero: Samples, nested: bool) -> Samples:
    """The difference of a product whose factors all depend on the axis, on the box of `zero`."""
    (term,), line = part.terms, part.box.ranges[axis]
    panels: list[range] = []
    resolution = partial(resolution_of, term.factors, part.box)
    negligible = _NEGLIGIBLE * (100 if nested and len(line) > SMALL_TABLE else 1)
    if len(line) > (SHORT if nested else _FEW):
        known = resolution() if len(term.factors) == 1 else refined(term, term.axes, part.box, resolution())
        resolution = partial(Resolution.union, [known])
        if known.cuts.get(axis, ()) is not None:
            cuts = known.panels(part.box, [axis])[axis].cuts
            panels = [range(low, high) for low, high in pairwise(cuts) if high - low > SHORT]

    series = partial(_series, term, axis)
    alone = {panel: series({axis: np.array(0)}, panel) for panel in panels if term.axes == (axis,)}
    if nested and alone:  # beside a panel of zeros too, the jump that an earlier difference left is rounding
        peak = np.max([size for _, size in alone.values()], axis=0)
        alone = {panel: (coefficients, peak) for panel, (coefficients, _) in alone.items()}

    def function(*indices: Indices) -> Array:
        at = dict(zip(term.axes, indices, strict=True))
        following = (at[axis] + 1 - line.start) % len(line) + line.start
        steps = np.asarray(term(at | {axis: following}) - term(at))
        borders = [(before.stop + after.start) // 2 for before, after in pairwise(panels)]
        nearest = np.searchsorted(borders, at[axis], "right")
        for k in np.unique(nearest).tolist() if panels else ():
            coefficients, size = alone.get(panels[k]) or series(at, panels[k])
            local = np.clip((2 * (at[axis] - panels[k].start) + 1) / len(panels[k]) - 1, -2, 2)
            smooth = chebyshev.chebval(local, coefficients, tensor=False)
            steps = np.where((nearest == k) & (abs(smooth - steps) <= negligible * size), smooth, steps)
        return steps

    factor = Factor(term.axes, function, lambda: resolution().spread(axis, line), resolved=True)
    found = Samples.product([factor], zero.box, zero.key)
    return found if found.exceeds(_NEGLIGIBLE * part.peak() / len(line)) else zero


def _series(term: Product, axis: int, at: dict[int, Indices], panel: range) -> tuple[Array, Reals]:
    """The Chebyshev series of the term's difference on a panel, and the size of the term there."""
    depth = max(map(np.ndim, at.values()))
    values = term(at | {axis: (panel.start + gauss(len(panel))[0]).reshape(-1, *[1] * depth)})
    to_series, to_difference = _matrices(len(panel))
    series, size = np.tensordot(to_series, values, 1), abs(values).max(axis=0)
    series = np.tensordot(to_difference, series * (abs(series) > _ROUNDING * size), 1)
    used = np.flatnonzero(series.reshape(ORDER, -1).any(axis=1))
    return series[: used.max(initial=0) + 1], size


@lru_cache(maxsize=1024)
def _matrices(length: int) -> tuple[Reals, Reals]:
    """From the values at a panel's nodes to their Chebyshev series, and from that to its difference's."""
    nodes = (2 * gauss(length)[0] + 1) / length - 1
    derivative = np.pad(chebyshev.chebder(np.eye(ORDER)), ((0, 1), (0, 0))) * (2 / length)
    taylor = sum(np.linalg.matrix_power(derivative, k) / math.factorial(k) for k in range(1, ORDER))
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, ORDER - 1))
    return np.asarray(to_series, dtype=float), np.asarray(taylor)


@memoized
def jumps(values: Samples, r: int) -> Indices:
    """The places on axis r just after each jump of the values, as far as some seeded lines show them."""
    if r not in values.axes:
        return np.empty(0, dtype=np.int64)
    line, random = values.box.ranges[r], np.random.default_rng(0)
    count = 64 if len(values.axes) > 1 else 1
    across = [random.integers(other.start, other.stop, count) for other in values.box.ranges]

    def at(places: Indices) -> Array:
        return values(*across[:r], np.clip(places, line[0], line[-1])[:, None], *across[r + 1 :])

    cuts = [cut for cut in values.resolution().cuts.get(r) or () if cut in line]
    places = np.union1d(np.linspace(line[0], line[-1], _PROBES), cuts).astype(np.int64)
    low, high = places[:-1], places[1:]
    while np.any(high - low > 1):  # each interval keeps the half in which the values change more
        middle = (low + high) // 2
        left, right = (abs(at(end) - at(middle)).max(axis=1) for end in (low, high))
        low, high = np.where(left > right, low, middle), np.where(left > right, middle, high)
    step, *beside = (abs(at(high + shift) - at(low + shift)).max(axis=1) for shift in (0, -3, 3))
    return np.unique(high[step > _STEEP * np.maximum(*beside) + _FAINT * abs(at(places)).max()])
