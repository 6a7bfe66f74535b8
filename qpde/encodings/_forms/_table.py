"""Data as a table of rotation angles, whose Walsh series may drop the terms that the tolerance can spare."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde.blocks.block import Composite, on
from qpde.encodings._encoding import Encoding
from qpde.encodings._forms._form import Form, as_diagonal, as_vector, leak_cx, register
from qpde.encodings._space import of_box
from qpde.encodings._tables import tabulated_diagonal
from qpde.primitives._multiplexor import Multiplexor
from qpde.primitives._preparation import prepare_state, tree_level
from qpde.primitives._walsh import Walsh
from qpde.tensors.bits import EXTRAPOLATION
from qpde.tensors.samples import Samples

_TRUNCATED_ENTRIES = 1 << 17
_ROUGH_CX = 1000
_HEADROOM = (1.0, 1.01, 1.05, 1.2)
"""Factors on alpha. The arc cosine is singular at 1, and has fewer large Walsh terms farther from it."""


def states(samples: Samples, tolerance: float) -> Iterator[Form]:
    """The state by the rotation tree of Grover and Rudolph (Li, §1.6), exact and then truncated."""
    lines = zip(samples.box.ranges, samples.box.qubits, strict=True)
    padding = [(line.start, (1 << n) - line.stop) for line, n in lines]
    table = np.pad(samples.dense(), padding).ravel(order="F")
    norm, block = float(linalg.norm(table)), prepare_state(table)
    whole = _table_form(as_vector(samples, block, norm, 0.0, False), "a table", block.counts().cx, len(table))
    yield whole
    is_dear = whole.cx > max(4, leak_cx(samples.box))
    if tolerance and samples.is_real and is_dear and len(table) <= _TRUNCATED_ENTRIES:
        levels, error = _truncated_tree(table / norm, tolerance / norm)
        width = len(levels)
        gates = [tree_level(angles, np.ones(len(angles), dtype=bool)) for angles in levels]
        steps = [on(gate, range(width - k, width), width - 1 - k) for k, gate in enumerate(gates)]
        state = as_vector(samples, Composite("prepare", width, steps), norm, error * norm, leaks=True)
        yield _table_form(state, "a truncated Walsh series", sum(gate._cx for gate in gates), len(table))


def _truncated_tree(state: Reals, tolerance: float) -> tuple[list[Reals], float]:
    """The angles of each level from the highest qubit down, and the distance of their state from this one."""
    series, values = [], state
    while len(values) > 1:
        low, high = values[0::2], values[1::2]
        values = np.hypot(low, high)
        controls = range(len(values).bit_length() - 1)
        series.append(Walsh.fitting(2 * np.arctan2(high, low), values > 0, controls).over(controls))

    def levels(least: float) -> list[Reals]:
        return [_truncated(level, least).table() for level in reversed(series)]

    def error(least: float) -> float:
        amplitudes = np.ones(1)
        for angles in levels(least):
            amplitudes = (amplitudes * np.array([np.cos(angles / 2), np.sin(angles / 2)])).ravel(order="F")
        return float(np.linalg.norm(amplitudes - state))

    least = _threshold(series, error, tolerance)
    return levels(least), error(least) if least else 0.0


def diagonals(samples: Samples, tolerance: float) -> Iterator[Form]:
    """The diagonal by one multiplexed rotation of an ancilla (Li, §1.12), exact and then truncated."""
    table, matters, qubits = _by_low_bits(samples)
    exact = tabulated_diagonal(table, matters, qubits, of_box(samples.box), samples.flat)
    whole = _table_form(exact, "a table", exact.counts().cx, len(table))
    yield whole
    if tolerance and samples.is_real and whole.cx > 2 and len(table) <= _TRUNCATED_ENTRIES:
        for headroom in _HEADROOM:
            alpha = exact.alpha * headroom
            angles, error = _truncated_angles(table / alpha, matters, qubits, tolerance / alpha)
            block = Multiplexor("ry", angles, sum(samples.box.qubits) + 1)
            diagonal = as_diagonal(samples, block, alpha, error * alpha)
            yield _table_form(diagonal, "a truncated Walsh series", block._cx, len(table))


def _truncated_angles(
    cosines: Reals, matters: Array, qubits: list[int], tolerance: float
) -> tuple[Walsh, float]:
    series = Walsh.of(2 * np.arccos(cosines.clip(-1, 1)), qubits)

    def error(least: float) -> float:
        return float(np.abs(np.cos(_truncated(series, least).table() / 2) - cosines)[matters].max())

    least = _threshold([series], error, tolerance)
    kept = _truncated(series, least)
    return kept.over(kept.support()), error(least) if least else 0.0


def _by_low_bits(samples: Samples) -> tuple[Array, Array, list[int]]:
    """The values indexed by the bits that tell them apart, a mask of those in the box, and the bits' qubits.

    A Dirichlet node 0 is extrapolated and the other entries repeat the nearest, which keeps the table smooth.
    """
    table = samples.table()
    qubits: list[int] = []
    matters = np.ones(table.shape, dtype=bool)
    for r in samples.axes:
        values = samples.box.ranges[r]
        bits = (len(values) - 1).bit_length()
        first = min(values.start, max(values.start >> bits << bits, values.stop - (1 << bits)))
        contents = first + (np.arange(1 << bits) - first) % (1 << bits) - values.start
        inside = (contents >= 0) & (contents < len(values))
        table = table.take(contents, axis=r, mode="clip")
        if contents[0] == -1 and len(values) > 2 * len(EXTRAPOLATION):
            lines = np.moveaxis(table, r, 0)
            lines[0] = np.tensordot(EXTRAPOLATION, lines[1 : 1 + len(EXTRAPOLATION)], 1)
        matters = matters.take(contents, axis=r, mode="clip")
        matters &= inside.reshape(-1, *[1] * (table.ndim - 1 - r))
        qubits += register(samples.box, r)[:bits]
    return table.ravel(order="F"), matters.ravel(order="F"), qubits


def _truncated(series: Walsh, least: float) -> Walsh:
    kept = np.abs(series.coefficients) >= least
    return Walsh(series.qubits, series.masks[kept], series.coefficients[kept])


def _threshold(series: Sequence[Walsh], error: Callable[[float], float], tolerance: float) -> float:
    """The size below which Walsh terms may be dropped within the tolerance, by bisection. Zero keeps all."""
    sizes = np.unique(np.abs(np.concatenate([part.coefficients for part in series])))[::-1]
    place = bisect_left(sizes, True, key=lambda least: error(least) <= tolerance)
    return float(sizes[place]) if place < len(sizes) else 0.0


def _table_form(encoding: Encoding, name: str, cx: float, entries: int) -> Form:
    return Form(encoding, name, cx, rough=cx > max(_ROUGH_CX, entries / 2))
