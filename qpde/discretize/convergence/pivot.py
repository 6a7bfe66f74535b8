"""Expansion about a pivot: u = c + w, with one constant c a field (Wang et al., arXiv 2605.20071).

Carleman's levels are the powers of w, so the lift converges as a Taylor series about c does. About 0, the
lift of logistic growth diverges after a finite time. About the stable state 1 it converges for all time.

A pivot that is no equilibrium, or that differs from the Dirichlet data, adds a source. One constant serves
the whole run, so an orbit that goes far from it, or a front over a long time, takes a high level.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import cast

import numpy as np

from qpde._arrays import Array
from qpde.discretize.convergence.majorant import Majorant
from qpde.discretize.convergence.pointwise import pointwise_majorant
from qpde.discretize.nonlinear.polynomial import Nonlinearity
from qpde.discretize.nonlinear.products import linear_term
from qpde.discretize.operator import Elliptic
from qpde.discretize.sides.offsets import less, with_lowered_sides
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.history import History
from qpde.problems.data import Data
from qpde.problems.terms import (
    Convection,
    Derivative,
    FieldDerivative,
    Monomial,
    Rate,
    Reaction,
    Statement,
    Term,
)

Pivot = tuple[complex, ...]

_NEWTON_STEPS = 12
_FREE_EXPONENT = 3.0
"""At a given level accuracy comes first, so a load's price counts only past e to this power."""


def expanded(system: FirstOrder, pivot: Pivot) -> Statement:
    """The equation of w = u − pivot, without the load that the linear terms make of the pivot."""
    statement, nodes = cast(Statement, system.statement), system.operator.nodes
    terms = [term for term in statement.terms if not isinstance(term, Monomial)]
    for term in _multiplied_out(statement.terms, pivot):
        if len(term.partials) != 1:
            terms.append(term)
            continue
        ((column, orders),) = term.partials
        coefficient = less(Data.of(0, term.coefficient.key), 1.0, term.coefficient)
        if orders:
            linear = linear_term(coefficient, orders)
        else:
            linear = Reaction(coefficient) if nodes.averaged(coefficient).is_real else Derivative(coefficient)
        _add(terms, replace(linear, row=term.row, column=column, factor=term.factor))
    unknowns = tuple(map(with_lowered_sides, statement.unknowns, pivot))
    return replace(statement, terms=tuple(terms), unknowns=unknowns, times=system.times, text=None)


def _multiplied_out(terms: Sequence[Term], pivot: Pivot) -> Iterator[Monomial]:
    """The monomials in w, of any degree from 0 on. A convection keeps its own quadratic part."""
    sums: dict[tuple[int, tuple[FieldDerivative, ...], Data | None], Data] = {}
    for given in terms:
        if not isinstance(term := given.monomial if isinstance(given, Convection) else given, Monomial):
            continue
        for kept in product(*((True,) if partial.orders else (True, False) for partial in term.partials)):
            pairs = list(zip(term.partials, kept, strict=True))
            weight = math.prod(pivot[partial.field] for partial, stays in pairs if not stays)
            if weight and not (all(kept) and isinstance(given, Convection)):
                place = term.row, tuple(partial for partial, stays in pairs if stays), term.factor
                sums[place] = less(
                    sums.get(place, Data.of(0, term.coefficient.key)), -weight, term.coefficient
                )
    for (row, partials, factor), coefficient in sums.items():
        if coefficient.constant != 0:
            yield Monomial(coefficient, partials, row=row, factor=factor)


def _add(terms: list[Term], new: Term) -> None:
    """Append a term, or join it to a like reaction, since a diffusion is elliptic with a single one."""
    for index, old in enumerate(terms):
        if (
            isinstance(old, Reaction)
            and isinstance(new, Reaction)
            and replace(old, coefficient=new.coefficient) == new
        ):
            terms[index] = replace(old, coefficient=less(old.coefficient, -1.0, new.coefficient))
            return
    terms.append(new)


def pivots(system: FirstOrder) -> Iterator[Pivot]:
    """Constants near the solution: an equilibrium, the middle of the initial data, and a point between them.

    They come from the mean coefficients of the terms without derivatives. Newton's method for the equilibrium
    starts where those terms stop pushing the middle along its first direction, which makes it a stable one
    for a single field.
    """
    middle = np.array([_middle(system, unknown.initial) for unknown in system.unknowns], complex)
    kinetics = _Kinetics(system)
    direction = kinetics.rates(middle)
    if speed := float(np.linalg.norm(direction)):
        degree = cast(Nonlinearity, system.nonlinearity).degree
        steps = np.linspace(-1, 1, degree + 1) * (system.time + np.linalg.norm(middle) / speed)
        pushes = [np.vdot(direction, kinetics.rates(middle + step * direction)).real for step in steps]
        roots = np.polynomial.Polynomial.fit(steps, pushes, degree).trim(1e-12 * speed**2).roots()
        stops = [root.real for root in map(complex, roots.tolist()) if not root.imag and root.real > 0]
        if (rest := kinetics.equilibrium(middle + min(stops, default=0.0) * direction)) is not None:
            yield _rounded(rest, 14)
        yield _rounded(middle + min([system.time, *stops]) / 2 * direction, 4)
    yield _rounded(middle, 6)


def _middle(system: FirstOrder, data: Data) -> complex:
    values = system.operator.nodes.nodal(data)
    if values.is_real:
        return sum(values.bounds()) / 2
    return complex(*(sum(values.map(part).bounds()) / 2 for part in (np.real, np.imag)))


class _Kinetics:
    """The rates u_t of constant fields by the terms without derivatives, in the mean and at half the time."""

    def __init__(self, system: FirstOrder) -> None:
        nodes, terms = system.operator.nodes, cast(Statement, system.statement).terms

        def mean(term: Rate | Reaction | Derivative | Monomial) -> complex:
            factor = term.factor.evaluate([np.zeros(())], system.time / 2).item() if term.factor else 1.0
            return factor * nodes.mass.inner(nodes.averaged(term.coefficient)) / nodes.mass.sum()

        masses = {term.row: mean(term) for term in terms if isinstance(term, Rate)}
        self._terms: list[tuple[int, complex, list[int]]] = []
        for term in terms:
            match term:
                case Reaction() | Derivative(_, (), ()):
                    self._terms.append((term.row, -mean(term) / masses[term.row], [term.column]))
                case Monomial(_, partials) if not any(partial.orders for partial in partials):
                    self._terms.append((term.row, mean(term) / masses[term.row], [p.field for p in partials]))

    def rates(self, levels: Array) -> Array:
        rates = np.zeros(len(levels), complex)
        for row, weight, fields in self._terms:
            rates[row] += weight * levels[fields].prod()
        return rates

    def equilibrium(self, levels: Array) -> Array | None:
        """The zero of the rates that Newton's method finds from these levels, if it converges."""
        size = np.linalg.norm(levels)
        for _ in range(_NEWTON_STEPS):
            jacobian = np.zeros((len(levels), len(levels)), complex)
            for row, weight, fields in self._terms:
                for j, column in enumerate(fields):
                    jacobian[row, column] += weight * levels[fields[:j] + fields[j + 1 :]].prod()
            step = np.linalg.lstsq(jacobian, self.rates(levels))[0]
            levels = levels - step
            if not np.linalg.norm(step) < 1e3 * size:
                return None
            if np.linalg.norm(step) <= 1e-13 * size:
                return levels
        return None


def _rounded(levels: Array, digits: int) -> Pivot:
    """The levels to so many digits of the greatest, which keeps an equilibrium such as 0 or 1 exact."""
    places = digits - math.ceil(math.log10(max(abs(levels).max(), 1e-100)))
    return tuple(
        level if level.imag else level.real for level in np.round(levels, places).astype(complex).tolist()
    )


def truncation(system: FirstOrder, history: History) -> float:
    """The figure by which pivots are compared: a bound on the truncation error, times a price for a load.

    The level is the given one, or else a moderate one. Whatever the scale of the lifted vector, a load f and
    a product F_d shift its generator by about 2·(‖f‖^(d − 1)·‖F_d‖)^(1/d), which grows on fine grids.
    """
    nonlinearity, operator = cast(Nonlinearity, system.nonlinearity), system.operator
    load, norms = history.norm / system.time, defaultdict[int, float](float)
    for part in nonlinearity.products:
        norms[part.degree] += part.weight.size * math.prod(
            r.difference.size for r in part.readings if r.difference
        )
    bounds = [pointwise_majorant(system, history)]
    if isinstance(operator, Elliptic) and not system.drives and 1 not in norms:  # L² feels the diffusion
        bounds.append(
            Majorant(system.time, system.initial.norm(), load, -operator.decay, -operator.highest, norms)
        )
    level = system.options.level or 2 * nonlinearity.degree
    error = min((majorant.error(level) for majorant in bounds if majorant), default=math.inf)
    shift = sum(2 * (load ** (d - 1) * norm) ** (1 / d) for d, norm in norms.items() if d > 1)
    exponent = shift * system.time - (_FREE_EXPONENT if system.options.level else 0.0)
    return error * math.exp(min(max(exponent, 0.0), 700))
