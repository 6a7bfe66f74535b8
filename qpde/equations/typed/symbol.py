"""The symbol of a system at probe points, which tells an ill-posed problem before anything is discretized.

The test is a sample, so it may miss a small region in which a coefficient has the wrong sign.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.materials import Compound, Tensor
from qpde.problems.terms import (
    Advection,
    Derivative,
    Diffusion,
    Domain,
    Rate,
    Reaction,
    TensorDiffusion,
    Term,
)

_PROBES = 96
_SHORT = 1e9
"""The waves across the domain at which only the highest derivatives count."""
_ROUNDING = 1e-6
"""The share of an eigenvalue that rounding may move, if it is a multiple one."""


class SamplePoints:
    """Some points of a domain, with its corners, each at a time up to the `last`."""

    def __init__(self, domain: Domain, last: float) -> None:
        random, self.last = np.random.default_rng(0), last
        if isinstance(domain, Grid):
            shares = random.random((_PROBES, domain.dimension))
            shares[:8], shares[8] = [[k >> r % 3 & 1 for r in range(domain.dimension)] for k in range(8)], 0.5
            points = np.array(domain.origin) + shares * domain.lengths
            points[9] = np.clip(0.0, points[0], points[7])
        else:
            points = random.choice(np.reshape(domain.points, (len(domain.points), -1)), _PROBES)
        self.points, self.width = list(points.T), float(np.ptp(points)) or 1.0

    def values(self, data: Data) -> Array:
        """The data at the points, where a value that is not finite is 0. They are real if they can be."""
        if isinstance(data, Compound):
            parts = data.parts[:1] if isinstance(data, Tensor) else data.parts
            return np.resize(np.transpose([self.values(part) for part in parts]), _PROBES)
        if data.array is not None:
            values = np.sort(data.array, axis=None)[np.linspace(0, data.array.size - 1, _PROBES).astype(int)]
        else:
            times = np.linspace(0, self.last, 8 if data.time_dependent else 1)
            found = (np.broadcast_to(self._at(data, time), _PROBES) for time in times)
            values = np.nan_to_num(
                np.choose(np.arange(_PROBES) % len(times), list(found)), posinf=0, neginf=0
            )
        return np.asarray(values if np.iscomplex(values).any() else values.real)

    def _at(self, data: Data, time: float) -> Array:
        if (data := data.without_deltas()).formula:
            return data.formula.evaluate(self.points, time)
        return data.evaluate(self.points, time)


def require_well_posed(terms: Sequence[Term], fields: int, probes: SamplePoints) -> None:
    """Refuse an evolution in which ever shorter waves grow ever faster, and a steady one that has waves."""
    order = max((term.order for term in terms if isinstance(term, Rate)), default=0)
    symbols = [
        [_symbol(terms, fields, probes, direction * size * _SHORT / probes.width) for size in (1, 10)]
        for direction in _directions(len(probes.points))
    ]
    if not order:
        values = np.array([short[:, 0, 0] for _, short in symbols])
        signs = np.sign(values.real) * (abs(values.real) > _ROUNDING * abs(values).max(axis=0))
        if (
            fields == 1
            and len(probes.points) > 1
            and not values.imag.any()
            and (signs.min(axis=0) * signs.max(axis=0) < 0).any()
        ):
            raise InputError(
                "equation: the problem is ill-posed, since the equation is hyperbolic and has conditions on "
                "all sides. Let time stand for one of its axes, as in u_tt = u_xx."
            )
        return
    mass = np.ones((_PROBES, fields), complex)
    for term in terms:
        if isinstance(term, Rate) and term.order == order and term.row == term.column:
            mass[:, term.row] = probes.values(term.coefficient)
    kept = mass.all(axis=1)
    for pair in symbols:
        roots = (np.linalg.eigvals(-symbol[kept] / mass[kept, :, None]) ** (1 / order) for symbol in pair)
        long, short = ((r.real.max(axis=1), abs(r).max(axis=1)) for r in roots)
        if ((short[0] > _ROUNDING * short[1]) & (short[0] > 2 * long[0])).any():
            raise InputError(
                "equation: the problem is ill-posed, since ever shorter waves grow ever faster, as for the "
                "backward heat equation. Check the signs of the highest derivatives and of their "
                "coefficients."
            )


def _directions(dimension: int) -> Iterator[Array]:
    """Along each axis, and along each diagonal between two of them, in both senses."""
    unit = np.eye(dimension)
    for r, s, a, b in product(range(dimension), range(dimension), (1, -1), (1, -1)):
        if r < s or (r == s and a == b):
            yield (a * unit[r] + b * unit[s]) / 2


def _symbol(terms: Sequence[Term], fields: int, probes: SamplePoints, wave: Array) -> Array:
    """At each probe, the matrix by which the terms in space multiply e^{i·wave·x}."""
    symbol = np.zeros((_PROBES, fields, fields), complex)
    for term in terms:
        parts: list[tuple[Data, complex]] = []
        match term:
            case Diffusion():
                parts = [(term.coefficient, float(wave @ wave))]
            case TensorDiffusion(matrix):
                parts = [(a, wave[r] * wave[s]) for r, row in enumerate(matrix) for s, a in enumerate(row)]
            case Advection(velocity):
                parts = list(zip(velocity, 1j * wave, strict=True))
            case Reaction():
                parts = [(term.coefficient, 1.0)]
            case Derivative(coefficient, orders, outer):
                powers = [(1j * k) ** n for each in (orders, outer) for k, n in zip(wave, each, strict=False)]
                parts = [(coefficient, math.prod(powers))]
        for data, multiplier in parts:
            factor = probes.values(term.factor) if term.factor else 1.0
            symbol[:, term.row, term.column] += probes.values(data) * multiplier * factor
    return symbol
