"""A state from the integrals of a density, by Grover and Rudolph's tree (quant-ph/0208112; Li, §1.6).

Level m turns the next qubit by θ_b, where b is the number in the m qubits above it, and tan²θ_b is the ratio
of the integrals over the right and the left half of interval b. Angles that are off by δ_b move the state by
at most (Σ P_b·δ_b²)^½, for the probabilities P_b of the intervals. That sum is taken over every interval, and
the errors of the levels add up. On fine levels the halves are nearly equal, and one gate serves them all.

The bound takes classical work in proportion to 1/tolerance, which limits the tolerance to about 10⁻⁶.
Problems do not load their data in this way, since it is values at nodes and not integrals over cells.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from qpde._arrays import Reals
from qpde._errors import InputError, LimitError
from qpde.blocks.block import Composite, Step, around, on
from qpde.blocks.elementary import holds, ry, when
from qpde.encodings._encoding import Encoding
from qpde.encodings._filters._registers import Allocator, rotations
from qpde.encodings._space import POINT, interval
from qpde.polynomials._pieces import fit
from qpde.primitives._multiplexor import Multiplexor
from qpde.primitives._walsh import Walsh, walsh_transform
from qpde.problems.checks import listed, positive, real, whole
from qpde.problems.data import Data
from qpde.problems.expression import Expression, is_complex
from qpde.problems.names import choice
from qpde.tensors.dyadic import Level, dyadic_tree

_MOST_QUBITS = 62
_MOST_CORRECTED = 64
_CORRECTION_CX = 12
"""About the CX for each control of a rotation that corrects one interval."""


class _Turn(NamedTuple):
    """The `steps` of one level, a bound on their `error`, a model of their `cx`, and their `width`."""

    steps: list[Step]
    error: float
    cx: float
    width: int = 0


def distribution(
    density: str,
    qubits: int,
    tolerance: float = 1e-3,
    *,
    between: Sequence[float] = (0.0, 1.0),
    angles: Literal["auto", "arithmetic"] = "auto",
) -> Encoding:
    """The unit vector Σ √p_j |j⟩ for a `density` that is a formula in x. Here p_j is its share in cell j of
    the 2^qubits cells `between` two numbers.

    It always succeeds, and its `error` is a bound at any size. The gates stop growing with the qubits once
    the cells are fine enough for the tolerance.

    Args:
        density: A bounded formula in x that is not negative. It need not be normalized.
        qubits: The cells divide the interval `between` two numbers into 2^qubits equal parts.
        tolerance: The distance that the circuit's state may have from that vector.
        angles: "arithmetic" computes the angles in a register, as piecewise polynomials of the interval's
            number. "auto" takes a short Walsh series instead on each level where that is cheaper.

    >>> state = qpde.encodings.distribution("x", 2)
    >>> (16 * abs(qpde.encodings.simulate(state)) ** 2).round(1)
    array([1., 3., 5., 7.])
    """
    if (count := whole(qubits, "qubits")) > _MOST_QUBITS:
        raise LimitError(f"qubits: the limit is {_MOST_QUBITS}. Give fewer, or take a `kron` of several.")
    allowed = positive(tolerance, "tolerance")
    by_series = choice(angles, "angles", ("auto", "arithmetic")) == "auto"
    tree = dyadic_tree(_formula(density), *_ends(between), allowed / 2)
    error, turns = tree.error, []
    uneven = min(count, int(tree.depth.max()))
    for m in range(count):
        share = (allowed - error) / max(uneven - m, 1)
        level = _Angles(tree.level(m), range(count - m, count), share)
        turns.append(level.cheapest(by_series))
        error += turns[-1].error
    steps = [step for turn in turns for step in turn.steps]
    block = Composite("Grover–Rudolph", max(count, *(turn.width for turn in turns)), steps)
    return Encoding(
        block, 1.0, interval(1 << count), POINT, lambda: np.sqrt(tree.probabilities(count)), error
    )


def _formula(density: object) -> Expression:
    data = Data.of(density, "density").steady()
    data.check(1)
    if data.tree is None or data.has_delta or is_complex(data.tree):
        raise InputError('density: expected a real formula in x, such as "exp(-x^2)". `vector` takes values.')
    return data.tree


def _ends(between: object) -> tuple[float, float]:
    ends = [real(end, "between") for end in listed(between)]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError("between: expected the low and the high end of an interval, such as (-1, 1).")
    return ends[0], ends[1]


class _Angles:
    """The ways to turn the qubit below a `register` by one level's angles, within the `allowed` error."""

    def __init__(self, level: Level, register: range, allowed: float) -> None:
        self._nodes, self._register, self._allowed = level.nodes, register, allowed
        self._target = register.start - 1
        self._weights = level.left + level.right
        self._exact = np.arctan2(np.sqrt(level.right), np.sqrt(level.left))
        # Where the density all but vanishes, the angles fade to π/4, which spares terms and pieces.
        floor = allowed**2 / 2.0 ** (len(register) + 4)
        self._faded = np.arctan2(np.sqrt(level.right + floor), np.sqrt(level.left + floor))

    def cheapest(self, by_series: bool) -> _Turn:
        even = [on(ry(math.pi / 2), self._target)]
        if len(self._nodes) < 1 << len(self._register):  # only some intervals have unequal halves
            return self._corrected(_Turn(even, 0.0, 0), math.pi / 4)
        found = [self._corrected(_Turn(even, 0.0, 0), math.pi / 4, most=_MOST_CORRECTED * by_series)]
        if by_series or not self._register:
            found += self._series()
        if self._register and self._best(found).cx > (1000 if by_series else 0):
            with suppress(LimitError):  # too many pieces
                found.append(self._arithmetic())
        if math.isinf((best := self._best(found)).cx):
            raise LimitError('angles: no few polynomials fit the angles of this density. Use "auto".')
        return best

    @staticmethod
    def _best(found: Sequence[_Turn]) -> _Turn:
        return min(found, key=lambda turn: turn.cx)

    def _corrected(self, turn: _Turn, found: Reals | float, most: float = math.inf) -> _Turn:
        """A turn by the angles `found`, and one more for each interval that they miss, as at a jump.

        Its cost is infinite if that takes more than the `most` rotations.
        """
        misses = self._exact - found
        squares = self._weights * misses**2
        order = np.argsort(squares)
        errors = turn.error + np.sqrt(np.append(0.0, np.cumsum(squares[order])))
        kept = max(int(np.searchsorted(errors, self._allowed, "right")) - 1, 0)
        if len(worst := order[kept:]) > most:
            return turn._replace(cx=math.inf)
        steps = [
            when(holds(self._register, int(self._nodes[b])), ry(2 * float(misses[b])), self._target)
            for b in worst
        ]
        cx = turn.cx + _CORRECTION_CX * max(len(self._register), 1) * len(steps)
        return _Turn(turn.steps + steps, float(errors[kept]), cx, turn.width)

    def _series(self) -> Iterator[_Turn]:
        """The whole table, and Walsh series of more and more terms until none is worth its gates."""
        m, size = len(self._register), len(self._exact)

        def turn(series: Walsh) -> _Turn:
            block = Multiplexor("ry", series * 2, m + 1)
            return _Turn([on(block, self._register, self._target)], 0.0, min(2 * len(series.masks), size) - 1)

        yield (best := turn(Walsh.of(self._exact)))
        coefficients = walsh_transform(self._faded) / size
        order, terms = np.argsort(-abs(coefficients)), 1
        while 2 * terms < best.cx:
            series = Walsh(tuple(range(m)), order[:terms], coefficients[order[:terms]])
            best = self._best([best, self._corrected(turn(series), series.table(), _MOST_CORRECTED)])
            terms = math.ceil(1.5 * terms)
        yield best

    def _arithmetic(self) -> _Turn:
        """The angle is computed into a register, each bit of which controls a rotation, and is uncomputed."""
        size = len(self._faded)
        pieces = fit([lambda b: self._faded[b.astype(int) % size]], len(self._register), self._allowed / 2)
        allocator = Allocator(self._register.stop)
        step, result = allocator.evaluate(pieces, self._register)
        steps = around([step], rotations(result, pieces.fraction, self._target))
        turn = _Turn(steps, pieces.tolerance / 2, 2 * pieces.cost, allocator.free)
        return self._corrected(turn, pieces.table(), _MOST_CORRECTED)
