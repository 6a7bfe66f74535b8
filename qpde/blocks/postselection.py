"""Blocks that record their failures on further qubits, which a simulation can do without.

A product of contractions needs a fresh ancilla for each factor, or a counter of the failures, so that no
factor can undo another's failure. Where those qubits start in |0⟩ and are read only as |0⟩, it is the same to
project one ancilla onto |0⟩ after each factor, as a measurement in the middle of the circuit would.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit import Gate, Instruction

from qpde.blocks.block import Block, Composite, Step, Target, on
from qpde.blocks.counts import Counts
from qpde.blocks.operation import Operation


class Postselected(Composite):
    """A `block`, and `narrow` steps with projections that equal it between zeros on its `records`."""

    __slots__ = ("narrow", "records")

    def __init__(self, block: Block, records: Iterable[int], narrow: Sequence[Step]) -> None:
        super().__init__(block.name, block.width, [on(block, range(block.width))])
        self.records = frozenset(records)
        self.narrow = narrow


def projected(qubit: int) -> Step:
    """The projection of a qubit onto |0⟩, for a `narrow` form only. A control does not reach it."""
    return on(_PROJECTOR, qubit, frame=True)


class _Projection(Operation):
    """The diagonal (1, 0), as the phases 0 and i·∞. Aer applies it, and no exported circuit holds it."""

    def counts(self, width: int) -> Counts:
        return Counts(qubits=1, depth=1, _instructions=1)

    @cached_property
    def gate(self) -> Gate:
        return Instruction("diagonal", 1, 0, [1 + 0j, 0j])


class _Projector(Block):
    _OPERATION = _Projection("diagonal", np.array([0, 1000j]))

    def _native(self, target: Target) -> Operation:
        return self._OPERATION

    def _invert(self) -> Block:
        return self


_PROJECTOR = _Projector("projector", 1)
