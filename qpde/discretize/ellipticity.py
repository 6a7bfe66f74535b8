"""How the energy of a tensor diffusion or a solid on a grid compares with the Laplacian's."""

import math

import numpy as np

from qpde._errors import NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.grids.anisotropic import AnisotropicOperator
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.grids.solution_bound import Planes, by_planes, on_planes
from qpde.discretize.solids.on_grids import GridSolid
from qpde.tensors.samples import Samples

_AT_FREE_SIDES = 0.25
"""The share of the bound for a clamped solid that is assumed for short waves along a free side."""
_BUCKLING = 0.2
"""A cantilever's least energy over ∫|∇u|² is a quarter of its lowest eigenvalue over the Laplacian's."""
_KORN = Estimated(
    "No formula gives Korn's constant where a side takes a traction. The preconditioner's condition number "
    "takes it from the estimate of the lowest eigenvalue, and the error bound rests on that."
)


def least_modulus(operator: GramOperator) -> tuple[float, tuple[str, ...]]:
    """A number m for which the strains have at least m times the Laplacian's energy, by the same quadrature.

    For a tensor it is the least eigenvalue. For a solid that is held all round it is the least shear modulus,
    by Korn's equality. With a free side, the lowest mode bends and stores less.
    """
    if type(operator) is AnisotropicOperator:
        return operator._weakest.diffusion[0].bounds()[0], ()
    if type(operator) is not GridSolid:
        raise NotApplicableError(f"no bound compares the energy of {operator.described} with the Laplacian's")
    clamped = operator.moduli.shear.bounds()[0]
    if not any(axis.is_free for axis in operator.axes):
        return clamped, ()
    if operator.lowest <= 0:
        raise NotApplicableError("no formula gives Korn's constant where a side takes a traction")
    laplacian = operator.upper.lowest / operator.upper.diffusion[0].peak()
    return min(_AT_FREE_SIDES * clamped, _BUCKLING * operator.lowest / laplacian), (_KORN,)


def by_energy(operator: GridOperator | GramOperator, load: Samples, energy: float) -> float:
    """A lower bound on ‖A⁻¹b‖ from one on the `energy` ⟨b, A⁻¹b⟩; see `Planes`.

    In a solid, the difference of a component along its own axis is a strain, and needs no Korn's inequality.
    Its energy is summed by Gauss's rule, which keeps at least a third of the trapezoid rule for each other
    axis. Or else the trace is summed by Gauss's rule too. The trapezoid rule on a plane exceeds that by at
    most h²/6 times the squared differences along it, which is of the order h·E.
    """
    if isinstance(operator, GridOperator):
        return by_planes(operator.coefficients, load, energy)
    loads, dimension = operator.parts_of(load), len(operator.axes)
    strengths, lengths, rests = zip(*(on_planes(part, operator.axes) for part in loads), strict=True)
    planes = Planes(np.concatenate(strengths), np.concatenate(lengths), math.hypot(*rests))
    modulus = least_modulus(operator)[0]
    weakest = np.full((len(loads), dimension), modulus)
    if type(operator) is not GridSolid:
        return planes.least_norm(energy, weakest.ravel())
    shear, bulk, _ = operator.moduli
    np.fill_diagonal(weakest, min(2 * shear.bounds()[0], dimension * bulk.bounds()[0]))
    spacings, loss = np.array([axis.spacing for axis in operator.axes]), 3.0 ** (dimension - 1)
    slack = np.tile(loss * (spacings @ spacings - spacings**2) / (3 * spacings * modulus), len(loads))
    return max(
        planes.least_norm(energy, weakest.ravel() / loss),
        planes.least_norm(energy, weakest.ravel(), slack=slack),
    )
