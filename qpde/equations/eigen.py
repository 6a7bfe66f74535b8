"""The eigenproblem of an elliptic operator."""

from typing import ClassVar

from qpde._errors import InputError
from qpde.problems.couplings import Couplings, Order
from qpde.problems.keys import Steady, default
from qpde.problems.problem import Problem
from qpde.problems.terms import Diffusion, Eigenvalue, Reaction, Term, Unknown


class Eigen(Problem):
    """The eigenproblem −∇·(a∇u) + cu = λu (Li, §2.4).

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        diffusion: The diffusion coefficient a is positive. It may also be a symmetric positive definite
            matrix, as a list of rows.
        reaction: The reaction coefficient c multiplies u.
        initial: The trial function decides which eigenvalues are found: those whose eigenfunctions overlap
            it.

    >>> problem = qpde.Eigen(qpde.Grid([4]), initial="sin(pi*x)", tolerance=0.05)
    >>> round(qpde.run(qpde.compile(problem)).eigenvalues[0].value, 1)
    9.4
    """

    equation: ClassVar[str] = "eigen"

    diffusion: Steady = default(1)
    reaction: Steady = default(0)
    initial: Steady = default(1)
    stencil: Couplings = default(None)
    order: Order = 2

    def _terms(self) -> list[Term]:
        return [Diffusion(self.diffusion), Reaction(self.reaction), Eigenvalue()]

    def _unknowns(self) -> list[Unknown]:
        return [Unknown("u", self.boundary, initial=self.initial)]

    def _check(self) -> None:
        super()._check()
        for condition in self.boundary.values():
            if condition.value.constant != 0:
                raise InputError(f"{condition.value.key}: an eigenproblem has no boundary data. Set it to 0.")
