"""A model of the time and the memory that Aer takes for a run, and its calibration on this machine."""

import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qpde.blocks.block import Composite, Step, on
from qpde.blocks.elementary import CX, X, phase, ry
from qpde.blocks.engine import evolved
from qpde.blocks.stages import Piece

_COPIES = 3
"""The states that are held at once: a stage's input, Aer's own, and one that is reshaped."""
_WIDE, _NARROW = 17, 4
"""The qubits of the two runs that calibrate."""


class Speed(NamedTuple):
    """The seconds that a gate takes on few qubits, and those that each amplitude adds."""

    gate: float
    amplitude: float

    def seconds(self, pieces: Sequence[Piece]) -> float:
        return sum(
            (piece.gates + piece.delay) * (self.gate + self.amplitude * 2**piece.qubits) for piece in pieces
        )


NOMINAL = Speed(3e-6, 2e-9)
"""One core of a typical machine. Choices rest on it, so that they are the same on every machine."""
_NOMINAL_TRIALS = (1.2e-6, 2e-9)
"""What the two runs that calibrate take on that core, for a gate and for a gate and an amplitude."""


def memory(pieces: Sequence[Piece]) -> int:
    """The bytes of the states."""
    return _COPIES * 16 << max(piece.qubits for piece in pieces)


@cache
def measured_speed() -> Speed:
    """The speed here and now, other load included, from two runs of some tens of milliseconds."""
    _trial(_NARROW, 1)  # loads Aer
    gate, amplitude = _trial(_NARROW, 1000), _trial(_WIDE, 2) / 2**_WIDE
    return Speed(NOMINAL.gate * gate / _NOMINAL_TRIALS[0], NOMINAL.amplitude * amplitude / _NOMINAL_TRIALS[1])


def _trial(qubits: int, repeats: int) -> float:
    """The seconds of one gate, in a mixture such as the circuits have."""
    gates: list[Step] = []
    for k in range(qubits):
        after = (k + 1) % qubits
        gates += [on(ry(0.3), k), on(CX, k, after), on(X, k), on(phase(0.2).controlled(), k, after)]
    steps = [on(Composite("trial", qubits, gates), range(qubits), times=repeats)]
    state, start = np.ones(1 << qubits, dtype=complex), time.perf_counter()
    evolved(state, steps)
    return (time.perf_counter() - start) / (len(gates) * repeats)
