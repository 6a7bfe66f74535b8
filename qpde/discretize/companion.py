"""Systems of second order in time, or of mixed orders, as systems of first order.

Each field u of second order gets the further unknown w = T·u_t, where T is the final time. Then u′ = w/T,
and the field's own equation, times T, is that of w. A result does not show w.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde.discretize.fields import Field
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.operator import Elliptic, Imaginary
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import Stencil, diffusion_stencil
from qpde.discretize.systems import FirstOrder
from qpde.problems.terms import Rate, Statement, Unknown
from qpde.tensors.samples import Samples


@dataclass(frozen=True, eq=False)
class Reduced(FirstOrder):
    """A system whose first `shown` unknowns are the problem's fields. The others are their velocities."""

    shown: int = 1

    def fields(self, real: bool = True) -> dict[str, Field]:
        return dict(list(super().fields(real).items())[: self.shown])

    def values(self, amplitudes: Array) -> dict[str, Array]:
        parts = zip(self.fields().items(), np.split(amplitudes, len(self.unknowns)), strict=False)
        return {name: field.nodes.values(part) for (name, field), part in parts}


def leading_rates(statement: Statement) -> dict[int, Rate]:
    """The highest time derivative of each field in its own equation."""
    rates = [term for term in statement.terms if isinstance(term, Rate) and term.row == term.column]
    return {rate.row: rate for rate in sorted(rates, key=lambda rate: rate.order)}


class Companion(StencilOperator):
    """The `spatial` operator of the fields, acting in the equations of the `velocities` where there are any.

    `velocities` numbers the unknown w of each field of second order. `friction` holds the lower time
    derivatives, and is None for a drive, which has neither those nor the equations u′ = w/T. A single field's
    `spatial` operator may be known in a `definite` form too, as that of a beam is.
    """

    def __init__(
        self,
        spatial: StencilOperator,
        velocities: Mapping[int, int],
        time: float,
        friction: Sequence[Rate] | None = None,
        definite: Elliptic | None = None,
    ) -> None:
        self.friction, self.definite = friction or (), definite
        self.spatial, self.velocities, self.time, nodes = spatial, velocities, time, spatial.nodes

        def local(row: int, column: int, values: Samples) -> Interaction:
            return Interaction(row, column, Stencil(nodes.axes, values, {}))

        parts = list(spatial.interactions)
        for k, part in spatial.diffusion.items():  # the reaction stays apart, as it alone acts on constants
            whole, reaction = diffusion_stencil(part), part.coefficients.volume
            parts.append(Interaction(k, k, replace(whole, diagonal=whole.diagonal - reaction)))
            parts.append(local(k, k, reaction))
        parts += [
            local(t.row, velocities[t.column], nodes.averaged(t.coefficient) * (1 / time))
            for t in self.friction
        ]
        parts = [
            part._replace(row=velocities.get(part.row, part.row), stencil=part.stencil * self._gain(part.row))
            for part in parts
        ]
        if friction is not None:
            parts += [local(k, w, Samples.full(-1 / time, nodes.box)) for k, w in velocities.items()]
        super().__init__(nodes, spatial.components + len(velocities), parts, spatial.cause)
        self.has_modes = False
        self.crossing = math.sqrt(spatial.stencil.size)

    def _gain(self, k: int) -> Samples | float:
        """The factor of the equation of field k: T if it has second order, over its capacity or density."""
        scale, inverse = self.time if k in self.velocities else 1.0, self.spatial.inverse_capacity
        return self.spatial.part_of(inverse, k) * scale if inverse else scale

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        count = self.spatial.components
        whole = self.spatial.load(unknowns[:count], time)
        parts = self.spatial.parts_of(whole)
        first = [Samples(self.nodes.box) if k in self.velocities else f for k, f in enumerate(parts)]
        return self.stack([*first, *(parts[k] * self.time for k in self.velocities)], whole.key)

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        return self.spatial.response(unknowns[: self.spatial.components], time, rate**2)

    @property
    def diffusion_part(self) -> Elliptic | None:
        return self.spatial.diffusion_part

    def weights(self) -> list[Samples]:
        """The weight that balances u′ = w/T against the stiffest term, for the least bound on growth."""
        small = min(1 / (self.time * math.sqrt(self.spatial.stencil.size / 2) or 1.0), 1.0)
        levels = [1.0 if k >= self.spatial.components else small for k in range(self.components)]
        return [self.stack([Samples.full(level, self.nodes.box) for level in levels], self.cause)]


def spatial_parts(system: FirstOrder) -> list[StencilOperator]:
    """The terms in space that are steady, and then those of each drive."""
    whole = (system.operator, *(drive.operator for drive in system.drives))
    parts = [part.spatial if isinstance(part, Companion) else part for part in whole]
    steady, capacity = parts[0], []
    if isinstance(steady, Imaginary):
        capacity = [Samples.full(-1j, steady.box)]
        steady = steady.hamiltonian
    if isinstance(steady, ThreePoint):
        parts[0] = StencilOperator(steady.nodes, 1, [], "", {0: steady}, capacity)
    if not isinstance(parts[0], StencilOperator):
        raise NotApplicableError("it needs three-point differences")
    return cast(list[StencilOperator], parts)


def require_reducible(statement: Statement) -> None:
    leading, options = leading_rates(statement), statement.options
    if options.output == "energy" or options.absorbing_layer is not None:
        raise NotApplicableError(
            'options.output = "energy" and options.absorbing_layer need a single symmetric wave equation '
            "with steady coefficients; remove them"
        )
    for k, unknown in enumerate(statement.unknowns):
        if k not in leading:
            raise NotApplicableError(f"the equation of {unknown.name} has no time derivative of that field")
        if leading[k].order == 1 and unknown.velocity.constant != 0:
            raise NotApplicableError(f"{unknown.velocity.key} is given for a field of first order; remove it")
    for term in statement.terms:
        if (
            isinstance(term, Rate)
            and term is not leading[term.row]
            and term.order >= leading[term.column].order
        ):
            raise NotApplicableError(
                f"the highest time derivative of {statement.unknowns[term.column].name} may stand only "
                "once, in its own equation"
            )
