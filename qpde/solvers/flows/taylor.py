"""The propagator of u′ = Lu + f by its Taylor series. With L = c + N and z = N/α for N's subnormalization α,

    e^{tL} = e^{t(c + α)}·Σ_k e^{−αt}(αt)^k/k!·z^k.

The weights are Poisson's, so about αT queries suffice, and the normalization is e^{T(c + α)}. That is 1 where
the diagonal outweighs the rest, as in upwind schemes. Each source has a polynomial of its own, which holds
Duhamel's integral exactly. Since ‖z‖ ≤ 1, the weights that are left out bound the error.
A sum of shifts pays for the greatest coefficient of each, so that one node on a side can spoil the
normalization. A small grid then gets the sparse-access encoding, whose α is close to the norm of |N|.
A generator that depends on time is frozen on steps, each of which takes such a series.
"""

import bisect
import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, sparse
from scipy.special import pdtrc

from qpde._arrays import Reals
from qpde._errors import NotApplicableError
from qpde.discretize.time.profiles import Impulse, Profile
from qpde.encodings._encoding import identity
from qpde.encodings._qsvt import selected_sum
from qpde.encodings._space import leaking
from qpde.encodings._sparse import sparse_access
from qpde.polynomials._polynomial import scale_for
from qpde.solvers.flows.flow import Flow, Solved
from qpde.solvers.flows.frozen import fewest_frozen, frozen
from qpde.solvers.flows.powers import RESPONSE_ERROR, PowerSeries, power_series, series_product

_LOW, _HIGH = 0.1, 0.8
"""The shares of the tolerance for the low and the high powers that are left out. Rounding has the rest."""
_FREEZING = 0.8
"""The most that freezing a generator takes of the tolerance."""
_ROUNDING = 4 * RESPONSE_ERROR
_EXACT_TAILS = 1e9
_MOST_EXPONENT = 100.0
_LISTED_QUBITS = 12
"""The entries of a generator are listed only on a register of at most this size."""
_MOST_LOSS = 10.0
"""They are not used if the normalization would still exceed the growth by e to this power."""
_WORTH_LISTING = 4.0
"""The exponent of the normalization that they must save, to make up for their greater number of gates."""


def taylor(flow: Flow) -> Solved:
    """Encode u(T) by the truncated Taylor series, or by a product of them if L depends on time."""
    if flow.drives:
        return _stepped(flow)
    flow = _tightened(flow)
    matrix, terms, time = flow.steady, flow.terms, flow.time
    alpha = matrix.alpha if matrix else 0.0
    top = flow.centre + alpha
    heights = [profile.response_bound(-min(top, _MOST_EXPONENT / time)) for profile, _ in terms]
    mass = sum(height * vector.alpha for height, (_, vector) in zip(heights, terms, strict=True))
    tolerance = min(flow.allowance / mass, 0.1)
    _require_digits(tolerance, top * time)
    lowest = 0 if flow.sources else _lowest(alpha * time, _LOW * tolerance)
    powers = range(lowest, _highest(alpha * time, _HIGH * tolerance) + 1)
    scales = [scale_for(height * (1 + tolerance), powers.stop - lowest) for height in heights]
    series = [
        partial(_coefficients, profile, flow.centre, alpha, powers, scale)
        for (profile, _), scale in zip(terms, scales, strict=True)
    ]
    blocks = power_series(matrix or identity(flow.space), powers, series)
    weighted = [(scale, flow.column(vector)) for scale, (_, vector) in zip(scales, terms, strict=True)]
    state = selected_sum(blocks, weighted, flow.space, flow.space)
    details = {"series_degree": powers.stop - 1}
    details |= {"source_vectors": len(flow.sources)} if flow.sources else {}
    return flow.solved(state, alpha or 1.0, tolerance * mass, details, top)


def _tightened(flow: Flow) -> Flow:
    """The flow with its generator encoded entry by entry, where that lowers the normalization by far."""
    if flow.entries is None or flow.space.qubits > _LISTED_QUBITS or not (plain := flow.steady):
        return flow
    worthwhile = flow.centre + plain.alpha - _WORTH_LISTING / flow.time
    if worthwhile <= flow.growth or (entries := flow.entries()).shape != plain.shape:
        return flow
    centre, states = float(entries.diagonal().real.min()), flow.space.indices()
    rest = sparse.coo_array(entries - centre * sparse.eye_array(len(states)))
    if not rest.count_nonzero():
        return flow
    size = 1 << flow.space.qubits
    listed = sparse_access(sparse.coo_array((rest.data, (states[rest.row], states[rest.col])), (size, size)))
    if centre + listed.alpha > min(worthwhile, flow.growth + _MOST_LOSS / flow.time):
        return flow
    space = leaking(flow.space, flow.space._excluded)
    generator = replace(listed, rows=space, columns=space, _matrix=rest.toarray)
    return replace(flow, centre=centre, generator=generator, hamiltonian=None, dissipation=None)


def _stepped(flow: Flow) -> Solved:
    """One series for each frozen step. Relative errors ε_j make their product err by (e^{Σε_j} − 1)·gain."""
    steps, freezing = fewest_frozen(flow, _FREEZING * flow.allowance)
    (start, centre, matrices, gain), step = frozen(flow, steps), flow.time / steps
    rates = [matrix.alpha if matrix else 0.0 for matrix in matrices]
    left, top = flow.allowance - freezing, centre + sum(rates) / steps
    exponent = top * flow.time
    _require_digits(left / start.alpha * math.exp(-max(exponent, 0.0)), exponent)
    each = math.log1p(left / (gain * start.alpha)) / steps
    factors, alpha = [], start.alpha
    for matrix, rate in zip(matrices, rates, strict=True):
        height = Impulse(step).response_bound(-min(centre + rate, _MOST_EXPONENT / step))
        tolerance = min(each / height, 0.1)
        _require_digits(tolerance, exponent)
        powers = range(max(_highest(rate * step, (_LOW + _HIGH) * tolerance), 1) + 1)
        scale = scale_for(height * (1 + tolerance), powers.stop)
        series = partial(_coefficients, Impulse(step), centre, rate, powers, scale)
        factors.append(PowerSeries(matrix or identity(start.rows), powers.stop - 1, series))
        alpha = alpha * scale
    if not alpha:
        raise NotApplicableError("the solution decays below the range of floating point")
    whole = series_product(start, factors)
    state = replace(
        whole,
        alpha=alpha,
        rows=leaking(flow.space, flow.space._excluded),
        _matrix=lambda: whole.matrix()[: flow.space.size] * (alpha / start.alpha),
    )
    details = {"steps": steps, "series_degree": max(factor.degree for factor in factors)}
    details |= {"source_vectors": len(flow.sources)} if flow.sources else {}
    return flow.solved(state, max(rates) or 1.0, flow.allowance, details, top)


def _require_digits(tolerance: float, exponent: float) -> None:
    if (1 - _LOW - _HIGH) * tolerance < _ROUNDING:
        raise NotApplicableError(
            f"the terms of its series sum to e^{exponent:.3g} times the data, so that rounding exceeds "
            "the tolerance"
        )


def _lowest(mean: float, tolerance: float) -> int:
    """A power below which Poisson's weights sum to at most the tolerance, by Chernoff's bound."""
    return max(math.floor(mean - math.sqrt(-2 * mean * math.log(tolerance))), 0)


def _highest(mean: float, tolerance: float) -> int:
    """A power above which Poisson's weights sum to at most the tolerance. Bernstein's bound brackets it."""
    bound = math.ceil(mean + math.sqrt(-2 * mean * math.log(tolerance)) - math.log(tolerance))
    if mean > _EXACT_TAILS:
        return bound
    return bisect.bisect_left(range(bound), True, key=lambda power: float(pdtrc(power, mean)) <= tolerance)


def _coefficients(profile: Profile, centre: float, alpha: float, powers: range, scale: float) -> Reals:
    """The Taylor coefficients in z of ∫ g(t)·e^{(T − t)(c + αz)}dt / scale, by an FFT on the unit circle."""
    count = fft.next_fast_len(2 * powers.stop + 64)
    circle = np.exp(2j * np.pi * np.arange(count) / count)
    values = profile.response(-(centre + alpha * circle)) / scale
    return np.asarray(fft.fft(values).real[powers.start : powers.stop] / count)
