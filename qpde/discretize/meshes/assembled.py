"""An elliptic operator that is given by its stiffness and mass matrices K and M (Li, §2.1.3).

All unknowns share one register.

The upper bound on the spectrum is Gershgorin's. The lower one is proved by paths to the ground (`network`) or
by the shape of the domain (`geometry`), and is as a rule within a factor of 1.5 of the eigenvalue. It is
looser for a high contrast, flat cells, a strong anisotropy, and an all-Neumann boundary that is not convex.
Three cases take a classical eigenvalue solve, which makes the bounds estimates: a user's K that is not
diagonally dominant, a user's M that is not strongly so, and a negative reaction that cancels nearly all of
the bound.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError, LimitError, NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.fields import Interpolation, Nodes
from qpde.discretize.meshes.eigenpairs import (
    direct_work,
    lowest_estimate,
    nearest_to_zero,
    sweeps,
    trial_mode,
)
from qpde.discretize.meshes.mass import ConsistentMass, scaled
from qpde.discretize.meshes.network import Network
from qpde.discretize.operator import Elliptic
from qpde.problems.data import Data
from qpde.problems.terms import Conditions, Unknown
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples

MARGIN = 0.01
"""The share by which an estimated eigenvalue is lowered."""
_LOOSE = 16
"""A bound that may be this many times too low costs four times the queries."""
_DENSE_UNKNOWNS = 3000


def register(start: int, stop: int, size: int) -> Box:
    """Some of the values of a register that holds `size` of them."""
    return Box((range(start, stop),), ((size - 1).bit_length(),))


_CANCELLED = 1e-13
"""The share of a row's entries that rounding leaves in their sum."""


class PointSet(Nodes):
    """Places with quadrature weights, at which a field is sampled.

    Each belongs to one of the `owners`, which are cells of a mesh if `on_cells`, and else points. With a
    `consistent` mass matrix the amplitudes are N⁻¹D^½u, for the lumped mass D; see `ConsistentMass`.
    """

    consistent: ConsistentMass | None = None

    def __init__(
        self, places: Reals, weights: Reals, owners: Indices, on_cells: bool = False, box: Box | None = None
    ) -> None:
        self.places, self.weights, self.owners, self.on_cells = places, weights, owners, on_cells
        self.box = box or register(0, len(weights), len(weights))
        self.mass, self.root_mass = Samples.of(weights, self.box), Samples.of(np.sqrt(weights), self.box)

    def points(self) -> Reals:
        return self.places

    def nodal(self, data: Data, time: float = 0.0) -> Samples:
        if data.array is not None and data.array.shape != self.weights.shape:
            raise InputError(
                f"{data.key}: expected {len(self.weights):,} values, but got the shape {data.array.shape}."
            )
        values = data.evaluate(list(self.places.T), time) if data.array is None else data.array
        return Samples.of(values, self.box, data.key)

    def amplitudes(self, data: Data, time: float = 0.0) -> Samples:
        if self.consistent is None:
            return super().amplitudes(data, time)
        return self.normalized(self.consistent.matrix @ self.nodal(data, time).flat(), data.key)

    def normalized(self, vector: Array, key: str) -> Samples:
        """N·D^-½ times an assembled vector."""
        weighted = vector / np.sqrt(self.weights)
        return (self.consistent.amplitudes if self.consistent else Samples.of)(weighted, self.box, key)

    def inverse_root(self, vectors: Array) -> Array:
        """N times vectors."""
        return self.consistent.inverse_root(vectors) if self.consistent else vectors

    def values(self, amplitudes: Array) -> Array:
        return super().values(self.inverse_root(amplitudes))

    def interpolation(self, at: tuple[float, ...], boundary: Conditions | None, time: float) -> Interpolation:
        """The value at the nearest place."""
        return Interpolation([(self.box.ranges[0][linalg.norm(self.places - at, axis=1).argmin()],)], [1.0])


class AssembledOperator(Elliptic):
    """A = N·Ã·N with Ã = D^-½ K D^-½, for the lumped mass D. N = I unless the mass is `consistent`.

    K − `least_reaction`·M is positive semidefinite. The least eigenvalue is bounded without a solve wherever
    the structure allows, and the `notes` state the classical work.
    """

    nodes: PointSet
    has_factor = True
    _given: float | None = None
    """The user's lower bound on the eigenvalues."""
    _given_key = "options.lowest_eigenvalue"

    def __init__(
        self,
        stiffness: sparse.csr_array,
        nodes: PointSet,
        least_reaction: float,
        singular: bool,
        steady: bool,
        least_mass: float,
    ) -> None:
        """`least_mass` bounds the reaction's mass matrix from below, against the operator's own."""
        self.lumped_matrix = scaled(stiffness, nodes.weights)
        self.nodes = nodes
        self.consistent = nodes.consistent
        self._least_reaction, self.singular, self._steady = least_reaction, singular, steady
        self._floor = min(least_reaction, least_reaction * least_mass)

    @property
    def least_reaction(self) -> float:
        return self._floor

    @abstractmethod
    def factors(self, shift: float) -> list[sparse.csr_array]:
        """One or more sparse F with K − shift·M = FᵀF. Raises `NotApplicableError` if there is none."""

    @property
    @abstractmethod
    def _network(self) -> Network:
        """The conductances of K without the least reaction."""

    @abstractmethod
    def _proved(self) -> tuple[float, str] | None:
        """A lower bound on the eigenvalues without the least reaction, and its source, if there is one."""

    def _by_paths(self) -> tuple[float, str]:
        """The network's bound. It holds for consistent mass too, as M ≤ D."""
        if self.singular:
            return self._network.second_lowest(), "paths through the graph of K"
        trial = self._trial / np.sqrt(self.nodes.weights)
        return self._network.lowest(trial), "paths to the boundary in the graph of K"

    def strain_rows(self) -> sparse.csr_array:
        """The factor of Ã whose rows have a physical meaning."""
        raise NotApplicableError("matrices alone define no strain")

    def weighted(self, factor: sparse.csr_array) -> sparse.csr_array:
        """F·D^-½."""
        return sparse.csr_array(factor @ sparse.diags_array(self.nodes.weights**-0.5))

    def times_inverse_root(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """matrix·N, which is dense if the mass is consistent."""
        if self.consistent is None:
            return matrix
        if self.box.size > _DENSE_UNKNOWNS:
            raise LimitError(
                "options.mass_matrix: with consistent mass the classical solution is limited to "
                f'{_DENSE_UNKNOWNS:,} unknowns. Use "lumped", or a coarser mesh.'
            )
        return sparse.csr_array(self.nodes.inverse_root(matrix.T.toarray()).T)

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        root = np.sqrt(self.nodes.weights)
        sums, sizes = self._row_sums(), root * (abs(self.lumped_matrix) @ root)
        return self.nodes.normalized(levels[0] * sums * (abs(sums) > _CANCELLED * sizes), "data.source")

    def _row_sums(self) -> Array:
        root = np.sqrt(self.nodes.weights)
        return np.asarray(root * (self.lumped_matrix @ root))

    def matrix(self) -> sparse.csr_array:
        return self.times_inverse_root(sparse.csr_array(self.times_inverse_root(self.lumped_matrix).T))

    def gradient(self) -> sparse.csr_array:
        return self.times_inverse_root(self.weighted(self.factors(0.0)[0]))

    @cached_property
    def _relative_mass(self) -> sparse.csr_array:
        return self.consistent.relative if self.consistent else sparse.eye_array(self.box.size, format="csr")

    @property
    def _least_mass(self) -> float:
        return self.consistent.lowest if self.consistent else 1.0

    def semidefinite_part(self) -> sparse.csr_array:
        """Ã − `least_reaction`·M̃."""
        return sparse.csr_array(self.lumped_matrix - self.least_reaction * self._relative_mass)

    @cached_property
    def _kernel(self) -> Reals | None:
        root = self.nodes.root_mass
        return root.flat() / root.norm() if self.singular else None

    @cached_property
    def _trial(self) -> Reals:
        """A trial function for the lowest mode of Ã."""
        basis = self._network.bumps() * np.sqrt(self.nodes.weights)[:, None]
        return trial_mode(self.semidefinite_part(), basis, self._kernel)

    @cached_property
    def _quotient(self) -> float:
        """The trial function's Rayleigh quotient, which the least eigenvalue cannot exceed."""
        trial = self._trial
        weighted = self._relative_mass @ trial
        mean = 0.0 if self._kernel is None else self._kernel @ weighted
        total = 1.0 if self._kernel is None else self._kernel @ (self._relative_mass @ self._kernel)
        return float(trial @ (self.lumped_matrix @ trial) / (trial @ weighted - mean**2 / total))

    @cached_property
    def _lower(self) -> tuple[float, str]:
        """The lower bound on the spectrum, and the note on where it comes from."""
        proved = self._proved()
        bound = self._floor + (1 - 1e-6) * proved[0] if proved else -math.inf
        if self._given is not None and self._given > bound:
            if self._given > self._quotient + 1e-12 * abs(self.highest):
                raise InputError(
                    f"{self._given_key}: it puts the operator's eigenvalues above {self._given:.6g}, but a "
                    f"trial function has the Rayleigh quotient {self._quotient:.6g}. Give a lower bound; "
                    "lumped mass lowers the eigenvalues."
                )
            return self._given, Estimated(
                f"The lower bound rests on {self._given_key}, which a Rayleigh quotient did not refute."
            )
        loose = self._quotient > max(_LOOSE * bound, 1e-12 * abs(self.highest))
        if not proved or (loose and self._steady and (self._floor < 0 or bound == 0)):
            return self._estimated()
        note = (
            f"The lower bound comes from {proved[1]}. The classical work for it was a coarse problem of "
            f"{self._network.coarse_size + 1} trial functions, smoothing of degree {sweeps(self.box.size)}, "
            "and sums along shortest paths."
        )
        if loose and bound > 0:
            note += f" It may be {self._quotient / bound:.0f} times too low: {self._given_key} sets another."
        return bound, note

    def _estimated(self) -> tuple[float, str]:
        matrix = sparse.csr_array(self.lumped_matrix - self._floor * self._relative_mass)
        if (found := lowest_estimate(matrix, self._relative_mass, self._kernel)) is None:
            raise InputError("stiffness: it has a negative eigenvalue. Give K for −Δ, not for Δ.")
        excess = (1 - MARGIN) * found.value - found.residual / math.sqrt(self._least_mass)
        return self._floor + (excess if excess > 1e-14 * self.highest else 0.0), Estimated(
            f"The structure of K gives no useful lower bound, so this one is an estimate less {MARGIN:.0%}. "
            f"It took {found.work}, which is as much classical work as a solution. Give {self._given_key} "
            "to avoid that."
        )

    @property
    def lowest(self) -> float:
        return self._lower[0]

    @cached_property
    def highest(self) -> float:
        """Gershgorin's bound for D⁻¹K."""
        root, diagonal = np.sqrt(self.nodes.weights), self.lumped_matrix.diagonal()
        bound = float((abs(self.lumped_matrix) @ root / root + diagonal - abs(diagonal)).max())
        return max(bound, bound / self._least_mass)

    @cached_property
    def gap(self) -> float | None:
        if self.lowest > 0:
            return self.lowest
        nearest = nearest_to_zero(self.lumped_matrix, self._relative_mass)
        if nearest <= 1e-12 * max(abs(self.highest), abs(self.lowest)):
            raise InputError(
                "data.reaction: the operator is singular, as at a resonance, so there is no unique solution. "
                "Change the reaction, or fix more nodes."
            )
        return (1 - MARGIN) * nearest

    def solution_bound(self, load: Samples, shift: float = 0.0) -> float:
        """‖x‖ ≥ |vᵀb|/‖Sv‖ for S = A + shift and any v. The trials are b and a smooth function.

        If S is semidefinite, also ‖x‖·‖b‖ ≥ bᵀx ≥ |vᵀb|²/vᵀSv.
        """
        b, root = load.flat() / load.norm(), self.nodes.inverse_root
        if self._kernel is not None and not shift:
            b = b - self._kernel * (self._kernel @ b)
        trials = np.column_stack([b, root(self._relative_mass @ self._trial)])
        if self._kernel is not None and shift:
            trials = np.column_stack([trials, self._kernel])
        images, overlaps = root(self.lumped_matrix @ root(trials)) + shift * trials, abs(b.conj() @ trials)
        sizes, energies = linalg.norm(images, axis=0), (trials.conj() * images).sum(axis=0).real
        bounds = overlaps / np.where(sizes > 0, sizes, np.inf)
        if self.lowest + shift > 0 and shift >= 0:
            bounds = np.maximum(bounds, overlaps**2 / np.where(energies > 0, energies, np.inf))
        return float(bounds.max()) * (1 - 1e-9)

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        load = self.load(unknowns, time)
        return 0.0 if load.is_zero else self.solution_bound(load, rate - self.least_reaction) * load.norm()

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [self.spectrum_note("The upper bound is Gershgorin's.", self._lower[1])]
        if self._steady and self.lowest <= 0:
            notes.append(
                Estimated(
                    f"The operator is indefinite, so its distance from a resonance, {self.gap:.6g}, is an "
                    f"estimate less {MARGIN:.0%}. It took {direct_work(self.box.size)}, which is as much "
                    "classical work as a solution."
                )
            )
        if self.consistent:
            notes.append(
                "The norms of the data with consistent mass were found classically, by "
                f"{self.consistent.degree} products with M a vector."
            )
        return tuple(notes)
