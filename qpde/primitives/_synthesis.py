"""Small unitaries as gates, by the quantum Shannon decomposition (Shende et al., arXiv quant-ph/0406176)."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from qiskit.circuit.library import CXGate, UGate
from qiskit.synthesis import TwoQubitBasisDecomposer
from scipy import linalg
from scipy.linalg import lapack

from qpde._arrays import Array, Reals
from qpde.blocks.block import Block, Composite, Step, Target, on
from qpde.blocks.conversion import one_qubit
from qpde.blocks.elementary import CX, phase_if
from qpde.blocks.operation import Operation
from qpde.primitives._multiplexor import multiplexed_rotation
from qpde.tensors.box import qubits_for


def small_unitary(matrix: Array) -> Block:
    """The matrix as gates, global phase included, in at most `unitary_cx` CX unless nearly degenerate."""
    width = qubits_for(len(matrix))
    if width == 0:
        return Composite("unitary", 0, [phase_if(float(np.angle(matrix.item())))])
    if width == 1:
        return one_qubit(matrix, "unitary")
    if width == 2 and (block := _by_three_cx(matrix)):
        return block
    after, angles, before = cosine_sine(matrix)
    low, whole = range(width - 1), range(width)
    sides = [
        [on(small_unitary(first), low), on(turn, whole), on(small_unitary(last), low)]
        for first, turn, last in (demultiplex(*before), demultiplex(*after))
    ]
    return Composite(
        "unitary", width, [*sides[0], on(multiplexed_rotation("y", 2 * angles), whole), *sides[1]]
    )


def unitary_cx(width: int) -> int:
    return 3 * (width == 2) if width <= 2 else 4 * unitary_cx(width - 1) + 3 * (1 << width - 1)


def demultiplex(zero: Array, one: Array) -> tuple[Array, Block, Array]:
    """The factors W, D ⊕ D† and V of zero ⊕ one = V·(D ⊕ D†)·W. The last qubit chooses the summand."""
    squares, basis = linalg.schur(zero @ one.conj().T, output="complex")
    angles = np.angle(np.diag(squares))
    return np.exp(0.5j * angles)[:, None] * basis.conj().T @ one, multiplexed_rotation("z", -angles), basis


def cosine_sine(unitary: Array) -> tuple[tuple[Array, Array], Reals, tuple[Array, Array]]:
    """The factors of (U₀ ⊕ U₁)·[[cos θ, −sin θ], [sin θ, cos θ]]·(V₀ ⊕ V₁), as (U₀, U₁), θ and (V₀, V₁).

    This is `scipy.linalg.cossin`, whose checks take ten times as long as LAPACK does on a small matrix.
    """
    half, routine = len(unitary) // 2, lapack.zuncsd if np.iscomplexobj(unitary) else lapack.dorcsd
    upper, lower = unitary[:half], unitary[half:]
    *_, angles, u0, u1, v0, v1, failed = routine(
        upper[:, :half], upper[:, half:], lower[:, :half], lower[:, half:]
    )
    if failed:
        raise linalg.LinAlgError("the cosine-sine decomposition did not converge")
    return (u0, u1), angles, (v0, v1)


def to_unitary(isometry: Array) -> Array:
    """A unitary whose first columns are those of the isometry, by Householder reflections."""
    size, columns = isometry.shape
    factor, multiply = (
        (lapack.zgeqrf, lapack.zungqr) if np.iscomplexobj(isometry) else (lapack.dgeqrf, lapack.dorgqr)
    )
    reflectors = np.zeros((size, size), isometry.dtype)
    reflectors[:, :columns], scales, *_ = factor(isometry)
    unitary: Array = multiply(reflectors, scales)[0]
    unitary[:, :columns] = isometry
    return unitary


class _OneQubit(Block):
    """The gate U(θ, φ, λ), which is a single one in the basis "cx", and three rotations in the others."""

    def __init__(self, theta: float, phi: float, lam: float) -> None:
        super().__init__("u", 1, has_outline=False)
        self._angles = theta, phi, lam

    def _native(self, target: Target) -> Operation | None:
        return Operation("u", self._angles) if target.basis == "cx" else None

    def _steps(self, target: Target) -> Sequence[Step]:
        return [on(one_qubit(UGate(*self._angles).to_matrix(), self.name), 0)]

    def _invert(self) -> Block:
        theta, phi, lam = self._angles
        return _OneQubit(-theta, -lam, -phi)


def _by_three_cx(matrix: Array) -> Block | None:
    """Qiskit's decomposition of a two-qubit unitary, or None if it has rounded a nearly special matrix."""
    circuit = _two_qubits()(matrix.astype(complex), approximate=False)
    steps, product = [], np.exp(1j * circuit.global_phase) * np.eye(4)
    for item in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        gate = item.matrix
        steps.append(on(CX if len(qubits) == 2 else _OneQubit(*item.params), qubits))
        order = [0, 2, 1, 3] if qubits[0] else [0, 1, 2, 3]  # puts the gate's first qubit lowest
        product[order] = (gate @ product[order].reshape(-1, len(gate), 4)).reshape(4, 4)
    exact = abs(product - matrix).max() < 1e-13
    return Composite("unitary", 2, [*steps, phase_if(circuit.global_phase)]) if exact else None


@cache
def _two_qubits() -> TwoQubitBasisDecomposer:
    return TwoQubitBasisDecomposer(CXGate(), euler_basis="U")
