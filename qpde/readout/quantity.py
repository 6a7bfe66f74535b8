"""A number as a function of the fields: a product of powers of sums of linear and quadratic parts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qpde._arrays import Array
from qpde.discretize.fields import Field, Interpolation
from qpde.discretize.rules.rule import Matrix
from qpde.tensors.samples import Samples

Layout = Mapping[str, Field]
Values = Mapping[str, Array]
"""The values of fields at their unknowns, by name. They are flat or in the shape of their box."""


@dataclass(frozen=True)
class Linear:
    """Σ mass·weight·u over the unknowns of a field, or that sum `conjugated`."""

    field: str
    weight: Samples
    conjugated: bool = False

    def of(self, layout: Layout, values: Values) -> complex:
        weights = (layout[self.field].nodes.mass * self.weight).flat()
        total = complex(weights @ values[self.field].ravel(order="F"))
        return total.conjugate() if self.conjugated else total


@dataclass(frozen=True)
class Square:
    """Σ mass·weight·|u|² over the unknowns of a field."""

    field: str
    weight: Samples

    def of(self, layout: Layout, values: Values) -> complex:
        return Linear(self.field, self.weight).of(layout, {self.field: abs(values[self.field]) ** 2})


@dataclass(frozen=True)
class Bilinear:
    """y†·matrix·z, for the amplitudes y = M^½u of a field and z of an `other` one, or of the same."""

    field: str
    other: str
    matrix: Matrix

    def of(self, layout: Layout, values: Values) -> complex:
        y, z = (amplitudes_of(name, layout, values) for name in (self.field, self.other))
        return complex(np.vdot(y, self.matrix.tocsr() @ z))


@dataclass(frozen=True)
class Projection:
    """|φ†y|², for the amplitudes y of a field and a `mode` φ of norm 1."""

    field: str
    mode: Samples

    def of(self, layout: Layout, values: Values) -> complex:
        return complex(abs(np.vdot(self.mode.flat(), amplitudes_of(self.field, layout, values))) ** 2)


@dataclass(frozen=True)
class Nodal:
    """A combination of a field's values at a few unknowns."""

    field: str
    stencil: Interpolation

    def of(self, layout: Layout, values: Values) -> complex:
        nodes = layout[self.field].nodes
        table = nodes.shaped(values[self.field])
        corner = [line.start for line in nodes.box.ranges]
        picked = [table[tuple(np.subtract(node, corner))] for node in self.stencil.nodes]
        return complex(np.dot(self.stencil.weights, picked))


Functional = Linear | Nodal | Square | Bilinear | Projection


def amplitudes_of(name: str, layout: Layout, values: Values) -> Array:
    """M^½u for the values u of the named field."""
    return np.asarray(layout[name].nodes.root_mass.flat() * values[name].ravel(order="F"))


@dataclass(frozen=True)
class Power:
    """(known + Σ parts)^power. Unless the power is 1, the sum is real and not negative."""

    parts: tuple[Functional, ...]
    known: complex = 0.0
    power: float = 1.0


@dataclass(frozen=True)
class Quantity:
    """The product of the forms. If it is `real`, no imaginary part is measured."""

    forms: tuple[Power, ...]
    real: bool

    @property
    def fields(self) -> set[str]:
        parts = [part for form in self.forms for part in form.parts]
        return {part.field for part in parts} | {part.other for part in parts if isinstance(part, Bilinear)}

    def totals(self, layout: Layout, fields: Values) -> tuple[complex, ...]:
        """The sum in each form, for fields that are known at every unknown."""
        return tuple(form.known + sum(part.of(layout, fields) for part in form.parts) for form in self.forms)

    def of(self, layout: Layout, fields: Values) -> complex:
        """Its value for such fields."""
        pairs = zip(self.totals(layout, fields), self.forms, strict=True)
        value = math.prod(raised(total, form.power) for total, form in pairs)
        return float(value.real) if self.real else complex(value)


def raised(total: complex, power: float) -> complex:
    return total if power == 1 else float(max(total.real, 1e-300 if power < 0 else 0.0) ** power)
