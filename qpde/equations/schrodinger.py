"""Schrödinger's equation."""

from typing import ClassVar

from qpde.problems.couplings import Couplings, Order
from qpde.problems.data import Data
from qpde.problems.keys import Filter, SplittingOrder, Steady, default
from qpde.problems.problem import Evolution
from qpde.problems.terms import Diffusion, Rate, Reaction, Term, Unknown


class Schrodinger(Evolution):
    """The equation i·u_t = −∇·(a∇u) + Vu, from u = `initial` to `time` (Li, §1.16).

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        diffusion: The coefficient a is ħ/2m.
        potential: The potential V is the potential energy divided by ħ.
        initial: The initial data is the wave function at time 0. It may be complex, and need not be
            normalized.

    >>> problem = qpde.Schrodinger(qpde.Grid([4]), initial="sin(pi*x)", time=0.1)
    >>> complex(qpde.run(qpde.compile(problem)).fields["u"][1].round(1))
    (0.6-0.8j)
    """

    equation: ClassVar[str] = "schrodinger"

    diffusion: Steady = default(1)
    potential: Steady = default(0)
    initial: Steady = default(0)
    stencil: Couplings = default(None)
    order: Order = 2
    filter: Filter = "auto"
    splitting_order: SplittingOrder = "auto"

    def _terms(self) -> list[Term]:
        return [Rate(Data.of(-1j, "equation")), Diffusion(self.diffusion), Reaction(self.potential)]

    def _unknowns(self) -> list[Unknown]:
        return [Unknown("u", self.boundary, initial=self.initial)]
