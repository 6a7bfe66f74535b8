"""The mode of one axis as a sign and a modulus K, and the difference along that axis as a sum over j < K.

On a wave that advances by Kθ from node to node, the difference D is the number

    (e^{iKθ} − 1)/h = (e^{iθ} − 1)/h · Σ_{j<K} e^{ijθ}.

So 2^−m·D is a multiple of the mean of [j < K]·e^{ijθ} over the 2^m numbers j of m digits. A comparator and
one phase for each digit give its terms exactly, on every mode, in O(log N) gates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpde._arrays import Reals
from qpde._errors import NotApplicableError
from qpde.blocks.block import Composite, Control, Step, around, moved, on
from qpde.blocks.elementary import CX, flip, holds, phase, phase_if, when
from qpde.discretize.grids.axis import Axis
from qpde.encodings._filters._any_order import band_on
from qpde.encodings._filters._modes import Band, Line
from qpde.primitives._arithmetic import majority_in_place, toffoli


@dataclass(frozen=True)
class Wavenumber:
    """The qubits of one axis's mode. Digit b of K has the level b + `lag`.

    Between unlike ends K is odd, and no qubit holds its lowest digit. Otherwise the band may hold a lowest
    wavenumber without its mirror image, which sets the qubit `unpaired`. With a power of two of cells that is
    the mode Kθ = π, which has a digit too many and is held as K − 1. In a lossy band it is a second copy of
    another mode, and fails.
    """

    band: Band
    unpaired: int | None
    lag: int = 0

    @staticmethod
    def on(axis: Axis, start: int, free: int) -> "Wavenumber":
        """That of an axis whose register begins at the qubit `start`. It takes more qubits from `free` up."""
        if axis.cells < 2 + axis.periodic:
            raise NotApplicableError("an axis has too few cells to precondition")
        low, high = (kind.replace("robin", "neumann") for kind in (axis.low, axis.high))
        line = Line(replace(axis, low=low, high=high), axis.symbol)
        band = band_on(line, line.ring, start, free)
        needed = not line.offset and (band.lossy or (line.odd_part == 1 and not line.sines))
        return Wavenumber(band, free + band.added if needed else None)

    @property
    def further(self) -> dict[int, bool]:
        """The qubits that it takes beside the axis's register, and whether each must be zero in a mode."""
        band = self.band
        qubits = dict.fromkeys(band.wires[len(band.beyond) + band.line.axis.qubits :], False)
        qubits |= dict.fromkeys(band.beyond + band.spare, True)
        return qubits if self.unpaired is None else qubits | {self.unpaired: band.lossy}

    @property
    def odd(self) -> bool:
        return bool(self.band.line.offset)

    @property
    def highest(self) -> int | None:
        """The qubit that adds one to K, if there is one."""
        return None if self.band.lossy else self.unpaired

    @cached_property
    def angle(self) -> float:
        """The angle θ."""
        return float(self.band.line.angles(np.array(0 if self.odd else 1)))

    @property
    def digits(self) -> dict[int, int]:
        """The qubit of each level."""
        return dict(enumerate(self.band.index[:-1], self.lag + self.odd))

    @property
    def levels(self) -> range:
        return range(self.lag, self.lag + self.odd + self.band.bits - 1)

    @property
    def least(self) -> int:
        """The least K of a mode."""
        return int(self.odd or self.band.line.sines)

    def slope(self, modulus: Reals | float) -> Reals:
        """|D| at this K, or at Kθ = π if that comes first."""
        angle = np.minimum(modulus * self.angle, math.pi)
        return np.asarray(2 / self.band.line.axis.spacing * np.sin(angle / 2))

    def gain(self, modulus: Reals) -> Reals:
        """A lower bound on the share of its amplitude that the transform leaves a mode up to this K."""
        turns = np.minimum(modulus * self.angle / math.tau, 0.5)
        return np.asarray(np.sinc(turns)) if self.band.lossy else np.ones(len(turns))

    def gauss_share(self, modulus: Reals) -> Reals:
        """The least share of its norm that Gauss's rule gives a mode up to this K."""
        return np.sqrt(1 - (self.slope(modulus) * self.band.line.axis.spacing) ** 2 / 6)

    def loss(self, by_gauss: bool) -> float:
        """A rate c with which the `gain`, times any `gauss_share`, is at least exp(−c·|D|²) on every mode.

        Minus the logarithm of each is convex in |D|², and so lies below its chord to the shortest wave.
        """
        shortest = np.array([math.pi / self.angle])
        kept = self.gain(shortest) * (self.gauss_share(shortest) if by_gauss else 1.0)
        return float(-np.log(kept[0]) / self.slope(shortest)[0] ** 2)

    def from_grid(self, on_edges: Sequence[Control] | None) -> list[Step]:
        """The transform from the nodes, or from the edges where the conditions hold. It drops no rotation."""
        band = self.band
        steps = band.transform(len(band.wires), on_edges)
        if self.unpaired is not None:
            steps.append(flip(self.unpaired, holds(band.index, 0)))
        steps += band.fold()
        if self.highest is not None:
            steps += [on(CX, self.highest, qubit) for qubit in self.digits.values()]
        return steps

    @property
    def term_angles(self) -> dict[int, float]:
        """The angle that the digit of j at each level adds to the term e^{ijθ}. Below the lag it is zero."""
        angles = {level: math.ldexp(self.angle, level - self.lag) for level in self.levels}
        return dict.fromkeys(range(self.lag), 0.0) | angles

    @property
    def shape(self) -> tuple[range, bool, bool]:
        """What two wavenumbers must have in common to share one comparator."""
        return self.levels, self.odd, self.highest is None

    def taking(self, other: "Wavenumber", chosen: Control) -> list[Step]:
        """Where `chosen` holds, put another K of the same shape in place of this one, up to a sign.

        The two digits of a level are both zero afterwards if, and only if, they were so before.
        """
        pairs = list(zip(self.digits.values(), other.digits.values(), strict=True))
        if self.highest is not None and other.highest is not None:
            pairs.append((self.highest, other.highest))
        qubit, bit = chosen
        steps = [Step(CX, pair) for pair in pairs]
        return steps + [Step(toffoli(bit), (source, qubit, target)) for target, source in pairs]

    def comparison(self, cases: Sequence[list[Control]], counter: range, carry: int, flag: int) -> list[Step]:
        """Flip the flag if j < K, where one of some exclusive `cases` holds.

        The `counter` holds the complement of j, so j < K if their sum carries out of the last digit.
        """
        if self.odd:
            carry = counter[self.lag]
        elif self.highest is not None:
            carry = self.highest
        ripple = []
        for level, digit in self.digits.items():
            ripple.append(Step(majority_in_place(), (carry, counter[level], digit)))
            carry = digit
        beyond = [(qubit, 1) for qubit in counter[self.levels.stop :]]
        return around(ripple, [flip(flag, [*chosen, *beyond, (carry, 1)]) for chosen in cases])

    def common_factor(self, chosen: list[Control]) -> list[Step]:
        """Where `chosen` holds, apply the phase of e^{iθ} − 1, which all the terms of the difference share.

        A wave that runs backwards has the further factor −e^{−iKθ}.
        """
        angles = self.term_angles
        backward = [on(phase(-angles[level]), digit) for level, digit in self.digits.items()]
        backward.append(phase_if(math.pi - self.angle * self.odd))
        if self.highest is not None:
            backward.append(on(phase(-self.angle), self.highest))
        negative = (self.band.index[-1], 0)
        return [phase_if((math.pi + self.angle) / 2, chosen), under([*chosen, negative], backward)]


def under(conditions: Sequence[Control], steps: Sequence[Step]) -> Step:
    """The steps under one control."""
    wires = sorted({qubit for step in steps for qubit in step.qubits})
    return when(conditions, Composite("phases", len(wires), moved(steps, wires.index)), wires)
