import pytest

import qpde
from qpde import encodings, primitives
from qpde.reports.parts import MOST_PARTS, parts

ROD = qpde.Poisson(qpde.Grid([8]), source="1 + x")
STRING = qpde.Wave(qpde.Grid([8]), initial="sin(pi*x)", mass="2 + x", time=0.3, output="energy")


def drawn_cx(drawing):
    lines = [line.split()[1:] for line in drawing.splitlines() if line.split()[:1] == ["CX"]]
    return sum(int(count.replace(",", "")) for line in lines for count in line)


@pytest.mark.parametrize(
    ("problem", "method", "names"),
    [
        (ROD, "factored", ["loading", "queries"]),
        (ROD, "spectral", ["loading", "transforms", "filter", "transforms"]),
        (qpde.Eigen(qpde.Grid([8]), tolerance=0.05), "qpe", ["loading", "clock", "queries", "clock"]),
        (STRING, "hamiltonian", ["loading", "queries"]),
    ],
)
def test_a_program_is_a_few_stages(problem, method, names):
    assert [part.name for part in parts(qpde.compile(problem, method).encoding.block)] == names


@pytest.mark.parametrize(
    ("problem", "method", "options"),
    [
        (ROD, "factored", {"max_qubits": 7}),
        (ROD, "factored", {"amplify": True}),
        (ROD, "bpx", {}),
        (STRING, "splitting", {}),
        (STRING.replace(time=[0.1, 0.2], damping=1), "lchs", {}),
    ],
)
def test_the_boxes_hold_every_cx_and_query(problem, method, options):
    program = qpde.compile(problem, method, 0.02, **options)
    assert drawn_cx(program.draw()) == program.circuit.count_ops()["cx"]
    found = parts(program.encoding.block, options.get("max_qubits"))
    assert sum(part.times for part in found if part.name == "queries") == program.cost().queries


def test_a_huge_program_draws_on_named_registers():
    program = qpde.compile(qpde.Poisson(qpde.Grid([2**30, 2**20]), source=1), "factored")
    drawing = qpde.draw(program)
    assert all(
        text in drawing for text in ("x_axis (30)", "y_axis (20)", f"queries × {program.cost().queries:,}")
    )
    assert repr(drawing) == drawing


@pytest.mark.parametrize(
    "circuit",
    [
        primitives.qft(3),
        primitives.qft(40),
        primitives.shift(2**30).controlled(),
        primitives.prepare_state([1]),
        encodings.identity(4),
        encodings.laplacian(qpde.Grid([8, 8])),
    ],
    ids=repr,
)
def test_a_block_or_an_encoding_draws_on_a_screen(circuit):
    drawing = qpde.draw(circuit)
    assert drawn_cx(drawing) == circuit.circuit().count_ops().get("cx", 0)
    assert max(map(len, drawing.splitlines())) <= 100
    assert 1 <= drawing.count("┌") <= MOST_PARTS


def test_anything_else_is_refused():
    with pytest.raises(qpde.InputError, match="got Poisson"):
        qpde.draw(ROD)
