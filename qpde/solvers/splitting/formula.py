"""A product formula between position space and the modes, with its order and steps from the tolerance."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from qpde._arrays import Array
from qpde._notes import Estimated
from qpde.blocks.block import Block, Staged
from qpde.discretize.grids.wide import WideOperator
from qpde.discretize.operator import Elliptic
from qpde.encodings._encoding import Encoding
from qpde.encodings._filters._bandwidth import PowerSpectrum
from qpde.encodings._filters._filter import Filtered
from qpde.encodings._filters._modes import Spectrum
from qpde.encodings._space import Space, leaking
from qpde.primitives._walsh import Walsh
from qpde.problems.terms import Options
from qpde.solvers.splitting.error import Smoothness, commutator_constants
from qpde.solvers.unitary.potential import Potential
from qpde.solvers.unitary.product_formulas import split

_STAGES = {2: 1, 4: 5, 1: 1}
"""The kinetic exponentials in a step of each order. Of orders that cost the same, the first is taken."""
_TRAVEL = {1: 1.0, 2: 1.0, 4: 2.32}
"""The sum of the moduli of a part's shares of a step."""
GATES = 0.08
"""The share of the tolerance for the angles of each part."""
_MOST_UNKNOWNS = 1 << 12
"""Up to this size the commutators are formed as sparse matrices."""
_SAMPLED = Estimated(
    "The splitting error is an estimate: the smoothness of the data comes from samples on a coarser grid."
)


class Plan(NamedTuple):
    """The order of a product formula, its number of steps, and a bound on its error."""

    order: int
    steps: int
    error: float

    @property
    def cost(self) -> int:
        """The number of kinetic exponentials."""
        return self.steps * _STAGES[self.order]


@dataclass(frozen=True)
class Splitting(ABC):
    """The two parts of a flow, and the `contents` of the vectors on which they act.

    An error is the sum over those vectors, scaled to the norms `sizes`.
    """

    time: float
    options: Options
    operator: Elliptic
    spectrum: Spectrum
    potential: Potential
    space: Space
    contents: Sequence[PowerSpectrum]

    @abstractmethod
    def local(self, series: list[Walsh], duration: float) -> Block:
        """The exponential of the part in position space, whose function is the sum of the series."""

    @abstractmethod
    def kinetic(self, duration: float, content: PowerSpectrum, tolerance: float) -> Filtered:
        """The exponential of the kinetic part, for a state of that content."""

    @abstractmethod
    def generators(self) -> list[sparse.csr_array]:
        """The two parts as skew-Hermitian matrices, the local one first."""

    @abstractmethod
    def norms(self) -> list[float]:
        """Bounds on their norms, up to multiples of the identity."""

    @abstractmethod
    def smooth_constant(self, start: Smoothness, step: float) -> float:
        """c such that n of Strang's steps err by at most n·c·step³."""

    @property
    @abstractmethod
    def frequency(self) -> float:
        """A bound on ‖H‖, for the Hamiltonian H of the whole flow."""

    def acceleration(self, start: Smoothness) -> float:
        """A bound on ‖H²f‖ for a source vector f of norm 1."""
        return self.frequency**2

    @property
    def highest(self) -> float:
        return sum(line.extremes[1] for line in self.spectrum.lines)

    @cached_property
    def _constants(self) -> dict[int, float]:
        small = self.operator.box.size <= _MOST_UNKNOWNS
        constant = commutator_constants(self.norms(), self.generators() if small else None)
        asked = self.options.splitting_order
        return {order: constant(order) for order in _STAGES if asked in ("auto", order)}

    @cached_property
    def starts(self) -> list[Smoothness]:
        return [Smoothness.of(content, self.spectrum) for content in self.contents]

    def _content_after(self, travel: float, sizes: Sequence[float]) -> PowerSpectrum:
        """A power spectrum that holds throughout the formula. It lets the kinetic part keep to a window.

        What a window loses is linear in the smoothness, so the mean of that stands for all the vectors.
        """
        if isinstance(self.operator, WideOperator):
            return PowerSpectrum(1.0, (None,) * len(self.spectrum.lines))
        mean = Smoothness(*np.average(self.starts, axis=0, weights=sizes))
        return mean.after(travel, self.potential.slopes).content(self.spectrum)

    def bound(self, order: int, steps: int, sizes: Sequence[float]) -> float:
        """The formula's error after all the steps, or any fewer."""
        constants, time = [self._constants[order]] * len(sizes), self.time
        if order == 2 and not isinstance(self.operator, WideOperator):
            constants = [min(constants[0], self.smooth_constant(s, time / steps)) for s in self.starts]
        return float(np.dot(sizes, constants)) * time * (time / steps) ** order

    def plans(self, tolerance: float, sizes: Sequence[float]) -> list[Plan]:
        """The fewest steps of each order."""

        def fewest(order: int) -> Plan:
            bound = partial(self.bound, order, sizes=sizes)
            steps = math.ceil((bound(1) / tolerance) ** (1 / order)) or 1
            if steps < 1 << 62:
                steps = bisect_left(range(steps), True, 1, key=lambda n: bound(n) <= tolerance)
            return Plan(order, steps, bound(steps))

        return [fewest(order) for order in self._constants]

    def powers(
        self, plan: Plan, counts: Sequence[int], tolerance: float, sizes: Sequence[float]
    ) -> tuple[list[Encoding], float, dict[str, float | int | str]]:
        """Runs of so many of the plan's steps, the error of all their gates, and what the report says."""
        time, share = self.time, GATES * tolerance / sum(sizes)
        travel = time * _TRAVEL[plan.order]
        series, lost = self.potential.series(share / travel)
        content = self._content_after(travel, sizes)
        made: dict[str, Filtered] = {}

        def kinetic(duration: float) -> Block:
            if (key := f"{duration:.14e}") not in made:  # the runs' steps differ by rounding
                made[key] = self.kinetic(duration, content, share / plan.cost)
            return made[key].encoding.block

        def local(duration: float) -> Block:
            return Staged(self.local(series, duration), "position")

        def run(count: int) -> Encoding:
            duration, space = time * (count / plan.steps), leaking(self.space, self.space._excluded)
            block = split([local, kinetic] if series else [kinetic], duration, plan.order, count)
            sampled = self.potential.sampled or any(data.sampled for data in self.contents)
            exact, children = partial(self.exact, duration), tuple(part.encoding for part in made.values())
            notes = (_SAMPLED,) if sampled else ()
            return Encoding(block, 1.0, space, space, exact, _children=children, _notes=notes)

        flows, filters = [run(count) for count in counts], list(made.values())
        error = sum(sizes) * (travel * lost + plan.cost * max(part.error for part in filters))
        return flows, error, {"splitting_order": plan.order, "steps": plan.steps, "filter": filters[0].form}

    def exact(self, duration: float) -> Array:
        """The flow as a dense matrix, for comparison."""
        return np.asarray(
            linalg.expm(duration * np.sum([part.toarray() for part in self.generators()], axis=0))
        )
