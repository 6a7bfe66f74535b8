"""A small instance of each primitive and of the basic encodings, as a drawing and as OpenQASM."""

from functools import cache
from pathlib import Path

import qpde
from circuits._files import GALLERY, MARK, qasm
from qpde import encodings, primitives
from qpde.primitives import Block

PRIMITIVES = "Primitives and encodings"
_COIN = "prepare_state([0.8, 0.6])"
_CALLS = {
    "qft": "qft(3)",
    "sine_transform": "sine_transform(2)",
    "cosine_transform": "cosine_transform(2)",
    "shift": "shift(8)",
    "add_constant": "add_constant(4, 5)",
    "prepare_state": "prepare_state([1, -2, 3, 4, 0, 2, -1, 1])",
    "grover_rudolph": "grover_rudolph(lambda a, b: b**2 - a**2, 3)",
    "prepare": "prepare([1, 2, 1])",
    "select": "select([shift(4), shift(4, -1)])",
    "multiplexed_rotation": "multiplexed_rotation('y', [0.1, 0.5, 0.7, 1.5])",
    "diagonal_phases": "diagonal_phases([0, 0.3, 0.5, 1.4])",
    "pauli_exponential": "pauli_exponential('XYZ', 0.3)",
    "hadamard_test": "hadamard_test(shift(4))",
    "swap_test": f"swap_test({_COIN}, prepare_state([1, 1]))",
    "phase_estimation": "phase_estimation(diagonal_phases([0, 2.0]), 3)",
    "grover": f"grover({_COIN}, {{0: 1}})",
    "amplify": f"amplify({_COIN}, {{0: 1}}, 0.36)",
    "fixed_point_amplify": f"fixed_point_amplify({_COIN}, {{0: 1}}, 0.3)",
    "oblivious_amplify": "oblivious_amplify(pauli_exponential('XZ', 1.0471975511965976), [1])",
    "amplitude_estimation": f"amplitude_estimation({_COIN}, {{0: 1}}, 2)",
    "gradient": "gradient(Grid([8]), 'periodic')",
    "laplacian": "laplacian(Grid([8]), 'periodic')",
    "lcu": "lcu([2, -1, -1], [identity(4), shift(4), shift(4, -1)])",
    "distribution": "distribution('exp(-(x - 0.4)^2/0.02)', 4, 0.05)",
}
"""Each is printed as it is evaluated, so a page cannot show another call than it draws."""
_NAMES = {"Grid": qpde.Grid} | {
    n: getattr(layer, n) for layer in (primitives, encodings) for n in layer.__all__
}


@cache
def _block(name: str) -> Block:
    made = eval(_CALLS[name], _NAMES | {"Grid": qpde.Grid})
    return made if isinstance(made, Block) else made.block


def primitive_files() -> dict[Path, str]:
    files = {}
    for name, call in _CALLS.items():
        block, path = _block(name), GALLERY / "primitives" / name
        files[path.with_suffix(".txt")] = f"{MARK}.\n\n{call}\n\n{qpde.draw(block)}\n"
        files[path.with_suffix(".qasm")] = qasm(block)
    return files


def primitive_index() -> list[str]:
    lines = [
        f"## {PRIMITIVES}\n",
        "These are small instances of the parts from which the circuits are built. They are in "
        "`qpde.primitives` and `qpde.encodings`.\n",
        "| Call | Qubits | CX | Files |",
        "|---|--:|--:|---|",
    ]
    for name, call in _CALLS.items():
        links = f"[drawing](primitives/{name}.txt), [OpenQASM](primitives/{name}.qasm)"
        lines.append(f"| `{call}` | {_block(name).width} | {_block(name).counts().cx} | {links} |")
    return lines
