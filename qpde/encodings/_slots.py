"""The registers that hold u, u⊗u, …, and the blocks that act on the first one or two of them.

Level k fills the lowest k of K slots and leaves the others in |0⟩. If |0⟩ is a state of u, each slot has a
further qubit that is set where it is filled: together these are the level in unary. A Dirichlet end leaves
|0⟩ free, and then the level takes no qubits. Either way the rows come level by level, the first slot fastest.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from qpde.encodings._algebra import conformed
from qpde.encodings._encoding import Encoding
from qpde.encodings._projector import _indicator
from qpde.encodings._space import POINT, Cube, Space, leaking, raised, tensor
from qpde.primitives._block import Block, Composite, Step, Target, around, identity, on
from qpde.primitives._gates import SWAP, X, flip, holds, ry, when
from qpde.primitives._select import select


@dataclass(frozen=True)
class Slots:
    """`count` registers, each of which is empty or holds a state of `base`."""

    base: Space
    count: int

    @cached_property
    def marked(self) -> bool:
        """Whether a slot has a qubit that says that it is filled."""
        return all(any(bit for _, bit in cube) for cube in self.base._excluded)

    @property
    def size(self) -> int:
        return self.base.qubits + self.marked

    @property
    def qubits(self) -> int:
        return self.count * self.size

    def slot(self, j: int) -> range:
        return range(j * self.size, (j + 1) * self.size)

    def register(self, j: int) -> range:
        return self.slot(j)[: self.base.qubits]

    def mark(self, j: int) -> list[Step]:
        return [on(X, self.slot(j)[-1])] if self.marked else []

    def empty(self, j: int) -> Cube:
        return frozenset(holds(self.slot(j)[-1:] if self.marked else self.slot(j), 0))

    @cached_property
    def space(self) -> Space:
        """The levels from 1 up."""
        excluded = {self.empty(0)}
        for j in range(self.count):
            signs = [q for q in self.slot(j) if (q, 0) in self.empty(j)]  # one is set in a filled slot
            cubes = [cube | {(q, 1)} for cube in raised(self.base._excluded, j * self.size) for q in signs]
            cubes += [self.empty(j) | {(q, 1)} for q in self.register(j)]
            cubes += [self.empty(j - 1) | {(q, 1)} for q in signs if j]
            excluded |= {cube for cube in cubes if len(dict(cube)) == len(cube)}
        size = sum(self.base.size**k for k in range(1, self.count + 1))
        return Space(self.qubits, size, frozenset(excluded))

    @property
    def leaking(self) -> Space:
        """A sum over positions that reaches past the level leaves the first slot empty."""
        return leaking(self.space, [self.empty(0)])

    @cached_property
    def exchange(self) -> Block:
        """Swap the first slot with the one that a label above the slots names."""
        swaps = (Composite("swap", self.qubits, self._swap(0, j)) for j in range(1, self.count))
        return select([identity(self.qubits), *swaps])

    def linear(self, matrix: Encoding, centre: float) -> tuple[Block, float]:
        """The matrix on the first slot if that is filled, and −centre if it is empty. Also its alpha."""
        matrix, free = conformed(matrix, self.base, self.base), self.qubits
        wires = [*self.register(0), *range(free, free + matrix.ancillas)]
        free += matrix.ancillas
        cubes = {self.empty(0), *matrix.rows._leaks, *matrix.columns._leaks}
        if self.marked and len(cubes) == 1:
            test, filled = [], (self.slot(0)[-1], 1)
        else:  # the second test clears the flag of an empty slot, and sets that of a leak
            test, filled, free = [self._flag((), cubes, free)], (free, 0), free + 1
        alpha, steps = max(matrix.alpha, abs(centre)), [when([filled], matrix.block, wires)]
        if not math.isclose(matrix.alpha, -centre, rel_tol=1e-14):
            full, void = (2 * math.acos(value / alpha) for value in (matrix.alpha, -centre))
            steps += [on(ry(void), free), when([filled], ry(full - void), free)]
            free += 1
        return Composite("linear", free, around(test, steps)), alpha

    def quadratic(self, matrix: Encoding) -> Block:
        """The matrix from the first two slots to the first. The second, now empty, then goes to the top."""
        matrix = conformed(matrix, self.base, tensor(self.base, self.base))
        before, after = self.qubits + matrix.ancillas, self.qubits + matrix.ancillas + 1
        wires = [*self.register(0), *self.register(1), *range(self.qubits, before)]
        leaks = (frozenset((wires[q], bit) for q, bit in cube) for cube in matrix.columns._leaks)
        steps = [
            self._flag((), {self.empty(0), self.empty(1), *leaks}, before),
            on(matrix.block, wires),
            *self.mark(1),
            self._flag(self.slot(1), {self.empty(0), *matrix.rows._leaks}, after),
            *(step for pair in pairwise(range(1, self.count)) for step in self._swap(*pair)),
        ]
        return Composite("quadratic", after + 1, steps)

    def forcing(self, vector: Encoding) -> Block:
        """The top slot, which must be empty, goes to the bottom and takes the vector. Level 0 is left out."""
        vector = conformed(vector, self.base, POINT)
        before, after = self.qubits + vector.ancillas, self.qubits + vector.ancillas + 1
        steps = [
            *(step for pair in pairwise(reversed(range(self.count))) for step in self._swap(*pair)),
            self._flag(self.slot(0), {self.empty(1)}, before),
            on(vector.block, self.register(0), range(self.qubits, before)),
            *self.mark(0),
            self._flag((), {self.empty(0), *vector.rows._leaks}, after),
        ]
        return Composite("forcing", after + 1, steps)

    def copy(self, vector: Encoding, j: int, ancillas: Sequence[int], flag: int) -> Block:
        """Fill slot j with a vector on `base`. If that can leak, the qubit `flag` tells."""
        steps = [on(vector.block, self.register(j), ancillas), *self.mark(j)]
        if leaks := raised(vector.rows._leaks, j * self.size):
            steps.append(self._flag((), leaks, flag))
        return Composite("copy", flag + bool(leaks), steps)

    def _swap(self, first: int, second: int) -> list[Step]:
        return [on(SWAP, pair) for pair in zip(self.slot(first), self.slot(second), strict=True)]

    def _flag(self, zeros: Sequence[int], cubes: Collection[Cube], flag: int) -> Step:
        """Flip the flag unless `zeros` are zero and no cube holds."""

        def steps(target: Target) -> list[Step]:
            compute, terms = _indicator(zeros, cubes, self.qubits + 1, target.work, {})
            tests = [flip(self.qubits, conditions) for _, conditions in terms]
            return [*around(compute, tests), on(X, self.qubits)]

        return on(Composite("flag", self.qubits + 1, steps), range(self.qubits), flag)
