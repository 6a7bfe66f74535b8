"""SELECT: one of several unitaries, chosen by a register (Li, §1.11)."""

from collections.abc import Sequence

from qpde.blocks.block import Block, Composite, Step, Target, is_identity, on, undo
from qpde.blocks.elementary import CX, and_gate, holds, when
from qpde.primitives._foreign import Unitary, as_block
from qpde.primitives._multiplexor import Multiplexor
from qpde.primitives._walsh import Walsh
from qpde.problems.checks import items
from qpde.tensors.box import qubits_for


def select(unitaries: Sequence[Unitary]) -> Block:
    """The choice Σ_j |j⟩⟨j| ⊗ U_j among m `unitaries`, which is known as SELECT (Li, §1.11). The selector j
    lies in the last ⌈log₂ m⌉ qubits.

    A narrower unitary acts on the lowest qubits, and a selector past the last does nothing.

    >>> qpde.primitives.select([qpde.primitives.shift(8, by) for by in (-1, 0, 1)]).width
    5
    """
    blocks = [as_block(unitary) for unitary in items(unitaries, "unitaries", "blocks or circuits")]
    width = max(block.width for block in blocks)
    selector = qubits_for(len(blocks))
    tree = _Select(blocks, width, selector)
    merged = _as_multiplexor(blocks, width, selector)
    return merged if merged and merged.counts().cx < tree.counts().cx else tree


class _Select(Block):
    """Unary iteration (Babbush et al., arXiv 1805.03662): the selector's binary tree, with one AND a node."""

    def __init__(self, blocks: Sequence[Block], system: int, selector: int) -> None:
        super().__init__("select", system + selector)
        self._blocks, self._system, self._selector = blocks, system, selector
        self._is_uniform = len(blocks) == 1 << selector and len(set(blocks)) == 1
        half = 1 << selector >> 1
        parts = enumerate((blocks[:half], blocks[half:]) if selector else ())
        self._halves = {
            bit: _Select(part, system, selector - 1) if selector > 1 else part[0]
            for bit, part in parts
            if not all(map(is_identity, part))
        }

    def _steps(self, target: Target) -> Sequence[Step]:
        if self._is_uniform:
            return [on(self._blocks[0], range(self._blocks[0].width))]
        return [when([(self.width - 1, bit)], half, range(half.width)) for bit, half in self._halves.items()]

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        if (count, state) != (1, 1) or target.work < 1 or len(self._halves) < 2 or self._is_uniform:
            return super()._controlled_steps(count, state, target)
        top, active = self.width, self.width + 1
        low, high = (when([(active, 1)], half, range(1, half.width + 1)) for half in self._halves.values())
        enter, leave = and_gate((0, 1), (top, 0), active), and_gate((0, 1), (top, 1), active)
        return [enter, low, on(CX, 0, active), high, *undo([leave])]


def _as_multiplexor(blocks: Sequence[Block], width: int, selector: int) -> Block | None:
    """SELECT as one multiplexor, if the blocks are all multiplexed Y rotations of one qubit; else None."""
    terms = []
    for label, block in enumerate(blocks):
        if is_identity(block):
            continue
        if not isinstance(block, Multiplexor) or block._trailing is not None:
            return None
        if block._rotation != "ry" or block.width != width:
            return None
        angles = block._angles
        for qubit, bit in holds(range(width - 1, width - 1 + selector), label):
            angles = angles.where(qubit, bit)
        terms.append(angles)
    if not terms or len({qubit for term in terms for qubit in term.qubits}) > 62:
        return None
    rotation = Multiplexor("ry", Walsh.sum(terms), width + selector)
    step = on(rotation, range(width - 1), range(width, width + selector), width - 1)
    return Composite("select", width + selector, [step])
