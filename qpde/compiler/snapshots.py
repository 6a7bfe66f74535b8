"""Several times in one circuit: a label register chooses which of the method's circuits runs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from qpde.compiler.budget import Budget, budget_for
from qpde.compiler.construction import Construction
from qpde.discretize.fields import Field
from qpde.discretize.norms import NormBounds
from qpde.discretize.systems import Transient
from qpde.encodings._arrangement import vstack
from qpde.problems.names import snapshot_name

Evolving = TypeVar("Evolving", bound=Transient)


def snapshot_fields(
    system: Transient, parts: Mapping[float, tuple[Mapping[str, Field], int]]
) -> dict[str, Field]:
    """The fields at the last time under their own names, and then the earlier ones as `u(t=0.1)`.

    `parts` has for each time its fields, and the offset at which they stand.
    """
    return {
        name if time == system.time else snapshot_name(name, time): replace(
            f, offset=f.offset + parts[time][1], time=time
        )
        for time in system.times[-1:] + system.times[:-1]
        for name, f in parts[time][0].items()
    }


def with_snapshots(
    method: Callable[[Evolving, Budget], Construction], system: Evolving, budget: Budget
) -> Construction:
    """Each time has the tolerance relative to its own data, and at most to the budget's scale."""
    times = system.times[-1:] + system.times[:-1]
    tolerance = budget.wanted
    builds = [method(alone, budget_for(alone, tolerance, budget.scale)) for alone in map(system.until, times)]
    shift, final = max(built.state.rows.qubits for built in builds), builds[0]
    parts = {
        time: (built.fields, label << shift)
        for label, (time, built) in enumerate(zip(times, builds, strict=True))
    }
    return replace(
        final,
        system=replace(final.system, times=system.times),  # type: ignore[call-arg]
        state=vstack([built.state for built in builds]),
        fields=snapshot_fields(system, parts),
        error=max(built.error for built in builds),
        scale=math.hypot(*(built.scale or 0.0 for built in builds)),
        norms=NormBounds(
            lambda: math.hypot(*(built.norms.least for built in builds)),
            math.hypot(*(built.norms.greatest for built in builds)),
        ),
        details={**final.details, "snapshots": len(times)},
    )
