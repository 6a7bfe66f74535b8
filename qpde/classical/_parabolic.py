"""The heat equation, exact in time."""

from qpde._arrays import Array
from qpde.classical._linear_ode import integrate
from qpde.classical._system import system_matrix
from qpde.discretize._build import discretize
from qpde.problems import Heat


def heat(problem: Heat) -> dict[str, Array]:
    """u = M^-½ y, where y′ = −Ay + b(t)."""
    operator = discretize(problem)
    matrix = system_matrix(problem, operator)

    def load(time: float) -> Array:
        return operator.load(problem.source, time).flat()

    forcing = load if operator.load_depends_on_time(problem.source) else load(0.0)
    initial = operator.amplitudes(problem.initial).flat()
    final = integrate(-matrix, initial, problem.final_time, forcing, growth=max(-operator.lowest, 0.0))
    return {"u": final / operator.root_mass.flat()}
