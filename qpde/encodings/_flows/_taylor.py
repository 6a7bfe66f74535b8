"""The Taylor series about the centre c of L = c + N, as one polynomial in z = N/α:

    e^{tL} = e^{t(c + α)}·Σ_k e^{−αt}(αt)^k/k!·z^k.

The weights are Poisson's, so about αT queries suffice, and the normalization is e^{T(c + α)}. That is 1 where
the diagonal outweighs the rest, as in upwind schemes. Each source has a polynomial of its own, which holds
Duhamel's integral exactly. Since ‖z‖ ≤ 1, the weights that are left out bound the error.
"""

import bisect
import math
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import fft
from scipy.special import pdtrc

from qpde._arrays import Reals
from qpde._errors import NotApplicableError
from qpde.discretize._time._profiles import Profile
from qpde.encodings._algebra import identity
from qpde.encodings._flows._flow import Flow, Solved
from qpde.encodings._flows._powers import RESPONSE_ERROR, power_series
from qpde.encodings._qsvt import selected_sum
from qpde.polynomials._polynomial import scale_for

_LOW, _HIGH = 0.1, 0.8
"""The shares of the tolerance for the low and the high powers that are left out. Rounding has the rest."""
_ROUNDING = 4 * RESPONSE_ERROR
_EXACT_TAILS = 1e9
_MOST_EXPONENT = 100.0


def taylor(flow: Flow) -> Solved:
    flow.require_steady()
    parts, time = [flow.square(part) for part in flow.parts], flow.time
    matrix = reduce(add, parts) if parts else None
    alpha = matrix.alpha if matrix else 0.0
    top = flow.centre + alpha
    terms = flow.terms
    heights = [profile.response_bound(-min(top, _MOST_EXPONENT / time)) for profile, _ in terms]
    mass = sum(height * vector.alpha for height, (_, vector) in zip(heights, terms, strict=True))
    tolerance = min(flow.allowance / mass, 0.1)
    if (1 - _LOW - _HIGH) * tolerance < _ROUNDING:
        raise NotApplicableError(
            f"the terms of its series sum to e^{top * time:.3g} times the data, so that rounding exceeds "
            "the tolerance"
        )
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


def _lowest(mean: float, tolerance: float) -> int:
    """Poisson's weights below this power sum to at most the tolerance, by Chernoff's bound."""
    return max(math.floor(mean - math.sqrt(-2 * mean * math.log(tolerance))), 0)


def _highest(mean: float, tolerance: float) -> int:
    """The same above it. Bernstein's bound brackets the search."""
    bound = math.ceil(mean + math.sqrt(-2 * mean * math.log(tolerance)) - math.log(tolerance))
    if mean > _EXACT_TAILS:
        return bound
    return bisect.bisect_left(range(bound), True, key=lambda power: float(pdtrc(power, mean)) <= tolerance)


def _coefficients(profile: Profile, centre: float, alpha: float, powers: range, scale: float) -> Reals:
    """Those of ∫ g(t)·e^{(T − t)(c + αz)}dt / scale, from its values on the unit circle."""
    count = fft.next_fast_len(2 * powers.stop + 64)
    circle = np.exp(2j * np.pi * np.arange(count) / count)
    values = profile.response(-(centre + alpha * circle)) / scale
    return np.asarray(fft.fft(values).real[powers.start : powers.stop] / count)
