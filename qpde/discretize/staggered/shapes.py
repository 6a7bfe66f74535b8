"""The nodes of a staggered field in a shape: from a table, or on a huge grid from comparators."""

import math
from dataclasses import replace

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.discretize.fields import Interpolation
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.polynomial_shape import Junction, PolynomialShape
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.problems.boundary import WALL
from qpde.problems.data import Data
from qpde.problems.terms import Conditions
from qpde.tensors.curves import Curve
from qpde.tensors.monomials import monomial
from qpde.tensors.samples import Samples

_STEP = 5
"""A bound on the change of a `PolynomialShape`'s curve from one node to the next, in its own unit."""


class NodesInShape(FieldNodes):
    """A field's nodes, of which those that are `free` move.

    Attributes:
        share: The share of a whole cell's mass that each has.
        given: The values that the parts of a side give to nodes that are not free.
        is_held: Whether the wall of the shape gives the value at those nodes.
    """

    share: Samples | None = None

    def __init__(
        self,
        whole: FieldNodes,
        shape: Data,
        free: Samples,
        share: Samples | None = None,
        given: Samples | None = None,
        is_held: bool = False,
    ) -> None:
        super().__init__(whole.axes, whole.staggered, whole.box.qubits, whole.averages, whole.radial)
        self._shape = shape
        self.free = free
        self.share = share
        self.given = given
        self.is_held = is_held
        self.mass = self.mass_power(1) * free
        self.root_mass = self.mass_power(0.5)

    def mass_power(self, power: float) -> Samples:
        whole = super().mass_power(power)
        return whole * self.share.map(lambda share: share**power) if self.share else whole

    def weighed(self, values: Samples) -> Samples:
        return super().weighed(values) * self.free

    def interpolation(self, at: tuple[float, ...], boundary: Conditions | None, time: float) -> Interpolation:
        """A node that is not free has the value of the wall or the side. Without one it is left out."""
        nodes, weights, known = super().interpolation(at, boundary, time)
        given = self.given
        if self.is_held and boundary:
            given = self.nodal(boundary[WALL].value, time)
        is_free = [bool(self.free(*map(np.array, node))) for node in nodes]
        kept = np.array(weights) * is_free
        if given is not None:
            known += sum(
                w * given(*map(np.array, n)).item() for n, w in zip(nodes, weights - kept, strict=True)
            )
        elif kept.any():
            kept *= sum(weights) / kept.sum()
        return Interpolation(nodes, kept.tolist(), known)

    def dirichlet(
        self, weight: Data, boundary: Conditions, time: float
    ) -> list[tuple[Samples, Samples, Samples]]:
        pieces = super().dirichlet(weight, boundary, time)
        if self.given is not None and not self.given.is_zero:
            pieces.append((self.mass_power(1) - self.mass, self.averaged(weight), self.given))
        return pieces

    def shown(self) -> Array:
        return np.asarray((self.nodal(self._shape).flat() != 0) & (self.free.flat() > 0))


def computed(hull: GridNodes, shape: Data) -> PolynomialShape | None:
    """The shape for comparators, if it is polynomial. All fields test it on their register values."""
    return PolynomialShape.of(tuple(replace(a, low="neumann", high="neumann") for a in hull.axes), shape)


def grown(part: Curve | Junction) -> Curve | Junction:
    """The condition that also holds one node farther out."""
    if isinstance(part, Junction):
        return Junction(part.all, tuple(map(grown, part.parts)))
    weights = dict(part.terms)
    constant = monomial(len(part.cells))
    weights[constant] = weights.get(constant, 0) + math.ceil(_STEP * part.unit)
    return replace(part, terms=tuple(term for term in sorted(weights.items()) if term[1]))


def tabulated(values: Array, nodes: FieldNodes) -> Samples:
    """The tensor of flat values at a field's nodes."""
    if not values.any():
        return Samples(nodes.box)
    return Samples.of(values, nodes.box, "grid.inside")


def empty_shape() -> InputError:
    return InputError("grid.inside: the shape holds no node. Check the condition, or use more cells.")
