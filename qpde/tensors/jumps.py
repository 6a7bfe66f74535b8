"""Finds the jumps and kinks of a grid function along its axes, so that it can be loaded piece by piece."""

from typing import NamedTuple

import numpy as np

from qpde._arrays import Array
from qpde.tensors import sums
from qpde.tensors.probes import Probes
from qpde.tensors.samples import Samples

_ROUNDING = 1e-14
_CROWDED = 1 / 6


class Plateaus(NamedTuple):
    """Data that is constant between `cuts`. `values` has one entry a cell, its axes in the same order."""

    cuts: dict[int, list[int]]
    values: Array


def plateaus(probes: Probes) -> Plateaus | None:
    """The data as piecewise constant, or None unless it changes only between panels or adjacent integers."""
    if not sums.is_tabled(probes.rule):
        return None
    table, cuts = sums.table(probes.samples.evaluate, probes.rule), {}
    noise = _ROUNDING * np.abs(table).max()
    for place, (r, panels) in enumerate(probes.rule.items()):
        others = tuple(s for s in range(table.ndim) if s != place)
        after = 1 + np.flatnonzero((np.abs(np.diff(table, axis=place)) > noise).any(axis=others))
        below, above = panels.nodes[after - 1], panels.nodes[after]
        edges = np.array(panels.cuts)[np.searchsorted(panels.cuts, above, side="right") - 1]
        if np.any((above - below > 1) & (edges <= below)):
            return None
        cuts[r] = np.where(above - below > 1, edges, above).tolist()
        table = table.take(np.append(0, after), axis=place)
    return Plateaus(cuts, table)


def has_edges(samples: Samples) -> bool:
    """Whether the data jumps or bends anywhere."""
    if None in samples.resolution().cuts.values():
        return True
    cut = best_cut(Probes(samples))
    return cut is not None and cut.sharp


class Cut(NamedTuple):
    """A place at which to split the data: just below the index `value` of an axis."""

    axis: int
    value: int
    sharp: bool
    """Whether the data has a jump or a kink there."""


def best_cut(probes: Probes, tolerance: float = 0.0) -> Cut | None:
    """Where to halve the data: at a jump or a kink, or else in the middle of its panels.

    None if its panels on several axes hold many of the nodes, as they do along a curved kink. A kink does not
    count if a short series follows it within the `tolerance`.
    """
    samples, choices = probes.samples, []
    share = sums.size(probes.rule) / samples.box.count(samples.axes)
    if len(samples.axes) > 1 and samples.is_sampled and share > _CROWDED:
        return None
    for r, panels in samples.resolution().panels(samples.box, samples.axes).items():
        if not len(cuts := np.array(panels.cuts[1:-1], dtype=np.int64)):
            continue
        near = (cuts[:, None] + np.arange(-6, 6)).clip(panels.range[0], panels.range[-1])
        values = probes.lines(r, near.ravel()).reshape(*near.shape, -1)
        bends = np.abs(np.diff(values, 3, axis=1)).max(axis=2)
        bends[near[:, 3:] - near[:, :-3] < 3] = np.nan  # these reach past an end of the axis
        beside = np.fmin(bends[:, :3].max(axis=1), bends[:, 6:].max(axis=1))
        across = np.fmax.reduce(bends[:, 3:6], axis=1)
        negligible = _ROUNDING * np.abs(values).max() + 16 * tolerance / len(panels.range)
        sharp = cuts[across > 30 * beside + negligible]
        among = sharp if len(sharp) else cuts
        choices.append((len(sharp), len(cuts), Cut(r, int(among[len(among) // 2]), len(sharp) > 0)))
    return max(choices)[2] if choices else None
