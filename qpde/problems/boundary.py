"""Boundary conditions, and which of them holds on each side of a grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Literal, cast

from qpde._errors import InputError
from qpde.problems.checks import is_list, is_table, listed
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.names import axis_name, brief, choice, fold, folded, join, suggestion
from qpde.problems.piecewise import piecewise
from qpde.problems.table import Table

Kind = Literal["dirichlet", "neumann", "robin", "periodic"]
KINDS = ("dirichlet", "neumann", "robin", "periodic")
SUPPORTS = ("clamped", "hinged", "free")
_SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
WALL = "wall"
"""The name of the side along which `grid.inside` cuts a grid."""
_FORMS = '"dirichlet", "neumann", "periodic", {dirichlet = g}, {neumann = g} or {robin = r, flux = g}'


@dataclass(frozen=True)
class Condition:
    """A boundary condition u = g, a·∂u/∂n = g or a·∂u/∂n + r·u = g, with g = `value` and r = `robin`.

    The normal n points outward.
    """

    kind: Kind
    value: Data
    robin: Data | None = None

    @classmethod
    def of(cls, given: object, key: str) -> "Condition":
        """The condition for a name, a table or a list of parts, written as in a problem file."""
        if isinstance(given, PartlyFixed | PartlyClamped):
            return given
        if isinstance(given, list | tuple) and any(is_table(part) for part in given):
            return _of_parts(given, key)
        if is_table(given) and "where" in folded(given, key):
            return _of_parts([given], key)
        if isinstance(given, Condition):
            given = given._written()
        if isinstance(given, str) and fold(given) in SUPPORTS:
            given = {fold(given): 0}
        if isinstance(given, str) and given.strip().isalpha() and fold(given) != "robin":
            kind = cast(Kind, choice(given, key, (*KINDS, *SUPPORTS)))
            return cls(kind, Data.of(0, f"{key}.{kind}"))
        table = folded(given, key, (*KINDS, *SUPPORTS, "flux")) if is_table(given) else {}
        if len(table) == 1 and (name := next(iter(table))) in SUPPORTS:
            kind = "neumann" if name == "free" else "dirichlet"
            return Support(kind, Data.of(table[name], f"{key}.{name}"), name=name)
        if table.keys() in ({"dirichlet"}, {"neumann"}):
            ((name, value),) = table.items()
            return cls(cast(Kind, name), Data.of(value, f"{key}.{name}"))
        if table.keys() - {"flux"} == {"robin"}:
            flux = Data.of(table.get("flux", 0), f"{key}.flux")
            return cls("robin", flux, Data.of(table["robin"], f"{key}.robin").steady())
        raise InputError(f"{key}: {brief(given)} is not a condition. Write {_FORMS}.")

    @property
    def gives_flux(self) -> bool:
        """Whether it is a Neumann or Robin condition that lets something through."""
        return self.kind in ("neumann", "robin") and bool(self.robin or self.value.constant != 0)

    def insulated(self) -> "Condition":
        """The same condition, with no flux where it gives one."""
        return self.with_flux(lambda data: Data.of(0, data.key))

    def grounded(self) -> "Condition":
        """The same condition, with zero in place of its Dirichlet data."""
        return Condition("dirichlet", Data.of(0, self.value.key)) if self.kind == "dirichlet" else self

    def with_flux(self, scaled: Callable[[Data], Data]) -> "Condition":
        """The same condition, for an equation that has been multiplied by something."""
        if self.kind not in ("neumann", "robin"):
            return self
        return replace(self, value=scaled(self.value), robin=self.robin and scaled(self.robin))

    def _written(self) -> str | dict[str, Data | None]:
        if self.kind == "robin":
            return {"robin": self.robin, "flux": self.value}
        return self.kind if self.value.constant == 0 else {self.kind: self.value}


@dataclass(frozen=True)
class PartlyFixed(Condition):
    """A Robin condition that becomes the Dirichlet condition r·u = g where `fixed` is not zero."""

    fixed: Data = field(kw_only=True)
    has_flux: bool = field(default=True, kw_only=True, compare=False)
    """Whether any of its other parts may give a flux."""

    @property
    def gives_flux(self) -> bool:
        return self.has_flux

    def insulated(self) -> Condition:
        return self.with_flux(lambda data: piecewise([self.fixed], [data, Data.of(0, data.key)], data.key))

    def grounded(self) -> Condition:
        key = self.value.key
        return replace(self, value=piecewise([self.fixed], [Data.of(0, key), self.value], key))

    def _written(self) -> dict[str, Data | None]:
        return {"robin": self.robin, "flux": self.value, "fixed": self.fixed}


def _of_parts(given: Sequence[object], key: str) -> Condition:
    """One condition with piecewise data, from parts of which the first that matches holds."""
    tests, parts = [], []
    for k, part in enumerate(given):
        place, last = f"{key}[{k}]", k == len(given) - 1
        table = dict(folded(part, place)) if is_table(part) else {}
        if last and "where" in table:
            raise InputError(
                f"{place}: the last part holds on the rest of the side, so it takes no `where`. End the list "
                "with a condition such as {neumann = 0}."
            )
        if not last:
            if "where" not in table:
                raise InputError(
                    f'{place}: only the last part holds everywhere. Add where = "x < 0.5" or so.'
                )
            tests.append(Data.of(table.pop("where"), f"{place}.where").steady())
        parts.append(Condition.of(table or part, place))
        is_plain = parts[-1].kind != "periodic" and type(parts[-1]) is type(parts[0]) is Condition
        if not is_plain and not all(support(part) in ("clamped", "hinged") for part in parts):
            raise InputError(
                f"{place}: a part of a side is dirichlet, neumann or robin, or else all parts are clamped or "
                "hinged. Give one of these."
            )

    def joined(values: Sequence[object]) -> Data:
        return piecewise(tests, [v if isinstance(v, Data) else Data.of(v, key) for v in values], key)

    kinds, value = {part.kind for part in parts}, joined([part.value for part in parts])
    is_uniform = len({part.value.constant for part in parts}) == 1 and parts[0].value.constant is not None
    if support(parts[0]):
        clamped = joined([int(support(part) == "clamped") for part in parts])
        return PartlyClamped(
            "dirichlet", parts[0].value if is_uniform else value, name="hinged", clamped=clamped
        )
    if kinds in ({"dirichlet"}, {"neumann"}):
        return Condition(parts[0].kind, value)
    fixed = [int(part.kind == "dirichlet") for part in parts]
    robin = joined([part.robin or one for part, one in zip(parts, fixed, strict=True)])
    if not any(fixed):
        return Condition("robin", value, robin)
    has_flux = any(part.gives_flux for part in parts)
    return PartlyFixed("robin", value, robin, fixed=joined(fixed), has_flux=has_flux)


@dataclass(frozen=True)
class Support(Condition):
    """The value u = g, with ∂u/∂n = 0 if the `name` is "clamped", or ∂²u/∂n² = 0 if it is "hinged".

    A "free" end of a beam has no bending moment, and takes the force g.
    """

    name: str = "clamped"

    def _written(self) -> str | dict[str, Data | None]:
        return self.name if self.value.constant == 0 else {self.name: self.value}


@dataclass(frozen=True)
class PartlyClamped(Support):
    """A hinged edge that is clamped where `clamped` is not zero."""

    clamped: Data = field(kw_only=True)

    def _written(self) -> dict[str, Data | None]:
        return {"hinged": self.value, "clamped": self.clamped}


def clamped_part(side: Condition) -> Data:
    """1 where a side is clamped, and 0 elsewhere."""
    if isinstance(side, PartlyClamped):
        return side.clamped
    return Data.of(int(support(side) == "clamped"), side.value.key)


def support(side: Condition) -> str | None:
    """The second condition of a side, if it has one."""
    return side.name if isinstance(side, Support) else None


Sides = tuple[tuple[Condition, Condition], ...]
BoundaryLike = str | Mapping[str, object] | None


class Boundary(Table[Condition]):
    """Conditions by lower-case name. "default" is always among them."""

    def __init__(self, given: object, key: str = "boundary") -> None:
        super().__init__({"default": Condition.of("dirichlet", f"{key}.default")} | conditions(given, key))

    def __repr__(self) -> str:
        return repr({name: condition._written() for name, condition in self.items()})


def conditions(given: object, key: str, component: tuple[int, int] | None = None) -> dict[str, Condition]:
    """The conditions that are given, by lower-case name.

    For a vector, `component` is a number k and their count, and each list of data gives its entry k.
    """
    if given is None or isinstance(given, str):
        given = {} if given is None else {"default": given}
    found = {}
    for name, value in folded(given, key).items():
        stated = isinstance(value, Mapping | Condition) or (isinstance(value, str) and fold(value) in KINDS)
        if name in KINDS and not stated:  # a mesh may well have a group named "dirichlet"
            raise InputError(f"{key}.{name}: name a side first, as default = {{{name} = ...}}.")
        place = join(key, name)
        found[name] = Condition.of(_component(value, *component, place) if component else value, place)
    return found


def _component(condition: object, k: int, count: int, key: str) -> object:
    """A vector's condition, or each of its parts, with entry k of every list of data."""
    if isinstance(condition, list | tuple):
        return [_component(part, k, count, key) for part in condition]
    if is_table(condition):
        return {kind: entry_of(data, k, count, join(key, str(kind))) for kind, data in condition.items()}
    return condition


def entry_of(vector: object, k: int, count: int, key: str) -> object:
    """Component k of a vector's data, which is a list, or one value for all components."""
    if is_list(vector) and len(listed(vector)) != count:
        raise InputError(f"{key}: expected a list of {count} components, but got {len(listed(vector))}.")
    return listed(vector)[k] if is_list(vector) else vector


def grounded(boundary: Mapping[str, Condition], moving: bool | None = None) -> Boundary:
    """The same conditions with zero in place of all Dirichlet data, or of that which is `moving` or not."""
    chosen = {
        name: side.grounded()
        for name, side in boundary.items()
        if moving in (None, side.value.time_dependent)
    }
    return Boundary({**boundary, **chosen})


def on_grid(boundary: Mapping[str, Condition], grid: Grid) -> Mapping[str, Condition]:
    """The conditions with those that a grid's geometry implies: on the wall, and of symmetry at radius 0."""
    implied: dict[str, object] = {}
    if grid.inside is not None:
        implied[WALL] = wall = boundary.get(WALL, boundary["default"])
        if wall.kind == "periodic":
            raise InputError(
                "boundary.wall: the cut of grid.inside has no opposite side, so it cannot be periodic. "
                'Give it another condition, as wall = "dirichlet".'
            )
    elif WALL in boundary:
        raise InputError(
            "boundary.wall: only a shape has a wall. Give grid.inside, or name a side of the box."
        )
    if grid._radial and grid.origin[0] == 0:
        for name in boundary.keys() & {"left", "x_low", "x1_low"}:
            raise InputError(
                f"boundary.{name}: the side at radius 0 takes no condition. Remove it, or give grid.origin "
                "an inner radius."
            )
        implied["left"] = "neumann"
    boundary = Boundary({**boundary, **implied}) if implied else boundary
    if grid_sides(boundary, grid.dimension)[0][0].kind == "periodic" and grid._radial:
        raise InputError("boundary: the radius x cannot be periodic. Give its sides another condition.")
    return boundary


def grid_sides(boundary: Mapping[str, Condition], dimension: int) -> Sides:
    """The conditions on the low and high side of each axis. A side beats an axis, which beats `default`."""
    places = side_places(dimension)
    names: dict[tuple[int, int | None], str] = {}
    for name in boundary:
        if name in ("default", WALL):
            continue
        if name not in places:
            raise unknown_side(name, dimension)
        if (other := names.setdefault(places[name], name)) != name:
            raise InputError(f"boundary.{name}: it names the same place as boundary.{other}. Keep one.")
    sides = []
    for axis in range(dimension):
        low, high = (names.get((axis, end), names.get((axis, None), "default")) for end in (0, 1))
        if (boundary[low].kind == "periodic") != (boundary[high].kind == "periodic"):
            raise InputError(
                f"boundary.{low} and boundary.{high}: the axis {axis_name(axis, dimension)} is periodic on "
                "one side only. Make both sides periodic, or give both another condition."
            )
        sides.append((boundary[low], boundary[high]))
    return tuple(sides)


def side_name(r: int, end: int) -> str:
    """A name for the low (0) or the high (1) side of axis r."""
    return f"x{r + 1}_{('low', 'high')[end]}"


def beside_wall(boundary: Mapping[str, Condition], shape: Data) -> dict[str, Condition]:
    """The conditions in which a Dirichlet side takes the data of a Dirichlet wall outside the shape."""
    sides = dict(boundary)
    for name, side in boundary.items():
        if side.kind == "dirichlet" and side.value.array is None:
            value = piecewise([shape], [side.value, boundary[WALL].value], side.value.key)
            sides[name] = replace(side, value=value)
    return sides


@cache
def side_places(dimension: int) -> Mapping[str, tuple[int, int | None]]:
    """Every name of an axis or a side, with its axis and its end: 0 low, 1 high, None both."""
    places: dict[str, tuple[int, int | None]] = {}
    for axis in range(dimension):
        if axis < len(_SIDES):
            places |= {name: (axis, end) for end, name in enumerate(_SIDES[axis])}
        for name in (*"xyz"[axis : axis + 1], f"x{axis + 1}"):
            places |= {name: (axis, None), f"{name}_low": (axis, 0), f"{name}_high": (axis, 1)}
    return places


def unknown_side(name: str, dimension: int) -> InputError:
    key, known = join("boundary", name), ["default", *side_places(dimension)]
    if name in side_places(dimension + 9):
        return InputError(f"{key}: a {dimension}D grid has no such side. Remove it, or add an axis.")
    return InputError(f"{key}: unknown side. {suggestion(name, known)}")
