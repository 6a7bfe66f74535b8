"""Sets of basis states, which index the rows and columns of a block encoding, described without a list.

A set is the complement of a few cubes, each of which fixes some bits. An encoding "leaks" if, with its
ancillas in |0⟩, it can reach states of its register that are outside the set.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce

import numpy as np

from qpde import _limits
from qpde._arrays import Array, Indices
from qpde._errors import LimitError
from qpde.blocks.block import Control
from qpde.blocks.elementary import holds
from qpde.tensors.box import Box, qubits_for

Cube = frozenset[Control]
"""The basis states in which some qubits hold given bits."""


@dataclass(frozen=True)
class Space:
    """The basis states that carry the rows or the columns of an encoded matrix.

    They are `size` of the states of the lowest `qubits` qubits, with all higher qubits zero. In increasing
    order they are row or column 0, 1, 2, ….
    """

    qubits: int
    size: int
    _excluded: frozenset[Cube] = field(default=frozenset(), repr=False)
    # Cubes outside the space that cover all the other states of the register which the encoding can reach.
    # A projector has to test only these, and they are often far fewer than the excluded ones.
    _leaks: frozenset[Cube] = field(default=frozenset(), repr=False, compare=False)

    def indices(self) -> Indices:
        """The basis states, in increasing order."""
        if 1 << self.qubits > 16 * _limits.TABLE_ENTRIES:
            raise LimitError(f"the states of {self.qubits} qubits are too many to list; use a smaller size")
        states = np.arange(1 << self.qubits)
        return states[~covered(states, self._excluded)]


def covered(states: Indices, cubes: Iterable[Cube]) -> Array:
    """A mask of the states that lie in any of the cubes."""
    inside = np.zeros(len(states), dtype=bool)
    for cube in cubes:
        inside |= states & sum(1 << q for q, _ in cube) == sum(bit << q for q, bit in cube)
    return inside


def interval(values: range | int, qubits: int | None = None) -> Space:
    """The space of a range of register values. An integer n stands for 0 … n − 1."""
    values = range(values) if isinstance(values, int) else values
    qubits = qubits_for(values.stop) if qubits is None else qubits
    excluded = set()
    for end, outside in ((values.start, 0), (values.stop - 1, 1)):
        bits = holds(range(qubits), end)
        excluded |= {frozenset([(q, outside), *bits[q + 1 :]]) for q, bit in bits if bit != outside}
    return Space(qubits, values.stop - values.start, frozenset(excluded))


POINT = interval(1)
"""The single column of a vector."""


@lru_cache(maxsize=256)
def of_box(box: Box) -> Space:
    return reduce(tensor, map(interval, box.ranges, box.qubits), POINT)


def tensor(low: Space, high: Space) -> Space:
    """The tensor product of two spaces, with `high` on the qubits above those of `low`."""
    excluded, leaks = (shifted_cubes(cubes, low.qubits) for cubes in (high._excluded, high._leaks))
    return Space(low.qubits + high.qubits, low.size * high.size, low._excluded | excluded, low._leaks | leaks)


def shifted_cubes(cubes: Iterable[Cube], by: int) -> frozenset[Cube]:
    return frozenset(frozenset((qubit + by, bit) for qubit, bit in cube) for cube in cubes)


def widened(space: Space, qubits: int, touched: int = 0) -> Space:
    """The same states in a wider register. The encoding can set the new qubits below `touched`."""
    added = {qubit: frozenset([(qubit, 1)]) for qubit in range(space.qubits, qubits)}
    leaks = {cube for qubit, cube in added.items() if qubit < touched}
    return Space(qubits, space.size, space._excluded | set(added.values()), space._leaks | leaks)


def labelled(spaces: Sequence[Space]) -> Space:
    """The union of spaces of one width, told apart by a label on the next qubits."""
    low, label = spaces[0].qubits, interval(len(spaces))

    def gathered(parts: list[frozenset[Cube]]) -> frozenset[Cube]:
        common = frozenset.intersection(*parts)
        tags = (holds(range(low, low + label.qubits), index) for index in range(len(parts)))
        return common.union(
            *({cube.union(tag) for cube in part - common} for part, tag in zip(parts, tags, strict=True))
        )

    excluded = gathered([space._excluded for space in spaces]) | shifted_cubes(label._excluded, low)
    leaks = gathered([space._leaks for space in spaces])
    return Space(low + label.qubits, sum(space.size for space in spaces), excluded, leaks)


def leaking(space: Space, *leaks: Iterable[Cube]) -> Space:
    """The same space, with the union of `leaks` as the outside states that its encoding can reach."""
    return space if (union := frozenset().union(*leaks)) == space._leaks else replace(space, _leaks=union)
