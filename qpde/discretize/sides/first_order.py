"""The split b = Lg + r of the boundary data's load, for an operator L with first derivatives alone.

The load b is a layer of height 1/h, whose norm grows as h^-½. The lift g meets the data on the sides and on
any wall. So r consists of its first differences, whose squared norm grows at most as log(1/h).

Where the operator needs no table, g is the `graded_lift`, which ends before a wall that gates compute.
Otherwise it is the `Fit` of the levels that the load shows, and the matrix gives r.
"""

import math
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import cast

import numpy as np

from qpde._errors import NotApplicableError
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.openings import Opening
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.operator import Operator
from qpde.discretize.sides.carrying import Fit
from qpde.discretize.sides.graded import graded_lift
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.sides.offsets import with_sides
from qpde.discretize.sides.profiles import Sides, cancelled, step_toward
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.staggered.obstacles import FlowInShape
from qpde.discretize.staggered.staircase_flow import FlowInStaircase
from qpde.discretize.stencils.advection import AdvectionScheme
from qpde.discretize.stencils.fluxes import FluxScheme
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Offset, Stencil, along
from qpde.discretize.systems import System
from qpde.problems.boundary import PartlyFixed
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
    matrix, fit = operator.matrix(), Fit(operator)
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
    """The terms of g and of r, for the data of the fields that have only advections and reactions.

    Their stencil reads a Dirichlet value as it reads any neighbour. So it takes the lift to the sum of its
    links times the steps of the lift, plus its row sum times the lift.
    """
    operator = system.operator
    if not isinstance(operator, StencilOperator) or not system.statement:
        raise NotApplicableError("the flow has derivatives other than an advection")
    terms = [term for term in system.statement.terms if term.column not in operator.diffusion]
    if not terms or not all(isinstance(term, Rate | Advection | Reaction) for term in terms):
        raise NotApplicableError("the flow has derivatives other than an advection")
    unknowns = homogeneous(system.unknowns, kept={term.column for term in terms})
    nodes, box, plain = operator.nodes, operator.box, operator.plain
    own = [cast(GridNodes, operator.nodes_of(k)) for k in range(operator.components)]
    if any(isinstance(each, ShapedNodes) and each.cut for each in own):
        lift, rest = fitted_split(operator, unknowns, time)
        return [lift], [([rest], Samples.full(1.0, box))]
    mobility, roots = operator.capacity.map(np.reciprocal), [each.mass_power(0.5) for each in own]
    shape = nodes.polynomial if isinstance(nodes, ShapedNodes) else None

    def placed(values: Samples, k: int) -> Samples:
        amplitudes = (values.on(own[k].box) * roots[k]).named("The boundary data")
        return operator.placed(amplitudes, k) if operator.components > 1 else amplitudes

    def taken(parts: Iterable[Samples], coefficient: Samples, k: int) -> Summand:
        free = each.free if isinstance(each := own[k], ShapedNodes) else 1.0
        values = continued(coefficient.on(each.box) * free, nodes.box).on(box)
        return [placed(part, k) for part in parts], values * mobility * -1.0

    sides = [Sides(each, u.boundary, None, 0.0) for each, u in zip(own, unknowns, strict=True)]
    lifts = [list(graded_lift(each, time, shape)) for each in sides]
    fluxes = [with_sides(replace(u, source=None), methodcaller("grounded")) for u in unknowns]
    remainder = [([operator.load(fluxes, time)], Samples.full(1.0, box))]
    schemes = ChainMap(operator.schemes, *(part.schemes for part in plain.alone))
    alone = ((k, k, term.stencil) for k, part in enumerate(plain.alone) for term in part.interactions)
    for row, column, stencil in (each for each in (*alone, *plain.between) if lifts[each[1]]):
        row_sum, links = _by_steps(stencil, schemes.get(stencil))
        remainder.append(taken(lifts[column], row_sum, row))
        for offset, link in links.items():
            (r,) = np.flatnonzero(offset).tolist()
            steps = map(partial(step_toward, own[row], r, offset[r]), lifts[column])
            remainder.append(taken(steps, link, row))
    inner = [_off_held_sides(each) for each in sides]
    return [placed(g * inner[k], k) for k, parts in enumerate(lifts) for g in parts], remainder


def _by_steps(stencil: Stencil, scheme: AdvectionScheme | None) -> tuple[Samples, Mapping[Offset, Samples]]:
    """The row sum and the links of a stencil, with the links to the nodes that a part of a side holds."""
    if not isinstance(scheme, FluxScheme):
        return cancelled(sum(stencil.links.values(), stencil.diagonal)), stencil.links
    links = {along(stencil.axes, r, 2 * side - 1): -rate for (r, side), rate in scheme.rates.items()}
    return scheme.reaction, links


def _off_held_sides(sides: Sides) -> Samples:
    """0 on each side that is held in part, where the lift vanishes at the unknowns, and 1 elsewhere."""
    parted = (place for *place, side in sides.nodes.sides(sides.boundary) if isinstance(side, PartlyFixed))
    ones = Samples.full(1.0, sides.whole.box)
    return math.prod((sides.profile(r, end, 1, 1).map(lambda on: 1 - on) for r, end in parted), start=ones)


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
