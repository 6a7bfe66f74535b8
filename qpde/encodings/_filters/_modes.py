"""The modes of a constant-coefficient operator, and the transforms into their basis (Li, §1.7, §2.3).

Every axis becomes a ring: a periodic one is one already, and any other is extended to twice its length, oddly
at a Dirichlet end and evenly at a Neumann end. On the ring the modes are waves exp(iθj).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import pi
from typing import Literal

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import fft

from qpde._arrays import Array, Reals
from qpde._errors import NotApplicableError
from qpde.blocks.block import Block, Composite, Control, Step, around, on
from qpde.blocks.elementary import CX, X
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.wide import NARROW, Taps, narrowed
from qpde.discretize.operator import Elliptic
from qpde.primitives._fourier import butterflies
from qpde.primitives._trigonometric import extension, modulation, negation, staggered_extension
from qpde.problems.couplings import extremes
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.samples import Samples

SymbolFunction = Callable[[Reals], Array]


@dataclass(frozen=True)
class Line:
    """One axis, and the real term `symbol(θ)` that it adds to the eigenvalue of a wave exp(iθj), |θ| ≤ π.

    A `rising` symbol is even and grows with |θ|. Only on a periodic axis may a symbol be other than even.
    With `edges`, the line carries slopes on its edges, whose parity at each end is the other one.
    """

    axis: Axis
    symbol: SymbolFunction
    rising: bool = True
    edges: bool = False

    def __post_init__(self) -> None:
        if "robin" in (self.axis.low, self.axis.high):
            raise NotApplicableError("no sine or cosine transform diagonalizes a Robin side")

    @property
    def period(self) -> int:
        """The number of points on the ring."""
        return self.axis.cells if self.axis.periodic else 2 * self.axis.cells

    @property
    def odd_part(self) -> int:
        """The greatest odd divisor of the period."""
        return self.period // (self.period & -self.period)

    @property
    def ring(self) -> int:
        """The number of qubits of the ring."""
        return qubits_for(self.period)

    @property
    def offset(self) -> float:
        """The shift of the wavenumbers: ½ between unlike ends, where modes are odd quarter waves, else 0."""
        return 0.5 if self.axis.low != self.axis.high else 0.0

    @property
    def sines(self) -> bool:
        """Whether it has nodes between two Dirichlet ends, so that no mode has θ = 0 or π."""
        return self.axis.low == self.axis.high == "dirichlet" and not self.edges

    @property
    def places(self) -> range:
        return self.axis.edges if self.edges else self.axis.nodes

    def angles(self, k: Array) -> Reals:
        """The angles θ of signed wavenumbers k."""
        return np.asarray(2 * pi * ((k + self.offset) / self.period))

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value of the symbol, from 4,097 angles unless it is rising."""
        first = float(self.angles(np.array(int(self.sines))))
        angles = [first, pi] if self.rising else np.linspace(-pi, pi, 4097)
        values = self.symbol(np.asarray(angles))
        return float(values.min()), float(values.max())

    def wavenumbers(self) -> Array:
        """The wavenumber k of each coefficient that `transformed` returns."""
        if self.axis.periodic:
            return np.rint(fft.fftfreq(self.axis.cells) * self.axis.cells)
        odd = self.axis.low == self.axis.high == ("neumann" if self.edges else "dirichlet")
        return np.arange(len(self.places)) + odd

    def transformed(self, amplitudes: Array, along: int = 0) -> Array:
        """The coefficients of the modes, computed classically."""
        if self.axis.periodic:
            return np.asarray(fft.fft(amplitudes, axis=along, norm="ortho"))
        transform = fft.dst if (self.axis.low == "dirichlet") != self.edges else fft.dct
        kind: Literal[1, 2, 3, 4] = (4 if self.edges else 3) if self.offset else (2 if self.edges else 1)
        return np.asarray(transform(amplitudes, kind, axis=along, norm="ortho"))


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues λ = shift + Σ_r lines[r].symbol(θ_r)."""

    lines: tuple[Line, ...]
    shift: float = 0.0

    @staticmethod
    def of(operator: Elliptic) -> "Spectrum":
        """The spectrum c + Σ_r a_r·(2/h_r)²·sin²(θ_r/2)·|q_r|², or `NotApplicableError` if it is no such sum.

        c is the reaction. Axis r has the diffusion a_r, the spacing h_r and the wide stencil's factor q_r.
        """
        grid, lines = _grid_lines(operator, robin_as_neumann=False)
        return Spectrum(lines, _constant(grid.reaction))

    @staticmethod
    def kinetic(operator: Elliptic) -> "tuple[Spectrum, Samples]":
        """The spectrum without the reaction, and the reaction, which may vary and holds any Robin sides."""
        grid, lines = _grid_lines(operator, robin_as_neumann=True)
        return Spectrum(lines), grid.reaction

    @property
    def box(self) -> Box:
        axes = [line.axis for line in self.lines]
        return Box(tuple(axis.nodes for axis in axes), tuple(axis.qubits for axis in axes))

    @property
    def lowest(self) -> float:
        return self.shift + sum(line.extremes[0] for line in self.lines)

    def eigenvalues(self, angles: Sequence[Reals]) -> Reals:
        """The eigenvalue for every choice of one angle on each axis, with axis 0 fastest."""
        shares = [line.symbol(theta) for line, theta in zip(self.lines, angles, strict=True)]
        return np.asarray(self.shift + reduce(np.add.outer, shares[::-1])).ravel()

    def basis(self) -> Array:
        """The transform as a dense matrix, for comparison."""
        return reduce(np.kron, [line.transformed(np.eye(len(line.axis.nodes))) for line in self.lines[::-1]])

    def matrix(self, function: SymbolFunction) -> Array:
        """function(A) as a dense matrix, for comparison."""
        basis = self.basis()
        values = function(self.eigenvalues([line.angles(line.wavenumbers()) for line in self.lines]))
        return np.asarray(basis.conj().T * values @ basis)


def all_choices(values: Sequence[Reals]) -> list[Reals]:
    """Every choice of one value on each axis, with axis 0 fastest, as one flat array an axis."""
    return [part.ravel(order="F") for part in np.meshgrid(*values, indexing="ij")]


def _grid_lines(operator: Elliptic, robin_as_neumann: bool) -> tuple[GridOperator, tuple[Line, ...]]:
    """The grid operator and its lines. A Robin end may count as Neumann, as the reaction holds the rest."""
    grid, taps = narrowed(operator)
    if not isinstance(grid, GridOperator):
        raise NotApplicableError(
            f"the transforms diagonalize finite differences on a grid, and the problem has {grid.described}"
        )

    def line(axis: Axis, diffusion: Samples, q: Taps) -> Line:
        if robin_as_neumann:
            low, high = (kind.replace("robin", "neumann") for kind in (axis.low, axis.high))
            axis = replace(axis, low=low, high=high)
        a = _constant(diffusion)
        if q == NARROW:
            return Line(axis, lambda angles: a * axis.symbol(angles))
        slope = (q.squared * Chebyshev([1, -1])).deriv()  # of the symbol, in cos θ
        return Line(axis, lambda t: a * axis.symbol(t) * abs(q.symbol(t)) ** 2, extremes(slope)[1] <= 0)

    return grid, tuple(map(line, grid.axes, grid.diffusion, taps))


def _constant(coefficient: Samples) -> float:
    low, high = coefficient.bounds()
    if high - low > 1e-14 * abs(high):
        raise NotApplicableError(f"{coefficient.key} varies in space")
    return (low + high) / 2


@dataclass(frozen=True)
class Band:
    """The wavenumbers −W ≤ k < W of a line, with 2W = 2^bits, and the qubits `wires` of its ring.

    After `transform`, the qubits `index` hold k + W, and the qubits `beyond` are zero just inside the band.
    The index stays in reversed order, so nothing is swapped.
    The ring has 2ⁿ points; `band_on` gives the band for any other number. Its transform may need some `spare`
    qubits, which are zero before and after it.
    """

    line: Line
    bits: int
    wires: tuple[int, ...]
    spare: tuple[int, ...] = ()

    @property
    def added(self) -> int:
        """The number of qubits that it takes beside the axis's register."""
        return len(self.wires) + len(self.spare) - self.line.axis.qubits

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

    @property
    def lossy(self) -> bool:
        """Whether the transform shrinks some modes, so that even a unitary filter can fail."""
        return False

    def compensation(self, k: Array) -> Reals:
        """The factor on each wavenumber that makes up for what the transform and its inverse lose."""
        return np.ones(np.shape(k))

    @property
    def greatest_compensation(self) -> float:
        highest = min(1 << self.bits - 1, (self.line.period - 1) // 2)
        return float(self.compensation(np.array(highest)))

    def transform(self, reach: int, on_edges: Sequence[Control] | None = None) -> list[Step]:
        """The steps from nodal values to modes, or from edge values where the conditions `on_edges` hold."""
        axis, ring = self.line.axis, self.line.ring
        if self.line.odd_part > 1:
            raise NotApplicableError(f"grid.cells has {axis.cells}, which is no power of two")
        parts: list[Block] = [
            modulation(ring, 2 ** (self.bits - 1) - self.line.offset),
            butterflies(ring, self.bits, reach, -1),
        ]
        fourier = on(Composite("to modes", ring, [on(part, range(ring)) for part in parts]), self.wires)
        if axis.periodic:
            return [fourier]
        odd, ends = axis.high == "dirichlet", "neumann" in (axis.low, axis.high)
        if on_edges is None:
            return [on(extension(ring - 1, odd, ends), self.wires), fourier]
        mirrored = staggered_extension(ring - 1, odd, ends, tuple(bit for _, bit in on_edges))
        return [on(mirrored, self.wires, (qubit for qubit, _ in on_edges)), fourier]

    def fold(self) -> list[Step]:
        """Leave |k + offset| − offset in all of `index` but its last qubit."""
        *low, sign = self.index
        mirror = [on(CX, sign, q) for q in low] if self.line.offset else [on(negation(len(low)), low, sign)]
        return around([on(X, sign)], mirror)
