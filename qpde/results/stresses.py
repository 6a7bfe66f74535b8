"""The von Mises stress of an elastic body, which a result computes classically from the displacement."""

from collections.abc import Mapping

import numpy as np

from qpde._arrays import Array
from qpde.compiler.construction import Construction
from qpde.discretize.definite import bare
from qpde.discretize.fields import Field
from qpde.discretize.solids.assembled import AssembledSolid
from qpde.discretize.solids.on_grids import GridSolid
from qpde.discretize.solids.on_shapes import ShapedSolid
from qpde.discretize.solids.stress import cell_centres, von_mises
from qpde.problems.names import split_snapshot


def stress_fields(built: Construction, values: Mapping[str, Array]) -> dict[str, tuple[Field, Array]]:
    """The field "von_mises" and its values, for each time at which `values` has a whole displacement."""
    solid, found = bare(built.system.operator), dict[str, tuple[Field, Array]]()
    if not isinstance(solid, GridSolid | AssembledSolid):
        return found
    if isinstance(solid, ShapedSolid) and solid.cells.radial:
        return found
    nodes, names = cell_centres(solid), [unknown.name for unknown in built.system.unknowns]
    for when in (name.removeprefix(names[0]) for name in values if split_snapshot(name)[0] == names[0]):
        fields = [built.fields[name + when] for name in names]
        stress = von_mises(solid, fields, [np.ravel(values[name + when], order="F") for name in names])
        found["von_mises" + when] = (
            Field(nodes, time=fields[0].time),
            nodes.shaped(stress),
        )
    return found
