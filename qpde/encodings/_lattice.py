"""The factor of a structured mesh as a few shifted diagonals, which need no network (Li, §1.13).

Let each node j have a site, so that the sites of neighbours differ by one of a few offsets. A coin holds the
label of an offset and a side. It spreads node j over its edges e with the amplitudes √(k_e/d_j), where k_e is
the conductance and d_j their sum. The upper end of each edge then steps back by its offset, and a Hadamard
gate on the side takes the difference of the two ends. A flag damps node j by √(2d_j/m_j)/alpha for its mass
m_j, so that the rows are √k_e·(e_i/√m_i − e_j/√m_j).

What ties a node to the ground goes on its edges to vacant sites, or else on a loop, whose offset is 0. On a
uniform mesh the coin is then the same at every node, and takes no table.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from qpde._arrays import Indices, Reals
from qpde.blocks.block import Block, Opening, Step, Target, on
from qpde.blocks.elementary import H, holds, when
from qpde.discretize.meshes.gram import ROUNDING, surplus
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import interval
from qpde.encodings._sparse import MOST_ADDRESSES, Lines
from qpde.primitives._routing import route, signs, switched_qubits, switches
from qpde.primitives._shifts import add_constant
from qpde.primitives._tabulated import PRUNED_QUBITS, TabulatedRotation
from qpde.tensors.box import qubits_for

_MOST_OFFSETS = 15
"""Hexahedra have 13."""
_SAME = 100 * ROUNDING
"""Entries that differ by this share are equal but for the rounding of the mesh's coordinates."""


def lattice_walks(factor: sparse.csr_array, masses: Reals, places: Reals) -> list[Encoding]:
    """Encodings of a G with G†G = D^-½·FᵀF·D^-½, one for each numbering of the nodes that has few offsets."""
    if np.diff(factor.indptr).max() > 2 or len(masses) < 2:
        return []
    stiffness = sparse.csr_array(factor.T @ factor)
    upper, excess = sparse.triu(stiffness, 1, format="coo"), surplus(stiffness)
    found = []
    for sites in _numberings(places) if excess.min() >= 0 else ():
        offsets = np.unique(abs(sites[upper.col] - sites[upper.row]))
        if (
            0 < len(offsets) <= _MOST_OFFSETS
            and 4 * len(sites) << qubits_for(len(offsets) + 1) <= MOST_ADDRESSES
        ):
            found.append(_Walk(sites, *_coin(upper, excess, sites, offsets), masses).encoding())
    return found


def _numberings(places: Reals) -> Iterator[Indices]:
    """The nodes' own numbers, and their sites on a lattice with a vacant layer, if those fit the register."""
    yield np.arange(len(places))
    sites, stride = np.zeros(len(places), dtype=np.int64), 1
    for coordinates in places.T:
        ranks = _levels(coordinates, 1e-9 * np.ptp(coordinates))[1]
        sites += stride * ranks
        stride *= int(ranks.max()) + 2 if ranks.any() else 1
        if stride > 2 << qubits_for(len(places)):
            return
    fits = qubits_for(int(sites.max()) + 1) == qubits_for(len(sites))
    if fits and len(np.unique(sites)) == len(sites) and (sites != np.arange(len(sites))).any():
        yield sites


def _coin(upper: sparse.coo_array, excess: Reals, sites: Indices, offsets: Indices) -> tuple[Indices, Reals]:
    """The offsets, and the conductance of each side, label and node, with the sign of its amplitude."""
    rising = sites[upper.row] < sites[upper.col]
    low, high = np.where(rising, upper.row, upper.col), np.where(rising, upper.col, upper.row)
    labels, weights = (
        np.searchsorted(offsets, sites[high] - sites[low]),
        np.zeros((2, len(offsets), len(sites))),
    )
    weights[0, labels, low] = abs(upper.data)
    weights[1, labels, high] = upper.data
    direction = np.array([1, -1])[:, None, None]
    vacant = ~np.isin((sites + direction * offsets[:, None]) % (1 << qubits_for(len(sites))), sites)
    vacancies = vacant.sum(axis=(0, 1))
    loops = np.minimum(excess, excess[vacancies == 0].max(initial=0))
    weights += direction * vacant * (excess - loops) / np.maximum(vacancies, 1)
    if loops.any():  # both sides of a loop add up in its row
        offsets = np.append(offsets, 0)
        weights = np.concatenate([weights, np.tile(loops / 4, (2, 1, 1))], axis=1)
    return offsets, np.sign(weights) * _equalized(abs(weights))


class _Walk(Block):
    """The qubits are the site, the label, the side, and a flag unless no node is damped.

    A network first takes each node to its site. It cancels between two queries.
    """

    def __init__(self, sites: Indices, offsets: Indices, weights: Reals, masses: Reals) -> None:
        self._sites, self._offsets, self._weights, self._masses = sites, offsets, weights, masses
        self._low = qubits_for(len(sites))
        self._side = self._low + qubits_for(len(offsets))
        self._renumbered = bool((sites != np.arange(len(sites))).any())
        self._norms = np.sqrt(_equalized(2 * abs(weights).sum(axis=(0, 1)) / masses))
        self._damped = self._renumbered or bool(np.ptp(self._norms))
        super().__init__("lattice", self._side + 1 + self._damped)
        order = range(self._low) if self._renumbered else []
        self._path = route(order, np.arange(len(sites)), sites)
        pruned = self._low <= PRUNED_QUBITS
        self._to_sites = switches(self._low, switched_qubits(order), lambda: self._path, pruned)
        self._rest = self._walk()

    def encoding(self) -> Encoding:
        """After a renumbering the flag rejects the vacant sites, so no projector has to test them."""
        columns = Lines.plain(len(self._sites), self._low).space(leaks=not self._renumbered)
        return Encoding(self, float(self._norms.max()), interval(1 << self._side), columns, self._matrix)

    def _matrix(self) -> sparse.coo_array:
        side, label, node = np.nonzero(self._weights)
        weights = self._weights[side, label, node]
        rows = (self._sites[node] - side * self._offsets[label]) % (1 << self._low) | label << self._low
        values = np.sign(weights) * np.sqrt(abs(weights) / self._masses[node])
        return sparse.coo_array((values, (rows, node)), (1 << self._side, len(self._sites)))

    def _walk(self) -> list[Step]:
        low, top, size = self._low, self._side, 1 << self._low
        register, labels = range(low), range(low, top)
        damping = np.zeros(size if self._renumbered else len(self._sites))
        damping[self._sites] = signs(self._path) * self._norms / self._norms.max()
        flag = TabulatedRotation(low, lambda: (np.arange(len(damping)), 2 * np.arccos(damping)), True)
        side, label, node = np.nonzero(self._weights)
        weights, addresses = self._weights[side, label, node], self._sites[node] | label << low | side << top
        steps = [on(flag, register, top + 1)] if self._damped else []
        steps += Lines.plain(size, top + 1).isometry(
            lambda: (addresses, weights / np.sqrt(abs(weights))), True
        )
        for number, offset in enumerate(self._offsets.tolist()):
            if offset:
                steps.append(when([*holds(labels, number), (top, 1)], add_constant(low, -offset), register))
        return [*steps, on(H, top)]

    def _steps(self, target: Target) -> Sequence[Step]:
        return self._to_sites + self._rest

    def _opening(self, target: Target) -> Opening | None:
        return Opening(self._rest, {}, frozenset(range(self._low))) if self._renumbered else None


def _levels(values: Reals, gap: float) -> tuple[Reals, Indices]:
    """The distinct values, of which neighbours within the gap count as one, and the rank of each value."""
    distinct, places = np.unique(values, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > gap)
    return distinct[is_new], (np.cumsum(is_new) - 1)[places]


def _equalized(values: Reals) -> Reals:
    """Non-negative values, with those that differ only by rounding made equal."""
    equal, positive = values.copy(), values > 0
    levels, ranks = _levels(np.log(values[positive]), _SAME)
    equal[positive] = np.exp(levels[ranks])
    return equal
