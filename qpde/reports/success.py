"""The report's bound on the success probability.

A circuit is built from bounds that closed formulas give. Trial functions give sharper ones. They take
a small projection of the operator, which is near to a classical solve, and so only the report has them.
"""

import math
from contextlib import suppress
from dataclasses import replace

from qpde._errors import InputError
from qpde._memo import memoized
from qpde.compiler.construction import Construction
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.lifting import without_sides
from qpde.discretize.meshes.finite_elements import MeshOperator
from qpde.discretize.norms import solution_bounds
from qpde.discretize.sides.driven_bounds import by_lowest_modes, over_resolvent
from qpde.discretize.sides.interpolants import motions, plain_operator
from qpde.discretize.sides.wall_profiles import loaded_walls
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import FirstOrder, Steady, System, Transient
from qpde.discretize.weighted import Weighted
from qpde.reports.trials.evolution import least_evolved
from qpde.reports.trials.space import FEWEST_UNKNOWNS
from qpde.reports.trials.steady import by_duality, least_steady

_CLOSE, _SHARP = 1 / 3, 0.8
"""With these shares of the greatest success, a steady problem and an evolution need no trial functions."""


def success_bound(built: Construction) -> float:
    system, least = built.system, built.norms.least
    operator = system.operator
    if operator.box.size >= FEWEST_UNKNOWNS and not loaded_walls(operator.nodes, system.unknowns):
        share = built.success_bound / _greatest(built)
        if isinstance(system, Steady) and share < _CLOSE:
            with suppress(InputError):  # the formulas hold alone
                least = max(least, least_steady(system))
        elif isinstance(system, Transient) and share < _SHARP and _is_linear(system) and not system.ensemble:
            least = max(least, math.hypot(*(_least_at_end(system.until(time)) for time in system.times)))
    return replace(built, norms=built.norms._replace(least=least)).success_bound


def _greatest(built: Construction) -> float:
    """An upper bound on the success probability."""
    return min(built.norms.greatest / built.state.alpha, 1.0) ** 2 or 1.0


def _is_linear(system: System) -> bool:
    return not (isinstance(system, FirstOrder) and system.nonlinearity)


@memoized
def _least_at_end(system: Transient) -> float:
    """The best bound on ‖y(T)‖. Constant coefficients have true modes, which serve better than trials."""
    operator, least = system.operator, 0.0
    if isinstance(system, FirstOrder) and not system.drives:
        with suppress(InputError):  # each bound holds alone
            if type(operator) is GridOperator and operator.coefficients.separable:
                whole = None if system.load.boundary_data else system.history(1e-4)
                return by_lowest_modes(system, operator, whole)
            least = _beside_geometry(system)
    with suppress(InputError):
        least = max(least, least_evolved(system))
    return least


def _beside_geometry(system: FirstOrder) -> float:
    """The bound of `least_driven` on a mesh or a shape, where the boundary data has one profile in time.

    For a capacity w, the operator's `response` is (A + s·max w)⁻¹b. That is less than twice (A + sw)⁻¹b.
    """
    plain = plain_operator(system.operator)
    if not (isinstance(plain, ShapedOperator | MeshOperator) and system.load.boundary_data):
        return 0.0
    inner = symmetrized(system)
    operator = inner.operator.elliptic()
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
