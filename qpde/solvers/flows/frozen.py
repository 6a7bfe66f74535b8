"""The flow u′ = L(t)u + f(t) with L and f frozen at their means L̄ and f̄ over each of n equal steps.

Let D(t) and d(t) be the integrals of L − L̄ and f − f̄, which vanish at the ends of the steps, and P̄ the
frozen propagator. Duhamel's formula, integrated by parts, gives the error at T as

    ∫ P̄(T, t)·[(L̄D − DL)u + L̄d − Df] dt.

The source multiplies one more unknown, a constant w, so that each step is the exponential of
[[L̄, f̄/w], [0, 0]]. That unknown is the state |1⟩|0…0⟩, with one qubit above the system.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde._errors import NotApplicableError
from qpde.blocks.block import Composite, Step, on
from qpde.blocks.elementary import CX, X, ry, when
from qpde.discretize.time.profiles import Measure
from qpde.discretize.time.quadrature import step_means
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._space import POINT, Space, labelled, leaking, widened
from qpde.solvers.flows.flow import Flow, Modulated, gain, total
from qpde.tensors.box import Box, qubits_for

MOST_STEPS = 128
"""The limit on the steps, each of which is built as a block of its own even for counting."""
_CELLS = 64
"""The parts into which a step is divided. On each, the error's kernel is bounded by its greatest value."""


def fewest_frozen(flow: Flow, tolerance: float) -> tuple[int, float]:
    """The fewest steps for which freezing keeps u(T) within an absolute tolerance, and the error then."""
    if flow.felt_force or any(isinstance(profile, Measure) for profile, _ in flow.sources):
        raise NotApplicableError("its series takes no impulses, and no source that the flow dissipates")
    if _error(flow, MOST_STEPS) > tolerance:
        raise NotApplicableError(f"the generator depends on time and would take more than {MOST_STEPS} steps")
    steps = bisect.bisect_left(range(MOST_STEPS), True, 1, key=lambda n: _error(flow, n) <= tolerance)
    return steps, _error(flow, steps)


def _error(flow: Flow, steps: int) -> float:
    """A bound on the error at T of freezing the flow on this many steps."""
    if flow.coupling:
        lag, change = _lags(flow.sources, flow.time, steps, flow.coupling.table)
        first, second = flow.coupling.sensitivity
        return float(lag @ (first + second * change))
    size = sum(g.weight * v.alpha for g, v in flow.terms)
    frozen = sum(_lags([drive], flow.time, steps)[0].sum() for drive in flow.drives)  # each has its panels
    forced = sum(_lags([source], flow.time, steps)[0].sum() for source in flow.sources)
    error = (2 * flow.rate(flow.centre) * size + flow.force) * frozen + flow.rate() * forced
    return gain(flow.spectrum[1], flow.time) * float(error)


def _lags(
    terms: Sequence[Modulated], time: float, steps: int, table: Array | None = None
) -> tuple[Reals, Reals]:
    """For each step, bounds on ∫‖D‖dt and on the variation of a sum of terms that share their panels.

    A unit jump at the fraction θ of a step of length k adds k²·θ(1 − θ)/2 to the first.
    """
    tables = [profile.tabulated(np.linspace(0, time, _CELLS * steps + 1)) for profile, _ in terms]
    step, changes = time / steps, np.diff([values for _, values in tables]).T
    alphas = [part.alpha for _, part in terms]
    jumps = 1.01 * (abs(changes) @ alphas if table is None else np.linalg.norm(changes @ table, axis=1))
    ends = tables[0][0] / step
    index = np.minimum((ends[:-1] + ends[1:]) // 2, steps - 1).astype(int)
    theta = np.clip(np.clip(0.5, ends[:-1] - index, ends[1:] - index), 0, 1)
    lags = jumps * step**2 * theta * (1 - theta) / 2
    return np.bincount(index, lags, steps).astype(float), np.bincount(index, jumps, steps).astype(float)


class Frozen(NamedTuple):
    """v′ = (`centre` + `matrices[j]`)·v on step j from v(0) = `start`, where v is u, or (u, w) with a source.

    A matrix that is zero is None. `gain` bounds the propagator of v, step by step.
    """

    start: Encoding
    centre: float
    matrices: list[Encoding | None]
    gain: float


def frozen(flow: Flow, steps: int) -> Frozen:
    """The flow with its generator and source replaced by their means over each of `steps` equal steps."""
    initial = flow.initial and flow.column(flow.initial)
    steady, centre, price = flow.steady, flow.centre, gain(flow.spectrum[1], flow.time)
    clock = Box((range(steps),), (qubits_for(steps + 1),))
    means = np.array([step_means(g, range(steps), clock).flat() for g, _ in (*flow.drives, *flow.sources)]).T
    terms = [flow.square(part) for _, part in flow.drives]
    if initial and not flow.sources:
        return Frozen(initial, centre, [_narrow_sum([1.0, *row], [steady, *terms]) for row in means], price)
    alpha = steady.alpha if steady else 0.0
    if abs(centre) > alpha:  # the entry of w, −centre, must not exceed it
        centre = (centre + math.copysign(alpha, centre)) / 2
        steady = total([steady, identity(flow.space) * (flow.centre - centre)])
    steady, mass = steady and _bordered(steady, -centre), sum(g.weight * v.alpha for g, v in flow.sources)
    constant = max(mass, (mass * initial.alpha**2) ** (1 / 3) if initial else 0.0)

    def extended(drives: Sequence[Encoding], sources: Sequence[Encoding]) -> list[Encoding]:
        feeds = [_source_block(flow.column(vector)) / constant for vector in sources]
        return [*(_bordered(flow.square(part), 0.0) for part in drives), *feeds]

    if flow.coupling and flow.coupling.table is not None:
        pairs = (flow.coupling.terms(row[: len(terms)]) for row in means)
        matrices = [_narrow_sum([1.0] * 3, [steady, *extended(p[:1], p[1:])]) if p else steady for p in pairs]
    else:
        terms = extended(terms, [vector for _, vector in flow.sources])
        matrices = [_narrow_sum([1.0, *row], [steady, *terms]) for row in means]
    start = _with_constant(flow.space, initial, constant)
    return Frozen(start, centre, matrices, price * math.exp(mass / constant / 2))


def homogeneous(flow: Flow) -> Flow:
    """The flow of (u, w), whose sources are impulses alone. With w = T·max‖f‖, K widens by 1/2T each way."""
    constant = flow.time * (flow.felt_force or flow.force)
    hamiltonian, rest = flow.apart
    rest = total([rest, identity(flow.space) * flow.centre if flow.centre else None])
    steady = rest and _bordered(rest, 0.0)
    drives = [Modulated(g, _bordered(flow.square(part), 0.0)) for g, part in flow.drives]
    sources = [(g, flow.column(vector)) for g, vector in flow.sources]
    drives += [Modulated(g, _source_block(vector) / constant) for g, vector in sources if g.peak]
    (bottom, top), margin = flow.spectrum, 1 / (2 * flow.time)
    return Flow(
        flow.time,
        flow.tolerance,
        flow.data_norm,
        max(top, 0.0) + margin,
        _with_constant(flow.space, flow.initial and flow.column(flow.initial), constant),
        tuple(Modulated(g, _with_constant(flow.space, vector, 0.0)) for g, vector in sources if not g.peak),
        hamiltonian=hamiltonian and _bordered(hamiltonian, 0.0),
        dissipation=steady if hamiltonian else None,
        generator=None if hamiltonian else steady,
        drives=tuple(drives),
        floor=min(bottom, 0.0) - flow.force / (2 * constant),
        spent=flow.spent,
    )


def first_block(state: Encoding, space: Space) -> Encoding:
    """The part u of an encoded (u, w). The qubits above the `space` of u become ancillas."""
    rows = leaking(space, space._excluded)
    return state._derived(rows=rows, _matrix=lambda: state.matrix()[: space.size])


def _narrow_sum(weights: Sequence[float], parts: Sequence[Encoding | None]) -> Encoding | None:
    """A weighted sum on few qubits: the narrowest two terms are added first, on ancillas of the wider."""
    terms = [part * weight for weight, part in zip(weights, parts, strict=True) if part and weight]
    while len(terms) > 1:
        terms.sort(key=lambda term: -term.block.width)
        first, second = (term._derived() for term in terms[-2:])
        terms[-2:] = [first + second]
    return terms[0] if terms else None


def _extended(space: Space) -> Space:
    return labelled([space, widened(POINT, space.qubits)])


def _where_zero(encoding: Encoding) -> Step:
    """The encoding where the qubit above its rows is 0, with its ancillas above that."""
    mark = encoding.rows.qubits
    return when([(mark, 0)], encoding.block, [q + (q >= mark) for q in range(encoding.block.width)])


def _bordered(matrix: Encoding, corner: float) -> Encoding:
    """diag(matrix, corner), with the matrix's alpha."""
    mark, angle = matrix.rows.qubits, 2 * math.acos(min(max(corner / matrix.alpha, -1), 1))
    steps = [_where_zero(matrix), when([(mark, 1)], ry(angle), mark + 1)]
    return Encoding(
        Composite("bordered", max(matrix.block.width, mark + 1) + 1, steps),
        matrix.alpha,
        _extended(matrix.rows),
        _extended(matrix.columns),
        lambda: linalg.block_diag(matrix.matrix(), [corner]),
        _children=(matrix,),
    )


def _source_block(vector: Encoding) -> Encoding:
    """The matrix [[0, vector], [0, 0]], by which the constant unknown w feeds u."""
    mark, space = vector.rows.qubits, _extended(vector.rows)
    steps = [on(X, mark), _where_zero(vector), on(CX, mark, mark + 1)]
    return Encoding(
        Composite("source", max(vector.block.width, mark + 1) + 1, steps),
        vector.alpha,
        space,
        leaking(space),
        lambda: np.pad(vector.matrix(), ((0, 1), (vector.rows.size, 0))),
        _children=(vector,),
    )


def _with_constant(space: Space, vector: Encoding | None, constant: float) -> Encoding:
    """The vector with the constant appended as one more entry."""
    size = vector.alpha if vector else 0.0
    steps = [on(ry(2 * math.atan2(constant, size)), space.qubits), *([_where_zero(vector)] if vector else [])]

    def matrix() -> Array:
        return np.append(vector.matrix() if vector else np.zeros(space.size), constant)

    block = Composite("start", (vector.block.width if vector else space.qubits) + 1, steps)
    rows, children = _extended(vector.rows if vector else space), (vector,) if vector else ()
    return Encoding(block, math.hypot(size, constant), rows, POINT, matrix, _children=children)
