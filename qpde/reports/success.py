"""The report's bound on the success probability.

A circuit is built from bounds that closed formulas give. Trial functions give sharper ones, which take longer
to find, and so only the report has them.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import TypeGuard

from qpde._errors import InputError
from qpde._memo import memoized
from qpde.compiler.construction import Construction
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.norms import NormBounds
from qpde.discretize.sides.driven_bounds import by_lowest_modes
from qpde.discretize.systems import FirstOrder, Steady, System, Transient
from qpde.reports.trials.evolution import least_evolved
from qpde.reports.trials.space import FEWEST_UNKNOWNS
from qpde.reports.trials.steady import least_steady

_CLOSE, _SHARP = 1 / 3, 0.8
"""With these shares of the greatest success, a steady problem and an evolution need no trial functions."""
_USELESS = 0.01
"""A small evolution takes them only below this share, since they take longer than its compilation."""
_ROUNDING = 1e-9
"""The bound for a single mode is exact, and so gives up this share to stay below the truth."""


def success_bound(built: Construction) -> float:
    system, least = built.system, 0.0
    share = built.success_bound / _greatest(built)
    is_small = system.operator.box.size < FEWEST_UNKNOWNS
    if system.options.consistent_mass and not is_small:  # its matrix is dense
        return built.success_bound
    if isinstance(system, Steady) and share < _CLOSE:
        with suppress(InputError):  # the formulas hold alone
            least = least_steady(system)
    elif _is_linear_evolution(system) and share < (_USELESS if is_small else _SHARP):
        least = math.hypot(*(_least_at_end(system.until(time)) for time in system.times))
    return replace(built, norms=built.norms & NormBounds(least * (1 - _ROUNDING))).success_bound


def _greatest(built: Construction) -> float:
    """An upper bound on the success probability."""
    return min(built.norms.greatest / built.state.alpha, 1.0) ** 2 or 1.0


def _is_linear_evolution(system: System) -> TypeGuard[Transient]:
    if isinstance(system, FirstOrder) and system.nonlinearity:
        return False
    return isinstance(system, Transient) and not system.ensemble


@memoized
def _least_at_end(system: Transient) -> float:
    """The best bound on ‖y(T)‖. Constant coefficients have true modes, which serve better than trials."""
    operator = system.operator
    if isinstance(system, FirstOrder) and not system.drives:
        with suppress(InputError):  # each bound holds alone
            if type(operator) is GridOperator and operator.coefficients.separable:
                whole = None if system.load.boundary_data else system.history(1e-4)
                return by_lowest_modes(system, operator, whole)
    with suppress(InputError):
        return least_evolved(system)
    return 0.0
