"""The load of boundary data beside a radius, a shape or a mesh, in the weak form b = Ag − G†ℓ + b₀.

Here G†G is A less its `floor`. For any function ĝ that meets the Dirichlet data, g is its part on the
unknowns and ℓ is its strain (Li, §2.2.3). A flux through a side joins ℓ as a field that carries it inward,
where it ends in b₀. Where b grows as a power of 1/h, the norms of g, ℓ and b₀ grow at most as log(1/h), even
if the data jumps.

On a box with a radius, with sides that are held in part or with a shape that gates compute, ĝ is the
`graded_lift`, which takes no table. Meshes, tabulated shapes and solids take the tables of a `Carrier`.

With a capacity w the operator is S·A·S, and its factor is G·S for S = w^-½. Then S⁻¹g and S·b₀ take the
places of g and b₀.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.openings import Opening
from qpde.discretize.grids.sampling import line
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.meshes.assembled import register
from qpde.discretize.meshes.finite_elements import MeshOperator
from qpde.discretize.meshes.mass import as_assembled
from qpde.discretize.operator import Elliptic
from qpde.discretize.sides.carrying import Carrier
from qpde.discretize.sides.graded import graded_parts, graded_side
from qpde.discretize.sides.offsets import with_sides
from qpde.discretize.sides.profiles import Sides, compact, edge_beside
from qpde.discretize.solids.assembled import AssembledSolid
from qpde.discretize.stencils.stencil import reindexed
from qpde.discretize.strain import MASS, VELOCITY, strains
from qpde.discretize.systems import FirstOrder, Steady
from qpde.discretize.weighted import Weighted
from qpde.problems.boundary import WALL, Condition, PartlyFixed
from qpde.problems.terms import Conditions, Unknown
from qpde.tensors.box import Box
from qpde.tensors.differences import difference
from qpde.tensors.samples import Samples


class Part(NamedTuple):
    """The sum of some `terms` times a `coefficient`, in one `block` of the nodes and the rows of G."""

    block: int
    terms: list[Samples]
    coefficient: Samples

    @property
    def size(self) -> float:
        return sum(term.norm() for term in self.terms) * self.coefficient.peak()


class WeakSides(NamedTuple):
    """The amplitudes of g, of ℓ and of b₀. Each of their terms is loaded by itself."""

    lift: list[Part]
    strain: list[Part]
    source: list[Part]

    def resolved_size(self, shift: float) -> float:
        """A bound on ‖(A + shift)⁻¹b‖."""
        lift, strain, source = (sum(part.size for part in parts) for parts in self)
        return lift + strain / (2 * math.sqrt(shift)) + source / shift


Rows = Callable[[MeshOperator, float], sparse.csr_array]
"""A factor of a mesh's operator with lumped mass, less a shift."""


def floor(operator: Elliptic) -> float:
    """The reaction that stays out of G, since a negative one has no root."""
    return min(operator.least_reaction, 0.0)


def diffusion_with_geometry(operator: Elliptic) -> MeshOperator | ShapedOperator | AssembledSolid:
    """The operator without its capacity, if its boundary data has a weak form here."""
    plain = operator.plain if isinstance(operator, Weighted) else operator
    if not isinstance(plain, MeshOperator | ShapedOperator | AssembledSolid):
        raise NotApplicableError("it needs a diffusion or a solid with a geometry, or on a mesh")
    return plain


@memoized
def weak_sides(system: Steady | FirstOrder, time: float, rows: Rows | None = None) -> WeakSides:
    """The weak form of the data that a self-adjoint system has at a time.

    Without the `rows` of a mesh's factor, G is the one that gives the `strains`. Then only Dirichlet data
    makes g, and for a scalar its ℓ is the true strain of ĝ, as the energy of a wave needs it.
    """
    whole, unknowns = system.operator.elliptic(), [replace(u, source=None) for u in system.unknowns]
    operator = diffusion_with_geometry(whole)
    if len(unknowns) < operator.components:
        raise NotApplicableError("a solid needs the data of all its components together")
    if floor(operator) and not rows:
        raise NotApplicableError("the strain needs a reaction that is nowhere negative")
    weight = whole.weight if isinstance(whole, Weighted) else Samples.full(1.0, whole.box)
    rate = weight.bounds()[0] / system.time if system.time else 0.0
    mask = Samples.full(1.0, whole.box)
    if isinstance(operator, ShapedOperator) and not operator.nodes.cut:
        box = OnBox(operator, unknowns[0].boundary, rate, time, crosses=operator.nodes.robin == 0)
        lift, strain, source, mask = box.lift, box.strain, box.source, box.mask
    else:
        lift, strain, source = _tabulated(operator, unknowns, rate, time, rows)
    scaling = weight.map(lambda values: values**-0.5) * mask
    return WeakSides([Part(VELOCITY, lift, weight.sqrt() * mask)], strain, [Part(VELOCITY, source, scaling)])


def _tabulated(
    operator: Elliptic, unknowns: Sequence[Unknown], rate: float, time: float, rows: Rows | None
) -> tuple[list[Samples], list[Part], list[Samples]]:
    """The terms of g, ℓ and b₀. With consistent mass, those of the lumped one are taken to the amplitudes."""

    def load(change: str) -> Array:
        found = operator.load([with_sides(unknown, methodcaller(change)) for unknown in unknowns], time)
        return (as_assembled(found) or (None, found))[1].flat()

    factor, boxes = sparse_factor(operator, rows)
    carrier = Carrier(operator, factor, rate + operator.lowest - floor(operator))
    held, fluxes = load("insulated"), load("grounded")
    lift, strain = carrier.lifted(held + fluxes if rows else held)
    if rows or isinstance(operator, AssembledSolid):
        strain, source = carrier.carried(strain, held + fluxes - factor.T @ (factor @ lift))
    else:
        g = Samples.of(lift / operator.nodes.divisors(), operator.box)
        strain, source = carrier.carried(0 * strain, fluxes)
        exact = strains(operator, g, unknowns[0].boundary, time)
        strain = strain + np.concatenate([part.amplitudes.flat() for part in exact])
    mass = operator.consistent if isinstance(operator, MeshOperator) else None
    lift = mass.relative @ lift if mass else lift
    sampled = partial(mass.amplitudes if mass else Samples.of, box=operator.box, key="")
    return (
        nonzero([sampled(lift)]),
        in_blocks(strain, boxes),
        nonzero([sampled(source - floor(operator) * lift)]),
    )


def sparse_factor(operator: Elliptic, rows: Rows | None = None) -> tuple[sparse.csr_array, dict[int, Box]]:
    """G with lumped mass, and the box of each block of its rows."""
    if isinstance(operator, ShapedOperator):
        if any(low.is_zero for low, _ in operator.weights):
            raise NotApplicableError("the shape is too thin for a strain along each axis. Use more cells")
        boxes = {r: a.box for r, a in enumerate(operator.diffusion)}
        has_reaction = not operator.excess(floor(operator)).is_zero
        return operator.gradient(floor(operator)), (boxes | {MASS: operator.box} if has_reaction else boxes)
    if isinstance(operator, MeshOperator):
        factor = rows(operator, floor(operator)) if rows else operator.strain_rows()
    else:
        factor = operator.gradient()
    return factor, {0: register(0, factor.shape[0], factor.shape[0])}


def in_blocks(values: Array, boxes: Mapping[int, Box]) -> list[Part]:
    """A vector as one part for each of the blocks that it lists in turn."""
    pieces = np.split(values, np.cumsum([box.size for box in boxes.values()]))
    pairs = zip(boxes.items(), pieces, strict=False)
    return [Part(k, nonzero([Samples.of(piece, box)]), Samples.full(1.0, box)) for (k, box), piece in pairs]


def nonzero(terms: list[Samples]) -> list[Samples]:
    named = (term.named("The boundary data") for term in terms)
    return [term for term in named if term.norm()]


class OnBox:
    """The `lift` g, the `strain` ℓ and the `source` b₀ on a box, as lazy products. ĝ is the sum of `terms`.

    The reaction acts on g in b₀, and a Robin side takes ρg off its flux. So ℓ has entries among the rows of
    the reaction only for the edges that lead to a held part of a side.

    The `mask` of a shape that gates compute multiplies g and b₀. The terms end before its wall, unless ĝ
    `crosses` it. That is exact for a diffusion beside an insulated wall, whose G† ignores the edges outside.
    """

    def __init__(
        self, operator: ShapedOperator, boundary: Conditions, rate: float, time: float, crosses: bool = False
    ) -> None:
        shape = operator.nodes.polynomial
        if shape and boundary[WALL].value.constant != 0:
            raise NotApplicableError("it takes no data on the wall of a shape that is too fine for a table")
        self.mask = shape.samples() if shape else Samples.full(1.0, operator.box)
        sides = Sides(operator.nodes, boundary, operator.coefficients, rate)
        self._operator, self._nodes, self._sides = operator, operator.nodes, sides
        self._root_mass = self._nodes.mass_power(0.5)
        self.lift: list[Samples] = []
        self.strain: list[Part] = []
        self.source: list[Samples] = []
        conditions = list(self._nodes.sides(sides.boundary))
        self.terms = terms = list[Samples]()
        normals: dict[Samples, int] = {}  # a curved edge leaves only the side's own nodes, and one slope
        for r, end, side in conditions:
            opening = Opening(None, sides.whole.box, r, end) if crosses else self._nodes.opening(r, end)
            own = nonzero(list(graded_side(sides, opening, time)))
            off_side = 1.0 if side.kind == "dirichlet" else self._off(r, end * operator.axes[r].cells)
            self.lift.extend(nonzero([g.on(operator.box) * off_side * self._root_mass for g in own]))
            terms += own
            normals |= {g: r for g in own if side.kind == "dirichlet" and opening.mask.curves}
        self.source.extend(nonzero([g * operator.coefficients.volume * -1.0 for g in self.lift]))
        for r, axis in enumerate(operator.axes):
            self._add_slopes(r, [difference(g, r, axis.periodic) for g in terms if normals.get(g, r) == r])
        whole = sum(terms, Samples(sides.whole.box))
        for r, end, side in conditions:
            if side.gives_flux:
                self._add_flux(r, end, side, whole, time)

    def _on(self, r: int, node: int) -> Samples:
        return line(self._nodes.axes, r, lambda j: 1.0 * (j == node))

    def _off(self, r: int, node: int) -> Samples:
        return line(self._nodes.axes, r, lambda j: 1.0 * (j != node))

    def _root_edge_mass(self, r: int) -> Samples:
        edges = GridNodes(self._nodes.axes, r)
        if r:
            return edges.root_mass * self._nodes.elements(edges.box, 0.5)
        return edges.root_mass * self._sides.edge_element(r).on(edges.box).sqrt()

    def _add_slopes(self, r: int, steps: list[Samples]) -> None:
        """The strain of ĝ along an axis. G† ignores the entries on edges that are closed."""
        operator, axis, root = self._operator, self._nodes.axes[r], self._root_edge_mass(r)
        slopes = nonzero([step.on(root.box) * root * (1 / axis.spacing) for step in steps])
        self.strain.append(Part(r, slopes, operator.diffusion[r].sqrt()))
        for side in (0, 1):
            edge = partial(edge_beside, axis, axis.edges, not side)
            for weight in self._closed(r, side) if steps else ():
                drops = [reindexed(step, r, edge).on(operator.box) * (1 - 2 * side) for step in steps]
                rows = nonzero([drop * weight for drop in drops])
                self.strain.append(Part(MASS, rows, self.mask))

    def _closed(self, r: int, side: int) -> Iterator[Samples]:
        """The strain of a unit drop across the faces that a held part closes, one row of nodes at a time."""
        operator, faces = self._operator, faces_of(self._nodes)
        rate = faces.conductances(operator.diffusion)[r, side]
        left = 1.0 - self._nodes.fixed
        for s, end, condition in self._nodes.sides(self._sides.boundary):
            row = abs(end * operator.axes[s].cells - (s == r))
            if not isinstance(condition, PartlyFixed) or row not in operator.box.ranges[s]:
                continue
            is_closed = compact(faces.closed(r, side).at(s, row)) * compact(left.at(s, row))
            if not is_closed.is_zero:
                root = compact((operator.sink - floor(operator)).at(s, row)).map(
                    lambda c: np.where(c > 0, c, 1.0) ** -0.5
                )
                yield is_closed * root * compact((rate * self._root_mass).at(s, row)) * self._on(s, row)
                left *= self._off(s, row)

    def _add_flux(self, r: int, end: int, side: Condition, g: Samples, time: float) -> None:
        """The flux through a side falls linearly to zero, within half of the axis.

        It cannot run along another side that is held in part. That corner stays in b₀, at a norm of about 1.
        It can run along a wall that is parallel to the axis. Beside any other wall it falls in graded parts.
        """
        nodes, sides, axis = self._nodes, self._sides, self._nodes.axes[r]
        node, opening = end * axis.cells, nodes.opening(r, end)
        robin = self._operator.coefficients.robin[r][end]
        given = nodes.boundary_data(side, r, end, time) - compact(robin) * g.at(r, node).on(nodes.box)
        given = compact(given) * compact(1.0 - nodes.fixed.at(r, node))
        given *= opening.mask.on(nodes.box)
        carried = given
        for s, far, other in nodes.sides(sides.boundary):
            if s != r and isinstance(other, PartlyFixed):
                carried *= self._off(s, far * nodes.axes[s].cells)
        reach = min(sides.reach(r, end, False), opening.extrusion)
        parts = [(carried, reach)] if reach else graded_parts(sides, opening, carried, {})
        for flux, depth in [(compact(given - carried), 0), *parts] if not given.is_zero else ():
            self._carry(r, end, flux, min(depth, axis.cells // 2))

    def _carry(self, r: int, end: int, flux: Samples, reach: int) -> None:
        """Carry a flux so many cells inward, where it ends in b₀."""
        nodes, sides, axis = self._nodes, self._sides, self._nodes.axes[r]
        if not reach:
            self.source.extend(nonzero([flux * nodes.delta(r, end) * self._root_mass]))
            return
        node = end * axis.cells
        flow, root = flux * sides.side_element(r, end), self._root_edge_mass(r)
        falling = reindexed(sides.profile(r, end, reach, 1), r, lambda j: j + end).on(root.box)
        field = flow.on(root.box) * falling * sides.edge_element(r).on(root.box).map(np.reciprocal)
        coefficient = self._operator.diffusion[r].map(lambda a: a**-0.5)
        self.strain.append(Part(r, nonzero([field * root * (1 - 2 * end)]), coefficient))
        within = line(nodes.axes, r, lambda j: 1.0 * (j != node) * (abs(j - node) <= reach))
        spread = flow * within * sides.over_cell_element(r) * (1 / (reach * axis.spacing))
        self.source.extend(nonzero([spread * self._root_mass]))
