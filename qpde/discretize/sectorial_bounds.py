"""Bounds on ‖y(T)‖ for y′ + Ly = f(t) with L = m⁻¹A, where A is a diffusion with terms of lower order."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import exprel

from qpde._arrays import Array
from qpde._errors import LimitError, NotApplicableError
from qpde.discretize.field_forms import form_of
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.norms import NormBounds
from qpde.discretize.numerical_range import NumericalRange
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.profiles import Impulse, Piecewise, Profile, Sustained
from qpde.discretize.weak_form import WeakForm
from qpde.tensors.samples import Samples

Sizes = Sequence[tuple[Profile, float]]
"""The profiles of Duhamel's sum, each with a bound on the norm of the vector on which its response acts."""

_SHIFTS, _SHIFT_STEP = 8, 4
_BETWEEN = 1.05
"""The factor by which a function may rise between the points of the boundary."""
_MOST_GROWTH = 20
"""Past this exponent in the growth of Λ, its bound on the solution is zero in double precision."""


def sectorial_bounds(system: FirstOrder, weak: WeakForm, region: NumericalRange, sizes: Sizes) -> NormBounds:
    """The best of the bounds below. The `weak_form` form is that of A."""
    points = region.boundary(system.time)

    def most(profile: Profile) -> float:
        by_range = _BETWEEN * region.spectral_constant * float(abs(profile.response(points)).max())
        if isinstance(profile, Sustained):
            return by_range
        return min(by_range, region.stretch * profile.response_bound(region.leftmost))

    driven = sum(most(g) * size for g, size in sizes if not isinstance(g, Impulse))
    free = sum(most(g) * size for g, size in sizes if isinstance(g, Impulse))
    bounds = [0.0]
    if free > driven:
        with suppress(LimitError, NotApplicableError):  # each bound holds alone
            bounds.append(_by_convexity(weak, region, system.initial, system.time) - driven)
    if driven:
        with suppress(LimitError, NotApplicableError):
            bounds.append(_by_last_load(system, weak, region, sizes))
    return NormBounds(max(bounds), free + driven)


def _by_last_load(system: FirstOrder, weak: WeakForm, region: NumericalRange, sizes: Sizes) -> float:
    """A bound from the load f(T), whatever came before it.

    For any r and s, (L + s)⁻¹f(T) = q(L)·y + Σ_k ρ_k(L)·v_k, with q = (λ + r)/(λ + s). A term with the
    profile g and the response R has ρ = (g(T) − (λ + r)·R)/(λ + s). A trial function bounds the left side,
    and von Neumann's inequality bounds q(L).
    """
    time, points, leftmost = system.time, region.boundary(system.time), region.leftmost
    if (load := system.load(time) * region.capacity).is_zero:
        return 0.0
    responses = [(_last(profile, points), profile.response(points), size) for profile, size in sizes]
    best, bound = 0.0, -math.inf
    for step in range(_SHIFTS):
        shift = max(-leftmost, 0.0) + max(1 / time, leftmost / 4) * _SHIFT_STEP**step
        resolved = form_of(weak.operator, region.capacity * shift).solution_bound(load) * load.norm()
        for rate in (0.0, 0.5 / time, 1 / time):
            rests = (
                abs((last - (points + rate) * R) / (points + shift)) * size for last, R, size in responses
            )
            rest = _BETWEEN * region.spectral_constant * sum(float(values.max()) for values in rests)
            gain = region.stretch * max(abs(leftmost + rate) / (leftmost + shift), 1.0)
            bound = max(bound, (resolved - rest) / gain)
        if 0 < bound <= best:
            break
        best = max(best, bound)
    return best


def _last(profile: Profile, points: Array) -> Array | float:
    """g(T), times the factor that takes a term's vector to its load."""
    if not isinstance(profile, Piecewise):
        return 0.0
    last = float(profile(np.array([profile.time]))[0])
    return last * (points + profile.shift) if isinstance(profile, Sustained) else last


def _by_convexity(weak: WeakForm, region: NumericalRange, initial: Samples, time: float) -> float:
    """A bound on the free decay, by logarithmic convexity (Agmon and Nirenberg, Comm. Pure Appl. Math. 1967).

    Split A + σm into S = A₀ + σm and B. Measure y by N = ⟨my, S⁻¹my⟩, which is finite for any data, and let
    Λ = ⟨y, my⟩/N. If ‖S^-½·By‖² ≤ k²·⟨y, my⟩, then Λ′ ≤ k²Λ/2 and (ln N)′/2 ≥ σ − Λ − k√Λ.
    """
    lightest, heaviest = region.lightest, region.heaviest
    own = [term for term in weak.terms.values if not term.step and term.coefficient.is_real]
    middle = sum(sum(term.coefficient.bounds()) for term in own) / (lightest + heaviest)
    terms = weak.adjoint_terms(region.capacity * -middle)
    if terms.traces:
        raise NotApplicableError("the flow crosses a side on which the field is not held")
    loads = weak.operator.parts_of(initial * region.capacity)
    mass, bounds = initial.inner(initial * region.capacity).real, []
    for shift in (0.0, 1 / time) if weak.decay else (1 / time,):
        lowest = weak.decay / heaviest + shift
        reaction = sum(term.coefficient.peak() for term in terms.values)
        speed = (weak.speed(terms) + reaction / math.sqrt(lowest * lightest)) / math.sqrt(lightest)
        start = sum(
            _least_dual(A, shift * heaviest, load) for A, load in zip(weak.diffusion, loads, strict=True)
        )
        if (growth := speed**2 * time / 2) < _MOST_GROWTH:
            rate = mass / start * exprel(growth) + speed * math.sqrt(mass / start) * exprel(growth / 2)
            bounds.append(math.sqrt(lowest * start / heaviest) * math.exp(-time * (rate + middle - shift)))
    return max(bounds, default=0.0)


def _least_dual(diffusion: GridOperator, shift: float, load: Samples) -> float:
    """A lower bound on ⟨b, S⁻¹b⟩ ≥ λ₁·‖S⁻¹b‖², for the diffusion plus a shift."""
    if load.is_zero:
        return 0.0
    shifted = GridOperator(replace(diffusion.coefficients, volume=Samples.full(shift, diffusion.box)))
    return shifted.decay * (shifted.solution_bound(load) * load.norm()) ** 2
