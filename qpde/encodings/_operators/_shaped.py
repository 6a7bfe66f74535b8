"""The factor G of an operator on a grid with a geometry.

The walk of `differences` brings both ends of an edge to that edge, and its coin tells them apart until the
last Hadamard gate. A diagonal before that gate weighs each end by itself. So alpha stays of the order 1/h
even at radius 0, where the masses vanish.
"""

import math
from dataclasses import replace

import numpy as np

from qpde._arrays import Array
from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import H
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.staircase import Staircase
from qpde.encodings._arrangement import block_diagonal, kron
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._differences import differences
from qpde.encodings._operators._factor import Gradient
from qpde.encodings._shape import edge_weights
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples


def shaped_factor(operator: ShapedOperator, tolerance: float, rate: float, shift: float) -> Gradient:
    """The factor of A − shift. Its distortion is its error over √rate."""
    excess = operator.excess(shift)
    nodes, weights = operator.nodes, operator.weights
    if nodes.robin is not None:
        weights = [(operator.stepped(r, 0), operator.stepped(r, 1)) for r in range(len(weights))]
        if not nodes.robin and not nodes.radial:
            weights = [(low, low) for low, _ in weights]
    pairs = weights if excess.is_zero else [*weights, (excess, excess)]
    gains = [*(2 / axis.spacing for axis in operator.axes), 1.0][: len(pairs)]
    shape = None if nodes.staircase else nodes.polynomial
    allowed = tolerance * math.sqrt(rate / len(pairs)) / (4 if shape else 1)
    roots = [
        None if low.is_zero and high.is_zero else _by_coin(low, high, allowed / gain)
        for (low, high), gain in zip(pairs, gains, strict=True)
    ]
    for r, root in enumerate(roots[: len(operator.axes)]):
        if shape and root:
            roots[r] = edge_weights(shape, r, root.rows, allowed / (gains[r] * root.alpha)) @ root
    walk = differences(operator.axes, [root.alpha if root else 0.0 for root in roots])
    kept = [root / root.alpha for root in roots if root]
    diagonal = block_diagonal(kept) if len(kept) > 1 else kept[0]
    grid, coin = sum(operator.box.qubits), walk.block.width - 1
    wires = [*range(grid), coin, *range(grid, coin), *range(coin + 1, diagonal.block.width)]
    steps = [on(walk.block, range(coin + 1)), *around([on(H, coin)], [on(diagonal.block, wires)])]
    error = math.hypot(*(root.error * gain for root, gain in zip(roots, gains, strict=True) if root))

    def matrix() -> Array:
        rows = np.vstack([operator.edge_rows().toarray(), np.diag(excess.sqrt().flat())])
        used = np.repeat([root is not None for root in roots], [low.box.size for low, _ in pairs])
        return np.asarray(rows[np.flatnonzero(used)])

    block = Composite("gradient", len(wires), steps)
    factor = replace(walk, block=block, _matrix=matrix, error=error, _children=(diagonal,))
    if nodes.staircase and nodes.robin is None:
        factor @= multiplication(nodes.staircase.samples(), 0.0)
    return Gradient(factor, error / math.sqrt(rate))


def in_cells(operator: Staircase, factor: Encoding) -> Encoding:
    """The rows of a factor that lie in the shape. Their lowest qubits hold the number of a cell or a node."""
    qubits = operator.nodes.box.qubits
    register = Box(tuple(range(1 << count) for count in qubits), qubits)
    mask = multiplication(operator.shape.samples().on(register), 0.0)
    wide = kron(identity(1 << factor.rows.qubits - sum(qubits)), mask)

    def matrix() -> Array:
        return np.diag(operator.shape.samples().on(register).flat()[factor.rows.indices() % register.size])

    return replace(wide, rows=factor.rows, columns=factor.rows, _matrix=matrix, _children=()) @ factor


def _by_coin(low: Samples, high: Samples, tolerance: float) -> Encoding:
    """The diagonal that is √`low` where a qubit above the grid's is 0, and √`high` where it is 1."""
    if low is high:
        return kron(identity(2), multiplication(low.sqrt(), tolerance))
    return block_diagonal([multiplication(values.sqrt(), tolerance) for values in (low, high)])
