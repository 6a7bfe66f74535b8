"""Numbers and lists as users give them. A string is a constant formula, such as "1e-3" or "2*pi"."""

import cmath
from collections.abc import Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np

from qpde._errors import InputError
from qpde.problems._formula import Formula
from qpde.problems._names import brief, naming


def is_list(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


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


def integer(value: object, key: str, least: int = 1) -> int:
    result = real(value, key)
    if not result.is_integer() or result < least:
        raise InputError(f"{key}: expected a whole number from {least} up, but got {brief(value)}.")
    return int(value) if isinstance(value, Integral) else int(result)
