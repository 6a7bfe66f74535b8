"""A lower bound on a diffusion that boundary data drives, which needs no trial function close to a mode."""

import math
from dataclasses import replace

from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.lifting import without_sides
from qpde.discretize.meshes.finite_elements import MeshOperator
from qpde.discretize.norms import solution_bounds
from qpde.discretize.sides.driven_bounds import over_resolvent
from qpde.discretize.sides.interpolants import motions, plain_operator
from qpde.discretize.sides.wall_profiles import loaded_walls
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import FirstOrder
from qpde.reports.trials.energy import through_energy
from qpde.reports.trials.images import Images
from qpde.reports.trials.terms import capacity_of


def by_resolvent(system: FirstOrder, images: Images | None) -> float:
    """The bound of `least_driven`, for data with one profile in time. The `images` have the shift 1/T."""
    inner = symmetrized(system)
    operator = inner.operator.elliptic()
    plain = plain_operator(system.operator).elliptic()
    if loaded_walls(plain.nodes, system.unknowns) or operator.decay < 0 or system.options.consistent_mass:
        return 0.0
    move, *others = motions(system)
    if others or not (share := over_resolvent(move.fit, operator.decay, operator.highest)):
        return 0.0
    lightest, heaviest = capacity_of(system.operator).bounds()
    driven = share * _least_resolved(system, move.time, images) * math.sqrt(lightest)
    return max(driven - solution_bounds(without_sides(inner)).greatest, 0.0) / math.sqrt(heaviest)


def _least_resolved(system: FirstOrder, time: float, images: Images | None) -> float:
    """A lower bound on ‖(A + w/T)⁻¹b‖, for the capacity w and the boundary data at a time.

    Beside a geometry, the formulas bound (A + max w/T)⁻¹b. That is less than twice as large.
    """
    plain, weight = plain_operator(system.operator), capacity_of(system.operator)
    sides = [replace(unknown, source=None) for unknown in system.unknowns]
    least = images.least_solution(system.operator.load(sides, time)) if images else 0.0
    if type(plain) is GridOperator and any(a.curves for a in plain.diffusion):
        grid = replace(plain.coefficients, volume=plain.coefficients.volume + weight * (1 / system.time))
        return max(least, through_energy(GridOperator(grid), plain.load(sides, time)))
    if not isinstance(plain, ShapedOperator | MeshOperator):
        return least
    lightest, heaviest = weight.bounds()
    rate = heaviest / system.time + plain.least_reaction
    if isinstance(plain, ShapedOperator):
        response = plain.least_response(plain.load(sides, time), rate)
    else:
        response = plain.response(sides, time, rate)
    return max(least, response / (2 - lightest / heaviest))
