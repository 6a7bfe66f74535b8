"""A load in the weak form b = (L + s)g − L̂ĝ + Σ_r D_r†f_r + b₀, whose parts are of ordinary size.

Dirichlet data makes a load whose norm grows as h^-3/2. A `FieldLoad` has the parts ĝ, g, f and b₀ of each
field. L̂ is the operator's part of second order on all nodes. It reads ĝ only through its differences, whose
norm grows as log(1/h) even if the data jumps. The terms of lower order take ĝ to further parts of f and b₀.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qpde.discretize.field_forms import field_grids, weak_form
from qpde.discretize.grids.coefficients import Coefficients
from qpde.discretize.grids.gram import GramOperator, cell_mode
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.lifting.lift import is_energy
from qpde.discretize.lower_order import LowerOrder, Term
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.sides.field_load import FieldLoad, nonzero
from qpde.discretize.sides.profiles import Sides, edge_beside
from qpde.discretize.sides.weak_sides import Rows, WeakSides, weak_sides
from qpde.discretize.solids.solution_bound import mode_rates
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import reindexed
from qpde.discretize.strain import MASS
from qpde.discretize.systems import FirstOrder, Transient
from qpde.discretize.weighted import unweighted
from qpde.problems.boundary import grounded
from qpde.problems.terms import Unknown
from qpde.tensors.samples import Samples

Blocks = dict[tuple[int, int], list[Samples]]
"""The terms of a vector's amplitudes, by its block of rows and its field. Each term is loaded by itself."""


class WeakLoad:
    """The parts of the load that the `unknowns`' sides make at a `time`, with a `source` in amplitudes.

    Attributes:
        lift: g, in block 0.
        slopes: The differences of ĝ, by axis. For a `GramOperator` they are n_μ·V_μ·ĝ, by the mode μ of a
            cell, as `solvers.preconditioners.strains` defines it.
        fluxes: f, by axis.
        sources: b₀, in block 0.
    """

    def __init__(
        self, operator: Operator, unknowns: Sequence[Unknown], shift: Samples, time: float, source: Samples
    ) -> None:
        self.slopes: Blocks = {}
        self._operator, self._shift, grids = operator, shift, stiffest_grids(operator)
        rest = operator.load([replace(u, source=None, boundary=grounded(u.boundary)) for u in unknowns], time)
        self._fields: list[FieldLoad] = []
        for k, load in enumerate(operator.parts_of(rest + source)):
            nodes, boundary = grids[0].nodes, unknowns[k].boundary
            diffuses = not isinstance(operator, StencilOperator) or k in operator.diffusion
            own = operator.alone[k].nodes if isinstance(operator, StencilOperator) else nodes
            sides = Sides(own, boundary if diffuses else grounded(boundary), grids[k], shift.peak())
            self._fields.append(FieldLoad(sides, time))
            if diffuses:
                self._fields[k].add_load(load)
            else:
                self._fields[k].sources += nonzero([load])
        for k, field in enumerate(self._fields):
            for term in field.terms:
                self._add_term(k, term, grids[k])
        numbered = list(enumerate(self._fields))
        self.lift: Blocks = {(0, k): field.lift for k, field in numbered if field.lift}
        self.fluxes: Blocks = {(r, k): f for k, field in numbered for r, f in field.fluxes.items() if f}
        self.sources: Blocks = {(0, k): field.sources for k, field in numbered if field.sources}

    def _add_term(self, k: int, part: Samples, grid: Coefficients) -> None:
        """The differences of one term of ĝ for field k, and what the terms of lower order make of it."""
        operator, own = self._operator, self._fields[k]
        nodes, g = own.nodes, part.on(own.nodes.box) * own.root_mass
        for r, end, rho in grid.faces:
            own.add_load(rho * nodes.delta(r, end) * g * -1.0)
        if isinstance(operator, GramOperator):
            slopes = list(_modes(nodes, part))
            terms = LowerOrder([], [Term(operator.for_each(grid.volume) + self._shift)], [])
        else:
            slopes = [own.slope(part, r) for r in range(nodes.dimension)]
            terms = weak_form(operator, self._shift).terms
        for block, slope in enumerate(slopes):
            if not slope.is_zero:
                self.slopes.setdefault((block, k), []).append(slope)
        for row, field in enumerate(self._fields):
            inside = Samples(nodes.box, key=g.key)
            for term in self._between(terms.values, row, k):
                inside -= term.coefficient * g
            for term in self._between(terms.slopes, row, k):
                edge = partial(edge_beside, nodes.axes[term.axis], nodes.axes[term.axis].edges, not term.end)
                inside -= term.coefficient * reindexed(slopes[term.axis], term.axis, edge).on(nodes.box)
            field.sources += nonzero([inside])
            for term in self._between(terms.traces, row, k):
                field.add_load(term.coefficient * nodes.delta(term.axis, term.end) * g * -1.0)

    def _between(self, terms: Sequence[Term], row: int, column: int) -> Iterator[Term]:
        """The terms by which one field enters the equation of another, with their coefficients there."""
        for term in terms:
            if row + term.step == column:
                yield term._replace(coefficient=self._operator.parts_of(term.coefficient)[row])


def weak_split(
    system: Transient, operator: Elliptic, k: int, rate: float, time: float, rows: Rows | None = None
) -> WeakSides:
    """The weak form of field k's Dirichlet data at a time, or else of its fluxes. They act for 1/`rate`."""
    plain, unknowns = unweighted(operator)[0], system.unknowns
    unknowns = unknowns if operator.components > 1 else unknowns[k : k + 1]
    diffusion = FirstOrder(operator, unknowns, system.options, system.load, (1 / rate,), system.initial)
    split = weak_sides(diffusion, time, rows, True)
    if not (isinstance(plain, ShapedOperator) and not plain.nodes.cut and is_energy(system)):
        return split
    opening = {MASS: 1.0} | {r: plain.opening(r) for r in range(len(plain.axes))}
    strain = [part._replace(coefficient=part.coefficient * opening[part.block]) for part in split.strain]
    return split._replace(strain=strain)  # G† ignores a closed edge, but the state would hold it


def stiffest_grids(operator: Operator) -> list[Coefficients]:
    """The three-point diffusion of each field, or for a `GramOperator` one that is at least as stiff."""
    if isinstance(operator, GramOperator):
        return [operator.upper.coefficients] * operator.components
    return field_grids(operator)


def size_of(terms: Sequence[Samples]) -> float:
    """The normalization with which a sum is loaded term by term."""
    return sum(term.norm() for term in terms)


def _modes(nodes: GridNodes, values: Samples) -> Iterator[Samples]:
    """The last mode is the mean, which has no strain."""
    root_volume = math.sqrt(math.prod(axis.spacing for axis in nodes.axes))
    for mode, rates in enumerate(mode_rates(nodes.axes)[:-1]):
        yield cell_mode(nodes.axes, values, mode) * (float(np.linalg.norm(rates)) * root_volume)
