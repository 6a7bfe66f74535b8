"""The quantum Fourier transform."""

from math import pi

from qpde.primitives._block import Block, Composite, on
from qpde.primitives._checks import whole
from qpde.primitives._gates import SWAP, H, phase_if


def qft(qubits: int) -> Block:
    """|j⟩ → N^−½ Σ_k exp(2πi·jk/N)·|k⟩ with N = 2ⁿ, which is `numpy.fft.ifft(norm="ortho")`."""
    width, steps = whole(qubits, "qubits"), []
    for high in reversed(range(width)):
        steps.append(on(H, high))
        steps += [phase_if(pi / 2 ** (high - low), [(low, 1), (high, 1)]) for low in reversed(range(high))]
    steps += [on(SWAP, qubit, width - 1 - qubit) for qubit in range(width // 2)]
    return Composite("qft", width, steps)
