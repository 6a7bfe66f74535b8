"""An equation u_t + g(t)·Lu = 0 is the autonomous one u_τ + Lu = 0 in the time τ = ∫g dt.

So it has every method of the autonomous equation, at the same cost.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from qpde.compiler.construction import Construction
from qpde.discretize.systems import Transient
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.pulses import probes_for
from qpde.problems.names import snapshot_name
from qpde.problems.terms import Rate, Statement

_ACCURACY = 1e-12


def autonomous(statement: Statement) -> Statement | None:
    """The problem in the time τ, if all terms in space share one factor g ≥ 0 that its load has too.

    Steady Dirichlet data has that factor, but a source or a flux does not.
    """
    factors = {term.factor for term in statement.terms if not isinstance(term, Rate)}
    if statement.kind != "first order" or len(factors) != 1 or (factor := factors.pop()) is None:
        return None
    for unknown in statement.unknowns:
        sides = unknown.boundary.values()
        loads = [unknown.source, *(d for s in sides if s.kind != "dirichlet" for d in (s.value, s.robin))]
        if any(data and data.constant != 0 for data in loads) or any(s.value.time_dependent for s in sides):
            return None
    profiles = [factor_profile(factor, time, _ACCURACY)[0] for time in statement.times]
    times = [float(np.dot(*profile.sampled)) for profile in profiles]
    if profiles[-1].tabulated()[1].min() < -1e-9 * profiles[-1].peak or np.diff([0.0, *times]).min() <= 0:
        return None
    terms = tuple(replace(term, factor=None) for term in statement.terms)
    return replace(statement, terms=terms, times=tuple(times))


def in_own_time(built: Construction, system: Transient, statement: Statement) -> Construction:
    """The construction of the autonomous problem as one of `system`, with its fields at the times t."""
    pairs = dict(zip(cast(Transient, built.system).times, system.times, strict=True))
    names = {
        snapshot_name(unknown.name, tau): snapshot_name(unknown.name, time)
        for unknown in system.unknowns
        for tau, time in pairs.items()
    }
    fields = {
        names.get(name, name): replace(field, time=pairs.get(field.time, system.time))
        for name, field in built.fields.items()
    }
    offsets = {names.get(name, name): level for name, level in built.offsets.items()}
    lifted = built.lifted if len(pairs) == 1 else None
    note = (
        "All terms share one factor g in time, so the method solves the autonomous equation up to the time "
        f"∫g dt = {max(pairs):.6g}, which a quadrature gives."
    )
    probes = probes_for([term.factor for term in statement.terms if term.factor][:1], system.time)
    return replace(built, system=system, fields=fields, offsets=offsets, lifted=lifted).noted(
        note, *probes.notes
    )
