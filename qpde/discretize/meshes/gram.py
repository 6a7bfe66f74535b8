"""Sparse factors F with K = FᵀF, by edges, by triples of nodes and by cells."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde.discretize.meshes.elements import assemble, stacked

ROUNDING = 1e-13
_SWEEPS = 12
_MOST_SHARE = 0.75
"""One row takes at most this share of what is left of an edge, which others may need too."""


def surplus(matrix: sparse.csr_array) -> Reals:
    """K_ii − Σ_j |K_ij|, with rounding set to zero. K is diagonally dominant if none is negative."""
    diagonal = matrix.diagonal()
    excess = diagonal + abs(diagonal) - abs(matrix).sum(axis=1)
    return np.where(abs(excess) > 100 * ROUNDING * abs(diagonal), excess, 0.0)


def by_edges(matrix: sparse.csr_array) -> sparse.csr_array:
    """A diagonally dominant K as a row √|K_ij|·(e_i ± e_j) an edge, and a row √surplus·e_i a node."""
    upper, scale = sparse.triu(matrix, 1, format="coo"), np.sqrt(abs(matrix.diagonal()))
    ends = np.column_stack(upper.coords)
    kept = abs(upper.data) > ROUNDING * scale[ends].prod(axis=1)
    values, excess = upper.data[kept], surplus(matrix)
    rows = np.sqrt(abs(values))[:, None] * np.column_stack([np.ones(len(values)), np.sign(values)])
    loops = sparse.diags_array(np.sqrt(np.maximum(excess, 0)), format="csr")[excess > 0]
    return sparse.csr_array(sparse.vstack([stacked(ends[kept], rows[:, None], len(scale)), loops]))


def by_triples(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """Rows of three entries that leave the rest of K diagonally dominant, and the edges for which they fail.

    Read K as a network of conductances −K_ij, with the row sums as those to a last node, the ground. The row
    (p·e_i + q·e_j)/√(p + q) − √(p + q)·e_k has the conductances p on ik, q on jk and −pq/(p + q) on ij. So a
    common neighbour k can pay for a negative conductance up to that of its two edges in series. The most
    negative ones are paid first, each by its strongest neighbours.
    """
    ground = matrix.shape[0]
    sums = sparse.csr_array(-matrix.sum(axis=1)[:, None])
    network = sparse.triu(sparse.hstack([matrix, sums]), 1, format="coo")
    least = ROUNDING * np.append(abs(matrix.diagonal()), np.inf)
    rounding = np.minimum(least[network.row], least[network.col])
    owed = network.data > rounding
    indebted = np.zeros(ground + 1, dtype=bool)
    indebted[network.row[owed]] = indebted[network.col[owed]] = True

    def edges(chosen: Array) -> Iterator[tuple[float, int, int]]:
        return zip(*(part[chosen].tolist() for part in (abs(network.data), *network.coords)), strict=True)

    spare: dict[int, dict[int, float]] = defaultdict(dict)
    for value, i, j in edges((network.data < -rounding) & (indebted[network.row] | indebted[network.col])):
        spare[i][j] = spare[j][i] = value
    nodes, values, unpaid = [], [], []
    for debt, i, j in sorted(edges(owed), reverse=True):
        series = [(1 / (1 / spare[i][k] + 1 / spare[j][k]), k) for k in spare[i] if k in spare[j]]
        for most, k in sorted(series, reverse=True):
            share = min(debt / most, _MOST_SHARE)
            p, q = share * spare[i][k], share * spare[j][k]
            spare[i][k] = spare[k][i] = spare[i][k] - p
            spare[j][k] = spare[k][j] = spare[j][k] - q
            nodes.append((i, j, k))
            values.append([part / math.sqrt(p + q) for part in (p, q, -p - q)])
            debt -= share * most
            if share < _MOST_SHARE or debt <= 0:
                break
        else:
            unpaid.append((i, j))
    triples = stacked(np.array(nodes, dtype=int).reshape(-1, 3), np.reshape(values, (-1, 1, 3)), ground + 1)
    return sparse.csr_array(triples[:, :ground]), np.array(unpaid, dtype=np.int64).reshape(-1, 2)


def by_cells(nodes: Indices, matrices: Reals, size: int) -> sparse.csr_array:
    """The Cholesky factors of semidefinite element matrices, stacked.

    The pivot is the least diagonal entry, whose node is the one most weakly tied to the others.
    """
    rest, cells, rows = matrices.copy(), np.arange(len(nodes)), []
    least = ROUNDING * abs(matrices).max(axis=(1, 2), initial=0)[:, None]
    for _ in range(nodes.shape[1]):
        diagonal = np.einsum("cii->ci", rest)
        diagonal = np.where(diagonal > least, diagonal, np.inf)
        pivot = diagonal.argmin(axis=1)
        row = rest[cells, pivot] * (abs(rest[cells, pivot]) > least) / np.sqrt(diagonal[cells, pivot, None])
        rest -= row[:, :, None] * row[:, None, :]
        rows.append(row)
    factor = stacked(nodes, np.stack(rows, axis=1), size)
    factor.eliminate_zeros()
    return sparse.csr_array(factor[np.diff(factor.indptr) > 0])


def element_factors(
    nodes: Sequence[Indices], matrices: Sequence[Reals], diagonal: Reals, unknown: Array
) -> list[sparse.csr_array]:
    """Factors of Σ element matrices + diag(diagonal) on the unknown nodes.

    One has rows for every cell. The other takes K by edges and triples, and has rows only for the cells
    around an edge where those fail. A Delaunay mesh in the plane needs nothing but edges. Setting those
    cells apart changes K only at their nodes, so the next sweep keeps the triples elsewhere.
    """
    size, ground = len(diagonal), int(unknown.sum())
    numbers = np.where(unknown, np.cumsum(unknown) - 1, ground)

    def remainder(apart: Sequence[Array]) -> sparse.csr_array:
        cells = [block[~chosen] for block, chosen in zip(nodes, apart, strict=True)]
        local = [block[~chosen] for block, chosen in zip(matrices, apart, strict=True)]
        whole = sparse.csr_array(assemble(cells, local, size) + sparse.diags_array(diagonal))
        return sparse.csr_array(whole[unknown][:, unknown])

    def with_cells(parts: list[sparse.csr_array], apart: Sequence[Array]) -> sparse.csr_array:
        for cells, local, chosen in zip(nodes, matrices, apart, strict=True):
            free = unknown[cells[chosen]]
            inner = local[chosen] * free[:, :, None] * free[:, None, :]
            parts = [*parts, by_cells(cells[chosen], inner, size)[:, unknown]]
        return sparse.csr_array(sparse.vstack(parts))

    every = [np.ones(len(cells), dtype=bool) for cells in nodes]
    found = [with_cells([by_edges(remainder(every))], every)]
    apart = [np.zeros(len(cells), dtype=bool) for cells in nodes]
    triples = sparse.csr_array((0, ground))
    for _ in range(_SWEEPS):
        matrix = remainder(apart)
        further, unpaid = by_triples(sparse.csr_array(matrix - triples.T @ triples))
        triples = sparse.csr_array(sparse.vstack([triples, further]))
        if not len(unpaid):
            edges = by_edges(sparse.csr_array(matrix - triples.T @ triples))
            return [with_cells([edges, triples], apart), *found]
        changed = np.zeros(ground + 1)
        for cells, chosen in zip(nodes, apart, strict=True):
            around = around_edges(numbers[cells], unpaid, ground + 1)
            changed[numbers[cells[around]]] = 1
            chosen |= around
        triples = sparse.csr_array(triples[abs(triples) @ changed[:ground] == 0])
        if sum(map(np.sum, apart)) > 0.5 * sum(map(len, apart)):
            break
    return found


def around_edges(cells: Indices, edges: Indices, size: int, counted: Array | None = None) -> Array:
    """A mask of the cells that hold one of the edges, among the pairs of their nodes that are `counted`."""
    starts, ends = (np.isin(cells, nodes) for nodes in edges.T)
    pairs = starts[:, :, None] & ends[:, None, :]
    cell, i, j = np.nonzero(pairs if counted is None else pairs & counted)
    held = np.isin(cells[cell, i].astype(np.int64) * size + cells[cell, j], edges @ [size, 1])
    return np.bincount(cell[held], minlength=len(cells)) > 0
