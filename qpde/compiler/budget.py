"""The tolerance as a budget, which the parts of a circuit spend in turn.

The loader and the coefficients are each offered a share. Whatever they leave goes to the polynomial or the
filter, whose cost grows only with the logarithm of its accuracy.
"""

import math
from dataclasses import dataclass, replace

from qpde._errors import InputError
from qpde._memo import memoized
from qpde._notes import Caution
from qpde.discretize.lifting import scale_of_data
from qpde.discretize.systems import SecondOrder, System, Transient
from qpde.discretize.time.history import History
from qpde.discretize.values import zero_data
from qpde.problems.names import without_index
from qpde.problems.problem import TIGHTEST_TOLERANCE
from qpde.problems.terms import ZERO

SHARE = 0.2
"""The share that is offered to the data, and again to the coefficients."""
HISTORY_SHARE = 0.05
"""The share for the load's dependence on time."""


@dataclass(frozen=True)
class Budget:
    """An error of `tolerance`·`scale` is allowed, of which `spent` is used up.

    Attributes:
        scale: The norm to which the tolerance is relative. None stands for the solution's own, which is not
            known: all errors are then relative to that.
        data_norm: A bound on the data, by which a relative error of the circuit becomes an absolute one. It
            exceeds the scale where boundary data is large as a load.
        asked: The tolerance before rounding raised it, for a method that does not load such data as it is.
    """

    tolerance: float
    scale: float | None = None
    data_norm: float = 0.0
    spent: float = 0.0
    asked: float | None = None

    @property
    def wanted(self) -> float:
        return self.asked or self.tolerance

    @property
    def allowed(self) -> float:
        return self.tolerance * (1.0 if self.scale is None else self.scale)

    @property
    def left(self) -> float:
        return self.allowed - self.spent

    @property
    def error(self) -> float:
        """What is spent, relative to the scale."""
        return self.spent / (self.scale or 1.0)

    @property
    def relative(self) -> float:
        """The allowed error relative to `data_norm`."""
        return self.tolerance * (self.scale / self.data_norm if self.scale else 1.0)

    def spend(self, error: float) -> "Budget":
        return replace(self, spent=self.spent + error)

    def drifted(self, drift: float) -> "Budget":
        """The budget after an error that is relative to the data, as that of the coefficients is."""
        return self.spend(drift * self.data_norm)

    def part(self, share: float) -> "Budget":
        """A share of the budget, for a step that another one follows."""
        return replace(self, tolerance=self.tolerance * share, asked=self.asked and self.asked * share)

    def history(self, system: Transient, gain: float = 1.0) -> History:
        """The system's load within its share, for a flow that magnifies an error by at most `gain`."""
        return system.history(HISTORY_SHARE * self.relative / gain)


@memoized
def budget_for(system: System, tolerance: float, scale: float | None = None) -> Budget:
    """The budget of a whole problem. A transient one's is relative to its data, or to a smaller `scale`.

    Double precision cannot hold an error far below the data's norm, so the tolerance may come out larger.
    """
    if not isinstance(system, Transient):
        return Budget(tolerance)
    history = system.history(HISTORY_SHARE * tolerance)
    if not (data_norm := system.data_norm(history)):
        if isinstance(system, SecondOrder) and not system.initial.is_zero:
            raise InputError(
                f"{system.initial.key}: a constant displacement at rest has no energy, so no quantum state "
                'holds it. Give a velocity or a source, or ask for options.output = "displacement".'
            )
        given = (
            data
            for unknown in system.unknowns
            for data in (unknown.initial, unknown.velocity, unknown.source)
        )
        refusal = zero_data(without_index(data.key) for data in given if data and data is not ZERO)
        raise InputError(" ".join([str(refusal), *(n for n in history.notes if isinstance(n, Caution))]))
    felt = scale_of_data(system) if system.forcing.boundary_data else system.data_scale(history)
    scale = min(felt, data_norm, scale or math.inf)
    return Budget(max(tolerance, TIGHTEST_TOLERANCE * (data_norm / scale)), scale, data_norm, asked=tolerance)
