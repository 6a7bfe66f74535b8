"""The method `augmented` gives the displacement of a damped wave, from a system of first order (Li, §3.5.1).

It takes waves with damping or an absorbing layer, on grids and on meshes with lumped mass. It hands the
system to the general method that `options.solver` names, by default the cheapest, so the queries grow as T/h
or faster. It does not give the energy output. Without damping, `factored` is far cheaper.

As a rule the displacement is the velocity of its own integral in time; see `compiler.waves`. A heavy damping
of the initial displacement would make that integral's load large.

Then the displacement is a further unknown, y′ = v, beside the velocity v and the strain p. With the state
(τv, τp, y) the new term is 1/τ, and its Hermitian part ±1/2τ costs a shift of e^{T/2τ}. A long τ inflates the
state instead, so τ minimizes the product. It is T/2 or longer, and the shift costs at most e. The report
gives τ as `time_scale`. The strain is accumulated too, which spares a projector and leaves the displacement's
amplitude as it is.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qpde._errors import NotApplicableError
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction, Details, evolved
from qpde.compiler.flow import flow_of
from qpde.compiler.side_splits import side_terms
from qpde.compiler.side_terms import SideTerms
from qpde.compiler.waves import damped_wave, initial_push, wave_entries
from qpde.discretize.norms import NormBounds
from qpde.discretize.systems import FirstOrder, SecondOrder
from qpde.discretize.time.profiles import Piecewise
from qpde.encodings._arrangement import kron, vstack
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import load
from qpde.encodings._operators._stencils import Generator, orthogonal
from qpde.encodings._scattering import scattered
from qpde.encodings._space import Space
from qpde.encodings._tables import diagonal, vector
from qpde.problems.problem import TIGHTEST_TOLERANCE
from qpde.solvers.flows.choice import solve
from qpde.solvers.flows.flow import Flow, Modulated

_EXPONENTS = np.geomspace(1e-3, 1, 61)
"""The values of T/2τ that are tried."""
_SLIGHT = 2.0
"""A damping that would push with more than so many times the data is left to the accumulator."""


def construct(system: FirstOrder | SecondOrder, budget: Budget) -> Construction:
    if isinstance(system, FirstOrder):
        raise NotApplicableError("the system is reduced to first order, and holds its displacement already")
    if system.energy:
        raise NotApplicableError('it gives options.output = "displacement", not "energy"')
    sides = side_terms(system)
    if not sides and system.time * initial_push(system).norm() > _SLIGHT * system.initial_norm:
        with suppress(NotApplicableError):  # a beam or a solid has no strain that could be loaded
            return _accumulated(system, budget)
    return _as_velocity(system, sides.budget(budget) if sides else budget, sides)


def _as_velocity(system: SecondOrder, budget: Budget, sides: SideTerms | None) -> Construction:
    """The displacement as the velocity of its own integral in time, which takes no further unknown."""
    generator, terms, _ = damped_wave(system, budget, sides)
    entries = None if sides else partial(wave_entries, system)  # the sides may take other rows of G
    flow = replace(flow_of(system.time, generator, generator.error, terms), entries=entries)
    name, solved = solve(flow, system.options.solver, "options.solver")
    details: Details = {"time_scale": 1.0, "shift_price": 1.0, "solver": name, **solved.details}
    norms = NormBounds(sides.norms.least if sides else 0.0, flow.data_norm + terms.budget.spent)
    budget = budget.spend(solved.error * flow.data_norm)
    return evolved(system, budget, solved.state, solved.alpha, details, norms=norms)


def _accumulated(system: SecondOrder, budget: Budget) -> Construction:
    """An error e in velocity and strain moves y by at most T·e, as the accumulator only integrates it."""
    wave, time = replace(system, options=replace(system.options, output="energy")), system.time
    energy = wave.data_norm(budget.history(wave))
    share = max(budget.allowed / max(2 * time * energy, budget.scale or 0.0), TIGHTEST_TOLERANCE)
    generator, whole, layout = damped_wave(wave, Budget(share, energy, energy))
    terms, spent = whole.without_addend()[0].summands, time * whole.budget.spent

    def size(scale: float) -> float:
        return math.hypot(system.initial.norm(), scale * wave.initial_norm) + scale * (
            energy - wave.initial_norm
        )

    scale = float(time / (2 * min(_EXPONENTS.tolist(), key=lambda x: math.exp(x) * size(time / (2 * x)))))
    halves = dict(enumerate(term.vector * scale for term in terms if term.excitation.released))
    if not system.initial.is_zero:
        y = load(system.initial, SHARE * budget.relative * system.initial.norm() / 2)
        halves[1], spent = scattered({0: y}, layout.space), spent + y.error
    sources = (
        Modulated(g, kron(vector([scale, 0]), t.vector))
        for t in terms
        if isinstance(g := t.profile, Piecewise)
    )
    norm, rate = size(scale), 1 / (2 * scale)
    parts = _joined(halves), tuple(sources), *_coupled(generator, layout.space, rate)
    name, solved = solve(
        Flow(time, budget.allowed / norm, norm, rate + generator.error, *parts, spent=spent / norm),
        system.options.solver,
        "options.solver",
    )
    details = {"time_scale": scale, "solver": name, **solved.details}
    built = evolved(system, budget.spend(solved.error * norm), solved.state, solved.alpha, details)
    fields = {name: replace(field, offset=1 << layout.space.qubits) for name, field in built.fields.items()}
    return replace(built, fields=fields, norms=NormBounds(0.0, norm * math.exp(time * rate))).noted(
        *wave.notes(share * energy)
    )


def _joined(halves: dict[int, Encoding]) -> Encoding | None:
    if len(halves) == 2:
        return vstack([halves[0], halves[1]])
    return next((kron(vector(np.eye(2)[k]), half) for k, half in halves.items()), None)


def _coupled(wave: Generator, space: Space, rate: float) -> tuple[Encoding, Encoding]:
    """H and K of |0⟩⟨0|⊗L + 2·rate·|1⟩⟨0|⊗I, where the highest qubit marks the accumulators."""
    one, first = identity(space), diagonal([1, 0])
    turn, swap = orthogonal(np.array([[0.0, -1], [1, 0]])), orthogonal(np.array([[0.0, 1], [1, 0]]))
    hamiltonian, dissipation = kron(turn, one) * (1j * rate), kron(swap, one) * rate
    if wave.hamiltonian:
        hamiltonian += kron(first, wave.hamiltonian)
    if wave.dissipation:
        dissipation += kron(first, wave.dissipation + one * wave.centre)
    return replace(hamiltonian, _hermitian=True), replace(dissipation, _hermitian=True)
