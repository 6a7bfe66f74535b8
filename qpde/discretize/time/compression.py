"""The fewest profiles and vectors that hold a load, from a table of its values or its factors in time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde._notes import Caution
from qpde.discretize.time.history import History, Source
from qpde.discretize.time.profiles import fitted
from qpde.discretize.time.pulses import (
    CALLABLE_STEPS,
    Probes,
    sampled_note,
    unsettled_note,
)
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples, gram_matrix
from qpde.tensors.sums import SMALL_TABLE

FORMULA_STEPS, _TABLE_STEPS = 4096, 256
"""The equal steps at which a history is tested, besides the times that the search and the panels choose."""
_MOST_PROBED = 1 << 25
"""The most entries in a table of the load at its probes."""
MOST_UNKNOWNS = 1 << 14
_MOST_SOURCES = 64
_ROUNDING = 1e-13

TimeFunction = Callable[[Reals], Array]


def tabled_history(
    load: Callable[[float], Array], box: Box, time: float, tolerance: float, key: str
) -> History:
    """The history of any map from a time to a flat vector, which can only be sampled."""
    probes = Probes(np.linspace(0, time, CALLABLE_STEPS + 1), notes=(sampled_note(key),))
    return with_caution(from_table(load, box, probes, tolerance, key), key)


def with_caution(history: History, key: str) -> History:
    """The history of a callable, with a caution if its samples give reason to think that they missed more."""
    if not history.sources:
        fault = "it is zero at every sampled time"
    elif all(np.allclose(g := source.profile.sampled[1], g[0], 1e-10, 0) for source in history.sources):
        fault = "the load is the same at every sampled time"
    elif np.diff(edges := history.sources[0].profile.edges).min() < edges[-1] / CALLABLE_STEPS / 2:
        fault = "the load changes abruptly between the sampled times"
    else:
        return history
    note = f"{key}: {fault}, and a callable cannot be searched for short pulses. Give a formula, which is."
    return replace(history, notes=(*history.notes, Caution(note)))


def from_table(
    load: Callable[[float], Array], box: Box, probes: Probes, tolerance: float, key: str
) -> History:
    """A history by a low-rank factorization of the load's values."""
    if box.size > MOST_UNKNOWNS:
        raise LimitError(
            f"{key}: it or the boundary data mixes time and space, which is tabulated for at most "
            f"{MOST_UNKNOWNS:,} unknowns. Past that it must be a smooth formula whose features travel only "
            "some of their widths; write it as a sum of products g(t)*f(x), or use fewer cells"
        )

    def rows(times: Reals) -> Reals:
        return _real_rows(np.array([load(at) for at in times.tolist()]))

    def vector(direction: Reals) -> Samples:
        values = direction[: box.size] + 1j * direction[box.size :]
        return Samples.of(values if abs(values.imag).max() > _ROUNDING else values.real, box, key)

    if (step := (len(probes.times) * box.size - 1) // _MOST_PROBED + 1) > 1:
        thinned = np.append(probes.times[:-1:step], probes.times[-1])
        probes = Probes(thinned, probes.breaks, (*probes.notes, unsettled_note(key)))
    history = _compressed(rows, vector, probes.with_steps(_TABLE_STEPS), tolerance, key)
    return replace(history, notes=probes.notes)


class Snapshots(NamedTuple):
    """A few `times` whose values determine any real combination of some functions of time.

    Its value at t is the sum of those values with the weights `features`(t)·`weights`.
    """

    times: list[float]
    features: Callable[[Reals], Reals]
    weights: Reals


def snapshots_for(functions: Sequence[TimeFunction], probes: Probes) -> Snapshots | None:
    """The times that a pivoted QR factorization picks among the probes. None if a function is not finite."""

    def features(times: Reals) -> Reals:
        return _real_rows(np.column_stack([function(times) for function in functions]))

    if not np.isfinite(table := features(probes.times)).all():
        return None
    sizes = np.where(table.any(axis=0), abs(table).max(axis=0), 1.0)
    weighted = table / sizes * np.sqrt(probes.weights)[:, None]  # a pulse takes only the time that it needs
    weighted /= np.where(weighted.any(axis=0), np.linalg.norm(weighted, axis=0), 1.0)
    triangle, order = linalg.qr(weighted.T, mode="r", pivoting=True)
    chosen = order[: np.count_nonzero(abs(np.diag(triangle)) > _ROUNDING / math.sqrt(FORMULA_STEPS))]
    left, values, right = linalg.svd(table[chosen] / sizes, full_matrices=False)

    def rotated(times: Reals) -> Reals:
        """The features are kept apart from the weights, so that nearly dependent ones lose no digits."""
        with np.errstate(invalid="ignore"):
            return np.asarray(features(times) / sizes @ right.T)

    return Snapshots(probes.times[chosen].tolist(), rotated, (left / values).T)


def from_factors(
    load: Callable[[float], Samples],
    factors: Sequence[TimeFunction],
    probes: Probes,
    tolerance: float,
    key: str,
) -> History | None:
    """A load that is linear in K functions of time is a combination of its own values at K times.

    So nothing is tabulated in space. None if a factor is not finite where the whole formula may be.
    """
    probes = probes.with_steps(FORMULA_STEPS)
    if (found := snapshots_for(factors, probes)) is None:
        return None
    snapshots, features = [load(at) for at in found.times], found.features
    lengths = np.array([snapshot.norm() for snapshot in snapshots])
    if not lengths.any():
        return History()
    snapshots = [snapshot * (1 / (n or 1.0)) for snapshot, n in zip(snapshots, lengths.tolist(), strict=True)]
    norms, directions, dropped = _principal_axes(snapshots)
    combination = found.weights * lengths
    coordinates = combination @ directions * norms

    def vector(direction: Reals) -> Samples:
        shares: list[float] = (directions / norms @ direction).tolist()
        first, *rest = (snapshot * share for snapshot, share in zip(snapshots, shares, strict=True))
        return sum(rest, first)

    def rows(times: Reals) -> Reals:
        values = features(times)
        for at in times[~np.isfinite(values).all(axis=1)].tolist():
            load(at)  # refuses, and names the point
        return np.asarray(values @ coordinates)

    history = _compressed(rows, vector, probes, tolerance, key)
    lost = float(probes.weights @ np.linalg.norm(features(probes.times) @ combination @ dropped, axis=1))
    return replace(history, error=history.error + lost)


def _principal_axes(vectors: Sequence[Samples]) -> tuple[Reals, Reals, Reals]:
    """The singular values of unit vectors as real columns, and the right singular vectors as columns.

    Those too small to keep come third, each vector times its value, unless that value is rounding alone.
    """
    if len(vectors) == 1:
        return np.ones(1), np.ones((1, 1)), np.zeros((1, 0))
    if vectors[0].box.size <= SMALL_TABLE:
        left, norms, _ = linalg.svd(_real_rows(np.array([v.flat() for v in vectors])), full_matrices=False)
        shares = norms / norms.max()
    else:
        squares, left = linalg.eigh(gram_matrix(vectors).real)
        norms, shares = np.sqrt(abs(squares)), squares / squares.max()
    kept = shares > _ROUNDING
    return norms[kept], left[:, kept], (left * norms)[:, ~kept & (shares > _ROUNDING / 50)]


def _compressed(
    rows: Callable[[Reals], Reals],
    vector: Callable[[Reals], Samples],
    probes: Probes,
    tolerance: float,
    key: str,
) -> History:
    """The fewest principal components of a load with the orthonormal coordinates `rows`."""
    curve, error = fitted(rows, probes, tolerance / 2, key)
    weights, values = curve.sampled
    if not (norm := float(weights @ np.linalg.norm(values, axis=1))):
        return History()
    panels = zip(curve.series, np.diff(curve.edges), strict=True)
    scaled = [s * np.sqrt(length / (2 * np.arange(len(s)) + 1))[:, None] for s, length in panels]  # in L²
    directions = linalg.svd(np.vstack(scaled), full_matrices=False)[2]
    tails = weights @ np.sqrt(np.cumsum((values @ directions[::-1].T) ** 2, axis=1))
    tails = np.append(tails[::-1], 0.0)
    count = max(int(np.argmax(tails <= tolerance * norm - error)), 1)
    if count > _MOST_SOURCES:
        raise LimitError(
            f"{key}: its history takes {count} spatial vectors, and the limit is {_MOST_SOURCES}; "
            "shorten `time`, smooth the data or loosen the tolerance"
        )
    sources = tuple(Source(curve.along(direction), vector(direction)) for direction in directions[:count])
    peaks = np.linalg.norm(values, axis=1).reshape(len(curve.series), -1).max(axis=1)
    rounding = float(2 * np.spacing(curve.edges[1:]) @ peaks)  # a jump is placed only to the nearest time
    return History(sources, norm, error + float(tails[count]) + rounding, steady=False)


def _real_rows(values: Array) -> Reals:
    return np.hstack([values.real, values.imag]).astype(float)
