"""The faces of the cells around a grid's nodes, through which finite volumes exchange.

Each node has a face on the low (0) and on the high (1) side of each axis. Diffusion, advection and the
gradient are all sums Σ rate·(u − u_far) over these faces, and differ only in their rates. The geometry
lies in two things alone: the area of a face over the node's mass, and the value u_far beyond the face. That
value is the neighbour's, unless a Dirichlet condition closes the face. Then it is ratio·u plus known data.

The data on a wall that gates compute enters as on its staircase. Circuits load a lift in place of that spike.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product

import numpy as np

from qpde._arrays import Array, Indices
from qpde._memo import memoized
from qpde.discretize.grids.axis import FREE
from qpde.discretize.grids.coefficients import extended, flux_divergence
from qpde.discretize.grids.cuts import FluxCut
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import at_end, line
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.grids.walls import DirichletCut, Links
from qpde.discretize.values import require_robin
from qpde.problems.boundary import WALL, Condition, PartlyFixed, grid_sides
from qpde.problems.terms import ZERO, Conditions
from qpde.tensors.samples import Samples

Rates = Mapping[tuple[int, int], Samples]
"""A value on each face, by the axis and the side."""
Walls = Mapping[Samples, Samples]
"""Coefficients, by the patterns that multiply them. Each pattern jumps along curves."""


class Faces:
    """The faces of a Cartesian box. Beyond a Dirichlet side a stencil reads zero, so none is closed.

    Attributes:
        ways: The axis and the side of each face of a cell.
        free: 1 on the nodes that are not pinned, and 0 elsewhere.
        volume: The mass of each free node over its trapezoid weight, if the two differ.
        mask: 1 inside a shape that gates compute as a staircase. The other attributes do not know that shape.
    """

    def __init__(self, nodes: GridNodes) -> None:
        self.nodes, self.axes, self.box = nodes, nodes.axes, nodes.box
        self.ways = list(product(range(len(nodes.axes)), (0, 1)))
        self.free = Samples.full(1.0, nodes.box)
        self.volume: Samples | None = None
        self.mask: Samples | None = None

    def beside(self, values: Samples, r: int, side: int) -> Samples:
        """At each node, the values on the edge through one face, or else on the nearest edge."""
        axis = self.axes[r]

        def edge(j: Indices) -> Indices:
            return (j + side - 1) % axis.cells if axis.periodic else np.clip(j + side - 1, 0, axis.cells - 1)

        still = Samples(values.box, tuple(t for t in values.terms if r not in t.axes), values.key)
        moving = Samples(values.box, tuple(t for t in values.terms if r in t.axes), values.key)
        return (still + moving.along(r, lambda u, j: u(edge(j)))).on(self.box)

    @memoized
    def area(self, r: int, side: int) -> Samples:
        """The area of a face over the node's mass. On a Neumann or Robin side there is no face."""
        axis = self.axes[r]
        area = Samples.full(1 / axis.spacing, self.box)
        if (axis.low, axis.high)[side] in FREE:
            area *= 1.0 - at_end(self.axes, r, side)
        if (axis.low, axis.high)[1 - side] in FREE:  # half a cell's mass
            area *= at_end(self.axes, r, 1 - side) + 1.0
        return area

    def closed(self, r: int, side: int) -> Samples:
        """1 where a wall or a Dirichlet part of a side gives the value beyond the face, and 0 elsewhere."""
        return Samples(self.box)

    def ratio(self, r: int, side: int) -> Samples:
        """The share of the node's own value in that beyond a closed face."""
        return Samples(self.box)

    def at_staircase(self, rates: Rates) -> Walls:
        """The terms that take back rate·u at the faces of a staircase with a flux, and so close them."""
        return {}

    def known(self, r: int, side: int, boundary: Conditions, time: float) -> Samples:
        """The share of the Dirichlet data in the value beyond a face."""
        condition = grid_sides(boundary, len(self.axes))[r][side]
        if condition.kind != "dirichlet" or condition.value.constant == 0:
            return Samples(self.box)
        return self.nodes.boundary_data(condition, r, side, time) * at_end(self.axes, r, side)

    def conductances(self, diffusion: Sequence[Samples]) -> Rates:
        """The rates of −∇·(a∇u), for a on the edges of each axis."""
        return {
            (r, side): self.beside(diffusion[r], r, side) * self.area(r, side) * (1 / self.axes[r].spacing)
            for r, side in self.ways
        }

    def inflow(self, rates: Rates, boundary: Conditions, time: float) -> Samples:
        """What flows into each node from the Dirichlet data."""
        flows = (rate * self.known(r, side, boundary, time) for (r, side), rate in rates.items())
        return sum(flows, Samples(self.box))

    def fluxes(self, boundary: Conditions, time: float) -> Samples:
        """What flows into each node through the Neumann and Robin sides of the box."""
        nodes = self.nodes
        sides = [(r, end, side) for r, end, side in nodes.sides(boundary) if side.kind in FREE]
        flows = (nodes.boundary_data(side, r, end, time) * nodes.delta(r, end) for r, end, side in sides)
        return sum(flows, Samples(self.box))

    def conditions(self, boundary: Conditions) -> list[Condition]:
        """The conditions on the sides that are not periodic, and on a wall."""
        sides = [side for *_, side in self.nodes.sides(boundary)]
        return [*sides, boundary[WALL]] if WALL in boundary else sides

    def divergence(self, edges: Sequence[Samples]) -> Samples:
        """∇·β for β on the edges, where nothing is carried through a Neumann or Robin side."""
        total = Samples(self.box, key=edges[0].key)
        for r, (axis, beta) in enumerate(zip(self.axes, edges, strict=True)):
            if r in beta.axes or axis.is_free:
                total += beta.along(r, partial(flux_divergence, axis)).on(self.box)
        return total

    def reach(self, r: int) -> float:
        """The greatest sum of h·area·(1 − ratio) over the two faces of a node on one axis."""
        return 2.0


class ShapedFaces(Faces):
    """The faces of a grid with a radius, a shape, or Dirichlet parts of sides."""

    nodes: ShapedNodes

    def __init__(self, nodes: ShapedNodes) -> None:
        super().__init__(nodes)
        self.free = nodes.listed
        self.mask = nodes.staircase.samples() if nodes.staircase else None
        self.volume = nodes.volume * nodes.elements(nodes.box)

    @memoized
    def area(self, r: int, side: int) -> Samples:
        nodes, area = self.nodes, super().area(r, side)
        if nodes.radial and not r:
            area *= line(self.axes, 0, lambda j: nodes.element(j + side - 0.5) / nodes.cell_element(j))
        if nodes.flux_cut:
            area *= Samples.of(nodes.flux_cut.faces[r, side] / nodes.volume.flat(), self.box)
        return area

    @memoized
    def closed(self, r: int, side: int) -> Samples:
        before_wall = self._before_wall(r, side)
        return before_wall * (self._beyond(self.nodes.fixed, r, side) - 1.0) + 1.0

    @memoized
    def ratio(self, r: int, side: int) -> Samples:
        return self._on_links(r, side, lambda _, links: links.ratio)

    def at_staircase(self, rates: Rates) -> Walls:
        if self.nodes.robin is None:
            return {}
        return {self._outside(*way): -rate for way, rate in rates.items()}

    @memoized
    def _outside(self, r: int, side: int) -> Samples:
        """1 where the neighbour beyond a face lies outside the staircase, and 0 elsewhere."""
        assert self.nodes.polynomial is not None
        return 1.0 - self.nodes.polynomial.shifted(r, 2 * side - 1).samples()

    def known(self, r: int, side: int, boundary: Conditions, time: float) -> Samples:
        fixed = self._beyond(self.nodes.fixed_values(boundary, time), r, side)
        sides = super().known(r, side, boundary, time)
        if sides.terms:
            sides *= self.nodes.opening(r, side).mask.on(self.box)
        sides = (sides + fixed) * self._before_wall(r, side)
        if self.nodes.polynomial and self.nodes.robin is None and boundary[WALL].value.constant != 0:
            values = self.nodes.unconstrained().nodal(boundary[WALL].value, time)
            wall = values.along(r, lambda u, j: u(np.clip(j + 2 * side - 1, 0, self.axes[r].cells)))
            return sides + (wall.on(self.box) - sides) * self._outside(r, side)
        return sides + self._on_links(r, side, lambda cut, links: cut.beyond(links, boundary[WALL], time))

    def fluxes(self, boundary: Conditions, time: float) -> Samples:
        """That through the wall of a staircase counts too."""
        total, shape = super().fluxes(boundary, time), self.nodes.staircase
        if shape and self.nodes.robin is not None and boundary[WALL].value.constant != 0:
            areas = (shape.wall_area(r, 0, 2 * side - 1) * self.area(r, side) for r, side in self.ways)
            total += sum(areas, Samples(self.box)) * self.nodes.nodal(boundary[WALL].value, time)
        return total

    def divergence(self, edges: Sequence[Samples]) -> Samples:
        flows = (
            self.beside(edges[r], r, side) * self.area(r, side) * (2 * side - 1) for r, side in self.ways
        )
        return sum(flows, Samples(self.box, key=edges[0].key))

    def reach(self, r: int) -> float:
        low, high = (self.area(r, side) * (self.ratio(r, side) - 1.0) for side in (0, 1))
        return (low + high).peak() * self.axes[r].spacing

    def _beyond(self, values: Samples, r: int, side: int) -> Samples:
        """The values at each node's neighbour, with 0 where that is no unknown."""
        axis = self.axes[r]
        return values.along(r, lambda u, j: extended(u, j + 2 * side - 1, axis.nodes, axis.periodic))

    def _before_wall(self, r: int, side: int) -> Samples:
        """1 where the edge through a face ends before a Dirichlet wall, and 0 elsewhere."""
        if cut := self.nodes.dirichlet_cut:
            return Samples.of(cut.faces[r, side], self.box)
        return Samples.full(1.0, self.box)

    def _on_links(self, r: int, side: int, values: Callable[[DirichletCut, Links], Array]) -> Samples:
        """Values for the edges that end at a Dirichlet wall, and 0 for all others."""
        if (cut := self.nodes.dirichlet_cut) is None:
            return Samples(self.box)
        own = (links for links in cut.links if (links.axis, links.side) == (r, side))
        found = [(links.nodes, values(cut, links)) for links in own]
        table = np.zeros(self.box.size, np.result_type(*(entries for _, entries in found)))
        for nodes, entries in found:
            table[nodes] = entries
        return Samples.of(table, self.box)


@memoized
def faces_of(nodes: GridNodes) -> Faces:
    return ShapedFaces(nodes) if isinstance(nodes, ShapedNodes) else Faces(nodes)


def is_held(nodes: GridNodes, boundary: Conditions) -> bool:
    """Whether a side, a part of one or a wall has a Dirichlet condition."""
    conditions = faces_of(nodes).conditions(boundary)
    return any(side.kind == "dirichlet" or isinstance(side, PartlyFixed) for side in conditions)


class FluxWall:
    """A wall with a·∂u/∂n + ρu = g, whose `robin` coefficient ρ may be complex.

    The wall lies at a distance d from a cell's node, so that its value exceeds the node's u by d·∂u/∂n. The
    flux into the cell is therefore (g − ρu)/(1 + ρd/a). Without a `diffusion` a, that drop is left out.
    """

    def __init__(
        self, nodes: ShapedNodes, cut: FluxCut, wall: Condition, diffusion: Sequence[Samples]
    ) -> None:
        self._cut = cut
        self._facets = nodes.mixed.facets if nodes.mixed else cut.facets
        cells, area, centre, distance, normal = self._facets
        data, places = wall.robin or ZERO, cut.places[:, cells]
        robin = cut.values(data, centre)
        if nodes.mixed:
            gives_flux = ~nodes.mixed.fixes(centre)
            area, robin = area * gives_flux, robin * gives_flux
        self.robin = robin if robin.imag.any() else robin.real
        require_robin(data.key, robin.real.min(initial=0), abs(robin).max(initial=0))
        self._resistance = np.zeros(len(cells))
        if diffusion and len(cells):
            on_nodes = [faces_of(nodes).beside(a, r, 1)(*places) for r, a in enumerate(diffusion)]
            across = (normal**2 * np.array(on_nodes)).sum(axis=0)
            self._resistance = distance / np.where(across == 0, np.inf, across)
        drop = self.robin * self._resistance
        divisor = 1 + drop + np.maximum(-0.5 - drop.real, 0)
        self._area = (
            area * nodes.element(centre[0]) / nodes.cell_element(places[0]) / cut.volume[cells] / divisor
        )
        self._places = places

    @property
    def sink(self) -> Samples:
        """The reaction that the Robin coefficient amounts to."""
        return self._in_cells(self.robin * self._area)

    def inflow(self, boundary: Conditions, time: float) -> Samples:
        """What flows into each node from the data g."""
        return self._in_cells(self._cut.values(boundary[WALL].value, self._facets.centre, time) * self._area)

    def peclet(self, velocity: Sequence[Samples]) -> Samples:
        """β·n·d/a, by which a flow through the wall carries the drop between the wall and the node."""
        components = np.array([beta(*self._places) for beta in velocity])
        return self._in_cells((components * self._facets.normal).sum(axis=0) * self._resistance)

    def _in_cells(self, values: Array) -> Samples:
        table = np.zeros(self._cut.box.size, values.dtype)
        table[self._facets.nodes] = values
        return Samples.of(table, self._cut.box)


def flux_wall(nodes: GridNodes, boundary: Conditions, diffusion: Sequence[Samples] = ()) -> FluxWall | None:
    """The wall of a shape, if it has a Neumann or Robin condition."""
    if isinstance(nodes, ShapedNodes) and nodes.flux_cut:
        return FluxWall(nodes, nodes.flux_cut, boundary[WALL], diffusion)
    return None
