"""From the linear terms of an equation to its operator.

The terms alone decide which kind of operator it is. One diffusion with a reaction is `Elliptic`, on any
domain. So are a solid, a beam and a plate. Everything else is a `StencilOperator`, which needs a grid.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from qpde._arrays import Reals
from qpde._errors import InputError, NotApplicableError
from qpde.discretize.definite import definite_operator
from qpde.discretize.grids.bilinear import BilinearOperator, is_bilinear
from qpde.discretize.grids.coefficients import grid_coefficients, reaction_values
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes, geometry_of, grid_nodes
from qpde.discretize.grids.shaped import ShapedOperator, three_point_operator
from qpde.discretize.grids.shaped_nodes import ShapedNodes, nodes_on
from qpde.discretize.grids.wide import WideOperator, wide_key
from qpde.discretize.meshes.finite_elements import MeshOperator
from qpde.discretize.meshes.matrices import MatrixOperator
from qpde.discretize.operator import Elliptic, Imaginary, Operator
from qpde.discretize.solids.on_shapes import shaped_solid
from qpde.discretize.staggered.choice import have_different_sides, staggered_operator
from qpde.discretize.staggered.sides import SeparateSides
from qpde.discretize.staircase import staircase_operator
from qpde.discretize.stencils.bending import bending
from qpde.discretize.stencils.fluxes import advection_scheme
from qpde.discretize.stencils.general import EquationParts, has_impedance, has_positive_diagonal, is_mixed
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.plates import plates_among
from qpde.discretize.stencils.separate import SeparateWalls, are_held_apart
from qpde.discretize.stencils.stencil import Stencil, diffusion_stencil
from qpde.discretize.values import ROUNDING
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.matrices import Matrices
from qpde.problems.mesh import Mesh
from qpde.problems.names import without_index
from qpde.problems.terms import (
    ONE,
    ZERO,
    Advection,
    Conditions,
    Derivative,
    Diffusion,
    Elastic,
    Rate,
    Reaction,
    Statement,
    TensorDiffusion,
    Unknown,
)
from qpde.tensors.samples import Samples

Spatial = Diffusion | Reaction | Advection | Derivative | TensorDiffusion | Elastic


def operator_of(statement: Statement, terms: Sequence[Spatial]) -> Operator:
    """The sum of the terms, divided by the coefficient of the highest derivative in time."""
    if any(unknown.staggered for unknown in statement.unknowns):
        return staggered_operator(statement)
    if compressed := staircase_operator(statement, terms, operator_of):
        return compressed
    constants = {rate.constant for rate in _rates(statement).values()}
    unitary = constants == {-1j} and statement.kind == "first order" and len(statement.unknowns) == 1
    if any(isinstance(term, Diffusion | TensorDiffusion) for term in terms):
        terms = [t for t in terms if not isinstance(t, Advection) or any(c.constant != 0 for c in t.velocity)]
    if (constants <= {1} or unitary) and not has_impedance(statement):
        pair, rest = _diffusion_terms(terms, 0)
        alone = not rest and len(statement.unknowns) == 1
        symmetric = _elliptic(statement, *pair) if pair and alone else _definite(statement, terms)
        if symmetric:
            return Imaginary(symmetric) if unitary else symmetric
    return bending(stencil_operator(statement, terms), statement, terms)


def _geometry(statement: Statement) -> str:
    """What makes a grid more than a Cartesian box with one condition a side for any field, in words."""
    if not isinstance(grid := statement.domain, Grid):
        return ""
    return max((geometry_of(grid, unknown.boundary) for unknown in statement.unknowns), key=len)


def _definite(statement: Statement, terms: Sequence[Spatial]) -> Elliptic | None:
    """The terms as G†G, if they are a tensor diffusion or a solid. With a geometry the tensor is diagonal."""
    if not isinstance(grid := statement.domain, Grid) or not _geometry(statement):
        return definite_operator(statement, terms)
    is_solid = len(statement.unknowns) > 1 or any(isinstance(term, Elastic) for term in terms)
    if is_solid and not (wide_key(statement) or is_bilinear(statement)):
        return shaped_solid(statement, grid, terms)
    reaction = next((term for term in terms if isinstance(term, Reaction)), Reaction())
    match [term for term in terms if term is not reaction]:
        case [TensorDiffusion() as tensor] if len(statement.unknowns) == 1 and not is_mixed(tensor):
            nodes, boundary = shared_nodes(statement), statement.unknowns[0].boundary
            if has_positive_diagonal(nodes, tensor):
                entries = [Diffusion(row[r]) for r, row in enumerate(tensor.matrix)]
                return three_point_operator(nodes, boundary, entries, reaction, statement.kind == "steady")
    return None


def _rates(statement: Statement) -> dict[int, Data]:
    """The coefficient of the highest derivative in time, by the number of the equation."""
    return {
        t.row: t.coefficient for t in statement.terms if isinstance(t, Rate) and t.order == statement.order
    }


def _diffusion_terms(
    terms: Sequence[Spatial], k: int
) -> tuple[tuple[Diffusion, Reaction] | None, list[Spatial]]:
    """The first diffusion and reaction of field k in its own equation, if any, and the other terms."""
    own = [term for term in terms if term.row == term.column == k]
    diffusion = next((term for term in own if isinstance(term, Diffusion) and term.factor is None), None)
    if diffusion is None:
        return None, list(terms)
    reaction = next((term for term in own if isinstance(term, Reaction)), Reaction())
    return (diffusion, reaction), [term for term in terms if term is not diffusion and term is not reaction]


def _elliptic(statement: Statement, diffusion: Diffusion, reaction: Reaction) -> Elliptic:
    domain, boundary, wide = statement.domain, statement.unknowns[0].boundary, wide_key(statement)
    if isinstance(domain, Mesh):
        return MeshOperator(statement, domain, diffusion, reaction)
    if isinstance(domain, Matrices):
        return MatrixOperator(statement, domain, diffusion, reaction)
    if geometry_of(domain, boundary) and not wide and not is_bilinear(statement):
        beside_stencils = statement.kind == "nonlinear" or any(term.factor for term in statement.terms)
        shaped = ShapedNodes(domain, boundary, statement.options.averages, alone=not beside_stencils)
        return ShapedOperator(shaped, boundary, [diffusion], reaction, statement.kind == "steady")
    nodes = grid_nodes(domain, boundary, statement.options.averages)
    coefficients = grid_coefficients(nodes, boundary, diffusion, reaction)
    if wide and is_bilinear(statement):
        raise NotApplicableError(
            f"{wide} needs finite differences, not the Q1 elements of options.elements or of bpx in 2D"
        )
    if wide:
        return WideOperator(coefficients, statement.options.stencil)
    return BilinearOperator(coefficients, diffusion) if is_bilinear(statement) else GridOperator(coefficients)


def shared_nodes(statement: Statement) -> GridNodes:
    """The nodes of all fields, for terms that only three-point differences on a grid have."""
    if not isinstance(grid := statement.domain, Grid):
        raise NotApplicableError(
            "all terms but diffusion and reaction are differences along the axes of a grid, and a mesh has "
            "no such axes"
        )
    if wide_key(statement) or is_bilinear(statement):
        raise NotApplicableError(
            "data.velocity needs three-point differences, not elements or a wide stencil"
        )
    first, *others = (nodes_on(grid, u.boundary, statement.options.averages) for u in statement.unknowns)
    if not all(_are_same(first, other) for other in others):
        raise NotApplicableError(
            "the fields share their nodes, so each side, each part of one and a wall must be Dirichlet for "
            "all of them or for none"
        )
    return first


def _are_same(first: GridNodes, second: GridNodes) -> bool:
    if not isinstance(first, ShapedNodes) or not isinstance(second, ShapedNodes):
        return type(first) is type(second) and first.axes == second.axes
    periodic = [[axis.periodic for axis in nodes.axes] for nodes in (first, second)]
    if first.box != second.box or periodic[0] != periodic[1] or first.robin != second.robin:
        return False
    if first.polynomial or second.polynomial:
        return bool(first.polynomial and second.polynomial)
    if [type(cut) for cut in first.cuts] != [type(cut) for cut in second.cuts]:
        return False
    return (first.fixed - second.fixed).is_zero and (first.free - second.free).is_zero


def stencil_operator(statement: Statement, terms: Sequence[Spatial]) -> StencilOperator:
    """The general case of `operator_of`. The terms' factors in time are left out."""
    geometry = _geometry(statement)
    if have_different_sides(statement) and not geometry:
        return SeparateSides(statement, terms, stencil_operator)
    if geometry and are_held_apart(statement):
        return SeparateWalls(statement, terms, stencil_operator)
    nodes = shared_nodes(statement)
    unknowns = statement.unknowns
    centered = statement.options.scheme == "centered"
    rates = _rates(statement)
    capacity = [_capacity(nodes, rates, k) for k in range(len(unknowns))] if rates else []
    capacity = capacity if any(m.constant != 1 for m in capacity) else []
    walled = any(a.is_free for a in nodes.axes) and any(getattr(t, "conservative", False) for t in terms)
    if (
        not (capacity or walled or geometry)
        and (fluxes := _flux_matrices(terms, len(unknowns), len(nodes.axes))) is not None
    ):
        return HyperbolicSystem(nodes, unknowns[0].boundary, fluxes, centered)
    diffusion, interactions, scheme = {}, list[Interaction](), None
    equations = [EquationParts(nodes, statement, k) for k in range(len(unknowns))]
    for k, equation in enumerate(equations):
        pair, terms = _diffusion_terms(terms, k)
        if part := equation.diffusion(pair, terms):
            diffusion[k] = part
        interactions += equation.sides(part, terms)
    if isinstance(nodes, ShapedNodes):
        plates, terms = plates_among(nodes, statement, terms)
        interactions += plates
    terms = [p for t in terms for p in (equations[t.row].centred(t) if isinstance(t, Advection) else [t])]
    schemes = {}
    for term in terms:
        boundary = unknowns[term.column].boundary
        if isinstance(term, Derivative | TensorDiffusion):
            interactions += equations[term.row].interactions(term, diffusion.get(term.column))
            continue
        if isinstance(term, Elastic):
            raise NotApplicableError("elasticity takes no Robin condition, on a side or on a part of one")
        if not isinstance(term, Advection):
            interactions.append(_interaction(nodes, boundary, term))
            continue
        scheme, divergence = advection_scheme(nodes, statement, term, diffusion.get(term.column))
        interactions.append(Interaction(term.row, term.column, scheme.stencil, scheme.load))
        schemes[scheme.stencil] = scheme
        if not divergence.is_zero:
            interactions.append(Interaction(term.row, term.column, Stencil(nodes.axes, divergence, {})))
    causes = [*map(_coefficient, terms), *rates.values(), *(d for e in equations for d in e.impedances), ONE]
    alone = scheme if len(interactions) == len(unknowns) == 1 and not capacity else None
    found = [schemes.get(part.stencil) for part in interactions]
    interactions = _on_free_nodes(nodes, interactions)
    if statement.kind == "steady":
        interactions += _pins(nodes, interactions, [k for k in range(len(unknowns)) if k not in diffusion])
    operator = StencilOperator(
        nodes, len(unknowns), interactions, without_index(causes[0].key), diffusion, capacity, alone
    )
    operator.schemes = {part.stencil: own for part, own in zip(interactions, found, strict=False) if own}
    if not alone and statement.kind == "steady":
        operator.singular = _only_constants(operator)
    return operator


def _on_free_nodes(nodes: GridNodes, interactions: list[Interaction]) -> list[Interaction]:
    """The terms without their rows at pinned nodes."""
    if (free := faces_of(nodes).free).constant == 1:
        return interactions
    return [part._replace(stencil=part.stencil * free) for part in interactions]


def _pins(nodes: GridNodes, interactions: Sequence[Interaction], fields: Sequence[int]) -> list[Interaction]:
    """The equations u = 0 for the pinned nodes of some fields, scaled as the other rows are."""
    if (free := faces_of(nodes).free).constant == 1:
        return []
    pins = []
    for k in fields:
        level = max((part.stencil.size for part in interactions if part.row == k), default=0.0) / 2
        pins.append(Interaction(k, k, Stencil(nodes.axes, (free - 1.0) * -level, {})))
    return pins


def _coefficient(term: Spatial) -> Data:
    if isinstance(term, TensorDiffusion):
        return term.matrix[0][0]
    if isinstance(term, Elastic):
        return term.young
    return term.velocity[0] if isinstance(term, Advection) else term.coefficient


def _only_constants(operator: StencilOperator) -> bool:
    """Whether the operator of a single field and its adjoint both take constants to zero."""
    faces = faces_of(operator.nodes)
    if faces.volume:
        is_held = not (operator.diffusion_part and operator.diffusion_part.singular)
    else:
        is_held = any("dirichlet" in (axis.low, axis.high) for axis in operator.axes)
    if operator.components > 1 or is_held:
        return False
    stencil, one = operator.stencil, faces.free
    plain = [part.stencil.diagonal for part in operator.interactions if not part.stencil.links]
    if not all(c.is_zero for c in (*plain, *(part.reaction * one for part in operator.diffusion.values()))):
        return False
    return max(stencil(one).peak(), stencil.adjoint(one).peak()) <= ROUNDING * stencil.size


def _capacity(nodes: GridNodes, rates: Mapping[int, Data], k: int) -> Samples:
    values = nodes.averaged(rates.get(k, ZERO))
    if values.map(np.abs).bounds()[0] <= ROUNDING * values.peak():
        raise InputError(
            f"{values.key}: the coefficient of a field's time derivative cannot vanish anywhere."
        )
    return values


def _flux_matrices(terms: Sequence[Spatial], fields: int, dimension: int) -> Reals | None:
    """The matrices A_r, if the terms of several fields are Σ_r A_r·∂u/∂x_r with constant real entries."""
    fluxes = np.zeros((dimension, fields, fields))
    for term in terms:
        if not isinstance(term, Advection) or not all(isinstance(c.constant, float) for c in term.velocity):
            return None
        fluxes[:, term.row, term.column] += np.array([component.constant for component in term.velocity])
    return fluxes if fields > 1 else None


def _interaction(nodes: GridNodes, boundary: Conditions, term: Diffusion | Reaction) -> Interaction:
    if isinstance(term, Diffusion):
        if any(side.gives_flux for side in faces_of(nodes).conditions(boundary)):
            raise NotApplicableError(
                f"a side gives a flux, and its share in {term.coefficient.key} is not known"
            )
        part = three_point_operator(nodes, boundary, [term], Reaction(), steady=False)
        return Interaction(
            term.row,
            term.column,
            diffusion_stencil(part),
            lambda sides, at: part.load([Unknown("", sides)], at),
        )
    return Interaction(term.row, term.column, Stencil(nodes.axes, reaction_values(nodes, term), {}))
