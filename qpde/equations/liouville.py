"""Liouville's equation, which is linear however nonlinear the flow that it describes."""

from dataclasses import replace
from typing import Annotated, ClassVar

from qpde.problems.arithmetic import combined, operand
from qpde.problems.data import Data
from qpde.problems.expression import Number, call
from qpde.problems.keys import Accepts, Key, Scheme, Steady, VectorLike, Velocity, default, vector
from qpde.problems.problem import Evolution
from qpde.problems.terms import Advection, Derivative, Rate, Statement, Term, Unknown


class Liouville(Evolution):
    """The equation ρ_t + ∇·(bρ) = 0 for the density ρ of an ensemble that follows x′ = b(x) (Li, §5.4).

    The circuit evolves the field psi = √ρ.

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        flow: The flow b is a list with one component for each axis.
        noise: The noise σ is a list with one component for each axis. Each variable then follows Itô's dx_r =
            b_r dt + σ_r dW_r, and ρ_t gains ½Σ ∂_r²(σ_r²ρ). The observables run backward by Kolmogorov's
            equation, which is the method "koopman". By default there is no noise.
        initial: The initial density is ρ at time 0. It need not be normalized.

    >>> problem = qpde.Liouville(qpde.Grid([8]), boundary="periodic", flow=[1], initial="1 + x", time=0.1)
    >>> list(qpde.run(qpde.compile(problem)).fields)
    ['psi']
    """

    equation: ClassVar[str] = "liouville"

    flow: Annotated[Accepts[VectorLike, tuple[Data, ...]], Key("data", vector)]
    noise: Velocity = default(None)
    initial: Steady = default(0)
    scheme: Scheme = "centered"

    def _terms(self) -> list[Term]:
        terms: list[Term] = [Rate(), Advection(self.flow)]
        half_square = call("*", Number(-0.5), operand("noise"), operand("noise"))
        for r, sigma in enumerate(self.noise or ()):
            if sigma.constant != 0:
                twice = tuple(2 * (s == r) for s in range(self.domain.dimension))
                terms.append(Derivative(combined(half_square, {"noise": sigma}, sigma.key), (), twice))
        return terms

    def _unknowns(self) -> list[Unknown]:
        return [Unknown("psi", self.boundary, initial=self.initial)]

    def _statement(self) -> Statement:
        statement = replace(super()._statement(), ensemble=True)
        if self.method == "auto" and any(isinstance(term, Derivative) for term in statement.terms):
            return replace(statement, options=replace(statement.options, method="koopman"))
        return statement
