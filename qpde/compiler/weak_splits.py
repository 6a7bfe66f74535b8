"""The weak form b = Ag − G†ℓ + b₀ of a load on any domain, and the vector (A + s)⁻¹b that gates make of it.

On a box that vector comes from the preconditioned inverse. Beside a geometry it comes from the wave generator
Z = [[0, −G†], [G, 0]]. For s = μ², the part of (μ − Z)⁻¹·((b₀ − sg)/μ, ℓ) on the nodes is (A + s)⁻¹b − g, and
(μ − Z)⁻¹ = ∫e^{−μt}·e^{tZ} dt is the response of a wave to a decaying profile. It takes about 1/(μh) queries.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from qpde._errors import NotApplicableError
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.compiler.side_terms import Piece, Resolved, SideTerm
from qpde.compiler.waves import stacked
from qpde.discretize.companion import Companion
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ShapedOperator, ThreePoint
from qpde.discretize.lifting.lift import is_energy, with_data, without_sources
from qpde.discretize.operator import Elliptic
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.sides.offsets import with_sides
from qpde.discretize.sides.weak_sides import Part, WeakSides, weak_sides
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.strain import MASS, VELOCITY
from qpde.discretize.systems import FirstOrder, Steady, Transient
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import fitted
from qpde.discretize.weak_load import WeakLoad
from qpde.discretize.weighted import unweighted
from qpde.encodings._encoding import Encoding
from qpde.encodings._operators._elliptic import strain_factor
from qpde.problems.terms import Unknown
from qpde.solvers.flows.frozen import first_block
from qpde.solvers.flows.unitary import oscillation
from qpde.solvers.unitary.evolution import wave_functions
from qpde.tensors.samples import Samples

Evolving = TypeVar("Evolving", bound=Transient)


def held_and_fluxes(system: Evolving) -> tuple[Evolving, Evolving]:
    """The system with its Dirichlet data alone, and the one with its fluxes and its sources."""
    held = (with_sides(u, lambda side: replace(side.insulated(), robin=side.robin)) for u in system.unknowns)
    fluxes = (with_sides(u, lambda side: side.grounded()) for u in system.unknowns)
    return without_sources(with_data(system, tuple(held))), with_data(system, tuple(fluxes))


def spatial_parts(system: FirstOrder) -> list[StencilOperator]:
    """The terms in space that are steady, and then those of each drive."""
    whole = (system.operator, *(drive.operator for drive in system.drives))
    parts = [part.spatial if isinstance(part, Companion) else part for part in whole]
    if isinstance(steady := parts[0], ThreePoint):
        parts[0] = StencilOperator(steady.nodes, 1, [], "", {0: steady})
    if not isinstance(parts[0], StencilOperator) or parts[0].own_nodes:
        raise NotApplicableError("it needs three-point differences between fields that share their nodes")
    return cast(list[StencilOperator], parts)


def weak_split(system: Transient, operator: Elliptic, k: int, rate: float, time: float) -> WeakSides:
    """The weak form of field k's Dirichlet data at a time, or else of its fluxes. They act for 1/`rate`."""
    (plain, weight), unknown = unweighted(operator), system.unknowns[k]
    if type(plain) is not GridOperator:
        diffusion = FirstOrder(operator, (unknown,), system.options, system.load, (1 / rate,), system.initial)
        split = weak_sides(diffusion, time)
        if isinstance(plain, ShapedOperator) and not plain.nodes.cut and is_energy(system):
            opening = {MASS: 1.0} | {r: plain.opening(r) for r in range(len(plain.axes))}
            strain = [
                part._replace(coefficient=part.coefficient * opening[part.block]) for part in split.strain
            ]
            return split._replace(strain=strain)  # G† ignores a closed edge, but the state would hold it
        return split
    weak = WeakLoad(plain, [unknown], weight * rate, time, plain.load(homogeneous([unknown]), time))
    if weak.slopes:
        lift = weak.lift.get((0, 0), [])
        strain = [Part(r, parts, plain.diffusion[r].sqrt()) for (r, _), parts in weak.slopes.items()]
        strain.append(Part(MASS, [g * plain.reaction.sqrt() for g in lift], Samples.full(1.0, plain.box)))
        return WeakSides([Part(VELOCITY, lift, weight.sqrt())], strain, [])
    fluxes = ((r, parts, plain.diffusion[r]) for (r, _), parts in weak.fluxes.items())
    strain = [Part(r, parts, a.map(lambda values: -(values**-0.5))) for r, parts, a in fluxes]
    source = Part(VELOCITY, weak.sources.get((0, 0), []), weight.map(lambda values: values**-0.5))
    return WeakSides([], strain, [source])


def pieces(parts: Sequence[Part], factor: float | Samples = 1.0) -> list[Piece]:
    return [Piece(part.block, part.terms, part.coefficient * factor) for part in parts]


def resolved(
    system: Transient, operator: Elliptic, unknowns: Sequence[Unknown], rate: float, time: float
) -> Resolved:
    """(A + s)⁻¹b, where s raises the spectrum to the `rate` of the run. With s = 0 one term drops out."""
    steady = Steady(operator, tuple(unknowns), system.options, Load(operator.load, tuple(unknowns)))
    if type(operator.nodes) is not GridNodes:
        return _by_waves(steady, rate, time)
    shift = (0.0 if operator.decay >= rate else rate) + max(-operator.least_reaction, 0.0)
    found = ResolvedSides(steady, shift, time, unweighted(operator)[0].load(homogeneous(unknowns), time))
    return Resolved(shift, found.normalization, lambda relative: found.resolved(relative).state)


def _by_waves(system: Steady, shift: float, time: float) -> Resolved:
    (lift, strain, source), root = weak_sides(system, time), math.sqrt(shift)
    g = SideTerm.once(pieces(lift))
    data = SideTerm.once([*pieces(strain), *pieces(source, 1 / root), *pieces(lift, -root)])

    def encoded(relative: float) -> Encoding:
        share = min(relative, 0.1) / 7  # for the end of the run, the fit, the phasor, the data, and G twice
        gradient, _ = strain_factor(system.operator.elliptic(), share, shift)
        times = np.linspace(0, -math.log(share) / root, 65)
        decay, _ = fitted(lambda t: np.exp(root * (t - times[-1]))[:, None], times, share, "boundary")
        phasor = oscillation(decay.along(np.ones(1)), gradient.alpha, share)
        wave = wave_functions(gradient, [phasor]) @ data.vector(share, stacked(system, gradient))
        state = first_block(wave, gradient.columns) * phasor.scale
        return state + g.encoded(share)[VELOCITY] if g.size else state

    return Resolved(shift, g.size + data.size / root, encoded)
