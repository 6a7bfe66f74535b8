"""The exact solution that a user gives, for the first field or for several."""

from collections.abc import Mapping, Sequence

from qpde._errors import InputError
from qpde.problems.boundary import entry_of
from qpde.problems.checks import is_list, listed
from qpde.problems.data import Data
from qpde.problems.materials import NamedParts, mesh_data
from qpde.problems.mesh import Mesh
from qpde.problems.names import fold, folded, join, suggestion
from qpde.problems.terms import Domain

_KEY = "data.exact"


class ByField(NamedParts):
    """Data by field."""


def exact_solution(given: object, fields: Sequence[str], domain: Domain) -> Data:
    """The data for one function, for a table by field, or for a list of the first fields.

    In a table the name of a vector takes a list. On a mesh, a table that names no field is one by material.
    """
    if is_list(given) and len(fields) > 1 and len(listed(given)) in {len(fields), domain.dimension} - {1}:
        given = dict(zip(fields, listed(given), strict=False))
    if not isinstance(given, Mapping):
        return Data.of(given, _KEY)
    names = {fold(field): field for field in fields}
    axes, table = "xyz"[: domain.dimension], folded(given, _KEY)
    if isinstance(domain, Mesh) and not any(name in names or f"{name}x" in names for name in table):
        return Data.of(mesh_data(given, _KEY), _KEY)
    parts = {}
    for name, value in table.items():
        key = join(_KEY, name)
        if name in names:
            parts[names[name]] = Data.of(value, key)
        elif all(name + axis in names for axis in axes):
            entries = (entry_of(value, k, len(axes), key) for k in range(len(axes)))
            parts |= {
                names[name + axis]: Data.of(entry, key) for axis, entry in zip(axes, entries, strict=True)
            }
        else:
            hint = suggestion(name, fields, f"Its fields are {', '.join(fields)}.")
            raise InputError(f"{key}: the problem has no such field. {hint}")
    if not parts:
        raise InputError(f"{_KEY}: the table is empty. Give a formula for a field, or remove it.")
    return ByField(_KEY, parts=tuple(parts.values()), names=tuple(parts))
