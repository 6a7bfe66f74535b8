"""The five general methods take any linear evolution u′ = Lu + f(t), even if L depends on time (Li, §3.6).

With τ = T‖L‖, `lchs` and `schrodingerization` take about τ queries, and `moment` τ^1.5. `history` inverts all
steps of Crank–Nicolson at once, so it gives evenly spaced times from one circuit. `taylor` takes the fewest
qubits, and is the cheapest for upwinding, coarse grids and short times. If the norm may grow at the rate g,
success loses the factor e^{gT} in amplitude, which the report calls `shift_price`.

Each is the solver of its name in `qpde.solvers.flows`, which derives its error. Write L = −iH + K with
Hermitian H and K. For a tolerance ε, the queries times the subnormalization grow as follows:

    lchs                a weighted sum of the evolutions under H + ηK    τ·log(1/ε)
    schrodingerization  a Schrödinger equation in one more coordinate    τ·log(1/ε)
    moment              a ring whose first moments are exact             τ^1.5·log(1/ε)
    history             one bidiagonal system (Li, §4.2)                 (τ + σ^1.5/√ε)·log(1/ε)
    taylor              the series about the middle c of L's diagonal    (τ + √(τ·log(1/ε)))·e^{T(c + α)}

Here σ is 1 + T‖H‖, or up to τ if L or f varies, and α is the subnormalization of L − c. The first three are
dilations. They and `history` need K ⪯ 0, so if K may reach g > 0 they evolve L − g and multiply by e^{gT}.
The dilations also use a g below 0, which raises the amplitude. A generator that depends on time is frozen on
steps. Their number grows as τ for a dilation, and as 1/√ε for `taylor`.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction
from qpde.compiler.flow import reduction
from qpde.compiler.snapshots import snapshot_fields, with_snapshots
from qpde.discretize.norms import NormBounds
from qpde.discretize.systems import FirstOrder, SecondOrder
from qpde.solvers.flows.choice import SOLVERS
from qpde.solvers.flows.flow import gain
from qpde.solvers.flows.history import history

_PARTS_A_TIME = 8
"""Times that share no coarser grid than this get a linear system each."""


def construct(solver: str, system: FirstOrder | SecondOrder, budget: Budget) -> Construction:
    found = reduction(system, budget)
    return found.construction(SOLVERS[solver](found.flow))


def snapshots(solver: str, system: FirstOrder | SecondOrder, budget: Budget) -> Construction:
    """All the system's times from the clock of one history state, if they lie on an even grid.

    Any other solver, or a last step that acts on one time's solution, takes a circuit for each time.
    """
    times, most = system.times, _PARTS_A_TIME * len(system.times)
    shares = {time: Fraction(time / system.time).limit_denominator(most) for time in times}
    parts = math.lcm(*(share.denominator for share in shares.values()))
    even = parts <= most and all(math.isclose(s * system.time, t, rel_tol=1e-12) for t, s in shares.items())
    if solver != "history" or not even or (found := reduction(system, budget)).finish:
        return with_snapshots(partial(construct, solver), system, budget)
    flow, solved = found.flow, history(found.flow, whole=True, parts=parts)
    steps, built = int(solved.details["steps"]), found.construction(solved)
    places = {time: (built.fields, int(share * steps) << flow.space.qubits) for time, share in shares.items()}
    return replace(
        built,
        fields=snapshot_fields(system, places),
        scale=built.scale and built.scale * math.sqrt(len(times)),
        details={**built.details, "snapshots": len(times)},
        norms=NormBounds(
            built.norms.least, gain(flow.spectrum[1], flow.time) * flow.data_norm * math.sqrt(steps + 1)
        ),
    )
