"""Sine and cosine transforms (Li, §2.3), as Fourier transforms of the odd or even extension."""

import math
from functools import cache
from math import pi

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, Step, Target, around, on
from qpde.blocks.elementary import CX, H, X, Z, conjunction, holds, phase, phase_if, when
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
    steps = [*_split(qubits, odd, ends), on(negation(qubits), range(qubits + 1))]
    return Composite("extension", qubits + 1, steps)


@cache
def staggered_extension(qubits: int, odd: bool, ends: bool, marks: tuple[int, ...]) -> Block:
    """The `extension` of values on nodes, or of values on edges where some further qubits hold the `marks`.

    Edges have the other parity. The mirror image of edge j is its complement 2N − 1 − j, so only the nodes
    need an increment.
    """
    register, top = range(qubits), qubits
    on_edges, width = list(enumerate(marks, top + 1)), top + 1 + len(marks)

    def reflection(target: Target) -> list[Step]:
        if target.work < len(marks) - 1:
            decrement = when([*on_edges, (top, 1)], increment(qubits).inverse(), register)
            return [on(negation(qubits), register, top), decrement]
        tests, found = conjunction(on_edges, width)
        on_nodes = [when([(qubit, 1 - bit), (top, 1)], increment(qubits), register) for qubit, bit in found]
        return [*(on(CX, top, qubit) for qubit in register), *around(tests, on_nodes)]

    steps = [when([*on_edges, *holds(register, 0)], H, top)] if ends else []
    steps += [*_split(qubits, odd, ends), when(on_edges, Z, top)]
    return Composite("extension", width, lambda target: steps + reflection(target))


def _split(qubits: int, odd: bool, ends: bool) -> list[Step]:
    """The steps that put the qubit above the register into the superposition of a point and its image."""
    steps = [on(H, qubits)]
    if ends:
        steps.append(when(holds(range(qubits), 0), H, qubits))
    if odd:
        steps.append(on(Z, qubits))
    return steps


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
