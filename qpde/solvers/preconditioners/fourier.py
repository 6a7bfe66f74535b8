"""The Fourier preconditioner P = F†·diag(w), with a dyadic weight w in place of the Laplacian's L^-½.

F is the sine, cosine or Fourier transform on each axis (Tong, An, Wiebe and Lin, arXiv 2008.13295). Then JP
is exact in O(log N) gates beside the transforms; see `wavenumbers`. A polynomial of those gates brings JP
nearer to an isometry; see `weights`. What its queries have in common stands outside it: the tests that find
the level of a mode, and the phases that all terms of a difference share. Axes whose wavenumbers have one
shape share a comparator.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, reduce
from statistics import mode

import numpy as np
from numpy.polynomial.chebyshev import poly2cheb

from qpde.blocks.block import Block, Composite, Control, Staged, Step, Target, around, moved, on, undo
from qpde.blocks.elementary import H, X, flip, holds, phase_if, ry, when
from qpde.encodings._encoding import Encoding, narrow_product
from qpde.encodings._qsvt import qsvt
from qpde.encodings._space import POINT, Space, interval, leaking, of_box, tensor, widened
from qpde.polynomials import Polynomial
from qpde.primitives._ladder import Ladder
from qpde.primitives._preparation import prepare_state
from qpde.solvers.preconditioners.jet import Jet, Preconditioner, by_circuit
from qpde.solvers.preconditioners.wavenumbers import Wavenumber, under
from qpde.solvers.preconditioners.weights import Weight, alphas_of, best_weights

_NAME = "Fourier modes"


def fourier_preconditioners(jet: Jet) -> list[Preconditioner]:
    """The best preconditioner for each degree of the polynomial, from 1 up."""
    grid = _Transforms(jet)
    return [grid.preconditioner(weight) for weight in best_weights(jet, grid.numbers)]


def _wavenumbers(jet: Jet) -> list[Wavenumber]:
    """Their further qubits lie above the rows of J."""
    numbers, start, free = [], 0, jet.rows.qubits
    for axis in jet.axes:
        numbers.append(Wavenumber.on(axis, start, free))
        start += axis.qubits
        free += len(numbers[-1].further)
    slopes = [weight * number.slope(1) for weight, number in zip(jet.slopes, numbers, strict=True)]
    return [replace(n, lag=round(math.log2(s / min(slopes)))) for n, s in zip(numbers, slopes, strict=True)]


class _Transforms:
    """The way from a matrix on the modes to one on the grid, which all weights share.

    Above the box's qubits lie the label of J's blocks, and then the further qubits of the modes. The modes of
    the wrong parity at the ends belong to no grid function. The weight is even in each wavenumber, so they
    are never entered.
    """

    def __init__(self, jet: Jet) -> None:
        self.jet, self.numbers = jet, _wavenumbers(jet)
        self.label = range(sum(jet.box.qubits), jet.rows.qubits)
        self.further = {qubit: zero for number in self.numbers for qubit, zero in number.further.items()}
        self.width = self.label.stop + len(self.further)
        self.levels = max(number.levels.stop for number in self.numbers)
        self.values_label = 1 << len(self.label) >> 1
        to_nodes, to_rows = [], undo(self.selection)
        for r, number in enumerate(self.numbers):
            chosen = self.picks(r)
            to_nodes += undo(number.from_grid(None))
            to_rows += [*number.common_factor(chosen), *undo(number.from_grid(chosen))]
        self._to_nodes = Composite("transforms", self.width, to_nodes)
        self._to_rows = Composite("transforms", self.width, to_rows)

    def picks(self, block: int) -> list[Control]:
        """The conditions on the label that tell one block of J from the others."""
        others = {*range(len(self.numbers)), self.values_label if self.jet.value else block} - {block}
        needed = holds(self.label, block)
        for condition in list(needed):
            rest = [kept for kept in needed if kept != condition]
            if not any(set(rest) <= set(holds(self.label, other)) for other in others):
                needed = rest
        return needed

    @cached_property
    def groups(self) -> list[list[int]]:
        """The axes that share a comparator. All but the first of a group are picked by a single qubit."""
        groups: list[list[int]] = []
        for r, number in enumerate(self.numbers):
            alike = [group for group in groups if self.numbers[group[0]].shape == number.shape]
            if alike and len(self.picks(r)) == 1:
                alike[0].append(r)
            else:
                groups.append([r])
        return groups

    @cached_property
    def selection(self) -> list[Step]:
        """The steps that move the K of the label's axis to the first axis of its group."""
        pairs = ((self.numbers[first], r) for first, *others in self.groups for r in others)
        return [step for first, r in pairs for step in first.taking(self.numbers[r], self.picks(r)[0])]

    def preconditioner(self, weight: Weight) -> Preconditioner:
        frame = self._on_grid(_OnModes.frame, weight, self._to_nodes, of_box(self.jet.box))
        jet = self._on_grid(_OnModes.jet, weight, self._to_rows, self.jet.rows)
        return Preconditioner(_NAME, frame, jet, weight.least)

    def _on_grid(
        self, build: "Callable[[_OnModes], Encoding]", weight: Weight, transforms: Block, rows: Space
    ) -> Encoding:
        """A matrix on the modes, and then the inverse transforms. Their adjoint can set any further qubit.

        With work qubits, a ladder of ANDs holds the tests of the levels, and the matrix only reads them.
        """
        plain = build(_OnModes(self, weight, self._tests(weight.floor, Target("aer", 0))[1], 0))
        width = plain.block.width

        def steps(target: Target) -> list[Step]:
            rungs, tests = self._tests(weight.floor, target)
            matrix = build(_OnModes(self, weight, tests, len(rungs))) if rungs else plain
            wires = [*range(self.width), *range(width, width + len(rungs)), *range(self.width, width)]
            inner = on(Staged(matrix.block, "preconditioner", query=None), range(len(wires)))
            return moved(around(rungs, [inner]), wires.__getitem__)

        on_modes = on(Composite("weights", width, steps), range(width))
        block = Composite("preconditioner", width, [on_modes, on(transforms, range(self.width))])
        lost = (frozenset([(qubit, 1)]) for qubit, zero in self.further.items() if zero)
        return by_circuit(block, plain.alpha, rows, leaking(plain.columns, plain.columns._leaks, lost))

    def _tests(self, floor: int, target: Target) -> tuple[list[Step], dict[int, list[Control]]]:
        """The steps of the ladder, and for each level the conditions under which a mode stays below it."""
        ladder, steps, tests = Ladder(self.width, target), [], {}
        zeros: list[Control] = []
        for level in reversed(range(floor, self.levels)):
            if any(number.odd and number.lag >= level for number in self.numbers):
                break
            digits = [(n.digits[level], 0) for n in self.numbers if level in n.digits]
            rungs, zeros = ladder.climb(zeros + digits)
            steps += rungs
            tests[level] = zeros
        return steps, tests


class _OnModes:
    """P and JP on the modes. The rows of JP lack the differences' common factors, and keep the `selection`.

    Above the modes lie the `held` qubits of the ladder, the counter j, a flag and a carry.
    """

    def __init__(self, grid: _Transforms, weight: Weight, tests: dict[int, list[Control]], held: int) -> None:
        self._grid, self._weight, self._tests, self._held = grid, weight, tests, held
        self._counter = range(grid.width + held, grid.width + held + grid.levels)
        self._flag = self._counter.stop

    def frame(self) -> Encoding:
        """The dyadic weight is its ceiling times the share of the j that lie below 2^floor."""
        floor, damping, quotient, *_ = self._weight
        block = self._mean([self._below([])], self._flag + 1, 1 / (2 * damping), 1.0)
        dyadic = by_circuit(block, damping / 2**floor, leaking(self._columns), leaking(self._columns))
        return dyadic if len(quotient) == 1 else narrow_product(self._polynomial(0), dyadic)

    def jet(self) -> Encoding:
        return self._slopes if len(self._weight.quotient) == 1 else self._polynomial(1)

    def _polynomial(self, parity: int) -> Encoding:
        """The quotient p(σ)/σ, or with the `parity` 1 the polynomial p of JP, in the units of JP."""
        powers = np.zeros(2 * len(self._weight.quotient) - 1 + parity)
        powers[parity::2] = self._weight.quotient * self._slopes.alpha**parity
        return qsvt(self._slopes, Polynomial.from_chebyshev(poly2cheb(powers)))

    def _space(self, labels: Space) -> Space:
        """The modes of all fields, with these states of the label."""
        box, dimension = self._grid.jet.box, len(self._grid.numbers)
        registers = (interval(1 << qubits) for qubits in box.qubits[:dimension])
        fields = map(interval, box.ranges[dimension:], box.qubits[dimension:])
        further = sorted(self._grid.further.items())
        spaces = (widened(POINT, 1) if zero else interval(2) for _, zero in further)
        return reduce(tensor, [*registers, *fields, labels, *spaces, interval(1 << self._held)])

    @cached_property
    def _columns(self) -> Space:
        return self._space(widened(POINT, len(self._grid.label), len(self._grid.label)))

    @cached_property
    def _slopes(self) -> Encoding:
        """J times the dyadic weight."""
        grid, numbers = self._grid, self._grid.numbers
        *slopes, value = alphas_of(grid.jet, numbers, self._weight.floor)
        carry, terms = self._flag + 1, []
        width = carry + any(not number.odd and number.highest is None for number in numbers)
        alphas = np.pad(slopes, (0, (1 << len(grid.label)) - len(slopes)))
        angles = {r: number.term_angles for r, number in enumerate(numbers)}
        for group in grid.groups:
            terms += numbers[group[0]].comparison([*map(grid.picks, group)], self._counter, carry, self._flag)
        if value:
            alphas[grid.values_label] = value
            angles[grid.values_label] = dict.fromkeys(range(self._weight.floor), 0.0)
            terms.append(self._below(grid.picks(grid.values_label)))
        mean = self._mean(terms + self._phases(angles), width, 0.5, self._weight.damping)
        steps = [on(prepare_state(alphas), grid.label), *grid.selection] if grid.label else []
        block = Composite("slopes", width, [*steps, on(mean, range(width))])
        return by_circuit(block, math.hypot(*alphas), self._space(interval(len(alphas))), self._columns)

    def _phases(self, angles: dict[int, dict[int, float]]) -> list[Step]:
        """The phases of the digits of j for each label. Only a departure from the usual one has a control."""

        def turns(by_level: dict[int, float]) -> list[Step]:
            return [
                phase_if(angle, [(self._counter[level], 0)]) for level, angle in by_level.items() if angle
            ]

        levels = range(len(self._counter))
        usual = {level: mode(own[level] for own in angles.values() if level in own) for level in levels}
        steps = turns(usual)
        for block, own in angles.items():
            if departures := turns({level: angle - usual[level] for level, angle in own.items()}):
                steps.append(under(self._grid.picks(block), departures))
        return steps

    def _below(self, chosen: list[Control]) -> Step:
        return flip(self._flag, [*chosen, *((qubit, 1) for qubit in self._counter[self._weight.floor :])])

    def _mean(self, terms: list[Step], width: int, above: float, below: float) -> Block:
        """The mean of the terms over all j < 2^m, in which only those count that flip the flag.

        A digit of j stays zero where the mode lies below its level. But the digit at the floor is zero with
        the probability `below` there, and with the probability `above` in the other modes.
        """
        spreading = []
        for level, qubit in enumerate(self._counter):
            turn: Block = H
            back: Block = H
            if level == self._weight.floor and self._weight.damping < 1:
                first, second = (2 * math.acos(math.sqrt(share)) for share in (above, below))
                turn, back = ry(first), ry(second - first)
            spreading.append(on(turn, qubit))
            if level in self._tests:
                spreading.append(when(self._tests[level], back, qubit))
            spreading.append(on(X, qubit))
        return Composite("dyadic weight", width, [on(X, self._flag), *around(spreading, terms)])
