"""A solid, a plate or a symmetric tensor in a polynomial shape, on a grid that is too fine for a table.

The box has the operator G†G. With the projector P on the nodes inside, a wall that is held gives the factor
GP. A wall without a flux or a traction leaves out the strains in the cells whose lowest corner is outside.
Either wall is a staircase, and has first order. Comparators compute the projectors.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

from scipy import sparse

from qpde._errors import LimitError, NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.definite import bare
from qpde.discretize.grids.gram import GramOperator, Part
from qpde.discretize.grids.nodes import geometry_of, grid_axes
from qpde.discretize.grids.polynomial_shape import STAIRCASE, PolynomialShape
from qpde.discretize.grids.sampling import unknowns as unknown_nodes
from qpde.discretize.grids.shaped_bounds import MARGIN
from qpde.discretize.grids.walls import MOST_NODES
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.stencils.bending import Bending
from qpde.discretize.stencils.general import is_mixed
from qpde.discretize.stencils.plates import is_bending
from qpde.problems.boundary import WALL, Condition, support
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import Elastic, Statement, TensorDiffusion, Term, Unknown
from qpde.tensors.samples import Samples

_COARSE_CELLS = 1 << 12
"""The cells of the grid from which the bounds are estimated."""

Builder = Callable[[Statement, Sequence[Any]], Operator]


def staircase_operator(statement: Statement, terms: Sequence[Term], build: Builder) -> "Staircase | None":
    """The operator, if the problem is of this kind. `build` gives those of the box and of a coarse grid."""
    grid, unknowns = statement.domain, statement.unknowns
    if not isinstance(grid, Grid) or grid._shape is None:
        return None
    axes, box = grid_axes(grid, unknowns[0].boundary), replace(grid, inside=None)
    if unknown_nodes(axes).size <= MOST_NODES or any(geometry_of(box, u.boundary) for u in unknowns):
        return None
    bends = any(map(is_bending, terms))
    if not bends and not any(
        isinstance(t, Elastic) or (isinstance(t, TensorDiffusion) and is_mixed(t)) for t in terms
    ):
        return None
    edges = [unknown.boundary[WALL] for unknown in unknowns]
    kinds = {support(edge) or edge.kind for edge in edges}
    if kinds not in ([{"clamped"}] if bends else [{"dirichlet"}, {"neumann"}]):
        return None
    if any(edge.value.constant != 0 for edge in edges) or not (
        shape := PolynomialShape.of(axes, grid._shape)
    ):
        return None
    in_box = tuple(_without_wall(unknown, bends) for unknown in unknowns)
    plain = build(replace(statement, domain=box, unknowns=in_box, times=statement.times or (1.0,)), terms)
    if not isinstance(plain, Elliptic) or not isinstance(bare(plain), GramOperator | Bending):
        return None
    most = int(_COARSE_CELLS ** (1 / grid.dimension))
    coarse = replace(statement, domain=replace(grid, cells=tuple(min(n, most) for n in grid.cells)))
    return Staircase(plain, shape, kinds != {"neumann"}, build(coarse, terms), statement)


def _without_wall(unknown: Unknown, bends: bool) -> Unknown:
    """The field on the box. The coarse grid makes sure that a plate reaches no side without a support."""
    sides = {name: side for name, side in unknown.boundary.items() if name != WALL}
    if bends:
        sides = {
            name: side if support(side) else Condition.of("clamped", name) for name, side in sides.items()
        }
    return replace(unknown, boundary=sides)


class Staircase(Elliptic):
    """The `plain` operator of the box within a `shape`, whose wall `is_held` or else free.

    Attributes:
        mask: 1 on the nodes inside for all fields, and 0 elsewhere.
    """

    described = "grid.inside"
    has_sides = False

    def __init__(
        self, plain: Elliptic, shape: PolynomialShape, is_held: bool, coarse: Operator, statement: Statement
    ) -> None:
        for observable in statement.options.observe:
            if observable.of or observable.side or observable.kind not in ("point", "integral", "norm"):
                raise LimitError(
                    f"observe: past a table's size, {observable.name} cannot be read in grid.inside. Read a "
                    "point, an integral or a norm of the field itself, or use fewer grid.cells."
                )
        for side in (side for unknown in statement.unknowns for side in unknown.boundary.values()):
            if side.kind == "dirichlet" and side.value.constant != 0 and statement.options.observe:
                raise LimitError(
                    f"{side.value.key}: past a table's size, an observable does not know which part of that "
                    "side lies in grid.inside. Use fewer grid.cells."
                )
        self.plain, self.shape, self.is_held = plain, shape, is_held
        self.nodes, self.own_nodes, self.components = plain.nodes, plain.own_nodes, plain.components
        self._coarse, self._unknowns = coarse, statement.unknowns
        self.mask = shape.samples().on(self.box)

    def single_strain(self) -> Part:
        """The one term c·B·V of G, for a method that needs the rows of G in closed form."""
        plain = bare(self.plain)
        if (
            not isinstance(plain, GramOperator)
            or sum(map(len, plain.strains)) > 1
            or not plain.reaction.is_zero
        ):
            raise NotApplicableError(
                "in this shape it needs a material that varies by one factor, and no reaction"
            )
        return plain.strains[0][0]

    def _no_table(self) -> NoReturn:
        raise LimitError("grid.inside: gates compute the shape on so fine a grid. Use fewer grid.cells.")

    def matrix(self) -> sparse.csr_array:
        self._no_table()

    def gradient(self) -> sparse.csr_array:
        self._no_table()

    def amplitudes(self, data: Sequence[Data]) -> Samples:
        return self.plain.amplitudes(data) * self.mask

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        bends = isinstance(self.plain, Bending)
        return self.plain.load([_without_wall(unknown, bends) for unknown in unknowns], time) * self.mask

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        return MARGIN * self._coarse.response(unknowns, time, rate)

    def solution_bound(self, load: Samples) -> float:
        """An estimate, from the norm that the problem's own solution has at least on the coarse grid."""
        if not isinstance(self._coarse, Elliptic) or (few := self._coarse.load(self._unknowns)).is_zero:
            return 1 / self.highest
        return max(MARGIN * self._coarse.solution_bound(few) * few.norm() / load.norm(), 1 / self.highest)

    @cached_property
    def lowest(self) -> float:
        coarse = self._coarse
        least = coarse.decay if isinstance(coarse, Elliptic) else coarse.dissipation()  # type: ignore[attr-defined]
        estimate = min(MARGIN * least, least / MARGIN)
        return max(estimate, self.plain.decay if self.is_held else -math.inf)

    @property
    def highest(self) -> float:
        return self.plain.highest

    @property
    def notes(self) -> tuple[str, ...]:
        source = Estimated(
            "The lower end and the size of the solution are estimates from a grid of "
            f"{self._coarse.nodes.box.size:,} nodes."
        )
        return self.spectrum_note(source), *STAIRCASE
