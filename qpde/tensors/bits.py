"""A grid function as a matrix-product state f(j) = A₁[j₁]·A₂[j₂]···, with a matrix for each bit of j."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array
from qpde.tensors import sums, train
from qpde.tensors.panels import Panels
from qpde.tensors.samples import Samples

EXTRAPOLATION = np.array([4.0, -6.0, 4.0, -1.0])
"""f(0) from f(1), …, f(4), exact for cubics."""


class AxisCore(NamedTuple):
    """The core of one axis, by node, left rank and right rank."""

    values: Array
    panels: Panels
    qubits: int


class BitTrain(NamedTuple):
    """The vector norm·cores[0]·cores[1]···, within `error` of the data in the 2-norm.

    The cores have the shape (left rank, bit, right rank), and run from the highest qubit down. Each is an
    isometry from its right index to the other two.
    """

    cores: list[Array]
    norm: float
    error: float

    @property
    def rank(self) -> int:
        return max(len(core) for core in self.cores)


def lines_of(samples: Samples) -> list[AxisCore]:
    """The samples as a train over the axes, from the highest down."""
    box = samples.box
    rule, resolution = sums.rule_for(samples.factors, range(box.dimension), box, samples.key)
    if sums.size(rule) <= sums.SMALL_TABLE:
        cores = train.of_table(sums.table(samples.evaluate, rule), list(rule))
    else:
        cores = train.added([sums.train(t, rule, resolution, box, samples.key) for t in samples.terms])
    return [AxisCore(core.transpose(1, 0, 2), rule[r], box.qubits[r]) for r, core in cores.items()]


def continued(line: AxisCore) -> AxisCore:
    """The core with a smooth value in place of the zero at a Dirichlet node 0, often of lower rank."""
    values, panels, qubits = line
    if panels.range.start != 1 or len(panels.range) < 2 * len(EXTRAPOLATION):
        return line
    first = np.tensordot(EXTRAPOLATION, panels.interpolate(values, 1 + np.arange(len(EXTRAPOLATION))), 1)
    cuts = (0, *panels.cuts[panels.complete :])
    return AxisCore(np.concatenate([first[None], values]), Panels(cuts, panels.complete), qubits)


def by_bits(lines: list[AxisCore], tolerance: float, most_rank: int) -> BitTrain | None:
    """The matrix-product state of a train, by a truncated SVD for each bit, or None past `most_rank`.

    What remains after each bit is again polynomial on panels, of half the range, so nothing large is held.
    """
    lines, cores, spent = _orthogonalized(lines), [], 0.0
    norm = float(np.linalg.norm(lines[0].values * np.sqrt(lines[0].panels.weights)[:, None, None]))
    carry, left = np.full((1, 1), 1 / norm), sum(line.qubits for line in lines)
    for core, panels, qubits in lines:
        values = carry @ core
        for half in (1 << bit for bit in reversed(range(qubits))):
            folded = Panels.of(range(half), None if panels.complete else (c % half for c in panels.cuts))
            both = panels.interpolate(values, np.concatenate([folded.nodes, folded.nodes + half]))
            both = (
                both.reshape(2, -1, *values.shape[1:])
                .transpose(1, 2, 0, 3)
                .reshape(-1, 2 * values.shape[1], values.shape[2])
            )
            weighted = both if folded.complete else both * np.sqrt(folded.weights)[:, None, None]
            allowed = ((tolerance / norm) ** 2 - spent) * 3 / (left + 2)
            basis, lost = _leading(weighted.transpose(0, 2, 1).reshape(-1, both.shape[1]), allowed)
            if basis.shape[1] > most_rank:
                return None
            cores.append(basis.reshape(-1, 2, basis.shape[1]))
            values, panels, spent, left = basis.conj().T @ both, folded, spent + lost, left - 1
        carry = values[0]
    cores[-1] = cores[-1] * (carry.item() / abs(carry.item()))
    return BitTrain(cores, norm * abs(carry.item()), min(norm * math.sqrt(spent), tolerance))


def _leading(rows: Array, allowed: float) -> tuple[Array, float]:
    """A basis that holds the rows up to a squared error, and that error.

    Its size is rounded up to a power of two, as far as the rank goes, since that takes no more gates.
    """
    _, singular, basis = np.linalg.svd(np.linalg.qr(rows, mode="r"), full_matrices=False)
    values = [value for value in singular.tolist() if value > 10 * train.ROUNDING]
    tails = [*accumulate((value**2 for value in reversed(values)), initial=0.0)][::-1]
    needed = max(sum(1 for tail in tails if tail > max(allowed, 0.0)), 1)
    rank = min(1 << (needed - 1).bit_length(), len(values))
    return basis[:rank].T, tails[rank]


def _orthogonalized(lines: list[AxisCore]) -> list[AxisCore]:
    """The same train with orthonormal rows in all cores but the first, so that local errors are global."""
    result, carry = [], np.ones((1, 1))
    for line in lines[:0:-1]:
        roots = np.sqrt(line.panels.weights)[:, None, None]
        weighted = (line.values @ carry * roots).transpose(0, 2, 1)
        basis, triangle = np.linalg.qr(weighted.reshape(-1, weighted.shape[2]))
        carry = triangle.T
        result.append(line._replace(values=basis.reshape(*weighted.shape[:2], -1).transpose(0, 2, 1) / roots))
    return [lines[0]._replace(values=lines[0].values @ carry), *result[::-1]]
