"""A diffusion a(x, t) as a steady one and others whose factors in time and in space are all positive.

The energy estimate of a wave needs that form. So does that of a wind, which the steady part must outweigh.

Let a = ā + Σ g·b with |g| ≤ 1, and let the depth Σ max|b/ā| be below 1. Each b takes a share of ā with it, as
θā + gb = Σ± (1 ± g/ρ)·(θā ± ρb)/2 for ρ > 1 and θ > ρ·max|b/ā|. A wave grows at the logarithmic rate of
1 ± g/ρ, so it takes a large ρ. A wind takes a small one, which leaves more of ā.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from qpde._errors import InputError
from qpde.discretize.convergence.pointwise import factor_range
from qpde.discretize.grids.nodes import GridNodes, grid_axes
from qpde.discretize.stencils.general import is_mixed
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import FirstOrder, System
from qpde.problems.arithmetic import combined, operand
from qpde.problems.data import Data
from qpde.problems.expression import Number, call, joined
from qpde.problems.grid import Grid
from qpde.problems.terms import ONE, ZERO, Diffusion, Statement, TensorDiffusion, Term

_CELLS = 4.0
"""The cells that a wave or an inflow must cross for the further terms to pay. Each cell costs about √e."""


def with_positive_parts(statement: Statement, system: System) -> Statement:
    """The statement with such parts for each field whose depth is below 1, if its `system` needs them."""
    if not (isinstance(system, FirstOrder) and system.drives and isinstance(statement.domain, Grid)):
        return statement
    parts = [p for p in (system.operator, *(D for _, D in system.drives)) if isinstance(p, StencilOperator)]
    if statement.order == 1:
        parts = [part for part in parts if part.schemes and any(axis.is_free for axis in part.nodes.axes)]
    if any(part.crossing * system.time > _CELLS * part.capacity.map(np.abs).bounds()[0] for part in parts):
        for k in range(len(statement.unknowns)):
            with suppress(InputError):  # no formula can be added to nodal values
                statement = _split(statement, statement.domain, k)
    return statement


def _split(statement: Statement, grid: Grid, k: int) -> Statement:
    own = {t: a for t in statement.terms if t.row == t.column == k and (a := _diagonal(t, grid.dimension))}
    ranges = {t: factor_range(t.factor, statement.times[-1]) for t in own if t.factor}
    if all(isinstance(t, Diffusion) and low >= 0 and statement.order == 1 for t, (low, _) in ranges.items()):
        return statement
    axes = range(grid.dimension)
    nodes = GridNodes(grid_axes(grid, statement.unknowns[0].boundary)).unconstrained()
    means = [_sum((sum(ranges.get(t, (1, 1))) / 2, a[r]) for t, a in own.items()) for r in axes]
    is_real = all(nodes.nodal(a[r]).is_real for a in own.values() for r in axes)
    if not is_real or min(nodes.nodal(a).bounds()[0] for a in means) <= 0:
        return statement
    inverses, depths = [nodes.nodal(a).map(np.reciprocal) for a in means], {}
    for term, (low, high) in ranges.items():
        depths[term] = max((nodes.nodal(own[term][r]) * inverses[r]).peak() for r in axes) * (high - low) / 2
    if not all(depths.values()) or (depth := sum(depths.values())) >= 1:
        return statement
    rho, margin = depth ** (-0.7 if statement.order == 2 else -0.05), depth**-0.1

    def part(factor: Data | None, share: float, term: Term, weight: float) -> Term:
        diagonal = [_sum([(share, means[r]), (weight, own[term][r])]) for r in axes]
        if all(a == diagonal[0] for a in diagonal):
            return Diffusion(diagonal[0], row=k, column=k, factor=factor)
        matrix = tuple(tuple(diagonal[r] if r == s else ZERO for s in axes) for r in axes)
        return TensorDiffusion(matrix, row=k, column=k, factor=factor)

    terms = [t for t in statement.terms if t not in own]
    terms.append(part(None, 1 - rho * margin * depth, next(iter(own)), 0.0))
    for (term, (low, high)), sign in product(ranges.items(), (1, -1)):
        reach = sign * rho * (high - low) / 2
        factor = _sum([(1 / reach, term.factor or ONE), (1 - (low + high) / (2 * reach), ONE)])
        terms.append(part(factor, rho * margin * depths[term] / 2, term, reach / 2))
    return replace(statement, terms=tuple(terms))


def _diagonal(term: Term, dimension: int) -> list[Data]:
    """The a along each axis of a term −∇·(a∇u), which may have any sign. Any other term has none."""
    if isinstance(term, TensorDiffusion) and not is_mixed(term):
        return [row[r] for r, row in enumerate(term.matrix)]
    return [term.coefficient] * dimension if isinstance(term, Diffusion) and term.power == 1 else []


def _sum(parts: Iterable[tuple[float, Data]]) -> Data:
    """A linear combination, as a formula wherever its parts are."""
    named = {str(i): part for i, part in enumerate(parts)}
    tree = joined("+", [call("*", Number(weight), operand(name)) for name, (weight, _) in named.items()])
    return combined(tree, {name: data for name, (_, data) in named.items()}, named["0"][1].key)
