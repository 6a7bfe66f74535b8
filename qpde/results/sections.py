"""A field on a line or in a plane of its grid, with the values that are no unknowns.

A circuit holds only the unknowns. A picture also needs the Dirichlet nodes, the far end of a periodic axis,
and the nodes that a wall or a part of a side holds fixed.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import numpy as np
import scipy

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError
from qpde.discretize.fields import Field, Interpolation
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.nodes import GridNodes
from qpde.problems.boundary import WALL
from qpde.problems.data import Data

_ABSENT = -1


class Section:
    """The nodes along one or two `axes` of a grid, through the node with the index `through`.

    Args:
        points: The coordinates of the unknowns, with one array axis for each axis of the grid.
        hidden: Whether each unknown is masked in the result.
        field: The field with its boundary conditions. A fetched job has none, and shows its unknowns alone.
        shape: The condition that holds inside the domain, if that is not the whole box.

    Attributes:
        lines: The coordinates along each of the axes.
        spans: The two ends of the domain along each of the axes.
        is_unknown: Whether the circuit holds the value at each node.
        is_given: Whether the boundary conditions give the value at each node.
    """

    def __init__(
        self,
        points: Reals,
        hidden: Array,
        axes: Sequence[int],
        through: Sequence[int],
        field: Field | None = None,
        shape: Data | None = None,
    ) -> None:
        self.axes = tuple(axes)
        self._anchor = points[tuple(through)]
        self._shape = shape
        self._cut = tuple(slice(None) if r in axes else j for r, j in enumerate(through))
        grid = field.nodes.axes if field and isinstance(field.nodes, GridNodes) else None
        self._has_grid = grid is not None
        self.lines: list[Reals] = []
        self.spans: list[tuple[float, float]] = []
        sources = []
        for r in axes:
            along = tuple(slice(None) if s == r else j for s, j in enumerate(through))
            own = points[along][:, r]
            line, source = _closed(own, grid[r]) if grid else (own, np.argsort(own))
            self.lines.append(line if grid else own[source])
            self.spans.append(_ends(grid[r]) if grid else _padded(own[source]))
            sources.append(source)
        self._sources = np.ix_(*sources)
        absent = np.any(np.broadcast_arrays(*(source == _ABSENT for source in self._sources)), axis=0)
        self.is_unknown = ~absent & ~hidden[self._cut][self._sources]
        self.is_given = np.zeros_like(self.is_unknown)
        self._rules: dict[tuple[int, ...], Interpolation] = {}
        if field and field.boundary and grid:
            self._find_rules(field, hidden, absent)

    def _find_rules(self, field: Field, hidden: Array, absent: Array) -> None:
        """Ask the field for its value at each other node that touches the solution."""
        block = np.ones((3,) * len(self.axes), dtype=bool)
        wanted = scipy.ndimage.binary_dilation(self.is_unknown, block) & ~self.is_unknown
        first = np.array([line[0] for line in field.nodes.box.ranges])
        for index in map(tuple, np.argwhere(wanted)):
            at = self._placed([line[j] for line, j in zip(self.lines, index, strict=True)])
            with suppress(InputError):  # the data need not be finite on a part of a side outside the shape
                rule = field.interpolation(tuple(map(float, at)))
                nodes = [tuple(node - first) for node in rule.nodes]
                if not (nodes and absent[index]) and not any(hidden[node] for node in nodes):
                    self._rules[index] = rule._replace(nodes=nodes)
                    self.is_given[index] = True
            if not self.is_given[index] and (value := self._on_wall(field, at)) is not None:
                self._rules[index] = Interpolation([], [], value)
                self.is_given[index] = True

    def _on_wall(self, field: Field, at: Sequence[Array]) -> complex | None:
        """The data of a Dirichlet wall at a node beyond it."""
        wall = field.boundary.get(WALL) if field.boundary else None
        if self._shape and wall and wall.kind == "dirichlet" and not self._shape.evaluate(at):
            with suppress(InputError):
                return cast(complex, wall.value.evaluate(at, field.time).item())
        return None

    def _placed(self, coordinates: Sequence[Array]) -> list[Array]:
        """All coordinates of the points that have these along the section's axes."""
        given = dict(zip(self.axes, coordinates, strict=True))
        return [given.get(r, fixed) for r, fixed in enumerate(self._anchor)]

    def completed(self, values: Array, magnitudes: bool = False, data: float = 1.0) -> Array:
        """The values at all nodes. One that is neither an unknown nor given repeats the nearest unknown.

        The boundary data has the factor `data`, which is 0 for an error or for the width of an interval.
        """
        known = [rule.known for rule in self._rules.values()]
        values = np.asarray(values)
        whole = values[self._cut][self._sources].astype(np.result_type(values, np.array(known)))
        for index, rule in self._rules.items():
            share = sum(weight * values[node] for node, weight in zip(rule.nodes, rule.weights, strict=True))
            whole[index] = share + data * (abs(rule.known) if magnitudes else rule.known)
        others = ~self.is_unknown
        nearest = scipy.ndimage.distance_transform_edt(others, return_distances=False, return_indices=True)
        return np.where(self.is_given, whole, whole[tuple(nearest)])

    def interpolated(self, completed: Array, at: Sequence[Reals]) -> Array:
        """The multilinear interpolant of `completed` values, masked outside the domain's shape."""
        at = np.broadcast_arrays(*at)
        places = [np.interp(x, line, np.arange(len(line))) for x, line in zip(at, self.lines, strict=True)]
        found = scipy.ndimage.map_coordinates(completed, places, order=1, mode="nearest")
        if self._shape:
            return np.ma.array(found, mask=self._shape.evaluate(self._placed(at)) == 0)
        if self._has_grid:
            return np.ma.array(found, mask=False)
        return np.ma.array(found, mask=~self.is_unknown[tuple(np.rint(places).astype(int))])

    def raster(self, least: int) -> list[Reals]:
        """Evenly spaced points across the domain, at `least` so many an axis, as open coordinate arrays."""
        counts = [max(least, len(line)) for line in self.lines]
        return list(np.ix_(*(np.linspace(*span, n) for span, n in zip(self.spans, counts, strict=True))))


def _ends(axis: Axis) -> tuple[float, float]:
    return axis.origin, axis.origin + axis.length


def _padded(line: Reals) -> tuple[float, float]:
    """The ends of the cells around these points, which stand for a domain that is not known."""
    half = float(np.ptp(line)) / (2 * (len(line) - 1)) if len(line) > 1 else abs(line[0]) / 2 or 0.5
    return line[0] - half, line[-1] + half


def _closed(line: Reals, axis: Axis) -> tuple[Reals, Indices]:
    """The coordinates up to both ends of an axis, and for each the unknown that it repeats, if any."""
    low, high = _ends(axis)
    sources = np.arange(len(line))
    if line[0] > low + axis.spacing / 4:
        sources = np.append(sources[-1] if axis.periodic else _ABSENT, sources)
        closed = np.append(line[-1] - axis.length if axis.periodic else low, line)
    else:
        closed = line
    if line[-1] < high - axis.spacing / 4:
        sources = np.append(sources, 0 if axis.periodic else _ABSENT)
        closed = np.append(closed, line[0] + axis.length if axis.periodic else high)
    return closed, sources
