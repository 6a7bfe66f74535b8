"""Unitaria: the Laplacian of its README, `Pseudoinverse`, `QSVT`, and the 1D case of its BPX example."""

from functools import partial

import numpy as np
import unitaria as ut
from qiskit import QuantumCircuit
from qiskit.circuit import library

from benchmarks.peers import _answers as answers
from benchmarks.peers.recipes._circuits import (
    CHECKED_BITS,
    Encoded,
    by_gates,
    laplacian_figures,
    lowered,
    size,
    solution_figures,
)

GATES = {name: getattr(library, f"{name}Gate") for name in ("X", "Y", "Z", "H", "RX", "RY", "RZ")}
GATES |= {"PHASE": library.PhaseGate, "SWAP": library.SwapGate}


def _translated(gates, qubits):
    """Tequila's gates as Qiskit's, one for one. Tequila's own export would first expand their controls."""
    circuit = QuantumCircuit(qubits)
    for gate in gates:
        name, controls = gate.name.upper(), list(gate.control)
        angle = [float(gate.parameter)] if hasattr(gate, "parameter") else []
        if name == "I" or angle == [0]:
            continue
        if name == "GLOBALPHASE":
            circuit.global_phase += angle[0]
            continue
        operation = GATES[name](*angle)
        operation = operation.control(len(controls), annotated=False) if controls else operation
        for targets in [gate.target] if name == "SWAP" else zip(gate.target):
            circuit.append(operation, [*controls, *targets])
    return circuit


def _encoded(node, spare=0):
    """A node's lowered circuit, given some more clean ancillas than it asks for."""
    counts = node.target_qubit_count(), node.clean_ancilla_count() + spare, node.borrowed_ancilla_count()
    ends = np.cumsum([0, *counts]).tolist()
    gates = node.circuit(*map(range, ends, ends[1:]))._tq_circuit.gates
    small = node.dimension_out <= 2 ** (CHECKED_BITS + 1)
    states = (node.subspace_out.enumerate_basis(), node.subspace_in.enumerate_basis()) if small else ((), ())
    return Encoded(lowered(_translated(gates, ends[-1])), node.normalization, *states)


def _laplacian(bits, periodic):
    step = ut.Increment(bits=bits)
    matrix = 2 * ut.Identity(dim=2**bits) - step - step.adjoint()
    return matrix if periodic else matrix[:-1, :-1]


def _gradient(bits):
    """From the 2ⁿ − 1 inner nodes to the 2ⁿ cells."""
    return (ut.Identity(dim=2**bits) - ut.Increment(bits=bits))[:, :-1]


def _step(matrix):
    """The CX of a query with its projector."""
    return size(_encoded(ut.QSVT(matrix, np.array([0.1, 0.2, 0.1]))).circuit)["cx"] // 2


def laplacian(bits, periodic):
    def build(spare, *problem):
        return _encoded(_laplacian(*problem), spare)

    ways = {"README": partial(build, 0), "README, a spare ancilla": partial(build, 1)}
    return laplacian_figures(ways, bits, periodic)


def poisson(cells, way):
    """A⁻¹ from the Laplacian, or as G⁺G⁺† from the gradient, as in the BPX example.

    `Pseudoinverse` takes an absolute tolerance: the relative one over the least singular value.
    """
    bits, factors = cells.bit_length() - 1, {"Pseudoinverse of A": 1, "Pseudoinverse of G, twice": 2}[way]
    matrix = _laplacian(bits, periodic=False) if factors == 1 else _gradient(bits)
    kappa, error = answers.condition(cells) ** (1 / factors), answers.TOLERANCE / factors

    def build():
        inverse = ut.Pseudoinverse(matrix, kappa, error * kappa / matrix.normalization)
        load = ut.Ones(cells - 1)
        encoded = _encoded(inverse @ (load if factors == 1 else inverse.adjoint() @ load))
        return encoded._replace(alpha=encoded.alpha / cells**2)

    terms = int(np.ceil(np.log(error / 2) / np.log((kappa - 1) / (kappa + 1))))  # as its `qcheb_poly`
    return solution_figures(build, answers.poisson_error, _step(matrix), factors * (2 * terms - 1))


def heat(cells, way):
    """e^{−T·G†G/h²} as an even polynomial of G, since `QSVT` takes one parity only."""
    gradient, series = _gradient(cells.bit_length() - 1), answers.heat_series(cells)
    even = np.zeros(2 * len(series) - 1)
    even[::2] = series * (-1) ** np.arange(len(series))  # T_k(1 − 2y²) = (−1)^k T_2k(y)

    def build():
        polynomial = np.polynomial.Chebyshev(even, domain=[-2, 2])
        return _encoded(ut.QSVT(gradient, polynomial) @ ut.Ones(cells - 1))

    return solution_figures(build, answers.heat_error, _step(gradient), len(even) - 1)


def bpx(levels):
    def build():
        """The levels' gradients side by side, each spread over the finest cells with norm kept."""
        half = ut.ConstantVector(np.sqrt([0.5, 0.5]))
        whole, spread = _gradient(levels), half
        for level in range(levels - 1, 0, -1):
            whole, spread = ut.BlockHorizontal(whole, _gradient(level) & spread), spread & half
        return _encoded(whole)

    yield by_gates({"BlockHorizontal of the levels": build})[0][1]
