"""The Liouville equation on a grid: ψ = √ρ follows ψ′ = −Lψ, with L = Σ_r ½(b_r D_r + D_r b_r).

This is the form of Koopman and von Neumann (Li, §5.4.1).
With D centred, L joins neighbours by ±(b_j + b_{j+1})/4h, so it is skew for every flow and conserves ∫ψ².
ψ is zero on a Dirichlet side. A Neumann side keeps its nodes, and nothing crosses it. The same
holds for a wall. With a geometry, a link is half the flow through its face over the mass of its node.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qpde._errors import InputError
from qpde._notes import Caution
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.stencils.advection import AdvectionScheme
from qpde.discretize.stencils.derivatives import Difference
from qpde.discretize.stencils.fluxes import FluxScheme, edge_values, edge_velocity
from qpde.discretize.stencils.operator import Interaction, StencilOperator, crossing_rate
from qpde.discretize.stencils.stencil import Stencil, along, positive_part, shifted
from qpde.discretize.stencils.volumes import TensorEntry
from qpde.discretize.values import ROUNDING, real_valued
from qpde.problems.boundary import Condition, PartlyFixed
from qpde.problems.data import Data
from qpde.problems.names import join
from qpde.problems.terms import ONE, Advection, Conditions, Derivative, Term, Unknown
from qpde.tensors.samples import Samples

_CUT_CELLS = Caution(
    "Nothing damps the error of the cells that a Neumann wall cuts. So where the density does not vanish at "
    "the wall, it converges more slowly than at first order."
)


class PhaseSpace(StencilOperator):
    """The operator L of ψ′ = −Lψ, for the `flow` b at the nodes, which is sampled from `given`."""

    def __init__(self, nodes: GridNodes, given: Sequence[Data], upwind: bool) -> None:
        super().__init__(nodes, 1, (), "data.flow")
        self.given, self.upwind = given, upwind
        self.is_box = not isinstance(nodes, ShapedNodes)
        self.flow = [real_valued(nodes.averaged(component)) for component in given]
        self.crossing = crossing_rate(self.flow, self.axes)
        self.has_modes &= not any(b.axes for b in self.flow)

    @cached_property
    def centered(self) -> Stencil:
        links = {along(self.axes, r, s): self._link(r, s) for r in range(len(self.axes)) for s in (-1, 1)}
        return self._lifted(0, 0, Stencil(self.axes, Samples(self.box, key="data.flow"), links))

    @cached_property
    def coupling(self) -> Stencil:
        """L. Upwinding adds the diffusion |b|h/2 on each edge, which drops the link to the node downstream.

        It only removes norm, however much the flow compresses.
        """
        if not self.upwind:
            return self.centered
        centered, diagonal = self.centered, self.centered.diagonal
        for r in range(len(self.axes)):
            diagonal += (centered.link(r, -1).map(np.abs) + centered.link(r, 1).map(np.abs)).merged()
        links = {o: positive_part(-c) * -2.0 for o, c in centered.links.items()}
        return replace(centered, diagonal=diagonal, links=links)

    @cached_property
    def edges(self) -> list[Samples]:
        """Each component of the flow on the faces that it crosses."""
        return edge_velocity(self.nodes, Advection(tuple(self.given)))

    @property
    def notes(self) -> tuple[str, ...]:
        is_cut = isinstance(self.nodes, ShapedNodes) and self.nodes.flux_cut
        return (*super().notes, _CUT_CELLS) if is_cut else super().notes

    def shears(self, r: int) -> bool:
        """Whether b_r commutes with D_r."""
        return self.is_box and r not in self.flow[r].axes and not self.axes[r].is_free

    def _link(self, r: int, step: int) -> Samples:
        faces, side, b = faces_of(self.nodes), int(step > 0), self.flow[r]
        if self.is_box:
            values = (b + shifted(b, self.axes, along(self.axes, r, step))) * (step / 4)
        else:
            values = faces.beside(self.edges[r], r, side) * (step / 2)
        return values * faces.area(r, side) * (1.0 - faces.closed(r, side)) * faces.free


class Koopman(StencilOperator):
    """L = −b·∇ − Σ a_r·∂_r² on each of several observables, which a′ = −La carries back (Li, §5.4.2).

    `noise` has the a_r that are not zero. With them this is the backward Kolmogorov equation, in which a
    Dirichlet side absorbs and a Neumann side reflects. Noise along a radius acts in all the directions that
    the radius stands for.
    """

    def __init__(
        self, space: PhaseSpace, boundary: Conditions, count: int, noise: Mapping[int, Samples]
    ) -> None:
        self.space = space
        self.diffuses = bool(noise)
        nodes, centered = space.nodes, not space.upwind
        if space.is_box:
            self.single = AdvectionScheme(nodes, boundary, [-b for b in space.flow], centered).stencil
        else:
            edges = [-b for b in space.edges]
            self.single = FluxScheme(nodes, boundary, edges, centered).stencil
        for r, diffusivity in noise.items():
            step = along(space.axes, r, 1)
            if space.is_box:
                second = Difference(nodes, boundary, Derivative(ONE, step, step), flux=True).stencil
            else:
                second = TensorEntry(nodes, edge_values(nodes, ONE, r), r, r).stencil
            self.single += second * (diffusivity * faces_of(nodes).free * -1.0)
        super().__init__(
            space.nodes, count, [Interaction(k, k, self.single) for k in range(count)], space.cause
        )
        self.crossing = space.crossing


def diffusivities(nodes: GridNodes, terms: Sequence[Term]) -> dict[int, Samples]:
    """The nodal a_r = σ_r²/2 of the terms −∂_r²(a_r·ρ), by axis."""
    found = {t.outer.index(2): -nodes.averaged(t.coefficient) for t in terms if isinstance(t, Derivative)}
    for values in found.values():
        if not values.is_real or values.bounds()[0] < -ROUNDING * values.peak():
            raise InputError(f"{values.key}: the noise cannot be complex. Give a real σ.")
    return found


def koopman_field(observable: str) -> str:
    """The name of the field that holds an observable's weight, evolved backward."""
    return f"koopman_{observable}"


def root_density(nodes: GridNodes, unknown: Unknown) -> Samples:
    """The nodal √ρ₀, with ∫ρ₀ = 1 by the trapezoid rule."""
    for name, side in unknown.boundary.items():
        if _has_data(nodes, side):
            raise InputError(
                f"{join('boundary', name)}: the sides of a phase space take no data. "
                'Write "periodic", "dirichlet" or "neumann".'
            )
    root = _square_root(_density(nodes.nodal(unknown.initial)))
    if (root * nodes.root_mass * faces_of(nodes).free).is_zero:
        raise InputError(f"{root.key}: the density is zero within grid.inside. Move it into the shape.")
    root *= faces_of(nodes).free
    return root * (1 / (root * nodes.root_mass).norm())


def _has_data(nodes: GridNodes, side: Condition) -> bool:
    """Whether a side gives a value or a Robin coefficient. Its parts may be Dirichlet and Neumann."""
    if isinstance(side, PartlyFixed):
        return side.gives_flux or not _is_zero(nodes, side.value)
    return side.kind == "robin" or side.value.constant != 0


def _is_zero(nodes: GridNodes, data: Data) -> bool:
    return nodes.unconstrained().nodal(data).is_zero


def _density(values: Samples) -> Samples:
    if values.is_zero:
        raise InputError(f"{values.key}: the density is zero at every node. Give one such as exp(-x^2).")
    if not values.is_real:
        if values.map(np.imag).peak() > ROUNDING * values.peak():
            raise InputError(f"{values.key}: a density cannot be complex. Give ρ = |ψ|², not ψ.")
        values = values.map(np.real)
    if (least := values.bounds()[0]) < -ROUNDING * values.peak():
        raise InputError(
            f"{values.key}: a density cannot be negative, but it falls to {least:.6g}. Give values of zero "
            "or more; they need not integrate to 1."
        )
    return values


def _square_root(density: Samples) -> Samples:
    """The root up to a constant. A product stays one, so that independent coordinates load one by one."""
    parts = [density]
    if len(density.terms) == 1 and density.axes:
        parts = [Samples.product([factor], density.box, density.key) for factor in density.terms[0].factors]
    roots = [part.map(lambda values: np.sqrt(abs(values))) for part in parts]
    return math.prod(roots[1:], start=roots[0])
