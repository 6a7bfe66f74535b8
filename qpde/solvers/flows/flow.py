"""The problem and the result that all solvers of linear ODEs share.

A flow is u′ = (−iH + K)u + f(t), with the generator split into Hermitian matrices H and K (Li, §3.6).
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde.discretize.time.profiles import Impulse, Measure, Piecewise, Profile
from qpde.encodings._encoding import Encoding, conformed, identity
from qpde.encodings._space import Space, leaking

MOST_GROWTH = 20.0
"""The greatest exponent of growth. Past a factor of e to this power, rounding exceeds any tolerance."""


class Modulated(NamedTuple):
    """A function of time g(t), the `profile`, times an encoded vector or matrix."""

    profile: Piecewise
    encoding: Encoding


class Coupling(NamedTuple):
    """A forcing f that enters a flow both as its source and in its generator, as after Carleman lifting.

    Attributes:
        sensitivity: (a, b) such that freezing f on steps moves what is read of u(T) by at most
            ∫‖d‖·(a + b‖d′‖)dt, where d′ = f − f̄.
        table: The vectors of f as rows, if they are short.
        terms: With a table, the drive and the source for given values of the profiles, unless f is then zero.
    """

    sensitivity: tuple[float, float]
    table: Array | None
    terms: Callable[[Reals], tuple[Encoding, Encoding] | None]


@dataclass(frozen=True, eq=False)
class Flow:
    """u′ = L(t)u + Σ `sources` from u(0) = `initial` to `time`, with L = centre − iH + K + Σ `drives`.

    Give H and K, either of which may be absent, or −iH + K as `generator`, or all three, and each method
    takes the cheaper form. Keep a multiple of the identity in `centre`: there it costs no queries. The
    solvers take each encoding as exact, so its `error` belongs in `spent`.

    Attributes:
        time: The final time T.
        tolerance: The error that u(T) may have, relative to `data_norm`.
        data_norm: Usually ‖u(0)‖ + ∫‖f‖dt.
        growth: An upper bound on the eigenvalues of (L + L†)/2 at all times. It may be negative.
        initial: A vector, or the identity for the propagator.
        sources: Vectors, whose profiles share their panels.
        drives: The parts of L that depend on time.
        floor: A lower bound on the eigenvalues of (L + L†)/2, if one is better than the alphas give.
        norm: An upper bound on ‖L‖, if one is better than the alphas give.
        spent: The part of `tolerance` that loading and coefficients have used.
        entries: Gives L as a sparse matrix, for the solvers that list its entries on a small grid.
        coupling: Sharper bounds for the case that the drives and the sources come from one forcing.
        felt_force: What may stand for `force` in a dilation, since L dissipates most of the sources.
    """

    time: float
    tolerance: float
    data_norm: float
    growth: float
    initial: Encoding | None = None
    sources: tuple[Modulated, ...] = ()
    hamiltonian: Encoding | None = None
    dissipation: Encoding | None = None
    generator: Encoding | None = None
    centre: float = 0.0
    drives: tuple[Modulated, ...] = ()
    floor: float = -math.inf
    norm: float = math.inf
    spent: float = 0.0
    coupling: Coupling | None = None
    entries: Callable[[], sparse.csr_array] | None = None
    felt_force: float | None = None

    def __post_init__(self) -> None:
        gain(self.spectrum[1], self.time)

    @cached_property
    def space(self) -> Space:
        """The basis states that hold u."""
        parts = (self.hamiltonian, self.dissipation, self.generator, *(part for _, part in self.drives))
        data = (self.initial, *(part for _, part in self.sources))
        return leaking(next(part.rows for part in (*parts, *data) if part))

    def square(self, matrix: Encoding) -> Encoding:
        """A part of the generator, as a matrix from `space` to `space`."""
        return conformed(matrix, self.space, self.space)

    @property
    def terms(self) -> list[tuple[Profile, Encoding]]:
        """The pairs (profile, vector) of Duhamel's formula: u(0) as an impulse, and then the sources."""
        return [*([(Impulse(self.time), self.initial)] if self.initial else []), *self.sources]

    @property
    def force(self) -> float:
        """A bound on ‖f‖ at all times."""
        return sum(profile.peak * vector.alpha for profile, vector in self.sources)

    def recentred(self, centre: float) -> "Flow":
        """The same flow with another centre. A K that is absent stays so, and the flow then keeps its own."""
        if centre == self.centre or not (self.dissipation or self.generator):
            return self
        rest = identity(self.space) * (self.centre - centre)
        dissipation = self.square(self.dissipation) + rest if self.dissipation else self.hamiltonian and rest
        generator = self.generator and self.square(self.generator) + rest
        return replace(self, centre=centre, dissipation=dissipation, generator=generator)

    def with_ends_apart(self) -> "tuple[Flow, Encoding | None]":
        """The flow with the impulses at time 0 in u(0), and those at time T as a vector to add.

        Only a flow with drives needs that, since it runs in steps. Impulses in between become sources of
        their own, unless they are as small as the jumps between the panels of a fit.
        """
        if not self.drives:
            return self, None
        starts, ends, sources, missed = [self.initial and self.column(self.initial)], [], [], 0.0
        for profile, vector in self.sources:
            if profile.peak:
                sources.append(Modulated(Piecewise(profile.edges, profile.series), vector))
            if isinstance(profile, Measure):
                first, *_, last = profile.masses.tolist()
                starts.append(self.column(vector) * first if first else None)
                ends.append(self.column(vector) * last if last else None)
                inner = np.pad(profile.masses[1:-1], 1)
                sizes = gain(self.growth, self.time) * abs(inner) * vector.alpha
                is_kept = sizes > self.allowance / (4 * len(inner) * len(self.sources))
                missed += sizes[~is_kept].sum()
                if is_kept.any():
                    sources.append(
                        Modulated(Measure(profile.edges, (profile * 0.0).series, inner * is_kept), vector)
                    )
        spent = self.spent + missed / self.data_norm
        return replace(self, initial=total(starts), sources=tuple(sources), spent=spent), total(ends)

    def column(self, vector: Encoding) -> Encoding:
        """The initial vector or a source, with its rows on `space`."""
        return conformed(vector, self.space, vector.columns)

    @property
    def steady(self) -> Encoding | None:
        """−iH + K as one encoding on `space`, or None if both are absent."""
        return total(map(self.square, self.parts))

    @property
    def apart(self) -> tuple[Encoding | None, Encoding | None]:
        """H and K on `space`, or None and −iH + K if the two are not both known."""
        if self.generator or not self.hamiltonian:
            return None, self.steady
        return self.square(self.hamiltonian), self.dissipation and self.square(self.dissipation)

    @property
    def parts(self) -> list[Encoding]:
        """The terms of −iH + K."""
        if self.generator:
            return [self.generator]
        return [part for part in (self.dissipation, self.hamiltonian and -1j * self.hamiltonian) if part]

    @property
    def is_hermitian(self) -> bool:
        return not (self.hamiltonian or self.generator or self.drives)

    @property
    def allowance(self) -> float:
        """The absolute error that is left to the solver."""
        return (self.tolerance - self.spent) * self.data_norm

    @cached_property
    def spectrum(self) -> tuple[float, float]:
        """An interval that holds the eigenvalues of (L + L†)/2."""
        radius = min((part.alpha for part in (self.dissipation, self.generator) if part), default=0.0)
        radius += self._drive
        top = min(self.growth, self.centre + radius)
        return min(max(self.floor, self.centre - radius), top), top

    def rate(self, shift: float = 0.0) -> float:
        """An upper bound on ‖L − shift‖."""
        bounds = [self.norm + abs(shift)]
        if self.generator:
            bounds.append(abs(self.centre - shift) + self.generator.alpha + self._drive)
        if self.hamiltonian or self.dissipation or not self.generator:
            skew = self._drive + (self.hamiltonian.alpha if self.hamiltonian else 0.0)
            bounds.append(skew + max(abs(end - shift) for end in self.spectrum))
        return min(bounds)

    @property
    def _drive(self) -> float:
        return sum(profile.peak * part.alpha for profile, part in self.drives)

    def solved(
        self,
        state: Encoding,
        alpha: float,
        error: float,
        details: Mapping[str, float | int],
        shift: float | None = None,
    ) -> "Solved":
        """Wrap a solver's state and absolute error as its result, with a note on what a positive shift costs.

        The `shift` is the top of `spectrum` unless it is given.
        """
        top, error = self.spectrum[1] if shift is None else shift, error + self.spent * self.data_norm
        state = replace(state, error=error)
        if top * self.time < 1e-9:
            return Solved(state, alpha, error / self.data_norm, details)
        price = math.exp(top * self.time)
        note = (
            f"The generator's Hermitian part may reach {top:.4g} and is shifted by that much, which divides "
            f"the amplitude of success by up to {price:.4g}."
        )
        state = replace(state, _notes=(*state._notes, note))
        return Solved(state, alpha, error / self.data_norm, {**details, "shift": top, "shift_price": price})


@dataclass(frozen=True)
class Solved:
    """The encoded u(T), which carries the report's notes.

    `alpha` is that of the matrix that is queried, and `error` is relative to the flow's `data_norm`.
    """

    state: Encoding
    alpha: float
    error: float
    details: Mapping[str, float | int] = field(default_factory=dict)


def total(parts: Iterable[Encoding | None]) -> Encoding | None:
    """The sum of the encodings, where None stands for zero."""
    terms = [part for part in parts if part]
    return sum(terms[1:], terms[0]) if terms else None


def gain(growth: float, time: float) -> float:
    """e^{max(growth, 0)·time}, which bounds the norm of the propagator over any time up to this one."""
    if growth * time > MOST_GROWTH:
        raise LimitError(
            f"time: the generator's Hermitian part may reach {growth:.4g}, and a shift by that much costs a "
            f"factor of e^{growth * time:.4g}, so that rounding exceeds any tolerance; shorten `time`"
        )
    return math.exp(max(growth, 0.0) * time)
