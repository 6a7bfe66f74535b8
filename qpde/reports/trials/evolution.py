"""A lower bound on ‖y(T)‖ for any linear evolution, by duality.

For w·y′ + K(t)·y = b and every function φ of space and time, integration by parts gives

    ⟨w̄φ(T), y(T)⟩ = ℓ(φ) − ∫⟨r, y⟩dt,    ℓ(φ) = ⟨φ(0), w·y(0)⟩ + ∫⟨φ, b⟩dt,    r = K†φ − w̄φ′.

The number ℓ(φ) takes only the data, and the spikes of boundary data do it no harm. So with any bound
‖y(t)‖ ≤ Y(t), which `envelope` gives,

    ‖y(T)‖ ≥ (|ℓ(φ)| − ∫‖r‖·Y dt)/‖wφ(T)‖.

That is sharp if φ solves the adjoint equation r = 0 backward from y(T), as in the estimates by dual weighted
residuals (Becker and Rannacher, Acta Numerica 10, 2001). Here φ is a spline in time whose coefficients are
smooth trial functions. Least squares choose it, and the bound holds however well they do.

A wave w·(y″ + σy′) + Ky = b has r = K†φ + w̄·(φ″ − σφ′), and the term ⟨φ, w·y′⟩ − ⟨φ′ − σφ, w·y⟩ at either end
of the run. With φ(T) = 0 that term measures the displacement. With φ′(T) = σφ(T) it measures the velocity,
which is part of the energy. Where σ varies, φ′(T) = 0 instead, and ⟨σφ(T), w·y(T)⟩ counts as an error.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, cast

import numpy as np
import scipy
from scipy import linalg, sparse

from qpde._arrays import Array, Reals
from qpde._errors import InputError, NotApplicableError
from qpde._memo import memoized
from qpde.discretize.companion import Companion, Reduced
from qpde.discretize.lifting import Lift, lifts
from qpde.discretize.lifting.lift import is_energy
from qpde.discretize.sides.driven_bounds import projected_history
from qpde.discretize.sides.interpolants import drives_of, plain_operator
from qpde.discretize.stencils.plates import FourthOrder
from qpde.discretize.systems import FirstOrder, SecondOrder, Transient
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Piecewise
from qpde.problems.terms import Rate
from qpde.reports.trials.choice import images_of
from qpde.reports.trials.envelope import envelope
from qpde.reports.trials.images import MARGIN, Images
from qpde.reports.trials.resolvent import by_resolvent
from qpde.reports.trials.terms import Terms
from qpde.tensors.samples import Samples

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

_DEGREE = 5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(11)
"""This rule is exact for a spline times a piece of a profile."""
_ACCURACY = 1e-7
"""The relative error of the profiles in time."""
_MOST_FUNCTIONS = 64
_STEPS, _MOST_STEPS = 24, 128
"""The equal steps in time beside `_MOST_FUNCTIONS` in space, and their limit beside fewer."""
_GRADING = 0.5
"""Near the end a step is this share of the time that is left, as an adjoint diffusion decays from there."""
_LEAST_SHARE = 1e-4
"""Y is at least this share of its last value, so that the steps before any data have a weight."""
_FIRST_WEIGHT, _LEAST_GUESS = 0.03, 1e-12
"""The first weight of ‖wφ(T)‖², and the share of Y(T) below which a bound would be rounding."""
_MOST_ROUNDS = 8
_WORTHWHILE = 1.02
"""The least squares are weighted anew while that raises the bound by this factor."""


@memoized
def least_evolved(system: Transient) -> float:
    """The bound at the last time. It raises `InputError`, or is 0, for a system that has none."""
    if isinstance(system, Reduced):
        return least_evolved(_as_wave(system))
    if isinstance(plain := system.unscaled, Transient) and plain.similarity:  # the energy holds √w·y′
        return least_evolved(plain) / plain.similarity.scaling.peak()
    operator, time = system.operator, system.time
    is_wave = isinstance(system, SecondOrder)
    damping = system.damping if isinstance(system, SecondOrder) and system.damping.constant is None else None
    drives = tuple(drive.operator for drive in drives_of(system))
    steps = _useful_lifts(system)
    lift = sum((operator.stack(list(step.at(time).values())) for step in steps), Samples(operator.box))
    rest = cast(Transient, steps[-1].system) if steps else system
    terms = Terms(operator, time ** (-2 if is_wave else -1), drives, damping)
    images, bounds = images_of(terms), [0.0]
    with suppress(InputError):  # each bound holds alone
        if images:
            bound = _Dual(rest, lift, images, terms).best_bound()
            bounds.append(MARGIN * bound - sum(step.error for step in steps))
    with suppress(InputError):
        if isinstance(system, FirstOrder) and operator.is_real and system.load.boundary_data and not drives:
            bounds.append(by_resolvent(system, images))
    return max(bounds)


def _useful_lifts(system: Transient) -> list[Lift]:
    """The lifts that leave no spike. A wave takes them only if `envelope` cannot bound its boundary data."""
    steps = [] if is_energy(system) else [step for step in lifts(system) if step.complete or step.at_wall]
    is_beam = isinstance(plain_operator(system.operator), FourthOrder)
    return steps if isinstance(system, FirstOrder) or is_beam or any(step.at_wall for step in steps) else []


def _as_wave(system: Reduced) -> SecondOrder:
    """Coupled waves in their form of second order, where no bound on their velocities is needed."""
    operator, terms = system.operator, system.statement.terms if system.statement else ()
    orders = {term.order for term in terms if isinstance(term, Rate)}
    if not isinstance(operator, Companion) or orders != {2} or system.drives:
        raise NotApplicableError("the waves have friction, or terms that depend on time")
    spatial, unknowns = operator.spatial, system.unknowns[: system.shown]
    initial = spatial.amplitudes([unknown.initial for unknown in unknowns])
    velocity = spatial.amplitudes([unknown.velocity for unknown in unknowns])
    load = Load(spatial.load, unknowns)
    return SecondOrder(
        spatial, unknowns, system.options, load, system.times, initial, velocity, Samples(spatial.box)
    )


def _knots(time: float, count: int, rate: float) -> Reals:
    """The ends of at least `count` steps, of which the last resolve a decay at this rate."""
    ages = [0.0]
    while ages[-1] < time:
        ages.append(ages[-1] + min(time / count, _GRADING * (ages[-1] + max(1 / rate, 1e-9 * time))))
    return np.asarray(time * (1 - np.array(ages[::-1]) / ages[-1]))


def _gauss(knots: Reals, profiles: Sequence[Piecewise]) -> tuple[Reals, Reals]:
    """The times and the weights of Gauss's rule on the steps, which are cut at the edges of the profiles."""
    edges = np.unique(np.concatenate([knots, *(profile.edges for profile in profiles)]))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()


def _splines(system: Transient, knots: Reals) -> "BSpline":
    """The basis in time, as one function with a value for each spline. A wave's meets its final condition."""
    whole = np.pad(knots, _DEGREE, "edge")
    basis = np.eye(len(whole) - _DEGREE - 1)
    if isinstance(system, SecondOrder):
        free = scipy.interpolate.BSpline(whole, basis, _DEGREE)
        held = free(system.time)
        if system.energy:
            held = free(system.time, 1) - (system.damping.constant or 0.0) * held
        basis = basis[:, :-1] - np.outer(basis[:, -1], held[:-1] / held[-1])
    return scipy.interpolate.BSpline(whole, basis, _DEGREE)


class _Dual:
    """The functions φ = Σ c[i, a]·B_i(t)·φ_a, for the splines B_i and the `smooth` functions φ_a.

    The solution is that of the `system` plus a `lift` at the last time.
    """

    def __init__(self, system: Transient, lift: Samples, images: Images, terms: Terms) -> None:
        time, is_wave = system.time, isinstance(system, SecondOrder)
        history = projected_history(system, images.overlaps, images.admissible.shape[1], _ACCURACY)
        states = [system.initial, lift]
        if isinstance(system, SecondOrder):
            states += [system.velocity, system.initial * system.damping]
        seeds = [*map(images.overlaps, states), *(system.load.unit * f.flat() for _, f in history.sources)]
        smooth = images.subspace(_MOST_FUNCTIONS, np.array(seeds))
        functions = smooth.coefficients.shape[1]
        count = round(min(_STEPS * (_MOST_FUNCTIONS / functions) ** 2, _MOST_STEPS))
        self._knots = _knots(time, count, math.sqrt(smooth.rate) if is_wave else smooth.rate)
        self._lengths = np.diff(self._knots)
        sizes = envelope(system, self._knots)
        self._envelope = np.maximum(sizes, _LEAST_SHARE * sizes[-1])
        self._gram = smooth.gram
        splines = _splines(system, self._knots)
        factors = [factor_profile(drive.factor, time, _ACCURACY)[0] for drive in drives_of(system)]
        times, self._weights = _gauss(self._knots, factors)
        self._steps = np.searchsorted(self._knots[1:-1], times)
        values, slopes = splines(times), splines(times, 1)
        if isinstance(system, SecondOrder):
            self._last = splines(time) if system.energy else -splines(time, 1)
            rates = splines(times, 2) - (system.damping.constant or 0.0) * slopes
            moments = [-splines(0.0, 1), self._last, splines(0.0), splines(0.0)]
        else:
            self._last = splines(time)
            rates = -slopes
            moments = [splines(0.0), self._last]
        parts = [rates - terms.shift * values, values, *(g(times)[:, None] * values for g in factors)]
        if terms.damping:  # its term at the last time counts as the residual of one more step
            parts = [np.vstack([part, 0 * self._last]) for part in parts]
            parts.append(np.vstack([-slopes, splines(time)]))
            self._weights = np.append(self._weights, 1 / time)
            self._steps = np.append(self._steps, len(self._lengths))
            self._lengths = np.append(self._lengths, time)
            self._envelope = np.append(self._envelope, self._envelope[-1])
        self._parts = [sparse.csr_array(part) for part in parts]  # the factors in time of the parts of r
        for profile, _ in history.sources:
            times, weights = _gauss(self._knots, [profile])
            moments.append((weights * profile(times)) @ splines(times))
        self._data: Array = np.transpose(moments) @ (seeds @ smooth.coefficients.conj())
        self._timing = history.error

    def best_bound(self) -> float:
        """For a guess s of the bound, the best φ with ℓ(φ) = 1 has the least ∫‖r‖·Y dt + s·‖wφ(T)‖.

        Least squares approach that sum of norms if each square is divided by the norm that it last had.
        """
        best, unit = 0.0, float(self._envelope[-1]) or 1.0
        sizes, lengths, guess = self._envelope / unit, self._lengths, 1.0
        weights, last = sizes**2 * self._knots[-1], _FIRST_WEIGHT
        with suppress(linalg.LinAlgError):  # rounding ends the search
            for _ in range(_MOST_ROUNDS):
                c = self._least_squares(weights, last) / unit
                errors = sizes * np.sqrt(lengths * self._squared_residuals(c))  # by Cauchy and Schwarz
                final = self._last @ c
                norm = math.sqrt(np.vdot(final, self._gram[0, :, 0] @ final).real)
                value = (abs(np.vdot(c, self._data)) - self._timing * np.linalg.norm(c, axis=1).max()) / unit
                if not 0 < _LEAST_GUESS * norm < value:
                    break
                bound, before = float(value - errors.sum()) / norm, best
                best = max(best, bound)
                if best < _WORTHWHILE * before:
                    break
                guess = max(bound, guess / 10) if bound > 0 else min(guess, value / norm) / 3
                weights = sizes**2 * lengths / np.maximum(errors, errors.mean() / 1000)
                last = guess / norm
        return best * unit

    def _squared_residuals(self, c: Array) -> Reals:
        """∫‖r‖²dt over each step."""
        parts = np.hstack([part @ c for part in self._parts])
        squares = ((parts.conj() @ self._gram.reshape(parts.shape[1], -1)) * parts).sum(axis=1).real
        return np.bincount(self._steps, self._weights * squares).astype(float)

    def _least_squares(self, weights: Reals, last: float) -> Array:
        """The c with the least Σ `weights`·∫‖r‖²dt + `last`·‖wφ(T)‖² − 2·Re ℓ(φ), summed over the steps.

        Only splines that overlap are coupled, so the normal equations are banded.
        """
        splines, functions = self._data.shape
        weighting = sparse.diags_array(self._weights * weights[self._steps])
        in_time = np.array([[(a.T @ weighting @ b).toarray() for b in self._parts] for a in self._parts])
        in_time[0, 0] += last * np.outer(self._last, self._last)
        below = np.add.outer(np.arange(splines), np.arange(_DEGREE + 1))
        bands = np.pad(in_time, [(0, 0), (0, 0), (0, _DEGREE), (0, 0)])[:, :, below, below[:, :1]]
        blocks = np.einsum("pqid,pbqa->iadb", bands, self._gram, optimize=True).reshape(
            splines, functions, -1
        )
        columns = np.zeros_like(blocks)  # each starts at the diagonal, as LAPACK stores them
        for a in range(functions):
            columns[:, a, : blocks.shape[2] - a] = blocks[:, a, a:]
        found = linalg.solveh_banded(columns.reshape(self._data.size, -1).T, self._data.ravel(), lower=True)
        return np.asarray(found.reshape(splines, functions))
