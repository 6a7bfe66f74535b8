"""Stencils that reach past the nearest neighbour on periodic axes, as A = G†G with G = √a·q(S)·D.

S is the shift and D the forward difference. By the theorem of Fejér and Riesz, every symbol that is nowhere
negative has such a polynomial q, whatever the signs of its couplings.

For the couplings [5, −1], q(S) is 1.618 − 0.618·S. The strain Gu then has an energy of the stencil's order,
but it is not centred on its edge. So a diffusion that varies takes the centred q = (26 − S − S⁻¹)/24, which
has fourth order too.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np
from numpy.polynomial import Chebyshev, polynomial
from scipy import sparse

from qpde._arrays import Array, Reals
from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.discretize.grids.coefficients import Coefficients, assembled_gradient, assembled_matrix
from qpde.discretize.grids.differences import GridOperator, OnGrid
from qpde.discretize.operator import Elliptic
from qpde.problems.boundary import grid_sides
from qpde.problems.couplings import extremes, stiffening
from qpde.problems.grid import Grid
from qpde.problems.terms import Statement
from qpde.tensors.samples import Samples

_FOURTH_ORDER = (4 / 3, -1 / 12)


@dataclass(frozen=True)
class Taps:
    """q(z) = Σ_i weights[i]·z^(first + i)."""

    weights: tuple[float, ...] = (1.0,)
    first: int = 0

    @cached_property
    def squared(self) -> Chebyshev:
        """|q(e^{iθ})|², as a series in cos θ."""
        lags = np.correlate(self.weights, self.weights, "full")[len(self.weights) - 1 :]
        return Chebyshev(np.append(lags[0], 2 * lags[1:]))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return extremes(self.squared)

    def items(self) -> list[tuple[int, float]]:
        return list(enumerate(self.weights, self.first))

    def symbol(self, angles: Reals) -> Array:
        return np.asarray(sum(weight * np.exp(1j * step * angles) for step, weight in self.items()))

    def along(self, axis: int, values: Samples) -> Samples:
        """q(S) along a periodic axis."""
        if self == NARROW:
            return values
        size = values.box.ranges[axis].stop
        return values.along(
            axis, lambda u, j: np.asarray(sum(w * u((j + i) % size) for i, w in self.items()))
        )


NARROW = Taps()
_CENTRED = Taps((-1 / 24, 13 / 12, -1 / 24), -1)
"""The slope at an edge's midpoint to fourth order, which a coefficient that varies needs."""


def fejer_riesz(couplings: Sequence[float]) -> Taps:
    """The q without roots in the open unit disk for which |q(e^{iθ})|²·sin²(θ/2) = Σ η_l·sin²(lθ/2).

    Each root x of that quotient in cos θ gives the roots z and 1/z with z + 1/z = 2x, of which one is taken.
    """
    series = stiffening(couplings)
    x = np.sort(series.roots().astype(complex))
    roots = x + np.sqrt(x - 1) * np.sqrt(x + 1)
    touching = np.flatnonzero((x.imag == 0) & (abs(x) < 1))  # double roots, which take z and its conjugate
    roots[touching[1::2]] = roots[touching[1::2]].conj()
    weights = polynomial.polyfromroots(1 / roots)[::-1].real
    taps = Taps(tuple((weights * math.sqrt(series.coef[0]) / np.linalg.norm(weights)).tolist()))
    if np.abs((taps.squared - series).coef).max() > 1e-11 * series.coef[0]:
        raise LimitError(
            "options.stencil: the symbol touches zero so flatly that rounding spoils its factor. "
            "Raise the first coupling a little."
        )
    return taps


def wide_key(statement: Statement) -> str | None:
    """The option that widens the stencil, if there is one and the problem can take it."""
    options, domain = statement.options, statement.domain
    if options.stencil is None and options.order == 2:
        return None
    key = "options.order" if options.stencil is None else "options.stencil"
    if options.stencil is not None and options.order != 2:
        raise InputError(f"{key}: options.order = 4 is a stencil too. Remove one of them.")
    sides = grid_sides(statement.unknowns[0].boundary, domain.dimension) if isinstance(domain, Grid) else ()
    if all(low.kind != "periodic" for low, _ in sides):
        raise InputError(f"{key}: it acts on a grid's periodic axes, and there is none. Remove it.")
    return key


def _axis_taps(coefficients: Coefficients, couplings: Sequence[float] | None) -> tuple[Taps, ...]:
    """The taps of each axis, for the given couplings or else for fourth order."""
    varying = any(a.axes for a in coefficients.diffusion)
    if couplings and varying:
        raise InputError(
            f"options.stencil: its couplings are the same everywhere, but {coefficients.diffusion[0].key} "
            "varies in space. Give a constant, or use options.order = 4."
        )
    taps = _CENTRED if varying else fejer_riesz(couplings or _FOURTH_ORDER)
    return tuple(taps if axis.periodic else NARROW for axis in coefficients.axes)


class WideOperator(OnGrid):
    """A = Σ_r D_r† q_r(S_r)† diag(a_r) q_r(S_r) D_r + diag(reaction). `plain` is the same with q = 1."""

    described = "a wide stencil (options.stencil or options.order)"

    def __init__(self, coefficients: Coefficients, couplings: Sequence[float] | None) -> None:
        super().__init__(coefficients)
        self.plain, self.taps = GridOperator(coefficients), _axis_taps(coefficients, couplings)

    @cached_property
    def least_reaction(self) -> float:
        return self.plain.least_reaction

    def _differences(self) -> Iterator[sparse.csr_array]:
        """q_r(S_r)·D_r for each axis."""
        for axis, q in zip(self.axes, self.taps, strict=True):
            edges, difference = np.arange(axis.cells), axis.difference()
            yield reduce(add, (weight * difference[(edges + i) % axis.cells] for i, weight in q.items()))

    def matrix(self) -> sparse.csr_array:
        return assembled_matrix(self.coefficients, self._differences())

    def gradient(self) -> sparse.csr_array:
        return assembled_gradient(self.coefficients, self._differences())

    def _compared(self, end: int) -> GridOperator:
        """A three-point operator that lies below (0) or above (1) this one."""
        diffusion = tuple(
            a if q == NARROW else Samples.full(a.bounds()[end] * q.bounds[end], a.box, a.key)
            for a, q in zip(self.plain.diffusion, self.taps, strict=True)
        )
        return GridOperator(replace(self.coefficients, diffusion=diffusion))

    @cached_property
    def lowest(self) -> float:
        soft = any(q.bounds[0] == 0 for q in self.taps)
        return self.plain.reaction.bounds()[0] if soft else self._compared(0).lowest

    @cached_property
    def highest(self) -> float:
        return self._compared(1).highest

    @property
    def gap(self) -> float | None:
        if self.lowest <= 0:
            raise NotApplicableError(
                "with a wide stencil (options.stencil, options.order) whose symbol touches zero, or with a "
                "negative reaction, no formula bounds the spectrum away from zero"
            )
        return self.lowest

    def solution_bound(self, load: Samples) -> float:
        """0 < A ≤ B gives ‖b‖‖A⁻¹b‖ ≥ b†B⁻¹b ≥ λ₁(B)·‖B⁻¹b‖²."""
        above = self._compared(1)
        return max(above.lowest * above.solution_bound(load) ** 2, 1 / self.highest)

    @property
    def notes(self) -> tuple[str, ...]:
        return (
            "The stencil is wide on the periodic axes, and has three points on any other. The eigenvalues, "
            f"but for a zero, lie in [{self.lowest:.6g}, {self.highest:.6g}], by comparison.",
            *self.coefficients.notes,
        )


def narrowed(operator: Elliptic) -> tuple[Elliptic, tuple[Taps, ...]]:
    """The operator without its taps, and those of each axis if it lies on a grid."""
    if isinstance(operator, WideOperator):
        return operator.plain, operator.taps
    return operator, (NARROW,) * operator.box.dimension
