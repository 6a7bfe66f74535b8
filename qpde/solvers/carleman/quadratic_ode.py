"""The public solver for u′ = f₀ + F₁u + F₂(u⊗u) with a user's own matrices or encodings (Li, §5.3)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qpde._errors import InputError, NotApplicableError
from qpde.discretize.convergence.majorant import MOST_LEVELS, Majorant
from qpde.encodings._encoding import Encoding
from qpde.encodings._input import read_matrix
from qpde.encodings._matrices._encode import encode
from qpde.problems.checks import numbers, whole, within
from qpde.solvers.carleman.lifting import TRUNCATION, Forcing, Lifting
from qpde.solvers.flows.flow import gain
from qpde.solvers.flows.input import (
    DENSE_ROWS,
    SourceLike,
    encoded_column,
    encoded_generator,
    encoded_sources,
    spectral_bounds,
)

Matrix = Encoding | ArrayLike | sparse.sparray

_FIT = 1e-3
"""The share of the tolerance for fitting a source in time. It is small, as lifting magnifies that error."""


def quadratic_ode(
    linear: Matrix | None,
    quadratic: Matrix,
    initial: Encoding | ArrayLike | None,
    time: float,
    *,
    source: SourceLike | None = None,
    level: int | None = None,
    solver: str = "auto",
    tolerance: float = 1e-3,
    growth: float | None = None,
) -> Encoding:
    """Encode the solution of u′ = f₀ + F₁u + F₂(u⊗u) at `time`, by Carleman linearization (Li, §5.3). F₁ is
    `linear`, F₂ is `quadratic`, and f₀ is the `source`.

    The tensor powers u, u⊗u, … obey a linear system, which is truncated and solved as by `linear_ode`.

    Args:
        linear: F₁, as an array, a sparse matrix or an encoding; None for zero.
        quadratic: F₂, in the same forms, with N rows and N² columns.
        initial: u(0), as an array or an encoded vector. With a source it may be None.
        time: The final time.
        source: f₀, as an array, an encoded vector, or a function from a time to an array.
        level: The highest tensor power. The target is then the system truncated there. Without it the
            target is u itself, and the level is the least that a bound on the truncation allows.
        solver: A method of `linear_ode`.
        tolerance: A bound on the error, relative to ‖u(0)‖ + ∫‖f₀‖dt. For an encoding its alpha is the norm.
        growth: An upper bound on the eigenvalues of (F₁ + F₁†)/2, for an encoding of over 1,024 rows.

    >>> u = qpde.encodings.quadratic_ode([[-1]], [[0.2]], [0.5], time=1.0, solver="taylor")
    >>> qpde.encodings.simulate(u).real.round(2)  # u′ = −u + u²/5
    array([0.2])
    """
    time, tolerance = within(time, "time", 1e-100, 1e100), within(tolerance, "tolerance", 1e-9, 1)
    if level is not None and whole(level, "level") > MOST_LEVELS:
        raise InputError(f"level: {level} is past the limit; give at most {MOST_LEVELS}")
    second, norm = _quadratic(quadratic)
    size = second.shape[0]
    first, centre, bottom, top = _linear(linear, size, growth)
    start = encoded_column(initial, size, "initial")
    if start and start.shape[1] > 1:
        raise InputError(f"initial: expected one vector, got an encoding of shape {start.shape}")
    sources, driven, missed = encoded_sources(source, size, time, _FIT * tolerance / gain(top, time))
    if start is None and not sources:
        raise InputError("initial: it and the source are zero, and so is the solution; give either")
    forcing = Forcing(sources, not callable(source), missed)
    bounds = Majorant(time, start.alpha + start.error if start else 0.0, forcing.peak, top, bottom, {2: norm})
    data_norm = driven + (start.alpha if start else 0.0)
    try:
        count = whole(level, "level") if level else bounds.level(TRUNCATION * tolerance * data_norm, "level")
    except NotApplicableError as reason:
        raise InputError(f"level: {reason}.") from None
    truncation = 0.0 if level else bounds.error(count)
    matrices = {1: first, 2: second} if first else {2: second}
    lifting = Lifting(matrices, centre, start, forcing, bounds, count, solver)
    state = lifting.solved(tolerance - truncation / data_norm, data_norm, "solver").state
    return replace(state, error=state.error + truncation)


def _quadratic(given: Matrix) -> tuple[Encoding, float]:
    """F₂ and a bound on its norm."""
    matrix = given if isinstance(given, Encoding) else _entries(given, "quadratic")
    rows, columns = matrix.shape
    if columns != rows**2:
        raise InputError(
            f"quadratic: its shape is {matrix.shape}; with {rows} rows it takes {rows**2} columns"
        )
    if isinstance(matrix, Encoding):
        return matrix, matrix.alpha + matrix.error
    if not matrix.nnz:
        raise InputError("quadratic: it is zero, so the equation is linear; use `linear_ode`")
    return encode(matrix), math.sqrt(spectral_bounds(matrix @ matrix.conj().T)["norm"])


def _linear(
    given: Matrix | None, size: int, growth: float | None
) -> tuple[Encoding | None, float, float, float]:
    """F₁ less a multiple of the identity, that multiple, and the ends of its Hermitian part's spectrum."""
    if given is None:
        return None, 0.0, 0.0, 0.0
    matrix = given if isinstance(given, Encoding) else _entries(given, "linear")
    if matrix.shape != (size, size):
        raise InputError(f"linear: its shape is {matrix.shape}, and `quadratic` asks for {(size, size)}")
    bound = None if growth is None else within(growth, "growth", -1e100, 1e100)
    if isinstance(matrix, Encoding):
        parts = encoded_generator(matrix, 1.0, bound).parts
        top = parts["growth"] if size <= DENSE_ROWS else bound
        return matrix, 0.0, parts.get("floor", -matrix.alpha - matrix.error), float(top or 0.0)
    centre, ends = float(np.median(matrix.diagonal().real)), spectral_bounds(matrix)
    rest = sparse.csr_array(matrix - centre * sparse.eye_array(size))
    return encode(rest) if rest.count_nonzero() else None, centre, ends["floor"], ends["growth"]


def _entries(given: Any, key: str) -> sparse.csr_array:
    entries: Any = given if sparse.issparse(given) else numbers(given, key, ndim=2)
    matrix = sparse.csr_array(entries)
    return sparse.csr_array(read_matrix(matrix)) if matrix.count_nonzero() else sparse.csr_array(matrix.shape)
