"""What the methods for a symmetric diffusion y′ = −Ay + b(t) share (Li, §4.1.3 and §4.3).

The solution is e^{−TA}y(0) + ∫₀ᵀ e^{−(T−s)A}·b(s) ds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from qpde._arrays import Array
from qpde.compiler.budget import HISTORY_SHARE, SHARE, Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.duhamel import Duhamel, duhamel
from qpde.discretize.norms import NormBounds, decay_factor
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.profiles import Impulse, Measure, Profile
from qpde.encodings._encoding import Encoding
from qpde.encodings._operators._dynamics import DIFFUSION_SENSITIVITY
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._operators._factor import Gradient
from qpde.encodings._qsvt import filtered_sum
from qpde.polynomials._polynomial import Polynomial
from qpde.polynomials._truncation import truncated_polynomial

LOOSEST = 0.02
"""A solution that has decayed below the tolerance is still held to this share of its bound."""


@dataclass(frozen=True)
class Signal:
    """An encoded matrix X, and the function with A = shift + rate·profile(X/alpha) ≥ shift.

    `decay(τ, tolerance, averaged)` approximates exp(−τ·profile(x)), or its mean over [0, τ].
    """

    encoding: Encoding
    rate: float
    profile: Callable[[Array], Array]
    decay: Callable[[float, float, bool], Polynomial]
    distortion: float


class Decay:
    """The flow of an operator that is encoded as A − `shift` ≥ 0, by default with its least reaction."""

    def __init__(self, system: FirstOrder, budget: Budget, shift: float | None = None) -> None:
        self.system, self.budget, self.operator = system, budget, system.autonomous().elliptic()
        self.shift = self.operator.least_reaction if shift is None else shift
        self.factor = decay_factor(system.time, self.shift)
        self.gain = max(self.factor, 1.0)
        self.allowed_distortion = SHARE * budget.relative / (DIFFUSION_SENSITIVITY * self.gain)

    def gradient(self) -> Gradient:
        """G with G†G = A − shift."""
        return factor(self.operator, self.allowed_distortion, 1 / self.system.time, self.shift)

    def terms(self, distortion: float = 0.0) -> Duhamel:
        """The loaded data, for an encoding of the operator with that distortion."""
        return duhamel(
            self.system, self.budget.drifted(self.gain * DIFFUSION_SENSITIVITY * distortion), self.gain
        )

    def by_polynomials(self, signal: Signal) -> Construction:
        """Apply one polynomial of the signal to each term, with shared queries."""
        terms = self.terms(signal.distortion)
        scaled = [self.polynomial(signal, term.profile, terms.allowance) for term in terms.summands]
        pairs = [(p, term.vector * size) for (p, size), term in zip(scaled, terms.summands, strict=True)]
        budget, degree = terms.settled(p.error * size for p, size in scaled), max(p.degree for p, _ in scaled)
        state = filtered_sum(signal.encoding, pairs)
        return evolved(self.system, budget, state, signal.encoding.alpha, {"degree": degree, **terms.details})

    def polynomial(self, signal: Signal, profile: Profile, allowance: float) -> tuple[Polynomial, float]:
        """A term's response, as a polynomial and a factor."""
        time, tau = self.system.time, self.system.time * signal.rate
        if isinstance(profile, Impulse):
            return signal.decay(tau, allowance / self.factor, False), self.factor
        if not (self.system.load.time_dependent or self.shift or isinstance(profile, Measure)):
            return signal.decay(tau, allowance, True), time

        def response(x: Array) -> Array:
            return profile.response(self.shift + signal.rate * signal.profile(x)) / profile.weight

        # The response is a mean of decays over shorter times, whose Chebyshev series have smaller tails.
        longest = signal.decay(tau, allowance / self.gain / 2.5, False)
        top, bottom = (profile.response_bound(self.shift + r * signal.rate) / profile.weight for r in (0, 2))
        parts = ((top + bottom) / 2, top / 2)
        return truncated_polynomial(
            response, longest.degree, allowance, top, longest.parity, parts
        ), profile.weight


def until_settled(
    method: Callable[[FirstOrder, Budget], Construction], system: FirstOrder, budget: Budget
) -> Construction:
    """A method's circuit for a long run with a steady load f, cut short once the solution has settled.

    With A ≥ λ > 0, the solution moves after a time S by at most e^{−λS}·(‖y(0)‖ + ‖f‖/λ). A response to f is
    encoded with the factor T, its value at A = 0, although it stays below 1/λ on the spectrum. Stopping at
    S = log(1/ε)/λ therefore raises the amplitude by T/S, and it takes fewer queries as well.
    """
    history, rate = budget.history(system), system.autonomous().elliptic().decay
    if not (history.steady and history.sources and rate > 0 and budget.scale):
        return method(system, budget)
    source = history.norm / system.time
    settled = system.initial_norm + source / rate
    transient = HISTORY_SHARE * budget.wanted * min(budget.scale, settled)  # a steady load leaves it free
    if (horizon := math.log(settled / transient) / rate) >= system.time or horizon <= 0:
        return method(system, budget)
    data_norm = system.initial_norm + source * horizon
    shorter = Budget(
        budget.tolerance, scale := min(budget.scale, data_norm), data_norm, transient, budget.asked
    )
    built = method(system.until(horizon), shorter)
    note = f"The solution has settled by t = {horizon:.4g}, so the circuit stops there."
    whole = evolved(system, budget.spend(built.error * scale), built.state, built.alpha, built.details)
    return replace(whole, norms=whole.norms & NormBounds(built.norms.least - transient)).noted(note)
