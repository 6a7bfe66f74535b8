"""The index set of a tensor: a product of integer ranges, each held in a register of qubits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qpde._arrays import Indices
from qpde._errors import LimitError
from qpde._limits import TABLE_ENTRIES


@dataclass(frozen=True)
class Box:
    """The values `ranges[r]` of a register of `qubits[r]` qubits on each axis r. Axis 0 is the lowest."""

    ranges: tuple[range, ...]
    qubits: tuple[int, ...]

    @property
    def dimension(self) -> int:
        return len(self.ranges)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranges))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def count(self, axes: Iterable[int]) -> int:
        """The number of entries in a table over `axes`."""
        return math.prod(len(self.ranges[r]) for r in axes)

    def replace(self, axis: int, values: range) -> "Box":
        return Box((*self.ranges[:axis], values, *self.ranges[axis + 1 :]), self.qubits)

    def hull(self, *others: "Box") -> "Box":
        """The least box that holds this one and others in the same registers."""
        lines = zip(*(box.ranges for box in (self, *others)), strict=True)
        ranges = (range(min(r.start for r in line), max(r.stop for r in line)) for line in lines)
        return Box(tuple(ranges), self.qubits)

    def nearest(self, point: Iterable[int]) -> list[Indices]:
        """The entry that is nearest to a point, as one index an axis."""
        return [np.clip(j, line[0], line[-1]) for j, line in zip(point, self.ranges, strict=True)]

    def require_table(self, key: str, axes: Iterable[int] | None = None) -> None:
        """Refuse a table over `axes` (all, by default) that is past the limit."""
        count = self.size if axes is None else self.count(axes)
        if count > TABLE_ENTRIES:
            raise LimitError(
                f"{key}: a table of {count:,} values is past the limit of {TABLE_ENTRIES:,}. Use fewer "
                "cells, or count gates with `qpde estimate`, which needs no table for piecewise smooth data."
            )

    def along(self, axis: int, among: Iterable[int] | None = None) -> Indices:
        """The values of one axis, shaped to broadcast against those of the axes `among`, or of all."""
        values = self.ranges[axis]
        shape = [-1 if r == axis else 1 for r in among or range(self.dimension)]
        return np.arange(values.start, values.stop, values.step, dtype=np.int64).reshape(shape)

    def indices(self) -> Indices:
        """The register index of every entry, in increasing order."""
        self.require_table("grid.cells")
        total = np.zeros(self.shape, dtype=np.int64)
        for r in range(self.dimension):
            total += self.along(r) << sum(self.qubits[:r])
        return total.ravel(order="F")


def qubits_for(size: int) -> int:
    """The qubits of a register that holds 0 … size − 1."""
    return (size - 1).bit_length()
