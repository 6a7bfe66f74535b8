"""A load in the weak form b = (L + s)g − L̂ĝ + Σ_r D_r†f_r + b₀, whose parts are of ordinary size.

Dirichlet data makes a load whose norm grows as h^-3/2. The function ĝ of `graded_lift` meets that data, and g
is its part on the unknowns. L̂ is the operator's part of second order on all nodes. It reads ĝ only through
its differences, whose norm grows as log(1/h) even if the data jumps. Fluxes, tractions and deltas become the
fields f of `as_divergence`. The rest is b₀, with the terms of lower order on ĝ.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qpde.discretize.field_forms import field_grids, weak_form
from qpde.discretize.grids.coefficients import Coefficients
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator, cell_mode
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.grids.spikes import as_divergence, split_spikes
from qpde.discretize.lifting.lift import is_energy
from qpde.discretize.lower_order import LowerOrder, Term
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.sides.graded import graded_lift
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.sides.profiles import Sides, cancelled, edge_beside
from qpde.discretize.sides.weak_sides import Part, Rows, WeakSides, weak_sides
from qpde.discretize.solids.solution_bound import mode_rates
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import reindexed
from qpde.discretize.strain import MASS, VELOCITY
from qpde.discretize.systems import FirstOrder, Transient
from qpde.discretize.weighted import unweighted
from qpde.problems.boundary import grounded
from qpde.problems.terms import Unknown
from qpde.tensors.differences import difference
from qpde.tensors.extension import extended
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
        self.lift: Blocks = {}
        self.slopes: Blocks = {}
        self.fluxes: Blocks = {}
        self.sources: Blocks = {}
        self._operator, self._shift, self._grids = operator, shift, stiffest_grids(operator)
        self._nodes = self._grids[0].nodes
        rest = operator.load([replace(u, source=None, boundary=grounded(u.boundary)) for u in unknowns], time)
        loads = operator.parts_of(rest + source)
        for k, (unknown, grid) in enumerate(zip(unknowns, self._grids, strict=True)):
            if isinstance(operator, StencilOperator) and k not in operator.diffusion:
                _append(self.sources, (0, k), loads[k])
                continue
            self._add_load(k, loads[k])
            for part in graded_lift(Sides(self._nodes_of(k), unknown.boundary, grid, shift.peak()), time):
                self._add_lift(k, part.named("The boundary data"))

    def _nodes_of(self, k: int) -> GridNodes:
        operator = self._operator
        return operator.alone[k].nodes if isinstance(operator, StencilOperator) else self._nodes

    def _add_load(self, k: int, load: Samples) -> None:
        spikes, smooth = split_spikes(load, self._nodes.axes)
        for fluxes, rest in map(as_divergence, spikes):
            smooth += rest
            for r, flux in fluxes:
                _append(self.fluxes, (r, k), flux)
        _append(self.sources, (0, k), cancelled(smooth))

    def _add_lift(self, k: int, part: Samples) -> None:
        """One term of ĝ for field k, and what the terms of lower order make of it."""
        nodes, operator = self._nodes, self._operator
        g = part.on(nodes.box) * nodes.root_mass
        _append(self.lift, (0, k), extended(g.on(self._nodes_of(k).box), nodes.box))
        slopes = list(_modes(nodes, part) if isinstance(operator, GramOperator) else _slopes(nodes, part))
        for block, slope in enumerate(slopes):
            _append(self.slopes, (block, k), slope)
        for r, end, rho in self._grids[k].faces:
            self._add_load(k, rho * nodes.delta(r, end) * g * -1.0)
        if isinstance(operator, GramOperator):
            terms = LowerOrder([], [Term(operator.for_each(self._grids[k].volume) + self._shift)], [])
        else:
            terms = weak_form(operator, self._shift).terms
        for row in range(operator.components):
            inside = Samples(nodes.box, key=g.key)
            for term in self._between(terms.values, row, k):
                inside -= term.coefficient * g
            for term in self._between(terms.slopes, row, k):
                edge = partial(edge_beside, nodes.axes[term.axis], nodes.axes[term.axis].edges, not term.end)
                inside -= term.coefficient * reindexed(slopes[term.axis], term.axis, edge).on(nodes.box)
            _append(self.sources, (0, row), inside)
            for term in self._between(terms.traces, row, k):
                self._add_load(row, term.coefficient * nodes.delta(term.axis, term.end) * g * -1.0)

    def _between(self, terms: Sequence[Term], row: int, column: int) -> Iterator[Term]:
        """The terms by which one field enters the equation of another, with their coefficients there."""
        for term in terms:
            if row + term.step == column:
                yield term._replace(coefficient=self._operator.parts_of(term.coefficient)[row])


def weak_split(
    system: Transient, operator: Elliptic, k: int, rate: float, time: float, rows: Rows | None = None
) -> WeakSides:
    """The weak form of field k's Dirichlet data at a time, or else of its fluxes. They act for 1/`rate`."""
    (plain, weight), unknown = unweighted(operator), system.unknowns[k]
    if type(plain) is not GridOperator:
        unknowns = system.unknowns if operator.components > 1 else (unknown,)
        diffusion = FirstOrder(operator, unknowns, system.options, system.load, (1 / rate,), system.initial)
        split = weak_sides(diffusion, time, rows)
        if isinstance(plain, ShapedOperator) and not plain.nodes.cut and is_energy(system):
            opening = {MASS: 1.0} | {r: plain.opening(r) for r in range(len(plain.axes))}
            strain = [p._replace(coefficient=p.coefficient * opening[p.block]) for p in split.strain]
            return split._replace(strain=strain)  # G† ignores a closed edge, but the state would hold it
        return split
    weak = WeakLoad(plain, [unknown], weight * rate, time, plain.load(homogeneous([unknown]), time))
    if weak.slopes:
        lift = weak.lift.get((0, 0), [])
        strain = [Part(r, parts, plain.diffusion[r].sqrt()) for (r, _), parts in weak.slopes.items()]
        strain.append(Part(MASS, [g * plain.reaction.sqrt() for g in lift], Samples.full(1.0, plain.box)))
        return WeakSides([Part(VELOCITY, lift, weight.sqrt())], strain, [])
    fluxes = ((r, parts, plain.diffusion[r]) for (r, _), parts in weak.fluxes.items())
    strain = [Part(r, parts, a.map(lambda values: -(values**-0.5))) for r, parts, a in fluxes]
    source = Part(VELOCITY, weak.sources.get((0, 0), []), weight.map(lambda values: values**-0.5))
    return WeakSides([], strain, [source])


def stiffest_grids(operator: Operator) -> list[Coefficients]:
    """The three-point diffusion of each field, or for a `GramOperator` one that is at least as stiff."""
    if isinstance(operator, GramOperator):
        return [operator.upper.coefficients] * operator.components
    return field_grids(operator)


def size_of(terms: Sequence[Samples]) -> float:
    """The normalization with which a sum is loaded term by term."""
    return sum(term.norm() for term in terms)


def _append(blocks: Blocks, place: tuple[int, int], term: Samples) -> None:
    if not term.is_zero:
        blocks.setdefault(place, []).append(term)


def _slopes(nodes: GridNodes, values: Samples) -> Iterator[Samples]:
    for r, axis in enumerate(nodes.axes):
        edges = GridNodes(nodes.axes, r)
        yield difference(values, r, axis.periodic).on(edges.box) * edges.root_mass * (1 / axis.spacing)


def _modes(nodes: GridNodes, values: Samples) -> Iterator[Samples]:
    """The last mode is the mean, which has no strain."""
    root_volume = math.sqrt(math.prod(axis.spacing for axis in nodes.axes))
    for mode, rates in enumerate(mode_rates(nodes.axes)[:-1]):
        yield cell_mode(nodes.axes, values, mode) * (float(np.linalg.norm(rates)) * root_volume)
