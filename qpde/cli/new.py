"""`qpde new`: copy one of the commented problem files in `starters`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer
from rich.text import Text

from qpde._errors import InputError
from qpde._output import check_destination
from qpde.cli.common import show
from qpde.cli.options import Json
from qpde.problems.names import choice, fold

STARTERS = {
    entry.name.removesuffix(".toml"): entry
    for entry in sorted((files("qpde.cli") / "starters").iterdir(), key=lambda entry: entry.name)
    if entry.name.endswith(".toml")
}


def new(
    equation: Annotated[
        str,
        typer.Argument(
            metavar="EQUATION",
            help=f"One of: {', '.join(STARTERS)}. Take typed to write any equation as text.",
            show_default=False,
            autocompletion=lambda: list(STARTERS),
        ),
    ],
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]", help="The file to write. The default is EQUATION.toml.", show_default=False
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a commented problem file to start from. It never overwrites a file."""
    from qpde.equations.files import equation_named

    name = "typed" if fold(equation) in ("typed", "pde") else equation_named(equation).equation
    name = choice(name, "starter", STARTERS)
    path = check_destination(file or f"{name}.toml", "file")
    _create(path, STARTERS[name].read_bytes())
    advice = Text(f"Wrote {path}. Edit it, or solve it as it is:\n  qpde solve {shlex.quote(str(path))}")
    show(as_json, {"equation": name, "file": str(path)}, advice)


def _create(path: Path, content: bytes) -> None:
    created = False
    try:
        with path.open("xb") as stream:
            created = True
            stream.write(content)
    except FileExistsError:
        raise InputError(
            f"{path} exists, and is left as it is; give another name after the equation"
        ) from None
    except OSError as error:
        if created:
            path.unlink()
        raise InputError(f"cannot write {path}: {error.strerror or error}; choose another place") from None
