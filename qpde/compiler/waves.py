"""What the methods for a wave y″ + σy′ + Ay = b(t) share, where A = G†G (Li, §3.2).

The velocity v = y′ and the strain p = Gy obey v′ = −G†p − σv + b and p′ = Gv. Without damping that is a
Schrödinger equation, and the squared norm of its state is twice the energy.

The displacement is the velocity of its own integral in time, since Y = ∫y dt obeys

    Y″ + σY′ + AY = y′(0) + σy(0) + ∫b dt,    from Y = 0 and Y′ = y(0).

Boundary data may come as `SideTerms`, which then take the place of its load.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from qpde._arrays import Array
from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import S
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.duhamel import BlockLayout, Duhamel, duhamel, superposition
from qpde.compiler.side_terms import SideTerms
from qpde.discretize.strain import VELOCITY, row_offset
from qpde.discretize.systems import Excitation, SecondOrder, System
from qpde.discretize.time.profiles import Impulse, Piecewise
from qpde.encodings._arrangement import block_diagonal, dilation
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._elliptic import factor, strain_factor
from qpde.encodings._operators._stencils import Generator
from qpde.encodings._qsvt import selected_sum
from qpde.solvers.flows.unitary import oscillation
from qpde.solvers.unitary.evolution import wave_functions, wave_space
from qpde.tensors.samples import Samples


def wave_gradient(system: SecondOrder, budget: Budget, strained: bool = True) -> tuple[Encoding, Budget]:
    """G, and the budget after its coefficients, whose error is at most T‖G′ − G‖ of the data.

    Its rows are those of the strain, unless it need not be `strained`.
    """
    operator, rate = system.operator.elliptic(), system.time**-2
    sensitivity = system.time * math.sqrt(operator.highest + rate)
    encode = strain_factor if strained else factor
    gradient, distortion = encode(operator, SHARE * budget.relative / sensitivity, rate)
    return gradient, budget.drifted(sensitivity * distortion)


def stacked(system: System, gradient: Encoding) -> BlockLayout:
    """The layout in which the velocity is on the columns of G, and the strain on its rows."""
    rows = 1 << gradient._system
    return BlockLayout(
        wave_space(gradient),
        lambda block: 0 if block == VELOCITY else rows + row_offset(system.operator, block),
    )


def initial_push(system: SecondOrder) -> Samples:
    """y′(0) + σy(0), which is a steady load for the integral of the displacement."""
    return system.velocity + system.damping * system.initial


def wave_terms(
    system: SecondOrder,
    budget: Budget,
    layout: BlockLayout,
    gain: float = 1.0,
    sides: SideTerms | None = None,
) -> Duhamel:
    """Duhamel's sum on the velocity and the strain, which for the displacement are those of its integral."""
    if sides:
        return sides.added_to(wave_terms(cast(SecondOrder, sides.rest), budget, layout, gain), gain, layout)
    if system.energy:
        return duhamel(system, budget, gain, layout)
    time, history, push = system.time, budget.history(system, gain), initial_push(system)
    excitations = [Excitation(Impulse(time), {VELOCITY: system.initial})]
    excitations += [Excitation(g.integral(), {VELOCITY: f}) for g, f in history.sources]
    missed = time * history.error
    if time * push.norm() > SHARE * budget.allowed:
        excitations.append(Excitation(Piecewise.constant(time), {VELOCITY: push}))
    else:
        missed += time * push.norm()
    return superposition(excitations, budget.spend(gain * missed), gain, layout)


def undamped_wave(system: SecondOrder, budget: Budget, sides: SideTerms | None) -> Construction:
    """The wave by Hamiltonian simulation. Each term has its own function of G, in one run of queries."""
    gradient, budget = wave_gradient(system, sides.budget(budget) if sides else budget, system.energy)
    layout = stacked(system, gradient)
    terms = wave_terms(system, budget, layout, sides=sides)
    phasors = [oscillation(term.profile, gradient.alpha, terms.allowance) for term in terms.summands]
    weighted = [(phasor.scale, term.vector) for phasor, term in zip(phasors, terms.summands, strict=True)]
    state = selected_sum(wave_functions(gradient, phasors), weighted, layout.space, layout.space)
    details = {"degree": max(phasor.degree for phasor in phasors), **terms.details}
    budget = terms.settled(phasor.error for phasor in phasors)
    offset = layout.offset if system.energy else None
    return evolved(system, budget, state, gradient.alpha, details, offset, sides.norms if sides else None)


def damped_wave(
    system: SecondOrder, budget: Budget, sides: SideTerms | None = None
) -> tuple[Generator, Duhamel, BlockLayout]:
    """H = i[[0, −G†], [G, 0]] and K = diag(−σ, 0) about the middle of K's range, with the loaded data."""
    if not system.energy:  # the integral's data has the damping's push besides
        pushed = system.time * (system.damping * system.initial).norm()
        budget = replace(budget, data_norm=budget.data_norm + pushed)
    gradient, budget = wave_gradient(system, budget, system.energy or not sides)
    half, dissipation = system.damping.peak() / 2, None
    if half:
        allowed = SHARE * budget.relative / (2 * system.time)
        centred = multiplication((-system.damping + half).named("data.damping"), allowed)
        dissipation = block_diagonal([centred, identity(gradient.rows) * half])
    generator = Generator(-half, None, replace(_turned(gradient), error=0.0), dissipation)
    drift, layout = math.expm1(generator.error * system.time), stacked(system, gradient)
    return generator, wave_terms(system, budget.drifted(drift), layout, 1 + drift, sides), layout


def wave_entries(system: SecondOrder) -> sparse.csr_array:
    """The generator [[−σ, −G†], [G, 0]] of the velocity and the strain, as a sparse matrix."""
    gradient, damping = system.operator.elliptic().gradient(), sparse.diags_array(system.damping.flat())
    return sparse.block_array([[-damping, -gradient.conj().T], [gradient, None]], format="csr")


def _turned(gradient: Encoding) -> Encoding:
    """The Hermitian dilation of G, between phases of i on the strain."""
    plain, side = dilation(gradient), gradient._system
    steps = around([on(S.inverse(), side)], [on(plain.block, range(plain.block.width))])

    def matrix() -> Array:
        phases = np.repeat([1, 1j], gradient.shape[::-1])
        return np.asarray(phases[:, None] * plain.matrix() * phases.conj())

    return replace(plain, block=Composite("wave", plain.block.width, steps), _matrix=matrix)
