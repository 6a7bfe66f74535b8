"""The heat equation, with advection and reaction."""

from typing import ClassVar

from qpde.problems.capacity import per_capacity
from qpde.problems.couplings import Couplings, Order
from qpde.problems.keys import Filter, Scheme, Steady, Varying, Velocity, default
from qpde.problems.problem import Evolution
from qpde.problems.terms import Advection, Diffusion, Rate, Reaction, Statement, Term, Unknown


class Heat(Evolution):
    """The parabolic equation m·u_t − ∇·(a∇u) + β·∇u + cu = f, from u = `initial` to `time` (Li, §4.1).

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        diffusion: The diffusion coefficient a is positive. It may also be a symmetric positive definite
            matrix, as a list of rows.
        velocity: The velocity β is a list with one component for each axis. By default there is no advection.
        reaction: The reaction coefficient c multiplies u.
        source: The source f may depend on the time t.
        initial: The initial data is u at time 0.
        capacity: The capacity m is positive. For heat it is the density times the specific heat.

    >>> problem = qpde.Heat(qpde.Grid([4]), initial="sin(pi*x)", time=0.1)
    >>> qpde.run(qpde.compile(problem)).fields["u"].round(2)
    array([0.28, 0.39, 0.28])
    """

    equation: ClassVar[str] = "heat"

    diffusion: Steady = default(1)
    velocity: Velocity = default(None)
    reaction: Steady = default(0)
    source: Varying = default(0)
    initial: Steady = default(0)
    scheme: Scheme = "upwind"
    filter: Filter = "auto"
    stencil: Couplings = default(None)
    order: Order = 2
    capacity: Steady = default(1)

    def _terms(self) -> list[Term]:
        spatial = [Diffusion(self.diffusion), Advection(self.velocity or ()), Reaction(self.reaction)]
        return [Rate(self.capacity), *spatial]

    def _statement(self) -> Statement:
        return per_capacity(super()._statement(), self.capacity)

    def _unknowns(self) -> list[Unknown]:
        return [Unknown("u", self.boundary, self.source, self.initial)]
