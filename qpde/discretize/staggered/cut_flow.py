"""Stokes flow to second order in the L² norm, in a shape whose wall gives the velocity g.

The velocity is g at the nodes that are not free. Three terms beside the wall correct the scheme of the box.

1. The divergence takes the true flux through each cut face, and a cell without a pressure gives its fluxes
   to a neighbour. The gradient is its transpose. That errs by O(1) within a cell of the wall, which moves u
   by O(h²), and it keeps the system symmetric with the constant pressures as its kernel.
2. The viscous term of either form is the Laplacian of each component, and a multiple of the gradient of the
   box's divergence. That divergence is not zero in a cut cell, so its term is taken away there.
3. The Laplacian reaches the wall along the cut edges, which is a term on the diagonal.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError
from qpde.discretize.grids.walls import SLIVER, Cut
from qpde.discretize.staggered.cut_velocity import CutVelocity
from qpde.discretize.staggered.flow_forms import StressForm, VorticityForm
from qpde.discretize.staggered.nodes import own_nodes
from qpde.discretize.staggered.obstacles import FlowInShape, free_nodes
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.staggered.shapes import NodesInShape, empty_shape, tabulated
from qpde.problems.boundary import WALL, beside_wall
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import ONE, Statement, Unknown
from qpde.tensors.samples import Samples

Form = type[StressForm | VorticityForm]

_SQUARE = 2 * math.pi**2 / 16
"""The lowest eigenvalue of a square, over the square of its perimeter per area."""
_FINER = 4
_NEGLIGIBLE = 1e-3
"""A net inflow below this share of all flow through the boundary is taken for an error of quadrature."""


class CutFlow(FlowInShape):
    """The operator of the box on the free nodes, with the three terms as its `wall`.

    Attributes:
        drag: About what the wall adds to the lowest eigenvalue.
    """

    def __init__(self, statement: Statement, viscosity: Data, form: Form) -> None:
        grid = statement.domain
        assert isinstance(grid, Grid)
        assert grid._shape is not None
        self._statement, self._viscosity, self._form = statement, viscosity, form
        self._grid, self._shape, d = grid, grid._shape, grid.dimension
        self._velocity = [CutVelocity(own, self._shape) for own in own_nodes(statement)[1][:d]]
        self._moving = np.concatenate([component.free for component in self._velocity])
        if not self._moving.any():
            raise empty_shape()
        self.drag = _SQUARE * min(component.surface for component in self._velocity) ** 2
        self._box = box = form(statement, viscosity, self.drag)
        masks = box.by_part(free_nodes(box, self._moving))
        self._wet = masks[d]
        self._from_velocity = box.differences()[:, : len(self._moving)]
        self._divergence = self._from_velocity[box.by_part(np.arange(self._from_velocity.shape[0]))[d]]
        self._gather, self._correction = self._flux_correction()
        drags = [self._on_cut_edges(k, ONE) for k in range(d)]
        self.wall = self._wall(np.concatenate(drags)) if self._cut_cells().any() else None
        parts = []
        for k, (part, free) in enumerate(zip(box.parts, masks, strict=True)):
            mask = tabulated(1.0 * free, part.nodes)
            if k < d and self.wall is None:
                part = part._replace(diagonal=tabulated(drags[k], part.nodes))
            parts.append(
                part._replace(nodes=NodesInShape(part.nodes, self._shape, mask, is_held=k < d), weight=mask)
            )
        StaggeredOperator.__init__(self, box.nodes, parts, box.links)

    def _flux_correction(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The sums over the cells that share a pressure, and what the true fluxes add to their divergence."""
        openings = [component.openings() for component in self._velocity]
        openings = [shares * (shares > SLIVER) for shares in openings]
        sides = abs(self._divergence)
        hosts = _hosts(
            self._wet, sparse.csr_array(sides @ sparse.diags_array(np.concatenate(openings)) @ sides.T)
        )
        cells = np.flatnonzero(hosts >= 0)
        roots = self._box.parts[self._grid.dimension].nodes.root_mass.flat()
        entries = roots[cells] / roots[hosts[cells]], (hosts[cells], cells)
        gather = sparse.csr_array(entries, shape=(len(hosts),) * 2)
        fluxes = sparse.block_diag([c.fluxes(s) for c, s in zip(self._velocity, openings, strict=True)])
        leads_nowhere = sides.T @ (hosts < 0) > 0
        change = sparse.diags_array(1.0 * ~leads_nowhere) @ fluxes - sparse.diags_array(1.0 * self._moving)
        correction = sparse.csr_array(gather @ self._divergence @ change)
        correction.data[abs(correction.data) < SLIVER**2 * sides.max()] = 0.0
        correction.eliminate_zeros()
        return gather, correction

    def _cut_cells(self) -> Array:
        return np.asarray(abs(self._correction).sum(axis=1) > 0)

    def _of_divergence(self) -> sparse.csr_array:
        """The second term, as a matrix from the box's divergence to the equations of the free velocities."""
        cells = self._box.parts[self._grid.dimension]
        factors = cells.nodes.nodal(self._viscosity).flat().real * cells.gain * self._cut_cells()
        sign = 1.0 if self._form is VorticityForm else -1.0
        rows = sparse.diags_array(sign * self._moving)
        return sparse.csr_array(rows @ self._divergence.T @ sparse.diags_array(factors))

    def _on_cut_edges(self, k: int, g: Data) -> Reals:
        """What the cut edges add to the equation of component k, for the value g on the wall."""
        part = self._box.parts[k]
        return np.asarray(
            self._velocity[k].cut_edges(g) * part.nodes.nodal(self._viscosity).flat().real * part.gain
        )

    def _wall(self, drag: Reals) -> sparse.csr_array:
        viscous = self._of_divergence() @ self._divergence @ sparse.diags_array(1.0 * self._moving)
        cells, faces = self._correction.shape
        stresses = sparse.csr_array((self._from_velocity.shape[0] - cells - faces,) * 2)
        momentum = sparse.hstack([viscous + sparse.diags_array(drag), self._correction.T])
        volume = sparse.hstack([self._correction, sparse.csr_array((cells, cells))])
        return sparse.csr_array(sparse.block_diag([sparse.vstack([momentum, volume]), stresses]))

    def _unbalanced(self, unknowns: Sequence[Unknown], time: float) -> list[Array]:
        """Each field's load, before its part in the kernel is taken away."""
        d, box = self._grid.dimension, self._box
        walls = [unknown.boundary[WALL].value for unknown in unknowns[:d]]
        reached = [replace(u, boundary=beside_wall(u.boundary, self._shape)) for u in unknowns[:d]]
        plain = StaggeredOperator.loads(box, [*reached, *unknowns[d:]], time)
        given = self._given(walls)
        loads = np.concatenate([b.flat() for b in plain]) - self._from_velocity @ (given * ~self._moving)
        parts = box.by_part(loads)
        loads[: len(given)] += self._of_divergence() @ parts[d]
        for k, g in enumerate(walls):
            parts[k] += self._on_cut_edges(k, g) * box.parts[k].nodes.root_mass.flat()
        parts[d] = self._gather @ (parts[d] + self._dry_divergence(walls)) + self._correction @ given
        return [b * part.weights.flat() for b, part in zip(parts, self.parts, strict=True)]

    def _given(self, walls: Sequence[Data]) -> Array:
        """The amplitudes of g at the nodes from which the equations read it, and 0 elsewhere."""
        read = (abs(self._from_velocity).T @ self._free > 0) & ~self._moving
        read |= (abs(self._gather @ self._divergence).sum(axis=0) > 0) & ~self._moving
        read |= abs(self._correction).sum(axis=0) > 0
        found = []
        for cut, g, part, near in zip(self._velocity, walls, self.parts, self.by_part(read), strict=False):
            values = np.zeros(len(near))
            values[near] = cut.at(g, cut.places[:, near])
            found.append(values * part.nodes.root_mass.flat())
        return np.concatenate(found)

    def _dry_divergence(self, walls: Sequence[Data]) -> Array:
        """The amplitudes of div g on the parts of the cut cells that are outside the shape."""
        nodes = self._box.parts[self._grid.dimension].nodes
        cells = np.unique(self._gather.indices)
        centres = nodes.places()[:, cells]
        outside = 1 - Cut(self.nodes.axes, self._shape).shares(centres - 0.5, centres + 0.5).share
        cells, corners = cells[outside > 0], centres[:, outside > 0] - 0.5
        divergence = np.zeros(nodes.box.size)
        for r, (cut, g, axis) in enumerate(zip(self._velocity, walls, nodes.axes, strict=True)):
            for side in (0, 1):
                flux = cut.at(g, corners + side * np.c_[np.eye(len(walls))[r]])
                if r == 0 and nodes.radial:
                    flux = flux * axis.coordinates(corners[0] + side) / axis.coordinates(corners[0] + 0.5)
                divergence[cells] += outside[outside > 0] * (2 * side - 1) * flux / axis.spacing
        return np.asarray(divergence * nodes.root_mass.flat())

    def _inflow(self, load: Array) -> float:
        """The greatest net volume that the pressure's load lets into or out of a closed body of fluid."""
        volumes = load * self.parts[self._grid.dimension].nodes.root_mass.flat()
        return float(max((volumes[pool > 0].sum() for pool in self._pools), key=abs, default=0.0))

    def loads(self, unknowns: Sequence[Unknown], time: float = 0.0) -> list[Samples]:
        """What quadrature leaves of the load in the kernel is taken away. A true defect is refused."""
        d, loads = self._grid.dimension, self._unbalanced(unknowns, time)
        through = float(abs(loads[d]) @ self.parts[d].nodes.root_mass.flat())
        if abs(inflow := self._inflow(loads[d])) > _NEGLIGIBLE * through:
            grid = replace(self._grid, cells=tuple(_FINER * n for n in self._grid.cells))
            finer = CutFlow(replace(self._statement, domain=grid), self._viscosity, self._form)
            defect = finer._inflow(finer._unbalanced(unknowns, time)[d])
            if abs(defect) > max(abs(inflow) / 2, _NEGLIGIBLE * through):
                raise InputError(
                    f"boundary: the sides and the wall let a net volume of {defect:.4g} flow in, and the "
                    'fluid is incompressible. Let as much flow out as in, or make a side an "outflow".'
                )
        for pool in self._pools:
            loads[d] -= pool * (pool @ loads[d])
        return [tabulated(b, part.nodes) for b, part in zip(loads, self.parts, strict=True)]


def _hosts(wet: Array, openings: sparse.csr_array) -> Indices:
    """For each cell, the `wet` cell whose pressure it shares through its widest openings, or −1."""
    hosts = np.where(wet, np.arange(len(wet)), -1)
    for _ in range(2):
        offers = sparse.csr_array(openings @ sparse.diags_array(1.0 * (hosts >= 0)))
        hosts = np.where((hosts < 0) & (offers.sum(axis=1) > 0), hosts[offers.argmax(axis=1)], hosts)
    return hosts
