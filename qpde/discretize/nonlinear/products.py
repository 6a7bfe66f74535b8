"""From the monomials of an equation to nodal products.

Monomials of different equations share one product if they have the same derivatives, since each factor may
read another field in each equation. So the circuit of a system is about as long as that of one equation.

Derivatives in a product are centred differences, and a derivative of a product is multiplied out. So ∂(u·u_x)
conserves ∫u only up to O(h²). The exception is u·u_x of one field on a periodic or Dirichlet axis of a plain
box, which takes the conservative difference (u²_{j+1} − u²_{j−1})/4h.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.linear import Spatial, shared_nodes, stencil_operator
from qpde.discretize.nonlinear.polynomial import NodalProduct, Nonlinearity, Reading, inverse_root_mass
from qpde.discretize.stencils.general import require_conditions
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import Offset, Stencil
from qpde.problems.boundary import Boundary, support
from qpde.problems.data import Data
from qpde.problems.terms import (
    ONE,
    ZERO,
    Convection,
    Derivative,
    FieldDerivative,
    Monomial,
    Rate,
    Statement,
    TensorDiffusion,
    Unknown,
)
from qpde.tensors.samples import Samples


class _Part(NamedTuple):
    """The nodal `weight` times the `partials` of the unknowns alone, in the equation of field `row`."""

    row: int
    weight: Samples
    partials: tuple[FieldDerivative, ...]
    factor: Data | None


def nonlinearity_of(statement: Statement) -> Nonlinearity | None:
    """The polynomial terms of a statement, if it has any."""
    if statement.kind != "nonlinear":
        return None
    return _Assembly(statement).whole()


class _Assembly:
    def __init__(self, statement: Statement) -> None:
        self.statement, self.nodes = statement, shared_nodes(statement)
        self.count = len(statement.unknowns)
        self.layout = StencilOperator(self.nodes, self.count, [], "")

    def whole(self) -> Nonlinearity:
        terms = [term for term in self.statement.terms if isinstance(term, Monomial | Convection)]
        conservative = [term for term in terms if isinstance(term, Convection) and self._has_equal_masses()]
        monomials = [t.monomial if isinstance(t, Convection) else t for t in terms if t not in conservative]
        parts = [part for term in monomials for part in self._parts(term) if not part.weight.is_zero]
        products = [
            self._product(group) for group in self._grouped([part for part in parts if part.partials])
        ]
        products += [_convection(self.nodes) for _ in conservative]
        known = tuple(
            (part.factor, self._in_row(part.weight * self.nodes.root_mass, part.row))
            for part in parts
            if not part.partials
        )
        return Nonlinearity(self.nodes, tuple(products), not monomials, known)

    def _has_equal_masses(self) -> bool:
        """Whether the conservative difference of u² applies."""
        plain = all(term.coefficient == ONE for term in self.statement.terms if isinstance(term, Rate))
        return plain and not (isinstance(self.nodes, ShapedNodes) or self.nodes.axes[0].is_free)

    def _parts(self, term: Monomial) -> Iterator[_Part]:
        """The term multiplied out, where each derivative is that of the unknowns plus that of the sides."""
        weight = self.nodes.averaged(term.coefficient)
        for rate in self.statement.terms:
            if isinstance(rate, Rate) and rate.row == term.row and rate.coefficient != ONE:
                weight *= self.nodes.averaged(rate.coefficient).map(np.reciprocal)
        choices: list[list[FieldDerivative | Samples]] = []
        for partial in term.partials:
            of_sides = self._difference(partial)[1] if partial.orders else Samples(self.nodes.box)
            choices.append([partial] if of_sides.is_zero else [partial, of_sides])
        for choice in product(*choices):
            known = math.prod((factor for factor in choice if isinstance(factor, Samples)), start=weight)
            partials = [factor for factor in choice if isinstance(factor, FieldDerivative)]
            partials.sort(key=lambda partial: (partial.orders, partial.field == term.row), reverse=True)
            yield _Part(term.row, known.named(weight.key), tuple(partials), term.factor)

    @memoized
    def _difference(self, partial: FieldDerivative) -> tuple[Stencil, Samples]:
        """The stencil that a linear term has for this derivative, and the nodal share of Dirichlet data."""
        unknown, order = self.statement.unknowns[partial.field], sum(partial.orders)
        for side in unknown.boundary.values():
            if (side.gives_flux and order > 1) or (side.kind == "dirichlet" and side.value.time_dependent):
                raise NotApplicableError(
                    f"a product holds a derivative of {unknown.name}, so its Dirichlet data must be steady, "
                    f"and past the first derivative its other sides insulated; {side.value.key} is not"
                )
        sides = Boundary({name: side.insulated() for name, side in unknown.boundary.items()})
        alone = Unknown(unknown.name, sides)
        term = linear_term(ONE, partial.orders)
        statement = replace(self.statement, terms=(Rate(), term), unknowns=(alone,))
        if order > 2:
            require_conditions(statement)
        operator = stencil_operator(statement, [term])
        return operator.stencil, operator.load([alone]) * inverse_root_mass(self.nodes) * -1.0

    def _grouped(self, parts: Sequence[_Part]) -> Iterator[list[_Part]]:
        """The parts in groups with the same differences and the same factor in time, and no row twice."""
        alike: dict[object, list[list[_Part]]] = {}
        for part in parts:
            groups = alike.setdefault((part.factor, *map(self._kind, part.partials)), [])
            if free := next((g for g in groups if all(other.row != part.row for other in g)), None):
                free.append(part)
            else:
                groups.append([part])
        for groups in alike.values():
            yield from groups

    def _kind(self, partial: FieldDerivative) -> object:
        """What decides a derivative's stencil, which clamped and hinged sides change."""
        sides = self.statement.unknowns[partial.field].boundary.values()
        return partial.orders, partial.field if partial.orders and any(map(support, sides)) else None

    def _product(self, group: Sequence[_Part]) -> NodalProduct:
        first, *others = zip(*(part.partials for part in group), strict=True)
        rows = [part.row for part in group]
        readings = [self._first_reading(rows, first), *(self._reading(rows, partials) for partials in others)]
        constants = {part.weight.constant for part in group}
        if len(group) == self.count and len(constants) == 1 and None not in constants:
            weight = group[0].weight.on(self.layout.box)
        else:
            placed = [self._in_row(part.weight, part.row) for part in group]
            weight = sum(placed[1:], placed[0])
        for _ in others:
            weight *= inverse_root_mass(self.nodes).on(self.layout.box)
        stencils = [self._difference(partial)[0] for partial in group[0].partials if partial.orders]
        peak = max(part.weight.peak() for part in group) * math.prod(map(_row_sum, stencils))
        diagonal = Stencil(self.layout.axes, weight.named(group[0].weight.key), {})
        return NodalProduct(diagonal, tuple(readings), peak, group[0].factor)

    def _reading(self, rows: Sequence[int], partials: Sequence[FieldDerivative]) -> Reading:
        fields = {row: partial.field for row, partial in zip(rows, partials, strict=True)}
        difference = self._for_each(self._difference(partials[0])[0]) if partials[0].orders else None
        return Reading(difference, tuple(fields.get(row, partials[0].field) for row in range(self.count)))

    def _first_reading(self, rows: Sequence[int], partials: Sequence[FieldDerivative]) -> Reading:
        own = tuple(range(self.count))
        if all(row == partial.field for row, partial in zip(rows, partials, strict=True)):
            return self._reading(rows, partials)._replace(fields=own)
        identity = Stencil(self.nodes.axes, Samples.full(1.0, self.nodes.box), {})
        stencil = self._difference(partials[0])[0] if partials[0].orders else identity
        steps = [Interaction(row, p.field, stencil) for row, p in zip(rows, partials, strict=True)]
        return Reading(StencilOperator(self.nodes, self.count, steps, "").coupling, own)

    def _for_each(self, stencil: Stencil) -> Stencil:
        """A stencil of one field, on all of them."""
        if self.count == 1:
            return stencil
        box = self.layout.box
        links = {(*offset, 0): values.on(box) for offset, values in stencil.links.items()}
        walls = {pattern: values.on(box) for pattern, values in stencil.walls.items()}
        mask = stencil.mask and stencil.mask.on(box)
        return Stencil(self.layout.axes, stencil.diagonal.on(box), links, mask=mask, walls=walls)

    def _in_row(self, values: Samples, row: int) -> Samples:
        return self.layout.at_label(values, row) if self.count > 1 else values


def linear_term(coefficient: Data, orders: tuple[int, ...]) -> Spatial:
    """The term c·∂^orders u. Only as a diffusion does a second derivative take insulated sides."""
    if sum(orders) != 2 or 2 not in orders or coefficient.constant is None:
        return Derivative(coefficient, orders)
    entry = Data.of(-coefficient.constant, coefficient.key)
    return TensorDiffusion(tuple(tuple(entry if r and s else ZERO for s in orders) for r in orders))


def _convection(nodes: GridNodes) -> NodalProduct:
    """−(u²_{j+1} − u²_{j−1})/4h."""
    spacing = nodes.axes[0].spacing
    links: dict[Offset, Samples] = {
        (step,): Samples.full(-step * spacing**-1.5 / 4, nodes.box) for step in (-1, 1)
    }
    itself = Reading(None, (0,))
    difference = Stencil(nodes.axes, Samples(nodes.box), links, mask=faces_of(nodes).mask)
    return NodalProduct(difference, (itself, itself), 0.5 / spacing)


def _row_sum(stencil: Stencil) -> float:
    """A bound on the stencil's norm for the greatest nodal value."""
    return sum(values.peak() for values in (stencil.diagonal, *stencil.links.values()))
