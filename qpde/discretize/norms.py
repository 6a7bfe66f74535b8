"""Bounds on the norm of a solution, found without solving.

The lower bound gives a bound on the success probability, and the upper one lets amplitude amplification keep
the solution's scale.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from qpde import _limits
from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.discretize.ellipticity import by_energy
from qpde.discretize.field_forms import weak_form
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.grids.solution_bound import SPIKY, least_energy
from qpde.discretize.nonlinear.phase_space import PhaseSpace
from qpde.discretize.operator import Elliptic, Imaginary
from qpde.discretize.sides.driven_bounds import (
    by_lowest_modes,
    by_maximum_principle,
    by_resolvent,
    least_driven,
)
from qpde.discretize.sides.interpolants import homogeneous, least_supported, plain_operator
from qpde.discretize.solids.on_grids import GridSolid
from qpde.discretize.solids.solution_bound import by_components
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.staggered.solution_bound import least_flow
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.singular_values import least_singular_value, least_solution
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, Transient
from qpde.discretize.time.history import History
from qpde.discretize.time.profiles import Impulse, Profile
from qpde.discretize.weighted import Divided
from qpde.tensors.samples import Samples

_MOST_GROWTH = 25
"""Past a factor of e to this power, rounding exceeds any tolerance."""
_TRIAL_CELLS = 1 << 10
"""Past this many cells an axis, rounding weakens the bound from a stencil on a trial function."""
_SMOOTH_CELLS = 1 << 20
"""Past this many cells an axis, differences of the data are mostly rounding."""


class NormBounds:
    """least ≤ ‖y(T)‖ ≤ greatest. A lower bound that takes long may be a function, to be called on demand."""

    def __init__(self, least: float | Callable[[], float] = 0.0, greatest: float = math.inf) -> None:
        self._least = least
        self.greatest = greatest

    @cached_property
    def least(self) -> float:
        return self._least() if callable(self._least) else self._least

    def __and__(self, other: "NormBounds") -> "NormBounds":
        """The bounds if both hold."""
        return NormBounds(lambda: max(self.least, other.least), min(self.greatest, other.greatest))


@memoized
def norm_bounds(system: Transient, history: History) -> NormBounds:
    """What the operator's structure tells. A method may know more from its encoding."""
    operator, start, driven = system.operator, system.initial_norm, system.leverage * history.norm
    if isinstance(system, SecondOrder):
        if not system.energy:
            return NormBounds(lambda: _least_displacement(system, history), start + driven)
        driven += math.hypot(*(block.norm() for block in system.final_strain.values()))
        return NormBounds(
            max(start * math.exp(-system.time * system.damping.peak()) - driven, 0.0), start + driven
        )
    if not isinstance(system, FirstOrder) or system.drives or system.nonlinearity:
        return NormBounds()
    if isinstance(operator, Elliptic):
        return diffusion_bounds(operator, system.initial, history, system.time)
    if isinstance(operator, Imaginary):
        return NormBounds(max(start - driven, 0.0), start + driven)
    if isinstance(operator, PhaseSpace):
        return NormBounds(_upwind_bound(operator, system) if operator.upwind else 1.0, 1.0)
    return NormBounds(
        _transport_bound(operator, system, driven) if isinstance(operator, StencilOperator) else 0.0
    )


def _least_displacement(system: SecondOrder, history: History) -> float:
    """A displacement may pass through zero, so only its modes bound it."""
    if type(operator := system.operator) is GridOperator and operator.coefficients.separable:
        with suppress(LimitError):
            return by_lowest_modes(system, operator, history)
    return 0.0


def decay_factor(time: float, rate: float) -> float:
    """e^{−T·rate}, which bounds the flow of an operator A ≥ rate."""
    if -time * rate > _MOST_GROWTH:
        raise LimitError(
            f"data.reaction: at {rate:.4g} it lets the solution grow by e^{-time * rate:.4g}, "
            "so that rounding exceeds any tolerance; shorten `time`"
        )
    return max(math.exp(-time * rate), 1e-200)


def diffusion_bounds(operator: Elliptic, initial: Samples, history: History, time: float) -> NormBounds:
    """The bounds for y′ = −Ay + b, by the triangle inequality between the free and the driven part."""
    gain = decay_factor(time, operator.decay)
    most_free, most_driven = gain * initial.norm(), max(gain, 1) * history.error
    most_driven += sum(g.response_bound(operator.decay) * f.norm() for g, f in history.sources)

    def least() -> float:
        free = _least_response(operator, initial, Impulse(time))
        driven = sum(_least_response(operator, f, g) for g, f in history.sources) if history.steady else 0.0
        if not history.steady and type(operator) is GridOperator and most_driven > most_free:
            with suppress(LimitError):
                driven = least_driven(operator, history, Samples.full(1.0, operator.box)) - history.error
        return max(free - most_driven, driven - most_free, 0.0)

    return NormBounds(least, most_free + most_driven)


def _least_response(operator: Elliptic, data: Samples, profile: Profile) -> float:
    """A lower bound on ‖R(A)·data‖ for the profile's response R, which is positive and decreasing.

    Off the kernel, the mean of s = (λ₁/λ)² over the data's spectrum is at least `share`. The worst spectrum
    with that mean has some weight at s = 1, and the rest at a single s ≤ `share`. Each interval of that s
    counts with its least weight and its least response.
    """
    if data.is_zero or operator.lowest <= 0:
        return float(profile.response(np.array(operator.highest))) * data.norm()
    kept, root_mass = 0.0, operator.nodes.root_mass
    if operator.singular:
        mean = root_mass.inner(data) / root_mass.norm() ** 2
        kernel = abs(mean) * root_mass.norm()
        kept = kernel * float(profile.response(np.array(0.0)))
        if kernel > (1 - 1e-8) * data.norm():
            return kept
        data = data - root_mass * mean
    share = min(operator.solution_bound(data) * operator.lowest, 1 - 1e-12) ** 2
    ends = np.linspace(0, 1, 4001) ** 2 * share + 1e-300
    weight = np.maximum(share - ends[1:], 0) / (1 - ends[1:])
    low, high = (profile.response(np.asarray(operator.lowest / np.sqrt(s))) ** 2 for s in (1.0, ends[:-1]))
    return math.hypot(kept, data.norm() * math.sqrt((weight * low + (1 - weight) * high).min()))


def _transport_bound(operator: StencilOperator, system: FirstOrder, driven: float) -> float:
    """Constant, periodic advection is normal, so ‖e^{−TL}y‖ ≥ ‖y‖·e^{−T·Re⟨y, Ly⟩/‖y‖²} by Jensen."""
    if not operator.has_modes or operator.diffusion or max(operator.box.shape) > _SMOOTH_CELLS:
        return 0.0
    scheme, parts, stretch = operator.advection, [system.initial], 1.0
    if isinstance(operator, HyperbolicSystem) and len(operator.nodes.axes) == 1:
        waves = operator.characteristics  # none is damped more than the fastest
        scheme, stretch = operator.scalar(0, float(abs(waves.speeds[0]).max())), waves.stretch
        parts = operator.mixed(system.initial, waves.root)
    if scheme is None or not (square := sum(part.norm() ** 2 for part in parts)):
        return 0.0
    rate = sum(y.inner(scheme.stencil.symmetric(y)).real for y in parts) / square
    return max(math.sqrt(square) * math.exp(-system.time * max(rate, 0.0)) / stretch - stretch * driven, 0.0)


def _upwind_bound(space: PhaseSpace, system: FirstOrder) -> float:
    """ψ stays non-negative, so ∫ψ decays no faster than the rate max L†1, and ‖ψ‖ ≥ ∫ψ/‖1‖."""
    if space.box.size > _limits.TABLE_ENTRIES or space.stencil.mask:  # only a table bounds that rate
        return 0.0
    rate, weights = space.stencil.adjoint(Samples.full(1.0, space.box)).bounds()[1], space.nodes.root_mass
    return math.exp(-system.time * max(rate, 0.0)) * weights.inner(system.initial).real / weights.norm()


def _driven_bounds(system: Transient) -> NormBounds:
    """The bounds where boundary data drives a grid, as that load's norm says nothing of the solution."""
    operator, load = plain_operator(system.operator), system.load
    if not (isinstance(operator, GridOperator) and load.boundary_data):
        return NormBounds()
    if not load.time_functions(operator.nodes, system.time):
        return NormBounds()
    weight = system.operator.symmetric.weight if isinstance(system.operator, Divided) else None
    least = by_lowest_modes(system, operator) if operator.coefficients.separable and not weight else 0.0
    if isinstance(system.operator, Imaginary) or not isinstance(system, FirstOrder):
        return NormBounds(least)
    weight = weight or Samples.full(1.0, operator.box)
    lightest, heaviest = map(math.sqrt, weight.bounds())
    others = symmetrized(replace(system, load=replace(load, unknowns=homogeneous(load.unknowns))))
    rest = norm_bounds(others, others.history(1e-4)).greatest
    least = least or max(by_resolvent(system, operator, weight) - rest, 0.0) / heaviest
    return NormBounds(least, by_maximum_principle(system, operator) + rest / lightest)


@memoized
def least_elliptic(operator: Elliptic, load: Samples) -> float:
    """A lower bound on ‖A⁺b‖. A solid is at most its `upper` operator, and so has at least that energy."""
    gain = operator.solution_bound(load)
    if type(operator) is GridSolid:
        gain = max(gain, by_components(operator, load))
    least = gain * load.norm()
    if isinstance(operator, GramOperator) and gain * operator.upper.lowest < SPIKY:
        with suppress(NotApplicableError, LimitError):
            energy = sum(least_energy(operator.upper.coefficients, part) for part in operator.parts_of(load))
            least = max(least, by_energy(operator, load, energy))
    return least


@memoized
def solution_bounds(system: Steady | Transient) -> NormBounds:
    """The bounds for a system of either kind, as far as formulas give any."""
    if isinstance(system, FirstOrder) and (system.drives or system.nonlinearity):
        return NormBounds()
    if isinstance(system, Transient):
        return norm_bounds(system, system.history(1e-4)) & _driven_bounds(system)
    if system.load().is_zero:
        return NormBounds(0.0, 0.0)
    operator, load, greatest = system.operator, system.vector, math.inf
    if isinstance(operator, SaddleOperator):
        return NormBounds(least_flow(operator, load), load.norm() / operator.gap)
    if not isinstance(operator, StencilOperator):
        gap = operator.elliptic().gap
        least = max(least_elliptic(operator.elliptic(), load), least_supported(system))
        return NormBounds(least, load.norm() / gap if gap else greatest)
    with suppress(NotApplicableError, LimitError):  # each bound holds alone, and one may need a huge table
        greatest = load.norm() / least_singular_value(operator)[0]
    gain = 0.0
    with suppress(LimitError):
        gain = least_solution(operator, load)
    if max(operator.box.shape) > _TRIAL_CELLS or not gain:
        with suppress(NotApplicableError, LimitError):
            weak = weak_form(operator, 0.0)
            gain = max(gain, weak.solution_bound(load))
            if weak.coercivity > 0:
                greatest = min(greatest, load.norm() / weak.coercivity)
    return NormBounds(gain * load.norm(), greatest)
