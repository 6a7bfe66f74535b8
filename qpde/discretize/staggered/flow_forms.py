"""The two forms of Stokes flow: with the vorticity, or with the viscous stress.

The `drag` is about what a wall inside the box adds to the lowest eigenvalue. It sets the scale s.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement, permutations

from qpde._errors import InputError
from qpde.discretize.grids.korn import can_move_on_grid, korn_bound
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.staggered.operator import Link
from qpde.discretize.values import positive_valued
from qpde.problems.data import Data
from qpde.problems.terms import Statement, Unknown
from qpde.tensors.samples import Samples


class VorticityForm(SaddleOperator):
    """E = curl, for a constant viscosity between walls. In 2D the vorticity has only its z component."""

    def __init__(self, statement: Statement, viscosity: Data, drag: float = 0.0) -> None:
        super().__init__(statement, viscosity)
        d = len(self.nodes.axes)
        viscosities = [positive_valued(own.nodal(viscosity)) for own in self._own[d + 1 :]]
        rows = []
        for r, k in permutations(range(d), 2):  # the third component of curl u holds ±∂u_k/∂x_r
            component = 3 - r - k if d == 3 else 0
            rows.append(Link(d + 1 + component, k, r, 1.0 if (k - r) % 3 == 1 else -1.0))
        lowest = self._laplacian_lowest() + drag
        self._assemble(viscosities, [1.0] * len(viscosities), rows, lowest, self.inf_sup)


class StressForm(SaddleOperator):
    """E has the rows √2·∂u_r/∂x_r and ∂u_r/∂x_s + ∂u_s/∂x_r, so that |Eu|² = 2|ε|² for the strain rate ε.

    A shear stress is continuous across a layer, so its viscosity is a harmonic mean. A normal strain rate is
    continuous, as div u = 0, and takes the arithmetic one. A cylinder has the row √2·u_x/x too.

    For a pressure q, the inf–sup constant β gives a u with div u = q and ‖∇u‖ ≤ ‖q‖/β. Then ‖Eu‖² + ‖div u‖²
    is at most (1/β² + 2)·‖q‖² between walls, and (2/β² + 1)·‖q‖² in any case.
    """

    def __init__(self, statement: Statement, viscosity: Data, drag: float = 0.0) -> None:
        super().__init__(statement, viscosity)
        d = len(self.nodes.axes)
        sides = [own.axes for own in self._own[:d]]
        can_move = len(self.floating) < 2 and can_move_on_grid(sides)
        if is_radial := bool(self._own[0].radial):  # a body of revolution can only slide along its axis
            can_move = all("dirichlet" not in (axis.low, axis.high) for axis in sides[1])
        if can_move and not drag:
            raise InputError(
                "boundary: no wall holds the fluid back from a rigid motion, so the flow is not unique. Give "
                'a side a velocity, as with bottom = "dirichlet".'
            )
        viscosities: list[Samples] = []
        weights: list[float] = []
        rows: list[Link] = []
        for w, (r, s) in enumerate(combinations_with_replacement(range(d), 2), start=d + 1):
            positive_valued(self._own[w].nodal(viscosity))
            viscosities.append(positive_valued(self._own[w].averaged(viscosity, power=1 if r == s else -1)))
            weights.append(math.sqrt(2) if r == s else 1.0)
            rows += dict.fromkeys([Link(w, r, s, weights[-1]), Link(w, s, r, weights[-1])])
        if is_radial:
            rows.append(Link(len(self._own) - 1, 0, 0, weights[0]))
            viscosities.append(viscosities[0])
            weights.append(weights[0])
        greatest = max(values.bounds()[1] for values in viscosities)
        lowest = drag if can_move else drag + korn_bound(sides, self._laplacian_lowest(), 1.0, 1 + 2 / d)[0]
        square = 1 / self.inf_sup**2 + 2 if self.floating else 2 / self.inf_sup**2 + 1
        units = [greatest * weight for weight in weights]
        self._assemble(viscosities, units, rows, lowest, square**-0.5, rows[-1].row if is_radial else None)

    def _sources(self, unknowns: Sequence[Unknown], time: float) -> list[Samples]:
        """A normal traction is a force on the half cells of its side. A tangential one is data of τ."""
        sources = super()._sources(unknowns, time)
        for k, axis in enumerate(self.nodes.axes):
            for end, traction in self.normal_tractions(unknowns, k, time):
                sources[k] += traction * self._own[k].layer(k, end) * (2 / axis.spacing)
        return sources
