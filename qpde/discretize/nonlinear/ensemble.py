"""An ensemble in a phase space (Li, §5.4), and the mass of it that meets the edge of the box.

The edge consists of the sides at which the box cuts the true flow off. A wall is an edge unless the flow runs
along it and no noise acts across it. A periodic side is one if the flow jumps across it.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError
from qpde._memo import memoized
from qpde.discretize.grids.cuts import wall_facets
from qpde.discretize.grids.sampling import on_side
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.nonlinear.phase_space import PhaseSpace
from qpde.problems.data import Data
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples

_NEGLIGIBLE = 1e-9
"""A speed below this share of the greatest is rounding."""
_GRAZING = 0.05
"""A flow runs along a wall if no more than this share of its mean speed crosses the wall's facets."""
_WALL = (
    "Warning: the flow may cross the wall of grid.inside. Where mass reaches that wall, the result is not "
    "that of the flow: enlarge the shape, or shorten the time."
)
_STEPS = 4
"""The time steps of the bound. More make it a little tighter, and slower."""
_LAYERS = 16
_CURE = "There the result is not that of the flow: enlarge the grid, or shorten the time."


class Ensemble:
    """A density whose initial root is `root`, in a phase `space`. `backward` says that observables evolve.

    `noise` has the diffusivity σ²/2 along each axis that has one.
    """

    def __init__(
        self, space: PhaseSpace, root: Samples, backward: bool, noise: Mapping[int, Samples]
    ) -> None:
        self.space, self.root, self.backward, self.noise = space, root, backward, noise
        self.amplitudes = root * space.nodes.root_mass

    def warnings(self, time: float, tolerance: float, fields: Mapping[str, Array]) -> tuple[str, ...]:
        """Warn of a wall that the flow meets, and of mass at the edge of the box."""
        return *self._wall_warnings, *self._box_warnings(time, tolerance, fields)

    @cached_property
    def _wall_warnings(self) -> tuple[str, ...]:
        """The normals of a tabulated wall are those of its facets. Any other wall may be crossed."""
        nodes = self.space.nodes
        if not isinstance(nodes, ShapedNodes) or nodes.grid._shape is None:
            return ()
        if nodes.cut:
            facets = wall_facets(nodes.cut)
            flow = np.array([nodes.cut.values(data, facets.centre) for data in self.space.given])
            across = abs((flow * facets.normal).sum(axis=0)) @ facets.area
            if across <= _GRAZING * np.linalg.norm(flow, axis=0) @ facets.area:
                return ()
        return (_WALL,)

    def _box_warnings(self, time: float, tolerance: float, fields: Mapping[str, Array]) -> tuple[str, ...]:
        """The mass comes from the measured `fields` if they hold ψ, and otherwise from a bound."""
        if fields and not self.backward:
            shares = {name: self.share(psi) for name, psi in fields.items() if psi.any()}
            return tuple(
                f"Warning: {100 * share:.3g}% of the mass of {name} lies next to the edge of the box. {_CURE}"
                for name, share in shares.items()
                if share > tolerance
            )
        risk = (
            f"Warning: up to {100 * self.bound(time):.3g}% of the mass may reach the edge of the box, by a "
            f"bound from the greatest speeds. {_CURE}"
        )
        return (risk,) if self.bound(time) > tolerance else ()

    @cached_property
    def sides(self) -> list[tuple[int, int]]:
        """The sides of the edge. Each is an axis, with 0 for its low end or 1 for its high end."""
        return [(r, end) for r in range(len(self.space.axes)) for end in (0, 1) if self._cuts(r, end)]

    def _cuts(self, r: int, end: int) -> bool:
        space = self.space
        if space.nodes.radial and (r, end, space.axes[0].origin) == (0, 0, 0):
            return False
        pairs = list(zip(space.given, space.flow, strict=True))
        try:
            if space.axes[r].periodic:
                return any(self._jump(data, r) > _NEGLIGIBLE * b.peak() for data, b in pairs if r in b.axes)
            if r in self.noise:
                return True
            data, b = pairs[r]
            unknowns_only = data.array is not None and data.array.shape == b.box.shape
            across = b.at(r, b.box.ranges[r][-end]) if unknowns_only else on_side(data, space.axes, r, end)
            return across.peak() > _NEGLIGIBLE * b.peak()
        except InputError:  # the flow has no value there
            return True

    def _jump(self, data: Data, r: int) -> float:
        """The jump of the flow across a periodic side. Nodal values are periodic as they stand."""
        if data.array is not None:
            return 0.0
        low, high = (on_side(data, self.space.axes, r, end) for end in (0, 1))
        return (high - low).peak()

    @cached_property
    def inside(self) -> Box:
        """The nodes that are not next to the edge."""
        box = self.space.box
        for r, end in self.sides:
            box = box.replace(r, _without(box.ranges[r], end, 1))
        return box

    def share(self, psi: Array) -> float:
        """The share of a state's mass that lies next to the edge."""
        box = self.space.box
        masses = self.space.nodes.mass.dense() * abs(np.ma.filled(psi, 0)) ** 2
        pairs = zip(self.inside.ranges, box.ranges, strict=True)
        inner = masses[tuple(slice(kept.start - line.start, kept.stop - line.start) for kept, line in pairs)]
        return float(1 - inner.sum() / masses.sum())

    @memoized
    def bound(self, time: float) -> float:
        """An upper bound on the mass that the true flow takes to the edge by this time.

        It is the initial mass outside a box from which no trajectory gets there. That box is found
        backward in time: each face moves inward as fast as the flow, at any node, can cross it outward.
        """
        if self.noise:
            return min(sum(self._diffusing_bound(r, end, time) for r, end in self.sides), 1.0)
        safe, late = self.inside, dict.fromkeys(self.sides, 0.0)
        for _ in range(_STEPS):
            if not safe.size:
                break
            outer = safe
            for r, end in self.sides:
                late[r, end] += self._reach(outer, r, end, time / _STEPS)
                nodes, late[r, end] = divmod(late[r, end], 1)
                safe = safe.replace(r, _without(safe.ranges[r], end, int(nodes)))
        for (r, end), fraction in late.items():
            safe = safe.replace(r, _without(safe.ranges[r], end, int(fraction > 0)))
        if not self.sides or not safe.size:
            return float(bool(self.sides))
        return max(1 - self.amplitudes.on(safe).norm() ** 2, 0.0)

    def _diffusing_bound(self, r: int, end: int, time: float) -> float:
        """The same for one side under noise, by the best of some layers along that side.

        Mass that starts outside a layer of width d must cross it. If the outward speed there is at most v,
        the noise must add d − vT, which has a probability of at most 2·exp(−(d − vT)²/4aT).
        """
        box, line, spacing = self.space.box, self.space.box.ranges[r], self.space.axes[r].spacing
        outward, bounds = self.space.flow[r] * (2.0 * end - 1), [1.0]
        for count in {len(line) * k // _LAYERS for k in range(1, _LAYERS)} - {0}:
            layer = box.replace(r, line[-count - 1 :] if end else line[: count + 1])
            gap = max(count * spacing - time * max(outward.on(layer).bounds()[1], 0.0), 0.0)
            spread = 4 * time * self.noise[r].on(layer).peak() if r in self.noise else 0.0
            crossing = 2 * math.exp(-(gap**2) / spread) if spread else float(not gap)
            outside = self.amplitudes.on(box.replace(r, _without(line, end, count))).norm() ** 2
            bounds.append(max(1 - outside, 0.0) + crossing)
        return min(bounds)

    def _reach(self, box: Box, r: int, end: int, time: float) -> float:
        """From how many cells inside the box a trajectory can get to one of its faces."""
        b, line = self.space.flow[r] * (2.0 * end - 1), box.ranges[r]
        cells = time / self.space.axes[r].spacing
        reach = max(b.on(box).bounds()[1], 0.0) * cells
        if reach and r in b.axes:  # only the speed in the layer that the face sweeps matters
            layer = line[-int(reach) - 3 :] if end else line[: int(reach) + 3]
            reach = max(b.on(box.replace(r, layer)).bounds()[1], 0.0) * cells
        return reach


def _without(line: range, end: int, count: int) -> range:
    return line[: max(len(line) - count, 0)] if end else line[count:]
