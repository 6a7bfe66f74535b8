"""Fields on the vertices of one grid, with different kinds of side.

Each field keeps the operator that it would have alone. Where it has a Dirichlet node and another field has an
unknown, y holds a zero that nothing is coupled to.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add

from qpde._errors import NotApplicableError
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import at_end, dirichlet_values
from qpde.discretize.staggered.nodes import own_nodes
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.separate import SeparateFields
from qpde.discretize.stencils.stencil import Stencil, along, shifted
from qpde.problems.data import Data
from qpde.problems.terms import Advection, Derivative, Rate, Reaction, Statement, Term, Unknown
from qpde.tensors.extension import continued, extended
from qpde.tensors.samples import Samples


class SeparateSides(SeparateFields):
    """The operators that the fields have `alone`, and the terms between fields as `interactions`.

    The latter are differences on all vertices, one-sided at the ends, which read the Dirichlet data too.
    """

    def __init__(
        self, statement: Statement, terms: Sequence[Term], single: Callable[..., StencilOperator]
    ) -> None:
        self._given = statement, terms, single
        hull, nodes = own_nodes(statement)
        self.nodes, self.own_nodes = hull, tuple(nodes)
        self._all = hull.unconstrained()
        self._separate(statement, statement.unknowns, terms, single)
        upwind = statement.options.scheme == "upwind"
        self.between = [(t.row, t.column, self._whole(t, upwind)) for t in terms if t.row != t.column]
        interactions = [Interaction(i, j, self._restricted(part, i, j)) for i, j, part in self.between]
        self._join(hull, interactions)

    @cached_property
    def capacity(self) -> Samples:
        return self.by_field([part.capacity for part in self.alone], self.cause)

    @cached_property
    def plain(self) -> StencilOperator:
        if not any(part.inverse_capacity for part in self.alone):
            return self
        statement, terms, single = self._given
        spatial = tuple(term for term in statement.terms if not isinstance(term, Rate))
        return SeparateSides(replace(statement, terms=spatial), terms, single)

    def _whole(self, term: Term, upwind: bool) -> Stencil:
        """A term between two fields, on all vertices."""
        nodes, axes = self._all, self._all.axes
        slopes: dict[int, Data] = {}
        if isinstance(term, Reaction) or (isinstance(term, Derivative) and not any(term.orders + term.outer)):
            values = nodes.averaged(term.coefficient)
            stencil = Stencil(axes, values.squared() if getattr(term, "power", 1) == 2 else values, {})
        else:
            if isinstance(term, Derivative) and sum(term.orders) == 1 and not any(term.outer):
                slopes = {term.orders.index(1): term.coefficient}
            elif isinstance(term, Advection) and not upwind and not term.conservative:
                slopes = {r: c for r, c in enumerate(term.velocity) if c.constant != 0}
            else:
                raise NotApplicableError(
                    "fields with different kinds of side are coupled only by terms c·v and, with "
                    'options.scheme = "centered", c·∂v/∂x; for other terms give all fields one kind'
                )
            stencil = Stencil(axes, Samples(nodes.box), {})
        for r, coefficient in slopes.items():
            stencil += _centred(nodes, r) * nodes.averaged(coefficient)
        capacity = self.alone[term.row].inverse_capacity
        return stencil * continued(capacity, nodes.box) if capacity else stencil

    def _restricted(self, stencil: Stencil, row: int, column: int) -> Stencil:
        """The entries that join a node of field `row` to one of field `column`."""
        box, axes = self.nodes.box, self.nodes.axes
        rows, columns = (extended(Samples.full(1.0, self.own_nodes[k].box), box) for k in (row, column))
        links = {o: continued(c, box) * rows * shifted(columns, axes, o) for o, c in stencil.links.items()}
        diagonal = continued(stencil.diagonal, box)
        return Stencil(axes, diagonal if row == column else diagonal * rows * columns, links)

    def placed(self, part: Samples, k: int) -> Samples:
        """The values that lie off the field's own nodes are dropped."""
        return super().placed(part.on(self.own_nodes[k].box), k)

    @cached_property
    def lower_order(self) -> Stencil:
        parts = [self._lifted(k, k, self._restricted(A.coupling, k, k)) for k, A in enumerate(self.alone)]
        return reduce(add, parts, self.coupling)

    @cached_property
    def stencil(self) -> Stencil:
        parts = [self._lifted(k, k, self._restricted(A.stencil, k, k)) for k, A in enumerate(self.alone)]
        return reduce(add, [*parts, self.coupling])

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        parts = [A.load([u], time) for A, u in zip(self.alone, unknowns, strict=True)]
        known = [dirichlet_values(self.nodes.axes, unknown.boundary, time) for unknown in unknowns]
        return -self.with_coupling([part * -1.0 for part in parts], known)

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        alone = [part.on_constants(levels[k:]) for k, part in enumerate(self.alone)]
        return self.with_coupling(alone, levels)

    def with_coupling(self, parts: Sequence[Samples], values: Sequence[Samples | complex]) -> Samples:
        """The stack of `parts`, plus the terms between fields that have these values on all vertices."""
        sums = [part.on(nodes.box) for part, nodes in zip(parts, self.own_nodes, strict=True)]
        for row, column, stencil in self.between:
            nodes, given = self.own_nodes[row], Samples(self._all.box) + values[column]
            sums[row] += stencil(given).on(nodes.box) * nodes.root_mass
        return self.stack(sums)


def _centred(nodes: GridNodes, r: int) -> Stencil:
    """∂/∂x_r by centred differences, which are one-sided at the ends."""
    axes, half = nodes.axes, Samples.full(0.5 / nodes.axes[r].spacing, nodes.box)
    low, high = (at_end(axes, r, end) * (not axes[r].periodic) for end in (0, 1))
    links = {along(axes, r, 1): half * (low - high + 1.0), along(axes, r, -1): half * (low - high - 1.0)}
    return Stencil(axes, half * (high - low) * 2.0, links)
