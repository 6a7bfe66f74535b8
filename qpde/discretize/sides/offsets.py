"""The constant offsets that a system's data suggests, such as 293 K, and the data less an offset."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.discretize.fields import Nodes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.meshes.nodes import MeshNodes
from qpde.discretize.systems import Steady, System, Transient
from qpde.problems.arithmetic import combined, operand
from qpde.problems.boundary import Boundary, Condition
from qpde.problems.data import Data
from qpde.problems.expression import Number, call
from qpde.problems.materials import Compound
from qpde.problems.terms import ONE, Unknown

_CANCELLED = 1e-13
"""What is left of a difference of two numbers, relative to them, if they are equal up to rounding."""


def candidates(system: Steady | Transient) -> Iterator[tuple[complex, ...]]:
    """One constant a field: the least level on a side, the initial mean, or what the reaction balances.

    A side counts at the start and at the end, so that a pulse does not pass for its level.
    """
    nodes = system.operator.nodes
    times = (0.0, system.time) if isinstance(system, Transient) else (0.0,)
    sides = [
        [level for side in u.boundary.values() for at in times if (level := _side_level(side, nodes, at))]
        for u in system.unknowns
    ]
    if any(sides):
        yield tuple(min(levels, key=abs, default=0.0) for levels in sides)
    if len(sides) == 1 and not system.load.boundary_data and _is_held(system):
        return  # any other level than 0 would put data on that side
    if isinstance(system, Transient):
        each = [system.operator.nodes_of(k) for k in range(len(system.unknowns))]
        starts = [(own.mass, own.nodal(u.initial)) for own, u in zip(each, system.unknowns, strict=True)]
        yield tuple(_round(m.inner(u) / m.sum()) if u.axes else u.constant or 0.0 for m, u in starts)
    elif len(sides) == 1 and not sides[0] and not _is_held(system):
        sink = system.operator.on_constants((1.0,))
        yield (_round(sink.inner(system.load()) / sink.norm() ** 2) if not sink.is_zero else 0.0,)


def _is_held(system: System) -> bool:
    return any(side.kind == "dirichlet" for side in _acting(system))


def _acting(system: System) -> Iterable[Condition]:
    """The first field's conditions, without a default that holds on no side."""
    nodes, boundary = system.operator.nodes, system.unknowns[0].boundary
    if isinstance(nodes, MeshNodes):
        return [side for side, held in nodes.surface(boundary).fixed if len(held)]
    return [side for *_, side in nodes.sides(boundary)] if isinstance(nodes, GridNodes) else []


def _side_level(side: Condition, nodes: Nodes, time: float) -> complex:
    """The value that a side imposes or relaxes to at a time, at the point where its modulus is least."""
    if side.kind not in ("dirichlet", "robin") or side.value.constant == 0:
        return 0.0
    robin = side.robin or ONE
    if side.value.constant is not None and robin.constant:
        return side.value.constant / robin.constant
    points = _some_points(nodes)
    with suppress(InputError):  # the data need not exist off its side
        values, weights = (
            d.evaluate(points, time) if d.array is None else d.array.mean() for d in (side.value, robin)
        )
        levels = np.ravel(values / np.where(weights == 0, np.nan, weights))
        return _round(levels[np.nanargmin(abs(levels))].item()) if np.isfinite(levels).any() else 0.0
    return 0.0


def _some_points(nodes: Nodes) -> list[Array]:
    """Coordinates throughout the domain, by axis. Those of a grid include corners."""
    if not isinstance(nodes, GridNodes):
        return list(nodes.points().T)
    shares = np.random.default_rng(0).integers(5, size=(len(nodes.axes), 64)) / 4
    return [axis.origin + axis.length * row for axis, row in zip(nodes.axes, shares, strict=True)]


def _round(level: complex) -> complex:
    """Six digits are as good as all, and a report reads better."""
    return complex(_round(level.real), _round(level.imag)) if level.imag else float(f"{level.real:.6g}")


def with_sides(unknown: Unknown, change: Callable[[Condition], Condition]) -> Unknown:
    """The unknown with a change to each of its conditions."""
    return replace(unknown, boundary=Boundary({name: change(s) for name, s in unknown.boundary.items()}))


def with_lowered_sides(unknown: Unknown, level: complex) -> Unknown:
    """The unknown with the conditions that u − level meets."""
    return with_sides(unknown, lambda side: _lowered(side, level))


def _lowered(side: Condition, level: complex) -> Condition:
    """The condition that u − level meets."""
    if side.kind not in ("dirichlet", "robin") or not level:
        return side
    return replace(side, value=less(side.value, level, side.robin or ONE))


def less(data: Data, level: complex, weight: Data = ONE) -> Data:
    """data − level·weight, as a number or a formula wherever both are."""
    if isinstance(data, Compound) or isinstance(weight, Compound):
        raise InputError(f"{data.key}: it is given by material")
    if data.constant is not None and weight.constant is not None:
        return Data.of(minus(data.constant, level * weight.constant), data.key)
    difference = call("+", operand("data"), call("*", Number(-level), operand("weight")))
    return combined(difference, {"data": data, "weight": weight}, data.key)


def minus(first: Any, second: Any) -> Array:
    """first − second, which is zero where they are equal up to rounding."""
    return np.where(abs(first - second) > _CANCELLED * abs(first), first - second, 0.0)
