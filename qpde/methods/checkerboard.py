"""A wave with a loss by a product formula of rotations between neighbours (Li, §1.16 and §3.5).

It takes any flow that is unitary but for a diagonal: damped waves, absorbing layers, lossy Maxwell and
Schrödinger equations, with sources. There is no clock and no dilation, and a simulation needs one qubit
beyond the state. The angles are tables, so the gates of a step grow with the grid, and it suits small ones.
"""

import numpy as np
from scipy import sparse

from qpde._errors import NotApplicableError
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.duhamel import superposition
from qpde.compiler.flow import flow_of, reduction
from qpde.compiler.waves import stacked, wave_gradient
from qpde.discretize.meshes.assembled import PointSet
from qpde.discretize.norms import NormBounds
from qpde.discretize.stencils.operator import HyperbolicSystem
from qpde.discretize.strain import VELOCITY
from qpde.discretize.systems import Excitation, FirstOrder, SecondOrder
from qpde.discretize.time.profiles import Impulse, Piecewise
from qpde.encodings._operators._dynamics import dynamics
from qpde.encodings._operators._stencils import Generator
from qpde.solvers.checkerboard.duhamel import split
from qpde.solvers.checkerboard.formula import Formula
from qpde.solvers.checkerboard.parts import Register
from qpde.solvers.flows.flow import Flow, Solved
from qpde.tensors.samples import Samples

_MOST_QUBITS = 16
"""Past a register of this size the tables take too many gates to be of use."""


def construct(system: FirstOrder | SecondOrder, budget: Budget) -> Construction:
    if isinstance(system.operator.nodes, PointSet):
        raise NotApplicableError("it needs a grid")
    if sum(system.operator.box.qubits) > _MOST_QUBITS:
        raise NotApplicableError(f"its angles are tables, which it lists for up to 2^{_MOST_QUBITS} unknowns")
    generator = _first_order(system) if isinstance(system, FirstOrder) else _wave(system)
    if isinstance(system, SecondOrder) and not system.energy:
        return _displacement(system, budget, generator)
    found = reduction(system, budget)
    return found.construction(_solved(system, found.flow, generator))


def _first_order(system: FirstOrder) -> sparse.csr_array:
    """−L in the variables of `reduction`, which differ from the system's by a diagonal."""
    operator = system.autonomous()
    motion = dynamics(operator, system.time, False, True)
    if isinstance(operator, HyperbolicSystem) and motion.back:
        raise NotApplicableError("it needs a system whose matrices are symmetric")
    scaling = motion.forward(Samples(operator.box) + 1.0).flat()
    inverse = 1 / np.where(scaling == 0, 1.0, scaling)
    return sparse.csr_array(-sparse.diags_array(scaling) @ operator.matrix() @ sparse.diags_array(inverse))


def _wave(system: SecondOrder) -> sparse.csr_array:
    """[[−σ, −G†], [G, 0]] on the velocity and the strain."""
    gradient, damping = system.operator.elliptic().gradient(), sparse.diags_array(system.damping.flat())
    return sparse.block_array([[-damping, -gradient.conj().T], [gradient, None]], format="csr")


def _displacement(system: SecondOrder, budget: Budget, generator: sparse.csr_array) -> Construction:
    """The displacement as the velocity of its own integral in time.

    Y = ∫y dt obeys Y″ + σY′ + AY = y′(0) + σy(0) + ∫b dt, from Y = 0 and Y′ = y(0).
    """
    time, history = system.time, budget.history(system)
    layout = stacked(system, wave_gradient(system, budget)[0])
    push = system.velocity + system.damping * system.initial
    neglected = time * push.norm()
    excitations = [Excitation(Impulse(time), {VELOCITY: system.initial})]
    excitations += [Excitation(g.integral(), {VELOCITY: f}) for g, f in history.sources]
    if neglected > SHARE * budget.allowed:
        excitations.append(Excitation(Piecewise.constant(time), {VELOCITY: push}))
        neglected = 0.0
    terms = superposition(excitations, budget.spend(time * history.error + neglected), layout=layout)
    flow = flow_of(time, Generator(), 0.0, terms)
    solved = _solved(system, flow, generator)
    budget = budget.spend(solved.error * flow.data_norm)
    norms = NormBounds(0.0, flow.data_norm + terms.budget.spent)
    return evolved(system, budget, solved.state, solved.alpha, solved.details, norms=norms)


def _solved(system: FirstOrder | SecondOrder, flow: Flow, generator: sparse.csr_array) -> Solved:
    """Each axis has its own part of the register, and so has each qubit that tells the fields apart."""
    axes = system.operator.nodes.box.qubits
    if flow.space.size != generator.shape[0]:
        raise NotApplicableError("the rows of this operator's gradient do not lie on the grid")
    register = Register(flow.space.indices(), [*axes, *[1] * (flow.space.qubits - sum(axes))])
    return split(flow, Formula(generator, register))
