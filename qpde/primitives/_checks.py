"""Checks of the arguments that users pass to primitives and encodings."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from qpde import _limits
from qpde._arrays import Array
from qpde._errors import InputError, LimitError


def whole(value: object, key: str, least: float = 1) -> int:
    """An integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        bound = f" of at least {least}" if np.isfinite(least) else ""
        raise InputError(f"{key}: expected an integer{bound}, got {value!r}")
    return int(value)


def numbers(values: ArrayLike, key: str, ndim: int | None = 1, real: bool = False) -> Array:
    """A copy as a non-empty, finite array: of floats if nothing is imaginary, else complex."""
    try:
        array = np.asarray(values)
        if array.size > _limits.TABLE_ENTRIES:
            raise LimitError(f"{key}: {array.size:,} entries are past the limit of {_limits.TABLE_ENTRIES:,}")
        array = array.astype(complex)
    except LimitError:
        raise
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
