"""The term Δ(D·Δu) of a plate with a shape or a radius, as L·D·L + p for the finite volumes L = −Δ.

The moment σ = D·Δu is zero on a hinged edge, which is Navier's condition, and p is zero. From a clamped edge,
u − g grows as σ·d²/2D with the distance d. So the moment on the edge is 2D·(u − g)/d² at the nodes beside it,
which is Thom's formula (Proc. R. Soc. A 141, 1933). L reads it beyond its closed faces, and that gives p.
The moment has first order there, and the solution has second order.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from qpde._arrays import Reals
from qpde._errors import InputError, NotApplicableError
from qpde._notes import Caution
from qpde.discretize.grids.cuts import PlateCut
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.gram import Gram
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import at_end, on_side
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.stencils.derivatives import rigidity_of
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import diffusion_stencil
from qpde.problems.boundary import WALL, clamped_part, support
from qpde.problems.terms import Conditions, Derivative, Diffusion, Reaction, Statement, Term, Unknown
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE

AnyTerm = TypeVar("AnyTerm", bound=Term)

_NAVIER = Caution(
    "A curved hinged edge has the condition Δu = 0. A simply supported plate has (1 − ν)·κ·∂u/∂n there, for "
    "the curvature κ of its edge and Poisson's ratio ν, which the equation does not state. So it bends more."
)


def is_bending(term: Term) -> bool:
    return isinstance(term, Derivative) and sum(term.orders + term.outer) == 4


def plates_among(
    nodes: ShapedNodes, statement: Statement, terms: Sequence[AnyTerm]
) -> tuple[list[Interaction], list[AnyTerm]]:
    """The bending of each field in its own equation, and the other terms."""
    found, rest = [], list(terms)
    for k, unknown in enumerate(statement.unknowns):
        if own := [t for t in terms if is_bending(t) and t.row == t.column == k]:
            plate = Plate(nodes, unknown.boundary, own)
            found.append(Interaction(k, k, plate.stencil, plate))
            rest = [term for term in rest if term not in own]
    return found, rest


class Plate:
    """The `stencil` of Δ(D·Δu) with the `rigidity` D, which gives the load of the data on its edges.

    Attributes:
        laplacian: L, whose stencil is the `curvature`.
        clamping: p.
    """

    def __init__(self, nodes: ShapedNodes, boundary: Conditions, terms: Sequence[Term]) -> None:
        self.nodes, self._faces = nodes, faces_of(nodes)
        _require_supports(nodes, boundary)
        self.rigidity = _isotropic_rigidity(nodes, [t for t in terms if isinstance(t, Derivative)])
        self.laplacian = ShapedOperator(nodes, boundary, [Diffusion()], Reaction(), steady=False)
        self.curvature = diffusion_stencil(self.laplacian)
        rates = self._faces.conductances(self.laplacian.diffusion)
        self._rates, self.clamping = {}, Samples(nodes.box)
        for way, rate in rates.items():
            self._rates[way] = rate * self.rigidity * self._moment(boundary, *way) * nodes.free
            self.clamping += self._rates[way] * (1.0 - self._faces.ratio(*way))
        bent = self.curvature @ (self.curvature * self.rigidity)
        self.stencil = bent.plus(self.clamping)

    def _moment(self, boundary: Conditions, r: int, end: int) -> Samples:
        """2/d² at the nodes that have a clamped edge beyond one face, and 0 at the others."""
        nodes, closed = self.nodes, self._faces.closed(r, end)
        moment = Samples(nodes.box)
        for side in (side for s, e, side in nodes.sides(boundary) if (s, e) == (r, end)):
            clamped = at_end(nodes.axes, r, end) * on_side(clamped_part(side), nodes.axes, r, end)
            moment += clamped * (closed - 1.0) * (-2 / nodes.axes[r].spacing ** 2)
        if isinstance(cut := nodes.dirichlet_cut, PlateCut):
            depth = np.where(cut.free & cut.is_clamped, cut.depth, np.inf)
            moment += closed * Samples.of(2 / depth**2, nodes.box)
        return moment

    def __call__(self, boundary: Conditions, time: float) -> Samples:
        """The Dirichlet data's share of b, on amplitudes."""
        faces = self._faces
        held = faces.inflow(faces.conductances(self.laplacian.diffusion), boundary, time) * faces.free
        total = self.curvature(held * self.rigidity) + faces.inflow(self._rates, boundary, time)
        return total * self.nodes.root_mass


def _isotropic_rigidity(nodes: ShapedNodes, terms: Sequence[Derivative]) -> Samples:
    found = rigidity_of(GridNodes(nodes.axes, averages=nodes.averages), terms)
    if found is None or not np.allclose(found[1], found[1][0, 0], 1e-9, 0):
        raise NotApplicableError(
            f"{terms[0].coefficient.key}: with {nodes.geometry}, the derivatives of order 4 must be those of "
            "laplace(D*laplace(u)) with D > 0, since other ones depend on the direction of the edge"
        )
    return found[0] * float(found[1][0, 0])


def _require_supports(nodes: ShapedNodes, boundary: Conditions) -> None:
    """Refuse an edge that is neither clamped nor hinged, or whose value varies along it."""
    edges = [boundary[WALL]] if WALL in boundary else []
    for r, end, side in nodes.sides(boundary):
        is_axis = nodes.radial and (r, end, nodes.axes[0].origin) == (0, 0, 0)
        beside = at_end(nodes.axes, r, end) * nodes.free * (faces_of(nodes).closed(r, end) - 1.0)
        if not is_axis and not beside.is_zero:
            edges.append(side)
    for edge in edges:
        if support(edge) == "free":
            raise InputError(
                "boundary: a free edge of a plate depends on Poisson's ratio, which the equation does not "
                'state. Write "clamped" or "hinged", or solve the plate as elasticity.'
            )
        if not support(edge):
            raise InputError(
                f'{edge.value.key}: each edge of a plate needs two conditions. Write "clamped" or "hinged".'
            )
        if edge.value.axes(len(nodes.axes)):
            raise NotApplicableError(
                f"{edge.value.key}: with {nodes.geometry}, the value on a plate's edge must be uniform, "
                "since its derivatives along the edge would enter the moment"
            )


class FourthOrder(Gram):
    """An operator G†G whose factor holds second differences. The load is that of the `whole` stencil."""

    described = "a derivative of fourth order"
    whole: StencilOperator
    _volume: Samples

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        return self.whole.load(unknowns, time)

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        return self.whole.on_constants(levels)

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        load = self.load(unknowns, time)
        return 0.0 if load.is_zero else self.solution_bound(load, rate) * load.norm()

    @property
    def least_reaction(self) -> float:
        return self._volume.bounds()[0]

    @abstractmethod
    def solution_bound(self, load: Samples, rate: float = 0.0) -> float:
        """A lower bound on ‖(A + rate)⁻¹b‖/‖b‖."""


class ShapedBending(FourthOrder):
    """A = L·D·L + `tension` + `reaction` for a `plate`."""

    def __init__(self, whole: StencilOperator, plate: Plate, boundary: Conditions, volume: Samples) -> None:
        self.whole, self.plate, self.nodes = whole, plate, whole.nodes
        self.tension = whole.diffusion.get(0)
        self._volume = Samples(self.box) if self.tension else volume  # a tension holds its own reaction
        self.reaction = self._volume + plate.clamping
        curved = [boundary[WALL]] if WALL in boundary else []
        curved += [side for r, _, side in self.nodes.sides(boundary) if r < min(self.nodes.radial, 1)]
        self._has_curved_hinge = any(support(side) == "hinged" for side in curved)

    @cached_property
    def _rows(self) -> sparse.csr_array:
        rows = sparse.diags_array(self.plate.rigidity.sqrt().flat()) @ self.plate.curvature.matrix()
        return sparse.csr_array(sparse.vstack([rows, self.tension.gradient()]) if self.tension else rows)

    @property
    def _coefficients(self) -> list[Samples]:
        return [self.plate.rigidity, self._volume]

    @cached_property
    def _lower(self) -> tuple[float, str]:
        bent = self.plate.rigidity.bounds()[0] * self.plate.laplacian.decay**2
        bound = bent + self.least_reaction + (self.tension.decay if self.tension else 0.0)
        return bound, "The bounds come from the squares of those for the Laplacian, which follow."

    @property
    def notes(self) -> tuple[str, ...]:
        return *super().notes, *self.plate.laplacian.notes, *((_NAVIER,) if self._has_curved_hinge else ())

    @cached_property
    def highest(self) -> float:
        bent = self.plate.rigidity.peak() * self.plate.laplacian.highest**2
        return bent + self.reaction.bounds()[1] + (self.tension.highest if self.tension else 0.0)

    def solution_bound(self, load: Samples, rate: float = 0.0) -> float:
        """A > 0 gives ‖b‖‖A⁻¹b‖ ≥ |⟨w, b⟩|²/⟨w, Aw⟩, here for the Laplacian's trial and for its square."""
        bounds = [1 / (max(self.highest, -self.lowest) + rate)]
        mode = self.plate.laplacian.trial() if self.box.size <= SMALL_TABLE else None
        if mode and self.lowest + rate > 0:
            b, root_mass = load.flat() / load.norm(), self.nodes.root_mass.flat()
            trials: list[Reals] = [mode.flat() ** power * root_mass for power in (1, 2)]
            matrix = self.matrix()
            bounds += [abs(w @ b) ** 2 / (w @ (matrix @ w) + rate * w @ w) for w in trials]
        return float(max(bounds))
