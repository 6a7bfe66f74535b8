"""The method `koopman` evolves the observables of an ensemble backward in time (Li, §5.4.2).

It takes a `liouville` problem whose observables are of the kind `integral` or `squared`, and is the only
method that takes `noise`. One evolution serves all the observables, in queries that grow as T/h, or as T/h²
with noise. It gives their expectations and the fields `koopman_NAME`, but no density and no samples. So
without noise `auto` leaves it out.

From a = g, the equation a_t = b·∇a gives g(Φ_T(x)) for the flow Φ. With noise, a_t gains ½Σ σ_r²·∂_r²a, and a
is the mean of that over the paths. Then E[g] = ∫ a(T)·ρ₀, which the readout takes as an overlap. A label
above the grid's qubits tells the observables apart. The evolution is unitary if the scheme is centred, no b_r
varies along its own axis, no side is Neumann, and there is no noise. Otherwise the cheapest general method
runs it.

The tolerance is relative to the L² norms of the weights g. The result is the exact dual of the same
differences applied to ρ, so it differs by the discretization error from the forward methods, which difference
√ρ. A field is accurate only at points whose trajectories stay clear of the edge of the box.
"""

from dataclasses import replace

from qpde._errors import NotApplicableError
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction
from qpde.compiler.flow import reduction
from qpde.discretize.systems import FirstOrder
from qpde.solvers.flows.choice import solve
from qpde.solvers.flows.unitary import unitary_flow


def construct(system: FirstOrder, budget: Budget) -> Construction:
    if not system.options.observe or not system.ensemble:
        raise NotApplicableError("it evolves the weights of observables, and `observe` has none")
    for observable in system.options.observe:
        if observable.kind not in ("integral", "squared"):
            raise NotApplicableError(
                f"it gives expectations alone, and the {observable.kind} {observable.name!r} reads psi"
            )
    found = reduction(system, budget)
    flow = found.flow
    unitary = not (flow.generator or flow.dissipation or flow.centre)
    solver, solved = ("hamiltonian", unitary_flow(flow)) if unitary else solve(flow)
    density = system.ensemble.root * system.ensemble.amplitudes
    reach = solved.error * flow.data_norm * density.norm() * max(system.scales)
    note = (
        "Each field is an observable's weight g carried back along the flow: g at the end of the trajectory "
        f"from that point{', in the mean over the noise' if system.ensemble.noise else ''}. "
        "Its expectation is the field's integral against the initial density, which the "
        f"circuit's error moves by at most {reach:.2g}."
    )
    return replace(found, details={"solver": solver, **found.details}).construction(solved).noted(note)
