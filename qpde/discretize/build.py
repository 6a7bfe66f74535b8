"""From the statement of a problem to its discrete system, by the method of lines."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qpde._errors import InputError, NotApplicableError
from qpde.discretize.companion import Companion, Reduced, leading_rates, require_reducible
from qpde.discretize.compatibility import balanced
from qpde.discretize.damping import damping
from qpde.discretize.definite import is_laminated
from qpde.discretize.drives import driven_operator, insulate
from qpde.discretize.grids.gram import Gram
from qpde.discretize.instants import with_pulses
from qpde.discretize.linear import Spatial, operator_of, shared_nodes, stencil_operator
from qpde.discretize.local_readings import unresolved_readings
from qpde.discretize.nonlinear.ensemble import Ensemble
from qpde.discretize.nonlinear.phase_space import (
    Koopman,
    PhaseSpace,
    diffusivities,
    koopman_field,
    root_density,
)
from qpde.discretize.nonlinear.polynomial import Nonlinearity
from qpde.discretize.nonlinear.products import nonlinearity_of
from qpde.discretize.operator import Imaginary, Operator
from qpde.discretize.positive_parts import with_positive_parts
from qpde.discretize.smearing import smearing
from qpde.discretize.stencils.fluxes import centring
from qpde.discretize.stencils.general import require_conditions
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.structure import understood
from qpde.discretize.symmetrizing import with_weight
from qpde.discretize.systems import Drive, Eigenproblem, FirstOrder, SecondOrder, Steady, System
from qpde.discretize.time.load import Load
from qpde.discretize.unresolved import cautions
from qpde.problems.arithmetic import combined, operand
from qpde.problems.boundary import grounded
from qpde.problems.expression import call
from qpde.problems.names import without_index
from qpde.problems.problem import Problem
from qpde.problems.terms import ZERO, Advection, Convection, Diffusion, Monomial, Rate, Statement, Unknown
from qpde.tensors.samples import Samples


def discretize(problem: Problem) -> System:
    return system_of(problem._statement())


def system_of(statement: Statement) -> System:
    """The discrete system. This samples the data, and allocates nothing as large as a grid."""
    pulsed, notes = with_pulses(statement)
    system = with_weight(_system, pulsed)
    if (parted := with_positive_parts(pulsed, system)) is not pulsed:
        system = _system(parted)
    found = (
        *notes,
        *cautions(pulsed, is_laminated(system.operator)),
        *smearing(system),
        *centring(pulsed, system.operator),
        *unresolved_readings(pulsed, system),
        *understood(statement, system),
    )
    return replace(system, remarks=(*system.remarks, *found), statement=system.statement or statement)


def _system(statement: Statement) -> System:
    require_conditions(statement)
    if statement.ensemble:
        return _ensemble(statement)
    _require_supported(statement)
    spatial = [term for term in statement.terms if isinstance(term, Spatial)]
    wave = _wave_operator(statement, spatial) if statement.kind == "second order" else None
    if statement.kind == "second order" and wave is None:
        return _reduced(statement, spatial)
    operator, drives = (wave, ()) if wave else driven_operator(statement, spatial)
    unknowns, shared = statement.unknowns, (operator, statement.unknowns, statement.options)
    load = Load(operator.load, unknowns, 1j if isinstance(operator, Imaginary) else 1.0)
    if statement.kind == "steady":
        return balanced(Steady(*shared, load, statement=statement))
    initial = operator.amplitudes([unknown.initial for unknown in unknowns])
    if statement.kind == "eigenvalue":
        return Eigenproblem(*shared, initial)
    if statement.kind == "second order":
        friction = next(
            (t.coefficient for t in statement.terms if isinstance(t, Rate) and t.order == 1), ZERO
        )
        velocity = operator.amplitudes([unknown.velocity for unknown in unknowns])
        sigma = operator.for_each(damping(statement, operator, friction))
        return SecondOrder(*shared, load, statement.times, initial, velocity, sigma)
    nonlinearity = nonlinearity_of(statement)
    load = _whole_load(statement, load, drives, nonlinearity)
    return FirstOrder(*shared, load, statement.times, initial, drives, nonlinearity)


def _require_supported(statement: Statement) -> None:
    """Refuse terms that the four kinds of system have no place for."""
    terms = statement.terms
    rates = [term for term in terms if isinstance(term, Rate)]
    if any(t.factor for t in terms if not statement.order or not isinstance(t, Spatial | Monomial)):
        raise NotApplicableError("only the terms in space of an evolution may depend on time")
    if statement.kind == "second order":
        return
    if statement.kind == "nonlinear" and statement.order != 1:
        raise NotApplicableError("a nonlinear equation must be of first order in time")
    if any(t.row != t.column for t in rates) or len({t.row for t in rates}) < len(rates):
        raise NotApplicableError(
            "each equation takes each time derivative once, and only that of its own field"
        )


def _wave_operator(statement: Statement, spatial: Sequence[Spatial]) -> Operator | None:
    """L, if the terms are those of y″ + σy′ + Ly = b with a steady and self-adjoint L."""
    rates = [term for term in statement.terms if isinstance(term, Rate)]
    orders = [rate.order for rate in rates]
    if any(term.factor for term in spatial) or orders.count(2) != len(statement.unknowns):
        return None
    friction = [rate.coefficient for rate in rates if rate.order == 1]
    if any(t.row != t.column for t in rates) or friction not in ([], friction[:1] * len(statement.unknowns)):
        return None
    operator = operator_of(statement, spatial)
    return None if isinstance(operator, StencilOperator) else operator


def _reduced(statement: Statement, spatial: Sequence[Spatial]) -> Reduced:
    """Any other system of second order, or of mixed orders, as one of first order."""
    require_reducible(statement)
    leading, time, fields = leading_rates(statement), statement.times[-1], statement.unknowns
    friction = [t for t in statement.terms if isinstance(t, Rate) and t is not leading[t.row]]
    second = [k for k in sorted(leading) if leading[k].order == 2]
    velocities = {k: len(fields) + index for index, k in enumerate(second)}
    first_order = replace(statement, terms=(*(replace(t, order=1) for t in leading.values()), *spatial))
    steady, drives = driven_operator(first_order, spatial)
    definite = steady if isinstance(steady, Gram) and len(fields) == 1 else None
    if not isinstance(steady, StencilOperator):
        steady = stencil_operator(first_order, [term for term in spatial if term.factor is None])
    if steady.own_nodes:
        raise NotApplicableError(
            "a system of second order needs one kind of condition on a side for all fields"
        )
    operator = Companion(steady, velocities, time, friction, definite)
    drives = tuple(Drive(g, Companion(part, velocities, time)) for g, part in drives)
    quiet = insulate(fields, set(second))
    unknowns = (*fields, *(Unknown(f"{fields[k].name}_t", grounded(quiet[k].boundary)) for k in second))
    starts = [operator.nodes.amplitudes(unknown.initial) for unknown in fields]
    starts += [operator.nodes.amplitudes(fields[k].velocity) * time for k in second]
    initial = operator.stack(starts, without_index(fields[0].initial.key))
    load = _whole_load(statement, Load(operator.load, unknowns), drives, None)
    return Reduced(
        operator, unknowns, statement.options, load, statement.times, initial, drives, shown=len(fields)
    )


def _whole_load(
    statement: Statement, plain: Load, drives: Sequence[Drive], nonlinearity: Nonlinearity | None
) -> Load:
    """The load with the boundary data's share in the terms that depend on time or are nonlinear."""
    convects = any(isinstance(term, Convection) for term in statement.terms)
    if nonlinearity and nonlinearity.known:
        plain = plain.plus(nonlinearity.known)
    if not plain.boundary_data or not (drives or convects):
        return plain
    diffusing = {term.column for term in statement.terms if isinstance(term, Diffusion)}

    def assemble(unknowns: Sequence[Unknown], time: float) -> Samples:
        total = plain.assemble(unknowns, time)
        sides = [replace(unknown, source=None) for unknown in insulate(unknowns, diffusing)]
        for factor, operator in drives:
            total += operator.load(sides, time) * (factor.evaluate([np.zeros(())], time).item() / plain.unit)
        return total + nonlinearity.inflow(unknowns[0].boundary, time) if nonlinearity else total

    moving = [data for data in plain.boundary_data if data.time_dependent]
    factors = [*plain.factors, *(factor for factor, _ in drives)]
    is_linear = not convects and all(data.formula for data in moving)
    product = call("*", operand("factor"), operand("data"))
    for data in moving if is_linear else ():
        factors += [combined(product, {"factor": g, "data": data}, data.key) for g, _ in drives]
    return Load(assemble, plain.unknowns, plain.unit, is_linear, tuple(factors))


def _ensemble(statement: Statement) -> FirstOrder:
    """The system of ψ = √ρ, or for the method "koopman" that of the observables' weights."""
    (unknown,), options, nodes = statement.unknowns, statement.options, shared_nodes(statement)
    root = root_density(nodes, unknown)
    (flow,) = (term.velocity for term in statement.terms if isinstance(term, Advection))
    noise = diffusivities(nodes, statement.terms)
    if noise and not (options.method == "koopman" and options.observe):
        raise NotApplicableError(
            'with data.noise, √ρ has no linear equation. Give an observable and the method "koopman", or for '
            "the density itself type its Fokker–Planck equation"
        )
    space = PhaseSpace(nodes, flow, options.scheme != "centered")
    ensemble = Ensemble(space, root, options.method == "koopman", noise)
    operator: Operator = ensemble.space
    unknowns, initial, scales = statement.unknowns, ensemble.amplitudes, []
    if ensemble.backward and options.observe:
        operator = Koopman(ensemble.space, unknown.boundary, len(options.observe), noise)
        unknowns = tuple(Unknown(koopman_field(o.name), unknown.boundary) for o in options.observe)
        weights = [nodes.averaged(observable.weight) * nodes.root_mass for observable in options.observe]
        for weight in weights:
            if weight.is_zero:
                raise InputError(f"{weight.key}: it is zero at every node, so no state holds it. Remove it.")
        each = math.sqrt(np.mean([weight.norm() ** 2 for weight in weights]))
        scales = [weight.norm() / each for weight in weights]  # equal norms give a small weight its share
        initial = operator.stack([g * (1 / s) for g, s in zip(weights, scales, strict=True)], weights[0].key)
    load = Load(operator.load, unknowns)
    return FirstOrder(
        operator, unknowns, options, load, statement.times, initial, ensemble=ensemble, scales=tuple(scales)
    )
