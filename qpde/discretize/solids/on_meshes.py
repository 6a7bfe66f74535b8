"""Elasticity on a mesh: P1 and Q1 elements with lumped mass, and one material a cell."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qpde._arrays import Array, Reals
from qpde._errors import InputError, NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.fields import Field, Nodes
from qpde.discretize.grids.korn import BY_BEAMS, CLAMPED, UNBOUNDED, by_beam_theory, can_move, not_held
from qpde.discretize.meshes.assembled import PointSet, register
from qpde.discretize.meshes.data import Surface, scalar, summed
from qpde.discretize.meshes.elements import facet_shares
from qpde.discretize.meshes.finite_elements import MeshOperator
from qpde.discretize.meshes.nodes import MeshNodes
from qpde.discretize.solids.assembled import AssembledSolid, element_factors, estimated_lowest
from qpde.discretize.solids.material import Hooke, Material, Sampler, strain_rows
from qpde.discretize.staggered.padding import embedding, padded
from qpde.problems.boundary import grounded
from qpde.problems.data import Data
from qpde.problems.mesh import Mesh
from qpde.problems.names import without_index
from qpde.problems.terms import Diffusion, Eigenvalue, Rate, Reaction, Statement, Unknown
from qpde.tensors.samples import Samples


def in_cells(mesh: Mesh, averages: bool) -> Sampler:
    def sample(data: Data) -> Samples:
        values = scalar(mesh, data, 1, averages)
        return Samples.of(values, register(0, len(values), len(values)), data.key)

    return sample


class MeshSolid(AssembledSolid):
    """−∇·σ, where G stacks a factor of each element's stiffness matrix.

    With rollers the components have their `own_nodes`, and y ends in zeros for those that have fewer.
    """

    nodes: MeshNodes

    def __init__(self, statement: Statement, mesh: Mesh, material: Material) -> None:
        if statement.options.consistent_mass:
            raise NotApplicableError('elasticity needs options.mass_matrix = "lumped"')
        self._given, self._kind = statement.options.lowest_eigenvalue, statement.kind
        self.material, self.components = material, mesh.dimension
        self._laplacians = _laplacians(statement, mesh)
        nodes = [laplacian.nodes for laplacian in self._laplacians]
        self.nodes = max(nodes, key=lambda own: own.box.size)
        if any(own is not self.nodes for own in nodes):
            _require_uniform_mass(statement)
            self.own_nodes = tuple(nodes)
        if not statement.times and can_move([mesh.points[~own.unknown] for own in nodes]):
            raise not_held()
        self.moduli = material.moduli(in_cells(mesh, self.nodes.averages))
        self.hooke = Hooke.of(self.moduli, mesh.dimension)
        self._whole = self._element_factors()
        weights = sparse.diags_array(np.concatenate([own.weights**-0.5 for own in nodes]))
        columns = self._whole[:, np.concatenate([own.unknown for own in nodes])]
        self._rows = sparse.csr_array(columns @ weights @ embedding(self).T)

    def _element_factors(self) -> sparse.csr_array:
        """F with K = FᵀF on all points. Its columns hold one component after the other."""
        parts, size = [], len(self.nodes.unknown)
        for block in self.nodes.elements:
            roots = np.sqrt(block.gradients.weights)
            mean = roots / np.linalg.norm(roots, axis=1, keepdims=True)
            strains = strain_rows(roots[..., None, None] * block.gradients.values, mean)
            moduli = [modulus.flat()[block.span] for modulus in self.moduli[:2]]
            parts.append(element_factors(moduli, strains, block.nodes, size))
        return sparse.csr_array(sparse.vstack(parts))

    def matrix(self) -> sparse.csr_array:
        matrix = self._rows.T @ self._rows
        return padded(self, matrix, matrix.diagonal().max())

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        """b = M^-½(Mf + tractions) − G†ℓ, where ℓ is the strain of the Dirichlet data alone."""
        pairs = zip(self._laplacians, unknowns, strict=True)
        loads = [part.load([replace(u, boundary=grounded(u.boundary))], time) for part, u in pairs]
        given = np.concatenate([self.nodes.surface(u.boundary).values(time) for u in unknowns])
        total = embedding(self) @ np.concatenate([b.flat() for b in loads])
        total = total - self._rows.T @ (self._whole @ given)
        return Samples.of(total, self.box, without_index(loads[0].key))

    def mean_slopes(self, field: Field, values: Array) -> list[Array]:
        surface = self.nodes.surface(field.boundary or {})
        given = surface.values(field.time)
        whole = given + summed([(np.flatnonzero(surface.unknown()), values)], len(given))
        means = [
            np.einsum("cq,cqri,ci->rc", b.gradients.weights, b.gradients.values, whole[b.nodes])
            / b.gradients.weights.sum(axis=1)
            for b in self.nodes.elements
        ]
        return list(np.hstack(means))

    def cell_centres(self) -> Nodes:
        volumes = np.concatenate([block.gradients.weights.sum(axis=1) for block in self.nodes.elements])
        return PointSet(self.nodes.mesh._centres, volumes, np.arange(len(volumes)), on_cells=True)

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        """A translation has no strain. It is not lifted from components with nodes of their own."""
        return super().on_constants(levels) if self.own_nodes else Samples(self.box)

    @cached_property
    def _lower(self) -> tuple[float, str]:
        if self._given is not None:
            if self._given > self._quotient():
                raise InputError(
                    f"options.lowest_eigenvalue: a trial function has the lower Rayleigh quotient "
                    f"{self._quotient():.6g}. Give a lower bound."
                )
            return self._given, Estimated("The lower bound rests on options.lowest_eigenvalue.")
        mesh, shear = self.nodes.mesh, self.moduli.shear.bounds()[0]
        is_clamped = not any(part.nodes.unknown[mesh._surface].any() for part in self._laplacians)
        if not is_clamped and self._kind != "eigenvalue":  # whose answer is not computed classically
            cure = "options.lowest_eigenvalue spares that."
            return estimated_lowest(self.matrix(), cure) if self._kind == "steady" else (0.0, UNBOUNDED)
        bound, source = min(part._lower for part in self._laplacians)
        if is_clamped:
            return shear * bound, type(source)(f"{CLAMPED} For ∫|∇u|²: {source}")
        thickness = (
            2 * self.nodes.all_weights.sum() / facet_shares(mesh.points, mesh._surface).sum()
        )  # as for a plate
        return by_beam_theory(bound, thickness, shear, self.moduli.bulk.bounds()[0]), BY_BEAMS

    @cached_property
    def _trials(self) -> Reals:
        return np.asarray(embedding(self) @ linalg.block_diag(*(p._trial[:, None] for p in self._laplacians)))

    def _quotient(self) -> float:
        return float(((self._rows @ self._trials) ** 2).sum(axis=0).min())


def _laplacians(statement: Statement, mesh: Mesh) -> list[MeshOperator]:
    """−Δ for each component. Those with the same unknowns share one."""
    plain = replace(statement, options=replace(statement.options, lowest_eigenvalue=None))
    found: dict[bytes, MeshOperator] = {}
    patterns = [Surface.of(mesh, unknown.boundary).unknown().tobytes() for unknown in statement.unknowns]
    for pattern, unknown in zip(patterns, statement.unknowns, strict=True):
        if pattern not in found:
            found[pattern] = MeshOperator(replace(plain, unknowns=(unknown,)), mesh, Diffusion(), Reaction())
    return [found[pattern] for pattern in patterns]


def _require_uniform_mass(statement: Statement) -> None:
    """Refuse a density that varies, since it would be sampled on the nodes of one component alone."""
    masses = [term.coefficient for term in statement.terms if isinstance(term, Rate)]
    masses += [term.weight for term in statement.terms if isinstance(term, Eigenvalue)]
    for mass in masses:
        if mass.constant is None:
            raise NotApplicableError(f"{mass.key} varies, and on a mesh with rollers it must be constant")
