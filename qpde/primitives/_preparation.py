"""State preparation by a binary tree of multiplexed rotations, after Grover and Rudolph (Li, §1.6)."""

from collections.abc import Callable, Sequence
from itertools import product
from math import pi

import numpy as np
from numpy.typing import ArrayLike

from qpde import _limits
from qpde._arrays import Array, Reals
from qpde._errors import InputError, LimitError
from qpde.blocks.block import Block, Composite, Step, on
from qpde.primitives._multiplexor import Diagonal, Multiplexor
from qpde.primitives._walsh import Walsh
from qpde.problems.checks import numbers, per_axis
from qpde.tensors.box import qubits_for


def prepare_state(amplitudes: ArrayLike) -> Block:
    """The state preparation |0⟩ → v/‖v‖ for a real or complex vector v of `amplitudes` (Li, §1.6).

    v is padded with zeros to a power of two, and its sign and global phase are kept. On n qubits it takes at
    most 2ⁿ − n − 1 CX if v is real, and 2ⁿ − 2 more if it is complex.

    >>> qpde.encodings.unitary(qpde.primitives.prepare_state([3, -4])).matrix()[:, 0].real.round(3)
    array([ 0.6, -0.8])
    """
    values = numbers(amplitudes, "amplitudes")
    if not values.any():
        raise InputError("amplitudes: all are zero, so they have no direction; give a non-zero vector")
    width = qubits_for(len(values))
    values = np.concatenate([values / abs(values).max(), np.zeros((1 << width) - len(values))])
    if width and not np.iscomplexobj(values):
        return Composite("prepare", width, _tree(values))
    phases = Diagonal(Walsh.fitting(np.angle(values), values != 0, range(width)), width)
    return Composite("prepare", width, [*_tree(abs(values)), on(phases, range(width))])


def prepare(weights: ArrayLike) -> Block:
    """The state preparation |0⟩ → Σ_j √(|w_j|/Σ|w|)·|j⟩ for the `weights` w of a linear combination of
    unitaries, which is known as PREPARE (Li, §1.11).

    >>> abs(qpde.encodings.unitary(qpde.primitives.prepare([9, -16])).matrix()[:, 0]).round(3)
    array([0.6, 0.8])
    """
    return prepare_state(np.sqrt(abs(numbers(weights, "weights"))))


def grover_rudolph(integral: Callable[..., float], qubits: int | Sequence[int]) -> Block:
    """Grover and Rudolph's preparation |0⟩ → Σ_j √p_j·|j⟩, where p_j is a density's share in cell j of
    2^qubits on [0, 1] (Li, §1.6). `integral(a, b)` is the density's integral from a to b.

    It need not be normalized. On the unit cube `qubits` has one count for each axis, the first axis takes the
    lowest qubits, and the call is `integral(a1, b1, a2, b2, …)`.

    >>> block = qpde.primitives.grover_rudolph(lambda a, b: b**2 - a**2, qubits=1)
    >>> abs(qpde.encodings.unitary(block).matrix()[:, 0] ** 2).round(3)
    array([0.25, 0.75])
    """
    counts = per_axis(qubits, "qubits")
    if sum(counts) > qubits_for(_limits.TABLE_ENTRIES):
        raise LimitError(f"qubits: 2^{sum(counts)} cells are past the limit of {_limits.TABLE_ENTRIES:,}")
    cells = [[(j / 2**n, (j + 1) / 2**n) for j in range(1 << n)] for n in reversed(counts)]
    try:
        shares = [integral(*(end for side in reversed(box) for end in side)) for box in product(*cells)]
    except TypeError as error:
        raise InputError(f"integral: {error}; give a function of two ends for each axis") from error
    masses = numbers(shares, "integral", real=True)
    if masses.min() < -1e-12 * masses.max() or masses.max() <= 0:
        raise InputError("integral: a density must be non-negative, and positive somewhere")
    return prepare(masses.clip(0))


def _tree(values: Reals) -> list[Step]:
    """From the highest qubit down, turn each by the ratio of the norms in its two subtrees."""
    width, steps = qubits_for(len(values)), []
    for qubit in range(width):
        low, high = values[0::2], values[1::2]
        values = np.hypot(low, high)
        level = tree_level(2 * np.arctan2(high, low), values > 0)
        if len(level._angles.masks) or level._trailing is not None:
            steps.append(on(level, range(qubit + 1, width), qubit))
    return steps[::-1]


def tree_level(angles: Reals, matters: Array) -> Multiplexor:
    """The rotations |0⟩ → Ry(θ_j)|0⟩ of a tree level, or the same as X·Ry(π − θ_j)|0⟩ if that saves CX."""
    controls = qubits_for(len(angles))
    series = Walsh.fitting(angles, matters, range(controls))
    plain = Multiplexor("ry", series, controls + 1)
    if not series.support():
        return plain
    # With z = ±1 for the highest control, θ = a + z·b turns into (b + π/2) + z·(a − π/2).
    top = 1 << len(series.qubits) - 1
    spectrum = np.zeros(2 * top)
    spectrum[series.masks ^ top] = series.coefficients
    spectrum[0] += pi / 2
    spectrum[top] -= pi / 2
    mirrored = Walsh.of_spectrum(spectrum, series.qubits)
    shorter = Multiplexor("ry", mirrored, controls + 1, trailing=series.qubits[-1])
    return shorter if shorter._cx < plain._cx else plain
