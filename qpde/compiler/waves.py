"""What the methods for a wave y″ + σy′ + Ay = b(t) share, where A = G†G (Li, §3.2).

The velocity v = y′ and the strain p = Gy obey v′ = −G†p − σv + b and p′ = Gv. Without damping that is a
Schrödinger equation, and the squared norm of its state is twice the energy.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from qpde._arrays import Array
from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import S
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.duhamel import BlockLayout, Duhamel, duhamel
from qpde.discretize.strain import VELOCITY, row_offset
from qpde.discretize.systems import SecondOrder
from qpde.encodings._arrangement import block_diagonal, dilation
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._elliptic import factor, strain_factor
from qpde.encodings._operators._stencils import Generator
from qpde.solvers.unitary.evolution import wave_space


def wave_gradient(system: SecondOrder, budget: Budget) -> tuple[Encoding, Budget]:
    """G, and the budget after its coefficients, whose error is at most T‖G′ − G‖ of the data."""
    operator, rate = system.operator.elliptic(), system.time**-2
    sensitivity = system.time * math.sqrt(operator.highest + rate)
    encode = strain_factor if system.energy else factor
    gradient, distortion = encode(operator, SHARE * budget.relative / sensitivity, rate)
    return gradient, budget.drifted(sensitivity * distortion)


def stacked(system: SecondOrder, gradient: Encoding) -> BlockLayout:
    """The layout in which the velocity is on the columns of G, and the strain on its rows."""
    rows = 1 << gradient._system
    return BlockLayout(
        wave_space(gradient),
        lambda block: 0 if block == VELOCITY else rows + row_offset(system.operator, block),
    )


def damped_wave(system: SecondOrder, budget: Budget) -> tuple[Generator, Duhamel, BlockLayout]:
    """H = i[[0, −G†], [G, 0]] and K = diag(−σ, 0) about the middle of K's range, with the loaded data."""
    gradient, budget = wave_gradient(system, budget)
    half, dissipation = system.damping.peak() / 2, None
    if half:
        allowed = SHARE * budget.relative / (2 * system.time)
        centred = multiplication((system.damping * -1.0 + half).named("data.damping"), allowed)
        dissipation = block_diagonal([centred, identity(gradient.rows) * half])
    generator = Generator(-half, None, replace(_turned(gradient), error=0.0), dissipation)
    drift, layout = math.expm1(generator.error * system.time), stacked(system, gradient)
    return generator, duhamel(system, budget.drifted(drift), 1 + drift, layout), layout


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
