"""The matrix and the load that the references share."""

from collections.abc import Callable

from scipy import sparse

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde.discretize._operator import Operator
from qpde.problems import Data, Heat, Poisson


def system_matrix(problem: Poisson | Heat, operator: Operator) -> sparse.csr_array:
    """The problem's spatial operator on the amplitudes M^½u."""
    if any(component.constant != 0 for component in problem.velocity or ()):
        raise NotApplicableError("data.velocity: the classical reference has no advection. Remove it.")
    return operator.matrix()


def forcing(operator: Operator, source: Data) -> Callable[[float], Array] | Array:
    """The load b, as a function of time only if it depends on time."""

    def load(time: float) -> Array:
        return operator.load(source, time).flat()

    return load if operator.load_depends_on_time(source) else load(0.0)
