"""The vibration y″ + Ay = b(t) of the amplitudes y = M^½u, which every wave method solves."""

import math
from functools import cached_property

from qpde._errors import NotApplicableError
from qpde.discretize._build import Squared, discretize
from qpde.discretize._history import load_history
from qpde.discretize._samples import Samples
from qpde.discretize._strain import Strain, strains
from qpde.encodings._encoding import Encoding
from qpde.encodings._operators import factor
from qpde.methods._construction import once_a_problem
from qpde.methods._duhamel import HISTORY_SHARE, SHARE, require_data
from qpde.problems import Wave


class Vibration:
    """The operator A = G†G, with the mass stacked below the gradient in G, and the data of a wave problem."""

    def __init__(self, problem: Wave) -> None:
        self.time, self.tolerance = problem.final_time, problem.tolerance
        self.operator = discretize(problem, Squared(problem.speed), Squared(problem.mass))
        self._nodal = self.operator.nodal(problem.initial)
        self.initial = self._nodal * self.operator.root_mass
        self.velocity = self.operator.amplitudes(problem.initial_velocity)
        allowed = HISTORY_SHARE * self.tolerance
        self.history = load_history(problem, self.operator, problem.source, self.time, allowed)
        require_data(self.history, self.initial, self.velocity, Samples(self.operator.box, key="data.source"))
        self.real = self.initial.is_real and self.velocity.is_real and self.history.is_real

    @cached_property
    def strains(self) -> list[Strain]:
        """The blocks of G·y at time 0."""
        return strains(self.operator, self._nodal)

    @cached_property
    def root_energy(self) -> float:
        """√(‖Gy‖² + ‖y′‖²) at time 0."""
        return math.hypot(self.velocity.norm(), *(strain.amplitudes.norm() for strain in self.strains))

    @cached_property
    def gradient(self) -> tuple[Encoding, float]:
        """G, and the error that its approximate coefficients cause, relative to the data.

        For either output that is at most T‖G′ − G‖.
        """
        rate = self.time**-2
        sensitivity = self.time * math.sqrt(self.operator.highest + rate)
        gradient, distortion = factor(self.operator, SHARE * self.tolerance / sensitivity, rate)
        return gradient, sensitivity * distortion


def require_output(problem: Wave, output: str) -> None:
    if problem.output != output:
        raise NotApplicableError(f'it gives options.output = "{output}", not "{problem.output}"')


vibration = once_a_problem(Vibration)
