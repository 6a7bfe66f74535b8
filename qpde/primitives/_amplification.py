"""Postselection, amplitude amplification and amplitude estimation (Li, §1.10).

A circuit A, the argument `prepare`, makes sin θ·|good⟩ + cos θ·|bad⟩ from |0…0⟩. The argument `good` maps
some qubits to the bits that mark the good part, as {0: 1, 3: 0}.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qpde import _limits
from qpde._errors import InputError, LimitError
from qpde.blocks.block import Block, Composite, Control, Step, around, on
from qpde.blocks.elementary import holds, phase_if
from qpde.primitives._foreign import Unitary, as_block
from qpde.primitives._phase_estimation import phase_estimation
from qpde.problems.checks import items, numbers, whole

Good = Mapping[int, int]
_MOST_ROUNDS = 10**15


def grover(prepare: Unitary, good: Good) -> Block:
    """Grover's iterate, which turns `prepare`|0…0⟩ = sin θ·|good⟩ + cos θ·|bad⟩ by 2θ (Li, §1.10). `good`
    maps qubits to the bits that mark the good part, as {0: 1}.

    Its eigenvalues in that plane are exp(±2iθ).

    >>> qpde.primitives.grover(qpde.primitives.qft(2), good={0: 1, 1: 1}).width
    2
    """
    block = as_block(prepare)
    return grover_iterate(block, phase_if(math.pi, good_conditions(good, block.width)))


def amplify(prepare: Unitary, good: Good, probability: float) -> Block:
    """Exact amplitude amplification, which takes |0…0⟩ to the `good` part of the state that `prepare` makes,
    phase included (Li, §1.10). That part must have the given `probability` sin²θ.

    `prepare`, `good` and θ are those of `grover`. It takes ⌈π/4θ − ½⌉ rounds, whose two reflections fall
    short of π by what makes the last land exactly.

    >>> block = qpde.primitives.amplify(qpde.primitives.prepare([0.9, 0.1]), {0: 1}, probability=0.1)
    >>> abs(qpde.encodings.unitary(block).matrix()[:, 0]).round(3)
    array([0., 1.])
    """
    block = as_block(prepare)
    return _amplify_exactly(
        block, holds(range(block.width), 0), good_conditions(good, block.width), probability
    )


def oblivious_amplify(unitary: Unitary, ancillas: Iterable[int], probability: float = 0.25) -> Block:
    """Oblivious amplitude amplification, which applies a unitary V to any input with certainty (Li, §1.16).
    The given `unitary` applies √probability·V where its `ancillas` start and end in 0.

    The default is one round, for an encoding with alpha = 2.

    >>> block = qpde.primitives.oblivious_amplify(qpde.primitives.prepare([1, 3]), ancillas=[0])
    >>> abs(qpde.encodings.unitary(block).matrix()[:, 0]).round(3)
    array([1., 0.])
    """
    block = as_block(unitary)
    clean = clean_qubits(ancillas, block.width, "ancillas")
    return _amplify_exactly(block, clean, clean, probability)


def fixed_point_amplify(prepare: Unitary, good: Good, least: float, failure: float = 0.01) -> Block:
    """Fixed-point amplification, which raises any probability of `good` from `least` up to at least
    1 − `failure` (Yoder, Low and Chuang, arXiv 1409.3305).

    It uses `prepare` about ln(2/√failure)/√least times. The good part gains a phase that depends on its
    probability.

    >>> block = qpde.primitives.fixed_point_amplify(qpde.primitives.prepare([0.7, 0.3]), {0: 1}, least=0.1)
    >>> bool(abs(qpde.encodings.unitary(block).matrix()[1, 0]) ** 2 >= 0.99)
    True
    """
    block = as_block(prepare)
    start, end = holds(range(block.width), 0), good_conditions(good, block.width)
    least, reach = _probability(least, "least"), math.acosh(_probability(failure, "failure") ** -0.5)
    rounds = max(math.ceil((reach / math.atanh(math.sqrt(least)) - 1) / 2), 0) if least < 1 else 0
    if rounds > _limits.DEGREE:
        raise LimitError(f"least: it takes {rounds:,} rounds, past the limit of {_limits.DEGREE:,}; raise it")
    length = 2 * rounds + 1
    slopes = np.tan(2 * np.pi * np.arange(1, rounds + 1) / length) * math.tanh(reach / length)
    angles = (-2 * np.arctan2(1, slopes)).tolist()
    steps = [on(block, range(block.width))]
    for about_start, about_good in zip(angles, reversed(angles), strict=True):
        steps += _round(block, start, phase_if(about_good, end), about_start)
    return Composite("fixed-point amplification", block.width, steps)


def amplitude_estimation(prepare: Unitary, good: Good, bits: int, window: str = "uniform") -> Block:
    """Amplitude estimation, as `phase_estimation` of `grover` (Li, §1.10). A reading y of the last `bits`
    qubits estimates the probability of `good` as sin²(πy/2^bits).

    >>> qpde.primitives.amplitude_estimation(qpde.primitives.prepare([1, 3]), {0: 1}, bits=4).width
    5
    """
    block = as_block(prepare)
    estimation = phase_estimation(grover(block, good), bits, window)
    steps = [on(block, range(block.width)), on(estimation, range(estimation.width))]
    return Composite("amplitude estimation", estimation.width, steps)


def repeated_postselection(steps: Sequence[Unitary], flags: Iterable[int]) -> QuantumCircuit:
    """A circuit that applies each step to the lowest qubits, then measures and resets `flags` (Li, §1.10).

    The readings go to the register "flags", step after step. A shot succeeds if that is all zero, and the
    probability of this is the product of those of the steps.

    >>> qpde.primitives.repeated_postselection([qpde.primitives.qft(2)] * 3, flags=[1]).num_clbits
    3
    """
    blocks = [as_block(step) for step in items(steps, "steps", "circuits, such as [step] * 3")]
    width = max(block.width for block in blocks)
    qubits = [qubit for qubit, _ in clean_qubits(flags, width, "flags")]
    readings = ClassicalRegister(len(blocks) * len(qubits), "flags")
    circuit = QuantumCircuit(width, name="repeated_postselection")
    circuit.add_register(readings)
    lowered = {block: block.circuit(max_qubits=block.width) for block in set(blocks)}
    for place, block in enumerate(blocks):
        circuit.compose(lowered[block], range(block.width), inplace=True)
        circuit.measure(qubits, readings[place * len(qubits) : (place + 1) * len(qubits)])
        circuit.reset(qubits)
    return circuit


def grover_iterate(block: Block, oracle: Step) -> Block:
    """Grover's iterate for any step that changes the sign of the good states."""
    steps = _round(block, holds(range(block.width), 0), oracle, math.pi)
    return Composite("grover", block.width, [*steps, phase_if(math.pi)])


def good_conditions(good: Good, width: int, key: str = "good") -> list[Control]:
    """The (qubit, bit) conditions of a user's mapping `good`, checked against the circuit's width."""
    if not isinstance(good, Mapping) or not good:
        raise InputError(f"{key}: name at least one qubit, and for `good` its bit, as in {{0: 1}}")
    for qubit, bit in good.items():
        if whole(qubit, key, 0) >= width or bit not in (0, 1):
            raise InputError(f"{key}: got qubit {qubit} and bit {bit!r}; give 0 to {width - 1}, and 0 or 1")
    return sorted((int(qubit), int(bit)) for qubit, bit in good.items())


def clean_qubits(qubits: Iterable[int], width: int, key: str) -> list[Control]:
    """The conditions that these qubits are zero."""
    return good_conditions({whole(qubit, key, 0): 0 for qubit in items(qubits, key, "qubits")}, width, key)


def _round(block: Block, start: Sequence[Control], oracle: Step, angle: float) -> list[Step]:
    return [oracle, *around([on(block.inverse(), range(block.width))], [phase_if(angle, start)])]


def _amplify_exactly(
    block: Block, start: Sequence[Control], end: Sequence[Control], probability: float
) -> Block:
    sine = math.sqrt(_probability(probability, "probability"))
    rounds, wires = math.ceil(math.pi / (4 * math.asin(sine)) - 0.5 - 1e-9), range(block.width)
    if rounds > _MOST_ROUNDS:
        raise LimitError(
            f"probability: it takes {rounds:.3g} rounds, whose phase is lost to rounding; raise it"
        )
    if rounds == 0:
        return block
    angle = 2 * math.asin(min(math.sin(math.pi / (4 * rounds + 2)) / sine, 1.0))
    # The same rounds in the plane of |good⟩ and |bad⟩ tell the phase that they leave.
    state, turn = np.array([sine, math.sqrt(1 - sine**2)]), np.exp(1j * angle)
    plane = (np.eye(2) + (turn - 1) * np.outer(state, state)) * [turn, 1]
    left = float(np.angle((np.linalg.matrix_power(plane, rounds) @ state)[0]))
    one = Composite("round", block.width, _round(block, start, phase_if(angle, end), angle))
    steps = [on(block, wires), on(one, wires, times=rounds), phase_if(-left)]
    return Composite("amplification", block.width, steps)


def _probability(value: float, key: str) -> float:
    if not 0 < (checked := float(numbers(value, key, ndim=0, real=True))) <= 1:
        raise InputError(f"{key}: expected a probability above 0 and up to 1, got {value!r}")
    return checked
