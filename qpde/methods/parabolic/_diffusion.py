"""The heat flow u(T) = e^{−TA}u₀ + ∫₀ᵀ e^{−sA} ds·b that the symmetric methods share."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from qpde._arrays import Array
from qpde._errors import LimitError, NotApplicableError
from qpde.discretize._build import discretize
from qpde.discretize._samples import Samples
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import load
from qpde.encodings._qsvt import filtered_sum
from qpde.methods._construction import Construction, Field, once_a_problem, require_symmetric
from qpde.polynomials import Polynomial, approximate
from qpde.problems import Heat

_SHARE = 0.2
"""Of the tolerance, for the data and again for the coefficients. What they leave goes to the polynomials."""
_SENSITIVITY = 6
"""The relative error in u for a distortion of the factor, by the energy estimate."""


@dataclass(frozen=True)
class Signal:
    """An encoded matrix X, and the function with A = shift + rate·profile(X/alpha) ≥ shift.

    `decay(τ, tolerance, averaged)` approximates exp(−τ·profile(x)), or its mean over [0, τ].
    """

    encoding: Encoding
    shift: float
    rate: float
    profile: Callable[[Array], Array]
    decay: Callable[[float, float, bool], Polynomial]
    distortion: float


class Diffusion:
    """The operator A and the data of a heat problem without advection."""

    def __init__(self, problem: Heat) -> None:
        require_symmetric(problem)
        self.operator, self.time, self.tolerance = discretize(problem), problem.final_time, problem.tolerance
        if self.operator.load_depends_on_time(problem.source):
            raise NotApplicableError("the source or the boundary data depends on time")
        self.initial = self.operator.amplitudes(problem.initial)
        self.load = self.operator.load(problem.source)
        self.operator.require_data(self.initial, self.load)
        self.data_norm = self.initial.norm() + self.time * self.load.norm()

    def growth(self, shift: float) -> float:
        """e^{−T·shift}, which bounds the flow if A ≥ shift."""
        if -self.time * shift > 25:
            raise LimitError(
                f"data.reaction: at {shift:.4g} it lets the solution grow by e^{-self.time * shift:.4g}, "
                "so that rounding exceeds any tolerance; shorten `time`"
            )
        return max(math.exp(-self.time * shift), 1e-200)

    def allowed_distortion(self, shift: float) -> float:
        """For the encoding of the operator; see `Factor`."""
        return _SHARE * self.tolerance / (_SENSITIVITY * max(self.growth(shift), 1))

    def evolved(self, signal: Signal) -> Construction:
        """Apply one polynomial of the signal to each datum, with shared queries."""
        time, tau, growth = self.time, self.time * signal.rate, self.growth(signal.shift)
        gain = max(growth, 1)
        initial, source = (
            None if data.is_zero else load(data, _SHARE * self.tolerance * data.norm() / gain)
            for data in (self.initial, self.load)
        )
        loading = (initial.error if initial else 0) + time * (source.error if source else 0)
        spent = gain * (loading / self.data_norm + _SENSITIVITY * signal.distortion)
        remaining = (self.tolerance - spent) / (1 + spent)
        terms = []
        if initial:
            terms.append((signal.decay(tau, remaining / growth, False), initial * growth))
        if source and signal.shift:
            mean = approximate(lambda x: exprel(-time * signal.shift - tau * signal.profile(x)), remaining)
            terms.append((mean, source * time))
        elif source:
            terms.append((signal.decay(tau, remaining, True), source * time))
        return Construction(
            filtered_sum(signal.encoding, terms),
            {"u": Field(self.operator, real=self.initial.is_real and self.load.is_real)},
            signal.encoding.alpha,
            spent + sum(p.error * vector.alpha for p, vector in terms) / self.data_norm,
            self.norm_floor(),
            self.data_norm,
            {"degree": max(polynomial.degree for polynomial, _ in terms)},
            self.operator.notes,
        )

    def norm_floor(self) -> float:
        """A lower bound on ‖u(T)‖, from the triangle inequality between its two terms."""
        least = 0.0 if self.operator.singular else self.operator.lowest
        time, rate = self.time, min(-self.time * least, 700.0)
        free = self._floor(self.initial, lambda value: np.exp(-time * value))
        driven = self._floor(self.load, lambda value: time * exprel(-time * value))
        most_free, most_driven = math.exp(rate) * self.initial.norm(), time * exprel(rate) * self.load.norm()
        return float(max(free - most_driven, driven - most_free, 0.0))

    def _floor(self, data: Samples, response: Callable[[Array], Array]) -> float:
        """A lower bound on ‖response(A)·data‖ for a positive, decreasing response.

        The mean of 1/λ² over the data's spectrum is at least `solution_floor`². The worst spectrum with that
        mean has some weight at the lowest eigenvalue and the rest at a single other one.
        """
        operator = self.operator
        if data.is_zero or operator.lowest <= 0:
            return float(response(np.array(operator.highest))) * data.norm()
        share = min(operator.solution_floor(data) * operator.lowest, 1.0) ** 2
        others = np.linspace(0, 1, 1001)[1:-1] ** 2 * share + 1e-300
        weight = (share - others) / (1 - others)
        low, high = (response(np.asarray(operator.lowest / np.sqrt(s))) ** 2 for s in (1.0, others))
        kernel = abs(operator.root_mass.inner(data)) / operator.root_mass.norm() if operator.singular else 0.0
        rest = data.norm() * math.sqrt((weight * low + (1 - weight) * high).min())
        return math.hypot(rest, kernel * float(response(np.array(0.0))))


diffusion = once_a_problem(Diffusion)
