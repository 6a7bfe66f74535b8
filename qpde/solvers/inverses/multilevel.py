"""The multilevel preconditioner of Bramble, Pasciak and Xu (BPX), encoded level by level (Li, §2.6).

The columns of the frame F are the hat functions of nested dyadic grids, and F†AF is the preconditioned A.

Level m has cells 2^m fine cells wide, and its hats are scaled to equal energy. A hat is held as the fine
node at its peak, so the lowest m bits of each axis are zero. The level is held in unary above the axes:
qubit k is 1 where k < m, and then says that bit k of each axis is still to be refined.

Both encodings take a hat to the cells on either side of it, as a mean and a slope on each, and refine
these bit by bit. Refining is an isometry, which is why alpha does not grow with the number of fine cells.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpde._arrays import Array, Reals
from qpde.blocks.block import Composite, Step, around, on, undo
from qpde.blocks.elementary import CX, H, X, holds, ry, when
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.gram import cell_box
from qpde.discretize.grids.sampling import unknowns
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import POINT, Space, interval, leaking, of_box, tensor, widened
from qpde.primitives._arithmetic import toffoli
from qpde.primitives._multiplexor import Multiplexor, multiplexed_rotation
from qpde.primitives._shifts import increment
from qpde.primitives._walsh import Walsh
from qpde.tensors.layout import kronecker, registers


class Multilevel:
    """The hats of the `levels` finest grids on one or two axes, each of a power of two of cells."""

    def __init__(self, axes: Sequence[Axis], levels: int) -> None:
        self._axes, self._levels = axes, levels
        self._registers = registers(axis.qubits for axis in axes)
        self._unary = range(self._registers[-1].stop, self._registers[-1].stop + levels - 1)
        self._coins = range(self._unary.stop, self._unary.stop + len(axes))
        self._nodes = of_box(unknowns(axes))

    def frame(self) -> Encoding:
        """The frame F, from the hats' coefficients to the fine grid's amplitudes M^½u. alpha² = Σ 4^m."""
        steps, free, halve = [], self._coins.stop, ry(math.pi / 2)
        for r, (axis, coin) in enumerate(zip(self._axes, self._coins, strict=True)):
            register, free = self._with_carry(r, free)
            steps += self._interpolation(register, coin)
            ends = [node for node in (0, axis.cells) if node in axis.nodes and not axis.periodic]
            steps += [when(holds(self._registers[r], node), halve, free) for node in ends]  # half masses
            free += bool(ends)
        weights = 2.0 ** np.arange(self._levels)
        block = Composite("frame", free, steps + undo(self._superposition(weights)))
        rows = leaking(self._nodes, self._nodes._excluded)
        return Encoding(block, math.hypot(*weights), rows, self._hats(), self._frame_matrix)

    def gradient(self) -> Encoding:
        """The preconditioned gradient C, with C†C = F†AF for A = −Δ and alpha = 2·√levels/min h.

        In 1D a row is the slope on a fine cell. In 2D each has four rows, which are held by the two coins
        above the level: zero, the mean slope along x, that along y, and the twist.
        """
        rates = [1 / axis.spacing for axis in self._axes]
        steps, free = [], self._coins.stop + (len(rates) > 1)
        for r, coin in enumerate(self._coins):
            register, free = self._with_carry(r, free)
            steps += around([on(H, coin)], self._step_left(register, coin))  # 0: mean, 1: half the fall
        cells = of_box(cell_box(self._axes))
        rows = leaking(cells, cells._excluded)
        if len(rates) == 1:
            steps.append(on(X, self._coins))
        else:
            steps += self._untwisting(*rates)
            rows = tensor(rows, self.components())
        for wires in self._registers:
            steps += [when([(coarse, 1)], H, wires[k]) for k, coarse in enumerate(self._unary)]
        steps += undo(self._superposition(np.ones(self._levels)))
        block = Composite("multilevel gradient", free, steps)
        alpha = 2 * max(rates) * math.sqrt(self._levels)
        return Encoding(block, alpha, rows, self._hats(), self._gradient_matrix)

    def components(self) -> Space:
        """The states that number the gradient's rows within one cell."""
        if len(self._axes) == 1:
            return POINT
        return tensor(widened(POINT, len(self._unary), len(self._unary)), interval(4))

    def _hats(self) -> Space:
        """The states of the hats. Adjoints can leak to a Dirichlet node, or to one too fine for its level."""
        leaks = {
            frozenset([(coarse, 1), (register[k], 1)])
            for register in self._registers
            for k, coarse in enumerate(self._unary)
        }
        for axis, register in zip(self._axes, self._registers, strict=True):
            if axis.low == "dirichlet":
                leaks.add(frozenset(holds(register, 0)))
        gaps = {frozenset([(coarse - 1, 0), (coarse, 1)]) for coarse in self._unary[1:]}
        size = sum(
            math.prod((a.nodes[-1] >> m) + 1 - a.nodes.start for a in self._axes) for m in range(self._levels)
        )
        return Space(self._unary.stop, size, self._nodes._excluded | leaks | gaps, frozenset(leaks))

    def _with_carry(self, r: int, free: int) -> tuple[list[int], int]:
        """The register of an axis and the next free qubit. A step past a free end must not wrap around."""
        axis = self._axes[r]
        if axis.periodic or axis.nodes != axis.edges:
            return list(self._registers[r]), free
        return [*self._registers[r], free], free + 1

    def _superposition(self, weights: Array) -> list[Step]:
        """|0⟩ → Σ_m weights[m]·|m⟩, normalized, with one CX a level."""
        steps = []
        for k, qubit in enumerate(self._unary):
            angle = 2 * math.atan2(math.hypot(*weights[k + 1 :]), weights[k])
            later = around([on(ry((math.pi - angle) / 2), qubit)], [on(CX, qubit - 1, qubit)])
            steps += later if k else [on(ry(angle), qubit)]
        return steps

    def _step_left(self, register: list[int], coin: int) -> list[Step]:
        """Subtract 2^m where the coin is 1: subtract one, and clear the m ones that this leaves.

        The cheap Toffoli's sign falls on a state that no hat reaches.
        """
        return [
            when([(coin, 1)], increment(len(register)).inverse(), register),
            *(on(toffoli(), coarse, coin, register[k]) for k, coarse in enumerate(self._unary)),
        ]

    def _interpolation(self, register: list[int], coin: int) -> list[Step]:
        """The hat's values at the fine nodes, over 2^(m/2), where the coin ends in 0.

        On the N = 2^m nodes of a cell, a falling ramp is H^m applied to a multiple of Σ_k 2^k|2^k⟩. So the
        coin that holds the slope hands a share of its amplitude to each bit k < m.
        """
        counts = 2.0 ** np.arange(self._levels)
        toss = self._by_level(2 * np.arctan(np.sqrt((counts - 1) / (counts + 1))))
        turn = on(Multiplexor("ry", toss, self._levels), self._unary, coin)
        steps = around([turn], self._step_left(register, coin))
        for k, coarse in enumerate(self._unary):
            left = np.maximum(counts**2 - 1 - (4.0**k - 1) / 3, 4.0**k)  # by the bits below k
            angles = self._by_level(np.where(counts > 2**k, -2 * np.arcsin(2.0**k / np.sqrt(left)), 0.0))
            share = Multiplexor("ry", angles.where(len(self._unary), 1), self._levels + 1)
            steps += around([on(CX, register[k], coin)], [on(share, self._unary, coin, register[k])])
            steps.append(when([(coarse, 1)], H, register[k]))
        return steps

    def _by_level(self, angles: Reals) -> Walsh:
        """angles[m] as a function of the unary level, in which it is linear."""
        coefficients = np.append((angles[0] + angles[-1]) / 2, -np.diff(angles) / 2)
        masks, kept = np.append(0, 1 << np.arange(len(self._unary))), abs(coefficients) > 1e-15
        return Walsh(tuple(range(len(self._unary))), masks[kept], coefficients[kept])

    def _untwisting(self, along_x: float, along_y: float) -> list[Step]:
        """Weight the four rows of a cell. On halving it, 3/4 of its twist's energy becomes mean slopes."""
        (coin_x, coin_y), (x, y), total = self._coins, self._registers, math.hypot(along_x, along_y)
        weights = np.array([0, along_x, along_y, total / math.sqrt(3)]) / max(along_x, along_y)
        steps = [on(multiplexed_rotation("y", 2 * np.arccos(weights)), self._coins, self._coins.stop)]
        first = math.sqrt(3) / 2 * along_x / total
        second = math.sqrt(3) / 2 * along_y / total / math.sqrt(1 - first**2)
        shares = [multiplexed_rotation("y", [0] * 7 + [2 * math.asin(sine)]) for sine in (first, second)]
        for k, coarse in reversed(list(enumerate(self._unary))):
            for share, bit, coin in zip(shares, (y[k], x[k]), (coin_y, coin_x), strict=True):
                steps += around([on(CX, bit, coin)], [on(share, coarse, self._coins, bit)])
        return steps

    def _frame_matrix(self) -> Array:
        def hats(axis: Axis, m: int) -> Array:
            nodes = np.array(axis.nodes)
            distance = abs(nodes[:, None] - nodes[nodes % 2**m == 0])
            distance = np.minimum(distance, axis.cells - distance) if axis.periodic else distance
            root = np.sqrt(axis.mass(nodes) / (2**m * axis.spacing))
            return np.asarray(root[:, None] * np.maximum(1 - distance / 2**m, 0))

        levels = (2**m * kronecker(hats(axis, m) for axis in self._axes) for m in range(self._levels))
        return np.hstack([level.toarray() for level in levels])

    def _gradient_matrix(self) -> Array:
        falls = [-axis.difference().toarray() for axis in self._axes]
        if len(falls) == 1:
            return np.asarray(falls[0] @ self._frame_matrix())
        (dx, dy), (hx, hy) = falls, (axis.spacing for axis in self._axes)
        parts = [dx, abs(dy) * hy / 2], [abs(dx) * hx / 2, dy], [dx, dy * math.hypot(hx, hy) / math.sqrt(12)]
        blocks = [kronecker(part).toarray() for part in parts]
        return np.asarray(np.vstack([0 * blocks[0], *blocks]) @ self._frame_matrix())
