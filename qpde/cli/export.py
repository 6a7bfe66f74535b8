"""`qpde export`: write a problem's circuit as files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

import qpde
from qpde._progress import shown
from qpde.cli.common import compiled, loaded, show
from qpde.cli.options import Amplify, File, Json, MaxQubits, Method, Set, Tolerance

_CONTENTS = {
    ".qpy": "the circuit for `qiskit.qpy.load`",
    ".qasm": "the circuit in OpenQASM 3",
    ".json": "which turns its amplitudes into the values of the solution",
}


class BasisOption(StrEnum):
    CX = "cx"
    AER = "aer"
    T = "t"


def export(
    file: File,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the files into this directory.", show_default=False)
    ],
    basis: Annotated[
        BasisOption,
        typer.Option(
            case_sensitive=False,
            help="Write controlled-NOT (cx) and one-qubit gates, the larger gates that Qiskit's "
            "simulator (aer) runs fastest, or the Clifford and T gates (t) of an error-corrected device.",
        ),
    ] = BasisOption.CX,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            metavar="NAME",
            help="Write only qpy or only qasm. The default is both.",
            autocompletion=lambda: ["qpy", "qasm"],
        ),
    ] = None,
    reused_clock: Annotated[
        bool,
        typer.Option(
            "--reused-clock",
            help="For an eigenproblem, measure and reset one clock qubit in place of a whole register.",
        ),
    ] = False,
    method: Method = None,
    tolerance: Tolerance = None,
    amplify: Amplify = False,
    max_qubits: MaxQubits = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Write a problem's circuit for other tools, in Qiskit's format QPY and in OpenQASM 3.

    A manifest beside it says how to turn the circuit's amplitudes into the values of the solution.
    """
    program = compiled(loaded(file, settings), method, tolerance, max_qubits=max_qubits, amplify=amplify)
    with shown("Writing the circuit"):
        written = qpde.export(
            program,
            out,
            basis=basis.value,
            formats=",".join(formats or ["qpy", "qasm"]),
            reused_clock=reused_clock,
        )
    paths = [str(path) for path in written]
    lines = [f"Wrote {path}, {_CONTENTS[path.suffix]}." for path in written]
    show(as_json, {"method": program.method, "files": paths}, Text("\n".join(lines)))
