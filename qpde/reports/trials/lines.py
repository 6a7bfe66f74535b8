"""Continuous piecewise polynomials on one axis of a grid, whose differences lose no digits on any grid."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from qpde._arrays import Indices, Reals
from qpde.discretize.grids.axis import Axis
from qpde.tensors.resolution import Resolution
from qpde.tensors.terms import Factor

_CELLS_A_DEGREE, _FULL_DEGREE = 3, 5
"""A short piece has a lower degree, so that its polynomials stay independent on the nodes."""


@cache
def _integrals(degree: int) -> Reals:
    """As columns, the series of the integrals from −1 of the Legendre polynomials below a degree."""
    return np.asarray(legendre.legint(np.eye(degree), lbnd=-1))


@dataclass(frozen=True, eq=False)
class PiecewiseTrials:
    """A basis of the functions that have a `degree` between the `kinks`, and vanish on Dirichlet ends.

    The slope of each is a Legendre polynomial on one piece, plus a constant on the longest piece if the far
    end asks for that. Unless an end is Dirichlet, the first function is the constant.
    """

    axis: Axis
    kinks: Collection[int]
    degree: int

    @cached_property
    def ends(self) -> Indices:
        """The nodes at which the pieces meet, and both ends of the axis."""
        return np.unique(np.clip([0, self.axis.cells, *self.kinks], 0, self.axis.cells))

    @cached_property
    def _degrees(self) -> list[int]:
        lengths = np.diff(self.ends).tolist()
        return [min(max(n // _CELLS_A_DEGREE, _FULL_DEGREE), n, self.degree) for n in lengths]

    @cached_property
    def _combinations(self) -> Reals:
        """The basis in terms of the constant and the integrals of the Legendre polynomials."""
        axis, lengths = self.axis, np.diff(self.ends)
        ramps = 1 + np.cumsum([0, *self._degrees[:-1]])
        basis = np.eye(1 + sum(self._degrees))
        dropped = [0] if axis.low == "dirichlet" else []
        if axis.periodic or axis.high == "dirichlet":
            longest = ramps[lengths.argmax()]
            basis[longest, ramps] -= lengths / lengths.max()
            basis[longest, 0] = 0.0 if axis.periodic else -axis.cells / lengths.max()
            dropped.append(longest)
        return np.delete(basis, dropped, axis=1)

    @property
    def count(self) -> int:
        axis = self.axis
        return 1 + sum(self._degrees) - (axis.low, axis.high).count("dirichlet") - axis.periodic

    def values(self, j: Indices) -> Reals:
        """The functions at some nodes, along a last axis."""
        columns = [np.ones((*np.shape(j), 1))]
        for start, cells, degree in zip(self.ends, np.diff(self.ends), self._degrees, strict=False):
            local = np.clip(2 * (j - start) / cells - 1, -1, 1)
            integrals = _integrals(degree) * (cells / self.axis.cells / 2)
            columns.append((legendre.legvander(local, degree) @ integrals).reshape(*np.shape(j), degree))
        return np.asarray(np.concatenate(columns, axis=-1) @ self._combinations)

    def differences(self, j: Indices) -> Reals:
        """An array by node, step and function. It has φ[j + step] − φ[j] at the steps ±1, and φ[j] at 0."""
        return np.stack([self.values(j), self._changes(j, 1), self._changes(j, -1)], axis=1)

    def _changes(self, j: Indices, step: int) -> Reals:
        """φ[j + step] − φ[j] for a step of −1 or 1, by Gauss's rule on the edge. Past a side φ is zero."""
        edges = j + min(step, 0)
        edges = edges % self.axis.cells if self.axis.periodic else edges
        points, weights = legendre.leggauss(self.degree)
        columns = [np.zeros((len(j), 1))]
        for start, cells, degree in zip(self.ends, np.diff(self.ends), self._degrees, strict=False):
            is_inside = (start <= edges) & (edges < start + cells)
            local = (2 * (edges - start) * is_inside + 1 + points[:, None]) / cells - 1
            means = np.tensordot(weights / 2, legendre.legvander(local, degree - 1), 1)
            columns.append(means * is_inside[:, None])
        changes = np.hstack(columns) @ self._combinations * (step / self.axis.cells)
        is_outside = (edges < 0) | (edges >= self.axis.cells)
        return np.where(is_outside[:, None], -self.values(j), changes)

    def within(self, nodes: range) -> Reals:
        """As columns, the combinations that vanish at those ends of the axis which some `nodes` leave out."""
        held = [end for end in (self.axis.nodes[0], self.axis.nodes[-1]) if end not in nodes]
        return np.asarray(linalg.null_space(self.values(np.array(held)))) if held else np.eye(self.count)

    def factors(self, r: int) -> list[Factor]:
        """The functions as factors of a lazy tensor, in which this is axis r."""
        cuts = Resolution({r: frozenset(self.ends.tolist())})
        return [Factor((r,), partial(self._one, k), lambda: cuts, resolved=True) for k in range(self.count)]

    def _one(self, k: int, j: Indices) -> Reals:
        return self.values(j)[..., k]
