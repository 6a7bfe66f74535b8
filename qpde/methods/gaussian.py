"""The method `gaussian` solves a diffusion as a Gaussian mean of waves (Li, §4.4).

It takes the symmetric diffusions that `factored` takes, with sources and boundary data that may depend on
time. Its queries grow as √T/h too, but it needs more qubits and more gates. With a source its weights are a
table, which holds at most 2,048 waves.

For A = G†G, Gaussian transmutation is the identity e^{−TA} = ∫₀^∞ e^{−s²/4T}/√(πT)·cos(s√A) ds.

cos(s√A) is the block on the nodes of the wave evolution that the dilated gradient generates. A register holds
the times s_j = S·sin θ_j of a Gauss–Chebyshev rule, and one evolution serves them all. The longest is
S = 2√(T·log(1/ε)), so the queries grow as √T/h. A source has a kernel of its own in place of the Gaussian.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfc, erfcinv

from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.diffusion import Decay, until_settled
from qpde.compiler.duhamel import Duhamel
from qpde.discretize.systems import FirstOrder
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import load
from qpde.encodings._tables import vector
from qpde.polynomials._chebyshev import check_error
from qpde.polynomials._oscillations import bessel_degree
from qpde.polynomials._truncation import truncated_series
from qpde.solvers.unitary.averaging import averaged, joint_waves, sine_nodes
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_MOST_QUBITS, _MOST_TABLED_QUBITS = 60, 11


class CosineSum(NamedTuple):
    """Response k is Σ_j left_j·rights[k]_j·cos(s_j√A) to within errors[k]. No s_j exceeds `reach`."""

    reach: float
    left: Encoding
    rights: list[Encoding]
    errors: list[float]


def construct(system: FirstOrder, budget: Budget) -> Construction:
    return until_settled(_mean_of_waves, system, budget)


def _mean_of_waves(system: FirstOrder, budget: Budget) -> Construction:
    flow = Decay(system, budget)
    gradient, distortion = flow.gradient()
    terms = flow.terms(distortion)
    if terms.is_driven:
        mean = _kernels(flow, terms, gradient.alpha)
    else:
        mean = _gaussian(system.time, gradient.alpha, flow.factor, terms.allowance / 2)
    inputs = [(right, term.vector) for right, term in zip(mean.rights, terms.summands, strict=True)]
    whole = sum(mean.left.alpha * right.alpha * vector.alpha for right, vector in inputs)
    budget = terms.settled(mean.errors)
    waves = joint_waves(
        sine_nodes(mean.left.rows.qubits), gradient, mean.reach, min(budget.left / whole, 0.1)
    )
    details = {"waves": mean.left.rows.size, "longest_wave": mean.reach, **terms.details}
    state = averaged(waves, gradient.columns, mean.left, inputs)
    return evolved(system, budget.spend(budget.left), state, gradient.alpha, details)


def _gaussian(time: float, alpha: float, growth: float, tolerance: float) -> CosineSum:
    """The Gaussian's own weights, as a formula. The tolerance goes to its tail, the rule and the loading."""
    tolerance = min(tolerance / growth, 0.1)
    width = float(erfcinv(tolerance / 8))
    reach = 2 * math.sqrt(time) * width

    def density(eta: Array) -> Array:
        """The Gaussian's density in θ, where η = sin θ."""
        return np.asarray(
            2 * width / math.sqrt(math.pi) * np.exp(-((width * eta) ** 2)) * np.sqrt(1 - eta**2)
        )

    series = truncated_series(density, 1024, tolerance / 4)[0]
    qubits = _qubits(len(series) + bessel_degree(reach * alpha, tolerance / 16 / abs(series).sum()))
    if qubits > _MOST_QUBITS:
        raise LimitError(f"time: gaussian would average more than 2^{_MOST_QUBITS} waves; use factored")
    step = math.pi / 2 / (1 << qubits)

    def root(j: Indices) -> Array:
        """The root of the weights without their factor cos θ, whose own root would not be smooth."""
        return np.asarray(np.exp(-((width * np.sin(step * (j + 0.5))) ** 2) / 2))

    box = Box((range(1 << qubits),), (qubits,))
    roots = Samples.product([Factor((0,), root)], box, "time") * math.sqrt(
        step * 2 * width / math.sqrt(math.pi)
    )
    cosines = Samples.product([Factor((0,), lambda j: np.cos(step * (j + 0.5)))], box)
    left, right = (load(samples, tolerance / 16) for samples in (roots, roots * cosines))
    return CosineSum(reach, left, [right * growth], [tolerance * growth])


def _kernels(flow: Decay, terms: Duhamel, alpha: float) -> CosineSum:
    """Weights from the cosine transform of each term's response R(ω²).

    A source's response falls only as 1/ω². So it is cut off smoothly between a `band` past the spectrum and
    twice that, which makes its kernel smooth and only a little wider. The errors are measured.
    """
    time, profiles = flow.system.time, [term.profile for term in terms.summands]
    width = float(erfcinv(min(terms.allowance / flow.gain, 0.1) / 16))
    band = max(alpha, 2 * width / math.sqrt(time))
    reach = 2 * width * math.hypot(math.sqrt(time), 2 * width / band)
    qubits = _qubits(bessel_degree((2 * band + alpha) * reach, 1e-2 * erfc(width)))
    if qubits > _MOST_TABLED_QUBITS:
        raise LimitError(
            f"data.source: with a source, gaussian tabulates at most {1 << _MOST_TABLED_QUBITS:,} waves, and "
            f"this takes {1 << qubits:,}; use factored, fewer cells or a shorter time"
        )
    step = math.pi / 2 / (1 << qubits)
    angles = step * (np.arange(1 << qubits) + 0.5)
    times, lengths = reach * np.sin(angles), reach * step * np.cos(angles)

    def responses(frequencies: Reals) -> Array:
        return np.array([profile.response(flow.shift + frequencies**2) for profile in profiles])

    spacing = math.pi / reach
    omega = np.arange(spacing / 2, 2 * band, spacing)
    cut = responses(omega) * erfc(2 * width * (omega / band - 1.5)) / 2
    weights = 2 / math.pi * spacing * cut @ np.cos(np.outer(omega, times)) * lengths
    tests = np.linspace(0, alpha, 32 + int(4 * alpha / spacing))
    errors = 1.1 * abs(weights @ np.cos(np.outer(times, tests)) - responses(tests)).max(axis=1)
    check_error("the mean of waves", 1.5 * max(errors / [g.weight for g in profiles]) / terms.allowance)
    left = np.sqrt(np.array([term.vector.alpha for term in terms.summands]) @ abs(weights) + 1e-300)
    first, *rights = (vector(entries)._in_stage("loading") for entries in (left, *(weights / left)))
    return CosineSum(reach, first, rights, errors.tolist())


def _qubits(degree: int) -> int:
    """M positive Gauss–Chebyshev nodes integrate even polynomials of a degree below 4M."""
    return max(qubits_for(degree // 4 + 1), 1)
