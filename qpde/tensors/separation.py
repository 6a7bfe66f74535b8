"""Separation of variables: rewrites a formula as a sum of products of functions of few coordinates."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np

from qpde._arrays import Array
from qpde.problems.expression import (
    OPERATIONS,
    Call,
    Coordinate,
    Expression,
    Number,
    call,
    is_condition,
    subtrees,
)
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Composition

_MOST_TERMS = 64


class UndefinedPartError(Exception):
    """A part of a formula is not finite at a point where the whole is."""


def axes_of(node: Expression) -> tuple[int, ...]:
    """The axes whose coordinates occur in a formula."""
    return tuple(sorted({n.axis for n in subtrees(node) if isinstance(n, Coordinate)}))


@dataclass(frozen=True)
class Separation:
    """Splits a tree where an identity allows it, and samples every other subtree as one factor."""

    whole: Callable[[Expression], Samples]
    """Samples a subtree as one factor."""
    expand: bool
    """Whether to multiply out products of sums. That loses digits, so it is for grids too large to table."""

    def __call__(self, node: Expression) -> Samples:
        split = self._split(node) if len(axes_of(node)) > 1 else None
        return self._unsplit(node) if split is None else split

    def _unsplit(self, node: Expression) -> Samples:
        """The subtree as one factor, which remembers if it is a function of a single subtree of many axes."""
        whole = self.whole(node)
        if isinstance(node, Call) and node.name == "hypot":
            node = call("sqrt", call("+", *(call("^", part, Number(2.0)) for part in node.arguments)))
        arguments = node.arguments if isinstance(node, Call) else ()
        varying = [argument for argument in arguments if not isinstance(argument, Number)]
        if not (self.expand and isinstance(node, Call) and len(varying) == 1 and len(whole.axes) > 1):
            return whole
        function = OPERATIONS[node.name].function

        def outer(s: Array) -> Array:
            values = [np.asarray(a.value) if isinstance(a, Number) else s for a in arguments]
            return function(*values) if OPERATIONS[node.name].arity else reduce(function, values)

        @cache
        def composition() -> Composition | None:
            with suppress(UndefinedPartError):  # as the cosh in 1/cosh, which overflows
                return self(varying[0]).composition(outer)
            return None

        factor = replace(whole.factors[0], composition=composition)
        return Samples.product([factor], whole.box, whole.key)

    def _split(self, node: Expression) -> Samples | None:
        match node:
            case Call("+", (first, *rest)):
                return sum(map(self, rest), self(first))
            case Call("neg", (argument,)):
                return -self(argument)
            case Call("*", factors):
                return self._product([self(factor) for factor in factors])
            case Call("and", conditions) if all(map(is_condition, conditions)):
                return self._product([self(condition) for condition in conditions])
            case Call("/", (Number(1), Call("*", factors))):
                return self._product([self(call("/", Number(1.0), factor)) for factor in factors])
            case Call("/", (numerator, denominator)) if numerator != Number(1):
                return self._product([self(numerator), self(call("/", Number(1.0), denominator))])
            case Call("^", (base, Number(power))) if power in range(1, 9):
                return self._product([self(base)] * int(power.real))
            case Call("^", (Number(math.e), exponent)) | Call("exp", (exponent,)):
                return _exponential(self(exponent))
            case Call("where", (condition, Number(a), Number(b))) if is_condition(condition):
                return self(condition) * (a - b) + b if a == 0 or abs(a) > 1e-3 * abs(b) else None
        return None

    def _product(self, factors: Sequence[Samples]) -> Samples | None:
        sums = [len(factor.terms) for factor in factors if len(factor.terms) > 1]
        if len(sums) > 1 and (not self.expand or math.prod(sums) > _MOST_TERMS):
            return None
        return math.prod(factors[1:], start=factors[0])


def _exponential(exponent: Samples) -> Samples | None:
    """exp Σ g_r = e^{Σ max g_r} Π exp(g_r − max g_r), in which no factor overflows unless the whole does."""
    parts = exponent.summands()
    if sum(bool(part.axes) for part in parts) < 2:
        return None
    tops = [part.map(np.real, smooth=True).bounds()[1] for part in parts]
    if sum(tops) > 700:
        return None
    factors = [(part - top).map(np.exp) for part, top in zip(parts, tops, strict=True)]
    return math.prod(factors[1:], start=factors[0]) * math.exp(sum(tops))
