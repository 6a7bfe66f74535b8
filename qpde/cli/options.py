"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from qpde.compiler.summaries import SUMMARIES


def methods() -> list[tuple[str, str]]:
    """The values of --method with their meanings, for the shell to complete."""
    return [("auto", "the cheapest method that applies"), *SUMMARIES.items()]


File = Annotated[Path, typer.Argument(metavar="FILE", help="The problem file, in TOML.", show_default=False)]
Method = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="Use this quantum algorithm, and not the file's. auto takes the cheapest, and "
        "`qpde estimate FILE --compare` lists them.",
        autocompletion=methods,
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter or a key, as k=2 or cells=64. Repeat it for more.",
    ),
]
Tolerance = Annotated[
    float | None,
    typer.Option(metavar="EPS", help="Allow the circuit this relative error against the discrete problem."),
]
MaxQubits = Annotated[
    int | None, typer.Option(metavar="N", help="Use at most N qubits. Fewer qubits take more gates.")
]
Amplify = Annotated[
    bool,
    typer.Option("--amplify", help="Lengthen the circuit, so that more of its runs yield the solution."),
]
Precision = Annotated[
    float | None,
    typer.Option(
        metavar="EPS", help="Measure each observable to ±EPS in its own units, with 95% confidence."
    ),
]
Plot = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Draw the fields into a PNG, PDF or SVG file.")
]
Signed = Annotated[
    bool,
    typer.Option("--signed", help="Sample the fields with their signs. Plain shots give only magnitudes."),
]
Modes = Annotated[
    int | None,
    typer.Option(metavar="N", help="Smooth the signed fields by keeping N low modes along each axis."),
]
Seed = Annotated[
    int | None, typer.Option(metavar="N", help="Seed a simulator, so that it gives the same samples again.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Verbose = Annotated[
    bool,
    typer.Option("--verbose", "-v", help="Also print all details of the circuit, and remarks on the method."),
]
