"""Velocity v = y′ and strain p = Gy under v′ = −G†p + b, p′ = Gv: a Schrödinger equation with a source.

Its Hamiltonian is i[[0, G], [−G†, 0]] on (p, v), and the squared norm of its state is twice the energy. The
queries grow as T/h.
"""

from qpde._errors import InputError
from qpde.discretize._profiles import Impulse
from qpde.encodings._evolution import wave_functions, wave_space
from qpde.encodings._loading import load
from qpde.encodings._qsvt import selected_sum
from qpde.encodings._scattering import scattered
from qpde.methods._construction import Construction, Field
from qpde.methods._duhamel import SHARE, Budget, Term, oscillation, source_terms
from qpde.methods.hyperbolic._wave import require_output, vibration
from qpde.problems import Wave

_LIFTING = (
    "The strain and the energy count Dirichlet nodes as zero, since their data acts through the load. On an "
    "edge that ends at such a node, add that node's share c·g/h of the difference."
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
    terms = [Term(g, scattered({0: f}, space)) for g, f in source_terms(history, wave.tolerance)]
    blocks = {0: wave.velocity} | {rows + strain.offset: strain.amplitudes for strain in wave.strains}
    if pieces := {
        at: load(v, SHARE * wave.tolerance * v.norm()) for at, v in blocks.items() if not v.is_zero
    }:
        terms.insert(0, Term(Impulse(wave.time), scattered(pieces, space)._billed("loading")))
    budget = Budget(terms, wave.tolerance, data_norm, history.error + distortion * data_norm)
    phasors = [oscillation(profile, wave.time, gradient.alpha, budget.allowance) for profile, _ in terms]
    weighted = [(phasor.scale, vector) for phasor, (_, vector) in zip(phasors, terms, strict=True)]
    fields = {
        strain.name: Field(strain.nodes, rows + strain.offset, real=wave.real) for strain in wave.strains
    }
    lifted = any(side.kind == "dirichlet" and side.value.constant != 0 for side in problem.boundary.values())
    return Construction(
        selected_sum(wave_functions(gradient, phasors), weighted, space, space),
        {"u_t": Field(wave.operator, real=wave.real), **fields},
        gradient.alpha,
        budget.error([phasor.error for phasor in phasors]),
        max(wave.root_energy - history.norm, 0.0),
        data_norm,
        {"degree": max(phasor.degree for phasor in phasors), **budget.details(history)},
        (_LIFTING,) * lifted,
        norm_ceiling=data_norm,
    )
