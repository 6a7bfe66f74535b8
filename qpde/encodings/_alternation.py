"""The circuit of the quantum singular value transformation (QSVT): queries between rotations (Li, §1.12)."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from qpde._arrays import Reals
from qpde.blocks.block import Block, Composite, Control, Opening, Staged, Step, Target, moved, on, span, undo
from qpde.blocks.counts import Counts, with_default_stage
from qpde.blocks.elementary import GENERIC_ANGLE, H, Rotation, when
from qpde.encodings._encoding import Encoding
from qpde.encodings._projector import mark
from qpde.encodings._space import Cube, Space
from qpde.primitives._gradient import Gradient
from qpde.primitives._lookup import LookedUpRotation
from qpde.primitives._multiplexor import Multiplexor
from qpde.primitives._walsh import Walsh, walsh_transform

QUERIES, PROJECTORS = "queries", "projectors and phases"


class QuerySequence:
    """The queries U, U†, U, … and the projector tests that stand between the rotations of a sequence.

    The qubits are the encoding's own, then a flag, and the caller's own up to `width`. A rotation about a
    projector is a Z rotation of the flag between `rows` and its undoing. For the columns, `columns` also
    holds the query U† before it, so that what cancels between that and the next U is left out.
    """

    def __init__(self, encoding: Encoding, width: int, work: float, opening: Opening | None) -> None:
        self.flag = encoding.block.width
        self.opening = opening
        self._room = width + work
        query = Staged(encoding.block, QUERIES, query=True)
        self.forward = on(query, range(self.flag), frame=True)
        self.rows = self._mark(encoding.rows, width, {})
        self.columns_alone = self._mark(encoding.columns, width, {})
        self.columns = [*undo([self.forward]), *self.columns_alone]
        tested = {qubit for cube in encoding.columns._leaks for qubit, _ in cube}
        if opening and not opening.permuted & tested.union(range(encoding.columns.qubits, self.flag)):
            held = max(span(opening.rest) - self.flag, 0)
            wires = [*range(self.flag), *range(width, width + held)]
            rest = Staged(Composite(encoding.block.name, len(wires), opening.rest), QUERIES, query=True)
            known = {test: (wires[qubit], bit) for test, (qubit, bit) in opening.known.items()}
            marks = self._mark(encoding.columns, width + held, known)
            self.columns = [on(rest.inverse(), wires, frame=True), *marks]

    @staticmethod
    def of(encoding: Encoding, width: int, target: Target) -> "QuerySequence":
        """The sequence for a target. Counts and circuits share one, unless the query opens otherwise."""
        memo, key = encoding.block._memo, (encoding, width, target.work, target.basis)
        opening = encoding.block._opening(target)
        if key not in memo or memo[key].opening != opening:
            memo[key] = QuerySequence(encoding, width, target.work, opening)
        sequence: QuerySequence = memo[key]
        return sequence

    def pairs(self, count: int, rotation: Callable[[int], list[Step]], outline: bool) -> list[Step]:
        """The steps of `count` pairs U†, U, with the rotations 1, 2, … about the rows and columns in turn."""
        rows, columns = undo(self.rows), undo(self.columns)

        def pair(place: int) -> list[Step]:
            return [*self.rows, *rotation(place), *rows, *self.columns, *rotation(place + 1), *columns]

        if not outline or not count:
            return [step for place in range(1, 2 * count, 2) for step in pair(place)]
        steps = pair(1)
        return [on(Composite("queries", span(steps), steps), range(span(steps)), times=count)]

    def _mark(self, space: Space, free: int, known: dict[Cube, Control]) -> list[Step]:
        steps = mark(space, self.flag, self.flag, free, self._room - free, known)
        wires = sorted({qubit for step in steps for qubit in step.qubits})
        block = Composite("projector", len(wires), moved(steps, wires.index))
        return [on(block, wires, frame=True)]


def selected_rotation(
    name: str, angles: Reals | None, selector: range, qubit: int, target: Target | None = None
) -> Step:
    """A rotation whose angle has these Walsh coefficients in the selector, or stand-ins for an outline.

    Given the `target`, angles that happen to be simple take as many T gates as the stand-ins.
    """
    angles = np.full(1 << len(selector), GENERIC_ANGLE) if angles is None else angles
    if target and isinstance(target.rotations, Gradient):
        return on(LookedUpRotation(name, len(selector), partial(walsh_transform, angles)), selector, qubit)
    if not selector:
        return Step(Rotation(name, angles[0]), (qubit,))
    series = Walsh(tuple(range(len(selector))), np.arange(len(angles)), angles)
    return on(Multiplexor(name, series, len(selector) + 1), selector, qubit)


class Alternation(Block):
    """The block Re[e^{iφ_d(2Π−1)} ⋯ U† e^{iφ_1(2Π̃−1)} U e^{iφ_0(2Π−1)}], with phases φ chosen by a selector.

    Π and Π̃ project on the columns and the rows of the encoding U. The qubits are U's, then a flag, then the
    selector. The flag carries the rotations, and by starting in |+⟩ it averages φ with −φ, which takes the
    real part. `phases` gives an array with a row for each value of the selector. With `last`, the final query
    happens only where the selector's lowest qubit holds that bit, so that even and odd polynomials share all
    other queries. Only the rotations and unpaired queries need a control.
    """

    def __init__(
        self, encoding: Encoding, degree: int, selector: int, phases: Callable[[], Reals], last: int | None
    ) -> None:
        super().__init__("qsvt", encoding.block.width + 1 + selector)
        self._encoding, self._degree, self._phases, self._last = encoding, degree, phases, last
        self._selector = range(self.width - selector, self.width)

    @cached_property
    def _angles(self) -> Reals:
        """For each rotation, the Walsh coefficients of its angle in the selector."""
        phases = self._phases()
        return np.asarray(walsh_transform(2 * phases).T / len(phases))

    def _rotation(self, place: int, target: Target, marked: bool = True) -> Step:
        """The rotation at a place. At either end no test is needed, as only the projector's range matters."""
        sign = 1 if marked else -1
        angles = None if target.outline else sign * self._angles[place]
        return selected_rotation("rz", angles, self._selector, self._encoding.block.width, target)

    def _annotate(self, counts: Counts) -> Counts:
        return with_default_stage(counts, PROJECTORS)

    def _steps(self, target: Target) -> Sequence[Step]:
        turns = QuerySequence.of(self._encoding, self.width, target)
        shared = self._degree - (self._last is not None)
        rows = (turns.rows, undo(turns.rows))

        def turn(frame: tuple[list[Step], list[Step]], place: int) -> list[Step]:
            return [*frame[0], self._rotation(place, target), *frame[1]]

        steps = [on(H, turns.flag, frame=True), self._rotation(0, target, marked=False)]
        if shared:
            steps.append(turns.forward._replace(frame=shared % 2 == 0))
        steps += turns.pairs(
            max(shared - 1, 0) // 2, lambda place: [self._rotation(place, target)], target.outline
        )
        if shared and shared % 2 == 0:
            steps += turn(rows, shared - 1) + undo([turns.forward])
        if self._last is not None:
            if shared:
                columns = (turns.columns_alone, undo(turns.columns_alone))
                steps += turn(rows if shared % 2 else columns, shared)
            query = turns.forward.block.inverse() if shared % 2 else turns.forward.block
            steps.append(when([(self._selector[0], self._last)], query, range(turns.flag)))
        if self._degree:
            steps.append(self._rotation(self._degree, target, marked=False))
        return [*steps, steps[0]]
