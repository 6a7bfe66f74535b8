"""A preconditioner for fields that have sides of their own or do not diffuse: each field keeps its own.

A field's jet lies on its own box, whose registers may be shorter than those of all the fields. Gates move it
into their jet, and flag any state that lies off the field's own nodes and edges.
"""

from collections.abc import Sequence

from qpde.blocks.block import Composite, Step, on
from qpde.blocks.elementary import SWAP
from qpde.encodings._arrangement import block_diagonal
from qpde.encodings._encoding import Encoding, identity, placement
from qpde.encodings._projector import flag_outside
from qpde.encodings._space import Space, leaking, of_box
from qpde.solvers.preconditioners.jet import Jet, Preconditioner, by_circuit, part_of
from qpde.tensors.box import Box


def without_diffusion(jet: Jet) -> Preconditioner:
    """No term reads the differences of such a field, so its jet holds only its values."""
    space = of_box(jet.box)
    values = part_of(jet.rows, space, 1 << jet.slope_rows.qubits).H
    values = values._derived(rows=leaking(jet.rows))
    return Preconditioner("", identity(space), values * jet.value, jet.value)


def joined(jet: Jet, boxes: Sequence[Box], parts: Sequence[Preconditioner]) -> Preconditioner:
    """The direct sum of the `parts` on their `boxes`, each scaled so that its jet has the alpha 1."""
    width = max(jet.rows.qubits, *(matrix._system for part in parts for matrix in (part.frame, part.jet)))

    def whole(matrices: Sequence[Encoding], rows: Space) -> Encoding:
        triples = zip(matrices, boxes, parts, strict=True)
        blocks = block_diagonal([moved(m, box, jet.box, width) / part.jet.alpha for m, box, part in triples])
        first = sum(jet.box.qubits[:-1])
        steps = [on(blocks.block, range(blocks.block.width))]
        steps += [on(SWAP, first + digit, width + digit) for digit in range(jet.box.qubits[-1])]
        block = Composite("preconditioner", blocks.block.width, steps)
        return by_circuit(block, blocks.alpha, leaking(rows), blocks.columns)

    return Preconditioner(
        next(part.name for part in parts if part.name),
        whole([part.frame for part in parts], of_box(jet.box)),
        whole([part.jet for part in parts], jet.rows),
        min(part.least / part.jet.alpha for part in parts),
        min(part.least_slopes / part.jet.alpha for part in parts),
    )


def moved(matrix: Encoding, own: Box, whole: Box, width: int) -> Encoding:
    """The matrix on `width` qubits, with its rows in the registers of the `whole` box but for its field."""
    starts = [sum(whole.qubits[:r]) for r in range(whole.dimension + 1)]
    places = [starts[r] + digit for r, qubits in enumerate(own.qubits) for digit in range(qubits)]
    places += range(starts[-1], starts[-1] + matrix.rows.qubits - len(places))
    flag = width + matrix.ancillas
    outside = flag_outside(width, matrix.rows._excluded, range(matrix.rows.qubits, width))
    steps: list[Step] = [on(matrix.block, placement(matrix, width)), on(outside, range(width), flag)]
    steps += [on(SWAP, qubit, place) for qubit, place in reversed(list(enumerate(places))) if qubit != place]
    block = Composite(matrix.block.name, flag + 1, steps)
    return by_circuit(block, matrix.alpha, Space(width, 1 << width), matrix.columns)
