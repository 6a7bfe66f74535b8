"""A warning of the diffusion that upwinding adds, where a flow carries the same data round and round.

Both a grid and the one with half its spacing then flatten the solution, so that they agree and are wrong.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from qpde._notes import Caution
from qpde.discretize.grids.axis import Axis
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import FirstOrder, System

_FELT, _GONE = 0.5, 10.0
"""The exponents of decay at which the longest wave has lost much, and at which nothing is left of it."""


class _Smear(NamedTuple):
    """The diffusion that upwinding has `added` on an axis, the equation's `own`, and if data `returns`."""

    axis: Axis
    added: float
    own: float
    returns: bool


def is_smeared(system: System) -> bool:
    """Whether upwinding diffuses more than the equation does. A front then converges only as √h."""
    return any(smear.added > smear.own for smear in _smears(system))


def _smears(system: System) -> Iterator[_Smear]:
    operator = system.operator
    if not isinstance(system, FirstOrder) or not isinstance(operator, StencilOperator):
        return
    if isinstance(operator, HyperbolicSystem) and not operator.centered:
        ranges = [(float(speeds.min()), float(speeds.max())) for speeds in operator.characteristics.speeds]
    elif operator.advection and not operator.advection.centered:
        ranges = [beta.bounds() for beta in operator.advection.velocity]
    else:
        return
    for r, (axis, (low, high)) in enumerate(zip(operator.nodes.axes, ranges, strict=False)):
        own = min((part.diffusion[r].peak() for part in operator.diffusion.values()), default=0.0)
        returns = axis.periodic or (low < 0 < high and len(ranges) > 1)
        yield _Smear(axis, max(-low, high) * axis.spacing / 2, own, returns)


def smearing(system: System) -> Iterator[Caution]:
    for axis, added, own, returns in _smears(system):
        rate = (2 * math.pi / axis.length) ** 2 * system.time
        if returns and added * rate > _FELT and own * rate < _GONE:
            yield Caution(
                f"Upwinding adds a diffusion of up to {added:.2g}, which over this time damps even the "
                f"longest wave by e^−{added * rate:.2g}. The error bars may miss that, as a finer grid "
                'flattens the solution too. Use more cells, or options.scheme = "centered".'
            )
            return
