"""From the pieces of an equation to the terms that the compiler knows.

An equation is scaled so that it has the terms of the named one: a constant before the time derivative is
divided out, and the diffusion is positive. Second derivatives are put in divergence form.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product as pairs
from typing import NamedTuple

import numpy as np

from qpde._errors import InputError, NotApplicableError
from qpde.equations.typed.algebra import Algebra
from qpde.equations.typed.coefficients import NotSmoothError, Product, total
from qpde.equations.typed.forms import CONJUGATE, Form, Operand, Piece, collected
from qpde.equations.typed.symbol import SamplePoints
from qpde.problems.data import Data
from qpde.problems.expression import Coordinate
from qpde.problems.terms import (
    Advection,
    Convection,
    Derivative,
    Diffusion,
    Eigenvalue,
    FieldDerivative,
    Monomial,
    Rate,
    Reaction,
    TensorDiffusion,
    Term,
)


class Row(NamedTuple):
    """The terms and the source of one field's equation. Its side data is multiplied by `flux`."""

    terms: list[Term]
    source: Data
    flux: Product


class _Linear(NamedTuple):
    """∂^outer(coefficient·∂^inner u), with the axis of each derivative."""

    coefficient: Product
    inner: tuple[int, ...]
    outer: tuple[int, ...]


class Recognition:
    """The reading of the equation for field `row` among the `fields`."""

    def __init__(
        self, algebra: Algebra, probes: SamplePoints, fields: Sequence[str], row: int, key: str
    ) -> None:
        self.algebra, self.calculus, self.probes = algebra, algebra.calculus, probes
        self.fields, self.row, self.key = fields, row, key
        self.axes = range(algebra.dimension)

    def read(self, form: Form) -> Row:
        scale = self._divisor(form) ** -1
        form = _scaled(form, scale)
        unit, turn = self._unit(form)
        form = _scaled(form, unit)
        source = -total(piece.weight for piece in form if not piece.operands)
        if any(piece.spectral and not piece.operands for piece in form):
            raise InputError(f"{self.key}: the eigenvalue must multiply a field, as in -u_xx = eigenvalue*u.")
        form, bending = self._bending(form)
        terms = [*self._in_time(form), *bending, *self._in_space(form), *self._nonlinear(form)]
        return Row(terms, self._data(source, "source"), scale * unit * turn)

    def _data(self, coefficient: Product, role: str) -> Data:
        return self.calculus.data(coefficient, f"{self.key} ({role})")

    def _own(self, form: Form) -> Iterator[tuple[Product, Operand]]:
        """The weight and the operand of each piece that is linear in the equation's own field."""
        for piece in form:
            if len(piece.operands) == 1 and piece.operands[0].field == self.fields[self.row]:
                yield from [] if piece.spectral else [(piece.weight, piece.operands[0])]

    def _rate(self, form: Form) -> Product | None:
        """The coefficient of the highest derivative in time."""
        order = max((operand.rate for _, operand in self._own(form)), default=0)
        return total(w for w, operand in self._own(form) if operand.rate == order) if order else None

    def _divisor(self, form: Form) -> Product:
        """What stands before the highest derivatives, if dividing by it leaves them in divergence form."""
        rate, order = self._rate(form), max((operand.order for _, operand in self._own(form)), default=0)
        parts = self.calculus.separated(rate) if rate else [(Product(), Product())]
        in_time = parts[0][0] if len(parts) == 1 else Product()
        weights = {(w / in_time).shape for w, operand in self._own(form) if operand.order == order}
        if order < 2 or len(weights) > 1 or len(parts := self.calculus.separated(*weights)) > 1:
            return in_time
        values = abs(self.probes.values(self._data(weight := parts[0][1], "coefficient")))
        if not values.min() > 1e-9 * values.max():
            return in_time
        drifts = any(operand.order == 1 for _, operand in self._own(form)) and not self.algebra.radial
        return in_time if drifts and self._is_smooth(weight) else in_time * weight

    def _is_smooth(self, weight: Product) -> bool:
        try:
            return all(self.calculus.derivative(weight, Coordinate(r)) for r in self.axes)
        except NotSmoothError:
            return False

    def _unit(self, form: Form) -> tuple[Product, Product]:
        """The number by which the equation is multiplied, and ±1 for the sign of its flux as written."""
        order = max((operand.order for _, operand in self._own(form)), default=0)
        leading = [
            w * o.coefficient
            for w, o in self._own(form)
            if o.order == order and len({*o.inner, *o.outer}) < 2
        ]
        rate, phase = self._rate(form), 1 + 0j
        if order and not order % 2 and leading:
            phase = self._phase(total(leading)) * (-1) ** (order // 2)
        written = phase.conjugate() if CONJUGATE in self.fields[self.row] else phase
        sign = Product(1.0 if (written.real or written.imag) > 0 else -1.0)
        if not rate:
            return Product(1 / phase), sign
        size = 1.0 if rate.powers else abs(rate.number)
        turned = self._phase(rate) / phase
        return Product(1 / (size * (phase if order == 2 and turned == -1j else turned * phase))), sign

    def _phase(self, coefficient: Product) -> complex:
        """The one of ±1 and ±i that is nearest to the direction of the coefficient's mean."""
        mean = complex(np.mean(self.probes.values(self._data(coefficient, "coefficient"))))
        if abs(mean.real) > 1e-12 * abs(mean) or not cmath.isfinite(mean):
            return complex(np.sign(mean.real) or 1)
        return 1j * float(np.sign(mean.imag)) or 1

    def _bending(self, form: Form) -> tuple[Form, list[Term]]:
        """The rest of the form, and its terms for Δ(D·Δu), if it has a radius and that is its fourth order.

        In those terms, as in a diffusion, a pair of derivatives along the radius means its part of Δ.
        """
        fourth = [w * o.coefficient for w, o in self._own(form) if o.inner + o.outer == (0,) * 4]
        if not self.algebra.radial or not fourth:
            return form, []
        rigidity, u = total(fourth), Form([Piece(Product(), (Operand(self.fields[self.row]),))])
        moment = _scaled(self.algebra.laplacian(u), -rigidity)
        rest = collected([*form, *self.algebra.laplacian(moment)])
        data = self._data(rigidity, "coefficient")
        if data.time_dependent or any(operand.order > 2 for _, operand in self._own(rest)):
            return form, []
        twice = [tuple(2 * (r == s) for s in self.axes) for r in self.axes]
        return rest, [Derivative(data, a, b, row=self.row, column=self.row) for a, b in pairs(twice, twice)]

    def _in_time(self, form: Form) -> Iterator[Term]:
        """The rates, and the terms with the eigenvalue."""
        slots: dict[tuple[Operand, bool], list[Product]] = {}
        for piece in form:
            if len(piece.operands) == 1 and (piece.spectral or piece.operands[0].rate):
                slots.setdefault((piece.operands[0], piece.spectral), []).append(piece.weight)
        for (operand, spectral), weights in slots.items():
            column, weight = self.fields.index(operand.field), total(weights)
            if spectral and (operand.order or operand.rate):
                raise InputError(f"{self.key}: the eigenvalue may multiply a field, but not its derivatives.")
            data = self._data(-weight if spectral else weight, "weight" if spectral else "capacity")
            if data.time_dependent:
                raise NotApplicableError(f"{data.key}: it cannot depend on time. Divide the equation by it.")
            for unit in (1.0, -1j):  # m·(1/m) need not be 1
                if data.constant is not None and abs(data.constant - unit) < 1e-15:
                    data = Data.of(unit, data.key)
            if spectral:
                yield Eigenvalue(data, row=self.row, column=column)
            else:
                yield Rate(data, 2 if operand.rate == 2 else 1, row=self.row, column=column)

    def _in_space(self, form: Form) -> Iterator[Term]:
        groups: dict[tuple[int, Product], list[_Linear]] = {}
        for piece in form:
            if len(piece.operands) != 1 or piece.spectral or piece.operands[0].rate:
                continue
            for part in self._standard(piece.weight, self._as_written(piece, form)):
                for factor, coefficient in self.calculus.separated(part.coefficient):
                    group = groups.setdefault((self.fields.index(piece.operands[0].field), factor), [])
                    group.append(part._replace(coefficient=coefficient))
        for (column, factor), parts in groups.items():
            in_time = self._data(factor, "factor in time") if factor.powers else None
            for term in self._terms(parts, column == self.row):
                yield replace(term, row=self.row, column=column, factor=in_time)

    def _as_written(self, piece: Piece, form: Form) -> Operand:
        """A constant velocity's ∂(βu) differs from β·∂u only in what a side's flux means beside diffusion."""
        (operand,), diffuses = piece.operands, any(own.order == 2 for _, own in self._own(form))
        constant = not any(self.calculus.varies(piece.weight, Coordinate(r)) for r in self.axes)
        drifts = operand.carried and operand.order == 1 and operand.field == self.fields[self.row]
        return Operand(operand.field, outer=operand.inner) if drifts and diffuses and constant else operand

    def _standard(self, weight: Product, operand: Operand) -> Iterator[_Linear]:
        """The piece with its weight inside all derivatives, and a second derivative as ∂_r(c·∂_s u)."""
        inner, coefficient, outer = operand.inner, operand.coefficient, operand.outer
        if len(inner) == 2 and not outer:
            choices = dict.fromkeys([inner, inner[::-1]])
            free = [(r, s) for r, s in choices if not self.calculus.varies(weight, Coordinate(r))] or choices
            for r, s in free:
                yield from self._standard(weight * Product(1 / len(free)), Operand("", (s,), Product(), (r,)))
        elif len(outer) == 2 and not inner:
            slope = self.calculus.derivative(coefficient, Coordinate(outer[1]))
            yield from self._standard(weight, Operand("", outer[1:], coefficient, outer[:1]))
            yield from self._standard(weight, Operand("", (), slope, outer[:1]))
        else:
            for part in self._moved_inside(weight, _Linear(coefficient, inner, outer)):
                if part.coefficient.number:
                    yield from self._as_divergence(part)

    def _moved_inside(self, weight: Product, part: _Linear) -> Iterator[_Linear]:
        """w·∂F = ∂(wF) − ∂w·F, for each outer derivative in turn."""
        if not part.outer or not weight.number:
            yield part._replace(coefficient=weight * part.coefficient)
            return
        r, rest = part.outer[0], part._replace(outer=part.outer[1:])
        yield from (p._replace(outer=tuple(sorted((r, *p.outer)))) for p in self._moved_inside(weight, rest))
        yield from self._moved_inside(-self.calculus.derivative(weight, Coordinate(r)), rest)

    def _as_divergence(self, part: _Linear) -> Iterator[_Linear]:
        """In a term, an outer derivative along the radius means the divergence, which has one more part."""
        yield part
        if self.algebra.radial and len(part.inner + part.outer) > 2:
            raise NotApplicableError(
                f"{self.key}: with a radius, derivatives past the second must be those of "
                "laplace(D*laplace(u)), which do not depend on the direction."
            )
        if self.algebra.radial and part.outer == (0,):
            yield _Linear(-self.algebra.curvature * part.coefficient, part.inner, ())

    def _terms(self, parts: Sequence[_Linear], own: bool) -> Iterator[Term]:
        """The terms for the pieces that act on one field with one factor in time."""
        slots = {
            (inner, outer): total(p.coefficient for p in parts if (p.inner, p.outer) == (inner, outer))
            for _, inner, outer in parts
        }

        def take(inner: tuple[int, ...], outer: tuple[int, ...]) -> Product:
            return slots.pop((inner, outer), Product(0.0))

        def is_real(*data: Data) -> bool:
            return all(np.isrealobj(self.probes.values(part)) for part in data)

        matrix = {(r, s): -take((s,), (r,)) for r, s in pairs(self.axes, repeat=2)}
        if any(entry.number for entry in matrix.values()):
            yield self._diffusion(matrix, own)
        for conservative in (False, True):
            places = [((), (r,)) if conservative else ((r,), ()) for r in self.axes]
            velocity = tuple(self._data(slots.get(place, Product(0.0)), "velocity") for place in places)
            if any(component.constant != 0 for component in velocity) and is_real(*velocity):
                slots = {place: c for place, c in slots.items() if place not in places}
                yield Advection(velocity, conservative)
        for (inner, outer), coefficient in slots.items():
            data = self._data(coefficient, "coefficient" if inner or outer else "reaction")
            if not (inner or outer) and coefficient.number and is_real(data):
                yield Reaction(data)
            elif coefficient.number:
                orders = (tuple(axes.count(r) for r in self.axes) if axes else () for axes in (inner, outer))
                yield Derivative(data, *orders)

    def _diffusion(self, matrix: dict[tuple[int, int], Product], own: bool) -> Term:
        first = self._data(matrix[0, 0], "diffusion")
        values = self.probes.values(first)
        isotropic = all(a == matrix[0, 0] if r == s else not a.number for (r, s), a in matrix.items())
        if own and isotropic and np.isrealobj(values) and np.nanmin(values) >= 0:
            return Diffusion(first)
        return TensorDiffusion(
            tuple(tuple(self._data(matrix[r, s], "diffusion") for s in self.axes) for r in self.axes)
        )

    def _nonlinear(self, form: Form) -> Iterator[Term]:
        groups: dict[tuple[tuple[FieldDerivative, ...], Product], list[Product]] = {}
        for piece in (piece for piece in form if len(piece.operands) > 1):
            if any(other.spectral for other in form):
                raise NotApplicableError(f"{self.key}: an eigenproblem must be linear in the fields.")
            for choice in pairs(*map(self._partials, piece.operands)):
                weights, partials = zip(*choice, strict=True)
                for factor, weight in self.calculus.separated(math.prod(weights, start=-piece.weight)):
                    groups.setdefault((tuple(sorted(partials)), factor), []).append(weight)
        for (partials, factor), parts in groups.items():
            in_time = self._data(factor, "factor in time") if factor.powers else None
            role = "quadratic" if len(partials) == 2 else f"degree {len(partials)}"
            term = Monomial(self._data(total(parts), role), partials, row=self.row, factor=in_time)
            if len(self.fields) == 1 and term == Convection().monomial:
                yield Convection()
            elif term.coefficient.constant != 0:
                yield term

    def _partials(self, operand: Operand) -> list[tuple[Product, FieldDerivative]]:
        """A factor of a nonlinear term as a sum of plain derivatives with weights, by the product rule."""
        if operand.rate:
            raise NotApplicableError(
                f"{self.key}: a nonlinear term cannot hold a derivative in time. Give that derivative a "
                "field and an equation of its own, or divide the equation so that it stands alone."
            )
        parts = [(operand.coefficient, operand.inner)]
        for r in operand.outer:
            slopes = [(self.calculus.derivative(weight, Coordinate(r)), axes) for weight, axes in parts]
            parts = [*slopes, *((weight, (*axes, r)) for weight, axes in parts)]
        field = self.fields.index(operand.field)
        return [
            (weight, FieldDerivative(field, tuple(map(axes.count, self.axes)) if axes else ()))
            for weight, axes in parts
            if weight.number
        ]


def _scaled(form: Form, factor: Product) -> Form:
    return collected([Piece(piece.weight * factor, piece.operands, piece.spectral) for piece in form])
