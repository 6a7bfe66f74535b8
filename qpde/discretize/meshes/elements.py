"""P1 and Q1 elements on a mesh, from scikit-fem, and the assembly of their matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from qpde._arrays import Indices, Reals
from qpde.problems.mesh import Mesh
from qpde.problems.mesh_files import fem_module

_SKFEM = {
    "line": ("MeshLine1", "ElementLineP1"),
    "triangle": ("MeshTri1", "ElementTriP1"),
    "quad": ("MeshQuad1", "ElementQuad1"),
    "tetra": ("MeshTet1", "ElementTetP1"),
}


@dataclass(frozen=True)
class Quadrature:
    """A quadrature rule: `places[cell, point]` and `weights[cell, point]`, and there the `values` of the
    basis functions or of their gradients as `values[cell, point, component, node]`."""

    places: Reals
    weights: Reals
    values: Reals

    def gram(self, coefficient: Reals | None = None) -> Reals:
        """The element matrices Σ w·Bᵀ·a·B, for one matrix a a cell."""
        mapped = self.values if coefficient is None else coefficient[:, None] @ self.values
        shape = len(mapped), -1, mapped.shape[-1]
        weighted = self.weights[:, :, None, None] * self.values
        return np.asarray(weighted.reshape(shape).transpose(0, 2, 1) @ mapped.reshape(shape))


@dataclass(frozen=True)
class Elements:
    """The cells of one kind, which are the `span` of the mesh's cells.

    A simplex has its one gradient at the centroid, and a quadrilateral has 2 × 2 Gauss points.
    """

    span: slice
    nodes: Indices
    gradients: Quadrature
    values: Quadrature
    mass: Reals

    def least_mass(self) -> float:
        """The least eigenvalue of an element's mass matrix against the lumped one: 1/(d + 2) for P1."""
        root = np.sqrt(self.mass.sum(axis=2))
        return float(np.linalg.eigvalsh(self.mass / root[:, None] / root[:, :, None]).min())


_KNOWN: WeakKeyDictionary[Mesh, list[Elements]] = WeakKeyDictionary()


def elements(mesh: Mesh) -> list[Elements]:
    if mesh not in _KNOWN:
        starts = np.cumsum([0, *map(len, mesh._blocks.values())])
        blocks = zip(mesh._blocks.items(), starts.tolist(), strict=False)
        _KNOWN[mesh] = [_elements(mesh.points, kind, cells, start) for (kind, cells), start in blocks]
    return _KNOWN[mesh]


def _elements(points: Reals, kind: str, cells: Indices, start: int) -> Elements:
    shape, element = (getattr(fem_module("skfem"), name) for name in _SKFEM[kind])
    mesh = shape(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T), sort_t=False)
    basis = fem_module("skfem").Basis(mesh, element(), intorder=2)
    places, weights = np.moveaxis(np.asarray(basis.global_coordinates()), 0, -1), np.asarray(basis.dx)
    values = Quadrature(
        places, weights, np.stack([np.asarray(f) for (f,) in basis.basis], axis=-1)[:, :, None]
    )
    count = None if kind == "quad" else 1
    slopes = np.stack([np.moveaxis(f.grad[..., :count], 0, -1) for (f,) in basis.basis], axis=-1)
    if count:
        places, weights = points[cells].mean(axis=1, keepdims=True), weights.sum(axis=1, keepdims=True)
    return Elements(
        slice(start, start + len(cells)), cells, Quadrature(places, weights, slopes), values, values.gram()
    )


def assemble(nodes: Sequence[Indices], matrices: Sequence[Reals], size: int) -> sparse.csr_array:
    """The sum of the element matrices."""
    total: sparse.csr_array = sparse.csr_array((size, size), dtype=float)
    for cells, local in zip(nodes, matrices, strict=True):
        corners, narrow = cells.shape[1], cells.astype(np.int32)  # SciPy sorts 32-bit indices sooner
        rows, columns = narrow.repeat(corners), np.tile(narrow, corners).ravel()
        total = total + sparse.csr_array((local.ravel(), (rows, columns)), shape=(size, size))
    return total


def stacked(nodes: Indices, rows: Reals, size: int) -> sparse.csr_array:
    """The matrix that has the `rows[cell, row]` of each cell in the columns of its nodes."""
    columns, width = np.broadcast_to(nodes[:, None], rows.shape), nodes.shape[1]
    layout = (rows.ravel(), columns.ravel(), np.arange(0, rows.size + 1, width))
    return sparse.csr_array(layout, shape=(rows.size // width, size), copy=True)


def facet_shares(points: Reals, facets: Indices) -> Reals:
    """The part of each facet's measure that nodal quadrature gives to each of its nodes."""
    edges, count = points[facets[:, 1:]] - points[facets[:, :1]], facets.shape[1]
    measures = np.sqrt(abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))) / max(count - 1, 1)
    return np.asarray(np.broadcast_to(measures[:, None] / count, facets.shape))
