"""The regions that an observable names, and the rule that suits a field's nodes."""

from collections.abc import Sequence

import numpy as np

from qpde._errors import InputError, LimitError
from qpde.discretize.fields import Nodes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped_nodes import ShapedEdges, ShapedNodes
from qpde.discretize.meshes.assembled import PointSet
from qpde.discretize.meshes.nodes import MeshNodes
from qpde.discretize.rules.lattice import Lattice
from qpde.discretize.rules.on_meshes import WHOLE_BOUNDARY, OnMesh
from qpde.discretize.rules.on_shapes import InShape
from qpde.discretize.rules.rule import Partial, Region, Rule
from qpde.discretize.rules.scattered import OnPoints
from qpde.discretize.solids.cut_cells import ElementNodes
from qpde.discretize.staggered.shapes import NodesInShape
from qpde.problems.boundary import WALL, side_places
from qpde.problems.data import Data
from qpde.problems.names import suggestion
from qpde.problems.terms import ONE

_CLEARANCE = 3
"""The cells that must lie between a point and a wall that has no table."""


def regions_of(nodes: Nodes, side: str) -> list[Region]:
    """The parts of the boundary that a name stands for. An axis stands for both its sides."""
    known: dict[str, list[tuple[int, int] | str]]
    if isinstance(nodes, MeshNodes):
        known = {name: [name] for name in (*nodes.mesh.boundaries, WHOLE_BOUNDARY)}
    elif isinstance(nodes, GridNodes):
        places = side_places(len(nodes.axes)).items()
        known = {name: [(r, e) for e in (0, 1) if end in (e, None)] for name, (r, end) in places}
        known[WHOLE_BOUNDARY] = [
            (r, e) for r, axis in enumerate(nodes.axes) if not axis.periodic for e in (0, 1)
        ]
        if _has_wall(nodes):
            known[WALL] = [WALL]
            known[WHOLE_BOUNDARY].append(WALL)
    else:
        raise InputError("this field has values at single points, and none on a side. Remove it.")
    if side not in known:
        raise InputError(f"the domain has no side {side!r}. {suggestion(side, list(known))}")
    if not known[side]:
        raise InputError("every axis is periodic, so the domain has no boundary. Name one side, as left.")
    return [Region(side=part) for part in known[side]]


def _has_wall(nodes: GridNodes) -> bool:
    if isinstance(nodes, ElementNodes):
        return nodes.elements.shape is not ONE
    return isinstance(nodes, ShapedNodes) and nodes.grid.inside is not None


def rule_for(
    region: Region, partials: Sequence[Partial], coefficients: Sequence[Data], on_cells: bool
) -> Rule:
    """The rule for a product of derivatives and coefficients. A grid may have to give it `on_cells`."""
    each = [partial.field.nodes for partial in partials]
    nodes, order = each[0], max(sum(partial.orders) for partial in partials)
    if all(isinstance(own, MeshNodes) for own in each):
        assert isinstance(nodes, MeshNodes)
        return OnMesh(region, nodes, coefficients)
    if any(isinstance(own, PointSet | ShapedEdges) for own in each):
        if order or region.side or any(own is not nodes for own in each):
            raise InputError(
                "this field has no cells around its values, so it has no derivative and no product with "
                "another field. Read its values alone."
            )
        points = PointSet(nodes.points(), nodes.mass.flat(), np.arange(nodes.box.size))
        return OnPoints(region, points)
    if isinstance(nodes, ElementNodes) or (isinstance(nodes, ShapedNodes) and nodes.cut):
        return InShape(region, nodes, coefficients)
    if isinstance(nodes, ShapedNodes) and nodes.polynomial:
        sides = (partial.field.boundary for partial in partials)
        vanishes = nodes.robin is None and all(not s or s[WALL].value.constant == 0 for s in sides)
        is_whole = region == Region() and order <= vanishes
        if not (is_whole or _is_clear(region, nodes)):
            raise LimitError(
                "on a grid this fine the wall of a shape has no table, so only a point clear of it and the "
                "volume integral of the field, or within a wall with u = 0 of a first derivative, are read. "
                "Use fewer grid.cells."
            )
    if order and any(isinstance(own, NodesInShape) and not _is_clear(region, own) for own in each):
        raise InputError(
            "beside the wall of a shape, staggered fields have no derivative. Read one at a "
            f"point at least {_CLEARANCE} cells from it."
        )
    return Lattice(region, partials, on_cells)


def _is_clear(region: Region, nodes: ShapedNodes | NodesInShape) -> bool:
    """Whether the region is a point with only free nodes around it."""
    if region.at is None:
        return False
    lines = zip(region.at, nodes.axes, nodes.box.ranges, strict=True)
    steps = np.arange(-_CLEARANCE, _CLEARANCE + 1)
    near = [np.clip(round((x - a.origin) / a.spacing) + steps, j[0], j[-1]) for x, a, j in lines]
    return bool(nodes.free(*np.ix_(*near)).all())
