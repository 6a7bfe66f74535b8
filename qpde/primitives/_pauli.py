"""Pauli strings and their exponentials (Li, §1.2). As in Qiskit, the last letter acts on qubit 0."""

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, around, on
from qpde.blocks.elementary import CX, H, S, X, Z, phase_if, rz
from qpde.problems.checks import numbers

_Y = Composite("y", 1, around([on(S.inverse(), 0)], [on(X, 0)]))
_TO_Z: dict[str, list[Block]] = {"X": [H], "Y": [S.inverse(), H], "Z": []}


def pauli_string(label: str) -> Block:
    gates = {"X": X, "Y": _Y, "Z": Z}
    return Composite(label, len(label), [on(gates[letter], qubit) for qubit, letter in _letters(label)])


def pauli_exponential(label: str, angle: float) -> Block:
    """The rotation exp(−i·angle·P) about the Pauli string P that `label` spells, such as "XIZ" (Li, §1.2).
    Its last letter acts on qubit 0.

    >>> qpde.primitives.pauli_exponential("XIZ", 0.3).counts().cx
    2
    """
    letters, turn = _letters(label), float(numbers(angle, "angle", ndim=0, real=True))
    if not letters:
        return Composite("exp(I)", len(label), [phase_if(-turn)])
    last = letters[-1][0]
    parity = [on(gate, qubit) for qubit, letter in letters for gate in _TO_Z[letter]]
    parity += [on(CX, qubit, last) for qubit, _ in letters[:-1]]
    return Composite(f"exp({label})", len(label), around(parity, [on(rz(2 * turn), last)]))


def _letters(label: str) -> list[tuple[int, str]]:
    if not isinstance(label, str) or not label or set(label) - set("IXYZ"):
        raise InputError(f'label: expected letters from I, X, Y and Z, such as "XIZ", got {label!r}')
    return [(qubit, letter) for qubit, letter in enumerate(reversed(label)) if letter != "I"]
