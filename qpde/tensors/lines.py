"""The places along straight lines at which a formula jumps or varies sharply, found by interval arithmetic.

A line is cut at those places into pieces on which the formula is smooth, so that Gauss's rule integrates it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde.problems.expression import Expression, evaluate
from qpde.tensors.intervals import enclose

CROWD = 2048
"""The most pieces of one line that are searched at once. Past it they all count as cut."""
NEGLIGIBLE = 1e-7
"""A variation below this share of a pulse's height does not count."""

Cuts = tuple[Indices, Reals]
"""The number of a line and a parameter s on it, for each cut."""


class Pieces(NamedTuple):
    """The parts `start` ≤ s ≤ `stop` of the lines with the numbers `line`."""

    line: Indices
    start: Reals
    stop: Reals

    @staticmethod
    def between(count: int, *cuts: Cuts) -> "Pieces":
        """The pieces into which the cuts divide so many lines."""
        ends = np.repeat(np.arange(count), 2), np.tile([0.0, 1.0], count)
        line, s = (np.concatenate(part) for part in zip(ends, *cuts, strict=True))
        order = np.lexsort((s, line))
        line, s = line[order], s[order]
        return Pieces(line[:-1], s[:-1], s[1:]).where((line[:-1] == line[1:]) & (s[:-1] < s[1:]))

    def where(self, chosen: Array) -> "Pieces":
        return Pieces(self.line[chosen], self.start[chosen], self.stop[chosen])

    def halves(self) -> "Pieces":
        middle = (self.start + self.stop) / 2
        return Pieces(np.tile(self.line, 2), np.append(self.start, middle), np.append(middle, self.stop))

    def at(self, shares: Reals) -> Reals:
        """The parameters at some shares of each piece, by share and piece."""
        return np.asarray(self.start + shares[:, None] * (self.stop - self.start))

    def rule(self, order: int, graded: bool = False) -> tuple[Indices, Reals, Reals]:
        """The lines, parameters and weights of Gauss's rule on each piece.

        A `graded` rule crowds toward the ends, where the chord of a curved shape behaves as a square root.
        """
        s, weights = _gauss(order)
        if graded:
            s, weights = s * s * (3 - 2 * s), weights * 6 * s * (1 - s)
        return (
            np.tile(self.line, order),
            self.at(s).ravel(),
            np.outer(weights, self.stop - self.start).ravel(),
        )

    def is_crowded(self) -> Array:
        return np.asarray(np.bincount(self.line)[self.line] > CROWD)


@cache
def _gauss(order: int) -> tuple[Reals, Reals]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


class Lines(NamedTuple):
    """The lines `origin` + s·`step` for 0 ≤ s ≤ 1 at one `time`. The arrays are by axis and line.

    A line with a `width` sweeps the box from its origin to origin + width. It is cut where the range of the
    formula over that box changes, and so at the ends of a shape's shadow.
    """

    origin: Reals
    step: Reals
    time: float
    width: Reals | None = None

    @property
    def size(self) -> int:
        return int(self.origin.shape[1])

    def points(self, line: Indices, s: Reals) -> list[Reals]:
        return [x[line] + s * dx[line] for x, dx in zip(self.origin, self.step, strict=True)]

    def enclosure(self, node: Expression, pieces: Pieces) -> Reals:
        """A lower and an upper bound on a formula over each piece."""
        line, start, stop = pieces
        first, last = self.points(line, start), self.points(line, stop)
        widths = np.zeros(len(first)) if self.width is None else self.width[:, line]
        box = [(np.minimum(a, b), np.maximum(a, b) + w) for a, b, w in zip(first, last, widths, strict=True)]
        return np.array(np.broadcast_arrays(*enclose(node, box, self.time), start)[:2])

    def values(self, node: Expression, line: Indices, s: Reals) -> Reals:
        """The least and the greatest value at some parameters. They are infinite where there is none."""
        if self.width is not None:
            return self.enclosure(node, Pieces(line, s, s))
        values = evaluate(node, self.points(line, s), self.time)
        return np.broadcast_to(np.where(np.isnan(values), np.inf, values), (2, *s.shape))

    def jumps(self, switch: Expression, bits: int) -> Cuts:
        """The places where a piecewise constant formula changes, each to within 2^−`bits`."""
        pieces, least = Pieces.between(self.size), 2.0 ** (1 - bits)
        found = [(pieces.line[:0], pieces.start[:0])]
        while len(pieces.line):
            crowded = pieces.is_crowded()
            found.append((pieces.line[crowded], pieces.start[crowded]))
            pieces = pieces.where(~crowded)
            first, last = (self.values(switch, pieces.line, s) for s in (pieces.start, pieces.stop))
            differ = (first != last).any(axis=0)
            hiding = (self.enclosure(switch, pieces) != first).any(axis=0) & np.isfinite(first[0])
            line, start, stop = crossed = pieces.where(differ)
            place = self._crossing(switch, crossed, first[:, differ], bits)
            found.append((line, place))
            rest = pieces.where(hiding & ~differ), (line, start, place - least), (line, place + least, stop)
            pieces = Pieces._make(np.concatenate(part) for part in zip(*rest, strict=True))
            pieces = pieces.where(pieces.stop - pieces.start > least).halves()
        return np.concatenate([line for line, _ in found]), np.concatenate([s for _, s in found])

    def _crossing(self, switch: Expression, pieces: Pieces, first: Reals, bits: int) -> Reals:
        """A place in each piece where the value stops being the `first`. Few pieces take wide strides."""
        line, start, stop = pieces
        ways = 512 if len(line) < 4 else 32 if len(line) < 32 else 2
        length = stop - start
        while length.max(initial=0) > 2.0**-bits:
            length = length / ways
            values = self.values(switch, line, start + np.arange(1, ways)[:, None] * length)
            start = start + length * np.cumprod((values == first[:, None]).all(axis=0), axis=0).sum(axis=0)
        return np.asarray(start + length / 2)

    def panels(self, node: Expression, height: float, bits: int) -> Cuts:
        """The cuts between which a continuous formula, whose range is `height` or more, is nearly cubic."""
        pieces, found = Pieces.between(self.size), []
        for _ in range(bits):
            values = self.values(node, pieces.line, pieces.at(np.linspace(0, 1, 5)))
            below, above = self.enclosure(node, pieces)
            if len(finite := values[np.isfinite(values)]):
                height = max(height, np.ptp(finite), 1e-9 * abs(finite).max())
            with np.errstate(all="ignore"):
                hidden = np.maximum(above - values.max(axis=(0, 1)), values.min(axis=(0, 1)) - below)
                bend = abs(np.diff(values, 4, axis=1)[:, 0]) - np.ptp(values, axis=1) / 100
            pieces = pieces.where((hidden > height / 10) | (bend > NEGLIGIBLE * height).any(axis=0))
            found.append((pieces.line, (pieces.start + pieces.stop) / 2))
            if not len((pieces := pieces.where(~pieces.is_crowded()).halves()).line):
                break
        return np.concatenate([line for line, _ in found]), np.concatenate([s for _, s in found])
