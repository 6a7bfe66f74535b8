"""The split b = Lg + r of the boundary data's load, for an operator L with first derivatives alone.

The load b is a layer of height 1/h, whose norm grows as h^-½. The lift g is the `graded_lift` of the data. So
r consists of its first differences, whose squared norm grows at most as log(1/h).
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller, sub
from typing import cast

import numpy as np

from qpde._errors import NotApplicableError
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.sides.graded import graded_lift
from qpde.discretize.sides.offsets import with_sides
from qpde.discretize.sides.profiles import Sides, cancelled, step_toward
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import System
from qpde.problems.terms import Advection, Rate, Reaction, Unknown
from qpde.tensors.extension import continued, window
from qpde.tensors.samples import Samples

Summand = tuple[list[Samples], Samples]
"""A sum of some vectors, and a coefficient that multiplies it."""


def transport_split(system: System, time: float) -> tuple[list[Samples], list[Summand]]:
    """The terms of g and of r, for any advections and reactions between fields.

    Their stencil reads a Dirichlet value as it reads any neighbour. So it takes the lift to the sum of its
    links times the steps of the lift, plus its row sum times the lift.
    """
    operator = system.operator
    terms = system.statement.terms if system.statement else ()
    advects = terms and all(isinstance(term, Rate | Advection | Reaction) for term in terms)
    if not isinstance(operator, StencilOperator) or not advects:
        raise NotApplicableError("the flow has derivatives other than an advection")
    nodes, box, plain = operator.nodes, operator.box, operator.plain
    own = [cast(GridNodes, operator.nodes_of(k)) for k in range(operator.components)]
    if any(faces_of(each).free.constant != 1 or faces_of(each).mask for each in own):
        raise NotApplicableError("the stencil does not read the data of a wall as that of a neighbour")
    mobility = operator.capacity.map(np.reciprocal)

    def placed(values: Samples, k: int) -> Samples:
        amplitudes = (values.on(own[k].box) * own[k].root_mass).named("The boundary data")
        return operator.placed(amplitudes, k) if operator.components > 1 else amplitudes

    def taken(parts: Iterable[Samples], coefficient: Samples, k: int) -> Summand:
        values = continued(coefficient.on(own[k].box), nodes.box).on(box)
        return [placed(part, k) for part in parts], values * mobility * -1.0

    sides = (Sides(each, u.boundary, None, 0.0) for each, u in zip(own, system.unknowns, strict=True))
    lifts = [list(graded_lift(each, time)) for each in sides]
    fluxes = [with_sides(replace(u, source=None), methodcaller("grounded")) for u in system.unknowns]
    remainder = [([operator.load(fluxes, time)], Samples.full(1.0, box))]
    alone = ((k, k, term.stencil) for k, part in enumerate(plain.alone) for term in part.interactions)
    for row, column, stencil in (*alone, *plain.between):
        remainder.append(taken(lifts[column], cancelled(sum(stencil.links.values(), stencil.diagonal)), row))
        for offset, link in stencil.links.items():
            (r,) = np.flatnonzero(offset).tolist()
            steps = map(partial(step_toward, own[row], r, offset[r]), lifts[column])
            remainder.append(taken(steps, link, row))
    return [placed(g, k) for k, parts in enumerate(lifts) for g in parts], remainder


def flow_split(operator: SaddleOperator, unknowns: Sequence[Unknown]) -> tuple[Samples, Samples]:
    """g and r for Stokes flow on a box.

    A velocity is Dirichlet data, and so is a tangential traction for the shear stress. A midpoint takes the
    lift of the vertex before it, which misses the data by O(h), or by O(1) in the cell of a jump. A normal
    traction is carried inward by the normal stress, which no equation differentiates along the side.
    """
    own = [part.nodes for part in operator.parts]
    sides = [Sides(GridNodes(n.axes), u.boundary, None, 0.0) for n, u in zip(own, unknowns, strict=True)]
    lifts = [sum(graded_lift(each, 0.0), Samples(each.whole.box)) for each in sides]
    for k, axis in enumerate(operator.nodes.axes):
        _, *stresses = (link.column for link in operator.links if link.row == link.axis == k)  # p comes first
        for end, traction in operator.normal_tractions(unknowns, k, 0.0):
            profile = sides[k].profile(k, end, axis.cells, 1) * (2 * end - 1)
            lifts[stresses[0]] += traction.on(profile.box) * profile
    values = [g.on(part.nodes.box) * (1 / part.scale) for g, part in zip(lifts, operator.parts, strict=True)]
    loads = operator.loads([replace(unknown, source=None) for unknown in unknowns])
    remainder = map(_peeled, own, map(sub, loads, operator.applied(values)))
    return operator.stack([*map(FieldNodes.weighed, own, values)], "The lift"), operator.stack([*remainder])


def _peeled(nodes: FieldNodes, values: Samples) -> Samples:
    """The same values with each outermost layer as one term, so that no spikes of separate terms cancel."""
    layers = Samples(nodes.box)
    for r, line in enumerate(nodes.box.ranges):
        if len(line) > 2 and not nodes.axes[r].periodic:
            for end in (0, 1):
                layers += values.at(r, line[-end]).merged() * nodes.layer(r, end)
            values *= window(nodes.box.replace(r, line[1:-1]), nodes.box, [r])
    return layers + values
