"""The heat equation, exact in time."""

from qpde._arrays import Array
from qpde.classical._linear_ode import integrate
from qpde.classical._nodal import nodal_values
from qpde.classical._system import forcing, system_matrix
from qpde.discretize._build import discretize
from qpde.problems import Heat


def heat(problem: Heat) -> dict[str, Array]:
    """u = M^-½ y, where y′ = −Ay + b(t)."""
    operator = discretize(problem)
    matrix = system_matrix(problem, operator)
    load = forcing(operator, problem.source)
    initial = operator.amplitudes(problem.initial).flat()
    final = integrate(-matrix, initial, problem.final_time, load, growth=max(-operator.lowest, 0.0))
    return {"u": nodal_values(operator, final)}
