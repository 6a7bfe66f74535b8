"""The split b = Lg + r of the boundary data's load for each kind of flow, as `side_terms` explains it.

In each of them ĝ meets the Dirichlet data, and has differences whose squared norm grows as log(1/h). Its part
on the unknowns is g. Transport has r = b − Lg, which consists of those differences.

Schrödinger's equation has L = (A + B)/m and the load b/m, with m = −i and any complex potential B. It takes
g = (A + s)⁻¹b from an inverse, and r = (s − B)g/m. So do several fields that B couples node by node, and
waves among them, whose r lies in the equation of the velocity. Each field has its own A, and so may have its
own kinds of side. B may depend on time, and so may the multiple of A in a system with a `Symbol`.

A wave Y″ + σY′ + AY = φ(t)·b runs as the flow of its velocity and its strain. Write b = Ag − G†ℓ + b₀, where
ℓ is the strain of ĝ less the flux that carries Neumann and Robin data inward. Then Y − φg has the strain
p = G(Y − φg) + φℓ, and the velocity v = Y′ obeys

    (v − φ′g)′ = −G†p − σv − φ″g + φb₀,        p′ = G(v − φ′g) + φ′ℓ.

So the terms are −φ″g and −φ′σg + φb₀ on the velocity, and φ′ℓ on the strain. For the energy, φ is the data's
profile γ. For the displacement φ is ∫γ dt, so that the displacement is v. The factor G of a solid or of a
tensor does not take ℓ on its rows. There g is (A + s)⁻¹b, with ℓ = 0 and b₀ = sg.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.compiler.mixed_inverse import ResolvedBesideGeometry, side_term
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.compiler.side_terms import Piece, SideTerm, SideTerms
from qpde.discretize.companion import Companion, Reduced, spatial_parts
from qpde.discretize.definite import bare
from qpde.discretize.garding import LowerTerms
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.lifting.first_order import without_transported
from qpde.discretize.lifting.lift import held_and_fluxes, with_data
from qpde.discretize.operator import Elliptic, Imaginary
from qpde.discretize.sides.first_order import transport_split
from qpde.discretize.sides.interpolants import Motion, homogeneous, motions
from qpde.discretize.solids.on_grids import GridSolid
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.strain import VELOCITY, strain_blocks, strains
from qpde.discretize.symbol import symbol_of
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, Transient
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Measure, Piecewise, composed
from qpde.discretize.weak_load import weak_split
from qpde.discretize.weighted import Weighted, unweighted
from qpde.encodings._operators._assembled import encoded_rows
from qpde.problems.terms import Unknown
from qpde.tensors.samples import Samples


@memoized
def side_terms(system: Transient, given: Callable[..., Iterator[SideTerm]] | None = None) -> SideTerms | None:
    """The terms of a system whose data is taken `by_parts`, for the kinds above or by a `given` split."""
    if not system.by_parts:
        return None
    with suppress(NotApplicableError, LimitError):  # the load is then taken as it is
        if isinstance(system, SecondOrder):
            return _wave_terms(system)
        if isinstance(system, FirstOrder) and not system.nonlinearity:
            sides, rest = _spikes_and_rest(system)
            if not (system.drives or given):
                if system.operator.diffusion_part:
                    with suppress(NotApplicableError, LimitError):  # some fields may still be transported
                        return _collected(rest, _resolved_terms, sides)
                return _collected(without_transported(system), _transport_terms, sides)
            if given or symbol_of(system) or not any(part.diffusion for part in spatial_parts(system)[1:]):
                return _collected(rest, given or _resolved_terms, *held_and_fluxes(sides))
    return None


def has_point_source(system: Transient) -> bool:
    return bool(_point_sources(system))


def _point_sources(system: Transient) -> set[int]:
    """The waves on a grid whose source has a delta, which is split as a flux is."""
    operator, fields = system.operator, set[int]()
    if isinstance(system, SecondOrder) and isinstance(bare(operator), ThreePoint | GramOperator):
        fields = set(range(operator.components))
    elif isinstance(system, Reduced) and isinstance(operator, Companion):
        fields = set(operator.spatial.diffusion)
    return {k for k in fields if (source := system.unknowns[k].source) and source.has_delta}


def _spikes_and_rest(system: Transient) -> tuple[Transient, Transient]:
    """The system with its boundary data and its point sources, and the one with its other sources."""
    points, numbered = _point_sources(system), list(enumerate(system.unknowns))
    spikes = tuple(u if k in points else replace(u, source=None) for k, u in numbered)
    others = tuple(replace(u, source=None) if k in points else u for k, u in numbered)
    return with_data(system, spikes), with_data(system, homogeneous(others))


def _wave_terms(system: SecondOrder) -> SideTerms | None:
    """The rest of an energy keeps the Dirichlet data of time 0 in its initial strain."""
    spikes, rest = _spikes_and_rest(system)
    rest = replace(system, load=rest.load) if system.energy else rest
    if isinstance(unweighted(system.operator)[0], GramOperator):
        return _collected(rest, _solid_terms, spikes)
    return _collected(rest, _scalar_terms, *held_and_fluxes(spikes))


def _collected(
    rest: Transient,
    split: Callable[..., Iterator[SideTerm]],
    data: Transient,
    fluxes: Transient | None = None,
) -> SideTerms | None:
    """The terms of each motion of the `data`, and of any `fluxes` that are split in a way of their own."""
    terms: list[SideTerm] = []
    error = 0.0
    for system in filter(None, (data, fluxes)):
        terms_of = partial(split, flux=True) if system is fluxes else split
        given = [*system.load.boundary_data, *system.load.sources]
        for move in motions(system, system.by_parts, sourced=True) if given else ():
            terms += (term for term in terms_of(system, move) if term.size)
            if any(data.time_dependent for data in (*given, *system.load.factors)):
                error = max(error, move.error)
    return SideTerms(rest, terms, error) if terms else None


def _scalar_terms(system: SecondOrder, move: Motion, flux: bool = False) -> Iterator[SideTerm]:
    """The terms of a wave's Dirichlet data, or of its fluxes.

    For the energy, the ℓ of Dirichlet data must be the strain of ĝ. A flux has g = 0 and an ℓ that is no
    part of the strain, which the last jump of the differential takes off again.
    """
    rows = None if system.energy else encoded_rows  # a displacement takes a mesh's cheapest factor
    lift, strain, source = weak_split(system, system.operator.elliptic(), 0, system.time**-2, move.time, rows)
    rate = move.fit.derivative() if system.energy else move.fit
    damped = [part._replace(coefficient=part.coefficient * system.damping * -1.0) for part in lift]
    yield side_term(lift, rate.differential(), -1.0)
    yield side_term([*strain, *damped], move.fit.differential() if system.energy and flux else rate)
    yield side_term(source, move.fit if system.energy else move.fit.integral())
    if system.energy and not flux:
        yield _jump_term(system, move)


def _jump_term(system: SecondOrder, move: Motion) -> SideTerm:
    """Where Dirichlet data jumps in time, the strain beside its side does, by as much as the solution."""
    operator, fit = system.operator.elliptic(), move.fit
    jumps = fit.differential().masses
    jumps[0] -= move.ends[0]  # the initial strain holds that much
    jumps[-1] += move.ends[1]
    jumps[abs(jumps) <= 10 * move.error * fit.peak] = 0.0
    blocks = strain_blocks(strains(operator, Samples(operator.box), system.unknowns[0].boundary, move.time))
    pieces = [Piece(block, [values], Samples.full(1.0, values.box)) for block, values in blocks.items()]
    return SideTerm(Measure(fit.edges, (fit * 0.0).series, jumps), pieces)


def _solid_terms(system: SecondOrder, move: Motion) -> Iterator[SideTerm]:
    """The terms for the displacement of a solid, or of a wave in an anisotropic medium."""
    g = _resolved(system, _to_invert(system), system.unknowns, system.time**-2, move.time)
    one = Samples.full(1.0, system.operator.box)
    yield SideTerm(move.fit.differential(), [Piece(VELOCITY, g, -one)])
    yield SideTerm(move.fit, [Piece(VELOCITY, g, -system.damping)])
    yield SideTerm(move.fit.integral(), [Piece(VELOCITY, g, one * g.shift)])


@memoized
def _to_invert(system: SecondOrder) -> Elliptic:
    """The wave's operator. A solid with a free side has an estimate of Korn's constant only on request."""
    operator, density = unweighted(system.operator)
    if not isinstance(operator, GridSolid) or operator.upper.singular:
        return system.operator.elliptic()
    solid = GridSolid(operator.nodes, operator.material, inverted=True)
    return solid if operator is system.operator else Weighted(solid, density)


def _resolved_terms(system: FirstOrder, move: Motion, flux: bool = False) -> Iterator[SideTerm]:
    """The terms for L = (d(t)·A + B(t))/m, or for waves in a system that is reduced to first order.

    Dirichlet data has the load γ·d·b/m, and so the lift γ·g. A `flux` has the load γ·b/m and the lift γ·g/d.
    """
    operator, one = system.operator, Samples.full(1.0, system.operator.nodes.box)
    rate, tolerance = system.time ** (-2 if isinstance(system, Reduced) else -1), move.error / 10
    if isinstance(operator, Imaginary) and not system.drives:
        g = _resolved(system, operator.hamiltonian, system.unknowns, rate, move.time)
        yield SideTerm(move.fit.differential(), [Piece(0, g, -one)])
        yield SideTerm(move.fit, [Piece(0, g, one * (1j * g.shift))])
        return
    velocities = operator.velocities if isinstance(operator, Companion) else {}
    has_symbol = type(operator.nodes) is not GridNodes and symbol_of(system)  # then each field has its lift
    if operator.is_real and not (velocities or system.drives or has_symbol):
        yield from _diffusion_terms(system, move)
        return
    parts = spatial_parts(system)
    terms = [term for part in parts for own in (part, *part.alone) for term in own.interactions]
    if any(term.stencil.links or (term.inflow and not system.drives) for term in terms):
        raise NotApplicableError("the fields are not coupled node by node")
    factors = [Piecewise.constant(system.time)]
    factors += (factor_profile(drive.factor, system.time, tolerance)[0] for drive in system.drives)
    for k, A in {k: A for part in parts for k, A in part.diffusion.items()}.items():
        g, profile = _resolved(system, A, system.unknowns[k : k + 1], rate, move.time), move.fit
        owns = [part.diffusion.get(k) for part in parts]
        shares = np.array([own.diffusion[0].peak() if own else 0.0 for own in owns]) / A.diffusion[0].peak()
        if flux:
            profile, _ = composed(lambda q, *f, d=shares: q / (d @ f), [profile, *factors], tolerance)
        yield SideTerm(profile.differential(), [Piece(k, g, Samples.full(-1.0, A.box))])
        for part, own, share, factor in zip(parts, owns, shares.tolist(), factors, strict=True):
            rest = (A.coefficients.volume + g.shift) * share - (own.coefficients.volume if own else 0.0)
            rows = [(k, rest - part.alone[k].coupling.diagonal)]
            rows += [(t.row, -t.stencil.diagonal) for t in part.interactions if t.row != t.column == k]
            remainder = []
            for row, values in rows:
                is_divided = part.own_nodes and row != k  # such a coupling holds the capacity already
                scale = one if is_divided else part.part_of(part.capacity, row).map(np.reciprocal)
                scale *= system.time if row in velocities else 1.0
                remainder.append(Piece(velocities.get(row, row), g, values.on(A.box) * scale.on(A.box)))
            both, _ = composed(np.multiply, [profile, factor], tolerance)
            yield SideTerm(both, remainder)
            if part.own_nodes:  # another field may have unknowns on the side, and read the data there
                given = [
                    system.unknowns[k] if j == k else u for j, u in enumerate(homogeneous(system.unknowns))
                ]
                loads = enumerate(part.parts_of(part.load(given, move.time)))
                yield SideTerm(both, [Piece(row, [b], one) for row, b in loads if row != k])


def _diffusion_terms(system: FirstOrder, move: Motion) -> Iterator[SideTerm]:
    """The terms for m·y′ + Ly = γ(t)·b beside a geometry, with g = (L + sm)⁻¹b and r = sg."""
    whole, rate = system.operator, 1 / system.time
    if not isinstance(whole, StencilOperator) or (lightest := whole.capacity.bounds()[0]) <= 0:
        raise NotApplicableError("the flow has no positive capacity beside terms of lower order")
    lowest = max(LowerTerms(whole.plain, lightest * rate).coercivity, whole.plain.dissipation())
    shift, one = max(rate - lowest / lightest, 0.0), Samples.full(1.0, whole.box)
    g = ResolvedBesideGeometry(system, shift, move.time, least=lowest + shift * lightest)
    yield SideTerm(move.fit.differential(), [Piece(0, g, -one)])
    yield SideTerm(move.fit, [Piece(0, g, one * shift)])


def _resolved(
    system: Transient, operator: Elliptic, unknowns: Sequence[Unknown], rate: float, time: float
) -> ResolvedSides:
    """(A + s)⁻¹b, where s raises the spectrum to the `rate` of the run. With s = 0 one term drops out."""
    steady = Steady(operator, tuple(unknowns), system.options, Load(operator.load, tuple(unknowns)))
    shift = (0.0 if operator.decay >= rate else rate) + max(-operator.least_reaction, 0.0)
    if type(operator.nodes) is not GridNodes:
        return ResolvedBesideGeometry(steady, shift, time, least=operator.decay + shift)
    return ResolvedSides(steady, shift, time, unweighted(operator)[0].load(homogeneous(unknowns), time))


def _transport_terms(system: FirstOrder, move: Motion) -> Iterator[SideTerm]:
    """The terms of any advections and reactions between fields."""
    lift, remainder = transport_split(system, move.time)
    yield SideTerm(move.fit.differential(), [Piece(0, lift, Samples.full(-1.0, system.operator.box))])
    yield SideTerm(move.fit, [Piece(0, parts, coefficient) for parts, coefficient in remainder])
