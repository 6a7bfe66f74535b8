"""A system with a `Symbol` as even polynomials of the gradient G of its one elliptic operator.

Field i of the solution is Σ F_ij(G†G)·f_j over the fields j of the initial data and of each source. The
functions F_ij are exact in time, so nothing is split into steps. Their degree grows as √T/h for diffusion
and as T/h for waves.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, cast

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from qpde._arrays import Reals
from qpde._errors import LimitError, NotApplicableError
from qpde._notes import Estimated
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.side_splits import side_terms
from qpde.discretize.norms import NormBounds
from qpde.discretize.symbol import Symbol
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.history import History
from qpde.discretize.time.profiles import Piecewise
from qpde.discretize.time.pulses import probes_for
from qpde.encodings._arrangement import vstack
from qpde.encodings._loading import load
from qpde.encodings._operators._dynamics import DIFFUSION_SENSITIVITY
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._qsvt import filtered_sum
from qpde.polynomials._chebyshev import check_error, peak
from qpde.polynomials._polynomial import Polynomial, check_degree, scale_for
from qpde.tensors.samples import Samples

_FINEST = 1e-10
"""The accuracy of the integrated symbol, relative to its peak."""
_POINTS = (64, 256, 1024)
"""The numbers of eigenvalues at which the functions are sampled, until their series have converged."""
_MOST_PHASE = 200.0
"""Past this degree, roughly, the polynomials are designed on a part of the spectrum and rescaled."""
_EXACT = Estimated(
    "All terms are multiples of one elliptic operator or of the identity, so each field is a sum of "
    "polynomials of its gradient. Their errors come from Chebyshev series of the sampled symbol."
)
_RESCALED = Estimated(
    "The degrees are scaled up from the low part of the spectrum. Building the circuit checks them."
)


class _Design(NamedTuple):
    """Chebyshev series of the functions, whose degrees must be multiplied by `stretch` to cover all of G.

    The axes of `series` are the order, the field of the solution, the term and the field of its data.
    """

    series: Reals
    stretch: float

    @property
    def peaks(self) -> Reals:
        """Bounds on the moduli of the series, from a grid that is 32 times as fine as their degree."""
        values = fft.dct(self.series, 3, 32 * len(self.series), axis=0) + self.series[0]
        return np.asarray(abs(values).max(axis=0) / 2 / math.cos(math.pi / 64))


def coupled_flow(system: FirstOrder, symbol: Symbol, budget: Budget) -> Construction:
    """The errors of the load and of the coefficients are weighed again if the flow turns out to grow."""
    time, operator, shift = system.time, symbol.operator, symbol.operator.least_reaction
    factors = [
        Piecewise.constant(time),
        *(factor_profile(g, time, _FINEST / 10)[0] for g, _ in system.drives),
    ]
    rows, weights = len(system.fields()), np.array([g.weight for g in factors])
    spread = np.tensordot(weights, abs(symbol.matrices[:, 0]), 1).max()  # ∫|D|dt
    pace = math.sqrt(spread) * (1 if rows < len(system.unknowns) else 5)  # the degree for a unit of alpha
    sensitivity = DIFFUSION_SENSITIVITY + (rows < len(system.unknowns)) * pace * math.sqrt(
        abs(operator.highest)
    )
    sides = side_terms(system)
    rest, driving = (cast(FirstOrder, sides.rest), sides.terms) if sides else (system, ())
    budget = sides.budget(budget) if sides else budget
    gain = 2.0
    while True:
        history = budget.history(rest, gain)
        gradient, distortion = factor(
            operator, SHARE * budget.relative / (gain * sensitivity), 1 / time, shift
        )
        profiles = [*(g for g, _ in history.sources), *(term.profile for term in driving)]
        responses = partial(symbol.responses, rows=rows, factors=factors, sources=profiles)
        series = cache(partial(_series, responses, shift))
        design = _design(series, gradient.alpha, pace, budget.relative / 1000)
        peaks = design.peaks
        growth = max(float(np.linalg.norm(peaks, 2, axis=(0, 2)).max()), 1.0)
        if growth <= 1.5 * gain:
            break
        gain = growth
    data, numbered = _data(rest, history), dict(enumerate(driving, 1 + len(history.sources)))
    norms = {key: values.norm() for key, values in data.items()}
    for k, term in numbered.items():
        norms |= {(k, j): size * term.profile.weight for j, size in term.sizes.items()}
    sizes = {(term, j): float(np.linalg.norm(peaks[:, term, j])) for term, j in norms}
    greatest = sum(sizes[key] * norm for key, norm in norms.items())
    relative = min(SHARE * budget.allowed / (greatest or 1.0), 0.01)
    vectors = {key: load(values, relative * values.norm()) for key, values in data.items()}
    for k, term in numbered.items():
        vectors |= {(k, j): vector * term.profile.weight for j, vector in term.encoded(relative).items()}
    timing = history.error + (sides.timing if sides else 0.0)
    budget = budget.drifted(growth * sensitivity * distortion).spend(
        growth * timing + sum(sizes[key] * vector.error for key, vector in vectors.items())
    )
    mass = math.sqrt(rows) * sum(vector.alpha for vector in vectors.values())
    if (allowance := min(budget.left / mass, 0.1)) < 10 * _FINEST * peaks.max():
        raise NotApplicableError("the tolerance is finer than the accuracy to which the symbol is integrated")
    polynomial = partial(_polynomial, design, peaks, partial(series, gradient.alpha), allowance)
    filters = [[(polynomial((i, *key)), vector) for key, vector in vectors.items()] for i in range(rows)]
    parts = [filtered_sum(gradient, terms) for terms in filters]
    error = math.hypot(*(sum(p.error * vector.alpha for p, vector in terms) for terms in filters))
    details = {"degree": max(p.degree for terms in filters for p, _ in terms)}
    built = evolved(system, budget.spend(error), vstack(parts), gradient.alpha, details)
    register = max(part.rows.qubits for part in parts)
    fields = {name: replace(f, offset=i << register) for i, (name, f) in enumerate(built.fields.items())}
    notes = (
        _EXACT,
        *(sides.notes if sides else ()),
        *[_RESCALED] * (design.stretch > 1),
        *probes_for([g for g, _ in system.drives], time).notes,
    )
    return replace(built, fields=fields, norms=NormBounds(0.0, greatest + budget.allowed)).noted(*notes)


def _data(system: FirstOrder, history: History) -> dict[tuple[int, int], Samples]:
    """The parts of the data that are not zero, by term and field. A source comes times ∫|g|dt."""
    terms = [system.initial, *(f * g.weight for g, f in history.sources)]
    parts = {(k, j): part for k, f in enumerate(terms) for j, part in enumerate(system.operator.parts_of(f))}
    return {key: values for key, values in parts.items() if not values.is_zero}


def _series(responses: Callable[[Reals], Reals], shift: float, alpha: float, points: int) -> Reals:
    """The Chebyshev coefficients in 2x² − 1 of the functions at λ = shift + (alpha·x)²."""
    values = responses(shift + alpha**2 * (1 + chebyshev.chebpts1(points)[::-1]) / 2)
    series = np.asarray(fft.dct(values, axis=0) / points)
    series[0] /= 2
    return series


def _design(series: Callable[[float, int], Reals], alpha: float, pace: float, tolerance: float) -> _Design:
    reach = alpha if pace * alpha <= _MOST_PHASE else _MOST_PHASE / pace / 3
    for points in _POINTS:
        found = series(reach, points)
        if abs(found[-points // 4 :]).sum(axis=0).max() <= max(tolerance, 10 * _FINEST * abs(found).max()):
            return _Design(found, 1.0 if reach == alpha else 1.1 * alpha / reach)
    raise LimitError("time: the solution varies too fast with the wave number for a polynomial; shorten it")


def _polynomial(
    design: _Design,
    peaks: Reals,
    whole: Callable[[int], Reals],
    tolerance: float,
    entry: tuple[int, int, int],
) -> Polynomial:
    """The even polynomial of one function. `whole` gives the series on all of the spectrum."""
    series, rescaled = design.series[:, *entry], design.stretch > 1
    tails = np.append(np.cumsum(abs(series[:0:-1]))[::-1], 0.0) + _FINEST * peaks.max()
    order = int(np.argmax(tails <= tolerance / (2 if rescaled else 1)))
    error = tolerance if rescaled else float(tails[order])
    order = math.ceil((order + 2) * design.stretch) if rescaled else order
    scale = scale_for(peaks[entry] + error, 2 * order)

    def build() -> Reals:
        check_degree(2 * order)
        found = whole(2 << order.bit_length())[:, *entry] if rescaled else series
        check_error("the polynomial of the symbol", abs(found[order + 1 :]).sum() / tolerance)
        check_error("the peak of the symbol", peak(found[: order + 1]) / scale)
        even = np.zeros(2 * order + 1)
        even[::2] = found[: order + 1] / scale
        return even

    return Polynomial(2 * order, 0, scale, error, build)
