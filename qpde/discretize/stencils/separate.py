"""Fields that a geometry holds in different places: on sides, on parts of sides, or on a wall.

All fields take the register of the nodes that are unknowns for any of them. Each keeps the operator that it
would have alone, in which its Dirichlet nodes are pinned.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from qpde._errors import NotApplicableError
from qpde.discretize.grids.coefficients import reaction_values
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped_nodes import ShapedNodes, held_throughout
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import Stencil
from qpde.problems.boundary import WALL, Condition, PartlyFixed, grid_sides, side_name
from qpde.problems.data import Data
from qpde.problems.terms import ONE, Conditions, Derivative, Rate, Reaction, Statement, Term, Unknown
from qpde.tensors.samples import Samples


def are_held_apart(statement: Statement) -> bool:
    """Whether the fields have their Dirichlet conditions in different places."""

    def held(side: Condition) -> bool | Data:
        return side.fixed if isinstance(side, PartlyFixed) else side.kind == "dirichlet"

    first, *others = (
        [held(side) for side in _conditions(unknown.boundary, statement.domain.dimension).values()]
        for unknown in statement.unknowns
    )
    return any(other != first for other in others)


def _conditions(boundary: Conditions, dimension: int) -> dict[str, Condition]:
    """The condition of each side and of the wall, by one name each."""
    found = {WALL: boundary[WALL]} if WALL in boundary else {}
    for r, pair in enumerate(grid_sides(boundary, dimension)):
        found |= {side_name(r, end): side for end, side in enumerate(pair)}
    return found


def _in_one_register(statement: Statement) -> list[Unknown]:
    """The fields, each of which keeps the nodes of a Dirichlet side that another field has as unknowns."""
    each = [_conditions(unknown.boundary, statement.domain.dimension) for unknown in statement.unknowns]
    for name in each[0].keys() - {WALL}:
        kinds = {sides[name].kind for sides in each}
        if "periodic" in kinds and len(kinds) > 1:
            raise NotApplicableError("the fields share one domain, so an axis is periodic for all or none")
        for sides in each:
            if sides[name].kind == "dirichlet" and len(kinds) > 1:
                sides[name] = held_throughout(sides[name])
    return [replace(u, boundary=sides) for u, sides in zip(statement.unknowns, each, strict=True)]


class SeparateFields(StencilOperator):
    """A system whose fields keep the operators that they would have `alone`, on nodes of their own."""

    def _separate(
        self,
        statement: Statement,
        unknowns: Sequence[Unknown],
        terms: Sequence[Term],
        single: Callable[..., StencilOperator],
    ) -> None:
        self.alone = []
        for k, unknown in enumerate(unknowns):
            own = [replace(t, row=0, column=0) for t in terms if t.row == t.column == k]
            rates = [
                replace(t, row=0, column=0) for t in statement.terms if isinstance(t, Rate) and t.row == k
            ]
            self.alone.append(single(replace(statement, terms=(*rates, *own), unknowns=(unknown,)), own))

    def _join(self, nodes: GridNodes, interactions: Sequence[Interaction]) -> None:
        super().__init__(nodes, len(self.alone), interactions, "a system with different sides for its fields")
        self.diffusion = {k: part.diffusion[0] for k, part in enumerate(self.alone) if part.diffusion}
        self.has_modes = False

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        return math.hypot(*(A.response([u], time, rate) for A, u in zip(self.alone, unknowns, strict=True)))

    @cached_property
    def is_real(self) -> bool:
        return self.stencil.is_real

    @cached_property
    def crossing(self) -> float:
        return self.coupling.size + max(part.crossing for part in self.alone)

    def dissipation(self, off_kernel: bool = False) -> float:
        return min(part.dissipation() for part in self.alone) + self.coupling.lowest


class SeparateWalls(SeparateFields):
    """The operators that the fields have `alone`, and the terms c·v between fields as `interactions`.

    Where v is pinned and the field of the equation is not, the term reads the Dirichlet data of v.
    """

    own_nodes: tuple[GridNodes, ...]

    def __init__(
        self, statement: Statement, terms: Sequence[Term], single: Callable[..., StencilOperator]
    ) -> None:
        self._separate(statement, _in_one_register(statement), terms, single)
        self.own_nodes = tuple(part.nodes for part in self.alone)
        if any(faces_of(nodes).mask for nodes in self.own_nodes):
            raise NotApplicableError(
                "on a grid too fine for a table of grid.inside, all fields must be held in the same places"
            )
        nodes = self.own_nodes[0]
        crossing = (term for term in terms if term.row != term.column)
        self.between = [(t.row, t.column, Stencil(nodes.axes, self._coefficient(t), {})) for t in crossing]
        interactions = [Interaction(i, j, c * faces_of(self.own_nodes[j]).free) for i, j, c in self.between]
        self._join(nodes, interactions)
        self._given = statement, terms, single

    @cached_property
    def capacity(self) -> Samples:
        return self.stack([part.capacity for part in self.alone], self.cause)

    @cached_property
    def plain(self) -> "SeparateWalls":
        statement, spatial, single = self._given
        terms = tuple(replace(t, coefficient=ONE) if isinstance(t, Rate) else t for t in statement.terms)
        return (
            self
            if terms == statement.terms
            else SeparateWalls(replace(statement, terms=terms), spatial, single)
        )

    @cached_property
    def lower_order(self) -> Stencil:
        return reduce(add, [self._lifted(k, k, A.coupling) for k, A in enumerate(self.alone)], self.coupling)

    def _coefficient(self, term: Term) -> Samples:
        """The c of a term c·v over the capacity, on the free nodes of its equation."""
        own = self.alone[term.row]
        if isinstance(term, Reaction):
            values = reaction_values(own.nodes, term)
        elif isinstance(term, Derivative) and not any(term.orders + term.outer):
            values = own.nodes.averaged(term.coefficient)
        else:
            raise NotApplicableError(
                "beside a geometry, fields that are held in different places are coupled only by terms c·v, "
                "since one has no derivative at the nodes where it is held"
            )
        return values * faces_of(own.nodes).free * (own.inverse_capacity or 1.0)

    @cached_property
    def _volume(self) -> Samples:
        whole = Samples.full(1.0, self.nodes.box)
        return self.stack([faces_of(nodes).volume or whole for nodes in self.own_nodes], "mass")

    @cached_property
    def stencil(self) -> Stencil:
        return reduce(add, [self._lifted(k, k, A.stencil) for k, A in enumerate(self.alone)], self.coupling)

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        parts = [A.load([u], time) for A, u in zip(self.alone, unknowns, strict=True)]
        for row, column, c in self.between:
            known = _held(self.own_nodes[column], unknowns[column].boundary, time)
            parts[row] -= c.diagonal * known * self.own_nodes[row].root_mass
        return self.stack(parts)

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        parts = [A.on_constants(levels[k:]) for k, A in enumerate(self.alone)]
        for row, column, c in self.between:
            parts[row] += c.diagonal * self.own_nodes[row].root_mass * levels[column]
        return self.stack(parts, "data.source")


def _held(nodes: GridNodes, boundary: Conditions, time: float) -> Samples:
    """A field's Dirichlet data at its pinned nodes, as far as they lie within two cells of its free ones."""
    if not isinstance(nodes, ShapedNodes):
        return Samples(nodes.box)
    values = nodes.fixed_values(boundary, time)
    if cut := nodes.dirichlet_cut:
        wall, depth = cut.nearest()
        near = np.flatnonzero(np.isfinite(depth) & ~cut.free & (nodes.fixed.flat() == 0))
        data = cut.held_values(boundary[WALL], wall[:, near], time)
        table = np.zeros(nodes.box.size, data.dtype)
        table[near] = data
        values += Samples.of(table, nodes.box)
    return values
