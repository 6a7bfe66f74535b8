"""What a quadrature rule offers, so that an observable is built alike on a grid, a shape and a mesh.

A rule has points p with weights. There a derivative of a field is (Du)(p) + k(p), where the matrix D acts on
the unknowns and k comes from the Dirichlet data. So a weighted sum of derivatives is a row times the
unknowns, and a weighted sum of products of two derivatives is a matrix between them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices
from qpde._errors import InputError
from qpde.discretize.fields import Field
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.coefficients import extended
from qpde.discretize.stencils.stencil import Offset, conjugate
from qpde.discretize.values import ROUNDING
from qpde.problems.data import Data
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples


class EmptySideError(InputError):
    """A side of a grid's box lies outside its shape."""


class Region(NamedTuple):
    """The point `at`, a `side`, or else the whole domain. A side of a grid's box is an axis and an end."""

    at: tuple[float, ...] | None = None
    side: tuple[int, int] | str | None = None


class Partial(NamedTuple):
    """The partial derivative of a field that has one of the `orders` along each axis."""

    field: Field
    orders: tuple[int, ...]


@dataclass(frozen=True)
class Bands:
    """The matrix (Mv)[j] = Σ_o terms[o][j]·v[j + o] from the box `columns` to the box `rows` of a grid."""

    axes: tuple[Axis, ...]
    rows: Box
    columns: Box
    terms: Mapping[Offset, Samples]

    def __add__(self, other: "Bands") -> "Bands":
        shared = {o: values + other.terms[o] for o, values in self.terms.items() if o in other.terms}
        return replace(self, terms={**self.terms, **other.terms, **shared})

    def band(self, offset: Offset) -> Samples:
        """The entries with one offset. They are zero where the column lies outside its box."""
        values = self.terms.get(offset, Samples(self.rows))
        return values * moved(Samples.full(1.0, self.columns), self.axes, self.rows, offset)

    def on_hull(self) -> "Bands":
        """The square matrix on the least box that holds the rows and the columns. It is zero beyond them."""
        if self.rows == self.columns:
            return self
        hull = self.rows.hull(self.columns)
        return Bands(self.axes, hull, hull, {o: moved(self.band(o), self.axes, hull) for o in self.terms})

    def is_hermitian(self) -> bool:
        if self.rows != self.columns:
            return False
        allowed = 100 * ROUNDING * norm_bound(self)
        for offset in self.terms:
            mirrored = conjugate(self.band(tuple(-step for step in offset)))
            if (self.band(offset) - moved(mirrored, self.axes, self.rows, offset)).peak() > allowed:
                return False
        return True

    def tocsr(self) -> sparse.csr_array:
        shape = self.rows.size, self.columns.size
        total = sparse.csr_array(shape, dtype=float)
        for offset in self.terms:
            entries = self.band(offset).flat()
            places = np.unravel_index(np.arange(self.rows.size), self.rows.shape, "F")
            lines = zip(places, offset, self.rows.ranges, self.columns.ranges, strict=True)
            reached = tuple(j + step + own.start - other.start for j, step, own, other in lines)
            columns = np.ravel_multi_index(reached, self.columns.shape, "wrap", "F")
            total = total + sparse.csr_array((entries, (np.arange(len(entries)), columns)), shape=shape)
        return total


Matrix = Bands | sparse.csr_array


def norm_bound(matrix: Matrix) -> float:
    """A bound on the spectral norm: the sum of the bands' peaks, or √(‖M‖₁·‖M‖∞)."""
    if isinstance(matrix, Bands):
        return sum(values.peak() for values in matrix.terms.values())
    return float(np.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max()))


def is_hermitian(matrix: Matrix) -> bool:
    if isinstance(matrix, Bands):
        return matrix.is_hermitian()
    return bool(abs(matrix - matrix.conj().T).max() <= 100 * ROUNDING * norm_bound(matrix))


def correlated(values: Samples, r: int, axis: Axis, taps: Mapping[int, float], target: range) -> Samples:
    """Σ_o taps[o]·values[j + o] for j in the `target` of axis r. The values are zero outside their box."""
    source, box = values.box.ranges[r], values.box.replace(r, target)
    stays_inside = target[0] + min(taps) in source and target[-1] + max(taps) in source
    if (axis.periodic or stays_inside) and (r not in values.axes or list(taps) == [0]):
        return (values * sum(taps.values())).on(box)

    def neighbour(u: Callable[[Indices], Array], j: Indices) -> Array:
        return u(j % axis.cells) if axis.periodic else extended(u, j, source, periodic=False)

    for _ in range(max(map(abs, taps)) - 1):  # each pass lets the panels allow for one more neighbour
        values = values.along(r, neighbour)
    return values.along(r, lambda u, j: np.asarray(sum(t * neighbour(u, j + o) for o, t in taps.items()))).on(
        box
    )


def moved(values: Samples, axes: Sequence[Axis], box: Box, offset: Offset | None = None) -> Samples:
    """values[j + offset] for j in another box. They are zero outside their own."""
    for r, axis in enumerate(axes):
        values = correlated(values, r, axis, {offset[r] if offset else 0: 1.0}, box.ranges[r])
    return values.on(box)


class Rule(ABC):
    """Points in a region with their `weights`, which hold the element of volume or of area."""

    weights: Samples

    @abstractmethod
    def coefficient(self, data: Data, time: float, along: int | None = None) -> Samples:
        """The data at the points. It may say `along` which axis the derivative is that it multiplies."""

    def weighted(self, weight: Data) -> Samples:
        """The weights times an observable's own."""
        return self.weights * self.coefficient(weight, 0.0)

    @abstractmethod
    def normal(self, r: int) -> Samples:
        """One component of a side's outward normal."""

    @abstractmethod
    def known(self, partial: Partial) -> Samples:
        """The share k of the Dirichlet data in a derivative."""

    @abstractmethod
    def row(self, partial: Partial, values: Samples) -> Samples:
        """The weight w with Σ_p values·Du = Σ mass·w·u."""

    @abstractmethod
    def matrix(self, left: Partial, right: Partial, values: Samples) -> Matrix:
        """The matrix B with Σ_p values·conj(D₁u)·D₂v = y†·B·z, for the amplitudes y of u and z of v."""
