"""The load of boundary data and of deltas, in the weak form b = Ag − G†ℓ + b₀.

Here G†G is A less its `floor`. For any function ĝ that meets the Dirichlet data, g is its part on the
unknowns and ℓ is its strain (Li, §2.2.3). A flux through a side joins ℓ as a field that carries it inward,
where it ends in b₀. Where b grows as a power of 1/h, the norms of g, ℓ and b₀ grow at most as log(1/h), even
if the data jumps.

On a box, with or without a radius, sides that are held in part or a shape that gates compute, the parts are
those of a `FieldLoad`. Meshes, tabulated shapes and solids take the tables of a `Carrier`.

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
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.shaped import ShapedOperator, ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.meshes.assembled import register
from qpde.discretize.meshes.finite_elements import MeshOperator
from qpde.discretize.meshes.mass import as_assembled
from qpde.discretize.operator import Elliptic
from qpde.discretize.sides.carrying import Carrier
from qpde.discretize.sides.field_load import FieldLoad, nonzero
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.sides.offsets import with_sides
from qpde.discretize.sides.profiles import Sides, compact, edge_beside
from qpde.discretize.sides.weak_cells import InCells
from qpde.discretize.solids.assembled import AssembledSolid
from qpde.discretize.staircase import Staircase
from qpde.discretize.stencils.stencil import reindexed
from qpde.discretize.strain import MASS, VELOCITY, strains
from qpde.discretize.systems import FirstOrder, Steady
from qpde.discretize.weighted import Weighted, unweighted
from qpde.problems.boundary import WALL
from qpde.problems.terms import ZERO, Unknown
from qpde.tensors.box import Box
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


Rows = Callable[[MeshOperator | Staircase, float], sparse.csr_array]
"""A factor of a mesh's operator with lumped mass, less a shift, or the matrix E of `InCells`."""


def floor(operator: Elliptic) -> float:
    """The reaction that stays out of G, since a negative one has no root."""
    return min(operator.least_reaction, 0.0)


def diffusion_with_geometry(operator: Elliptic) -> MeshOperator | ShapedOperator | AssembledSolid | Staircase:
    """The operator without its capacity, if its boundary data has a weak form here."""
    plain = operator.plain if isinstance(operator, Weighted) else operator
    if not isinstance(plain, MeshOperator | ShapedOperator | AssembledSolid | Staircase):
        raise NotApplicableError("it needs a diffusion or a solid with a geometry, or on a mesh")
    return plain


@memoized
def weak_sides(
    system: Steady | FirstOrder, time: float, rows: Rows | None = None, sourced: bool = False
) -> WeakSides:
    """The weak form of the data that a self-adjoint system has at a time, and of its sources if `sourced`.

    Without the `rows` of a mesh's factor, G is the one that gives the `strains`. Then only Dirichlet data
    makes g, and for a scalar its ℓ is the true strain of ĝ, as the energy of a wave needs it.
    """
    whole, unknowns = system.operator.elliptic(), system.unknowns
    unknowns = unknowns if sourced else tuple(replace(unknown, source=None) for unknown in unknowns)
    operator = unweighted(whole)[0]
    operator = operator if type(operator) is GridOperator else diffusion_with_geometry(whole)
    if len(unknowns) < operator.components:
        raise NotApplicableError("a solid needs the data of all its components together")
    if floor(operator) and not rows:
        raise NotApplicableError("the strain needs a reaction that is nowhere negative")
    weight = whole.weight if isinstance(whole, Weighted) else Samples.full(1.0, whole.box)
    rate = weight.bounds()[0] / system.time if system.time else 0.0
    mask = Samples.full(1.0, whole.box)
    is_tabulated = isinstance(operator, ShapedOperator) and operator.nodes.cut
    if isinstance(operator, ThreePoint) and not is_tabulated:
        is_insulated = isinstance(operator, ShapedOperator) and operator.nodes.robin == 0
        load = on_box(operator, unknowns[0], rate, time, crosses=is_insulated)
        lift, strain, source, mask = load.lift, strain_of(load, operator), load.sources, load.mask
    elif isinstance(operator, Staircase):
        if rows is None:
            raise NotApplicableError("in this shape the strain of a solid is no field")
        cells, mask = InCells(operator, rows(operator, 0.0).toarray(), unknowns, time), operator.mask
        strain = [Part(0, nonzero(terms), coefficient) for terms, coefficient in cells.strains]
        lift, source = nonzero(cells.lift), nonzero(cells.source)
    else:
        lift, strain, source = _tabulated(operator, unknowns, rate, time, rows)
    scaling = weight.map(lambda values: values**-0.5) * mask
    return WeakSides([Part(VELOCITY, lift, weight.sqrt() * mask)], strain, [Part(VELOCITY, source, scaling)])


def _tabulated(
    operator: Elliptic, unknowns: Sequence[Unknown], rate: float, time: float, rows: Rows | None
) -> tuple[list[Samples], list[Part], list[Samples]]:
    """The terms of g, ℓ and b₀. With consistent mass, those of the lumped one are taken to the amplitudes."""

    def load(change: str, given: Sequence[Unknown]) -> Array:
        found = operator.load([with_sides(unknown, methodcaller(change)) for unknown in given], time)
        return (as_assembled(found) or (None, found))[1].flat()

    factor, boxes = sparse_factor(operator, rows)
    carrier = Carrier(operator, factor, rate + operator.lowest - floor(operator))
    sides = [replace(unknown, source=None) for unknown in unknowns]
    held, fluxes = load("insulated", sides), load("grounded", unknowns)
    lift, strain = carrier.lifted(held + load("grounded", sides) if rows else held)
    spread = _spread(operator, unknowns[0], time, boxes) * (abs(factor).sum(axis=1) > 0)
    if rows or isinstance(operator, AssembledSolid):
        strain, source = carrier.carried(strain + spread, held + fluxes - factor.T @ (factor @ lift))
    else:
        g = Samples.of(lift / operator.nodes.divisors(), operator.box)
        strain, source = carrier.carried(np.zeros_like(strain) + spread, fluxes)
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


def _spread(operator: Elliptic, unknown: Unknown, time: float, boxes: Mapping[int, Box]) -> Array | float:
    """The ℓ that spreads the deltas of a source as on a box. What it carries to a wall is a load like any."""
    if not (isinstance(operator, ShapedOperator) and unknown.source and unknown.source.has_delta):
        return 0.0
    parts = strain_of(on_box(operator, homogeneous([unknown])[0], 0.0, time, False), operator)
    blocks = {part.block: sum(part.terms[1:], part.terms[0]) * part.coefficient for part in parts}
    return np.concatenate([blocks.get(block, Samples(box)).flat() for block, box in boxes.items()])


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


def on_box(operator: ThreePoint, unknown: Unknown, rate: float, time: float, crosses: bool) -> FieldLoad:
    """The parts of a field's data and source. The `floor` of the reaction leaves a term in b₀."""
    nodes = operator.nodes
    if isinstance(nodes, ShapedNodes) and nodes.polynomial and unknown.boundary[WALL].value.constant != 0:
        raise NotApplicableError("it takes no data on the wall of a shape that is too fine for a table")
    load = FieldLoad(Sides(nodes, unknown.boundary, operator.coefficients, rate), time, crosses)
    values = nodes.averaged(unknown.source or ZERO, time) + faces_of(nodes).fluxes(unknown.boundary, time)
    load.add_load(values * load.root_mass)
    if floor(operator):
        load.sources += nonzero([g * operator.coefficients.volume * -1.0 for g in load.lift])
    return load


def strain_of(load: FieldLoad, operator: ThreePoint) -> list[Part]:
    """ℓ, which for Dirichlet data is the strain of ĝ. G† ignores its entries on edges that are closed.

    The last rows of G have the root of a sum s, of the reaction c, the Robin terms and the edges that lead to
    a held part. There ℓ is c·g/√s, which is √c·g but beside such a part.
    """
    strain = []
    for r, a in enumerate(operator.diffusion):
        strain.append(Part(r, nonzero([load.slope(term, r) for term in load.terms]), a.sqrt()))
        strain.append(Part(r, load.fluxes[r], a.map(lambda values: -(values**-0.5))))
    grid, share = operator.coefficients, load.mask
    reaction = grid.reaction - grid.volume if floor(operator) else grid.reaction
    if isinstance(operator, ShapedOperator) and load.parted:
        inverse = (operator.sink - floor(operator)).map(lambda s: 1 / np.where(s > 0, s, np.inf))
        share *= (reaction * inverse).sqrt()
        for r, side in faces_of(operator.nodes).ways:
            edge = partial(edge_beside, operator.axes[r], operator.axes[r].edges, not side)
            drops = [reindexed(load.step(term, r), r, edge).on(operator.box) for term in load.terms]
            for weight in _closed(load, operator, r, side) if drops else ():
                strain.append(Part(MASS, nonzero([drop * weight for drop in drops]), load.mask))
    strain.append(Part(MASS, nonzero([g * reaction.sqrt() for g in load.lift]), share))
    return [part for part in strain if part.terms]


def _closed(load: FieldLoad, operator: ShapedOperator, r: int, side: int) -> Iterator[Samples]:
    """The strain of a unit step across the faces that a held part closes, one row of nodes at a time."""
    faces, left = faces_of(operator.nodes), 1.0 - operator.nodes.fixed
    rate = faces.conductances(operator.diffusion)[r, side] * load.root_mass * (1 - 2 * side)
    for s, end in load.parted:
        if (row := abs(end * operator.axes[s].cells - (s == r))) not in operator.box.ranges[s]:
            continue
        is_closed = compact(faces.closed(r, side).at(s, row)) * compact(left.at(s, row))
        if not is_closed.is_zero:
            excess = compact((operator.sink - floor(operator)).at(s, row))
            root = excess.map(lambda c: np.where(c > 0, c, 1.0) ** -0.5)
            yield is_closed * root * compact(rate.at(s, row)) * load.row(s, row)
            left *= load.row(s, row, on=False)
