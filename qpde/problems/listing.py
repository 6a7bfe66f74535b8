"""The keys of a problem as rows of plain text, for notebooks and for the HTML report."""

from collections.abc import Iterator, Mapping
from textwrap import shorten

import numpy as np

from qpde.problems.boundary import Condition
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.observable import Observable

_LONGEST = 300


def listing(key: str, value: object) -> Iterator[tuple[str, str]]:
    """The rows for one key. Each entry of a table has its own, under a dotted key as in a problem file."""
    if isinstance(value, Grid):
        yield from listing("grid", value._keys)
    elif isinstance(value, Mapping):
        for name, entry in value.items():
            yield from listing(f"{key}.{name}", entry)
    elif key == "observe" and isinstance(value, tuple):
        yield from ((f"observe.{each.name}", _observed(each)) for each in value)
    else:
        yield key, shorten(_text(value), _LONGEST)


def _observed(observable: Observable) -> str:
    given = {
        name: v for name, v in vars(observable).items() if v is not None and name not in ("name", "kind")
    }
    if observable.weight.constant == 1:
        del given["weight"]
    return f"{observable.kind}, {_text(given)}" if given else observable.kind


def _text(value: object) -> str:
    if isinstance(value, Condition):
        return _text(value._written())
    if isinstance(value, Data) and value.formula:
        return value.formula.text
    if isinstance(value, Data) and value.constant is not None:
        return _text(value.constant)
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {_text(entry)}" for name, entry in value.items())
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if isinstance(value, float):
        return f"{value:.10g}"
    return value if isinstance(value, str) else repr(value)
