"""A function g on a grid that meets one field's boundary conditions, and the load b − Lg that it leaves.

Each side in turn adds φ(x_r)·d, where the profile φ falls off from that side, and d is what the side's
condition still lacks. This is transfinite interpolation (Gordon and Hall, 1973), for any kind of condition.
It meets all the conditions if the data agrees where sides meet. Otherwise a mismatch stays in the load.

Both b and Lg are spikes of height 1/h² on the sides. So b − Lg is formed as the differences of g on all
nodes, the Dirichlet nodes included, plus each side's mismatch, and nothing large is ever subtracted.

Along a radius, the flux through a face counts with the volume element there, and its divergence is over the
mean element of the cell. The side at radius 0 has no area, so that any g meets its condition.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from qpde._arrays import Array, Indices
from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.coefficients import Coefficients
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import at_end, line
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.stencils.advection import AdvectionScheme
from qpde.discretize.stencils.stencil import reindexed
from qpde.problems.boundary import Condition, grounded
from qpde.problems.terms import Conditions
from qpde.tensors.differences import difference, jumps
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_CANCELLED = 1e-9
"""What differences leave of a sum that is zero, relative to its terms."""
_FEW = 1 << 8
_LAYER = 4
"""A profile reaches this many times as far as diffusion carries the data."""


def cancelled(total: Samples) -> Samples:
    """A sum, or zero if its terms cancel up to rounding."""
    if len(total.terms) < 2:
        return total
    size = max(replace(total, terms=(term,)).peak() for term in total.terms)
    points = (np.linspace(line[0], line[-1], 7).astype(np.int64) for line in total.box.ranges)
    if abs(total(*points)).max() > _CANCELLED * size or total.merged().peak() > _CANCELLED * size:
        return total
    return Samples(total.box, key=total.key)


def compact(values: Samples) -> Samples:
    """Few values, or those on one axis, as a single term. Others stay a sum of products, which loads best."""
    if values.box.count(values.axes) <= _FEW:
        return Samples.of(values.table(), values.box, values.key)
    return values.merged() if len(values.axes) == 1 else values


@dataclass(frozen=True, eq=False)
class Sides:
    """The `boundary` of a field on the unknown `nodes`, and the `coefficients` of its diffusion, if any.

    Without a diffusion, only the Dirichlet sides are met. The data acts for a time of about 1/`rate`.
    """

    nodes: GridNodes
    boundary: Conditions
    coefficients: Coefficients | None
    rate: float

    @cached_property
    def whole(self) -> GridNodes:
        """All the nodes, on which g is given. They average data as the unknowns do."""
        whole = self.nodes.unconstrained()
        whole.radial = self.nodes.radial
        return whole

    @cached_property
    def _sides(self) -> list[tuple[int, int, Condition]]:
        """The Dirichlet sides come last, since a mismatch in a flux is the smaller load."""
        sides = (s for s in self.nodes.sides(self.boundary) if self.coefficients or s[2].kind == "dirichlet")
        with_area = (s for s in sides if self.side_element(*s[:2]))
        return sorted(with_area, key=lambda side: side[2].kind == "dirichlet")

    def interpolant(self, time: float, degree: int) -> Samples:
        """g for the data at a time. A profile has that degree, or another that the far side calls for."""
        g = self._start(time, degree)
        for r, end, side in self._sides:
            if self.reach(r, end, True) and not (lacking := self._mismatch(g, r, end, side, time)).is_zero:
                profile = self.profile(r, end, self.reach(r, end, True), self._power(r, end, degree))
                if side.kind != "dirichlet":
                    lacking *= self._imposed(profile, r, end, side).map(np.reciprocal)
                g += profile * lacking
        return g

    def _start(self, time: float, degree: int) -> Samples:
        """What g is before it meets any side."""
        return Samples(self.whole.box, key="The lift")

    def leftover(self, g: Samples, time: float) -> tuple[Samples, Samples]:
        """b − Lg for the diffusion and its reaction, as nodal values: inside, and from the mismatches."""
        inside = spikes = Samples(self.nodes.box, key="The boundary data")
        if (grid := self.coefficients) is None:
            return inside, spikes
        if type(self.nodes) is GridNodes and any(grid.diffusion[r].curves for r in g.axes):
            raise NotApplicableError("only a table holds the divergence of a flux that jumps along a curve")
        inside -= grid.volume * g.on(grid.box)
        for r in g.axes:
            inside += self._divergence(self._flux(g, r), r).on(grid.box) * self.over_cell_element(r)
        if not self.side_element(0, 0):  # the cell at radius 0 has no mismatch to correct its divergence
            outflow = self._outflow(g, 0, 0).on(grid.box) * (2 / grid.axes[0].spacing)
            inside -= outflow * at_end(grid.axes, 0, 0) * self.over_cell_element(0)
        for r, end, side in self._sides:
            spikes += self._mismatch(g, r, end, side, time).on(grid.box) * self._unit_load(r, end, side)
        return cancelled(inside), spikes

    def _unit_load(self, r: int, end: int, side: Condition) -> Samples:
        """The nodal load that unit data on a side makes in the diffusion."""
        if side.kind != "dirichlet" or self.coefficients is None:
            return self.nodes.delta(r, end)
        axis, box = self.nodes.axes[r], self.nodes.box
        a = self.coefficients.diffusion[r].at(r, axis.edges[-end]).on(box)
        area = faces_of(self.nodes).area(r, end).at(r, axis.nodes[-end])
        return a * area * at_end(self.nodes.axes, r, end) * (1 / axis.spacing)

    def side_element(self, r: int, end: int) -> float:
        """The volume element on a side of the radius, and 1 on any other side."""
        return 1.0 if r else float(self.nodes.element(np.array(end * self.nodes.axes[0].cells)))

    @memoized
    def edge_element(self, r: int) -> Samples:
        """The volume element on the edges of the radius, and 1 on those of any other axis."""
        nodes, box = self.nodes, self.whole.box.replace(r, self.nodes.axes[r].edges)
        if r or not nodes.radial:
            return Samples.full(1.0, box)
        return line(nodes.axes, 0, lambda j: nodes.element(j + 0.5)).on(box)

    @memoized
    def over_cell_element(self, r: int) -> Samples:
        """The reciprocal of the cells' mean volume element for the radius, and 1 for any other axis."""
        if r or not isinstance(self.nodes, ShapedNodes):
            return Samples.full(1.0, self.nodes.box)
        return self.nodes.elements(self.nodes.box, -1)

    def advected(self, scheme: AdvectionScheme, g: Samples, time: float) -> Samples:
        """b − Lg for an advection, whose stencil is a sum of links times differences, as nodal values."""
        nodes = self.nodes
        total = scheme.load(grounded(self.boundary), time) * nodes.mass_power(-0.5)
        for r in g.axes:
            for step in (-1, 1):
                total -= scheme.stencil.link(r, step) * step_toward(nodes, r, step, g)
        for r, end, side in nodes.sides(self.boundary):
            if side.kind == "dirichlet":
                lacking = self._mismatch(g, r, end, side, time).on(nodes.box)
                total += scheme.gain(r, end) * lacking
            elif side.robin is not None:  # it takes ρg off the side's data
                total -= scheme.gain(r, end) * nodes.flux(side.robin, r, end) * g.on(nodes.box)
        return total

    def profile(self, r: int, end: int, reach: int, power: int) -> Samples:
        """φ = (1 − n/reach)₊ to a power, at the node that is n cells from a side."""
        cells = self.nodes.axes[r].cells

        def falling(j: Indices) -> Array:
            return np.asarray(np.maximum(1 - abs(j - end * cells) / reach, 0.0) ** power)

        cuts = Resolution({r: frozenset([abs(end * cells - reach)] if reach < cells else [])})
        factors = [Factor((r,), falling, lambda: cuts, resolved=True)] if power else []
        return Samples.product(factors, self.whole.box)

    def _power(self, r: int, end: int, degree: int) -> int:
        """A parabola meets any condition at the far side. A line or a constant may, and leaves less load."""
        axis = self.nodes.axes[r]
        near, far = (axis.high, axis.low) if end else (axis.low, axis.high)
        if degree > 1 or self.reach(r, end, True) < axis.cells or far == "robin" or near == far == "neumann":
            return max(degree, 2)
        return int(far == "dirichlet")

    @memoized
    def reach(self, r: int, end: int, layered: bool) -> int:
        """The cells that a profile covers. If `layered`, it stops at a jump in a, where Lg has a spike."""
        axis = self.nodes.axes[r]
        if (grid := self.coefficients) is None:
            return axis.cells
        a, decay = grid.diffusion[r], self.rate + max(grid.volume.bounds()[0], 0.0)
        reach = _LAYER * math.sqrt(a.bounds()[1] / decay) / axis.spacing if decay else math.inf
        if 2 * reach > axis.cells:
            reach = math.inf
        if layered and len(places := jumps(a, r)):
            reach = min(reach, abs(places - end * axis.cells).min() - 1)
        return axis.cells if reach == math.inf else 1 << max(int(reach), 1).bit_length() - 1

    def _mismatch(self, g: Samples, r: int, end: int, side: Condition, time: float) -> Samples:
        return cancelled(self.whole.boundary_data(side, r, end, time) - self._imposed(g, r, end, side))

    def _imposed(self, g: Samples, r: int, end: int, side: Condition) -> Samples:
        """The data of the side's condition that g meets: g itself, or a·∂g/∂n + ρg."""
        value = g.at(r, end * self.nodes.axes[r].cells)
        if side.kind == "dirichlet" or self.coefficients is None:
            return value
        outflow = self._outflow(g, r, end) * (1 / self.side_element(r, end))
        return outflow + value * self._to_rim(self.coefficients.robin[r][end], r).on(g.box)

    def _outflow(self, g: Samples, r: int, end: int) -> Samples:
        """The outward `_flux` through the last edge, continued over half a cell to the side."""
        axis, flux = self.nodes.axes[r], self._flux(g, r)
        outward = flux.at(r, axis.edges[-end]).on(g.box) * (2 * end - 1)
        return outward + self._divergence(flux, r).at(r, end * axis.cells) * (axis.spacing / 2)

    def _flux(self, g: Samples, r: int) -> Samples:
        """a·∂g/∂x_r on the edges of axis r, times their `edge_element`."""
        axis = self.nodes.axes[r]
        slope = difference(g, r, axis.periodic) * (1 / axis.spacing)
        return slope * self._diffusion[r].on(slope.box) * self.edge_element(r).on(slope.box)

    @cached_property
    def _diffusion(self) -> list[Samples]:
        return [
            self._to_rim(a, r) for r, a in enumerate(self.coefficients.diffusion if self.coefficients else ())
        ]

    def _divergence(self, flux: Samples, r: int) -> Samples:
        """The difference quotient of values on edges. A node at an end takes its neighbour's."""
        axis = self.nodes.axes[r]
        if axis.cells == 1:
            return Samples(self.whole.box)
        steps = difference(flux, r, axis.periodic) * (1 / axis.spacing)
        return reindexed(steps, r, partial(edge_beside, axis, steps.box.ranges[r], True)).on(self.whole.box)

    def _to_rim(self, values: Samples, r: int) -> Samples:
        """A positive coefficient, extrapolated to the Dirichlet nodes of all axes but r."""
        for s in values.axes:
            if s != r and (own := values.box.ranges[s]) != self.whole.box.ranges[s]:
                values = values.along(s, partial(_extrapolated, own))
        return values


def step_toward(nodes: GridNodes, r: int, step: int, g: Samples) -> Samples:
    """g[j + step] − g[j] at each unknown j, for a step of ±1 along axis r and values g on all nodes."""
    steps = difference(g, r, nodes.axes[r].periodic)
    beside = reindexed(steps, r, partial(edge_beside, nodes.axes[r], steps.box.ranges[r], step < 0))
    return beside.on(nodes.box) * step


def edge_beside(axis: Axis, line: range, before: bool, j: Indices) -> Indices:
    """The place j, or the one `before` it, wrapped or clipped into a line."""
    return (j - before) % axis.cells if axis.periodic else np.clip(j - before, line[0], line[-1])


def _extrapolated(line: range, u: Callable[[Indices], Array], j: Indices) -> Array:
    nearest = np.clip(j, line[0], line[-1])
    return np.asarray(2 * u(nearest) - u(np.clip(2 * nearest - j, line[0], line[-1])))
