"""The modes of an operator with constant coefficients, and the gates that bring their index into a register.

Every axis becomes a ring: a periodic one is one already, and any other is extended to twice its length,
oddly at a Dirichlet end and evenly at a Neumann end. On the ring the modes are waves exp(iθj).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import pi

import numpy as np
from scipy import fft

from qpde._arrays import Array, Reals
from qpde._errors import NotApplicableError
from qpde.discretize._axis import Axis
from qpde.discretize._box import Box
from qpde.discretize._grid import GridOperator
from qpde.discretize._operator import Operator
from qpde.primitives._block import Block, Composite, Step, around, on
from qpde.primitives._fourier import butterflies
from qpde.primitives._gates import CX, X
from qpde.primitives._trigonometric import extension, modulation, negation

Function = Callable[[Reals], Array]


@dataclass(frozen=True)
class Line:
    """An axis, and its real share `symbol(θ)` of the eigenvalue of a wave exp(iθj), for |θ| ≤ π.

    A `rising` symbol is even and grows with |θ|. Only on a periodic axis may a symbol be other than even.
    """

    axis: Axis
    symbol: Function
    rising: bool = True

    def __post_init__(self) -> None:
        if "robin" in (self.axis.low, self.axis.high):
            raise NotApplicableError("no sine or cosine transform diagonalizes a Robin side")
        if self.axis.cells & (self.axis.cells - 1):
            raise NotApplicableError(f"grid.cells has {self.axis.cells}, which is no power of two")

    @property
    def ring(self) -> int:
        """The qubits of the ring."""
        return self.axis.cells.bit_length() - self.axis.periodic

    @property
    def offset(self) -> float:
        """½ between unlike ends, where a mode fits an odd number of quarter waves, and otherwise 0."""
        return 0.5 if self.axis.low != self.axis.high else 0.0

    @property
    def sines(self) -> bool:
        """Whether both ends are Dirichlet ends, so that no mode has θ = 0 or π."""
        return self.axis.low == self.axis.high == "dirichlet"

    def angles(self, k: Array) -> Reals:
        """θ for signed wavenumbers k."""
        return np.asarray(2 * pi * (k + self.offset) / 2.0**self.ring)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value of the symbol, from 4,097 angles unless it is rising."""
        angles = [float(self.axis.angles(np.array(0))), pi] if self.rising else np.linspace(-pi, pi, 4097)
        values = self.symbol(np.asarray(angles))
        return float(values.min()), float(values.max())

    def wavenumbers(self) -> Array:
        """k for each coefficient of `transformed`."""
        if self.axis.periodic:
            return np.asarray(fft.fftfreq(self.axis.cells, 1 / self.axis.cells))
        return np.arange(len(self.axis.nodes)) + self.sines

    def transformed(self, amplitudes: Array, along: int = 0) -> Array:
        """The coefficients of the modes, computed classically."""
        if self.axis.periodic:
            return np.asarray(fft.fft(amplitudes, axis=along, norm="ortho"))
        transform = fft.dst if self.axis.low == "dirichlet" else fft.dct
        return np.asarray(transform(amplitudes, 3 if self.offset else 1, axis=along, norm="ortho"))


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues λ = shift + Σ_r lines[r].symbol(θ_r)."""

    lines: tuple[Line, ...]
    shift: float = 0.0

    @staticmethod
    def of(operator: Operator) -> "Spectrum":
        """λ = c + Σ_r a_r·(2/h_r)²·sin²(θ_r/2). Raises `NotApplicableError` for any other operator."""
        if not isinstance(operator, GridOperator):
            raise NotApplicableError(
                "the transforms diagonalize finite differences on a grid, and not elements"
            )

        def line(axis: Axis, low: float, high: float) -> Line:
            return Line(axis, lambda angles: (low + high) / 2 * axis.symbol(angles))

        lines = tuple(line(x, *a.bounds()) for x, a in zip(operator.axes, operator.diffusion, strict=True))
        for coefficient in (*operator.diffusion, operator.reaction):
            low, high = coefficient.bounds()
            if high - low > 1e-14 * abs(high):
                raise NotApplicableError(f"{coefficient.key} varies in space")
        return Spectrum(lines, sum(operator.reaction.bounds()) / 2)

    @property
    def box(self) -> Box:
        axes = [line.axis for line in self.lines]
        return Box(tuple(axis.nodes for axis in axes), tuple(axis.qubits for axis in axes))

    @property
    def lowest(self) -> float:
        return self.shift + sum(line.extremes[0] for line in self.lines)

    def eigenvalues(self, angles: Sequence[Reals]) -> Reals:
        """λ for every choice of one angle an axis, with axis 0 fastest."""
        shares = [line.symbol(theta) for line, theta in zip(self.lines, angles, strict=True)]
        return np.asarray(self.shift + reduce(np.add.outer, shares[::-1])).ravel()

    def matrix(self, function: Function) -> Array:
        """function(A) as a dense matrix, for comparison."""
        basis = reduce(np.kron, [line.transformed(np.eye(len(line.axis.nodes))) for line in self.lines[::-1]])
        values = function(self.eigenvalues([line.angles(line.wavenumbers()) for line in self.lines]))
        return np.asarray(basis.conj().T * values @ basis)


@dataclass(frozen=True)
class Band:
    """The wavenumbers −W ≤ k < W of a line, with 2W = 2^bits, and the qubits `wires` of its ring.

    After `transform`, the qubits `index` hold k + W, and the qubits `beyond` are zero just inside the band.
    The index stays in reversed order, so nothing is swapped.
    """

    line: Line
    bits: int
    wires: tuple[int, ...]

    @property
    def index(self) -> tuple[int, ...]:
        return self.wires[::-1][: self.bits]

    @property
    def beyond(self) -> tuple[int, ...]:
        return self.wires[::-1][self.bits :]

    @property
    def lopsided(self) -> bool:
        """Whether the band holds k = −W and lacks its mirror image W."""
        return bool(self.beyond) and not self.line.offset

    @property
    def foldable(self) -> bool:
        """Whether k = −W, which `fold` can confuse with 0, may be ignored."""
        line = self.line
        return line.rising and (bool(self.beyond) or "dirichlet" in (line.axis.low, line.axis.high))

    def transform(self, reach: int) -> Step:
        axis, ring = self.line.axis, self.line.ring
        parts: list[Block] = [
            modulation(ring, 2 ** (self.bits - 1) - self.line.offset),
            butterflies(ring, self.bits, reach, -1),
        ]
        if not axis.periodic:
            parts.insert(0, extension(ring - 1, axis.high == "dirichlet", "neumann" in (axis.low, axis.high)))
        return on(Composite("to modes", ring, [on(part, range(ring)) for part in parts]), self.wires)

    def fold(self) -> list[Step]:
        """Leave |k + offset| − offset in all of `index` but its last qubit."""
        *low, sign = self.index
        mirror = [on(CX, sign, q) for q in low] if self.line.offset else [on(negation(len(low)), low, sign)]
        return around([on(X, sign)], mirror)
