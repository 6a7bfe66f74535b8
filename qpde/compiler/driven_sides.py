"""Boundary data beside terms that depend on time, for the dilations.

A dilation runs y′ = −L(t)y + f(t) on (y, c), with a constant unknown c that feeds y through f/c. Its
normalization is about c, which must keep the Hermitian part of that generator below 1/2T. So c = T·max‖f‖ is
enough, but a diffusion needs far less. Suppose that Re⟨y, Ly⟩ ≥ ‖Gy‖² − μ‖y‖² and f = G†ℓ + b₀. Then

    Re⟨y, −Ly + zf/c⟩ ≤ μ‖y‖² + |z|²‖ℓ‖²/4c² + |z|·‖y‖·‖b₀‖/c,

and c = T‖b₀‖ + √(T/2)·‖ℓ‖ is enough, whatever ‖f‖ is. This is the energy estimate for a load in H⁻¹.

A flux has that form. Dirichlet data γ(t)·b has it after the change of variables w = y − γg, for the lift g
of `weak_split`. The source of w is γ·(b − L(t)g) − γ′g, and the encoded L(t) itself acts on the loaded g. So
the change is exact, and only bounds on ℓ and b₀ are needed. They come from the split for the least value of
the diffusion, and from the contrast. Transport has ℓ = 0.

A dilation has no impulses for a γ that jumps. A diffusion takes a ramp of the duration τ in place of each
jump, centred on it, and forgets the difference as τ². So c grows as the tolerance to the power −½.
"""

import math
from collections.abc import Iterator, Sequence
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
from qpde.discretize.lifting.lift import held_and_fluxes, with_terms, without_sides, without_sources
from qpde.discretize.sides.interpolants import Motion, motions
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import Stencil
from qpde.discretize.systems import Drive, FirstOrder
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.history import Source
from qpde.discretize.time.profiles import Piecewise, composed
from qpde.discretize.weak_load import weak_split
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import load
from qpde.problems.data import Data
from qpde.problems.terms import ONE, Diffusion, Reaction
from qpde.solvers.flows.flow import Flow, Modulated, gain, total
from qpde.tensors.samples import Samples

_Ramps = tuple[Piecewise, float]
_LOADING = 0.01
"""The error of the loaded g, times T‖L‖, may be this share of g."""
_KEPT = 1 / 16
"""The share of the steady terms that the drives must leave, so that it damps the errors of their encoding."""
_SLOWEST = 1e-300
"""With this rate a lift reaches across the domain, as it should without a diffusion."""


def greatest_growth(parts: Sequence[Drive], time: float) -> float:
    """A bound on the Hermitian part of −Σ g(t)·D, which is convex in g."""
    return sum(max(-(D.stencil * end).lowest for end in factor_range(g, time)) for g, D in parts)


def added_growth(system: FirstOrder, steady: float) -> tuple[float, float]:
    """What the drives add to the `steady` part's growth, and the factor by which they may weaken a diffusion.

    A drive that lowers a conductivity seems to grow as 1/h². It does not, while the whole stays positive.
    """
    alone, time = greatest_growth(system.drives, system.time), system.time
    if alone * time <= 1 or isinstance(system, Reduced):
        return alone, 1.0
    with suppress(NotApplicableError, LimitError):  # the first bound holds alone
        first, *parts = (part.stencil for part in spatial_parts(system))
        corners = product(*(factor_range(drive.factor, time) for drive in system.drives))
        sums = (reduce(add, map(mul, parts, ends), first * (1 - _KEPT)) for ends in corners)
        together = max(-whole.lowest for whole in sums) + _KEPT * steady + math.ulp(first.size)
        if (added := max(together - steady, 0.0)) < alone / 2:
            return added, 1 / _KEPT
    return alone, 1.0


class DrivenLifts(NamedTuple):
    """The lifts γ(t)·g, c/T and a bound on ‖y‖. The ramps in the `system` have an estimated `error`."""

    terms: list[Source]
    force: float
    greatest_norm: float
    system: FirstOrder
    error: float


@memoized
def driven_lifts(system: FirstOrder, allowed: float) -> DrivenLifts:
    """The ramps may cause the `allowed` error. What a continuous γ misses counts with the load's norm."""
    whole, force = (
        sum(g.peak * f.norm() for g, f in each.history(system.by_parts).sources)
        for each in (system, without_sides(system))
    )
    terms: list[Source] = []
    ramped, error = system, 0.0
    for part in held_and_fluxes(without_sources(system)):
        moves = motions(part, system.by_parts) if part.load.boundary_data else []
        for move in moves:
            fit, (g, size) = move.fit, _split(part, move.time)
            if found := _ramps(part, move, g.norm(), size, allowed / len(moves)):
                change, missed = found
                fit, _ = composed(np.add, [fit, change], move.error * fit.peak / 10)
                ramped = with_terms(ramped, list(_loads(part, move, change)))
                error += missed
            rate = fit.derivative()
            force += fit.peak * (size + move.error * whole)
            if not g.is_zero:
                force += (rate.peak + _LOADING * fit.peak / system.time) * g.norm()
                force += abs(fit.jumps()).sum() * whole
                terms.append(Source(rate.integral(fit(np.zeros(1))[0]), g))
    data = system.initial_norm + system.time * force + 2 * sum(g.peak * f.norm() for g, f in terms)
    most = gain(greatest_growth(_lower_order(system), system.time), system.time)
    return DrivenLifts(terms, force, most * math.sqrt(math.e) * data, ramped, error)


def _ramps(part: FirstOrder, move: Motion, lift: float, rest: float, allowed: float) -> _Ramps | None:
    """What ramps add to γ, and an estimate of their error. `lift` is ‖g‖, and `rest` the size of b − Lg.

    For a jump J, the addend has the mean 0 and the first moment Jτ²/24. After a time a, an impulse leaves
    about ω‖g‖ for ω = max(1, T·rest/‖g‖)/a. Over the ramp that changes by the share τω, and as the drives do.
    """
    fit, time = move.fit, part.time
    is_jump = abs(fit.jumps()) > 10 * move.error * fit.peak
    diffusing = {k for operator in spatial_parts(part) for k in operator.diffusion}
    if not lift or not is_jump.any() or len(diffusing) < len(part.unknowns):  # transport would keep √τ
        return None
    times, jumps = fit.edges[1:-1][is_jump], fit.jumps()[is_jump]
    factors = [factor_profile(drive.factor, time, 1e-6)[0] for drive in part.drives]

    def error(tau: float) -> float:
        shares = tau * max(1.0, time * rest / lift) / (time - times)
        steps = sum(abs(f(times + tau / 2) - f(times - tau / 2)) / f.peak for f in factors if f.peak)
        return lift * float(abs(jumps) @ (shares * (shares / 24 + steps / 8)))

    tau = float(np.diff([0.0, *times, time]).min()) / 2
    while error(tau) > allowed:
        tau *= 0.9
    edges = np.add.outer(times, [-tau / 2, 0.0, tau / 2])
    teeth = (np.array(series) * jump / 4 for jump in jumps for series in ([1, 1], [-1, 1], [0]))
    return Piecewise(np.array([0.0, *edges.ravel(), time]), (np.zeros(1), *teeth)), error(tau)


def _loads(system: FirstOrder, move: Motion, profile: Piecewise) -> Iterator[Source]:
    """The load of a motion's data with another profile, through the steady terms and through each drive."""
    yield Source(profile, system.operator.load(system.unknowns, move.time))
    for factor, operator in system.drives:
        own, _ = factor_profile(factor, system.time, move.error)
        both, _ = composed(np.multiply, [profile, own], move.error * profile.peak * own.peak)
        yield Source(both, operator.load(system.unknowns, move.time) * (1 / system.load.unit))


def less_lifts(flow: Flow, lifts: DrivenLifts) -> tuple[Flow, Encoding | None]:
    """The flow of w with its `felt_force`, and the vector y − w at the end."""
    steady = total([flow.steady, identity(flow.space) * flow.centre if flow.centre else None])
    terms = [*flow.drives, *([Modulated(Piecewise.constant(flow.time), steady)] if steady else [])]
    sources, starts, ends = list(flow.sources), [flow.initial and flow.column(flow.initial)], []
    growth, spent = max(flow.growth, greatest_growth(_lower_order(lifts.system), flow.time)), flow.spent
    for profile, lift in lifts.terms:
        g = flow.column(load(lift, _LOADING * lift.norm() / (1 + flow.time * flow.rate())))
        sources.append(Modulated(profile.derivative(), -g))
        for factor, matrix in terms:
            vector = flow.square(matrix) @ g
            allowed = HISTORY_SHARE * flow.allowance / (profile.peak * factor.weight * vector.alpha)
            both, error = composed(np.multiply, [profile, factor], allowed)
            sources.append(Modulated(both, vector))
            spent += gain(growth, flow.time) * error * vector.alpha / flow.data_norm
        first, last = profile(np.array([0.0, flow.time])).tolist()
        starts.append(g * -first if first else None)
        ends.append(g * last if last else None)
    lifted = replace(flow, initial=total(starts), growth=growth, spent=spent, felt_force=lifts.force)
    return replace(lifted, sources=tuple(term for term in sources if term.profile.peak)), total(ends)


def _split(system: FirstOrder, time: float) -> tuple[Samples, float]:
    """The lift g, and a bound on ‖b₀‖ + ‖ℓ‖/√(2T) for b − L(t)g."""
    parts, lower, size = spatial_parts(system), _lower_order(system), 0.0
    lifts: list[Samples] = []
    nodes, ranges = parts[0].nodes, [factor_range(factor, system.time) for factor, _ in lower]
    for k, unknown in enumerate(system.unknowns):
        own = zip(ranges, (part.diffusion.get(k) for part in parts), strict=True)
        products = [np.outer(ends, [a.bounds() for a in A.diffusion]) for ends, A in own if A]
        least, greatest = sum(map(np.min, products)), sum(map(np.max, products))
        capacity = parts[0].part_of(parts[0].capacity, k).constant
        if not isinstance(capacity, float) or capacity <= 0 or (products and least <= 0):
            raise NotApplicableError("it needs a constant capacity, and a diffusion that stays positive")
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
    if isinstance(system, Reduced) or not system.operator.is_real:
        raise NotApplicableError("a flow that oscillates dissipates no load")
    parts, found = spatial_parts(system), []
    bare = {k for part in parts for k in part.diffusion} - set(parts[0].diffusion)
    for factor, part in zip([ONE, *(drive.factor for drive in system.drives)], parts, strict=True):
        kept = [t for t in part.interactions if t.stencil.links or not (t.inflow and t.row in bare)]
        for k, A in part.diffusion.items():
            kept.append(Interaction(k, k, Stencil(A.axes, A.coefficients.volume, {})))
        capacity = part.parts_of(part.capacity) if part.inverse_capacity else ()
        found.append(Drive(factor, StencilOperator(part.nodes, part.components, kept, "", None, capacity)))
    return found
