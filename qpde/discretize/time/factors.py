"""Separates time from space in a formula: finds the g_k for which f(x, t) = Σ_k g_k(t)·f_k(x)."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from qpde.problems.data import Data
from qpde.problems.expression import Call, Coordinate, Expression, Number, Time, call, subtrees
from qpde.problems.materials import Compound

_ONE, _ZERO = Number(1.0), Number(0.0)
_MOST_FACTORS = 64


class _InseparableError(Exception):
    """No identity separates time from space."""


def time_factors(data: Iterable[Data]) -> list[Expression] | None:
    """Functions g_k(t) such that each of the data is Σ g_k(t)·f_k(x), or None if the formulas show none."""
    factors: list[Expression] = []
    for given in parts_of(data):
        if not given.time_dependent:
            if given.constant != 0:
                factors.append(_ONE)
        elif given.formula is None:
            return None
        else:
            try:
                factors += _factors(given.formula.tree)
            except _InseparableError:
                return None
    return list(dict.fromkeys(factors))


def parts_of(data: Iterable[Data]) -> Iterator[Data]:
    """The data, with each table by material replaced by its entries."""
    for given in data:
        yield from parts_of(given.parts) if isinstance(given, Compound) else [given]


def depends_on_time(node: Expression) -> bool:
    return _has(node, Time)


def _has(node: Expression, kind: type) -> bool:
    return any(isinstance(part, kind) for part in subtrees(node))


def _factors(node: Expression) -> list[Expression]:
    if not _has(node, Time):
        return [] if node == _ZERO else [_ONE]
    if not _has(node, Coordinate):
        return [node]
    match node:
        case Call("+" | "neg", terms):
            return [factor for term in terms for factor in _factors(term)]
        case Call("*", parts):
            return _products(parts)
        case Call("and", conditions):
            return _products([call("!=", condition, _ZERO) for condition in conditions])
        case Call("/", (numerator, Call("*", parts))):
            return _products([numerator, *(call("/", _ONE, part) for part in parts)])
        case Call("/", (numerator, denominator)) if numerator != _ONE:
            return _products([numerator, call("/", _ONE, denominator)])
        case Call("^", (base, Number(power))) if power in range(1, 7):
            return _products([base] * int(power.real))
        case Call("where", (condition, first, second)):
            return _branches(condition, first, second)
        case Call("exp", (exponent,)):
            return [call("exp", _time_part(exponent))]
        case Call("sin" | "cos", (angle,)):
            return [call(name, _time_part(angle)) for name in ("cos", "sin")]
    raise _InseparableError


def _branches(condition: Expression, first: Expression, second: Expression) -> list[Expression]:
    """The time factors of a `where`. A condition on time alone stays, as it guards an undefined branch."""
    if _has(condition, Coordinate):
        is_and = isinstance(condition, Call) and condition.name == "and"
        indicator = condition if is_and else call("!=", condition, _ZERO)
        return [*_products([indicator, first]), *_products([indicator, second]), *_factors(second)]
    return [
        *(call("where", condition, factor, _ZERO) for factor in _factors(first)),
        *(call("where", condition, _ZERO, factor) for factor in _factors(second)),
    ]


def _products(parts: Sequence[Expression]) -> list[Expression]:
    factors: list[Expression] = [_ONE]
    for part in parts:
        pairs = product(factors, dict.fromkeys(_factors(part)))
        factors = [b if a == _ONE else a if b == _ONE else call("*", a, b) for a, b in pairs]
        if len(factors) > _MOST_FACTORS:
            raise _InseparableError
    return factors


def _time_part(node: Expression) -> Expression:
    """θ(t) such that the node is θ(t) plus a function of space."""
    if not _has(node, Time):
        return _ZERO
    if not _has(node, Coordinate):
        return node
    match node:
        case Call("+" | "neg" as name, terms):
            return call(name, *map(_time_part, terms))
        case Call("*", parts) if sum(not isinstance(part, Number) for part in parts) == 1:
            return call("*", *(part if isinstance(part, Number) else _time_part(part) for part in parts))
        case Call("/", (numerator, Number() as divisor)):
            return call("/", _time_part(numerator), divisor)
    raise _InseparableError
