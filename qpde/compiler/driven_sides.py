"""Boundary data beside terms that depend on time, for the dilations.

A dilation runs y′ = −L(t)y + f(t) on (y, c), with a constant unknown c that feeds y through f/c. Its
normalization is about c, which must keep the Hermitian part of that generator below 1/2T. So c = T·max‖f‖ is
enough, but a diffusion needs far less. Suppose that Re⟨y, Ly⟩ ≥ ‖Gy‖² − μ‖y‖² and f = G†ℓ + b₀. Then

    Re⟨y, −Ly + zf/c⟩ ≤ μ‖y‖² + |z|²‖ℓ‖²/4c² + |z|·‖y‖·‖b₀‖/c,

and c = T‖b₀‖ + √(T/2)·‖ℓ‖ is enough, whatever ‖f‖ is. This is the energy estimate for a load in H⁻¹.

A flux has that form. Dirichlet data γ(t)·b has it after the change of variables w = y − γg, for the lift g
of `weak_split`. The source of w is γ·(b − L(t)g) − γ′g, and the encoded L(t) itself acts on the loaded g. So
the change is exact, and only bounds on ℓ and b₀ are needed. They come from the split for the least value of
the diffusion, and from the contrast. Transport has ℓ = 0. With a capacity m that varies, the same holds
for √m·y.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import product
from operator import add, mul
from typing import NamedTuple

import numpy as np

from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.compiler.budget import HISTORY_SHARE
from qpde.compiler.mixed_inverse import side_term
from qpde.discretize.companion import Reduced, spatial_parts
from qpde.discretize.convergence.pointwise import factor_range
from qpde.discretize.grids.shaped import three_point_operator
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.lifting.lift import held_and_fluxes, without_sides, without_sources
from qpde.discretize.sides.interpolants import motions
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import Stencil
from qpde.discretize.systems import Drive, FirstOrder, Transient
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.history import Source
from qpde.discretize.time.profiles import Piecewise, composed
from qpde.discretize.weak_load import weak_split
from qpde.encodings._encoding import identity
from qpde.encodings._loading import load
from qpde.encodings._operators._dynamics import capacity_weight
from qpde.encodings._operators._stencils import banded
from qpde.problems.data import Data
from qpde.problems.terms import ONE, Diffusion, Reaction
from qpde.solvers.flows.flow import Flow, Modulated, gain, total
from qpde.tensors.samples import Samples

_LOADING = 0.01
"""The error of the loaded g, times T‖L‖, may be this share of g."""
_KEPT = 1 / 16
"""The share of the steady terms that the drives must leave, so that it damps the errors of their encoding."""
_SLOWEST = 1e-300
"""With this rate a lift reaches across the domain, as it should without a diffusion."""


def encoded_drives(
    drives: Sequence[Drive], weight: Samples | None, time: float, allowed: float
) -> tuple[list[Modulated], float]:
    """The parts −g(t)·D for the variables y/`weight`, and ∫‖error‖dt, which is `allowed` for each."""
    found, missed = [], 0.0
    for factor, operator in drives:
        stencil = operator.stencil.similar(weight) if weight else operator.stencil
        mass = factor_profile(factor, time, 1e-6)[0].weight
        if mass and (matrix := banded(stencil * -1.0, allowed / (2 * mass))):
            profile, error = factor_profile(factor, time, allowed / (2 * mass * stencil.size))
            found.append(Modulated(profile, matrix))
            missed += error * stencil.size + profile.weight * matrix.error
    return found, missed


def greatest_growth(parts: Sequence[Drive], time: float, weight: Samples | None = None) -> float:
    """A bound on the Hermitian part of −Σ g(t)·D, which is convex in g, for the variables y/`weight`."""
    return sum(max(_growth(D.stencil * end, weight) for end in factor_range(g, time)) for g, D in parts)


def _growth(stencil: Stencil, weight: Samples | None) -> float:
    return -(stencil.similar(weight) if weight else stencil).lowest


def added_growth(system: FirstOrder, steady: float) -> tuple[float, float]:
    """What the drives add to the `steady` part's growth, and the factor by which they may weaken a diffusion.

    A drive that lowers a conductivity seems to grow as 1/h². It does not, while the whole stays positive.
    """
    time = system.time
    weight = capacity_weight(system.operator) if system.drives else None
    alone = greatest_growth(system.drives, time, weight)
    if alone * time <= 1 or isinstance(system, Reduced):
        return alone, 1.0
    with suppress(NotApplicableError, LimitError):  # the first bound holds alone
        first, *parts = spatial_parts(system)
        ranges = [factor_range(drive.factor, time) for drive in system.drives]
        stencils, kept = [part.stencil for part in parts], first.stencil * (1 - _KEPT)
        sums = (reduce(add, map(mul, stencils, ends), kept) for ends in product(*ranges))
        together = max(_growth(whole, weight) for whole in sums) + _KEPT * steady + math.ulp(kept.size)
        if (added := max(min(together, _growth_in_wind(system)) - steady, 0.0)) < alone / 2:
            return added, 1 / _KEPT
    return alone, 1.0


def _growth_in_wind(system: FirstOrder) -> float:
    """A bound on the growth, for which half of the steady diffusion outweighs what flows in through a side.

    With the diffusion's energy q, a wind has Re⟨y, β·∇y⟩ ≥ −κ√q ≥ −q/2 − κ²/2; see `dissipation_bound`.
    """
    parts, speed = spatial_parts(system), 0.0
    steady, calm = parts[0].diffusion, _lower_order(system)
    for part, (factor, lower) in zip(parts, calm, strict=True):
        low, high = factor_range(factor, system.time)
        winds = [t for t in lower.interactions if t.stencil in part.schemes and t.row == t.column]
        if (low < 0 and part.diffusion) or any(t.row not in steady for t in winds):
            return math.inf
        speed += max(-low, high) * sum(part.schemes[t.stencil].speed(steady[t.row]) for t in winds)
        lower.interactions = [t for t in lower.interactions if t not in winds]
    if not speed or not parts[0].is_real or (lightest := parts[0].capacity.bounds()[0]) <= 0:
        return math.inf
    return speed**2 / (2 * lightest) + greatest_growth(calm, system.time, capacity_weight(system.operator))


def takes_lifts(system: Transient) -> bool:
    """Whether it has drives, and dissipates a load. Any other flow with drives takes `SideTerms`."""
    has_drives = isinstance(system, FirstOrder) and bool(system.drives) and not isinstance(system, Reduced)
    return has_drives and system.operator.is_real and not system.operator.own_nodes


class DrivenLifts(NamedTuple):
    """The lifts γ(t)·g, c/T and bounds on the norm and on its growth, all in the variables of the flow."""

    terms: list[Source]
    force: float
    greatest_norm: float
    growth: float


@memoized
def driven_lifts(system: FirstOrder) -> DrivenLifts:
    """The lifts of the Dirichlet data. What the fit of a γ misses counts with the load's norm."""
    whole, force = (
        sum(g.peak * f.norm() for g, f in each.history(system.by_parts).sources)
        for each in (system, without_sides(system))
    )
    terms: list[Source] = []
    time, weight = system.time, capacity_weight(system.operator)
    forward = weight.map(np.reciprocal) if weight else Samples.full(1.0, system.operator.box)
    for part in held_and_fluxes(without_sources(system)):
        for move in motions(part, system.by_parts) if part.load.boundary_data else []:
            g, size = _split(part, move.time)
            force += move.fit.peak * (size + move.error * whole)
            if not g.is_zero:
                force += (move.fit.derivative().peak + _LOADING * move.fit.peak / time) * g.norm()
                terms.append(Source(move.fit, g * forward))
    force *= forward.peak()
    growth = greatest_growth(_lower_order(system), time, weight)
    if growth * time > 1 and (windy := _growth_in_wind(system)) < growth - 1 / time:
        growth = windy
        force *= math.sqrt(2)  # half of the diffusion is left to dissipate ℓ
    data = forward.peak() * system.initial_norm + time * force
    data += sum((2 * g.peak + abs(g.jumps()).sum()) * f.norm() for g, f in terms)
    return DrivenLifts(terms, force, gain(growth, time) * math.sqrt(math.e) * data, growth)


def less_lifts(flow: Flow, lifts: DrivenLifts) -> Flow:
    """The flow of w with its `felt_force`. Impulses take γg off at the start, and add it at the end."""
    steady = total([flow.steady, identity(flow.space) * flow.centre if flow.centre else None])
    terms = [*flow.drives, *([Modulated(Piecewise.constant(flow.time), steady)] if steady else [])]
    sources, growth, spent = list(flow.sources), max(flow.growth, lifts.growth), flow.spent
    for profile, lift in lifts.terms:
        g = flow.column(load(lift, _LOADING * lift.norm() / (1 + flow.time * flow.rate())))
        sources.append(Modulated(profile.differential(), -g))
        for factor, matrix in terms:
            vector = flow.square(matrix) @ g
            allowed = HISTORY_SHARE * flow.allowance / (profile.peak * factor.weight * vector.alpha)
            both, error = composed(np.multiply, [profile, factor], allowed)
            sources.append(Modulated(both, vector))
            spent += gain(growth, flow.time) * error * vector.alpha / flow.data_norm
    return replace(flow, sources=tuple(sources), growth=growth, spent=spent, felt_force=lifts.force)


def _split(system: FirstOrder, time: float) -> tuple[Samples, float]:
    """The lift g, and a bound on ‖b₀‖ + ‖ℓ‖/√(2T) for b − L(t)g."""
    parts, lower, size = spatial_parts(system), _lower_order(system), 0.0
    lifts: list[Samples] = []
    nodes, ranges = parts[0].nodes, [factor_range(factor, system.time) for factor, _ in lower]
    for k, unknown in enumerate(system.unknowns):
        own = zip(ranges, (part.diffusion.get(k) for part in parts), strict=True)
        products = [np.outer(ends, [a.bounds() for a in A.diffusion]) for ends, A in own if A]
        least, greatest = sum(map(np.min, products)), sum(map(np.max, products))
        capacity = parts[0].part_of(parts[0].capacity, k).bounds()[0]
        if capacity <= 0 or (products and least <= 0):
            raise NotApplicableError("it needs a capacity and a diffusion that stay positive")
        weakest = Diffusion(Data.of(float(least) or 1.0, "data.diffusion"))
        operator = three_point_operator(nodes, unknown.boundary, [weakest], Reaction(), steady=False)
        rate = capacity / system.time if products else _SLOWEST
        lift, strain, source = weak_split(system, operator, k, rate, time)
        lifts.append(sum((term for part in lift for term in part.terms), Samples(nodes.box)))
        if products:
            size += side_term(strain).size * math.sqrt(greatest / least * rate / 2) / capacity
            size += side_term(source).size / capacity
    g = parts[0].stack(lifts, "The boundary data")
    shape = nodes.polynomial if isinstance(nodes, ShapedNodes) else None
    inside = shape.samples().on(g.box) if shape else 1.0
    for (_, part), ends in zip(lower, ranges, strict=True):
        links = part.stencil.terms()
        on_amplitudes = Stencil(part.axes, links.pop((0,) * len(part.axes)), links)
        size += max(map(abs, ends)) * (part.load(system.unknowns, time) - on_amplitudes(g) * inside).norm()
    return g * inside, size


def _lower_order(system: FirstOrder) -> list[Drive]:
    """The steady part and the drives without their diffusions, to which Robin terms and fluxes belong."""
    parts, found = spatial_parts(system), []
    bare = {k for part in parts for k in part.diffusion} - set(parts[0].diffusion)
    for factor, part in zip([ONE, *(drive.factor for drive in system.drives)], parts, strict=True):
        kept = [t for t in part.interactions if t.stencil.links or not (t.inflow and t.row in bare)]
        for k, A in part.diffusion.items():
            kept.append(Interaction(k, k, Stencil(A.axes, A.coefficients.volume, {})))
        capacity = part.parts_of(part.capacity) if part.inverse_capacity else ()
        found.append(Drive(factor, StencilOperator(part.nodes, part.components, kept, "", None, capacity)))
    return found
