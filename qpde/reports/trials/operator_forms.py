"""The adjoint and the energy of an operator on a box, in terms of a function's differences at some nodes.

    (L†φ)[j] = sums[j]·φ[j] + Σ_o links[o][j]·(φ[j + o] − φ[j])

The links have the size 1/h², but a diffusion adds nothing to the sums. So if the differences of φ are exact,
rounding grows only as 1/h, where the plain stencil would leave no digit on 2³⁰ cells. A difference along a
diagonal is a sum of repeated differences, one along each of some axes. Those are named by their steps, and
no step at all stands for the value.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, product
from typing import NamedTuple, cast

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import NotApplicableError
from qpde.discretize.grids.differences import three_point
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.gram import GramOperator, Part
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.discretize.grids.shaped import ShapedOperator, ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.operator import Operator
from qpde.discretize.sides.interpolants import plain_operator
from qpde.discretize.solids.rollers import OnRollers
from qpde.discretize.staggered.cut_flow import CutFlow
from qpde.discretize.staggered.flow_forms import StressForm, VorticityForm
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.staggered.open_parts import FlowWithOpenParts
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.staggered.shapes import NodesInShape
from qpde.discretize.staggered.sides import SeparateSides
from qpde.discretize.staircase import Staircase
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Offset, Stencil, along
from qpde.reports.trials.terms import Terms, capacity_of
from qpde.tensors.curves import Curve
from qpde.tensors.layout import kronecker
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples

Points = Sequence[Indices]
"""Some nodes, as one array of node numbers for each axis. They may lie on a Dirichlet side."""

_PENALTY = 16
"""On a Dirichlet part of a side, φ counts with so many times its links. That covers their images nearby."""
_MODES_OF_CORNERS = np.array([[-0.5, 0.5], [-0.5, -0.5]])
"""On one axis, the two modes of a cell in terms of the values at its ends; see `grids.gram`."""
_MODES_OF_STEPS = np.array([[0.0, 0.5], [-1.0, -0.5]])
"""The same in terms of the value at its first end and the difference."""


class _Link(NamedTuple):
    """The `values` by which field `column` at an `offset` enters the equation of field `row`."""

    offset: Offset
    row: int
    column: int
    values: Array


class Density(NamedTuple):
    """The `values` that multiply a repeated difference of field `row` and one of field `column`."""

    left: Offset
    row: int
    right: Offset
    column: int
    values: Reals


class OperatorForms:
    """The forms of K, where w⁻¹K is an operator on a box plus a `shift`.

    Attributes:
        weight: The capacity w, which is −i for Schrödinger's equation.
        shape: The shape inside the box, if there is one. The forms hold only away from its wall.
        floating: The fields whose constants lie in the kernel.
        drives: The forms of the terms that have a factor in time.
        diffuses: Whether the operator or a drive has a diffusion.
        fixed: 1 on the nodes of the Dirichlet parts of sides, and 0 elsewhere.
        grids: By field, its three-point diffusion, or one that is at least as stiff.
        stiffness: For each axis, the coefficients of second order whose jumps put a kink into a solution.
    """

    def __init__(self, terms: Terms) -> None:
        operator, shift = plain_operator(terms.operator), terms.shift
        self.shape = _shape(operator)
        operator = operator.plain if isinstance(operator, Staircase) else operator
        solid = operator.plain if isinstance(operator, OnRollers) else operator
        if not isinstance(nodes := operator.nodes, GridNodes):
            raise NotApplicableError("it needs a grid")
        self.weight = capacity_of(terms.operator)
        self.damping = terms.damping
        self.drives = [OperatorForms(Terms(drive)) for drive in terms.drives]
        self._couplings = _couplings(operator) if isinstance(operator, StencilOperator) else []
        self.operator = operator
        self.floating = [0] if operator.singular and not shift else []
        if isinstance(operator, VorticityForm | StressForm):
            self.floating = operator.floating
        self.grids = {k: part.coefficients for k, part in _diffusions(solid).items()}
        self.axes = nodes.axes
        self.fixed = nodes.fixed if isinstance(nodes, ShapedNodes) else Samples(nodes.box)
        self.shift = shift
        self._strains = solid.strains if isinstance(solid, GramOperator) else ()
        self._corners = [corner[::-1] for corner in product((0, 1), repeat=len(self.axes))]
        moduli = [part.coefficient for strain in self._strains for part in strain]
        grids = [grid for forms in (self, *self.drives) for grid in forms.grids.values()]
        self.diffuses = bool(grids)
        self.stiffness = [moduli or [grid.diffusion[r] for grid in grids] for r in range(len(self.axes))]

    @cached_property
    def resolution(self) -> Resolution:
        """What it takes to resolve all the data of the operator."""
        data = [self.weight, *chain(*self.stiffness), *(grid.reaction for grid in self.grids.values())]
        data += filter(None, [self.fixed, self.damping])
        for stencil, *_ in self._couplings:
            data += [stencil.diagonal, *stencil.links.values()]
        if isinstance(self.operator, StaggeredOperator):
            data += [part.diagonal for part in self.operator.parts]
        own = [values.resolution() for values in data]
        return Resolution.union([*own, *(drive.resolution for drive in self.drives)])

    @property
    def is_rough(self) -> bool:
        """Whether the data jumps along curves, or is a table along several axes."""
        return self.resolution.curved or list(self.resolution.cuts.values()).count(None) > 1

    @property
    def curves(self) -> list[Curve]:
        """The curves along which the coefficients of second order jump."""
        return list(dict.fromkeys(curve for a in chain(*self.stiffness) for curve in a.curves))

    @property
    def reaction(self) -> float:
        """The least reaction of the field that has the most, with the shift."""
        own = max((grid.volume.bounds()[0] for grid in self.grids.values()), default=0.0)
        return own + self.shift * self.weight.map(np.abs).bounds()[0]

    def diffusion_range(self, r: int) -> tuple[float, float]:
        """The least and the greatest diffusion along an axis."""
        ends = [end for grid in self.grids.values() for end in grid.diffusion[r].bounds()]
        return min(ends, default=0.0), max(ends, default=0.0)

    def links_along(self, r: int) -> list[Samples]:
        """The links of the terms of lower order that step along an axis."""
        if isinstance(self.operator, StaggeredOperator):
            return [Samples.full(self.operator.crossing, self.operator.box)]
        links = (item for stencil, *_ in self._couplings for item in stencil.links.items())
        return [link for offset, link in links if offset[r] and not link.is_zero]

    def adjoint(self, points: Points) -> dict[Offset, Array]:
        """The coefficient of each repeated difference in K†φ, as a matrix of the fields at each node."""
        operator, zero = self.operator, self._corners[0]
        shift = self.shift if operator.is_real else complex(self.shift)
        links = {zero: self._conjugates(self.weight, points) * shift}
        second_order = self._of_strains(points) if self._strains else self._of_diffusions(points)
        lower_order = chain(self._of_lower_order(points), self._of_staggered(points))
        for offset, row, column, values in chain(second_order, lower_order):
            if offset not in links:
                links[offset] = np.zeros_like(links[zero])
            links[offset][:, row, column] += values
        is_pinned = self._beside(self.fixed, points)[:, None]
        is_unknown = self._presence(points) * (1 - is_pinned)
        penalty = _PENALTY * sum(abs(link) for offset, link in links.items() if any(offset))
        terms: dict[Offset, Array] = {zero: penalty * is_pinned[..., None]}
        for offset, link in links.items():
            for steps in product(*({0, step} for step in offset)):
                if any(steps) or not any(offset):
                    terms[steps] = terms.get(steps, 0.0) + link * is_unknown[..., None]
        return terms

    def diagonal(self, values: Samples, points: Points) -> dict[Offset, Array]:
        """The like for φ times the conjugate of some values."""
        return {self._corners[0]: self._conjugates(values, points) * self._presence(points)[..., None]}

    def _conjugates(self, values: Samples, points: Points) -> Array:
        """By node, the conjugates of some values as a diagonal matrix of the fields."""
        weights = np.transpose([self._beside(part, points) for part in self.operator.parts_of(values)])
        return np.asarray(weights.conj()[..., None] * np.eye(self.operator.components))

    def _presence(self, points: Points) -> Reals:
        """By node and field, the root of the field's mass over that of the rule. It is 0 off its unknowns."""
        found = []
        for nodes in map(self.operator.nodes_of, range(self.operator.components)):
            whole = nodes.staggered if isinstance(nodes, FieldNodes) else ()
            ratio = math.prod(self.axes[r].spacing / self.axes[r].mass(points[r]) for r in whole)
            found.append(self._beside(Samples.full(1.0, nodes.box), points) * np.sqrt(ratio))
        return np.transpose(found)

    def energy(self, points: Points) -> Iterator[Density]:
        """The terms of ⟨φ, Lφ⟩ without any coupling, where an edge or a cell counts at its first node."""
        zero, fields = self._corners[0], range(self.operator.components)
        for k, grid in self.grids.items():
            yield Density(zero, k, zero, k, self._beside(grid.reaction, points))
            for r, axis in enumerate(() if self._strains else self.axes):
                conductance = self._beside(grid.diffusion[r], points) / (axis.spacing * axis.mass(points[r]))
                yield Density(along(self.axes, r, 1), k, along(self.axes, r, 1), k, conductance)
        if self._strains:
            moduli, matrices = self._moduli(points), self._cell_matrices(_MODES_OF_STEPS)
            places = list(product(enumerate(self._corners), fields))
            for ((s, left), i), ((t, right), k) in product(places, places):
                if matrices[:, s, i, t, k].any():
                    yield Density(left, i, right, k, moduli @ matrices[:, s, i, t, k])

    def _of_diffusions(self, points: Points) -> Iterator[_Link]:
        for (k, grid), (r, axis), step in product(self.grids.items(), enumerate(self.axes), (-1, 1)):
            a = self._beside(grid.diffusion[r], points, along(self.axes, r, min(step, 0)))
            area = self._beside(faces_of(grid.nodes).area(r, max(step, 0)), points)
            yield _Link(along(self.axes, r, step), k, k, -a * area / axis.spacing)

    def _of_strains(self, points: Points) -> Iterator[_Link]:
        """The links of G†G, from the stiffness matrix of each cell that holds a node."""
        matrices, fields = self._cell_matrices(_MODES_OF_CORNERS), range(self.operator.components)
        for own, corner in enumerate(self._corners):
            links = np.tensordot(self._moduli(points, tuple(-step for step in corner)), matrices[:, own], 1)
            for (other, far), row, column in product(enumerate(self._corners), fields, fields):
                if other != own:
                    offset = tuple(there - here for there, here in zip(far, corner, strict=True))
                    yield _Link(offset, row, column, links[:, row, other, column])

    def _of_lower_order(self, points: Points) -> Iterator[_Link]:
        """The sums, at the offset zero, and the links of the coupling."""
        dimension, zero = len(self.axes), self._corners[0]
        one = Samples.full(1.0, self.operator.nodes.box)
        for k, grid in self.grids.items():
            yield _Link(zero, k, k, self._beside(grid.reaction, points))
        for stencil, owner, first in self._couplings:
            for offset, link in {zero: stencil.adjoint.diagonal, **stencil.adjoint.links}.items():
                for row, part in enumerate(owner.parts_of(link), first):
                    if 0 <= (column := row + sum(offset[dimension:])) < self.operator.components:
                        values = self._beside(part, points)
                        if not self.diffuses:  # the functions do not vanish on the Dirichlet sides
                            values = values * self._beside(one, points, offset[:dimension])
                        yield from (_Link(place, row, column, values) for place in {zero, offset[:dimension]})

    def _of_staggered(self, points: Points) -> Iterator[_Link]:
        """The same for a staggered operator, where the adjoint of a difference is minus the one back."""
        if not isinstance(operator := self.operator, StaggeredOperator):
            return
        zero = self._corners[0]
        for k, part in enumerate(operator.parts):
            yield _Link(zero, k, k, self._beside(part.diagonal * part.mobility.map(np.reciprocal), points))
        for (row, column, r, coefficient), side in product(operator.links, (0, 1)):
            nodes = operator.parts[row].nodes
            is_back = r in nodes.staggered
            offset = along(self.axes, r, side - is_back)
            width = self.axes[r].mass(points[r]) if is_back else self.axes[r].spacing
            exists = self._beside(Samples.full(1.0, nodes.box), points, offset)
            values = exists * (1 - 2 * side) * coefficient / width
            yield from (_Link(place, column, row, values) for place in {zero, offset})

    @cached_property
    def _pairs(self) -> list[tuple[Part, Part]]:
        return [pair for strain in self._strains for pair in product(strain, strain)]

    def _cell_matrices(self, on_axis: Reals) -> Reals:
        """For each pair of a strain's parts, its stiffness matrix in terms of a cell's values or steps."""
        count = self.operator.components
        modes = kronecker([np.eye(count), *[on_axis] * len(self.axes)]).toarray()
        matrices = [(first.local @ modes).T @ second.local @ modes for first, second in self._pairs]
        return np.reshape(matrices, (len(matrices), len(self._corners), count, len(self._corners), count))

    def _moduli(self, points: Points, offset: Offset | None = None) -> Reals:
        """By node, the factor of each of the `_cell_matrices` for the cell at an offset."""
        share = math.prod(axis.spacing / axis.mass(j) for axis, j in zip(self.axes, points, strict=True))
        values = {c: self._beside(c, points, offset) for c in set(self.stiffness[0])}
        return np.stack(
            [values[a.coefficient] * values[b.coefficient] * share for a, b in self._pairs], axis=-1
        )

    def _beside(self, values: Samples, points: Points, offset: Offset | None = None) -> Array:
        """A coefficient at some nodes, or at an offset from them. Off its box it is zero."""
        lines = zip(self.axes, points, offset or [0] * len(points), strict=True)
        moved = [(j + step) % axis.cells if axis.periodic else j + step for axis, j, step in lines]
        kept = [np.clip(j, line[0], line[-1]) for j, line in zip(moved, values.box.ranges, strict=True)]
        return np.asarray(math.prod(map(np.equal, kept, moved), start=values(*kept)))


def _shape(operator: Operator) -> PolynomialShape | None:
    if isinstance(operator, Staircase):
        return operator.shape
    nodes, inside = operator.nodes_of(0), None
    if isinstance(nodes, ShapedNodes | NodesInShape):
        inside = nodes.grid._shape if isinstance(nodes, ShapedNodes) else nodes._shape
    if inside is None:
        return None
    if shape := PolynomialShape.of(cast(GridNodes, operator.nodes).axes, inside):
        return shape
    raise NotApplicableError("it needs a shape that polynomials bound")


def _diffusions(operator: Operator) -> dict[int, ThreePoint]:
    if isinstance(operator, GramOperator):
        return dict.fromkeys(range(operator.components), operator.upper)
    if isinstance(operator, StaggeredOperator):
        if operator.is_radial or isinstance(operator, CutFlow | FlowWithOpenParts):
            raise NotApplicableError("it needs staggered differences on a Cartesian box")
        return {}
    parts = operator.diffusion if isinstance(operator, StencilOperator) else {0: operator.elliptic()}
    return {k: part if isinstance(part, ShapedOperator) else three_point(part) for k, part in parts.items()}


def _couplings(operator: StencilOperator) -> list[tuple[Stencil, Operator, int]]:
    """The terms besides the diffusions, each with the operator on whose box it lies, and its first field."""
    if type(operator) not in (StencilOperator, SeparateSides, HyperbolicSystem):
        raise NotApplicableError("it needs differences on a box")
    alone = operator.alone if operator.own_nodes else []
    found = [(part.coupling, part, k) for k, part in [(0, operator), *enumerate(alone)]]
    steps = (
        step for stencil, *_ in found for o in stencil.links for step in o[: operator.nodes.box.dimension]
    )
    if any(abs(step) > 1 for step in steps) or any(part.inverse_capacity for part in alone):
        raise NotApplicableError("it needs a stencil that reads only the nearest nodes, over one capacity")
    return list(found)
