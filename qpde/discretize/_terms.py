"""Products of functions of a few axes each, and the sums over a box that factor with them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul

import numpy as np

from qpde._arrays import Array, Indices
from qpde.discretize._box import Box

_SLAB = 1 << 13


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


def inner(left: Sequence[Term], right: Sequence[Term], box: Box, key: str) -> Array:
    """Σ conj(left)·t over the box for each term t of `right`, by products of sums over groups of axes."""
    terms = [*left, *right]
    partition = groups(factor for term in terms for factor in term.factors)
    products = np.outer(np.conj([s.weight for s in left]), [t.weight for t in right])
    for axes in partition:
        parts = [term.part(axes) for term in terms]
        distinct = {part: i for i, part in enumerate(dict.fromkeys(parts))}
        numbers = np.array([distinct[part] for part in parts])
        gram = _gram(list(distinct), axes, box, key)
        products = products * gram[np.ix_(numbers[: len(left)], numbers[len(left) :])]
    unused = set(range(box.dimension)).difference(*partition)
    return np.asarray(products.sum(axis=0) * float(box.count(unused)))


def _gram(parts: Sequence[Term], axes: tuple[int, ...], box: Box, key: str) -> Array:
    """The inner products of `parts` over `axes`, summed in slabs that stay in the processor's cache."""
    box.require_table(key, axes)
    longest = max(axes, key=lambda r: box.shape[r])
    step = max(1, _SLAB * box.shape[longest] // box.count(axes))
    factors = {factor for part in parts for factor in part.factors}
    gram = np.zeros((len(parts), len(parts)))
    for start in range(0, box.shape[longest], step):
        slab = box.replace(longest, box.ranges[longest][start : start + step])
        indices = {r: slab.along(r) for r in axes}
        ones = np.ones([size if r in axes else 1 for r, size in enumerate(slab.shape)])
        values = {factor: factor(indices) for factor in factors}
        rows = np.array([reduce(mul, (values[f] for f in part.factors), ones).ravel() for part in parts])
        gram = gram + rows.conj() @ rows.T
    return gram


def extremes(term: Term, box: Box, key: str) -> tuple[float, float]:
    """The least and the greatest value of a real term, which are products of its groups' extremes."""
    low = high = term.weight.real
    for table in term.tables(box, key):
        corners = np.outer([low, high], [table.real.min(), table.real.max()])
        low, high = float(corners.min()), float(corners.max())
    return low, high


def peak(term: Term, box: Box, key: str) -> float:
    return abs(term.weight) * math.prod(float(np.abs(table).max()) for table in term.tables(box, key))
