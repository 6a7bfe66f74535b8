"""The wave equation, with damping and a Klein–Gordon mass."""

from typing import Annotated, ClassVar, Literal

from qpde._errors import InputError
from qpde.problems.capacity import per_capacity
from qpde.problems.couplings import Couplings, Order
from qpde.problems.grid import Grid
from qpde.problems.keys import (
    OPTION,
    Filter,
    LayerWidth,
    Output,
    SplittingOrder,
    Steady,
    Varying,
    default,
)
from qpde.problems.problem import Evolution
from qpde.problems.terms import Diffusion, Rate, Reaction, Statement, Term, Unknown


class Wave(Evolution):
    """The hyperbolic equation ρu_tt + σu_t − ∇·(c²∇u) + m²u = f (Li, §3.1 and §3.4.2).

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        speed: The speed c is that of the waves at unit density.
        mass: The mass m makes it the Klein–Gordon equation.
        damping: The damping σ is zero or positive.
        source: The source f may depend on the time t.
        initial: The initial displacement is u at time 0.
        initial_velocity: The initial velocity is u_t at time 0.
        density: The density ρ is positive. A constant one is divided out, and the energy is then that for a
            unit of density. With one that varies, the output "energy" holds √ρ·u_t, as the field
            `weighted_u_t`.
        solver: The solver is the method for linear evolutions on which the method "augmented" runs. With
            "auto" it is the cheapest.

    >>> problem = qpde.Wave(qpde.Grid([4]), initial="sin(pi*x)", time=1)
    >>> qpde.run(qpde.compile(problem)).fields["u"].round(1)
    array([-0.7, -1. , -0.7])
    """

    equation: ClassVar[str] = "wave"

    speed: Steady = default(1)
    mass: Steady = default(0)
    damping: Steady = default(0)
    source: Varying = default(0)
    initial: Steady = default(0)
    initial_velocity: Steady = default(0)
    output: Output = "displacement"
    absorbing_layer: LayerWidth = None
    solver: Annotated[
        Literal["auto", "lchs", "schrodingerization", "moment", "history", "taylor"], OPTION
    ] = "auto"
    stencil: Couplings = default(None)
    order: Order = 2
    filter: Filter = "auto"
    splitting_order: SplittingOrder = "auto"
    density: Steady = default(1)

    def _terms(self) -> list[Term]:
        rates = [Rate(self.density, 2), Rate(self.damping)]
        return [*rates, Diffusion(self.speed, 2), Reaction(self.mass, 2)]

    def _statement(self) -> Statement:
        return per_capacity(super()._statement(), self.density)

    def _unknowns(self) -> list[Unknown]:
        return [Unknown("u", self.boundary, self.source, self.initial, self.initial_velocity)]

    def _check(self) -> None:
        super()._check()
        if self.absorbing_layer is not None and not isinstance(self.domain, Grid):
            raise InputError("options.absorbing_layer: it needs a grid. Give data.damping instead.")
