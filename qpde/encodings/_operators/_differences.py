"""Finite differences on a grid, as one step of a walk with a coin (Li, §1.13).

A coin splits each node's amplitude between its two edges: coin 0 is the edge to its right, with the sign
−, and coin 1 the edge to its left. A free end has one edge and half a cell's mass, so its whole amplitude
goes that way and alpha stays 2/h. A Dirichlet node is simply left out of the space.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import accumulate
from math import pi

import numpy as np

from qpde._arrays import Array
from qpde.blocks.block import Block, Composite, Control, Opening, Step, Target, around, on, undo
from qpde.blocks.elementary import (
    CX,
    H,
    S,
    X,
    Z,
    and_gate,
    conjunction,
    flip,
    holds,
    phase_if,
    ry,
    signed_toffoli,
    when,
)
from qpde.discretize.grids.axis import Axis
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding, combination, identity
from qpde.encodings._space import Space, interval, labelled, leaking, of_box, tensor
from qpde.primitives._preparation import prepare_state
from qpde.primitives._shifts import exchange, increment
from qpde.tensors.box import Box, qubits_for


def differences(axes: Sequence[Axis], weights: Sequence[float]) -> Encoding:
    """The stack of weights[r]·D_r, where D_r is the mass-normalized forward difference on axis r.

    A further weight adds that multiple of the identity at the bottom, and a weight of zero leaves its axis
    out. The label of each block is on the qubits above the grid's.
    """
    labels = [r for r, weight in enumerate(weights) if weight]
    alphas = [weights[r] * (2 / axes[r].spacing if r < len(axes) else 1) for r in labels]
    nodes = Box(tuple(axis.nodes for axis in axes), tuple(axis.qubits for axis in axes))
    boxes = [nodes.replace(r, axes[r].edges) if r < len(axes) else nodes for r in labels]

    def matrix() -> Array:
        def block(r: int) -> Array:
            lines = (a.difference().toarray() if s == r else np.eye(len(a.nodes)) for s, a in enumerate(axes))
            return np.asarray(weights[r] * reduce(lambda low, high: np.kron(high, low), lines))

        return np.vstack([block(r) for r in labels])

    columns = reduce(
        tensor, (_nodes(axis) if r in labels else leaking(_nodes(axis)) for r, axis in enumerate(axes))
    )
    rows = labelled([of_box(box) for box in boxes])
    return Encoding(_Differences(axes, labels, alphas), math.hypot(*alphas), rows, columns, matrix)


def hopping(axes: Sequence[Axis], weights: Sequence[float]) -> Encoding:
    """Σ_r weights[r]·(I − h_r²·D_r†D_r/2): the mean over a node's neighbours, with alpha = Σ weights."""
    spaces = [identity(_nodes(axis)) for axis in reversed(axes)]
    terms = [kron(*spaces[: -1 - r], _hop(axis), *spaces[len(axes) - r :]) for r, axis in enumerate(axes)]
    return combination(weights, terms)


def _nodes(axis: Axis) -> Space:
    """The unknowns. One step leads out of them only onto a Dirichlet node."""
    register, leaks = range(axis.qubits), []
    if axis.low == "dirichlet":
        leaks.append(frozenset(holds(register, 0)))
    if axis.high == "dirichlet" and axis.cells < 1 << axis.qubits:
        leaks.append(frozenset(_at_last_node(axis, register)))
    return leaking(interval(axis.nodes, axis.qubits), leaks)


def _at_last_node(axis: Axis, register: Sequence[int]) -> list[Control]:
    """No node lies beyond it, so its one bits identify it."""
    return [(qubit, bit) for qubit, bit in holds(register, axis.cells) if bit]


def _free_ends(
    axis: Axis, register: Sequence[int], at_zero: list[Control]
) -> list[tuple[float, list[Control]]]:
    """Where the coin must be reflected from (−1, 1)/√2 to (−1, 0) or (0, 1), and the mirror's angle."""
    ends = [(-3 * pi / 4, at_zero, axis.low), (3 * pi / 4, _at_last_node(axis, register), axis.high)]
    return [(angle, conditions) for angle, conditions, kind in ends if kind in ("neumann", "robin")]


def _reflect(coin: int, angle: float, conditions: list[Control]) -> list[Step]:
    return around([on(ry(-angle), coin)], [flip(coin, conditions)])


def _hop(axis: Axis) -> Encoding:
    """Cross an edge and turn the coin around. Since XⁿSXⁿ = S⁻¹, one increment serves both directions."""
    coin = axis.qubits
    register = range(coin)
    ends = _free_ends(axis, register, holds(register, 0))
    toss = [on(ry(3 * pi / 2), coin), *(step for end in ends for step in _reflect(coin, *end))]
    mirror = [on(CX, coin, qubit) for qubit in register]
    forward = [on(increment(coin), register)]
    if axis.periodic and axis.cells < 1 << coin:
        wrap = exchange(coin, 0, axis.cells)
        cross = [
            when([(coin, 1)], wrap, register),
            *around(mirror, forward),
            when([(coin, 0)], wrap, register),
        ]
    else:
        cross = around(mirror, forward)
    turn = [on(X, coin), phase_if(pi)] if ends else []
    space, difference = _nodes(axis), axis.difference

    def matrix() -> Array:
        return np.asarray(
            np.eye(space.size) - axis.spacing**2 / 2 * (difference().T @ difference()).toarray()
        )

    return Encoding(
        Composite("hop", coin + 1, around(toss, cross + turn)), 1.0, space, space, matrix, _hermitian=True
    )


class _Differences(Block):
    """Prepare the label and the coin, step left on the label's axis where the coin is 1, and add the sides.

    With work qubits, a step left flips each bit below which all are zero. Those tests read only the input,
    so they come first: then they cancel between neighbouring queries, and give the test for node 0 free.
    """

    def __init__(self, axes: Sequence[Axis], labels: Sequence[int], alphas: Sequence[float]) -> None:
        ends = [0, *accumulate(axis.qubits for axis in axes)]
        self._label = range(ends[-1], ends[-1] + qubits_for(len(labels)))
        super().__init__("gradient", self._label.stop + 1, has_outline=False)
        self._alphas, self._coin = alphas, self._label.stop
        self._lines = [(axes[r], range(ends[r], ends[r + 1])) for r in labels if r < len(axes)]

    def _steps(self, target: Target) -> Sequence[Step]:
        return self._walk([[] for _ in self._lines], self.width)

    def _opening(self, target: Target) -> Opening | None:
        rungs = sum(len(register) - 1 for _, register in self._lines)
        has_room = target.basis != "aer" and target.work >= rungs + len(self._label) + 1
        return self._after_tests if has_room else None

    @cached_property
    def _after_tests(self) -> Opening:
        ladders, free = [], self.width
        for _, register in self._lines:
            ladders.append([(register[0], 0), *((free + rung, 1) for rung in range(len(register) - 1))])
            free += len(register) - 1
        lines = zip(self._lines, ladders, strict=True)
        known = {frozenset(holds(register, 0)): ladder[-1] for (_, register), ladder in lines}
        return Opening(self._walk(ladders, free), known)

    def _walk(self, ladders: list[list[Control]], free: int) -> list[Step]:
        """`ladders[r][i]` holds where bits 0 … i of axis r are zero, if it is given; it ends up clean."""
        coin = self._coin
        steps = [on(prepare_state(self._alphas), self._label)] if self._label else []
        steps.append(on(ry(3 * pi / 2), coin))
        for index, ((axis, register), ladder) in enumerate(zip(self._lines, ladders, strict=True)):
            chosen = holds(self._label, index)
            for angle, end in _free_ends(axis, register, ladder[-1:] or holds(register, 0)):
                steps += _reflect(coin, angle, chosen + end)
            moving = [*chosen, (coin, 1)]
            if ladder:
                compute, [control] = conjunction(moving, free)
                steps += around(compute, _step_left(control, register, ladder))
            else:
                steps.append(when(moving, increment(len(register)).inverse(), register))
            if axis.periodic and axis.cells < 1 << len(register):
                wrap = exchange(len(register), (1 << len(register)) - 1, axis.cells - 1)
                steps.append(when(moving, wrap, register))
        if len(self._alphas) > len(self._lines):  # the identity: its two sides must add up, not cancel
            steps.append(phase_if(pi, [*holds(self._label, len(self._lines)), (coin, 0)]))
        return [*steps, on(H, coin)]


def _step_left(control: Control, register: range, ladder: list[Control]) -> list[Step]:
    """Subtract one where `control` holds, and clean the ladder on the way down, in 6 CX a bit.

    Without the control, the cheap Toffolis leave a sign at the lowest one bit: exactly one sign unless the
    register is zero. The first two phases take it back.
    """
    idle = (control[0], 1 - control[1])
    steps = [phase_if(pi, [idle]), phase_if(pi, [idle, ladder[-1]])]
    for place in reversed(range(1, len(register))):
        steps += undo([and_gate(ladder[place - 1], (register[place], 0), ladder[place][0])])
        steps.append(signed_toffoli(ladder[place - 1], control, register[place]))
    # X where the control holds and Z where it does not: X = Z·(iY), and Y = S·X·S†.
    lowest = around([on(S.inverse(), register[0])], [flip(register[0], [control])])
    return [*steps, *lowest, phase_if(pi / 2, [control]), on(Z, register[0])]
