"""The weak form b = Lg − G†ℓ + b₀ of a tabulated load, from a sparse factor G and the places of the nodes.

The form is exact for any g and ℓ, since b₀ is the remainder. Three explicit rules keep all three small.

1. A node that is tied to the ground has a level, at which the tie would take its load. The function g
   interpolates those levels, and ℓ starts as its strain.
2. A uniform strain loads only the nodes on the surface and between materials. At each place, the one is taken
   that best matches the loads on such nodes nearby. These strains carry a flux or a traction inward.
3. The rows of G that lead to the ground take what is left beside them.

The first two rules take a `MovingFit`, so that the squared norms of ℓ and b₀ grow as log(1/h) at a jump.
"""

import math

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Reals
from qpde.discretize.operator import Operator
from qpde.discretize.sides.moving_fit import MovingFit
from qpde.discretize.values import ROUNDING

_TIED = 0.3
"""A node is tied if its conductance to the ground has at least about this Biot number."""
_EXPOSED = 0.25
"""A node lies on a surface if a uniform strain leaves this share of its flux there, times √(h/length)."""
_SWEEPS = 64
"""A tie of one node takes its load in one sweep. The elements along a wall need more."""


class Carrier(MovingFit):
    """The rules for a `factor` G of an `operator`. The `rate` is the least eigenvalue that matters."""

    def __init__(self, operator: Operator, factor: sparse.csr_array, rate: float) -> None:
        super().__init__(operator)
        self._factor, self._moduli = factor, abs(factor)
        self._rate = max(rate, ROUNDING * factor.power(2).max())
        self._stiffness = factor.power(2).sum(axis=0) + self._rate
        self._fineness = np.sqrt(self._rate / self._stiffness)  # about h over the length that matters
        self._ties = factor @ self.constants
        self._strains = self._uniform_strains()
        self._ground = self._rows_to_ground()

    def lifted(self, load: Array) -> tuple[Array, Array]:
        """The amplitudes of g and ℓ by the first rule, for the load of Dirichlet data."""
        least = _TIED * self._fineness * self._stiffness * self.roots
        levels = self.fitted(self._factor.T @ self._ties, load, least)[0]
        lift = (levels * self.constants).sum(axis=1)
        return lift, self._factor @ lift - (self._ties * self._on_rows(levels)).sum(axis=1)

    def carried(self, strain: Array, load: Array) -> tuple[Array, Array]:
        """ℓ and b₀ by the other two rules, from a first ℓ and the `load` b − Lg."""

        def grounded(rows: Array, data: Array) -> tuple[Array, Array]:
            rows = rows + self._grounding(data + self._factor.T @ rows)
            return rows, data + self._factor.T @ rows

        def size(parts: tuple[Array, Array]) -> float:
            return float(math.sqrt(self._rate) * np.linalg.norm(parts[0]) + np.linalg.norm(parts[1]))

        plain = grounded(strain, load)
        loads = np.column_stack([grounded(column, 0 * load.real)[1] for column in self._strains.T])
        fluxes = self._moduli.T @ np.linalg.norm(self._strains, axis=1)
        fits = self.fitted(loads, -plain[1], _EXPOSED * np.sqrt(self._fineness) * fluxes)
        moved = [grounded(strain + (self._strains * self._on_rows(c)).sum(axis=1), load) for c in fits]
        strain, source = min(plain, *moved, key=size)
        return strain, source * (abs(source) > ROUNDING * abs(load).max())

    def _on_rows(self, values: Array) -> Array:
        """For each row of G, the mean of the values at its nodes."""
        return np.asarray(self._moduli @ values / np.maximum(self._moduli.sum(axis=1), 1e-300)[:, None])

    def _uniform_strains(self) -> Reals:
        """G times each coordinate in each field, as columns. A row measures from its own first node."""
        rows, columns = self._factor.tocoo().coords
        steps = self._places[columns] - self._places[columns[self._factor.indptr[rows]]]
        steps -= self._periods * np.round(steps / self._periods)
        parts = (
            sparse.coo_array((self._factor.data * x, (rows, columns)), self._factor.shape) for x in steps.T
        )
        return np.hstack([part @ self.constants for part in parts])

    def _rows_to_ground(self) -> sparse.csr_array:
        """G without the rows that are neither a strong tie of one node nor in the elements along a wall.

        Those elements are left out too if they hold most of the nodes. Sweeps over them would be a solver.
        """
        counts = np.diff(self._factor.indptr)
        is_strong = self._factor.power(2) @ (1 / (self._fineness * self._stiffness)) > _TIED
        is_tied = np.linalg.norm(self._ties, axis=1) > 0.05 * (self._moduli @ self.roots)
        is_inner = self._moduli.T @ (is_tied & (counts > 1)) == 0
        is_inner |= is_inner[self.roots > 0].mean() < 0.5
        is_kept = (self._moduli @ is_inner == 0) | (is_strong & (counts == 1))
        return sparse.csr_array(sparse.diags_array(1.0 * is_kept) @ self._factor)

    def _grounding(self, load: Array) -> Array:
        """The strain on those rows that takes up a load, by a fixed number of Jacobi's sweeps."""
        ties = sparse.csr_array(self._ground.T @ self._ground)
        sums = abs(ties).sum(axis=1)
        weights, drops = (sums > 0) / np.maximum(sums, 1e-300), np.zeros_like(load)
        for _ in range(_SWEEPS):
            drops += weights * (load - ties @ drops)
        return np.asarray(-self._ground @ drops)
