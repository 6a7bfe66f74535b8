"""The error of keeping only a window |k_r| < W_r of low wavenumbers, and the narrowest window that will do.

A mode outside the window is outside on some axis r, so the squared error is at most the sum over r of Σ_{|k|
≥ W_r} envelope(least λ with k_r = k)²·(the data's power at k_r = k). That takes only transforms along single
axes, and never forms the filtered data.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qpde._arrays import Reals
from qpde._errors import LimitError
from qpde._limits import TABLE_ENTRIES
from qpde.discretize.grids.axis import Axis
from qpde.encodings._filters._modes import Line, Spectrum
from qpde.encodings._filters._response import Response
from qpde.encodings._forms._form import AxisProfile, is_huge
from qpde.tensors.samples import Samples, gram_matrix
from qpde.tensors.terms import Product, groups

_COARSE = 1 << 16
"""The cells on which an axis is sampled if it has more than twice as many."""
_LONGEST = 1 << 20
"""The most cells of an axis that is transformed whole if those samples miss something."""


@dataclass(frozen=True)
class PowerSpectrum:
    """The norm of a vector, and for each axis its power in the `shells` of |k|, or None if that is unknown.

    It is `sampled` if some of the power comes from a coarser grid, and `whole` if finding it took transforms
    of a table of all the data.
    """

    norm: float
    power: tuple[Reals | None, ...]
    sampled: bool = False
    whole: bool = False

    @staticmethod
    def of(data: Samples, spectrum: Spectrum) -> "PowerSpectrum":
        power, sampled = zip(*(_power(data, r, line) for r, line in enumerate(spectrum.lines)), strict=True)
        joined = max(map(len, groups(f for term in data.terms for f in term.factors)), default=1)
        whole = joined == len(power) and not any(sampled) and any(part is not None for part in power)
        return PowerSpectrum(data.norm(), power, any(sampled), whole)

    def along(self, axis: int) -> "PowerSpectrum":
        return replace(self, power=(self.power[axis],))


def shells(line: Line) -> Reals:
    """The least |k| of each shell (bin) of wavenumbers: 0, then four an octave, with every power of two."""
    return np.array(sorted({0, *(round(2 ** (step / 4)) for step in range(4 * line.ring - 3))}), dtype=float)


def narrowest(
    spectrum: Spectrum, terms: Sequence[tuple[Response, PowerSpectrum]], tolerance: float
) -> tuple[list[int], float]:
    """The bits of a window for each axis, and a bound on Σ ‖g·data‖ outside it, within the tolerance."""
    axes = range(len(spectrum.lines))
    losses = [np.array([_losses(spectrum, r, *term) for term in terms]) for r in axes]

    def error(bits: Sequence[int]) -> float:
        return float(np.linalg.norm([losses[r][:, bits[r] - 1] for r in axes], axis=0).sum())

    bits = [int(np.argmax(loss.sum(axis=0) <= tolerance)) + 1 for loss in losses]
    bits = [max(n, 1 + line.sines) for n, line in zip(bits, spectrum.lines, strict=True)]  # never empty
    while error(bits) > tolerance:
        bits[max(axes, key=lambda r: losses[r][:, bits[r] - 1].sum())] += 1
    return bits, error(bits)


def outside(spectrum: Spectrum, response: Response, bits: Sequence[int]) -> float:
    """A bound on |g| outside a window."""
    anything = PowerSpectrum(1.0, (None,) * len(bits))
    return max(float(_losses(spectrum, r, response, anything)[count - 1]) for r, count in enumerate(bits))


def _losses(spectrum: Spectrum, r: int, response: Response, content: PowerSpectrum) -> Reals:
    """Upper bounds on ‖g·data‖ over |k_r| ≥ 1, 2, 4, …, and a last zero for the window that keeps all."""
    line, power = spectrum.lines[r], content.power[r]
    edges = shells(line)
    angles = np.minimum(line.angles(edges), math.pi)
    rise = np.maximum(line.symbol(angles) - line.extremes[0], 0) if line.rising else 0 * edges
    bounds = response.outer(r, angles) if response.outer else response.bound(spectrum.lowest + rise)
    tails = content.norm * bounds if power is None else np.sqrt(np.cumsum((bounds**2 * power)[::-1])[::-1])
    return np.append(tails[np.searchsorted(edges, 2.0 ** np.arange(line.ring - 1))], 0.0)


def _power(data: Samples, r: int, line: Line) -> tuple[Reals | None, bool]:
    """Σ |coefficient|² over each shell of axis r and all of the other axes, and whether it was sampled."""
    if is_huge(data.box) and (profile := data.profile(r)) is not None and not profile.is_zero:
        power, sampled = _profile_power(AxisProfile.of(profile, 0.0), line.axis, line.edges)
        return None if power is None else power * (data.norm() / profile.norm()) ** 2, sampled
    return _transformed_power(data, r, line)


@lru_cache(maxsize=128)
def _profile_power(request: AxisProfile, axis: Axis, edges: bool) -> tuple[Reals | None, bool]:
    return _transformed_power(request.samples, 0, Line(axis, axis.symbol, edges=edges))


def _transformed_power(data: Samples, r: int, line: Line) -> tuple[Reals | None, bool]:
    edges = shells(line)

    def binned(values: Samples, along: Line) -> Reals:
        power = _marginal(values, r, along)
        shell = np.searchsorted(edges, abs(along.wavenumbers()), side="right") - 1
        return np.asarray(np.bincount(shell, power, len(edges)), dtype=float)

    with suppress(LimitError):  # the function's own tail still bounds the error
        if line.axis.cells > 2 * _COARSE:
            samples, coarse = _coarsened(data, r, line)
            if _resolves(samples, data, r, line.axis.cells):
                return _continued(binned(samples, coarse), edges, 2.0 ** (coarse.ring - 1)), True
        if line.axis.cells <= _LONGEST:
            return binned(data, line), False
    return None, False


def _continued(power: Reals, edges: Reals, highest: float) -> Reals:
    """The power with shells past the `highest` wavenumber of the samples, where it falls as a jump's does.

    A jump has the power c/k², so all wavenumbers past K hold as much as the octave below K.
    """
    octave = power[(highest / 2 <= edges) & (edges < highest)].sum()
    beyond = octave * highest / np.maximum(edges, highest)
    return np.asarray(power - np.diff(beyond, append=0.0))


def _marginal(data: Samples, r: int, line: Line) -> Reals:
    """The power of each mode of axis r, from tables over only the axes that some factor joins to r."""
    box = data.box
    joined = next((g for g in groups(f for term in data.terms for f in term.factors) if r in g), (r,))
    box.require_table(data.key, joined)
    rests: dict[Product, list[Product]] = {}
    for term in data.terms:
        inside = term.part(joined)
        outside = tuple(factor for factor in term.factors if factor not in inside.factors)
        rests.setdefault(inside, []).append(Product(term.weight, outside))
    if len(rests) * box.count(joined) > 4 * TABLE_ENTRIES:
        raise LimitError(f"{data.key}: its {len(rests)} terms are too many to transform")
    shape = [size if s in joined else 1 for s, size in enumerate(box.shape)]
    tables = (line.transformed(np.broadcast_to(part.table(box, data.key), shape), r) for part in rests)
    modes = np.array([np.moveaxis(table, r, 0).reshape(shape[r], -1) for table in tables])
    others = [Samples(box, tuple(terms), data.key) for terms in rests.values()]
    if len(others) == 1:
        power = (abs(modes[0]) ** 2).sum(axis=1)
        return np.asarray(power * (data.norm() ** 2 / power.sum()))
    gram = gram_matrix(others) / box.count(joined)
    return np.asarray(abs((modes.conj() * np.tensordot(gram, modes, axes=1)).sum(axis=(0, 2))))


def _resolves(coarse: Samples, fine: Samples, r: int, cells: int) -> bool:
    """Whether the coarse samples have the fine ones' norm, and are close to them at seeded points.

    The first test finds narrow features such as boundary data, and the second finds aliased waves.
    """
    random, stride = np.random.default_rng(0), cells / _COARSE
    points = [random.integers(values.start, values.stop, 512) for values in fine.box.ranges]
    nearest = np.clip(np.rint(points[r] / stride).astype(int), 1, _COARSE - 1)
    values = fine(*points)
    missed = values - coarse(*points[:r], nearest, *points[r + 1 :]) / math.sqrt(stride)
    close = np.linalg.norm(missed) <= 0.2 * np.linalg.norm(values)
    return bool(close) and math.isclose(coarse.norm(), fine.norm(), rel_tol=1e-3)


def _coarsened(data: Samples, r: int, line: Line) -> tuple[Samples, Line]:
    """The data at evenly spread nodes of axis r, scaled to the same norm if it is smooth."""
    stride, coarse = line.axis.cells / _COARSE, replace(line, axis=replace(line.axis, cells=_COARSE))
    spread = data.along(r, lambda values, j: values(np.rint(j * stride).astype(int)))
    return spread.on(data.box.replace(r, coarse.places)) * math.sqrt(stride), coarse
