"""Staggered waves in a shape whose wall holds some fields at zero, as a conductor holds E.

Faraday's law on a cut face is A·∂H/∂t = −Σ ±l·E, with the shares A of the face and l of its edges that lie
inside (Dey and Mittra, 1997). With these shares in the masses, the differences get the weight √l on the side
of E and 1/√A on that of H. So they stay skew, and conserve the energy and the divergences.

A small face would raise the norm without bound. It therefore takes area from a neighbour until it has a
quarter, which moves mass by one cell and keeps the total. A field that points out of the grid obeys a scalar
wave equation with u = 0 on the wall, and takes the free nodes and the edge lengths of `DirichletCut`.

Both have second order on one or two axes. On three, the borrowed area moves E by O(h) on some edges beside
the wall, and its error in the L² norm has an order of about 1.4.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from qpde._arrays import Indices, Reals
from qpde._limits import CURVED_ENTRIES
from qpde.discretize.grids.polynomial_shape import STAIRCASE, PolynomialShape
from qpde.discretize.grids.walls import SLIVER, Cut, DirichletCut
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.staggered.shapes import NodesInShape, computed, empty_shape, grown, tabulated
from qpde.problems.data import Data

_LEAST_FACE = 0.25


def in_conductor(box: StaggeredOperator, shape: Data, held: Sequence[bool]) -> StaggeredOperator:
    """The operator of a box in a shape. The fields that are `held` lie on edges, and the others on faces."""
    if box.nodes.box.size > CURVED_ENTRIES and (polynomial := computed(box.nodes, shape)):
        return _InStaircase(box, shape, held, polynomial)
    parts = []
    for part, share, is_held in zip(box.parts, _shares(box, shape, held), held, strict=True):
        free = share > 0
        share = np.where(free, share, 1.0)
        weight = free * share ** (0.5 if is_held else -0.5)
        mask, shares = (tabulated(values, part.nodes) for values in (free, share))
        nodes = NodesInShape(part.nodes, shape, mask, shares, is_held=is_held)
        parts.append(part._replace(nodes=nodes, weight=tabulated(weight, nodes)))
    if all(part.weights.is_zero for part, is_held in zip(parts, held, strict=True) if is_held):
        raise empty_shape()
    return StaggeredOperator(box.nodes, parts, box.links)


class _InStaircase(StaggeredOperator):
    """The held fields are zero outside the shape. The others reach one node farther."""

    def __init__(
        self, box: StaggeredOperator, shape: Data, held: Sequence[bool], inner: PolynomialShape
    ) -> None:
        inside = inner.samples()
        reached = replace(inner, condition=grown(inner.condition)).samples()
        if inside.is_zero:
            raise empty_shape()
        parts = []
        for part, is_held in zip(box.parts, held, strict=True):
            free = (inside if is_held else reached).on(part.nodes.box)
            nodes = NodesInShape(part.nodes, shape, free, is_held=is_held)
            parts.append(part._replace(nodes=nodes, weight=free if is_held else None))
        super().__init__(box.nodes, parts, box.links)

    @property
    def notes(self) -> tuple[str, ...]:
        return STAIRCASE


def _shares(box: StaggeredOperator, shape: Data, held: Sequence[bool]) -> list[Reals]:
    """The share of its mass that each node of each field has. It is 0 if the node is no unknown."""
    nodes = [part.nodes for part in box.parts]
    cut = Cut(box.nodes.axes, shape)
    shares = [_inside(own, cut) for own in nodes]
    numbers = box.by_part(np.arange(sum(own.box.size for own in nodes)))
    joined = abs(box.differences()).sign()
    beside_wall = box.by_part(joined @ (np.concatenate(shares) == 0) > 0)
    for k in np.flatnonzero(held).tolist():
        shares[k] *= ~beside_wall[k]
    lengths = sparse.diags_array(np.concatenate(shares))
    for k in np.flatnonzero(np.logical_not(held)).tolist():
        edges = joined[numbers[k]]
        shares[k] = _with_borrowed_area(shares[k], sparse.csr_array(edges @ lengths @ edges.T))
    for k in (k for k, own in enumerate(nodes) if held[k] and own.is_vertex):
        scalar = DirichletCut(nodes[k].axes, shape)
        shares[k] = 1.0 * scalar.free
        for link in (link for link in box.links if link.column == k):
            shares[link.row] = _lengths(nodes[link.row], link.axis, scalar)
    return shares


def _inside(nodes: FieldNodes, cut: Cut) -> Reals:
    """The share inside of each edge or face. It extends along the axes on which the field is staggered."""
    places = nodes.places()
    if nodes.is_vertex:
        return 1.0 * cut.holds(places)
    reach = places % 1
    shares = cut.shares(places - reach, places + reach).share
    return np.where(shares > 1 - SLIVER, 1.0, shares * (shares > SLIVER))


def _with_borrowed_area(areas: Reals, openings: sparse.csr_array) -> Reals:
    """Each small face takes what it lacks from the greatest face to which it has one of the `openings`."""
    offers = sparse.csr_array(openings @ sparse.diags_array(areas * (areas > _LEAST_FACE)))
    lack = np.maximum(_LEAST_FACE - areas, 0) * (areas > 0) * (offers.sum(axis=1) > 0)
    given = np.bincount(offers.argmax(axis=1), lack, len(areas))
    return np.asarray(np.maximum(areas - given, _LEAST_FACE) * (areas > 0))


def _lengths(edges: FieldNodes, r: int, cut: DirichletCut) -> Reals:
    """For each edge along axis r, the spacings from its free end to the place where u is zero."""

    def at(nodes: Indices, side: int) -> tuple[Indices, ...]:
        places = cut.places[:, nodes] - [[line.start] for line in edges.box.ranges]
        places[r] = (places[r] + side - 1) % edges.axes[r].cells
        return tuple(places)

    ends = np.zeros(edges.box.shape)
    axis = edges.axes[r]
    for side in (0, 1):
        has_edge = axis.periodic | (cut.places[r] != side * axis.cells)
        ends[at(np.flatnonzero(cut.free & has_edge), side)] += 1
    lengths = np.minimum(ends, 1)
    for links in (links for links in cut.links if links.axis == r):
        lengths[at(links.nodes, links.side)] = 1 / (1 - links.ratio)
    return np.where(ends == 2, 1.0, lengths).ravel(order="F")
