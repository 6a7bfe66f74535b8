"""Sine and cosine transforms (Li, §2.3), as Fourier transforms of the odd or even extension."""

import math
from functools import cache
from math import pi

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, on
from qpde.blocks.elementary import CX, H, X, Z, holds, phase, phase_if, when
from qpde.primitives._fourier import qft
from qpde.primitives._shifts import increment
from qpde.problems.checks import register_width, whole


def sine_transform(qubits: int, type: int = 1, tolerance: float = 0.0) -> Block:
    """The sine transform `scipy.fft.dst(type=type, norm="ortho")` for N = 2ⁿ cells, on one qubit more than
    n = `qubits` (Li, §2.3).

    Type 1 has the kernel sin(πjk/N) for 0 < j, k < N. Type 3 is the quarter-wave transform with the kernel
    sin(πj(k + ½)/N), from the nodes 0 < j ≤ N to the modes 0 ≤ k < N, and type 2 is its inverse. The other
    basis states of the n + 1 qubits map among themselves. It takes O(n²) gates; `tolerance` is as in `qft`.

    >>> qpde.encodings.unitary(qpde.primitives.sine_transform(2)).matrix()[1:4, 1].real.round(3)
    array([0.5  , 0.707, 0.5  ])
    """
    n = _checked(qubits, type)
    if type == 1:
        steps = [on(X, n), on(cosine_transform(n, 1, tolerance), range(n + 1)), on(X, n)]
    else:
        steps = [on(extension(n, odd=False), range(n + 1)), on(_quarter_wave(n, tolerance), range(n + 1))]
        steps.append(on(X, n))
    block = Composite("sine transform", n + 1, [*steps, phase_if(-pi / 2)])
    return block.inverse() if type == 2 else block


def cosine_transform(qubits: int, type: int = 1, tolerance: float = 0.0) -> Block:
    """The cosine transform `scipy.fft.dct(type=type, norm="ortho")` for N = 2ⁿ cells, on one qubit more than
    n = `qubits` (Li, §2.3).

    Type 1 has the kernel cos(πjk/N) for 0 ≤ j, k ≤ N. Type 3 is the quarter-wave transform with the kernel
    cos(πj(k + ½)/N) for 0 ≤ j, k < N, and type 2 is its inverse. The other basis states of the n + 1
    qubits map among themselves. It takes O(n²) gates, and `tolerance` is that of `qft`.

    >>> qpde.encodings.unitary(qpde.primitives.cosine_transform(2, 2)).matrix()[0, :4].real.round(3)
    array([0.5, 0.5, 0.5, 0.5])
    """
    n = _checked(qubits, type)
    if type == 1:
        parts = [extension(n, odd=False), qft(n + 1, tolerance), extension(n, odd=False).inverse()]
    else:
        parts = [extension(n, odd=True), _quarter_wave(n, tolerance)]
    block = Composite("cosine transform", n + 1, [on(part, range(n + 1)) for part in parts])
    return block.inverse() if type == 2 else block


@cache
def extension(qubits: int, odd: bool, ends: bool = True) -> Block:
    """The extension |j⟩ → (|j⟩ ± |2N − j⟩)/√2 for 0 < j < N = 2ⁿ, on n + 1 qubits, with − if `odd`.

    With `ends`, |0⟩ stays, and so does |N⟩ if the extension is even. Without, it takes fewer gates.
    """
    register, top = range(qubits), qubits
    steps = [on(H, top)]
    if ends:
        steps.append(when(holds(register, 0), H, top))
    if odd:
        steps.append(on(Z, top))
    return Composite("extension", qubits + 1, [*steps, on(negation(qubits), register, top)])


@cache
def negation(qubits: int) -> Block:
    """The negation |j⟩ → |−j mod 2ⁿ⟩, controlled by one further qubit. The lowest bit never changes."""
    upper = range(1, qubits)
    steps = [on(CX, qubits, qubit) for qubit in upper]
    if upper:
        steps.append(when([(qubits, 1), (0, 0)], increment(len(upper)), upper))
    return Composite("negation", qubits + 1, steps)


def modulation(width: int, frequency: float) -> Block:
    """The modulation |j⟩ → exp(2πi·frequency·j/2^width)·|j⟩, in one-qubit gates."""
    turns = [math.remainder(math.ldexp(frequency, qubit - width), 1) for qubit in range(width)]
    return Composite("modulation", width, [on(phase(2 * pi * t), q) for q, t in enumerate(turns) if t])


def _quarter_wave(n: int, tolerance: float) -> Block:
    """Transform to the frequencies k + ½, and merge each with its negative, whose bits are the complement."""
    steps = [on(modulation(n + 1, 0.5), range(n + 1)), on(qft(n + 1, tolerance), range(n + 1))]
    return Composite("quarter wave", n + 1, [*steps, *(on(CX, n, qubit) for qubit in range(n)), on(H, n)])


def _checked(qubits: int, type: int) -> int:
    if whole(type, "type") > 3:
        raise InputError(f"type: expected 1, 2 or 3, got {type!r}")
    return register_width(qubits, "qubits")
