"""Which lifts a system takes, and in which order."""

from typing import TypeGuard

from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.lifting.constants import less_constants, offset_lift
from qpde.discretize.lifting.first_order import first_order_lift
from qpde.discretize.lifting.lift import Lift, is_nonlinear
from qpde.discretize.lifting.pivots import pivot_lift
from qpde.discretize.lifting.profiles import curved_lift, profile_lift
from qpde.discretize.sides.wall_profiles import loaded_walls, no_wall_lift, wall_level
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.systems import FirstOrder, Steady, System, Transient


@memoized
def lifts(system: System) -> list[Lift]:
    """The steps that are worth taking: the offset, and then a profile. Each lifts the system before it."""
    if loaded_walls(system.operator.nodes, system.unknowns) and _is_liftable(system):
        first = _wall_lift(system)._replace(at_wall=True)
        return [first, *_of_sides(first.system)] if first.offsets and not is_nonlinear(system) else [first]
    if is_nonlinear(system):
        return [lift] if (lift := pivot_lift(system)) else []
    if not _is_liftable(system) or system.operator.box.size == 1:  # one value has no variation
        return [lift] if (lift := first_order_lift(system)) else []
    return [offset, *_of_sides(offset.system)] if (offset := offset_lift(system)) else _of_sides(system)


def _of_sides(system: Steady | Transient) -> list[Lift]:
    """The better of the two lifts of the sides' data, if either is worth taking."""
    profile = profile_lift(system)
    return [lift] if (lift := first_order_lift(system, profile) or profile) else []


def _wall_lift(system: Steady | Transient) -> Lift:
    """The constants that the wall imposes or relaxes to, or else its data continued into the box."""
    walls = loaded_walls(system.operator.nodes, system.unknowns)
    levels = tuple(level for wall in walls if (level := wall_level(wall)) is not None)
    if is_nonlinear(system) and (system.options.pivot is not None or system.options.method == "cole_hopf"):
        raise no_wall_lift("options.pivot and the method cole_hopf leave no room for that")
    if len(levels) == len(walls):
        return less_constants(system, levels)
    if isinstance(system, FirstOrder) and (system.nonlinearity or system.drives):
        raise no_wall_lift("beside terms that are nonlinear or depend on time, only a constant value is")
    if isinstance(system, Steady) and system.operator.singular:
        raise no_wall_lift("with fluxes alone, their balance with the source is unknown. Hold a side")
    try:
        return curved_lift(system)
    except NotApplicableError as error:
        raise no_wall_lift(str(error)) from None


def _is_liftable(system: System) -> TypeGuard[Steady | Transient]:
    if system.ensemble or isinstance(system.operator, StaggeredOperator):
        return False
    return isinstance(system, Steady | Transient)
