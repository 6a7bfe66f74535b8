"""A circuit diagram as text: a few named boxes on named registers, each with its CX count beneath it."""

from collections.abc import Mapping, Sequence

from qpde._html import preformatted
from qpde.blocks.block import Block
from qpde.compiler.construction import Construction
from qpde.encodings._encoding import Encoding
from qpde.problems.grid import Grid
from qpde.problems.names import coordinate_names
from qpde.problems.problem import Problem
from qpde.reports.parts import WORK, Part, parts
from qpde.reports.tables import number

Registers = Mapping[str, range]
_WIDTH = 100
_MOST_WIRES = 8


class Diagram(str):
    """Text that a prompt or a notebook shows as it is."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return preformatted(self)


def program_registers(problem: Problem, built: Construction) -> Registers:
    """A program's registers: the axes, the qubits that tell fields or times apart, ancillas and any clock."""
    widths = next(iter(built.fields.values())).nodes.box.qubits
    if not isinstance(problem.domain, Grid):
        sizes = {"nodes": sum(widths)}
    elif len(widths) > _MOST_WIRES // 2:
        sizes = {"grid": sum(widths)}
    else:
        # A register named "x" would clash with the gate of that name in OpenQASM.
        sizes = {f"{n}_axis": size for n, size in zip(coordinate_names(len(widths)), widths, strict=True)}
    labels = max(field.offset for field in built.fields.values()).bit_length()
    sizes["field"] = max(labels - sum(widths), 0)
    clock = built.clock.bits if built.clock else 0
    return _stacked(
        sizes | {"ancillas": built.state.block.width - clock - sum(sizes.values()), "clock": clock}
    )


def own_registers(circuit: Block | Encoding) -> Registers:
    if isinstance(circuit, Encoding):
        return _stacked({"system": circuit._system, "ancillas": circuit.ancillas})
    if circuit.width > _MOST_WIRES:
        return _stacked({"qubits": circuit.width})
    return _stacked({f"q{qubit}": 1 for qubit in range(circuit.width)})


def _stacked(sizes: Mapping[str, int]) -> Registers:
    registers, start = {}, 0
    for name, size in sizes.items():
        if size > 0:
            registers[name], start = range(start, start + size), start + size
    return registers


def diagram(block: Block, registers: Registers, max_qubits: int | None = None) -> Diagram:
    """The diagram of a block. Time runs to the right, and a box does not act on a wire behind it."""
    wires = {
        name if len(qubits) == 1 else f"{name} ({len(qubits)})": qubits for name, qubits in registers.items()
    }
    if work := block.counts(max_qubits).qubits - block.width:
        wires[f"work ({work})"] = range(WORK, WORK + 1)
    wires = wires or {"": range(0)}
    margin = ["", *(line for name in wires for line in (f"{name} ", "")), "CX "]
    margin = [line.rjust(max(map(len, margin))) for line in margin]
    rows = [margin]
    for part in parts(block, max_qubits):
        box = _box(part, [not part.qubits.isdisjoint(qubits) for qubits in wires.values()])
        if rows[-1] is not margin and len(rows[-1][0]) + len(box[0]) >= _WIDTH:
            rows[-1] = [
                line + ("»" if place % 2 and place < len(box) - 1 else "")
                for place, line in enumerate(rows[-1])
            ]
            rows.append(margin)
        rows[-1] = [line + more for line, more in zip(rows[-1], box, strict=True)]
    return Diagram("\n\n".join("\n".join(line.rstrip() for line in row) for row in rows))


def _box(part: Part, touched: Sequence[bool]) -> list[str]:
    """The lines of text of one box. Wire k is on line 2k + 1, and the last line is the CX count."""
    label, count = number(part.label), number(part.cx)
    inner = max(len(label), len(count) - 2) + 2
    places = [2 * wire + 1 for wire, used in enumerate(touched) if used] or [1]
    first, last = places[0], places[-1]
    lines = [("─" if line % 2 else " ") * (inner + 4) for line in range(2 * len(touched) + 1)]
    for line in range(first, last + 1):
        text = (label if line == (first + last) // 2 else "").center(inner)
        lines[line] = f"─┤{text}├─" if line in places else f"─│{text}│─" if line % 2 else f" │{text}│ "
    lines[first - 1], lines[last + 1] = f" ┌{'─' * inner}┐ ", f" └{'─' * inner}┘ "
    return [*lines, count.center(inner + 4)]
