"""A right inverse R of the divergence G†: Rb is a flux that balances the load b (Li, §2.2.4).

For −∇·(a∇u) + cu, G has a block of rows √a·D_r for the difference along each axis r, and one √c. R carries
the load to where it can leave: along an axis to a Dirichlet or Robin side, or into the block of √c.
"""

import math
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde.blocks.block import Composite, on
from qpde.discretize.grids.differences import GridOperator
from qpde.encodings._arrangement import kron, vstack
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._qsvt import padded
from qpde.encodings._space import interval, labelled, leaking, of_box
from qpde.primitives._shifts import permutation
from qpde.solvers.inverses.summation import fluctuation, mean, outflow, summation, summation_norm
from qpde.tensors.samples import Samples


class RightInverse(NamedTuple):
    """R with G†R = I, or I less the mean if A is singular; a bound on ‖R‖; and what R does, in words."""

    encoding: Encoding
    norm: float
    description: str


class _Part(NamedTuple):
    """The block diag(coefficient)^-½ · ⊗_r lines[r] of R. Axes without a line have the identity."""

    label: int
    coefficient: Samples
    lines: dict[int, Encoding]
    line_norm: float

    @property
    def reach(self) -> float:
        return float(self.coefficient.bounds()[0] ** -0.5)

    @property
    def line_alpha(self) -> float:
        return math.prod(line.alpha for line in self.lines.values())


def right_inverse(grid: GridOperator, tolerance: float) -> RightInverse:
    """The right inverse R for the grid's gradient G, with an `error` of at most `tolerance`."""
    parts, description = _plan(grid)
    blocks = {}
    for part, share in parts:
        spaces = map(interval, grid.box.ranges, grid.box.qubits)
        lines = [part.lines.get(r) or identity(space) for r, space in enumerate(spaces)]
        allowed = tolerance / (share * part.line_alpha * math.sqrt(len(parts)))
        root = multiplication(part.coefficient.map(lambda values: values**-0.5), allowed)
        blocks[part.label] = root @ kron(*reversed(lines)) * share
    norm = math.hypot(*(share * part.reach * part.line_norm for part, share in parts))
    return RightInverse(_on_rows(grid, blocks), norm, description)


def _plan(grid: GridOperator) -> tuple[list[tuple[_Part, float]], str]:
    """The blocks of R with their weights, for the route of least alpha, and that route in words."""
    if grid.singular:
        parts = [(_balanced(grid, r), 1.0) for r in range(len(grid.axes))]
        return parts, "sums the load along each axis in turn, and hands its mean on to the next"
    routes = []  # each is a right inverse alone
    for r, axis in enumerate(grid.axes):
        if ends := [end for end, kind in enumerate((axis.low, axis.high)) if kind == "dirichlet"]:
            routes.append(_summed(grid, r, ends[0] if len(ends) == 1 else None))
    actions = ["sums the load towards the Dirichlet sides"] if routes else []
    if grid.reaction.bounds()[0] > 0:
        routes.append(_Part(len(grid.axes), grid.reaction, {}, 1.0))
        actions.append("divides the load by the root of the reaction")
    plans = [(_blended(routes), " and ".join(actions))] if routes else []
    for r, axis in enumerate(grid.axes):
        for end in (0, 1) if len(axis.nodes) > axis.cells else ():
            if (sink := grid.reaction.at(r, axis.nodes[-end])).bounds()[0] > 0:
                total = outflow(axis, end)
                pair = [_summed(grid, r, end), _Part(len(grid.axes), sink, {r: total}, total.alpha)]
                plans.append(([(part, 1.0) for part in pair], "sums the load towards a side that absorbs it"))
    if not plans:
        raise NotApplicableError(
            "summing the load needs a Dirichlet side to lead it to, or a side on all of which "
            "the Robin coefficient or data.reaction is positive"
        )
    return min(plans, key=lambda plan: math.hypot(*(w * p.reach * p.line_alpha for p, w in plan[0])))


def _blended(routes: list[_Part]) -> list[tuple[_Part, float]]:
    """Shares that add up to 1 and give the stack its least alpha, (Σ alpha_k⁻²)^-½."""
    weights = [(route.reach * route.line_alpha) ** -2 for route in routes]
    return [(route, weight / sum(weights)) for route, weight in zip(routes, weights, strict=True)]


def _summed(grid: GridOperator, r: int, outlet: int | None) -> _Part:
    axis = grid.axes[r]
    return _Part(r, grid.diffusion[r], {r: summation(axis, outlet)}, summation_norm(axis, outlet))


def _balanced(grid: GridOperator, r: int) -> _Part:
    """S_r(I − P_r)·P_{r−1}⋯P_0. Each line then has the sum zero, and the divergences telescope to I − ΠP."""
    part = _summed(grid, r, None)
    means = {s: mean(axis) for s, axis in enumerate(grid.axes[:r])}
    return part._replace(lines=means | {r: part.lines[r] @ fluctuation(grid.axes[r])})


def _on_rows(grid: GridOperator, blocks: dict[int, Encoding]) -> Encoding:
    """The stack of `blocks` by label, with zeros for the other blocks of G."""
    boxes = [a.box for a in grid.diffusion] + ([] if grid.reaction.is_zero else [grid.box])
    rows = labelled([of_box(box) for box in boxes])
    stack = padded(vstack(list(blocks.values())), rows.qubits)
    label = range(sum(grid.box.qubits), rows.qubits)
    relabel = on(permutation(len(label), dict(enumerate(blocks))), label)

    def matrix() -> Array:
        zeros = [np.zeros((box.size, grid.box.size)) for box in boxes]
        return np.vstack([blocks[k].matrix() if k in blocks else zero for k, zero in enumerate(zeros)])

    width = stack.block.width
    block = Composite("right inverse", width, [on(stack.block, range(width)), relabel])
    reached = leaking(rows, rows._excluded) if stack.rows._leaks else rows
    return Encoding(block, stack.alpha, reached, stack.columns, matrix, stack.error, _children=(stack,))
