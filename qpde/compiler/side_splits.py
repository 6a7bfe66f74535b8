"""The split b = Lg + r of the boundary data's load for each kind of flow, as `side_terms` explains it.

In each of them ĝ is the function of `graded_lift`, which meets any Dirichlet data and has differences whose
squared norm grows as log(1/h). Its part on the unknowns is g.

Transport has r = b − Lg, which consists of those differences.

Schrödinger's equation has L = (A + B)/m and the load b/m, with m = −i and any complex potential B. It takes
g = (A + s)⁻¹b from the preconditioned inverse, and r = (s − B)g/m. So do several fields that B couples node
by node, and waves among them, whose r lies in the equation of the velocity.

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
from typing import TypeVar

import numpy as np

from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.compiler.side_terms import Piece, SideTerm, SideTerms
from qpde.discretize.companion import Companion, Reduced
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.lifting import without_sides
from qpde.discretize.operator import Elliptic, Imaginary, Operator
from qpde.discretize.sides.graded import graded_lift
from qpde.discretize.sides.interpolants import Motion, homogeneous, motions
from qpde.discretize.sides.profiles import Sides, cancelled, step_toward
from qpde.discretize.solids.on_grids import GridSolid
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.strain import MASS, VELOCITY, strain_blocks, strains
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, Transient
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Measure
from qpde.discretize.weak_load import WeakLoad
from qpde.discretize.weighted import Weighted
from qpde.problems.boundary import Boundary, Condition, grounded
from qpde.problems.terms import Advection, Rate, Reaction, Unknown
from qpde.tensors.samples import Samples

Evolving = TypeVar("Evolving", bound=Transient)


@memoized
def side_terms(system: Transient) -> SideTerms | None:
    """The terms of a system whose data is taken `by_parts`, if it is one of the kinds above on a box."""
    operator = system.operator
    if not system.by_parts or type(operator.nodes) is not GridNodes or operator.own_nodes:
        return None
    with suppress(NotApplicableError, LimitError):  # the load is then taken as it is
        if isinstance(system, SecondOrder):
            return _wave_terms(system)
        if isinstance(system, FirstOrder) and not (system.drives or system.nonlinearity):
            split = _oscillation_terms if operator.diffusion_part else _transport_terms
            return _collected(without_sides(system), (system, split))
    return None


def _wave_terms(system: SecondOrder) -> SideTerms | None:
    """The rest of an energy keeps the Dirichlet data of time 0 in its initial strain."""
    rest = replace(system, load=without_sides(system).load) if system.energy else without_sides(system)
    if isinstance(_without_density(system)[0], GramOperator):
        return _collected(rest, (system, _solid_terms))
    held, fluxes = _only(system, _is_held), _only(system, lambda side: not _is_held(side))
    return _collected(rest, (held, _held_terms), (fluxes, _flux_terms))


def _collected(
    rest: Transient, *parts: tuple[Evolving, Callable[[Evolving, Motion], Iterator[SideTerm]]]
) -> SideTerms | None:
    """The terms of each motion of each part of the boundary data."""
    terms: list[SideTerm] = []
    error = 0.0
    for system, split in parts:
        for move in motions(system) if system.load.boundary_data else ():
            terms += (term for term in split(system, move) if term.size)
            if any(data.time_dependent for data in system.load.boundary_data):
                error = max(error, move.error)
    return SideTerms(rest, terms, error) if terms else None


def _is_held(side: Condition) -> bool:
    return side.kind == "dirichlet"


def _only(system: SecondOrder, keeps: Callable[[Condition], bool]) -> SecondOrder:
    """The wave with the data of some of its sides, and zero on the others."""
    (unknown,), (quiet,) = system.unknowns, homogeneous(system.unknowns)
    kept = {name: side for name, side in unknown.boundary.items() if keeps(side)}
    unknowns = (replace(unknown, boundary=Boundary({**quiet.boundary, **kept})),)
    return replace(system, unknowns=unknowns, load=replace(system.load, unknowns=unknowns))


def _without_density(system: SecondOrder) -> tuple[Operator, Samples]:
    """The operator at unit density, and the density."""
    operator = system.operator
    if isinstance(operator, Weighted):
        return operator.plain, operator.weight
    return operator, Samples.full(1.0, operator.box)


def _scalar_wave(system: SecondOrder, move: Motion) -> tuple[GridOperator, Samples, WeakLoad]:
    """The operator without the density, the density, and the weak form of the load."""
    operator, density = _without_density(system)
    if type(operator) is not GridOperator:
        raise NotApplicableError("the wave has no three-point differences")
    shift = density * system.time**-2
    return operator, density, WeakLoad(operator, system.unknowns, shift, move.time, Samples(operator.box))


def _held_terms(system: SecondOrder, move: Motion) -> Iterator[SideTerm]:
    """The terms of a scalar wave's Dirichlet data. The strain of ĝ includes the rows of the reaction."""
    operator, density, weak = _scalar_wave(system, move)
    lift, one = weak.lift.get((0, 0), []), Samples.full(1.0, operator.box)
    strain = [Piece(r, parts, operator.diffusion[r].sqrt()) for (r, _), parts in weak.slopes.items()]
    strain.append(Piece(MASS, [g * operator.reaction.sqrt() for g in lift], one))
    rate = move.fit.derivative() if system.energy else move.fit
    yield SideTerm(rate.differential(), [Piece(VELOCITY, lift, density.sqrt() * -1.0)])
    yield SideTerm(rate, [*strain, Piece(VELOCITY, lift, density.sqrt() * system.damping * -1.0)])
    if system.energy:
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


def _flux_terms(system: SecondOrder, move: Motion) -> Iterator[SideTerm]:
    """The terms of a scalar wave's Neumann and Robin data, which has g = 0.

    For the energy, the last jump of the differential takes the flux off the strain again.
    """
    operator, density, weak = _scalar_wave(system, move)
    strain = [
        Piece(r, parts, operator.diffusion[r].map(lambda a: -(a**-0.5)))
        for (r, _), parts in weak.fluxes.items()
    ]
    force = Piece(VELOCITY, weak.sources.get((0, 0), []), density.map(lambda values: values**-0.5))
    yield SideTerm(move.fit.differential() if system.energy else move.fit, strain)
    yield SideTerm(move.fit if system.energy else move.fit.integral(), [force])


def _solid_terms(system: SecondOrder, move: Motion) -> Iterator[SideTerm]:
    """The terms for the displacement of a solid, or of a wave in an anisotropic medium."""
    g = _resolved(system, _to_invert(system), system.unknowns, move)
    one = Samples.full(1.0, system.operator.box)
    yield SideTerm(move.fit.differential(), [Piece(VELOCITY, g, one * -1.0)])
    yield SideTerm(move.fit, [Piece(VELOCITY, g, system.damping * -1.0)])
    yield SideTerm(move.fit.integral(), [Piece(VELOCITY, g, one * g.shift)])


@memoized
def _to_invert(system: SecondOrder) -> Elliptic:
    """The wave's operator. A solid with a free side has an estimate of Korn's constant only on request."""
    operator, density = _without_density(system)
    if not isinstance(operator, GridSolid) or operator.upper.singular:
        return system.operator.elliptic()
    solid = GridSolid(operator.nodes, operator.material, inverted=True)
    return solid if operator is system.operator else Weighted(solid, density)


def _oscillation_terms(system: FirstOrder, move: Motion) -> Iterator[SideTerm]:
    """The terms of Schrödinger's equation, or of waves in a system that is reduced to first order."""
    operator = system.operator
    if isinstance(operator, Imaginary) and type(operator.hamiltonian) is GridOperator:
        capacity = [Samples.full(-1j, operator.box)]
        operator = StencilOperator(operator.hamiltonian.nodes, 1, [], "", {0: operator.hamiltonian}, capacity)
    spatial = operator.spatial if isinstance(operator, Companion) else operator
    if not isinstance(spatial, StencilOperator) or (spatial is operator and spatial.is_real):
        raise NotApplicableError("the flow diffuses")
    if any(part.stencil.links or part.inflow for part in spatial.interactions):
        raise NotApplicableError("the fields are not coupled node by node")
    velocities = operator.velocities if isinstance(operator, Companion) else {}
    mobilities = spatial.parts_of(spatial.inverse_capacity or Samples.full(1.0, spatial.box))
    one = Samples.full(1.0, spatial.nodes.box)
    lift, remainder = [], []
    for k, diffusion in spatial.diffusion.items():
        g = _resolved(system, diffusion, system.unknowns[k : k + 1], move)
        lift.append(Piece(k, g, one * -1.0))
        for row, mobility in enumerate(mobilities):
            couplings = (p.stencil.diagonal for p in spatial.interactions if (p.row, p.column) == (row, k))
            coefficient = Samples.full(g.shift if row == k else 0.0, one.box) - sum(
                couplings, Samples(one.box)
            )
            scale = system.time if row in velocities else 1.0
            remainder.append(Piece(velocities.get(row, row), g, coefficient * mobility * scale))
    yield SideTerm(move.fit.differential(), lift)
    yield SideTerm(move.fit, remainder)


def _resolved(
    system: Transient, operator: Elliptic, unknowns: Sequence[Unknown], move: Motion
) -> ResolvedSides:
    """(A + s)⁻¹b, where s raises the spectrum to the rate of the run. With s = 0 one term drops out."""
    rate = system.time ** (-2 if isinstance(system, SecondOrder | Reduced) else -1)
    shift = 0.0 if operator.decay >= rate else rate
    steady = Steady(operator, tuple(unknowns), system.options, Load(operator.load, tuple(unknowns)))
    return ResolvedSides(steady, shift + max(-operator.least_reaction, 0.0), move.time)


def _transport_terms(system: FirstOrder, move: Motion) -> Iterator[SideTerm]:
    """The terms of any advections and reactions between fields.

    Their stencil reads a Dirichlet value as it reads any neighbour. So it takes ĝ to the sum of its links
    times the steps of ĝ, plus its row sum times ĝ.
    """
    operator = system.operator
    if not isinstance(operator, StencilOperator) or not _only_advects(system):
        raise NotApplicableError("the flow has derivatives other than an advection")
    nodes, box = operator.nodes, operator.box
    one = Samples.full(1.0, box)
    mobility = operator.inverse_capacity or one

    def placed(values: Samples, k: int) -> Samples:
        amplitudes = (values.on(nodes.box) * nodes.root_mass).named("The boundary data")
        return operator.placed(amplitudes, k) if operator.components > 1 else amplitudes

    lifts = [list(graded_lift(Sides(nodes, u.boundary, None, 0.0), move.time)) for u in system.unknowns]
    fluxes = operator.load([_grounded(unknown) for unknown in system.unknowns], move.time)
    remainder = [Piece(0, [fluxes], one)]
    for row, column, stencil, _ in operator.interactions:
        row_sum = cancelled(sum(stencil.links.values(), stencil.diagonal))
        remainder.append(Piece(0, [placed(g, row) for g in lifts[column]], row_sum.on(box) * mobility * -1.0))
        for offset, link in stencil.links.items():
            (r,) = np.flatnonzero(offset).tolist()
            steps = map(partial(step_toward, nodes, r, offset[r]), lifts[column])
            remainder.append(Piece(0, [placed(step, row) for step in steps], link.on(box) * mobility * -1.0))
    lift = [placed(g, k) for k, parts in enumerate(lifts) for g in parts]
    yield SideTerm(move.fit.differential(), [Piece(0, lift, one * -1.0)])
    yield SideTerm(move.fit, remainder)


def _only_advects(system: FirstOrder) -> bool:
    terms = system.statement.terms if system.statement else None
    return bool(terms and all(isinstance(term, Rate | Advection | Reaction) for term in terms))


def _grounded(unknown: Unknown) -> Unknown:
    return replace(unknown, source=None, boundary=grounded(unknown.boundary))
