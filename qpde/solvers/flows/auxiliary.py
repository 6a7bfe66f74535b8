"""The auxiliary register of a dilation (see `dilated`): its nodes diag(η), its states and its phases."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpde import _limits
from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde.blocks.block import Block, Composite, Step, Target, around, on
from qpde.blocks.elementary import CX, GENERIC_ANGLE, Rotation, phase_if, rz
from qpde.encodings._encoding import Encoding, combination, identity
from qpde.encodings._space import POINT, interval
from qpde.encodings._tables import diagonal, vector
from qpde.primitives._gradient import Gradient
from qpde.primitives._lookup import LookedUpRotation
from qpde.primitives._multiplexor import Multiplexor, diagonal_phases
from qpde.primitives._walsh import Walsh, walsh_transform

_EAGER_QUBITS = 10
"""A longer table is counted as a full one, and filled only when its circuit is built."""
_TABLED_QUBITS = 5
"""Up to here a table of evenly spaced nodes takes about as few CX as a sum of Z's, and has one ancilla."""


class Auxiliary(NamedTuple):
    """The nodes η: `real` encodes diag(η), and `lifted` diag(η ± i) with the sign on one more qubit."""

    real: Encoding
    lifted: Encoding
    values: Callable[[], Reals]

    @property
    def qubits(self) -> int:
        return self.real.rows.qubits


def cosine_nodes(qubits: int, reach: float, start: float, step: float) -> Auxiliary:
    """The nodes η_j = reach·cos θ_j. θ_j = start + j·step is linear in the bits of j, so it needs no table.

    η ± i has the least possible alpha, ρ = √(reach² + 1): it is ρ·⟨0|Ry(θ)·e^{±iφZ}·Ry(θ)|0⟩ with
    tan φ = 1/reach.
    """
    space, bits = interval(1 << qubits), np.arange(qubits)
    slopes = np.append(start + step * (space.size - 1) / 2, -step * 2.0**bits / 2)

    def turn(factor: float) -> Block:
        angles = Walsh(tuple(range(qubits)), np.append(0, 1 << bits), factor * slopes)
        return Multiplexor("ry", angles, qubits + 1)

    def values() -> Reals:
        return np.asarray(reach * np.cos(start + step * np.arange(space.size)))

    half, toggle = on(turn(1), range(qubits), qubits + 1), on(CX, qubits, qubits + 1)
    tilt = around([toggle], [on(rz(-2 * math.atan2(1, reach)), qubits + 1)])
    block, doubled = Composite("nodes", qubits + 2, [half, *tilt, half]), interval(2 * space.size)
    return Auxiliary(
        Encoding(turn(2), reach, space, space, lambda: np.diag(values()), _hermitian=True),
        Encoding(block, math.hypot(reach, 1), doubled, doubled, lambda: np.diag(_lifted(values()))),
        values,
    )


def even_nodes(qubits: int, spacing: float) -> Auxiliary:
    """The evenly spaced nodes η_j = spacing·(j − (2ⁿ − 1)/2), whose diagonal is −spacing/2·Σ 2^b·Z_b."""

    def values() -> Reals:
        return np.asarray(spacing * (np.arange(1 << qubits) - ((1 << qubits) - 1) / 2))

    if qubits <= _TABLED_QUBITS:
        return tabled_nodes(values())
    weights: list[complex] = [-spacing * 2.0**bit / 2 for bit in range(qubits)]
    real = combination(weights, [_z(bit, qubits) for bit in range(qubits)])
    lifted = combination([*weights, 1j], [_z(bit, qubits + 1) for bit in range(qubits + 1)])
    return Auxiliary(real, lifted, values)


def _z(bit: int, qubits: int) -> Encoding:
    space, block = interval(1 << qubits), Composite("z", qubits, [phase_if(math.pi, [(bit, 1)])])
    return Encoding(
        block, 1.0, space, space, lambda: np.diag((-1.0) ** (space.indices() >> bit)), _hermitian=True
    )


def tabled_nodes(values: Reals) -> Auxiliary:
    """Any 2ⁿ nodes, encoded from a table of their values."""
    return Auxiliary(diagonal(values), diagonal(_lifted(values)), lambda: values)


def _lifted(values: Reals) -> Array:
    return np.concatenate([values + 1j, values - 1j])


def register_state(block: Block, norm: float, entries: Callable[[], Array]) -> Encoding:
    """The vector on a whole register that the block prepares."""
    return Encoding(block, norm, interval(1 << block.width), POINT, entries)


def positive_state(qubits: int, norm: float, entries: Callable[[], Reals]) -> Encoding:
    """A vector of 2ⁿ positive entries, scaled to the given norm."""

    def level(qubit: int) -> Step:
        def angles() -> Reals:
            low, high = np.linalg.norm(entries().reshape(-1, 2, 1 << qubit), axis=2).T
            return np.asarray(2 * np.arctan2(high, low))

        return on(_deferred("ry", qubits - qubit - 1, angles), range(qubit + 1, qubits), qubit)

    def scaled() -> Reals:
        return np.asarray(entries() * norm / np.linalg.norm(entries()))

    if qubits <= _EAGER_QUBITS:
        return vector(scaled())
    steps = [level(qubit) for qubit in reversed(range(qubits))]
    return register_state(Composite("prepare", qubits, steps), norm, scaled)


def phase_table(qubits: int, phases: Callable[[], Reals]) -> Encoding:
    """The diagonal unitary diag(exp(i·phases))."""

    def level(qubit: int) -> Step:
        def angles() -> Reals:
            return np.asarray(np.diff(phases().reshape(-1, 2, 1 << qubit).mean(axis=2))[:, 0])

        return on(_deferred("rz", qubits - qubit - 1, angles), range(qubit + 1, qubits), qubit)

    def steps(target: Target) -> list[Step]:
        levels = [level(qubit) for qubit in range(qubits)]
        return [*levels, phase_if(GENERIC_ANGLE if target.outline else float(phases().mean()))]

    block = diagonal_phases(phases()) if qubits <= _EAGER_QUBITS else Composite("diagonal", qubits, steps)
    return replace(
        identity(1 << qubits), block=block, _matrix=lambda: np.diag(np.exp(1j * phases())), _hermitian=False
    )


def _deferred(rotation: str, controls: int, angles: Callable[[], Reals]) -> Block:
    """A multiplexed rotation that keeps all its 2ⁿ terms, so that counting needs none of them."""
    size = 1 << controls

    def steps(target: Target) -> list[Step]:
        if isinstance(target.rotations, Gradient):
            return [on(LookedUpRotation(rotation, controls, angles), range(controls + 1))]
        if target.outline:
            flips = [on(CX, 0, controls, frame=True, times=size)] if controls else []
            return [*flips, on(Rotation(rotation, GENERIC_ANGLE), controls, times=size)]
        if size > _limits.TABLE_ENTRIES:
            raise LimitError(
                "time: the auxiliary register is too long to build; use `estimate` or fewer cells"
            )
        series = Walsh(tuple(range(controls)), np.arange(size), walsh_transform(angles()) / size)
        return list(Multiplexor(rotation, series, controls + 1)._steps(target))

    return Composite(f"multiplexed {rotation}", controls + 1, steps)
