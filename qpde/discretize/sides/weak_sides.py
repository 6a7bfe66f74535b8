"""The load of boundary data beside a radius, a shape or a mesh, in the weak form b = Ag − G†ℓ + b₀.

Here A = G†G. For any function ĝ that meets the Dirichlet data, g is its part on the unknowns and ℓ is its
strain (Li, §2.2.3). A flux through a side joins ℓ as a field that carries it inward, where it ends in b₀.
Where b grows as a power of 1/h, the norms of g, ℓ and b₀ grow at most as log(1/h), even if the data jumps.

On a box with a radius or with sides that are held in part, ĝ is the `graded_lift`. On a mesh or a tabulated
shape it weighs the data by the inverse distance (Shepard, Proc. ACM National Conference, 1968). There a flux
stays in b₀, whose norm then grows as h^-½.

With a capacity w the operator is S·A·S, and its factor is G·S for S = w^-½. Then S⁻¹g and S·b₀ take the
places of g and b₀.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from qpde._arrays import Array, Reals
from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import line
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.meshes.finite_elements import MeshOperator
from qpde.discretize.operator import Elliptic
from qpde.discretize.sides.graded import graded_side
from qpde.discretize.sides.interpolants import with_unit_level
from qpde.discretize.sides.offsets import with_sides
from qpde.discretize.sides.profiles import Sides, compact, edge_beside
from qpde.discretize.stencils.stencil import reindexed
from qpde.discretize.strain import MASS, VELOCITY, strain_blocks, strains
from qpde.discretize.systems import FirstOrder, Steady
from qpde.discretize.weighted import Weighted
from qpde.problems.boundary import Condition, PartlyFixed, grounded
from qpde.problems.terms import Unknown
from qpde.tensors.differences import difference
from qpde.tensors.samples import Samples

_TIED = 0.05
"""A node stands for the Dirichlet data if at least this share of its conductance leads there."""
_MOST_PAIRS = 1 << 26
"""The limit on the nodes times the points whose data they weigh. So many take about a second."""
_CHUNK = 1 << 11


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


Split = tuple[list[Samples], list[Part], list[Samples]]
"""The terms of g, the parts of ℓ and the terms of b₀, without a capacity."""


def diffusion_with_geometry(operator: Elliptic) -> MeshOperator | ShapedOperator:
    """The operator without its capacity, if its boundary data has a weak form here."""
    plain = operator.plain if isinstance(operator, Weighted) else operator
    if not isinstance(plain, MeshOperator | ShapedOperator):
        raise NotApplicableError("it needs a scalar diffusion with a geometry, or on a mesh")
    if plain.consistent if isinstance(plain, MeshOperator) else plain.nodes.polynomial:
        raise NotApplicableError("it takes neither consistent mass nor a shape that is too fine for a table")
    if plain.least_reaction < 0:
        raise NotApplicableError("the strain needs a reaction that is nowhere negative")
    return plain


@memoized
def weak_sides(system: Steady | FirstOrder, time: float) -> WeakSides:
    """The weak form of the data that a self-adjoint system has at a time."""
    whole, unknown = system.operator.elliptic(), replace(system.unknowns[0], source=None)
    operator = diffusion_with_geometry(whole)
    weight = whole.weight if isinstance(whole, Weighted) else Samples.full(1.0, whole.box)
    if isinstance(operator, MeshOperator) or operator.nodes.cut:
        lift, strain, source = _tabulated(operator, unknown, time)
    else:
        rate = weight.bounds()[0] / system.time if system.time else 0.0
        sides = Sides(operator.nodes, unknown.boundary, operator.coefficients, rate)
        lift, strain, source = _OnBox(operator, sides, time).split
    scaling = weight.map(lambda values: values**-0.5)
    return WeakSides([Part(VELOCITY, lift, weight.sqrt())], strain, [Part(VELOCITY, source, scaling)])


def _tabulated(operator: MeshOperator | ShapedOperator, unknown: Unknown, time: float) -> Split:
    """The level beside a node is the load of the Dirichlet data over that of the value 1."""
    nodes = operator.nodes
    held, unit = (
        operator.load([with_sides(given, lambda side: side.insulated())], time).flat()
        for given in (unknown, with_unit_level(unknown))
    )
    fluxes = operator.load([replace(unknown, boundary=grounded(unknown.boundary))], time)
    is_tied = unit > _TIED * operator.matrix().diagonal() * nodes.root_mass.flat()
    values = _by_inverse_distance(nodes.points(), is_tied, held[is_tied] / unit[is_tied])
    g = Samples.of(values, operator.box, "The boundary data")
    blocks = strain_blocks(strains(operator, g, unknown.boundary, time))
    strain = [Part(block, [rows], Samples.full(1.0, rows.box)) for block, rows in blocks.items()]
    free = faces_of(nodes).free if isinstance(nodes, GridNodes) else 1.0
    return _nonzero([g * nodes.root_mass * free]), strain, _nonzero([fluxes])


def _by_inverse_distance(points: Reals, is_given: Array, levels: Array) -> Array:
    """At each point, the mean of the levels at the given points with the weights 1/distance⁴."""
    if not levels.any():
        return np.zeros(len(points))
    chosen = np.random.default_rng(0).permutation(len(levels))[: _MOST_PAIRS // len(points)]
    places = points / np.ptp(points)
    centres, means = places[is_given][chosen], []
    for start in range(0, len(places), _CHUNK):
        squares = scipy.spatial.distance.cdist(places[start : start + _CHUNK], centres, "sqeuclidean")
        weights = 1 / np.square(squares + 1e-30)
        means.append(weights @ levels[chosen] / weights.sum(axis=1))
    return np.concatenate(means)


def _nonzero(terms: list[Samples]) -> list[Samples]:
    named = (term.named("The boundary data") for term in terms)
    return [term for term in named if term.norm()]


class _OnBox:
    """The `split` for a box with a radius or with sides that are held in part, as lazy products.

    The reaction acts on g in b₀, and a Robin side takes ρg off its flux. So ℓ has entries among the rows of
    the reaction only for the edges that lead to a held part of a side.
    """

    def __init__(self, operator: ShapedOperator, sides: Sides, time: float) -> None:
        self._operator, self._nodes, self._sides = operator, operator.nodes, sides
        self._root_mass = self._nodes.mass_power(0.5)
        self.split: Split = [], [], []
        self._lift, self._strain, self._source = self.split
        conditions = list(self._nodes.sides(sides.boundary))
        terms = []
        for r, end, side in conditions:
            own = _nonzero(list(graded_side(sides, r, end, time)))
            off_side = 1.0 if side.kind == "dirichlet" else self._off(r, end * operator.axes[r].cells)
            self._lift.extend(_nonzero([g.on(operator.box) * off_side * self._root_mass for g in own]))
            terms += own
        self._source.extend(_nonzero([g * operator.coefficients.volume * -1.0 for g in self._lift]))
        for r, axis in enumerate(operator.axes):
            self._add_slopes(r, [difference(g, r, axis.periodic) for g in terms])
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
        slopes = _nonzero([step.on(root.box) * root * (1 / axis.spacing) for step in steps])
        self._strain.append(Part(r, slopes, operator.diffusion[r].sqrt()))
        for side in (0, 1):
            edge = partial(edge_beside, axis, axis.edges, not side)
            for weight in self._closed(r, side) if steps else ():
                drops = [reindexed(step, r, edge).on(operator.box) * (1 - 2 * side) for step in steps]
                rows = _nonzero([drop * weight for drop in drops])
                self._strain.append(Part(MASS, rows, Samples.full(1.0, operator.box)))

    def _closed(self, r: int, side: int) -> Iterator[Samples]:
        """The strain of a unit drop across the faces that a held part closes, one row of nodes at a time."""
        operator, faces = self._operator, faces_of(self._nodes)
        rate = faces.conductances(operator.diffusion)[r, side]
        left = self._nodes.fixed * -1.0 + 1.0
        for s, end, condition in self._nodes.sides(self._sides.boundary):
            row = abs(end * operator.axes[s].cells - (s == r))
            if not isinstance(condition, PartlyFixed) or row not in operator.box.ranges[s]:
                continue
            is_closed = compact(faces.closed(r, side).at(s, row)) * compact(left.at(s, row))
            if not is_closed.is_zero:
                root = compact(operator.sink.at(s, row)).map(lambda c: np.where(c > 0, c, 1.0) ** -0.5)
                yield is_closed * root * compact((rate * self._root_mass).at(s, row)) * self._on(s, row)
                left *= self._off(s, row)

    def _add_flux(self, r: int, end: int, side: Condition, g: Samples, time: float) -> None:
        """The flux through a side falls linearly to zero, within half of the axis.

        It cannot run along another side that is held in part. That corner stays in b₀, at a norm of about 1.
        """
        nodes, sides, axis = self._nodes, self._sides, self._nodes.axes[r]
        node, reach = end * axis.cells, min(sides.reach(r, end, False), axis.cells // 2)
        robin = self._operator.coefficients.robin[r][end]
        given = nodes.boundary_data(side, r, end, time) - compact(robin) * g.at(r, node).on(nodes.box)
        given = compact(given) * compact(nodes.fixed.at(r, node) * -1.0 + 1.0)
        carried = given
        for s, far, other in nodes.sides(sides.boundary):
            if s != r and isinstance(other, PartlyFixed):
                carried *= self._off(s, far * nodes.axes[s].cells)
        carried = carried if reach else Samples(nodes.box)
        corners = compact(given - carried) * nodes.delta(r, end) * self._root_mass
        self._source.extend(_nonzero([corners]))
        if carried.is_zero:
            return
        flow, root = carried * sides.side_element(r, end), self._root_edge_mass(r)
        falling = reindexed(sides.profile(r, end, reach, 1), r, lambda j: j + end).on(root.box)
        field = flow.on(root.box) * falling * sides.edge_element(r).on(root.box).map(np.reciprocal)
        coefficient = self._operator.diffusion[r].map(lambda a: a**-0.5)
        self._strain.append(Part(r, _nonzero([field * root * (1 - 2 * end)]), coefficient))
        within = line(nodes.axes, r, lambda j: 1.0 * (j != node) * (abs(j - node) <= reach))
        spread = flow * within * sides.over_cell_element(r) * (1 / (reach * axis.spacing))
        self._source.extend(_nonzero([spread * self._root_mass]))
