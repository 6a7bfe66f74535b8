"""A flow as a projected unitary evolution: e^{t(−iH + K)} ≈ ⟨l| e^{−it(H + diag(η)⊗K)} |r⟩.

For K ⪯ 0, U(η) = e^{−it(H + ηK)} is unitary for real η, has its frequencies in [0, t‖K‖], and is the
propagator at η = i. So the scalar problem settles the error even though H and K do not commute: it is at most
∫|μ| for any measure μ whose Fourier transform on that interval is ⟨l|e^{iηx}|r⟩ − e^{−x}. Where that residual
is convex and decreasing, this is its value at 0, by Pólya's criterion.

The qubits are the system's, then those of η, then a clock if there is a source.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq, minimize
from scipy.special import erfcinv

from qpde import _limits
from qpde._arrays import Array, Reals
from qpde._errors import LimitError, NotApplicableError
from qpde.discretize._time._profiles import _interpolation_degree
from qpde.encodings._algebra import identity, placement
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding
from qpde.encodings._flows._flow import Flow, Solved, gain
from qpde.encodings._flows._nodes import Nodes, phase_table
from qpde.encodings._space import leaking, tensor
from qpde.encodings._tables import diagonal, vector
from qpde.encodings._unitary._averaging import averaged, joint_evolution
from qpde.encodings._unitary._evolution import LEAST_TOLERANCE
from qpde.primitives._block import Composite, around, on
from qpde.primitives._checks import qubits_for
from qpde.primitives._gates import H
from qpde.primitives._select import select

_QUADRATURE, _DILATION = 0.1, 0.75
"""Their shares of what is left of the tolerance, in turn. The evolution has the rest."""
_MOST_PHASE = 4000
"""‖L‖·T with a source, whose clock has a table of about as many times."""
_MOST_QUBITS = 61
_PROJECTOR_CX = 6
"""What each ancilla of a query adds to the projector that follows it."""


class Demand(NamedTuple):
    """What a dilation must do: e^{−x} on [0, `span`] to `tolerance`.

    The queries are proportional to `overhead` + max|η|.
    """

    span: float
    tolerance: float
    overhead: float


class Dilation(NamedTuple):
    """⟨left| e^{iη(x + delay)} |right⟩ ≈ e^{−x}, with `error` in the sense above."""

    nodes: Nodes
    left: Encoding
    right: Encoding
    delay: float
    error: float
    details: Mapping[str, float | int]


class _Clock(NamedTuple):
    """u(T) ≈ Σ_m e^{t_m·(L − top)}·Σ_k weights[k, m]·vectors[k] to `error`, for 2ⁿ `times` t_m."""

    times: Reals
    weights: Reals
    vectors: list[Encoding]
    error: float

    @property
    def sizes(self) -> Reals:
        return np.asarray([v.alpha for v in self.vectors] @ abs(self.weights))


def dilated(flow: Flow, design: Callable[[Demand], Dilation]) -> Solved:
    """u(T) from one evolution, which serves every η and every time of Duhamel's integral."""
    if flow.drives:
        raise NotApplicableError("the generator depends on time, which only history takes")
    clock, (floor, top) = _clock(flow), flow.spectrum
    mass, allowance = float(clock.sizes.sum()), flow.allowance - clock.error
    tolerance = min(_DILATION * allowance / mass, 0.1)
    _require_reachable(tolerance)
    if coupling := flow.dissipation or flow.generator:
        fixed = 2 * math.log(1 / tolerance) / flow.time + (flow.hamiltonian.alpha if flow.hamiltonian else 0)
        dilation = design(Demand(flow.time * (top - floor), tolerance, fixed / coupling.alpha))
    else:
        one = identity(1)
        dilation = Dilation(Nodes(one, one, lambda: np.zeros(1)), one, one, 0.0, 0.0, {})
    left, inputs = _ends(flow, clock, dilation)
    whole = left.alpha * sum(right.alpha * v.alpha for right, v in inputs)
    precision = min((allowance - mass * dilation.error) / whole, 0.1)
    _require_reachable(precision)
    joint = kron(
        _phases(clock.times * (top - flow.centre) + dilation.delay, dilation.nodes), identity(flow.space)
    )
    if hamiltonian := _hamiltonian(flow, dilation.nodes):
        joint = joint_evolution(diagonal(clock.times / flow.time), hamiltonian, flow.time, precision) @ joint
    details = {**dilation.details, "dilation_normalization": dilation.left.alpha * dilation.right.alpha}
    if coupling:
        details |= {"auxiliary_qubits": dilation.nodes.qubits, "largest_node": dilation.nodes.real.alpha}
    if flow.sources:
        details |= {"source_vectors": len(flow.sources), "clock_qubits": qubits_for(len(clock.times))}
    error = clock.error + mass * dilation.error + whole * precision
    state = averaged(joint, flow.space, left, inputs)
    return flow.solved(state, hamiltonian.alpha if hamiltonian else 1.0, error, details)


def cheapest_kernel(
    demand: Demand,
    error: Callable[[float, float, float], float],
    alpha: Callable[[float, float, float], float],
) -> tuple[float, float, float]:
    """The (c, s, R) with the least alpha × queries whose error is within the tolerance.

    They belong to an e^{−x} that is carried on to x = −c, smoothed by e^{−s²η²}, and cut off at |η| = R.
    The residual is convex as long as c ≥ √2·s.
    """

    def parameters(point: Reals) -> tuple[float, float, float]:
        c = min(math.exp(point[0]), 5.0)
        s = c / (math.sqrt(2) + math.exp(point[1]))
        low, high = 2.0, 2.0 + 8 / s

        def excess(reach: float) -> float:
            return error(c, s, reach) - demand.tolerance

        return (
            c,
            s,
            math.inf
            if excess(high) > 0
            else low
            if excess(low) < 0
            else brentq(excess, low, high, rtol=1e-9),
        )

    def cost(point: Reals) -> float:
        c, s, reach = parameters(point)
        return math.log(alpha(c, s, reach) * (reach + demand.overhead)) if reach < math.inf else math.inf

    start = np.array([-0.3, math.log(2 * erfcinv(demand.tolerance / 2))])
    simplex = start + np.array([[0, 0], [-0.5, 0], [0, -0.3]])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 2e-3}
    return parameters(minimize(cost, start, method="Nelder-Mead", options=options).x)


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


def _clock(flow: Flow) -> _Clock:
    """The initial vector at the time T, and the sources at the nodes of a quadrature rule."""
    top, first = flow.spectrum[1], int(flow.initial is not None)
    times, weights, error = np.full(first, flow.time), np.ones((first, first)), 0.0
    if flow.sources:
        if flow.rate() * flow.time > _MOST_PHASE:
            raise LimitError(
                f"time: with a source, a dilation takes ‖L‖·T up to {_MOST_PHASE:,}, and this is "
                f"{flow.rate() * flow.time:.4g}; shorten `time`, or use fewer cells or another method"
            )
        error = _QUADRATURE * flow.allowance
        whole = gain(top, flow.time) * sum(g.weight * v.alpha for g, v in flow.sources)
        nodes, driven = _rule(flow, error / whole)
        active = driven.any(axis=0)
        times = np.append(times, flow.time - nodes[active])
        weights = np.pad(driven[:, active], (first, 0))
        weights[:first, :first] = 1
    padding = (1 << qubits_for(len(times))) - len(times)
    weights = np.pad(weights * np.exp(np.maximum(top * times, -200)), ((0, 0), (0, padding)))
    vectors = [v for v in (flow.initial, *(v for _, v in flow.sources)) if v]
    return _Clock(np.pad(times, (0, padding), mode="edge"), weights, vectors, error)


def _rule(flow: Flow, tolerance: float) -> tuple[Reals, Reals]:
    """Times, and weights for each source, for Duhamel's integral.

    Where rough profiles take many Gauss nodes, the propagator is interpolated at fewer Chebyshev nodes.
    """
    nodes, shares = flow.sources[0].profile.rule(flow.rate(), tolerance / 2)
    weights = np.array([shares * profile(nodes) for profile, _ in flow.sources])
    degree = _interpolation_degree(flow.rate() * flow.time / 2, tolerance / 4)
    if degree + 1 >= len(nodes) or degree * max(degree, len(nodes)) > _limits.TABLE_ENTRIES:
        return nodes, weights
    points = chebyshev.chebpts1(degree + 1)
    moments = weights @ chebyshev.chebvander(2 * nodes / flow.time - 1, degree)
    return flow.time * (points + 1) / 2, np.linalg.solve(chebyshev.chebvander(points, degree).T, moments.T).T


def _ends(flow: Flow, clock: _Clock, dilation: Dilation) -> tuple[Encoding, list[tuple[Encoding, Encoding]]]:
    """⟨l| with the clock, and each vector with its own |r⟩.

    The vectors are added as a linear combination. Its alpha is least if the initial vector and the sources
    share the clock as their sizes to the power ⅔.
    """
    shares = clock.sizes
    for group in np.split(shares, [int(flow.initial is not None)]):
        group /= np.cbrt(group.sum())
    roots = np.sqrt(shares)
    rights = (vector(row / np.where(roots > 0, roots, 1)) for row in clock.weights)
    inputs = [
        (kron(r, dilation.right)._billed("dilation"), v) for r, v in zip(rights, clock.vectors, strict=True)
    ]
    return kron(vector(roots), dilation.left)._billed("dilation"), inputs


def _phases(delays: Reals, nodes: Nodes) -> Encoding:
    """e^{iη·delay} for each time of the clock. It stands for the multiples of the identity in K."""
    qubits = nodes.qubits + qubits_for(len(delays))
    if abs(delays).max() * nodes.real.alpha < 1e-13 or not nodes.qubits:
        return identity(1 << qubits)
    return phase_table(qubits, lambda: np.outer(delays, nodes.values()).ravel())._billed("dilation")


def _hamiltonian(flow: Flow, nodes: Nodes) -> Encoding | None:
    """H + diag(η)⊗K, from H and K or from −iH + K, whichever is cheaper."""
    parts = ((nodes.real, flow.dissipation), (identity(nodes.real.rows), flow.hamiltonian))
    terms = [kron(auxiliary, flow.square(part)) for auxiliary, part in parts if part]
    forms = [replace(reduce(add, terms), _hermitian=True)] if terms else []
    if flow.generator:
        forms.append(_hermitian_part(nodes, flow.square(flow.generator)))
    if len(forms) > 1:
        forms.sort(key=lambda form: form.alpha * (form.counts().cx + _PROJECTOR_CX * form.ancillas))
    return forms[0] if forms else None


def _hermitian_part(nodes: Nodes, generator: Encoding) -> Encoding:
    """H + ηK = ((η + i)·N + (η − i)·N†)/2 for N = −iH + K. Its alpha is √(1 + η²), not 1 + |η|, times N's."""
    system = leaking(generator.rows, generator.rows._leaks, generator.columns._leaks)
    space, lifted = tensor(system, nodes.real.rows), nodes.lifted
    sign, free = space.qubits, system.qubits + lifted.block.width
    both = select([generator.block, generator.block.inverse()])
    steps = [on(lifted.block, range(system.qubits, free)), on(both, placement(generator, free), sign)]

    def matrix() -> Array:
        half = np.kron(np.diag(nodes.values() + 1j), generator.matrix())
        return np.asarray(half + half.conj().T) / 2

    block = Composite("hermitian part", free + generator.ancillas, around([on(H, sign)], steps))
    alpha, error = lifted.alpha * generator.alpha, lifted.alpha * generator.error
    return Encoding(block, alpha, space, space, matrix, error, True, (lifted, generator))
