"""The lowering for error-corrected devices: Clifford gates, T gates and measurements.

Errors add up in the operator norm. With R rounded angles and a gradient of b bits they make R·π/2^b. The
gradient's own state is synthesized at the start and undone at the end. Its error counts twice in all, and not
at each use, since the exact state would pass through the whole circuit unchanged. A circuit with few
rotations does without the gradient if it takes fewer T gates to synthesize each of them.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from qiskit import synthesis

from qpde._errors import InputError, LimitError
from qpde.blocks.block import Block, Composite, Target, around, on
from qpde.blocks.counts import Counts
from qpde.blocks.elementary import H, X, phase, phase_if
from qpde.blocks.tree import recursion_guard
from qpde.primitives._gradient import Gradient, Rounded

_STATE_SHARE = 0.25
"""The share of the error that the gradient's state takes."""
_FEWEST_BITS = 4
_FEW_ROTATIONS, _MOST_ROTATIONS = 100, 2000
"""A synthesis takes milliseconds. It is tried for few rotations, or for more if no gradient fits."""
_EIGHTHS = {"t": 1, "s": 2, "z": 4, "sdg": -2, "tdg": -1}
_GATES = {"h": on(H, 0), "x": on(X, 0)} | {
    name: on(phase(k * math.pi / 4), 0) for name, k in _EIGHTHS.items()
}


@dataclass(frozen=True)
class Synthesis:
    """The rule that gives each rotation about 3·log₂(1/error) T gates (Ross, Selinger, arXiv 1403.2975)."""

    error: float
    qubits = 0
    needs_angles = True

    def phase(self, angle: float, outline: bool = False) -> Block:
        block = _synthesized(abs(angle), self.error)
        return block if angle > 0 else block.inverse()


@lru_cache(4 * _MOST_ROTATIONS)
def _synthesized(angle: float, error: float) -> Block:
    if not hasattr(synthesis, "gridsynth_rz"):
        raise InputError("qiskit: circuits of Clifford and T gates need version 2.3 or later; upgrade it")
    circuit = synthesis.gridsynth_rz(angle, min(error, 0.1))
    gates = [_GATES[gate.name] for gate in circuit.data]
    return Rounded(1, [*gates, phase_if(float(circuit.global_phase) + angle / 2)], 1)


class Corrected(NamedTuple):
    """A `block` with its `target`. It is within `error` of the block that it was made from.

    The qubits are that block's, then the gradient's, then work qubits. The last two kinds end in |0⟩.
    """

    block: Block
    target: Target
    error: float

    @property
    def counts(self) -> Counts:
        """The qubits, the T gates and the Toffolis. Those of the Clifford gates are only estimates."""
        return self.block._count(self.target)

    @property
    def bits(self) -> int | None:
        """The bits of the phase gradient, if there is one."""
        return self.target.rotations.bits if isinstance(self.target.rotations, Gradient) else None


@recursion_guard()
def corrected(block: Block, error: float, max_qubits: int | None = None) -> Corrected:
    """The lowering of a block within an error that takes the fewest T gates."""
    most = math.inf if max_qubits is None else max_qubits
    rotations = block.counts(max_qubits).rotations
    best = by_gradient(block, error, rotations)
    fits = best.counts.qubits <= most
    expected_t = 3 * rotations * math.log2(max(rotations, 1) / error)
    if (rotations <= _FEW_ROTATIONS and expected_t < best.counts.exact_t) or (
        rotations <= _MOST_ROTATIONS and not fits
    ):
        other = by_synthesis(block, error, rotations, most - block.width)
        return other if not fits or other.counts.exact_t <= best.counts.exact_t else best
    if not fits:
        raise LimitError(
            f"max_qubits: the error-corrected circuit needs {best.counts.qubits} qubits with its phase "
            f"gradient and tables, and {max_qubits} are allowed; allow more, or leave the limit out"
        )
    return best


def by_synthesis(block: Block, error: float, rotations: int, work: float = math.inf) -> Corrected:
    """The lowering that synthesizes each rotation. `rotations` is a first guess of their number."""
    rule = Synthesis(error / max(rotations, 1))
    target = Target("t", work, rotations=rule)
    found = block._count(target).rotations
    if found > rotations:
        return by_synthesis(block, error, found, work)
    return Corrected(block, target, found * rule.error)


def by_gradient(block: Block, error: float, rotations: int) -> Corrected:
    """The lowering with a phase gradient. `rotations` is a first guess of the angles that are rounded."""
    allowed = (1 - _STATE_SHARE) * error

    def target_for(angles: int) -> tuple[Gradient, Target]:
        gradient = Gradient(max(math.ceil(math.log2(max(angles, 1) * math.pi / allowed)), _FEWEST_BITS))
        return gradient, Target("t", math.inf, rotations=gradient)

    gradient, target = target_for(block._count(target_for(rotations)[1]).rotations)
    while (rounded := block._count(target).rotations) * gradient.error > allowed:
        gradient, target = target_for(rounded)
    rule = Synthesis(_STATE_SHARE * error / (2 * gradient.qubits))
    state = []
    for qubit, angle in enumerate(gradient.state, block.width):
        state.append(on(H, qubit))
        if abs(angle) > rule.error:
            state.append(on(rule.phase(angle), qubit))
    steps = around(state, [on(block, range(block.width))])
    whole = Composite(block.name, block.width + gradient.qubits, steps)
    return Corrected(whole, target, rounded * gradient.error + _STATE_SHARE * error)
