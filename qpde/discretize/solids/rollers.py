"""A body on a grid with a side that holds some components of the displacement and leaves the others free."""

import math
from collections.abc import Sequence
from functools import cached_property

from scipy import sparse

from qpde.discretize.grids.korn import can_move_on_grid, not_held
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.operator import Elliptic
from qpde.discretize.solids.on_grids import GridSolid
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.staggered.padding import kept, padded
from qpde.problems.terms import Unknown
from qpde.tensors.samples import Samples


class OnRollers(Elliptic):
    """P·A·P, for the `plain` operator A on the nodes that are unknowns of any component.

    The projector P keeps each component's `own_nodes`, and y is zero elsewhere. So the factor is G·P, and the
    bounds leave out the zeros of P.
    """

    described = "elasticity with rollers"
    own_nodes: tuple[FieldNodes, ...]

    def __init__(self, plain: GridSolid, own_nodes: Sequence[FieldNodes], inverted: bool) -> None:
        self.plain, self.nodes, self.components = plain, plain.nodes, plain.components
        self.own_nodes = tuple(own_nodes)
        sides = [nodes.axes for nodes in own_nodes]
        if inverted and can_move_on_grid(sides):
            raise not_held()
        self._lower = plain.lower_for(sides, inverted)
        self._uppers = [plain.upper_on(GridNodes(axes, averages=plain.nodes.averages)) for axes in sides]

    def gradient(self) -> sparse.csr_array:
        return sparse.csr_array(self.plain.gradient() @ kept(self))

    def matrix(self) -> sparse.csr_array:
        rows = self.gradient()
        return padded(self, rows.T @ rows, self.highest)

    def _parts(self, vector: Samples) -> list[Samples]:
        """Each component of a vector, on its own nodes."""
        return [self.part_of(vector, k).on(nodes.box) for k, nodes in enumerate(self.own_nodes)]

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        whole = self.plain.load(unknowns, time)
        return self.stack(self._parts(whole), whole.key)

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        pairs = zip(self._uppers, unknowns, strict=True)
        return math.hypot(*(upper.response([unknown], time, rate) for upper, unknown in pairs))

    @property
    def lowest(self) -> float:
        return self._lower[0]

    @property
    def highest(self) -> float:
        return self.plain.highest

    def solution_bound(self, load: Samples) -> float:
        """The bound of `GramOperator`, with an upper operator for each component."""
        if load.is_zero or self.lowest <= 0:
            return 0.0
        total = 0.0
        for upper, part in zip(self._uppers, self._parts(load), strict=True):
            total += (
                upper.lowest * (upper.solution_bound(part.on(upper.box)) * part.norm() / load.norm()) ** 2
            )
        return max(total, 1 / self.highest)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return self.spectrum_note(self._lower[1]), *self.plain.notes[1:]
