"""The lift by one constant a field, such as an offset of 293 K."""

from contextlib import suppress
from dataclasses import replace
from typing import cast

from qpde._errors import InputError
from qpde.discretize.build import system_of
from qpde.discretize.convergence.pivot import expanded
from qpde.discretize.grids.faces import is_held
from qpde.discretize.lifting.lift import (
    COARSE,
    WORTHWHILE,
    Lift,
    as_amplitudes,
    is_energy,
    is_nonlinear,
    norm_of_data,
    scale_of_data,
    with_load,
    with_start,
)
from qpde.discretize.sides.offsets import candidates, with_lowered_sides
from qpde.discretize.sides.wall_profiles import loaded_walls, no_wall_lift
from qpde.discretize.systems import FirstOrder, Steady, Transient
from qpde.tensors.samples import Samples

_SLIGHT = 0.1
"""An offset that adds terms, or a load where there was none, must reduce the data to this share."""
_NEGLIGIBLE = 1e-3
"""An offset below this share of moving data is only its tail, and is not worth the time of weighing it."""


def offset_lift(system: Steady | Transient) -> Lift | None:
    """The first constants, among those that the data suggests, that take up enough of it."""
    if is_energy(system) or (isinstance(system, Steady) and system.operator.singular):
        return None  # no constant shows in the solution
    for offsets in filter(any, candidates(system)):
        with suppress(InputError):  # as when the shifted data is too long a formula
            lift = less_constants(system, offsets)
            if system.load.time_dependent and lift.norm < _NEGLIGIBLE * scale_of_data(system):
                continue
            if (norm := norm_of_data(lift.system) / (norm_of_data(system) or 1.0)) > 1:
                continue
            costly = is_nonlinear(system) or (_is_driven(lift.system) and not _is_driven(system))
            most = _SLIGHT if costly else WORTHWHILE
            if norm <= most or scale_of_data(lift.system) <= most * (scale_of_data(system) or 1.0):
                return lift
    return None


def _is_driven(system: Steady | Transient) -> bool:
    return isinstance(system, Steady) or bool(system.history(COARSE).sources)


def less_constants(system: Steady | Transient, offsets: tuple[complex, ...]) -> Lift:
    """The lift by one constant a field."""
    unknowns = tuple(map(with_lowered_sides, system.unknowns, offsets))
    if loaded_walls(system.operator.nodes, unknowns):
        raise no_wall_lift("another constant would leave data on it")
    operator, load = system.operator, -system.operator.on_constants(offsets)
    drives = system.drives if isinstance(system, FirstOrder) else ()
    driven = [(g, vector) for g, part in drives if not (vector := -part.on_constants(offsets)).is_zero]
    levels = [Samples.full(c, operator.nodes_of(k).box, "The lift") for k, c in enumerate(offsets)]
    if is_nonlinear(system):
        rest = cast(Steady | Transient, system_of(expanded(system, offsets)))
        rest = replace(rest, load=rest.load.plus(driven)) if driven else rest
    else:
        for factor, part in drives:
            held = not system.load.factors and is_held(part.nodes, system.unknowns[0].boundary)
            if held or driven:
                raise InputError(f"{factor.key}: its term makes a load of a constant")
        rest = replace(system, unknowns=unknowns, load=replace(system.load, unknowns=unknowns))
    if not load.is_zero:
        rest = with_load(rest, lambda _: load)
    return Lift(with_start(rest, levels), lambda _: as_amplitudes(system, levels), offsets)
