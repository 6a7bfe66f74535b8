"""Adaptive bisection of each axis into panels on which a grid function is a polynomial, up to rounding.

Sums, norms and extremes then need only a few nodes a panel, however fine the grid is. Sampling alone would
miss a narrow feature, so the search of `features` supplies landmarks for a formula. A callable has none.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from qpde._arrays import Array, Indices
from qpde._limits import TABLE_ENTRIES
from qpde.tensors.box import Box
from qpde.tensors.panels import SHORT, Panels, gauss, interpolation

Entries = Callable[[Mapping[int, Indices]], Array]
"""A grid function: it maps an array of indices for each axis, which broadcast together, to values."""

RESOLUTION = 1e-12
"""The error allowed on a panel, relative to the function's peak."""
_TRIALS = 3000
"""Panels tried, over all axes, before a function counts as rough. A tenth as many if it fits a table."""
_FIBRES, _PROBES, _ROUNDS = 12, 2048, 5


@dataclass(frozen=True)
class Resolution:
    """What it takes to resolve a function: where to cut its axes, and where its narrow features lie."""

    cuts: Mapping[int, frozenset[int] | None] = field(default_factory=dict)
    """The ends of the panels by axis, or None where the function is rough, so that every node counts."""
    landmarks: tuple[Mapping[int, int], ...] = ()
    """Points on narrow features, which random points would miss. They need not name every axis."""
    notes: tuple[str, ...] = ()
    curved: bool = False
    """Whether the function jumps along curves, so that the panels only sample it and sums are estimates."""

    @staticmethod
    def union(resolutions: Iterable["Resolution"]) -> "Resolution":
        cuts: dict[int, frozenset[int] | None] = {}
        parts = list(resolutions)
        for r, new in (item for part in parts for item in part.cuts.items()):
            old = cuts.get(r, frozenset())
            cuts[r] = None if old is None or new is None else old | new
        landmarks = {id(point): point for part in parts for point in part.landmarks}
        notes = dict.fromkeys(note for part in parts for note in part.notes)
        return Resolution(cuts, tuple(landmarks.values()), tuple(notes), any(part.curved for part in parts))

    def spread(self, axis: int, ends: range) -> "Resolution":
        """The resolution after a stencil that reads neighbours along an axis, and zeros past `ends`.

        Across a curved jump a stencil may leave a layer one node thick, which no panels sample.
        """
        if self.curved:
            return Resolution(dict.fromkeys([*self.cuts, axis]), (), self.notes)
        if (cuts := self.cuts.get(axis, frozenset())) is None:
            return self
        wider = frozenset(cut + step for cut in (*cuts, ends.start, ends.stop) for step in (-1, 0, 1))
        return replace(self, cuts={**self.cuts, axis: wider})

    def without(self, axis: int) -> "Resolution":
        return replace(self, cuts={r: cuts for r, cuts in self.cuts.items() if r != axis})

    def renumbered(self, axes: range) -> "Resolution":
        """The resolution of a run of axes alone, counted from the first of them."""
        marks = ({r - axes.start: j for r, j in mark.items() if r in axes} for mark in self.landmarks)
        cuts = {r - axes.start: c for r, c in self.cuts.items() if r in axes}
        return Resolution(cuts, tuple(marks), self.notes, self.curved)

    def panels(self, box: Box, axes: Iterable[int]) -> dict[int, Panels]:
        return {r: Panels.of(box.ranges[r], self.cuts.get(r, ())) for r in axes}

    def points(self, rule: Mapping[int, Panels], count: int, seed: int = 0) -> dict[int, Indices]:
        """The nodes nearest to the landmarks, and then `count` random nodes, as positions among the nodes."""
        rng, points = np.random.default_rng(seed), {}
        for r, panels in rule.items():
            points[r] = rng.integers(len(panels.nodes), size=len(self.landmarks) + count)
            for i, mark in enumerate(self.landmarks):
                if r in mark:
                    points[r][i] = np.searchsorted(panels.nodes[:-1], mark[r])
        return points


def refined(function: Entries, axes: Sequence[int], box: Box, known: Resolution) -> Resolution:
    """The resolution `known`, with the further cuts that the function needs.

    Each axis is bisected along lines through the landmarks and through random nodes of the other axes, until
    fresh lines ask for no more cuts. A curved jump never settles, and counts as rough.
    """
    rough = Resolution(dict.fromkeys(axes), (), known.notes)
    if any(known.cuts.get(r, ()) is None for r in axes) or (known.curved and len(axes) > 1):
        return rough
    rule, rng = known.panels(box, axes), np.random.default_rng(0)
    budget = _TRIALS // 10 if box.count(axes) <= TABLE_ENTRIES else _TRIALS
    for turn in range(_ROUNDS):
        before = dict(rule)
        for r in (r for r in axes if not rule[r].complete):
            picks = known.points({s: rule[s] for s in axes if s != r}, _FIBRES, seed=turn * len(axes) + r)
            lines = {s: rule[s].nodes[picks[s]] for s in picks}
            for s, line in lines.items():
                line[: len(known.landmarks)] = _coordinates(known.landmarks, s, line, box.ranges[s])
            probes = rng.integers(box.ranges[r].start, box.ranges[r].stop, _PROBES)
            probes = np.append(probes, [mark[r] for mark in known.landmarks if r in mark]).astype(np.int64)
            search = _Bisection(function, r, lines, rule[r], probes, budget)
            if (cuts := search.cuts()) is None:
                return rough
            rule[r], budget = Panels(cuts), search.budget
        if len(axes) == 1 or (turn and rule == before):
            return Resolution({r: frozenset(rule[r].cuts[1:-1]) for r in axes}, known.landmarks, known.notes)
    return rough


def _coordinates(marks: Sequence[Mapping[int, int]], r: int, default: Indices, values: range) -> list[int]:
    return [min(max(mark.get(r, int(default[i])), values[0]), values[-1]) for i, mark in enumerate(marks)]


@dataclass
class _Bisection:
    """The search for the cuts of one axis, along the lines on which the other axes hold `lines`."""

    function: Entries
    axis: int
    lines: dict[int, Indices]
    start: Panels
    probes: Indices
    budget: int

    def __post_init__(self) -> None:
        inside = (self.probes >= self.start.cuts[0]) & (self.probes < self.start.cuts[-1])
        self.probes = np.sort(self.probes[inside])
        self._peak = float(np.abs(self._values(np.append(self.probes[::8], self.start.nodes))).max())

    def cuts(self) -> tuple[int, ...] | None:
        """Bisect each panel until its parts fit, then join the neighbours that fit together."""
        found = [self.start.cuts[0]]
        for low, high in pairwise(self.start.cuts):
            *inner, _ = ends = self._split(low, high)
            if self.budget < 0:
                return None
            for cut, following in zip(inner, ends[1:], strict=True):
                if following - found[-1] <= SHORT or not self._fits(found[-1], following):
                    found.append(cut)
            found.append(high)
        return tuple(found)

    def _split(self, low: int, high: int) -> list[int]:
        """The upper ends of panels that cover the range."""
        if high - low <= SHORT or self.budget < 0 or self._fits(low, high):
            return [high]
        self.budget -= 2
        cut = (low + high) // 2
        if high - low <= 2 * SHORT:
            cut = low + steepest(self._values(np.arange(low, high)))
        elif self._fits(low + 1, high - 1):  # the ends of an axis often differ from their neighbours
            return [low + 1, high - 1, high]
        return self._split(low, cut) + self._split(cut, high)

    def _values(self, points: Indices) -> Array:
        values = self.function(self.lines | {self.axis: points[:, None]})
        return np.broadcast_to(values, np.broadcast_shapes(values.shape, (len(points), 1)))

    def _fits(self, low: int, high: int) -> bool:
        nodes = gauss(high - low)[0]
        probes = self.probes[slice(*np.searchsorted(self.probes, [low, high]))] - low
        tests = np.concatenate([[0, high - low - 1], (nodes[1:] + nodes[:-1]) // 2, probes])
        known, wanted = np.split(self._values(low + np.append(nodes, tests)), [len(nodes)])
        self._peak = max(self._peak, float(np.abs(wanted).max()))
        slope = np.max(np.abs(np.diff(known, axis=0)) / np.diff(nodes)[:, None])
        rounding = 2e-15 * high * slope  # of the coordinate
        error = np.abs(interpolation(high - low, tests) @ known - wanted).max()
        return bool(error <= RESOLUTION * self._peak + rounding)


def steepest(values: Array) -> int:
    """The position just above the sharpest jump or kink among consecutive values, along the first axis."""
    bends = np.pad(np.abs(np.diff(values, 2, axis=0)).reshape(len(values) - 2, -1).max(axis=1), 1)
    top = int(bends[1:-1].argmax()) + 1
    if max(bends[top - 1], bends[top + 1]) < bends[top] / 2 and top in (1, len(values) - 2):
        return 1 if top == 1 else len(values) - 1  # only the end value stands apart
    return top + int(bends[top + 1] > bends[top - 1])
