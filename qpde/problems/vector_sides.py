"""The conditions on a vector, such as a displacement or a velocity, as those on each of its components.

Besides the conditions of a scalar with a list for their data, a side may hold some components and leave the
others free: as "roller" or "symmetry", which hold the normal one, or as {dirichlet = [0.01, "free"]}.
"""

from collections.abc import Collection, Mapping

import numpy as np

from qpde._errors import InputError
from qpde.problems.boundary import Boundary, Condition, conditions, entry_of, side_places, unknown_side
from qpde.problems.checks import is_list, listed
from qpde.problems.grid import Grid
from qpde.problems.materials import check_name
from qpde.problems.mesh import Mesh
from qpde.problems.names import fold, folded, join
from qpde.problems.table import Table
from qpde.problems.terms import Domain

ROLLERS = ("roller", "symmetry", "slip")
FREE = ("free", "outflow")
HELD = ("clamped", "fixed")


class VectorSides(Table[Condition]):
    """The conditions on each component of a vector u, by names such as "ux.left"."""

    @classmethod
    def of(cls, given: object, domain: Domain) -> "VectorSides":
        """The table for what a user gave as `boundary`."""
        if isinstance(given, cls):
            return given
        for name, side in folded(given, "boundary").items() if isinstance(given, Mapping) else ():
            _require_lists(side, join("boundary", name), domain.dimension)
        return cls(
            {
                f"u{'xyz'[k]}.{name}": side
                for k in range(domain.dimension)
                for name, side in Boundary(component_conditions(given, "boundary", k, domain)).items()
            }
        )


def component_boundary(sides: Mapping[str, Condition], field: str) -> Boundary:
    """The conditions of one field, from those of all by names such as "ux.left"."""
    prefix = f"{field}."
    return Boundary({name.removeprefix(prefix): c for name, c in sides.items() if name.startswith(prefix)})


def component_conditions(given: object, key: str, k: int, domain: Domain) -> dict[str, Condition]:
    """The conditions that are given for component k of a vector, by lower-case name."""
    if given is None:
        return {}
    table = {"default": given} if isinstance(given, str) else dict(folded(given, key))
    if _is_among(table.get("default"), ROLLERS) and isinstance(domain, Grid):
        places = side_places(domain.dimension)
        table["default"] = "neumann"
        if not any(places.get(name) == (k, None) for name in table):
            table[f"x{k + 1}"] = "roller"
    own = {name: _own(side, name, join(key, name), k, domain) for name, side in table.items()}
    return conditions(own, key, (k, domain.dimension))


def _own(side: object, name: str, key: str, k: int, domain: Domain) -> object:
    """A side's condition, in which component k is either held or takes a flux."""
    if isinstance(side, list | tuple):
        return ["neumann" if _is_among(part, FREE) else part for part in side]
    if _is_among(side, ROLLERS):
        return "dirichlet" if _normal_axis(name, key, domain) == k else "neumann"
    if _is_among(side, FREE):
        return "neumann"
    if _is_among(side, HELD):
        return "dirichlet"
    table = dict(folded(side, key)) if isinstance(side, Mapping) else {}
    values = table.get("dirichlet")
    if not is_list(values) or not any(_is_among(value, ["free"]) for value in listed(values)):
        return side
    if not _is_among(entry_of(values, k, domain.dimension, f"{key}.dirichlet"), ["free"]):
        traction = entry_of(table.pop("neumann", 0), k, domain.dimension, f"{key}.neumann")
        if not _is_zero(traction):
            raise InputError(
                f"{key}.neumann: its component {'xyz'[k]} is held, and takes no load. Give it 0."
            )
        return table
    del table["dirichlet"]
    return {"neumann": 0} | table


def _is_among(value: object, names: Collection[str]) -> bool:
    return isinstance(value, str) and fold(value) in names


def _is_zero(value: object) -> bool:
    return isinstance(value, int | float | str) and value in (0, "0")


def _require_lists(side: object, key: str, dimension: int) -> None:
    """Refuse one value for all components, which is nearly always meant for one of them."""
    for k, part in enumerate(side if isinstance(side, list | tuple) else ()):
        _require_lists(part, f"{key}[{k}]", dimension)
    for kind, value in folded(side, key).items() if isinstance(side, Mapping) else ():
        if kind in ("dirichlet", "neumann") and not is_list(value) and not _is_zero(value):
            example = ", ".join(["1", *["0"] * (dimension - 1)])
            raise InputError(
                f"{key}.{kind}: expected a list with one component an axis, such as [{example}]."
            )


def _normal_axis(name: str, key: str, domain: Domain) -> int:
    """The axis that is normal to a side of a grid, or to every facet in a group of a mesh."""
    if not isinstance(domain, Mesh):
        if name not in (places := side_places(domain.dimension)):
            raise unknown_side(name, domain.dimension)
        return places[name][0]
    check_name(name, key, domain.boundaries, "boundary group")
    if (facets := domain._groups.get(name, {}).get(domain.dimension)) is not None:
        extents = np.ptp(domain.points[facets], axis=1).max(axis=0)
        if extents.min() <= 1e-9 * extents.max():
            return int(extents.argmin())
    raise InputError(
        f"{key}: on a mesh a roller needs a group of facets that are all normal to one axis. Name such a "
        'group, or hold a component along an axis, as in {dirichlet = [0, "free"]}.'
    )
