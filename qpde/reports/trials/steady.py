"""A lower bound on ‖y‖ for Ly = b, from trial functions.

By duality, ⟨φ, b⟩ = ⟨L†φ, y⟩ for every φ. So if some images L†φ are orthonormal, Bessel's inequality gives
‖y‖² ≥ Σ|⟨φ, b⟩|², whatever spikes b has, and whether or not L is symmetric or definite.

That misses what no smooth φ sees: the singular corners of a solid, and the kink at a curved material. There
the energy serves, for L ≥ 0. Bessel's inequality in its inner product gives ⟨b, y⟩ ≥ Σ|⟨φ, b⟩|², and `Planes`
turns that into a bound on ‖y‖.
"""

from contextlib import suppress

from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.singular_values import least_singular_value
from qpde.discretize.systems import Steady
from qpde.reports.trials.choice import images_of
from qpde.reports.trials.energy import through_energy
from qpde.reports.trials.terms import Terms

_MODAL_REACTION = 100
"""Up to this c·L²/a, the lowest modes of constant coefficients hold most of a boundary layer."""


@memoized
def least_steady(system: Steady) -> float:
    """The better of the two bounds, or 0 where formulas are about as good."""
    operator, load = system.operator, system.vector
    if isinstance(operator, StencilOperator):  # a transport may have a kernel, which rounding would magnify
        with suppress(NotApplicableError, LimitError):
            if operator.diffusion or (not operator.singular and least_singular_value(operator)):
                return by_duality(system)
        return 0.0
    if _has_wide_layers(operator):
        return 0.0
    if isinstance(operator, GridOperator | GramOperator):
        return max(through_energy(operator, load), by_duality(system))
    return by_duality(system)


def _has_wide_layers(operator: Operator) -> bool:
    """Whether the coefficients are constant, and no reaction confines the solution to thin layers."""
    if not isinstance(operator, GridOperator) or not (grid := operator.coefficients).separable:
        return False
    rates = (line.diffusion / line.axis.length**2 for line in grid.weakest)
    return grid.volume.peak() <= _MODAL_REACTION * min(rates)


def by_duality(system: Steady) -> float:
    """The bound from the images of trial functions, or 0 for an operator that has none."""
    images = images_of(Terms(system.operator))
    return images.least_solution(system.vector) if images else 0.0
