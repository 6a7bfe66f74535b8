"""The viscous Burgers equation."""

from typing import Annotated, ClassVar

from qpde._errors import InputError
from qpde.problems.keys import OPTION, Level, Pivot, Steady, Varying, default
from qpde.problems.problem import Evolution
from qpde.problems.terms import Convection, Diffusion, Rate, Term, Unknown


class Burgers(Evolution):
    """The equation u_t + u·u_x = a·u_xx + f on one axis, from u = `initial` to `time` (Li, §5.2).

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        diffusion: The diffusion coefficient a is the viscosity.
        source: The source f may depend on the time t.
        initial: The initial data is u at time 0.

    >>> problem = qpde.Burgers(qpde.Grid([4]), initial="sin(pi*x)", time=0.05, level=2)
    >>> qpde.compile(problem).cost().details["lifted_unknowns"]
    12
    """

    equation: ClassVar[str] = "burgers"

    diffusion: Steady = default(1)
    source: Varying = default(0)
    initial: Steady = default(0)
    level: Level = None
    pivot: Pivot = default(None)
    solver: Annotated[str, OPTION] = "auto"

    def _terms(self) -> list[Term]:
        return [Rate(), Convection(), Diffusion(self.diffusion)]

    def _unknowns(self) -> list[Unknown]:
        return [Unknown("u", self.boundary, self.source, self.initial)]

    def _check(self) -> None:
        if self.domain.dimension != 1:
            raise InputError("grid.cells: Burgers' equation has one axis. Give one number of cells.")
        super()._check()
