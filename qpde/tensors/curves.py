"""Curves and surfaces φ(j) = 0 for polynomials φ in the node numbers, and the regions between them.

A `Curve` holds φ with integer weights, so that NumPy and reversible arithmetic test the same inequality. The
regions are found without a table, by bisecting only the boxes that a curve may meet.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde.tensors.box import Box
from qpde.tensors.monomials import Monomials, Powers, monomial, plus, scaled, slopes, taylor, times

Signs = tuple[bool, ...]
"""For each of some curves, whether φ ≥ 0."""

MOST_AXES = 3
_MOST_CURVES, _MOST_CROSSING = 62, 8
_BOXES = 1024
"""The bisection stops when a curve meets more boxes than this."""
_NEWTON_STEPS = 6
_PANELS = {1: 1, 2: 8, 3: 3}
"""The panels across a curve on which sums are estimated, by the number of its axes."""


class _Boxes(NamedTuple):
    """Boxes of one size: their `centres`, with a row for each axis, and their half widths."""

    centres: Reals
    reach: Reals


@dataclass(frozen=True)
class Curve:
    """The inequality Σ weight·Π_r b_r(j_r) ≥ 0 on the nodes 0 ≤ j_r ≤ `cells[r]`.

    The `terms` give the weights by the degrees of the b_r. Degree 2k stands for q^k and degree 2k + 1 for
    j·q^k, where q = (j − c)(j − c + 1)/2 and c is the axis's entry of `centres`. So no b_r is negative, and a
    circle is q(j₀) + q(j₁) and linear terms of a few digits. The sum is `unit` times the φ that was rounded.
    """

    cells: tuple[int, ...]
    centres: tuple[int, ...]
    terms: tuple[tuple[Powers, int], ...]
    unit: Fraction = Fraction(1)

    @staticmethod
    def within(polynomial: Monomials, cells: tuple[int, ...], error: float) -> "Curve":
        """The inequality φ ≥ 0 with weights of few digits, which change φ by at most `error` at any node."""
        bare = Curve(cells, tuple(_centre(polynomial, r, cells) for r in range(len(cells))), ())
        exact = bare._in_basis(polynomial)
        lead = abs(exact[max(exact, key=lambda powers: (sum(powers), abs(exact[powers])))])
        share = Fraction(error) / lead / len(exact)
        weights = {}
        for powers, c in exact.items():
            step = _power_of_two(2 * share / bare._greatest(powers))
            weights[powers] = round(c / lead / step) * step
        digits = (Fraction(w.numerator & -w.numerator, w.denominator) for w in weights.values() if w)
        grain = min([_power_of_two(share), *digits])
        terms = tuple((powers, int(w / grain)) for powers, w in sorted(weights.items()) if w)
        return replace(bare, terms=terms, unit=1 / (lead * grain))

    @staticmethod
    def near(polynomial: Monomials, cells: tuple[int, ...], spacings: float) -> "Curve":
        """The inequality φ ≥ 0, with the curve moved by at most so many spacings at φ's median slope."""
        centres = _boundary(polynomial, cells).centres
        if not centres.size:
            corner = monomial(len(cells))
            return Curve(cells, corner, ((corner, 1 if polynomial.get(corner, 0) >= 0 else -1),))
        if not (slope := float(np.median(slopes(polynomial, list(centres))))) > 0:
            raise LimitError("its curve has no normal")
        return Curve.within(polynomial, cells, spacings * slope)

    @cached_property
    def axes(self) -> tuple[int, ...]:
        return _axes(self.polynomial)

    def holds(self, indices: Mapping[int, Indices]) -> Array:
        """Whether φ ≥ 0 at some nodes, which are given by axis."""
        total = np.zeros(())
        for powers, weight in self.terms:
            lines = (self._line(r, k, np.asarray(indices[r], float)) for r, k in enumerate(powers) if k)
            total = total + math.prod(lines, start=np.asarray(float(weight)))
        return total >= 0

    def at(self, axis: int, index: int) -> "Curve":
        """The slice at one node number of an axis."""
        if axis >= len(self.cells):
            return self
        weights: dict[Powers, int] = {}
        for powers, weight in self.terms:
            rest = (*powers[:axis], 0, *powers[axis + 1 :])
            weights[rest] = weights.get(rest, 0) + weight * self._value(axis, powers[axis], index)
        return replace(self, terms=tuple(term for term in sorted(weights.items()) if term[1]))

    def shifted(self, axis: int, step: int) -> "Curve":
        """The inequality at the node that lies a step further along an axis."""
        weights = dict(self.terms)
        for powers, weight in self.terms:
            if powers[axis] % 2:
                even = (*powers[:axis], powers[axis] - 1, *powers[axis + 1 :])
                weights[even] = weights.get(even, 0) + step * weight
        centres = tuple(c - step * (r == axis) for r, c in enumerate(self.centres))
        return replace(self, centres=centres, terms=tuple(t for t in sorted(weights.items()) if t[1]))

    @cached_property
    def cuts(self) -> dict[int, frozenset[int]]:
        """The ends of even panels across the curve's bounding box, by axis."""
        centres, reach = self._boxes
        if not centres.size:
            return {}
        low, high = centres.min(axis=1) - reach, centres.max(axis=1) + reach + 1
        ends = {r: np.linspace(low[r], high[r], _PANELS[len(self.axes)] + 1) for r in self.axes}
        return {r: frozenset(line.astype(np.int64).tolist()) for r, line in ends.items()}

    def samples(self) -> tuple[list[Indices], int]:
        """Nodes on the curve, by axis, and a bound on the number of nodes beside it for which each stands.

        Newton's method takes them there from the centres of the boxes that cover the curve.
        """
        points, reach = self._boxes
        cells = np.array(self.cells)[:, None]
        for _ in range(_NEWTON_STEPS):
            series = taylor(self.polynomial, list(points))
            firsts = (series.get(monomial(len(cells), r, 1), 0.0) for r in range(len(cells)))
            gradient = np.array([first + np.zeros(points.shape[1]) for first in firsts])
            steps = gradient * series[monomial(len(cells))] / np.maximum((gradient**2).sum(axis=0), 1e-300)
            points = np.clip(points - steps, 0, cells)
        widths = np.sort(np.maximum(2 * reach, 1))
        return list(np.rint(points).astype(np.int64)), math.ceil(len(self.axes) * widths[1:].prod())

    def _line(self, r: int, degree: int, j: Reals) -> Reals:
        shifted = j - self.centres[r]
        return (shifted * (shifted + 1) / 2) ** (degree // 2) * j ** (degree % 2)

    def _value(self, r: int, degree: int, j: int) -> int:
        """`_line` in exact integers."""
        shifted = j - self.centres[r]
        return int((shifted * (shifted + 1) // 2) ** (degree // 2) * j ** (degree % 2))

    def _greatest(self, powers: Powers) -> int:
        """A bound on a product of the b_r."""
        lines = enumerate(zip(powers, self.cells, strict=True))
        return math.prod(
            max(self._value(r, k - k % 2, j) for j in (0, n)) * n ** (k % 2) for r, (k, n) in lines
        )

    def _basis(self, powers: Powers) -> Monomials:
        """A product of the b_r as a polynomial, whose leading term has these powers."""
        one, factors = monomial(len(powers)), []
        for r, k in enumerate(powers):
            j = {monomial(len(powers), r, 1): Fraction(1)}
            below, above = (plus(j, {one: Fraction(step - self.centres[r])}) for step in (0, 1))
            factors += [scaled(times(below, above), Fraction(1, 2)) for _ in range(k // 2)]
            factors += [j for _ in range(k % 2)]
        return reduce(times, factors, {one: Fraction(1)})

    def _in_basis(self, polynomial: Monomials) -> Monomials:
        weights = {}
        while polynomial:
            powers = max(polynomial, key=sum)
            basis = self._basis(powers)
            weights[powers] = polynomial[powers] / basis[powers]
            polynomial = plus(polynomial, scaled(basis, -weights[powers]))
        return weights

    @cached_property
    def polynomial(self) -> Monomials:
        """The sum by its monomials."""
        return reduce(plus, (scaled(self._basis(powers), weight) for powers, weight in self.terms), {})

    @cached_property
    def _boxes(self) -> _Boxes:
        return _boundary(self.polynomial, self.cells)


def _axes(polynomial: Monomials) -> tuple[int, ...]:
    return tuple(sorted({r for powers in polynomial for r, k in enumerate(powers) if k}))


def _power_of_two(limit: Fraction) -> Fraction:
    """The greatest power of two up to a positive limit."""
    guess = Fraction(2) ** (limit.numerator.bit_length() - limit.denominator.bit_length())
    return guess if guess <= limit else guess / 2


def _centre(polynomial: Monomials, r: int, cells: tuple[int, ...]) -> int:
    """The node about which the polynomial on axis r has no second highest power, or the nearest to it."""
    line = {powers[r]: c for powers, c in polynomial.items() if sum(powers) == powers[r]}
    if (degree := max(line, default=0)) < 2:
        return cells[r] // 2
    return min(max(round(-line.get(degree - 1, 0) / (degree * line[degree])), 0), cells[r])


def _sides(polynomial: Monomials, boxes: _Boxes) -> Indices:
    """1 for a box on which φ > 0, −1 for one on which φ < 0, and 0 if its Taylor series leaves that open."""
    series = taylor(polynomial, list(boxes.centres))
    value = series.pop(monomial(len(boxes.reach)), np.zeros(boxes.centres.shape[1]))
    change = sum(abs(c) * np.prod(boxes.reach**order) for order, c in series.items())
    sizes = (abs(float(c)) * np.prod(boxes.centres.T**powers, axis=1) for powers, c in polynomial.items())
    return np.where(abs(value) > change + 1e-15 * sum(sizes), np.sign(value), 0).astype(np.int64)


def _boundary(polynomial: Monomials, cells: tuple[int, ...]) -> _Boxes:
    """Boxes that cover the curve φ = 0."""
    grid = [range(count + 1) for count in cells]
    return _bisected(grid, _axes(polynomial), lambda boxes: _sides(polynomial, boxes) == 0)


def holds_throughout(
    curves: Sequence[Curve], ranges: Sequence[range], test: Callable[[list[Indices]], Array]
) -> bool:
    """Whether bisection splits a box of nodes into boxes that pass a test of the curves' `_sides` on them."""
    axes = sorted({r for curve in curves for r in curve.axes})
    left = _bisected(ranges, axes, lambda boxes: ~test([_sides(c.polynomial, boxes) for c in curves]))
    return not left.centres.size


def _bisected(ranges: Sequence[range], axes: Sequence[int], is_kept: Callable[[_Boxes], Array]) -> _Boxes:
    """The boxes that are kept when a box of nodes is halved again and again along some axes."""
    reach = np.array([len(line) - 1 for line in ranges]) / 2
    centres = (reach + [line.start for line in ranges])[:, None]
    while True:
        centres = centres[:, is_kept(_Boxes(centres, reach))]
        long = [r for r in axes if reach[r] > 1 / 2]
        if not long or not 0 < centres.shape[1] <= _BOXES:
            return _Boxes(centres, reach)
        for r in long:
            step = np.eye(len(ranges))[r] * reach / 2
            centres = np.hstack([centres - step[:, None], centres + step[:, None]])
            reach = reach - step


class Region(NamedTuple):
    """The nodes at which some curves have these `signs`. They lie in the `ranges`, and near the `witness`."""

    signs: Signs
    ranges: tuple[range, ...]
    witness: tuple[int, ...]

    def part_of(self, box: Box) -> Box:
        """The nodes of a box that lie in the ranges. There may be none. Further axes stay whole."""
        pairs = zip([*self.ranges, *box.ranges[len(self.ranges) :]], box.ranges, strict=True)
        return Box(tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs), box.qubits)


@lru_cache(maxsize=64)
def regions(curves: tuple[Curve, ...]) -> list[Region]:
    """Every region that holds a node. Where two curves nearly touch, an empty one may be among them.

    A region is bounded by the curves and by the sides of the grid. So it reaches no farther than the boxes
    on the curves that it may meet, and the corners of the grid that it holds.
    """
    if len(curves) > _MOST_CURVES:
        raise LimitError(f"the data jumps along {len(curves)} curves, and at most {_MOST_CURVES} are taken")
    cells = np.array(curves[0].cells)
    extremes: dict[Signs, list[Reals]] = {}
    for boxes in [*(curve._boxes for curve in curves), _corners(curves)]:
        for signs, centres in _by_signs(curves, boxes):
            ends = [centres.min(axis=1) - boxes.reach, centres.max(axis=1) + boxes.reach]
            extremes.setdefault(signs, [centres[:, 0]]).extend(ends)
    found = []
    for signs, points in sorted(extremes.items()):
        low, high = np.floor(np.min(points, axis=0)).clip(0), np.ceil(np.max(points, axis=0)).clip(0, cells)
        ranges = tuple(range(int(first), int(last) + 1) for first, last in zip(low, high, strict=True))
        found.append(Region(signs, ranges, tuple(int(j) for j in points[0])))
    return found


def _corners(curves: Sequence[Curve]) -> _Boxes:
    """The corners of the grid, as boxes that are as wide as the grid on the axes that no curve uses."""
    used, cells = {r for curve in curves for r in curve.axes}, curves[0].cells
    ends = [(0, n) if r in used else (n / 2,) for r, n in enumerate(cells)]
    reach = [0 if r in used else n / 2 for r, n in enumerate(cells)]
    return _Boxes(np.array(list(product(*ends)), float).T, np.array(reach, float))


def _by_signs(curves: Sequence[Curve], boxes: _Boxes) -> Iterator[tuple[Signs, Reals]]:
    """Each pattern of signs that some of the boxes may hold, with the centres of those boxes."""
    sides = np.array([_sides(curve.polynomial, boxes) for curve in curves])
    patterns, numbers = np.unique(sides, axis=1, return_inverse=True)
    for number, pattern in enumerate(patterns.T):
        if np.sum(pattern == 0) > _MOST_CROSSING:
            raise LimitError(f"the data jumps along more than {_MOST_CROSSING} curves that meet in one place")
        for signs in product(*((bool(side > 0),) if side else (False, True) for side in pattern)):
            yield signs, boxes.centres[:, numbers == number]
