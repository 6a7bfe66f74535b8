"""A lower bound on the norm of a diffusion on a box from its lowest modes, whichever method solves it."""

import math
from contextlib import suppress

from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.lifting import without_sides
from qpde.discretize.sides.driven_bounds import by_lowest_modes
from qpde.discretize.sides.interpolants import motions
from qpde.discretize.systems import FirstOrder, System
from qpde.discretize.time.profiles import Profile, Sustained
from qpde.reports.trials.approximate_modes import by_approximate_modes
from qpde.reports.trials.space import FEWEST_UNKNOWNS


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
        return by_approximate_modes(system, _terms)
    return 0.0


def _terms(system: FirstOrder) -> list[tuple[Profile, float]]:
    """The terms of Duhamel's sum, each with a bound on its vector's norm, and none with a spike."""
    rest = without_sides(system) if system.load.boundary_data else system
    terms = [(term.profile, term.norm) for term in rest.excitations(rest.history(1e-4))]
    shift = 1 / system.time
    for move in motions(system) if system.load.boundary_data else ():
        size = ResolvedSides(system, shift, move.time).normalization
        terms.append((Sustained(move.fit.edges, move.fit.series, shift), size))
    return terms
