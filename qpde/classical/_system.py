"""The matrix that the elliptic and the parabolic references share."""

from scipy import sparse

from qpde._errors import NotApplicableError
from qpde.discretize._operator import Operator
from qpde.problems import Heat, Poisson


def system_matrix(problem: Poisson | Heat, operator: Operator) -> sparse.csr_array:
    """The problem's spatial operator on the amplitudes M^½u."""
    if any(component.constant != 0 for component in problem.velocity or ()):
        raise NotApplicableError("data.velocity: the classical reference has no advection. Remove it.")
    return operator.matrix()
