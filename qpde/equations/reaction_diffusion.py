"""The reaction–diffusion equation with a quadratic reaction, such as that of Fisher and KPP."""

from typing import Annotated, ClassVar

from qpde.problems.capacity import per_capacity
from qpde.problems.keys import OPTION, Level, Pivot, Steady, Varying, default
from qpde.problems.problem import Evolution
from qpde.problems.terms import Diffusion, Monomial, Rate, Reaction, Statement, Term, Unknown


class ReactionDiffusion(Evolution):
    """The equation m·u_t − ∇·(a∇u) + cu = qu² + f, from u = `initial` to `time` (Li, §5.3).

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        diffusion: The diffusion coefficient a is positive.
        source: The source f may depend on the time t.
        initial: The initial data is u at time 0.
        reaction: The reaction coefficient c multiplies u.
        quadratic: The coefficient q multiplies u².
        capacity: The capacity m is a positive constant.

    >>> problem = qpde.ReactionDiffusion(qpde.Grid([4]), quadratic=-1, initial=0.1, time=0.05)
    >>> qpde.compile(problem).method
    'carleman'
    """

    equation: ClassVar[str] = "reaction_diffusion"

    diffusion: Steady = default(1)
    source: Varying = default(0)
    initial: Steady = default(0)
    level: Level = None
    pivot: Pivot = default(None)
    solver: Annotated[str, OPTION] = "auto"
    reaction: Steady = default(0)
    quadratic: Steady = default(0)
    capacity: Steady = default(1)

    def _terms(self) -> list[Term]:
        spatial = [Diffusion(self.diffusion), Reaction(self.reaction), Monomial(self.quadratic)]
        return [Rate(self.capacity), *spatial]

    def _statement(self) -> Statement:
        return per_capacity(super()._statement(), self.capacity)

    def _unknowns(self) -> list[Unknown]:
        return [Unknown("u", self.boundary, self.source, self.initial)]
