"""Qrisp: `BlockEncoding.from_lcu` of shifts, as its manual encodes the Laplacian, then `inv` or `GQET`."""

from functools import partial

import numpy as np
import qrisp
from qiskit import QuantumCircuit
from qrisp.algorithms.cks import cks_params
from qrisp.algorithms.gqsp import GQET
from qrisp.block_encodings import BlockEncoding

from benchmarks.peers import _answers as answers
from benchmarks.peers.recipes._circuits import Encoded, laplacian_figures, lowered, size, solution_figures

ADDERS = {"fourier_adder": qrisp.fourier_adder, "gidney_adder": qrisp.gidney_adder}


def _stencil(adder, periodic, centre, side):
    """tridiag(side, centre, side). With zero ends, the shifts overflow into one more ancilla."""

    def shift(down, first, *others):  # Qrisp calls whatever it can call without arguments
        qubits = [qubit for register in (*others, first) for qubit in register]
        if down:
            with qrisp.invert():
                adder(1, qubits)
        else:
            adder(1, qubits)
        if side < 0:
            qrisp.gphase(np.pi, qubits[0])

    terms = [(abs(side), partial(shift, False)), (abs(side), partial(shift, True))]
    weights, unitaries = zip(*([(centre, lambda *_: None)] if centre else []), *terms, strict=True)
    total = BlockEncoding.from_lcu(np.array(weights, float), list(unitaries), num_ops=1 if periodic else 2)
    if periodic:
        return total
    index = qrisp.QuantumFloat((len(weights) - 1).bit_length())
    return BlockEncoding(total.alpha, [index, qrisp.QuantumBool()], total.unitary)


def _encoded(encoding, bits, load=False):
    """The lowered circuit, with the operand on its lowest qubits, applied to all ones if `load`."""
    operand = qrisp.QuantumFloat(bits)
    qrisp.h(operand)  # on fresh qubits its compiler would shorten a Fourier transform
    encoding.apply(operand)
    compiled = operand.qs.compile()
    places = [compiled.qubits.index(qubit) for qubit in operand]
    order = places + [place for place in range(len(compiled.qubits)) if place not in places]
    circuit = QuantumCircuit(len(order))
    if not load:
        circuit.h(range(bits))
    circuit.compose(compiled.to_qiskit(), np.argsort(order).tolist(), inplace=True)
    alpha = float(encoding.alpha) * (2 ** (bits / 2) if load else 1)
    return Encoded(lowered(circuit), alpha, range(2**bits), range(2**bits))


def _laplacian(adder, bits, periodic):
    return _encoded(_stencil(adder, periodic, 2, -1), bits)


def _best_stencil(bits, centre, side):
    """The Dirichlet stencil by the adder with fewer gates, and its CX."""
    stencils = [_stencil(adder, False, centre, side) for adder in ADDERS.values()]
    pairs = [(stencil, size(_encoded(stencil, bits).circuit)["cx"]) for stencil in stencils]
    return min(pairs, key=lambda pair: pair[1])


def laplacian(bits, periodic):
    return laplacian_figures(
        {name: partial(_laplacian, adder) for name, adder in ADDERS.items()}, bits, periodic
    )


def poisson(cells, way):
    """`inv` takes an absolute error in 1/x, which is κ times the relative one at the least eigenvalue."""
    bits, kappa = cells.bit_length() - 1, answers.condition(cells + 1)
    (matrix, query), error = _best_stencil(bits, 2, -1), answers.TOLERANCE * kappa

    def build():
        encoded = _encoded(matrix.inv(error, kappa), bits, load=True)
        return encoded._replace(alpha=encoded.alpha / (cells + 1) ** 2)

    return solution_figures(build, answers.poisson_error, query, 2 * cks_params(error, kappa)[0] + 1)


def heat(cells, way):
    """A polynomial of tridiag(½, 0, ½), which has half the α and one term fewer than the Laplacian."""
    bits, series = cells.bit_length() - 1, answers.heat_series(cells + 1)
    mean, _ = _best_stencil(bits, 0, 0.5)

    def hermitian(index, *others):
        """Z exchanges the two shifts. That makes the unitary Hermitian, and halves the queries of a step."""
        mean.unitary(index, *others)
        qrisp.z(index)

    def build():
        matrix = BlockEncoding(1, [qrisp.QuantumFloat(1), qrisp.QuantumBool()], hermitian, is_hermitian=True)
        return _encoded(GQET(matrix, series, kind="Chebyshev", rescale=False), bits, load=True)

    return solution_figures(build, answers.heat_error, degree=len(series) - 1)


_laplacian(qrisp.gidney_adder, 2, periodic=True)  # its compiled kernels load on first use, as imports do
