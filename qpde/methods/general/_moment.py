"""The equation's flow by a dilation on a tight-binding ring that matches moments."""

from qpde.encodings._flows._moments import moment
from qpde.methods._construction import Construction
from qpde.methods.general._flows import constructed
from qpde.problems import Problem


def construct(problem: Problem) -> Construction:
    return constructed(problem, moment)
