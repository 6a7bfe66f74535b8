"""Polynomials in the node numbers, with exact coefficients."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import product

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import LimitError

Powers = tuple[int, ...]
Monomials = Mapping[Powers, Fraction]
"""A polynomial's coefficients, by the powers of the node numbers. None of them is zero."""

MOST_DEGREE = 32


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
    if any(sum(powers) > MOST_DEGREE for powers in sums):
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
