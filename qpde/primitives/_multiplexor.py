"""Multiplexed rotations and diagonal unitaries, with one rotation for each Walsh term of their angles.

See Shende, Bullock and Markov, arXiv quant-ph/0406176, and Welch et al., arXiv 1306.3991.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from math import pi

import numpy as np
from numpy.typing import ArrayLike

from qpde._arrays import Indices, Reals
from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, Step, Target, around, control_steps, on
from qpde.blocks.elementary import CX, GENERIC_ANGLE, H, Rotation, X, phase_if, ry, y_to_z
from qpde.blocks.operation import Operation, classify_angles
from qpde.primitives._gradient import Gradient, Parity
from qpde.primitives._lookup import LookedUpRotation, fewest_t
from qpde.primitives._walsh import Walsh
from qpde.problems.checks import numbers

_ENTRIES_PER_TERM = 256
"""Aer takes about as long over one instruction as over this many entries of a diagonal."""
_LISTED_TERMS = 4
"""A series of up to so many terms is counted by its own gates, which is quicker than by an outline."""
_FEW_TERMS = 64
"""On an error-corrected device, a series with more terms is looked up unless its table is far longer."""


def multiplexed_rotation(axis: str, angles: ArrayLike) -> Block:
    """The multiplexor Σ_j |j⟩⟨j| ⊗ exp(−i·angles[j]·P/2), where `axis` names the Pauli matrix P as "x", "y"
    or "z".

    The first n qubits select one of the 2ⁿ angles, and the last qubit turns. It takes at most 2ⁿ CX (Shende
    et al., arXiv quant-ph/0406176).

    >>> qpde.primitives.multiplexed_rotation("y", [0.1, 0.5, 0.2, 0.9]).counts().cx
    4
    """
    if axis not in ("x", "y", "z"):
        raise InputError(f'axis: expected "x", "y" or "z", got {axis!r}')
    series = Walsh.of(_table(angles, "angles"))
    width = len(series.qubits) + 1
    block = Multiplexor("ry" if axis == "y" else "rz", series, width)
    if axis == "x":
        return Composite("multiplexed rx", width, around([on(H, width - 1)], [on(block, range(width))]))
    return block


def diagonal_phases(phases: ArrayLike) -> Block:
    """The unitary diag(exp(i·phases)) for 2ⁿ phases, in at most 2ⁿ − 2 CX (Welch et al., arXiv 1306.3991).

    >>> qpde.primitives.diagonal_phases([0.1, 0.5, 0.2, 0.9]).counts().cx
    2
    """
    series = Walsh.of(_table(phases, "phases"))
    return Diagonal(series, len(series.qubits))


class Multiplexor(Block):
    """A rotation "ry" or "rz" of the last qubit, by an angle that is a Walsh series in the others.

    CX gates walk through the parities in Gray-code order. With `trailing`, a CX from that qubit follows,
    which cancels the walk's last one.
    """

    def __init__(self, rotation: str, angles: Walsh, width: int, trailing: int | None = None) -> None:
        super().__init__(f"multiplexed {rotation}", width, has_outline=len(angles.masks) > _LISTED_TERMS)
        self._rotation, self._angles, self._trailing = rotation, angles, trailing

    @cached_property
    def _walk(self) -> tuple[Indices, Reals]:
        """The masks of the CX gates before each rotation and after the last, and the angles."""
        masks = self._angles.masks
        rank = masks
        for doubling in range(max(len(self._angles.qubits) - 1, 0).bit_length()):
            rank = rank ^ rank >> (1 << doubling)
        order = rank.argsort()
        path = np.zeros(len(masks) + 2, masks.dtype)
        path[1:-1] = masks[order]
        if self._trailing is not None:
            path[-1] = 1 << self._angles.qubits.index(self._trailing)
        return path[1:] ^ path[:-1], self._angles.coefficients[order]

    @property
    def _cx(self) -> int:
        return int(np.bitwise_count(self._walk[0]).sum())

    def _steps(self, target: Target) -> Sequence[Step]:
        last = self.width - 1
        if target.basis == "aer" and _diagonal_is_faster(self._angles, targets=1):
            return self._by_diagonal
        if isinstance(target.rotations, Gradient):
            return [on(self._by_gradient(target.rotations, target), range(self.width)), *self._tail()]
        if target.outline and self._has_outline:
            return self._outline()
        toggles, angles = self._walk
        flips = [Step(CX, (qubit, last), frame=True) for qubit in self._angles.qubits]
        steps = []
        for place, toggle in enumerate(toggles.tolist()):
            steps += [step for bit, step in enumerate(flips) if toggle >> bit & 1]
            if place < len(angles):
                steps.append(Step(Rotation(self._rotation, angles[place]), (last,)))
        return steps

    @cached_property
    def _by_diagonal(self) -> list[Step]:
        """The steps for Aer. Its outline has the same, so the table is computed once."""
        series, last = self._angles, self.width - 1
        phases = Walsh(
            (*series.qubits, last), series.masks | 1 << len(series.qubits), series.coefficients / -2
        )
        return self._about_z(Diagonal(phases, self.width)) + self._tail()

    def _about_z(self, diagonal: Block) -> list[Step]:
        """The rotation, given the same one about Z."""
        frame = y_to_z(self.width - 1) if self._rotation == "ry" else []
        return around(frame, [on(diagonal, range(self.width))])

    def _by_gradient(self, gradient: Gradient, target: Target) -> Block:
        """The rotation from a table of its angles, or term by term, whichever takes fewer T gates.

        A full series of rounded angles always takes the table, so that stand-in angles give its count.
        """
        support, last = self._angles.support(), self.width - 1
        series = self._angles.over(support)
        entries, terms = 1 << len(support), len(series.masks)
        levels = gradient.exact_levels(series.coefficients / 2)
        options: list[Block] = []
        if entries <= _ENTRIES_PER_TERM * terms:
            table = LookedUpRotation(self._rotation, len(support), series.table, levels)
            options.append(Composite(self.name, self.width, [on(table, support, last)]))
        if not options or (terms <= _FEW_TERMS and (terms < entries or levels is not None)):
            parities = [
                Parity([last, *(qubit for bit, qubit in enumerate(support) if mask >> bit & 1)], angle)
                for mask, angle in zip(series.masks.tolist(), series.coefficients.tolist(), strict=True)
            ]
            steps = self._about_z(gradient.parities(parities, self.width))
            offset = phase_if(-float(series.coefficients.sum()) / 2)
            options.append(Composite(self.name, self.width, [*steps, offset]))
        return fewest_t(options, target)

    def _outline(self) -> list[Step]:
        """The same gates, gathered by kind. All act on the last qubit, so the depth is the same too."""
        toggles, angles = self._walk
        t, arbitrary = map(int, map(np.count_nonzero, classify_angles(angles)))
        kinds = {pi / 4: t, GENERIC_ANGLE: arbitrary, pi / 2: len(angles) - t - arbitrary}
        last = self.width - 1
        steps = [Step(_stand_in(self._rotation, angle), (last,), times=n) for angle, n in kinds.items() if n]
        for bit, qubit in enumerate(self._angles.qubits):
            if flips := int(np.count_nonzero(toggles & 1 << bit)):
                steps.append(Step(CX, (qubit, last), times=flips))
        return [on(Composite(self.name, self.width, steps), range(self.width))]

    def _tail(self) -> list[Step]:
        return [] if self._trailing is None else [on(CX, self._trailing, self.width - 1)]

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        if count > 1:
            half = Multiplexor(self._rotation, self._angles * 0.5, self.width)
            return control_steps([*_by_halves(half), *self._tail()], count, state)
        angles = self._angles.where(-1, state)
        shifted = Walsh(tuple(qubit + 1 for qubit in angles.qubits), angles.masks, angles.coefficients)
        rotation = on(Multiplexor(self._rotation, shifted, self.width + 1), range(self.width + 1))
        return [rotation, *control_steps(self._tail(), 1, state)]


_stand_in = cache(Rotation)


class FullMultiplexor(Block):
    """A stand-in with the gate counts of a `Multiplexor` with all 2ⁿ terms, which it does not list."""

    def __init__(self, selectors: int) -> None:
        super().__init__("multiplexed ry", selectors + 1)

    def _steps(self, target: Target) -> Sequence[Step]:
        last = self.width - 1
        # A closed Gray code toggles each bit half as often as the one before, and the highest twice.
        steps = [on(CX, bit, last, times=max(1 << last - 1 - bit, 2)) for bit in range(last)]
        gates = Composite(self.name, self.width, [*steps, on(ry(GENERIC_ANGLE), last, times=1 << last)])
        return [on(gates, range(self.width))]

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        if count > 1:
            return control_steps(_by_halves(self), count, state)
        return [on(FullMultiplexor(self.width), range(self.width + 1))]


def _by_halves(half: Block) -> list[Step]:
    """A rotation as half·X·half†·X. Without the X gates it is the identity, so only they need controls."""
    toggle = on(X, half.width - 1)
    return [*around([on(half, range(half.width))], [toggle]), toggle]


class Diagonal(Block):
    """The unitary diag(exp(i·phases)), for phases that are a Walsh series."""

    def __init__(self, phases: Walsh, width: int) -> None:
        super().__init__("diagonal", width, has_outline=False)
        self._phases = phases

    @cached_property
    def _by_table(self) -> list[Step]:
        support = self._phases.support()
        return [on(_Table(self._phases.over(support).table()), support)]

    def _steps(self, target: Target) -> Sequence[Step]:
        if target.basis == "aer" and _diagonal_is_faster(self._phases):
            return self._by_table
        qubits, masks, coefficients = self._phases.qubits, self._phases.masks, self._phases.coefficients
        steps = [phase_if(float(angle)) for angle in coefficients[masks == 0]]
        for bit in range(len(qubits)):
            if (terms := masks >> bit == 1).any():
                angles = Walsh(tuple(range(bit)), masks[terms] ^ 1 << bit, -2 * coefficients[terms])
                steps.append(on(Multiplexor("rz", angles, bit + 1), qubits[: bit + 1]))
        return steps

    def _invert(self) -> Block:
        return Diagonal(self._phases * -1, self.width)

    def _controlled_steps(self, count: int, state: int, target: Target) -> Sequence[Step]:
        cascade = self._lowered(target._replace(basis="cx"))[0]
        return control_steps(cascade, count, state)


class _Table(Block):
    """Aer's own diagonal gate."""

    def __init__(self, phases: Reals) -> None:
        super().__init__("diagonal", len(phases).bit_length() - 1)
        self._operation = Operation("diagonal", phases)

    def _native(self, target: Target) -> Operation:
        return self._operation

    def _invert(self) -> Block:
        return _Table(-np.asarray(self._operation.parameters))


def _diagonal_is_faster(series: Walsh, targets: int = 0) -> bool:
    """Whether Aer runs a table sooner than the rotations. A multiplexor's table spans its target too."""
    terms, qubits = len(series.masks), len(series.support())
    return terms > 2 and qubits > 1 and 1 << qubits + targets <= _ENTRIES_PER_TERM * terms


def _table(values: ArrayLike, key: str) -> Reals:
    table = numbers(values, key, real=True)
    if len(table) & (len(table) - 1):
        raise InputError(f"{key}: expected a power of two of them, got {len(table)}; pad with zeros")
    return table
