"""The load of one field's diffusion A₀ on a box, as b = A₀g − D†(a·∇ĝ) + D†f + b₀ in lazy products.

The function ĝ of `graded_side` meets the Dirichlet data, and g is its part on the unknowns. Fluxes and deltas
become the fields f of `as_divergence`, and the rest is b₀. The norms of all these grow at most as log(1/h).

The box may have a radius, sides that are held in part, or a shape that gates compute. Then ĝ and f end before
the wall, so that the differences act on them as those of the box do.
"""

from collections.abc import Iterator
from functools import cached_property

from qpde._memo import memoized
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.openings import Opening
from qpde.discretize.grids.sampling import line
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.grids.spikes import Spike, as_divergence, split_spikes
from qpde.discretize.sides.graded import graded_parts, graded_side
from qpde.discretize.sides.profiles import Sides, cancelled, compact
from qpde.problems.boundary import PartlyFixed
from qpde.tensors.box import Box
from qpde.tensors.differences import difference
from qpde.tensors.extension import extended
from qpde.tensors.samples import Samples


class FieldLoad:
    """The parts for the Dirichlet data of some `sides` at a time, and for the loads that are added.

    They lie on the `nodes` of the sides' coefficients. A ĝ that `crosses` an insulated wall is exact for a
    diffusion alone, which ignores the edges outside.

    Attributes:
        terms: Those of ĝ, as values on all nodes.
        lift: Those of g, as amplitudes. Each term here and below is loaded by itself.
        fluxes: Those of f, by axis.
        sources: Those of b₀.
        mask: The shape that gates compute. It multiplies g and b₀.
    """

    def __init__(self, sides: Sides, time: float, crosses: bool = False) -> None:
        assert sides.coefficients is not None
        self.sides, self.nodes = sides, sides.coefficients.nodes
        nodes = self.nodes
        self._shape = nodes.polynomial if isinstance(nodes, ShapedNodes) else None
        self.mask = self._shape.samples() if self._shape else Samples.full(1.0, nodes.box)
        self.root_mass = nodes.mass_power(0.5) if isinstance(nodes, ShapedNodes) else nodes.root_mass
        conditions = list(sides.nodes.sides(sides.boundary))
        self.parted = [(r, end) for r, end, side in conditions if isinstance(side, PartlyFixed)]
        self.terms: list[Samples] = []
        self.lift: list[Samples] = []
        self.fluxes: dict[int, list[Samples]] = {r: [] for r in range(nodes.dimension)}
        self.sources: list[Samples] = []
        self._normals: dict[Samples, int] = {}
        for r, end, side in conditions:
            opening = Opening(None, sides.whole.box, r, end) if crosses else self._opening(r, end)
            unheld = self.row(r, end * nodes.axes[r].cells, on=False) if (r, end) in self.parted else 1.0
            for term in nonzero(list(graded_side(sides, opening, time))):
                g = term.on(nodes.box) * self.root_mass * unheld
                self.terms.append(term)
                self.lift += nonzero([extended(g.on(sides.nodes.box), nodes.box)])
                if side.kind == "dirichlet" and opening.mask.curves:  # it lies on the side's nodes alone
                    self._normals[term] = r

    def _opening(self, r: int, end: int) -> Opening:
        if isinstance(self.nodes, ShapedNodes):
            return self.nodes.opening(r, end)
        return Opening(None, self.sides.whole.box, r, end)

    def row(self, r: int, node: int, on: bool = True) -> Samples:
        """1 on one row of nodes and 0 off it, or the reverse."""
        return line(self.nodes.axes, r, lambda j: 1.0 * ((j == node) == on))

    @memoized
    def step(self, term: Samples, r: int) -> Samples:
        """The differences of a term of ĝ along an axis, as far as they reach the unknowns."""
        if self._normals.get(term, r) != r:
            return Samples(term.box)
        return difference(term, r, self.nodes.axes[r].periodic)

    @memoized
    def slope(self, term: Samples, r: int) -> Samples:
        """The amplitudes of a term's ∂ĝ/∂x_r on the edges."""
        root = self._edges[r].root_mass * self._element(r).sqrt()
        return self.step(term, r).on(root.box) * root * (1 / self.nodes.axes[r].spacing)

    @cached_property
    def _edges(self) -> list[GridNodes]:
        return [GridNodes(self.nodes.axes, r) for r in range(self.nodes.dimension)]

    @memoized
    def _element(self, r: int | None) -> Samples:
        """The volume element on the edges of an axis, or on the nodes."""
        box = self.nodes.box if r is None else self._edges[r].box
        if r == 0 or not isinstance(self.nodes, ShapedNodes):
            return self.sides.edge_element(0).on(box)
        return self.nodes.elements(box)

    def add_load(self, load: Samples) -> None:
        """Split a load, which no wall and no held part has cut off yet."""
        free, cell = faces_of(self.nodes).free, self._element(None)
        spikes, rest = split_spikes(load * cell.sqrt(), self.nodes.axes)
        rest *= free
        for spike in (part for whole in spikes for part in self._confined(whole)):
            fluxes, spread = as_divergence(spike)
            rest += spread if fluxes else spread * free
            for r, flux in fluxes:
                self.fluxes[r] += nonzero([flux * self._element(r).map(lambda volume: volume**-0.5)])
        self.sources += nonzero([cancelled(rest) * cell.map(lambda volume: volume**-0.5)])

    def _confined(self, spike: Spike) -> Iterator[Spike]:
        """The parts of a spike, each with the room in which it may spread.

        No flux runs along a side that is held in part. What lies there stays in b₀, at a norm of about 1.
        """
        if not isinstance(nodes := self.nodes, ShapedNodes):
            yield spike
            return
        ranges, density = list(nodes.box.ranges), spike.density
        for r, end in (side for side in self.parted if side[0] not in spike.thin):
            node = end * nodes.axes[r].cells
            yield spike._replace(density=density * self.row(r, node)).within(None)
            density *= self.row(r, node, on=False)
            ranges[r] = ranges[r][:-1] if end else ranges[r][1:]
        (r, thin), *others = spike.thin.items()
        if not others and thin.nodes.tolist() in ([0], [thin.axis.cells]) and not thin.axis.periodic:
            yield from self._behind_side(nodes, spike._replace(density=density), r, int(thin.nodes[0] > 0))
        else:
            yield spike._replace(density=density).within(self._room(nodes, spike, ranges))

    def _behind_side(self, nodes: ShapedNodes, spike: Spike, r: int, end: int) -> Iterator[Spike]:
        """A flux spreads over at most half of the axis. Beside an oblique wall it does so in graded parts."""
        opening, cells = nodes.opening(r, end), nodes.axes[r].cells
        flux = spike.density * compact(1.0 - nodes.fixed.at(r, end * cells)) * opening.mask.on(nodes.box)
        reach = min(self.sides.reach(r, end, False), opening.extrusion)
        parts = [(flux, reach)] if reach else graded_parts(self.sides, opening, flux, {})
        for part, depth in parts if not flux.is_zero else ():
            count = min(depth, cells // 2) + 1
            room = nodes.box.ranges[r][-count:] if end else nodes.box.ranges[r][:count]
            yield spike._replace(density=part).within({r: room} if count > 1 else None)

    def _room(self, nodes: ShapedNodes, spike: Spike, ranges: list[range]) -> dict[int, range] | None:
        """A box of free nodes around a spike. It keeps half of the spike's distance from the axis."""
        width = max(thin.axis.length for thin in spike.thin.values())
        while width >= max(thin.axis.spacing for thin in spike.thin.values()):
            for r, (axis, own, *_) in spike.thin.items():
                first = int(own[0]) // 2 if nodes.radial and not r else 0
                reach = int(width / axis.spacing)
                start = max(int(own[0]) - reach, axis.nodes.start, first)
                ranges[r] = range(start, min(int(own[-1]) + reach + 1, axis.nodes.stop))
            is_inside = self._shape is None or self._shape.contains(ranges)
            if is_inside and nodes.fixed.on(Box(tuple(ranges), nodes.box.qubits)).is_zero:
                return {r: ranges[r] for r in spike.thin}
            width /= 2
        return None


def nonzero(terms: list[Samples]) -> list[Samples]:
    named = (term.named("The boundary data") for term in terms)
    return [term for term in named if term.norm()]
