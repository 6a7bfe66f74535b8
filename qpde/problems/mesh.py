"""An unstructured mesh for first-order finite elements (Li, §2.1), with named boundaries and materials."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError
from qpde.problems.cells import FACETS, KINDS, check_shapes, distinct, place, unsupported, without_flat_axes
from qpde.problems.data import Data
from qpde.problems.mesh_files import RawMesh, read_mesh
from qpde.problems.names import brief, checked_call, fold, folded, join, naming

_SKFEM = {"MeshLine1", "MeshTri1", "MeshQuad1", "MeshTet1"}


class Mesh:
    """A mesh of intervals, of triangles and quadrilaterals, or of tetrahedra. It needs the extra `fem`.

    Args:
        source: The source is the path of a mesh file (Gmsh, VTK, Abaqus, Medit and others), a scikit-fem
            mesh, or the points, one in each row.
        cells: Beside points, the cells are an array with the nodes of one cell in each row, or a list of
            them.
        boundaries: This table names further groups of facets. A group is a condition that is true at the
            centres of its boundary facets, or the nodes of its facets, with one facet in each row. By default
            the mesh has only the groups in its file.
        materials: This table names further groups of cells. A group is a condition that is true at the
            centres of its cells, or their indices. By default the mesh has only the materials in its file.

    Attributes:
        points: The coordinates of all nodes as they were given, without a flat last coordinate.

    >>> qpde.Mesh([[0, 0], [1, 0], [0, 1]], [[0, 1, 2]], boundaries={"left": "x < 0.1"}).boundaries
    ('left',)
    """

    points: Reals
    _radial = 0

    @checked_call("mesh")
    def __init__(
        self,
        source: Any,
        cells: Any = None,
        *,
        boundaries: Mapping[str, Any] | None = None,
        materials: Mapping[str, Any] | None = None,
    ) -> None:
        is_file = isinstance(source, str | os.PathLike)
        with naming(f"mesh.file: {source}" if is_file else "mesh"):
            if cells is not None:
                content = RawMesh(checked_points(source), _blocks(cells), {}, {})
            else:
                content = read_mesh(Path(source)) if is_file else _from_skfem(source)
            numbers = self._set_cells(content)
            self._set_facets(content)
        self._materials = {fold(name): np.unique(numbers[part]) for name, part in content.materials.items()}
        self._groups = {fold(name): _by_size(parts) for name, parts in content.groups.items()}
        for name, test in folded(materials or {}, "mesh.materials").items():
            self._materials[name] = self._chosen_cells(test, join("mesh.materials", name), numbers)
        for name, test in folded(boundaries or {}, "mesh.boundaries").items():
            self._groups[name] = _by_size([self._chosen_facets(test, join("mesh.boundaries", name))])

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the groups of facets, each of which can take a boundary condition."""
        return tuple(self._groups)

    @property
    def materials(self) -> tuple[str, ...]:
        """The names of the groups of cells, each of which can take coefficients of its own."""
        return tuple(self._materials)

    def __repr__(self) -> str:
        cells = ", ".join(f"{len(block):,} {kind}" for kind, block in self._blocks.items())
        return f"<Mesh of {len(self._used):,} nodes: {cells}>"

    def _set_cells(self, content: RawMesh) -> Indices:
        """Store one block for each kind of cell. Repeats are merged: Gmsh 2 lists a cell once a group.

        Returns the new index of each given cell.
        """
        points, given = content.points, content.blocks
        for nodes in (*given, *content.lower, *(part for parts in content.groups.values() for part in parts)):
            _check_nodes(nodes, len(points))
        self._used = np.unique(np.concatenate([block.ravel() for block in given]))
        if not np.isfinite(points[self._used]).all():
            raise InputError("some coordinates are not finite. Repair the mesh.")
        self.points = np.array(without_flat_axes(points, given, content.dimension))
        self.points.setflags(write=False)
        sizes = np.concatenate([np.full(len(block), block.shape[1]) for block in given])
        self._blocks: dict[str, Indices] = {}
        numbers, start = np.empty_like(sizes), 0
        for size in dict.fromkeys(block.shape[1] for block in given):
            cells = np.vstack([block for block in given if block.shape[1] == size])
            check_shapes(self.points, cells, start)
            first, which = distinct(cells)
            self._blocks[KINDS[self.dimension, size]], numbers[sizes == size] = cells[first], start + which
            start += len(first)
        self._centres = np.vstack([self.points[block].mean(axis=1) for block in self._blocks.values()])
        self._given = np.unique(numbers, return_index=True)[1]  # for values that are listed by cell
        return numbers

    def _set_facets(self, content: RawMesh) -> None:
        facets = np.vstack([block[:, f] for kind, block in self._blocks.items() for f in FACETS[kind]])
        marked = [nodes for nodes in content.lower if nodes.shape[1] == self.dimension]
        first, which = distinct(np.vstack([facets, *marked]))
        sharing = np.bincount(which[: len(facets)], minlength=len(first))
        if sharing.max() > 2:
            where = place(self.points[facets[first[sharing.argmax()]]])
            raise InputError(f"more than two cells share the facet at {where}. Remove those that overlap.")
        self._surface = facets[first[sharing == 1]]
        others = (nodes for nodes in content.lower if nodes.shape[1] != self.dimension)
        unattached = sum(int((~np.isin(nodes, self._used).all(axis=1)).sum()) for nodes in others)
        self._stray = int((sharing == 0).sum()) + unattached

    def _chosen_cells(self, test: Any, key: str, numbers: Indices) -> Indices:
        if isinstance(test, str) or callable(test):
            return np.flatnonzero(_holds(test, key, self._centres))
        with naming(key):
            mask = isinstance(test, np.ndarray) and test.dtype == bool and test.shape == numbers.shape
            chosen = _integers(np.flatnonzero(test) if mask else test).ravel()
            _check_nodes(chosen, len(numbers), "cell")
        return np.unique(numbers[chosen])

    def _chosen_facets(self, test: Any, key: str) -> Indices:
        if isinstance(test, str) or callable(test):
            return np.asarray(self._surface[_holds(test, key, self.points[self._surface].mean(axis=1))])
        with naming(key):
            nodes = _integers(test)
            _check_nodes(nodes, len(self.points))
        return nodes.reshape(len(nodes), -1)


def _by_size(parts: list[Indices]) -> dict[int, Indices]:
    """The facets, edges or points of a group, each once, by their number of nodes."""
    sizes = {part.shape[1] for part in parts if len(part)}
    stacks = {size: np.vstack([part for part in parts if part.shape[1] == size]) for size in sizes}
    return {size: rows[distinct(rows)[0]] for size, rows in stacks.items()}


def _holds(test: Any, key: str, centres: Reals) -> Array:
    data = Data.of(test, key).steady()
    data.check(centres.shape[1])
    chosen = data.evaluate(list(centres.T)) != 0
    if not chosen.any():
        raise InputError(f"{key}: it is true at no centre. Allow for rounding, as in abs(x - 1) < 1e-9.")
    return np.asarray(chosen)


def _check_nodes(nodes: Indices, count: int, what: str = "node") -> None:
    if nodes.size and not 0 <= nodes.min() <= nodes.max() < count:
        raise InputError(f"it refers to a {what} that does not exist. There are {count:,}, counted from 0.")


def _integers(given: Any) -> Indices:
    try:
        values = np.atleast_1d(given)
        whole = values.size and values.dtype.kind in "iuf" and bool((values == values.round()).all())
    except ValueError:
        whole = False
    if not whole:
        raise InputError(f"expected an array of whole numbers, but got {brief(given)}.")
    return values.astype(np.int64)


def _blocks(cells: Any) -> list[Indices]:
    """The cells as arrays of nodes, from one array, a list of arrays, or a list of cells of several kinds."""
    parts = cells if isinstance(cells, list | tuple) and len(cells) else [cells]
    blocks = [np.atleast_2d(_integers(part)) for part in parts]
    if any(block.ndim > 2 or not 2 <= block.shape[1] <= 4 for block in blocks):
        raise InputError(
            f"expected the 2, 3 or 4 nodes of a first-order cell a row, but got the shape {blocks[0].shape}."
        )
    return blocks


def checked_points(given: Any) -> Reals:
    try:
        points = np.array(given, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if not points.size or points.ndim not in (1, 2) or points.size > 3 * len(points):
        raise InputError(f"expected 1 to 3 coordinates of one point a row, but got {brief(given)}.")
    return points.reshape(len(points), -1)


def _from_skfem(mesh: Any) -> RawMesh:
    if not hasattr(mesh, "doflocs"):
        raise InputError(f"expected a path, a scikit-fem mesh, or points and cells, but got {brief(mesh)}.")
    if type(mesh).__name__ not in _SKFEM:
        raise unsupported(type(mesh).__name__)
    groups = {name: [mesh.facets[:, np.asarray(part)].T] for name, part in (mesh.boundaries or {}).items()}
    return RawMesh(mesh.p.T, [mesh.t.T.astype(np.int64)], dict(mesh.subdomains or {}), groups, mesh.dim())
