"""Diagonals that are polynomials of a simpler one, by the quantum singular value transformation (QSVT).

The simpler diagonal is a coordinate, j = Σ_i 2^i (1 − Z_i)/2, or a sum s of terms on separate axes for data
g(s), such as the root of a diffusion in many dimensions. A polynomial in j is exact for polynomial data, so
it serves tolerances that no Fourier continuation reaches.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, chebvander

from qpde._arrays import Array, Reals
from qpde.blocks.block import Composite
from qpde.blocks.elementary import phase_if
from qpde.encodings._encoding import Encoding, combination, identity
from qpde.encodings._forms._form import (
    ROUNDING,
    Chooser,
    Form,
    as_diagonal,
    composite,
    register,
    without_queries,
)
from qpde.encodings._qsvt import qsvt
from qpde.encodings._space import of_box
from qpde.polynomials import Polynomial
from qpde.tensors.box import Box
from qpde.tensors.probes import Probes
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor, groups

_DEGREES = (1, 2, 3, 4, 5, 6, 8, 11, 16, 22, 32)
_COMPOSITION_DEGREES = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 181, 256)
_SCREENING = 1 << 10
"""So many of the probes rule most degrees out."""
_LEAST_NODES = 1 << 9
"""On a shorter axis a table costs little more, and needs fewer ancillas."""


def diagonals(probes: Probes, tolerance: float) -> Iterator[Form]:
    """The diagonal as a Chebyshev series in a coordinate s, which runs from −1 to 1 over the register.

    Degree 1 is a sum of Z gates, and a higher degree takes QSVT. The lowest bits get no gates, as far as the
    tolerance allows.
    """
    samples, box = probes.samples, probes.samples.box
    if len(samples.axes) != 1 or not samples.is_real or box.count(samples.axes) < _LEAST_NODES:
        return
    (r,) = samples.axes
    s = probes.points[r] / (2 ** (box.qubits[r] - 1) - 0.5) - 1
    if not (fits := list(_fits(probes, s, tolerance))):
        return
    series, error = min(fits, key=lambda fit: len(fit[0]) * abs(fit[0]).sum())
    degree = len(series) - 1
    step = float(abs(series) @ np.arange(degree + 1) ** 2) / (
        2 ** box.qubits[r] - 1
    )  # by Markov's inequality
    ignored = min(int(math.log2(max(tolerance - error, 0) / step + 1)), box.qubits[r] - 1)
    error += step * (2**ignored - 1)
    if degree == 1:
        fitted = _line(box, r, ignored, *series)
    else:
        coordinate = _line(box, r, ignored, 0.0, 1.0)
        inner = Chebyshev(series)(Chebyshev([0, coordinate.alpha]))  # QSVT sees the coordinate over its alpha
        fitted = qsvt(coordinate, Polynomial.from_chebyshev(inner.coef))
        fitted = replace(fitted, block=without_queries(fitted.block))
    diagonal = as_diagonal(samples, fitted.block, fitted.alpha, min(error, tolerance))
    name = f"a polynomial of degree {degree} in the coordinate"
    yield Form(diagonal, name, diagonal.counts().cx, not probes.complete)


def _fits(probes: Probes, s: Reals, tolerance: float) -> Iterator[tuple[Array, float]]:
    """Series that meet the tolerance, with their errors, up to the first that stays small on all of [−1, 1].

    The data may cover a part of the register only. A ridge then keeps the series small on the rest.
    """
    values, peak = probes.values, abs(probes.values[probes.top])
    allowed = max(tolerance, ROUNDING * peak)
    few = slice(None, None, max(len(values) // _SCREENING, 1))
    for degree in _DEGREES:
        if few.step > 1 and _least_error(s[few], values[few], degree) > allowed:
            continue
        basis, ridge = chebvander(s, degree), np.diag(allowed / peak * np.arange(degree + 1))
        series = np.linalg.lstsq(np.vstack([basis, ridge]), np.pad(values, (0, degree + 1)), rcond=0)[0]
        series[abs(series) < ROUNDING / 10 * peak] = 0.0
        error = probes.margin * float(abs(basis @ series - values).max())
        if error <= allowed and series[1:].any():
            yield series, error
            if abs(series).sum() <= 2 * peak:
                return


def _least_error(s: Reals, values: Array, degree: int) -> float:
    """A lower bound on the greatest error of any series: the root mean square error of least squares."""
    basis = np.linalg.qr(chebvander(s, degree))[0]
    return float(np.linalg.norm(values - basis @ (basis.T @ values))) / math.sqrt(len(values)) / 2


def _line(box: Box, r: int, ignored: int, middle: float, slope: float) -> Encoding:
    """The diagonal middle + slope·s as a sum of Z gates, without the `ignored` lowest bits."""

    def sign(bit: int, qubit: int) -> Encoding:
        values = Samples.product([Factor((r,), lambda j: 1.0 - 2 * (j >> bit & 1))], box)
        block = Composite("z", sum(box.qubits), [phase_if(math.pi, [(qubit, 1)])])
        return as_diagonal(values, block, 1.0, 0.0)

    wires = register(box, r)
    weights = [-slope * 2**bit / (2 ** len(wires) - 1) for bit in range(ignored, len(wires))]
    signs = [sign(bit, wires[bit]) for bit in range(ignored, len(wires))]
    return combination([*weights, middle], [*signs, identity(of_box(box))])


def summands(samples: Samples) -> int:
    """The number of terms on separate axes in the s for which the samples are known to be g(s)."""
    return len(groups(samples.composition(np.asarray).terms))


def compositions(samples: Samples, tolerance: float, choose: Chooser) -> Iterator[Form]:
    """The diagonal g(s) as a polynomial in (s − centre)/alpha. Half the tolerance goes to each of s and g."""
    function, terms = samples.composition(np.asarray)
    argument = Samples(samples.box, terms, samples.key)
    if terms == samples.terms or not (samples.is_real and argument.is_real):
        return
    low, high = argument.bounds()
    if _composition_fit(function, (low, high), (low + high) / 2, (high - low) / 2, tolerance / 2) is None:
        return  # g is not smooth, whichever form s takes
    between = np.linspace(low, high, 4097)
    slope = 1.5 * float(np.abs(np.gradient(function(between), between)).max())
    parts = [part for part in argument.summands() if part.axes]
    # A product keeps its own centre, since less a constant it would be a sum with a greater alpha.
    middles = [sum(part.bounds()) / 2 if len(part.axes) == 1 else 0.0 for part in parts]
    centred = [
        (part - m).merged() if m and len(parts) > 1 else part - m
        for part, m in zip(parts, middles, strict=True)
    ]
    centre = sum(middles) + sum(term.weight.real for term in terms if not term.axes)
    inner = choose(sum(centred[1:], centred[0]), tolerance / (2 * slope))
    if (
        fit := _composition_fit(function, (low, high), centre, inner.encoding.alpha, tolerance / 2)
    ) is not None:
        polynomial, error = fit
        result = qsvt(inner.encoding, polynomial)
        error += slope * inner.encoding.error
        diagonal = as_diagonal(samples, without_queries(result.block), result.alpha, error)
        name = f"a polynomial of degree {polynomial.degree} in another diagonal"
        yield replace(composite(diagonal, name, inner.cx * polynomial.degree, [inner]), sampled=True)


def _composition_fit(
    function: Callable[[Array], Array],
    ends: tuple[float, float],
    centre: float,
    alpha: float,
    tolerance: float,
) -> tuple[Polynomial, float] | None:
    """A polynomial in (s − centre)/alpha that fits g(s) between two ends, and its error.

    A ridge keeps it small on the rest of [−1, 1].
    """
    s = ends[0] + (ends[1] - ends[0]) * (1 + np.cos(np.linspace(0, np.pi, 8 * _COMPOSITION_DEGREES[-1]))) / 2
    x, wanted = (s - centre) / alpha, function(s)
    peak = np.abs(wanted).max()
    for degree in _COMPOSITION_DEGREES:
        basis = chebvander(x, degree)
        ridge = np.diag(tolerance / peak * np.arange(degree + 1))
        series = np.linalg.lstsq(np.vstack([basis, ridge]), np.pad(wanted, (0, degree + 1)))[0]
        error = 1.1 * float(np.abs(basis @ series - wanted).max())
        if error <= tolerance and np.abs(series).sum() <= 2 * peak:
            return Polynomial.from_chebyshev(series), error
    return None
