"""The upper bound on ‖y(T)‖ for y′ + Ly = f(t), where L is a diffusion with terms of lower order."""

from collections.abc import Sequence

from qpde.discretize.norms import NormBounds
from qpde.discretize.numerical_range import NumericalRange
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.profiles import Profile
from qpde.discretize.weak_form import WeakForm


def sectorial_bounds(
    system: FirstOrder, weak: WeakForm, region: NumericalRange, sizes: Sequence[tuple[Profile, float]]
) -> NormBounds:
    """The bound from the profiles of Duhamel's sum, each with the size of its vector."""
    return NormBounds(greatest=sum(region.greatest_response(g, system.time) * size for g, size in sizes))
