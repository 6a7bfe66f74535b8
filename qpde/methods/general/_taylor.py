"""The equation's flow by its Taylor series about the middle of its diagonal."""

from qpde.encodings._flows._taylor import taylor
from qpde.methods._construction import Construction
from qpde.methods.general._flows import constructed
from qpde.problems import Problem


def construct(problem: Problem) -> Construction:
    return constructed(problem, taylor)
