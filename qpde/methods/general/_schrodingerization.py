"""The equation's flow as a Schrödinger equation with one more coordinate."""

from qpde.encodings._flows._schrodingerization import schrodingerization
from qpde.methods._construction import Construction
from qpde.methods.general._flows import constructed
from qpde.problems import Problem


def construct(problem: Problem) -> Construction:
    return constructed(problem, schrodingerization)
