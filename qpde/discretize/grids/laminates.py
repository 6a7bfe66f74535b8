"""The stiffness of a cell that holds layers normal to the axes of a grid (Backus, 1962).

Let a symmetric matrix K take strains to stresses. Across a layer some stresses, numbered n, are continuous,
and so are the other strains, numbered t. Solved for the rest, the law has the partial inverse

    [[−K_nn⁻¹, K_nn⁻¹·K_nt], [K_tn·K_nn⁻¹, K_tt − K_tn·K_nn⁻¹·K_nt]].

That matrix multiplies only continuous quantities, so its mean is exact for the cell. For a scalar it gives
the harmonic mean across the layer, and the arithmetic mean along it. Several axes are taken in turn.
"""

import math
from collections.abc import Container, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde.discretize.grids.averages import Cells
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.gram import cell_values
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import with_hints
from qpde.problems.data import Data
from qpde.problems.terms import Derivative
from qpde.tensors.box import Box
from qpde.tensors.lines import Pieces
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

Matrix = Sequence[Sequence[Samples]]

_ORDER = 4
_MOST_POINTS = 1 << 20
"""The quadrature points at which a whole matrix may be held."""


class _Rule(NamedTuple):
    """A quadrature rule on some `cells` of an axis. Those that are `layered` have several points.

    Point i lies in cells[owners[i]] at the coordinate places[i], and has that cell's share weights[i].
    """

    cells: Indices
    layered: Indices
    owners: Indices
    places: Reals
    weights: Reals


class Layers:
    """The cells of a grid in which some `data` jumps or has a narrow pulse, with a rule on each axis."""

    def __init__(self, nodes: GridNodes, data: Container[Data], rules: Mapping[int, _Rule]) -> None:
        self._nodes, self._data, self._rules = nodes, data, rules
        counts = [len(rules[r].places) if r in rules else 1 for r in range(len(nodes.axes))]
        self._box = Box(tuple(map(range, counts)), nodes.box.qubits)

    def sample(self, data: Data) -> Samples:
        """The data at the quadrature points. Data without layers has its one value in each cell."""
        numbers = {r: self._box.along(r) for r in self._rules}
        if data in self._data:
            point = [np.full([1] * self._box.dimension, axis.origin) for axis in self._nodes.axes]
            for r, rule in self._rules.items():
                point[r] = rule.places[numbers[r]]
            values = data.evaluate(point)
        else:
            cells = {r: rule.cells[rule.owners[numbers[r]]] for r, rule in self._rules.items()}
            values = cell_values(self._nodes, data).evaluate(cells)
        return Samples.of(values, self._box, data.key)

    def laminate(self, at_points: Matrix, in_cells: Matrix, normal: Sequence[int | None]) -> Matrix:
        """A matrix `in_cells`, with the laminate of its values `at_points` in the layered ones.

        `normal[r]` numbers the stress that is continuous along axis r, if there is one.
        """
        table = np.moveaxis(np.array([[a.dense() for a in row] for row in at_points]), (0, 1), (-2, -1))
        for r, rule in self._rules.items():
            weighted = np.moveaxis(_exchanged(table, normal[r], 1), r, -1) * rule.weights
            means = np.add.reduceat(weighted, np.unique(rule.owners, return_index=True)[1], axis=-1)
            table = _exchanged(np.moveaxis(means, -1, r), normal[r], -1)
        return [
            [self._patched(plain, table[..., i, j]) for j, plain in enumerate(row)]
            for i, row in enumerate(in_cells)
        ]

    def mean(self, at_points: Samples, in_cells: Samples, harmonic: Container[int]) -> Samples:
        """The laminate of a scalar: its mean is `harmonic` along some axes, and arithmetic on the rest."""
        normal = [0 if r in harmonic else None for r in range(self._box.dimension)]
        return self.laminate([[at_points]], [[in_cells]], normal)[0][0]

    def _patched(self, plain: Samples, table: Array) -> Samples:
        """The `plain` values, with those of the table in the layered cells."""
        rules, box = self._rules, plain.box
        means = table.reshape([len(rule.cells) for rule in rules.values()])
        if not means.any() and plain.is_zero:
            return plain

        def function(*indices: Indices) -> Array:
            at = dict(zip(rules, indices, strict=True))
            layered = reduce(np.logical_or, (np.isin(j, rules[r].layered) for r, j in at.items()))
            rows = tuple(np.searchsorted(rules[r].cells[:-1], j) for r, j in at.items())
            return np.where(layered, means[rows], plain.evaluate(at))

        def hints() -> Resolution:
            cuts = {r: frozenset(np.append(x.layered, x.layered + 1).tolist()) for r, x in rules.items()}
            return Resolution.union([plain.resolution(), Resolution(cuts)])

        lazy = Samples.product([Factor(tuple(rules), function, hints)], box, plain.key)
        return lazy if lazy.is_sampled else with_hints(Samples.of(lazy.table(), box, plain.key), hints)


def layers_of(nodes: GridNodes, data: Sequence[Data]) -> Layers | None:
    """The layers in some data, or None if it has none or varies along several axes of a very fine grid."""
    axes = nodes.axes
    used = sorted({r for entry in data for r in entry.axes(len(axes))})
    found = {(entry, r): _cuts(axes, entry, r) for entry in data for r in entry.axes(len(axes))}
    layered = {entry for (entry, _), (cells, _) in found.items() if len(cells)}
    if not nodes.averages or not layered:
        return None
    if len(used) > 1 and math.prod(axes[r].cells for r in used) > _MOST_POINTS:
        return None
    rules = {}
    for r in used:
        cells, cuts = zip(*(pair for (_, s), pair in found.items() if s == r), strict=True)
        order = _ORDER if any(entry.formula for entry in layered) else 1
        rules[r] = _rule(axes[r], np.unique(np.hstack(cells)), np.hstack(cuts), order, len(used) > 1)
    fits = math.prod(len(rule.places) for rule in rules.values()) <= _MOST_POINTS
    return Layers(nodes, layered, rules) if fits else None


def _cuts(axes: tuple[Axis, ...], data: Data, r: int) -> tuple[Indices, Reals]:
    """The cells of axis r that hold a layer of the data, and the cuts in them in spacings from the origin."""
    if (table := data.table) and table.on_cells:
        rows = np.moveaxis(table.values, table.axes.index(r), 0)
        jumps = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=tuple(range(1, rows.ndim)))) + 1
        cuts = jumps * float(axes[r].cells) / len(rows)
        return np.floor(cuts[cuts % 1 != 0]).astype(np.int64), cuts
    return Cells(axes, tuple(range(len(axes)))).layers(data, r)


def _rule(axis: Axis, layered: Indices, cuts: Reals, order: int, whole: bool) -> _Rule:
    """Gauss's rule between the cuts of the layered cells. A `whole` axis adds the others' centres."""
    inside = cuts[np.isin(np.floor(cuts), layered)]
    pieces = Pieces.between(len(layered), (np.searchsorted(layered, np.floor(inside)), inside % 1))
    line, shares, weights = pieces.rule(order)
    cells = np.arange(axis.cells) if whole else layered
    plain = np.setdiff1d(cells, layered)
    owners = np.searchsorted(cells, np.append(layered[line], plain))
    places = axis.coordinates(np.append(layered[line] + shares, plain + 0.5))
    ascending = np.argsort(owners, kind="stable")
    weights = np.append(weights, np.ones(len(plain)))
    return _Rule(cells, layered, owners[ascending], places[ascending], weights[ascending])


def _exchanged(matrices: Array, n: int | None, sign: int) -> Array:
    """The partial inverse for stress n of the matrices on the last two axes. The `sign` −1 undoes it."""
    if n is None:
        return matrices
    pivot = matrices[..., n, n]
    ratios = matrices[..., n] / pivot[..., None]
    result = matrices - ratios[..., :, None] * matrices[..., None, n, :]
    result[..., n, :] = result[..., :, n] = sign * ratios
    result[..., n, n] = -1 / pivot
    return np.asarray(result)


def coefficient_at_nodes(nodes: GridNodes, term: Derivative) -> Samples:
    """A term's coefficient. A rigidity takes the harmonic mean, as the bending moment is continuous."""
    if not (2 in term.outer and 2 in term.orders):
        return nodes.averaged(term.coefficient)
    if len(nodes.axes) == 1:
        return nodes.averaged(term.coefficient, along=0)
    return nodes.averaged(term.coefficient, power=-1)
