"""Checks and encodes the L, u(0) and f that a user gives for u′ = Lu + f, and returns them as a `Flow`."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde.blocks.block import is_identity
from qpde.discretize.time.compression import tabled_history
from qpde.discretize.time.history import History
from qpde.discretize.time.profiles import Piecewise
from qpde.encodings._encoding import Encoding, combination, identity
from qpde.encodings._input import read_matrix
from qpde.encodings._matrices._encode import encode
from qpde.encodings._tables import vector
from qpde.problems.checks import numbers, within
from qpde.solvers.flows.flow import Flow, Modulated, gain
from qpde.tensors.box import Box, qubits_for

GeneratorLike = Encoding | ArrayLike | sparse.sparray | Callable[[float], ArrayLike]
SourceLike = Encoding | ArrayLike | Callable[[float], ArrayLike]

DENSE_ROWS, _VARYING = 1024, 128
"""The most rows for which eigenvalues are computed, and for which L may depend on time."""
_FIT = 0.05
"""The share of the tolerance for fitting each function of time."""


class _Generator(NamedTuple):
    """The attributes of a `Flow` that describe L, its size, and a bound on ∫‖L − its encoding‖dt."""

    parts: dict[str, Any]
    size: int
    error: float = 0.0


def as_flow(
    generator: GeneratorLike,
    initial: Encoding | ArrayLike | None,
    source: SourceLike | None,
    time: float,
    tolerance: float,
    growth: float | None,
) -> Flow:
    """The flow of a user's arguments. Without `initial` and `source`, u(0) = I and u is the propagator."""
    growth = None if growth is None else within(growth, "growth", -1e100, 1e100)
    time, tolerance = within(time, "time", 1e-100, 1e100), within(tolerance, "tolerance", 1e-9, 1)
    if isinstance(generator, Encoding):
        parts, size, error = encoded_generator(generator, time, growth)
    elif callable(generator):
        parts, size, error = _varying(generator, time, tolerance)
    else:
        parts, size, error = _from_entries(read_matrix(generator).tocsr())
    if growth is not None:
        if size <= DENSE_ROWS and growth < parts["growth"] - 1e-9 * parts["norm"] - 2 * error / time:
            raise InputError(
                f"growth: (L + L†)/2 has the eigenvalue {parts['growth']:.6g}, which is above {growth:g}; "
                "leave `growth` out"
            )
        if size > DENSE_ROWS:
            parts["growth"] = min(parts["growth"], growth + error / time)
    price = gain(parts["growth"], time)
    start = identity(size) if initial is None and source is None else encoded_column(initial, size, "initial")
    sources, driven, missed = encoded_sources(source, size, time, _FIT * tolerance / price)
    if start is None and not sources:
        raise InputError("initial: it and the source are zero, and so is the solution; give either")
    if start and sources and start.shape[1] > 1:
        raise InputError(f"initial: with a source it must be one vector, but it has shape {start.shape}")
    norm = driven + (start.alpha if start else 0.0)
    spent = price * math.exp(error) * (error + (missed + (start.error if start else 0.0)) / norm)
    if spent > 0.9 * tolerance:
        raise InputError(
            f"tolerance: the given encodings already err by {spent:.2g}; loosen it or refine them"
        )
    return Flow(time, tolerance, norm, initial=start, sources=sources, spent=spent, **parts)


def spectral_bounds(matrix: sparse.csr_array) -> dict[str, Any]:
    """The ends of the Hermitian part's spectrum and ‖L‖: exact, or for a large matrix from its row sums."""
    hermitian = (matrix + matrix.conj().T) / 2
    if matrix.shape[0] <= DENSE_ROWS:
        bottom, top = np.linalg.eigvalsh(hermitian.toarray())[[0, -1]]
        norm = float(np.linalg.norm(matrix.toarray(), 2))
    else:
        centres = hermitian.diagonal().real
        radii = abs(hermitian).sum(axis=1) - abs(centres)
        bottom, top = (centres - radii).min(), (centres + radii).max()
        norm = math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())
    return {"floor": float(bottom), "growth": float(top), "norm": norm}


def _square(shape: tuple[int, ...]) -> int:
    if shape[0] != shape[1]:
        raise InputError(f"generator: its shape {shape} is not square")
    return shape[0]


def _from_entries(matrix: sparse.csr_array) -> _Generator:
    """H, K and −iH + K for a matrix given by its entries, with the median of its diagonal as the centre."""
    size = _square(matrix.shape)
    centre, negligible = float(np.median(matrix.diagonal().real)), 1e-15 * abs(matrix).max()
    rest = matrix - centre * sparse.eye_array(size)
    forms = {"hamiltonian": 0.5j * (rest - rest.conj().T), "dissipation": (rest + rest.conj().T) / 2}
    forms = {name: part for name, part in forms.items() if abs(part).max() > negligible}
    if len(forms) == 2:
        forms["generator"] = rest
    parts = {name: encode(part) for name, part in forms.items()}
    return _Generator({**parts, "centre": centre, **spectral_bounds(matrix)}, size)


def encoded_generator(generator: Encoding, time: float, growth: float | None) -> _Generator:
    """The parts of an encoded generator. A sum such as −1j·H + K − c·identity is taken apart again."""
    size, error = _square(generator.shape), generator.error
    if size <= DENSE_ROWS:
        parts = spectral_bounds(sparse.csr_array(generator.matrix()))
        parts = {name: value + (-error if name == "floor" else error) for name, value in parts.items()}
    elif growth is None:
        raise InputError("growth: the encoding is large, so give a bound on the eigenvalues of (L + L†)/2")
    else:
        parts = {"growth": math.inf}
    terms: list[tuple[complex, Encoding]] = []
    pairs = zip(generator._coefficients, generator._children, strict=False)
    for weight, term in list(pairs) or [(1.0, generator)]:
        if is_identity(term.block) and term.rows == term.columns and not weight.imag and not term.error:
            parts["centre"] = parts.get("centre", 0.0) + weight.real * term.alpha
        else:
            terms.append((weight, term))
    weights, matrices = np.array([weight for weight, _ in terms], dtype=complex), [term for _, term in terms]
    forms = {"generator": weights}
    if all(term._hermitian for term in matrices) and not error:
        forms = {"hamiltonian": -weights.imag, "dissipation": weights.real}
    parts |= {name: combination(w.tolist(), matrices) for name, w in forms.items() if w.any()}
    return _Generator(parts, size, time * error)


def _varying(function: Callable[[float], ArrayLike], time: float, tolerance: float) -> _Generator:
    """L(t) as its mean and a few fixed matrices with profiles. Its bounds are sampled on every panel."""
    size = _square(numbers(function(0.0), "generator", ndim=2).shape)
    if size > _VARYING:
        raise LimitError(
            f"generator: one that depends on time may have {_VARYING} rows, and this has {size:,}"
        )
    value = _checked(function, (size, size), "generator")
    samples = np.array([value(t) for t in np.linspace(0, time, 65).tolist()])
    mean, (_, top, norm) = samples.mean(axis=0), _sampled_bounds(samples)
    if not norm:
        raise InputError("generator: it is zero, and a zero matrix has no encoding")
    allowed = _FIT * tolerance / gain(top, time) / (2 * time * norm * math.sqrt(size))
    fit = _history(lambda t: (value(t) - mean).ravel(), size**2, time, min(allowed, 0.01), "generator")
    steady = mean if abs(mean).max() > 1e-14 * norm else None
    if fit.norm <= 1e-13 * norm * time:
        return _from_entries(sparse.csr_array(mean))
    matrices = [(g, flat.flat().reshape(size, size)) for g, flat in fit.sources]
    panels = pairwise(matrices[0][0].edges)
    times = np.concatenate([np.linspace(a, b - 1e-9 * (b - a), 129) for a, b in panels])
    bottom, top, norm = _sampled_bounds(mean + sum(g(times)[:, None, None] * part for g, part in matrices))
    drives = tuple(Modulated(g, encode(part)) for g, part in matrices)
    parts = {"generator": None if steady is None else encode(steady), "drives": drives}
    return _Generator({**parts, "floor": bottom, "growth": top, "norm": norm}, size, fit.error)


def _sampled_bounds(matrices: Array) -> tuple[float, float, float]:
    spectra = np.linalg.eigvalsh((matrices + matrices.conj().transpose(0, 2, 1)) / 2)
    return float(spectra.min()), float(spectra.max()), float(np.linalg.norm(matrices, 2, axis=(1, 2)).max())


def encoded_column(values: Encoding | ArrayLike | None, size: int, key: str) -> Encoding | None:
    """The encoded vector, or None if it is zero."""
    if values is None:
        return None
    given = values if isinstance(values, Encoding) else numbers(values, key)
    if given.shape[0] != size:
        raise InputError(f"{key}: it has {given.shape[0]} entries, and the generator has {size} rows")
    return given if isinstance(given, Encoding) else vector(given) if given.any() else None


def encoded_sources(
    source: SourceLike | None, size: int, time: float, tolerance: float
) -> tuple[tuple[Modulated, ...], float, float]:
    """The terms of the source, ∫‖f‖dt, and the integral of their error."""
    if callable(source):
        fit = _history(_checked(source, (size,), "source"), size, time, tolerance, "source")
        return tuple(Modulated(g, vector(f.flat())) for g, f in fit.sources), fit.norm, fit.error
    if (steady := encoded_column(source, size, "source")) is None:
        return (), 0.0, 0.0
    if steady.shape[1] > 1:
        raise InputError(f"source: expected one vector, got an encoding of shape {steady.shape}")
    return (Modulated(Piecewise.constant(time), steady),), time * steady.alpha, time * steady.error


def _checked(
    function: Callable[[float], ArrayLike], shape: tuple[int, ...], key: str
) -> Callable[[float], Array]:
    def value(time: float) -> Array:
        if (array := numbers(function(time), key, len(shape))).shape != shape:
            raise InputError(f"{key}: at t = {time:g} its shape is {array.shape}; give the shape {shape}")
        return array

    return value


def _history(
    function: Callable[[float], Array], size: int, time: float, tolerance: float, key: str
) -> History:
    return tabled_history(function, Box((range(size),), (qubits_for(size),)), time, tolerance, key)
