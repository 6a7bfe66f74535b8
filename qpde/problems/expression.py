"""The tree of a formula, and its value in floating point.

A difference a − b is the sum of a and `neg` b. A chain a < b < c is an `and` of two comparisons.
True is 1 and false is 0. An undefined value (NaN) stays undefined through comparisons, so that it cannot
pass for false; only `where`, `and` and `or` drop an argument that does not decide their result.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError


@dataclass(frozen=True)
class Number:
    value: float | complex


@dataclass(frozen=True)
class Coordinate:
    axis: int


@dataclass(frozen=True)
class Time:
    """The variable t."""


@dataclass(frozen=True)
class Call:
    """An entry of `OPERATIONS` applied to arguments, of which at least one is no `Number`."""

    name: str
    arguments: tuple["Expression", ...]


Expression = Number | Coordinate | Time | Call


class Builtin(NamedTuple):
    function: Callable[..., Array]
    arity: int | None = 1
    """None: two or more arguments, combined from the left."""
    real: bool = False
    """Whether complex arguments are refused."""


def _comparison(compare: Callable[[Array, Array], Array], real: bool = True) -> Builtin:
    return Builtin(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b)), 2, real)


def _where(condition: Array, then: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _not(a: Array) -> Array:
    return np.where(np.isnan(a), np.nan, a == 0)


def _and(a: Array, b: Array) -> Array:
    return np.where((a == 0) | (b == 0), 0.0, np.where(np.isnan(a) | np.isnan(b), np.nan, 1.0))


def _delta(argument: Array) -> Array:
    raise InputError(
        "a delta has no value at a point. Give it an argument that varies, as in delta(x - 0.3), and use it "
        "in a source, a flux, initial data, a weight, or on a grid in a reaction."
    )


INEQUALITIES = ("<", "<=", ">", ">=")
COMPARISONS = (*INEQUALITIES, "==", "!=")
CONDITIONS = (*COMPARISONS, "and", "or", "not")
STEPS = ("sign", "floor", "ceil", "round")
"""The functions that are constant between their jumps."""
_FOR_COMPLEX = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh", "atanh"),
    *("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "abs", "real", "imag", "conj", "angle"),
)
FUNCTIONS: dict[str, Builtin] = {
    **{name: Builtin(getattr(np, name)) for name in _FOR_COMPLEX},
    **{name: Builtin(getattr(np, name), real=True) for name in (*STEPS, "cbrt")},
    **{name: Builtin(getattr(np, name), 2, real=True) for name in ("atan2", "hypot", "mod")},
    "erf": Builtin(np.vectorize(math.erf, otypes=[float]), real=True),
    "erfc": Builtin(np.vectorize(math.erfc, otypes=[float]), real=True),
    "min": Builtin(np.minimum, None, real=True),
    "max": Builtin(np.maximum, None, real=True),
    "where": Builtin(_where, 3),
    "delta": Builtin(_delta),
}
OPERATIONS: dict[str, Builtin] = {
    **FUNCTIONS,
    "+": Builtin(np.add, None),
    "*": Builtin(np.multiply, None),
    "/": Builtin(np.divide, 2),
    "^": Builtin(np.power, 2),
    "neg": Builtin(np.negative),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal, real=False),
    "!=": _comparison(np.not_equal, real=False),
    "not": Builtin(_not),
    "and": Builtin(_and, None),
    "or": Builtin(lambda a, b: _not(_and(_not(a), _not(b))), None),
}


def call(name: str, *arguments: Expression) -> Expression:
    """A `Call`, or its value if every argument is a number."""
    node = Call(name, arguments)
    if all(isinstance(argument, Number) for argument in arguments):
        return Number(evaluate(node, ()).item())
    return node


def joined(name: str, arguments: Iterable[Expression]) -> Expression:
    """An operation such as a sum on one or more subtrees. A single one stands for itself."""
    first, *others = arguments
    return call(name, first, *others) if others else first


def substituted(
    tree: Expression, values: Mapping[Expression, Expression], join: Callable[..., Expression] = call
) -> Expression:
    """The tree with `values` in place of some of its subtrees."""
    if tree in values or not (isinstance(tree, Call) and tree.arguments):
        return values.get(tree, tree)
    return join(tree.name, *(substituted(part, values, join) for part in tree.arguments))


def levels(root: Expression) -> Iterator[list[Expression]]:
    """The nodes of a tree, level by level from its root."""
    level = [root]
    while level:
        yield level
        level = [child for node in level if isinstance(node, Call) for child in node.arguments]


def subtrees(root: Expression) -> Iterator[Expression]:
    """Every node of a tree, the root included."""
    return (node for level in levels(root) for node in level)


def is_complex(root: Expression) -> bool:
    return any(isinstance(node, Number) and node.value.imag for node in subtrees(root))


def is_condition(node: Expression) -> bool:
    return isinstance(node, Call) and node.name in CONDITIONS


_BINDING = {"or": 1, "and": 2, "not": 3, "+": 5, "*": 6, "/": 6, "neg": 7, "^": 8}
_BINDING |= dict.fromkeys(COMPARISONS, 4)


def written(node: Expression, least: int = 0, digits: int = 0) -> str:
    """Text that is parsed into this tree's value. It is in brackets if it binds less tightly than `least`.

    Numbers are exact, or have so many `digits`.
    """
    match node:
        case Number(value):
            text = format(value, f".{digits}g") if digits else repr(value).strip("()").removesuffix(".0")
            binding = 5 if value.real and value.imag else 7 if text[0] == "-" else 9
        case Coordinate(axis):
            text, binding = "xyz"[axis] if axis < 3 else f"x{axis + 1}", 9
        case Time():
            text, binding = "t", 9
        case Call(name, arguments):
            binding = _BINDING.get(name, 9)
            parts = [written(part, binding % 9 + (binding < 9), digits) for part in arguments]
            if binding == 9:
                text = f"{name}({', '.join(parts)})" if parts else name
            elif len(parts) == 1:
                text = ("-" if name == "neg" else "not ") + parts[0]
            else:
                text = (name if binding > 5 else f" {name} ").join(parts).replace("+ -", "- ")
    return f"({text})" if binding < least else text


def evaluate(node: Expression, coordinates: Sequence[Array], time: float = 0.0) -> Array:
    """The value of a tree, broadcast over the coordinates that it uses. It may be infinite or NaN."""
    match node:
        case Number(value):
            return np.asarray(value)
        case Coordinate(axis):
            return np.asarray(coordinates[axis], dtype=float)
        case Time():
            return np.asarray(time, dtype=float)
        case Call(name, arguments):
            function, arity, real = OPERATIONS[name]
            values = (evaluate(argument, coordinates, time) for argument in arguments)
            if real:
                values = (_real(value, name) for value in values)
            with np.errstate(all="ignore"):
                return np.asarray(function(*values) if arity else reduce(function, values))


def _real(value: Array, name: str) -> Array:
    if np.iscomplexobj(value) and np.any(np.abs(value.imag) > 0):
        raise InputError(f"{name!r} needs real values but got complex ones. Take real(), imag() or abs().")
    return value.real
