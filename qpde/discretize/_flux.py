"""The flux −a∇u of a Poisson problem, which is −√a times the strain on the rows of G."""

from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices
from qpde.discretize._build import discretize
from qpde.discretize._grid import GridOperator
from qpde.discretize._operator import Operator
from qpde.discretize._samples import Factor, Samples
from qpde.discretize._sampling import on_side
from qpde.discretize._strain import Edges, Strain, strains
from qpde.problems import Poisson


class Flux(NamedTuple):
    """One component. Its strain counts the Dirichlet nodes with their data, and `root` is √a."""

    strain: Strain
    root: Samples

    @property
    def name(self) -> str:
        return self.strain.name.replace("strain", "flux")

    def values(self) -> Array:
        return np.asarray(-(self.root * self.strain.amplitudes).flat() / self.strain.nodes.root_mass.flat())


def fluxes(problem: Poisson, operator: Operator, potential: Samples) -> list[Flux]:
    """The components for nodal values u on a grid. Other operators' factors have no such rows."""
    if not isinstance(operator, GridOperator):
        return []
    with np.errstate(invalid="ignore"):  # in the root of a negative reaction, whose block is left out
        blocks = strains(operator, potential)
    found = []
    for r, (strain, diffusion) in enumerate(zip(blocks, operator.diffusion, strict=False)):
        root, edges = diffusion.map(np.sqrt), Edges(operator.axes, r)
        lifting = _boundary_slope(problem, edges) * root * edges.root_mass
        found.append(Flux(strain._replace(amplitudes=strain.amplitudes + lifting), root))
    return found


def grounded_load(problem: Poisson) -> Samples:
    """The load without the share of the Dirichlet data."""
    boundary = {
        name: "dirichlet" if side.kind == "dirichlet" else side for name, side in problem.boundary.items()
    }
    return discretize(problem.replace(boundary=boundary)).load(problem.source)


def _boundary_slope(problem: Poisson, edges: Edges) -> Samples:
    """The slope of the function that is the data on the Dirichlet nodes and zero on the unknowns."""
    r, slope = edges.direction, Samples(edges.box)
    axis = edges.axes[r]
    for end, side in enumerate(problem.sides()[r]):
        if side.kind == "dirichlet":

            def step(j: Indices, end: int = end) -> Array:
                return np.asarray((j == axis.edges[-end]) * ((2 * end - 1) / axis.spacing))

            data = on_side(side.value, edges.axes, r, end).on(edges.box)
            slope += data * Samples.product([Factor((r,), step)], edges.box)
    return slope
