"""An operator on a grid as a diffusion A₀ plus terms B of lower order, and the bounds that this gives.

Below, L = A₀ + B, and ‖y‖₀² = ⟨y, A₀y⟩ is the energy of the diffusion with its Robin sides.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from qpde._arrays import Reals
from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.coefficients import Coefficients
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.local_trials import local_trials
from qpde.discretize.grids.solution_bound import SPIKY
from qpde.discretize.lower_order import LowerOrder, Term, by_parts, near_sides, slopes_and_sums
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.stencil import Stencil, positive_part
from qpde.tensors.samples import Samples

_NEXT_NODE = 8
"""The number n in u₁² ≤ (1 + 1/n)·u₀² + (1 + n)·(u₁ − u₀)², which moves a loss from a node onto the side."""
_ABSORBED = 0.9
"""The greatest share of a Robin coefficient that may make up for a loss on its side."""


class Garding(NamedTuple):
    """The constants of Gårding's inequality Re⟨y, Ly⟩ ≥ share·‖y‖₀² − speed·‖y‖₀‖y‖ − growth·‖y‖²."""

    share: float
    speed: float
    growth: float

    def energy(self, linear: float, constant: float, norm: float, shift: float) -> float:
        """The greatest E, with E² = ‖y‖₀² + shift·norm², for which Re⟨y, Ly⟩ ≤ linear·E + constant."""
        half = (linear + self.speed * norm) / self.share / 2
        rest = constant + max(self.growth + self.share * shift, 0.0) * norm**2
        return half + math.sqrt(half**2 + rest / self.share)

    def least(self, energies: Reals) -> Reals:
        """Lower bounds on Re⟨y, Ly⟩ for ‖y‖ = 1, if ‖y‖₀² is at least each of the energies."""
        root = np.maximum(np.sqrt(energies), self.speed / self.share / 2)
        return np.asarray(self.share * root**2 - self.speed * root - self.growth)


@dataclass(frozen=True, eq=False)
class WeakForm:
    """The `operator` is A₀ + B. A₀ has the `diffusion` of each field, and the `stencil` B has the rest."""

    operator: Operator
    diffusion: tuple[GridOperator, ...]
    stencil: Stencil

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.diffusion[0].axes

    @cached_property
    def terms(self) -> LowerOrder:
        return by_parts(self.stencil, self.axes)

    @cached_property
    def weakest(self) -> list[float]:
        """The least diffusion along each axis."""
        return [min(A.diffusion[r].bounds()[0] for A in self.diffusion) for r in range(len(self.axes))]

    @cached_property
    def decay(self) -> float:
        """A lower bound on the eigenvalues of A₀."""
        return min(A.decay for A in self.diffusion)

    @cached_property
    def reaction(self) -> float:
        """A bound on the terms that read values."""
        return sum(term.coefficient.peak() for term in self.terms.values)

    def speed(self, terms: LowerOrder) -> float:
        """A number b for which the slope terms have at most the norm b·‖y‖₀."""
        peaks = [
            sum(t.coefficient.peak() for t in terms.slopes if t.axis == r) for r in range(len(self.axes))
        ]
        return math.hypot(*(peak / math.sqrt(a) for peak, a in zip(peaks, self.weakest, strict=True)))

    @cached_property
    def inequalities(self) -> list[Garding]:
        found = [self._term_by_term()]
        with suppress(LimitError, NotApplicableError):  # the first holds alone
            found += self._by_symmetry()
        return found

    def _term_by_term(self) -> Garding:
        """A trace obeys |y(side)|² ≤ ‖y‖²/L + 2‖Dy‖‖y‖ on an axis of length L."""
        speed, growth = self.speed(self.terms), -self.least_of(self.terms.values)
        for term in self.terms.traces:
            loss = max(-term.least, 0.0)
            speed += 2 * loss / math.sqrt(self.weakest[term.axis])
            growth += loss / self.axes[term.axis].length
        return Garding(1.0, speed, growth)

    def least_of(self, terms: Sequence[Term]) -> float:
        """A lower bound on Re⟨y, By⟩/‖y‖² for terms that read values."""
        least = sum(term.least for term in terms)
        if any(term.step for term in terms):
            zero, box = (0,) * len(self.axes), self.stencil.diagonal.box
            own = sum((term.coefficient for term in terms if not term.step), Samples(box))
            links = {(*zero, term.step): term.coefficient for term in terms if term.step}
            with suppress(LimitError):  # the sum holds alone
                least = max(least, _lowest(Stencil(self.stencil.axes, own, links)))
        return least

    def _by_symmetry(self) -> list[Garding]:
        """For a real symmetric stencil, ⟨y, By⟩ = Σ (row sum)·y² − Σ link·(y[j + 1] − y[j])².

        That of advection has the row sums −½∇·β, and a loss of ½|β| on the two nodes next to a side where the
        flow enters. A Robin coefficient there makes up for it. Positive links cost a share of order h.
        """
        if not self.stencil.is_real:
            return []
        slopes, sums = slopes_and_sums(self.stencil.symmetric, self.axes)
        if any(term.step for term in slopes):
            return []
        share = robin_share = 1.0
        for term in slopes:
            positive = max((term.coefficient * (2 * term.end - 1.0)).bounds()[1], 0.0)
            share -= math.sqrt(2) * positive * self.axes[term.axis].spacing / self.weakest[term.axis]
        total, sides = near_sides(sums.pop(0), self.axes)
        speed = 0.0
        growth = -self.least_of([Term(total), *(Term(values, step) for step, values in sums.items())])
        for first, second in sides:
            axis, a = self.axes[first.axis], self.weakest[first.axis]
            share -= (1 + _NEXT_NODE) * max(-second.least, 0.0) * axis.spacing / a
            loss = max(-first.least, 0.0) + (1 + 1 / _NEXT_NODE) * max(-second.least, 0.0)
            robin = min(A.coefficients.robin[first.axis][first.end].bounds()[0] for A in self.diffusion)
            if loss < _ABSORBED * robin:
                robin_share = min(robin_share, 1 - loss / robin)
            else:
                speed += 2 * loss / math.sqrt(a)
                growth += loss / axis.length
        return [Garding(min(share, robin_share), speed, growth)] if share > 0 else []

    @cached_property
    def coercivity(self) -> float:
        """A lower bound on Re⟨y, Ly⟩/‖y‖², and so on the singular values if it is positive."""
        return float(self.least_real(np.array(self.decay)))

    def least_real(self, energies: Reals) -> Reals:
        """Lower bounds on Re⟨y, Ly⟩ for ‖y‖ = 1, if ‖y‖₀² is at least each of the energies."""
        return np.asarray(np.max([bound.least(energies) for bound in self.inequalities], axis=0))

    def greatest_imaginary(self, energies: Reals) -> Reals:
        """Upper bounds on |Im⟨y, Ly⟩| for ‖y‖ = 1, if ‖y‖₀² is at most each of the energies."""
        values, traces = (
            [term for term in terms if term.step or not term.coefficient.is_real]
            for terms in (self.terms.values, self.terms.traces)
        )
        turned = ([t._replace(coefficient=t.coefficient * turn) for t in values] for turn in (1j, -1j))
        speed, constant = self.speed(self.terms), -min(map(self.least_of, turned))
        for term in traces:
            speed += 2 * term.coefficient.peak() / math.sqrt(self.weakest[term.axis])
            constant += term.coefficient.peak() / self.axes[term.axis].length
        return np.asarray(speed * np.sqrt(energies) + constant)

    def response(self, least: float, shift: float) -> float:
        """A bound V on E for Ly = f or L†y = f with ‖f‖ = 1, where E² = ‖y‖₀² + shift·‖y‖².

        With `least` as a bound on the singular values, both ‖y‖ and Re⟨y, Ly⟩ are at most 1/`least`.
        """
        return min(bound.energy(0.0, 1 / least, 1 / least, shift) for bound in self.inequalities)

    def inf_sup(self, least: float, shift: float) -> float:
        """A lower bound on the least singular value of L from the norm E of `response` to its dual.

        If Ly has the dual norm 1, then Re⟨y, Ly⟩ ≤ E, and ‖y‖ ≤ V by duality.
        """
        norm = self.response(least, shift)
        return 1 / min(bound.energy(1.0, 0.0, norm, shift) for bound in self.inequalities)

    @memoized
    def solution_bound(self, load: Samples) -> float:
        """A lower bound on ‖y‖/‖b‖ for Ly = b.

        For a diffusion A₁ and the rest B₁ = L − A₁, the solution A₁⁻¹b = y + A₁⁻¹B₁y has a bound of its own.
        A₁ is A₀ plus a constant, which is the middle of B's own reaction or else makes A₁ definite.
        """
        own = [term for term in self.terms.values if not term.step]
        middle = sum(term.least + term.coefficient.peak() for term in own) / 2
        scale = min(a / axis.length**2 for a, axis in zip(self.weakest, self.axes, strict=True))
        shift = middle if middle > 0 or self.decay else scale
        grids = [replace(A.coefficients, volume=Samples.full(shift, A.box)) for A in self.diffusion]
        rest = self.stencil.plus(-shift)
        bounds = [self._compared(load, grids, by_parts(rest, self.axes), [], on_solution=True)]
        with suppress(LimitError, NotApplicableError):  # the first holds alone
            if len(grids) == 1 and rest.is_real:
                grids[0], adjoint, moved = _with_adjoint_sides(grids[0], rest.adjoint)
            else:
                adjoint, moved = by_parts(rest.adjoint, self.axes), []
            bounds.append(self._compared(load, grids, adjoint, moved, on_solution=False))
        if max(bounds) * scale < SPIKY:
            with suppress(LimitError, NotApplicableError):
                bounds += self._by_local_trials(load)
        return max(bounds)

    def _by_local_trials(self, load: Samples) -> list[float]:
        """|⟨b, φ⟩|/(‖L†φ‖·‖b‖) for trial functions φ around the load's spikes, each in one field."""
        slopes, sums = slopes_and_sums(self.stencil.adjoint, self.axes)
        speed, bounds = self.speed(LowerOrder(slopes, [], [])), []
        for k, b in enumerate(self.operator.parts_of(load)):
            grid = self.diffusion[k].coefficients
            for local in local_trials(grid, b, ()) if not b.is_zero else ():
                phi = local.trial
                energy, square = local.grid.moments(phi)
                peaks = ((values * phi.values.on(values.box)).peak() for values in sums.values())
                image = (
                    math.sqrt(square) + speed * math.sqrt(energy) + sum(peaks) * grid.nodes.root_mass.norm()
                )
                bounds.append(abs(b.inner(phi.values * grid.nodes.root_mass)) / (image * load.norm()))
        return bounds

    def _compared(
        self,
        load: Samples,
        grids: Sequence[Coefficients],
        terms: LowerOrder,
        moved: Sequence[Term],
        on_solution: bool,
    ) -> float:
        """The least ‖y‖ for which ‖y + A₁⁻¹B₁y‖ can reach its bound, if the load has the norm 1.

        The `terms` are those of B₁, whose differences act `on_solution`, or else those of B₁†, whose
        differences act on A₁⁻¹ of a unit vector. Gårding's inequality bounds ‖y‖₀. A term that was
        `moved` by one node errs by the step of each function there, which is at most √h·‖D·‖.
        """
        fields = [GridOperator(grid) for grid in grids]
        if (lowest := min(A.decay for A in fields)) <= 0:
            return 0.0
        loads = self.operator.parts_of(load)
        sizes = [A.solution_bound(b) * b.norm() / load.norm() for A, b in zip(fields, loads, strict=True)]
        plain, reaction = math.hypot(*sizes), sum(term.coefficient.peak() for term in terms.values)

        def trace(r: int, norm: float, energy: float) -> float:
            return math.sqrt(norm**2 / self.axes[r].length + 2 * norm * energy / math.sqrt(self.weakest[r]))

        tests = [trace(r, 1 / lowest, lowest**-0.5) for r in range(len(self.axes))]

        def excess(share: float) -> float:
            norm = share * plain
            energy = min(bound.energy(0.0, norm, norm, 0.0) for bound in self.inequalities)
            slopes = self.speed(terms) * (energy if on_solution else norm * math.sqrt(lowest))
            sides = sum(
                t.coefficient.peak() * trace(t.axis, norm, energy) * tests[t.axis] for t in terms.traces
            )
            for t in moved:
                step = t.coefficient.peak() * math.sqrt(self.axes[t.axis].spacing / self.weakest[t.axis])
                sides += step * (energy * tests[t.axis] + trace(t.axis, norm, energy) / math.sqrt(lowest))
            return norm + (slopes + reaction * norm) / lowest + sides - plain

        return plain * float(scipy.optimize.brentq(excess, 0.0, 1.0, xtol=1e-300, rtol=1e-9, maxiter=2000))


def _lowest(local: Stencil) -> float:
    """The least eigenvalue of the Hermitian part of terms between fields, or a bound if they vary."""
    *grid, fields = local.axes
    terms, corner = local.terms(), [np.array(axis.nodes[0]) for axis in grid]
    if any(r < len(grid) for values in terms.values() for r in values.axes):
        return local.lowest
    rows = np.array(fields.nodes)
    bands = [values(*corner, rows)[:, None] * np.eye(len(rows), k=o[-1]) for o, values in terms.items()]
    matrix = np.sum(bands, axis=0)
    return float(np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)[0])


def _with_adjoint_sides(grid: Coefficients, adjoint: Stencil) -> tuple[Coefficients, LowerOrder, list[Term]]:
    """A₁ with the traces of a real B† in its Robin sides, as far as those stay non-negative.

    The other results are the rest of B†, and the terms that were moved from the next node onto a side.
    """
    slopes, sums = slopes_and_sums(adjoint, grid.axes)
    values, sides = near_sides(sums[0], grid.axes)
    robin, traces = [list(pair) for pair in grid.robin], []
    for first, second in sides:
        total = robin[first.axis][first.end] + first.coefficient + second.coefficient
        robin[first.axis][first.end] = positive_part(total)
        traces.append(first._replace(coefficient=positive_part(-total)))
    changed = replace(grid, robin=tuple((low, high) for low, high in robin))
    return changed, LowerOrder(slopes, [Term(values)], traces), [second for _, second in sides]
