"""A lower bound on the norm of a Stokes flow, which does not fall as the grid is refined.

The operator L is symmetric, so ⟨φ, b⟩ = ⟨Lφ, y⟩ for every φ, and ‖y‖ is at least the norm of its projection
on the images Lφ of a few trial functions. Each φ is a low mode of the Laplacian in one field. It vanishes on
those sides where its image would otherwise have a spike.
"""

import math
from contextlib import suppress
from dataclasses import replace
from operator import getitem

import numpy as np

from qpde._arrays import Reals
from qpde._errors import LimitError, NotApplicableError
from qpde.discretize.grids.axis import Modes
from qpde.discretize.grids.solution_bound import overlaps
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.staggered.staircase_flow import FlowInStaircase
from qpde.tensors.samples import Samples, gram_matrix
from qpde.tensors.terms import Factor

_MODES, _TRIALS = 12, 4
"""Of the first many modes an axis, each field with a load takes the second many that promise most."""
_ROUNDING = 1e-8


def least_flow(operator: SaddleOperator, load: Samples) -> float:
    """The bound for the solution of a load. It is at least ‖b‖/‖L‖, which falls as √h.

    A staircase only removes rows from the image of a pressure or a stress, so that those of its box serve.
    """
    box = operator.without_wall if isinstance(operator, FlowInStaircase) else operator
    first = 0 if box is operator else operator.nodes.dimension
    zeros, images, sums = [Samples(part.nodes.box) for part in operator.parts], [], []
    least = 0.0
    with suppress(NotApplicableError, LimitError):
        for k, b in enumerate(operator.own_parts(load)):
            for trial in () if k < first or b.is_zero else _trials(box, k, b):
                images.append(box.stack(box.applied([*zeros[:k], trial, *zeros[k + 1 :]])))
                sums.append(box.parts[k].nodes.weighed(trial).inner(b))
        if images:
            weights = np.linalg.pinv(gram_matrix(images), _ROUNDING) @ sums
            least = 0.99 * math.sqrt(np.vdot(sums, weights).real)  # the factor covers the error of the sums
    return max(least, load.norm() / _norm_bound(operator))


def _norm_bound(operator: SaddleOperator) -> float:
    """Gershgorin's bound on ‖L‖. A link has two entries a row, which a side or a radius may double."""
    links = sum(4 * abs(link.coefficient) / operator.nodes.axes[link.axis].spacing for link in operator.links)
    wall = 0.0 if operator.wall is None else abs(operator.wall).sum(axis=1).max()
    return float(links + wall + max(part.diagonal.peak() for part in operator.parts))


def _trials(operator: SaddleOperator, k: int, load: Samples) -> list[Samples]:
    """The best modes for the load of field k, or the load itself if it oscillates faster than all of them."""
    nodes = operator.parts[k].nodes
    lines, eigenvalues = zip(*(_modes(operator, k, r) for r in range(nodes.dimension)), strict=True)
    sums = abs(overlaps(nodes.weighed(load), lines))
    if sums.max() < _ROUNDING * load.norm():
        return [load * nodes.mass_power(-0.5)]
    promise = sums**2 / (sum(np.ix_(*eigenvalues)) + operator.parts[-1].diagonal.peak() ** 2)
    best = np.transpose(np.unravel_index(np.argsort(promise, axis=None)[-_TRIALS:], promise.shape))
    return [Samples.product(map(getitem, lines, modes), nodes.box) for modes in best]


def _modes(operator: SaddleOperator, k: int, r: int) -> tuple[list[Factor], Reals]:
    """The low modes of field k along axis r, and their eigenvalues."""
    nodes = operator.parts[k].nodes
    axis, shift = nodes.axes[r], 0.5 * (r in nodes.staggered)
    if shift and not axis.periodic:  # the field must vanish on a side where its derivative has a node
        rows = [link.row for link in operator.links if (link.column, link.axis) == (k, r)]
        line = max((operator.parts[row].nodes.box.ranges[r] for row in rows), key=len, default=())
        low, high = ("dirichlet" if end in line else "neumann" for end in (0, axis.cells))
        axis = replace(axis, low=low, high=high)
    modes = Modes(axis, 1.0)
    eigenvalues = modes.eigenvalues(_MODES)
    return [Factor((r,), modes.function(m, shift)) for m in range(len(eigenvalues))], eigenvalues
