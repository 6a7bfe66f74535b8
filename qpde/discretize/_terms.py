"""Products of functions of a few axes each, and the sums over a box that factor with them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul

import numpy as np

from qpde._arrays import Array, Indices
from qpde.discretize._box import Box


@dataclass(frozen=True)
class Factor:
    """A function of register values. It takes one integer array for each of `axes`, and broadcasts."""

    axes: tuple[int, ...]
    function: Callable[..., Array]

    def __call__(self, indices: Mapping[int, Indices]) -> Array:
        return np.asarray(self.function(*(indices[r] for r in self.axes)))


@dataclass(frozen=True)
class Term:
    """`weight` times the product of `factors`, whose axes may overlap."""

    weight: complex
    factors: tuple[Factor, ...] = ()

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(sorted({r for factor in self.factors for r in factor.axes}))

    def __call__(self, indices: Mapping[int, Indices]) -> Array:
        return np.asarray(reduce(mul, (factor(indices) for factor in self.factors), self.weight))

    def part(self, axes: Sequence[int]) -> "Term":
        """The factors that touch `axes`, without the weight."""
        return Term(1.0, tuple(factor for factor in self.factors if set(factor.axes) & set(axes)))

    def table(self, box: Box, key: str) -> Array:
        """The values on `box`, with size 1 along the axes that no factor uses."""
        box.require_table(key, self.axes)
        shape = [size if r in self.axes else 1 for r, size in enumerate(box.shape)]
        return np.broadcast_to(self({r: box.along(r) for r in self.axes}), shape)

    def tables(self, box: Box, key: str) -> Iterable[Array]:
        """Tables over disjoint sets of axes, whose product times `weight` is the term."""
        return (self.part(axes).table(box, key) for axes in groups(self.factors))


def groups(items: Iterable[Factor | Term]) -> list[tuple[int, ...]]:
    """The finest partition of the axes in use that splits none of `items`."""
    found: list[set[int]] = []
    for axes in (set(item.axes) for item in items if item.axes):
        touched = [group for group in found if group & axes]
        found = [group for group in found if not group & axes] + [axes.union(*touched)]
    return sorted(tuple(sorted(group)) for group in found)


def collect(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Add up the terms that have the same factors, and drop those of weight zero."""
    weights: dict[tuple[Factor, ...], complex] = {}
    for term in terms:
        weights[term.factors] = weights.get(term.factors, 0.0) + term.weight
    return tuple(Term(w if w.imag else w.real, factors) for factors, w in weights.items() if w != 0)


def inner(left: Sequence[Term], right: Sequence[Term], box: Box, key: str) -> complex:
    """Σ conj(left)·right over the box: for each pair of terms, a product of sums over groups of axes."""
    terms = [*left, *right]
    partition = groups(factor for term in terms for factor in term.factors)
    products = np.outer(np.conj([s.weight for s in left]), [t.weight for t in right])
    for axes in partition:
        box.require_table(key, axes)
        shape = [size if r in axes else 1 for r, size in enumerate(box.shape)]
        parts = [term.part(axes) for term in terms]
        tables = {part: np.broadcast_to(part.table(box, key), shape).ravel() for part in set(parts)}
        rows, columns = parts[: len(left)], parts[len(left) :]
        gram = {(s, t): np.vdot(tables[s], tables[t]) for s in set(rows) for t in set(columns)}
        products = products * np.reshape([gram[s, t] for s in rows for t in columns], products.shape)
    unused = set(range(box.dimension)).difference(*partition)
    total: complex = products.sum().item() * float(box.count(unused))
    return total


def extremes(term: Term, box: Box, key: str) -> tuple[float, float]:
    """The least and the greatest value of a real term, which are products of its groups' extremes."""
    low = high = term.weight.real
    for table in term.tables(box, key):
        corners = np.outer([low, high], [table.real.min(), table.real.max()])
        low, high = float(corners.min()), float(corners.max())
    return low, high


def peak(term: Term, box: Box, key: str) -> float:
    return abs(term.weight) * math.prod(float(np.abs(table).max()) for table in term.tables(box, key))
