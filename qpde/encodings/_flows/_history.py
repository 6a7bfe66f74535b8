"""Crank–Nicolson as one linear system on a clock register, inverted by QSVT.

With the clock's shift S and the projector P on the rows that take a step, the system is

    [(I − S)⊗I − (k/2)·P(I + S)⊗L]·y = b.

The rows before the steps each add an equal part of u(0), and those after them copy u(T). Padding both ends by
half the steps makes the amplitude of success a constant, so the cost is linear in the steps.
The clock lies above the system.
"""

import math
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from qpde import polynomials
from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde.discretize._time._profiles import Piecewise
from qpde.encodings._algebra import conformed, identity
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding
from qpde.encodings._flows._flow import Flow, Solved, gain
from qpde.encodings._flows._step_error import fewest_steps
from qpde.encodings._projector import flag_outside
from qpde.encodings._qsvt import qsvt
from qpde.encodings._space import POINT, Space, interval, leaking, raised, tensor
from qpde.encodings._tables import tabulated_diagonal
from qpde.primitives._block import Composite, around, on
from qpde.primitives._checks import qubits_for
from qpde.primitives._gates import CX, H, holds, ry, when
from qpde.primitives._preparation import prepare_state
from qpde.primitives._shifts import add_constant, increment

_STEPPING = 0.8
"""Of the tolerance. The steps grow as its inverse root, and the inverse's degree only as a logarithm."""
_MOST_TABLED_STEPS = 1 << 15
_NODES, _WEIGHTS = legendre.leggauss(12)


class Clock(NamedTuple):
    """`ramp` rows that build up u(0), `steps` rows, and then rows until u(T) stands in `copies` of them."""

    ramp: int
    steps: int
    copies: int

    @property
    def size(self) -> int:
        return self.ramp + self.steps + self.copies - 1

    @property
    def space(self) -> Space:
        """One state is left free, so that the shift leaves the space rather than wrapping around."""
        return interval(self.size, qubits_for(self.size + 1))

    def spread(self, start: int, count: int) -> Encoding:
        """The mean over `count` = 2ⁿ rows from `start` on, as a column."""
        width = self.space.qubits
        gates = [
            *(on(H, bit) for bit in range(qubits_for(count))),
            on(add_constant(width, start), range(width)),
        ]

        def entries() -> Array:
            return np.pad(np.full(count, 1 / count), (start, self.size - start - count))

        return Encoding(Composite("clock", width, gates), count**-0.5, self.space, POINT, entries)

    def table(self, values: Reals) -> Reals:
        """One value a step, over the whole register."""
        return np.pad(values, (self.ramp, (1 << self.space.qubits) - self.ramp - self.steps))


def history(flow: Flow, whole: bool = False, parts: int | None = None) -> Solved:
    """u(T), or if `whole` all of u(0), u(k), … u(T) one after another.

    The error of the whole history is that of each of its vectors. With `parts`, the steps are a multiple of
    that, and the error holds at the multiples of T/parts only.
    """
    shift = max(flow.spectrum[1], 0.0)
    price = gain(shift, flow.time)
    steps, stepping = fewest_steps(
        flow, shift, _STEPPING * flow.allowance / price, parts or 1, whole and not parts
    )
    if steps > _MOST_TABLED_STEPS and (flow.sources or flow.drives or (whole and shift)):
        raise LimitError(
            f"time: history tabulates functions of time for at most {_MOST_TABLED_STEPS:,} steps, and this "
            f"takes {steps:,}; shorten `time`, loosen the tolerance or use another method"
        )
    clock = _padded(steps, flow.initial is not None, whole)
    system, load = _system(flow, clock, shift), _load(flow, clock, shift)
    # No block of the inverse exceeds 1 in norm, so it is bounded by the inverse of I − S.
    gap = 2 * math.sin(math.pi / (4 * clock.size + 2)) / system.alpha
    data = sum(g.weight * v.alpha for g, v in flow.sources) + (flow.initial.alpha if flow.initial else 0.0)
    size = data * math.sqrt(clock.size / clock.copies)
    relative = min((flow.allowance / price - stepping) / size, 0.1)
    solution = qsvt(system.H, polynomials.inverse(gap, relative)) / system.alpha @ load
    if whole:
        reading = _slices(clock, shift * flow.time)
    else:
        reading = clock.spread(clock.size - clock.copies, clock.copies).H * price
    state = kron(reading._billed("clock"), identity(flow.space)) @ solution
    details = {
        "steps": steps,
        "clock_rows": clock.size,
        "clock_qubits": clock.space.qubits,
        "condition": 1 / gap,
    }
    return flow.solved(state, system.alpha, price * (stepping + relative * size), details)


def _padded(steps: int, initial: bool, whole: bool) -> Clock:
    """The queries and alpha each grow as the clock's size, and alpha falls as √(ramp·copies)."""
    powers = [1 << bit for bit in range(max(steps.bit_length() - 4, 0), steps.bit_length() + 1)]
    ramps, copies = powers if initial else [1], [1] if whole else powers
    clocks = (Clock(ramp, steps, count) for ramp in ramps for count in copies)
    return min(clocks, key=lambda clock: (clock.size + 0.5) ** 2 / math.sqrt(clock.ramp * clock.copies))


def _generator(flow: Flow, clock: Clock, shift: float) -> Encoding | None:
    """P⊗(L − shift), with each step's mean of what depends on time."""
    parts = (
        [flow.generator]
        if flow.generator
        else [flow.dissipation, flow.hamiltonian and -1j * flow.hamiltonian]
    )
    steady = [
        replace(part, _children=(part,), _coefficients=()) for part in parts if part
    ]  # keeps selectors apart
    if flow.centre != shift:
        steady.append(identity(flow.space) * (flow.centre - shift))
    space, terms = clock.space, []
    stepping = interval(range(clock.ramp, clock.ramp + clock.steps), space.qubits)
    if steady:
        gates = flag_outside(space.qubits, stepping._excluded)
        mask = Encoding(
            gates, 1.0, space, space, lambda: np.diag(clock.table(np.ones(clock.steps))[: clock.size])
        )
        terms.append(kron(mask, reduce(add, map(flow.square, steady))))
    for profile, part in flow.drives:
        if (means := clock.table(_integrals(profile, clock.steps, 0.0) * clock.steps / flow.time)).any():
            terms.append(kron(_diagonal(means, space), flow.square(part)))
    return reduce(add, terms) if terms else None


def _system(flow: Flow, clock: Clock, shift: float) -> Encoding:
    """One controlled shift serves both terms: it leaves (I ± S)/2 in the two states of a qubit."""
    space, step = tensor(flow.space, clock.space), flow.time / clock.steps
    generator = _generator(flow, clock, shift)
    inner = -step * generator if generator else identity(space)
    weight = inner.alpha if generator else 0.0
    register, width = range(flow.space.qubits, space.qubits), inner.block.width
    side, term = width, width + 1
    sums = around([on(H, side)], [when([(side, 1)], increment(len(register)), register)])
    chosen = [on(CX, term, side), when([(term, 0)], inner.block, range(width))]
    steps = [*sums, *around([on(ry(2 * math.atan2(math.sqrt(2), math.sqrt(weight))), term)], chosen)]

    def matrix() -> Array:
        one, later = np.eye(space.size), np.eye(space.size, k=-flow.space.size)
        return np.asarray(one - later + (inner.matrix() @ (one + later) / 2 if generator else 0))

    def reaching(side: Space, state: int) -> Space:
        return leaking(
            space, side._leaks, raised([frozenset(holds(range(len(register)), state))], register.start)
        )

    rows, columns = reaching(inner.rows, clock.size), reaching(inner.columns, (1 << len(register)) - 1)
    return Encoding(
        Composite("history", width + 2, steps), 2 + weight, rows, columns, matrix, _children=(inner,)
    )


def _load(flow: Flow, clock: Clock, shift: float) -> Encoding:
    """u(0) in equal parts on the ramp, and on each step its integral of the source."""
    pairs = [(clock.spread(0, clock.ramp), flow.initial)] if flow.initial else []
    for profile, vector in flow.sources:
        if (table := clock.table(_integrals(profile, clock.steps, shift))).any():
            norm, entries = float(np.linalg.norm(table)), table[: clock.size].copy
            pairs.append((Encoding(prepare_state(table), norm, clock.space, POINT, entries), vector))
    if not pairs:
        raise LimitError("tolerance: the source cancels within each step of history; tighten it")
    return reduce(add, (kron(c._billed("clock"), conformed(v, flow.space, v.columns)) for c, v in pairs))


def _slices(clock: Clock, exponent: float) -> Encoding:
    """The rows from u(0) to u(T), moved to the start of the register and with the shift undone."""
    space, first = interval(clock.steps + 1, clock.space.qubits), clock.ramp - 1
    block = add_constant(space.qubits, -first)
    rows, columns = leaking(space, space._excluded), leaking(clock.space, clock.space._excluded)
    moved = Encoding(block, 1.0, rows, columns, lambda: np.eye(space.size, clock.size, first))
    if not exponent:
        return moved
    return (
        _diagonal(np.exp(exponent * np.minimum(np.arange(1 << space.qubits) / clock.steps, 1)), space) @ moved
    )


def _diagonal(table: Reals, space: Space) -> Encoding:
    matters = np.arange(len(table)) < space.size
    return tabulated_diagonal(table, matters, range(space.qubits), space, lambda: table[: space.size])


def _integrals(profile: Piecewise, steps: int, shift: float) -> Reals:
    """∫ g(t)·e^{−shift·t} dt over each step, by a Gauss rule on its pieces."""
    ends = np.linspace(0, profile.edges[-1], steps + 1)
    cuts, totals = np.union1d(ends, profile.edges), np.zeros(steps)
    for start, stop, series in zip(profile.edges, profile.edges[1:], profile.series, strict=False):
        edges = cuts[(start <= cuts) & (cuts <= stop)]
        halves = np.diff(edges) / 2
        times = edges[:-1, None] + np.outer(halves, _NODES + 1)
        values = legendre.legval(2 * (times - start) / (stop - start) - 1, series) * np.exp(-shift * times)
        np.add.at(totals, np.searchsorted(ends, edges[:-1], "right") - 1, halves * (values @ _WEIGHTS))
    return totals
