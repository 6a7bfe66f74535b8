"""Stokes flow with a side that has a velocity on some parts and a traction on the others.

On such a side both the normal velocity and the shear stress have nodes. The velocity is an unknown on the
open parts, and the stress wherever no such velocity is next to it. The other nodes hold data.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.discretize.grids.walls import SLIVER
from qpde.discretize.staggered.flow_forms import StressForm
from qpde.discretize.staggered.nodes import FieldNodes, own_nodes
from qpde.discretize.staggered.obstacles import FlowInShape
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.staggered.shapes import NodesInShape, tabulated
from qpde.problems.boundary import Boundary, Condition, PartlyFixed, grid_sides, side_name
from qpde.problems.data import Data
from qpde.problems.piecewise import piecewise
from qpde.problems.terms import ONE, ZERO, Statement, Unknown
from qpde.tensors.samples import Samples


class FlowWithOpenParts(FlowInShape):
    """The stress form, with the weight 0 at the nodes that hold data."""

    too_large = "boundary: a side with both a velocity and a traction is solved on at most {:,} cells."

    def __init__(self, statement: Statement, viscosity: Data) -> None:
        d, axes = statement.domain.dimension, own_nodes(statement)[0].axes
        self.require_size(axes)
        whole = replace(statement, unknowns=_on_whole_sides(statement.unknowns, d))
        self._box = box = StressForm(whole, viscosity, min(axis.length for axis in axes) ** -2)
        parts = []
        for part, mask, values in zip(box.parts, *self._held(statement.unknowns), strict=True):
            weight = tabulated(1.0 * mask, part.nodes)
            own = NodesInShape(part.nodes, ONE, weight, given=tabulated(values, part.nodes))
            parts.append(part._replace(nodes=own, weight=weight))
        StaggeredOperator.__init__(self, box.nodes, parts, box.links)

    def _held(self, unknowns: Sequence[Unknown]) -> tuple[list[Array], list[Array]]:
        """For each field, which of its nodes are free, and the data at the others."""
        box, d = self._box, self._box.nodes.dimension
        nodes = [part.nodes for part in box.parts]
        free = [np.ones(own.box.size, bool) for own in nodes]
        given = [np.zeros(own.box.size) for own in nodes]
        sides = [grid_sides(unknown.boundary, d) for unknown in unknowns[:d]]
        parted = [(r, end) for r in range(d) for end in (0, 1) if isinstance(sides[r][r][end], PartlyFixed)]
        for r, end in parted:
            fixed = _fixed(nodes[r], sides[r][r][end], r, end)
            free[r] &= ~fixed
            velocity = sides[r][r][end].insulated().value
            given[r] += fixed * nodes[r].on_wall(velocity, r, end).flat()
        for r, end in parted:
            moving = [np.zeros(own.box.size) for own in nodes]
            moving[r] = free[r] * nodes[r].layer(r, end).flat()
            beside = box.by_part(abs(box.differences()) @ np.concatenate(moving) > 0)
            for row, column, s, _ in box.links:
                if column == r and s != r:  # the shear stress that the traction along axis s gives
                    traction = nodes[row].on_wall(_as_traction(sides[s][r][end]).value, r, end).flat()
                    share = 1 - nodes[row].on_wall(_parted(sides[s][r][end]).fixed, r, end).flat()
                    traction = traction / np.where(share > SLIVER, share, 1.0)  # its mean on the open part
                    free[row] &= ~beside[row]
                    given[row] += beside[row] * (2 * end - 1) * traction
        return free, given

    def loads(self, unknowns: Sequence[Unknown], time: float = 0.0) -> list[Samples]:
        plain = self._box.loads(_on_whole_sides(unknowns, self.nodes.dimension), time)
        pairs = zip(self._held(unknowns)[1], self.parts, strict=True)
        known = np.concatenate([values * part.nodes.root_mass.flat() / part.scale for values, part in pairs])
        loads = (np.concatenate([b.flat() for b in plain]) - self.differences() @ known) * self._free
        return [tabulated(b, part.nodes) for b, part in zip(self.by_part(loads), self.parts, strict=True)]


def _parted(side: Condition) -> PartlyFixed:
    assert isinstance(side, PartlyFixed)
    return side


def _fixed(nodes: FieldNodes, side: Condition, r: int, end: int) -> Array:
    """Whether each node of the normal velocity lies on a part of the side that gives its value."""
    on_side = nodes.layer(r, end).flat() > 0
    shares = nodes.on_wall(_parted(side).fixed, r, end).flat()
    if not np.allclose(shares, nodes.on_wall(side.robin or ZERO, r, end).flat()):
        raise InputError(f"{side.value.key}: a part of a side has a velocity or a traction. Remove `robin`.")
    fixed = on_side & (shares >= 0.5)
    if fixed.sum() in (0, on_side.sum()):
        raise InputError(
            f"{side.value.key}: a part of the side is narrower than a cell. Use more grid.cells."
        )
    return np.asarray(fixed)


def _as_traction(side: Condition) -> Condition:
    """The condition of the open parts, with no traction on the others."""
    return Condition("neumann", piecewise([_parted(side).fixed], [ZERO, side.value], side.value.key))


def _on_whole_sides(unknowns: Sequence[Unknown], dimension: int) -> tuple[Unknown, ...]:
    """Each component k has the traction on a parted side across axis k, and the velocity on any other."""
    changed = list(unknowns)
    for k, unknown in enumerate(unknowns[:dimension]):
        found = {}
        for r, pair in enumerate(grid_sides(unknown.boundary, dimension)):
            for end, side in enumerate(pair):
                if isinstance(side, PartlyFixed):
                    side = _as_traction(side) if r == k else Condition("dirichlet", side.value)
                found[side_name(r, end)] = side
        changed[k] = replace(unknown, boundary=Boundary(found))
    return tuple(changed)
