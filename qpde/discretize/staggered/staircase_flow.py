"""Stokes flow in a polynomial shape on a huge grid: comparators hold the velocity at zero outside it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qpde._arrays import Array
from qpde._notes import Estimated
from qpde.discretize.grids.coefficients import sampling_notes
from qpde.discretize.grids.polynomial_shape import STAIRCASE, PolynomialShape
from qpde.discretize.staggered.cut_flow import CutFlow, Form
from qpde.discretize.staggered.obstacles import FlowInShape, free_nodes
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.staggered.shapes import NodesInShape
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import Statement, Unknown
from qpde.tensors.samples import Samples

_COARSE_CELLS = {2: 1 << 12, 3: 1 << 9}
"""By dimension, the cells of the grid from which the least singular value is estimated."""
_SAFETY = 0.5


class FlowInStaircase(FlowInShape):
    """The operator of the box between two masks. A pressure outside the shape is in its kernel, unloaded."""

    def __init__(self, statement: Statement, viscosity: Data, form: Form, shape: PolynomialShape) -> None:
        grid = statement.domain
        assert isinstance(grid, Grid)
        assert grid._shape is not None
        self._coarse = CutFlow(replace(statement, domain=_coarser(grid)), viscosity, form)
        self.without_wall = box = form(statement, viscosity, self._coarse.drag)
        self.shape = shape
        self.gap = _SAFETY * self._coarse.gap
        inside = shape.samples()
        parts = []
        for k, part in enumerate(box.parts):
            mask = inside.on(part.nodes.box)
            nodes = NodesInShape(part.nodes, grid._shape, mask, is_held=k < grid.dimension)
            parts.append(part._replace(nodes=nodes, weight=mask if k < grid.dimension else None))
        StaggeredOperator.__init__(self, box.nodes, parts, box.links)

    @cached_property
    def _free(self) -> Array:
        velocity = self.parts[: len(self.nodes.axes)]
        return free_nodes(self, np.concatenate([part.weights.flat() > 0 for part in velocity]))

    @property
    def notes(self) -> tuple[str, ...]:
        cells = " × ".join(str(axis.cells) for axis in self._coarse.nodes.axes)
        note = (
            f"The least singular value of the first-order system is estimated as {self.gap:.6g}, which is "
            f"half of that on {cells} cells. The error bound rests on it, and a narrower gap in the shape "
            "than those cells resolve makes it too high."
        )
        return *STAIRCASE, Estimated(note), *sampling_notes(part.diagonal for part in self.parts)

    def _sources(self, unknowns: Sequence[Unknown], time: float) -> list[Samples]:
        return self.without_wall._sources(unknowns, time)

    def loads(self, unknowns: Sequence[Unknown], time: float = 0.0) -> list[Samples]:
        self._coarse.loads(unknowns, time)  # refuses a net inflow
        return StaggeredOperator.loads(self, unknowns, time)


def _coarser(grid: Grid) -> Grid:
    """The grid with its finest spacings doubled until it has few cells."""
    cells = list(grid.cells)
    while math.prod(cells) > _COARSE_CELLS[grid.dimension]:
        finest = max(range(len(cells)), key=lambda r: (cells[r] > 3) * cells[r] / grid.lengths[r])
        cells[finest] //= 2
    return grid._with(cells=cells)
