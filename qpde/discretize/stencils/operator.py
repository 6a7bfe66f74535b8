"""The general linear operator on a grid: any stencils, between any fields, over a mass coefficient.

Several fields lie along one more axis, so that the coupling from field j into the equation of field i is a
stencil with the offset j − i along it. One `Stencil` then holds the whole operator.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add, mul
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from qpde._errors import LimitError, NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.fields import Field
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.polynomial_shape import STAIRCASE
from qpde.discretize.grids.sampling import at_end
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.stencils.advection import AdvectionScheme
from qpde.discretize.stencils.derivatives import Difference
from qpde.discretize.stencils.stencil import Stencil, diffusion_stencil
from qpde.problems.terms import ZERO, Conditions, Unknown
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE


class Interaction(NamedTuple):
    """A term that acts on field `column` in equation `row`. `inflow` is the load of that field's boundary."""

    row: int
    column: int
    stencil: Stencil
    inflow: Callable[[Conditions, float], Samples] | None = None


class StencilOperator(Operator):
    """L = (A + B)/m for each field's `diffusion` A, the `interactions` B and a `capacity` m.

    Attributes:
        advection: The scheme, if B is nothing but the advection of a single field.
        schemes: The scheme behind the stencil of each interaction that is an advection.
        cause: The key of the term that keeps L from being self-adjoint.
    """

    nodes: GridNodes

    def __init__(
        self,
        nodes: GridNodes,
        components: int,
        interactions: Sequence[Interaction],
        cause: str,
        diffusion: Mapping[int, ThreePoint] | None = None,
        capacity: Sequence[Samples] = (),
        advection: AdvectionScheme | None = None,
    ) -> None:
        self.nodes, self.components, self.interactions, self.cause = nodes, components, interactions, cause
        self.diffusion, self.advection = diffusion or {}, advection
        self.schemes: dict[Stencil, AdvectionScheme] = {}
        self.axes = nodes.axes
        if components > 1:
            self.axes += (Axis(components, components, 0.0, "field", "field"),)
        self._capacity = capacity
        self.inverse_capacity = (
            self.stack([m.map(np.reciprocal) for m in capacity], cause) if capacity else None
        )
        self.singular = bool(advection and self.diffusion and self.diffusion[0].singular)
        periodic = all(axis.periodic for axis in nodes.axes)
        parts = (c for part in interactions for c in (part.stencil.diagonal, *part.stencil.links.values()))
        self.has_modes = (
            periodic
            and faces_of(nodes).volume is None
            and not any(c.axes for c in (*parts, *capacity))
            and all(part.has_modes for part in self.diffusion.values())
        )

    @cached_property
    def capacity(self) -> Samples:
        """m."""
        return self.stack(self._capacity, self.cause) if self._capacity else Samples.full(1.0, self.box)

    @cached_property
    def plain(self) -> "StencilOperator":
        """A + B."""
        if not self._capacity:
            return self
        plain = StencilOperator(self.nodes, self.components, self.interactions, self.cause, self.diffusion)
        plain.schemes = self.schemes
        return plain

    @cached_property
    def alone(self) -> "list[StencilOperator]":
        """Each field's own terms of A + B, as an operator on that field."""
        found = []
        for k in range(self.components):
            own = [part._replace(row=0, column=0) for part in self.interactions if part[:2] == (k, k)]
            diffusion = {0: self.diffusion[k]} if k in self.diffusion else {}
            found.append(StencilOperator(self.nodes, 1, own, self.cause, diffusion))
        return found

    @cached_property
    def between(self) -> list[tuple[int, int, Stencil]]:
        """The other terms of B, each with its row and its column."""
        return [(row, column, stencil) for row, column, stencil, _ in self.interactions if row != column]

    @property
    def is_partly_diffused(self) -> bool:
        """Whether some field diffuses, and another is transported without diffusion."""
        return bool(self.diffusion) and any(own.coupling.links and not own.diffusion for own in self.alone)

    def _lifted(self, row: int, column: int, stencil: Stencil) -> Stencil:
        """A stencil between two fields, as one on the box of all fields."""
        volume, mask = self._volume, faces_of(self.nodes).mask
        if self.components == 1:
            return replace(stencil, volume=volume, mask=mask) if volume else stencil
        zero = (0,) * len(stencil.axes)
        terms = {
            (*o, column - row): self.at_label(c, row)
            for o, c in [(zero, stencil.diagonal), *stencil.links.items()]
        }
        diagonal = terms.pop((*zero, 0), Samples(self.box))
        if stencil.walls and row != column:
            raise LimitError(
                "grid.inside: past a table's size, a wall that gives a flux takes no derivative of one field "
                "in the equation of another. Use fewer grid.cells."
            )
        walls = {pattern: self.at_label(c, row) for pattern, c in stencil.walls.items()}
        return Stencil(
            self.axes, diagonal, terms, volume=volume, mask=mask and mask.on(self.box), walls=walls
        )

    @cached_property
    def _volume(self) -> Samples | None:
        volume = faces_of(self.nodes).volume
        return volume and volume.on(self.box)

    @cached_property
    def coupling(self) -> Stencil:
        """B."""
        parts = [self._lifted(row, column, stencil) for row, column, stencil, _ in self.interactions]
        return reduce(add, parts) if parts else Stencil(self.axes, Samples(self.box), {})

    @cached_property
    def lower_order(self) -> Stencil:
        """L less each field's `diffusion`, if there is no capacity."""
        return self.coupling

    @cached_property
    def stencil(self) -> Stencil:
        """L."""
        parts = [self._lifted(k, k, diffusion_stencil(part)) for k, part in self.diffusion.items()]
        whole = reduce(add, [*parts, self.coupling])
        return whole * self.inverse_capacity if self.inverse_capacity else whole

    def matrix(self) -> sparse.csr_array:
        """The nodes outside a staircase have equations y = 0, of the size of the others."""
        matrix, mask = self.stencil.matrix(), self.stencil.mask
        if mask is None:
            return matrix
        return sparse.csr_array(matrix + sparse.diags_array((1 - mask.flat()) * abs(matrix).max()))

    def field(self, k: int) -> Field:
        plain = super().field(k)
        if plain.pinned:
            return plain
        ends = [(self._last_value(k, r, 0), self._last_value(k, r, 1)) for r in range(len(self.nodes.axes))]
        return replace(plain, reach=tuple(ends))

    def _last_value(self, k: int, r: int, end: int) -> float:
        """The place of the last value of field k: a side, or the node beside it if no term reads its data."""
        axes, step = self.nodes.axes, 2 * end - 1
        stencils = [part.stencil for part in self.interactions if part.column == k]
        links = (c for stencil in stencils for offset, c in stencil.links.items() if offset[r] * step > 0)
        if axes[r].periodic or any(not (c * at_end(axes, r, end)).is_zero for c in links):
            return step * math.inf
        return float(axes[r].coordinates(np.array(axes[r].nodes[-end])))

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        parts = [
            self.diffusion[k].load([u], time)
            if k in self.diffusion
            else self.nodes.averaged(u.source or ZERO, time) * self.nodes.root_mass
            for k, u in enumerate(unknowns)
        ]
        for row, column, _, inflow in self.interactions:
            parts[row] += inflow(unknowns[column].boundary, time) if inflow else 0.0
        free = faces_of(self.nodes).free
        whole = self.stack([part * free for part in parts])
        return whole * self.inverse_capacity if self.inverse_capacity else whole

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        parts = [Samples(self.nodes.box)] * self.components
        for k, diffusion in self.diffusion.items():
            parts[k] += diffusion.on_constants(levels[k:])
        for row, column, stencil, inflow in self.interactions:
            if not inflow and not stencil.links:
                parts[row] += stencil.diagonal * self.nodes.root_mass * levels[column]
        whole = self.stack(parts, "data.source")
        return whole * self.inverse_capacity if self.inverse_capacity else whole

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        """Without diffusion, what flows in fills one cell after another, and so adds up in quadrature."""
        if bent := math.hypot(*self._bent(unknowns, time, rate)):
            return bent
        if self.diffusion:
            gain = self.inverse_capacity.peak() if self.inverse_capacity else 1.0
            return math.hypot(
                *(A.response([unknowns[k]], time, rate / gain) for k, A in self.diffusion.items())
            )
        cells = min(self.crossing / rate, max(axis.cells for axis in self.nodes.axes))
        return self.load(unknowns, time).norm() * (
            math.sqrt(cells / 2) / self.crossing if cells > 2 else 1 / rate
        )

    def rigidities(self, k: int, r: int) -> list[Samples]:
        """The coefficients D of field k's fourth derivatives along an axis, in its own equation."""
        own = (term.inflow for term in self.interactions if term.row == term.column == k)
        return [term.coefficient for term in own if isinstance(term, Difference) and sum(term.orders[r]) == 4]

    def bending_width(self, k: int, r: int, rate: float) -> float:
        """(D/(rate + c))^¼ for the reaction c, which is how far a support bends a beam along an axis."""
        springs = (term.stencil for term in self.alone[k].interactions if not term.stencil.links)
        rate /= self.inverse_capacity.peak() if self.inverse_capacity else 1.0
        rate += sum(spring.diagonal.map(np.abs).bounds()[0] for spring in springs)
        return float(sum(map(Samples.peak, self.rigidities(k, r))) / rate) ** 0.25 if rate else math.inf

    def _bent(self, unknowns: Sequence[Unknown], time: float, rate: float) -> Iterator[float]:
        """A low estimate of the `response` to each support. A force acts as on a cantilever of that width."""
        for k, unknown in enumerate(unknowns):
            for r, end, side in self.nodes.sides(unknown.boundary):
                if rigidity := sum(map(Samples.peak, self.rigidities(k, r))):
                    width = min(self.axes[r].length, self.bending_width(k, r, rate))
                    tension = self.diffusion[k].diffusion[r].peak() if k in self.diffusion else 0.0
                    stiffness = 1.0 if side.kind == "dirichlet" else 3 * rigidity / width**3 + tension / width
                    data = self.nodes.boundary_data(side, r, end, time) * self.nodes.root_mass
                    yield data.norm() * math.sqrt(width / (8 * self.axes[r].length)) / stiffness

    def elliptic(self) -> NoReturn:
        if not self.advection and (self.stencil * 1j).is_skew:
            raise NotApplicableError(
                f"{self.cause} gives a symmetric operator for which no factor G†G is known"
            )
        raise NotApplicableError(f"{self.cause} makes the operator nonsymmetric")

    @property
    def diffusion_part(self) -> Elliptic | None:
        return max(self.diffusion.values(), key=lambda part: part.highest, default=None)

    @cached_property
    def is_real(self) -> bool:
        real_mass = self.inverse_capacity is None or self.inverse_capacity.is_real
        return real_mass and all(part.stencil.is_real for part in self.interactions)

    @cached_property
    def crossing(self) -> float:
        return crossing_rate(self.advection.velocity, self.axes) if self.advection else self.coupling.size

    def dissipation(self, off_kernel: bool = False) -> float:
        """A lower bound on the eigenvalues of (L + L†)/2, from those of A and Gershgorin's bound for B.

        At a wall or at radius 0, B has entries of order 1/h. They count against all or half of A instead.
        """
        if self._computed_lowest is not None:
            return self._computed_lowest
        if self.inverse_capacity or not self.diffusion:
            return self.stencil.lowest
        least = [A.lowest if off_kernel else A.decay for A in self.diffusion.values()]
        lowest = min(least) if len(least) == self.components else min(*least, 0.0)
        by_energy = (
            self.advection.dissipation_bound(self.diffusion[0], lowest) if self.advection else -math.inf
        )
        bounds = [lowest + self.coupling.lowest, by_energy]
        if (
            faces_of(self.nodes).volume and max(self.box.shape) <= SMALL_TABLE
        ):  # past that, rounding swamps it
            bounds += [self.stencil.lowest, (lowest + (self.stencil + self.coupling).lowest) / 2]
        return max(bounds)

    @cached_property
    def _computed_lowest(self) -> float | None:
        """The least eigenvalue of (L + L†)/2 for mixed derivatives with a geometry, where no bound holds."""
        dimension = len(self.nodes.axes)
        is_mixed = any(np.count_nonzero(offset[:dimension]) > 1 for offset in self.coupling.links)
        if not (is_mixed and self.coupling.volume) or self.box.size > SMALL_TABLE:
            return None
        return self.stencil.estimated_lowest()

    @property
    def notes(self) -> tuple[str, ...]:
        if faces_of(self.nodes).mask:
            return STAIRCASE
        if self._computed_lowest is None:
            return ()
        note = Estimated(
            "No formula bounds the symmetric part of mixed derivatives on this domain. Its least eigenvalue, "
            f"{self._computed_lowest:.6g}, is an estimate that took as much classical work as a solution."
        )
        return (note,)

    def weights(self) -> list[Samples]:
        """Diagonals 0 < W ≤ 1 for which W⁻¹LW may dissipate where L seems to grow.

        They are 1/√m for a mass coefficient, and for pure advection √|β_r|, or the product of those roots
        that vary along their own axis.
        """
        varying = [self.inverse_capacity] if self.inverse_capacity else []
        if self.advection and not self.diffusion:
            varying = [beta for r, beta in enumerate(self.advection.velocity) if r in beta.axes]
        if any(not (values.axes and values.is_real) or math.prod(values.bounds()) <= 0 for values in varying):
            return []
        roots = [(values * (1 / values.peak())).map(lambda v: np.sqrt(abs(v))) for values in varying]
        return [roots[0], reduce(mul, roots)] if len(roots) > 1 else roots

    def imbalance(self, load: Samples) -> complex:
        """If constants solve Lu = 0, they must solve L†u = 0 too, so that the load's mean decides."""
        if (
            self.singular
            and self.coupling.adjoint(Samples.full(1.0, self.box)).peak() > 1e-13 * self.coupling.size
        ):
            raise NotApplicableError(
                f"{self.cause} has a divergence or crosses a Neumann side, and with no Dirichlet or Robin "
                "side and no reaction, no formula tells which sources have a solution"
            )
        return super().imbalance(load)


def crossing_rate(velocity: Sequence[Samples], axes: Sequence[Axis]) -> float:
    """Σ_r max|β_r|/h_r."""
    return sum(beta.peak() / axis.spacing for beta, axis in zip(velocity, axes, strict=False))
