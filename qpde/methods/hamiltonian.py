"""The method `hamiltonian` runs a flow that conserves a norm, by Hamiltonian simulation (Li, §1.16 and §3.2).

It takes Schrödinger's equation, the energy output of an undamped wave, Maxwell's equations without loss,
`liouville`, and centred transport that conserves a norm. The queries grow as T/h, or as T/h² for
Schrödinger's equation. Coefficients may vary in space, and sources in time too. Without a source or a weight,
nearly every run succeeds. It does not take upwinding or damping.

The circuit is generalized quantum signal processing of e^{−iTH}, in a little more than T·alpha queries; see
`evolve`. Each source has its own function of H, and all share one run of queries. The Hermitian matrix H is:

    a wave     i·[[0, −G†], [G, 0]] on the velocity and the strain, where A = G†G
    Maxwell    the curls on √ε·E and √μ·H, with alpha = c·√(Σ 4/h²) for the greatest speed c
    Liouville  the form of Koopman and von Neumann on √ρ, with alpha near Σ max|b_r|/h_r
    transport  −iβ·∇, as it is or after a weight

Transport is Hermitian in that sense for constant velocities, shear, rigid rotation, a velocity of one sign in
1D, and symmetrizable systems, between periodic or Dirichlet sides. Where the flow runs on weighted fields, a
last diagonal undoes the weight. That divides the amplitude of success by at most the ratio of its extremes.
"""

from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction
from qpde.compiler.flow import reduction
from qpde.compiler.side_splits import side_terms
from qpde.compiler.waves import undamped_wave
from qpde.discretize.systems import FirstOrder, SecondOrder
from qpde.solvers.flows.unitary import unitary_flow


def construct(system: FirstOrder | SecondOrder, budget: Budget) -> Construction:
    if isinstance(system, FirstOrder):
        found = reduction(system, budget, True)
        return found.construction(unitary_flow(found.flow, found.frequency))
    system.conservative("energy")
    return undamped_wave(system, budget, side_terms(system))
