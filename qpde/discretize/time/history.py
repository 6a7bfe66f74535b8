"""A load that depends on time, as a short sum b(t) ≈ Σ_k g_k(t)·f_k of real profiles and fixed vectors.

Duhamel's principle then needs one function of the operator for each profile (Li, §3.3 and §4.1.3).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde._memo import memoized
from qpde._notes import Caution
from qpde.discretize.fields import Nodes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.time.cross import FINEST, cross_factors, cross_note
from qpde.discretize.time.factors import parts_of, time_factors
from qpde.discretize.time.profiles import Piecewise, fitted
from qpde.discretize.time.pulses import (
    CALLABLE_STEPS,
    Probes,
    interior,
    probes_for,
    sampled_note,
    unsettled_note,
)
from qpde.problems.boundary import grounded
from qpde.problems.data import Data
from qpde.problems.expression import Expression, Number, evaluate
from qpde.problems.materials import Compound
from qpde.problems.terms import ONE, Unknown
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE

FORMULA_STEPS, _TABLE_STEPS = 4096, 256
"""The equal steps at which a history is tested, besides the times that the search and the panels choose."""
_MOST_PROBED = 1 << 25
"""The most entries in a table of the load at its probes."""
_MOST_UNKNOWNS = 1 << 14
_MOST_WITH_SIDES = 1 << 10
"""Past this many unknowns, boundary data is worth separating, since a table leaves it a spike in the load."""
_MOST_SOURCES = 64
_ROUNDING = 1e-13

TimeFunction = Callable[[Reals], Array]


class Source(NamedTuple):
    """A load g(t)·f."""

    profile: Piecewise
    vector: Samples


@dataclass(frozen=True)
class History:
    """The sum of the `sources`, whose profiles share their panels.

    `norm` is ∫‖b‖dt, and `error` is ∫‖b − Σ g_k f_k‖dt.
    """

    sources: tuple[Source, ...] = ()
    norm: float = 0.0
    error: float = 0.0
    steady: bool = True
    notes: tuple[str, ...] = ()

    def quadrature(self, count: int) -> tuple[list[float], Reals]:
        """At most so many times, which lie where the load is, with weights for ∫dt of a part of the load."""
        if self.steady:
            return [0.0] * len(self.sources), np.array([s.profile.edges[-1] for s in self.sources])
        tables = [source.profile.tabulated() for source in self.sources]
        times, sizes = tables[0][0], np.linalg.norm([values for _, values in tables], axis=0)
        sizes = np.convolve(sizes, [0.5, 0.5], "valid")
        totals = np.cumsum(sizes * np.diff(times))
        steps = np.searchsorted(totals, totals[-1] * (np.arange(count) + 0.5) / count)
        return ((times[steps] + times[steps + 1]) / 2).tolist(), totals[-1] / count / sizes[steps]


@dataclass(frozen=True, eq=False)
class Load:
    """The right-hand side `unit`·b(t), which `assemble` makes of the sources and boundary data of `unknowns`.

    A load that is `linear` in that data separates in time and space as the data's formulas do. `factors` are
    the functions of time on which it depends besides; a constant among them stands for a part of the load
    that is steady. The `profiles` are further functions of time, which no formula gives.
    """

    assemble: Callable[[Sequence[Unknown], float], Samples]
    unknowns: tuple[Unknown, ...]
    unit: complex = 1.0
    linear: bool = True
    factors: tuple[Data, ...] = ()
    profiles: tuple[Piecewise, ...] = ()

    def __call__(self, time: float = 0.0) -> Samples:
        """b at a time."""
        return self.assemble(self.unknowns, time)

    @property
    def sources(self) -> list[Data]:
        return [unknown.source for unknown in self.unknowns if unknown.source]

    @property
    def boundary_data(self) -> list[Data]:
        """The boundary data that is not zero."""
        sides = (side for unknown in self.unknowns for side in unknown.boundary.values())
        return [side.value for side in sides if side.value.constant != 0]

    @property
    def time_dependent(self) -> bool:
        data = (*self.sources, *self.boundary_data, *self.factors)
        return bool(self.profiles) or any(given.time_dependent for given in data)

    def plus(self, parts: Sequence[tuple[Data | None, Samples]]) -> "Load":
        """The load with further vectors, each times its factor in time if it has one."""

        def assemble(unknowns: Sequence[Unknown], time: float) -> Samples:
            added = (vector * (g or ONE).evaluate([np.zeros(())], time).item() for g, vector in parts)
            return sum(added, self.assemble(unknowns, time))

        return replace(self, assemble=assemble, factors=(*self.factors, *(g or ONE for g, _ in parts)))

    def grounded(self, moving: bool | None = None) -> "Load":
        """The load without the Dirichlet data: without all of it, or that which is `moving` or not."""
        return replace(
            self, unknowns=tuple(replace(u, boundary=grounded(u.boundary, moving)) for u in self.unknowns)
        )

    @memoized
    def probes(self, time: float, nodes: Nodes | None) -> Probes:
        """The times that show every feature of b up to a time, where b is assembled on these nodes."""
        probes = probes_for([*self.sources, *self.boundary_data, *self.factors], time, nodes)
        for profile in self.profiles:
            middles = (profile.edges[1:] + profile.edges[:-1]) / 2
            around = [interior(start, stop, time) for start, stop in pairwise(profile.edges)]
            times, breaks = np.append(middles, around), profile.edges[1:]
            probes = probes._replace(
                times=np.union1d(probes.times, times[times < time]),
                breaks=np.union1d(probes.breaks, breaks[breaks < time]),
            )
        return probes

    @memoized
    def time_functions(
        self, nodes: Nodes | None, time: float = 0.0, accuracy: float = FINEST
    ) -> list[TimeFunction] | None:
        """Functions of time of which a `linear` load is a combination, if its data shows any.

        Data that is no formula is such a function itself if it acts at one point, or alike at all points. A
        formula that mixes time and space has some up to a given `time`, to a relative `accuracy`.
        """
        data = [*self.sources, *self.boundary_data, *self.factors]
        own = {given: _at_one_point(given, self.unknowns, nodes) for given in data if given.time_dependent}
        own |= self._crossed(nodes, time, accuracy)
        if (factors := time_factors(given for given in data if not own.get(given))) is None:
            return None
        factors += [Number(1.0)] * any(not factor.time_dependent for factor in self.factors)
        return [*map(_of_time, dict.fromkeys(factors)), *chain(*own.values()), *self.profiles]

    @memoized
    def _crossed(self, nodes: Nodes | None, time: float, accuracy: float) -> dict[Data, list[TimeFunction]]:
        """The functions of time of each formula that takes a cross approximation, rather than a table."""
        found: dict[Data, list[TimeFunction]] = {}
        if not (time and isinstance(nodes, GridNodes)):
            return found
        for data in dict.fromkeys([*self.sources, *self.boundary_data]):
            sides = [
                (r, end) for u in self.unknowns for r, end, s in nodes.sides(u.boundary) if s.value == data
            ]
            if (
                nodes.box.size <= (_MOST_WITH_SIDES if sides else _MOST_UNKNOWNS)
                or time_factors([data]) is not None
            ):
                continue
            places = [] if data in self.sources else sides
            if factors := cross_factors(data, nodes, places, self.probes(time, nodes).times, accuracy):
                found[data] = list(map(_of_time, factors))
        return found

    def history(self, time: float, tolerance: float, nodes: Nodes | None = None) -> History:
        """b up to a time, to `tolerance` times ∫‖b‖dt. Data that mixes time and space needs the `nodes`."""
        if not self.time_dependent:
            return steady_history(self(), time)
        data = [*self.sources, *self.boundary_data, *self.factors]
        moving = [part for part in parts_of(data) if part.time_dependent]
        key, probes = moving[0].key if moving else "boundary", self.probes(time, nodes)
        functions = self.time_functions(nodes, time) if self.linear else None
        history = _from_factors(self, functions, probes, tolerance, key) if functions else None
        if history:
            crossed = (cross_note(given.key) for given in self._crossed(nodes, time, FINEST))
            history = replace(history, notes=(*probes.notes, *crossed))
        else:
            history = _from_table(lambda at: self(at).flat(), self(time).box, probes, tolerance, key)
        callables = [part.key for part in moving if part.formula is None]
        return _with_caution(history, callables[0]) if callables else history


def steady_history(vector: Samples, time: float) -> History:
    return (
        History()
        if vector.is_zero
        else History((Source(Piecewise.constant(time), vector),), time * vector.norm())
    )


def tabled_history(
    load: Callable[[float], Array], box: Box, time: float, tolerance: float, key: str
) -> History:
    """The history of any map from a time to a flat vector, which can only be sampled."""
    probes = Probes(np.linspace(0, time, CALLABLE_STEPS + 1), notes=(sampled_note(key),))
    return _with_caution(_from_table(load, box, probes, tolerance, key), key)


def _with_caution(history: History, key: str) -> History:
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


def _from_table(
    load: Callable[[float], Array], box: Box, probes: Probes, tolerance: float, key: str
) -> History:
    """A history by a low-rank factorization of the load's values."""
    if box.size > _MOST_UNKNOWNS:
        raise LimitError(
            f"{key}: it or the boundary data mixes time and space, which is tabulated for at most "
            f"{_MOST_UNKNOWNS:,} unknowns. Past that it must be a smooth formula whose features travel only "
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


def _at_one_point(data: Data, unknowns: Sequence[Unknown], nodes: Nodes | None) -> list[TimeFunction]:
    """A callable or a table in time, if it depends on no coordinate or is given at the ends of a line."""
    if data.function is None or isinstance(data, Compound) or not isinstance(nodes, GridNodes):
        return []
    ends = {0} if not data.axes(len(nodes.axes)) else set()
    if len(nodes.axes) == 1 and not ends and all(unknown.source != data for unknown in unknowns):
        ends = {end for u in unknowns for _, end, side in nodes.sides(u.boundary) if side.value == data}

    @cache
    def value(end: int, time: float) -> Array:
        return data.evaluate([axis.coordinates(np.array(end * axis.cells)) for axis in nodes.axes], time)

    def values(end: int, times: Reals) -> Array:
        return np.array([value(end, time) for time in times.tolist()])

    return [partial(values, end) for end in sorted(ends)]


def _of_time(factor: Expression) -> TimeFunction:
    return lambda times: np.broadcast_to(evaluate(factor, (), times), times.shape)  # type: ignore[arg-type]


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


def _from_factors(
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
        squares, left = linalg.eigh(np.real([v.inners(vectors) for v in vectors]))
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
