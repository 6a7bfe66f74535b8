"""Bounds on the norm of an evolution that boundary data or a varying source drives, found without a solve."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qpde._arrays import Array
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.solution_bound import lowest_eigenvalues, project
from qpde.discretize.systems import FirstOrder, SecondOrder, Transient
from qpde.discretize.time.history import History
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Impulse, Piecewise, Profile
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.samples import Samples

_RATES = 512
_MARGIN = 0.01
"""The share of a profile's peak that covers its fit, and the eigenvalues between those that are tried."""


def by_lowest_modes(system: Transient, operator: GridOperator, whole: History | None = None) -> float:
    """Bessel's inequality for constant coefficients, with which each mode obeys a scalar equation.

    For a wave's energy, the modes are those of the velocity. The load is projected before it is fitted in
    time, unless the history of the `whole` load is given.
    """
    grid = operator.coefficients
    values = lowest_eigenvalues(grid, grid.weakest).ravel()
    if values.min() < 0 or (isinstance(system, SecondOrder) and not system.damping.is_zero):
        return 0.0

    def on_modes(vector: Samples) -> Array:
        return project(vector * operator.nodes.root_mass, grid.weakest).ravel()

    load, time, start = system.load, system.time, on_modes(system.initial)
    history = whole or projected_history(system, on_modes, len(values), 1e-3)
    terms: list[tuple[Profile, Array]] = [
        (g, on_modes(f) if whole else f.flat() * load.unit) for g, f in history.sources
    ]
    if isinstance(system, SecondOrder):
        omega = np.maximum(np.sqrt(values), 1e-8 / time)
        terms.append((Impulse(time), on_modes(system.velocity)))
        turns = [(g.response(-1j * omega), f) for g, f in terms]
        if system.energy:
            modes = sum(turn.real * f for turn, f in turns) - omega * np.sin(omega * time) * start
        else:
            modes = sum(turn.imag / omega * f for turn, f in turns) + np.cos(omega * time) * start
    else:
        modes = sum(g.response(values * load.unit) * f for g, f in [(Impulse(time), start), *terms])
    return max(float(np.linalg.norm(modes)) - system.leverage * history.error, 0.0)


def projected_history(
    system: Transient, projection: Callable[[Samples], Array], count: int, tolerance: float
) -> History:
    """The history of the load's products with so many smooth functions, in which it has no spikes."""
    load, box = system.load, Box((range(count),), (qubits_for(count),))
    projected = replace(load, assemble=lambda *when: Samples.of(projection(load.assemble(*when)), box))
    return projected.history(system.time, tolerance, system.operator.nodes)


def by_resolvent(system: FirstOrder, operator: GridOperator, weight: Samples) -> float:
    """The `least_driven` part of the solution that the boundary data alone causes."""
    sides = Load(operator.load, tuple(replace(unknown, source=None) for unknown in system.unknowns))
    return least_driven(operator, sides.history(system.time, 1e-8, operator.nodes), weight)


def least_driven(operator: GridOperator, history: History, weight: Samples) -> float:
    """A bound on ‖√w·y‖ for w·y′ + Ay = g(t)·f from rest, or 0 if the load has several such terms.

    That vector is R(B)·Sf, for B = SAS and S = w^-½. If |R(λ)| ≥ c/(λ + s) on the spectrum, then its norm is
    at least c·‖(B + s)⁻¹Sf‖ ≥ c·min √w·‖(A + sw)⁻¹f‖, which a trial function bounds.
    """
    sources = history.sources
    if len(sources) != 1 or operator.decay < 0:
        return 0.0
    ((profile, vector),) = sources
    shift = 1 / profile.time
    lightest, heaviest = weight.bounds()
    least = over_resolvent(profile, operator.decay / heaviest, operator.highest / lightest)
    return least * _least_resolved(operator, weight, shift, vector)


def over_resolvent(profile: Piecewise, lowest: float, highest: float) -> float:
    """The greatest c with |R(λ)| ≥ c/(λ + 1/T) between two eigenvalues, for the profile's response R."""
    shift = 1 / profile.time
    rates = np.geomspace(lowest + shift, highest + shift, _RATES)
    ratios = profile.response(rates - shift) * rates
    return max(float(max(ratios.min(), -ratios.max())) - _MARGIN * profile.peak, 0.0)


def _least_resolved(operator: GridOperator, weight: Samples, shift: float, vector: Samples) -> float:
    """A lower bound on ‖(B + s)⁻¹Sf‖, as in `least_driven`."""
    grid = operator.coefficients
    shifted = GridOperator(replace(grid, volume=grid.volume + weight * shift))
    return math.sqrt(weight.bounds()[0]) * shifted.solution_bound(vector) * vector.norm()


def by_maximum_principle(system: FirstOrder, operator: GridOperator) -> float:
    """An upper bound on the part of a diffusion that steady Dirichlet and Robin data cause.

    No value exceeds the greatest level that a side imposes or relaxes to.
    """
    nodes, grid, level = operator.nodes, operator.coefficients, 0.0
    if grid.volume.bounds()[0] < 0 or any(data.time_dependent for data in system.load.boundary_data):
        return math.inf
    for r, end, side in nodes.sides(system.unknowns[0].boundary):
        if peak := nodes.boundary_data(side, r, end, 0.0).peak():
            coupling = 1.0 if side.kind == "dirichlet" else grid.robin[r][end].bounds()[0]
            level = max(level, peak / coupling if coupling > 0 else math.inf)
    return level * nodes.root_mass.norm()
