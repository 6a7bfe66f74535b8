"""The operator of a user's own stiffness and mass matrices."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qpde._arrays import Reals
from qpde._errors import InputError, NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.meshes.assembled import MARGIN, AssembledOperator, PointSet
from qpde.discretize.meshes.eigenpairs import lowest_estimate
from qpde.discretize.meshes.gram import ROUNDING, by_edges, surplus
from qpde.discretize.meshes.mass import ConsistentMass, scaled
from qpde.discretize.meshes.network import Network
from qpde.problems.matrices import Matrices
from qpde.problems.terms import ZERO, Diffusion, Reaction, Statement, Unknown
from qpde.tensors.samples import Samples

_DOMINANT = 0.1
"""Above this, Gershgorin's bound on M against the lumped mass is good enough."""


class MatrixOperator(AssembledOperator):
    """a·K + c·M for numbers a and c. The lumped mass D holds the sums of the moduli in the rows of M."""

    _given_key = "lowest_eigenvalue"
    _mass_notes: tuple[str, ...] = ()

    def __init__(
        self, statement: Statement, given: Matrices, diffusion: Diffusion, reaction: Reaction
    ) -> None:
        a, c = _number(diffusion), _number(reaction)
        if a <= 0:
            raise InputError(
                f"{diffusion.coefficient.key}: the coefficient of K is not positive. Give one that is."
            )
        weights = abs(given._mass).sum(axis=1)
        lumped = not statement.options.consistent_mass or given._mass.count_nonzero() == len(weights)
        if lumped and given._mass.min() < 0:
            raise InputError(
                'options.mass_matrix: M has negative entries and cannot be lumped. Use "consistent".'
            )
        self._mass = sparse.diags_array(weights, format="csr") if lumped else given._mass
        self._stiffness = a * given._stiffness
        nodes = PointSet(given.points, weights, np.arange(len(weights)))
        steady, least_mass = (
            statement.kind == "steady",
            max(float((surplus(self._mass) / weights).min()), 0.0),
        )
        if not lumped and not steady:
            lowest = least_mass if least_mass > _DOMINANT else self._estimated_mass(weights)
            nodes.consistent, least_mass = ConsistentMass(self._mass, weights, lowest), 1.0
        stiffness = self._stiffness + c * self._mass
        super().__init__(stiffness, nodes, c, not c and _is_floating(stiffness), steady, least_mass)
        if given._lowest_eigenvalue is not None:
            self._given = a * given._lowest_eigenvalue + self._floor
        self.has_factor = bool(surplus(self._stiffness).min() >= 0)
        if self.singular and self._mass.min() < 0:
            raise InputError(
                "mass: with a singular K it cannot have negative entries. Fix a node, or add a reaction."
            )

    def _estimated_mass(self, weights: Reals) -> float:
        """About the least eigenvalue of M against the lumped mass."""
        found = lowest_estimate(scaled(self._mass, weights), sparse.eye_array(len(weights), format="csr"))
        if found is None or (lowest := (1 - MARGIN) * found.value - found.residual) < 1e-6:
            raise InputError("mass: it is not safely positive definite. Check its assembly, or lump it.")
        self._mass_notes = (
            Estimated(
                f"The least eigenvalue of M is an estimate less {MARGIN:.0%}, which took {found.work}. "
                "Lumped mass needs none."
            ),
        )
        return lowest

    @cached_property
    def _network(self) -> Network:
        return Network(self._stiffness, self.nodes.weights)

    def _proved(self) -> tuple[float, str] | None:
        """The bound of a diagonally dominant K, unless its network lacks the entries that hold the level."""
        if not self.has_factor:
            return None
        found = self._by_paths()
        return found if found[0] or sparse.triu(self._stiffness, 1).max() <= 0 else None

    @property
    def notes(self) -> tuple[str, ...]:
        return (*super().notes, *self._mass_notes)

    def factors(self, shift: float) -> list[sparse.csr_array]:
        own = self._mass if self.consistent else sparse.diags_array(self.nodes.weights)
        matrix = sparse.csr_array(self._stiffness + self._least_reaction * self._mass - shift * own)
        if (excess := surplus(matrix)).min() < 0:
            raise NotApplicableError(
                f"K is not diagonally dominant in row {excess.argmin()}, so without its elements it has no "
                "sparse factor G"
            )
        return [by_edges(matrix)]

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        source = self.nodes.nodal(unknowns[0].source or ZERO, time)
        return self.nodes.normalized(self._mass @ source.flat(), source.key)


def _number(term: Diffusion | Reaction) -> float:
    data = term.coefficient
    if data.constant is None or isinstance(data.constant, complex):
        raise InputError(f"{data.key}: with matrices it must be a real number. Assemble it into K instead.")
    return data.constant**term.power


def _is_floating(stiffness: sparse.csr_array) -> bool:
    stiffness.eliminate_zeros()
    count, pieces = connected_components(stiffness.astype(bool), directed=False)
    held = abs(stiffness.sum(axis=1)) > 100 * ROUNDING * abs(stiffness.diagonal())
    if len(loose := np.setdiff1d(pieces, pieces[held])) and count > 1:
        raise InputError(
            f"stiffness: it has {count:,} disconnected pieces, and the one with row "
            f"{np.argmax(pieces == loose[0])} has no boundary condition. Eliminate one of its nodes."
        )
    return bool(len(loose))
