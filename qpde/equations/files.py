"""Problem files. The tables are flattened into an equation's keywords, and its class checks the values."""

import os
import pkgutil
import re
from importlib import import_module
from pathlib import Path
from typing import Any

from qpde._errors import InputError
from qpde.equations.pde import PDE
from qpde.problems.checks import is_list, whole
from qpde.problems.data_files import relative_to
from qpde.problems.grid import Grid
from qpde.problems.mesh import Mesh
from qpde.problems.names import brief, choice, fold, folded, join, naming, suggestion
from qpde.problems.problem import Problem
from qpde.problems.toml import read_toml

_MODULES = [
    entry.name for entry in pkgutil.iter_modules([str(Path(__file__).parent)]) if entry.name != "files"
]
# Every class in this folder that has an `equation` is one, so a new file needs no entry here.
EQUATIONS: dict[str, type[Problem]] = {
    kind.equation: kind
    for name in _MODULES
    for kind in vars(import_module(f"qpde.equations.{name}")).values()
    if isinstance(kind, type)
    and issubclass(kind, Problem)
    and isinstance(getattr(kind, "equation", None), str)
}


def equation_named(name: object) -> type[Problem]:
    """The equation of that name, however it is spelt: "Schrödinger" and "reaction-diffusion" count."""
    if isinstance(name, str):
        name = re.sub("[-– ]", "_", re.sub("ö|o\u0308|oe", "o", fold(name)))
    return EQUATIONS[choice(name, "equation", EQUATIONS)]


FORMAT = 1
TYPED = r"[=(+*]|_[txyz]+\b"
"""The pattern that tells a typed equation from the name of one."""
_TABLES = ("grid", "mesh", "data", "options")
_FILE_KEYS = {
    **dict.fromkeys(("format", "equation", *_TABLES), ""),
    **dict.fromkeys(("cells", "lengths", "origin", "coordinates", "inside", "accuracy"), "grid"),
    **dict.fromkeys(("file", "boundaries", "materials"), "mesh"),
}


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file, which is TOML, and return the problem that it states.

    Raises:
        InputError: If the file cannot be read or does not state a valid problem.

    >>> with open("rod.toml", "w") as file:
    ...     print('equation = "poisson"', "grid.cells = [8]", "data.source = 1", sep="\\n", file=file)
    >>> qpde.load("rod.toml").equation
    'poisson'
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected the path of a problem file, but got {brief(path)}.")
    with naming(str(path)):
        document = read_toml(Path(path))
        if not document:
            raise InputError('the file is empty. State at least equation = "poisson", [grid] and [data].')
    top = folded(document, "")
    _check_format(top.get("format", FORMAT))
    content = {"": top} | {table: folded(top.get(table, {}), table) for table in _TABLES}
    equation = _equation(content)
    _check_keys(content, equation)
    domain = _mesh(content, Path(path).parent) if "mesh" in top else _grid(content["grid"])
    keys = {name: value for name, value in top.items() if name not in _FILE_KEYS}
    keys |= {"equation": top["equation"]} if equation is PDE else {}
    return equation(domain, **relative_to(Path(path).parent, keys | content["data"] | content["options"]))


def _grid(keys: dict[str, Any]) -> Grid:
    if "cells" not in keys:
        raise InputError(
            'grid.cells: missing. Under [grid], give the cells along each axis, as cells = [32], or "auto".'
        )
    return Grid(**keys)


def _mesh(content: dict[str, dict[str, Any]], folder: Path) -> Mesh:
    if "grid" in content[""]:
        raise InputError("mesh: the file has both [grid] and [mesh]. Keep one.")
    groups = dict(content["mesh"])
    file = groups.pop("file", None)
    if not isinstance(file, str) or not file.strip() or "\0" in file:
        raise InputError('mesh.file: expected a path relative to this file, as file = "part.msh".')
    return Mesh(folder / file.strip().replace("\\", "/"), **groups)


def _check_format(value: object) -> None:
    version = whole(value, "format")
    if version > FORMAT:
        raise InputError(
            f"format: the file has format {version}, and this qpde reads {FORMAT}. Upgrade qpde."
        )


def _equation(content: dict[str, dict[str, Any]]) -> type[Problem]:
    if "equation" not in content[""]:
        _check_keys(content, PDE, *EQUATIONS.values())
        raise InputError(
            f'equation: missing. On the first line, type one such as "u_t = u_xx", or name one of these: '
            f"{', '.join(EQUATIONS)}."
        )
    given = content[""]["equation"]
    is_typed = is_list(given) or (isinstance(given, str) and re.search(TYPED, given))
    return PDE if is_typed else equation_named(given)


def _check_keys(content: dict[str, dict[str, Any]], *equations: type[Problem]) -> None:
    """Refuse a key that none of these equations has, or that stands in the wrong table."""
    homes = _FILE_KEYS | {name: table for kind in equations for name, table in kind._tables.items()}
    del homes["domain"]
    for table, entries in content.items():
        for name in entries:
            if homes.get(name) != table:
                raise InputError(f"{join(table, name)}: {_misplaced(name, table, homes)}")


def _misplaced(name: str, table: str, homes: dict[str, str]) -> str:
    if name in homes:
        place = f"under [{homes[name]}]" if homes[name] else "to the top of the file, above the first table"
        return f"this key is in the wrong place. Move it {place}."
    owners = [equation for equation, kind in EQUATIONS.items() if name != "domain" and name in kind._tables]
    if owners:
        return f"this equation has no such key. Remove it, or use an equation that has: {', '.join(owners)}."
    return f"unknown key. {suggestion(name, [key for key, home in homes.items() if home == table])}"
