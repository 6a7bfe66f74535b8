"""A function g on the whole box that meets the data on the wall of a shape that gates compute.

As a load, that data is a spike on the few nodes beside the wall, which gates would hardly ever hit. With
u = g + w, the wall of w has no data, and its load f − Lg is smooth. A Dirichlet formula is its own g. For
a·∂u/∂n + ρu = q on a plane or a circle with the inner distance d, g = −q·d/a has the flux q and the value 0.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial.polynomial import polyval

from qpde._errors import LimitError
from qpde._memo import memoized
from qpde.discretize.fields import Nodes
from qpde.discretize.grids.polynomial_shape import PolynomialShape, slope
from qpde.discretize.grids.sampling import line
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.sides.profiles import Sides
from qpde.problems.boundary import WALL, Condition
from qpde.problems.expression import COMPARISONS, STEPS, Call, Expression, subtrees
from qpde.problems.terms import Unknown
from qpde.tensors.curves import regions
from qpde.tensors.differences import difference
from qpde.tensors.monomials import Monomials, monomial, plus, times
from qpde.tensors.samples import Samples
from qpde.tensors.separation import axes_of

_STEEPEST = 1e3
"""A formula counts as singular if it changes by its own size within the box's length over this number."""
_ROUGH = {*COMPARISONS, *STEPS, "mod", "delta", "abs", "min", "max", "angle", "atan2"}


def loaded_walls(nodes: Nodes, unknowns: Sequence[Unknown]) -> list[Condition]:
    """Each field's condition on the wall of a shape that gates compute, if any of them has data."""
    if not (isinstance(nodes, ShapedNodes) and nodes.polynomial):
        return []
    walls = [unknown.boundary[WALL] for unknown in unknowns]
    return walls if any(wall.value.constant != 0 for wall in walls) else []


def wall_level(wall: Condition) -> complex | None:
    """The constant that meets the condition, if there is one."""
    value = wall.value.constant
    if wall.kind == "dirichlet" or not value:
        return value
    return value / wall.robin.constant if wall.robin and wall.robin.constant else None


def no_wall_lift(reason: str) -> LimitError:
    return LimitError(
        "boundary.wall: on a grid too fine for a table of the shape, the wall's data is continued into the "
        f"box and subtracted, but {reason}. Use fewer grid.cells."
    )


@dataclass(frozen=True, eq=False)
class WallSides(Sides):
    """Its g meets the wall, and then the sides that the wall stays clear of. Other sides keep their spike."""

    @property
    def _shape(self) -> PolynomialShape:
        assert isinstance(self.nodes, ShapedNodes)
        assert self.nodes.polynomial is not None
        return self.nodes.polynomial

    @memoized
    def reach(self, r: int, end: int, layered: bool) -> int:
        """A profile ends before the wall. A side that the wall meets, or that lies outside, has none."""
        assert isinstance(self.nodes, ShapedNodes)
        opening = self.nodes.opening(r, end)
        reach = min(super().reach(r, end, layered), opening.clearance())
        return reach if reach > 1 and opening.mask.constant == 1 else 0

    def _start(self, time: float, degree: int) -> Samples:
        """Past degree 1, g has a further part that changes no data, so that it is not the solution."""
        shape, wall = self._shape, self.boundary[WALL]
        if self.coefficients and any(a.curves for a in self.coefficients.diffusion):
            raise no_wall_lift("the diffusion jumps along a curve")
        if (level := wall_level(wall)) is not None:
            g = Samples.full(level, self.whole.box)
        elif wall.kind == "dirichlet":
            g = self._continued(wall, time)
        else:
            g = self._meeting_flux(wall, time)
        if degree > 1:
            power = degree - 1 if wall.kind == "dirichlet" else degree
            bubble = self._sampled(reduce(times, list(_levels(shape)) * power))
            g += bubble * (g.peak() / bubble.peak())
        return g.named("The lift")

    def _continued(self, wall: Condition, time: float) -> Samples:
        data = wall.value
        if data.constant is None and (data.formula is None or _is_rough(data.formula.tree)):
            raise no_wall_lift("it is no smooth formula: write one without cases, jumps or kinks")
        values = self.whole.nodal(data, time)
        for r in values.axes:
            if difference(values, r).peak() * self.whole.axes[r].cells > _STEEPEST * values.peak():
                raise no_wall_lift("it is singular somewhere in the box: write a smooth formula")
        return values

    def _meeting_flux(self, wall: Condition, time: float) -> Samples:
        """c − (q − ρc)·d/a, to first order in d. The level c is q/ρ at one point of the wall, or 0."""
        shape, flux = self._shape, self._continued(wall, time)
        curve, *others = shape.curves
        steepness = slope(curve, shape.axes)
        a, *unequal = {a.constant for a in self.coefficients.diffusion} if self.coefficients else {None}
        if others or unequal or not steepness or not a:
            raise no_wall_lift("a flux needs one plane or one circle, and a constant scalar diffusion")
        robin = (wall.robin.constant if wall.robin else None) or 0.0
        point = flux.box.nearest(regions(shape.curves)[0].witness)
        level = flux(*point).item() / robin if robin else 0.0
        return (flux - robin * level) * self._sampled(next(_levels(shape))) * (-1 / (a * steepness)) + level

    def _sampled(self, polynomial: Monomials) -> Samples:
        """A polynomial in the node numbers, with one term for all the powers of the first axis."""
        total = Samples(self.whole.box)
        rows: dict[tuple[int, ...], dict[int, float]] = {}
        for powers, weight in polynomial.items():
            rows.setdefault(powers[1:], {})[powers[0]] = float(weight)
        for powers, row in rows.items():
            series = [row, *({power: 1.0} for power in powers)]
            total += math.prod(self._along(r, weights) for r, weights in enumerate(series))
        return total

    def _along(self, r: int, weights: dict[int, float]) -> Samples:
        if not any(weights):
            return Samples.full(weights[0], self.whole.box)
        series = [weights.get(power, 0.0) for power in range(max(weights) + 1)]
        return line(self.whole.axes, r, lambda j: polyval(np.asarray(j, float), series))


def _levels(shape: PolynomialShape) -> Iterator[Monomials]:
    """The polynomials that vanish on the wall. The curves lie a margin inside it."""
    for curve in shape.curves:
        yield plus(curve.polynomial, {monomial(len(shape.axes)): curve.unit})


def _is_rough(node: Expression) -> bool:
    """Whether a formula may have a jump or a kink in space."""
    return any(isinstance(part, Call) and part.name in _ROUGH and axes_of(part) for part in subtrees(node))
