"""Lifting: u = g + w, where g takes up a constant offset and the boundary data (Li, §3.3).

The lift g comes from the data and the geometry alone, never from a solve. Then w obeys the same equation with
the load b − Lg − g′, and its data has the size of the solution's variation. So a tolerance means as much at
293 K as at 0, and the spike that boundary data makes in the load does not lower the success probability.

Without a lift, that probability falls as h³ for a Dirichlet value, and as h for a flux.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, TypeGuard, TypeVar, cast

import numpy as np

from qpde._errors import InputError, LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.discretize.build import system_of
from qpde.discretize.convergence.pivot import expanded, pivots, truncation
from qpde.discretize.grids.faces import is_held
from qpde.discretize.meshes.mass import as_assembled
from qpde.discretize.nonlinear.polynomial import Nonlinearity
from qpde.discretize.sides.interpolants import (
    FIT,
    Interpolant,
    Motion,
    field_sides,
    homogeneous,
    interpolant,
    motions,
)
from qpde.discretize.sides.offsets import candidates, minus, with_lowered_sides
from qpde.discretize.sides.wall_profiles import loaded_walls, no_wall_lift, wall_level
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.strain import strains
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, System, Transient
from qpde.discretize.time.profiles import Piecewise
from qpde.problems.terms import ONE, Unknown
from qpde.tensors.samples import Samples

Affine = TypeVar("Affine", bound=Steady | Transient)

_WORTHWHILE = 0.5
"""A lift takes gates, so it must reduce the data to this share."""
_SLIGHT = 0.1
"""An offset that adds terms, or a load where there was none, must reduce the data to this share."""
COARSE = 1e-2
"""The accuracy in time with which the sizes of loads are compared."""
_SOLVED = 1e-7
"""A lift that leaves this share of itself is the solution, up to rounding."""
_SLOW = 1e-3
"""A pivot is sought if the bound on the truncation about 0 is past this share of the data."""
_PIVOT_GAIN = 0.25
"""A pivot must reduce that bound to this share."""
_RAMP = 2.0**-26
"""The share of the run in which data makes a jump, so that it has a rate."""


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
def lifts(system: System) -> list[Lift]:
    """The steps that are worth taking: the offset, and then a profile. Each lifts the system before it."""
    if loaded_walls(system.operator.nodes, system.unknowns) and _is_liftable(system):
        first = _wall_lift(system)._replace(at_wall=True)
        profile = _profile(first.system) if first.offsets and not _is_nonlinear(system) else None
        return [lift for lift in (first, profile) if lift]
    if _is_nonlinear(system):
        return [lift] if (lift := _pivot(system)) else []
    if not _is_liftable(system) or system.operator.box.size == 1:  # one value has no variation
        return []
    offset = _offset(system)
    profile = _profile(offset.system if offset else system)
    return [lift for lift in (offset, profile) if lift]


def _wall_lift(system: Steady | Transient) -> Lift:
    """The constants that the wall imposes or relaxes to, or else its data continued into the box."""
    walls = loaded_walls(system.operator.nodes, system.unknowns)
    levels = tuple(level for wall in walls if (level := wall_level(wall)) is not None)
    if _is_nonlinear(system) and (system.options.pivot is not None or system.options.method == "cole_hopf"):
        raise no_wall_lift("options.pivot and the method cole_hopf leave no room for that")
    if len(levels) == len(walls):
        return less_constants(system, levels)
    if isinstance(system, FirstOrder) and (system.nonlinearity or system.drives):
        raise no_wall_lift("beside terms that are nonlinear or depend on time, only a constant value is")
    if isinstance(system, Steady) and system.operator.singular:
        raise no_wall_lift("with fluxes alone, their balance with the source is unknown. Hold a side")
    try:
        return _curved_lift(system)
    except NotApplicableError as error:
        raise no_wall_lift(str(error)) from None


def _is_liftable(system: System) -> TypeGuard[Steady | Transient]:
    if system.ensemble or isinstance(system.operator, StaggeredOperator):
        return False
    return isinstance(system, Steady | Transient)


def _is_nonlinear(system: System) -> TypeGuard[FirstOrder]:
    return isinstance(system, FirstOrder) and system.nonlinearity is not None


def _is_energy(system: System) -> TypeGuard[SecondOrder]:
    return isinstance(system, SecondOrder) and system.energy


@memoized
def norm_of_data(system: Steady | Transient) -> float:
    return system.load().norm() if isinstance(system, Steady) else system.data_norm(system.history(COARSE))


@memoized
def scale_of_data(system: Steady | Transient) -> float:
    """The size of the data as the solution feels it, which takes far longer to find than its norm."""
    return system.load().norm() if isinstance(system, Steady) else system.data_scale(system.history(COARSE))


def _offset(system: Steady | Transient) -> Lift | None:
    """The first constants, among those that the data suggests, that take up enough of it."""
    if _is_energy(system) or (isinstance(system, Steady) and system.operator.singular):
        return None  # no constant shows in the solution
    for offsets in filter(any, candidates(system)):
        with suppress(InputError):  # as when the shifted data is too long a formula
            lift = less_constants(system, offsets)
            if (norm := norm_of_data(lift.system) / (norm_of_data(system) or 1.0)) > 1:
                continue
            costly = _is_nonlinear(system) or (_is_driven(lift.system) and not _is_driven(system))
            most = _SLIGHT if costly else _WORTHWHILE
            if norm <= most or scale_of_data(lift.system) <= most * (scale_of_data(system) or 1.0):
                return lift
    return None


def _pivot(system: FirstOrder) -> Lift | None:
    """The constants about which a nonlinear system is expanded. Without the option, a level means 0."""
    given, names = system.options.pivot, [unknown.name for unknown in system.unknowns]
    if system.options.method == "cole_hopf" or (given is None and system.options.level):
        return None
    if isinstance(given, tuple):
        if len(given) not in (1, len(names)):
            raise InputError(f"options.pivot: give one number, or one for each of {', '.join(names)}.")
        return less_constants(system, given * (len(names) // len(given))) if any(given) else None
    return _converging(system) or (_offset(system) if system.operator.box.size > 1 else None)


def _converging(system: FirstOrder) -> Lift | None:
    """The pivot with the least bound on the truncation, if it gains enough over 0.

    At a given level a pivot saves no qubits but takes some, so it must turn a useless bound into one of use.
    With derivatives in the products the bounds are too loose to tell that.
    """
    size, level = scale_of_data(system), system.options.level
    if level and cast(Nonlinearity, system.nonlinearity).has_derivatives:
        return None

    def bound(rest: FirstOrder) -> float:
        return truncation(rest, rest.history(COARSE)) / (min(size, scale_of_data(rest)) or 1.0)

    if (least := bound(system)) <= (1.0 if level else _SLOW):
        return None
    best = None
    least = min(_PIVOT_GAIN * least, 1.0 if level else math.inf)
    with suppress(LimitError):  # the data may have no range on a huge grid
        for pivot in filter(any, dict.fromkeys(chain(pivots(system), candidates(system)))):
            with suppress(InputError):  # as when a side does not take the terms that the pivot adds
                lift = less_constants(system, pivot)
                if (error := bound(cast(FirstOrder, lift.system))) < least:
                    least, best = error, lift
    return best


def _is_driven(system: Steady | Transient) -> bool:
    return isinstance(system, Steady) or bool(system.history(COARSE).sources)


def less_constants(system: Steady | Transient, offsets: tuple[complex, ...]) -> Lift:
    """The lift by one constant a field."""
    unknowns = tuple(map(with_lowered_sides, system.unknowns, offsets))
    if loaded_walls(system.operator.nodes, unknowns):
        raise no_wall_lift("another constant would leave data on it")
    operator, load = system.operator, system.operator.on_constants(offsets) * -1.0
    drives = system.drives if isinstance(system, FirstOrder) else ()
    driven = [(g, vector) for g, part in drives if not (vector := part.on_constants(offsets) * -1.0).is_zero]
    levels = [Samples.full(c, operator.nodes_of(k).box, "The lift") for k, c in enumerate(offsets)]
    if _is_nonlinear(system):
        rest = cast(Steady | Transient, system_of(expanded(system, offsets)))
        rest = replace(rest, load=rest.load.plus(driven)) if driven else rest
    else:
        for factor, part in drives:
            held = not system.load.factors and is_held(part.nodes, system.unknowns[0].boundary)
            if held or driven:
                raise InputError(f"{factor.key}: its term makes a load of a constant")
        rest = replace(system, unknowns=unknowns, load=replace(system.load, unknowns=unknowns))
    if not load.is_zero:
        rest = _loaded(rest, lambda _: load)
    return Lift(_started(rest, levels), lambda _: _amplitudes(system, levels), offsets)


def _loaded(
    system: Affine, added: Callable[[float], Samples], profiles: tuple[Piecewise, ...] = ()
) -> Affine:
    """The system with a further load, which is steady or else a combination of the `profiles`."""
    plain = system.load

    def assemble(given: Sequence[Unknown], time: float) -> Samples:
        return _sum(plain.assemble(given, time), added(time))

    return replace(
        system, load=replace(plain, assemble=assemble, factors=(*plain.factors, ONE), profiles=profiles)
    )


def _started(system: Affine, values: Sequence[Samples], rates: Sequence[Samples] = ()) -> Affine:
    """The system with the nodal `values` of g(0) taken off its initial data, and `rates` off a velocity."""
    if not isinstance(system, Transient):
        return system
    changes: dict[str, Any] = {"initial": _sum(system.initial, _vector(system, values) * -1.0)}
    if isinstance(system, SecondOrder):
        changes["lowered"] = values[0] + (system.lowered or 0.0)
        if rates:
            changes["velocity"] = _sum(system.velocity, _vector(system, rates) * -1.0)
    return replace(system, **changes)


def _vector(system: System, fields: Sequence[Samples]) -> Samples:
    """The vector y for the nodal values of each field."""
    parts = [g * system.operator.nodes_of(k).amplitudes(ONE) for k, g in enumerate(fields)]
    return system.operator.stack(parts, "data.initial")


def _amplitudes(system: System, fields: Sequence[Samples]) -> dict[str, Samples]:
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


def _profile(system: Steady | Transient) -> Lift | None:
    """An interpolant of the boundary data, if it at least halves the normalization."""
    forcing = system.forcing if isinstance(system, Transient) else system.load
    if not forcing.boundary_data or (isinstance(system, FirstOrder) and system.drives):
        return None
    if isinstance(system, Transient) and scale_of_data(system) > _WORTHWHILE * norm_of_data(system):
        return None  # the load is no spike yet
    with suppress(InputError):  # as when the data has no value at a corner
        lift = _curved_lift(system)
        if norm_of_data(lift.system) + _as_load(lift) <= _WORTHWHILE * norm_of_data(system):
            return lift
    return None


def _curved_lift(system: Steady | Transient) -> Lift:
    """The least curved interpolant that is not the solution, which would leave nothing to solve."""
    for degree in (1, 2, 3):
        lift = _steady_lift(system, degree) if isinstance(system, Steady) else _moving_lift(system, degree)
        if norm_of_data(lift.system) > _SOLVED * _as_load(lift):
            return lift
    raise NotApplicableError("that leaves nothing to solve")


def _as_load(lift: Lift) -> float:
    """The size of data that would give g. An inverse divides its load by about the lowest eigenvalue."""
    if not isinstance(lift.system, Steady):
        return lift.norm
    diffusion = lift.system.operator.diffusion_part
    return max(diffusion.lowest, 0.0) * lift.norm if diffusion else 0.0


def without_sides(system: Affine) -> Affine:
    """The system with zero data on every side."""
    unknowns = homogeneous(system.unknowns)
    return replace(system, unknowns=unknowns, load=replace(system.load, unknowns=unknowns))


def _steady_lift(system: Steady, degree: int) -> Lift:
    found, rest = interpolant(system, field_sides(system), 0.0, degree), without_sides(system)
    fields = list(found.fields)
    if system.operator.singular and not system.vector.is_zero:  # `vector` refuses data without a solution
        mass = system.operator.nodes.mass
        fields = [g - mass.inner(g) / mass.sum() for g in fields]  # the solution has zero mean
        rest = replace(rest, defect=0.0)
    rest = _loaded(rest, lambda _: found.load)
    return Lift(rest, lambda _: _amplitudes(system, fields), complete=found.complete)


def _moving_lift(system: Transient, degree: int) -> Lift:
    """The lift Σ_k γ_k(t)·g_k. A first-order system gets the load −g′, and a wave −g″ − σg′."""
    sides, moves = field_sides(system), motions(system)
    wave = isinstance(system, SecondOrder)
    parts = [interpolant(system, sides, move.time, degree) for move in moves]
    vectors = [_vector(system, part.fields) for part in parts]
    shapes = [_continuous(move.fit, move.error) for move in moves]
    rates = [shape.derivative() for shape in shapes]
    terms = [(shape, part.load) for shape, part in zip(shapes, parts, strict=True)]
    error = moves[0].error
    inertia = [_continuous(rate, error).derivative() for rate in rates] if wave else rates
    terms += [(rate, g * (-1 / system.load.unit)) for rate, g in zip(inertia, vectors, strict=True)]
    if isinstance(system, SecondOrder) and not system.damping.is_zero:
        terms += [(rate, g * system.damping * -1.0) for rate, g in zip(rates, vectors, strict=True)]

    def load(time: float) -> Samples:
        return _combination(terms, time)

    def at(time: float) -> dict[str, Samples]:
        values = _fields(shapes, parts, time)
        if not _is_energy(system):
            return _amplitudes(system, values)
        found = strains(system.operator.elliptic(), values[0], system.unknowns[0].boundary, time)
        velocity = _vector(system, _fields(rates, parts, time))
        return {f"{system.unknowns[0].name}_t": velocity} | {s.name: s.amplitudes for s in found}

    moving = any(data.time_dependent for data in system.load.boundary_data)
    rest = _loaded(without_sides(system), load, tuple(profile for profile, _ in terms) if moving else ())
    rest = _started(rest, _fields(shapes, parts, 0.0), _fields(rates, parts, 0.0))
    errors = (_timing_error(system, move) * g.norm() for move, g in zip(moves, vectors, strict=True))
    return Lift(rest, at, (), all(part.complete for part in parts), sum(errors) if moving else 0.0)


def _continuous(profile: Piecewise, error: float) -> Piecewise:
    """The profile with ramps for those of its jumps that the `error` of its fit does not explain."""
    return profile.ramped(_RAMP * profile.time, 10 * error * profile.peak)


def _timing_error(system: Transient, move: Motion) -> float:
    """What the fit and the ramps of a γ_k change in the solution, for a g_k of norm 1.

    A diffusion forgets a ramp of the duration τ as τ/t after the time t. Without one, the ramp smears a
    front, whose error in L² is √(τ/t). A load as tall as a ramp's also has a rounding error of about τ/T.
    """
    profile = move.fit
    ages = np.subtract.outer(system.times, profile.edges[1:-1])
    shares = np.minimum(_RAMP * profile.time / np.where(ages > FIT * profile.time, ages, np.inf), 1.0)
    diffuses = isinstance(system, FirstOrder) and system.operator.is_real and system.operator.diffusion_part
    errors = (shares if diffuses else np.sqrt(shares)) + 10 * _RAMP
    return move.error * profile.peak + float((errors @ abs(profile.jumps())).max())


def _fields(profiles: Sequence[Piecewise], parts: Sequence[Interpolant], time: float) -> list[Samples]:
    by_field = zip(*(part.fields for part in parts), strict=True)
    return [_combination(zip(profiles, values, strict=True), time) for values in by_field]


def _combination(terms: Iterable[tuple[Piecewise, Samples]], time: float) -> Samples:
    """The sum of the vectors, each times its profile's value at a time."""
    first, *others = (vector * float(profile(np.array([time]))[0]) for profile, vector in terms)
    return sum(others, first)
