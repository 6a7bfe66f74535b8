"""A grid function as a short Fourier series f(j) ≈ Σ_k c_k·e^{2πi·kj/P} along each axis.

If f is not periodic, the period P is longer than the axis, and least squares continues f smoothly.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde.tensors.probes import Probes

_BITS_AN_AXIS, _BITS = 7, 13
_CHUNK = 1 << 18
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Waves:
    """The modes exp(2πi·k·j/period) for |k| < 2^(bits − 1), with the `ignored` lowest bits of j set to 0."""

    period: int
    bits: int
    ignored: int = 0

    @property
    def numbers(self) -> Indices:
        highest = max((1 << self.bits) // 2 - 1, 0)
        return np.arange(-highest, highest + 1)

    def at(self, j: Indices) -> Array:
        turns = (j >> self.ignored << self.ignored) % self.period / self.period
        return np.asarray(np.exp(2j * np.pi * np.outer(turns, self.numbers)))


@dataclass(frozen=True)
class Series:
    """Σ coefficients[k, l, …]·Π waves, within `error` of the data at every probe."""

    waves: Mapping[int, Waves]
    coefficients: Array
    error: float = math.inf


def fitted(probes: Probes, tolerance: float, whole_register: bool = False, spare: int = 0) -> Series | None:
    """The shortest series within the tolerance, or None.

    With `whole_register` the period is that of the register. `spare` further bits on a continued axis buy a
    smaller sum of moduli.
    """
    samples, fits = probes.samples, {}
    for r in samples.axes:
        if (fit := _fit(probes, r, tolerance / (2 * len(samples.axes)), whole_register, spare)) is None:
            return None
        fits[r] = fit
        if sum(line.bits for line, *_ in fits.values()) > _BITS:
            return None
    waves = {r: fit[0] for r, fit in fits.items()}
    if not any(line.bits for line in waves.values()):
        return None
    points = dict(zip(fits, np.ix_(*(fit[1] for fit in fits.values())), strict=True))
    table = samples.evaluate(points)
    for *_, inverse in fits.values():
        table = np.tensordot(table, inverse, (0, 1))
    if samples.is_real:
        table = (table + np.flip(table).conj()) / 2
    series = _coarsened(Series(waves, table), tolerance / (4 * len(waves)))
    error = _misfit(series, probes, tolerance)
    return replace(series, error=error) if error <= tolerance else None


def _fit(
    probes: Probes, r: int, tolerance: float, whole_register: bool, spare: int
) -> tuple[Waves, Indices, Array] | None:
    """Waves for one axis, points, and the matrix from values at the points to coefficients."""
    values, register = probes.samples.box.ranges[r], 1 << probes.samples.box.qubits[r]
    longer = 1 << (3 * len(values) // 2).bit_length()
    periods = [len(values), len(values) + 1, max(len(values) - 1, 1), longer]
    for bits in (0, *range(2, min(_BITS_AN_AXIS, probes.samples.box.qubits[r]) + 1)):
        points = _points(values, bits)
        lines = probes.lines(r, points)
        allowed = (tolerance + _ROUNDING * np.abs(lines).max()) * math.sqrt(len(points))
        for period in [register] if whole_register else periods:
            basis = _real_basis(Waves(period, bits), len(values))
            if np.linalg.norm(basis @ (basis.T @ lines) - lines, axis=0).max() > allowed:
                continue
            matrix, inverse = _least_squares(Waves(period, bits), values)
            if np.abs(matrix @ (inverse @ lines) - lines).max() > tolerance:
                continue
            if bits and period == longer and not whole_register:
                waves = Waves(period, bits + spare)
                points = _points(values, waves.bits)
                return waves, points, _small_sum_fit(waves, values, probes.lines(r, points), tolerance)
            return Waves(period, bits), points, inverse
    return None


@lru_cache(maxsize=256)
def _real_basis(waves: Waves, length: int) -> Reals:
    """Orthonormal columns whose span holds the waves at the `_points` of any run of that length.

    The residual of this projection rules most fits out, in a twentieth of the time of a pseudo-inverse.
    """
    matrix = waves.at(_points(range(length), waves.bits))[:, waves.numbers >= 0]
    return np.asarray(np.linalg.qr(np.hstack([matrix.real, matrix.imag[:, 1:]]))[0])


@lru_cache(maxsize=64)
def _least_squares(waves: Waves, values: range) -> tuple[Array, Array]:
    matrix = waves.at(_points(values, waves.bits))
    return matrix, np.linalg.pinv(matrix, rcond=1e-13)


def _points(values: range, bits: int) -> Indices:
    """Chebyshev points, enough of them to resolve the highest wave."""
    places = (1 - np.cos(np.linspace(0, np.pi, 2 * (1 << bits) + 12))) / 2
    return np.asarray(values.start + np.unique(np.rint(places * (len(values) - 1)).astype(np.int64)))


def _small_sum_fit(waves: Waves, span: range, lines: Array, tolerance: float) -> Array:
    """A fit with a small sum of moduli, by ridge regression that is reweighted by the last coefficients."""
    matrix, best = _least_squares(waves, span)
    peak = np.abs(lines).max()
    scales = 1 / (1 + np.abs(np.arange(matrix.shape[1]) - matrix.shape[1] // 2)) ** 2.0
    for _ in range(4):
        left, values, right = np.linalg.svd(matrix * scales, full_matrices=False)
        projected = left.conj().T @ lines
        for ridge in tolerance / peak * 2.0 ** np.arange(12, -12, -1.5):
            damping = values**2 / (values**2 + ridge**2)
            if np.abs(left @ (damping[:, None] * projected) - lines).max() <= tolerance:
                best = scales[:, None] * right.conj().T * (values / (values**2 + ridge**2)) @ left.conj().T
                break
        sizes = np.abs(best @ lines).max(axis=1)
        scales = np.sqrt((sizes + sizes[::-1]) / peak + 1e-12)
    return np.asarray(best)


def _coarsened(series: Series, tolerance: float) -> Series:
    """Ignore the low bits that change the sum by at most `tolerance` on each axis."""
    waves, table = dict(series.waves), series.coefficients
    for place, (r, line) in enumerate(series.waves.items()):
        rates = (2 * np.pi / line.period * line.numbers).reshape(-1, *[1] * (table.ndim - 1 - place))
        if slope := float(np.abs(rates * table).sum()):
            most = max(line.period.bit_length() - 1 - line.bits, 0)
            ignored = min(int(math.log2(2 * tolerance / slope + 1)), most)
            waves[r] = replace(line, ignored=ignored)
            table = table * np.exp(0.5j * rates * ((1 << ignored) - 1))
    return Series(waves, table)


def _misfit(series: Series, probes: Probes, tolerance: float) -> float:
    """The greatest error at the probes, or the first that is past the tolerance."""
    worst, step = 0.0, max(_CHUNK // series.coefficients.size, 256)
    for start in range(0, len(probes.values), step):
        chunk = slice(start, start + step)
        first, *others = (line.at(probes.points[r][chunk]) for r, line in series.waves.items())
        sums = np.tensordot(first, series.coefficients, 1)
        for matrix in others:
            sums = np.einsum("pk,pk...->p...", matrix, sums)
        worst = max(worst, float(np.abs(sums - probes.values[chunk]).max()) * probes.margin)
        if worst > tolerance:
            break
    return worst
