"""Elasticity on a grid with a shape, a radius or a side held in part, by the elements of `CutCells`.

With a radius the body is one of revolution, and has the hoop strain u_x/x. A sphere has that strain twice.
A cylinder with the radius alone is a long tube, or with plane stress a thin disk.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import scipy
from scipy import linalg, sparse

from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde.discretize.fields import Field, Nodes
from qpde.discretize.grids.gram import cell_box, cell_values
from qpde.discretize.grids.korn import UNBOUNDED
from qpde.discretize.grids.nodes import GridNodes, grid_axes
from qpde.discretize.grids.sampling import on_side
from qpde.discretize.solids.assembled import AssembledSolid, element_factors, estimated_lowest
from qpde.discretize.solids.cut_cells import CutCells, ElementNodes
from qpde.discretize.solids.material import Hooke, Material, material_of, strain_rows
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.problems.boundary import WALL, PartlyFixed
from qpde.problems.grid import Grid
from qpde.problems.names import without_index
from qpde.problems.terms import ZERO, Conditions, Elastic, Statement, TensorDiffusion, Term, Unknown
from qpde.tensors.samples import Samples


def shaped_solid(statement: Statement, grid: Grid, terms: Sequence[Term]) -> "ShapedSolid | None":
    """The solid, if the terms are −∇·σ and no side has a Robin condition."""
    kinds = Elastic if grid._radial else Elastic | TensorDiffusion
    if len(statement.unknowns) != grid.dimension or not all(isinstance(term, kinds) for term in terms):
        return None
    axes = tuple(axis.unconstrained() for axis in grid_axes(grid, statement.unknowns[0].boundary))
    nodes = GridNodes(axes, averages=statement.options.averages)
    if any(_has_springs(nodes, unknown.boundary) for unknown in statement.unknowns):
        return None
    material = material_of(terms, grid.dimension, partial(cell_values, nodes))
    is_clamped = all(WALL in u.boundary and u.boundary[WALL].kind == "dirichlet" for u in statement.unknowns)
    return material and ShapedSolid(statement, CutCells(grid, axes, is_clamped), material)


def _has_springs(nodes: GridNodes, boundary: Conditions) -> bool:
    """Whether a Robin condition holds anywhere. A side that is held in part is none by itself."""
    for r, end, side in nodes.sides(boundary):
        if side.robin:
            fixed = on_side(side.fixed if isinstance(side, PartlyFixed) else ZERO, nodes.axes, r, end)
            if not (on_side(side.robin, nodes.axes, r, end) * (fixed - 1.0)).is_zero:
                return True
    return WALL in boundary and boundary[WALL].robin is not None


class ShapedSolid(AssembledSolid):
    """G = F·M^-½ for the elements' factor F, without the columns of the nodes that are no unknowns.

    Components that are held in different places have their `own_nodes`.
    """

    nodes: ElementNodes

    def __init__(self, statement: Statement, cells: CutCells, material: Material) -> None:
        if cells.radial and material.thin and len(cells.axes) + cells.radial > 2:
            raise InputError(
                "options.plane: a body of revolution has no plane stress, unless it is a disk. Remove it."
            )
        self.material, self.cells, self.components = material, cells, len(cells.axes)
        self._steady = statement.kind == "steady"
        self._each = [
            ElementNodes(
                cells,
                unknown.boundary,
                statement.options.averages,
                radial_component=bool(cells.radial) and k == 0,
            )
            for k, unknown in enumerate(statement.unknowns)
        ]
        self.nodes = self._each[0]
        if any((own.free != self.nodes.free).any() for own in self._each):
            self.own_nodes = tuple(self._each)
        self.moduli = material.moduli(partial(cell_values, self.nodes))
        self.hooke = Hooke.of(self.moduli, self.components)
        self._whole = self._element_factors()
        self._scale = np.concatenate([own.free / own.root_mass.flat() for own in self._each])
        self._rows = sparse.csr_array(self._whole @ sparse.diags_array(self._scale))
        self._rows.eliminate_zeros()

    def _element_factors(self) -> sparse.csr_array:
        cells = self.cells
        local = (cells.centroid - cells.low).T[:, None] + cells.gauss
        shear, bulk = (modulus.flat()[cells.used] for modulus in self.moduli[:2])
        places, weights, slopes = cells.quadrature(local)
        roots, hoop = np.sqrt(weights), None
        dimension = len(cells.axes)
        if cells.radial:
            hoop = (roots / cells.axes[0].coordinates(places))[..., None] * cells.basis(local)
            dimension = 2 if self.material.thin else 3
            bulk = bulk + shear * (2 / dimension - 2 / len(cells.axes))
        mean = roots / np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), np.finfo(float).tiny)
        strains = strain_rows(roots[..., None, None] * slopes, mean, hoop, cells.radial, dimension)
        return element_factors([shear, bulk], strains, cells.corners, self.nodes.box.size)

    def matrix(self) -> sparse.csr_array:
        """A node that is no unknown has an equation y = 0, of the size of the others."""
        matrix = self._rows.T @ self._rows
        pinned = self._scale == 0
        return sparse.csr_array(matrix + sparse.diags_array(pinned * matrix.diagonal().max()))

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        """b = M^-½·forces − G†ℓ, where ℓ is the strain of the Dirichlet data alone."""
        pairs = list(zip(self._each, unknowns, strict=True))
        forces = np.concatenate([own.forces(u.source or ZERO, u.boundary, time) for own, u in pairs])
        given = np.concatenate([own.known(u.boundary, time) for own, u in pairs])
        total = self._scale * forces - self._rows.T @ (self._whole @ given)
        return Samples.of(total, self.box, without_index((unknowns[0].source or ZERO).key))

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        """A translation has no strain but the hoop's. It is not lifted from components with own nodes."""
        if self.own_nodes or (self.cells.radial and self.components > 1):
            return super().on_constants(levels)
        if not self.cells.radial:
            return Samples(self.box)
        return Samples.of(self._rows.T @ self._whole.sum(axis=1) * levels[0], self.box)

    @cached_property
    def _slopes(self) -> Reals:
        """The derivatives of each element's basis at its centroid."""
        return self.cells.quadrature((self.cells.centroid - self.cells.low).T[:, None]).slopes[:, 0]

    def mean_slopes(self, field: Field, values: Array) -> list[Array]:
        own = field.nodes
        assert isinstance(own, ElementNodes)
        whole = own.free * np.asarray(values) + own.known(field.boundary or {}, field.time)
        slopes = np.zeros((self.components, cell_box(own.axes).size), whole.dtype)
        slopes[:, self.cells.used] = np.einsum("cri,ci->rc", self._slopes, whole[self.cells.corners])
        return list(slopes)

    def cell_centres(self) -> Nodes:
        return _Centres(self.cells, self.nodes.box.qubits)

    @cached_property
    def _lower(self) -> tuple[float, str]:
        return estimated_lowest(self.matrix(), "") if self._steady else (0.0, UNBOUNDED)

    @cached_property
    def _trials(self) -> Reals:
        """The distance from the nodes at which each component is held."""
        trials = []
        for own in self._each:
            is_loose = own.shaped(own.free | (self.cells.mass == 0))
            distance = (
                1.0 * is_loose
                if is_loose.all()
                else scipy.ndimage.distance_transform_edt(is_loose, self.cells.spacing)
            )
            trial = np.ravel(distance, order="F") * own.free * own.root_mass.flat()
            trials.append(trial[:, None] / linalg.norm(trial))
        return np.asarray(linalg.block_diag(*trials))


class _Centres(FieldNodes):
    """The centres of a grid's cells, of which a result shows those that are elements."""

    def __init__(self, cells: CutCells, qubits: tuple[int, ...]) -> None:
        super().__init__(cells.axes, tuple(range(len(cells.axes))), qubits, averages=False)
        self._used = cells.used

    def shown(self) -> Array:
        return np.isin(np.arange(self.box.size), self._used)
