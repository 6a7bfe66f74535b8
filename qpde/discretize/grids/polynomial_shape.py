"""A shape as inequalities φ ≥ 0 between polynomials in the node numbers, which gates test without a table.

A node is free where each φ counts as φ − margin, which is a quarter of its greatest step between nodes. An
edge from a free node to a pinned one has the weight 1/θ, where the lines through the values of the φ at its
ends leave the shape after θ spacings. So the weights are about 4 at most, and the scheme has second order.

Those weights serve one diffusion with u = 0 on the wall. For any other terms and conditions, the wall is the
staircase around the free nodes, which has first order. With the projector P on those nodes, u = 0 on the wall
turns the box's operator L into PLP. Its numerical range lies in that of L, so the box's bounds hold for it.
Beyond a Neumann or Robin wall, a difference reads a multiple of the node's own value.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from qpde._arrays import Array, Indices
from qpde._errors import LimitError
from qpde._notes import Caution, Estimated
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.curved import in_node_numbers
from qpde.discretize.grids.sampling import line, unknowns
from qpde.problems.data import Data
from qpde.problems.expression import INEQUALITIES, Call, Expression
from qpde.tensors.curves import MOST_AXES, Curve, Signs, holds_throughout, regions
from qpde.tensors.inequalities import as_sign_tests
from qpde.tensors.monomials import monomial, plus, scaled, slopes, taylor
from qpde.tensors.samples import Samples

Truth = TypeVar("Truth")

COMPUTED = Estimated(
    "Comparators compute grid.inside by reversible arithmetic. The norms of the data in the shape come from "
    "samples, so the bounds that rest on them are estimates."
)
STAIRCASE = (
    Caution(
        "On a grid this fine, comparators test the shape in place of a table. Its wall is then a staircase, "
        "whose error is of first order in the spacing."
    ),
    COMPUTED,
)
"""The notes of every operator whose wall is a staircase."""

_ROUNDING = 2.0**-24
"""The share of a margin by which rounding its coefficients may change a polynomial."""


class Junction(NamedTuple):
    """A shape in which `all` of the `parts` hold, or else any."""

    all: bool
    parts: tuple["Curve | Junction", ...]


@dataclass(frozen=True, eq=False)
class PolynomialShape:
    """The free nodes of a shape. Each curve of the `condition` is φ − margin ≥ 0, in units of the margin."""

    axes: tuple[Axis, ...]
    condition: Curve | Junction

    @staticmethod
    def of(axes: tuple[Axis, ...], inside: Data) -> "PolynomialShape | None":
        """The shape, if it is made of polynomial inequalities on few axes, and clear of periodic sides."""
        if inside.formula is None or len(axes) > MOST_AXES:
            return None
        try:
            shape = PolynomialShape(axes, _condition(inside.formula.tree, axes, True))
        except LimitError:
            return None
        periodic = [r for r, axis in enumerate(axes) if axis.periodic]
        return shape if all(_repeats(curve, r) for curve in shape.curves for r in periodic) else None

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(dict.fromkeys(_curves(self.condition)))

    def holds(self, tests: Sequence[Truth], join: Callable[[bool, list[Truth]], Truth]) -> Truth:
        """The condition, from a test for each of the `curves`. `join` tells whether all or any parts hold."""

        def joined(part: Curve | Junction) -> Truth:
            if isinstance(part, Curve):
                return tests[self.curves.index(part)]
            return join(part.all, [joined(each) for each in dict.fromkeys(part.parts)])

        return joined(self.condition)

    def samples(self) -> Samples:
        """The tensor that is 1 on the free nodes, and 0 on the others."""
        box = unknowns(self.axes)

        def piece(signs: Signs) -> Samples:
            return Samples.full(float(self.holds(signs, _join)), box)

        return Samples.switched(self.curves, piece, box, "grid.inside")

    def contains(self, ranges: Sequence[range]) -> bool:
        """Whether all the nodes of a box are proved to be free."""

        def join(every: bool, parts: list[Array]) -> Array:
            return np.asarray(np.all(parts, axis=0) if every else np.any(parts, axis=0))

        return holds_throughout(self.curves, ranges, lambda sides: self.holds([s > 0 for s in sides], join))

    def shifted(self, r: int, step: int) -> "PolynomialShape":
        """The nodes whose neighbour, a step further along axis r, is free."""

        def moved(part: Curve | Junction) -> Curve | Junction:
            if isinstance(part, Curve):
                return part.shifted(r, step)
            return Junction(part.all, tuple(map(moved, part.parts)))

        return PolynomialShape(self.axes, moved(self.condition))

    def wall_area(self, r: int, own: int, other: int) -> Samples:
        """w_r at each j for which the node j + `own` along axis r is free, and j + `other` is not.

        The faces of the staircase, weighted so, have the area of the wall, since Σ_r w_r·|n_r| = 1.
        """
        here, there = self.shifted(r, own), self.shifted(r, other)
        curves, box = tuple(dict.fromkeys([*here.curves, *there.curves])), unknowns(self.axes)
        weights = [_face_weight(curve, self.axes, r) for curve in self.curves]

        def piece(signs: Signs) -> Samples:
            near, far = ([signs[curves.index(curve)] for curve in part.curves] for part in (here, there))
            if not self.holds(near, _join) or self.holds(far, _join):
                return Samples(box)
            return next(w for w, before, after in zip(weights, near, far, strict=True) if before != after)

        return Samples.switched(curves, piece, box, "grid.inside")

    @property
    def has_wall_area(self) -> bool:
        """Whether `wall_area` is known, as it is for planes, circles and circular cylinders."""
        return all(slope(curve, self.axes) for curve in self.curves)


def _repeats(curve: Curve, r: int) -> bool:
    """Whether a test gives the same on the nodes around both ends of axis r, so that it need not wrap."""
    if r not in curve.axes:
        return True
    ends = (-1, 0, 1, curve.cells[r] - 1, curve.cells[r])
    return len({region.signs for j in ends for region in regions((curve.at(r, j),))}) == 1


def _coefficient(curve: Curve, axes: Sequence[Axis], r: int, power: int) -> float:
    """The coefficient of a power of the length along axis r."""
    return float(curve.polynomial.get(monomial(len(axes), r, power), 0)) / axes[r].spacing ** power


def slope(curve: Curve, axes: Sequence[Axis]) -> float | None:
    """|∇φ| on the curve, if φ = a·|x|² + b·x + c is a plane or a circle. It is √(|b|² − 4ac)."""
    if any(sum(powers) > 2 or sum(powers) > max(powers) for powers in curve.polynomial):
        return None
    a = [_coefficient(curve, axes, r, 2) for r in curve.axes]
    b = [_coefficient(curve, axes, r, 1) for r in curve.axes]
    if any(a) and len(a) > 2:
        return None
    square = math.hypot(*b) ** 2 - 4 * a[0] * _coefficient(curve, axes, 0, 0)
    return math.sqrt(square) if square > 0 and np.allclose(a, a[0], 1e-6, 0) else None


def _face_weight(curve: Curve, axes: Sequence[Axis], r: int) -> Samples:
    """w_r on a curve. It is |n_r| on a plane, and on a circle 1/|n_r| where that component is the greater.

    The latter has a smooth root, which gates load far more cheaply than that of |n_r|.
    """
    steepness = slope(curve, axes)
    assert steepness is not None
    a, b = (_coefficient(curve, axes, r, power) / steepness for power in (2, 1))
    if not a:
        return Samples.full(abs(b), unknowns(axes))

    def weight(j: Indices) -> Array:
        normal = abs(2 * a * axes[r].spacing * j + b)
        return np.asarray((2 * normal**2 > 1) / np.maximum(normal, 0.5))

    return line(axes, r, weight)


def _join(every: bool, parts: list[bool]) -> bool:
    return all(parts) if every else any(parts)


def _curves(part: Curve | Junction) -> Iterator[Curve]:
    if isinstance(part, Curve):
        yield part
    else:
        for each in part.parts:
            yield from _curves(each)


def _condition(node: Expression, axes: Sequence[Axis], true: bool) -> Curve | Junction:
    """Where a formula is `true`, or else where it is false."""
    match node:
        case Call("not", (part,)):
            return _condition(part, axes, not true)
        case Call("and" | "or" as name, parts):
            return Junction((name == "and") == true, tuple(_condition(p, axes, true) for p in parts))
        case Call(name, _) if name in INEQUALITIES:
            tests = as_sign_tests(node)
            if isinstance(tests, Call) and tests.name == ">=":
                return _wall(tests.arguments[0], axes, 1 if true else -1)
            return _condition(tests, axes, true)
    raise LimitError("it is no inequality")


def _wall(node: Expression, axes: Sequence[Axis], sign: int) -> Curve:
    """The curve φ ≥ 0, or φ < 0 for the sign −1. A plane that excludes no node, as x ≥ 0, is no wall."""
    level = in_node_numbers(node, axes)
    places = np.ix_(*(np.linspace(0, axis.cells, 17) for axis in axes))
    if not 0 < (margin := float(slopes(level, places).max()) / 4) < math.inf:
        raise LimitError("it is constant")
    one = monomial(len(axes))
    is_side = sign > 0 and max(map(sum, level)) == 1 and taylor(level, places)[one].min() > -1e-3 * margin
    excess = plus(scaled(level, sign / Fraction(margin)), {one: Fraction(1 if is_side else -1)})
    return Curve.within(excess, tuple(axis.cells for axis in axes), _ROUNDING)
