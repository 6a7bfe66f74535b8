"""Paths through a Beneš network, which permutes the states of n qubits in 2n − 1 layers of switches.

A layer flips one qubit for some contents of the others. It is one multiplexed rotation by 0 or π. Half of the
network is enough to bring the states together in pairs, if it does not matter where each pair meets.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qpde._arrays import Indices, Reals
from qpde.blocks.block import Step, on
from qpde.primitives._tabulated import Table, TabulatedRotation

Path = list[Indices]
"""The basis state of each traveller before each layer, and after the last. No two ever share a state."""
Pairs = tuple[Indices, Indices]
"""The numbers of the first and of the second traveller in each of some pairs."""


def switched_qubits(order: Sequence[int]) -> list[int]:
    """The qubit that each layer of the whole network flips: all in the given order, and back again."""
    return [*order, *reversed(order[:-1])]


def route(order: Sequence[int], sources: Indices, targets: Indices) -> Path:
    """The path from the sources to the targets through the layers of `switched_qubits`."""
    inward, outward = [sources], [targets]
    for qubit in order[:-1]:
        sharing = [_sharing(path[-1], qubit) for path in (inward, outward)]
        keeping, changing = _choices(inward[-1] >> qubit & 1, sharing, [])
        half = (inward[-1] >> qubit & 1) ^ (keeping > changing)
        for path in (inward, outward):
            path.append(path[-1] & ~(1 << qubit) | half << qubit)
    return inward + outward[::-1] if order else inward


def meet(order: Sequence[int], sources: Indices, mates: Pairs) -> Path:
    """A path through one layer for each qubit, after which mates differ in the first of them and no other.

    Mates part in the first layer, so a chain of demands changes sides at each pair of mates, and all its
    cycles can be satisfied. Each chain takes the solution with more zeros, which leaves more switches empty.
    """
    path = [sources]
    for qubit in order:
        bits, sharing = path[-1] >> qubit & 1, _sharing(path[-1], qubit)
        parting, joining = ([mates], []) if qubit == order[0] else ([], [mates])
        keeping, changing = _choices(bits, [sharing, *parting], joining)
        ones = np.bincount(np.concatenate([keeping, changing]), np.concatenate([bits, 1 - bits]))
        changes = np.where(
            ones[keeping] == ones[changing], keeping > changing, ones[keeping] > ones[changing]
        )
        path.append(path[-1] ^ changes.astype(np.int64) << qubit)
    return path


def switches(width: int, qubits: Sequence[int], path: Callable[[], Path], pruned: bool) -> list[Step]:
    """The layers that flip these qubits in turn, and so move states along a path, up to its `signs`."""

    def table(layer: int) -> Table:
        qubit, before, after = qubits[layer], path()[layer], path()[layer + 1]
        return before >> qubit + 1 << qubit | before % (1 << qubit), math.pi * (before != after)

    layers = (
        TabulatedRotation(width - 1, partial(table, layer), pruned, levels=2) for layer in range(len(qubits))
    )
    return [
        on(layer, (other for other in range(width) if other != qubit), qubit)
        for layer, qubit in zip(layers, qubits, strict=True)
    ]


def signs(path: Path) -> Reals:
    """The sign that each traveller gets from the switches, since Ry(π)|1⟩ = −|0⟩."""
    falls = sum((after < before for before, after in pairwise(path)), np.zeros(len(path[0])))
    return np.asarray((-1.0) ** falls)


def _sharing(states: Indices, qubit: int) -> Pairs:
    """The travellers that share a switch of the qubit's layer, and so need different bits beside it."""
    merged = states | 1 << qubit
    order = np.argsort(merged)
    shared = np.flatnonzero(np.diff(merged[order]) == 0)
    return order[shared], order[shared + 1]


def _choices(bits: Indices, differing: list[Pairs], agreeing: list[Pairs]) -> tuple[Indices, Indices]:
    """For each traveller, the numbers of the solutions in which it keeps and changes its bit.

    The demands that two bits differ or agree form chains and cycles, each of which has two solutions. In the
    graph below, vertex 2p says that traveller p keeps its bit and 2p + 1 that it changes it, and an edge
    joins two statements that imply each other.
    """
    heads, tails = [], []
    for demands, difference in ((differing, 1), (agreeing, 0)):
        for first, second in demands:
            clash = bits[first] ^ bits[second] ^ difference
            heads += [2 * first, 2 * first + 1]
            tails += [2 * second + clash, 2 * second + 1 - clash]
    edges, size = (np.concatenate(heads), np.concatenate(tails)), 2 * len(bits)
    graph = sparse.coo_array((np.ones(len(edges[0])), edges), shape=(size, size))
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return labels[0::2], labels[1::2]
