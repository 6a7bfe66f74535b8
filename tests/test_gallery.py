"""The gallery's check tells a change from rounding. `make check-circuits` runs the check itself."""

from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Operator

import qpde


@pytest.fixture
def files(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent)
    from circuits import _files

    return _files


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("U(0.12345678, 0.0)", "U(0.12345679, -0.00000001)", True),
        ("U(0.12345678, 0.0)", "U(0.12345678, 0.001)", False),
        ("U(0.12345678)", "U(-0.12345678)", False),
        ("error 1.2e-15\n───", "error   3e-16\n────", True),
        ("error 0.00099", "error 0.0005", False),
        ("CX 1,234", "CX 1,235", False),
        ("CX 1,234\na matrix-product state", "CX 1,235\na matrix-product state", True),
        ("CX 1,234\na matrix-product state", "CX 1,534\na matrix-product state", False),
        ("qubits 12\na matrix-product state", "qubits 13\na matrix-product state", False),
        ("a matrix-product state\n| 12 | 1,234 |", "a matrix-product state\n| 12 | 1,235 |", False),
        ("| 12 | ≈ 1,234 |", "| 12 | ≈ 1,235 |", True),
        ("filter table", "filter window", False),
    ],
)
def test_only_rounding_is_forgiven(files, old, new, same):
    assert files.agree(old, new) is same


def test_stale_missing_and_left_over_files_are_named(files, tmp_path):
    for name, text in {"good.txt": "1", "old.txt": "1", "gone.qasm": files.MARK, "mine.txt": "notes"}.items():
        (tmp_path / name).write_text(text)
    wanted = {tmp_path / "good.txt": "1", tmp_path / "old.txt": "2", tmp_path / "new.txt": "3"}
    found = {path.name: text for path, text in files.changes(wanted, True, tmp_path).items()}
    assert found == {"old.txt": "2", "new.txt": "3", "gone.qasm": None}


def test_a_method_without_a_problem_is_named(files):
    from circuits._problems import missing_methods

    assert ("second order", "splitting") in missing_methods([])


def test_the_stored_fourier_transform_is_one(files):
    circuit = qasm3.loads((files.GALLERY / "primitives" / "qft.qasm").read_text("utf-8"))
    np.testing.assert_allclose(Operator(circuit).data, np.fft.ifft(np.eye(8), norm="ortho"), atol=1e-6)


def test_the_index_gives_the_cx_of_the_circuit(files):
    from circuits._problems import _HEADER, Entry, index

    path = files.GALLERY / "heat" / "starter.toml"
    program = qpde.compile(qpde.load(path))
    lines = index([Entry(path, program, program.cost(), False)]).splitlines()
    header, _, row = (
        [cell.strip() for cell in line.split("|")]
        for line in lines[lines.index(_HEADER.splitlines()[0]) :][:3]
    )
    assert row[header.index("CX")] == f"{program.circuit.count_ops()['cx']:,}"


def test_a_matrix_product_state_is_found_among_the_gates(files):
    from qpde.primitives._matrix_product import MatrixProduct

    state = MatrixProduct([np.array([[[0.6], [0.8]]])] * 2)
    assert files.machine_dependent(qpde.primitives.hadamard_test(state.inverse()))
    assert not files.machine_dependent(qpde.primitives.qft(4))
