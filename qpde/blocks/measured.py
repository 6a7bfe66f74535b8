"""Uncomputation by measurement, for error-corrected devices (Gidney, arXiv 1709.06648).

A qubit that holds a function f(x) of the others is measured in the X basis and reset. The outcome 1 leaves
the phase (−1)^f(x), which Clifford gates on the others take back. So every outcome leaves the same state.
"""

from qpde.blocks.block import Block, Composite, Target, on
from qpde.blocks.operation import Operation


class Instruction(Block):
    """One instruction of the basis "t". It has no inverse or controlled form of its own."""

    def __init__(self, name: str, width: int = 1) -> None:
        super().__init__(name, width)
        self._operation = Operation(name)

    def _native(self, target: Target) -> Operation:
        return self._operation


MEASURE_X = Composite("measure", 1, [on(Instruction(name), 0) for name in ("h", "measure", "reset")])
"""The measurement of a qubit in the X basis, which leaves the qubit in |0⟩."""
CZ_IF = Instruction("cz_if", 3)
"""A CZ on the last two qubits, if the latest measurement of the first gave 1."""


def erased_by(block: Block, eraser: Block) -> Block:
    """A block that computes into clean qubits, once it has been given the `eraser` as its inverse."""
    block._memo["inverse"] = eraser
    eraser._memo["inverse"] = block
    return block
