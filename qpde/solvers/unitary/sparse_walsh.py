"""The large Walsh terms of a function on a grid that is too fine for a table.

A term of a smooth function shrinks by half with each step down of each of its bits, so the number that
exceed a threshold does not depend on the grid. The function's matrix-product state gives them: a Hadamard
gate on each core makes it the state of the Walsh coefficients. The cores are isometries, so a choice of the
lowest bits of a mask has the norm of all the terms that end so, and can be dropped with all of them.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import InputError, LimitError
from qpde.primitives._walsh import Walsh
from qpde.tensors.bits import BitTrain, by_bits, lines_of
from qpde.tensors.box import Box
from qpde.tensors.extension import continued
from qpde.tensors.probes import Probes
from qpde.tensors.samples import Samples

_MOST_RANK = 128
_MOST_TERMS = 1 << 19
_MOST_QUBITS = 62
_PROBES = 512
_CHUNK = 4096
_LEAST_SHARE = 1e-4
"""A root mean square error this far below the tolerance that still misses a probe shows a spike."""


class _Terms(NamedTuple):
    """Walsh terms, whose `bits` have a row for each term and a column for each qubit."""

    bits: Array
    coefficients: Reals

    def only(self, rows: Array) -> "_Terms":
        return _Terms(self.bits[rows], self.coefficients[rows])


def sparse_walsh(values: Samples, tolerance: float) -> tuple[list[Walsh], float]:
    """Series on the grid's qubits whose sum is the function, and its greatest error at the probes."""
    if values.constant is not None:
        return [Walsh.of(np.array([values.constant.real]))], 0.0
    own = values.within(range(values.axes[0], values.axes[-1] + 1))
    registers = Box(tuple(range(1 << bits) for bits in own.box.qubits), own.box.qubits)
    probes, best = Probes(own), None
    for whole in _continuations(own, registers):
        with suppress(InputError):  # the formula need not exist past the grid
            best = _sparse(whole, probes, tolerance, len(best[0].bits) if best else _MOST_TERMS) or best
    if best is None:
        raise LimitError(
            f"{values.key}: {_MOST_TERMS:,} Walsh terms do not give its phases to the tolerance on this "
            "grid; smooth it, loosen the tolerance, or use fewer cells"
        )
    return _as_series(best[0], sum(values.box.qubits[: values.axes[0]])), best[1]


def _continuations(values: Samples, registers: Box) -> Iterator[Samples]:
    """Past the grid, a formula may go on as it is. Held level there it has a kink, which takes many terms."""
    is_short = any(
        own.stop < whole.stop for own, whole in zip(values.box.ranges, registers.ranges, strict=True)
    )
    if is_short and None not in values.resolution().cuts.values():
        yield values.on(registers)
    yield continued(values, registers)


def _sparse(whole: Samples, probes: Probes, tolerance: float, most: int) -> tuple[_Terms, float] | None:
    """The terms that meet the tolerance at the probes and their error, unless they exceed the `most`."""
    lines, root, allowed = lines_of(whole), math.sqrt(whole.box.size), tolerance / 3
    while allowed > _LEAST_SHARE * tolerance:
        train = by_bits(lines, allowed * root / 4, _MOST_RANK)
        terms = train and _largest(train, train.norm / root, allowed)
        if terms is None or len(terms.bits) > most:
            break
        if (error := _misfit(terms, probes)) <= tolerance:
            return terms, error
        allowed *= min(tolerance / error, 0.8)
    return None


def _largest(train: BitTrain, size: float, allowed: float) -> _Terms | None:
    """The fewest terms that leave a root mean square error of `allowed`, or None if they are too many."""
    threshold = allowed / 8
    while found := _above(train, size, threshold):
        terms, lost = found
        if lost <= allowed**2 / 2:
            order = np.argsort(abs(terms.coefficients))
            return terms.only(order[lost + np.cumsum(terms.coefficients[order] ** 2) > allowed**2])
        threshold /= 2
    return None


def _above(train: BitTrain, size: float, threshold: float) -> tuple[_Terms, float] | None:
    """The terms above a threshold, and the sum of the others' squares. `size` is the root mean square."""
    bits = np.zeros((1, len(train.cores)), dtype=bool)
    vectors, lost = np.full((1, 1), size), 0.0
    for qubit, core in enumerate(reversed(train.cores)):
        signed = [(core[:, 0] + sign * core[:, 1]).T / math.sqrt(2) for sign in (1, -1)]
        vectors = np.concatenate([vectors @ matrix for matrix in signed])
        squares = (vectors**2).sum(axis=1)
        kept = np.flatnonzero(squares > threshold**2)
        if len(kept) > _MOST_TERMS:
            return None
        lost += squares[squares <= threshold**2].sum()
        odd, parents = np.divmod(kept, max(len(bits), 1))
        bits, vectors = bits[parents], vectors[kept]
        bits[:, qubit] = odd
    return _Terms(bits, vectors[:, 0]), lost


def _misfit(terms: _Terms, probes: Probes) -> float:
    """The greatest error of the terms at a seeded choice of the probes, with a margin for the others."""
    count = len(probes.values)
    chosen = np.random.default_rng(0).permutation(count)[:_PROBES]
    columns = [
        probes.points.get(r, np.zeros(count, dtype=np.int64))[chosen, None] >> np.arange(qubits) & 1
        for r, qubits in enumerate(probes.samples.box.qubits)
    ]
    states, missed = np.hstack(columns).astype(np.float32), np.array(probes.values[chosen], dtype=float)
    for start in range(0, len(terms.bits), _CHUNK):
        parities = (states @ terms.bits[start : start + _CHUNK].T.astype(np.float32)).astype(np.int16) & 1
        missed -= (1.0 - 2.0 * parities) @ terms.coefficients[start : start + _CHUNK]
    return float(abs(missed).max()) * (1.0 if count <= _PROBES else 1.2)


def _as_series(terms: _Terms, lowest: int) -> list[Walsh]:
    """The terms on the qubits from `lowest` up. Past a series's width, the rarest qubit's go apart."""
    uses = terms.bits.sum(axis=0)
    used = np.flatnonzero(uses)
    if len(used) > _MOST_QUBITS:
        apart = terms.bits[:, used[uses[used].argmin()]]
        return [*_as_series(terms.only(apart), lowest), *_as_series(terms.only(~apart), lowest)]
    masks = terms.bits[:, used] @ (1 << np.arange(len(used)))
    return [Walsh(tuple((lowest + used).tolist()), masks, terms.coefficients)]
