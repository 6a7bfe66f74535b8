"""−∇·(a∇u) + cu by finite volumes on a grid with a radius, a shape, or Dirichlet parts of sides.

Each face has a conductance, which is a times its area over the spacing. That of a face which a Dirichlet
condition closes joins the reaction of its node. So the operator stays G†G.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from qpde._errors import LimitError, NotApplicableError
from qpde.discretize.grids.coefficients import Coefficients, extended, grid_coefficients, weighted_differences
from qpde.discretize.grids.differences import GridOperator, OnGrid
from qpde.discretize.grids.faces import faces_of, flux_wall
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import at_end, line
from qpde.discretize.grids.shaped_bounds import CoarseBounds, NetworkBounds
from qpde.discretize.grids.shaped_nodes import ShapedEdges, ShapedNodes
from qpde.discretize.values import require_factor
from qpde.problems.boundary import PartlyFixed
from qpde.problems.terms import ZERO, Conditions, Diffusion, Reaction, Unknown
from qpde.tensors.samples import Samples

_NETWORK_NODES = 1 << 14
"""Past this many nodes, a grid without a shape takes its lowest eigenvalue from a coarser one."""


class ShapedOperator(OnGrid):
    """A = Σ_r G_r†G_r + diag(`reaction`), where G_r is D_r with a weight on each end of an edge.

    A pinned node has no open edge, and a reaction that puts its eigenvalue high in the spectrum.
    """

    nodes: ShapedNodes

    def __init__(
        self,
        nodes: ShapedNodes,
        boundary: Conditions,
        diffusion: Sequence[Diffusion],
        reaction: Reaction,
        steady: bool,
    ) -> None:
        """`diffusion` is one term, or one for each axis."""
        super().__init__(_coefficients(nodes, boundary, diffusion, reaction))
        self.described, self.has_modes = nodes.geometry, False
        self.diffusion = self.coefficients.diffusion
        self._boundary, self._terms, self._steady = boundary, (diffusion, reaction), steady
        self._faces = faces = faces_of(nodes)
        self._rates = faces.conductances(self.diffusion)
        self.wall = flux_wall(nodes, boundary, self.diffusion)
        sink = self.coefficients.reaction + (self.wall.sink if self.wall else 0.0)
        for way, rate in self._rates.items():
            sink += rate * (faces.closed(*way) - faces.ratio(*way))
        self.sink = sink * nodes.listed
        """The reaction of the free nodes, with their edges to pinned ones."""
        grounded = [(r, end) for r, end, side in nodes.sides(boundary) if side.kind == "dirichlet"]
        if nodes.polynomial:
            self.singular = nodes.robin == 0 and self._coarse.singular
        else:
            flows = (self._rates[way] * at_end(self.axes, *way) * nodes.free for way in grounded)
            self.singular = self.sink.is_zero and all(flow.is_zero for flow in flows)

    def resized(self, cells: Sequence[int]) -> "ShapedOperator":
        """The same terms on other numbers of cells."""
        grid = replace(self.nodes.grid, cells=tuple(cells))
        nodes = ShapedNodes(grid, self._boundary, self.nodes.averages, alone=self.nodes.staircase is None)
        return ShapedOperator(nodes, self._boundary, *self._terms, self._steady)

    def on_edges(self, values: Samples, r: int, side: int) -> Samples:
        """The values at the low (0) or the high (1) end of each edge of axis r, or 0 at a Dirichlet side."""
        axis = self.axes[r]
        moved = values.along(r, lambda u, j: extended(u, j + side, axis.nodes, axis.periodic))
        return moved.on(self.coefficients.diffusion[r].box)

    def _whole_edges(self, r: int, side: int) -> Samples:
        """a times the volume element on each edge, over that of the cell at one of its ends."""
        nodes, a = self.nodes, self.coefficients.diffusion[r]
        if r or not nodes.radial:
            return a
        return a * line(self.axes, 0, lambda j: nodes.element(j + 0.5) / nodes.cell_element(j + side)).on(
            a.box
        )

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        (unknown,), nodes = unknowns, self.nodes
        boundary = unknown.boundary
        values = nodes.averaged(unknown.source or ZERO, time) + self._faces.fluxes(boundary, time)
        values += self._faces.inflow(self._rates, boundary, time)
        if self.wall:
            values += self.wall.inflow(boundary, time)
        return values * nodes.free * nodes.root_mass

    def total_load(self, unknown: Unknown, cells: int) -> complex:
        """The integral of the source and the fluxes, by the rule of so many cells an axis."""
        other = self.resized([cells] * len(self.axes))
        return other.nodes.root_mass.inner(other.load([unknown]))

    def opening(self, r: int) -> Samples:
        """The share of the face across each edge of axis r that is open."""
        nodes, box = self.nodes, self.diffusion[r].box
        opening = Samples.full(1.0, box)
        for cut in nodes.cuts:
            below, above = (Samples.of(faces, self.box) for faces in cut.faces[r])
            shares = self.on_edges(above, r, 0).dense(), self.on_edges(below, r, 1).dense()
            opening *= Samples.of(np.maximum(*shares), box)
        if nodes.fixed.terms:
            ends = self.on_edges(nodes.fixed, r, 0) + self.on_edges(nodes.fixed, r, 1)
            opening *= ends.map(lambda count: 1.0 * (count < 0.5))
        return opening

    def edges(self, r: int) -> ShapedEdges:
        """The edges of axis r, with the volumes in which they measure the gradient."""
        nodes, opening = self.nodes, self.opening(r)
        if nodes.polynomial:
            raise LimitError("grid.inside: a shape that gates compute has no strain. Use fewer grid.cells.")
        if opening.is_zero:
            raise NotApplicableError("the shape is too thin for a strain along each axis. Use more cells")
        if nodes.radial:
            element = nodes.cell_element if r else lambda j: nodes.element(j + 0.5)
            opening *= line(self.axes, 0, element).on(opening.box)
        return ShapedEdges(nodes, r, opening)

    def stepped(self, r: int, end: int) -> Samples:
        """The weight on one end of the edges of axis r, beside a staircase that gives a flux.

        An edge that leaves the shape has the conductance of the Robin condition on its share of the wall.
        """
        shape, whole = self.nodes.staircase, self.weights[r][end]
        assert shape is not None
        weight = whole * (shape.samples() * shape.shifted(r, 1).samples()).on(whole.box)
        if self.nodes.robin:
            area = shape.wall_area(r, end, 1 - end).on(whole.box)
            weight += area * (self.nodes.robin * self.axes[r].spacing)
        return weight.named("grid.inside")

    def held(self, boundary: Conditions, time: float) -> Samples:
        """What flows into each node from the Dirichlet data beyond its closed faces."""
        rates = {way: rate * self._faces.closed(*way) for way, rate in self._rates.items()}
        return self._faces.inflow(rates, boundary, time)

    @cached_property
    def weights(self) -> list[tuple[Samples, Samples]]:
        """For each axis, the squares of the weights on the low and on the high end of the edges.

        The two are one object where they are equal.
        """
        nodes, found = self.nodes, []
        for r in range(len(self.axes)):
            low = self._whole_edges(r, 0)
            opening = self.opening(r)
            pair = (low * opening,) * 2
            if nodes.volume.constant != 1 or (nodes.radial and not r):
                inverse = nodes.volume.map(np.reciprocal)
                scales = [
                    self.on_edges(inverse, r, k) if inverse.axes else inverse.on(low.box) for k in (0, 1)
                ]
                pair = low * opening * scales[0], self._whole_edges(r, 1) * opening * scales[1]
            found.append(pair)
        return found

    @cached_property
    def _stiffest(self) -> float:
        """A bound on the eigenvalues of the edges alone."""
        pairs = zip(self.weights, self.axes, strict=True)
        return sum(4 * max(low.peak(), high.peak()) / axis.spacing**2 for (low, high), axis in pairs)

    @cached_property
    def _pinned_level(self) -> float:
        if self.nodes.listed.constant == 1:
            return math.inf
        a, axis = self.coefficients.diffusion[0], self.axes[0]
        return max(self.sink.peak(), a.peak() / axis.spacing**2)

    @cached_property
    def reaction(self) -> Samples:
        key = self.coefficients.volume.key
        if math.isinf(self._pinned_level):
            return self.sink.named(key)
        return (self.sink + self.nodes.listed.map(lambda free: self._pinned_level * (free == 0))).named(key)

    @cached_property
    def least_reaction(self) -> float:
        return self.reaction.bounds()[0]

    def edge_rows(self) -> sparse.csr_array:
        """The G_r, stacked by axis."""
        self.box.require_table("grid.cells")
        if self.nodes.polynomial:
            raise LimitError("grid.inside: gates compute the shape on so fine a grid. Use fewer grid.cells.")
        roots = ((low.sqrt(), high.sqrt()) for low, high in self.weights)
        return weighted_differences(self.coefficients, roots)

    def matrix(self) -> sparse.csr_array:
        rows = self.edge_rows()
        return sparse.csr_array(rows.T @ rows + sparse.diags_array(self.reaction.flat()))

    def excess(self, shift: float) -> Samples:
        """The reaction less a shift, whose root is the last block of G."""
        require_factor(self.reaction.key, self.least_reaction - shift, max(self.reaction.peak(), abs(shift)))
        return self.reaction - shift

    def gradient(self, shift: float = 0.0) -> sparse.csr_array:
        excess = self.excess(shift)
        last = [] if excess.is_zero else [sparse.diags_array(excess.sqrt().flat())]
        return sparse.csr_array(sparse.vstack([self.edge_rows(), *last]))

    @cached_property
    def _coarse(self) -> "ShapedOperator":
        most = int((_NETWORK_NODES / (1 if self.nodes.polynomial else 4)) ** (1 / len(self.axes)))
        return self.resized([min(axis.cells, max(min(most, 256), 2)) for axis in self.axes])

    @cached_property
    def _bounds(self) -> NetworkBounds | CoarseBounds:
        nodes = self.nodes
        if nodes.cut or (self.box.size <= _NETWORK_NODES and not nodes.polynomial):
            return NetworkBounds(self.matrix(), nodes, self.least_reaction, self.singular, self._steady)
        coarse = self._coarse
        if nodes.polynomial and isinstance(network := coarse._bounds, NetworkBounds):
            return CoarseBounds(self, nodes, partial(network.trial_on, nodes), coarse, network.stretch)
        return CoarseBounds(self, nodes, self._energy, coarse)

    def trial(self) -> Samples | None:
        """The nodal values of a trial function for the lowest mode, if the grid is tabulated."""
        return self._bounds.trial() if isinstance(self._bounds, NetworkBounds) else None

    def _energy(self) -> tuple[Samples, float]:
        """The amplitudes y of the lowest mode of the plain box, and a bound on ⟨y, Ay⟩."""
        grid, nodes = self.coefficients, self.nodes
        modes = list(grid.weakest)
        for r, end, side in nodes.sides(self._boundary):
            if isinstance(side, PartlyFixed):  # the mode vanishes on all of such a side
                axis = modes[r].axis
                axis = replace(axis, high="dirichlet") if end else replace(axis, low="dirichlet")
                modes[r] = replace(modes[r], axis=axis)
        mode = grid.mode(modes, [0] * len(self.axes))
        y = mode.values * nodes.free * nodes.root_mass
        energy = y.inner(y * self.sink).real
        for a, slope in zip(grid.diffusion, mode.slopes, strict=True):
            cell = math.prod(axis.spacing for axis in self.axes)
            element = line(self.axes, 0, lambda j: nodes.element(j + 0.5)).on(a.box) if nodes.radial else 1.0
            energy += cell * slope.inner(slope * a * element).real
        return y, energy

    @cached_property
    def lowest(self) -> float:
        return min(self._bounds.lowest, self._pinned_level)

    @cached_property
    def highest(self) -> float:
        nodes = self.nodes
        at_wall = sum(3 * (nodes.robin or 0.0) / axis.spacing for axis in self.axes)
        is_graded = nodes.polynomial and not nodes.staircase
        return self._stiffest * (4 if is_graded else 1) + at_wall + self.reaction.bounds()[1]

    @cached_property
    def gap(self) -> float | None:
        return None if (gap := self._bounds.gap) is None else min(gap, self._pinned_level)

    def solution_bound(self, load: Samples) -> float:
        return self._bounds.gain(load, 0.0)

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        """A radius alone changes little in the share of a load that remains, so that of the box serves."""
        if (load := self.load(unknowns, time)).is_zero:
            return 0.0
        if self._faces.free.constant != 1 or self.wall:
            is_fine = self.box.size > _NETWORK_NODES and not (self.nodes.cut or self.nodes.polynomial)
            coarse = self._coarse.response(unknowns, time, rate) if is_fine else 0.0
            return max(self.least_response(load, rate), coarse)  # on a fine grid that bound falls with h
        box = replace(self.coefficients, nodes=GridNodes(self.axes), volume=Samples.full(rate, self.box))
        return GridOperator(box).solution_bound(load) * load.norm()

    def least_response(self, load: Samples, rate: float) -> float:
        """A lower bound on ‖(A − least reaction + rate)⁻¹b‖."""
        return self._bounds.gain(load, rate - self.least_reaction) * load.norm()

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._bounds.notes, *self.coefficients.notes)


ThreePoint = GridOperator | ShapedOperator
"""A diffusion with a reaction that joins each node to its two neighbours along each axis."""


def three_point_operator(
    nodes: GridNodes, boundary: Conditions, diffusion: Sequence[Diffusion], reaction: Reaction, steady: bool
) -> ThreePoint:
    """The operator on nodes with any geometry. `diffusion` is one term, or one for each axis."""
    if isinstance(nodes, ShapedNodes):
        return ShapedOperator(nodes, boundary, diffusion, reaction, steady)
    return GridOperator(_coefficients(nodes, boundary, diffusion, reaction))


def _coefficients(
    nodes: GridNodes, boundary: Conditions, diffusion: Sequence[Diffusion], reaction: Reaction
) -> Coefficients:
    first, *others = (grid_coefficients(nodes, boundary, term, reaction) for term in diffusion)
    if not others:
        return first
    return replace(first, diffusion=tuple(part.diffusion[r] for r, part in enumerate([first, *others])))
