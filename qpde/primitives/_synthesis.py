"""Gates for a unitary on a few qubits, by the quantum Shannon decomposition."""

from functools import cache

import numpy as np
from qiskit.circuit.library import CXGate, UnitaryGate
from qiskit.quantum_info import Operator
from qiskit.synthesis import TwoQubitBasisDecomposer
from scipy import linalg

from qpde._arrays import Array
from qpde.primitives._block import Block, Composite, on
from qpde.primitives._checks import qubits_for
from qpde.primitives._foreign import as_block
from qpde.primitives._gates import phase_if
from qpde.primitives._multiplexor import multiplexed_rotation


def small_unitary(matrix: Array) -> Block:
    """The matrix as gates, global phase included, in at most `unitary_cx` CX unless nearly degenerate."""
    width, half = qubits_for(len(matrix)), len(matrix) // 2
    if width == 0:
        return Composite("unitary", 0, [phase_if(float(np.angle(matrix.item())))])
    if width == 1:
        return as_block(UnitaryGate(matrix, check_input=False))
    if width == 2:
        circuit = _two_qubits()(matrix.astype(complex), approximate=False)
        if np.abs(Operator(circuit).data - matrix).max() < 1e-13:  # it rounds a nearly special matrix
            return as_block(circuit)
    after, angles, before = linalg.cossin(matrix, half, half, separate=True)
    low, whole = range(width - 1), range(width)
    sides = [
        [on(small_unitary(first), low), on(turn, whole), on(small_unitary(last), low)]
        for first, turn, last in (demultiplexed(*before), demultiplexed(*after))
    ]
    return Composite(
        "unitary", width, [*sides[0], on(multiplexed_rotation("y", 2 * angles), whole), *sides[1]]
    )


def unitary_cx(width: int) -> int:
    return 3 * (width == 2) if width <= 2 else 4 * unitary_cx(width - 1) + 3 * (1 << width - 1)


def demultiplexed(zero: Array, one: Array) -> tuple[Array, Block, Array]:
    """W, D ⊕ D† and V with zero ⊕ one = V·(D ⊕ D†)·W, where the last qubit chooses the summand."""
    squares, basis = linalg.schur(zero @ one.conj().T, output="complex")
    angles = np.angle(np.diag(squares))
    return np.exp(0.5j * angles)[:, None] * basis.conj().T @ one, multiplexed_rotation("z", -angles), basis


def completed(isometry: Array) -> Array:
    """A unitary whose first columns are these."""
    return np.hstack([isometry, np.linalg.qr(isometry, mode="complete")[0][:, isometry.shape[1] :]])


@cache
def _two_qubits() -> TwoQubitBasisDecomposer:
    return TwoQubitBasisDecomposer(CXGate(), euler_basis="U")
