"""The factors G of a weighted operator and of a symmetrized drift, each with its distortion.

An absolute error δ in a factor is a distortion of δ/√rate; see `Gradient`.
"""

import math
from dataclasses import replace

import numpy as np

from qpde._arrays import Array
from qpde.blocks.block import Composite, on
from qpde.blocks.elementary import H
from qpde.discretize.stencils.drift import Drift
from qpde.discretize.values import ROUNDING
from qpde.discretize.weighted import Weighted
from qpde.encodings._arrangement import block_diagonal, hstack, vstack
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._differences import differences
from qpde.encodings._operators._factor import Factorization, Gradient
from qpde.encodings._space import labelled


def weighted_factor(
    factor: Factorization, operator: Weighted, tolerance: float, rate: float, shift: float
) -> Gradient:
    """G·S for the `factor` G of A − c. Below it, the root of c·S² − shift makes up the rest of B − shift."""
    least, size = operator.plain.least_reaction if shift else 0.0, math.sqrt(rate)
    plain, distortion = factor(operator.plain, tolerance / 2, rate * operator.weight.bounds()[0], least)
    scaling = multiplication(operator.scaling, tolerance * size / (4 * plain.alpha))
    gradient, error = plain @ scaling, plain.alpha * scaling.error
    if (rest := operator.weight.map(lambda w: least / w - shift)).peak() > ROUNDING * abs(shift):
        root = multiplication(rest.sqrt(), tolerance * size / 4)
        gradient, error = vstack([gradient, root]), error + root.error
    return Gradient(gradient, distortion + error / size)


def drift_factor(operator: Drift, tolerance: float, rate: float, shift: float) -> Gradient:
    """A difference in which each of an edge's two nodes has its own coefficient."""
    grid, size = operator.diffusion, math.sqrt(rate)
    pairs, gains = [*operator.roots], [2 / axis.spacing for axis in grid.axes]
    if not (reaction := grid.reaction - shift).is_zero:
        pairs, gains = [*pairs, [reaction.sqrt()] * 2], [*gains, 1.0]
    allowed = tolerance * size / math.hypot(*gains)
    roots = [[multiplication(values, allowed) for values in pair] for pair in pairs]
    peaks = [max(root.alpha for root in pair) for pair in roots]
    stack = differences(grid.axes, peaks)
    sides = [
        block_diagonal([pair[end] / peak for pair, peak in zip(roots, peaks, strict=True)]) for end in (0, 1)
    ]
    halves = _halves(stack, grid.box.size * (not reaction.is_zero))
    gradient = hstack([identity(stack.rows)] * 2) @ block_diagonal(sides) @ halves
    error = max(root.error for pair in roots for root in pair) * math.hypot(*gains)
    return Gradient(replace(gradient, error=error), error / size)


def _halves(stack: Encoding, nodal: int) -> Encoding:
    """The two summands of `differences`, one above the other. Its last `nodal` rows are an identity.

    The last gate of its walk adds them on the coin. Undoing that gate leaves the coin as their label.
    """
    width = stack.block.width

    def matrix() -> Array:
        whole = stack.matrix()
        before = np.minimum(whole, 0)
        before[len(whole) - nodal :] = whole[len(whole) - nodal :] / 2
        return np.vstack([before, whole - before])

    block = Composite("halves", width, [on(stack.block, range(width)), on(H, width - 1)])
    return Encoding(block, stack.alpha / math.sqrt(2), labelled([stack.rows] * 2), stack.columns, matrix)
