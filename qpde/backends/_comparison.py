"""How far a result is from the classical solution, and that from the differential equation's."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.classical._reference import reference
from qpde.discretize._build import discretize
from qpde.methods._construction import Construction
from qpde.problems import Grid, Problem

_REFINED_CELLS = 1 << 14
"""The largest grid that is solved only to estimate the discretization error."""


def distance(built: Construction, fields: Mapping[str, Array], classical: Mapping[str, Array]) -> float:
    """The mass-weighted L² distance over the fields that both have, relative as the tolerance is."""

    def norm(values: Mapping[str, Array]) -> float:
        weighted = (built.fields[name].nodes.root_mass.flat() * v for name, v in values.items())
        return math.hypot(
            *(abs(part).max() * np.linalg.norm(part / (abs(part).max() or 1)) for part in weighted)
        )

    shared = {name: np.ravel(values, order="F") for name, values in classical.items() if name in fields}
    differences = {name: np.ravel(fields[name], order="F") - values for name, values in shared.items()}
    return norm(differences) / (built.data_norm or norm(shared))


def exact_solution(problem: Problem, built: Construction) -> dict[str, Array]:
    """The first field, from the problem's `exact`, if it has one."""
    if problem.exact is None:
        return {}
    name, field = next(iter(built.fields.items()))
    return {name: field.nodes.nodal(problem.exact, getattr(problem, "final_time", 0.0)).flat()}


def refined_solution(problem: Problem, built: Construction) -> dict[str, Array]:
    """The nodal fields of the classical solution with half the spacing, where that can be had cheaply."""
    grid = problem.domain
    if not isinstance(grid, Grid) or math.prod(grid.cells) << grid.dimension > _REFINED_CELLS:
        return {}
    try:
        finer = problem.replace(domain=Grid([2 * n for n in grid.cells], grid.lengths, grid.origin))
        solution, nodes = reference(finer), KDTree(discretize(finer, 1.0, 0.0).points())
    except InputError:  # data that exists on this grid alone
        return {}
    found = {}
    for name, field in built.fields.items():
        offsets, nearest = nodes.query(field.nodes.points())
        if len(solution.get(name, ())) == nodes.n and np.max(offsets) < 1e-9 * max(grid.lengths):
            found[name] = solution[name][nearest]
    return found
