"""The symbol of a constant-coefficient operator: the small matrix Λ(θ) by which it acts on a wave exp(iθ·j).

On a fine grid a sum Σ c·exp(iθ·offset) over a stencil loses all its digits, as its terms are of size 1/h^p.
So the symbol is held as a sum over differences, Λ = Σ_n C_n·Π_r δ_{n_r}(θ_r). The difference of order n is

    δ_n(θ) = (2·sin(θ/2))^n  for even n,    δ_n(θ) = i·sin θ·δ_{n−1}(θ)  for odd n.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from qpde._arrays import Array, Reals
from qpde._errors import NotApplicableError
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.operator import Imaginary, Operator
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Stencil, along
from qpde.tensors.samples import Samples

Orders = tuple[int, ...]
"""The order of a difference along each axis."""
Series = Mapping[int, float]
"""A function of one angle, as the coefficient of each δ_n."""

_CANCELLED = 1e-14
"""A sum that is this much smaller than its terms is zero but for rounding."""
_CELL_PRODUCTS: dict[tuple[int, int], Series] = {
    (0, 0): {2: 0.25},
    (0, 1): {1: 0.5},
    (1, 0): {1: -0.5},
    (1, 1): {0: 1.0, 2: -0.25},
}
"""conj(v_a)·v_b for a cell's two modes in `GramOperator`: v_0 = (e^{iθ} − 1)/2, v_1 = −(e^{iθ} + 1)/2."""


@dataclass(frozen=True, eq=False)
class FourierSymbol:
    """The matrices C_n by their orders. Along an axis with ends, all orders are even."""

    axes: tuple[Axis, ...]
    components: int
    terms: Mapping[Orders, Array]

    def __call__(self, angles: Sequence[Reals]) -> Array:
        """Λ at some modes, for which each axis gives an array of angles."""
        total = np.zeros((*np.shape(angles[0]), self.components, self.components), complex)
        for orders, matrix in self.terms.items():
            total += np.multiply.outer(math.prod(map(_difference, orders, angles)), matrix)
        return total

    @property
    def size(self) -> float:
        """A bound on the operator's norm."""
        return float(sum(2.0 ** sum(n) * np.linalg.norm(matrix, 2) for n, matrix in self.terms.items()))

    @property
    def is_skew(self) -> bool:
        """Whether Λ† = −Λ, so that the flow conserves the norm."""
        parts = (matrix * 1j ** sum(n % 2 for n in orders) for orders, matrix in self.terms.items())
        return all(abs(part + part.conj().T).max() <= _CANCELLED * abs(part).max() for part in parts)

    def of_wave(self, damping: float, time: float) -> "FourierSymbol":
        """The symbol of y″ + σy′ + Λy = 0 as a system of first order for y and T·y′."""
        local = np.kron([[0, -1 / time], [0, damping]], np.eye(self.components))
        parts = [(orders, np.kron([[0, 0], [time, 0]], matrix)) for orders, matrix in self.terms.items()]
        return FourierSymbol(self.axes, 2 * self.components, _sum([*parts, ((0,) * len(self.axes), local)]))


def fourier_symbol(operator: Operator) -> FourierSymbol:
    """The operator's symbol, or `NotApplicableError` if waves are not its modes."""
    if isinstance(operator, Imaginary):
        real = fourier_symbol(operator.hamiltonian)
        return replace(real, terms={orders: 1j * matrix for orders, matrix in real.terms.items()})
    if type(nodes := operator.nodes) is not GridNodes:
        raise NotApplicableError("waves are the modes of a plain box only")
    if isinstance(operator, StaggeredOperator):
        parts = _of_links(operator)
    elif isinstance(operator, GramOperator):
        parts = _of_strains(operator)
    elif isinstance(operator, StencilOperator) and not operator.own_nodes:
        parts = _of_interactions(operator)
    else:
        parts = _of_diffusion(operator, np.eye(1))
    return FourierSymbol(nodes.axes, operator.components, _sum(parts))


def stencil_symbol(stencil: Stencil, key: str) -> FourierSymbol:
    """The symbol of one field's stencil. Messages call its coefficient `key`."""
    parts: list[tuple[Orders, Array]] = []
    for offset, values in {(0,) * len(stencil.axes): stencil.diagonal, **stencil.links}.items():
        if value := constant(values, key):
            _require_periodic(axis for axis, step in zip(stencil.axes, offset, strict=True) if step)
            parts += _expanded([_shift(step) for step in offset], np.array([[value]]))
    return FourierSymbol(stencil.axes, 1, _sum(parts))


def constant(values: Samples, key: str | None = None) -> complex:
    """The value of a coefficient, which is refused if it varies."""
    if values.constant is None:
        raise NotApplicableError(f"{key or values.key} varies in space")
    return values.constant


def _of_interactions(operator: StencilOperator) -> Iterator[tuple[Orders, Array]]:
    """Each term is expanded alone, so that a stiff one's rounding does not swallow the others."""
    rows = np.eye(operator.components)
    gains = np.array(_by_field(operator, operator.inverse_capacity) if operator.inverse_capacity else 1.0)
    for k, diffusion in operator.diffusion.items():
        yield from _of_diffusion(diffusion, np.outer(gains * rows[k], rows[k]))
    for row, column, stencil, _ in operator.interactions:
        key = operator.cause if len(operator.interactions) == 1 else "a coefficient"
        for orders, entry in stencil_symbol(stencil, key).terms.items():
            yield orders, entry * np.outer(gains * rows[row], rows[column])


def _of_diffusion(operator: Operator, matrix: Array) -> Iterator[tuple[Orders, Array]]:
    if not isinstance(operator, GridOperator):
        raise NotApplicableError(
            "sines and cosines are the modes only of a diffusion on a box, with the same sides for all fields"
        )
    if any("robin" in (axis.low, axis.high) for axis in operator.axes):
        raise NotApplicableError("no sine or cosine transform diagonalizes a Robin side")
    for r, (axis, a) in enumerate(zip(operator.axes, operator.diffusion, strict=True)):
        yield along(operator.axes, r, 2), matrix * (constant(a) / axis.spacing**2)
    yield (0,) * len(operator.axes), matrix * constant(operator.reaction)


def _of_links(operator: StaggeredOperator) -> Iterator[tuple[Orders, Array]]:
    """The difference is (δ_1 − δ_2/2)/h from the vertices to the midpoints, and (δ_1 + δ_2/2)/h back."""
    _require_periodic(axes := operator.nodes.axes)
    if any(part.weights.constant != 1 for part in operator.parts):
        raise NotApplicableError("waves are the modes of a plain box only")
    rows = np.eye(operator.components)
    mobilities = [constant(part.mobility, "a material") for part in operator.parts]
    yield (0,) * len(axes), np.diag([constant(part.diagonal, "a material") for part in operator.parts])
    for row, column, r, coefficient in operator.links:
        entry = np.outer(rows[row], rows[column]) * (mobilities[row] * coefficient / axes[r].spacing)
        yield along(axes, r, 1), entry
        yield along(axes, r, 2), entry * (-0.5 if r in operator.parts[row].nodes.staggered else 0.5)


def _of_strains(operator: GramOperator) -> Iterator[tuple[Orders, Array]]:
    """V†·K·V for the stiffness K of one cell, whose rows run over the fields fastest and then its modes."""
    _require_periodic(axes := operator.axes)
    strains = (sum(constant(p.coefficient, "a coefficient") * p.local for p in s) for s in operator.strains)
    rows, modes = np.vstack([np.asarray(strain) for strain in strains]), 2 ** len(axes)
    stiffness = (rows.T @ rows).reshape(modes, operator.components, modes, operator.components)
    for a, b in product(range(modes), repeat=2):
        factors = [_CELL_PRODUCTS[a >> r & 1, b >> r & 1] for r in range(len(axes))]
        yield from _expanded(factors, stiffness[a, :, b])
    yield (0,) * len(axes), np.diag(_by_field(operator, operator.reaction))


def _by_field(operator: Operator, values: Samples) -> list[complex]:
    label = operator.nodes.box.dimension
    return [constant(values.at(label, k)) for k in range(operator.components)]


def _require_periodic(axes: Iterable[Axis]) -> None:
    if not all(axis.periodic for axis in axes):
        raise NotApplicableError(
            "Fourier modes need periodic sides, unless the only derivative across a side is a field's own "
            "diffusion"
        )


def _expanded(factors: Sequence[Series], matrix: Array) -> Iterator[tuple[Orders, Array]]:
    """The terms of a matrix times one factor for each axis."""
    for choice in product(*(factor.items() for factor in factors)):
        yield tuple(order for order, _ in choice), matrix * math.prod(weight for _, weight in choice)


def _sum(parts: Iterable[tuple[Orders, Array]]) -> dict[Orders, Array]:
    groups: dict[Orders, list[Array]] = {}
    for orders, matrix in parts:
        groups.setdefault(orders, []).append(matrix)
    sums = {}
    for orders, group in groups.items():
        total = np.sum(group, axis=0)
        total[abs(total) <= _CANCELLED * np.abs(group).sum(axis=0)] = 0
        if total.any():
            sums[orders] = total
    return sums


@cache
def _shift(step: int) -> Series:
    """exp(imθ) = T_m(cos θ) + i·sin θ·T_m′(cos θ)/m for the step m, where cos θ = 1 − δ_2/2."""
    even, cosine = Chebyshev.basis(abs(step)), Polynomial([1, -0.5])
    series = {2 * power: float(c) for power, c in enumerate(even(cosine).coef)}
    odd = even.deriv()(cosine).coef.astype(float) / step if step else ()
    return series | {2 * power + 1: float(c) for power, c in enumerate(odd)}


def _difference(order: int, angles: Reals) -> Array:
    even = (2 * np.sin(angles / 2)) ** (order - order % 2)
    return np.asarray(1j * np.where(abs(angles) == math.pi, 0, np.sin(angles)) * even if order % 2 else even)
