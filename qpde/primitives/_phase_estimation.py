"""Quantum phase estimation (Li, §1.8), and the windows that reduce its spectral leakage."""

import math

import numpy as np

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, on
from qpde.blocks.elementary import H, phase, phase_if, when
from qpde.primitives._foreign import Unitary, as_block
from qpde.primitives._fourier import qft
from qpde.primitives._preparation import prepare_state
from qpde.problems.checks import register_width

WINDOWS = ("uniform", "sine", "hann")
"""The initial states of the clock, whose amplitudes are sin⁰, sin¹ and sin²."""


def phase_estimation(unitary: Unitary, bits: int, window: str = "uniform") -> Block:
    """Phase estimation of a `unitary` U (Li, §1.8). If U|ψ⟩ = exp(2πi·θ)|ψ⟩, then `bits` new last qubits read
    about θ·2^bits. Their initial state is the `window` "uniform", "sine" or "hann".

    Those qubits are the clock. The probability of missing by k falls as k⁻², k⁻⁴ and k⁻⁶ with these windows.
    Only the first is exact if θ·2^bits is whole.

    >>> block = qpde.primitives.phase_estimation(qpde.primitives.diagonal_phases([2 * np.pi * 3 / 8, 0]), 3)
    >>> int(abs(qpde.encodings.unitary(block).matrix()[:, 0]).argmax()) >> 1
    3
    """
    block, start = as_block(unitary), windowed_clock(register_width(bits, "bits"), window)
    clock = range(block.width, block.width + start.width)
    powers = [
        when([(qubit, 1)], block, range(block.width))._replace(times=1 << place)
        for place, qubit in enumerate(clock)
    ]
    steps = [on(start, clock), *powers, on(qft(len(clock)).inverse(), clock)]
    return Composite("phase estimation", clock.stop, steps)


def windowed_clock(bits: int, window: str) -> Block:
    """The preparation |0⟩ → Σ_t sinⁿ(π(t + 1)/M)|t⟩, normalized, with M = 2^bits and n set by the window.

    As sinⁿx = (e^{ix}/2i)ⁿ·(1 − e^{−2ix})ⁿ, this is a Fourier transform of n + 1 amplitudes and a ramp.
    """
    if window not in WINDOWS:
        raise InputError(f"window: expected one of {', '.join(WINDOWS)}, got {window!r}")
    order, tick = WINDOWS.index(window), math.pi / 2**bits
    if order == 0:
        return Composite("window", bits, [on(H, qubit) for qubit in range(bits)])
    if bits < order:
        raise InputError(f"bits: the {window} window needs at least {order}")
    seed = prepare_state([math.comb(order, k) * (-np.exp(-2j * tick)) ** k for k in range(order + 1)])
    steps = [on(seed, range(seed.width)), on(qft(bits).inverse(), range(bits))]
    steps += [on(ramp(bits, order * tick), range(bits)), phase_if(order * (tick - math.pi / 2))]
    return Composite("window", bits, steps)


def ramp(bits: int, angle: float) -> Block:
    """The linear phase |t⟩ → exp(i·angle·t)|t⟩."""
    return Composite("ramp", bits, [on(phase(angle * 2**qubit), qubit) for qubit in range(bits)])
