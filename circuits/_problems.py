"""The gallery's problems: their reports, their OpenQASM and the index."""

import re
from itertools import groupby, takewhile
from pathlib import Path
from typing import NamedTuple

import qpde
from circuits._files import GALLERY, MARK, machine_dependent, qasm
from circuits._primitives import PRIMITIVES, primitive_index
from qpde.cli.new import STARTERS
from qpde.compiler.table import METHODS

MOST_GATES = 400
"""A circuit with more gets no OpenQASM file."""

_INTRODUCTION = f"""\
<!-- {MARK} from circuits/_problems.py. -->
# Gallery

Look here for a problem like your own, copy its file, and change the data. There is a problem for every
equation and for every method.

```sh
qpde solve circuits/wave/factored.toml --plot wave.png   # runs the circuit and draws the solution
qpde estimate circuits/poisson/huge.toml --compare       # counts the gates of every method
qpde new heat                                            # writes the heat starter into heat.toml
```

Each picture shows what `qpde solve` read from a simulated circuit. On one axis, the dots are the circuit's
values, the squares are boundary values, the solid line is a classical solution, and the dotted line is the
initial state. A map shows the circuit's values, interpolated between the nodes. The grids are coarse so that
each problem runs in seconds.

"CX" counts the controlled-NOT gates of one run. "Qubits" leaves out the work qubits, which only save gates.
The problems differ, so these counts do not rank the methods; `qpde estimate FILE --compare` does that.
"""
_UPKEEP = f"""\
## How the gallery is made

`make circuits` writes this page, the reports and the OpenQASM, and draws the pictures that are missing.
`python -m circuits --redraw` draws all pictures again, and `make check-circuits` names what is stale.
The comment at the top of a problem file is its description here. Each `starter.toml` is a copy from
`qpde/cli/starters`.

Only circuits of at most {MOST_GATES} gates have OpenQASM here, with their angles rounded to eight decimals.
`qpde export` writes any circuit in full. A count with ≈ belongs to a circuit that loads its data as a
matrix-product state, where a few gates depend on the machine's linear algebra library.
"""
_TITLES = {
    "typed": "Equations typed as text",
    "poisson": "Steady diffusion and the Poisson equation",
    "heat": "Heat and diffusion in time",
    "wave": "Waves",
    "transport": "Transport by a flow",
    "schrodinger": "Quantum wave packets",
    "eigen": "Eigenvalues",
    "elasticity": "Elastic solids",
    "stokes": "Slow viscous flow",
    "maxwell": "Electromagnetic waves",
    "burgers": "Burgers' equation",
    "reaction_diffusion": "Reaction and diffusion",
    "nonlinear": "Other nonlinear equations and systems",
    "liouville": "Ensembles of ordinary differential equations",
}
"""The sections of the index in their order, by folder."""
_FREE_BASES = "Data is loaded as a matrix-product state, so a few gates depend on the machine's BLAS.\n"
_HEADER = "| Picture | Problem | Qubits | CX |\n|---|---|--:|--:|"


class Entry(NamedTuple):
    path: Path
    program: qpde.Program
    report: qpde.Report
    machine_dependent: bool

    @property
    def section(self) -> str:
        """The folder's name, or the equation's for a file outside the folders that have a title."""
        names = self.path.parent.name, self.report.equation
        return next((name for name in names if name in _TITLES), "typed")

    @property
    def picture(self) -> Path:
        return self.path.with_suffix(".png")

    @property
    def small(self) -> bool:
        return self.report.cx + self.report.one_qubit <= MOST_GATES and not self.machine_dependent


def starter_files() -> dict[Path, str]:
    return {
        GALLERY
        / name
        / "starter.toml": f"{source.read_text('utf-8')}\n# {MARK}: `qpde new {name}` writes this.\n"
        for name, source in STARTERS.items()
    }


def entries() -> list[Entry]:
    """The problems in the order of the index. Each section begins with its starter."""
    programs = {path: qpde.compile(qpde.load(path)) for path in sorted(GALLERY.rglob("*.toml"))}
    found = [
        Entry(path, program, program.cost(), machine_dependent(program.encoding.block))
        for path, program in programs.items()
    ]
    return sorted(found, key=lambda e: (list(_TITLES).index(e.section), e.path.stem != "starter"))


def missing_methods(found: list[Entry]) -> list[tuple[str, str]]:
    """The kinds of problem and their methods that the gallery lacks."""
    used = {(entry.program.problem._statement().kind, entry.report.method) for entry in found}
    return [
        (kind, name) for name, method in METHODS.items() for kind in method.kinds if (kind, name) not in used
    ]


def problem_files(entry: Entry) -> dict[Path, str]:
    path, program, report, _ = entry
    if program.problem.observe and not program._construction.derived:  # no circuit measures a derived field
        report = program.cost(precision=1e-3)
    heading = f"{MARK} from {path.name}.\n" + _FREE_BASES * entry.machine_dependent
    files = {path.with_suffix(".txt"): f"{heading}\n{program.draw()}\n\n{report}\n"}
    return files | ({path.with_suffix(".qasm"): qasm(program.encoding.block)} if entry.small else {})


def index(found: list[Entry]) -> str:
    sections = {_TITLES[name]: list(group) for name, group in groupby(found, lambda entry: entry.section)}
    lines = [_INTRODUCTION, *(f"- [{title}](#{_anchor(title)})" for title in [*sections, PRIMITIVES]), ""]
    for title, group in sections.items():
        lines += [f"## {title}\n", _HEADER, *map(_row, group), ""]
    return "\n".join([*lines, *primitive_index(), "", _UPKEEP])


def _anchor(title: str) -> str:
    return title.lower().replace("'", "").replace(" ", "-")


def _row(entry: Entry) -> str:
    path, _, report, approximate = entry
    stem = path.relative_to(GALLERY).with_suffix("").as_posix()
    comment = takewhile(lambda line: line.startswith("#"), path.read_text(encoding="utf-8").splitlines())
    description = " ".join(line.lstrip("# ") for line in comment)
    description = re.sub(r"`[^`]*`|([*_<|])", lambda m: f"\\{m[1]}" if m[1] else m[0], description)
    links = [f"[{stem}.toml]({stem}.toml)", f"[circuit and cost]({stem}.txt)"]
    if entry.small:
        links.append(f"[OpenQASM]({stem}.qasm)")
    cells = [
        f"[![A picture of {stem}]({stem}.png)]({stem}.png)",
        f"{description}<br><br>Method: `{report.method}`<br>{' · '.join(links)}",
        str(report.qubits - report.work_qubits),
        f"≈ {report.cx:,}" if approximate else f"{report.cx:,}",
    ]
    return f"| {' | '.join(cells)} |"
