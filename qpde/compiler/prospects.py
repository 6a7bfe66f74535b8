"""Whether a method can beat a circuit that is built already, judged from the spectrum alone.

A polynomial of the operator needs a number of queries that its degree fixes, and a query takes some CX for
each qubit of the grid. These floors are a model, and lie below what the methods reach. They spare `auto` the
building of circuits that it would not take.
"""

import math

from qpde.blocks.stages import Piece
from qpde.compiler.construction import Construction
from qpde.compiler.singular_values import singular_value_bound
from qpde.compiler.table import Method
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.lifting import lifts, norm_of_data, scale_of_data
from qpde.discretize.norms import solution_bounds
from qpde.discretize.operator import Elliptic
from qpde.discretize.sides.interpolants import plain_operator
from qpde.discretize.staircase import Staircase
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, System
from qpde.solvers.cheapest import PRACTICAL, QUICK, SOONER, seconds, seconds_of

_CX_A_QUBIT = 4
_SPIKE = 5
"""A load counts as a spike if the solution that it could cause is so many times that which it does."""
_WIDE_CX = 8000
"""Below this many CX, a `wide` method has too little to save to be worth compiling."""
_TRANSFORMS, _BESIDE_DATA = 5, 10
"""A `wide` diffusion on several axes costs at least the first times log²(1/ε) Fourier transforms, of which a
filter has two. Boundary data raises that by the second."""
_TABLE_QUBITS = 12
"""On a grid with more qubits, a method that `tabulates` takes many minutes to simulate too."""
_GENERAL_QUBITS, _GENERAL_GATES = 5, 10
"""Without a factor G it takes at least so many more qubits, and so many times the gates."""


def has_a_chance(method: Method, system: System, tolerance: float, best: Construction) -> bool:
    """Whether the method may be cheaper than the `best` so far, or be taken for its quicker simulation."""
    if method.strains and not _has_spike(system):
        return False
    if method.tabulates:
        return sum(system.operator.nodes.box.qubits) <= _TABLE_QUBITS and seconds(best.state) > QUICK
    qubits, cx = system.operator.box.qubits, best.state.counts().cx
    if method.wide:
        if isinstance(system, FirstOrder) and len(qubits) > 1 and "filter" in best.details:
            floor = _TRANSFORMS * math.log(tolerance) ** 2 * sum(count**2 for count in qubits)
            if cx <= floor * (_BESIDE_DATA if system.load.boundary_data else 1) * best.success_bound**0.5:
                return False
        width, gates = sum(qubits) + max(qubits) + len(qubits), _WIDE_CX // 4
        if not isinstance(system.operator, Elliptic) and (isinstance(system, Steady) or method.takes_drift):
            width += _GENERAL_QUBITS
            gates *= _GENERAL_GATES
        shortest = seconds_of([Piece(width, gates)])
        return cx > _WIDE_CX and not (
            (time := seconds(best.state)) <= PRACTICAL and shortest > max(QUICK, SOONER * time)
        )
    floor = _least_queries(method, system, tolerance) * _CX_A_QUBIT * sum(qubits)
    if cx > floor * math.sqrt(best.success_bound):
        return True
    time = seconds(best.state)
    shortest = seconds_of([Piece(sum(qubits) + 2, math.ceil(floor))])
    return time > QUICK and shortest <= min(PRACTICAL, time / SOONER)


def is_kept_narrow(method: Method, system: System, best: Construction) -> bool:
    """Whether a method without a chance may yet be cheaper, and was only left out as slow to simulate."""
    operator = system.operator
    diffuses = type(operator.nodes) is GridNodes and operator.is_real and bool(operator.diffusion_part)
    return method.wide and diffuses and best.state.counts().cx > _WIDE_CX and seconds(best.state) <= PRACTICAL


def _has_spike(system: System) -> bool:
    """Whether boundary data beside a geometry or a transported field leaves a spike despite the lifts."""
    is_box = type(system.operator.nodes) is GridNodes and not isinstance(system.operator, Staircase)
    is_transported = isinstance(system.operator, StencilOperator) and system.operator.is_partly_diffused
    if not isinstance(system, Steady | FirstOrder) or (is_box and not is_transported):
        return False
    steps = lifts(system)
    varying = steps[0].system if steps and (steps[0].offsets or steps[0].at_wall) else system
    if not varying.load.boundary_data or not isinstance(
        plain_operator(system.operator), Elliptic | StencilOperator
    ):
        return False
    norm = norm_of_data(steps[-1].system if steps else system)
    if isinstance(varying, Steady):
        return norm > _SPIKE * solution_bounds(varying).least * singular_value_bound(varying)[0]
    return norm > _SPIKE * scale_of_data(varying)


def _least_queries(method: Method, system: System, tolerance: float) -> float:
    operator, digits = system.operator, -math.log(tolerance)
    if method.queries == "none" or not isinstance(operator, Elliptic):
        return 0.0
    if method.queries == "few":
        return 2 * digits
    lowest, highest = operator.lowest, operator.highest
    if isinstance(system, Steady) and lowest > 0:
        return math.sqrt(highest / lowest) * digits / 2
    if isinstance(system, FirstOrder):  # a long run is cut short once it has settled
        time = min(system.time, 1 / lowest) if lowest > 0 else system.time
        spread = highest - max(operator.least_reaction, 0.0)
        return min(math.sqrt(max(time * spread, 0.0) * digits), time * spread)
    return system.time * math.sqrt(max(highest, 0.0)) if isinstance(system, SecondOrder) else 0.0
