"""Writing fields as a VTU file for ParaView, on all nodes of the grid or mesh, Dirichlet nodes included."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError
from qpde._program import Program
from qpde.problems.grid import Grid
from qpde.problems.mesh import Mesh
from qpde.problems.mesh_files import fem_module
from qpde.problems.terms import ONE
from qpde.results.on_mesh import mesh_fields
from qpde.results.outcome import Outcome
from qpde.results.scene import Snapshot, located
from qpde.results.vectors import vectors

_CORNERS = [0b000, 0b001, 0b011, 0b010, 0b100, 0b101, 0b111, 0b110]
"""The corners of a line, a quadrilateral or a hexahedron in VTK's order, with one bit for each axis."""


class _Content(NamedTuple):
    points: Reals
    cells: dict[str, Indices]
    on_points: dict[str, Array]
    on_cells: dict[str, Array]


def write_vtu(path: Path, program: Program, result: Outcome) -> None:
    """Write the result's fields. A complex field becomes NAME_real and NAME_imaginary."""
    domain = program.problem.domain
    if domain.dimension > 3:
        raise InputError(f"save: VTU holds three axes, and the grid has {domain.dimension}; use .npz or .csv")
    if isinstance(domain, Grid):
        content = _of_grid(program, result, domain)
    elif isinstance(domain, Mesh):
        content = _of_mesh(program, result, domain)
    else:
        vertices = np.arange(len(domain.points))[:, None]
        content = _Content(domain.points, {"vertex": vertices}, result.fields, {})
    ends = np.cumsum([len(cells) for cells in content.cells.values()])[:-1]
    fem_module("meshio").Mesh(
        np.pad(content.points, ((0, 0), (0, 3 - domain.dimension))),
        list(content.cells.items()),
        point_data=_real_arrays(_with_vectors(content.on_points)),
        cell_data={name: np.split(values, ends) for name, values in _real_arrays(content.on_cells).items()},
    ).write(path, "vtu")


def _with_vectors(fields: dict[str, Array]) -> dict[str, Array]:
    """The fields, and each vector among them as one array of three columns, for glyphs and warping."""
    zero = np.zeros(len(next(iter(fields.values()), ())))
    return fields | {
        name: np.column_stack([fields[parts[r]] if r in parts else zero for r in range(3)])
        for name, parts in vectors(fields).items()
    }


def _real_arrays(fields: dict[str, Array]) -> dict[str, Reals]:
    arrays: dict[str, Array] = {}
    for name, v in fields.items():
        arrays |= {f"{name}_real": v.real, f"{name}_imaginary": v.imag} if np.iscomplexobj(v) else {name: v}
    return {name: np.ascontiguousarray(values) for name, values in arrays.items()}


def _of_mesh(program: Program, result: Outcome, mesh: Mesh) -> _Content:
    content = _Content(mesh.points, mesh._blocks, {}, {})
    for name, field in mesh_fields(program.problem, result._layout, result._readings.magnitudes).items():
        (content.on_cells if field.on_cells else content.on_points)[name] = field.spread(result.fields[name])
    return content


def _of_grid(program: Program, result: Outcome, grid: Grid) -> _Content:
    shape, dimension = [n + 1 for n in grid.cells], grid.dimension
    lines = [np.linspace(x, x + side, n) for x, side, n in zip(grid.origin, grid.lengths, shape, strict=True)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    numbers = np.arange(math.prod(shape)).reshape(shape)
    corners = [
        numbers[tuple(slice(1, None) if corner >> r & 1 else slice(-1) for r in range(dimension))].ravel()
        for corner in _CORNERS[: 1 << dimension]
    ]
    kept = (grid._shape or ONE).evaluate(list(np.moveaxis(points, -1, 0))) != 0
    fields = {name: _on_vertices(program, result, name, lines)[kept] for name in result.fields}
    whole = np.column_stack(corners)
    renumbered = (np.cumsum(kept) - 1)[whole[kept.ravel()[whole].all(axis=1)]]
    return _Content(points[kept], {("line", "quad", "hexahedron")[dimension - 1]: renumbered}, fields, {})


def _on_vertices(program: Program, result: Outcome, name: str, lines: list[Reals]) -> Array:
    """A field at all vertices of the grid, with the boundary values that its plot shows."""
    values, magnitudes = result.fields[name], result._readings.magnitudes
    shown = located(
        Snapshot("", result.points[name], values, magnitudes), program.problem, result._layout[name]
    )
    section = shown.section(range(len(lines)), [0] * len(lines))
    return np.asarray(section.interpolated(section.completed(values, magnitudes), np.ix_(*lines)))
