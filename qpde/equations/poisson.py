"""Poisson's equation, with advection and reaction."""

from typing import ClassVar

from qpde._errors import InputError
from qpde.problems.couplings import Couplings, Order
from qpde.problems.grid import Grid
from qpde.problems.keys import Elements, Filter, Scheme, Steady, Velocity, default
from qpde.problems.problem import Problem
from qpde.problems.terms import Advection, Diffusion, Reaction, Term, Unknown


class Poisson(Problem):
    """The steady equation −∇·(a∇u) + β·∇u + cu = f (Li, §2.1).

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        diffusion: The diffusion coefficient a is positive. It may also be a symmetric positive definite
            matrix, as a list of rows.
        velocity: The velocity β is a list with one component for each axis. By default there is no advection.
        reaction: The reaction coefficient c multiplies u.
        source: The source f is the right-hand side.

    >>> result = qpde.run(qpde.compile(qpde.Poisson(qpde.Grid([4]), source=8)))
    >>> result.fields["u"].round(2)
    array([0.75, 1.  , 0.75])
    """

    equation: ClassVar[str] = "poisson"

    diffusion: Steady = default(1)
    velocity: Velocity = default(None)
    reaction: Steady = default(0)
    source: Steady = default(0)
    scheme: Scheme = "upwind"
    filter: Filter = "auto"
    elements: Elements = "auto"
    stencil: Couplings = default(None)
    order: Order = 2

    def _terms(self) -> list[Term]:
        return [Diffusion(self.diffusion), Advection(self.velocity or ()), Reaction(self.reaction)]

    def _unknowns(self) -> list[Unknown]:
        return [Unknown("u", self.boundary, self.source)]

    def _check(self) -> None:
        super()._check()
        if self.elements != "auto" and not isinstance(self.domain, Grid):
            raise InputError("options.elements: only a grid has a choice of elements. Remove it.")
        if self.elements == "q1" and self.domain.dimension > 2:
            raise InputError('options.elements: "q1" needs a grid of one or two axes. Remove it.')
