"""A lower bound on the norm of a diffusion at its final time, from approximate modes of any coefficients.

Let y′ + Ly = b with L = S·B·S⁻¹ and a self-adjoint B. Then y(T) = S·Σ R(B)v over the terms of Duhamel's sum.
For a unit vector ψ with the residual r = L†ψ − λψ,

    ⟨ψ, S·R(B)v⟩ = R(λ)·⟨ψ, Sv⟩ + ⟨Sr, R[B, λ]v⟩,    R[μ, λ] = (R(μ) − R(λ))/(μ − λ).

So the amplitude ⟨ψ, y(T)⟩ is that of a true mode, up to ‖S‖·‖r‖·Σ‖v‖·max|R[μ, λ]|. The vectors ψ are the
harmonic Ritz vectors of the trial functions (Paige, Parlett and van der Vorst, Numer. Linear Algebra Appl. 2,
1995), which a spike in an image does not spoil. The bound is ‖y‖ ≥ |⟨w, y⟩|/‖w‖ for a combination w of them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from qpde._arrays import Array, Reals
from qpde._memo import memoized
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.sides.driven_bounds import modal_amplitudes
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.profiles import Profile, Sustained
from qpde.reports.trials.images import images_of
from qpde.reports.trials.space import MARGIN, TrialSpace
from qpde.tensors.samples import Samples

_MOST_MODES = 32
_RATES = 512
_BETWEEN = 1.1
"""The factor that covers the eigenvalues between those that are tried."""
_ROUNDING = 1e-12
_LIGHTEST = 1e-8
"""A vector with less than this share of the greatest squared norm is mostly rounding, and is left out."""

Terms = Sequence[tuple[Profile, float]]


class _Modes(NamedTuple):
    """Unit vectors ψ = wφ, by their `coefficients` in a `space`, with their `gram` matrix."""

    space: TrialSpace
    coefficients: Reals
    values: Reals
    residuals: Reals
    gram: Reals

    def overlaps(self, vector: Samples) -> Array:
        return np.asarray(self.space.overlaps(vector) @ self.coefficients)

    def least_norm(self, amplitudes: Array, errors: Reals) -> float:
        """The bound for a vector whose overlaps with the modes are within `errors` of the `amplitudes`."""
        certain = np.flatnonzero(abs(amplitudes) > errors)
        best = 0.0
        for count in range(1, len(certain) + 1):
            kept = certain[:count]
            gram = self.gram[np.ix_(kept, kept)] + _ROUNDING * np.eye(count)
            weights = np.linalg.solve(gram, amplitudes[kept] * (1 - errors[kept] / abs(amplitudes[kept])))
            product = abs(np.vdot(weights, amplitudes[kept])) - abs(weights) @ errors[kept]
            best = max(best, product / np.sqrt(np.vdot(weights, gram @ weights).real))
        return MARGIN * float(best)


def by_approximate_modes(system: FirstOrder, terms_of: Callable[[FirstOrder], Terms]) -> float:
    """The bound. `terms_of` gives those of the symmetrized system, each with a bound on its vector's norm."""
    inner = symmetrized(system)
    operator = inner.operator.elliptic()
    modes = approximate_modes(system.operator, 1 / system.time)
    whole = None if system.load.boundary_data else system.history(1e-4)
    amplitudes, timing = modal_amplitudes(system, modes.values, modes.overlaps, whole)
    stretch = system.similarity.scaling.peak() if system.similarity else 1.0
    slopes = sum(size * _steepest(profile, modes.values, operator) for profile, size in terms_of(inner))
    return modes.least_norm(amplitudes, stretch * modes.residuals * slopes + timing)


def by_slow_residuals(rest: FirstOrder, lift: Samples, greatest: float) -> float:
    """The bound on ‖`lift` + w(T)‖ for any operator, if the solution w of `rest` never exceeds `greatest`.

    Each amplitude a = ⟨ψ, w⟩ obeys a′ + λa = ⟨ψ, b⟩ − ⟨r, w⟩, whose last term is at most ‖r‖·`greatest`.
    """
    modes, time = approximate_modes(rest.operator, 1 / rest.time), rest.time
    whole = None if rest.load.boundary_data else rest.history(1e-4)
    amplitudes, timing = modal_amplitudes(rest, modes.values, modes.overlaps, whole)
    errors = modes.residuals * greatest * time * exprel(-modes.values * time) + timing
    return modes.least_norm(amplitudes + modes.overlaps(lift), errors)


def _steepest(profile: Profile, values: Reals, operator: Elliptic) -> Reals:
    """For each λ, the greatest |R[μ, λ]| over the operator's spectrum.

    A load (B + s)v enters the amplitudes as it is, so its own R[μ, λ] has the factor μ + s.
    """
    time = profile.time
    above = np.geomspace(1e-3 / time, operator.highest - operator.decay + 1 / time, _RATES)
    rates = operator.decay + np.append(0.0, above)[:, None]
    ratios = (rates + profile.shift) / (values + profile.shift) if isinstance(profile, Sustained) else 1.0
    rises = abs(profile.response(rates) - ratios * profile.response(values))
    return np.asarray(_BETWEEN * (rises / np.maximum(abs(rates - values), 1e-6 / time)).max(axis=0))


@memoized
def approximate_modes(operator: Operator, shift: float) -> _Modes:
    """K†φ − λwφ is orthogonal to all the orthonormal images if 1/λ is an eigenvalue of ⟨K†φ, wψ⟩."""
    images = images_of(operator, shift)
    mixed, mass = images.gram_matrices
    reciprocals, vectors = np.linalg.eig(mixed)
    vectors = vectors[:, np.argsort(-abs(reciprocals))[:_MOST_MODES]].real
    squares = np.diag(vectors.T @ mass @ vectors)
    is_resolved = squares > _LIGHTEST * squares.max()
    vectors = vectors[:, is_resolved] / np.sqrt(squares[is_resolved])
    values = np.diag(vectors.T @ mixed @ vectors)
    residuals = np.sqrt(np.maximum((1 + _ROUNDING) * (vectors**2).sum(axis=0) - values**2, 0.0))
    return _Modes(
        images.space, images.orthonormal @ vectors, values - shift, residuals, vectors.T @ mass @ vectors
    )
