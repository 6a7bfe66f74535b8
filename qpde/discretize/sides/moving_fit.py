"""Moving least squares with the weights 1/distance⁴, whose slopes fall as 1/distance from a jump in the data.

See Shepard, Proc. ACM National Conference, 1968, and Lancaster and Salkauskas, Math. Comp. 37, 1981.
"""

import numpy as np
import scipy

from qpde._arrays import Array, Reals
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.operator import Operator

_WEAKEST = (1e-10, 1e-3, 0.1)
"""A fit damps the directions with less than such a share of the weight. A curved wall needs much."""
_MOST_CENTRES = 1 << 11
"""The conditions of a fit are gathered at no more places than this, which bounds its work for each node."""
_CHUNK = 1 << 6


class MovingFit:
    """Moving least squares on the nodes of an operator's fields.

    Attributes:
        constants: The amplitudes of the constant 1 in each field, as columns.
        roots: Their sum, which is zero at a pinned node.
    """

    def __init__(self, operator: Operator) -> None:
        self._places = np.zeros((operator.box.size, operator.nodes.dimension))
        self.constants = np.zeros((operator.box.size, operator.components))
        for k, entries in enumerate(operator.split(np.arange(operator.box.size))):
            nodes = operator.nodes_of(k)
            self._places[entries] = nodes.points()
            self.constants[entries, k] = nodes.root_mass.flat() * (nodes.mass.flat() > 0)
        self.constants *= self.constants > 1e-15 * self.constants.max()  # a pinned node has no level
        self._periods = np.full(operator.nodes.dimension, 8 * np.ptp(self._places, axis=0).max() or 1.0)
        for r, axis in enumerate(operator.nodes.axes if isinstance(operator.nodes, GridNodes) else ()):
            self._periods[r] = axis.length if axis.periodic else self._periods[r]
        self.roots = self.constants.sum(axis=1)

    def fitted(self, conditions: Reals, targets: Array, least: Reals) -> list[Array]:
        """At each node, the c that best meets conditions·c = targets nearby, for the norms above `least`."""
        norms = np.linalg.norm(conditions, axis=1)
        given = np.flatnonzero((norms > least) & (self.roots > 0))
        if not targets[given].any():
            return [np.zeros_like(conditions)]
        angles = 2 * np.pi * self._places / self._periods
        circles = np.hstack([self._periods * np.cos(angles), self._periods * np.sin(angles)])
        places, nodes = np.unique(circles / self._periods.max(), axis=0, return_inverse=True)
        rows = np.column_stack([conditions[given], targets[given]]) / norms[given, None]
        centres = places[np.random.default_rng(0).permutation(np.unique(nodes[given]))[:_MOST_CENTRES]]
        tree = scipy.spatial.KDTree(centres)
        products = np.zeros((len(centres), rows.shape[1] * (rows.shape[1] - 1)), rows.dtype)
        np.add.at(
            products,
            tree.query(places[nodes[given]])[1],
            (rows[:, :-1, None] * rows[:, None]).reshape(len(rows), -1),
        )
        spacings = np.minimum(np.ravel(tree.query(centres, [2])[0]), 1.0)
        chunks = np.split(places, range(_CHUNK, len(places), _CHUNK))
        squares = (scipy.spatial.distance.cdist(chunk, centres, "sqeuclidean") for chunk in chunks)
        sums = [1 / np.square(square + spacings**2) @ products for square in squares]
        moments = np.vstack(sums).reshape(len(places), conditions.shape[1], -1)
        values, vectors = np.linalg.eigh(moments[..., :-1].real)
        overlaps = np.einsum("nij,ni->nj", vectors, moments[..., -1])
        damped = (overlaps / np.maximum(values, share * values[:, -1:]) for share in _WEAKEST)
        return [np.einsum("nij,nj->ni", vectors, parts)[nodes] for parts in damped]
