"""The dilation that LCHS, Schrödingerization and moment matching share (Li, §3.6):

    e^{t(−iH + K)} ≈ ⟨l| e^{−it(H + diag(η)⊗K)} |r⟩.

H and K are Hermitian. Each method chooses its own nodes η and vectors l and r on an auxiliary register.

For K ⪯ 0, U(η) = e^{−it(H + ηK)} is unitary for real η, has its frequencies in [0, t‖K‖], and is the
propagator at η = i. So the scalar problem settles the error even though H and K do not commute: it is at most
∫|μ| for any measure μ whose Fourier transform on that interval is ⟨l|e^{iηx}|r⟩ − e^{−x}. Where that residual
is convex and decreasing, this is its value at 0, by Pólya's criterion.

The qubits are the system's, then those of η, then a label for the vectors if there are sources.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import erfcinv

from qpde._arrays import Array, Reals
from qpde._errors import LimitError, NotApplicableError
from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import H
from qpde.discretize.time.profiles import Impulse, Measure, Profile
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding, combination, identity, placement
from qpde.encodings._qsvt import selected_sum
from qpde.encodings._space import leaking, tensor
from qpde.polynomials._oscillations import Phasor, phasor_mean, propagator
from qpde.primitives._select import select
from qpde.solvers.flows.auxiliary import Auxiliary, phase_table
from qpde.solvers.flows.flow import Flow, Solved, total
from qpde.solvers.flows.frozen import first_block, homogeneous
from qpde.solvers.flows.stepped import Steps
from qpde.solvers.unitary.evolution import LEAST_TOLERANCE, complex_functions
from qpde.tensors.box import qubits_for

_DILATION = 0.75
"""The dilation's share of the tolerance. Hamiltonian simulation has the rest."""
_FREEZING = 0.5
"""The share of the tolerance for freezing a generator that depends on time. The others share the rest."""
_TRUNCATION = 0.8
"""The part of the simulation's share that truncating its series takes. Its angles have the rest."""
_NOTHING = 1e-200
"""A stand-in for a weight of zero, which no encoding can have."""
_MOST_QUBITS = 61
_MOST_IMPULSES = 64
_PROJECTOR_CX = 6
"""What each ancilla of a query adds to the projector that follows it."""


class Demand(NamedTuple):
    """The task of a dilation: to match e^{−x} on [0, `span`]. Its queries scale as `overhead` + max|η|."""

    span: float
    tolerance: float
    overhead: float


class Dilation(NamedTuple):
    """Nodes and vectors with ⟨left| e^{iη(x + delay)} |right⟩ ≈ e^{−x}. `error` is the module's ∫|μ|."""

    nodes: Auxiliary
    left: Encoding
    right: Encoding
    delay: float
    error: float
    details: Mapping[str, float | int]


def dilated(flow: Flow, design: Callable[[Demand], Dilation]) -> Solved:
    """Encode u(T) by the dilation that `design` returns. One run of queries serves every η and source.

    For each η, Duhamel's integral is a function of H + η(K − top), so it needs no clock. Without sources the
    multiple of the identity in that matrix is a mere phase, and costs no queries. A generator that depends on
    time takes one run of queries for each of its `Steps`.
    """
    if flow.drives and flow.force:
        solved = dilated(homogeneous(flow), design)
        return replace(solved, state=first_block(solved.state, flow.space))
    bottom, top = flow.spectrum
    mass = sum(profile.response_bound(-top) * vector.alpha for profile, vector in flow.terms)
    _require_reachable(max(flow.allowance / mass, 0.0))
    steps = Steps(flow, _FREEZING * flow.allowance) if flow.drives else None
    queried = steps.typical if steps else flow.recentred(top) if flow.sources else flow
    freezing = steps.error if steps else 0.0
    tolerance = min(_DILATION * (flow.allowance - freezing) / mass, 0.1)
    _require_reachable(tolerance)
    if coupling := queried.dissipation or queried.generator:
        fixed = 2 * math.log(1 / tolerance) / flow.time + (flow.hamiltonian.alpha if flow.hamiltonian else 0)
        dilation = design(Demand(flow.time * (top - bottom), tolerance, fixed / coupling.alpha))
    else:
        one = identity(1)
        dilation = Dilation(Auxiliary(one, one, lambda: np.zeros(1)), one, one, 0.0, 0.0, {})
    normalization = dilation.left.alpha * dilation.right.alpha
    precision = min(((flow.allowance - freezing) / mass - dilation.error) / normalization, 0.01)
    _require_reachable(precision)
    hamiltonian = _hamiltonian(queried, dilation.nodes, flow.apart[0] if steps else None)
    right = dilation.right._in_stage("dilation")
    evolved = (
        _stepped(flow, steps, dilation.nodes, right, precision)
        if steps
        else _evolved(flow, hamiltonian, right, precision)
    )
    phases = _phases(dilation.delay + flow.time * (top - queried.centre), dilation.nodes)
    state = kron((dilation.left.H @ phases)._in_stage("dilation"), identity(flow.space)) @ evolved
    details = {**dilation.details, "dilation_normalization": normalization}
    if coupling:
        details |= {"auxiliary_qubits": dilation.nodes.qubits, "largest_node": dilation.nodes.real.alpha}
    if flow.sources:
        details |= {"source_vectors": len(flow.sources)}
    if steps:
        details |= {"steps": steps.count}
    error = freezing + mass * (dilation.error + normalization * precision)
    return flow.solved(state, hamiltonian.alpha if hamiltonian else 1.0, error, details)


def _stepped(flow: Flow, steps: Steps, nodes: Auxiliary, right: Encoding, tolerance: float) -> Encoding:
    """The sum of `_evolved` for a generator that depends on time, by Horner's rule.

    The steps run up to each impulse, which joins with a phase that undoes the shift of K until then.
    """
    vectors = {0.0: [flow.column(flow.initial)]} if flow.initial else {}
    for profile, vector in flow.sources:
        for time, mass in zip(profile.edges.tolist(), cast(Measure, profile).masses.tolist(), strict=True):
            if mass:
                vectors.setdefault(time, []).append(flow.column(vector) * mass)
    if len(vectors) > _MOST_IMPULSES:
        raise NotApplicableError(f"beside terms that depend on time, data may jump {_MOST_IMPULSES} times")
    top, state = flow.spectrum[1], None

    def hamiltonian(step: Flow) -> Encoding:
        return cast(Encoding, _hamiltonian(step, nodes, flow.apart[0]))

    for start, stop in pairwise([*sorted(vectors), flow.time]):
        turned = _phases(start * (flow.centre - top), nodes) @ right if start else right
        added = kron(turned, reduce(add, vectors[start])) * math.exp(top * (flow.time - start))
        evolution = steps.evolution(hamiltonian, tolerance / len(vectors), start, stop)
        state = evolution @ (state + added if state else added)
    return cast(Encoding, state)


def _evolved(flow: Flow, hamiltonian: Encoding | None, right: Encoding, tolerance: float) -> Encoding:
    """Σ_k ∫ g_k(t)·e^{(T − t)(top − i·hamiltonian)}dt·(|r⟩⊗v_k), to a tolerance relative to its terms."""
    top = flow.spectrum[1]
    starts = [(profile, kron(right, flow.column(vector))) for profile, vector in flow.terms]
    if hamiltonian is None:
        weights = [float(g.response(np.array(-top))) or _NOTHING for g, _ in starts]
        return combination(weights, [v for _, v in starts])
    phasors = [_phasor(profile, top, hamiltonian.alpha, _TRUNCATION * tolerance) for profile, _ in starts]
    terms = [(g.response_bound(-top) * p.scale, v) for (g, v), p in zip(starts, phasors, strict=True)]
    space = leaking(hamiltonian.columns)
    return selected_sum(complex_functions(hamiltonian, phasors), terms, space, space)


def _phasor(profile: Profile, top: float, alpha: float, tolerance: float) -> Phasor:
    """A polynomial in x for ∫ g(t)·e^{(T − t)(top − i·alpha·x)}dt, divided by a bound on that integral."""
    if isinstance(profile, Impulse):
        return propagator(-alpha * profile.time, tolerance)
    bound = profile.response_bound(-top)
    return phasor_mean(
        lambda x: profile.response(1j * alpha * x - top) / bound, alpha * profile.time, tolerance, 1.0
    )


def cheapest_kernel(
    demand: Demand,
    error: Callable[[float, float, float], float],
    alpha: Callable[[float, float, float], float],
) -> tuple[float, float, float]:
    """The kernel parameters (c, s, R) with the least alpha × queries whose error is within the tolerance.

    They belong to an e^{−x} that is carried on to x = −c, smoothed by e^{−s²η²}, and cut off at |η| = R.
    The residual is convex as long as c ≥ √2·s.
    """

    def parameters(point: Reals) -> tuple[float, float, float]:
        c = float(np.exp(np.clip(point[0], -4.0, 1.6)))  # a smaller one saves 2% of alpha at most
        s = c / (math.sqrt(2) + math.exp(min(point[1], 4.0)))
        low, high = 2.0, 2.0 + 8 / s

        def excess(reach: float) -> float:
            return error(c, s, reach) - demand.tolerance

        if excess(high) > 0:
            return c, s, math.inf
        return c, s, low if excess(low) < 0 else brentq(excess, low, high, rtol=1e-9)

    def cost(point: Reals) -> float:
        c, s, reach = parameters(point)
        return math.log(alpha(c, s, reach) * (reach + demand.overhead)) if reach < math.inf else math.inf

    start = np.array([-0.3, math.log(2 * erfcinv(demand.tolerance / 2))])
    simplex = start + np.array([[0, 0], [-0.5, 0], [0, -0.3]])
    best = minimize(
        cost, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.05, "fatol": 2e-3}
    )
    return parameters(best.x)


def register_for(size: float) -> int:
    """The qubits of an auxiliary register with at least this many states."""
    if not size <= 1 << _MOST_QUBITS:
        raise LimitError(
            f"time: the dilation takes more than 2^{_MOST_QUBITS} nodes; shorten it or use fewer cells"
        )
    return max(qubits_for(math.ceil(size)), 1)


def _require_reachable(tolerance: float) -> None:
    if tolerance < LEAST_TOLERANCE:
        raise LimitError(
            f"tolerance: it leaves {tolerance:.2g} to the evolution, and the least is {LEAST_TOLERANCE:g}; "
            "loosen it, or shorten `time` if the solution grows"
        )


def _phases(delay: float, nodes: Auxiliary) -> Encoding:
    """The diagonal unitary e^{iη·delay} on the auxiliary register."""
    if abs(delay) * nodes.real.alpha < 1e-13 or not nodes.qubits:
        return identity(1 << nodes.qubits)
    return phase_table(nodes.qubits, lambda: delay * nodes.values())


def _hamiltonian(flow: Flow, nodes: Auxiliary, steady: Encoding | None) -> Encoding | None:
    """H + diag(η)⊗K, from H and K or from −iH + K, whichever is cheaper. A `steady` part of H is added."""
    parts = ((nodes.real, flow.dissipation), (identity(nodes.real.rows), flow.hamiltonian))
    summed = total(kron(auxiliary, flow.square(part)) for auxiliary, part in parts if part)
    forms = [replace(summed, _hermitian=True)] if summed else []
    if flow.generator:
        forms.append(_hermitian_part(nodes, flow.square(flow.generator)))
    if len(forms) > 1:
        forms.sort(key=lambda form: form.alpha * (form.counts().cx + _PROJECTOR_CX * form.ancillas))
    if steady:
        return replace(kron(identity(nodes.real.rows), steady) + forms[0], _hermitian=True)
    return forms[0] if forms else None


def _hermitian_part(nodes: Auxiliary, generator: Encoding) -> Encoding:
    """H + ηK = ((η + i)·N + (η − i)·N†)/2 for N = −iH + K. Its alpha is √(1 + η²), not 1 + |η|, times N's."""
    system = leaking(generator.rows, generator.rows._leaks, generator.columns._leaks)
    space, lifted = tensor(system, nodes.real.rows), nodes.lifted
    sign, free = space.qubits, system.qubits + lifted.block.width
    both = select([generator.block, generator.block.inverse()])
    steps = [on(lifted.block, range(system.qubits, free)), on(both, placement(generator, free), sign)]

    def matrix() -> Array:
        half = np.kron(np.diag(nodes.values() + 1j), generator.matrix())
        return np.asarray((half + half.conj().T) / 2)

    block = Composite("hermitian part", free + generator.ancillas, around([on(H, sign)], steps))
    alpha, error = lifted.alpha * generator.alpha, lifted.alpha * generator.error
    return Encoding(block, alpha, space, space, matrix, error, True, (lifted, generator))
