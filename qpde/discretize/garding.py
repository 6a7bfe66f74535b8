"""An operator beside a geometry as G†G + B, with Gårding's inequality for the energy ‖Gy‖²."""

import math
from collections.abc import Mapping

import numpy as np

from qpde._notes import Estimated
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.sides.weak_fields import diffusions_of
from qpde.discretize.sides.weak_sides import floor
from qpde.discretize.stencils.fluxes import FluxScheme
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Stencil
from qpde.discretize.weak_form import Garding
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE

_LOOSE = 4
"""A growth that is this many times the rates of the problem stands for a power of 1/h."""
_COMPUTED = Estimated(
    "No formula bounds the terms beside the diffusion well on this domain. Their constant in Gårding's "
    "inequality is an estimate that took as much classical work as a solution."
)


class LowerTerms:
    """G is the factor of each of the `diffusions` less its floor, and √`rate`·I for any other field.

    Attributes:
        floors: What G†G leaves of each field's diffusion.
        stencil: B, unless the operator is self-adjoint, so that B is its floor.
        inequalities: Each holds for the operator.
    """

    def __init__(self, operator: Operator, rate: float) -> None:
        self.operator, self.rate = operator, rate
        self.diffusions: Mapping[int, Elliptic] = (
            diffusions_of(operator) if isinstance(operator, StencilOperator) else {0: operator.elliptic()}
        )
        parts = [self.diffusions.get(k) for k in range(operator.components)]
        self.floors = [floor(A) if A else -rate for A in parts]
        self._decay = min(max(A.decay - floor(A), 0.0) if A else rate for A in parts)
        self.stencil: Stencil | None = None
        self.notes: tuple[str, ...] = ()
        self.inequalities = [Garding(1.0, 0.0, -self.floors[0])]
        if isinstance(operator, StencilOperator):
            floors = operator.stack(
                [Samples.full(c, operator.nodes.box) for c in self.floors], operator.cause
            )
            self.stencil = operator.lower_order.plus(floors)
            self.inequalities = [Garding(1.0, 0.0, -self.stencil.lowest), self._by_speed(operator)]
            self._add_computed(operator, self.stencil)

    @property
    def coercivity(self) -> float:
        """A lower bound on Re⟨y, Ly⟩/‖y‖²."""
        return max(float(bound.least(np.array(self._decay))) for bound in self.inequalities)

    def _by_speed(self, operator: StencilOperator) -> Garding:
        """The advections read Gy, and Gershgorin's bound takes the other terms."""
        speed, others = 0.0, list(operator.interactions)
        for i, part in enumerate(operator.interactions):
            scheme = operator.schemes.get(part.stencil)
            if isinstance(scheme, FluxScheme) and part.column in operator.diffusion:
                speed += scheme.speed(operator.diffusion[part.column])
                others[i] = part._replace(stencil=Stencil(scheme.nodes.axes, scheme.reaction, {}))
        rest = StencilOperator(operator.nodes, operator.components, others, "") if speed else operator
        return Garding(1.0, speed, -rest.lower_order.lowest - min(self.floors))

    def _add_computed(self, operator: StencilOperator, lower: Stencil) -> None:
        """The least eigenvalue of the symmetric part of L − share·G†G, as for a tensor or a closed wall."""
        usual = _LOOSE * (self.rate + self._decay + self.inequalities[1].speed ** 2 - min(self.floors))
        for share in (1 / 2, 1 / 8, 1 / 32):
            if operator.box.size > SMALL_TABLE or min(bound.growth for bound in self.inequalities) < usual:
                return
            least = (operator.stencil * (1 - share) + lower * share).estimated_lowest()
            self.inequalities.append(Garding(share, 0.0, math.inf if least is None else -least))
            self.notes = (_COMPUTED,)
