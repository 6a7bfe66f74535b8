"""The vibration y″ + Ay = b(t) of the amplitudes y = M^½u, which every wave method solves."""

import math
from functools import cached_property

from qpde._errors import NotApplicableError
from qpde.discretize._build import Squared, discretize
from qpde.discretize._history import load_history
from qpde.discretize._samples import Samples
from qpde.discretize._strain import Strain, strains
from qpde.encodings._encoding import Encoding
from qpde.encodings._operators import factor, strain_factor
from qpde.methods._construction import once_a_problem
from qpde.methods._duhamel import HISTORY_SHARE, SHARE, require_data
from qpde.problems import Wave


class Vibration:
    """The operator A = G†G, with the mass stacked below the gradient in G, and the data of a wave problem.

    The strain is Gy + ℓ, where ℓ is the share of the Dirichlet data, whose load is −G†ℓ. So for the energy
    output, steady Dirichlet data is part of the initial strain and no load at all. Moving data stays in the
    load, and its ℓ(T) is added at the end.
    """

    def __init__(self, problem: Wave) -> None:
        self._problem, self.time, self.tolerance = problem, problem.final_time, problem.tolerance
        driven = _grounded(problem, moving=False) if problem.output == "energy" else problem
        self.operator = discretize(driven, Squared(problem.speed), Squared(problem.mass))
        self._nodal = self.operator.nodal(problem.initial)
        self.initial = self.operator.amplitudes(problem.initial)
        self._factor = strain_factor if problem.output == "energy" else factor
        self.velocity = self.operator.amplitudes(problem.initial_velocity)
        allowed = HISTORY_SHARE * self.tolerance
        self.history = load_history(driven, self.operator, problem.source, self.time, allowed)
        data = [self.initial, self.velocity, Samples(self.operator.box, key=problem.source.key)]
        if problem.output == "energy":
            data += [strain.amplitudes.named(self.initial.key) for strain in self.strains]
        require_data(self.history, *data)
        self.real = self.history.is_real and all(part.is_real for part in data)

    @cached_property
    def strains(self) -> list[Strain]:
        """The blocks of the strain at time 0, without the share of moving Dirichlet data."""
        return strains(self.operator, self._nodal, _grounded(self._problem, moving=True))

    @cached_property
    def final_strains(self) -> list[Strain]:
        """The share of moving Dirichlet data in the strain at the final time."""
        nothing = Samples(self.operator.box)
        return strains(self.operator, nothing, _grounded(self._problem, moving=False), self.time)

    @cached_property
    def root_energy(self) -> float:
        """The norm of velocity and strain at time 0."""
        return math.hypot(self.velocity.norm(), *(strain.amplitudes.norm() for strain in self.strains))

    @cached_property
    def gradient(self) -> tuple[Encoding, float]:
        """G, and the error that its approximate coefficients cause, relative to the data.

        For either output that is at most T‖G′ − G‖.
        """
        rate = self.time**-2
        sensitivity = self.time * math.sqrt(self.operator.highest + rate)
        gradient, distortion = self._factor(self.operator, SHARE * self.tolerance / sensitivity, rate)
        return gradient, sensitivity * distortion


def _grounded(problem: Wave, moving: bool) -> Wave:
    """The problem with zero in place of the Dirichlet data that moves, or of that which does not."""
    sides = problem.boundary.items()
    names = [name for name, side in sides if side.kind == "dirichlet" and side.value.time_dependent == moving]
    return problem.replace(boundary={**problem.boundary, **dict.fromkeys(names, "dirichlet")})


def require_output(problem: Wave, output: str) -> None:
    if problem.output != output:
        raise NotApplicableError(f'it gives options.output = "{output}", not "{problem.output}"')


vibration = once_a_problem(Vibration)
