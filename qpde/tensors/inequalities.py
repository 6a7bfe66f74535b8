"""A formula's comparisons as the signs of polynomials in the node numbers."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from qpde._arrays import Reals
from qpde._errors import LimitError
from qpde.problems.expression import Call, Coordinate, Expression, Number, call, evaluate, joined
from qpde.tensors.monomials import MOST_DEGREE, Monomials, monomial, plus, scaled, times
from qpde.tensors.separation import axes_of

_EXACT_DEGREE = 8
"""The limit for a formula that is taken as it is. A fit may have a higher degree."""
_MOST_BITS = 900
"""The terms of a polynomial in the node numbers must stay within the range of floating point."""
_FIT_SHARE = 1 / 16
"""A fit errs by this share of the mean step between two nodes."""
_PROBES = 4097


class Spacing(NamedTuple):
    """An axis on which node j has the coordinate `origin` + j·`length`/`cells`."""

    origin: float
    length: float
    cells: int


def expanded(node: Expression, axes: Sequence[Spacing], fits: bool = False) -> Monomials:
    """A formula as a polynomial in the node numbers. It raises `LimitError` if it is none.

    With `fits`, a smooth function of one coordinate is replaced by a polynomial that the grid cannot tell
    from it.
    """
    constant = monomial(len(axes))

    def of(node: Expression) -> Monomials:
        match node:
            case Number(value) if not value.imag and math.isfinite(value.real):
                return scaled({constant: Fraction(1)}, Fraction(value.real))
            case Coordinate(r):
                step = Fraction(axes[r].length) / axes[r].cells
                return plus({constant: Fraction(axes[r].origin)}, {monomial(len(axes), r, 1): step})
            case Call("neg", (part,)):
                return scaled(of(part), -1)
            case Call("+", parts):
                return reduce(plus, map(of, parts))
            case Call() if fits and len(axes_of(node)) == 1:
                return _fitted(node, axes)
            case Call("*", parts):
                return reduce(times, map(of, parts))
            case Call("/", (part, Number() as number)) if divisor := of(number):
                return scaled(of(part), 1 / divisor[constant])
            case Call("^", (base, Number(power))) if power in range(1, _EXACT_DEGREE + 1):
                return reduce(times, [of(base)] * int(power.real))
        raise LimitError("it is no polynomial")

    polynomial = of(node)
    most = _MOST_BITS / max(axis.cells for axis in axes).bit_length() if fits else _EXACT_DEGREE
    if any(sum(powers) > most for powers in polynomial):
        raise LimitError("its degree is too high")
    return polynomial


def _fitted(node: Expression, axes: Sequence[Spacing]) -> Monomials:
    """The shortest Chebyshev series of a function of one coordinate that meets `_FIT_SHARE`."""
    (r,) = axes_of(node)
    origin, length, cells = axes[r]

    def function(x: Reals) -> Any:
        return evaluate(node, [origin + length * (x + 1) / 2] * len(axes))

    probes = np.linspace(-1, 1, _PROBES)
    if np.iscomplexobj(values := function(probes)) or not np.isfinite(values).all():
        raise LimitError("it is not real on the whole axis")
    series = chebyshev.chebinterpolate(function, 2 * MOST_DEGREE)
    allowed = _FIT_SHARE * np.ptp(values) / cells
    errors = (abs(chebyshev.chebval(probes, series[:n]) - values).max() for n in range(1, MOST_DEGREE + 2))
    count = next((n for n, error in enumerate(errors, 1) if error <= allowed), 0)
    if not count or math.ulp(1) * chebyshev.chebval(3, abs(series[:count])) > allowed:  # Σ|monomials|
        raise LimitError("no short polynomial fits it without losing its digits")
    one: Monomials = {monomial(len(axes)): Fraction(1)}
    x = plus({monomial(len(axes), r, 1): Fraction(2, cells)}, scaled(one, -1))
    basis = [one, x]
    while len(basis) < count:
        basis.append(plus(scaled(times(x, basis[-1]), 2), scaled(basis[-2], -1)))
    return reduce(plus, map(scaled, basis, map(Fraction, series[:count])))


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
