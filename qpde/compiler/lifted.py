"""A method's circuit for w, and gates that add the lift g, so that the state holds u = g + w.

The tolerance is relative to u, or to u less its constant offset where that is smaller.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import TypeVar

from qpde._notes import Caution, Estimated
from qpde.compiler.budget import Budget, budget_for
from qpde.compiler.construction import Construction
from qpde.compiler.snapshots import snapshot_fields
from qpde.compiler.symbol_filters import least_by_modes
from qpde.discretize.lifting import COARSE, Lift, norm_of_data, scale_of_data
from qpde.discretize.norms import NormBounds, solution_bounds
from qpde.discretize.sides.wall_profiles import no_wall_lift
from qpde.discretize.systems import FirstOrder, Steady, System, Transient
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import load
from qpde.encodings._scattering import scattered
from qpde.encodings._space import of_box
from qpde.problems.names import split_snapshot
from qpde.problems.problem import TIGHTEST_TOLERANCE
from qpde.tensors.samples import Samples

Key = TypeVar("Key")

_SHARE = 0.05
"""The share of the tolerance that is offered for loading the lift."""
_ROUNDING = 1e-14
"""The share of the lift that double precision may lose, which counts beside a tiny variation."""
TIMING = Estimated(
    "The error from the polynomial pieces that stand for the boundary data in time is an estimate."
)
_AT_WALL = Caution("The tolerance is relative to the field less the wall's data, continued into the shape.")
_AT_REST = "The data is in equilibrium at a constant level. The circuit only loads that, and solves nothing."


def with_lifting(
    method: Callable[[System, Budget], Construction],
    system: System,
    tolerance: float,
    scale: float,
    steps: Sequence[Lift],
) -> Construction:
    """The construction for a system, by a method that solves what the `steps` leave of it.

    `budget_for` explains the `scale`.
    """
    if not steps or not isinstance(system, Steady | Transient):
        built = method(system, budget_for(system, tolerance, scale))
        if not isinstance(system, Steady | Transient):
            return built
        is_weak = system.load.boundary_data if isinstance(system, Transient) else system.similarity
        return replace(built, norms=built.norms & NormBounds(_bounds(system).least)) if is_weak else built
    if not norm_of_data(rest := steps[-1].system):
        return _at_rest(system, _lift_at(steps, system.time))
    offsets = {u.name: level for u, level in zip(system.unknowns, steps[0].offsets, strict=False) if level}
    wholes = [system, steps[0].system] if offsets else [system]  # the tolerance is relative to each of these
    if at_wall := steps[0].at_wall:
        wholes = [steps[0].system]
    if isinstance(system, Steady):
        unit = min(solution_bounds(whole).least for whole in wholes)
        ratio = math.prod(map(_magnification, wholes, steps[1:] if at_wall else steps))
    else:
        unit, ratio = min(scale, *(scale_of_data(whole) for whole in (*wholes, rest))), 1.0
    if steps[-1].error > _SHARE * tolerance * unit:
        if steps[-1].at_wall:
            raise no_wall_lift("its dependence on time cannot be held to the tolerance")
        return with_lifting(method, system, tolerance, scale, steps[:-1])
    times = system.times if isinstance(system, Transient) else (system.time,)
    lift = {(name, time): g for time in times for name, g in _lift_at(steps, time).items()}
    pieces = _loaded(lift, _SHARE * tolerance * unit)
    spent = (math.hypot(*(piece.error for piece in pieces.values())) + steps[-1].error) / unit
    rounding = _ROUNDING * sum(g.norm() for g in lift.values())
    spent += min(rounding / unit, tolerance / 2)
    built = method(rest, budget_for(rest, max((tolerance - spent) / ratio, TIGHTEST_TOLERANCE), unit))
    keys = {name: (split_snapshot(name)[0], field.time) for name, field in built.fields.items()}
    added = {name: lift[key] for name, key in keys.items() if key in lift}
    boundaries = {u.name: u.boundary for u in system.unknowns}
    fields = dict(built.fields)
    for name, g in added.items():
        boundary = boundaries.get(keys[name][0], fields[name].boundary)
        fields[name] = replace(fields[name], boundary=boundary, real=fields[name].real and g.is_real)
    state, error = built.state, rounding + steps[-1].error
    if places := {fields[name].offset: pieces[key] for name, key in keys.items() if key in pieces}:
        addend = scattered(places, built.state.rows)._in_stage("lifting")
        state, error = state + addend, error + addend.error
    size = math.hypot(*(g.norm() for g in added.values()))
    greatest = min(built.norms.greatest, built.state.alpha + tolerance * (built.scale or built.state.alpha))
    variation = min(greatest, _bounds(rest).greatest) if rest.load.boundary_data else greatest
    known = 0.0 if at_wall else _bounds(system).least
    least = max(size - variation, built.norms.least - size, known)
    parts = [f"the constant {level:.6g}" for level in dict.fromkeys(offsets.values())]
    parts += [] if steps[-1].offsets else ["an interpolation of the boundary data"]
    if isinstance(measured := wholes[0], Transient):  # what sampling may have missed in the data
        built = built.noted(*measured.history(COARSE).notes)
    if at_wall and not steps[0].offsets:
        built = built.noted(_AT_WALL)
    if steps[-1].error:
        built = built.noted(TIMING)
    return replace(
        built,
        system=_as_truncated(system, built.system, steps[0].offsets),
        state=state,
        fields=fields,
        error=built.error * ratio + error / (built.scale or unit),
        norms=NormBounds(least, greatest + size),
        offsets={name: offsets[plain] for name, (plain, _) in keys.items() if plain in offsets},
        lifted=(built, added),
    ).noted(f"The method solves for the field less {' and less '.join(parts)}, which gates add at the end.")


def _as_truncated(system: System, rest: System, pivot: tuple[complex, ...]) -> System:
    """The system of u, with the truncation about the pivot that a method made in that of w."""
    if (
        isinstance(system, FirstOrder)
        and isinstance(rest, FirstOrder)
        and system.nonlinearity
        and rest.nonlinearity
    ):
        return replace(
            system, nonlinearity=replace(system.nonlinearity, level=rest.nonlinearity.level, pivot=pivot)
        )
    return system


def _bounds(system: Steady | Transient) -> NormBounds:
    """What formulas tell of the solution at all its times together."""
    each = list(map(system.until, system.times)) if isinstance(system, Transient) else [system]
    least = (max(solution_bounds(one).least, least_by_modes(one)) for one in each)
    return NormBounds(math.hypot(*least), math.hypot(*(solution_bounds(one).greatest for one in each)))


def _lift_at(steps: Sequence[Lift], time: float) -> dict[str, Samples]:
    """The amplitudes of the whole lift, by field."""
    parts = [step.at(time) for step in steps]
    return {name: reduce(add, (part[name] for part in parts)) for name in parts[0]}


def _magnification(whole: Steady | Transient, step: Lift) -> float:
    """A bound on ‖w‖/‖u‖ for u = g + w, which is at least 1."""
    greatest = solution_bounds(step.system).greatest
    least = max(solution_bounds(whole).least, step.norm - greatest)
    return max(min(greatest, least + step.norm) / least, 1.0)


def _loaded(lift: Mapping[Key, Samples], allowed: float) -> dict[Key, Encoding]:
    """The parts of the lift that are not zero, together to an absolute error."""
    return {name: load(g, allowed / math.sqrt(len(lift))) for name, g in lift.items() if not g.is_zero}


def _at_rest(system: Steady | Transient, lift: Mapping[str, Samples]) -> Construction:
    """The data leaves each field at a constant level, so that there is nothing for a method to solve."""
    fields, norm = (
        system.fields(all(g.is_real for g in lift.values())),
        math.hypot(*(g.norm() for g in lift.values())),
    )
    pieces = {fields[name].offset: piece for name, piece in _loaded(lift, TIGHTEST_TOLERANCE * norm).items()}
    state = scattered(pieces, of_box(system.operator.box))._in_stage("lifting")
    if isinstance(system, Transient):  # every time has the same values, and so the same amplitudes
        fields = snapshot_fields(system, dict.fromkeys(system.times, (fields, 0)))
    return Construction(
        system, state, fields, 1.0, state.error / norm, None, NormBounds(norm, norm), {}, (_AT_REST,)
    )
