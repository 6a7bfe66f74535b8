"""The methods of each equation.

Each is a module with `construct(problem) -> Construction`, which raises `NotApplicableError` to say why it
cannot solve a problem. Modules are imported on first use.
"""

from importlib import import_module

from qpde.methods._construction import Construction
from qpde.problems import Problem

METHODS: dict[str, dict[str, str]] = {
    "poisson": {
        "factored": "elliptic._factored",
        "direct": "elliptic._direct",
    },
    "heat": {
        "factored": "parabolic._factored",
        "direct": "parabolic._direct",
    },
}


def construct(problem: Problem, method: str) -> Construction:
    module = import_module(f"qpde.methods.{METHODS[problem.equation][method]}")
    construction: Construction = module.construct(problem)
    return construction
