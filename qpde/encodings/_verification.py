"""Simulation of an encoding's circuit, and its comparison with the matrix that it should encode."""

import numpy as np
from scipy import linalg

from qpde._arrays import Array
from qpde._limits import require_simulable
from qpde.blocks.block import Basis
from qpde.blocks.simulation import apply_to_columns
from qpde.encodings._encoding import Encoding, require_encoding
from qpde.encodings._space import covered
from qpde.tensors.box import qubits_for

_ROUNDING = 1e-10
_AMPLITUDES = 1 << 18
"""Past this many, random vectors stand in for the columns."""


def simulate(encoding: Encoding, basis: Basis = "aer") -> Array:
    """The matrix that an encoding's circuit applies, from a run on Aer in the gates of a `basis`, "aer" or
    "cx". A single column comes as a vector.

    >>> qpde.encodings.simulate(qpde.encodings.vector([3, 4])).real.round(6)
    array([3., 4.])
    """
    require_encoding(encoding)
    require_simulable(encoding.block.width + qubits_for(encoding.columns.size))  # all columns run at once
    outputs = _outputs(encoding, np.eye(encoding.columns.size), basis, None)[encoding.rows.indices()]
    return outputs[:, 0] if encoding.columns.size == 1 else outputs


def verify(encoding: Encoding, basis: Basis = "aer", max_qubits: int | None = None) -> float:
    """Run an encoding's circuit on Aer, and return the spectral distance of its block from `matrix()`. Past
    the encoding's `error`, this raises an `AssertionError` that names the innermost part at fault.

    A wide circuit is tried on a few seeded random vectors. `basis` and `max_qubits` are those of `circuit`.

    >>> qpde.encodings.verify(qpde.encodings.diagonal([1, 2, 3])) < 1e-10
    True
    """
    require_encoding(encoding)
    distance, fault = _inspect(encoding, basis, max_qubits)
    if fault:
        for child in encoding._children:
            verify(child, basis, max_qubits)
        raise AssertionError(f"{encoding!r} {fault}")
    return distance


def _inspect(encoding: Encoding, basis: Basis, max_qubits: int | None) -> tuple[float, str]:
    qubits = encoding.counts(max_qubits).qubits if basis == "cx" else encoding.block.width
    require_simulable(qubits)
    matrix, distances = encoding.matrix(), []
    for side, expected in ((encoding, matrix), (encoding.H, matrix.conj().T)):
        size = side.columns.size
        count = min(size, max(_AMPLITUDES >> qubits, 1))
        random = np.random.default_rng(0)
        probes = np.eye(size) if count == size else linalg.orth(random.normal(size=(size, count)))
        outputs, rows = _outputs(side, probes, basis, max_qubits), side.rows.indices()
        distances.append(float(linalg.norm(outputs[rows] - expected @ probes, 2)))
        if distances[-1] > side.error + _ROUNDING * side.alpha:
            return distances[-1], f"is {distances[-1]:.3g} from its matrix"
        states = np.arange(1 << side.rows.qubits)
        stray = np.setdiff1d(states[~covered(states, side.rows._leaks)], rows)
        if abs(outputs[stray]).max(initial=0) > _ROUNDING * side.alpha:
            return distances[-1], "reaches basis states that its projectors do not test"
    return max(distances), ""


def _outputs(encoding: Encoding, inputs: Array, basis: Basis, max_qubits: int | None) -> Array:
    states = np.zeros((1 << encoding.columns.qubits, inputs.shape[1]))
    states[encoding.columns.indices()] = inputs
    return encoding.alpha * apply_to_columns(encoding.circuit(basis, max_qubits), states)
