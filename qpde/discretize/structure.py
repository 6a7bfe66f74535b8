"""What the compiler found in a typed equation, in words for the report."""

from collections.abc import Iterator
from contextlib import suppress

from qpde._errors import NotApplicableError
from qpde._notes import Notice
from qpde.discretize.companion import Reduced
from qpde.discretize.operator import Imaginary, Operator
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import Eigenproblem, FirstOrder, SecondOrder, System
from qpde.problems.terms import Statement


def understood(statement: Statement, system: System) -> tuple[str, ...]:
    if statement.text is None:
        return ()
    if isinstance(system, Reduced):
        found = ["reduced to first order in time, with each velocity as a further unknown"]
    elif isinstance(system, FirstOrder) and system.drives:
        found = ["a sum of steady operators with factors in time"]
    else:
        found = list(_properties(system.operator))
    if system.similarity:
        found[0] = "symmetric after a diagonal change of variables, and then of the form G†G plus a reaction"
    if isinstance(system, SecondOrder) and system.damping.is_zero and found[0].startswith("symmetric"):
        found.append("conserves the energy of the wave")
    weighted = ", apart from the weight" if isinstance(system, Eigenproblem) and system.weight else ""
    return (
        Notice(f"The equation is read as {statement.text}."),
        Notice(f"Its operator is {', and '.join(found)}{weighted}."),
    )


def _properties(operator: Operator) -> Iterator[str]:
    yield _symmetry(operator)
    if operator.has_modes:
        yield "has constant coefficients"


def _symmetry(operator: Operator) -> str:
    with suppress(NotApplicableError):
        return "symmetric, of the form G†G" + " less a constant" * (operator.elliptic().least_reaction < 0)
    if isinstance(operator, HyperbolicSystem):
        return "symmetrizable, as a hyperbolic system"
    if isinstance(operator, Imaginary) or (
        isinstance(operator, StencilOperator) and not operator.diffusion and operator.stencil.is_skew
    ):
        return "skew, so that the flow conserves ∫|u|²"
    if isinstance(operator, StencilOperator):  # a diffusion is symmetric, and may jump along curves
        stencil = operator.stencil if operator.inverse_capacity else operator.coupling
        if (stencil * 1j).is_skew:
            return "symmetric"
    return (
        "symmetrizable by a weight"
        if isinstance(operator, StencilOperator) and operator.weights()
        else "not symmetric"
    )
