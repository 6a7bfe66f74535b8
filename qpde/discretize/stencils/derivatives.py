"""The differences for ∂^γ(c·∂^α u) on a grid with any sides. They converge at second order.

Along each axis the term is O·diag(c)·I, for an inner difference I and an outer one O. The coefficient lies on
the edges if both have odd order, and otherwise on the nodes. First differences are one-sided at a side, so
that they sum by parts (Kreiss and Scherer, 1974). The second difference at a side is that of a mirrored
ghost node: even for a clamped side, and odd for any other.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import NotApplicableError
from qpde.discretize.grids.averages import Cells
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.laminates import coefficient_at_nodes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import on_side, unknowns
from qpde.discretize.stencils.stencil import Offset, Stencil, reindexed
from qpde.problems.boundary import grid_sides, support
from qpde.problems.names import axis_name
from qpde.problems.terms import Conditions, Derivative
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

EQUAL = 1e-12
"""Rigidities that differ by this share are the same."""
_BENDING = ((0, 4), (2, 2))
"""The outer and inner orders that take the free end of a beam."""


def orders_of(term: Derivative, dimension: int) -> list[tuple[int, int]]:
    """The outer and the inner order along each axis."""
    return list(zip(term.outer or [0] * dimension, term.orders or [0] * dimension, strict=True))


def rigidity_of(nodes: GridNodes, terms: Sequence[Derivative]) -> tuple[Samples, Reals] | None:
    """D > 0 and a semidefinite C ≥ 0, if the terms are Σ C_rs·∂_r²(D·∂_s²u)."""
    d, rigidity = len(nodes.axes), coefficient_at_nodes(nodes, terms[0])
    if not rigidity.is_real or rigidity.bounds()[0] <= 0:
        return None
    matrix = np.zeros((d, d))
    for term in terms:
        values, orders = coefficient_at_nodes(nodes, term), orders_of(term, d)
        fits = [
            (r, s)
            for r, s in product(range(d), repeat=2)
            if all(sum(pair) == 2 * (a == r) + 2 * (a == s) for a, pair in enumerate(orders))
            and all(orders[a][0] == 2 * (a == r) for a in values.axes)
        ]
        ratio = values.peak() / rigidity.peak()
        if not fits or (values - rigidity * ratio).peak() > EQUAL * values.peak():
            return None
        for pair in fits:
            matrix[pair] += ratio / len(fits)
    definite = np.linalg.eigvalsh(matrix)[0] >= -EQUAL * matrix.max() and matrix.diagonal().all()
    return (rigidity, matrix) if definite and np.allclose(matrix, matrix.T, EQUAL, 0) else None


class _Line:
    """O and I on a short `model` of an axis, whose middle row stands for all rows far from the sides.

    If the term is a `flux`, then O lets nothing through a Neumann or Robin side.
    """

    def __init__(self, axis: Axis, outer: int, inner: int, clamped: Sequence[bool], flux: bool) -> None:
        self.axis, self.order, self.staggered = axis, outer + inner, bool(outer % 2 and inner % 2)
        n = 4 * self.order + 8 if axis.periodic else min(axis.cells, 4 * self.order + 8)
        self.model = replace(axis, cells=n)
        forward, mass = np.diff(np.eye(n + 1), axis=0), np.r_[0.5, np.ones(n - 1), 0.5][:, None]
        backward, centred = -forward.T / mass, abs(forward.T) @ forward / (2 * mass)
        second = backward @ forward
        slope = centred.copy()
        for end, held in zip((0, n), clamped, strict=True):
            (slope if held else second)[end] = 0.0
        first = (
            (backward, forward)
            if self.staggered
            else (-centred.T * mass.T / mass if flux else centred, slope)
        )
        self.outer = np.linalg.matrix_power(second, outer // 2) @ (first[0] if outer % 2 else np.eye(n + 1))
        self.inner = (first[1] if inner % 2 else np.eye(n + 1)) @ np.linalg.matrix_power(second, inner // 2)
        if self.order == 4 and axis.is_free:  # a free end has no moment, and the moment's slope is natural
            last = backward @ forward
            self.outer, self.inner = (last, second) if outer else (self.outer, last @ second)

    def _weight(self, weights: Reals, j: Indices) -> Array:
        n, rest = self.model.cells, self.axis.cells - j
        return weights[np.where(j < n // 2, j, n - np.minimum(rest, n - n // 2))]

    def bands(
        self, axes: Sequence[Axis], r: int, varies: bool, columns: range | None
    ) -> Iterator[tuple[int, int, Samples | float]]:
        """The steps p to the coefficient and o to u, with their weight, for u on the model's `columns`.

        By default those are the unknowns. A weight then means nothing where it reaches past them.
        """
        n, reach = self.model.cells, range(-self.order, self.order + 1)
        ends = Resolution({r: frozenset([n // 2, self.axis.cells - n // 2])})  # sampling may miss a row there
        rows = np.array([n // 2] if self.axis.periodic else self.model.nodes)
        for p in reach if varies else [0]:
            matrix = (np.triu(np.tril(self.outer, p), p) if varies else self.outer) @ self.inner
            for o in reach:
                kept = rows[np.isin(rows + o, columns or self.model.nodes)]
                if not (values := matrix[kept, kept + o] / self.axis.spacing**self.order).any():
                    continue
                weights = np.full(n + 1, 0.0 if columns else values[len(values) // 2])
                weights[kept] = values
                uniform = (weights[rows] == values[0]).all()
                factor = Factor((r,), partial(self._weight, weights), lambda: ends)
                yield p, o, float(values[0]) if uniform else Samples.product([factor], unknowns(axes))


class Difference:
    """The `stencil` of a term, and the `load` of its field's Dirichlet data.

    A `flux` is one entry of a divergence, and is natural on Neumann and Robin sides.
    """

    def __init__(self, nodes: GridNodes, boundary: Conditions, term: Derivative, flux: bool = False) -> None:
        self.nodes, axes, data = nodes, nodes.axes, term.coefficient
        orders, varying = orders_of(term, len(axes)), data.axes(len(axes))
        self._lines, total = [], sum(map(sum, orders))
        self.orders = [o if flux or r in varying else (0, sum(o)) for r, o in enumerate(orders)]
        """The outer and the inner order along each axis. A constant coefficient stands outside."""
        for r, (axis, sides) in enumerate(zip(axes, grid_sides(boundary, len(axes)), strict=True)):
            outer, inner = self.orders[r]
            place = f"along {axis_name(r, len(axes))}"
            if outer > 2 and not axis.periodic:
                raise NotApplicableError(
                    f"{data.key}: it varies under {outer} derivatives {place}, and only periodic sides allow "
                    "more than 2. Expand the term by the product rule."
                )
            if outer + inner and total > 1 and axis.is_free and not flux and orders[r] not in _BENDING:
                raise NotApplicableError(
                    f"{data.key}: its derivative of order {total} has no condition for a Neumann or Robin "
                    f"side {place}. Give the field's value there, or make the axis periodic."
                )
            self._lines.append(_Line(axis, outer, inner, [support(s) == "clamped" for s in sides], flux))
        self._axes = [a.unconstrained() if r in varying and orders[r][0] else a for r, a in enumerate(axes)]
        self.coefficient = self._sampled(term, harmonic=flux and term.row == term.column)
        terms = self._terms([None] * len(axes))
        self.stencil = Stencil(axes, terms.pop((0,) * len(axes), Samples(nodes.box, key=data.key)), terms)

    def _sampled(self, term: Derivative, harmonic: bool) -> Samples:
        edges, data = tuple(r for r, part in enumerate(self._lines) if part.staggered), term.coefficient
        axes = tuple(self.nodes.axes[r] if r in edges else a for r, a in enumerate(self._axes))
        if not edges:
            return coefficient_at_nodes(GridNodes(axes, None, self.nodes.averages), term)
        if len(edges) < 2:
            r = edges[0]
            return GridNodes(axes, r, self.nodes.averages).averaged(data, along=r if harmonic else None)
        cells = Cells(axes, edges)
        values = cells.points.sample(data, 0.0)
        return cells.averaged(data, values) if self.nodes.averages else values

    def _terms(self, columns: Sequence[range | None]) -> dict[Offset, Samples]:
        c, axes = self.coefficient, self.nodes.axes
        bands = (part.bands(axes, r, r in c.axes, columns[r]) for r, part in enumerate(self._lines))
        terms: dict[Offset, Samples] = {}
        for choice in product(*bands):
            steps, offset, weights = zip(*choice, strict=True)
            terms[offset] = math.prod(weights, start=self._moved(c, steps)) + terms.get(offset, 0.0)
        return terms

    def _moved(self, values: Samples, steps: Offset) -> Samples:
        """Values on any box, as each unknown sees them so many steps away."""

        def index(axis: Axis, span: range, step: int, j: Indices) -> Indices:
            return (j + step) % axis.cells if axis.periodic else np.clip(j + step, span[0], span[-1])

        moved = values
        for r in values.axes:
            if steps[r] or values.box.ranges[r] != self.nodes.box.ranges[r]:
                moved = reindexed(
                    moved, r, partial(index, self.nodes.axes[r], values.box.ranges[r], steps[r])
                )
        return moved.on(self.nodes.box)

    def on_constants(self) -> Samples:
        """The term for u = 1, up to and on the boundary."""
        terms = self._terms([range(part.model.cells + 1) for part in self._lines])
        return sum(terms.values(), Samples(self.nodes.box))

    def __call__(self, boundary: Conditions, time: float) -> Samples:
        """The Dirichlet data's share of b, on amplitudes."""
        total = Samples(self.nodes.box)
        for r, end, side in self.nodes.sides(boundary):
            if side.kind == "dirichlet" and side.value.constant != 0 and self._lines[r].order:
                data = on_side(side.value, self.nodes._face(r, side.value), r, end, time)
                total += self.side_load(data, r, end)
        return total * self.nodes.root_mass

    load = __call__

    def side_load(self, data: Samples, r: int, end: int) -> Samples:
        """The nodal load of values on one side. Where two sides meet, the first axis decides."""
        total, models = Samples(self.nodes.box), [part.model for part in self._lines]
        columns = [model.nodes if s < r else range(model.cells + 1) for s, model in enumerate(models)]
        columns[r] = range(end * models[r].cells, end * models[r].cells + 1)
        for offset, weight in self._terms(columns).items() if data.terms else ():
            total -= weight * self._moved(data, offset)
        return total
