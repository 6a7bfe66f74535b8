"""Linear programs with few unknowns and many constraints, by the dual simplex method.

On an approximation problem this is Remez's exchange: hold as many constraints as there are unknowns,
and swap in the one that is most violated. It needs far less time than importing a general solver.
"""

import numpy as np

from qpde._arrays import Reals

_BOX = 1e4
_SLACK = 1e-4


def minimize_last(matrix: Reals, bound: Reals) -> Reals | None:
    """The x of least last entry with matrix·x ≤ bound + 10⁻⁴, or None if none is found.

    The unknowns must be scaled to a size near 1.
    """
    unknowns = matrix.shape[1]
    cost = np.append(np.full(unknowns - 1, 1e-10), 1.0)  # small positive costs keep pivots from stalling
    lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix)) + 1e-300
    # Start at the corner x = −_BOX; `inverse` is that of the matrix of the constraints that are held.
    inverse, x = -np.eye(unknowns), np.full(unknowns, -_BOX)
    for _ in range(60 * unknowns):
        excess = matrix @ x - bound
        entering = ((excess - _SLACK) / lengths).argmax()
        if excess[entering] <= _SLACK:
            return x
        row = matrix[entering] @ inverse
        (pivots,) = (row > 1e-11 * abs(row).max()).nonzero()
        if not pivots.size:
            return None
        leaving = pivots[((cost @ inverse)[pivots] / row[pivots]).argmax()]
        edge = inverse[:, leaving] / row[leaving]
        x -= excess[entering] * edge
        inverse -= edge[:, None] * row
        inverse[:, leaving] = edge
    return None
