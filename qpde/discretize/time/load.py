"""The load b(t) of a discrete system, which its sources and its boundary data make."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, pairwise

import numpy as np

from qpde._arrays import Array, Reals
from qpde._memo import memoized
from qpde.discretize.fields import Nodes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.time.compression import (
    MOST_UNKNOWNS,
    TimeFunction,
    from_factors,
    from_table,
    with_caution,
)
from qpde.discretize.time.cross import FINEST, cross_factors, cross_note
from qpde.discretize.time.factors import parts_of, time_factors
from qpde.discretize.time.history import History, steady_history
from qpde.discretize.time.profiles import Piecewise
from qpde.discretize.time.pulses import Probes, interior, probes_for
from qpde.problems.boundary import grounded
from qpde.problems.data import Data
from qpde.problems.expression import Expression, Number, evaluate
from qpde.problems.materials import Compound
from qpde.problems.terms import ONE, Unknown
from qpde.tensors.samples import Samples

_MOST_WITH_SIDES = 1 << 10
"""Past this many unknowns, boundary data is worth separating, since a table leaves it a spike in the load."""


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
        if not all(factor.time_dependent for factor in self.factors):
            factors.append(Number(1.0))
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
                nodes.box.size <= (_MOST_WITH_SIDES if sides else MOST_UNKNOWNS)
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
        history = from_factors(self, functions, probes, tolerance, key) if functions else None
        if history:
            crossed = (cross_note(given.key) for given in self._crossed(nodes, time, FINEST))
            history = replace(history, notes=(*probes.notes, *crossed))
        else:
            history = from_table(lambda at: self(at).flat(), self(time).box, probes, tolerance, key)
        callables = [part.key for part in moving if part.formula is None]
        return with_caution(history, callables[0]) if callables else history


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
