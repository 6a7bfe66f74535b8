"""What the recipes share: lowering to `cx` and `u`, running on Aer, and the figures that come of both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from benchmarks.peers._answers import TOLERANCE, distance, second_difference, timed

CHECKED_BITS = 4
MOST_CX = 400_000
"""A circuit that is extrapolated to more gates is not built: no peer would finish it in minutes."""


class Encoded(NamedTuple):
    """A circuit with `alpha` times its amplitudes on the basis states `rows` as the result."""

    circuit: QuantumCircuit
    alpha: float
    rows: Sequence[int]
    columns: Sequence[int] = (0,)


def lowered(circuit):
    """In `cx` and `u` at level 2. Idle qubits do not count as clean, as a block encoding's input is free."""
    options = {"optimization_level": 2, "seed_transpiler": 0, "qubits_initially_zero": False}
    return transpile(circuit, basis_gates=["cx", "u"], **options)


def size(circuit):
    return {"cx": circuit.count_ops().get("cx", 0), "qubits": circuit.num_qubits}


def statevector(circuit, start=None):
    """Aer's final state, with the swaps that the transpiler has left out put back."""
    run = QuantumCircuit(circuit.num_qubits)
    if start is not None:
        run.set_statevector(start)
    run.compose(circuit, inplace=True)
    run.save_statevector()
    state = np.asarray(AerSimulator(method="statevector").run(run).result().get_statevector())
    if circuit.layout is None:
        return state
    axes = [circuit.num_qubits - 1 - place for place in reversed(circuit.layout.final_index_layout())]
    return state.reshape([2] * circuit.num_qubits).transpose(axes).ravel()


def by_gates(ways, *arguments):
    """What each of the named ways builds, with its figures: the fewest CX first."""
    found = []
    for name, way in ways.items():
        encoded, seconds = timed(lambda way=way: way(*arguments))
        figures = {"way": name, "build": seconds, "alpha": float(encoded.alpha), **size(encoded.circuit)}
        found.append((encoded, figures))
    return sorted(found, key=lambda pair: pair[1]["cx"])


def _laplacian_error(encoded, periodic):
    vector = np.random.default_rng(0).normal(size=len(encoded.columns))
    vector /= np.linalg.norm(vector)
    start = np.zeros(2**encoded.circuit.num_qubits, complex)
    start[encoded.columns] = vector
    found = encoded.alpha * statevector(encoded.circuit, start)[encoded.rows]
    return distance(found, second_difference(vector, periodic))


def laplacian_figures(ways, bits, periodic):
    """The cheapest way's figures. At a small size every way is run, since another may win at a larger one."""
    found = by_gates(ways, bits, periodic)
    yield found[0][1]
    if bits <= CHECKED_BITS:
        yield judged(max(_laplacian_error(encoded, periodic) for encoded, _ in found), 1e-8)


def judged(error, allowed=TOLERANCE):
    return {"error": error} if error <= allowed else {"error": error, "status": "inaccurate"}


def solution_figures(build, error, step=None, degree=None):
    """Build a solution and run it. With `step`, the CX of one query, step × degree stands in until then."""
    yield {"queries": degree}
    if step is not None:
        guess = step * degree
        yield {"cx": guess, "extrapolated": True}
        if guess > MOST_CX:
            yield {"status": f"not built: past {MOST_CX:,} CX"}
            return
    encoded, seconds = timed(build)
    yield {"build": seconds, "extrapolated": False, **size(encoded.circuit)}
    amplitudes, seconds = timed(lambda: statevector(encoded.circuit)[encoded.rows])
    success = float(np.linalg.norm(amplitudes) ** 2)
    yield {"simulation": seconds, "success": success, **judged(error(encoded.alpha * amplitudes))}


def _load_plugins():
    """Qiskit and Aer import much on first use, which no tool should be timed for."""
    circuit = QuantumCircuit(3)
    circuit.ccx(0, 1, 2)
    statevector(lowered(circuit))


_load_plugins()
