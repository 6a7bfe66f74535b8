import io
import json
from types import SimpleNamespace

import numpy as np
import openqasm
import pytest
from qiskit import QuantumCircuit, QuantumRegister, qasm3, qpy
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qpde
from qpde import _memory
from qpde.backends import export as _export
from qpde.backends.qasm import qasm_lines

X = np.array([0.25, 0.5, 0.75])


@pytest.fixture(scope="module")
def program():
    problem = qpde.Poisson(qpde.Grid([4]), diffusion="1 + x", source="-1j * (1 + 4*x)", tolerance=0.1)
    return qpde.compile(problem, "factored")


def assert_decodes(folder, state):
    manifest = json.loads((folder / "manifest.json").read_text())
    field = manifest["fields"]["u"]
    assert (manifest["format"], manifest["method"]) == (1, "factored")
    np.testing.assert_allclose(field["points"], X[:, None])
    values = np.array(field["factor"]) @ [1, 1j] * np.asarray(state)[field["index"]]
    np.testing.assert_allclose(values, -1j * X * (1 - X), atol=0.04)


@pytest.mark.parametrize("basis", ["cx", "aer"])
def test_the_qpy_file_runs_on_plain_aer(program, basis, tmp_path):
    qpde.export(program, tmp_path, basis=basis)
    with (tmp_path / "circuit.qpy").open("rb") as file:
        assert qpy.get_qpy_version(file) == 13  # `.ci/oldest` loads it on the oldest Qiskit
        (circuit,) = qpy.load(file)
    assert not circuit.ancillas
    assert basis == "aer" or circuit.count_ops()["cx"] == program.cost().cx
    circuit.save_statevector()
    assert_decodes(tmp_path, AerSimulator(method="statevector").run(circuit).result().get_statevector())


@pytest.mark.parametrize("basis", ["cx", "aer"])
def test_the_qasm_file_keeps_the_global_phase(program, basis, tmp_path):
    qpde.export(program, tmp_path, basis=basis)
    assert_decodes(tmp_path, Statevector(qasm3.load(tmp_path / "circuit.qasm")))
    assert_decodes(tmp_path, openqasm.statevector((tmp_path / "circuit.qasm").read_text()))


def test_the_reader_follows_the_standard():
    state = openqasm.statevector("OPENQASM 3.0; qubit[1] q; U(1.0, 2.0, 3.0) q[0];")
    np.testing.assert_allclose(state, [(1 + np.exp(1j)) / 2, 1j * np.exp(2j) * (1 - np.exp(1j)) / 2])


@pytest.mark.parametrize("basis", ["cx", "aer"])
def test_the_standard_and_qiskit_read_the_same_complex_state(basis):
    wanted = np.random.default_rng(0).normal(size=(16, 2)) @ [1, 1j]
    block = qpde.primitives.prepare_state(wanted)
    text = "".join(qasm_lines(block, block._target(basis)))
    for state in (openqasm.statevector(text), Statevector(qasm3.loads(text)).data):
        np.testing.assert_allclose(state, wanted / np.linalg.norm(wanted), atol=1e-12)


def test_a_failure_leaves_the_earlier_files_whole(program, tmp_path, monkeypatch):
    before = {path: path.read_bytes() for path in qpde.export(program, tmp_path)}

    def full_disk(*_):
        yield "OPENQASM"
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_export, "qasm_statements", full_disk)
    with pytest.raises(qpde.InputError, match="No space"):
        qpde.export(program, tmp_path, basis="aer")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_file_in_the_way_is_named(program, tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(qpde.InputError, match="taken"):
        qpde.export(program, tmp_path / "taken")
    assert (tmp_path / "taken").read_text() == "mine"


@pytest.mark.parametrize("basis", ["cx", "aer"])
def test_the_streamed_qpy_is_what_qiskit_writes(basis, tmp_path):
    problem = qpde.Poisson(qpde.Grid([8, 3]), diffusion="1 + x*y", source="1j + x", tolerance=0.5)
    program = qpde.compile(problem, "factored")
    circuit, wanted = program.encoding.circuit(basis), io.BytesIO()
    assert basis == "cx" or {"diagonal", "ccx", "ry"} <= set(circuit.count_ops())
    named = program.circuit if basis == "cx" else program.narrow_circuit
    registers = (QuantumRegister(r.size, r.name) for r in named.qregs)
    plain = QuantumCircuit(*registers, name=named.name, metadata=named.metadata)
    qpy.dump(plain.compose(circuit), wanted, version=13)
    binary, _ = qpde.export(program, tmp_path, basis=basis, formats="qpy")
    assert binary.read_bytes() == wanted.getvalue()


def test_formats_are_chosen_and_never_left_beside_another_manifest(program, tmp_path):
    assert [path.name for path in qpde.export(program, tmp_path, formats=["QASM"])] == [
        "circuit.qasm",
        "manifest.json",
    ]
    assert not (tmp_path / "circuit.qpy").exists()
    qpde.export(program, tmp_path, formats="qpy")
    with pytest.raises(qpde.InputError, match=r"circuit\.qasm belongs to another program"):
        qpde.export(program, tmp_path, basis="aer", formats="qpy")
    for formats in ([], "quil", None, 3):
        with pytest.raises(qpde.InputError, match="formats: expected qpy, qasm or both"):
            qpde.export(program, tmp_path, formats=formats)


@pytest.mark.parametrize("basis", ["cx", "aer"])
def test_a_small_disk_is_refused_beforehand(program, basis, tmp_path, monkeypatch):
    size = sum(path.stat().st_size for path in qpde.export(program, tmp_path / "first", basis=basis))
    monkeypatch.setattr(_export.shutil, "disk_usage", lambda _: SimpleNamespace(free=size - 1))
    with pytest.raises(qpde.LimitError, match="choose one format"):
        qpde.export(program, tmp_path / "new" / "deep", basis=basis)
    assert not (tmp_path / "new").exists()
    monkeypatch.setattr(_export.shutil, "disk_usage", lambda _: SimpleNamespace(free=size))
    qpde.export(program, tmp_path / "new", basis=basis)


def test_a_circuit_that_memory_will_not_hold_is_still_exported(tmp_path, monkeypatch):
    program = qpde.compile(qpde.Poisson(qpde.Grid([128]), source=1), "factored")
    monkeypatch.setattr(_memory, "available_memory", lambda: 8 << 20)
    with pytest.raises(qpde.LimitError, match=r"8\.0 MiB are available; write it with `qpde export`"):
        _ = program.circuit
    text, _ = qpde.export(program, tmp_path, formats="qasm")
    assert text.read_text().count("\ncx ") == program.cost().cx
    monkeypatch.setattr(_memory, "available_memory", lambda: 1 << 20)
    with pytest.raises(qpde.LimitError, match="available; use fewer cells"):
        qpde.export(program, tmp_path / "new")
    assert not (tmp_path / "new").exists()
