"""The lift of a system's boundary data, g(x, t) = Σ_k γ_k(t)·g_k(x), with the load b − Lg that it leaves.

Each g_k interpolates the data at one time t_k, and γ_k is 1 at t_k and 0 at the other such times. Where all
the sides of a mesh or a shape follow one function of time, g_k is a constant.
"""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import methodcaller
from typing import NamedTuple, cast

import numpy as np

from qpde._errors import InputError, NotApplicableError
from qpde.discretize.drives import insulate
from qpde.discretize.fields import Nodes
from qpde.discretize.grids.coefficients import Coefficients
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.meshes.nodes import MeshNodes
from qpde.discretize.operator import Imaginary, Operator
from qpde.discretize.sides.levels import LevelSides
from qpde.discretize.sides.offsets import with_lowered_sides, with_sides
from qpde.discretize.sides.profiles import Sides, cancelled
from qpde.discretize.sides.supports import SupportedSides, differenced, is_even
from qpde.discretize.sides.wall_profiles import WallSides
from qpde.discretize.staircase import Staircase
from qpde.discretize.stencils.bending import Bending
from qpde.discretize.stencils.derivatives import Difference
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.plates import FourthOrder, Plate
from qpde.discretize.systems import Drive, FirstOrder, SecondOrder, Steady, Transient
from qpde.discretize.time.compression import FORMULA_STEPS, snapshots_for
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Piecewise, fitted
from qpde.discretize.weighted import Divided
from qpde.problems.boundary import Condition
from qpde.problems.data import Data
from qpde.problems.problem import TIGHTEST_TOLERANCE
from qpde.problems.terms import ONE, Diffusion, Unknown
from qpde.tensors.panels import SHORT
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE

FIT = 1e-10
"""The relative error of the polynomial pieces that stand for a γ_k, so that it has a derivative."""
_CROSSED = 1e-6
"""The least error of a cross approximation whose γ_k are smooth to that accuracy despite rounding."""
_CANCELLED = 1e-12


class Interpolant(NamedTuple):
    """The nodal values of g for each of the `fields`, and the `load` b − Lg.

    It is `complete` unless the sides disagree at a corner, so that the load still has a spike. Each term of
    the operator that depends on time leaves one of the `driven` loads, times its own factor.
    """

    fields: tuple[Samples, ...]
    load: Samples
    complete: bool
    driven: tuple[Samples, ...] = ()


class Motion(NamedTuple):
    """The `time` t_k, the `fit` of γ_k by polynomial pieces, and an estimate of its relative `error`.

    The `ends` are γ_k at 0 and at T. The fit has the limits there, which differ if the data jumps.
    """

    time: float
    fit: Piecewise
    error: float = 10 * FIT
    ends: tuple[float, ...] = (1.0, 1.0)


def homogeneous(unknowns: Sequence[Unknown], kept: Collection[int] = ()) -> tuple[Unknown, ...]:
    """The unknowns with zero data on every side, but for the fields that are `kept`."""

    def zero(side: Condition) -> Condition:
        return replace(side, value=Data.of(0, side.value.key))

    return tuple(u if k in kept else with_sides(u, zero) for k, u in enumerate(unknowns))


def with_unit_level(unknown: Unknown) -> Unknown:
    """The unknown with the conditions that the constant 1 meets."""
    return with_lowered_sides(homogeneous([unknown])[0], -1.0)


def motions(system: Transient, accuracy: float = _CROSSED, sourced: bool = False) -> list[Motion]:
    """The functions γ_k, of the sources too if they are `sourced`. Steady data has the single function 1.

    They are held to the relative `accuracy`, as far as rounding allows.
    """
    nodes = system.operator.nodes
    unknowns = tuple(u if sourced else replace(u, source=None) for u in system.unknowns)
    sides = Load(system.operator.load, unknowns)
    if not sides.time_dependent:
        return [Motion(0.0, Piecewise.constant(system.time))]
    probes = system.load.probes(system.time, nodes).with_steps(FORMULA_STEPS)
    functions, error = sides.time_functions(nodes), min(10 * FIT, max(accuracy, TIGHTEST_TOLERANCE))
    if functions is None:
        error = max(accuracy, _CROSSED)
        functions = sides.time_functions(nodes, system.time, error / 2)
    if not (found := functions and snapshots_for(functions, probes)):
        raise NotApplicableError("the boundary data is no short sum of products g(t)·f(x)")
    if not found.times:  # the data starts after the run
        return [Motion(0.0, Piecewise.constant(system.time))]
    curve, _ = fitted(lambda times: found.features(times) @ found.weights, probes, error / 10, "boundary")
    ends = found.features(np.array([0.0, system.time])) @ found.weights
    units = zip(found.times, np.eye(len(found.times)), strict=True)
    return [Motion(at, curve.along(unit), error, tuple(ends @ unit)) for at, unit in units]


def interpolants(system: Steady | Transient, times: Sequence[float], degree: int) -> list[Interpolant]:
    """The interpolant of the data at each time, with profiles of about that degree."""
    if degree == 1 and _has_unmet_sides(system.operator.nodes):
        levels = [found for time in times if (found := _common_levels(system, time)) is not None]
        if len(levels) == len(times):
            return [_constant(system, each) for each in levels]
    flat: list[Interpolant] = []
    with suppress(NotApplicableError):  # it is no plate with a geometry, or its edges disagree
        flat = [_between_levels(system, time) for time in times]
    if flat and max(system.operator.box.shape) > SHORT:
        return flat
    sides = field_sides(system.operator, system.unknowns, _rate(system))
    curved = [_interpolant(system, sides, (own.interpolant(t, degree) for own in sides), t) for t in times]
    return min(curved, flat, key=lambda parts: sum(part.load.norm() for part in parts)) if flat else curved


def _between_levels(system: Steady | Transient, time: float) -> Interpolant:
    """The interpolant of `LevelSides`, for plates with a geometry and with steady terms."""
    whole = system.operator
    operator, shape = (whole.plain, whole.shape) if isinstance(whole, Staircase) else (whole, None)
    plain = _by_terms(operator)
    if not isinstance(plain, StencilOperator) or plain.own_nodes or drives_of(system):
        raise NotApplicableError("it needs steady terms between fields that share their nodes")
    rigidities = {t.row: t.inflow.rigidity for t in plain.interactions if isinstance(t.inflow, Plate)}
    if shape:
        rigidities |= dict(enumerate(plain.rigidities(0, 0)[:1]))
    if len(rigidities) < plain.components or not _knows_terms(plain, Plate):
        raise NotApplicableError("some field is no plate with a geometry")
    grids = _diffusions(operator)
    sides = [
        LevelSides(plain.nodes, unknown.boundary, grids.get(k), 0.0, rigidities[k], shape)
        for k, unknown in enumerate(system.unknowns)
    ]
    values = [own.interpolant(time, 1) for own in sides]
    fields = tuple(g.on(plain.nodes.box) for g in values)
    return Interpolant(fields, _leftover(operator, sides, values, time)[0], True)


def _has_unmet_sides(nodes: Nodes) -> bool:
    """Whether no profile meets all the sides, as on a mesh, a tabulated wall, or a side held in part."""
    if isinstance(nodes, ShapedNodes):
        return not nodes.polynomial and bool(nodes.cut or nodes.fixed.terms)
    return isinstance(nodes, MeshNodes)


def _common_levels(system: Steady | Transient, time: float) -> list[complex] | None:
    """For each field, the constant that meets all its conditions at a time. None if a field has none.

    Fluxes and Dirichlet data are tested apart, since the load of a flux is lost beside that of a value.
    """
    quiet = [replace(unknown, source=None) for unknown in homogeneous(system.unknowns)]

    def load(k: int, unknown: Unknown) -> Samples:
        return system.operator.load([*quiet[:k], replace(unknown, source=None), *quiet[k + 1 :]], time)

    levels: list[complex] = []
    for k, unknown in enumerate(system.unknowns):
        ones = with_unit_level(unknown)
        unit = load(k, ones)
        levels.append(0.0 if unit.is_zero else unit.inner(load(k, unknown)) / unit.norm() ** 2)
        for part in (methodcaller("grounded"), methodcaller("insulated")):
            rest = load(k, with_sides(unknown, part)) - load(k, with_sides(ones, part)) * levels[k]
            if not cancelled(rest).is_zero:
                return None
    return levels


def _constant(system: Steady | Transient, levels: Sequence[complex]) -> Interpolant:
    """The interpolant that has one level a field."""
    operator = system.operator
    fields = (Samples.full(level, operator.nodes_of(k).box, "The lift") for k, level in enumerate(levels))
    driven = (part.on_constants(levels) * (-1 / system.load.unit) for _, part in drives_of(system))
    return Interpolant(tuple(fields), -operator.on_constants(levels), True, tuple(driven))


def drives_of(system: Steady | Transient) -> tuple[Drive, ...]:
    return system.drives if isinstance(system, FirstOrder) else ()


def _rate(system: Steady | Transient) -> float:
    """The reciprocal of the time for which the data acts, in the units of a reaction."""
    if not isinstance(system, Transient):
        return 0.0
    rate = system.times[0] ** (-2 if isinstance(system, SecondOrder) else -1)
    if isinstance(system.operator, Divided):
        return float(rate * system.operator.symmetric.weight.bounds()[0])
    return float(rate)


def field_sides(operator: Operator, unknowns: Sequence[Unknown], rate: float) -> list[Sides]:
    """The sides of each field. The fields must share the nodes of a grid."""
    if not isinstance(nodes := operator.nodes, GridNodes) or operator.own_nodes:
        raise NotApplicableError("only fields that share the nodes of a grid are interpolated")
    kind = WallSides if isinstance(nodes, ShapedNodes) and nodes.polynomial else Sides
    grids = {} if _has_unmet_sides(nodes) else _diffusions(operator)
    found = [kind(nodes, unknown.boundary, grids.get(k), rate) for k, unknown in enumerate(unknowns)]
    if isinstance(plain := _by_terms(operator), StencilOperator):
        for k, own in enumerate(found):
            if any(plain.rigidities(k, r) for r in range(nodes.dimension)):
                found[k] = SupportedSides(nodes, own.boundary, own.coefficients, rate, plain, k)
    return found


def _diffusions(operator: Operator) -> dict[int, Coefficients]:
    """The three-point diffusion of each field that has one."""
    plain = _by_terms(operator)
    parts = plain.diffusion if isinstance(plain, StencilOperator) else {0: plain}
    return {k: part.coefficients for k, part in parts.items() if isinstance(part, ThreePoint)}


def _interpolant(
    system: Steady | Transient, sides: Sequence[Sides], whole: Iterable[Samples], time: float
) -> Interpolant:
    """The interpolant with these values on all nodes. A term that depends on time sees insulated sides."""
    operator, unit = system.operator, system.load.unit
    parts = [drive.operator for drive in drives_of(system)]
    is_lazy = all(map(_is_lazy, (operator, *parts)))
    if isinstance(sides[0], WallSides) and not is_lazy:
        raise NotApplicableError(
            "only a constant value is, beside a Dirichlet part of a side, or derivatives other than "
            "diffusions and advections"
        )
    if not is_lazy and operator.box.size > SMALL_TABLE:
        raise NotApplicableError("the operator's action on a lift takes a table")
    whole = list(whole)
    fields = tuple(g.on(operator.nodes.box) for g in whole)
    terms = system.statement.terms if system.statement else ()
    insulated = insulate(system.unknowns, {term.column for term in terms if isinstance(term, Diffusion)})
    if is_lazy:
        load, complete = _leftover(operator, sides, whole, time)
        driven = [_leftover(part, field_sides(part, insulated, 0.0), whole, time)[0] for part in parts]
    else:
        load, complete = _by_matrix(operator, system.unknowns, unit, fields, time), True
        driven = [_by_matrix(part, insulated, 1.0, fields, time) for part in parts]
    return Interpolant(fields, load, complete, tuple(vector * (1 / unit) for vector in driven))


def _leftover(
    operator: Operator, sides: Sequence[Sides], whole: Sequence[Samples], time: float
) -> tuple[Samples, bool]:
    """b − Lg for the values of g on all nodes, and whether the diffusions leave no spike in it."""
    plain, nodes = _by_terms(operator), operator.nodes
    leftovers = [field.leftover(g, time) for field, g in zip(sides, whole, strict=True)]
    complete = all(spikes.norm() <= inside.norm() for inside, spikes in leftovers)
    parts = [(inside + spikes) * nodes.root_mass for inside, spikes in leftovers]
    factor = operator.reciprocal if isinstance(operator, Divided) else None
    if isinstance(plain, StencilOperator):
        factor = factor or plain.inverse_capacity
        for row, column, stencil, inflow in plain.interactions:
            if scheme := plain.schemes.get(stencil):
                parts[row] += sides[column].advected(scheme, whole[column], time) * nodes.root_mass
            elif isinstance(inflow, Plate):
                parts[row] -= cast(LevelSides, sides[column]).bent(whole[column]) * nodes.root_mass
            elif isinstance(inflow, Difference):
                parts[row] += differenced(inflow, sides[column], whole[column], time)
            else:
                parts[row] -= stencil.diagonal * whole[column].on(nodes.box) * nodes.root_mass
                parts[row] += inflow(sides[column].boundary, time) if inflow else 0.0
    load = operator.stack(parts, parts[0].key)
    return (load * factor if factor else load), complete


def least_supported(system: Steady) -> float:
    """A lower bound on ‖y‖ for a beam or a plate with data on its supports, and 0 for any other system.

    Since A is symmetric, ⟨Aφ, y⟩ = ⟨Aφ, g⟩ + ⟨φ, b − Ag⟩ for any trial φ, and that sum has no large terms.
    """
    operator, zero = system.operator, homogeneous(system.unknowns)
    if not (isinstance(operator, Bending) and system.load.boundary_data):
        return 0.0
    nodes, grounded = operator.nodes, replace(system, unknowns=zero)
    least = 0.0
    with suppress(InputError):  # as when the data has no value at a corner
        (lift,) = interpolants(system, [0.0], 1)
        g, rest = lift.fields[0] * nodes.root_mass, lift.load + system.load.assemble(zero, 0.0)
        for trial in cast(SupportedSides, field_sides(operator, system.unknowns, 0.0)[0]).trials():
            image = -_interpolant(grounded, field_sides(operator, zero, 0.0), [trial], 0.0).load
            values = trial.on(nodes.box) * nodes.root_mass
            overlap = abs(image.inner(g) + values.inner(rest)) - _CANCELLED * values.norm() * rest.norm()
            least = max(least, overlap / (image.norm() or np.inf))
    return least


def plain_operator(operator: Operator) -> Operator:
    """The operator without a factor i or a weight."""
    if isinstance(operator, Imaginary):
        return operator.hamiltonian
    return operator.plain if isinstance(operator, Divided) else operator


def _by_terms(operator: Operator) -> Operator:
    """The `plain_operator`, which for a beam or a plate is its stencil."""
    plain = plain_operator(operator)
    return plain.whole if isinstance(plain, FourthOrder) else plain


def _is_lazy(operator: Operator) -> bool:
    """Whether `Sides` knows its geometry and all its terms: diffusions, advections, reactions and bending."""
    plain, nodes = _by_terms(operator), operator.nodes
    if isinstance(nodes, ShapedNodes) and (nodes.cut or nodes.fixed.terms):
        return False
    if type(plain) is not StencilOperator:
        return isinstance(plain, ThreePoint)
    return _knows_terms(plain)


def _knows_terms(operator: StencilOperator, *kinds: type) -> bool:
    """Whether each term that joins nodes is an advection, has even differences, or is of the `kinds`."""
    linked = (part for part in operator.interactions if part.stencil.links and not is_even(part.inflow))
    return all(part.stencil in operator.schemes or isinstance(part.inflow, kinds) for part in linked)


def _by_matrix(
    operator: Operator, unknowns: Sequence[Unknown], unit: complex, fields: Sequence[Samples], time: float
) -> Samples:
    """b − Lg/unit for any operator on a small grid, without what only rounding leaves."""
    sides = [replace(unknown, source=None) for unknown in unknowns]
    g = operator.stack([part * operator.nodes.amplitudes(ONE) for part in fields], "The lift").flat()
    matrix = operator.matrix() / unit
    left = operator.load(sides, time).flat() - operator.load(homogeneous(sides)).flat() - matrix @ g
    left *= abs(left) > _CANCELLED * (abs(matrix) @ abs(g))
    return Samples.of(left if left.imag.any() else left.real, operator.box)
