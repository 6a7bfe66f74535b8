"""A lower bound on the norm of a diffusion from its modes or its resolvent, whichever method solves it."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import cast

from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.discretize.field_forms import form_of
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.lifting import lifts, norm_of_data, without_sides
from qpde.discretize.meshes.finite_elements import MeshOperator
from qpde.discretize.norms import decay_factor, solution_bounds
from qpde.discretize.sides.driven_bounds import by_lowest_modes, over_resolvent
from qpde.discretize.sides.interpolants import motions, plain_operator
from qpde.discretize.sides.weak_sides import weak_sides
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import FirstOrder, System
from qpde.discretize.time.profiles import Profile, Sustained
from qpde.discretize.weighted import Weighted
from qpde.problems.boundary import WALL
from qpde.reports.trials.approximate_modes import by_approximate_modes, by_slow_residuals
from qpde.reports.trials.space import FEWEST_UNKNOWNS
from qpde.reports.trials.steady import by_duality
from qpde.tensors.samples import Samples


def least_diffused(system: System) -> float:
    """The bound for all the system's times together, or 0 for a system of another kind."""
    if not isinstance(system, FirstOrder) or system.drives or system.nonlinearity:
        return 0.0
    return math.hypot(*(_at_last_time(system.until(time)) for time in system.times))


@memoized
def _at_last_time(system: FirstOrder) -> float:
    operator, load = system.operator, system.load
    if operator.box.size < FEWEST_UNKNOWNS or not operator.is_real:
        return 0.0
    with suppress(NotApplicableError, LimitError):
        if load.boundary_data and not load.time_functions(operator.nodes, system.time):
            return 0.0
        if type(operator) is GridOperator and operator.coefficients.separable:
            return by_lowest_modes(system, operator, None if load.boundary_data else system.history(1e-4))
        if type(operator.nodes) is GridNodes:
            least = 0.0
            with suppress(NotApplicableError, LimitError):  # the operator may have no symmetric form
                least = by_approximate_modes(system, _terms)
            if not least and isinstance(operator, StencilOperator):
                least = _without_symmetry(system, operator)
            return least
        if type(operator) is StencilOperator and WALL not in system.unknowns[0].boundary:
            return _beside_wind(system, operator)
        least = _by_resolvent(system)
        with suppress(NotApplicableError, LimitError):  # a shape or a mesh has no trial functions
            least = max(least, by_approximate_modes(system, _terms))
        return least
    return 0.0


def _beside_wind(system: FirstOrder, operator: StencilOperator) -> float:
    """Beside a geometry a wind has no symmetric form, so the modes are those of what the lifts leave."""
    steps = lifts(system)
    rest = cast(FirstOrder, steps[-1].system) if steps else system
    parts = (operator.stack(list(step.at(system.time).values()), "The lift") for step in steps)
    lightest, heaviest = operator.capacity.bounds()
    growth = max(-operator.plain.dissipation(), 0.0) / lightest
    gain = math.sqrt(heaviest / lightest) * decay_factor(system.time, -growth)
    least = by_slow_residuals(rest, sum(parts, Samples(operator.box)), gain * norm_of_data(rest))
    return max(least - sum(step.error for step in steps), 0.0)


def _without_symmetry(system: FirstOrder, operator: StencilOperator) -> float:
    """The bound on a box for any wind and several fields.

    The load γ(t)·(L + s)v of boundary data adds at most ‖v‖ times the variation of γ plus s·∫|γ|dt.
    """
    weak, (lightest, heaviest) = form_of(operator.plain), operator.capacity.bounds()
    growth = max(-weak.coercivity, 0.0) / lightest
    shift = growth + 1 / system.time
    size = norm_of_data(without_sides(system) if system.load.boundary_data else system)
    if system.load.boundary_data:
        least = weak.coercivity + shift * lightest
        excess = form_of(operator.plain, operator.capacity * shift).response(least, 0.0) * math.sqrt(least)
        for move in motions(system):
            weight = move.fit.differential().weight + shift * move.fit.weight
            size += (
                weight * max(excess, 1.0) * ResolvedSides(system, shift, move.time, least=least).normalization
            )
    gain = math.sqrt(heaviest / lightest) * decay_factor(system.time, -growth)
    return by_slow_residuals(system, Samples(operator.box), gain * size)


def _by_resolvent(system: FirstOrder) -> float:
    """The bound of `least_driven` for a geometry, where the boundary data has one profile in time.

    For a capacity w, the operator's `response` is (A + s·max w)⁻¹b. That is less than twice (A + sw)⁻¹b.
    """
    inner = symmetrized(system)
    operator, plain = inner.operator.elliptic(), plain_operator(system.operator)
    if not (isinstance(plain, ShapedOperator | MeshOperator) and system.load.boundary_data):
        return 0.0
    if len(moves := motions(system)) > 1 or operator.decay < 0 or system.options.consistent_mass:
        return 0.0
    lightest, heaviest = operator.weight.bounds() if isinstance(operator, Weighted) else (1.0, 1.0)
    sides, at, shift = [replace(system.unknowns[0], source=None)], moves[0].time, 1 / system.time
    rate = shift * heaviest + plain.least_reaction
    if isinstance(plain, ShapedOperator):
        response = plain.least_response(plain.load(sides, at), rate)
    else:
        response = plain.response(sides, at, rate)
    response /= 2 - lightest / heaviest
    resolved = max(response, by_duality(system.operator, system.operator.load(sides, at), shift))
    driven = over_resolvent(moves[0].fit, operator.decay, operator.highest) * resolved * math.sqrt(lightest)
    return max(driven - solution_bounds(without_sides(inner)).greatest, 0.0) / math.sqrt(heaviest)


def _terms(system: FirstOrder) -> list[tuple[Profile, float]]:
    """The terms of Duhamel's sum, each with a bound on its vector's norm, and none with a spike."""
    rest = without_sides(system) if system.load.boundary_data else system
    terms = [(term.profile, term.norm) for term in rest.excitations(rest.history(1e-4))]
    shift = 1 / system.time
    for move in motions(system) if system.load.boundary_data else ():
        if isinstance(system.operator.nodes, ShapedNodes):
            size = weak_sides(system, move.time).resolved_size(shift)
        else:
            size = ResolvedSides(system, shift, move.time).normalization
        terms.append((Sustained(move.fit.edges, move.fit.series, shift), size))
    return terms
