"""An upper bound Y(t) on the norm of an evolution at every time. It only scales an error, and may be crude.

A flow changes every norm at no more than a known rate, so Duhamel's sum bounds ‖y‖ by the sizes of the data.
But the load γ(t)·b of boundary data is a spike. It is γ·(K + s)v for a vector v of ordinary size. So by parts
in time it adds at most ‖v‖ times the sum of |γ(t)|, the variation of γ, and s·∫|γ|dt. For a wave, a force
counts with the time for which it acts. A damping σ that varies may hold a displacement y₀ while the rest
moves, which by the energy of ∫y dt adds at most ½·T·⟨y₀, σy₀⟩ to the squared norm.

Where the scheme is monotone, no value of v exceeds the Dirichlet data. Nor does any value of a diffusion or a
transport, even if its terms depend on time or its data has many profiles.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import product
from operator import add
from typing import NamedTuple

import numpy as np

from qpde._arrays import Reals
from qpde._errors import LimitError, NotApplicableError
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.compiler.side_splits import side_terms
from qpde.discretize.field_forms import form_of
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.lifting import without_sides
from qpde.discretize.lifting.lift import without_sources
from qpde.discretize.meshes.assembled import PointSet
from qpde.discretize.norms import decay_factor
from qpde.discretize.numerical_range import advection_gain
from qpde.discretize.operator import Imaginary, Operator
from qpde.discretize.sides.interpolants import drives_of, motions, plain_operator
from qpde.discretize.sides.profiles import cancelled
from qpde.discretize.sides.wall_profiles import loaded_walls
from qpde.discretize.sides.weak_sides import weak_sides
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import Drive, FirstOrder, SecondOrder, Steady, Transient
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Measure, Piecewise
from qpde.discretize.values import ROUNDING
from qpde.problems.expression import is_complex
from qpde.problems.terms import Advection, Diffusion, Rate, Reaction
from qpde.reports.trials.terms import capacity_of
from qpde.tensors.intervals import enclose
from qpde.tensors.sums import SMALL_TABLE

_ACCURACY = 1e-5
_FEW_PROFILES = 6
"""Past so many profiles in the boundary data, the maximum principle is both sharper and quicker."""
_FASTEST = 40.0
"""A decay counts only up to this exponent, so that the bound stays within the range of floating point."""


class _Flow(NamedTuple):
    """Without a load, ‖y(t)‖ ≤ `stretch`·e^{−`rate`·t}·‖y(0)‖."""

    stretch: float
    rate: float

    def sums(self, knots: Reals, sizes: Reals) -> Reals:
        """The bound on each step between the knots, for impulses of these total `sizes` in the steps."""
        ages = knots[1:, None] - knots[:-1] if self.rate < 0 else knots[:-1, None] - knots[1:]
        gains = np.exp(-np.minimum(self.rate * np.maximum(ages, 0.0), _FASTEST))
        return np.asarray(self.stretch * np.tril(gains) @ sizes)


def envelope(system: Transient, knots: Reals) -> Reals:
    """A bound on ‖y‖ in each step between the knots. It raises `NotApplicableError` if none is known."""
    flow = _flow(system)
    decay_factor(system.time, flow.rate)  # refuses a growth that leaves no digit
    sizes = _impulses(without_sides(system) if system.load.boundary_data else system, knots)
    sizes[0] += system.initial.norm()
    if isinstance(system, SecondOrder):
        sizes[0] += system.time * system.velocity.norm()
    of_sides = _of_sides(system, flow, knots) if system.load.boundary_data else 0.0
    if isinstance(system, SecondOrder) and system.damping.constant is None:
        loss = system.damping * (system.time / 2)
        sizes[0] += (system.initial * loss.sqrt()).norm()
        of_sides *= 1 + math.sqrt(loss.peak())
    return flow.sums(knots, sizes) + of_sides


def _impulses(system: Transient, knots: Reals) -> Reals:
    """∫‖b‖dt over each step, times the length of the run for a wave."""
    history = system.load.history(system.time, _ACCURACY, system.operator.nodes)
    sizes = np.full(len(knots) - 1, history.error)
    for profile, vector in history.sources:
        sizes += vector.norm() * _integrals(profile, knots)
    return np.asarray(sizes * system.time) if isinstance(system, SecondOrder) else sizes


def _of_sides(system: Transient, flow: _Flow, knots: Reals) -> Reals:
    """The share of the boundary data, by the maximum principle, by parts, or on a small grid as a source."""
    operator, growth, level = system.operator, math.inf, _greatest_level(system)
    with suppress(LimitError):  # each bound holds alone
        growth = _growth_of_values(system) * system.time / _capacities(operator)[0] if level else math.inf
    bounds = []
    if growth < _FASTEST and isinstance(system, FirstOrder) and _has_positive_capacity(operator):
        bounds.append(np.full(len(knots) - 1, level * math.exp(growth)))
    functions = system.load.time_functions(operator.nodes)
    if not bounds or (functions and len(functions) <= _FEW_PROFILES):
        with suppress(NotApplicableError, LimitError):
            bounds.append(_by_parts(system, flow, knots, 0.0 if growth or drives_of(system) else level))
    if operator.box.size <= SMALL_TABLE and not loaded_walls(operator.nodes, system.unknowns):
        bounds.append(flow.sums(knots, _impulses(without_sources(system), knots)))
    if not bounds:
        raise NotApplicableError("nothing bounds the share of the boundary data")
    return np.asarray(np.min(bounds, axis=0))


def _integrals(profile: Piecewise, knots: Reals) -> Reals:
    """∫|g|dt over each step, with the impulses of a `Measure` before the end of the run."""
    times, values = profile.tabulated(knots)
    masses = np.convolve(abs(values), [0.5, 0.5], "valid") * np.diff(times)
    found = np.histogram((times[1:] + times[:-1]) / 2, knots, weights=masses)[0]
    if isinstance(profile, Measure):
        found += np.histogram(profile.edges[:-1], knots, weights=abs(profile.masses[:-1]))[0]
    return found


def _capacities(operator: Operator) -> tuple[float, float]:
    """The least and the greatest modulus of w."""
    return capacity_of(operator).map(np.abs).bounds()


def _flow(system: Transient) -> _Flow:
    """The flow decays in the norm of w. A wave grows at most as a hyperbolic cosine."""
    operator = system.operator
    lightest, heaviest = _capacities(operator)
    stretch = math.sqrt(heaviest / lightest)
    if not isinstance(system, SecondOrder):
        rate = _dissipation(operator)
        for drive in drives_of(system):
            rate += min(_dissipation(drive.operator, end) for end in _range_of(drive, system.time))
        return _Flow(stretch, min(rate / lightest, rate / heaviest))
    if not isinstance(operator, StencilOperator):
        return _Flow(stretch, -math.sqrt(max(-_dissipation(operator), 0.0) / lightest))
    if not _has_positive_capacity(operator):
        raise NotApplicableError("the density is not positive")
    growth = operator.coupling.size + max([0.0, *(-part.decay for part in operator.diffusion.values())])
    return _Flow(stretch, -math.sqrt(growth / lightest))


def _range_of(drive: Drive, time: float) -> tuple[float, float]:
    values = factor_profile(drive.factor, time, _ACCURACY)[0].tabulated()[1]
    return float(values.min()), float(values.max())


def _dissipation(operator: Operator, factor: float = 1.0) -> float:
    """A lower bound on Re⟨y, |w|·Ly⟩/‖y‖², for a `factor` times the operator L = w⁻¹K."""
    if isinstance(operator, Imaginary):
        return 0.0
    if isinstance(operator, StaggeredOperator):
        return min(part.diagonal.bounds()[0] for part in operator.parts)
    if not isinstance(operator, StencilOperator):
        return plain_operator(operator).elliptic().decay
    if factor < 0 or not _has_positive_capacity(operator):
        return min((operator.stencil * (operator.capacity.map(np.abs) * factor)).lowest, 0.0)
    rate = operator.plain.dissipation()
    with suppress(NotApplicableError, LimitError):  # each bound holds alone
        rate = max(rate, form_of(operator.plain).coercivity)
    return factor * rate


def _by_parts(system: Transient, flow: _Flow, knots: Reals, level: float) -> Reals:
    """The sum over the motions of the boundary data. A `level` above 0 bounds each of their vectors v.

    A reaction that depends on time acts on v as the shift s does.
    """
    reaction, total = 0.0, np.zeros(len(knots) - 1)
    for drive in drives_of(system):
        if drive.operator.diffusion or any(part.inflow for part in drive.operator.interactions):
            raise NotApplicableError("a derivative has a factor in time")
        reaction += max(map(abs, _range_of(drive, system.time))) * drive.operator.coupling.size
    if not (level or system.operator.diffusion_part) and (
        terms := side_terms(replace(system, by_parts=True))
    ):
        return total + terms.size * flow.stretch * max(decay_factor(system.time, flow.rate), 1.0)
    leverage = system.time if isinstance(system, SecondOrder) else 1.0
    lightest = _capacities(system.operator)[0]
    rate = lightest / (system.time * leverage)
    for move in motions(system):
        size, shift = (level, 0.0) if level else _resolved(system, rate, move.time)
        variation = _integrals(move.fit.differential(), knots)
        pushes = variation + leverage * (shift + reaction) / lightest * _integrals(move.fit, knots)
        total += size * (abs(move.fit(knots[:-1])) + variation + flow.sums(knots, pushes))
    return total


def _resolved(system: Transient, shift: float, time: float) -> tuple[float, float]:
    """A bound on ‖(K + s)⁻¹b‖ for the boundary data at a time, and that s. It makes K + s ≥ `shift`."""
    plain = _without_capacity(system.operator)
    steady = Steady(plain, system.unknowns, system.options, Load(plain.load, system.unknowns))
    if isinstance(plain.nodes, ShapedNodes | PointSet):
        return weak_sides(steady, time).resolved_size(shift), shift
    if not isinstance(plain, StencilOperator):
        shift += max(-plain.elliptic().least_reaction, 0.0)
        return ResolvedSides(steady, shift, time).normalization, shift
    coercivity = form_of(plain).coercivity
    shift += max(-coercivity, 0.0)
    least = coercivity + shift
    gain = max(advection_gain(form_of(plain, shift), least), 1.0)
    return gain * ResolvedSides(steady, shift, time, least=least).normalization, shift


def _has_positive_capacity(operator: Operator) -> bool:
    if isinstance(operator, StencilOperator):
        return operator.capacity.is_real and operator.capacity.bounds()[0] > 0
    return not isinstance(operator, Imaginary)


def _without_capacity(operator: Operator) -> Operator:
    return operator.plain if isinstance(operator, StencilOperator) else plain_operator(operator)


def _growth_of_values(system: Transient) -> float:
    """The least μ ≥ 0 for which no row sum of K is below −μ, or infinity if a link of K is positive.

    Both conditions are linear in each factor in time, so the ends of its range decide.
    """
    plain, drives = _without_capacity(system.operator), drives_of(system)
    if isinstance(plain, ThreePoint):
        if not drives:
            return max(-plain.least_reaction, 0.0)
        plain = StencilOperator(plain.nodes, 1, [], "", {0: plain})
    terms = system.statement.terms if system.statement else [None]
    is_plain = all(isinstance(term, Rate | Diffusion | Advection | Reaction) for term in terms)
    if not (is_plain and isinstance(plain, StencilOperator)):
        return math.inf
    growth, operators = 0.0, [plain, *(drive.operator.plain for drive in drives)]
    for ends in product([1.0], *(_range_of(drive, system.time) for drive in drives)):
        parts = list(zip(operators, ends, strict=True))
        whole = reduce(add, (part.stencil * end for part, end in parts))
        if not whole.is_real or any(c.bounds()[1] > ROUNDING * c.peak() for c in whole.links.values()):
            return math.inf
        lower = reduce(add, (part.coupling * end for part, end in parts))  # a diffusion would swamp its sums
        reactions = [(A.reaction * end).bounds()[0] for part, end in parts for A in part.diffusion.values()]
        least = (
            cancelled(sum(lower.links.values(), lower.diagonal)).bounds()[0] + np.minimum(reactions, 0).sum()
        )
        growth = max(growth, -least)
    return growth


def _greatest_level(system: Transient) -> float:
    """The norm of a constant that exceeds all Dirichlet data, or 0 if no such constant is known."""
    nodes, level = system.operator.nodes, 0.0
    if not isinstance(nodes, GridNodes):
        return 0.0
    box = [(np.array(axis.origin), np.array(axis.origin + axis.length)) for axis in nodes.axes]
    for side in (side for unknown in system.unknowns for side in unknown.boundary.values()):
        if side.value.constant == 0:
            continue
        if side.gives_flux or side.value.tree is None or is_complex(side.value.tree):
            return 0.0
        level = max(level, np.abs(enclose(side.value.tree, box, (np.zeros(()), np.array(system.time)))).max())
    return math.sqrt(system.operator.components) * nodes.root_mass.norm() * level if level < math.inf else 0.0
