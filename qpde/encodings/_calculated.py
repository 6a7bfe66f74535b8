"""Blocks that calculate into work qubits, and sequences of queries that keep those results for a while.

Such a block ends by undoing its calculation, and its inverse begins by doing it again. Between a query and
its inverse stands only a phase on basis states. So the two cancel, which halves the arithmetic.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from qpde.blocks.block import Block, Composite, Staged, Step, Target, moved, on, span
from qpde.encodings._alternation import QUERIES
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import Space, interval, tensor, widened


class Calculated(Composite):
    """A block whose last frame steps undo a calculation, which changes no qubits but work qubits."""


def with_results_kept(encoding: Encoding, sequence: Callable[[Encoding], Block], odd: bool) -> Block:
    """The `sequence` of queries U, U†, U, … and phases. If their number is `odd`, the last one is U.

    The results take qubits beside those that the rest of a query borrows, so they are kept only where the
    qubits have no limit.
    """
    plain = sequence(encoding)
    if not any(isinstance(part.block, Calculated) for part in encoding._all_parts()):
        return plain
    system, width = encoding._system, encoding.block.width

    def steps(target: Target) -> list[Step]:
        if target.work < math.inf or (parts := _split(encoding.block, target)) is None:
            return [on(plain, range(plain.width))]
        body, ending = parts
        held = span(body + ending) - width
        places = [*range(system), *range(system + held, width + held), *range(system, system + held)]
        wires = [*range(system), *range(plain.width, plain.width + held), *range(system, plain.width)]

        def placed(own: Sequence[Step]) -> Block:
            return Composite(encoding.block.name, len(places), moved(own, places.__getitem__))

        def beside_results(space: Space) -> Space:
            return tensor(widened(space, system, system), interval(1 << held))

        rows, columns = beside_results(encoding.rows), beside_results(encoding.columns)
        queries = on(sequence(replace(encoding, block=placed(body), rows=rows, columns=columns)), wires)
        undoing = on(Staged(placed(ending), QUERIES), wires[: len(places)], frame=True)
        return [queries, undoing] if odd else [queries]

    return Composite(plain.name, plain.width, steps)


def _split(block: Block, target: Target) -> tuple[list[Step], list[Step]] | None:
    """The steps of a block before the undoing of its last calculation, and that undoing, if it ends so."""
    if block._native(target):
        return None
    steps, held = block._lowered(target)
    if isinstance(block, Calculated):
        end = 1 + max(place for place, step in enumerate(steps) if not step.frame)
        return list(steps[:end]), list(steps[end:])
    if not steps or held or steps[-1].frame or steps[-1].times > 1:
        return None
    *earlier, last = steps
    if (parts := _split(last.block, target)) is None:
        return None
    wires = [*last.qubits, *range(block.width, block.width + span(parts[0]))]
    body, ending = (moved(part, wires.__getitem__) for part in parts)
    return [*earlier, *body], ending
