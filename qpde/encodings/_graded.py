"""A diagonal that varies along the first axis on the scale of the node number j, as a power of 1/j does.

No one series fits it. But on each shell 2^k ≤ j < 2^(k+1) it is a short series in the k lowest bits, so the
place of the leading bit selects among about n forms.
"""

from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import flip
from qpde.encodings._arrangement import block_diagonal
from qpde.encodings._encoding import Encoding
from qpde.encodings._forms import _polynomial
from qpde.encodings._forms._form import as_diagonal
from qpde.encodings._loading import multiplication
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.probes import Probes
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

TABLE_QUBITS = 7
"""The nodes that fit so many qubits share one table."""


def graded(samples: Samples, tolerance: float) -> Encoding:
    """The multiplication by samples of the first axis alone, which are defined on its whole register.

    That has more than `TABLE_QUBITS` qubits.
    """
    qubits, system = samples.box.qubits[0], sum(samples.box.qubits)
    places = range(TABLE_QUBITS, qubits)
    shells = [multiplication(_shell(samples, 0, TABLE_QUBITS), tolerance)]
    shells += [_series(_shell(samples, 1 << k, k), tolerance) for k in places]
    inner = block_diagonal(shells)
    label = range(system, system + qubits_for(len(shells)))
    marks = []
    for number, k in enumerate(places, 1):
        leads = [(k, 1), *((higher, 0) for higher in range(k + 1, qubits))]
        marks += [flip(qubit, leads) for digit, qubit in enumerate(label) if number >> digit & 1]
    width = label.stop + inner.ancillas
    steps = around(marks, [on(inner.block, range(qubits - 1), range(system, width))])
    return as_diagonal(samples, Composite("shells", width, steps), inner.alpha, inner.error)


def _shell(samples: Samples, start: int, qubits: int) -> Samples:
    """The values from node `start` on, in a register of their own."""
    factor = Factor((0,), lambda j: samples.evaluate({0: start + j}))
    return Samples.product([factor], Box((range(1 << qubits),), (qubits,)), samples.key)


def _series(samples: Samples, tolerance: float) -> Encoding:
    """A Chebyshev series if one fits. Trying all forms on every shell would be slow."""
    forms = [form.encoding for form in _polynomial.diagonals(Probes(samples), tolerance)]
    return min(forms, key=lambda form: form.alpha) if forms else multiplication(samples, tolerance)
