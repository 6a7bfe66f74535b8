"""Bounds on the eigenvalues of −∇·(a∇u) + cu on a grid, from formulas.

They set the condition number that a polynomial must cover (Li, §2.1.4). They are rigorous as far as the sums
and extremes of the coefficients are exact.

The lower bound is the best of several. Comparison with the least coefficients always holds, and is exact if
they are constant. Hardy's sums suit a diffusion of high contrast, Temple's inequality suits smooth
coefficients, and the mean of the reaction suits one that vanishes in places. The result is positive whenever
c ≥ 0. For an indefinite operator, only constant coefficients give the distance of the spectrum from zero.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qpde._arrays import Reals
from qpde._errors import InputError, LimitError
from qpde._limits import TABLE_ENTRIES
from qpde.discretize.grids.axis import Axis, Modes
from qpde.discretize.grids.coefficients import Coefficients
from qpde.tensors.samples import Samples

Bound = tuple[float, str]
"""A value, and where it comes from."""

_RUNS = 256
"""A long chain of resistors is lumped into about this many."""
_RESONANCE = 1e-11
"""An eigenvalue this small against the reaction is zero up to rounding."""


def highest(grid: Coefficients) -> float:
    """The sum of the greatest eigenvalues of the terms of A."""
    pairs = zip(grid.axes, grid.diffusion, strict=True)
    faces = sum(2 * max(rho.peak() for rho in pair) / axis.spacing for axis, pair in _sides(grid))
    return sum(a.bounds()[1] * axis.highest for axis, a in pairs) + grid.volume.bounds()[1] + faces


def _sides(grid: Coefficients) -> Iterator[tuple[Axis, tuple[Samples, Samples]]]:
    return zip(grid.axes, grid.robin, strict=True)


def lowest(grid: Coefficients) -> Bound:
    """The best of several lower bounds on the least eigenvalue, or on the second if A is singular."""
    first, second = (value + grid.volume.bounds()[0] for value in _lowest_two(grid.weakest))
    compared = second if grid.singular else first
    if grid.separable:
        return compared, "the secular equation of the Robin sides" if grid.faces else "a closed form"
    bounds = [(compared, "comparison with the least coefficients")]
    for bound in (_by_resistances, _by_mean_reaction, _by_temple):
        with suppress(LimitError):  # each bound holds alone, so one that needs a huge table is left out
            bounds += bound(grid)
    return max(bounds, key=lambda bound: bound[0])


def _lowest_two(modes: Sequence[Modes]) -> tuple[float, float]:
    """The two least eigenvalues of the Kronecker sum of `modes`."""
    values = [line.eigenvalues(2) for line in modes]
    first = math.fsum(pair[0] for pair in values)
    return first, first + min(
        (float(pair[1] - pair[0]) for pair in values if len(pair) > 1), default=math.inf
    )


def _by_resistances(grid: Coefficients) -> Iterator[Bound]:
    """Compare each axis with a chain of resistors h/a, taking the least a across the other axes."""
    values = []
    for r, (line, a) in enumerate(zip(grid.weakest, grid.diffusion, strict=True)):
        value = float(line.eigenvalues(2)[int(grid.singular)])
        if r in a.axes:
            ends, table = grid.profile(r, _RUNS)
            lengths, least = np.diff(ends) * line.axis.spacing, table.min(axis=1)
            exact = table.size == a.box.count(a.axes)
            margin = 1.0 if exact else 0.99 * min(a.bounds()[0] / least.min(), 1.0)
            value = max(value, margin * _chain(line, lengths, lengths / least, grid.singular))
        values.append(value)
    value = min(values) if grid.singular else sum(values) + grid.volume.bounds()[0]
    yield value, "Hardy sums over the diffusion"


def _chain(line: Modes, lengths: Reals, resistances: Reals, second: bool) -> float:
    """A lower bound on the first eigenvalue of a chain, or on the second if no end is grounded."""
    axis = line.axis
    masses = (lengths + np.roll(lengths, 1)) / 2 if axis.periodic else np.convolve(lengths, [0.5, 0.5])
    if second:  # DD† has the same non-zero spectrum, and is a grounded chain with the roles exchanged
        inner = resistances[: len(masses) - 1]  # cutting a ring only lowers its eigenvalues
        return _hilbert_schmidt(inner, masses[1:-1], 1 / masses[0], 1 / masses[-1])
    ends = [
        math.inf if kind == "dirichlet" else line.robin[end] for end, kind in enumerate((axis.low, axis.high))
    ]
    return _hilbert_schmidt(masses, resistances, *ends) if any(ends) else 0.0


def _hilbert_schmidt(masses: Reals, resistances: Reals, low: float, high: float) -> float:
    """λ₁ ≥ (Σ λ_k⁻²)^-½ = (Σ m_i m_j g_ij²)^-½, for a chain with conductances `low` and `high` to ground.

    For i ≤ j, g_ij = L_i R_j / (L_i + R_i), with L and R the resistances to ground through either end.
    """
    inside = np.concatenate([[0.0], np.cumsum(resistances)])
    left = inside + 1 / low if low else np.ones_like(inside)
    right = np.append(np.cumsum(resistances[::-1])[::-1], 0.0) + 1 / high if high else np.ones_like(inside)
    total = left[0] + right[0] if low and high else 1.0
    weights = masses * left**2
    return float(total / math.sqrt((masses * right**2) @ (2 * np.cumsum(weights) - weights)))


def _by_mean_reaction(grid: Coefficients) -> Iterator[Bound]:
    """Count the reaction above its minimum, and Robin sides on which ρ varies.

    On a line that ends on such a side, the least eigenvalue is concave in ρ. So a quarter of the
    diffusion turns ρ into a reaction (ρ/ρ_max) λ(ρ_max) throughout the volume.
    """
    if grid.singular:
        return
    least = grid.volume.bounds()[0]
    excess = grid.volume - least
    if excess.axes:
        yield least + _with_reaction(grid, grid.weakest, excess), "the mean of the reaction"
    if any(rho.axes for *_, rho in grid.faces):
        modes = [replace(line, robin=(0.0, 0.0)) for line in grid.weakest]
        for r, end, rho in grid.faces:
            line, peak = grid.weakest[r], rho.peak()
            quarter = Modes(line.axis, line.diffusion / 4, (0.0, peak) if end else (peak, 0.0))
            excess += rho * (float(quarter.eigenvalues(1)[0]) / peak)
            modes[r] = replace(modes[r], diffusion=modes[r].diffusion - quarter.diffusion)
        yield least + _with_reaction(grid, modes, excess), "the mean of the Robin coefficient"


def _with_reaction(grid: Coefficients, modes: Sequence[Modes], c: Samples) -> float:
    """A lower bound on K + c for c ≥ 0, where K has the eigenpairs `modes` and the lowest is (λ, φ).

    K ≥ λ + g(1 − φφ†) with the spectral gap g, and c ≥ cφφ†c/⟨c⟩ with the mean ⟨c⟩ = φ†cφ. That
    leaves a 2 × 2 problem: μ² − (g + ⟨c²⟩/⟨c⟩)μ + g⟨c⟩ = 0.
    """
    first, second = _lowest_two(modes)
    phi = grid.mode(modes, [0] * len(modes)).values
    mean, g = grid.inner(phi, c * phi).real, second - first
    if mean <= 0 or math.isinf(g):
        return first
    trace = g + grid.inner(c * phi, c * phi).real / mean
    return first + 2 * g * mean / (trace + math.sqrt(max(trace**2 - 4 * g * mean, 0.0)))


def _by_temple(grid: Coefficients) -> Iterator[Bound]:
    """λ₁ ≥ ⟨A⟩ − (⟨A²⟩ − ⟨A⟩²)/(μ − ⟨A⟩) in any state with ⟨A⟩ < μ ≤ λ₂."""
    if grid.singular:
        return
    mean, square = grid.moments(grid.mode(grid.weakest, [0] * len(grid.axes)))
    second = _lowest_two(grid.weakest)[1] + grid.volume.bounds()[0]
    if mean < second:
        variance = square * (1 + 1e-12) - mean**2
        yield mean - variance / (second - mean), "Temple's inequality"


def indefinite_gap(grid: Coefficients) -> float | None:
    """min |Σ_r λ_r + c| over all modes for constant coefficients, or None if too many lie below −c."""
    if not grid.separable:
        return None
    shift = -grid.volume.bounds()[0]
    sums = np.zeros(1)
    for line in grid.weakest:
        axis = line.axis
        angle = 2 * math.asin(min(1.0, axis.spacing / 2 * math.sqrt(max(shift, 0.0) / line.diffusion)))
        count = min(int(angle * axis.cells / math.pi) + 4, len(axis.nodes))
        if count * sums.size > TABLE_ENTRIES:
            return None
        values = line.eigenvalues(count)
        if count > line.count and values[line.count] <= shift:
            return None
        sums = np.unique(np.add.outer(sums, values))
        sums = sums[: np.searchsorted(sums, shift, side="right") + 1]
    gap = float(np.abs(sums - shift).min())
    if gap <= _RESONANCE * shift:
        raise InputError(
            f"{grid.volume.key}: {-shift:.12g} is a resonance: it cancels an eigenvalue of the discrete "
            "operator, so there is no unique solution. Change the reaction or the number of cells."
        )
    return gap
