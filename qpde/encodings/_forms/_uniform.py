"""A constant on a range of nodes that reaches one end of its register, in fewer than 2 CX a qubit.

The M nodes are dyadic blocks, one for each binary digit 1 of M. The qubits of those digits first count in
unary which block it is, and then spread the qubits below them (Shukla and Vedula, Quantum Inf. Process. 23,
38, 2024).
"""

import math
from collections.abc import Iterator
from itertools import pairwise

from qpde.blocks.block import Composite, Step, around, on
from qpde.blocks.elementary import CX, H, X, ry
from qpde.encodings._forms._form import Form, as_vector
from qpde.tensors.samples import Samples


def states(samples: Samples) -> Iterator[Form]:
    if samples.box.dimension > 1 or samples.constant is None:
        return
    (nodes,), (width,) = samples.box.ranges, samples.box.qubits
    if nodes.start and nodes.stop < 1 << width:
        return
    digits = [qubit for qubit in range(width + 1) if len(nodes) >> qubit & 1]
    flipped = [q for q in range(digits[0], width) if q not in digits[1:]] if nodes.start else digits[1:]
    steps = [*_counted(digits, len(nodes)), *_spread(digits), *(on(X, qubit) for qubit in flipped)]
    ones = Samples.full(1.0, samples.box)
    state = as_vector(ones, Composite("uniform", width, steps), math.sqrt(len(nodes)), 0.0, leaks=False)
    cx = max(len(digits) - 2, 0) + digits[-1] - digits[0]
    yield Form(state * samples.constant, "a uniform superposition", cx)


def _counted(digits: list[int], count: int) -> Iterator[Step]:
    """Set the qubit of each digit but the lowest where the block is at least as large as that digit's."""
    for lower, digit in pairwise(digits):
        count -= 1 << lower
        angle = math.atan(math.sqrt((1 << lower) / count))
        if lower == digits[0]:
            yield on(ry(math.pi - 2 * angle), digit)
        else:
            yield from _reflected(angle, lower, digit)


def _spread(digits: list[int]) -> Iterator[Step]:
    """Turn the qubits below each digit into |+⟩ where its qubit is set. That of the digit before is 1."""
    yield from (on(H, qubit) for qubit in range(digits[0]))
    for lower, digit in pairwise(digits):
        for qubit in range(lower, digit):
            is_set = qubit == lower != digits[0]
            yield from _reflected(-math.pi / 4 if is_set else math.pi / 4, digit, qubit)


def _reflected(angle: float, control: int, qubit: int) -> list[Step]:
    """X·Ry(2·angle) on a qubit where the control is set."""
    return around([on(ry(angle), qubit)], [on(CX, control, qubit)])
