"""Checks on the numbers that callers pass."""

import math
from numbers import Real

from qpde._errors import InputError

LEAST_TOLERANCE = 1e-13
ROUNDING = 1e-13
"""What double precision may add to the error of a polynomial of modulus 1."""


def number(name: str, value: float, least: float, most: float = math.inf) -> float:
    """The value as a float, if it is a finite real number in [least, most]."""
    if not (isinstance(value, Real) and math.isfinite(value) and least <= value <= most):
        span = f"from {least:g} " + ("up" if most == math.inf else f"to {most:g}")
        raise InputError(f"{name}: got {value!r}; give a finite number {span}")
    return float(value)


def confirm(name: str, excess: float) -> None:
    """Raise unless the measured error of a construction, over the promised one, is at most 1."""
    if not excess <= 1:
        raise InputError(
            f"tolerance: the polynomial for {name} has {excess:.3g} times the error that it may have "
            "in double precision; give a larger tolerance"
        )
