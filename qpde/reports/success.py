"""The report's bound on the success probability.

A circuit is built from bounds that closed formulas give. Trial functions give sharper ones. They take
a small projection of the operator, which is near to a classical solve, and so only the report has them.
"""

import math
from contextlib import suppress
from dataclasses import replace

from qpde._errors import InputError
from qpde.compiler.construction import Construction
from qpde.discretize.sides.wall_profiles import loaded_walls
from qpde.discretize.systems import Steady, System, Transient
from qpde.reports.trials.diffusions import least_diffused
from qpde.reports.trials.space import FEWEST_UNKNOWNS
from qpde.reports.trials.steady import least_steady
from qpde.reports.trials.waves import least_oscillating


def success_bound(built: Construction) -> float:
    system, least = built.system, built.norms.least
    operator = system.operator
    if operator.box.size >= FEWEST_UNKNOWNS and not loaded_walls(operator.nodes, system.unknowns):
        with suppress(InputError):  # the formulas hold alone
            least = max(least, _by_trials(system, least))
    return replace(built, norms=built.norms._replace(least=least)).success_bound


def _by_trials(system: System, known: float) -> float:
    """A wave takes its trial functions only where no bound is `known`."""
    if isinstance(system, Steady):
        return least_steady(system)
    if not isinstance(system, Transient) or system.ensemble:
        return 0.0
    each = (least_oscillating(system.until(time)) for time in system.times)
    return least_diffused(system) or (0.0 if known else math.hypot(*each))
