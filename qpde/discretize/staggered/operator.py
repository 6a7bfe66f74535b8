"""First derivatives between fields that are staggered by half a cell, as on the grids of Yee and of MAC.

From the vertices of an axis to its midpoints the derivative is the difference D of `Axis.difference`, and on
the way back it is −D†. So summation by parts is exact, and so are div curl = 0 and curl grad = 0.

Along a radius x, the difference at a midpoint stands for ∂u/∂x, for (1/x)·∂(xu)/∂x, or for their difference
u/x. The way back is again minus the adjoint, in the volume element 2πx, so the same identities hold.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde._errors import NotApplicableError
from qpde.discretize.fields import Field
from qpde.discretize.grids.coefficients import extended
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.operator import Operator
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.staggered.padding import embedding
from qpde.problems.names import without_index
from qpde.problems.terms import ZERO, Conditions, Unknown
from qpde.tensors import extension
from qpde.tensors.layout import kronecker
from qpde.tensors.samples import Samples

RadialForm = Literal["slope", "divergence", "hoop"]


class Link(NamedTuple):
    """`coefficient`·∂/∂x_`axis` of field `column` in equation `row`. The two differ in that axis alone."""

    row: int
    column: int
    axis: int
    coefficient: float


class Component(NamedTuple):
    """One field u of a staggered operator, whose part of y is M^½u/`scale`.

    Attributes:
        diagonal: Its term without a derivative.
        gain: The factor of the source in its equation.
        mobility: The factor, at most 1, of its equation's source and derivatives.
        density: The m of its energy ½∫m|u|², if it has one.
        form: What a difference along a radius stands for in its equation, if it lies midway on that axis.
        weight: The factor that a shape puts on both sides of the differences. It is 0 where a wall holds u.
    """

    nodes: FieldNodes
    scale: float
    diagonal: Samples
    gain: float
    mobility: Samples
    density: Samples | None = None
    form: RadialForm = "slope"
    weight: Samples | None = None

    @property
    def weights(self) -> Samples:
        """The `weight`, which is 1 without a shape."""
        return self.weight or Samples.full(1.0, self.nodes.box)


class StaggeredOperator(Operator):
    """L = mobility·weight·Σ `links`·weight + diagonal, on the `parts`."""

    nodes: GridNodes

    def __init__(self, hull: GridNodes, parts: Sequence[Component], links: Sequence[Link]) -> None:
        self.nodes, self.parts, self.links, self.components = hull, parts, links, len(parts)
        self.own_nodes = tuple(part.nodes for part in parts)

    def field(self, k: int) -> Field:
        part = self.parts[k]
        energy = replace(super().field(k), energy="field", density=part.density)
        return replace(energy if part.density else super().field(k), scale=part.scale, pinned=True)

    @property
    def is_radial(self) -> bool:
        return bool(self.parts[0].nodes.radial)

    def symbol(self, axes: Collection[int]) -> Reals:
        """The links of some axes on the shortest wave: ±2·coefficient/h, with + toward the midpoints."""
        matrix = np.zeros((self.components,) * 2)
        for row, column, r, coefficient in (link for link in self.links if link.axis in axes):
            sign = 1 if r in self.parts[row].nodes.staggered else -1
            matrix[row, column] += 2 * sign * coefficient / self.nodes.axes[r].spacing
        return matrix

    @property
    def crossing(self) -> float:
        return float(np.linalg.norm(self.symbol(range(len(self.nodes.axes))), 2))

    def radial_factors(self, row: int, column: int, side: int | Indices, j: Indices) -> Reals:
        """The factors that a radius puts on the entries from the vertices j + `side` to the midpoints j."""
        to, of = self.parts[row].nodes, self.parts[column].nodes
        ratio = of.radius(j + side) / to.radius(j)
        return np.asarray(_on_values(self.parts[row].form, ratio) / np.sqrt(ratio))

    def _difference(self, row: int, column: int, r: int, side: int | None) -> sparse.csr_array:
        """A link along its own axis, or only ±1/h between the midpoints j and the vertices j + `side`."""
        if r not in self.parts[row].nodes.staggered:
            return -self._difference(column, row, r, side).T.tocsr()
        axis = self.parts[column].nodes.axes[r]
        if side is not None:
            pairs = sparse.eye_array(axis.cells, len(axis.nodes), k=side - axis.nodes.start, format="csr")
            return pairs * ((2 * side - 1) / axis.spacing)
        entries = axis.difference().tocoo()
        if r == 0 and self.is_radial:
            midpoints = entries.row.astype(np.int64)
            sides = entries.col + axis.nodes.start - midpoints
            entries.data = entries.data * self.radial_factors(row, column, sides, midpoints)
        return entries.tocsr()

    def differences(self, axes: Collection[int] = range(3), side: int | None = None) -> sparse.csr_array:
        """Σ links along some axes, on the fields' own nodes alone. `_difference` explains the `side`."""
        sizes = [part.nodes.box.size for part in self.parts]
        blocks = [[sparse.csr_array((rows, columns)) for columns in sizes] for rows in sizes]
        for row, column, r, coefficient in (link for link in self.links if link.axis in axes):
            to, of = self.parts[row].nodes, self.parts[column].nodes
            lines = [
                sparse.eye_array(len(rows), len(columns), k=rows.start - columns.start, format="csr")
                for rows, columns in zip(to.box.ranges, of.box.ranges, strict=True)
            ]
            lines[r] = self._difference(row, column, r, side)
            blocks[row][column] = blocks[row][column] + kronecker(lines) * coefficient
        return sparse.csr_array(sparse.block_array(blocks))

    def matrix(self) -> sparse.csr_array:
        self.box.require_table("grid.cells")
        mobility = np.concatenate([part.mobility.flat() for part in self.parts])
        diagonal = np.concatenate([part.diagonal.flat() for part in self.parts])
        weights = sparse.diags_array(np.concatenate([part.weights.flat() for part in self.parts]))
        own = sparse.diags_array(mobility) @ weights @ self.differences() @ weights
        own += sparse.diags_array(diagonal)
        return sparse.csr_array(self.embedding @ own @ self.embedding.T)

    def applied(self, values: Sequence[Samples]) -> list[Samples]:
        """Each field's part of Ly, for the y that has these nodal values. Only a shape needs a table."""
        if any(part.weight for part in self.parts):
            y = self.stack([part.nodes.weighed(u) for u, part in zip(values, self.parts, strict=True)])
            return self.own_parts(Samples.of(self.matrix() @ y.flat(), self.box))
        images = [u * part.diagonal for u, part in zip(values, self.parts, strict=True)]
        for row, column, r, coefficient in self.links:
            to, u = self.parts[row], values[column]
            slope = u.along(r, partial(_slope, to, self.parts[column], r))
            slope = extension.extended(slope.on(u.box.replace(r, to.nodes.box.ranges[r])), to.nodes.box)
            images[row] += slope * to.mobility * coefficient
        return [part.nodes.weighed(image) for part, image in zip(self.parts, images, strict=True)]

    def by_part(self, values: Array) -> list[Array]:
        """Each field's entries of a vector on the fields' own nodes."""
        return np.split(values, np.cumsum([part.nodes.box.size for part in self.parts])[:-1])

    @cached_property
    def embedding(self) -> sparse.csr_array:
        return embedding(self)

    def _sources(self, unknowns: Sequence[Unknown], time: float) -> list[Samples]:
        pairs = zip(self.parts, unknowns, strict=True)
        return [part.nodes.averaged(unknown.source or ZERO, time) for part, unknown in pairs]

    def loads(self, unknowns: Sequence[Unknown], time: float = 0.0) -> list[Samples]:
        """Each field's part of the load, on its own nodes."""
        values = [f * part.gain for f, part in zip(self._sources(unknowns, time), self.parts, strict=True)]
        for row, column, r, coefficient in self.links:
            to, of = self.parts[row], self.parts[column]
            known = _derivative_of_data(to, of, unknowns[column].boundary, r, time)
            values[row] -= known * (coefficient / of.scale)
        return [part.nodes.weighed(v * part.mobility) for v, part in zip(values, self.parts, strict=True)]

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        key = next((without_index(u.source.key) for u in unknowns if u.source), "data")
        return self.stack(self.loads(unknowns, time), key)

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        return self.load(unknowns, time).norm() / math.sqrt(rate * max(rate, self.crossing))

    def elliptic(self) -> NoReturn:
        raise NotApplicableError("the operator is a system of first derivatives, and no diffusion")

    @property
    def diffusion_part(self) -> None:
        return None


def _on_values(form: RadialForm, ratio: Reals) -> Reals:
    """The factor of a value in a difference, from the `ratio` of its radius to that of the midpoint."""
    return {"slope": np.ones_like(ratio), "divergence": ratio, "hoop": ratio - 1}[form]


def _derivative_of_data(row: Component, column: Component, data: Conditions, r: int, time: float) -> Samples:
    """∂/∂x_r in the equation `row`, of a field that is zero on its nodes and has its Dirichlet data."""
    to, of = row.nodes, column.nodes
    total, axis = Samples(to.box), to.axes[r]
    for s, end, side in of.sides(data):
        if side.kind != "dirichlet" or side.value.constant == 0:
            continue
        on_side = s not in to.staggered and end * to.axes[s].cells in to.box.ranges[s]
        if s == r and (on_side or r in to.staggered):
            slope = (2 * end - 1) * (1 + on_side) / axis.spacing
            if r == 0 and to.radial and not on_side:
                last = np.array(to.box.ranges[0][-end])
                slope *= float(_on_values(row.form, of.radius(last + end) / to.radius(last)))
            total += to.on_wall(side.value, r, end, time) * to.layer(r, end) * slope
        elif on_side:  # the derivative along the side
            values = of.on_wall(side.value, s, end, time)
            total += values.along(r, partial(_slope, row, column, r)).on(to.box) * to.layer(s, end)
    return total


def _slope(row: Component, column: Component, r: int, u: Callable[[Indices], Array], j: Indices) -> Array:
    """∂u/∂x_r at the nodes j of the equation `row`, where u(·) is zero off the nodes of its `column`."""
    of, is_back = column.nodes, r in column.nodes.staggered
    axis, total = of.axes[r], np.zeros(())
    for side in (0, 1):
        beside = j + side - is_back
        values = extended(u, beside, of.box.ranges[r], axis.periodic)
        if r == 0 and of.radial:
            ratio = of.radius(beside) / row.nodes.radius(j)
            form = ratio * _on_values(column.form, 1 / ratio) if is_back else _on_values(row.form, ratio)
            values = values * form
        total = total + (2 * side - 1) * values
    return np.asarray(total / (axis.mass(j) if is_back else axis.spacing))
