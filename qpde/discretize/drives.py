"""Terms with a factor in time, as the parts g(t)·D of an operator L(t) = L₀ + Σ g(t)·D.

A Neumann or Robin side gives the whole flux n·(a∇u), with the factor included in a. So its data and its
Robin coefficient belong to L₀, and each D sees an insulated side.
"""

from collections.abc import Sequence
from dataclasses import replace

from qpde._errors import NotApplicableError
from qpde.discretize.grids.coefficients import grid_coefficients
from qpde.discretize.grids.faces import faces_of, flux_wall
from qpde.discretize.linear import Spatial, operator_of, stencil_operator
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import Stencil
from qpde.discretize.systems import Drive
from qpde.problems.boundary import Boundary
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import (
    Advection,
    Conditions,
    Derivative,
    Diffusion,
    Rate,
    Reaction,
    Statement,
    TensorDiffusion,
    Unknown,
)
from qpde.tensors.samples import Samples


def driven_operator(statement: Statement, terms: Sequence[Spatial]) -> tuple[Operator, tuple[Drive, ...]]:
    """L₀, and one drive for each factor in time."""
    steady = [term for term in terms if term.factor is None]
    if not (factors := list(dict.fromkeys(term.factor for term in terms if term.factor))):
        return operator_of(statement, steady), ()
    if not isinstance(statement.domain, Grid):
        raise NotApplicableError(f"{factors[0].key} depends on time, and such a term needs a grid")
    diffusing = {term.column for term in terms if isinstance(term, Diffusion)}
    varying = {term.column for term in terms if isinstance(term, Diffusion) and term.factor}
    _require_known_slopes(statement, terms, diffusing, varying)
    if statement.options.scheme == "fitted" and not _share_factor(terms):  # fitting is not linear in β/a
        statement = replace(statement, options=replace(statement.options, scheme="centered"))
    insulated = replace(statement, unknowns=tuple(insulate(statement.unknowns, diffusing)))

    def drive(factor: Data) -> Drive:
        """A tensor stands alone in its statement, so that a positive diagonal is known as a diffusion."""
        own = [replace(t, factor=None) for t in terms if t.factor == factor]
        if not all(isinstance(term, TensorDiffusion) for term in own):
            return Drive(factor, stencil_operator(insulated, own))
        rates = [term for term in statement.terms if isinstance(term, Rate)]
        return Drive(factor, stencil_operator(replace(insulated, terms=(*rates, *own)), own))

    drives = tuple(map(drive, factors))
    if not (bare := varying - {t.row for t in steady if isinstance(t, Diffusion) and t.row == t.column}):
        return operator_of(statement, steady or [Reaction()]), drives
    operator = stencil_operator(statement, [*steady, Reaction()])
    operator.interactions = [*operator.interactions, *(_fluxes(operator, statement, k) for k in sorted(bare))]
    return operator, drives


def insulate(unknowns: Sequence[Unknown], fields: set[int]) -> list[Unknown]:
    """The unknowns, with no flux through the Neumann and Robin sides of these fields."""
    return [
        replace(u, boundary=Boundary({name: s.insulated() for name, s in u.boundary.items()}))
        if k in fields
        else u
        for k, u in enumerate(unknowns)
    ]


def _share_factor(terms: Sequence[Spatial]) -> bool:
    """Whether diffusion and advection have one factor in time, so that their ratio is steady."""
    return len({term.factor for term in terms if not isinstance(term, Reaction)}) <= 1


def _require_known_slopes(
    statement: Statement, terms: Sequence[Spatial], diffusing: set[int], varying: set[int]
) -> None:
    """Other derivatives read ∂u/∂n = flux/a on a side, which is no sum of steady terms times factors."""
    for term in terms:
        if isinstance(term, Diffusion | Reaction) or (
            isinstance(term, Derivative) and not term.orders + term.outer
        ):
            continue
        if term.column in varying or (
            term.factor and (term.column in diffusing or not isinstance(term, Advection))
        ):
            for side in statement.unknowns[term.column].boundary.values():
                if side.gives_flux:
                    raise NotApplicableError(
                        f"{side.value.key} gives a flux, and where derivatives have a factor in time only a "
                        "scalar diffusion takes one; make that side Dirichlet or insulated"
                    )


def _fluxes(operator: StencilOperator, statement: Statement, k: int) -> Interaction:
    """The Robin term and the load of the fluxes of field k, neither of which involves its diffusion."""
    nodes, boundary = operator.nodes, statement.unknowns[k].boundary
    robin = grid_coefficients(nodes, boundary, Diffusion(), Reaction()).reaction
    wall = flux_wall(nodes, boundary)

    def load(sides: Conditions, time: float) -> Samples:
        flux = faces_of(nodes).fluxes(sides, time) + (wall.inflow(sides, time) if wall else 0.0)
        return flux * nodes.root_mass

    return Interaction(k, k, Stencil(nodes.axes, robin + (wall.sink if wall else 0.0), {}), load)
