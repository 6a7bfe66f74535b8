"""Waves u″ + σu′ + L(t)u = b(t) of a `Reduced` system, in variables whose growth does not depend on h.

The generator of u and u′ has a Hermitian part of order 1/h at best, which no dilation can shift away. Write
L = Σ_j λ_j(t)·G_j†G_j + β(t)·CG₀ + B(t), with λ₀ = 1, all λ_j > 0, and bounded matrices B and C. Then
p_j = λ_j^-½·∫λ_j·G_j·u dt and q = τ·(u′ + σu + Σ√λ_j·G_j†p_j + βCp₀) obey

    u′ = −Σ√λ_j·G_j†p_j − βCp₀ − σu + q/τ,    p_j′ = √λ_j·G_j·u − λ_j′/2λ_j·p_j,    q′ = τ·(b − Bu + β′Cp₀).

All terms of order 1/h are skew, which is the energy estimate for the integral of u in time. The time τ
balances q/τ against τB. With a density m the unknown is √m·u. Boundary data γ(t)·b with b = Ag − G†ℓ + b₀
leaves u − γg the sources −γ′g − σγg, and it gives p the source √λ·γℓ and q the source τγ·(b₀ − Bg).
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from qpde._arrays import Reals
from qpde._errors import NotApplicableError
from qpde.compiler.driven_sides import encoded_drives, greatest_growth
from qpde.compiler.duhamel import BlockLayout
from qpde.compiler.mixed_inverse import side_term
from qpde.compiler.side_terms import SideTerm
from qpde.discretize.companion import Companion, Reduced, spatial_parts
from qpde.discretize.grids.differences import GridOperator, three_point
from qpde.discretize.lower_order import Term, slopes_and_sums
from qpde.discretize.operator import Elliptic
from qpde.discretize.sides.interpolants import Motion
from qpde.discretize.sides.profiles import edge_beside
from qpde.discretize.sides.weak_sides import Part, floor
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import Stencil, reindexed
from qpde.discretize.strain import MASS, row_offset
from qpde.discretize.systems import Drive
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.profiles import Piecewise, composed
from qpde.discretize.weak_load import weak_split
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._dynamics import Dynamics, dynamics, perturbed
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._operators._stencils import Generator
from qpde.encodings._space import labelled, leaking, of_box, widened
from qpde.problems.terms import ONE
from qpde.solvers.flows.flow import Modulated, total
from qpde.solvers.preconditioners.jet import Jet, part_of
from qpde.tensors.samples import Samples

_FIT = 1e-12
"""The relative error of the factors in time, which multiply terms of order 1/h."""
_JUMP = 1e-7
"""A factor counts as continuous if its fit jumps by less than this share."""
_WORTH = 2.0
"""The exponent of the growth that these variables must save, to pay for their further qubits."""

_Entry = tuple[int, int, Samples]
"""A row, a column, and the values by which that column's field acts in the row's equation."""


class WaveForm:
    """The flow of (u, q, p). The unknowns u and q take the places of u and T·u′, and each p_j a block above.

    Attributes:
        weight: The system's u over the flow's, which is at most 1.
        local: The terms between u and q, before the `weight` is applied.
        damping: A bound on σ/m.
    """

    def __init__(self, system: Reduced) -> None:
        self._system = system
        self._whole = whole = cast(Companion, system.operator)
        parts = spatial_parts(system)
        density = parts[0].capacity
        if len(whole.velocities) < system.shown or not density.is_real or density.bounds()[0] < 0:
            raise NotApplicableError("it needs fields of second order in time, with a positive density")
        self._densities = parts[0].parts_of(density) * 2
        self._scalings = [m.map(lambda values: values**-0.5) for m in self._densities]
        self._unit = density.bounds()[0] ** -0.5
        self.weight: Samples = whole.stack(self._scalings) * (1 / self._unit)
        self._friction = [(t.row, t.column, whole.nodes.averaged(t.coefficient)) for t in whole.friction]
        self.damping = sum(sigma.peak() for *_, sigma in self._friction) * self._unit**2

        factors = [ONE, *(drive.factor for drive in system.drives)]
        self._profiles = [factor_profile(g, system.time, _FIT)[0] for g in factors]
        self._stiff: dict[tuple[int, int], Elliptic] = {}
        self._slopes: list[tuple[int, int, int, Term]] = []
        reactions = [list(self._sorted(j, part)) for j, part in enumerate(parts)]
        size = sum(self._profiles[j].peak * c.peak() for j, own in enumerate(reactions) for *_, c in own)
        self._tau = max(size * self._unit**2, system.time**-2) ** -0.5
        self.local = [Drive(factors[j], self._local(own, not j)) for j, own in enumerate(reactions)]

        blocks = [of_box(whole.box), *(self._gradient(j, k, math.inf).rows for j, k in self._stiff)]
        self._low = max(block.qubits for block in blocks)
        space = labelled([widened(leaking(block), self._low) for block in blocks])
        self.layout = BlockLayout(space, lambda offset: offset)

    def _local(self, reactions: list[_Entry], is_steady: bool) -> StencilOperator:
        nodes, count = self._whole.nodes, self._system.shown
        entries = [(count + row, k, c * self._tau) for row, k, c in reactions]
        if is_steady:
            entries += self._friction
            entries += [(k, count + k, self._densities[k] * (-1 / self._tau)) for k in range(count)]
        terms = [Interaction(row, k, Stencil(nodes.axes, c, {})) for row, k, c in entries if not c.is_zero]
        return StencilOperator(nodes, 2 * count, terms, self._whole.cause, capacity=self._densities)

    def _sorted(self, j: int, part: StencilOperator) -> Iterator[_Entry]:
        """Record the terms G†G and CG₀ of part j of L, and give the entries of B."""
        definite = None if j else self._whole.definite
        for k, A in ({0: definite} if definite else part.diffusion).items():
            self._stiff[j, k] = A
            yield k, k, Samples.full(floor(A), part.nodes.box)
        for row, k, stencil, _ in () if definite else part.interactions:
            slopes, sums = slopes_and_sums(stencil, part.nodes.axes)
            for slope in slopes:
                if not isinstance(own := self._stiff.get((0, k)), GridOperator):
                    raise NotApplicableError("its first derivatives need a scalar stiffness on a box")
                edge = partial(edge_beside, own.axes[slope.axis], own.axes[slope.axis].edges, not slope.end)
                root = reindexed(own.diffusion[slope.axis].map(lambda a: a**-0.5), slope.axis, edge)
                values = slope.coefficient * root.on(own.box) * self._scalings[row]
                self._slopes.append((j, row, k, slope._replace(coefficient=values)))
            yield row, k, sums[0]

    def _rate(self, j: int) -> Piecewise:
        if abs(self._profiles[j].jumps()).sum() > _JUMP * self._profiles[j].peak:
            raise NotApplicableError("the factor of a derivative jumps in time")
        return self._profiles[j].derivative()

    def _relaxation(self, j: int) -> tuple[Piecewise, float]:
        """−λ′/2λ, with the error of its fit."""
        if self._profiles[j].tabulated()[1].min() <= 0:
            raise NotApplicableError("the stiffness is no sum of positive terms")
        return composed(lambda g, rate: -rate / (2 * g), [self._profiles[j], self._rate(j)], 100 * _FIT)

    def _gradient(self, j: int, k: int, tolerance: float) -> Encoding:
        """G_j/√m, to an absolute tolerance."""
        A, rate = self._stiff[j, k], (self._unit * self._system.time) ** -2
        share = min(tolerance / (4 * self._unit * math.sqrt(A.highest - floor(A) + rate)), 0.1)
        scaling = multiplication(self._scalings[k], share * self._unit)
        return factor(A, share, rate, floor(A)).gradient @ scaling

    def _offset(self, j: int, k: int) -> int:
        """The place of p_j for field k."""
        return (1 + list(self._stiff).index((j, k))) << self._low

    def _placed(self, matrix: Encoding, row: int = 0, column: int = 0) -> Encoding:
        """The matrix as the block of a square one that starts at a row and a column."""
        space = self.layout.space
        return part_of(space, matrix.rows, row).H @ matrix @ part_of(space, matrix.columns, column)

    def _skew(self, j: int, k: int, tolerance: float) -> Encoding:
        gradient = self._gradient(j, k, tolerance / (2 * len(self._stiff)))
        half = self._placed(gradient, self._offset(j, k), self._whole.field(k).offset)
        return half - half.H

    @cached_property
    def dynamics(self) -> Dynamics:
        """The steady terms in p, with a bound on the growth that all terms cause."""

        def encoder(tolerance: float) -> Generator:
            skew = total(self._skew(j, k, tolerance) for j, k in self._stiff if not j)
            return Generator(hamiltonian=skew and skew * 1j)

        def back(tolerance: float) -> Encoding:
            return self._placed(multiplication(self.weight, tolerance))

        growth = greatest_growth(self.local, self._system.time, self.weight)
        growth = max(growth, 0.0, *(self._relaxation(j)[0].peak for j, _ in self._stiff))
        for j, _, _, slope in self._slopes:
            size = math.hypot(self._profiles[j].peak, self._tau * self._rate(j).peak)
            growth += size * slope.coefficient.peak() / 2
        stretch = (1 + self._tau * self.damping) / self.weight.bounds()[0]
        found = perturbed(encoder, growth, self._system.time)
        return replace(found, forward=self._forward, stretch=stretch, back=back if self.weight.axes else None)

    def _forward(self, y: Samples) -> Samples:
        count, parts = self._system.shown, self._whole.parts_of(y)
        momenta = [velocity * (self._tau / self._system.time) for velocity in parts[count:]]
        for row, k, sigma in self._friction:
            momenta[row] += parts[k] * sigma * self._scalings[row].squared() * self._tau
        return self._whole.stack([*parts[:count], *momenta], y.key) * self.weight.map(np.reciprocal)

    def drives(self, allowed: float) -> tuple[list[Modulated], float]:
        """The `local` terms and those in p that depend on time, with ∫‖error‖dt."""
        local, missed = encoded_drives(self.local, self.weight, self._system.time, allowed)
        drives = [Modulated(g, self._placed(matrix)) for g, matrix in local]
        for j, k in (key for key in self._stiff if key[0]):
            root, error = composed(np.sqrt, [self._profiles[j]], _FIT)
            skew, place = self._skew(j, k, allowed / (2 * root.weight)), self._offset(j, k)
            rate, rate_error = self._relaxation(j)
            own = self._placed(identity(self._gradient(j, k, math.inf).rows), place, place)
            drives += [Modulated(root, skew), Modulated(rate, own)]
            missed += root.weight * (skew.error + _FIT * skew.alpha) + error * skew.alpha + rate_error
        nodes = self._whole.nodes
        jet = Jet(nodes.axes, nodes.box, (1.0,) * nodes.dimension, 0.0)
        for j, row, k, slope in self._slopes:
            factors = {row: self._profiles[j] * -1.0, self._system.shown + row: self._rate(j) * self._tau}
            for target, g in factors.items():
                share = allowed / (4 * len(self._slopes) * g.weight or 1.0)
                matrix = multiplication(slope.coefficient, share) @ jet.beside(slope.axis, slope.end)
                placed = self._placed(matrix, self._whole.field(target).offset, self._offset(0, k))
                drives.append(Modulated(g, placed))
                missed += g.weight * matrix.error
        return [drive for drive in drives if drive.profile.peak], missed

    def side_terms(self, system: Reduced, move: Motion, flux: bool = False) -> Iterator[SideTerm]:
        """The sources for a motion of the Dirichlet data, or of the fluxes."""

        def term(parts: list[Part], j: int, function: Callable[[Reals], Reals]) -> SideTerm:
            both, _ = composed(lambda g, h: g * function(h), [move.fit, self._profiles[j]], move.error / 10)
            return side_term(parts, both, self._unit)

        def moved(parts: list[Part], row: int, values: Samples) -> list[Part]:
            return [Part(self._whole.field(row).offset, p.terms, p.coefficient * values) for p in parts]

        is_read = flux and any(t.inflow for part in spatial_parts(system) for t in part.interactions)
        for (j, k), A in self._stiff.items():
            if is_read or floor(A) or (0, k) not in self._stiff or (j and not isinstance(A, GridOperator)):
                raise NotApplicableError("the boundary data has no strain in each term of the stiffness")
            rate = (self._unit * system.time) ** -2
            lift, strain, source = weak_split(system, self._stiff[0, k], k, rate, move.time)
            if j:  # the steady part alone holds the reaction and the fluxes
                strain = [p for p in strain if p.block != MASS and not flux]
                strain = [p._replace(coefficient=three_point(A).diffusion[p.block].sqrt()) for p in strain]
            strain = [p._replace(block=self._offset(j, k) + row_offset(A, p.block)) for p in strain]
            yield term(strain, j, np.sqrt)
            if j:
                continue
            weighted = moved(lift, k, self._densities[k].sqrt())
            yield side_term(weighted, move.fit.differential(), -self._unit)
            yield term(moved(source, system.shown + k, self._scalings[k] * self._tau), 0, np.positive)
            for i, drive in enumerate(self.local):
                for t in (t for t in drive.operator.interactions if t.column == k):
                    yield term(moved(lift, t.row, t.stencil.diagonal * self._scalings[t.row]), i, np.negative)


def wave_form(system: Reduced) -> WaveForm | None:
    """These variables, if the system has them and would grow far more in its own."""
    own = dynamics(system.operator, system.time, False, not system.drives).growth
    own += greatest_growth(system.drives, system.time)
    with suppress(NotApplicableError):
        wave = WaveForm(system)
        if (own - wave.dynamics.growth) * system.time > _WORTH:
            return wave
    return None
