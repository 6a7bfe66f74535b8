"""The integrals of a density over dyadic intervals, with a bound on their error by interval arithmetic.

The density ρ is replaced by a step function g, whose steps are the leaves of a binary tree. If ρ lies between
a and b on a leaf of width h, and so does g, that leaf adds at most h·(√b − √a)² to ‖√ρ − √g‖². Summing over
cells cannot raise this Hellinger distance, so it also bounds that between the roots of the cells' integrals,
for any number of cells. Normalizing both at most doubles it, relative to ‖√g‖.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpde import _limits
from qpde._arrays import Indices, Reals
from qpde._errors import InputError, LimitError
from qpde.problems.expression import Expression, evaluate
from qpde.tensors.intervals import enclose

_DEEPEST = 48
"""Floating point tells the ends of an interval apart down to this level."""
_FIRST = 6
_FEW = 32
"""So many leaves are halved alone if they hold most of the error, as those at a jump do."""


class Level(NamedTuple):
    """The `nodes` of one level that have children, with the probabilities of the `left` and `right` ones."""

    nodes: Indices
    left: Reals
    right: Reals


@dataclass(frozen=True)
class DyadicTree:
    """The leaves in order, each with its `start` in units of 2^−48, its `depth` and its `probability`.

    `error` bounds the distance between the unit vectors √g and √ρ.
    """

    start: Indices
    depth: Indices
    probability: Reals
    error: float

    def level(self, m: int) -> Level:
        """The level with 2^m intervals. One that is not listed has equal halves."""
        deeper = self.depth > m
        children = self.start[deeper] >> max(_DEEPEST - m - 1, 0)
        firsts = np.flatnonzero(np.diff(children, prepend=-1))
        sums = np.add.reduceat(self.probability[deeper], firsts)
        return Level(children[firsts[::2]] >> 1, sums[::2], sums[1::2])

    def probabilities(self, qubits: int) -> Reals:
        """The probability of each of 2^qubits equal cells."""
        ends = np.append(self.start / 2.0**_DEEPEST, 1.0)
        cumulative = np.append(0.0, np.cumsum(self.probability))
        return np.asarray(np.diff(np.interp(np.linspace(0, 1, 2**qubits + 1), ends, cumulative)))


def dyadic_tree(density: Expression, low: float, high: float, tolerance: float) -> DyadicTree:
    """Halve the leaves until the bound on the error is within the tolerance."""
    start = np.arange(1 << _FIRST) << _DEEPEST - _FIRST
    depth = np.full(len(start), _FIRST)
    while True:
        widths = np.ldexp(1.0, -depth)
        left = low + (high - low) * (start / 2.0**_DEEPEST)
        right = left + (high - low) * widths
        values = np.broadcast_to(evaluate(density, [(left + right) / 2]), left.shape)
        if not (values >= 0).all():
            place = (left + right)[np.argmin(values >= 0)] / 2
            raise InputError(f"density: it is negative or undefined at x = {place:g}. Give one that is not.")
        least, greatest = enclose(density, [(left, right)], 0.0)
        with np.errstate(invalid="ignore"):
            spreads = widths * (np.sqrt(np.maximum(greatest, 0)) - np.sqrt(np.maximum(least, 0))) ** 2
        spreads[np.isnan(spreads)] = np.inf
        masses = widths * values
        mass, spread = float(masses.sum()), float(spreads.sum())
        if not (mass or spread):
            raise InputError("density: it is zero on the whole interval. Give another density or interval.")
        if 0 < mass < math.inf and 4 * spread <= tolerance**2 * mass:
            return DyadicTree(start, depth, masses / mass, 2 * math.sqrt(spread / mass))
        halved = np.zeros(len(start), bool)
        halved[np.argpartition(spreads, -_FEW)[-_FEW:]] = True
        halved &= spreads >= spreads.max() / _FEW
        if spreads[halved].sum() < spread / 2:
            halved = depth == depth.min()
        if depth[halved].max() >= _DEEPEST or len(start) + halved.sum() > 1.1 * _limits.TABLE_ENTRIES:
            place = left[spreads.argmax()]
            raise LimitError(
                f"tolerance: interval arithmetic cannot bound the density's integrals that well; it varies "
                f"most near x = {place:g}. Loosen the tolerance, narrow the interval, or bound the density."
            )
        copies = 1 + halved
        depth = np.repeat(depth + halved, copies)
        start = np.repeat(start, copies)
        seconds = np.cumsum(copies)[halved] - 1
        start[seconds] += 1 << _DEEPEST - depth[seconds]
