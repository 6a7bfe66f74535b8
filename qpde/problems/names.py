"""Names and keys that users type: letter case, suggestions for misspellings, and how messages quote them."""

import inspect
import reprlib
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from functools import wraps
from typing import Any, ParamSpec

from qpde._errors import InputError

Arguments = ParamSpec("Arguments")

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 70


def brief(value: object) -> str:
    """The value as a message shows it: quoted, escaped and short."""
    try:
        return _BRIEF.repr(value)
    except ValueError:  # Python will not print an integer of thousands of digits
        return "a huge number"


def fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().lower()


def join(table: str, name: str) -> str:
    """The dotted path of a key within a table, as in a problem file."""
    shown = name if name.isprintable() and 0 < len(name) < 70 else brief(name)
    return f"{table}.{shown}" if table else shown


def without_index(key: str) -> str:
    """The key of the whole list, from that of one entry."""
    return key.partition("[")[0]


def suggestion(name: str, known: Collection[str], otherwise: str = "") -> str:
    """A hint with the known name closest to a wrong one. If none is close: `otherwise`, or a list of all."""
    for match in get_close_matches(fold(name), known, n=1, cutoff=0.65):
        return f"Did you mean {match!r}?"
    return otherwise or (f"Use one of: {', '.join(known)}." if known else "Remove it.")


def choice(value: object, key: str, known: Collection[str]) -> str:
    """One of the known names, given in any letter case."""
    if isinstance(value, str) and fold(value) in known:
        return fold(value)
    hint = suggestion(value if isinstance(value, str) else "", known)
    raise InputError(f"{key}: {brief(value)} is not known. {hint}")


def require_field(name: str, key: str, known: Collection[str]) -> None:
    """Refuse the name of a field that the solution does not have."""
    if name not in known:
        raise InputError(f"{key}: the solution has no field {name!r}. {suggestion(name, known)}")


def folded(table: object, key: str, known: Collection[str] | None = None) -> dict[str, Any]:
    """A table with its keys in lower case. If `known` is given, other keys are refused."""
    if not isinstance(table, Mapping):
        raise InputError(f"{key}: expected a table of keys and values, but got {brief(table)}.")
    entries: dict[str, Any] = {}
    for given, value in table.items():
        name = fold(str(given))
        if name in entries:
            raise InputError(f"{join(key, name)}: given twice, since letter case does not count. Keep one.")
        if known is not None and name not in known:
            raise InputError(f"{join(key, str(given))}: unknown key. {suggestion(name, known)}")
        entries[name] = value
    return entries


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Put the key in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{key}: {error}") from None


def checked_call(table: str) -> Callable[[Callable[Arguments, None]], Callable[Arguments, None]]:
    """Make an `__init__` refuse wrong, missing and surplus arguments as it refuses any other bad input."""

    def decorate(initialize: Callable[Arguments, None]) -> Callable[Arguments, None]:
        signature = inspect.signature(initialize)
        known = list(signature.parameters)[1:]

        @wraps(initialize)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
            for name in keywords:
                if name not in known:
                    raise InputError(f"{join(table, name)}: unknown key. {suggestion(name, known)}")
            try:
                signature.bind(*arguments, **keywords)
            except TypeError as error:
                raise InputError(f"{table}: {error}. Its keys are {', '.join(known)}.") from None
            initialize(*arguments, **keywords)

        return checked

    return decorate


def axis_name(axis: int, dimension: int) -> str:
    return "xyz"[axis] if dimension <= 3 else f"x{axis + 1}"


def coordinate_names(dimension: int) -> list[str]:
    return [axis_name(axis, dimension) for axis in range(dimension)]


def snapshot_name(field: str, time: float) -> str:
    """The name of a field at a time before the last."""
    return f"{field}(t={time!r})"


def split_snapshot(name: str) -> tuple[str, float]:
    """The field and the time in a `snapshot_name`. A plain name means the final time, given as infinity."""
    field, _, time = name.partition("(t=")
    return field, float(time.rstrip(")") or "inf")
