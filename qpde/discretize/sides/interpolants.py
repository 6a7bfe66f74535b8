"""The lift of a system's boundary data, g(x, t) = Σ_k γ_k(t)·g_k(x), with the load b − Lg that it leaves.

Each g_k interpolates the data at one time t_k, and γ_k is 1 at t_k and 0 at the other such times.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpde._errors import NotApplicableError
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.operator import Imaginary, Operator
from qpde.discretize.sides.profiles import Sides
from qpde.discretize.sides.wall_profiles import WallSides
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import SecondOrder, Steady, Transient
from qpde.discretize.time.compression import FORMULA_STEPS, snapshots_for
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Piecewise, fitted
from qpde.discretize.weighted import Divided
from qpde.problems.boundary import Boundary, Condition
from qpde.problems.data import Data
from qpde.problems.terms import ONE, Unknown
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE

FIT = 1e-10
"""The relative error of the polynomial pieces that stand for a γ_k, so that it has a derivative."""
_CROSSED = 1e-6
"""The least error of a cross approximation whose γ_k are smooth to that accuracy despite rounding."""
_CANCELLED = 1e-12


class Interpolant(NamedTuple):
    """The nodal values of g for each of the `fields`, and the `load` b − Lg.

    It is `complete` unless the sides disagree at a corner, so that the load still has a spike.
    """

    fields: tuple[Samples, ...]
    load: Samples
    complete: bool


class Motion(NamedTuple):
    """The `time` t_k, the `fit` of γ_k by polynomial pieces, and an estimate of its relative `error`.

    The `ends` are γ_k at 0 and at T. The fit has the limits there, which differ if the data jumps.
    """

    time: float
    fit: Piecewise
    error: float = 10 * FIT
    ends: tuple[float, ...] = (1.0, 1.0)


def homogeneous(unknowns: Sequence[Unknown]) -> tuple[Unknown, ...]:
    """The unknowns with zero data on every side."""

    def zeroed(side: Condition) -> Condition:
        return replace(side, value=Data.of(0, side.value.key))

    boundaries = (Boundary({name: zeroed(side) for name, side in u.boundary.items()}) for u in unknowns)
    return tuple(replace(u, boundary=boundary) for u, boundary in zip(unknowns, boundaries, strict=True))


def motions(system: Transient, accuracy: float = _CROSSED) -> list[Motion]:
    """The functions γ_k. Steady data has the single function 1.

    Data that no identity separates in time and space is held to the relative `accuracy`.
    """
    nodes = system.operator.nodes
    sides = Load(system.operator.load, tuple(replace(unknown, source=None) for unknown in system.unknowns))
    if not sides.time_dependent:
        return [Motion(0.0, Piecewise.constant(system.time))]
    probes = system.load.probes(system.time, nodes).with_steps(FORMULA_STEPS)
    functions, error = sides.time_functions(nodes), 10 * FIT
    if functions is None:
        error = max(accuracy, _CROSSED)
        functions = sides.time_functions(nodes, system.time, error / 2)
    if not (found := functions and snapshots_for(functions, probes)):
        raise NotApplicableError("the boundary data is no short sum of products g(t)·f(x)")
    curve, _ = fitted(lambda times: found.features(times) @ found.weights, probes, error / 10, "boundary")
    ends = found.features(np.array([0.0, system.time])) @ found.weights
    units = zip(found.times, np.eye(len(found.times)), strict=True)
    return [Motion(at, curve.along(unit), error, tuple(ends @ unit)) for at, unit in units]


def field_sides(system: Steady | Transient) -> list[Sides]:
    """The sides of each field. The fields must share the nodes of a grid."""
    operator, rate = system.operator, 0.0
    if not isinstance(nodes := operator.nodes, GridNodes) or operator.own_nodes:
        raise NotApplicableError("only fields that share the nodes of a grid are interpolated")
    if isinstance(system, Transient):
        rate = system.times[0] ** (-2 if isinstance(system, SecondOrder) else -1)
    if isinstance(operator, Divided):
        rate *= operator.symmetric.weight.bounds()[0]
    plain = plain_operator(operator)
    parts = plain.diffusion if isinstance(plain, StencilOperator) else {0: plain}
    kind = WallSides if isinstance(nodes, ShapedNodes) and nodes.polynomial else Sides
    known = ThreePoint if kind is WallSides else GridOperator
    grids = {k: part.coefficients for k, part in parts.items() if isinstance(part, known)}
    return [kind(nodes, unknown.boundary, grids.get(k), rate) for k, unknown in enumerate(system.unknowns)]


def interpolant(system: Steady | Transient, sides: Sequence[Sides], time: float, degree: int) -> Interpolant:
    """The interpolant of the data at a time, with profiles of about that degree."""
    operator, plain, nodes = system.operator, plain_operator(system.operator), system.operator.nodes
    at_wall = isinstance(sides[0], WallSides)
    is_lazy = _is_lazy(plain) and (not isinstance(nodes, ShapedNodes) or (at_wall and nodes.is_in_plain_box))
    if at_wall and not is_lazy:
        raise NotApplicableError(
            "only a constant value is, beside a radius, a Dirichlet part of a side, or derivatives other "
            "than a diffusion and one field's advection"
        )
    if not is_lazy and operator.box.size > SMALL_TABLE:
        raise NotApplicableError("the operator's action on a lift takes a table")
    whole = [field.interpolant(time, degree) for field in sides]
    fields = tuple(g.on(nodes.box) for g in whole)
    if not is_lazy:
        return Interpolant(fields, _by_matrix(system, fields, time), True)
    leftovers = [field.leftover(g, time) for field, g in zip(sides, whole, strict=True)]
    complete = all(spikes.norm() <= inside.norm() for inside, spikes in leftovers)
    parts = [inside + spikes for inside, spikes in leftovers]
    factor = operator.reciprocal if isinstance(operator, Divided) else None
    if isinstance(plain, StencilOperator):
        factor = factor or plain.inverse_capacity
        for row, column, stencil, _ in plain.interactions:
            if plain.advection:
                parts[row] += sides[column].advected(plain.advection, whole[column], time)
            else:
                parts[row] -= stencil.diagonal * fields[column]
    load = operator.stack([part * nodes.root_mass for part in parts], parts[0].key)
    return Interpolant(fields, load * factor if factor else load, complete)


def plain_operator(operator: Operator) -> Operator:
    """The operator without a factor i or a weight."""
    if isinstance(operator, Imaginary):
        return operator.hamiltonian
    return operator.plain if isinstance(operator, Divided) else operator


def _is_lazy(operator: Operator) -> bool:
    """Whether `Sides` knows all its terms: diffusions, reactions between fields, or one field's advection."""
    if type(operator) is not StencilOperator:
        return isinstance(operator, ThreePoint)
    local = not any(part.stencil.links or part.inflow for part in operator.interactions)
    return local or operator.advection is not None


def _by_matrix(system: Steady | Transient, fields: Sequence[Samples], time: float) -> Samples:
    """b − Lg for any operator on a small grid, without what only rounding leaves."""
    operator, sides = system.operator, [replace(unknown, source=None) for unknown in system.unknowns]
    g = operator.stack([part * operator.nodes.amplitudes(ONE) for part in fields], "The lift").flat()
    matrix = operator.matrix() / system.load.unit
    left = operator.load(sides, time).flat() - operator.load(homogeneous(sides)).flat() - matrix @ g
    left *= abs(left) > _CANCELLED * (abs(matrix) @ abs(g))
    return Samples.of(left if left.imag.any() else left.real, operator.box)
