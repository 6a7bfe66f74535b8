"""The weak form of an operator, whose fields may have sides of their own or no diffusion.

Such fields lie on the least box of nodes that covers them all, and each is zero where it has no unknown. On
those vectors the operator is the weak form on that box, while its bounds are those of each field alone.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard

from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.coefficients import Coefficients
from qpde.discretize.grids.differences import GridOperator, three_point
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.lower_order import LowerOrder, Term
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Stencil
from qpde.discretize.weak_form import Garding, WeakForm
from qpde.tensors.extension import continued
from qpde.tensors.samples import Samples


@dataclass(frozen=True, eq=False)
class FieldForms(WeakForm):
    """The forms that the fields have `alone`, with None for one that does not diffuse.

    The `stencil` has the terms between fields, and the reactions of those that do not diffuse.
    """

    alone: tuple[WeakForm | None, ...]

    @cached_property
    def _local(self) -> list[Term]:
        links = (Term(values, offset[-1]) for offset, values in self.stencil.links.items())
        return [Term(self.stencil.diagonal), *links]

    @cached_property
    def terms(self) -> LowerOrder:
        slopes, values, traces = (
            [
                term._replace(coefficient=_placed(self.operator, term.coefficient, k))
                for k, own in enumerate(self.alone)
                if own
                for term in own.terms[kind]
            ]
            for kind in range(3)
        )
        return LowerOrder(_merged(slopes), _merged([*values, *self._local]), _merged(traces))

    @cached_property
    def decay(self) -> float:
        return min(own.decay if own else 0.0 for own in self.alone)

    @cached_property
    def inequalities(self) -> list[Garding]:
        """The first inequalities of all fields make one, and so do their last."""
        one, found = Samples.full(1.0, self.operator.nodes.box), []
        for choice in (0, -1):
            each = {k: own.inequalities[choice] for k, own in enumerate(self.alone) if own}
            own = [Term(_placed(self.operator, one * -bound.growth, k)) for k, bound in each.items()]
            share = min(bound.share for bound in each.values())
            speed = max(bound.speed for bound in each.values())
            found.append(Garding(share, speed, -self.least_of(_merged([*own, *self._local]))))
        return found

    def solution_bound(self, load: Samples) -> float:
        """With the rest C of the operator, field k obeys (L_k + s)·y_k = b_k − ((C − s)·y)_k for any s."""
        rest, bounds = sum(term.coefficient.peak() for term in self._local), []
        for own, b in zip(self.alone, self.operator.parts_of(load), strict=True):
            if own is None:
                bounds.append(b.norm() / rest if rest else 0.0)
            elif not (b := b.on(own.operator.box)).is_zero:
                shift = max(rest, -own.coercivity) + max(-own.coercivity, 0.0)
                shifted = replace(own, stencil=own.stencil.plus(shift))
                gain = 1 + (rest + shift) / (own.coercivity + shift or math.inf)
                bounds.append(shifted.solution_bound(b) * b.norm() / gain)
        return math.hypot(*bounds) / load.norm()


@memoized
def weak_form(operator: Operator, shift: float | Samples) -> WeakForm:
    """The weak form of the operator plus a shift, for a steady problem."""
    weak = form_of(operator, shift)
    if operator.singular and not shift:
        raise NotApplicableError("the operator is nonsymmetric and has constants in its kernel")
    return weak


def form_of(operator: Operator, shift: float | Samples = 0.0) -> WeakForm:
    """The weak form of the operator plus a shift."""
    grids = field_grids(operator)
    plain = tuple(GridOperator(replace(grid, volume=Samples(grid.box))) for grid in grids)
    if are_apart(operator):
        return _by_fields(operator, plain, Samples(operator.box) + shift)
    if isinstance(operator, StencilOperator):
        rest = operator.coupling
    else:
        rest = Stencil(grids[0].axes, Samples(operator.box), {})
    reaction = operator.stack([grid.volume for grid in grids], "data.reaction") + shift
    return WeakForm(operator, plain, Stencil(rest.axes, reaction, {}) + rest)


def field_grids(operator: Operator) -> list[Coefficients]:
    """The diffusion of each field on the operator's box of nodes, with its reaction and its Robin sides.

    A field that does not diffuse borrows the diffusion of another, which never acts on it.
    """
    if not isinstance(operator, StencilOperator):
        return [three_point(operator.elliptic()).coefficients]
    if operator.inverse_capacity or not operator.diffusion:
        raise NotApplicableError("it needs a diffusion of some field")
    grids = {k: three_point(part).coefficients for k, part in operator.diffusion.items()}
    if operator.own_nodes:
        grids = {k: _continued(grid, operator.nodes) for k, grid in grids.items()}
    first = next(iter(grids.values()))
    zero = Samples(first.box)
    borrowed = replace(first, volume=zero, robin=((zero, zero),) * len(first.axes))
    return [grids.get(k, borrowed) for k in range(operator.components)]


def are_apart(operator: Operator) -> TypeGuard[StencilOperator]:
    """Whether the fields need forms of their own."""
    if not isinstance(operator, StencilOperator):
        return False
    return bool(operator.own_nodes) or len(operator.diffusion) < operator.components


def _by_fields(operator: StencilOperator, diffusion: tuple[GridOperator, ...], shift: Samples) -> FieldForms:
    alone: list[WeakForm | None] = []
    local = list(operator.between)
    for k, (own, part) in enumerate(zip(operator.alone, operator.parts_of(shift), strict=True)):
        alone.append(form_of(own, part.on(own.box)) if own.diffusion else None)
        if not own.diffusion:
            local.append((k, k, own.coupling.plus(part.on(own.box))))
    terms = []
    for row, column, stencil in local:
        if any(not link.is_zero for link in stencil.links.values()):
            raise NotApplicableError(
                "where the fields have different kinds of side or some do not diffuse, it takes only the "
                "derivatives of a diffusing field in its own equation"
            )
        terms.append(Term(_placed(operator, stencil.diagonal, row), column - row))
    sums = {term.step: term.coefficient for term in _merged(terms)}
    zero = (0,) * len(operator.nodes.axes)
    diagonal = sums.pop(0, Samples(operator.box))
    links = {(*zero, step): values for step, values in sums.items()}
    return FieldForms(operator, diffusion, Stencil(operator.axes, diagonal, links), tuple(alone))


def _placed(operator: Operator, values: Samples, k: int) -> Samples:
    """A coefficient of field k on the operator's box. Off that field's nodes it acts on nothing."""
    return operator.at_label(continued(values, operator.nodes.box), k).named(values.key)


def _merged(terms: Iterable[Term]) -> list[Term]:
    """One term for each quantity that is read."""
    sums: dict[Sequence[int], Samples] = {}
    for coefficient, *what in terms:
        key = tuple(what)
        sums[key] = sums[key] + coefficient if key in sums else coefficient
    return [Term(coefficient, *what) for what, coefficient in sums.items() if not coefficient.is_zero]


def _continued(grid: Coefficients, nodes: GridNodes) -> Coefficients:
    """The coefficients on more nodes."""
    edges = (GridNodes(nodes.axes, r).box for r in range(len(nodes.axes)))
    return Coefficients(
        nodes,
        tuple(map(continued, grid.diffusion, edges)),
        continued(grid.volume, nodes.box),
        tuple((continued(low, nodes.box), continued(high, nodes.box)) for low, high in grid.robin),
    )
