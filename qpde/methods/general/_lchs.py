"""The equation's flow as a linear combination of Hamiltonian simulations."""

from qpde.encodings._flows._lchs import lchs
from qpde.methods._construction import Construction
from qpde.methods.general._flows import constructed
from qpde.problems import Problem


def construct(problem: Problem) -> Construction:
    return constructed(problem, lchs)
