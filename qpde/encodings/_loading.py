"""The data of a discrete problem as vectors and diagonal matrices."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from qpde._arrays import Array
from qpde.discretize._samples import Box, Samples
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import POINT, of_box
from qpde.encodings._tables import tabulated_diagonal
from qpde.primitives._preparation import prepare_state


def load(samples: Samples, tolerance: float) -> Encoding:
    """The samples as a column vector on their box, with an `error` of at most `tolerance` (absolute)."""
    box, (term, *others) = samples.box, samples.terms
    if box.dimension > 1 and not others and all(len(factor.axes) == 1 for factor in term.factors):
        lines = [
            Samples.of(term.part([r]).table(box, samples.key).ravel(), Box((values,), (box.qubits[r],)))
            for r, values in enumerate(box.ranges)
        ]
        return (kron(*(load(line, 0.0) for line in reversed(lines))) * term.weight)._billed("loading")
    table = _in_registers(samples.dense(), samples, range(samples.box.dimension))
    state = Encoding(
        prepare_state(table), float(linalg.norm(table)), of_box(samples.box), POINT, samples.flat
    )
    return state._billed("loading")


def multiplication(samples: Samples, tolerance: float) -> Encoding:
    """The samples as a diagonal matrix on their box, with an `error` of at most `tolerance` (absolute)."""
    values, sizes = samples.table(), samples.box.qubits
    table = _in_registers(values, samples, samples.axes)
    matters = _in_registers(np.ones(values.shape, dtype=bool), samples, samples.axes)
    qubits = [sum(sizes[:r]) + bit for r in samples.axes for bit in range(sizes[r])]
    return tabulated_diagonal(table, matters, qubits, of_box(samples.box), samples.flat)


def _in_registers(values: Array, samples: Samples, axes: Sequence[int]) -> Array:
    """Values on the box, as a flat table over all contents of the registers of `axes`."""
    lines = enumerate(zip(samples.box.ranges, samples.box.qubits, strict=True))
    margins = [(line.start, (1 << n) - line.stop) if r in axes else (0, 0) for r, (line, n) in lines]
    return np.pad(values, margins).ravel(order="F")
