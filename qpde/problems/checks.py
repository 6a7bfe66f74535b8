"""The checks on every number, list and array that a user gives, in a problem file or to a function.

Each check takes the value and the `key` under which it was given, and returns the value in one plain type or
raises `InputError`. A string in place of a number is a constant formula, such as "1e-3" or "2*pi".
"""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Number
from typing import Any, TypeGuard, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qpde import _limits
from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde.problems.formula import Formula
from qpde.problems.names import brief, naming

_WIDEST_REGISTER = 1000
"""Near this width an angle of π/2ⁿ leaves the range of floating point."""

_Item = TypeVar("_Item")


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return hasattr(value, "__len__") and not isinstance(value, str | bytes) and isinstance(value, Sequence)


def is_table(value: object) -> TypeGuard[Mapping[Any, Any]]:
    """Whether it is a mapping. Python takes long to rule that out for a type, and most have no keys."""
    return hasattr(value, "keys") and isinstance(value, Mapping)


def listed(value: Any) -> Sequence[Any]:
    """The items of a list. Anything else is a list of one."""
    return value if is_list(value) else (value,)


def number(value: Any, key: str) -> float | complex:
    """A finite number: a float, unless its imaginary part is not zero."""
    given = value
    if isinstance(value, str):
        with naming(key):
            value = Formula(value).constant
    elif isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Number):
        raise InputError(f"{key}: expected a number, but got {brief(given)}.")
    try:
        result = complex(value)  # type: ignore[call-overload]
    except OverflowError:
        result = cmath.inf
    if not cmath.isfinite(result):
        raise InputError(f"{key}: the value is not finite. Give a finite number.")
    return complex(result) if result.imag else float(result.real)


def real(value: object, key: str) -> float:
    result = number(value, key)
    if isinstance(result, complex):
        raise InputError(f"{key}: expected a real number, but got {brief(value)}.")
    return result


def positive(value: object, key: str) -> float:
    result = real(value, key)
    if result <= 0:
        raise InputError(f"{key}: {result:g} is not positive. Give a number above 0.")
    return result


def within(value: object, key: str, least: float, most: float = math.inf) -> float:
    """A real number in [least, most]."""
    if not least <= (result := real(value, key)) <= most:
        span = f"from {least:g} " + ("up" if most == math.inf else f"to {most:g}")
        raise InputError(f"{key}: got {result:g}. Give a finite number {span}.")
    return result


def reachable(tolerance: object, least: float) -> float:
    """The tolerance of a polynomial or a product formula. Below `least`, another method may yet serve."""
    if (result := positive(tolerance, "tolerance")) < least:
        raise LimitError(
            f"tolerance: an approximation would have to be within {result:.2g}, and double precision "
            f"allows {least:g}; loosen the tolerance, or use fewer cells"
        )
    return result


def whole(value: object, key: str, least: float = 1) -> int:
    """An integer of at least `least`. A float such as 1e6 counts if it is whole."""
    if type(value) is int and least <= value < 1 << 63:
        return value
    exact = isinstance(value, Integral) and not isinstance(value, bool) and int(value).bit_length() < 10_000
    result = int(value) if exact else real(value, key)  # type: ignore[call-overload]
    if result % 1 or result < least:
        bound = f" from {least} up" if math.isfinite(least) else ""
        raise InputError(f"{key}: expected a whole number{bound}, but got {brief(value)}.")
    return int(result)


def register_width(value: object, key: str, least: int = 1) -> int:
    """A number of qubits."""
    if (width := whole(value, key, least)) > _WIDEST_REGISTER:
        raise LimitError(f"{key}: {width:,} qubits are past the limit of {_WIDEST_REGISTER:,}; use fewer")
    return width


def per_axis(values: object, key: str) -> list[int]:
    """A list of one positive integer for each axis. A single integer stands for one axis."""
    given = values.tolist() if isinstance(values, np.ndarray) else values
    return [whole(n, key) for n in items(given if isinstance(given, Iterable) else [given], key, "integers")]


def items(values: Iterable[_Item], key: str, kind: str) -> list[_Item]:
    """The values as a list, which must not be empty. `kind` names them in the message."""
    if not (items := list(values) if np.iterable(values) else []):
        raise InputError(f"{key}: expected a list of one or more {kind}, got {values!r}")
    return items


def numbers(values: ArrayLike, key: str, ndim: int | None = 1, real: bool = False) -> Array:
    """A copy of the values as a non-empty, finite array: of floats if none is imaginary, else complex."""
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
