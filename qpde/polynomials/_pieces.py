"""Piecewise polynomials of an integer, on the dyadic intervals that its leading bits select."""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qpde._arrays import Indices, Reals
from qpde._errors import LimitError

RealFunction = Callable[[Reals], Reals]

_DEGREES = (12, 8, 6, 4, 3, 2, 1, 0)
_PROBES = 48
_MOST_PIECES = 4000
_CHEBYSHEV = (1 - np.cos(np.linspace(0, math.pi, _PROBES))) / 2

CX_A_QUBIT = ContextVar("CX_A_QUBIT", default=100.0)
"""The price of a qubit in arithmetic. A compile raises it while its circuit is too wide."""


@dataclass(frozen=True)
class Piece:
    """The polynomial Σ_i coefficients[i]·τ^i on the inputs that begin with `prefix`, mapped to −1 ≤ τ ≤ 1.

    It takes `digits` bits of τ to stay within the tolerance.
    """

    prefix: tuple[int, ...]
    coefficients: Reals
    digits: int


@dataclass(frozen=True)
class Pieces:
    """The pieces of some functions of a signed integer of `bits` bits, chosen by a label above it."""

    pieces: tuple[Piece, ...]
    bits: int
    degree: int
    tolerance: float

    @cached_property
    def digits(self) -> int:
        return max(1, *(piece.digits for piece in self.pieces)) if self.degree else 0

    @property
    def fraction(self) -> int:
        """The binary places with which rounding in Horner's rule takes a quarter of the tolerance."""
        return math.ceil(math.log2((self.degree * (self.digits + 0.5) + 0.5) * 4 / self.tolerance))

    @cached_property
    def magnitudes(self) -> list[float]:
        """Bounds on the partial results of Horner's rule, from the last one to the leading coefficient."""
        sizes = np.zeros((len(self.pieces), self.degree + 1))
        for row, piece in zip(sizes, self.pieces, strict=True):
            row[: len(piece.coefficients)] = abs(piece.coefficients)
        tails = np.cumsum(sizes[:, ::-1], axis=1).max(axis=0)[::-1]
        return [float(tail) + self.tolerance for tail in tails]

    @property
    def magnitude(self) -> float:
        return self.magnitudes[0]

    @cached_property
    def _widths(self) -> Indices:
        return np.array([register_size(magnitude, self.fraction) for magnitude in self.magnitudes])

    @property
    def expense(self) -> float:
        """The `cost` with a price on the qubits of the registers, by which the degree is chosen."""
        return self.cost + CX_A_QUBIT.get() * float(self._widths.sum() + self._widths[1:].sum())

    @cached_property
    def cost(self) -> float:
        """An estimate of the CX count of look-up and evaluation."""
        widths = self._widths
        digits = np.minimum(self.digits, widths[1:] - 1)
        look_up = widths.sum() / 2 + 3 * self.digits + 7
        products = 11 * digits @ (widths[1:] - digits / 2) + 10 * widths[:-1].sum()
        return float(len(self.pieces) * look_up + products)

    def table(self) -> Reals:
        """The polynomials at every input, by its bits. An evaluation in gates adds half the tolerance."""
        counts = (2 ** (self.bits - len(piece.prefix)) for piece in self.pieces)
        pairs = zip(self.pieces, counts, strict=True)
        return np.concatenate([np.polyval(p.coefficients[::-1], 2 * np.arange(n) / n - 1) for p, n in pairs])


def register_size(magnitude: float, fraction: int) -> int:
    """The bits of a signed number up to `magnitude`, with `fraction` binary places."""
    return max(math.ceil(math.log2(magnitude * (1 + 1e-9))) + fraction + 1, 2)


def fit(functions: Sequence[RealFunction], bits: int, tolerance: float, relative: float = 0.0) -> Pieces:
    """The cheapest pieces for an error of `tolerance` + `relative`·|value|.

    Half of that goes to the polynomials, a quarter to the digits of τ and a quarter to rounding. A piece is
    checked on all of its inputs if they are few, and otherwise on Chebyshev points.
    """
    best = None
    for degree in (degree for degree in _DEGREES if degree < 1 << bits - 1):
        most = _MOST_PIECES if best is None else min(_MOST_PIECES, int(best.expense / 7))
        found = _bisect(functions, bits, degree, tolerance, relative, most)
        if found is None or (best and found.expense > 1.5 * best.expense):
            break
        best = found if best is None or found.expense < best.expense else best
    if best is None:
        raise LimitError(
            f"tolerance: the filter takes more than {_MOST_PIECES:,} polynomial pieces at this precision; "
            "loosen the tolerance, or use fewer cells"
        )
    return best


def _offsets(free: int) -> Reals:
    """The sample points in an interval of 2^free inputs, as offsets from its start."""
    size = 2.0**free
    return np.arange(size) if size <= _PROBES else np.rint(_CHEBYSHEV * (size - 1))


def _sample(function: RealFunction, starts: Sequence[int], free: int) -> Reals:
    """The values at the probes of each interval, as rows."""
    inputs = np.array(starts, dtype=float)[:, None] + _offsets(free)
    return function(inputs.ravel()).reshape(inputs.shape)


@lru_cache(maxsize=1024)
def _least_squares(free: int, degree: int) -> tuple[Reals, Reals, Reals]:
    """The powers of τ at the probes, and Q and R⁻¹ of their factorization QR.

    There are at most half as many powers as probes. An interpolant of a jump would have large coefficients,
    which lengthen the registers of all the pieces.
    """
    offsets = _offsets(free)
    count = min(degree + 1, max(len(offsets) // 2, 1))
    powers = np.vander(2 * offsets / 2.0**free - 1, count, increasing=True)
    basis, triangle = np.linalg.qr(powers)
    return powers, basis, np.asarray(np.linalg.inv(triangle), dtype=float)


def _bisect(
    functions: Sequence[RealFunction], bits: int, degree: int, tolerance: float, relative: float, most: int
) -> Pieces | None:
    """Halve each interval until a polynomial fits it, or give up past `most` pieces."""
    label = (len(functions) - 1).bit_length()
    pieces: list[Piece] = []
    for index, function in enumerate(functions):
        head = tuple(index >> bit & 1 for bit in reversed(range(label)))
        starts, free = [0, -1 << bits - 1], bits - 1
        while starts:
            if len(pieces) + len(starts) > max(most, 2 * len(functions)):
                return None
            halves = []
            fits = _fit_rows(_sample(function, starts, free), free, degree, tolerance, relative)
            for start, found in zip(starts, fits, strict=True):
                if found is None:
                    halves += [start, start + (1 << free - 1)]
                else:
                    prefix = (start >> bit & 1 for bit in reversed(range(free, bits)))
                    pieces.append(Piece((*head, *prefix), *found))
            starts, free = halves, free - 1
    return Pieces(tuple(sorted(pieces, key=lambda piece: piece.prefix)), bits, degree, tolerance)


def _fit_rows(
    values: Reals, free: int, degree: int, tolerance: float, relative: float
) -> list[tuple[Reals, int] | None]:
    """For each row of probed values, the coefficients and the digits of τ, if a polynomial fits it."""
    powers, basis, solver = _least_squares(free, degree)
    allowed, rises = tolerance + relative * abs(values).min(axis=1), values - values[:, :1]
    coefficients = rises @ basis @ solver.T
    fits = abs(coefficients @ powers.T - rises).max(axis=1) <= 0.45 * allowed
    slopes = abs(coefficients) @ np.arange(len(solver))
    digits = np.ceil(np.log2(np.maximum(8 * slopes / allowed, 1)))
    coefficients[:, 0] += values[:, 0]
    return [(row, int(n)) if ok else None for row, n, ok in zip(coefficients, digits, fits, strict=True)]
