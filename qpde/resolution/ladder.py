"""The discretization error on any grid of a problem, estimated from a ladder of coarse ones.

The ladder starts on the coarsest grid that represents the data, and halves the spacing while a classical
solution stays quick. If no such grid is fine enough to show convergence, an a priori estimate stands in.

The error is in L², relative to the solution less any constant offset, both at the nodes and between them.
Where its order is about 2, each axis is also halved alone, so that one along which little changes stays
coarse. A weak singularity that the coarse grids hide makes the estimate too low at a tight accuracy. An order
that is still rising on them, as it often is in 3D, makes it too high.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from typing import cast

from qpde._errors import InputError, LimitError
from qpde._program import Compiler
from qpde.compiler.construction import Construction
from qpde.discretize.build import discretize
from qpde.discretize.operator import Elliptic
from qpde.discretize.systems import FirstOrder, System
from qpde.discretize.unresolved import cautions
from qpde.discretize.weighted import Divided
from qpde.problems.grid import MOST_CELLS, Grid
from qpde.problems.observable import Observable
from qpde.problems.problem import Problem
from qpde.resolution.convergence import Convergence
from qpde.resolution.pilots import SOLUTION, Key, Pilot, name_of
from qpde.results.affordable import require_affordable

Levels = tuple[int, ...]
"""For each axis, how often the spacing of the ladder's lowest grid is halved."""

_FEWEST_CELLS = 4
_MOST_CELLS = 1 << 15
_MOST_CELLS_AN_AXIS = 1 << 11
_ENOUGH_CELLS = 1 << 8
"""A ladder climbs to this many cells even if its order has settled, since a lower one may lie beneath."""
_FLOPS = 2e9
"""The most that one pilot may take: about a second."""
_FINEST_FEATURE = 24
"""Data that this many halvings do not resolve is taken as it is, and the result warns of it."""
_CONFIRMING = 3
"""So many finer grids have to agree that the data is resolved, since a wave can slip past one test."""
_ROUNDING = 1e-11
_SATURATED = 0.3
_SMOOTH_ORDER = 1.7
"""From this order on, the error is taken to be a sum of one term for each axis."""
_LOOSE_TOLERANCE = 0.05


class Ladder:
    """The estimates for a problem with `cells = "auto"`, as far as the `allowed` errors need them.

    Attributes:
        pilots: The classical solutions that were found, by their levels.
        series: The convergence of the solution, and of each observable that the pilots have.
        assumption: What an a priori estimate rests on. It is empty for an extrapolation.
    """

    def __init__(self, problem: Problem, observables: tuple[Observable, ...], allowed: Mapping[Key, float]):
        self._problem, self._grid, self._observables = problem, cast(Grid, problem.domain), observables
        self._allowed = allowed
        self._built: Construction | None = None
        self.pilots: dict[Levels, Pilot] = {}
        self.series: dict[Key, Convergence] = {}
        self.assumption = ""
        self._limit = ""
        self._first = self._resolving_data()
        self._climb()
        self._fall_back()

    def cells(self, levels: Levels) -> tuple[int, ...]:
        """The lowest grid has cells that are nearly square, as far as that keeps it small."""
        lengths, most = self._grid.lengths, {2: 3, 3: 1}.get(self._grid.dimension, 0)
        stretches = (min(round(math.log2(length / min(lengths))), most) for length in lengths)
        return tuple(_FEWEST_CELLS << stretch + k for stretch, k in zip(stretches, levels, strict=True))

    def on(self, levels: Levels) -> Problem:
        return self._problem.replace(domain=self._grid._with(cells=self.cells(levels)))

    def _uniform(self, level: int) -> Levels:
        return (level,) * self._grid.dimension

    def _resolving_data(self) -> int:
        """The first level from which on no data is aliased or slips between the nodes."""
        first = 0
        for level in range(_FINEST_FEATURE):
            if cautions(self.on(self._uniform(level))._statement()):
                first = level + 1
            elif level - first >= _CONFIRMING:
                return first
        return 0

    def _pilot(self, levels: Levels) -> Pilot:
        cells = self.cells(levels)
        if math.prod(cells) > _MOST_CELLS or max(cells) > _MOST_CELLS_AN_AXIS:
            raise LimitError(f"a classical solution is kept to {_MOST_CELLS:,} cells")
        problem = self.on(levels)
        if self._built is None:  # a construction says which fields and offsets a result has
            bare = problem.replace(tolerance=_LOOSE_TOLERANCE)
            self._built = Compiler(bare, None, False).program()._construction
        system = discretize(problem)
        require_affordable(system, _FLOPS)
        self.pilots[levels] = Pilot(self._built, system, self._observables)
        return self.pilots[levels]

    def _climb(self) -> None:
        """Solve on finer and finer grids. One that is refused, as too coarse for a shape, starts it anew."""
        rungs: list[Pilot] = []
        changes: list[dict[Key, float]] = []
        refusal: InputError | None = None
        for level in range(self._first, _FINEST_FEATURE):
            try:
                rungs.append(self._pilot(self._uniform(level)))
            except LimitError as limit:
                self._limit = str(limit).rstrip(".")
                break
            except InputError as error:
                if len(rungs) > 2:
                    break
                refusal, self._first = error, level + 1
                rungs.clear()
                changes.clear()
                continue
            refusal = None
            changes += [coarse.changes(fine) for coarse, fine in pairwise(rungs[-2:])]
            if len(changes) > 1:
                self.series = self._series(changes, rungs[-1])
                if len(changes) > 2 and self._suffices(level):
                    break
        if refusal:
            raise refusal

    def _series(self, changes: Sequence[Mapping[Key, float]], finest: Pilot) -> dict[Key, Convergence]:
        found = {}
        for key in changes[-1]:
            known = tuple(step[key] for step in changes if key in step)
            first = self._first + len(changes) - len(known)
            saturated = _SATURATED if key in SOLUTION else math.inf
            found[key] = Convergence(first, known, _ROUNDING * finest.size(key), saturated)
        return found

    def _is_accurate(self, level: int) -> bool:
        return all(series.error(level) <= self._allowed.get(k, math.inf) for k, series in self.series.items())

    def _suffices(self, level: int) -> bool:
        """Whether the level below is accurate enough already, or else the orders are known.

        That of a point value never settles, since the point moves within its cell.
        """
        wanted = {key: series for key, series in self.series.items() if key in self._allowed}
        if self._is_accurate(level - 1):
            return True
        is_large = math.prod(self.cells(self._uniform(level))) >= _ENOUGH_CELLS << self._grid.dimension
        return is_large and all(
            series.is_settled or (key not in SOLUTION and series.is_long and series.converges)
            for key, series in wanted.items()
        )

    def _fall_back(self) -> None:
        """Estimate a priori where the data, or the layer that diffusion makes of rough data, is too thin.

        Data that the spacing ℓ just resolves gives an error of (h/ℓ)². Heat smooths any data over ℓ = √(aT),
        so that the evolution errs by O(h²/aT) (Li, §4.6.2). But sampling moves a jump by up to a cell, which
        leaves h/ℓ times the share of the norm that lies in the layer. That is √(ℓ/L) on a side L, or more if
        the pilots show it.
        """
        orders = [series.order for key, series in self.series.items() if key in SOLUTION]
        top = max((min(levels) for levels in self.pilots), default=self._first)
        if orders and (min(orders) >= _SMOOTH_ORDER or self._is_accurate(top)):
            return
        smoothing = _smoothing_level(discretize(self.on(self._uniform(top))), top)
        if orders and smoothing is not None and smoothing >= top:
            self.assumption = "positive-time smoothing, over the diffusion length √(aT)"
            layer = min(self.cells(self._uniform(smoothing))) ** -0.5
            shown = min(self.series["between"].error(smoothing), 1.0)
            self.series = {"nodes": Convergence.assumed(smoothing, max(layer, shown), 1)}
        elif not orders and self._first:
            self.assumption = "second order from the spacing that resolves the data"
            self.series = {"nodes": Convergence.assumed(self._first, 1.0, 2)}
        elif not orders:
            raise LimitError(
                f'grid.cells: "auto" extrapolates from three coarse grids, but {self._limit}. '
                "Give numbers of cells."
            )

    @cached_property
    def _shares(self) -> dict[Key, list[float]]:
        """The share of each axis in each error, from halving the axes in turn. A singularity has none."""
        level = max((min(levels) for levels in self.pilots), default=0) - 1
        orders = [series.order for key, series in self.series.items() if key in self._allowed]
        if self._grid.dimension == 1 or self.assumption or min(orders, default=0) < _SMOOTH_ORDER:
            return {}
        axes, coarse = range(self._grid.dimension), self.pilots[self._uniform(level)]
        with suppress(InputError):
            steps = [coarse.changes(self._pilot(tuple(level + (s == r) for s in axes))) for r in axes]
            joint = coarse.changes(self.pilots[self._uniform(level + 1)])
            return {
                key: [step[key] / max(change, self.series[key].rounding, 1e-300) for step in steps]
                for key, change in joint.items()
                if key in self.series and all(key in step for step in steps)
            }
        return {}

    def error(self, key: Key, levels: Levels) -> float:
        """The estimate on a grid. The axes' terms may cancel on the ladder's own grids, but not on others."""
        series = self.series[key]
        if len(set(levels)) == 1 or key not in self._shares or min(levels) < series.first:
            return series.error(min(levels))
        return sum(share * series.error(k) for share, k in zip(self._shares[key], levels, strict=True))

    def coarsest(self) -> Levels:
        """The first grid of the ladder within the allowed errors, with any axis coarsened that allows it."""
        keys = [key for key in self._allowed if key in self.series]
        for key in (key for key in keys if not self.series[key].converges):
            raise InputError(
                f'grid.cells: "auto" sees no convergence of {name_of(key)} on the grids that it solves. '
                "It may be singular, or have waves or layers too short for them. Give numbers of cells."
            )

        def excess(levels: Levels) -> float:
            return max((self.error(key, levels) / self._allowed[key] for key in keys), default=0.0)

        levels = self._uniform(self._first)
        while excess(levels) > 1:
            levels = self._uniform(levels[0] + 1)
            if max(self.cells(levels)) > MOST_CELLS:
                raise LimitError(
                    f"grid.accuracy: at the order {min(self.series[key].order for key in keys):.2g} it takes "
                    "more than the limit of 2^62 cells on an axis. Ask for less."
                )
        while len(levels) > 1 and max(levels) > self._first and self._shares:
            axes = [r for r, k in enumerate(levels) if k > self._first]
            best = min((tuple(k - (s == r) for s, k in enumerate(levels)) for r in axes), key=excess)
            if excess(best) > 1:
                break
            levels = best
        return levels


def _smoothing_level(system: System, level: int) -> int | None:
    """The level whose spacing is the diffusion length √(aT) at the first time, from a system on `level`."""
    if not (isinstance(system, FirstOrder) and isinstance(system.operator, Elliptic | Divided)):
        return None
    diffusion = system.operator.diffusion_part
    steps = system.times[0] * diffusion.highest / 4 if diffusion else 0.0  # aT/h²
    return level - math.floor(math.log2(steps) / 2) if steps > 0 else None
