"""The part of a side that lies in a shape that gates compute, and how far the shape reaches behind it."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from qpde._memo import memoized
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.tensors.box import Box
from qpde.tensors.extension import window
from qpde.tensors.samples import Samples


class Opening:
    """The side at one `end` of axis `r`, in a box of all nodes. Without a shape, all of it is open.

    Attributes:
        mask: 1 on the open nodes and 0 on the others. It is a sum of products unless their edge is curved.
        breaks: By axis, the nodes just after the places at which the wall meets the side. A curve has none.
    """

    def __init__(self, shape: PolynomialShape | None, box: Box, r: int, end: int) -> None:
        self._shape, self._box = shape, box
        self.r, self.end, self._node = r, end, box.ranges[r][-end]
        self._curves = shape.curves if shape else ()
        self.mask = Samples.full(1.0, box)
        self.breaks: dict[int, list[int]] = {}
        self._patches = [box.ranges]
        if shape and not shape.contains(self._slab(box.ranges, 0)):
            self._cut(shape)

    def _cut(self, shape: PolynomialShape) -> None:
        box, section = self._box, shape.samples().on(self._box).at(self.r, self._node)
        curves = [trace for curve in shape.curves if (trace := curve.at(self.r, self._node)).cuts]
        if any(len(curve.axes) > 1 for curve in curves):
            self.mask, self._patches = section, []
            return
        starts = []
        for s, line in enumerate(box.ranges):
            roots = (j for curve in curves if s in curve.axes for j in curve.samples()[0][s].tolist())
            starts.append(np.unique([0, *(j + k for j in roots for k in (-1, 0, 1, 2) if j + k in line)]))
        is_open = section(*np.ix_(*starts))
        for s, places in enumerate(starts):
            if len(changes := np.unique(np.nonzero(np.diff(is_open, axis=s))[s])):
                self.breaks[s] = places[changes + 1].tolist()
        ends = ([0, *self.breaks.get(s, ()), line.stop] for s, line in enumerate(box.ranges))
        patches = product(*([range(*pair) for pair in pairwise(each)] for each in ends))
        self._patches = [patch for patch in patches if section(*(np.array(line[0]) for line in patch))]
        self.mask = sum((window(Box(p, box.qubits), box, self.breaks) for p in self._patches), Samples(box))

    @memoized
    def clearance(self, gap: float = 0.0) -> int:
        """The free cells behind the open nodes at a `gap` from the `breaks`, and behind their neighbours."""
        if (shape := self._shape) is None:
            return self._deepest(lambda _: True)

        def shrunk(s: int, line: range) -> range:
            cells = math.floor(gap / shape.axes[s].spacing - 0.5)
            low, high = (cells * (j in self.breaks.get(s, ())) for j in (line.start, line.stop))
            return range(line.start + low, line.stop - high)

        patches = [[shrunk(s, line) for s, line in enumerate(patch)] for patch in self._patches]
        left = [patch for patch in patches if all(patch)]
        return len(left) and self._deepest(lambda n: all(shape.contains(self._slab(p, n)) for p in left))

    @cached_property
    def extrusion(self) -> int:
        """The cells over which the shape keeps the cross section that it has on the side."""
        cuts = [cut for curve in self._curves for cut in curve.cuts.get(self.r, ())]
        return self._deepest(lambda depth: all(abs(cut - self._node) > depth + 1 for cut in cuts))

    def _deepest(self, holds: Callable[[int], bool]) -> int:
        """The greatest depth for which a test holds, or 0. A power of two has the shortest circuit."""
        cells = self._box.ranges[self.r][-1]
        depths = [*(1 << k for k in range((cells - 1).bit_length())), cells]
        return [0, *depths][bisect_left(depths, True, key=lambda depth: not holds(depth))]

    def _slab(self, ranges: Sequence[range], depth: int) -> list[range]:
        line = self._box.ranges[self.r]
        behind = line[-depth - 1 :] if self.end else line[: depth + 1]
        return [*ranges[: self.r], behind, *ranges[self.r + 1 :]]
