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
from qpde.discretize.grids.shaped import ShapedOperator, ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.operator import Elliptic, Imaginary, Operator
from qpde.discretize.staggered.sides import SeparateSides
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Offset, Stencil, along
from qpde.discretize.weighted import Divided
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
        drives: The forms of the terms that have a factor in time.
        diffuses: Whether the operator or a drive has a diffusion.
        fixed: 1 on the nodes of the Dirichlet parts of sides, and 0 elsewhere.
        grids: By field, its three-point diffusion, or one that is at least as stiff.
        stiffness: For each axis, the coefficients of second order whose jumps put a kink into a solution.
    """

    def __init__(self, operator: Operator, shift: float = 0.0, drives: Sequence[Operator] = ()) -> None:
        self.weight = Samples.full(1.0, operator.box)
        self.drives = [OperatorForms(drive) for drive in drives]
        self._couplings: list[tuple[Stencil, Operator, int]] = []
        if isinstance(operator, Divided):
            self.weight = operator.symmetric.weight
            operator = operator.plain
        elif isinstance(operator, Imaginary):
            self.weight = self.weight * -1j
            operator = operator.hamiltonian
        elif isinstance(operator, StencilOperator):
            self.weight = operator.capacity
            self._couplings = _couplings(operator)
        self.operator = operator
        self.singular = operator.singular and not shift
        self.grids = {k: part.coefficients for k, part in _diffusions(operator).items()}
        self.axes = cast(GridNodes, operator.nodes).axes
        nodes = operator.nodes
        self.fixed = nodes.fixed if isinstance(nodes, ShapedNodes) else Samples(nodes.box)
        self._shift = shift
        self._strains = operator.strains if isinstance(operator, GramOperator) else ()
        self._corners = [corner[::-1] for corner in product((0, 1), repeat=len(self.axes))]
        moduli = [part.coefficient for strain in self._strains for part in strain]
        grids = [grid for forms in (self, *self.drives) for grid in forms.grids.values()]
        self.diffuses = bool(grids)
        self.stiffness = [moduli or [grid.diffusion[r] for grid in grids] for r in range(len(self.axes))]

    @cached_property
    def resolution(self) -> Resolution:
        """What it takes to resolve all the data of the operator."""
        data = [self.weight, *chain(*self.stiffness), *(grid.reaction for grid in self.grids.values())]
        data.append(self.fixed)
        for stencil, *_ in self._couplings:
            data += [stencil.diagonal, *stencil.links.values()]
        own = [values.resolution() for values in data]
        return Resolution.union([*own, *(drive.resolution for drive in self.drives)])

    @property
    def reaction(self) -> float:
        """The least reaction of the field that has the most, with the shift."""
        own = max((grid.volume.bounds()[0] for grid in self.grids.values()), default=0.0)
        return own + self._shift * self.weight.map(np.abs).bounds()[0]

    def diffusion_range(self, r: int) -> tuple[float, float]:
        """The least and the greatest diffusion along an axis."""
        ends = [end for grid in self.grids.values() for end in grid.diffusion[r].bounds()]
        return min(ends, default=0.0), max(ends, default=0.0)

    def links_along(self, r: int) -> list[Samples]:
        """The links of the terms of lower order that step along an axis."""
        links = (item for stencil, *_ in self._couplings for item in stencil.links.items())
        return [link for offset, link in links if offset[r] and not link.is_zero]

    def adjoint(self, points: Points) -> dict[Offset, Array]:
        """The coefficient of each repeated difference in K†φ, as a matrix of the fields at each node."""
        operator, zero = self.operator, self._corners[0]
        links = {zero: self.mass(points)[zero] * (self._shift if operator.is_real else complex(self._shift))}
        second_order = self._of_strains(points) if self._strains else self._of_diffusions(points)
        for offset, row, column, values in (*second_order, *self._of_lower_order(points)):
            if offset not in links:
                links[offset] = np.zeros_like(links[zero])
            links[offset][:, row, column] += values
        boxes = (operator.nodes_of(k).box for k in range(operator.components))
        is_unknown = np.transpose([self._beside(Samples.full(1.0, box), points) for box in boxes])
        is_pinned = self._beside(self.fixed, points)[:, None]
        is_unknown = is_unknown * (1 - is_pinned)
        penalty = _PENALTY * sum(abs(link) for offset, link in links.items() if any(offset))
        terms: dict[Offset, Array] = {zero: penalty * is_pinned[..., None]}
        for offset, link in links.items():
            for steps in product(*({0, step} for step in offset)):
                if any(steps) or not any(offset):
                    terms[steps] = terms.get(steps, 0.0) + link * is_unknown[..., None]
        return terms

    def mass(self, points: Points) -> dict[Offset, Array]:
        """The like for w̄φ."""
        weights = np.transpose([self._beside(part, points) for part in self.operator.parts_of(self.weight)])
        return {self._corners[0]: weights.conj()[..., None] * np.eye(self.operator.components)}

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


def _diffusions(operator: Operator) -> dict[int, ThreePoint]:
    if isinstance(operator, GramOperator):
        return dict.fromkeys(range(operator.components), operator.upper)
    if isinstance(operator, StencilOperator):
        return {k: _on_box(part) for k, part in operator.diffusion.items()}
    return {0: _on_box(operator.elliptic())}


def _on_box(diffusion: Elliptic) -> ThreePoint:
    """The box may have a radius and sides that are held in part, but no shape."""
    if isinstance(diffusion, ShapedOperator) and not (diffusion.nodes.cut or diffusion.nodes.polynomial):
        return diffusion
    return three_point(diffusion)


def _couplings(operator: StencilOperator) -> list[tuple[Stencil, Operator, int]]:
    """The terms besides the diffusions, each with the operator on whose box it lies, and its first field."""
    is_cut = isinstance(operator.nodes, ShapedNodes) and (operator.nodes.cut or operator.nodes.polynomial)
    if type(operator) not in (StencilOperator, SeparateSides, HyperbolicSystem) or is_cut:
        raise NotApplicableError("it needs differences on a box")
    alone = operator.alone if operator.own_nodes else []
    found = [(part.coupling, part, k) for k, part in [(0, operator), *enumerate(alone)]]
    steps = (
        step for stencil, *_ in found for o in stencil.links for step in o[: operator.nodes.box.dimension]
    )
    if any(abs(step) > 1 for step in steps) or any(part.inverse_capacity for part in alone):
        raise NotApplicableError("it needs a stencil that reads only the nearest nodes, over one capacity")
    return list(found)
