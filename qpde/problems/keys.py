"""The annotations with which an equation declares its keys, one line a key:

source: Varying = default(0)                                          # [data], may depend on t
scheme: Annotated[Literal["upwind", "centered"], OPTION] = "upwind"   # [options]
"""

import dataclasses
import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Literal,
    NamedTuple,
    TypeVar,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.problems.checks import listed, number, positive, whole
from qpde.problems.data import Data, DataLike
from qpde.problems.names import brief, fold, join, suggestion

Given = TypeVar("Given")
Held = TypeVar("Held")


class Accepts(Generic[Given, Held]):
    """Tells type checkers that the constructor takes a `Given` and that the attribute is a `Held`."""

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: type | None = None) -> Held: ...
        def __set__(self, instance: object, value: Given) -> None: ...


def default(value: object) -> Any:
    """The default of an `Accepts` field, written as a user would give it."""
    return value


@dataclass(frozen=True)
class Key:
    """The table of a problem file that holds a field, and the function that checks and converts its value.

    `convert` gets the value and the key's path. Without one, the value must be of the field's annotated type,
    which is a `Literal`, `str` or `bool`, and a string is put in lower case. An `optional` field may be None.
    """

    table: Literal["", "data", "options"]
    convert: Callable[[Any, str], object] | None = None
    optional: bool = False

    def checked(self, value: object, name: str, kind: Any) -> object:
        """The value that the field of this name and type holds."""
        key = join(self.table, name)
        if value is None and self.optional:
            return None
        if self.convert is None:
            return _of_type(fold(value) if isinstance(value, str) else value, key, kind)
        try:
            return self.convert(value, key)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{key}: {error}, but got {brief(value)}.") from None


def _of_type(value: object, key: str, kind: Any) -> object:
    if kind is str:
        if not isinstance(value, str):
            raise InputError(f"{key}: expected a name in quotes, but got {brief(value)}.")
        return value
    options = (False, True) if kind is bool else get_args(kind)
    if isinstance(value, Hashable) and value in options:
        return options[options.index(value)]
    *others, last = (str(option).lower() if kind is bool else repr(option) for option in options)
    raise InputError(f"{key}: expected {', '.join(others)} or {last}, but got {brief(value)}.")


def steady(value: object, key: str) -> Data:
    return Data.of(value, key).steady()


class Vector(tuple[Data, ...]):
    """A vector, with the data of one component for each axis."""


def vector(value: object, key: str) -> Vector:
    return Vector(steady(entry, f"{key}[{axis}]") for axis, entry in enumerate(listed(value)))


def _pivot(value: object, key: str) -> Literal["auto"] | tuple[complex, ...]:
    if isinstance(value, str) and fold(value) == "auto":
        return "auto"
    if isinstance(value, str | Mapping) or not len(listed(value)):
        raise InputError(f'{key}: expected "auto", a number or one for each field, but got {brief(value)}.')
    return tuple(number(entry, key) for entry in listed(value))


VectorLike = Sequence[DataLike] | Array | float | str

OPTION = Key("options")
Steady = Annotated[Accepts[DataLike, Data], Key("data", steady)]
Varying = Annotated[Accepts[DataLike, Data], Key("data", Data.of)]
Velocity = Annotated[Accepts[VectorLike | None, tuple[Data, ...] | None], Key("data", vector, optional=True)]
Scheme = Annotated[Literal["upwind", "centered", "fitted"], OPTION]
Filter = Annotated[Literal["auto", "table", "window", "arithmetic"], OPTION]
Level = Annotated[int | None, Key("options", whole, optional=True)]
LayerWidth = Annotated[float | None, Key("options", positive, optional=True)]
SplittingOrder = Annotated[Literal["auto", 1, 2, 4], OPTION]
Output = Annotated[Literal["displacement", "energy"], OPTION]
Elements = Annotated[Literal["auto", "differences", "q1"], OPTION]
Pivot = Annotated[
    Accepts[
        Literal["auto"] | complex | Sequence[complex] | None, Literal["auto"] | tuple[complex, ...] | None
    ],
    Key("options", _pivot, optional=True),
]


_REQUIRED = inspect.Parameter.empty
_IN_DOMAIN = "It belongs to the grid, as in domain=Grid([64], lengths=2)."


class _Declaration(NamedTuple):
    key: Key
    hint: Any
    default: object


@dataclass_transform(kw_only_default=True, field_specifiers=(dataclasses.field,))
class Keyed:
    """An immutable value made of annotated keys, from which type checkers derive the constructor."""

    _declarations: ClassVar[dict[str, _Declaration]]
    _tables: ClassVar[dict[str, str]]
    """For each key, the table of a problem file that holds it; "" is the top level."""
    _leading: ClassVar[tuple[str, ...]]
    """The keys that may be given without their names."""
    _given: frozenset[str]
    """The keys that were not left to their defaults."""
    _written: dict[str, object]
    """Keys as they were given, where the checked value would not do for `replace`."""

    def _fill(self, keys: dict[str, object]) -> None:
        """Check and set the keys. An unknown key is refused first, since it may explain a missing one."""
        kind = type(self).__name__
        for name in keys:
            if name not in self._tables:
                cure = (
                    _IN_DOMAIN if name in ("cells", "lengths", "origin") else suggestion(name, self._tables)
                )
                raise InputError(f"{name}: {kind} has no such key. {cure}")
        values = {}
        for name, (key, hint, default) in self._declarations.items():
            if (value := keys.get(name, default)) is _REQUIRED:
                equation = getattr(type(self), "equation", kind)
                raise InputError(f"{join(key.table, name)}: missing. The equation {equation!r} needs it.")
            values[name] = key.checked(value, name, hint)
        vars(self).update(self._completed(values), _given=frozenset(keys))

    @classmethod
    def _completed(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Convert the keys whose meaning depends on other keys."""
        return values

    @property
    def _values(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self._tables}

    def __init_subclass__(cls) -> None:
        """List the keys, and let `help` and completion show them with their defaults."""
        declared = cls._declarations = _declared(cls)
        cls._tables = {name: entry.key.table for name, entry in declared.items()}
        cls._leading = tuple(name for name in ("domain", "equation") if name in declared)
        kinds = dict.fromkeys(cls._leading, inspect.Parameter.POSITIONAL_OR_KEYWORD)
        signature = inspect.Signature(
            [
                inspect.Parameter(
                    name, kinds.get(name, inspect.Parameter.KEYWORD_ONLY), default=declared[name].default
                )
                for name in {**kinds, **declared}
            ]
        )
        cls.__signature__ = signature  # type: ignore[attr-defined]


def _declared(kind: type[Keyed]) -> dict[str, _Declaration]:
    """The declaration of each key, with those of the base classes first."""
    declared = {}
    for name, annotation in get_type_hints(kind, include_extras=True).items():
        if not name.startswith("_") and get_origin(annotation) is not ClassVar:
            hint, key = get_args(annotation)
            default = getattr(kind, name, _REQUIRED)
            required = isinstance(default, dataclasses.Field)
            declared[name] = _Declaration(key, hint, _REQUIRED if required else default)
    return declared
