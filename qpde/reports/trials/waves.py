"""A lower bound on the norm of a wave or of a wave function on a box, whichever method solves it.

Each term of Duhamel's sum is a function R(B) of the self-adjoint operator, applied to a vector. So the
approximate modes of `approximate_modes` have the amplitudes of true ones, up to their residuals times the
divided differences of R. The load of boundary data is (B + s)v for a vector v of ordinary size, and its
error has the factor μ + s. For the energy, the modes are those of the velocity.

The bound is 0 where no low mode is certain, as after many periods. No formula could replace the modes, since
a wall can bring a wave exactly to rest, at times that depend on the whole medium.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.discretize.lifting import without_sides
from qpde.discretize.operator import Elliptic, Imaginary
from qpde.discretize.sides.interpolants import motions
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, System, Transient
from qpde.discretize.time.profiles import Impulse, Profile
from qpde.reports.trials.approximate_modes import approximate_modes
from qpde.tensors.samples import Samples

_ACCURACY = 1e-4
"""The relative error of the history of the sources."""
_STEP = 0.25
"""The change in the phase of a response between the eigenvalues that are tried."""
_BETWEEN = 1.1
"""The factor that covers the eigenvalues between them."""
_PAST_MODES = 50.0
"""They reach this phase beyond twice that of the modes. Past it an envelope bounds the response."""
_MOST_RATES = 1 << 13


class _Term(NamedTuple):
    """A `profile` times a `vector`, which is a displacement if it is `released`, and else a force.

    The vector has the norm `size` in the self-adjoint form, or with a `shift` s is (B + s)v for such a v.
    """

    profile: Profile
    vector: Samples
    size: float
    released: bool = False
    shift: float | None = None


@memoized
def least_oscillating(system: System) -> float:
    """The bound at the last time of a system with boundary data, or 0 for a system of another kind."""
    if not isinstance(system, Transient) or not system.load.boundary_data:
        return 0.0
    if isinstance(system, SecondOrder):
        if system.damping.constant is None:
            return 0.0
    elif not isinstance(system.operator, Imaginary) or _varies(system):
        return 0.0
    with suppress(NotApplicableError, LimitError):
        if isinstance(plain := system.unscaled, Transient) and plain.similarity:  # the energy holds √w·y′
            return _by_modes(plain) / plain.similarity.scaling.peak()
        return _by_modes(system)
    return 0.0


def _varies(system: Transient) -> bool:
    return isinstance(system, FirstOrder) and bool(system.drives or system.nonlinearity)


def _by_modes(system: Transient) -> float:
    inner, outer = symmetrized(system), system.operator
    if isinstance(system.operator, Imaginary):
        outer = operator = system.operator.hamiltonian
        shift = 1 / system.time + max(-operator.least_reaction, 0.0)
    else:
        operator = inner.operator.elliptic()
        shift = system.time**-2
    modes = approximate_modes(outer, shift)
    rates = _tried(system, operator, modes.values)
    amplitudes, slopes = np.zeros(len(modes.values), complex), np.zeros(len(modes.values))
    for term in _terms(system, operator, shift):
        amplitudes += _response(system, term, modes.values) * modes.overlaps(term.vector)
        slopes += term.size * _steepest(system, term, modes.values, rates)
    stretch = system.similarity.scaling.peak() if system.similarity else 1.0
    timing = stretch * system.leverage * without_sides(inner).history(_ACCURACY).error
    return modes.least_norm(amplitudes, stretch * modes.residuals * slopes + timing)


def _terms(system: Transient, operator: Elliptic, shift: float) -> Iterator[_Term]:
    scaling = system.operator.for_each(system.similarity.scaling) if system.similarity else None
    inverse = scaling.map(np.reciprocal) if scaling else 1.0
    start, unit = Impulse(system.time), system.load.unit
    rest = without_sides(system)
    if isinstance(system, SecondOrder):
        yield _Term(start, system.initial, (system.initial * inverse).norm(), released=True)
        yield _Term(start, system.velocity, (system.velocity * inverse).norm())
    else:
        yield _Term(start, system.initial, system.initial.norm())
    for profile, vector in rest.history(_ACCURACY).sources:
        yield _Term(profile, vector * unit, (vector * inverse).norm())
    steady = Steady(operator, system.unknowns, system.options, system.load)
    for move in motions(system):
        size = ResolvedSides(steady, shift, move.time).normalization
        vector = system.operator.load([replace(u, source=None) for u in system.unknowns], move.time)
        yield _Term(move.fit, vector * unit, size, shift=shift)


def _tried(system: Transient, operator: Elliptic, values: Reals) -> Reals:
    """Eigenvalues from the least one on, whose frequencies are evenly spaced."""
    power = 2 if isinstance(system, SecondOrder) else 1
    damping = system.damping.peak() if isinstance(system, SecondOrder) else 0.0
    reach = 2 * system.time * ((values.max() - operator.decay) ** (1 / power) + damping) + _PAST_MODES
    if reach > _STEP * _MOST_RATES:
        raise LimitError("the run takes too many periods")
    return np.asarray(operator.decay + (np.arange(0.0, reach, _STEP) / system.time) ** power)


def _response(system: Transient, term: _Term, rates: Reals) -> Array:
    """R at some eigenvalues. A mode of a wave is the sum of two parts that decay at complex rates."""
    if not isinstance(system, SecondOrder):
        return term.profile.response(1j * rates)
    damping = system.damping.peak()
    root = np.sqrt(damping**2 / 4 - rates + 0j)
    root = np.where(abs(root) * system.time < 1e-5, 1e-5 / system.time, root)
    slow, fast = damping / 2 - root, damping / 2 + root
    first, second = term.profile.response(slow), term.profile.response(fast)
    displacement = (first - second) / (2 * root)
    velocity = (fast * second - slow * first) / (2 * root)
    if term.released:
        return np.asarray(-rates * displacement if system.energy else velocity + damping * displacement)
    return np.asarray(velocity if system.energy else displacement)


def _envelope(system: Transient, term: _Term, rate: float) -> float:
    """A bound on |R| at an eigenvalue. Over the distance from a mode, it falls as the eigenvalue rises."""
    if not isinstance(system, SecondOrder):
        return term.profile.weight
    frequency = math.sqrt(rate - system.damping.peak() ** 2 / 4)
    return term.profile.weight * math.sqrt(rate) ** (system.energy + term.released) / frequency


def _steepest(system: Transient, term: _Term, values: Reals, rates: Reals) -> Reals:
    """For each mode λ, the greatest |R[μ, λ]| over the spectrum, times μ + s for boundary data."""
    at_modes, distances = _response(system, term, values), abs(rates[:, None] - values)
    rises = abs(_response(system, term, rates)[:, None] - at_modes)
    rises[-1] = _envelope(system, term, rates[-1]) + abs(at_modes)
    factors = 1.0 if term.shift is None else rates[:, None] + term.shift
    return np.asarray(_BETWEEN * (factors * rises / np.maximum(distances, 1e-9 * rates[-1])).max(axis=0))
