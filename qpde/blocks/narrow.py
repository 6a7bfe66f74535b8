"""A circuit's amplitudes, from a run of its stages on Aer one after another."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qpde import _limits
from qpde._arrays import Array
from qpde._errors import LimitError
from qpde.blocks.block import Block, Step, moved
from qpde.blocks.engine import evolved
from qpde.blocks.flattening import require_buildable
from qpde.blocks.stages import AER, Plan, Qubits, Stage, narrow_width, staged
from qpde.blocks.tree import recursion_guard

Simulator = Callable[[Array, Sequence[Step]], Array]
"""Gives a state after some steps."""


@recursion_guard()
def own_work_qubits(block: Block) -> int:
    """The qubits that arithmetic in the block adds to its width. No stage has room for them."""
    return block._count(AER).qubits - block.width


@recursion_guard()
def narrow_state(block: Block, kept: int, simulator: Simulator = evolved) -> Array:
    """The amplitudes of block·|0…0⟩ where all qubits above the `kept` lowest are zero."""
    if block.width > _limits.SIMULATED_QUBITS:
        _limits.require_simulable(narrow_width(block, kept))
    require_buildable(block, AER)
    if work := own_work_qubits(block):
        raise LimitError(
            f"the arithmetic that tests a curve takes {work} qubits besides the circuit's {block.width}, "
            'which a statevector does not hold. Aer\'s option method="matrix_product_state" may run it'
        )
    start = _State(np.ones(1, dtype=complex), ())
    return _run(staged(block, kept), start, simulator).on(range(kept)).amplitudes


class _State(NamedTuple):
    """The amplitudes of some of a circuit's qubits, of which the first is the least significant."""

    amplitudes: Array
    qubits: tuple[int, ...]

    def on(self, qubits: Qubits | range) -> "_State":
        """The state on other qubits. Those that it loses are projected onto 0, and new ones are 0."""
        wanted = tuple(sorted(qubits))
        if wanted == self.qubits:
            return self
        other = _State(np.zeros(1 << len(wanted), dtype=complex), wanted)
        zeros = dict.fromkeys(set(wanted) ^ set(self.qubits), 0)
        other.where(zeros)[...] = self.where(zeros)
        return other

    def where(self, bits: dict[int, int]) -> Array:
        """A view of the amplitudes at which qubits hold these bits, with an axis for each other qubit."""
        index = [bits.get(qubit, slice(None)) for qubit in reversed(self.qubits)]
        return self.amplitudes.reshape([2] * len(index))[(*index, ...)]


def _run(plan: Plan, state: _State, simulator: Simulator) -> _State:
    for part in plan:
        if isinstance(part, Stage):
            state = state.on(part.qubits or range(1))  # Aer needs a qubit, even for a global phase
            places = {qubit: place for place, qubit in enumerate(state.qubits)}
            state = _State(simulator(state.amplitudes, moved(part.steps, places.__getitem__)), state.qubits)
            continue
        before = state.on(part.before | {part.control})
        after = tuple(sorted(part.after | {part.control}))
        state = _State(np.zeros(1 << len(after), dtype=complex), after)
        for bit, branch in enumerate(part.branches):
            half = _State(before.where({part.control: bit}).ravel(), tuple(sorted(part.before)))
            state.where({part.control: bit})[...] = _run(branch, half, simulator).on(part.after).where({})
    return state
