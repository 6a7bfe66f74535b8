"""The quantum Fourier transform (Li, §1.7), exact or without its smallest rotations."""

import math
from functools import cache
from math import pi

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, Step, Target, on
from qpde.blocks.elementary import SWAP, H, phase_if
from qpde.primitives._gradient import Gradient, Parity
from qpde.problems.checks import numbers, register_width


def qft(qubits: int, tolerance: float = 0.0) -> Block:
    """The quantum Fourier transform |j⟩ → N^−½ Σ_k exp(2πi·jk/N)·|k⟩ for N = 2^qubits (Li, §1.7). It leaves
    out the smallest rotations that the `tolerance` allows.

    The smallest rotations are left out as long as their angles sum to at most `tolerance`, which then
    bounds the error in the spectral norm. That leaves O(n log(n/tolerance)) gates.

    >>> matrix = qpde.encodings.unitary(qpde.primitives.qft(3)).matrix()
    >>> np.allclose(matrix, np.fft.ifft(np.eye(8), norm="ortho"))
    True
    """
    width = register_width(qubits, "qubits")
    allowed = float(numbers(tolerance, "tolerance", ndim=0, real=True))
    if allowed < 0:
        raise InputError(f"tolerance: expected zero or a positive number, got {tolerance!r}")
    reach, _ = rotation_cutoff(width, width, allowed)
    swaps = [on(SWAP, qubit, width - 1 - qubit) for qubit in range(width // 2)]
    return Composite("qft", width, [on(butterflies(width, width, reach, 1), range(width)), *swaps])


@cache
def butterflies(width: int, bits: int, reach: int, sign: int) -> Block:
    """The transform with kernel exp(sign·2πi·jk/N), which leaves bit i of k on qubit width − 1 − i.

    Only the rows k < 2^bits are right: the higher bits of k are zero there, so the rotations that they
    control are left out. So are all rotations between qubits more than `reach` apart.
    """
    distances = [range(1, min(reach, high) + 1 if high >= width - bits else 1) for high in range(width)]

    def steps(target: Target) -> list[Step]:
        if isinstance(target.rotations, Gradient):
            return _by_gradient(distances, sign, target.rotations)
        gates = []
        for high in reversed(range(width)):
            gates += [on(H, high), *(on(_twiddle(d, sign), high - d, high) for d in distances[high])]
        return gates

    return Composite("qft", width, steps)


def _by_gradient(distances: list[range], sign: int, gradient: Gradient) -> list[Step]:
    """The butterflies with one addition to the gradient a qubit (Nam, Su and Maslov, arXiv 1803.04933).

    The product of two bits is x·y = (x + y − x⊕y)/2. The phases on single bits commute to the start for the
    lower bit, and to the end for the higher, so that two more additions give them all.
    """
    width = len(distances)
    before, after = [0.0] * width, [0.0] * width
    steps = []

    def phases(terms: list[Parity]) -> Step:
        return on(gradient.parities([term for term in terms if term.angle], width), range(width))

    for high in reversed(range(width)):
        halves = {high - d: math.ldexp(sign * pi, -d - 1) for d in distances[high]}
        steps += [on(H, high), phases([Parity([low, high], -half) for low, half in halves.items()])]
        for low, half in halves.items():
            before[low] += half
            after[high] += half
    first, last = (phases([Parity([q], angle) for q, angle in enumerate(ends)]) for ends in (before, after))
    return [first, *steps, last]


def rotation_cutoff(width: int, bits: int, tolerance: float) -> tuple[int, float]:
    """The least reach of `butterflies` within the tolerance, and the sum of the angles that it drops."""
    error = 0.0
    for reach in range(width - 1, 0, -1):
        further = error + min(width - reach, bits) * math.ldexp(pi, -reach)
        if further > tolerance:
            return reach, error
        error = further
    return 0, error


@cache
def _twiddle(distance: int, sign: int) -> Block:
    return phase_if(math.ldexp(sign * pi, -distance), [(0, 1), (1, 1)]).block
