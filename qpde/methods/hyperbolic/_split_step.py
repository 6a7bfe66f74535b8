"""A product formula between position space and the modes, with its order and steps from the tolerance."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from qpde._errors import NotApplicableError
from qpde.discretize._grids._wide import WideOperator
from qpde.discretize._operator import Operator
from qpde.discretize._time._history import History
from qpde.encodings._encoding import Encoding
from qpde.encodings._filters._bandwidth import Content
from qpde.encodings._filters._filter import Filtered
from qpde.encodings._filters._modes import Spectrum
from qpde.encodings._space import leaking
from qpde.encodings._unitary._landscape import Landscape
from qpde.encodings._unitary._product_formulas import split
from qpde.methods.hyperbolic._split_error import Smoothness, commutator_constants
from qpde.primitives._block import Billed, Block
from qpde.primitives._walsh import Walsh
from qpde.problems import Schrodinger, Wave

_STAGES = {2: 1, 4: 5, 1: 1}
"""The kinetic exponentials in a step of each order. Of orders that cost the same, the first is taken."""
_TRAVEL = {1: 1.0, 2: 1.0, 4: 2.32}
"""The sum of the moduli of a part's shares of a step."""
_GATES = 0.08
"""The share of the tolerance for the angles of each part."""
_MOST_UNKNOWNS = 1 << 12
"""Up to this size the commutators are formed as sparse matrices."""
_SAMPLED = (
    "The splitting error is an estimate: the smoothness of the data comes from samples on a coarser grid."
)


class Plan(NamedTuple):
    order: int
    steps: int
    error: float


class Evolved(NamedTuple):
    """The final state, its error relative to the data, and what the report says."""

    state: Encoding
    error: float
    details: dict[str, float | int | str]


def require_free(history: History) -> None:
    if history.sources:
        raise NotApplicableError("it takes no source, and no boundary data that acts as one")


@dataclass(frozen=True)
class Splitting(ABC):
    """The two parts of a flow, and the `content` of the state on which they act."""

    problem: Wave | Schrodinger
    operator: Operator
    spectrum: Spectrum
    landscape: Landscape
    content: Content

    @abstractmethod
    def local(self, series: list[Walsh], duration: float) -> Block:
        """The exponential of the part in position space, whose function is the sum of the series."""

    @abstractmethod
    def kinetic(self, duration: float, content: Content, tolerance: float) -> Filtered:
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
    def highest(self) -> float:
        return sum(line.extremes[1] for line in self.spectrum.lines)

    @cached_property
    def _constants(self) -> dict[int, float]:
        small = self.operator.box.size <= _MOST_UNKNOWNS
        constant, asked = (
            commutator_constants(self.norms(), self.generators() if small else None),
            self.problem.splitting_order,
        )
        return {order: constant(order) for order in _STAGES if asked in ("auto", order)}

    @cached_property
    def _start(self) -> Smoothness:
        return Smoothness.of(self.content, self.spectrum)

    def _content_after(self, travel: float) -> Content:
        """What holds of the state throughout the formula. It lets the kinetic part keep to a window."""
        if isinstance(self.operator, WideOperator):
            return Content(1.0, (None,) * len(self.spectrum.lines))
        return self._start.after(travel, self.landscape.slopes).content(self.spectrum)

    def bound(self, order: int, steps: int) -> float:
        constant, time = self._constants[order], self.problem.final_time
        if order == 2 and not isinstance(self.operator, WideOperator):
            constant = min(constant, self.smooth_constant(self._start, time / steps))
        return constant * time * (time / steps) ** order

    def plan(self, tolerance: float) -> Plan:
        """The order with the fewest kinetic exponentials, and its fewest steps."""

        def fewest(order: int) -> Plan:
            steps = math.ceil((self.bound(order, 1) / tolerance) ** (1 / order)) or 1
            if steps < 1 << 62:
                steps = bisect_left(range(steps), True, 1, key=lambda n: self.bound(order, n) <= tolerance)
            return Plan(order, steps, self.bound(order, steps))

        return min(map(fewest, self._constants), key=lambda plan: plan.steps * _STAGES[plan.order])

    def evolved(self, vector: Encoding, plan: Plan | None = None) -> Evolved:
        """The flow applied to the data as loaded, by the cheapest plan unless one is given."""
        time, tolerance, norm = self.problem.final_time, self.problem.tolerance, self.content.norm
        order, steps, error = plan or self.plan((1 - 2 * _GATES) * tolerance - vector.error / norm)
        count, travel, made = steps * _STAGES[order], time * _TRAVEL[order], []
        series, lost = self.landscape.series(_GATES * tolerance / travel)
        content = self._content_after(travel)

        def kinetic(duration: float) -> Block:
            made.append(self.kinetic(duration, content, _GATES * tolerance / count))
            return made[-1].encoding.block

        def local(duration: float) -> Block:
            return Billed(self.local(series, duration), "position")

        block = split([local, kinetic] if series else [kinetic], time, order, steps)
        error += vector.error / norm + travel * lost + count * max(part.error for part in made)
        space = leaking(vector.rows, vector.rows._excluded)
        flow = Encoding(
            block,
            1.0,
            space,
            space,
            lambda: linalg.expm(time * np.sum([part.toarray() for part in self.generators()], axis=0)),
            _children=tuple(part.encoding for part in made),
            _notes=(_SAMPLED,) * (self.content.sampled or self.landscape.sampled),
        )
        state = replace(flow @ vector, error=error * norm)
        return Evolved(state, error, {"splitting_order": order, "steps": steps, "filter": made[0].form})
