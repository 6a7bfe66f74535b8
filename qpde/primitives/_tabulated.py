"""A multiplexed rotation whose angles matter on only some states, and are computed only when needed.

On n selectors a multiplexor has 2ⁿ Walsh terms, but m terms can take any values on m states. Write the angle
as g(y) + (−1)^x·h(y), for the highest selector x and the others y. Then h is prescribed only where both
values of x matter, and g where either does, which makes m conditions in all. The recursion ends in at most m
terms, whose masks are closed under clearing a bit, so that a Gray code passes them in little more than m CX.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Indices, Reals
from qpde.blocks.block import Block, Step, Target, on
from qpde.primitives._gradient import Gradient
from qpde.primitives._lookup import LookedUpRotation, fewest_t
from qpde.primitives._multiplexor import FullMultiplexor, Multiplexor
from qpde.primitives._walsh import Walsh, walsh_transform

Table = tuple[Indices, Reals]
"""The states of the selectors that matter, and the angle on each."""

PRUNED_QUBITS = 14
"""Past this width the tables of a network keep all their terms, so that counting needs no angles."""
_LEAF = 8
"""The recursion is solved once for each pattern of so many states."""
_GREATEST_ANGLE = 1e4
"""The free angles can grow in the recursion. Past this size they would cost digits of the others."""

_stand_in = cache(FullMultiplexor)


class TabulatedRotation(Block):
    """Ry of the last qubit by a table's angles: in few terms if `pruned`, and else in all 2ⁿ of them.

    An error-corrected device looks the angles up, with words of so many `levels` if those are exact.
    """

    def __init__(
        self, selectors: int, table: Callable[[], Table], pruned: bool, levels: int | None = None
    ) -> None:
        super().__init__("multiplexed ry", selectors + 1)
        self._table, self._pruned, self._levels = table, pruned, levels

    @cached_property
    def _exact(self) -> Block:
        return Multiplexor("ry", series_of(self.width - 1, self._table(), self._pruned), self.width)

    def _angles(self) -> Reals:
        states, angles = self._table()
        values = np.zeros(1 << self.width - 1)
        values[states] = angles
        return values

    def _steps(self, target: Target) -> Sequence[Step]:
        if isinstance(target.rotations, Gradient):
            table = LookedUpRotation("ry", self.width - 1, self._angles, self._levels)
            return [on(fewest_t([table, self._exact], target) if self._pruned else table, range(self.width))]
        is_counted = target.outline and target.basis == "cx" and not self._pruned
        return [on(_stand_in(self.width - 1) if is_counted else self._exact, range(self.width))]


def series_of(selectors: int, table: Table, pruned: bool) -> Walsh:
    """A Walsh series that takes the table's values."""
    states, angles = table
    values, matters = np.zeros(1 << selectors), np.zeros(1 << selectors, dtype=bool)
    values[states] = angles
    matters[states] = True
    if not pruned:
        return Walsh(tuple(range(selectors)), np.arange(len(values)), walsh_transform(values) / len(values))
    plain = Walsh.fitting(values, matters, range(selectors))
    needed = np.zeros(1 << len(plain.qubits), dtype=bool)
    places = np.zeros_like(states)
    for bit, qubit in enumerate(plain.qubits):
        places |= (states >> qubit & 1) << bit
    needed[places] = True
    if len(plain.qubits) > PRUNED_QUBITS or len(plain.masks) <= needed.sum():
        return plain
    completed = _completed(plain.table(), needed)
    if abs(completed).max() > _GREATEST_ANGLE:
        return plain
    masks = np.flatnonzero(_terms(needed))
    return Walsh(plain.qubits, masks, walsh_transform(completed)[masks] / len(completed))


def _terms(matters: Array) -> Array:
    """The Walsh terms that the recursion uses: those of g, and those of h with the highest selector."""
    for bit in reversed(range(len(matters).bit_length() - 1)):
        halves = matters.reshape(-1, 2, 1 << bit)
        matters = np.stack([halves.any(axis=1), halves.all(axis=1)], axis=1).ravel()
    return matters


def _completed(values: Reals, matters: Array) -> Reals:
    """The table of the series in the `_terms` that agrees with `values` where they matter."""
    if len(values) <= _LEAF:
        return np.asarray(_extension(matters.tobytes()) @ values)
    if (count := np.count_nonzero(matters)) in (0, len(values)):
        return values if count else np.zeros(len(values))
    half = len(values) // 2
    low, high = values[:half], values[half:]
    step = _completed(high - low, matters[:half] & matters[half:])
    base = _completed(np.where(matters[:half], low, high - step), matters[:half] | matters[half:])
    return np.concatenate([base, base + step])


@cache
def _extension(pattern: bytes) -> Reals:
    """The matrix that `_completed` applies for a short mask."""
    matters = np.frombuffer(pattern, dtype=bool)
    parities = linalg.hadamard(len(matters))[:, _terms(matters)]
    matrix = np.zeros((len(matters), len(matters)))
    matrix[:, matters] = np.rint(parities @ np.linalg.inv(parities[matters]))
    return matrix
