"""Tensor diffusion, impedance sides and any other derivative, as parts of a `StencilOperator`.

On a Neumann or Robin side, the flux of an equation is n·Σ K∇u over all the fields that diffuse in it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.discretize.grids.faces import faces_of, flux_wall
from qpde.discretize.grids.nodes import GridNodes, geometry_of, grid_axes
from qpde.discretize.grids.sampling import on_edges
from qpde.discretize.grids.shaped import ThreePoint, three_point_operator
from qpde.discretize.grids.shaped_nodes import ShapedNodes, nodes_on
from qpde.discretize.stencils.derivatives import Difference, orders_of
from qpde.discretize.stencils.fluxes import FluxScheme, edge_values
from qpde.discretize.stencils.operator import Interaction
from qpde.discretize.stencils.plates import is_bending
from qpde.discretize.stencils.stencil import Stencil, along
from qpde.discretize.stencils.volumes import TensorEntry
from qpde.discretize.values import ROUNDING, require_robin
from qpde.problems.boundary import WALL, Condition, grid_sides, support
from qpde.problems.grid import Grid
from qpde.problems.names import axis_name
from qpde.problems.terms import (
    ZERO,
    Advection,
    Conditions,
    Derivative,
    Diffusion,
    Rate,
    Reaction,
    Statement,
    TensorDiffusion,
)
from qpde.tensors.samples import Samples


def require_conditions(statement: Statement) -> None:
    """Refuse sides that give a field more or fewer conditions than its order along their axis needs."""
    grid = statement.domain
    for k, unknown in enumerate(statement.unknowns):
        if not isinstance(grid, Grid):
            if given := next(filter(support, unknown.boundary.values()), None):
                raise InputError(f"{given.value.key}: it is for a derivative of order 3 or 4 on a grid.")
            continue
        terms = [t for t in statement.terms if isinstance(t, Derivative) and t.column == k]
        if geometry_of(grid, unknown.boundary) and any(map(is_bending, terms)):
            continue  # a `Plate` knows which sides its shape reaches
        if (
            (wall := unknown.boundary.get(WALL))
            and support(wall)
            and not any(sum(t.orders + t.outer) > 2 for t in terms)
        ):
            raise InputError(
                f"boundary.wall: {unknown.name} has at most order 2. {_cure(2, [support(wall) or ''], ())}"
            )
        for r, sides in enumerate(grid_sides(unknown.boundary, grid.dimension)):
            orders = [sum(orders_of(term, grid.dimension)[r]) for term in terms]
            order, kinds = max(orders, default=0), [support(side) or side.kind for side in sides]
            if "periodic" in kinds or (order < 3 and not any(map(support, sides))):
                continue
            if "free" in kinds and order == 4 and grid.dimension > 1:
                raise InputError(
                    "boundary: a free edge of a plate depends on Poisson's ratio, which the equation does "
                    'not state. Write "clamped" or "hinged", or solve the plate as elasticity in 3D.'
                )
            ends: tuple[int, ...] = (0, 1)
            if order == 3 and orders.count(3) == 1:
                ends = _dispersive_ends(statement, terms[orders.index(3)], grid)
            if cure := _cure(order, kinds, ends):
                degree = f"order {order}" if order > 2 else "at most order 2"
                raise InputError(
                    f"boundary: {unknown.name} has {degree} along {axis_name(r, grid.dimension)}, where its "
                    f"sides are {kinds[0]} and {kinds[1]}. {cure}"
                )


def _cure(order: int, kinds: Sequence[str], ends: Sequence[int]) -> str | None:
    """What is wrong with an axis' two sides, if anything. Order 3 may be clamped at one of the `ends`."""
    if order < 3 and "free" in kinds:
        return 'Only a beam has a free end. Write "neumann".'
    if order < 3:
        return 'A clamped or hinged side gives two conditions, which is one too many. Write "dirichlet".'
    if order > 4:
        return "Derivatives past the fourth need periodic sides."
    if order == 4:
        if {*kinds} <= {"clamped", "hinged", "free"}:
            return None
        return 'A condition is missing, as each side needs two. Write "clamped", "hinged" or "free".'
    if any(kinds[end] == "clamped" and kinds[1 - end] == "dirichlet" for end in ends):
        return None
    which = f"the {('low', 'high')[ends[0]]} side, where short waves enter," if len(ends) == 1 else "one side"
    return f'It needs three conditions. Make {which} "clamped" and the other "dirichlet".'


def _dispersive_ends(statement: Statement, term: Derivative, grid: Grid) -> tuple[int, ...]:
    """The ends that may take two conditions. For u_t + c·u_xxx = 0 with c > 0 it is the high one."""
    rates = [t.coefficient for t in statement.terms if isinstance(t, Rate) and t.row == term.row]
    if statement.order != 1 or term.row != term.column or term.factor or not rates:
        return 0, 1
    nodes = GridNodes(grid_axes(grid, statement.unknowns[term.row].boundary))
    sign = (nodes.nodal(term.coefficient) * nodes.nodal(rates[0])).sum().real
    return (int(sign > 0),) if sign else (0, 1)


def _impedances(nodes: GridNodes, boundary: Conditions) -> list[Condition]:
    """The sides and the wall whose Robin coefficient is complex."""
    robins = ((side, nodes.flux(side.robin, r, end)) for r, end, side in nodes.sides(boundary) if side.robin)
    found = [s for s, rho in robins if not rho.is_real and rho.map(np.imag).peak() > ROUNDING * rho.peak()]
    wall = flux_wall(nodes, boundary)
    return [*found, boundary[WALL]] if wall and np.iscomplexobj(wall.robin) else found


def has_impedance(statement: Statement) -> bool:
    """Whether a Robin coefficient on a grid is complex. Any other domain takes only real ones."""
    if not isinstance(grid := statement.domain, Grid):
        return False
    for unknown in statement.unknowns:
        robins = [side.robin for side in unknown.boundary.values() if side.robin]
        if all(isinstance(robin.constant, float) for robin in robins):
            continue
        if _impedances(nodes_on(grid, unknown.boundary, statement.options.averages), unknown.boundary):
            return True
    return False


def has_positive_diagonal(nodes: GridNodes, term: TensorDiffusion) -> bool:
    entries = (on_edges(row[r], nodes.axes, r) for r, row in enumerate(term.matrix))
    return all(a.is_real and a.bounds()[0] > 0 for a in entries)


def is_mixed(term: TensorDiffusion) -> bool:
    """Whether the matrix has an entry off its diagonal."""
    return any(a.constant != 0 for r, row in enumerate(term.matrix) for s, a in enumerate(row) if r != s)


class EquationParts:
    """The parts of equation k that meet its Neumann and Robin sides, and its general derivatives."""

    def __init__(self, nodes: GridNodes, statement: Statement, k: int) -> None:
        self.nodes, self.statement, self.k = nodes, statement, k
        self.boundary, self._terms = (
            statement.unknowns[k].boundary,
            [t for t in statement.terms if t.row == k],
        )
        self._tensors = [term for term in self._terms if isinstance(term, TensorDiffusion)]
        self._scalar = any(isinstance(t, Diffusion) and t.column == k and not t.factor for t in self._terms)
        self._own = next((t for t in self._tensors if t.column == k and not t.factor), None)
        self._impedances = _impedances(nodes, self.boundary)
        self.impedances = [side.robin for side in self._impedances if side.robin]
        self._positive = bool(self._own and not self._scalar and has_positive_diagonal(nodes, self._own))
        general = self._tensors or any(isinstance(t, Derivative) and t.orders + t.outer for t in self._terms)
        sides = [(side, [r]) for r, _, side in nodes.sides(self.boundary) if general]
        diffuses = any(isinstance(t, Diffusion) for t in self._terms)
        carries = any(isinstance(t, Advection) for t in self._terms)
        if WALL in self.boundary and (general or (carries and not diffuses)):
            sides.append((self.boundary[WALL], list(range(len(nodes.axes)))))
        for side, across in sides:
            if side.gives_flux and not all(map(self._diffuses, across)) and not support(side):
                raise NotApplicableError(
                    f"{side.value.key}: it gives a flux, but across that side the equation has no second "
                    "derivative of its own field that is constant in time. Give the field's value there."
                )

    def _diffuses(self, r: int) -> bool:
        return self._scalar or bool(self._own and self._own.matrix[r][r].constant != 0)

    def diffusion(
        self, pair: tuple[Diffusion, Reaction] | None, terms: Sequence[object]
    ) -> ThreePoint | None:
        """The three-point part: a diffusion with its reaction, or a tensor's positive diagonal."""
        real = {n: replace(s, robin=None) if s in self._impedances else s for n, s in self.boundary.items()}
        if pair:
            return three_point_operator(self.nodes, real, [pair[0]], pair[1], steady=False)
        if not (self._own and self._positive and any(term is self._own for term in terms)):
            return None
        entries = [Diffusion(row[r]) for r, row in enumerate(self._own.matrix)]
        return three_point_operator(self.nodes, real, entries, Reaction(), steady=False)

    def sides(self, three_point: ThreePoint | None, terms: Sequence[object]) -> Iterator[Interaction]:
        """The Robin terms and the fluxes that a `three_point` part does not hold."""
        has_free_end = any(support(side) == "free" for side in self.boundary.values())
        if not three_point and not has_free_end and not any(term is self._own for term in terms):
            return
        nodes, total = self.nodes, Samples(self.nodes.box)
        for r, end, side in nodes.sides(self.boundary):
            if side.robin and (side in self._impedances or not three_point):
                rho = nodes.side_values(side, side.robin, r, end)
                if three_point:
                    require_robin(rho.key, rho.map(np.real).bounds()[0], rho.peak())
                total += rho * nodes.delta(r, end)
        wall = held = None
        if three_point and self.boundary.get(WALL) in self._impedances:
            wall = flux_wall(nodes, self.boundary, three_point.diffusion)
            held = flux_wall(nodes, {WALL: replace(self.boundary[WALL], robin=None)})
        elif self._own and not three_point and WALL in self.boundary:
            diagonal = [edge_values(nodes, row[r], r) for r, row in enumerate(self._own.matrix)]
            wall = flux_wall(nodes, self.boundary, diagonal)
        total += wall.sink if wall else 0.0

        def load(boundary: Conditions, time: float) -> Samples:
            flux = Samples(nodes.box) if three_point else faces_of(nodes).fluxes(boundary, time)
            flux += wall.inflow(boundary, time) if wall else 0.0
            flux -= held.inflow(boundary, time) if held else 0.0
            return flux * nodes.root_mass

        if total.terms or not three_point:
            yield Interaction(self.k, self.k, Stencil(nodes.axes, total, {}), load)

    def centred(self, term: Advection) -> list[Advection | Derivative]:
        """β·∇u, with centred differences along each axis where the flux does not give the slope."""
        axes, plain = self.nodes.axes, not self._impedances
        for tensor in self._tensors:
            plain &= tensor is self._own and self._positive and not is_mixed(tensor)
        moved = [
            r
            for r, c in enumerate(term.velocity)
            if c.constant != 0 and axes[r].is_free and self._diffuses(r)
        ]
        by_fluxes = term.conservative or isinstance(self.nodes, ShapedNodes)
        if plain or by_fluxes or not moved or self.statement.options.scheme == "upwind":
            return [term]
        rest = replace(term, velocity=tuple(ZERO if r in moved else c for r, c in enumerate(term.velocity)))
        parts: list[Advection | Derivative] = [rest] if any(c.constant != 0 for c in rest.velocity) else []
        for r in moved:
            parts.append(Derivative(term.velocity[r], along(axes, r, 1), row=term.row, column=term.column))
        return parts

    def interactions(
        self, term: TensorDiffusion | Derivative, diffusion: ThreePoint | None
    ) -> Iterator[Interaction]:
        """A term's differences, beside the `diffusion` of the field that it acts on.

        What acts on constants is a part of its own, which lifting reads.
        """
        axes, row, column = self.nodes.axes, term.row, term.column
        if isinstance(term, Derivative) and isinstance(self.nodes, ShapedNodes):
            yield from self._by_volumes(self.nodes, term, diffusion)
            return
        if isinstance(term, Derivative):
            part = self._difference(term, False)
            if term.outer and not any(term.orders) and term.coefficient.constant is None:
                level = Stencil(axes, part.on_constants(), {})
                yield Interaction(row, column, level)
                yield Interaction(row, column, part.stencil + level * -1.0, part.load)
            else:
                yield Interaction(row, column, part.stencil, part if any(term.orders + term.outer) else None)
            return
        for r, s in product(range(len(axes)), repeat=2):
            if term.matrix[r][s].constant != 0 and not (r == s and term is self._own and self._positive):
                entry = self._entry(term, r, s)
                yield Interaction(row, column, entry.stencil * -1.0, partial(_negated, entry))

    def _entry(self, term: TensorDiffusion, r: int, s: int) -> Difference | TensorEntry:
        """∂_r(K_rs·∂_s u)."""
        nodes, data = self.nodes, term.matrix[r][s]
        if isinstance(nodes, ShapedNodes):
            if r != s and nodes.robin is not None:
                raise LimitError(
                    f"{data.key}: past a table's size, the flux of a mixed derivative through a wall is "
                    "known only for a symmetric tensor that stands alone. Use fewer grid.cells."
                )
            return TensorEntry(nodes, edge_values(nodes, data, r, r == s and term.row == term.column), r, s)
        inner, outer = along(nodes.axes, s, 1), along(nodes.axes, r, 1)
        return self._difference(Derivative(data, inner, outer, row=term.row, column=term.column), True)

    def _by_volumes(
        self, nodes: ShapedNodes, term: Derivative, diffusion: ThreePoint | None
    ) -> Iterator[Interaction]:
        """A complex reaction, or a first derivative as a centred advection."""
        row, column, data = term.row, term.column, term.coefficient
        boundary, faces = self.statement.unknowns[column].boundary, faces_of(nodes)
        orders = [sum(pair) for pair in orders_of(term, len(nodes.axes))]
        if sum(orders) > 1:
            raise NotApplicableError(
                f"{data.key}: with {nodes.geometry}, a derivative of order {sum(orders)} has no fixed "
                "number of conditions on the boundary, unless it is a diffusion or a field's own bending"
            )
        if not any(orders):
            yield Interaction(row, column, Stencil(nodes.axes, nodes.averaged(data), {}))
            return
        edges = [edge_values(nodes, data if order else ZERO, r) for r, order in enumerate(orders)]
        scheme = FluxScheme(nodes, boundary, edges, centered=True, diffusion=diffusion)
        yield Interaction(row, column, scheme.stencil, scheme.load)
        if any(term.outer):
            r = orders.index(1)
            sides = [(end, side) for s, end, side in nodes.sides(boundary) if s == r]
            is_open = any(side.kind != "dirichlet" and not nodes.delta(r, end).is_zero for end, side in sides)
            if is_open or flux_wall(nodes, boundary):
                raise NotApplicableError(
                    f"{data.key}: with {nodes.geometry}, a complex coefficient under a first derivative "
                    "needs Dirichlet or periodic sides. Expand the term by the product rule."
                )
            yield Interaction(row, column, Stencil(nodes.axes, faces.divergence(edges), {}))

    def _difference(self, term: Derivative, flux: bool) -> Difference:
        return Difference(self.nodes, self.statement.unknowns[term.column].boundary, term, flux)


def _negated(part: Difference | TensorEntry, boundary: Conditions, time: float) -> Samples:
    return -part.load(boundary, time)
