"""Gauss quadrature and interpolation over a long range of integers: Σ_j f(j) = Σ_i w_i·f(x_i).

The range is cut into panels on which f is a polynomial, and a few integer nodes x_i on each determine it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from qpde._arrays import Array, Indices, Reals

ORDER = 16
"""The number of nodes on a panel."""
SHORT = 64
"""A panel up to this length keeps all its nodes."""


@dataclass(frozen=True)
class Panels:
    """The ranges between consecutive `cuts`, on each of which a function is a polynomial of degree < ORDER.

    If `complete`, every integer is a node and the function may be anything.
    """

    cuts: tuple[int, ...]
    complete: bool = False

    @staticmethod
    def of(values: range, cuts: Iterable[int] | None = None) -> "Panels":
        """The range, cut at those of `cuts` that lie inside it. With None, all its integers."""
        if cuts is None or len(values) <= SHORT:
            return Panels((values.start, values.stop), complete=True)
        return Panels(tuple(sorted({values.start, values.stop, *(int(c) for c in cuts if int(c) in values)})))

    @property
    def range(self) -> range:
        return range(self.cuts[0], self.cuts[-1])

    @cached_property
    def nodes(self) -> Indices:
        if self.complete:
            return np.arange(self.cuts[0], self.cuts[-1])
        return np.concatenate([low + gauss(high - low)[0] for low, high in pairwise(self.cuts)])

    @cached_property
    def weights(self) -> Reals:
        """The quadrature weights, with which Σ f(j) over the range is Σ weights·f(nodes)."""
        if self.complete:
            return np.broadcast_to(1.0, len(self.range))
        return np.concatenate([(high - low) * gauss(high - low)[1] for low, high in pairwise(self.cuts)])

    def interpolate(self, values: Array, points: Indices) -> Array:
        """f at ascending `points`, from `values` at the nodes (its first axis). It is 0 off the range."""
        result = np.zeros((len(points), *values.shape[1:]), dtype=values.dtype)
        ends, firsts = points.searchsorted(self.cuts), self.nodes.searchsorted(self.cuts)
        for i in (ends[1:] - ends[:-1]).nonzero()[0].tolist():
            low, length = self.cuts[i], self.cuts[i + 1] - self.cuts[i]
            inside, known = slice(ends[i], ends[i + 1]), values[firsts[i] : firsts[i + 1]]
            if len(known) == length:
                result[inside] = known[points[inside] - low]
            else:
                flat = interpolation(length, points[inside] - low) @ known.reshape(ORDER, -1)
                result[inside] = flat.reshape(-1, *known.shape[1:])
        return result


def _recurrence(length: int) -> Reals:
    """b_k in t·p_k = b_{k+1}·p_{k+1} + b_k·p_{k−1}, for Gram's polynomials on `length` points in (−1, 1)."""
    k = np.arange(1, ORDER)
    return np.asarray(k * np.sqrt((1 - (k / length) ** 2) / (4 * k**2 - 1)))


def _gram(length: int, offsets: Indices) -> Reals:
    t, b = (2 * offsets + 1 - length) / length, _recurrence(length)
    rows = [np.ones(len(t)), t / b[0]]
    for k in range(1, ORDER - 1):
        rows.append((t * rows[k] - b[k - 1] * rows[k - 1]) / b[k])
    return np.array(rows).T


@lru_cache(maxsize=4096)
def gauss(length: int) -> tuple[Indices, Reals]:
    """The integers nearest to the Gauss nodes of a sum, and the weights that give the mean."""
    if length <= SHORT:
        return np.arange(length), np.full(length, 1 / length)
    roots = np.linalg.eigvalsh(np.diag(_recurrence(length), -1))
    offsets = np.rint((roots * length + length - 1) / 2).astype(np.int64)
    return offsets, np.asarray(np.linalg.inv(_gram(length, offsets))[0], dtype=float)


def interpolation(length: int, offsets: Indices) -> Reals:
    """The matrix from the values at the nodes of a long panel to those at `offsets`."""
    nodes, weights = gauss(length)[0], _barycentric(length)
    distances = offsets[:, None] - nodes
    rows = weights / np.where(distances, distances, 1e-200)  # at a node, its own term outweighs the others
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))


@lru_cache(maxsize=4096)
def _barycentric(length: int) -> Reals:
    """1/Π_{k≠j} (x_j − x_k) for the nodes of a long panel, up to a common factor."""
    nodes = gauss(length)[0]
    return np.asarray(1 / ((nodes[:, None] - nodes) / length + np.eye(ORDER)).prod(axis=1))
