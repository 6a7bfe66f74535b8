"""Matrix-valued diffusion, and the data that only a mesh has: values by material and conditions by group."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace

from qpde._errors import InputError
from qpde.problems.boundary import Condition
from qpde.problems.checks import is_list, is_table, listed
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.mesh import Mesh
from qpde.problems.names import folded, join, suggestion
from qpde.problems.terms import Diffusion, TensorDiffusion, Term


@dataclass(frozen=True, eq=False, repr=False)
class Compound(Data):
    """Data that is made of several `parts`."""

    parts: tuple[Data, ...] = ()

    @property
    def time_dependent(self) -> bool:
        return any(part.time_dependent for part in self.parts)

    def without_deltas(self) -> Data:
        return replace(self, parts=tuple(part.without_deltas() for part in self.parts))

    def check(self, dimension: int) -> None:
        for part in self.parts:
            part.check(dimension)

    def _identity(self) -> Hashable:
        return type(self).__name__, self.parts, getattr(self, "names", ())


@dataclass(frozen=True, eq=False, repr=False)
class Tensor(Compound):
    """A matrix-valued coefficient, whose `parts` are the entries row by row."""

    def check(self, dimension: int) -> None:
        if len(self.parts) != dimension**2:
            raise InputError(f"{self.key}: in {dimension}D a matrix is {dimension} × {dimension}.")
        super().check(dimension)

    @property
    def rows(self) -> tuple[tuple[Data, ...], ...]:
        size = round(len(self.parts) ** 0.5)
        return tuple(self.parts[row * size : (row + 1) * size] for row in range(size))

    def __repr__(self) -> str:
        return repr([list(row) for row in self.rows])


@dataclass(frozen=True, eq=False, repr=False)
class NamedParts(Compound):
    """Data with one part for each of the `names`."""

    names: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return repr(dict(zip(self.names, self.parts, strict=True)))


class ByMaterial(NamedParts):
    """Data by material, where "default" stands for all other cells."""


def mesh_data(value: object, key: str) -> object:
    """The `Data` for a table by material or for a diffusion matrix. Any other value comes back as it is."""
    if is_table(value):
        table = folded(value, key)
        parts = (Data.of(_tensor(part, join(key, name)), join(key, name)) for name, part in table.items())
        return ByMaterial(key, parts=tuple(parts), names=tuple(table))
    return _tensor(value, key)


def grid_data(value: object, key: str, domain: object) -> object:
    """The `Data` for a d × d diffusion matrix on a grid. Nodal values of that shape stay as they are."""
    if not isinstance(domain, Grid) or domain.dimension < 2 or not is_list(value):
        return value
    rows, size = listed(value), domain.dimension
    if len(rows) != size or not all(is_list(row) and len(listed(row)) == size for row in rows):
        return value
    entries = [entry for row in rows for entry in listed(row)]
    numeric = not any(isinstance(entry, str | Data) or callable(entry) for entry in entries)
    is_nodal = any(map(is_list, entries)) or (numeric and size == 2 and max(domain.cells, default=4) <= 3)
    return value if is_nodal else _tensor(value, key)


def with_tensors(terms: Iterable[Term], domain: object) -> tuple[Term, ...]:
    """The terms, where on a grid a diffusion with a matrix has become a `TensorDiffusion`."""
    return tuple(
        TensorDiffusion(term.coefficient.rows)
        if isinstance(domain, Grid) and isinstance(term, Diffusion) and isinstance(term.coefficient, Tensor)
        else term
        for term in terms
    )


def _tensor(value: object, key: str) -> object:
    rows = list(value) if is_list(value) and key.startswith("data.diffusion") else []  # type: ignore[call-overload]
    if not rows or not all(map(is_list, rows)):
        return value
    if any(len(row) != len(rows) for row in rows):
        raise InputError(f"{key}: the matrix is not square. Write it as [[2, 1], [1, 2]].")
    entries = (Data.of(a, f"{key}[{r}][{s}]") for r, row in enumerate(rows) for s, a in enumerate(row))
    return Tensor(key, parts=tuple(entries))


def check_groups(mesh: Mesh, boundary: Mapping[str, Condition]) -> None:
    for name, condition in boundary.items():
        key = join("boundary", name)
        check_name(name, key, mesh.boundaries, "boundary group")
        if condition.kind == "periodic":
            raise InputError(f"{key}: a mesh cannot be periodic. Use a grid, or another condition.")
        if name != "default" and condition.kind != "dirichlet" and mesh.dimension not in mesh._groups[name]:
            raise InputError(f"{key}: the group holds no facets, so no flux passes it. Give it `dirichlet`.")


def check_materials(mesh: Mesh, data: Data) -> None:
    for name in data.names if isinstance(data, ByMaterial) else ():
        check_name(name, join(data.key, name), mesh.materials, "material")


def check_name(name: str, key: str, known: Collection[str], what: str) -> None:
    if name != "default" and name not in known:
        listed = f"It has: {', '.join(known)}." if known else "It has none."
        hint = suggestion(name, known, " ")
        raise InputError(f"{key}: the mesh has no such {what}. {listed} {hint}".strip())
