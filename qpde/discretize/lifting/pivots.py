"""The lift of a nonlinear system by its pivot: the constants about which Carleman's method expands it."""

import math
from contextlib import suppress
from itertools import chain
from typing import cast

from qpde._errors import InputError, LimitError
from qpde.discretize.convergence.pivot import pivots, truncation
from qpde.discretize.lifting.constants import less_constants, offset_lift
from qpde.discretize.lifting.lift import (
    COARSE,
    Lift,
    scale_of_data,
)
from qpde.discretize.nonlinear.polynomial import Nonlinearity
from qpde.discretize.sides.offsets import candidates
from qpde.discretize.systems import FirstOrder

_SLOW = 1e-3
"""A pivot is sought if the bound on the truncation about 0 is past this share of the data."""
_PIVOT_GAIN = 0.25
"""A pivot must reduce that bound to this share."""


def pivot_lift(system: FirstOrder) -> Lift | None:
    """The constants about which a nonlinear system is expanded. Without the option, a level means 0."""
    given, names = system.options.pivot, [unknown.name for unknown in system.unknowns]
    if system.options.method == "cole_hopf" or (given is None and system.options.level):
        return None
    if isinstance(given, tuple):
        if len(given) not in (1, len(names)):
            raise InputError(f"options.pivot: give one number, or one for each of {', '.join(names)}.")
        return less_constants(system, given * (len(names) // len(given))) if any(given) else None
    return _converging(system) or (offset_lift(system) if system.operator.box.size > 1 else None)


def _converging(system: FirstOrder) -> Lift | None:
    """The pivot with the least bound on the truncation, if it gains enough over 0.

    At a given level a pivot saves no qubits but takes some, so it must turn a useless bound into one of use.
    With derivatives in the products the bounds are too loose to tell that.
    """
    size, level = scale_of_data(system), system.options.level
    if level and cast(Nonlinearity, system.nonlinearity).has_derivatives:
        return None

    def bound(rest: FirstOrder) -> float:
        return truncation(rest, rest.history(COARSE)) / (min(size, scale_of_data(rest)) or 1.0)

    if (least := bound(system)) <= (1.0 if level else _SLOW):
        return None
    best = None
    least = min(_PIVOT_GAIN * least, 1.0 if level else math.inf)
    with suppress(LimitError):  # the data may have no range on a huge grid
        for pivot in filter(any, dict.fromkeys(chain(pivots(system), candidates(system)))):
            with suppress(InputError):  # as when a side does not take the terms that the pivot adds
                lift = less_constants(system, pivot)
                if (error := bound(cast(FirstOrder, lift.system))) < least:
                    least, best = error, lift
    return best
