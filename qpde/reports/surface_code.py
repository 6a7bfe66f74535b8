"""A model of the surface-code machine that runs a circuit (Beverland et al., arXiv 2211.07629).

Clifford gates are absorbed into measurements of Pauli products, which lattice surgery makes one after
another. So the time follows from the T gates and Toffolis alone, and factories distil their magic states
alongside. The logical qubits and the magic states each get a third of the failure budget. The source gives
the last third to the rotations, whose error counts against the tolerance here, so that third is a margin.
"""

import math
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, Self

from scipy.special import bdtr

from qpde._errors import LimitError
from qpde.problems.checks import positive, within

THRESHOLD = 0.01
_PREFACTOR = 0.03
_COMPACT, _FAST = (20, 13), (31, 11)
"""The tiles and the logical cycles of the two layouts of a unit that distils 15 magic states to one."""
_CLIFFORD_SHARE = 0.9
"""The most that a unit's own gates take of its output's error. Its input has the rest."""
_SHORTAGE = 0.01
"""The chance that a round of distillation yields too few states for the next."""


class Workload(NamedTuple):
    """A circuit's `qubits`, its `toffoli` gates, which take four T gates each, and its other `t` gates."""

    qubits: int
    toffoli: float
    t: float


class Machine(NamedTuple):
    """A machine for one circuit. `t` counts the magic states, and the `tiles` hold and route the data."""

    logical_qubits: int
    t: float
    distance: int
    tiles: int
    factories: int
    physical_qubits: int
    seconds: float


@dataclass(frozen=True)
class SurfaceCode:
    """A physical gate's `error_rate`, the seconds of a `cycle` of checks, and a run's chance of `failure`."""

    error_rate: float
    cycle: float
    failure: float

    @classmethod
    def checked(cls, error_rate: float, cycle_seconds: float, failure: float) -> Self:
        """The code with a user's figures."""
        return cls(
            within(error_rate, "error_rate", 1e-12, THRESHOLD / 2),
            positive(cycle_seconds, "cycle_seconds"),
            within(failure, "failure", 1e-30, 0.5),
        )

    def machine(self, work: Workload, slowdown: float = 1.0) -> Machine:
        """The quickest machine, or a slower one with fewer factories."""
        share = self.failure / 3
        states = work.t + 4 * work.toffoli
        steps = max(work.t + 3 * work.toffoli, 1) * slowdown
        tiles = 2 * work.qubits + math.ceil(math.sqrt(8 * work.qubits)) + 1
        distance = self._distance(share / (tiles * steps))
        seconds = steps * distance * self.cycle
        size, period = self._factory(share / max(states, 1))
        factories = math.ceil(states * period / seconds)
        qubits = tiles * 2 * distance**2 + factories * size
        return Machine(work.qubits, states, distance, tiles, factories, qubits, seconds)

    def _logical_error(self, distance: int) -> float:
        """The chance that a tile fails in one logical cycle."""
        return _PREFACTOR * math.pow(self.error_rate / THRESHOLD, (distance + 1) / 2)

    def _distance(self, allowed: float) -> int:
        rounds = math.log(allowed / _PREFACTOR) / math.log(self.error_rate / THRESHOLD)
        return max(2 * math.ceil(rounds) - 1, 3)

    def _factory(self, allowed: float) -> tuple[int, float]:
        """The physical qubits and the seconds for one magic state with this error.

        A unit turns inputs with the error e into an output with 35e³ + 7.1P, for a tile's logical error P. It
        accepts with the probability 1 − 15e − 356P. The rounds run in turn on the same qubits.
        """
        rounds: list[tuple[int, int]] = []
        units = 1
        while True:
            distance = self._distance(_CLIFFORD_SHARE * allowed / 7.1)
            own = self._logical_error(distance)
            allowed = math.cbrt((allowed - 7.1 * own) / 35)
            if rounds:
                units = _enough(15 * units, 1 - 15 * min(allowed, self.error_rate) - 356 * own)
            rounds.append((units * 2 * distance**2, distance))
            if allowed >= self.error_rate:
                break
        size = _COMPACT[0] * max(tile for tile, _ in rounds)
        cycles = sum((_FAST if _FAST[0] * tile <= size else _COMPACT)[1] * d for tile, d in rounds)
        return size, cycles * self.cycle


def _enough(wanted: int, acceptance: float) -> int:
    """The units that give so many states, but for a small chance."""
    if acceptance < 0.1:
        raise LimitError("error_rate: it is so near the threshold that distillation fails. Give a lower one.")
    return next(
        n for n in count(math.floor(wanted / acceptance)) if bdtr(wanted - 1, n, acceptance) <= _SHORTAGE
    )
