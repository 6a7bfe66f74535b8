"""Velocity v = y′ and strain p = Gy under v′ = −G†p + b, p′ = Gv: a Schrödinger equation with a source.

Its Hamiltonian is i[[0, G], [−G†, 0]] on (p, v), and the squared norm of its state is twice the energy. The
queries grow as T/h.
"""

import math
from collections.abc import Mapping

from qpde._errors import InputError
from qpde.discretize._profiles import Impulse
from qpde.discretize._samples import Samples
from qpde.discretize._strain import strain_blocks
from qpde.encodings._evolution import wave_functions, wave_space
from qpde.encodings._loading import load
from qpde.encodings._qsvt import selected_sum
from qpde.encodings._scattering import scattered
from qpde.methods._construction import Construction, Field
from qpde.methods._duhamel import SHARE, Budget, Term, oscillation, source_terms
from qpde.methods.hyperbolic._wave import require_output, vibration
from qpde.problems import Wave

_ROUNDED = (
    "On a grid this fine, rounding in the differences of data.initial exceeds the tolerance. The queries are "
    "counted exactly, but the normalization, the error bound and the loading of the strain are only a model."
)


def construct(problem: Wave) -> Construction:
    require_output(problem, "energy")
    wave = vibration(problem)
    history, data_norm = wave.history, wave.root_energy + wave.history.norm
    if not data_norm:
        raise InputError(
            "data.initial: a constant displacement at rest has no energy, so no quantum state holds it. "
            'Give a velocity or a source, or ask for options.output = "displacement".'
        )
    gradient, distortion = wave.gradient
    space, rows = wave_space(gradient), 1 << gradient._system

    def impulse(time: float, blocks: Mapping[int, Samples], allowed: float) -> list[Term]:
        """The blocks, by their offsets, as one vector that evolves for a time."""
        if not (norm := math.hypot(*(block.norm() for block in blocks.values()))):
            return []
        pieces = {at: load(v, allowed * v.norm() / norm) for at, v in blocks.items() if not v.is_zero}
        return [Term(Impulse(time), scattered(pieces, space)._billed("loading"))]

    start, end = (
        {rows + at: v for at, v in strain_blocks(part).items()} for part in (wave.strains, wave.final_strains)
    )
    added = impulse(0.0, end, SHARE * wave.tolerance * data_norm / 4)
    terms = [
        *impulse(wave.time, {0: wave.velocity, **start}, SHARE * wave.tolerance * wave.root_energy),
        *(Term(g, scattered({0: f}, space)) for g, f in source_terms(history, wave.tolerance)),
        *added,
    ]
    lifting = sum(vector.alpha + vector.error for _, vector in added)
    budget = Budget(terms, wave.tolerance, data_norm, history.error + distortion * data_norm)
    phasors = [oscillation(profile, gradient.alpha, budget.allowance) for profile, _ in terms]
    weighted = [(phasor.scale, vector) for phasor, (_, vector) in zip(phasors, terms, strict=True)]
    fields = {
        strain.name: Field(strain.nodes, rows + strain.offset, real=wave.real) for strain in wave.strains
    }
    rounding = math.ulp(1) * gradient.alpha * wave.initial.norm()
    return Construction(
        selected_sum(wave_functions(gradient, phasors), weighted, space, space),
        {"u_t": Field(wave.operator, real=wave.real), **fields},
        gradient.alpha,
        budget.error([phasor.error for phasor in phasors]),
        max(wave.root_energy - history.norm - lifting, 0.0),
        data_norm,
        {"degree": max(phasor.degree for phasor in phasors), **budget.details(history)},
        (_ROUNDED,) if rounding > wave.tolerance * data_norm else (),
        norm_ceiling=data_norm + lifting,
    )
