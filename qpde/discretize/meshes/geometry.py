"""What the shapes of a mesh and of its cells prove about the stiffness matrix K of −∇·(a∇u)."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from scipy import sparse

from qpde._arrays import Indices, Reals
from qpde.discretize.meshes.elements import assemble, elements, facet_shares
from qpde.discretize.meshes.gram import ROUNDING, around_edges
from qpde.problems.mesh import Mesh

_FABER_KRAHN = {1: math.pi**2, 2: 18.168, 3: 25.646}
"""The lowest Dirichlet eigenvalue of the ball of unit volume, by dimension."""
_MOST_CORNERS = 2000


def shape_bound(mesh: Mesh, diffusion: Reals, local: Sequence[Reals], floating: bool) -> float:
    """A lower bound on the eigenvalues for a boundary that is all Dirichlet, or else all Neumann.

    Conforming elements lie above the domain's own eigenvalue λ. Lumping adds at most δ·K to the mass, cell by
    cell, which leaves 1/(1/λ + δ). The coordinates are those in which the mean of a is the identity.
    """
    blocks = elements(mesh)
    if not all(np.allclose(b.gradients.weights / b.gradients.weights[:, :1], 1, rtol=1e-8) for b in blocks):
        return 0.0  # a quadrilateral's rule is exact only on a parallelogram
    values, vectors = np.linalg.eigh(diffusion.mean(axis=0))
    stretch = vectors / np.sqrt(values) @ vectors.T
    points = mesh.points @ stretch
    rim = points[np.unique(mesh._surface)] - points[mesh._surface[0, 0]]
    volume = sum(float(block.mass.sum()) for block in blocks) / math.sqrt(values.prod())
    area = float(facet_shares(points, mesh._surface).sum())
    least = float(np.linalg.eigvalsh(stretch @ diffusion @ stretch).min())
    if not (exact := least * (_neumann(rim, volume, area) if floating else _dirichlet(rim, volume))):
        return 0.0
    lumping = max(
        float(_relative(_laplacians(block.mass), _inverse_roots(matrices)).max())
        for block, matrices in zip(blocks, local, strict=True)
    )
    return 1 / (1 / exact + lumping)


def _dirichlet(points: Reals, volume: float) -> float:
    """The eigenvalue of the enclosing box, or that of the ball of equal volume (Faber and Krahn)."""
    dimension = points.shape[1]
    box = float(((math.pi / np.ptp(points, axis=0)) ** 2).sum())
    return max(box, _FABER_KRAHN[dimension] * math.pow(volume, -2 / dimension))


def _neumann(points: Reals, volume: float, area: float) -> float:
    """(π/L)² for the longest side of a box, or the diameter of a convex domain (Payne and Weinberger).

    A domain that fills its convex hull may still have a slit, which shows in the `area` of its boundary.
    """
    sides = np.ptp(points, axis=0)
    if points.shape[1] == 1:
        return (math.pi / volume) ** 2
    hull = scipy.spatial.ConvexHull(points)
    if not np.allclose([hull.volume / volume, hull.area / area], 1, rtol=1e-9, atol=0):
        return 0.0
    if math.isclose(sides.prod(), volume, rel_tol=1e-9):
        return float(math.pi / sides.max()) ** 2
    corners = points[hull.vertices]
    spans = [sides] if len(corners) > _MOST_CORNERS else corners[:, None] - corners
    return float(math.pi / np.linalg.norm(spans, axis=-1).max()) ** 2


def dominant_minorant(cells: Sequence[Indices], local: Sequence[Reals], size: int) -> sparse.csr_array:
    """A Laplacian L ≤ K with no positive entry off its diagonal. On a plane Delaunay mesh it is K.

    The cells that give an edge of K a positive entry are replaced, until no such edge is left.
    """
    local = [matrices.copy() for matrices in local]
    matrix = first = assemble(cells, local, size)
    while True:
        upper, scale = sparse.triu(matrix, 1, format="coo"), np.sqrt(matrix.diagonal())
        wrong = upper.data > ROUNDING * scale[upper.row] * scale[upper.col]
        if not wrong.any():  # a new sum is free of the rounding that the updates leave
            return first if matrix is first else assemble(cells, local, size)
        edges = np.column_stack(upper.coords)[wrong].astype(np.int64)
        for nodes, matrices in zip(cells, local, strict=True):
            chosen = around_edges(nodes, edges, size, matrices > 0)
            minorants = _cell_minorants(matrices[chosen])
            matrix = matrix + assemble([nodes[chosen]], [minorants - matrices[chosen]], size)
            matrices[chosen] = minorants


def _cell_minorants(matrices: Reals) -> Reals:
    """Multiples of the negative entries or of the effective conductances, whichever keeps more energy."""
    roots = _inverse_roots(matrices)
    resistances = ((roots[:, :, None] - roots[:, None, :]) ** 2).sum(axis=-1) + np.eye(matrices.shape[1])
    candidates = np.array([_laplacians(np.maximum(-matrices, 0)), _laplacians(1 / resistances)])
    spectra = _relative(candidates, roots)
    best = (spectra.sum(axis=-1) / spectra[..., -1]).argmax(axis=0)
    return np.asarray((candidates / spectra[..., -1, None, None])[best, np.arange(len(best))])


def _laplacians(weights: Reals) -> Reals:
    """The Laplacian of each cell, whose edges have the weights off the diagonal."""
    identity = np.eye(weights.shape[1])
    edges = weights * (1 - identity)
    return np.asarray(edges.sum(axis=2)[:, :, None] * identity - edges)


def _inverse_roots(matrices: Reals) -> Reals:
    """R with Rᵀ·K_T·R = I for each element matrix K_T, whose kernel holds the constants alone.

    Its columns are the unit vectors of all nodes but the first, made orthonormal in the energy of K_T.
    """
    least, columns = 1e-16 * np.einsum("cii->c", matrices), list[Reals]()
    for node in range(1, matrices.shape[1]):
        vector = np.zeros(matrices.shape[:2])
        vector[:, node] = 1
        for column in columns:
            vector -= column * np.einsum("ci,cij,cj->c", column, matrices, vector)[:, None]
        energy = np.einsum("ci,cij,cj->c", vector, matrices, vector)
        columns.append(vector / np.sqrt(np.maximum(energy, least))[:, None])
    return np.stack(columns, axis=-1)


def _relative(matrices: Reals, roots: Reals) -> Reals:
    """The eigenvalues of some matrices against the element matrices, ascending."""
    return np.asarray(np.linalg.eigvalsh(roots.transpose(0, 2, 1) @ matrices @ roots))
