"""Where the wall of a shape cuts a grid, found from the condition `grid.inside` alone, by bisection.

A Dirichlet wall shortens the edges that it cuts, which is symmetric and of second order (Gibou, Fedkiw, Cheng
and Kang, J. Comput. Phys. 176, 2002).
Places are in spacings from the origin, with one row an axis, and tables are flat, with axis 0 fastest.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy

from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde.discretize.fields import Interpolation
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.sampling import unknowns
from qpde.problems.boundary import Condition
from qpde.problems.data import Data
from qpde.tensors.box import Box

MOST_NODES = 1 << 21
NEAREST = 0.25
"""No unknown is nearer to a Dirichlet wall, and no cell has less volume for a face, which bounds ‖G‖."""
_STEPS = 4
"""The points a spacing at which an edge is tested, so that a wall of a quarter of a cell is seen."""
_BISECTIONS = 36
_LINES = 128
"""The lines along which a cell that the wall meets is measured."""
_RAYS = {1: 1, 2: 8}
"""The rays that seek the nearest point of a wall go to the lattice points on a cube of this half width."""
SLIVER = 1e-7
"""A share of a cell, a face or an edge that is no greater than this counts as none."""


class Links(NamedTuple):
    """Edges on which the far end has the value g(`far`) + `ratio`·(u − g(`near`)), for u at the `nodes`.

    They point along the `axis` to the low (0) or the high (1) `side`. `near` and `far` lie on the wall.
    """

    axis: int
    side: int
    nodes: Indices
    ratio: Reals
    near: Reals
    far: Reals


class Portions(NamedTuple):
    """The `share` of each box that is inside, its `centroid`, and the centre of its `wall` or NaN."""

    share: Reals
    centroid: Reals
    wall: Reals


def places_of(box: Box) -> Indices:
    starts = [[line.start] for line in box.ranges]
    return np.asarray(np.array(np.unravel_index(np.arange(box.size), box.shape, "F")) + starts)


def _directions(dimension: int) -> Reals:
    """Unit vectors that cover all directions, as columns."""
    half = _RAYS.get(dimension, 3)
    points = np.array(list(product(range(-half, half + 1), repeat=dimension))).T
    points = points[:, abs(points).max(axis=0) == half]
    return np.asarray(points / np.linalg.norm(points, axis=0))


class Cut:
    """A shape on the unknowns of some axes. The cells of the nodes that are `added` count as inside too."""

    gives_flux = False

    def __init__(self, axes: Sequence[Axis], inside: Data, added: Array | None = None) -> None:
        self.axes, self._inside, self.box = axes, inside, unknowns(axes)
        self._added = added
        self.spacing = np.array([[axis.spacing] for axis in axes])
        if self.box.size > MOST_NODES:
            raise LimitError(
                f"grid.inside: past {MOST_NODES:,} nodes, a shape must consist of polynomial inequalities, "
                "on up to three axes, whose curves stay clear of periodic sides. Its wall must have one kind "
                "of condition for all fields: Dirichlet, or beside a diffusion insulated, or on planes and "
                "circles a flux or Robin with a real constant. That of a solid or a plate must have no data. "
                "Use fewer grid.cells."
            )
        self.places = places_of(self.box)
        self.is_inside = self.holds(self.places)

    def coordinates(self, places: Array) -> list[Array]:
        lines = zip(self.axes, places, strict=True)
        return [a.coordinates(j % a.cells if a.periodic else np.clip(j, 0, a.cells)) for a, j in lines]

    def values(self, data: Data, places: Array, time: float = 0.0) -> Array:
        """The data at some places."""
        return data.evaluate(self.coordinates(places), time) if places.size else np.zeros(0)

    def holds(self, places: Array) -> Array:
        if not places.size:
            return np.zeros(places.shape[1:], bool)
        holds = np.asarray(self._inside.evaluate(self.coordinates(places)) != 0)
        return holds if self._added is None else holds | self._added[self.numbers(places)]

    def numbers(self, places: Array) -> Indices:
        """The numbers of the unknowns that are nearest to some places."""
        modes = tuple("wrap" if axis.periodic else "clip" for axis in self.axes)
        lines = [np.rint(j).astype(int) - line.start for j, line in zip(places, self.box.ranges, strict=True)]
        return np.asarray(np.ravel_multi_index(lines, self.box.shape, modes, "F"))  # type: ignore[call-overload]

    def nearest(self, along_sides: bool = False) -> tuple[Reals, Reals]:
        """The place of the wall that is nearest to each node, and its distance, which is negative outside.

        Past two spacings the distance is infinite. A node on a side may look `along_sides` alone.
        """
        reach = 2 * self.spacing.max()
        window = 2 * np.ceil(reach / self.spacing.ravel()).astype(int) + 1
        whole = Cut([axis.unconstrained() for axis in self.axes], self._inside)
        table = whole.is_inside.reshape(whole.box.shape, order="F")
        modes: list[Any] = ["wrap" if axis.periodic else "nearest" for axis in self.axes]
        some, every = (
            bound(table, window, mode=modes)
            for bound in (scipy.ndimage.maximum_filter, scipy.ndimage.minimum_filter)
        )
        nodes = np.flatnonzero((some != every).ravel(order="F")[whole.numbers(self.places)])
        start, inside = self.places[:, nodes, None], self.is_inside[nodes, None]
        rays = np.tile((_directions(len(self.axes)) * reach / self.spacing)[:, None], (1, len(nodes), 1))
        for r, axis in enumerate(self.axes):
            if along_sides and not axis.periodic:
                rays[r, np.isin(self.places[r, nodes], (0, axis.cells))] = 0.0
        first = np.full(rays.shape[1:], np.inf)
        for k in range(2 * _STEPS, 0, -1):
            first[self.holds(start + k / (2 * _STEPS) * rays) != inside] = k / (2 * _STEPS)
        node, ray = np.nonzero(np.isfinite(first) & (first == first.min(axis=1, keepdims=True)))
        beyond = start[:, node, 0] + first[node, ray] * rays[:, node, ray]
        before = beyond - rays[:, node, ray] / (2 * _STEPS)
        own = inside[node, 0]
        found = self._crossing(np.where(own, before, beyond), np.where(own, beyond, before))
        lengths = np.linalg.norm((found - start[:, node, 0]) * self.spacing, axis=0)
        order = np.lexsort([lengths, node])
        best = order[np.unique(node[order], return_index=True)[1]]
        wall, distance = self.places.astype(np.float64), np.full(self.box.size, np.inf)
        wall[:, nodes[node[best]]] = found[:, best]
        distance[nodes[node[best]]] = lengths[best]
        return wall, np.where(self.is_inside, distance, -distance)

    def neighbours(self, r: int, side: int) -> Indices:
        """The number of each node's neighbour, or −1 if that is no unknown."""
        numbers = np.arange(self.box.size).reshape(self.box.shape, order="F")
        moved = np.roll(numbers, 1 - 2 * side, axis=r)
        if not self.axes[r].periodic:
            np.moveaxis(moved, r, 0)[-side] = -1
        return moved.ravel(order="F")

    def _crossing(self, inner: Array, outer: Array) -> Reals:
        """A point of the wall between points inside and outside."""
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            within = self.holds(middle)
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
        return np.asarray((inner + outer) / 2)

    def distance(self, places: Array, steps: Array, reach: int = 1) -> Reals:
        """The number of unit `steps` from places inside to the wall, or infinity beyond `reach` of them."""
        steps, first = np.broadcast_to(steps, places.shape), np.full(places.shape[1], np.inf)
        for k in range(reach * _STEPS, 0, -1):
            first[~self.holds(places + k / _STEPS * steps)] = k / _STEPS
        met = np.isfinite(first)
        outer = places[:, met] + first[met] * steps[:, met]
        wall = self._crossing(outer - steps[:, met] / _STEPS, outer)
        first[met] = abs(wall - places[:, met]).sum(axis=0)
        return first

    def shares(self, low: Array, high: Array) -> Portions:
        """What lies inside of the boxes between two corners.

        The boxes may be flat along an axis. Those that the wall meets are measured along lines across it.
        """
        wide = [r for r in range(len(low)) if (high[r] > low[r]).any()]
        probes = product(*((0, 0.5, 1) if r in wide else (0,) for r in range(len(low))))
        share = np.mean([self.holds(low + np.c_[list(s)] * (high - low)) for s in probes], axis=0)
        met, centre = (share > 0) & (share < 1), np.full(low.shape, np.nan)
        centroid = (low + high) / 2
        best, count = np.zeros(len(share)), int(_LINES ** (1 / max(len(wide) - 1, 1)))
        for r in wide:
            ticks = (
                (np.arange(count) + 0.5) / count if s in wide and s != r else [0.0] for s in range(len(low))
            )
            start = (
                low[:, met, None] + np.array(list(product(*ticks))).T[:, None] * (high - low)[:, met, None]
            )
            stop = start.copy()
            stop[r] = high[r, met, None]
            first, wall = self.holds(start), np.zeros_like(start)
            crossed = first != self.holds(stop)
            inner, outer = np.where(first, start, stop), np.where(first, stop, start)
            wall[:, crossed] = self._crossing(inner[:, crossed], outer[:, crossed])
            parts = np.where(crossed, abs((wall - inner)[r] / (stop - start)[r]), first)
            crossings = crossed.sum(axis=1)
            better = (crossings > best[met]) | ((r == wide[0]) & (crossings == 0))
            chosen = np.flatnonzero(met)[better]
            share[chosen], best[chosen] = parts.mean(axis=1)[better], crossings[better]
            centre[:, chosen] = (wall.sum(axis=2) / np.where(crossings, crossings, np.nan))[:, better]
            middles = np.where(crossed, inner + wall, start + stop) / 2
            weights = parts[better] + SLIVER**2
            centroid[:, chosen] = (middles[:, better] * weights).sum(axis=2) / weights.sum(axis=1)
        return Portions(share, centroid, centre)

    def on_side(self, box: Box, r: int, end: int) -> Reals:
        """The share inside of each half cell on a side, across from the nodes of a box.

        Beside a wall that gives a flux, it is zero where the shape comes near the side and does not reach it.
        """
        places = places_of(box := box.replace(r, range(1)))
        places[r] = end * self.axes[r].cells
        low, high = self.cells(places)
        shape = self if self._added is None else Cut(self.axes, self._inside)
        shares = shape.shares(low, high).share
        low[r] = high[r] = places[r]
        if not self.gives_flux:
            return shares
        patches = scipy.ndimage.label(shares.reshape(box.shape, order="F") > 0)[0].ravel(order="F")
        return np.asarray(shares * np.isin(patches, patches[shape.shares(low, high).share > 0]))

    def cells(self, places: Array) -> tuple[Reals, Reals]:
        """The lowest and the highest corners of the cells of some nodes."""
        ends = np.array([[-np.inf, np.inf] if a.periodic else [0, a.cells] for a in self.axes])
        return np.maximum(places - 0.5, ends[:, :1]), np.minimum(places + 0.5, ends[:, 1:])


class DirichletCut(Cut):
    """The nodes that are `free`, the `faces` of their cells that are open, and the `links` to the wall.

    A node too near the wall is no unknown. Its value follows from a neighbour's, since u − g grows in
    proportion to the distance from the wall, which is measured in the same direction from both.
    """

    def __init__(self, axes: Sequence[Axis], inside: Data, added: Array | None = None) -> None:
        super().__init__(axes, inside, added)
        ways = list(product(range(len(axes)), (0, 1)))
        steps = np.array([(2 * side - 1) * np.eye(len(axes))[r] for r, side in ways]).T
        distances = np.full((len(ways), self.box.size), np.inf)
        for k in range(len(ways)):
            distances[k, self.is_inside] = self.distance(self.places[:, self.is_inside], steps[:, [k]])
        least, toward = distances.min(axis=0), distances.argmin(axis=0)
        self.free = self.is_inside & (least >= NEAREST)
        self.links, self.faces = [], np.tile(1.0 * self.free, (len(axes), 2, 1))
        for k, (r, side) in enumerate(ways):
            cut = np.flatnonzero(self.free & np.isfinite(distances[k]))
            wall = self.places[:, cut] + distances[k, cut] * steps[:, [k]]
            self.links.append(Links(r, side, cut, 1 - 1 / distances[k, cut], wall, wall))
            beyond = self.neighbours(r, side)
            beside = np.flatnonzero(self.free & np.isinf(distances[k]) & (beyond >= 0) & ~self.free[beyond])
            pinned = beyond[beside]
            step = steps[:, toward[pinned]]
            length = self.distance(self.places[:, beside], step, reach=3)
            far = self.places[:, pinned] + least[pinned] * step
            near = np.where(np.isinf(length), far, self.places[:, beside] + np.minimum(length, 3) * step)
            self.links.append(Links(r, side, beside, least[pinned] / length, near, far))
            self.faces[r, side, np.append(cut, beside)] = 0.0

    def held_values(self, wall: Condition, places: Array, time: float) -> Array:
        """The Dirichlet data of the wall at some places on it or near it."""
        return self.values(wall.value, places, time)

    def beyond(self, links: Links, wall: Condition, time: float) -> Array:
        """What the wall's data gives to the far ends of some edges."""
        near, far = (self.held_values(wall, places, time) for places in (links.near, links.far))
        return np.asarray(far - links.ratio * near)

    def at_pinned(self, place: Indices, free: Array, wall: Condition | None, time: float) -> Interpolation:
        """The value that a `free` neighbour sees at a node beyond the wall, or else the wall's data."""
        found = []
        for links in self.links:
            ends = self.places[:, links.nodes]
            ends[links.axis] += 2 * links.side - 1
            for k in np.flatnonzero((place == ends).all(axis=0) & free[links.nodes]):
                known = self.beyond(links, wall, time)[k].item() if wall else 0.0
                neighbour = tuple(self.places[:, links.nodes[k]].tolist())
                found.append(Interpolation([neighbour], [float(links.ratio[k])], known))
        if not found:
            return Interpolation([], [], self.held_values(wall, place, time).item() if wall else 0.0)
        best = min(found, key=lambda value: abs(value.weights[0]))
        return best if best.weights[0] else Interpolation([], [], best.known)
