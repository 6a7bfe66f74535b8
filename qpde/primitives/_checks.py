"""Checks of the arguments that users pass to primitives and encodings."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import NoReturn, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qpde import _limits
from qpde._arrays import Array
from qpde._errors import InputError, LimitError

_WIDEST_REGISTER = 1000
"""Near this width an angle of π/2ⁿ leaves the range of floating point."""

_Item = TypeVar("_Item")


class Tree:
    """An immutable tree whose nodes hold functions: it is its own copy, and has no stored form."""

    __slots__ = ()

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError(
            f"{self!r} cannot be pickled; store its circuit() with qiskit.qpy, or build it where it is used"
        )


@contextmanager
def shallow_enough() -> Iterator[None]:
    """Guard a walk that recurses through a tree."""
    try:
        yield
    except RecursionError:
        raise LimitError(
            "the blocks are nested past Python's recursion limit; write a repeated factor as A ** k, "
            "multiply a long product in halves, or call sys.setrecursionlimit"
        ) from None


def whole(value: object, key: str, least: float = 1) -> int:
    """An integer of at least `least`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        bound = f" of at least {least}" if np.isfinite(least) else ""
        raise InputError(f"{key}: expected an integer{bound}, got {value!r}")
    return int(value)


def register_width(value: object, key: str, least: int = 1) -> int:
    """A number of qubits."""
    if (width := whole(value, key, least)) > _WIDEST_REGISTER:
        raise LimitError(f"{key}: {width:,} qubits are past the limit of {_WIDEST_REGISTER:,}; use fewer")
    return width


def per_axis(values: object, key: str) -> list[int]:
    """A positive integer for each axis. A single one stands for one axis."""
    given = values.tolist() if isinstance(values, np.ndarray) else values
    return [whole(n, key) for n in listed(given if isinstance(given, Iterable) else [given], key, "integers")]


def listed(values: Iterable[_Item], key: str, kind: str) -> list[_Item]:
    """One or more items."""
    if not (items := list(values) if np.iterable(values) else []):
        raise InputError(f"{key}: expected a list of one or more {kind}, got {values!r}")
    return items


def numbers(values: ArrayLike, key: str, ndim: int | None = 1, real: bool = False) -> Array:
    """A copy as a non-empty, finite array: of floats if nothing is imaginary, else complex."""
    try:
        array = np.asarray(values)
        if array.size > _limits.TABLE_ENTRIES:
            raise LimitError(f"{key}: {array.size:,} entries are past the limit of {_limits.TABLE_ENTRIES:,}")
        array = array.astype(complex)
    except LimitError:
        raise
    except OverflowError:
        raise InputError(f"{key}: every entry must be finite in floating point") from None
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected an array of numbers, got {type(values).__name__}") from None
    if array.size == 0 or ndim not in (None, array.ndim):
        wanted = {0: "a number", 1: "a non-empty vector", 2: "a non-empty matrix"}.get(ndim or 0)
        raise InputError(f"{key}: expected {'an array' if ndim is None else wanted}, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{key}: every entry must be finite")
    if not array.imag.any():
        return array.real.copy()
    if real:
        raise InputError(f"{key}: expected real numbers, got complex ones")
    return array


def qubits_for(size: int) -> int:
    """The qubits of a register that holds 0 … size − 1."""
    return (size - 1).bit_length()
