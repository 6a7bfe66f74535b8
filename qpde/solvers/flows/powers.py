"""Polynomials Σ c_k·A^k of any square matrix A, normal or not.

The circuit is generalized quantum signal processing, or QSP (Motlagh and Wiebe, arXiv 2308.01501).

The powers of an encoding's unitary U do not encode those of its matrix, since a failed query can be undone by
the next. A counter prevents that: it starts in |+…+⟩, and each failure turns it one step of its Fourier
basis. With more states than there are steps, it comes back only if no query has failed.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from qpde._arrays import Array, Reals
from qpde.blocks.block import Block, Composite, Staged, Step, Target, around, moved, on
from qpde.blocks.counts import Counts, with_default_stage
from qpde.blocks.elementary import H, X, flip, phase_if, when
from qpde.blocks.postselection import Postselected, projected
from qpde.encodings._alternation import PROJECTORS, QUERIES, selected_rotation
from qpde.encodings._encoding import Encoding
from qpde.encodings._projector import mark, phase_on
from qpde.encodings._space import Space, labelled, leaking
from qpde.polynomials._chebyshev import check_error
from qpde.polynomials._nlft import complete, inverse_transform, transform
from qpde.polynomials._polynomial import check_degree
from qpde.primitives._walsh import walsh_transform
from qpde.tensors.box import qubits_for

RESPONSE_ERROR = 1e-11
"""How far the polynomial that the angles make may lie from the one that was asked for."""


def power_series(matrix: Encoding, powers: range, series: Sequence[Callable[[], Reals]]) -> Encoding:
    """The block diagonal of p_k(A/alpha), with alpha 1 and as many queries as the highest power.

    Each of `series` gives the coefficients of the `powers` in a p_k with |p_k| < 1 on the unit circle.
    """
    space = leaking(matrix.columns, matrix.rows._leaks, matrix.columns._leaks)
    core, system = _Powers(matrix, space, powers, series, max(powers.stop - 2, 0)), space.qubits
    above = system + len(core.selector)

    def dense() -> Array:
        z = matrix.matrix() / matrix.alpha
        lowest = np.linalg.matrix_power(z, powers.start)
        return np.asarray(linalg.block_diag(*(_horner(build(), z, lowest) for build in series)))

    wires = [*range(system), *range(above, core.width), *range(system, above)]
    whole = labelled([space] * len(series))
    return Encoding(core.postselected(wires), 1.0, whole, whole, dense, _children=(matrix,))


class PowerSeries(NamedTuple):
    """p(matrix/alpha) for a p of degree 1 or more, with |p| < 1 on the unit circle."""

    matrix: Encoding
    degree: int
    coefficients: Callable[[], Reals]


def series_product(start: Encoding, factors: Sequence[PowerSeries]) -> Encoding:
    """The factors applied to `start` in turn, with its alpha. They share all ancillas and one counter.

    Above the ancillas lie the qubit that the rotations turn, and then the counter.
    """
    matrices = [factor.matrix for factor in factors]
    space = leaking(start.rows, start.rows._leaks, *(matrix.rows._leaks for matrix in matrices))
    signal = max(part.block.width for part in (start, *matrices))
    may_fail = start.block.width > space.qubits or bool(start.rows._leaks)
    tests = sum(factor.degree for factor in factors) - 1 + may_fail
    counter = range(signal + 1, signal + 1 + qubits_for(tests + 1))
    count = Staged(_counting(space, counter.start, len(counter)), PROJECTORS)
    between = around([on(H, bit) for bit in counter], [on(count, range(counter.stop))])
    steps = [on(start.block, range(start.block.width))]
    for index, (matrix, degree, coefficients) in enumerate(factors):
        core = _Powers(matrix, space, range(degree + 1), [coefficients], tests)
        steps += between if index or may_fail else []
        steps.append(on(core, range(matrix.block.width), counter, signal))

    def dense() -> Array:
        state = start.matrix()
        for matrix, _, coefficients in factors:
            state = _horner(coefficients(), matrix.matrix() / matrix.alpha, state)
        return state

    rows, columns = (leaking(side, side._excluded) for side in (space, start.columns))
    block = Composite("steps", counter.stop, steps)
    return Encoding(block, start.alpha, rows, columns, dense, _children=(start, *matrices))


def _horner(coefficients: Reals, z: Array, start: Array) -> Array:
    return reduce(lambda total, c: z @ total + c * start, coefficients[::-1], np.zeros_like(start))


class _Powers(Block):
    """⟨0| R_0·D·R_1 ⋯ D·R_d |1⟩ with D = diag(U, I), for the Y rotations R_j that a selector chooses.

    The qubits are the encoding's, then the counter, the qubit that the rotations turn, and the selector.
    The lowest power is a common factor, so its queries need no control. The counter holds `tests` failures.
    """

    def __init__(
        self, matrix: Encoding, space: Space, powers: range, series: Sequence[Callable[[], Reals]], tests: int
    ) -> None:
        self._counter = range(matrix.block.width, matrix.block.width + qubits_for(tests + 1))
        super().__init__("series", self._counter.stop + 1 + qubits_for(len(series)))
        self.selector = range(self._counter.stop + 1, self.width)
        self._matrix = matrix.block
        self._space, self._powers, self._series = space, powers, series

    @cached_property
    def _angles(self) -> Reals:
        """For each rotation, in order of time, the Walsh coefficients of its angle in the selector."""
        check_degree(self._powers.stop - 1)
        table = np.zeros((1 << len(self.selector), len(self._powers)))
        for row, build in zip(table, self._series, strict=False):
            b = build()
            gamma = inverse_transform(complete(b), b).real
            missed = abs(fft.fft(transform(gamma)[1] - b, 4 * len(b))).max()
            check_error("generalized QSP", missed / RESPONSE_ERROR)
            row[:] = -2 * np.arctan(gamma[::-1])
        return np.array([walsh_transform(column) for column in table.T]) / len(table)

    def _annotate(self, counts: Counts) -> Counts:
        return with_default_stage(counts, PROJECTORS)

    def _steps(self, target: Target) -> Sequence[Step]:
        wires = range(self._matrix.width)
        query = on(Staged(self._matrix, QUERIES, query=True), wires)
        count = on(_counting(self._space, len(wires), len(self._counter)), range(self._counter.stop))
        first, turned, plain = self._rounds(query, [count], target)
        return around([on(H, bit) for bit in self._counter], [*first, *turned, *plain])

    def postselected(self, places: Sequence[int]) -> Block:
        """The block with its qubits in these places. A simulation has a projection in place of each count."""
        block = Composite("series", self.width, [on(self, places)])
        if not self._counter:
            return block
        matrix, spare = self._matrix, self._counter.start
        records, queries = list(self._counter), [on(matrix, range(matrix.width))]
        if isinstance(matrix, Postselected):
            records += matrix.records
            queries = list(matrix.narrow)
        query = _gathered("query", queries)
        tests = [projected(q) for q in query.qubits if q >= self._space.qubits]
        flag = tests[0].qubits[0] if tests else spare
        for cube in sorted(self._space._leaks, key=sorted):
            tests += [flip(flag, sorted(cube)), projected(flag)]
        held = sorted({qubit for step in (query, *tests) for qubit in step.qubits})
        signal = [self._counter.stop, *self.selector]

        def part(index: int, wires: list[int]) -> Step:
            def steps(target: Target) -> list[Step]:
                return moved(self._rounds(query, tests, target)[index], wires.index)

            return on(Composite("series", len(wires), steps), wires)

        narrow = [part(0, signal), part(1, held + signal), part(2, held)]
        if self._turned == 0:
            del narrow[1]
        return Postselected(block, [places[qubit] for qubit in records], moved(narrow, places.__getitem__))

    @property
    def _turned(self) -> int:
        """The controlled queries. They may be too many for `len`."""
        return self._powers.stop - self._powers.start - 1

    def _rounds(self, query: Step, test: list[Step], target: Target) -> list[list[Step]]:
        """The first rotation, the controlled queries with their rotations, and the plain queries.

        The `test` for a failure stands between any two queries. The last failure stays where it is.
        """
        signal = self._counter.stop
        turned, plain = self._turned, self._powers.start
        controlled = when([(signal, 0)], query.block, query.qubits)

        def rotation(place: int) -> Step:
            angles = None if target.outline else self._angles[place]
            return selected_rotation("ry", angles, self.selector, signal)

        def repeated(steps: list[Step], times: int) -> list[Step]:
            return [step._replace(times=times) for step in steps if times > 0]

        first = [on(X, signal), rotation(0)]
        plain_tests = plain if turned else plain - 1
        if target.outline:
            middle = repeated([controlled, rotation(0)], turned)
            last = repeated([query], plain)
            return [first, middle + repeated(test, turned - 1), last + repeated(test, plain_tests)]
        middle = [step for place in range(turned) for step in (*test, controlled, rotation(place + 1))]
        last = [*test, query] * plain
        return [first, middle[len(test) :], last if turned else last[len(test) :]]


def _gathered(name: str, steps: Sequence[Step]) -> Step:
    """The steps as one, on the qubits that they touch."""
    wires = sorted({qubit for step in steps for qubit in step.qubits})
    return on(Composite(name, len(wires), moved(steps, wires.index)), wires)


def _counting(space: Space, width: int, bits: int) -> Block:
    """The phases π, π/2, π/4, … on a counter above `width` qubits, where those are outside the space."""
    flag = width + bits
    angles = {bit: math.ldexp(math.pi, width - bit) for bit in range(width, flag)}

    def steps(target: Target) -> list[Step]:
        if target.work >= 1:
            inside = mark(space, width, flag, flag + 1, target.work - 1, {})
            return around(inside, [phase_if(angle, [(flag, 0), (bit, 1)]) for bit, angle in angles.items()])
        gates = []
        for bit, angle in angles.items():
            gates.append(phase_if(angle, [(bit, 1)]))
            gates.append(when([(bit, 1)], phase_on(space, width, -angle), range(width)))
        return gates

    return Composite("count", flag, steps)
