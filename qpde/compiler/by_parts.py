"""The choice between the `SideTerms` of boundary data, and a lift of that data or its plain load."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.compiler.budget import HISTORY_SHARE, Budget
from qpde.compiler.construction import Construction
from qpde.compiler.lifted import with_lifting
from qpde.compiler.side_splits import has_point_source, side_terms
from qpde.discretize.companion import Reduced
from qpde.discretize.lifting import Lift, norm_of_data, scale_of_data
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import FirstOrder, SecondOrder, System, Transient
from qpde.solvers.cheapest import cheapest

_SIMULABLE = 1 << 18
"""Up to so many unknowns a circuit may be simulated, which the further qubits of the terms slow down."""
_GAIN, _SIMULABLE_GAIN = 2.0, 32.0
"""The factors in the normalization that the terms must gain, on a larger grid and on such a one."""
_CERTAIN_GAIN = 100.0
"""Past this factor on a larger grid, the terms win whatever their gates."""
_FIT_SHARE = 1e-4
"""The share of the tolerance for the profiles of the data, whose error the size of the terms magnifies."""
_LEAST_SIZE = 4.0
"""The terms are at least about so many times the `scale_of_data`."""


def with_side_terms(
    method: Callable[[System, Budget], Construction],
    system: System,
    tolerance: float,
    scale: float,
    steps: Sequence[Lift],
) -> Construction:
    """`with_lifting`, where the terms take the place of a profile or of the load if that is cheaper."""

    def by_parts(rest: System, budget: Budget) -> Construction:
        return method(_by_parts(rest, accuracy), budget)

    accuracy = _FIT_SHARE * tolerance
    offsets = [step for step in steps if step.offsets or step.at_wall]
    before = offsets[-1].system if offsets else system
    if not isinstance(before, Transient):
        return with_lifting(method, system, tolerance, scale, steps)
    rival = before
    if steps and steps[-1].error <= HISTORY_SHARE * tolerance * min(scale, scale_of_data(before)):
        rival = cast(Transient, steps[-1].system)  # a lift that misses the data's timing is not taken
    is_simulable = system.operator.box.size <= _SIMULABLE
    gain = _gain(before, rival, accuracy, _SIMULABLE_GAIN if is_simulable else _GAIN)
    found = {}
    if gain:
        with suppress(LimitError, NotApplicableError):  # the method may still take the load
            found["terms"] = with_lifting(by_parts, system, tolerance, scale, offsets)
    if not found:
        return with_lifting(method, system, tolerance, scale, steps)
    if gain > _CERTAIN_GAIN and not is_simulable:
        return found["terms"]
    with suppress(LimitError, NotApplicableError):
        found["load"] = with_lifting(method, system, tolerance, scale, steps)
    states = {name: built.state for name, built in found.items()}
    best, _ = cheapest(states, {name: built.expense(None) for name, built in found.items()})
    return found[best]


@memoized
def _by_parts(system: System, accuracy: float) -> System:
    return replace(system, by_parts=accuracy) if isinstance(system, Transient) else system


def _gain(system: Transient, rival: Transient, accuracy: float, least: float) -> float:
    """The norm of a `rival` form of the data over that with the terms, or 0 if it is below `least`."""
    is_point = has_point_source(system)
    if system.options.solver == "history" or not (is_point or system.load.boundary_data):
        return 0.0  # the steps of history take no impulses
    if not is_point and norm_of_data(rival) < least * _LEAST_SIZE * scale_of_data(system):
        return 0.0
    if isinstance(system, FirstOrder) and system.drives:  # the gain depends on the method
        return least
    flagged = cast(Transient, _by_parts(system, accuracy))
    if isinstance(system, SecondOrder):  # a method takes a wave in its self-adjoint form
        flagged = symmetrized(flagged)
        rival = symmetrized(rival)
    terms = side_terms(flagged)
    if terms is None and isinstance(system, Reduced):  # a `WaveForm` has terms of its own
        return least
    if terms is None or norm_of_data(rival) < least * terms.data_norm:
        return 0.0
    return norm_of_data(rival) / terms.data_norm
