"""The three-point differences of −∇·(a∇u) + cu on a vertex-centred grid (Li, §2.1.1 and §2.1.2).

The mass matrix M is the trapezoid rule. The stiffness matrix K takes a at the midpoints of the edges and c at
the nodes, and the scheme has second order. On the amplitudes M^½u the operator is symmetric:

    A = M^-½·K·M^-½ = Σ_r D_r†·diag(a_r)·D_r + diag(c + the Robin terms).

D_r is the difference (u_{j+1} − u_j)/h on axis r, normalized by the masses. If c ≥ 0, then A = G†G, where the
gradient G stacks the blocks √a_r·D_r and the root of the diagonal. A Dirichlet node is no unknown, and its
data enters its neighbour's load. A Neumann or Robin node is an unknown with half a cell's mass. Without a
Dirichlet side, a Robin side or a reaction, the constants are the kernel of A.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from scipy import sparse

from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids import eigenvalue_bounds
from qpde.discretize.grids.coefficients import Coefficients, assembled_gradient, assembled_matrix
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.solution_bound import solution_bound
from qpde.discretize.operator import Elliptic
from qpde.problems.terms import ONE, ZERO, Unknown
from qpde.tensors.jumps import has_edges
from qpde.tensors.samples import Samples

_HEADROOM = 1 / 32


class OnGrid(Elliptic):
    """An elliptic operator whose unknowns are the nodes of a grid."""

    nodes: GridNodes

    def __init__(self, coefficients: Coefficients) -> None:
        self.coefficients, self.nodes, self.axes = coefficients, coefficients.nodes, coefficients.axes
        self.singular = coefficients.singular
        self.has_modes = coefficients.separable and not coefficients.faces

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        """b = M^½(f + Σ flux·δ), where a Dirichlet value g drives the flux a·g/h through the last edge."""
        (unknown,) = unknowns
        values = self.nodes.averaged(unknown.source or ZERO, time)
        for r, end, side in self.nodes.sides(unknown.boundary):
            if side.value.constant == 0 or not (flux := self.nodes.boundary_data(side, r, end, time)).terms:
                continue
            if side.kind == "dirichlet":
                axis = self.axes[r]
                flux *= self.coefficients.diffusion[r].at(r, axis.edges[-end]).on(self.box) * (
                    1 / axis.spacing
                )
            values += flux * self.nodes.delta(r, end)
        return values * self.nodes.root_mass

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        return self.coefficients.volume * self.nodes.amplitudes(ONE) * levels[0]

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        load = self.load(unknowns, time)
        return 0.0 if load.is_zero else self._with_reaction(rate).solution_bound(load) * load.norm()

    @memoized
    def _with_reaction(self, rate: float) -> "GridOperator":
        return GridOperator(replace(self.coefficients, volume=Samples.full(rate, self.box)))


class GridOperator(OnGrid):
    """A = Σ_r D_r† diag(a_r) D_r + diag(reaction), with D_r = `axes[r].difference()` on axis r."""

    def __init__(self, coefficients: Coefficients) -> None:
        super().__init__(coefficients)
        self.diffusion, self.reaction = coefficients.diffusion, coefficients.reaction

    @cached_property
    def least_reaction(self) -> float:
        """The reaction's minimum, or a little less where √(reaction − minimum) would have no short form.

        That root has a cone at a smooth minimum in several dimensions, which only a table can hold.
        """
        c = self.reaction
        low, high = c.bounds()
        is_product = len(c.terms) == 1 and abs(low) <= 1e-14 * high
        if c.fits_table or len(c.axes) < 2 or is_product or has_edges(c):
            return low
        return low - _HEADROOM * (high - low)

    def matrix(self) -> sparse.csr_array:
        return assembled_matrix(self.coefficients, (axis.difference() for axis in self.axes))

    def gradient(self) -> sparse.csr_array:
        return assembled_gradient(self.coefficients, (axis.difference() for axis in self.axes))

    @cached_property
    def _lowest(self) -> eigenvalue_bounds.Bound:
        return eigenvalue_bounds.lowest(self.coefficients)

    @cached_property
    def lowest(self) -> float:
        return self._lowest[0]

    @cached_property
    def highest(self) -> float:
        return eigenvalue_bounds.highest(self.coefficients)

    @cached_property
    def gap(self) -> float | None:
        if self.coefficients.separable and self.coefficients.volume.bounds()[0] < 0:
            return eigenvalue_bounds.indefinite_gap(self.coefficients)
        if self.highest < 0:
            return -self.highest
        return super().gap

    def solution_bound(self, load: Samples) -> float:
        return solution_bound(self.coefficients, load, self.lowest, self.highest)

    @property
    def notes(self) -> tuple[str, ...]:
        source = f"The lower bound comes from {self._lowest[1]}, the upper from the greatest coefficients."
        return self.spectrum_note(source), *self.coefficients.notes


def three_point(operator: Elliptic) -> GridOperator:
    """The operator, for a method that takes no other kind."""
    if not isinstance(operator, GridOperator):
        raise NotApplicableError(
            f"it needs three-point differences on a grid, and the problem has {operator.described}"
        )
    return operator
