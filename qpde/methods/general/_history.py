"""The equation's flow by Crank–Nicolson, with all steps in one linear system."""

from qpde.encodings._history import history
from qpde.methods._construction import Construction
from qpde.methods.general._flows import constructed
from qpde.problems import Problem


def construct(problem: Problem) -> Construction:
    return constructed(problem, history)
