"""A lift, the sizes of data by which it is judged, and the changes that it makes to a system."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeGuard, TypeVar

import numpy as np

from qpde._memo import memoized
from qpde.discretize.meshes.mass import as_assembled
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.sides.offsets import minus, with_sides
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, System, Transient
from qpde.discretize.time.profiles import Piecewise
from qpde.problems.terms import ONE, Unknown
from qpde.tensors.samples import Samples

Affine = TypeVar("Affine", bound=Steady | Transient)
WORTHWHILE = 0.5
"""A lift takes gates, so it must reduce the data to this share."""
COARSE = 1e-2
"""The accuracy in time with which the sizes of loads are compared."""


class Lift(NamedTuple):
    """The `system` of w, and the lift.

    Attributes:
        at: The amplitudes of g at a time, by the name of each field of the solution.
        offsets: The constant of each unknown, if g is one.
        complete: Whether g meets all the sides, which it cannot if they disagree at a corner.
        error: An estimate of the error in u from the fit and the ramps of data that moves.
        at_wall: Whether g takes the data off a wall that gates compute. No method can do without that step,
            and the load before it has no norm, since samples miss the nodes beside the wall.
    """

    system: Steady | Transient
    at: Callable[[float], dict[str, Samples]]
    offsets: tuple[complex, ...] = ()
    complete: bool = True
    error: float = 0.0
    at_wall: bool = False

    @property
    def norm(self) -> float:
        return math.hypot(*(g.norm() for g in self.at(self.system.time).values()))


@memoized
def norm_of_data(system: Steady | Transient) -> float:
    return system.load().norm() if isinstance(system, Steady) else system.data_norm(system.history(COARSE))


@memoized
def scale_of_data(system: Steady | Transient) -> float:
    """The size of the data as the solution feels it, which takes far longer to find than its norm."""
    return system.load().norm() if isinstance(system, Steady) else system.data_scale(system.history(COARSE))


def with_data(system: Affine, unknowns: tuple[Unknown, ...]) -> Affine:
    """The system with the sources and the boundary data of these unknowns."""
    return replace(system, unknowns=unknowns, load=replace(system.load, unknowns=unknowns))


def without_sides(system: Affine) -> Affine:
    """The system with zero data on every side."""
    return with_data(system, homogeneous(system.unknowns))


def without_sources(system: Affine) -> Affine:
    return with_data(system, tuple(replace(unknown, source=None) for unknown in system.unknowns))


def held_and_fluxes(system: Affine) -> tuple[Affine, Affine]:
    """The system with its Dirichlet data alone, and the one with its fluxes and its sources."""
    held = (with_sides(u, lambda side: replace(side.insulated(), robin=side.robin)) for u in system.unknowns)
    fluxes = (with_sides(u, lambda side: side.grounded()) for u in system.unknowns)
    return without_sources(with_data(system, tuple(held))), with_data(system, tuple(fluxes))


def is_nonlinear(system: System) -> TypeGuard[FirstOrder]:
    return isinstance(system, FirstOrder) and system.nonlinearity is not None


def is_energy(system: System) -> TypeGuard[SecondOrder]:
    return isinstance(system, SecondOrder) and system.energy


def with_load(
    system: Affine, added: Callable[[float], Samples], profiles: tuple[Piecewise, ...] = ()
) -> Affine:
    """The system with a further load, which is steady or else a combination of the `profiles`."""
    plain = system.load

    def assemble(given: Sequence[Unknown], time: float) -> Samples:
        return _sum(plain.assemble(given, time), added(time))

    return replace(
        system, load=replace(plain, assemble=assemble, factors=(*plain.factors, ONE), profiles=profiles)
    )


def with_terms(system: Affine, terms: Sequence[tuple[Piecewise, Samples]]) -> Affine:
    """The system with a further load, which is the sum of some profiles times vectors."""
    return with_load(system, partial(combination, terms), (*system.load.profiles, *(g for g, _ in terms)))


def combination(terms: Iterable[tuple[Piecewise, Samples]], time: float) -> Samples:
    """The sum of the vectors, each times its profile's value at a time."""
    first, *others = (vector * float(profile(np.array([time]))[0]) for profile, vector in terms)
    return sum(others, first)


def with_start(system: Affine, values: Sequence[Samples], rates: Sequence[Samples] = ()) -> Affine:
    """The system with the nodal `values` of g(0) taken off its initial data, and `rates` off a velocity."""
    if not isinstance(system, Transient):
        return system
    changes: dict[str, Any] = {"initial": _sum(system.initial, -as_vector(system, values))}
    if isinstance(system, SecondOrder):
        changes["lowered"] = values[0] + (system.lowered or 0.0)
        if rates:
            changes["velocity"] = _sum(system.velocity, -as_vector(system, rates))
    return replace(system, **changes)


def as_vector(system: System, fields: Sequence[Samples]) -> Samples:
    """The vector y for the nodal values of each field."""
    parts = [g * system.operator.nodes_of(k).amplitudes(ONE) for k, g in enumerate(fields)]
    return system.operator.stack(parts, "data.initial")


def as_amplitudes(system: System, fields: Sequence[Samples]) -> dict[str, Samples]:
    return {u.name: fields[k] * system.operator.nodes_of(k).root_mass for k, u in enumerate(system.unknowns)}


def _sum(first: Samples, second: Samples) -> Samples:
    """first + second without what only rounding leaves, and as one term where a table can hold it."""
    total = first + second
    if not total.axes:
        return Samples.full(
            minus(first.constant or 0.0, -(second.constant or 0.0)).item(), total.box, total.key
        )
    if total.is_sampled or as_assembled(total) or len(total.terms) < 2:
        return total
    return Samples.of(minus(first.table() + 0 * total.table(), -second.table()), total.box, total.key)
