"""Sequential preparation of a matrix-product state, without ancillas.

The highest qubits hold the bond while the others are set, from qubit 0 up, and then become the top
bits. A core is the isometry [U₀·cos θ; U₁·sin θ]·V from the bond to the bond and a fresh qubit. That takes a
multiplexed Ry, a multiplexed Rz and unitaries on the bond, of which neighbouring cores share one.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from qpde._arrays import Array
from qpde.blocks.block import Block, Step, Target, control_steps, on
from qpde.blocks.elementary import CX
from qpde.primitives._preparation import tree_level
from qpde.primitives._synthesis import cosine_sine, demultiplex, small_unitary, to_unitary, unitary_cx
from qpde.tensors.box import qubits_for


class MatrixProduct(Block):
    """The preparation |0⟩ → cores[0]·cores[1]···, from isometries (left, bit, right), highest qubit first."""

    def __init__(self, cores: Sequence[Array]) -> None:
        super().__init__("matrix product", len(cores), has_outline=False)
        self._cores, self._bond = cores, max(map(_bond_qubits, cores))

    @property
    def expected_cx(self) -> int:
        """The CX count for generic cores, without the work of finding the gates."""
        widths = [_bond_qubits(core) for core in self._cores[self._bond :]]
        cores = sum(2 * unitary_cx(b) + (2 << b) - 1 if b > 1 else 2 * b for b in widths)
        return cores + unitary_cx(self._bond)

    @cached_property
    def _sequence(self) -> tuple[list[Step], Array, Array]:
        """The steps up to the last unitary on the bond, the product of the earlier such, and the last."""
        steps: list[Step] = []
        frames, pending = np.eye(1 << self._bond), np.eye(1)
        for qubit, core in enumerate(reversed(self._cores[self._bond :])):
            first, turn, second, choose, last = _decompose_core(core)
            wires = [*self._bond_wires(turn.width - 1), qubit]
            pending = _after(first, pending)
            for gate, following in ((turn, second), (choose, last)):
                if gate is None or len(pending) == 1:
                    pending = _after(following, pending)
                else:
                    steps.append(self._on_bond(pending, frame=True))
                    frames, pending = _after(pending, frames), following
                steps += [on(gate, wires[::-1] if gate is CX else wires)] if gate else []
        top = reduce(lambda a, b: np.tensordot(a, b, 1), self._cores[: self._bond], np.ones(1))
        return steps, frames, _after(to_unitary(top.reshape(1 << self._bond, -1)), pending)

    def _bond_wires(self, count: int) -> range:
        return range(self.width - self._bond, self.width - self._bond + count)

    def _on_bond(self, matrix: Array, frame: bool = False) -> Step:
        return on(small_unitary(matrix), self._bond_wires(qubits_for(len(matrix))), frame=frame)

    @cached_property
    def _plain(self) -> list[Step]:
        steps, _, last = self._sequence
        return [*steps, self._on_bond(last)]

    def _steps(self, target: Target) -> Sequence[Step]:
        return self._plain

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        """Leave the unitaries on the bond uncontrolled, and undo them all with one more."""
        steps, frames, last = self._sequence
        closing = [self._on_bond(frames.conj().T, frame=True), self._on_bond(last @ frames)]
        return control_steps([*steps, *closing], count, state)


def _bond_qubits(core: Array) -> int:
    return qubits_for(max(core.shape[0], core.shape[2]))


def _after(second: Array, first: Array) -> Array:
    """The product second·first, where the smaller matrix acts on the lowest qubits."""
    size = max(len(first), len(second))
    if first.size == 1 or second.size == 1:
        return np.asarray(second * first)
    second, first = (m if len(m) == size else np.kron(np.eye(size // len(m)), m) for m in (second, first))
    return np.asarray(second @ first)


def _decompose_core(core: Array) -> tuple[Array, Block, Array, Block | None, Array]:
    """A core as unitaries on the bond, with a gate on the bond and the fresh qubit between each two."""
    size, real = 1 << _bond_qubits(core), np.isrealobj(core)
    isometry = np.zeros((2, size, core.shape[2]), core.dtype)
    isometry[:, : len(core)] = core.transpose(1, 0, 2)
    (zero, one), angles, (first, _) = cosine_sine(to_unitary(isometry.reshape(2 * size, -1)))
    if real and size <= 2 and (np.linalg.det(zero.T @ one) > 0) == (size == 2):
        angles[0], one[:, 0] = -angles[0], -one[:, 0]
    turn = tree_level(2 * angles, np.full(size, True))
    if real and size == 1:
        return first, turn, zero, None, np.eye(1)
    if real and size == 2:  # zero⁻¹·one is now a reflection, which is X in a basis that is turned by φ
        cosine, sine = (zero.T @ one)[0]
        phi = math.atan2(-cosine, sine) / 2
        basis = np.array([[math.cos(phi), -math.sin(phi)], [math.sin(phi), math.cos(phi)]])
        return first, turn, basis.T, CX, zero @ basis
    return first, turn, *demultiplex(zero, one)
