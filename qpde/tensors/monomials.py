"""Polynomials in the node numbers, with exact coefficients, and a formula's comparisons as their signs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde.problems.expression import Call, Coordinate, Expression, Number, call, joined

Powers = tuple[int, ...]
Monomials = Mapping[Powers, Fraction]
"""A polynomial's coefficients, by the powers of the node numbers. None of them is zero."""

_MOST_DEGREE = 8


class Spacing(NamedTuple):
    """An axis on which node j has the coordinate `origin` + j·`length`/`cells`."""

    origin: float
    length: float
    cells: int


def monomial(dimension: int, axis: int = 0, power: int = 0) -> Powers:
    """The powers of one node number alone. By default they are those of the constant term."""
    return tuple(power if r == axis else 0 for r in range(dimension))


def plus(first: Monomials, second: Monomials) -> Monomials:
    sums = {powers: first.get(powers, 0) + second.get(powers, Fraction(0)) for powers in {**first, **second}}
    return {powers: c for powers, c in sums.items() if c}


def scaled(polynomial: Monomials, factor: Fraction | int) -> Monomials:
    return {powers: c * factor for powers, c in polynomial.items() if factor}


def times(first: Monomials, second: Monomials) -> Monomials:
    sums: dict[Powers, Fraction] = defaultdict(Fraction)
    for (a, c), (b, d) in product(first.items(), second.items()):
        sums[tuple(i + j for i, j in zip(a, b, strict=True))] += c * d
    if any(sum(powers) > _MOST_DEGREE for powers in sums):
        raise LimitError("its degree is too high")
    return {powers: c for powers, c in sums.items() if c}


def taylor(polynomial: Monomials, places: Sequence[Array]) -> dict[Powers, Reals]:
    """The coefficients of the polynomial about some points, which are given by one array an axis."""
    series: dict[Powers, Reals] = {}
    for powers, c in polynomial.items():
        for order in product(*(range(k + 1) for k in powers)):
            term = np.asarray(float(c))
            for j, k, i in zip(places, powers, order, strict=True):
                term = term * math.comb(k, i) * np.asarray(j, float) ** (k - i)
            series[order] = series.get(order, 0.0) + term
    return series


def slopes(polynomial: Monomials, places: Sequence[Array]) -> Reals:
    """At each point, the greatest modulus of the polynomial's derivatives by one node number."""
    firsts = (abs(values) for order, values in taylor(polynomial, places).items() if sum(order) == 1)
    return np.asarray(reduce(np.maximum, firsts, np.zeros(())))


def is_separable(polynomial: Monomials) -> bool:
    """Whether it is a product of polynomials of one axis each, so that its sign changes along the axes."""
    if not polynomial:
        return True
    top = max(polynomial)
    rebuilt: Monomials = {monomial(len(top)): polynomial[top]}
    for r in range(len(top)):
        line = {p[r]: c for p, c in polynomial.items() if (*p[:r], top[r], *p[r + 1 :]) == top}
        rebuilt = times(rebuilt, {monomial(len(top), r, k): c / polynomial[top] for k, c in line.items()})
    return rebuilt == polynomial


def expanded(node: Expression, axes: Sequence[Spacing]) -> Monomials:
    """A formula as a polynomial in the node numbers. It raises `LimitError` if it is none."""
    constant = monomial(len(axes))
    match node:
        case Number(value) if not value.imag and math.isfinite(value.real):
            return scaled({constant: Fraction(1)}, Fraction(value.real))
        case Coordinate(r):
            step = Fraction(axes[r].length) / axes[r].cells
            return plus({constant: Fraction(axes[r].origin)}, {monomial(len(axes), r, 1): step})
        case Call("neg", (part,)):
            return scaled(expanded(part, axes), -1)
        case Call("+", parts):
            return reduce(plus, (expanded(part, axes) for part in parts))
        case Call("*", parts):
            return reduce(times, (expanded(part, axes) for part in parts))
        case Call("/", (part, Number() as number)) if divisor := expanded(number, axes):
            return scaled(expanded(part, axes), 1 / divisor[constant])
        case Call("^", (base, Number(power))) if power in range(1, _MOST_DEGREE + 1):
            return reduce(times, [expanded(base, axes)] * int(power.real))
    raise LimitError("it is no polynomial")


def as_sign_tests(comparison: Call) -> Expression:
    """A comparison as tests φ >= 0 that `and`, `or` and `not` join.

    A summand `abs(p)` splits a test in two, and a root that is compared with a number is squared.
    """
    left, right = comparison.arguments
    if comparison.name in ("<=", ">"):
        left, right = right, left
    test = _nonnegative([*_summands(left, 1), *_summands(right, -1)])
    return test if comparison.name in ("<=", ">=") else call("not", test)


class _Summand(NamedTuple):
    node: Expression
    sign: int


def _summands(node: Expression, sign: int) -> Iterator[_Summand]:
    match node:
        case Call("+", parts):
            yield from (summand for part in parts for summand in _summands(part, sign))
        case Call("neg", (part,)):
            yield from _summands(part, -sign)
        case _:
            yield _Summand(node, sign)


def _total(summands: Sequence[_Summand]) -> Expression:
    return joined("+", [Number(0.0), *(node if sign > 0 else call("neg", node) for node, sign in summands)])


def _nonnegative(summands: Sequence[_Summand]) -> Expression:
    for place, (node, sign) in enumerate(summands):
        others = [*summands[:place], *summands[place + 1 :]]
        if isinstance(node, Call) and node.name == "abs":
            sides = (_nonnegative([*others, *_summands(node.arguments[0], side)]) for side in (1, -1))
            return call("or" if sign > 0 else "and", *sides)
        match _radicand(node), _total(others):
            case Call() as radicand, Number(value) if not value.imag and sign * value.real < 0:
                return _nonnegative([_Summand(radicand, sign), _Summand(Number(value**2), -sign)])
    return call(">=", _total(summands), Number(0.0))


def _radicand(node: Expression) -> Expression | None:
    match node:
        case Call("sqrt", (part,)) | Call("^", (part, Number(0.5))):
            return part
        case Call("hypot", parts):
            return call("+", *(call("^", part, Number(2.0)) for part in parts))
    return None
