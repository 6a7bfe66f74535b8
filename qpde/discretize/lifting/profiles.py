"""The lift by an interpolant of the boundary data, which moves in time if the data does."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qpde._errors import InputError, NotApplicableError
from qpde.discretize.lifting.lift import (
    WORTHWHILE,
    Lift,
    as_amplitudes,
    as_vector,
    combination,
    is_energy,
    norm_of_data,
    scale_of_data,
    with_data,
    with_load,
    with_start,
    with_terms,
    without_sides,
)
from qpde.discretize.sides.interpolants import (
    FIT,
    Interpolant,
    Motion,
    drives_of,
    homogeneous,
    interpolants,
    motions,
)
from qpde.discretize.sides.offsets import less
from qpde.discretize.sides.wall_profiles import loaded_walls
from qpde.discretize.strain import strains
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, Transient
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.profiles import Piecewise, composed
from qpde.problems.boundary import WALL, Boundary
from qpde.tensors.samples import Samples

_SOLVED = 1e-7
"""A lift that leaves this share of itself is the solution, up to rounding."""
_RAMP = 2.0**-26
"""The share of the run in which data makes a jump, so that it has a rate."""


def profile_lift(system: Steady | Transient) -> Lift | None:
    """An interpolant of the boundary data, if it at least halves the normalization."""
    forcing = system.forcing if isinstance(system, Transient) else system.load
    if not forcing.boundary_data:
        return None
    if isinstance(system, Transient) and scale_of_data(system) > WORTHWHILE * norm_of_data(system):
        return None  # the load is no spike yet
    with suppress(InputError):  # as when the data has no value at a corner
        lift = curved_lift(system)
        if norm_of_data(lift.system) + _as_load(lift) <= WORTHWHILE * norm_of_data(system):
            return lift
    return None


def curved_lift(system: Steady | Transient) -> Lift:
    """The least curved interpolant that is not the solution, which would leave nothing to solve."""
    for degree in (1, 2, 3):
        lift = _lift(system, degree)
        walls = {wall.kind for wall in loaded_walls(system.operator.nodes, system.unknowns)}
        if degree == 1 and walls == {"dirichlet"} and not lift.complete:
            return _wall_alone(system)
        if norm_of_data(lift.system) > _SOLVED * _as_load(lift):
            return lift
    raise NotApplicableError("that leaves nothing to solve")


def _lift(system: Steady | Transient, degree: int) -> Lift:
    return _steady_lift(system, degree) if isinstance(system, Steady) else _moving_lift(system, degree)


def _wall_alone(system: Steady | Transient) -> Lift:
    """The lift by the formula on the wall. A Dirichlet side keeps its difference from that as its data."""
    level, rest = [], []
    for u, quiet in zip(system.unknowns, homogeneous(system.unknowns), strict=True):
        wall = u.boundary[WALL]
        held = {name: s for name, s in u.boundary.items() if s.kind == "dirichlet" and name != WALL}
        level.append(replace(u, boundary=Boundary({**u.boundary, **dict.fromkeys(held, wall)})))
        left = {name: replace(s, value=less(s.value, 1.0, wall.value)) for name, s in held.items()}
        rest.append(replace(u, boundary=Boundary({**quiet.boundary, **left})))
    lift = _lift(with_data(system, tuple(level)), 1)
    return lift._replace(system=with_data(lift.system, tuple(rest)))


def _as_load(lift: Lift) -> float:
    """The size of data that would give g. An inverse divides its load by about the lowest eigenvalue."""
    if not isinstance(lift.system, Steady):
        return lift.norm
    diffusion = lift.system.operator.diffusion_part
    return max(diffusion.lowest, 0.0) * lift.norm if diffusion else 0.0


def _steady_lift(system: Steady, degree: int) -> Lift:
    (found,) = interpolants(system, [0.0], degree)
    rest = without_sides(system)
    fields = list(found.fields)
    if system.operator.singular and not system.vector.is_zero:  # `vector` refuses data without a solution
        mass = system.operator.nodes.mass
        fields = [g - mass.inner(g) / mass.sum() for g in fields]  # the solution has zero mean
        rest = replace(rest, defect=0.0)
    rest = with_load(rest, lambda _: found.load)
    return Lift(rest, lambda _: as_amplitudes(system, fields), complete=found.complete)


def _moving_lift(system: Transient, degree: int) -> Lift:
    """The lift Σ_k γ_k(t)·g_k. A first-order system gets the load −g′, and a wave −g″ − σg′."""
    moves = motions(system)
    wave = isinstance(system, SecondOrder)
    parts = interpolants(system, [move.time for move in moves], degree)
    vectors = [as_vector(system, part.fields) for part in parts]
    shapes = [_continuous(move.fit, move.error) for move in moves]
    if drives_of(system) and any(len(g.edges) > len(m.fit.edges) for g, m in zip(shapes, moves, strict=True)):
        raise NotApplicableError("beside terms that depend on time, a ramp costs its steep slope")
    rates = [shape.derivative() for shape in shapes]
    terms = [(shape, part.load) for shape, part in zip(shapes, parts, strict=True)]
    for move, part in zip(moves, parts, strict=True):
        for drive, vector in zip(drives_of(system), part.driven, strict=True):
            factor, _ = factor_profile(drive.factor, system.time, FIT)
            terms.append((composed(np.multiply, [move.fit, factor], FIT)[0], vector))
    error = moves[0].error
    inertia = [_continuous(rate, error).derivative() for rate in rates] if wave else rates
    terms += [(rate, g * (-1 / system.load.unit)) for rate, g in zip(inertia, vectors, strict=True)]
    if isinstance(system, SecondOrder) and not system.damping.is_zero:
        terms += [(rate, g * system.damping * -1.0) for rate, g in zip(rates, vectors, strict=True)]

    def at(time: float) -> dict[str, Samples]:
        values = _fields(shapes, parts, time)
        if not is_energy(system):
            return as_amplitudes(system, values)
        found = strains(system.operator.elliptic(), values[0], system.unknowns[0].boundary, time)
        velocity = as_vector(system, _fields(rates, parts, time))
        return {f"{system.unknowns[0].name}_t": velocity} | {s.name: s.amplitudes for s in found}

    moving = any(data.time_dependent for data in system.load.boundary_data) or bool(drives_of(system))
    rest = without_sides(system)
    rest = with_terms(rest, terms) if moving else with_load(rest, lambda time: combination(terms, time))
    rest = with_start(rest, _fields(shapes, parts, 0.0), _fields(rates, parts, 0.0))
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
    return [combination(zip(profiles, values, strict=True), time) for values in by_field]
