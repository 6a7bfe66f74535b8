"""Phase estimation on the qubitized walk of a matrix, with a whole clock register or one reused qubit.

With Π and Π̃ the projectors on the columns and rows of the matrix's encoding U, the walk
W = (1 − 2Π)·U†(2Π̃ − 1)U turns the plane of a singular vector by φ = 2·arcsin(σ/α). All of the spectrum has
0 ≤ φ ≤ π, so nothing aliases (Li, §2.4.3).
"""

import math
from typing import NamedTuple

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from qpde.blocks.block import Block, Composite, Staged, Step, around, moved, on
from qpde.blocks.elementary import phase_if, when
from qpde.encodings._alternation import QUERIES
from qpde.encodings._encoding import Encoding
from qpde.encodings._projector import phase_on
from qpde.primitives._fourier import qft
from qpde.primitives._phase_estimation import ramp, windowed_clock


class Estimation(Composite):
    """The `loading` of a trial vector, and Σ_t |t⟩⟨t| ⊗ W^(t + 1 − M/2) between `window` and `readout`.

    The clock has M = 2^bits ticks, and lies above the qubits of the loading. The reflection about the columns
    turns W into W†, so bit j chooses between W^(±2^(j−1)), and only that reflection is controlled. The whole
    takes M/2 steps of W. After the Fourier transform, a ramp makes the amplitudes in the columns real.
    """

    def __init__(self, matrix: Encoding, loading: Step, first: int, bits: int) -> None:
        width = matrix.block.width
        self.loading = loading
        self.clock = range(first, first + bits)
        rows = Staged(phase_on(matrix.rows, width, math.pi), "reflections")
        self.mirror = Staged(phase_on(matrix.columns, width, math.pi), "reflections")
        query = on(Staged(matrix.block, QUERIES, query=True), range(width))
        turn = [*around([query], [on(rows, range(width))]), on(self.mirror, range(width))]
        self.walk = Composite("walk", width, [*turn, phase_if(math.pi)])
        self.window = Staged(windowed_clock(bits, "hann"), "clock")
        centring = ramp(bits, math.pi - 2 * math.pi / 2**bits)
        self.readout = [on(Staged(part, "clock"), self.clock) for part in (qft(bits).inverse(), centring)]
        powers = [step for bit, qubit in enumerate(self.clock) for step in self.power(bit, qubit)]
        steps = [loading, on(self.window, self.clock), *powers, *self.readout]
        super().__init__("eigenvalues", self.clock.stop, steps)

    def power(self, bit: int, qubit: int) -> list[Step]:
        """The steps after which the qubit's state 1 has taken 2^bit more steps of W than its state 0."""
        wires = range(self.walk.width)
        if bit == 0:
            return [when([(qubit, 1)], self.walk, wires)]
        return around([when([(qubit, 0)], self.mirror, wires)], [on(self.walk, wires, times=1 << bit - 1)])


class Opened(NamedTuple):
    """A block as a phase `estimation` on some of its `qubits`, and the steps that come `later`."""

    estimation: Estimation
    qubits: tuple[int, ...]
    later: list[Step]


def opened(block: Block) -> Opened | None:
    """The phase estimation with which a block begins, if it begins with one."""
    if isinstance(block, Estimation):
        return Opened(block, tuple(range(block.width)), [])
    steps, work = block._lowered(block._target("aer")) if isinstance(block, Composite) else ([], 0)
    if not steps or work or steps[0].times != 1 or not (inner := opened(steps[0].block)):
        return None
    place = steps[0].qubits.__getitem__
    return Opened(inner.estimation, tuple(map(place, inner.qubits)), [*moved(inner.later, place), *steps[1:]])


def with_reused_clock(parts: Opened, max_qubits: int | None) -> QuantumCircuit:
    """The estimation with one clock qubit, which is measured and reset for each bit of the reading.

    This is the semiclassical Fourier transform (Griffiths and Niu, arXiv quant-ph/9511007). The highest power
    of W gives the lowest bit, and each bit that is known takes its share out of the later phases.
    """
    estimation, qubits, later = parts
    clock, bits = qubits[estimation.clock.start], len(estimation.clock)
    reading = ClassicalRegister(bits, "reading")

    def lowered(steps: list[Step]) -> QuantumCircuit:
        return Composite("part", clock + 1, steps).circuit("cx", max_qubits)

    def placed(steps: list[Step]) -> list[Step]:
        return moved(steps, qubits.__getitem__)

    rounds = [placed(estimation.power(bit, estimation.clock.start)) for bit in reversed(range(bits))]
    start, end = lowered(placed([estimation.loading])), lowered(later)
    pieces = {step._replace(times=1): None for steps in rounds for step in steps}
    gates = {step: lowered([step]) for step in pieces}
    width = max(part.num_qubits for part in (start, end, *gates.values()))
    circuit = QuantumCircuit(QuantumRegister(width, "q"), reading, name=estimation.name)
    circuit.compose(start, inplace=True)
    for place, steps in enumerate(rounds):
        circuit.h(clock)
        for step in steps:
            body = gates[step._replace(times=1)]
            if step.times == 1:
                circuit.compose(body, inplace=True)
            else:
                circuit.for_loop(range(step.times), None, body, range(body.num_qubits), [])
        for known in range(place):
            with circuit.if_test((reading[known], 1)):
                circuit.p(-math.pi / 2 ** (place - known), clock)
        circuit.h(clock)
        circuit.measure(clock, reading[place])
        circuit.reset(clock)
    circuit.compose(end, inplace=True)
    return circuit
