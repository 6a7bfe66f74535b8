"""The expansion of a block into its instructions, within the limits of size and memory."""

import math

from qiskit import QuantumCircuit

from qpde import _limits
from qpde._errors import LimitError
from qpde._memory import require_memory
from qpde.blocks.block import Block, Target
from qpde.blocks.fusion import fuse_gates
from qpde.blocks.operation import Flat, Placed, Runs
from qpde.blocks.tree import recursion_guard

_LOWERED_BYTES, _FUSED_BYTES, _QISKIT_BYTES = 600, 80, 160
"""A model of the memory for lowering a distinct gate, for fusing any gate, and for a gate in a circuit."""
_PAIR_GATES = 15
"""An outline repeats one pair of queries. The steps of each further pair weigh as so many distinct gates."""


def require_buildable(block: Block, target: Target) -> None:
    size = block._count(target)._instructions
    if size > _limits.CIRCUIT_GATES:
        raise LimitError(
            f"the circuit has {size:,} gates, and at most {_limits.CIRCUIT_GATES:,} can be built; "
            "use fewer cells or a looser tolerance, or count its gates with `qpde estimate`"
        )


def _distinct_gates(block: Block, target: Target, seen: set[Block]) -> int:
    """An estimate, from the outline, of the gates in those blocks that have not been `seen`."""
    if block in seen:
        return 0
    seen.add(block)
    steps, held = block._lowered(target)
    inner, gates = target.after(held), 0
    for step in steps:
        if step.block._native(inner):
            gates += step.times
        else:
            pairs = min(step.times - 1, _limits.DEGREE // 2)
            gates += 1 + _PAIR_GATES * pairs + _distinct_gates(step.block, inner, seen)
    return gates


def flatten(block: Block, target: Target, bytes_a_gate: int = 0) -> Flat:
    """The block's instructions. Each distinct block is lowered once for each place where it acts.

    It is refused beforehand if the memory will not hold it, with the `bytes_a_gate` that the caller needs.
    If the target has a phase gradient, that is in the block's last qubits.
    """
    require_buildable(block, target)
    size, outline = block._count(target)._instructions, target._replace(outline=True)
    if size * _LOWERED_BYTES > 1 << 24:
        distinct = min(_distinct_gates(block, outline, set()), size)
        each = bytes_a_gate + (_FUSED_BYTES if target.basis == "aer" else 0)
        streaming = "write it with `qpde export`, which never holds it whole, or " if bytes_a_gate else ""
        require_memory(
            distinct * _LOWERED_BYTES + size * each,
            f"the circuit has {size:,} gates, which",
            f"{streaming}use fewer cells or a looser tolerance",
        )
    gradient = tuple(range(block.width - target.shared, block.width))
    known: dict[tuple[Block, tuple[int, ...], int], tuple[list[Placed] | Runs, float]] = {}

    def expand(
        block: Block, target: Target, wires: tuple[int, ...], free: int
    ) -> tuple[list[Placed] | Runs, float]:
        if native := block._native(target):
            return [Placed(native, wires)] if wires else [], native.phase
        steps, held = block._lowered(target)
        wires += (*range(free, free + held), *gradient)
        inner, wire = target.after(held), wires.__getitem__
        parts, phases = [], []
        for part, qubits, _, times in steps:
            place = part, tuple(map(wire, qubits)), free + held
            if (found := known.get(place)) is None:
                found = known[place] = expand(part, inner, place[1], free + held)
            instructions, phase = found
            parts += [instructions] * times
            phases.append(phase * times)
        return Runs.of(parts), math.remainder(math.fsum(phases), math.tau)

    flat = Flat(*expand(block, target, tuple(range(block.width)), block.width))
    known.clear()  # the function refers to itself, so the lists would wait for the garbage collector
    return fuse_gates(flat) if target.basis == "aer" else flat


@recursion_guard()
def built(block: Block, target: Target, empty: QuantumCircuit | None = None) -> QuantumCircuit:
    """The block's Qiskit circuit. An `empty` circuit of the right width gives it its name and registers."""
    flat = flatten(block, target, _QISKIT_BYTES)
    if empty is not None:
        return flat.placed_in(empty)
    return flat.circuit(block.name, block.width, block._count(target).qubits - block.width)
