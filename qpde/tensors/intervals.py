"""Interval arithmetic, which bounds a formula over boxes of space and time."""

from collections.abc import Callable, Sequence
from functools import reduce
from math import inf, pi

import numpy as np

from qpde._arrays import Array
from qpde.problems.expression import INEQUALITIES, OPERATIONS, STEPS, Call, Coordinate, Expression, Number

Interval = tuple[Array, Array]

_MONOTONE = {
    *("neg", "real", "conj", "exp", "expm1", "sinh", "tanh", "atan", "asinh", "erf", "erfc", "cbrt"),
    *("+", "*", "min", "max", *STEPS, *INEQUALITIES),
}
"""The operations that are monotone in each argument, so that their extremes lie at corners."""
_DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "log2", "log10"), (0.0, inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "log1p": (-1.0, inf),
    "acosh": (1.0, inf),
}


def enclose(node: Expression, coordinates: Sequence[Interval], time: float | Interval) -> Interval:
    """Bounds on a real formula over boxes of space and time, by interval arithmetic; (−∞, ∞) if unknown."""
    match node:
        case Number(value):
            return np.asarray(value.real), np.asarray(value.real)
        case Coordinate(axis):
            return coordinates[axis]
        case Call(name, arguments):
            parts = [enclose(argument, coordinates, time) for argument in arguments]
            with np.errstate(all="ignore"):
                if OPERATIONS[name].arity:
                    low, high = _apply(name, *parts)
                else:
                    low, high = reduce(lambda a, b: _apply(name, a, b), parts)
            return np.where(np.isnan(low), -inf, low), np.where(np.isnan(high), inf, high)
    return time if isinstance(time, tuple) else (np.asarray(time), np.asarray(time))


def _apply(name: str, *parts: Interval) -> Interval:
    function, a, b = OPERATIONS[name].function, parts[0], parts[-1]
    if name in _MONOTONE:
        return _corners(function, *parts)
    if name in _DOMAINS:
        return _corners(function, (np.clip(a[0], *_DOMAINS[name]), np.clip(a[1], *_DOMAINS[name])))
    if name in ("abs", "cosh", "hypot"):
        return _corners(function, *map(_modulus, parts))
    if name in ("not", "and", "or"):
        return _corners(function, *map(_truth, parts))
    if name in ("==", "!="):
        differ = _truth((a[0] - b[1], a[1] - b[0]))
        return differ if name == "!=" else (1 - differ[1], 1 - differ[0])
    if name in ("sin", "cos"):
        (low, high), crest = _corners(function, a), pi / 2 * (name == "sin")
        return np.where(_meets(a, crest + pi, 2 * pi), -1, low), np.where(_meets(a, crest, 2 * pi), 1, high)
    if name == "where":
        return _corners(function, _truth(a), *parts[1:])
    return _with_breaks(name, a, b)


def _with_breaks(name: str, a: Interval, b: Interval) -> Interval:
    """The enclosure of an operation that is monotone between its poles, branch cuts or jumps."""
    function = OPERATIONS[name].function
    match name:
        case "tan":
            return _unless(_meets(a, pi / 2, pi), (-inf, inf), _corners(function, a))
        case "/":
            return _unless(_truth(b)[0] == 0, (-inf, inf), _corners(function, a, b))
        case "mod":
            whole = np.minimum(b[0], 0), np.maximum(b[1], 0)
            return _unless((b[0] != b[1]) | _meets(a, 0.0, abs(b[0])), whole, _corners(function, a, b))
        case "atan2":
            return _unless((_truth(a)[0] == 0) & (b[0] <= 0), (-pi, pi), _corners(function, a, b))
        case "^" if np.all((b[0] == b[1]) & (b[0] % 1 == 0)):
            power = _corners(function, _unless(b[0] % 2 == 0, _modulus(a), a), b)
            return _unless((b[0] < 0) & (_truth(a)[0] == 0), (-inf, inf), power)
        case "^":
            return _corners(function, (np.maximum(a[0], 0), np.maximum(a[1], 0)), b)
    return np.asarray(-inf), np.asarray(inf)


def _corners(function: Callable[..., Array], *parts: Interval) -> Interval:
    values = [function(*(part[i >> k & 1] for k, part in enumerate(parts))) for i in range(1 << len(parts))]
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _modulus(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _truth(a: Interval) -> Interval:
    low, high = _modulus(a)
    return 1.0 * (low > 0), 1.0 * (high > 0)


def _meets(a: Interval, point: float, period: Array | float) -> Array:
    return np.asarray(np.floor((a[1] - point) / period) >= np.ceil((a[0] - point) / period))


def _unless(condition: Array, then: tuple[Array | float, Array | float], otherwise: Interval) -> Interval:
    return np.where(condition, then[0], otherwise[0]), np.where(condition, then[1], otherwise[1])
