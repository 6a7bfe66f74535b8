"""The parts of a load that lie on a plane, a line or a point, written as divergences.

A flux through a side, a traction and a delta are spikes, whose norm grows as h^-½ for each axis along which
they are thin. But a spike is Σ_r D_r†f_r + b₀, where the field f carries it to a Dirichlet side, or spreads
it into a smooth b₀. The norm of f is bounded for a spike on a plane. One that is thin along several axes is
spread in steps, over boxes that grow geometrically. Then ‖f‖ grows as log(1/h) for two such axes and as h^-½
for three, as the energy of the solution does.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices
from qpde.discretize.grids.axis import Axis
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE
from qpde.tensors.terms import Factor, Product

_MOST_NODES = 2
"""A delta lies on at most two nodes of its axis."""
_GROWTH = 16
"""The ratio of the widths of successive boxes."""


class Thin(NamedTuple):
    """A function on one axis that has these `amplitudes` at a few `nodes`, and is zero elsewhere.

    It may spread over the nodes of its `room`. Without one it has the whole axis, and may leave by a side.
    """

    axis: Axis
    nodes: Indices
    amplitudes: Array
    room: range | None = None

    @property
    def charges(self) -> Array:
        """The integral of the function over the cell of each node."""
        return np.asarray(self.amplitudes * self.axis.mass(self.nodes, 0.5))


class Spike(NamedTuple):
    """The product of a `thin` function on each of some axes, and the `density` on the others."""

    thin: dict[int, Thin]
    density: Samples

    @property
    def strength(self) -> float:
        """A bound on the norm that the spike has on the other axes, once it is integrated over its own."""
        lines = (abs(line.charges).sum() / math.sqrt(len(line.axis.nodes)) for line in self.thin.values())
        return float(math.prod(lines, start=self.density.norm()))

    def within(self, rooms: Mapping[int, range] | None) -> "Spike":
        """The spike with a room on each of its axes. With None it stays where it is."""
        lines = self.thin.items()
        return self._replace(thin={r: f._replace(room=rooms[r] if rooms else range(0)) for r, f in lines})


def split_spikes(load: Samples, axes: Sequence[Axis]) -> tuple[list[Spike], Samples]:
    """The terms of a vector that are spikes, and the sum of the others."""
    spikes, others = [], []
    for term in load.terms:
        whole = replace(load, terms=(term,))
        thin = {r: line for r in term.axes if (line := _thin(whole, axes[r], r))}
        if thin:
            factors = tuple(factor for factor in term.factors if factor.axes[0] not in thin)
            spikes.append(Spike(thin, replace(load, terms=(Product(term.weight, factors),))))
        else:
            others.append(term)
    return [spike for spike in spikes if spike.strength], replace(load, terms=tuple(others))


def _thin(term: Samples, axis: Axis, r: int) -> Thin | None:
    """A product's factor along axis r, if it has one that is thin. Such a one is cut beside its nodes."""
    if (line := term.profile(r)) is None or len(axis.nodes) <= _MOST_NODES:
        return None
    cuts = line.resolution().cuts.get(0, ())
    if cuts is None and len(axis.nodes) > SMALL_TABLE:
        return None
    near = np.add.outer([axis.nodes.start, axis.nodes.stop, *(axis.nodes if cuts is None else cuts)], [-1, 0])
    nodes = np.unique(np.clip(near, axis.nodes[0], axis.nodes[-1]))
    nodes = nodes[line(nodes) != 0]
    if len(nodes) > _MOST_NODES or np.linalg.norm(line(nodes)) < (1 - 1e-12) * line.norm():
        return None
    return Thin(axis, nodes, line(nodes))


class _Stage(NamedTuple):
    """A thin function once it is spread: its `amplitudes`, and its integral up to each edge."""

    amplitudes: Callable[[Indices], Array] | None
    integral: Callable[[Indices], Array]
    cuts: frozenset[int] = frozenset()


def as_divergence(spike: Spike) -> tuple[list[tuple[int, Samples]], Samples]:
    """The terms of f, each with its axis, and b₀. Each step spreads the spike along one axis."""
    box, key = spike.density.box, spike.density.key
    stages = {r: _unspread(line) for r, line in spike.thin.items()}

    def product(but: int | None = None) -> Samples:
        lines = (_on_axis(r, s.amplitudes, s.cuts) for r, s in stages.items() if r != but and s.amplitudes)
        return Samples.product(lines, box, key) * spike.density

    fluxes = []
    for r, following in _steps(spike):
        axis = spike.thin[r].axis
        flow = _on_axis(r, partial(_flow, axis, stages[r], following), stages[r].cuts | following.cuts)
        fluxes.append((r, (product(but=r) * Samples.product([flow], box)).on(box.replace(r, axis.edges))))
        if following.amplitudes is None:
            return fluxes, Samples(box, key=key)
        stages[r] = following
    return fluxes, product()


def _steps(spike: Spike) -> Iterator[tuple[int, _Stage]]:
    """The axes in turn, each with the stage that it reaches."""
    lines = spike.thin.values()
    length = min(f.axis.length if f.room is None else len(f.room) * f.axis.spacing for f in lines)
    if not length:
        return
    width = _GROWTH * max(line.axis.spacing for line in lines)
    while len(lines) > 1 and 2 * width < length:
        for r, line in spike.thin.items():
            yield r, _spread(line, math.ceil(width / line.axis.spacing / 2))
        width *= _GROWTH
    for r, line in spike.thin.items():
        yield r, _drained(line) or _spread(line, line.axis.cells)


def _unspread(line: Thin) -> _Stage:
    return _Stage(
        lambda j: np.equal.outer(j, line.nodes) @ line.amplitudes,
        lambda j: np.greater_equal.outer(j, line.nodes) @ line.charges,
        frozenset([*line.nodes.tolist(), *(line.nodes + 1).tolist()]),
    )


def _spread(line: Thin, reach: int) -> _Stage:
    """The function with the same integral that is constant within so many cells of the nodes."""
    axis, total, room = line.axis, line.charges.sum(), line.room or line.axis.nodes
    first = max(int(line.nodes[0]) - reach, room[0])
    last = min(int(line.nodes[-1]) + reach, room[-1])
    low, high = first - 0.5, last + 0.5
    if not axis.periodic:  # a node on a side has half a cell
        low, high = max(low, 0), min(high, axis.cells)
    return _Stage(
        lambda j: (first <= j) * (j <= last) * axis.mass(j, 0.5) * (total / ((high - low) * axis.spacing)),
        lambda j: total * np.clip((j + 0.5 - low) / (high - low), 0, 1),
        frozenset([first, first + 1, last, last + 1]),
    )


def _drained(line: Thin) -> _Stage | None:
    """The stage in which all has left through the nearest Dirichlet side, if there is one."""
    axis = line.axis
    ends = [end for end, kind in enumerate((axis.low, axis.high)) if kind == "dirichlet"]
    if line.room or not ends:
        return None
    nearest = min(ends, key=lambda end: abs(line.nodes[0] - end * axis.cells))
    return _Stage(None, lambda j: np.full(np.shape(j), line.charges.sum() * (1 - nearest)))


def _flow(axis: Axis, before: _Stage, after: _Stage, j: Indices) -> Array:
    """The f on edge j for which D†f is the first stage less the second."""
    return np.asarray((after.integral(j) - before.integral(j)) * math.sqrt(axis.spacing))


def _on_axis(r: int, function: Callable[[Indices], Array], cuts: frozenset[int]) -> Factor:
    return Factor((r,), function, lambda: Resolution({r: cuts}), resolved=True)
