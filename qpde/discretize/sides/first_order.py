"""The split b = Lg + r of the boundary data's load, for an operator L with first derivatives alone.

The load b is a layer of height 1/h, whose norm grows as h^-½. The lift g meets the data on the sides and on
any wall. So r consists of its first differences, whose squared norm grows at most as log(1/h).

Where the operator needs no table, g is the `graded_lift`, which ends before a wall that gates compute.
Otherwise it is the `MovingFit` of the levels that the load shows, and the matrix gives r.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from qpde._errors import NotApplicableError
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.openings import Opening
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.operator import Operator
from qpde.discretize.sides.field_load import nonzero
from qpde.discretize.sides.graded import graded_lift
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.sides.moving_fit import MovingFit
from qpde.discretize.sides.profiles import Sides, cancelled, step_toward
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.staggered.obstacles import FlowInShape
from qpde.discretize.staggered.staircase_flow import FlowInStaircase
from qpde.discretize.stencils.advection import AdvectionScheme
from qpde.discretize.stencils.fluxes import FluxScheme
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import Offset, Stencil, along
from qpde.discretize.systems import System
from qpde.problems.boundary import PartlyFixed, grounded
from qpde.problems.terms import Advection, Rate, Reaction, Unknown
from qpde.tensors.extension import continued, window
from qpde.tensors.samples import Samples

_SPIKE = 0.05
"""A constant field makes a spike in a row if its terms there do not cancel to this share of all terms."""

Summand = tuple[list[Samples], Samples]
"""A sum of some vectors, and a coefficient that multiplies it."""


def fitted_split(operator: Operator, unknowns: Sequence[Unknown], time: float) -> tuple[Samples, Samples]:
    """g and r from tables. At each place, g has the constants c whose spikes L·c best match b nearby.

    Only derivatives make spikes, and not the diagonal of a stress, however large. The pressure takes a normal
    traction in place of a normal stress. The solution is orthogonal to any kernel, and so is g.
    """
    matrix, fit = operator.matrix(), MovingFit(operator)
    load = operator.load([replace(unknown, source=None) for unknown in unknowns], time).flat()
    steep = operator.crossing / math.sqrt(max(operator.nodes.box.shape)) / 4
    least = np.maximum(_SPIKE * (abs(matrix) @ fit.roots), steep * fit.roots)
    spikes = (matrix @ fit.constants).real
    if isinstance(operator, SaddleOperator):
        for k in range(operator.nodes.dimension + 1, operator.components):
            spikes[:, k] -= matrix.diagonal() * fit.constants[:, k]
            if len(operator.parts[k].nodes.staggered) == operator.nodes.dimension:
                spikes[:, k] = 0.0
    spikes *= abs(spikes) > least[:, None]
    lift = (fit.fitted(spikes, load, least)[0] * fit.constants).sum(axis=1)
    for vector in operator.kernel:
        lift -= vector.flat() * (vector.flat() @ lift)
    remainder = Samples.of(load - matrix @ lift, operator.box, "The boundary data")
    return Samples.of(lift, operator.box, "The lift"), remainder


def diffusing(operator: Operator) -> Collection[int]:
    """The fields that have a diffusion among other terms."""
    return operator.diffusion if isinstance(operator, StencilOperator) else ()


def transport_split(system: System, time: float) -> tuple[list[Samples], list[Summand]]:
    """The terms of g and of r, for the data of the fields that have only advections and reactions."""
    operator = system.operator
    if not isinstance(operator, StencilOperator) or not system.statement:
        raise NotApplicableError("the flow has derivatives other than an advection")
    terms = [term for term in system.statement.terms if term.column not in operator.diffusion]
    if not terms or not all(isinstance(term, Rate | Advection | Reaction) for term in terms):
        raise NotApplicableError("the flow has derivatives other than an advection")
    unknowns = homogeneous(system.unknowns, kept={term.column for term in terms})
    own, box = [operator.nodes_of(k) for k in range(operator.components)], operator.box
    if any(isinstance(each, ShapedNodes) and each.cut for each in own):
        lift, rest = fitted_split(operator, unknowns, time)
        return [lift], [([rest], Samples.full(1.0, box))]

    def placed(amplitudes: Iterable[Samples], k: int) -> list[Samples]:
        return [operator.placed(part, k) if operator.components > 1 else part for part in amplitudes]

    mobility = operator.capacity.map(np.reciprocal)
    lifts = [inflow_lift(operator, k, unknown, time) for k, unknown in enumerate(unknowns)]
    remainder = [
        (placed(parts, row), continued(coefficient, operator.nodes.box).on(box) * mobility)
        for row, (parts, coefficient) in remainders(operator.plain, unknowns, [g for g, _ in lifts], time)
    ]
    return [g for k, (_, amplitudes) in enumerate(lifts) for g in placed(amplitudes, k)], remainder


def inflow_lift(
    operator: StencilOperator, k: int, unknown: Unknown, time: float
) -> tuple[list[Samples], list[Samples]]:
    """The terms of field k's lift, as values on all nodes and as amplitudes on its free ones."""
    nodes = cast(GridNodes, operator.nodes_of(k))
    sides = Sides(nodes, unknown.boundary, None, 0.0)
    terms = list(graded_lift(sides, time, nodes.polynomial if isinstance(nodes, ShapedNodes) else None))
    inner = Samples.full(1.0, sides.whole.box)
    for r, end, side in nodes.sides(unknown.boundary):
        if isinstance(side, PartlyFixed):
            inner *= sides.profile(r, end, 1, 1).map(lambda on: 1 - on)
    return terms, _amplitudes(nodes, (g * inner for g in terms))


def remainders(
    operator: StencilOperator, unknowns: Sequence[Unknown], lifts: Sequence[Sequence[Samples]], time: float
) -> Iterator[tuple[int, Summand]]:
    """What the advections and the reactions leave in r, each with the field in whose equation it lies.

    The `lifts` are the terms of each field's values on all nodes, and the `operator` has no capacity. A
    stencil reads a Dirichlet value as it reads any neighbour. So it takes a lift to the sum of its links
    times the steps of the lift, plus its row sum times the lift.
    """
    terms, schemes = list(operator.interactions), operator.schemes
    if operator.own_nodes:
        terms = [Interaction(*term) for term in operator.between]
        for k, alone in enumerate(operator.alone):
            terms += (term._replace(row=k, column=k) for term in alone.interactions)
            schemes = schemes | alone.schemes
    for row, column, stencil, inflow in terms:
        nodes = cast(GridNodes, operator.nodes_of(row))
        free = nodes.free if isinstance(nodes, ShapedNodes) else Samples.full(1.0, nodes.box)
        if inflow:
            yield row, (nonzero([inflow(grounded(unknowns[column].boundary), time).on(nodes.box)]), free)
        if lifts[column]:
            row_sum, links = _by_steps(stencil, schemes.get(stencil))
            yield row, (_amplitudes(nodes, lifts[column]), -row_sum.on(nodes.box) * free)
            for offset, link in links.items():
                (r,) = np.flatnonzero(offset).tolist()
                steps = map(partial(step_toward, nodes, r, offset[r]), lifts[column])
                yield row, (_amplitudes(nodes, steps), -link.on(nodes.box) * free)


def _amplitudes(nodes: GridNodes, terms: Iterable[Samples]) -> list[Samples]:
    root = nodes.mass_power(0.5)
    return nonzero([values.on(nodes.box) * root for values in terms])


def _by_steps(stencil: Stencil, scheme: AdvectionScheme | None) -> tuple[Samples, Mapping[Offset, Samples]]:
    """The row sum and the links of a stencil, with the links to the nodes that a part of a side holds."""
    if not isinstance(scheme, FluxScheme):
        return cancelled(sum(stencil.links.values(), stencil.diagonal)), stencil.links
    links = {along(stencil.axes, r, 2 * side - 1): -rate for (r, side), rate in scheme.rates.items()}
    return scheme.reaction, links


def flow_split(operator: SaddleOperator, unknowns: Sequence[Unknown]) -> tuple[Samples, Samples]:
    """g and r for Stokes flow.

    A velocity is Dirichlet data, and so is a tangential traction for the shear stress. A midpoint takes the
    lift of the vertex before it, which misses the data by O(h), or by O(1) in the cell of a jump. A normal
    traction is carried inward by the normal stress, which no equation differentiates along the side. That
    stress may cross a wall, since what it leaves in r at the velocities beyond is in the kernel.
    """
    box, shape = operator, None
    if isinstance(operator, FlowInStaircase):
        box, shape = operator.without_wall, operator.shape
    elif isinstance(operator, FlowInShape):
        return fitted_split(operator, unknowns, 0.0)
    own = [part.nodes for part in box.parts]
    sides = [Sides(GridNodes(n.axes), u.boundary, None, 0.0) for n, u in zip(own, unknowns, strict=True)]
    lifts = [sum(graded_lift(each, 0.0, shape), Samples(each.whole.box)) for each in sides]
    for k, axis in enumerate(box.nodes.axes):
        _, *stresses = (link.column for link in box.links if link.row == link.axis == k)  # p comes first
        for end, traction in box.normal_tractions(unknowns, k, 0.0):
            profile = sides[k].profile(k, end, axis.cells, 1) * (2 * end - 1)
            profile *= Opening(shape, profile.box, k, end).mask
            lifts[stresses[0]] += traction.on(profile.box) * profile
    values = [g.on(part.nodes.box) * (1 / part.scale) for g, part in zip(lifts, box.parts, strict=True)]
    loads = operator.loads([replace(unknown, source=None) for unknown in unknowns])
    remainder = map(_peeled, own, loads, box.applied(values))
    return box.stack([*map(FieldNodes.weighed, own, values)], "The lift"), box.stack([*remainder])


def _peeled(nodes: FieldNodes, load: Samples, image: Samples) -> Samples:
    """A load less an image, with each outermost layer as one term, so that no spikes of two terms cancel."""
    layers, values = Samples(nodes.box), load - image
    for r, line in enumerate(nodes.box.ranges):
        if len(line) > 2 and not nodes.axes[r].periodic:
            for end in (0, 1):
                layers += values.at(r, line[-end]).merged() * nodes.layer(r, end)
            values *= window(nodes.box.replace(r, line[1:-1]), nodes.box, [r])
    inner = (term for term in values.terms if not replace(values, terms=(term,)).is_zero)
    return layers + replace(values, terms=tuple(inner))
