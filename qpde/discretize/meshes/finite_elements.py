"""The P1 and Q1 finite-element operator of −∇·(a∇u) + cu on a mesh (Li, §2.1.3 and §3.5)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError
from qpde.discretize.meshes.assembled import AssembledOperator, PointSet, register
from qpde.discretize.meshes.data import scalar, summed, tensor
from qpde.discretize.meshes.elements import Quadrature, assemble, elements, stacked
from qpde.discretize.meshes.geometry import dominant_minorant, shape_bound
from qpde.discretize.meshes.gram import element_factors
from qpde.discretize.meshes.network import Network
from qpde.discretize.meshes.nodes import MeshNodes, lump
from qpde.discretize.values import require_factor
from qpde.problems.cells import place
from qpde.problems.mesh import Mesh
from qpde.problems.terms import ZERO, Conditions, Diffusion, Reaction, Statement, Unknown
from qpde.tensors.samples import Samples

StrainRows = tuple[PointSet, sparse.csr_array]


def gradient_rows(mesh: Mesh, diffusion: Reals) -> dict[str, StrainRows]:
    """The components of √a·∇u, for one matrix a a cell."""
    values, vectors = np.linalg.eigh(diffusion)
    root = vectors * np.sqrt(values)[:, None] @ vectors.transpose(0, 2, 1)
    rules = [block.gradients for block in elements(mesh)]
    return {
        f"strain_{axis}": _sampled(mesh, rules, root[:, r]) for r, axis in enumerate("xyz"[: mesh.dimension])
    }


def value_rows(mesh: Mesh, reaction: Reals) -> StrainRows:
    """√c·u at the Gauss points, for one c a cell."""
    return _sampled(mesh, [block.values for block in elements(mesh)], np.sqrt(reaction)[:, None])


def nodal_rows(mesh: Mesh, nodes: Indices, weights: Reals, diagonal: Reals) -> StrainRows:
    """The root of a diagonal of K."""
    places = PointSet(mesh.points[nodes], weights[nodes], nodes)
    return places, sparse.diags_array(np.sqrt(diagonal), format="csr")[nodes]


def side_by_side(parts: dict[str, StrainRows]) -> dict[str, StrainRows]:
    """The parts one after the other in one register."""
    ends = np.cumsum([0, *(nodes.box.size for nodes, _ in parts.values())]).tolist()
    return {
        name: (
            PointSet(p.places, p.weights, p.owners, p.on_cells, register(ends[i], ends[i + 1], ends[-1])),
            rows,
        )
        for i, (name, (p, rows)) in enumerate(parts.items())
    }


def _sampled(mesh: Mesh, rules: list[Quadrature], mixture: Reals) -> StrainRows:
    """A mixture of the rules' components, with weights of its own in each cell."""
    rows, owners = [], []
    for block, rule in zip(elements(mesh), rules, strict=True):
        local = np.einsum("cq,cd,cqdi->cqi", np.sqrt(rule.weights), mixture[block.span], rule.values)
        local[abs(local) <= 1e-14 * abs(local).max(axis=2, keepdims=True)] = 0
        rows.append(stacked(block.nodes, local, len(mesh.points)))
        owners.append(np.arange(block.span.start, block.span.stop).repeat(rule.weights.shape[1]))
    places = np.vstack([rule.places.reshape(rule.weights.size, -1) for rule in rules])
    weights = np.concatenate([rule.weights.ravel() for rule in rules])
    nodes = PointSet(places, weights, np.concatenate(owners), on_cells=True)
    return nodes, sparse.vstack(rows, format="csr")


class MeshOperator(AssembledOperator):
    """K = Σ_T ∫ a∇φ·∇φ + c·M_T + the Robin terms, with a and c at the centroid of each cell T.

    M_T is the element's mass matrix, lumped or not. A steady problem has no mass in its operator, so its
    amplitudes are D^½u either way.
    """

    nodes: MeshNodes

    def __init__(self, statement: Statement, mesh: Mesh, diffusion: Diffusion, reaction: Reaction) -> None:
        boundary, self._lumped = statement.unknowns[0].boundary, not statement.options.consistent_mass
        consistent, averages = not self._lumped and statement.kind != "steady", statement.options.averages
        self.nodes = nodes = MeshNodes(mesh, boundary, consistent, averages)
        for condition, _ in nodes.surface(boundary).fixed if nodes.consistent else ():
            if condition.value.time_dependent:
                raise InputError(
                    f"{condition.value.key}: with consistent mass, Dirichlet data cannot depend on time. "
                    'Set options.mass_matrix = "lumped".'
                )
        self.mesh, self._given = mesh, statement.options.lowest_eigenvalue
        self._elements = nodes.elements
        self._cells = nodes.cells
        self.unknown = nodes.unknown
        self._diffusion = tensor(mesh, diffusion.coefficient, diffusion.power, averages)
        self._reaction = scalar(mesh, reaction.coefficient, reaction.power, averages)
        self._reaction_key, self._robin = reaction.coefficient.key, nodes.surface(boundary).robin()
        self._masses = [lump(block.mass) if self._lumped else block.mass for block in self._elements]
        stiffness = assemble(self._cells, self._local(0.0), len(mesh.points)) + sparse.diags_array(
            self._robin
        )
        self._rows = sparse.csr_array(stiffness)[nodes.unknown]
        self._lumping = 1.0 if self._lumped else min(block.least_mass() for block in self._elements)
        super().__init__(
            self._rows[:, nodes.unknown],
            nodes,
            float(self._reaction.min()),
            self._is_floating(),
            statement.kind == "steady",
            1.0 if nodes.consistent else self._lumping,
        )

    def _conduction(self) -> list[Reals]:
        """The element matrices of the diffusion alone."""
        return [block.gradients.gram(self._diffusion[block.span]) for block in self._elements]

    def _lumped_reaction(self, shift: float) -> Reals:
        """The diagonal that the reaction less a shift gives with lumped mass."""
        reaction = self._reaction[:, None] - shift
        return summed(
            [(b.nodes, reaction[b.span] * b.mass.sum(axis=2)) for b in self._elements], len(self.unknown)
        )

    @cached_property
    def _network(self) -> Network:
        diagonal = self._robin + self._lumping * self._lumped_reaction(self._least_reaction)
        matrix = dominant_minorant(self._cells, self._conduction(), len(diagonal)) + sparse.diags_array(
            diagonal
        )
        return Network(sparse.csr_array(matrix)[self.unknown][:, self.unknown], self.nodes.weights)

    def _proved(self) -> tuple[float, str]:
        shape = 0.0, "the shape of the domain"
        if self.singular or not self.unknown[self.mesh._surface].any():
            shape = shape_bound(self.mesh, self._diffusion, self._conduction(), self.singular), shape[1]
        if self.singular and 3 * shape[0] > self._quotient:  # paths seldom do better without a ground
            return shape
        return max(shape, self._by_paths())

    def _local(self, shift: float) -> list[Reals]:
        """The element matrices of K − shift·M, for the M of the amplitudes. A steady problem's is lumped."""
        own = self._masses if self.nodes.consistent else map(lump, self._masses)
        blocks = zip(self._elements, self._conduction(), self._masses, own, strict=True)
        return [K + self._reaction[block.span, None, None] * mass - shift * M for block, K, mass, M in blocks]

    def _is_floating(self) -> bool:
        """Whether nothing fixes the level of u. In a mesh of several pieces, that is refused for any."""
        graph = assemble(self._cells, [block.mass for block in self._elements], len(self.unknown))
        pieces, used = connected_components(graph, directed=False)[1], self.mesh._used
        held = ~self.unknown | (self._robin > 0)
        for block in self._elements:
            held[block.nodes[self._reaction[block.span] != 0]] = True
        loose = np.setdiff1d(pieces[used], pieces[held])
        if len(loose) and (count := len(np.unique(pieces[used]))) > 1:
            raise InputError(
                f"mesh: it has {count:,} disconnected pieces, and the one around "
                f"{place(self.mesh.points[pieces == loose[0]])} has no Dirichlet or Robin boundary "
                "condition. Give it one, or join the pieces by merging coincident nodes."
            )
        return bool(len(loose))

    def factors(self, shift: float) -> list[sparse.csr_array]:
        require_factor(self._reaction_key, self.least_reaction - shift)
        found = element_factors(self._cells, self._local(shift), self._robin, self.unknown)
        return [factor for factor in found if factor.nnz]

    def gradient(self) -> sparse.csr_array:
        """The factor whose rows are the strain."""
        return self.times_inverse_root(self.strain_rows())

    def strain_rows(self) -> sparse.csr_array:
        rows = sparse.vstack([rows for _, rows in self._strain.values()], format="csr")
        return self.weighted(rows[:, self.unknown])

    def strain(
        self, u: Samples, boundary: Conditions | None, time: float
    ) -> dict[str, tuple[PointSet, Samples]]:
        """Each field's places and amplitudes. The Dirichlet nodes count with their data, or as zero."""
        known = self.nodes.surface(boundary).values(time) if boundary else 0.0
        values = known + summed([(np.flatnonzero(self.unknown), u.flat())], len(self.unknown))
        parts = self._strain.items()
        return {name: (nodes, Samples.of(rows @ values, nodes.box, u.key)) for name, (nodes, rows) in parts}

    @cached_property
    def _strain(self) -> dict[str, tuple[PointSet, sparse.csr_array]]:
        """√a·∇u at the points of the gradient, √c·u where there is a reaction, and √r·u on Robin nodes."""
        require_factor(self._reaction_key, self.least_reaction)
        parts = gradient_rows(self.mesh, self._diffusion)
        diagonal = self._robin
        if self._lumped:
            diagonal = diagonal + self._lumped_reaction(0.0)
        elif self._reaction.any():
            parts["strain_mass"] = value_rows(self.mesh, self._reaction)
        if len(nodes := np.flatnonzero(self.unknown & (diagonal > 0))):
            name = "strain_mass" if self._lumped else "strain_robin"
            parts[name] = nodal_rows(self.mesh, nodes, self.nodes.all_weights, diagonal)
        return side_by_side(parts)

    def _row_sums(self) -> Array:
        """They run over the Dirichlet nodes too, and leave out the Robin sides."""
        return np.asarray(self._rows.sum(axis=1) - self._robin[self.unknown])

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        """b = M^-½(Mf + fluxes − the Dirichlet data's share of Ku)."""
        source, surface = unknowns[0].source or ZERO, self.nodes.surface(unknowns[0].boundary)
        if self._lumped:
            volume = self.nodes.weights * self.nodes.averaged(source, time).flat()
        else:
            volume = self.nodes.integrated(source, time, lumped=False, averages=self.nodes.averages)[
                self.unknown
            ]
        boundary = surface.fluxes(time)[self.unknown] - self._rows @ surface.values(time)
        return self.nodes.normalized(volume + boundary, source.key)

    @property
    def notes(self) -> tuple[str, ...]:
        stray = f"{self.mesh._stray:,} lines or surfaces in the file lie on no cell, and take no part."
        return (*super().notes, *([stray] if self.mesh._stray else []))
