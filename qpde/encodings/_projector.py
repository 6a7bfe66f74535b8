"""Gates that test whether a state lies in a `Space`, that is, apply its projector Π.

The quantum singular value transformation (Li, §1.12) and amplitude amplification (Li, §1.10) use them as the
phase exp(iφΠ), and products of encodings use them to flag a failure.
"""

from collections.abc import Collection, Iterable, Mapping

from qpde._errors import LimitError
from qpde.blocks.block import Block, Composite, Control, Step, Target, around, on
from qpde.blocks.elementary import X, conjunction, flip, phase_if, signed_toffoli
from qpde.encodings._space import Cube, Space

_MOST_TERMS = 1 << 13

_Indicator = list[tuple[int, list[Control]]]
"""Signed conjunctions whose sum is 1 on a set and 0 elsewhere."""


def phase_on(space: Space, width: int, angle: float) -> Block:
    """The phase exp(i·angle) on the space, among the states of `width` qubits that its encoding can reach.

    To test every state of the register, pass `leaking(space, space._excluded)`.
    """

    def steps(target: Target) -> list[Step]:
        compute, terms = _indicator(range(space.qubits, width), space._leaks, width, target.work, {})
        return around(compute, [phase_if(sign * angle, conditions) for sign, conditions in terms])

    return Composite("projector phase", width, steps)


def flag_outside(qubits: int, cubes: Collection[Cube], zeros: Collection[int] = ()) -> Block:
    """Flip a further qubit where the register lies in one of the cubes, or one of `zeros` is not zero."""

    def steps(target: Target) -> list[Step]:
        compute, terms = _indicator(zeros, cubes, qubits + 1, target.work, {})
        return [*around(compute, [flip(qubits, conditions) for _, conditions in terms]), on(X, qubits)]

    return Composite("flag", qubits + 1, steps)


def mark(
    space: Space, width: int, flag: int, free: int, work: float, known: Mapping[Cube, Control]
) -> list[Step]:
    """Flip `flag` on the space, up to signs and with up to `work` qubits from `free` up left dirty.

    The caller undoes these steps after a gate that is diagonal in all that they touch.
    """
    compute, terms = _indicator(range(space.qubits, width), space._leaks, free, work, known)
    (_, conditions), *others = terms
    if others or not 2 <= len(conditions) <= work - len(compute) + 2 or work == 0:
        return compute + [flip(flag, conditions) for _, conditions in terms]
    reduce, (first, second) = conjunction(conditions, free + len(compute), keep=2)
    return [*compute, *reduce, signed_toffoli(first, second, flag)]


def _indicator(
    zeros: Iterable[int], cubes: Collection[Cube], free: int, work: float, known: Mapping[Cube, Control]
) -> tuple[list[Step], _Indicator]:
    """The steps to compute, and the indicator of, the set where `zeros` are zero and no cube holds.

    Each cube is computed into a work qubit if there are enough; else the set is expanded by inclusion and
    exclusion.
    """
    conditions = [(qubit, 0) for qubit in zeros]
    ordered = sorted(cubes, key=sorted)
    if sum(len(cube) - 1 for cube in ordered if cube not in known) <= work:
        compute: list[Step] = []
        for cube in ordered:
            steps, [(qubit, bit)] = (
                ([], [known[cube]]) if cube in known else conjunction(sorted(cube), free + len(compute))
            )
            compute += steps
            conditions.append((qubit, 1 - bit))
        return compute, [(1, conditions)]
    signs = {frozenset(conditions): 1}
    for cube in ordered:
        for term, sign in list(signs.items()):
            if len(dict(joint := term | cube)) == len(joint):
                signs[joint] = signs.get(joint, 0) - sign
        if len(signs) > _MOST_TERMS:
            raise LimitError(
                "max_qubits: a projector takes too many gates without work qubits; allow more qubits, "
                "or use fewer cells"
            )
    return [], [(1 if n > 0 else -1, sorted(term)) for term, n in signs.items() for _ in range(abs(n))]
