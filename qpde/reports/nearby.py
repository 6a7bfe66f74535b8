"""A nearby grid or setting that costs a third or less.

A cheap test on the compiled problem names the changes that may remove a cliff, each with the few methods that
gain by it. Only those are compiled and counted.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from qpde._errors import InputError
from qpde._limits import CURVED_ENTRIES
from qpde.compiler.choice import Choice, Compilation
from qpde.compiler.table import METHODS
from qpde.discretize.grids.bilinear import BilinearOperator
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.operator import Operator
from qpde.discretize.systems import Steady, Transient
from qpde.problems.changes import changed
from qpde.problems.grid import Grid
from qpde.problems.problem import Problem

_CLIFF = 3.0
"""The least ratio of two costs that is worth a line."""
_FEW_CX = 300
"""No change saves much on a circuit below this count."""
_MANY_CX = 1_000_000
"""Below this count no method that makes queries wins by much."""
_FILTERS = ("spectral", "splitting", "preconditioned", "resolvent")
"""The methods whose transforms are cheapest on a power of two of cells."""
_LONG_TABLE = 1 << 12
_COARSER = 1.1
"""A grid that is suggested has at most this many times fewer cells on an axis."""


@dataclass(frozen=True)
class Nearby:
    """The `settings` and `method` with which a problem takes `cx` gates and costs `factor` times less.

    The factor compares CX × normalization, so it holds as far as both solutions have the same norm.
    """

    settings: Mapping[str, Any]
    method: str
    cx: int
    normalization: float
    factor: float

    @property
    def line(self) -> str:
        """The advice in one line, with the flags that follow it."""
        flags = [f'--set "{name}={value}"' for name, value in self.settings.items()]
        command, factor = " ".join([*flags, f"--method {self.method}"]), float(f"{self.factor:.2g}")
        return f"With {command} it costs about {factor:g} times less ({self.cx:,} CX)."

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"line": self.line}


def cheaper_nearby(problem: Problem, choice: Choice, max_qubits: int | None) -> Nearby | None:
    """The first change that lowers the cost of the chosen circuit to a third or less, if one is found."""
    chosen = choice.construction
    cx = chosen.state.counts(max_qubits).cx
    for settings, methods in _candidates(problem, choice, cx) if cx >= _FEW_CX else ():
        with suppress(InputError):  # as for data that is given on the nodes of this grid
            statement = changed(problem, {**settings, "method": "auto"})._statement()
            compilation = Compilation(statement, problem.tolerance, max_qubits)
            if not settings and problem.method != "bpx":  # naming bpx changes the elements
                compilation.system = choice.system
            if chosen.measured:
                compilation = compilation.relative_to(chosen.scale or math.inf)
            found, _ = compilation.attempts([name for name in methods if name in compilation.methods])
            costs = {name: built.expense(max_qubits) for name, built in found.items()}
            best = min(costs, key=costs.__getitem__, default=None)
            if best and (factor := chosen.expense(max_qubits) / costs[best]) >= _CLIFF:
                state = found[best].state
                return Nearby(settings, best, state.counts(max_qubits).cx, float(state.alpha), float(factor))
    return None


def _candidates(problem: Problem, choice: Choice, cx: int) -> Iterator[tuple[dict[str, Any], Sequence[str]]]:
    """The changes that may remove a cliff, each with the methods that are to be tried on it."""
    system, method, domain = choice.system, choice.method, problem.domain
    options, operator = system.options, system.operator
    if METHODS[method].by_name or not isinstance(system, Steady | Transient):
        return
    if not isinstance(domain, Grid):
        if options.consistent_mass:
            yield {"mass_matrix": "lumped"}, [method]
        return
    if options.method not in ("auto", "spectral"):
        yield {}, ["spectral"]
    if method == "spectral" and options.filter != "auto":
        yield {"filter": "auto"}, [method]
    if isinstance(operator, BilinearOperator) and operator.coefficients.separable:
        yield {"elements": "differences"}, ["spectral"]
    cells = [_power_of_two(count) for count in domain.cells]
    if cells != list(domain.cells) and (method in _FILTERS or cx >= _MANY_CX):
        yield {"cells": cells}, [method] if method in _FILTERS else [*_FILTERS, "bpx"]
    if cx >= _MANY_CX and _has_curved_table(operator):
        while math.prod(count - 1 for count in cells) <= CURVED_ENTRIES:
            cells = [2 * count for count in cells]
        yield {"cells": cells}, ["preconditioned", "resolvent"]
    if method in (*_FILTERS, "bpx"):
        return
    if METHODS[method].general and operator.crossing and "scheme" in problem._tables:
        if operator.diffusion_part is None and options.scheme != "centered":
            yield {"scheme": "centered"}, ["hamiltonian"]
        elif operator.diffusion_part is not None and system.similarity is None:
            yield {"scheme": "fitted"}, ["factored"]
    planar = isinstance(operator, GridOperator) and domain.dimension == 2
    if planar and isinstance(system, Steady) and cx >= _MANY_CX:
        yield {"elements": "q1"} | ({"cells": cells} if cells != list(domain.cells) else {}), ["bpx"]


def _has_curved_table(operator: Operator) -> bool:
    """Whether each query reads the diffusion from a long table, which arithmetic replaces on a finer grid."""
    if not isinstance(operator, GridOperator) or operator.box.size > CURVED_ENTRIES:
        return False
    tables = (a for a in operator.diffusion if len(a.axes) > 1 and a.box.count(a.axes) > _LONG_TABLE)
    return any(None in a.resolution().cuts.values() for a in tables)


def _power_of_two(cells: int) -> int:
    """The power of two that is a little less than the count, or else the next greater one."""
    below = 1 << cells.bit_length() - 1
    return below if cells <= _COARSER * below else 2 * below
