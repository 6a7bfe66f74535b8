"""PennyLane: sums of adders by `PrepSelPrep` or `Select`, then `QSVT`.

`poly_to_angles` takes monomial coefficients, which high degrees defeat, so pyqsp's phases are a second way.
"""

import numpy as np
import pennylane as qml
from numpy.polynomial import chebyshev
from qiskit import QuantumCircuit

from benchmarks.peers import _answers as answers
from benchmarks.peers.recipes._circuits import Encoded, laplacian_figures, lowered, size, solution_figures

INDEX, FLAG = ["index 1", "index 0"], "flag"
GATES = {"CNOT": "cx", "CZ": "cz", "Toffoli": "ccx", "Hadamard": "h", "PhaseShift": "p", "SWAP": "swap"}
GATES |= {"PauliX": "x", "PauliY": "y", "PauliZ": "z", "ControlledPhaseShift": "cp"}
GATES |= {"Adjoint(S)": "sdg", "Adjoint(T)": "tdg", "GlobalPhase": None, "Identity": None}
GATES |= {name: name.lower() for name in ("S", "T", "RX", "RY", "RZ")}


def _register(bits, periodic):
    """The most significant wire first. With zero ends, the shifts overflow into one more wire."""
    return [*([] if periodic else ["overflow"]), *reversed(range(bits))]


def _by_adder(wires):
    up, down = qml.Adder(1, wires), qml.Adder(-1, wires)
    return [qml.PrepSelPrep(qml.dot([2, -1, -1], [qml.Identity(wires[0]), up, down]), INDEX)]


def _by_semi_adder(wires):
    """The low index wire chooses the direction, and the high one is the number added: 0 or 1."""
    work = [f"work {k}" for k in range(len(wires) - 1)]
    step = qml.SemiAdder(INDEX[:1], wires, work)
    mix = [qml.Hadamard(wire) for wire in INDEX]
    return [*mix, qml.PauliZ(INDEX[0]), qml.Select([step, qml.adjoint(step)], INDEX[1:]), *mix]


WAYS = {"PrepSelPrep, Adder": _by_adder, "Select, SemiAdder": _by_semi_adder}


def _encoded(operations, bits, alpha):
    """The lowered circuit. The graph finds the controlled adders; without it, an AND is undone by gates."""
    tape = qml.tape.QuantumScript(operations)
    qml.decomposition.enable_graph()
    [tape], _ = qml.transforms.decompose(tape, gate_set={*GATES, "TemporaryAND", "Adjoint(TemporaryAND)"})
    qml.decomposition.disable_graph()
    [tape], _ = qml.transforms.decompose(tape, gate_set=set(GATES))
    places = {wire: place for place, wire in enumerate(dict.fromkeys([*range(bits), *tape.wires]))}
    circuit = QuantumCircuit(len(places))
    for gate in tape.operations:
        if GATES[gate.name]:
            getattr(circuit, GATES[gate.name])(*map(float, gate.data), *map(places.get, gate.wires))
    return Encoded(lowered(circuit), alpha, range(2**bits), range(2**bits))


def laplacian(bits, periodic):
    ways = {name: lambda *p, way=way: _encoded(way(_register(*p)), bits, 4) for name, way in WAYS.items()}
    return laplacian_figures(ways, bits, periodic)


def _inverse_series(kappa):
    """The Chebyshev iteration's polynomial for 1/x on [1/κ, 1], of relative error within the tolerance."""
    terms = int(np.ceil(np.arccosh(1 / answers.TOLERANCE) / np.log((kappa + 1) / (kappa - 1))))

    def residual(x):
        return np.cosh(terms * np.arccosh((kappa**2 + 1 - 2 * (kappa * x) ** 2) / (kappa**2 - 1) + 0j)).real

    series = chebyshev.chebinterpolate(lambda x: (1 - residual(x) / residual(0)) / x, 2 * terms - 1)
    series[::2] = 0
    return series


def poisson(cells, way):
    from benchmarks.peers.recipes.by_pyqsp import solve  # late: the Laplacians do without its imports

    bits, series = cells.bit_length() - 1, _inverse_series(answers.condition(cells + 1))
    queries = [build(_register(bits, periodic=False)) for build in WAYS.values()]
    query = min(queries, key=lambda query: size(_encoded(query, bits, 4).circuit)["cx"])

    def projector(angle):
        """e^{±i·angle(2Π − 1)}, with the sign from the flag, whose |+⟩ keeps the polynomial's real part."""
        mark = qml.MultiControlledX([*INDEX, "overflow", FLAG], [0, 0, 0], ["work 0"], "zeroed")
        return qml.prod(mark, qml.RZ(2 * angle, FLAG), mark)

    def build():
        scale = 1.01 * np.abs(chebyshev.chebval(answers.POINTS, series)).max()
        if way == "QSVT, poly_to_angles":
            angles = qml.poly_to_angles(chebyshev.cheb2poly(series / scale), "QSVT", "iterative")
        else:
            angles = qml.transform_angles(solve(series / scale), "QSP", "QSVT")
        transform = qml.QSVT(qml.prod(*reversed(query)), [projector(angle) for angle in angles])
        operations = [
            *map(qml.Hadamard, [*range(bits), FLAG]),
            *transform.decomposition(),
            qml.Hadamard(FLAG),
        ]
        return _encoded(operations, bits, scale * np.sqrt(cells) / (4 * (cells + 1) ** 2))

    step = size(_encoded([*query, projector(0.1)], bits, 4).circuit)["cx"]
    return solution_figures(build, answers.poisson_error, step, len(series) - 1)
