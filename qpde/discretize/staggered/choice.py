"""Whether the fields of a statement need nodes of their own, and the operator of staggered ones."""

import math

from qpde.discretize.staggered.cut_flow import CutFlow, Form
from qpde.discretize.staggered.flow_forms import StressForm, VorticityForm
from qpde.discretize.staggered.nodes import own_nodes
from qpde.discretize.staggered.obstacles import MOST_CELLS
from qpde.discretize.staggered.open_parts import FlowWithOpenParts
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.staggered.shapes import computed
from qpde.discretize.staggered.staircase_flow import FlowInStaircase
from qpde.discretize.staggered.waves import wave_operator
from qpde.problems.boundary import WALL, PartlyFixed, grid_sides
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import Incompressible, Statement


def have_different_sides(statement: Statement) -> bool:
    if not isinstance(grid := statement.domain, Grid):
        return False
    sides = (grid_sides(unknown.boundary, grid.dimension) for unknown in statement.unknowns)
    return len({tuple(side.kind for pair in pairs for side in pair) for pairs in sides}) > 1


def staggered_operator(statement: Statement) -> StaggeredOperator:
    match statement.terms:
        case [Incompressible(viscosity, by_vorticity)]:
            return _flow(statement, viscosity, VorticityForm if by_vorticity else StressForm)
    return wave_operator(statement)


def _flow(statement: Statement, viscosity: Data, form: Form) -> StaggeredOperator:
    if any(isinstance(side, PartlyFixed) for side in statement.unknowns[0].boundary.values()):
        return FlowWithOpenParts(statement, viscosity)
    if not isinstance(grid := statement.domain, Grid) or (shape := grid._shape) is None:
        return form(statement, viscosity)
    is_at_rest = all(unknown.boundary[WALL].value.constant == 0 for unknown in statement.unknowns)
    is_huge = math.prod(grid.cells) > MOST_CELLS[grid.dimension]
    if is_huge and is_at_rest and (polynomial := computed(own_nodes(statement)[0], shape)):
        return FlowInStaircase(statement, viscosity, form, polynomial)
    return CutFlow(statement, viscosity, form)
