"""Block encodings of a user's own matrix, by the construction that suits its structure (Li, §1.11, §1.13).

For N rows, the forms have these alphas and gates:

    diagonal              the greatest modulus                     O(N)
    circulant, toeplitz   by shifts, Σ |diagonal|                  O(log N) a diagonal
                          by the QFT, the peak of the symbol       O(N)
    banded                Σ each diagonal's greatest modulus       O(N) a diagonal that varies
    sparse                at most √(‖A‖₁‖A‖∞)                      O(m log m) for m entries
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qpde import _limits
from qpde._arrays import Array, Indices
from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.encodings._encoding import Encoding, unitary
from qpde.encodings._input import read_matrix
from qpde.encodings._matrices._stencil import Offset, Weight, stencil
from qpde.encodings._space import interval, leaking
from qpde.encodings._sparse import sparse_access
from qpde.encodings._tables import diagonal
from qpde.primitives._fourier import qft
from qpde.problems.checks import numbers, per_axis, whole
from qpde.problems.names import suggestion
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.samples import Samples

_MOST_DIAGONALS = 64
"""Each diagonal of a band takes an adder of its own."""


def encode(matrix: ArrayLike | sparse.sparray | str | os.PathLike[str], form: str = "auto") -> Encoding:
    """An exact encoding of an array, a SciPy sparse matrix, or the Matrix Market file at a path. `form` is
    "diagonal", "circulant", "toeplitz", "banded" or "sparse", and by default the cheapest that fits.

    The matrix may be rectangular or complex. The cheapest form is the one with the least alpha × CX.

    >>> qpde.encodings.encode([[2, -1], [-1, 2]]).alpha
    3.0
    """
    if not isinstance(form, str) or form not in ("auto", *_FORMS):
        raise InputError(f"form: there is no form {form!r}. {suggestion(str(form), ['auto', *_FORMS])}")
    entries = read_matrix(matrix)
    found: list[Encoding] = []
    refusals: list[InputError] = []
    for name in _FORMS if form == "auto" else [form]:
        try:
            found += _FORMS[name](entries)
        except (NotApplicableError, LimitError) as refusal:
            refusals.append(refusal)
    if not found:
        if isinstance(refusals[-1], LimitError):
            raise refusals[-1]
        raise NotApplicableError(f'form: {form} does not apply, as {refusals[-1]}. Use "auto" or "sparse".')
    best = min(found, key=lambda e: e.alpha * max(e.counts().cx, 1)) if len(found) > 1 else found[0]
    hermitian = len(set(entries.shape)) == 1 and abs(entries - entries.conj().T).max() <= 1e-15 * best.alpha
    return replace(best, _matrix=entries.toarray, _hermitian=bool(hermitian))


def toeplitz(
    diagonals: Mapping[int, complex] | Mapping[tuple[int, ...], complex],
    size: int | Sequence[int],
    periodic: bool | Sequence[bool] = False,
) -> Encoding:
    """The Toeplitz matrix A[i, i + k] = diagonals[k] with `size` rows, as a sum of shifts with
    alpha = Σ |diagonals[k]|. If it is `periodic`, the diagonals wrap around.

    With a `size` for each of several axes, the first of which runs fastest, each k is a tuple. The gates grow
    as the logarithm of the size.

    >>> qpde.encodings.toeplitz({-1: -1, 0: 2, 1: -1}, 2**20).alpha
    4.0
    """
    sizes = per_axis(size, "size")
    wraps = list(periodic) if np.iterable(periodic) else [periodic] * len(sizes)
    if len(wraps) != len(sizes) or not all(isinstance(w, bool | np.bool_) for w in wraps):
        raise InputError(f"periodic: expected True, False or one of them an axis, got {periodic!r}")
    if not isinstance(diagonals, Mapping) or not diagonals:
        raise InputError("diagonals: expected a dict from offsets to numbers, such as {-1: -1, 0: 2, 1: -1}")
    terms: dict[Offset, Weight] = {}
    for key, value in diagonals.items():
        offset = tuple(whole(k, "diagonals", -np.inf) for k in (key if isinstance(key, tuple) else [key]))
        if len(offset) != len(sizes):
            raise InputError(f"diagonals: the offset {key!r} needs one integer an axis, {len(sizes)} in all")
        terms[offset] = terms.get(offset, 0) + numbers(value, f"diagonals[{key!r}]", ndim=0).item()
    return stencil(_box(*sizes), terms, [bool(wrap) for wrap in wraps])


def _diagonal(entries: sparse.coo_array) -> list[Encoding]:
    if _offsets(entries, False).any():
        raise NotApplicableError("the matrix has entries off its diagonal")
    values = np.pad(entries.diagonal(), (0, max(entries.shape) - min(entries.shape)))
    return [_corner(diagonal(values), entries.shape)]


def _circulant(entries: sparse.coo_array) -> list[Encoding]:
    if len(set(entries.shape)) > 1:
        raise NotApplicableError("the matrix is not square")
    return _constant_diagonals(entries, True)


def _constant_diagonals(entries: sparse.coo_array, periodic: bool = False) -> list[Encoding]:
    """Encodings of a Toeplitz matrix: a stencil, and the corner of a circulant that the QFT diagonalizes."""
    (rows, columns), size = entries.shape, max(entries.shape)
    offsets, first, which, counts = np.unique(_offsets(entries, periodic), True, True, True)
    lengths = size if periodic else np.minimum(rows, columns - offsets) - np.maximum(0, -offsets)
    values = entries.data[first]
    if np.any(counts != lengths) or np.any(entries.data != values[which]):
        lines = "wrapped diagonals" if periodic else "diagonals"
        raise NotApplicableError(f"the matrix is not constant along its {lines}")
    found = []
    if len(offsets) <= _MOST_DIAGONALS:
        terms: dict[Offset, Weight] = {(int(k),): v.item() for k, v in zip(offsets, values, strict=True)}
        found.append(stencil(_box(size), terms, [periodic]))
    ring = size
    if not periodic or size & size - 1:
        if periodic:  # a wrapped diagonal is two plain ones
            values = np.append(values, values[offsets > 0])
            offsets = np.append(offsets, offsets[offsets > 0] - size)
        ring = max(size, rows + int(offsets.max()), columns - int(offsets.min()))
    if size > 1 and (not found or ring <= _MOST_DIAGONALS * len(offsets)):
        found.append(_by_fourier(offsets, values, qubits_for(ring)))
    return [_corner(encoding, entries.shape) for encoding in found]


def _by_fourier(offsets: Indices, values: Array, qubits: int) -> Encoding:
    row = np.zeros(1 << qubits, dtype=complex)
    row[offsets] = values
    symbol, transform = np.fft.ifft(row, norm="forward"), unitary(qft(qubits))
    real = abs(symbol.imag).max() <= 1e-15 * abs(symbol).max()
    return transform @ diagonal(symbol.real if real else symbol) @ transform.H


def _banded(entries: sparse.coo_array) -> list[Encoding]:
    """A band matrix as a stencil with variable coefficients. Its diagonals wrap if that makes them fewer."""
    (rows, columns), size = entries.shape, max(entries.shape)
    plain, wrapped = (np.unique(_offsets(entries, wrap)) for wrap in (False, rows == columns))
    periodic = len(wrapped) < len(plain)
    offsets = wrapped if periodic else plain
    if len(offsets) > min(_MOST_DIAGONALS, _limits.TABLE_ENTRIES // size):
        raise NotApplicableError(f"the matrix has {len(offsets):,} diagonals, too many for its size")
    bands = np.zeros((len(offsets), size), dtype=entries.dtype)
    bands[np.searchsorted(offsets, _offsets(entries, periodic)), entries.coords[0]] = entries.data
    terms: dict[Offset, Weight] = {}
    for k, band in zip(offsets.tolist(), bands, strict=True):
        inside = np.arange(size) if periodic else np.arange(size).clip(max(-k, 0), min(rows, columns - k) - 1)
        terms[k,] = Samples.of(band[inside], _box(size), "matrix")
    return [_corner(stencil(_box(size), terms, [periodic]), entries.shape)]


_FORMS: dict[str, Callable[[sparse.coo_array], list[Encoding]]] = {
    "diagonal": _diagonal,
    "circulant": _circulant,
    "toeplitz": _constant_diagonals,
    "banded": _banded,
    "sparse": lambda entries: [sparse_access(entries)],
}


def _offsets(entries: sparse.coo_array, periodic: bool) -> Indices:
    offsets = entries.coords[1].astype(np.int64) - entries.coords[0]
    return np.asarray(offsets % entries.shape[0] if periodic else offsets)


def _box(*sizes: int) -> Box:
    return Box(tuple(map(range, sizes)), tuple(map(qubits_for, sizes)))


def _corner(encoding: Encoding, shape: tuple[int, int]) -> Encoding:
    """The leading submatrix of this shape, for an encoding whose rows and columns are the first states."""
    if encoding.shape == shape:
        return encoding
    rows, columns = (leaking(space, space._excluded) for space in map(interval, shape))
    return encoding._derived(
        rows=rows, columns=columns, _matrix=lambda: encoding.matrix()[: shape[0], : shape[1]]
    )
