"""The quantum Fourier transform (Li, §1.7), exact or without its smallest rotations."""

import math
from collections.abc import Iterable
from functools import cache
from math import pi

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, Step, Target, on
from qpde.blocks.elementary import CX, SWAP, H, phase, phase_if
from qpde.primitives._gradient import Gradient, Parity
from qpde.problems.checks import numbers, register_width

_LEAST_PAIRS = 4
"""Parities take three more CX for each bit of k, so they pay from about this many rotations for each."""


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
    pairs = sum(map(len, distances))

    def steps(target: Target) -> list[Step]:
        if isinstance(target.rotations, Gradient):
            return _by_gradient(distances, sign, target.rotations)
        if target.basis == "cx" and bits and pairs >= _LEAST_PAIRS * bits + len(distances[-bits]):
            return _by_parities(distances, sign)
        gates = []
        for high in reversed(range(width)):
            gates += [on(H, high), *(on(_twiddle(d, sign), high - d, high) for d in distances[high])]
        return gates

    return Composite("qft", width, steps)


def _half_angle(distance: int, sign: int) -> float:
    return math.ldexp(sign * pi, -distance - 1)


def _single_phases(distances: list[range], sign: int) -> tuple[list[float], list[float]]:
    """The phases on single bits that remain of the products x·y = (x + y − x⊕y)/2.

    They commute to the start of the transform for the lower bit, and to its end for the higher.
    """
    before, after = [0.0] * len(distances), [0.0] * len(distances)
    for high in reversed(range(len(distances))):
        for distance in distances[high]:
            before[high - distance] += _half_angle(distance, sign)
            after[high] += _half_angle(distance, sign)
    return before, after


def _by_parities(distances: list[range], sign: int) -> list[Step]:
    """The butterflies in one CX for each pair of bits, where a controlled phase takes two.

    Each lower bit is held as its parity with the latest bit of k, and one CX moves it on to the next bit of k
    (Dreier et al., arXiv 2501.14020). The bits of k are held as the parities of neighbours until the end.
    """

    def add(source: int, targets: Iterable[int]) -> list[Step]:
        return [Step(CX, (source, target), frame=True) for target in targets]

    *others, last = highs = [high for high in reversed(range(len(distances))) if distances[high]]
    before, after = _single_phases(distances, sign)
    turns = {distance: phase(-_half_angle(distance, sign)) for distance in distances[-1]}
    steps = [on(phase(angle), qubit) for qubit, angle in enumerate(before) if angle]
    held: list[int] = []
    for high in highs:
        lows = [high - distance for distance in distances[high]]
        if held:
            steps += [*add(high + 1, [high]), on(H, high), *add(high, [high + 1]), *add(high + 1, held[1:])]
        else:
            steps.append(on(H, high))
        steps += add(high, (low for low in lows if low not in held))
        steps += [Step(turns[high - low], (low,)) for low in lows]
        held = lows
    steps += add(last, held)
    for high in reversed(others):
        steps += add(high - 1, [high])
    steps += [on(H, qubit) for qubit in range(last)]
    return steps + [on(phase(angle), qubit) for qubit, angle in enumerate(after) if angle]


def _by_gradient(distances: list[range], sign: int, gradient: Gradient) -> list[Step]:
    """The butterflies with one addition to the gradient a qubit (Nam, Su and Maslov, arXiv 1803.04933).

    Two more additions give all the phases on single bits.
    """
    width, steps = len(distances), []

    def phases(terms: list[Parity]) -> Step:
        return on(gradient.parities([term for term in terms if term.angle], width), range(width))

    for high in reversed(range(width)):
        pairs = [Parity([high - d, high], -_half_angle(d, sign)) for d in distances[high]]
        steps += [on(H, high), phases(pairs)]
    first, last = (
        phases([Parity([q], angle) for q, angle in enumerate(ends)])
        for ends in _single_phases(distances, sign)
    )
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
