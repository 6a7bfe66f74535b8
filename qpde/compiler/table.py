"""The methods, and the kinds of problem that each takes. A new one is a file in `methods` and a line here.

That file has `construct(system, budget) -> Construction`, which raises `NotApplicableError` to say why it
cannot solve a system. One that holds several times by itself also has `snapshots`. It is imported on first
use.
"""

import math
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Literal, NamedTuple

from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.compiler.budget import Budget
from qpde.compiler.by_parts import with_side_terms
from qpde.compiler.construction import Construction
from qpde.compiler.lifted import with_lifting
from qpde.compiler.nodal_values import require_costly_weight, with_nodal_values
from qpde.compiler.snapshots import with_snapshots
from qpde.discretize.lifting import Lift, lifts
from qpde.discretize.stencils.bending import Bending
from qpde.discretize.systems import Steady, System, Transient
from qpde.problems.terms import ProblemKind


class Method(NamedTuple):
    """A method's line in the table.

    Attributes:
        general: It is one of the solvers of any linear flow, which share the file `general`.
        dilates: It pays for a dilation. So `auto` tries it only if no method applies that is made
            for the operator: for heat those take √τ queries against τ, and waves need no dilation.
        by_parts: It takes the boundary data of a flow that does not diffuse as `SideTerms`.
        by_name: It solves another discrete problem, and so does not compete with the others.
        takes_dirichlet: It takes a diffusion's Dirichlet data as a gradient, so only an offset is lifted.
        strains: It takes boundary data as a strain. So `auto` tries it only where a lift leaves a spike.
        takes_corners: It takes any boundary data at no loss, so that a lift must take up all of it or none.
        queries: Whether it makes "none" to the operator, "few" on any grid, or "many" on a fine one.
        symmetrizes: It takes a steady advection in its symmetric form.
        takes_drift: It takes an advection as it is, although it is no general solver.
        wide: It saves gates by a second register as long as an axis. So `auto` tries it last, and only where
            the others take many gates and it would not slow a simulation down.
        tabulates: Its gates hold the operator's entries as tables, which keeps it narrow. So `auto` tries it
            only where the others are slow to simulate.
        timed: It runs a flow toward the answer for `options.flow_time`. That takes more gates than going
            there directly, so `auto` leaves it out.
    """

    kinds: tuple[ProblemKind, ...]
    general: bool = False
    dilates: bool = False
    by_parts: bool = False
    by_name: bool = False
    takes_dirichlet: bool = False
    strains: bool = False
    takes_corners: bool = False
    queries: Literal["none", "few", "many"] = "many"
    wide: bool = False
    symmetrizes: bool = False
    timed: bool = False
    tabulates: bool = False
    takes_drift: bool = False


_LINEAR: tuple[ProblemKind, ...] = ("first order", "second order")
_FLOWS: tuple[ProblemKind, ...] = (*_LINEAR, "ensemble")

METHODS = {
    "factored": Method(("steady", *_LINEAR), symmetrizes=True, by_parts=True),
    "direct": Method(("steady", "first order")),
    "weak_form": Method(("steady", "first order"), takes_dirichlet=True, strains=True),
    "spectral": Method(("steady", *_LINEAR), takes_corners=True, queries="none", symmetrizes=True),
    "mixed": Method(("steady",), takes_dirichlet=True),
    "pseudoinverse": Method(("steady",), takes_dirichlet=True),
    "bpx": Method(("steady",), queries="few"),
    "preconditioned": Method(("steady",), wide=True, takes_corners=True),
    "relaxation": Method(("steady",), timed=True),
    "qpe": Method(("eigenvalue",)),
    "imaginary_time": Method(("eigenvalue",), timed=True),
    "gaussian": Method(("first order",)),
    "resolvent": Method(("first order", "eigenvalue"), wide=True, takes_corners=True),
    "contour": Method(("first order",), wide=True, takes_dirichlet=True, takes_drift=True),
    "hamiltonian": Method(_FLOWS, by_parts=True),
    "splitting": Method(_LINEAR, queries="few"),
    "augmented": Method(("second order",), dilates=True, by_parts=True),
    "lchs": Method(_FLOWS, general=True, dilates=True, by_parts=True),
    "schrodingerization": Method(_FLOWS, general=True, dilates=True, by_parts=True),
    "moment": Method(_FLOWS, general=True, dilates=True, by_parts=True),
    "history": Method(_FLOWS, general=True, dilates=True),
    "taylor": Method(_FLOWS, general=True, by_parts=True),
    "checkerboard": Method(_LINEAR, dilates=True, tabulates=True),
    "carleman": Method(("nonlinear",)),
    "cole_hopf": Method(("nonlinear",), by_name=True),
    "koopman": Method(("ensemble",), by_name=True),
}


def methods_for(kind: ProblemKind) -> list[str]:
    return [name for name, entry in METHODS.items() if kind in entry.kinds]


def construct(method: str, system: System, tolerance: float, scale: float = math.inf) -> Construction:
    """A method's circuit for all the system's times, with its fields as nodal values and any lift added."""
    named = system.options.method
    for name in {method, named} if named != method else ():
        if name in METHODS and METHODS[name].by_name:
            raise NotApplicableError(
                f"{name} solves another discrete problem, and runs alone and only if named"
            )
    steps = [step for step in lifts(system) if _takes(METHODS[method], step)]
    with_data = with_side_terms if METHODS[method].by_parts else with_lifting
    return with_data(partial(_at_all_times, method), system, tolerance, scale, steps)


def _takes(method: Method, step: Lift) -> bool:
    if step.at_wall or any(step.offsets):
        return True
    diffusion = step.system.operator.diffusion_part
    as_gradient = method.takes_dirichlet and diffusion and not isinstance(diffusion, Bending)
    return not as_gradient and (step.complete or not method.takes_corners)


@memoized
def _unsymmetrized(system: System) -> System:
    """Some methods take a drift as it is, and share this one system."""
    return replace(system, similarity=None)


def _at_all_times(method: str, system: System, budget: Budget) -> Construction:
    entry = METHODS[method]
    general = entry.general
    module, solver = import_module(f"qpde.methods.{'general' if general else method}"), [method] * general
    as_it_is = general or entry.takes_drift or (isinstance(system, Steady) and not entry.symmetrizes)
    if as_it_is and system.similarity and system.similarity.optional:
        require_costly_weight(system, budget, preconditioned=entry.takes_drift)
        system = _unsymmetrized(system)
    if not isinstance(system, Transient) or len(system.times) == 1:
        return with_nodal_values(partial(module.construct, *solver), system, budget)
    if hasattr(module, "snapshots"):
        return with_nodal_values(partial(module.snapshots, *solver), system, budget)
    return with_snapshots(partial(with_nodal_values, module.construct), system, budget)
