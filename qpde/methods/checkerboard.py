"""The method `checkerboard` runs a lossy wave by rotations between neighbouring nodes (Li, §1.16 and §3.5).

It takes any flow on a grid that conserves a norm but for a loss at each node: a wave with damping or an
absorbing layer, Maxwell's equations with a conductivity, and Schrödinger's with a complex potential, each
with sources. It has no clock and no dilation, so a simulation needs only one qubit beyond the state, and a
few more with sources. Its angles are tables, whose gates grow with the number of nodes. So `auto` takes it
only where the other methods are slow to simulate. Its error is an estimate.

The circuit is a product formula of order 4; see `qpde.solvers.checkerboard`.
"""

from dataclasses import replace
from functools import partial

from qpde._errors import NotApplicableError
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.flow import flow_of, reduction
from qpde.compiler.waves import stacked, wave_entries, wave_gradient, wave_terms
from qpde.discretize.meshes.assembled import PointSet
from qpde.discretize.norms import NormBounds
from qpde.discretize.systems import FirstOrder, SecondOrder
from qpde.encodings._operators._stencils import Generator
from qpde.solvers.checkerboard.duhamel import split
from qpde.solvers.checkerboard.formula import Formula
from qpde.solvers.checkerboard.parts import Register
from qpde.solvers.flows.flow import Flow, Solved

_MOST_QUBITS = 14
"""Past a register of this size the tables take too many gates to be of use."""


def construct(system: FirstOrder | SecondOrder, budget: Budget) -> Construction:
    if isinstance(system.operator.nodes, PointSet):
        raise NotApplicableError("it needs a grid")
    if sum(system.operator.box.qubits) > _MOST_QUBITS:
        raise NotApplicableError(f"its angles are tables, which it lists for up to 2^{_MOST_QUBITS} unknowns")
    if isinstance(system, SecondOrder) and not system.energy:
        return _displacement(system, budget)
    if isinstance(system, FirstOrder):
        system.autonomous()
    found = reduction(system, budget)
    return found.construction(_solved(system, found.flow))


def _displacement(system: SecondOrder, budget: Budget) -> Construction:
    """The displacement as the velocity of its own integral in time; see `compiler.waves`."""
    terms = wave_terms(system, budget, stacked(system, wave_gradient(system, budget, strained=False)[0]))
    flow = replace(flow_of(system.time, Generator(), 0.0, terms), entries=partial(wave_entries, system))
    solved = _solved(system, flow)
    budget = budget.spend(solved.error * flow.data_norm)
    norms = NormBounds(0.0, flow.data_norm + terms.budget.spent)
    return evolved(system, budget, solved.state, solved.alpha, solved.details, norms=norms)


def _solved(system: FirstOrder | SecondOrder, flow: Flow) -> Solved:
    """Each axis has its own part of the register, and so has each qubit that tells the fields apart."""
    if flow.entries is None:
        raise NotApplicableError("it needs a system whose matrices are symmetric")
    axes, generator = system.operator.nodes.box.qubits, flow.entries()
    if flow.space.size != generator.shape[0]:
        raise NotApplicableError("the rows of this operator's gradient do not lie on the grid")
    register = Register(flow.space.indices(), [*axes, *[1] * (flow.space.qubits - sum(axes))])
    return split(flow, Formula(generator, register))
