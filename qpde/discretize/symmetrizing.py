"""Systems with a capacity, a density, an eigenvalue's weight or a drift, and their self-adjoint forms.

See `weighted` for the first three, and `stencils.drift` for the last. A drift has such a form for one field
that is steady or of first order in time, if each β_r/a depends on x_r alone and vanishes on a periodic axis.
Its weight may span a wide range, which costs amplitude, so the general methods compete with that form.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar, cast

import numpy as np

from qpde._errors import InputError, NotApplicableError
from qpde._memo import memoized
from qpde.discretize.damping import damping
from qpde.discretize.fields import Field
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.stencils.drift import as_fitted, drift_similarity
from qpde.discretize.stencils.fluxes import peclet_numbers
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import Eigenproblem, FirstOrder, SecondOrder, Steady, System, Transient
from qpde.discretize.values import ROUNDING, real_valued, without_rounding
from qpde.discretize.weighted import Divided, Similarity, Weighted
from qpde.problems.arithmetic import combined, operand
from qpde.problems.boundary import Boundary
from qpde.problems.data import Data
from qpde.problems.expression import Expression, call
from qpde.problems.terms import (
    ONE,
    ZERO,
    Advection,
    Diffusion,
    Eigenvalue,
    Rate,
    Reaction,
    Statement,
    Unknown,
)
from qpde.tensors.samples import Samples

Driven = TypeVar("Driven", bound=Steady | Transient)


@dataclass(frozen=True, eq=False)
class _WeightedWave(SecondOrder):
    """A wave of density m, whose energy output holds √m·u_t as it holds √a·∇u."""

    def energy_fields(self, offset: Callable[[int], int], real: bool) -> dict[str, Field]:
        (name, velocity), *strains = super().energy_fields(offset, real).items()
        return {f"weighted_{name}": velocity, **dict(strains)}


def with_weight(build: Callable[[Statement], System], statement: Statement) -> System:
    """The system of a statement. `build` makes it without the weight, wherever it is then self-adjoint."""
    if statement.kind == "eigenvalue":
        return _weighted_eigenproblem(build(statement), statement)
    if statement.kind == "steady":
        return _with_drift(build(statement), statement, None)
    rates = [t for t in statement.terms if isinstance(t, Rate) and t.order == statement.order]
    shared = len(rates) == len(statement.unknowns) and len({t.coefficient for t in rates}) == 1
    simple = shared and not any(t.factor for t in statement.terms)
    if not simple or statement.kind not in ("first order", "second order"):
        return build(statement)
    if (capacity := rates[0].coefficient).constant == 1 or isinstance(capacity.constant, complex):
        return _with_drift(build(statement), statement, None)
    terms = tuple(replace(t, coefficient=ONE) if t in rates else t for t in statement.terms)
    plain = build(replace(statement, terms=terms))
    if not (weight := plain.operator.nodes.averaged(capacity)).is_real:
        return build(statement)
    if (least := weight.bounds()[0]) <= ROUNDING * weight.peak():
        raise InputError(
            f"{weight.key}: the coefficient of a field's time derivative cannot vanish anywhere or be "
            f"negative, but it falls to {least:.6g}. Give values above zero everywhere."
        )
    if not isinstance(plain.operator, Elliptic) or not isinstance(plain, Transient):
        return _with_drift(build(statement), statement, weight)
    _require_lumped(statement, weight)
    return _divided(plain, statement, weight)


def _require_lumped(statement: Statement, weight: Samples) -> None:
    if statement.options.consistent_mass and weight.axes:
        raise NotApplicableError(f'{weight.key} is nodal, which needs options.mass_matrix = "lumped"')


def _weighted_eigenproblem(system: System, statement: Statement) -> System:
    weights: list[Data] = [t.weight for t in statement.terms if isinstance(t, Eigenvalue)]
    count = len(statement.unknowns)
    diagonal = all(t.row == t.column for t in statement.terms if isinstance(t, Eigenvalue))
    if (diagonal and [w.constant for w in weights] == [1] * count) or not isinstance(system, Eigenproblem):
        return system
    if not diagonal or weights != weights[:1] * count:
        raise NotApplicableError(
            "an eigenproblem takes one weight, which multiplies each equation's own field. Weights between "
            "fields make it nonsymmetric in general, and phase estimation needs orthogonal eigenvectors"
        )
    weight = without_rounding(real_valued(system.operator.nodes.averaged(weights[0])))
    if weight.bounds()[0] < 0 or weight.is_zero:
        low, high = weight.bounds()
        raise InputError(
            f"{weight.key}: it lies between {low:.6g} and {high:.6g}. Give values ≥ 0 that are positive "
            "somewhere, or change the sign of the term with the eigenvalue."
        )
    _require_lumped(statement, weight)
    return replace(system, weight=system.operator.for_each(weight))


def _divided(plain: Transient, statement: Statement, weight: Samples) -> Transient:
    """The system w·y′ + Ay = b, or its like of second order, from the `plain` one in which w is 1."""
    symmetric = Weighted(plain.operator.elliptic(), plain.operator.for_each(weight))
    operator = Divided(symmetric)
    system = replace(
        _with_operator(plain, operator, operator.reciprocal),
        similarity=Similarity(symmetric, weight.map(lambda values: values**-0.5)),
    )
    if not isinstance(system, SecondOrder):
        return system
    friction = next((t.coefficient for t in statement.terms if isinstance(t, Rate) and t.order == 1), ZERO)
    bare = replace(statement, options=replace(statement.options, absorbing_layer=None))
    own, layers = (
        operator.for_each(damping(s, symmetric.plain, c)) for s, c in ((bare, friction), (statement, ZERO))
    )
    system = replace(system, damping=own * operator.reciprocal + layers * symmetric.scaling)  # as the speed
    if not system.energy:
        return system
    note = (
        f"The field weighted_{system.unknowns[0].name}_t is the velocity times the root of "
        f"{symmetric.weight.key}, so that errors are those of the energy norm."
    )
    wave = replace(symmetrized(system), remarks=(*system.remarks, note))
    return _WeightedWave(**{field.name: getattr(wave, field.name) for field in fields(wave)})


def _with_drift(system: System, statement: Statement, weight: Samples | None) -> System:
    """The system with its similarity, if it has one and is nothing but advection and diffusion."""
    operator = system.operator
    drifts = [term for term in statement.terms if isinstance(term, Advection)]
    others = [type(term) for term in statement.terms if not isinstance(term, Advection)]
    if not (isinstance(operator, StencilOperator) and operator.diffusion):
        return system
    if not (isinstance(system, FirstOrder) or (isinstance(system, Steady) and not operator.singular)):
        return system
    if not drifts or (operator.inverse_capacity and not weight):
        return system
    if not Counter(others) <= Counter([Rate, Diffusion, Reaction]):
        return system
    fitted = _fitted(operator, statement, drifts)
    found = drift_similarity(*fitted, drifts) if fitted else None
    if found and weight:
        symmetric = Weighted(found.operator, weight)
        found = Similarity(symmetric, found.scaling * symmetric.scaling, optional=True)
    return replace(system, similarity=found)


def _fitted(
    operator: StencilOperator, statement: Statement, drifts: Sequence[Advection]
) -> tuple[GridOperator, list[Samples]] | None:
    """The diffusion and the Péclet numbers of the fitted scheme that the operator is, if it is one."""
    diffusion, options = operator.diffusion[0], statement.options
    if not isinstance(diffusion, GridOperator):
        return None
    if options.scheme == "fitted":
        return diffusion, peclet_numbers(diffusion, drifts)
    if operator.advection is None or any(term.conservative for term in drifts):
        return None
    return as_fitted(diffusion, operator.advection)


def _with_operator(system: Driven, operator: Operator, factor: Samples) -> Driven:
    """The system with another operator, and with its load times a factor."""

    def assemble(unknowns: Sequence[Unknown], time: float) -> Samples:
        return system.load.assemble(unknowns, time) * factor

    return replace(system, operator=operator, load=replace(system.load, assemble=assemble))


@memoized
def symmetrized(system: Driven) -> Driven:
    """The system of z = S⁻¹y, for the S of its similarity. Without one it is the system itself."""
    if system.similarity is None:
        return system
    inverse = system.operator.for_each(system.similarity.scaling.map(np.reciprocal))
    changes: dict[str, Any] = {"similarity": None, "unscaled": system}
    if isinstance(system, Transient):
        changes["initial"] = system.initial * inverse
    if isinstance(system, SecondOrder):
        changes["velocity"] = system.velocity * inverse
    inner = replace(_with_operator(system, system.similarity.operator, inverse), **changes)
    if system.similarity.reciprocal and system.load.boundary_data:
        with suppress(InputError):  # nodal values cannot be multiplied by a formula
            return _with_own_sides(inner, system.similarity.reciprocal)
    return inner


def _with_own_sides(system: Driven, reciprocal: Expression) -> Driven:
    """A symmetrized system as a plain diffusion with boundary data, which a method may then filter."""
    operator = GridOperator(cast(GridOperator, system.operator).coefficients)
    (unknown,), product = system.unknowns, call("*", operand("data"), reciprocal)
    sides = {
        name: side
        if side.value.constant == 0
        else replace(side, value=combined(product, {"data": side.value}, side.value.key))
        for name, side in unknown.boundary.items()
    }

    def assemble(given: Sequence[Unknown], time: float) -> Samples:
        of_sides = operator.load([replace(u, source=None) for u in given], time)
        return system.load.assemble(homogeneous(given), time) + of_sides

    unknowns = (replace(unknown, boundary=Boundary(sides)),)
    load = replace(system.load, assemble=assemble, unknowns=unknowns)
    return replace(system, operator=operator, unknowns=unknowns, load=load)
