"""A potential V on a grid, as operator splitting needs it (Li, §3.4.2).

Its Walsh series gives the gates of e^{−itV}, and the norms of its differences bound the splitting error.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpde._arrays import Indices, Reals
from qpde._errors import LimitError
from qpde.encodings._filters._modes import Line
from qpde.encodings._filters._table import TABLE_BITS, truncated_walsh
from qpde.primitives._walsh import Walsh
from qpde.tensors.layout import registers
from qpde.tensors.samples import Samples

_SMOOTH_BITS = 10
"""On a finer axis than this, rounding would spoil the fourth differences of samples."""


class Slopes(NamedTuple):
    """Norms of the differences of f, for ∂_r = √a·(S_r − 1)/h and K = Σ ∂_r†∂_r. |·| is the greatest modulus.

    Past an end that is not periodic, f is mirrored.
    """

    first: float
    """(Σ |∂_r f|²)^½."""
    second: float
    """At least |Kf|."""
    mixed: float
    """(Σ |∂_r ∂_s f|²)^½."""
    third: float
    """At least (Σ |∂_r Kf|²)^½."""
    fourth: float
    """At least |K²f|."""

    @staticmethod
    def of(size: Callable[..., float], dimension: int) -> "Slopes":
        """From the norm `size(r, s, …)` of each difference ∂_r ∂_s ⋯ f."""
        axes = range(dimension)
        first = math.hypot(*map(size, axes))
        second = sum(size(r, r) for r in axes)
        mixed = math.hypot(*(size(r, s) for r in axes for s in axes))
        third = math.hypot(*(sum(size(r, s, s) for s in axes) for r in axes))
        fourth = sum(size(r, r, s, s) for r in axes for s in axes)
        return Slopes(first, second, mixed, third, fourth)


def mirrored(line: Line, stride: int) -> Indices:
    """Every so many nodes of a line, with two more past each end, where it wraps around or is mirrored."""
    cells = line.axis.cells
    j = np.arange(-2, cells // stride + 3) * stride
    return j % cells if line.axis.periodic else cells - abs(cells - j % (2 * cells))


def table_at(values: Samples, nodes: dict[int, Indices]) -> Reals:
    """The values at the nodes of some axes. A node that is no unknown takes its neighbour's value."""
    ranges = values.box.ranges
    grid = np.ix_(*(np.clip(j, ranges[r][0], ranges[r][-1]) for r, j in nodes.items()))
    table = values.evaluate(dict(zip(nodes, grid, strict=True)))
    return np.broadcast_to(table, [len(j) for j in nodes.values()])


@dataclass(frozen=True)
class Potential:
    """A real function, with a table for each summand on its own axes. Large ones are `sampled` coarsely."""

    values: Samples
    lines: Sequence[Line]

    @cached_property
    def _parts(self) -> list[Samples]:
        return self.values.summands()

    @property
    def sampled(self) -> bool:
        return any(any(self._dropped(part).values()) for part in self._parts)

    def _dropped(self, part: Samples, most: float = math.inf) -> dict[int, int]:
        """The low bits of each axis that a table leaves out."""
        kept = {r: int(min(part.box.qubits[r], most)) for r in part.axes}
        while sum(kept.values()) > TABLE_BITS:
            kept[max(kept, key=kept.__getitem__)] -= 1
        return {r: part.box.qubits[r] - bits for r, bits in kept.items()}

    def series(self, tolerance: float) -> tuple[list[Walsh], float]:
        """Walsh series on the grid's qubits whose sum is the function, and the greatest error of that sum."""
        qubits, found, error = self.values.box.qubits, [], 0.0
        for part in self._parts:
            dropped, share = self._dropped(part), tolerance / len(self._parts)
            middles = {r: (2 * np.arange(1 << qubits[r] - low) + 1 << low) // 2 for r, low in dropped.items()}
            table = table_at(part, middles)
            steps = [abs(np.diff(table, axis=i)).max() for i, low in enumerate(dropped.values()) if low]
            if (coarse := float(sum(steps)) / 2) > share:
                raise LimitError(
                    f"{self.values.key}: a table of 2^{TABLE_BITS} angles does not resolve it to the "
                    "tolerance on this grid; loosen the tolerance, or use fewer cells"
                )
            short, lost = truncated_walsh(table.ravel(order="F"), share - coarse)
            wires = [wire for r, low in dropped.items() for wire in registers(qubits)[r][low:]]
            found.append(Walsh(tuple(wires), short.masks, short.coefficients))
            error += coarse + lost
        return found, error

    @cached_property
    def slopes(self) -> Slopes:
        """The norms of the differences. If sampled, they are extrapolated from two coarser grids."""
        total = np.zeros(len(Slopes._fields))
        for part in (part for part in self._parts if part.axes):
            dropped = self._dropped(part)
            if not any(dropped.values()):
                total += self._slopes(part, dropped)
                continue
            dropped = self._dropped(part, _SMOOTH_BITS)
            fine = self._slopes(part, dropped)
            coarse = self._slopes(part, {r: low + (low > 0) for r, low in dropped.items()})
            total += fine * np.clip(fine / np.maximum(coarse, 1e-300), 1, 16) ** max(dropped.values())
        return Slopes(*total.tolist())

    def _slopes(self, part: Samples, dropped: dict[int, int]) -> Reals:
        table = table_at(part, {r: mirrored(self.lines[r], 1 << low) for r, low in dropped.items()})
        rates = [math.ldexp(math.sqrt(self.lines[r].extremes[1]) / 2, -low) for r, low in dropped.items()]

        def size(*along: int) -> float:
            values = table
            for i in along:
                values = np.diff(values, axis=i) * rates[i]
            return float(abs(values).max())

        return np.array(Slopes.of(size, len(rates)))
