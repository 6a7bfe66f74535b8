"""Fitted advection–diffusion as G†G, where β/a is a gradient.

Let the Péclet number P of each edge be the step of a potential φ, and S = e^{φ/2}. Then S⁻¹LS is G†G plus
the reaction, where G has the row (√k(P)·z_{j+1} − √k(−P)·z_j)/h for each edge, and k(P) = aP/(e^P − 1). That
is the conservative form. For β·∇u the two coefficients change places.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import sparse, special

from qpde._arrays import Array, Indices
from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.axis import FREE, Axis
from qpde.discretize.grids.coefficients import Coefficients, sampling_notes, weighted_differences
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.eigenvalue_bounds import Bound, lowest
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.sampling import at_end, line
from qpde.discretize.operator import Elliptic
from qpde.discretize.stencils.advection import AdvectionScheme
from qpde.discretize.stencils.fluxes import edge_velocity
from qpde.discretize.stencils.stencil import positive_part
from qpde.discretize.weighted import Similarity, Weighted
from qpde.problems.expression import Coordinate, Expression, Number, call, joined
from qpde.problems.terms import Advection, Unknown
from qpde.tensors.box import Box
from qpde.tensors.differences import difference
from qpde.tensors.running_sum import running_sum
from qpde.tensors.samples import Samples

_SHORT_AXIS = 1 << 12
_WIDEST_POTENTIAL = 400
"""Past this range of φ, the squares of the scaled data leave the range of floating point."""


class Subsolution(NamedTuple):
    """A positive `vector` g with Bg ≤ `rate`·g at each node, which is an equality if it is `exact`."""

    vector: Samples
    rate: float
    exact: bool


class _Symmetrized(Elliptic):
    """An operator S⁻¹LS. Boundary data gives a load only through L itself."""

    has_sides = False

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> NoReturn:
        raise NotApplicableError("the load belongs to the operator before it is symmetrized")

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> NoReturn:
        self.load(unknowns, time)


class DriftAsReaction(_Symmetrized, GridOperator):
    """S⁻¹LS as a diffusion with a reaction. Its eigenvalues are known to be at least `floor`."""

    def __init__(self, coefficients: Coefficients, floor: float) -> None:
        super().__init__(coefficients)
        self._floor = floor

    @cached_property
    def _lowest(self) -> Bound:
        own = lowest(self.coefficients)
        return max(own, (self._floor, "the factor of the advection"), key=lambda bound: bound[0])


class Drift(_Symmetrized):
    """S⁻¹LS. For each axis, `roots` has the coefficients of the nodes before and after each edge."""

    described = "advection"

    def __init__(
        self, diffusion: GridOperator, peclet: Sequence[Samples], scaling: Samples, conservative: bool
    ) -> None:
        self.diffusion, self.nodes = diffusion, diffusion.nodes
        signs = (-1.0, 1.0) if conservative else (1.0, -1.0)
        self.roots = [
            [(number * sign).map(lambda p: special.exprel(p) ** -0.5) * a.sqrt() for sign in signs]
            for number, a in zip(peclet, diffusion.diffusion, strict=True)
        ]
        self._peclet = peclet
        self._sign = signs[0]
        self._kernel = scaling if conservative else scaling.map(np.reciprocal)

    def subsolution(self) -> Subsolution | None:
        """The kernel of G times v, which is a sine between two Dirichlet sides and 1 between two others.

        For v_j = sin jθ, and the rates F of the edge after a node and R of the one before it, the quotient is
        ((F + R)·(1 − cos θ) − (F − R)·sin θ·cot jθ)/h². It stays bounded if the drift points off the sides.
        """
        grid = self.diffusion.coefficients
        vector, quotient = self._kernel * grid.nodes.root_mass, grid.reaction
        for r, (axis, number, a) in enumerate(zip(grid.axes, self._peclet, grid.diffusion, strict=True)):
            if (held := (axis.low, axis.high).count("dirichlet")) == 1:
                return None
            if held:
                angle = math.pi / axis.cells
                mean = a * number.map(lambda p: 1 / special.exprel(p) + p / 2)
                bias = a * number * (-self._sign / 2)
                total = _sum(mean, grid, r) + _step(bias, grid, r)
                excess = _step(mean, grid, r) + _sum(bias, grid, r)
                slope = line(grid.axes, r, partial(_cotangent, angle)) * math.sin(angle)
                quotient += (total * (2 * math.sin(angle / 2) ** 2) - excess * slope) * axis.spacing**-2
                vector *= line(grid.axes, r, partial(_sine, angle))
        return Subsolution(vector, quotient.bounds()[1], not quotient.axes)

    @cached_property
    def on_grid(self) -> "DriftAsReaction":
        """The same matrix as a diffusion with a reaction.

        Each edge has the diffusion √(k(P)·k(−P)). What remains on the diagonal is the sum over a node's edges
        of a·(P/2)·(tanh(P/4) ± 1)/h², which tends to β²/4a ± (∇·β)/2. At a Neumann or Robin side the edge is
        continued smoothly past the end, and the difference is a Robin coefficient, about ±β/2.
        """
        grid = self.diffusion.coefficients
        volume, diffusion, robin = grid.volume, [], []
        for r, (axis, number, a) in enumerate(zip(grid.axes, self._peclet, grid.diffusion, strict=True)):
            diffusion.append(a * number.map(lambda p: (special.exprel(p) * special.exprel(-p)) ** -0.5))
            square = a * number.map(lambda p: p / 2 * np.tanh(p / 4)) * axis.spacing**-2
            flux = a * number * (self._sign / 2 / axis.spacing**2)
            volume += _sum(square, grid, r) - _step(flux, grid, r)
            remainder = (_step(square, grid, r) - _sum(flux, grid, r)) * (axis.spacing / 2)
            sides = list(grid.robin[r])
            for end, kind in enumerate((axis.low, axis.high)):
                if kind in FREE and not number.is_zero:
                    sides[end] += remainder.at(r, axis.nodes[-end]) * (1.0 - 2 * end)
                    if sides[end].bounds()[0] < 0:  # only a reaction may be negative
                        volume += sides[end] * grid.nodes.delta(r, end)
                        sides[end] = Samples(grid.box)
            robin.append((sides[0], sides[1]))
        volume = volume.named("The reaction of the symmetrized advection")
        return DriftAsReaction(
            Coefficients(grid.nodes, tuple(diffusion), volume, tuple(robin)), self.least_reaction
        )

    @property
    def least_reaction(self) -> float:
        return self.diffusion.least_reaction

    @property
    def lowest(self) -> float:
        return self.least_reaction

    @property
    def highest(self) -> float:
        lines = zip(self.roots, self.diffusion.axes, strict=True)
        squares = ((2 * max(root.peak() for root in pair) / axis.spacing) ** 2 for pair, axis in lines)
        return sum(squares) + self.diffusion.reaction.bounds()[1]

    def matrix(self) -> sparse.csr_array:
        rows = weighted_differences(self.diffusion.coefficients, self.roots)
        return sparse.csr_array(rows.T @ rows + sparse.diags_array(self.diffusion.reaction.flat()))

    @property
    def gap(self) -> float | None:
        return self.on_grid.lowest if self.on_grid.lowest > 0 else None

    def solution_bound(self, load: Samples) -> float:
        return self.on_grid.solution_bound(load)

    def gradient(self) -> NoReturn:
        raise NotApplicableError("advection defines no strain")

    @property
    def notes(self) -> tuple[str, ...]:
        return sampling_notes([self.diffusion.reaction, *(pair[0] for pair in self.roots)])


@memoized
def without_drift(operator: Elliptic) -> Elliptic:
    """The same matrix, with a symmetrized advection written as a reaction."""
    if isinstance(operator, Weighted) and isinstance(operator.plain, Drift):
        return Weighted(operator.plain.on_grid, operator.weight)
    return operator.on_grid if isinstance(operator, Drift) else operator


def _sum(values: Samples, grid: Coefficients, r: int) -> Samples:
    """At each node, the sum of the values on its two edges. Past an end they go on as a parabola."""
    if r not in values.axes:
        return values.on(grid.box) * 2.0
    at = partial(_continued, grid.axes[r].edges, 2)
    return values.along(r, lambda u, j: at(u, j) + at(u, j - 1)).on(grid.box)


def _step(values: Samples, grid: Coefficients, r: int) -> Samples:
    """At each node, the value on the edge after it less that on the one before, continued as in `_sum`."""
    edges = grid.axes[r].edges
    if r not in values.axes or len(edges) == 1:
        return Samples(grid.box)
    steps = difference(values, r)
    return steps.along(r, lambda u, j: _continued(edges[:-1], 1, u, j - 1)).on(grid.box)


def _continued(places: range, degree: int, u: Callable[[Indices], Array], j: Indices) -> Array:
    """The values u(j), which go on as a polynomial for one step past either end of their places."""
    values, count = u(np.clip(j, places[0], places[-1])), min(degree + 1, len(places))
    for inward in (places, places[::-1]):
        if np.any(beyond := j == inward[0] - inward.step):
            terms = ((-1) ** k * math.comb(count, k + 1) * u(np.array(inward[k])) for k in range(count))
            values = np.where(beyond, sum(terms), values)
    return values


def as_fitted(diffusion: GridOperator, scheme: AdvectionScheme) -> tuple[GridOperator, list[Samples]] | None:
    """The diffusion and Péclet numbers for which fitting gives an upwind or centred scheme's matrix.

    An edge carries the rates k(P) from its first node and k(−P) from its second, and any two positive rates
    have that form. The rates at the sides may need mending, which is done only on a short axis.
    """
    grid, effective, peclet = diffusion.coefficients, [], []
    volume = grid.volume
    for r, (axis, a, beta) in enumerate(zip(grid.axes, grid.diffusion, scheme.velocity, strict=True)):
        parts = [beta * sign for sign in (-1.0, 1.0)]
        parts = [(part * 0.5 if scheme.centered else positive_part(part)) * axis.spacing for part in parts]
        is_short = not axis.periodic and axis.cells <= _SHORT_AXIS
        if not (beta.is_zero or is_short or axis.low == axis.high == "dirichlet"):
            return None
        for end in (0, 1) if is_short and not beta.is_zero else ():
            parts, left_over = _at_side(parts, grid, scheme, r, end)
            volume += left_over
        first, second = (_on_edges(part, a.box, axis, r, end) for end, part in enumerate(parts))
        if min((a + first).bounds()[0], (a + second).bounds()[0]) <= 0:
            return None
        number = ((second - first) * (a + first).map(np.reciprocal)).map(np.log1p)
        effective.append((a + first) * number.map(special.exprel))
        peclet.append(number)
    return GridOperator(replace(grid, diffusion=tuple(effective), volume=volume)), peclet


def _at_side(
    parts: list[Samples], grid: Coefficients, scheme: AdvectionScheme, r: int, end: int
) -> tuple[list[Samples], Samples]:
    """The advection's two rates at each node, mended at one side, and the reaction that this leaves.

    A node on a Neumann or Robin side has half a cell, and takes the slope of an inflow from the condition.
    The rate toward a Dirichlet side shows on the diagonal alone, so a reaction can take one that is too low.
    """
    axis, here, parts = grid.axes[r], at_end(grid.axes, r, end), list(parts)
    if (axis.low, axis.high)[end] in FREE:
        outflow = positive_part(scheme.velocity[r] * (2.0 * end - 1))
        parts[end] += (outflow * (axis.spacing / 2) - parts[end]) * here
        return parts, scheme.gain(r, end) * grid.robin[r][end]
    toward = parts[1 - end] * here
    if (grid.diffusion[r].at(r, axis.edges[-end]).on(grid.box) * 0.9 + toward).bounds()[0] > 0:
        return parts, Samples(grid.box)
    parts[1 - end] -= toward
    return parts, toward * axis.spacing**-2


def _on_edges(values: Samples, edges: Box, axis: Axis, r: int, end: int) -> Samples:
    """On each edge, the values at its first (0) or its second (1) node."""
    if r not in values.axes:
        return values.on(edges)
    return values.along(r, lambda u, j: _continued(axis.nodes, 2, u, j + end)).on(edges)


def drift_similarity(
    diffusion: GridOperator, peclet: Sequence[Samples], terms: Sequence[Advection]
) -> Similarity | None:
    """The similarity, if each β_r/a depends on x_r alone, and is zero where that axis is periodic."""
    axes = diffusion.axes
    scaling, extent = Samples.full(1.0, diffusion.box, "The symmetrizing weight"), 0.0
    for r, (axis, number) in enumerate(zip(axes, peclet, strict=True)):
        if number.is_zero:
            continue
        if axis.periodic or number.axes not in ((), (r,)):
            return None
        potential, samples = running_sum(number, r)
        extent += float(np.ptp(samples))
        scaling *= line(axes, r, partial(_half_exponential, potential, samples.max()))
    if not math.isfinite(extent) or extent > _WIDEST_POTENTIAL:
        return None
    forms = (_in_form_of(term, terms, diffusion, peclet, scaling) for term in terms)
    drift = max(forms, key=lambda form: form.least_reaction)
    uniform = not any(number.axes for number in peclet) and drift.on_grid.coefficients.separable
    if not uniform:
        return Similarity(drift, scaling, optional=True)
    return Similarity(drift.on_grid, scaling, optional=True, reciprocal=_reciprocal(axes, peclet, scaling))


def _reciprocal(axes: Sequence[Axis], peclet: Sequence[Samples], scaling: Samples) -> Expression | None:
    """1/S for a constant drift, up to and on the sides, if those that the flow meets are all Dirichlet."""
    first = [np.array(axis.nodes[0]) for axis in axes]
    factors: list[Expression] = [Number(1 / float(scaling(*first)))]
    for r, (axis, number) in enumerate(zip(axes, peclet, strict=True)):
        if number.is_zero:
            continue
        if axis.is_free:
            return None
        distance = call("+", Coordinate(r), Number(-float(axis.coordinates(first[r]))))
        factors.append(call("exp", call("*", Number(-number.bounds()[0] / (2 * axis.spacing)), distance)))
    return joined("*", factors)


def _in_form_of(
    term: Advection,
    terms: Sequence[Advection],
    diffusion: GridOperator,
    peclet: Sequence[Samples],
    scaling: Samples,
) -> Drift:
    """All terms in the form of one, as ∇·(βu) = β·∇u + (∇·β)u. The difference joins the reaction."""
    for other in terms:
        if other.conservative != term.conservative:
            extra = faces_of(diffusion.nodes).divergence(edge_velocity(diffusion.nodes, other))
            volume = diffusion.coefficients.volume + extra * (1.0 if other.conservative else -1.0)
            diffusion = GridOperator(replace(diffusion.coefficients, volume=volume))
    return Drift(diffusion, peclet, scaling, term.conservative)


def _half_exponential(potential: Callable[[Indices], Array], top: float, j: Indices) -> Array:
    return np.asarray(np.exp((potential(j) - top) / 2))


def _sine(angle: float, j: Indices) -> Array:
    return np.asarray(np.sin(angle * j))


def _cotangent(angle: float, j: Indices) -> Array:
    return np.asarray(1 / np.tan(angle * j))
