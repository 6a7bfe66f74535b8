"""Crank–Nicolson for u′ = Lu + f as one linear system over all time steps (Li, §4.2).

A clock register numbers the steps of length k, so y holds u at every step and b holds u(0) and f. The system
is inverted by quantum singular value transformation (QSVT).

With the clock's shift S and the projector P on the rows that take a step, the system is

    [(I − S)⊗I − (k/2)·P(I + S)⊗L]·y = b.

The rows before the steps each add an equal part of u(0), and those after them copy u(T). Padding both ends by
half the steps makes the amplitude of success a constant, so the cost is linear in the steps.
The clock lies above the system.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpde import polynomials
from qpde._arrays import Array
from qpde._errors import LimitError, NotApplicableError
from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import CX, H, holds, ry, when
from qpde.discretize.time.profiles import Measure
from qpde.discretize.time.quadrature import step_means
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import load, multiplication
from qpde.encodings._projector import flag_outside
from qpde.encodings._qsvt import qsvt
from qpde.encodings._space import POINT, Space, interval, leaking, shifted_cubes, tensor
from qpde.encodings._tables import tabulated_diagonal
from qpde.primitives._preparation import prepare_state
from qpde.primitives._shifts import add_constant, increment
from qpde.solvers.flows.flow import Flow, Solved, gain, total
from qpde.solvers.flows.step_error import fewest_steps
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_STEPPING = 0.8
"""Time stepping's share of the tolerance. It is large, as the inverse's cost grows only as a logarithm."""
_PROFILES = 0.04
"""The share of the tolerance for each of three kinds of function on the clock: sources, drives and shift."""
_TABLED_STEPS = 1 << 9
"""Up to here those functions are exact tables. Past it they are compressed as data on a grid are."""


class TimeRegister(NamedTuple):
    """The clock: `ramp` rows that build up u(0), `steps` rows, and rows until `copies` of them hold u(T)."""

    ramp: int
    steps: int
    copies: int

    @property
    def size(self) -> int:
        return self.ramp + self.steps + self.copies - 1

    @property
    def space(self) -> Space:
        """The clock's states. One is left free, so that the shift leaves the space rather than wrapping."""
        return interval(self.size, qubits_for(self.size + 1))

    def spread(self, start: int, count: int) -> Encoding:
        """The mean over `count` = 2ⁿ rows from `start` on, as a column."""
        width = self.space.qubits
        gates = [on(H, bit) for bit in range(qubits_for(count))]
        gates.append(on(add_constant(width, start), range(width)))

        def entries() -> Array:
            return np.pad(np.full(count, 1 / count), (start, self.size - start - count))

        return Encoding(Composite("clock", width, gates), count**-0.5, self.space, POINT, entries)

    @property
    def stepping(self) -> range:
        return range(self.ramp, self.ramp + self.steps)

    def box(self, rows: range | None = None) -> Box:
        return Box((range(self.size) if rows is None else rows,), (self.space.qubits,))

    def mask(self) -> Encoding:
        """The projector P on the rows that take a step."""
        gates = flag_outside(self.space.qubits, interval(self.stepping, self.space.qubits)._excluded)
        space, ends = self.space, (self.ramp, self.copies - 1)
        return Encoding(gates, 1.0, space, space, lambda: np.diag(np.pad(np.ones(self.steps), ends)))

    def column(self, values: Samples, tolerance: float) -> Encoding:
        """The vector of a value for each row of the clock, to an absolute tolerance."""
        if self.steps > _TABLED_STEPS:
            return load(values, tolerance)
        table = np.pad(values.flat(), (0, (1 << self.space.qubits) - self.size))
        return Encoding(prepare_state(table), values.norm(), self.space, POINT, values.flat)

    def diagonal(self, values: Samples, tolerance: float) -> Encoding:
        """The diagonal matrix of values on the clock's first rows, to an absolute tolerance."""
        if self.steps > _TABLED_STEPS:
            return multiplication(values, tolerance)
        size, qubits = values.box.size, self.space.qubits
        table, matters = np.pad(values.flat(), (0, (1 << qubits) - size)), np.arange(1 << qubits) < size
        return tabulated_diagonal(table, matters, range(qubits), interval(size, qubits), values.flat)

    def drive(self, means: Samples, tolerance: float) -> Encoding:
        """The diagonal of values that are zero off the steps. Without a table, P makes those jumps."""
        if self.steps <= _TABLED_STEPS:
            return self.diagonal(means, tolerance)
        smooth = multiplication(means.on(self.box(self.stepping)), tolerance)
        whole = replace(smooth, rows=self.space, columns=self.space, _matrix=lambda: np.diag(means.flat()))
        return whole @ self.mask()


def history(flow: Flow, whole: bool = False, parts: int | None = None) -> Solved:
    """Encode u(T), or if `whole` all of u(0), u(k), … u(T) one after another.

    The error of the whole history is that of each of its vectors. With `parts`, the steps are a multiple of
    that, and the error holds at the multiples of T/parts only.
    """
    if any(isinstance(profile, Measure) for profile, _ in flow.sources):
        raise NotApplicableError("its steps in time take no source with impulses")
    shift = max(flow.spectrum[1], 0.0)
    price = gain(shift, flow.time)
    allowed = _STEPPING * flow.allowance / price
    steps, stepping = fewest_steps(flow, shift, allowed, parts or 1, whole and not parts)
    clock = _padded(steps, flow.initial is not None, whole)
    data = sum(g.weight * v.alpha for g, v in flow.sources) + (flow.initial.alpha if flow.initial else 0.0)
    share = min(_PROFILES * flow.allowance / price / data, 0.01)
    generator = _generator(flow, clock, shift, share / flow.time)
    right, loading = _load(flow, clock, shift, share)
    drift = flow.time * generator.error if generator else 0.0
    # No block of the exact inverse exceeds 1 in norm, so it is bounded by the inverse of I − S.
    bound = (data + loading) / (1 - drift)  # on each row of the solution
    system = _system(flow, clock, generator)
    gap = (2 * math.sin(math.pi / (4 * clock.size + 2)) - drift / steps) / system.alpha
    if whole:
        reading = _slices(clock, shift * flow.time, share * price)
    else:
        reading = clock.spread(clock.size - clock.copies, clock.copies).H * price
    spent = stepping + (bound - data) + bound * reading.error / price
    size = bound * math.sqrt(clock.size / clock.copies) * (1 + reading.error / price)
    relative = min((flow.allowance / price - spent) / size, 0.1)
    solution = qsvt(system.H, polynomials.inverse(gap, relative)) / system.alpha @ right
    state = kron(reading._in_stage("clock"), identity(flow.space)) @ solution
    details = {
        "steps": steps,
        "clock_rows": clock.size,
        "clock_qubits": clock.space.qubits,
        "condition": 1 / gap,
    }
    return flow.solved(state, system.alpha, price * (spent + relative * size), details)


def _padded(steps: int, initial: bool, whole: bool) -> TimeRegister:
    """The cheapest clock. Queries and alpha each grow as its size, and alpha falls as √(ramp·copies)."""
    powers = [1 << bit for bit in range(max(steps.bit_length() - 4, 0), steps.bit_length() + 1)]
    ramps, copies = powers if initial else [1], [1] if whole else powers
    clocks = (TimeRegister(ramp, steps, count) for ramp in ramps for count in copies)
    return min(clocks, key=lambda clock: (clock.size + 0.5) ** 2 / math.sqrt(clock.ramp * clock.copies))


def _generator(flow: Flow, clock: TimeRegister, shift: float, tolerance: float) -> Encoding | None:
    """P⊗(L − shift), with each step's mean of what depends on time. Its `error` is that of those means."""
    # Sums among the parts are not merged into this one, so they keep selectors of their own.
    steady = [replace(part, _children=(part,), _coefficients=()) for part in flow.parts]
    if flow.centre != shift:
        steady.append(identity(flow.space) * (flow.centre - shift))
    constant = total(map(flow.square, steady))
    terms = [kron(clock.mask(), constant)] if constant else []
    error = 0.0
    for profile, part in flow.drives:
        if not (means := step_means(profile, clock.stepping, clock.box())).is_zero:
            drive = clock.drive(means, tolerance / (len(flow.drives) * part.alpha))
            terms.append(kron(drive, flow.square(part)))
            error += drive.error * part.alpha
    return replace(whole, error=error) if (whole := total(terms)) else None


def _system(flow: Flow, clock: TimeRegister, generator: Encoding | None) -> Encoding:
    """The system's matrix. One controlled shift serves both terms, leaving (I ± S)/2 in a qubit's states."""
    space, step = tensor(flow.space, clock.space), flow.time / clock.steps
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
        on_clock = frozenset(holds(range(len(register)), state))
        return leaking(space, side._leaks, shifted_cubes([on_clock], register.start))

    rows, columns = reaching(inner.rows, clock.size), reaching(inner.columns, (1 << len(register)) - 1)
    block = Composite("history", width + 2, steps)
    return Encoding(block, 2 + weight, rows, columns, matrix, _children=(inner,))


def _load(flow: Flow, clock: TimeRegister, shift: float, relative: float) -> tuple[Encoding, float]:
    """The right-hand side b: u(0) in equal parts on the ramp, and on each step its integral of the source.

    It also returns a bound on the sum over the rows of the errors in those integrals.
    """
    pairs = [(clock.spread(0, clock.ramp), flow.initial)] if flow.initial else []
    root = math.sqrt(clock.size)
    for profile, vector in flow.sources:
        integrals = step_means(profile, clock.stepping, clock.box(), shift) * (flow.time / clock.steps)
        if not integrals.is_zero:
            pairs.append((clock.column(integrals, relative * profile.weight / root), vector))
    whole = total(kron(column._in_stage("clock"), flow.column(v)) for column, v in pairs)
    if whole is None:
        raise LimitError("tolerance: the source cancels within each step of history; tighten it")
    return whole, root * sum(column.error * v.alpha for column, v in pairs)


def _slices(clock: TimeRegister, exponent: float, tolerance: float) -> Encoding:
    """The rows from u(0) to u(T), moved to the start of the register and with the shift undone."""
    space, first = interval(clock.steps + 1, clock.space.qubits), clock.ramp - 1
    block = add_constant(space.qubits, -first)
    rows, columns = leaking(space, space._excluded), leaking(clock.space, clock.space._excluded)
    moved = Encoding(block, 1.0, rows, columns, lambda: np.eye(space.size, clock.size, first))
    if not exponent:
        return moved
    growth = Factor((0,), lambda j: np.exp(exponent * j / clock.steps))
    values = Samples.product([growth], clock.box(range(space.size)), "The shift")
    return clock.diagonal(values, tolerance) @ moved
