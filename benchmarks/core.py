"""Gate counts and times of the Laplacians, and of Poisson and heat problems by QSVT."""

import json
import math
import tempfile
from pathlib import Path

import qpde
from benchmarks._shared import command, exponent, show, timed
from qpde.encodings import laplacian
from qpde.encodings._projector import flag_outside


def laplacians():
    rows = []
    for n in (4, 10, 20):
        periodic, dirichlet = (laplacian(qpde.Grid([2**n]), ends) for ends in ("periodic", "dirichlet"))
        projector = flag_outside(n, dirichlet.rows._leaks).counts().cx
        rows.append((n, periodic.counts().cx, dirichlet.counts().cx, dirichlet.counts().cx + projector))
    show("Laplacian on 2ⁿ cells: CX", ("n", "periodic", "Dirichlet", "with node 0 flagged"), rows)


def solves():
    rows = []
    for label, problem in [
        ("Poisson, 8 cells", qpde.Poisson(qpde.Grid([8]), source=1)),
        ("Poisson, 32 cells", qpde.Poisson(qpde.Grid([32]), source=1)),
        ("heat, 32 cells, T = 0.01", qpde.Heat(qpde.Grid([32]), initial=1, time=0.01)),
    ]:
        for method in ("factored", "direct"):
            program, compiling = timed(lambda problem=problem, method=method: qpde.compile(problem, method))
            _, building = timed(lambda program=program: program.circuit)
            result, running = timed(lambda program=program: qpde.run(program))
            report = program.cost()
            cost = report.cx / math.sqrt(result.success)
            figures = (report.queries, report.cx, result.success, cost, result.errors["algorithm"])
            rows.append((label, method, *figures, compiling + building, running))
    header = ("", "method", "queries", "CX", "success", "CX/√success", "error", "build s", "run s")
    show("At tolerance 1e-3", header, rows)


def scaling():
    cells = [16, 32, 64, 128, 256]
    rows = []
    for method in ("factored", "direct"):
        queries = [qpde.compile(qpde.Poisson(qpde.Grid([n]), source=1), method).cost().queries for n in cells]
        rows.append((method, *queries, exponent(cells, queries)))
    show("Poisson: queries against cells", ("", *map(str, cells), "exponent"), rows)


def commands():
    rows = [("--help", None, *command("--help")[1:])]
    with tempfile.TemporaryDirectory() as folder:
        for cells in ([256], [32, 32]):
            file = Path(folder, "problem.toml")
            file.write_text(f'equation = "poisson"\ngrid.cells = {cells}\ndata.source = "exp(x)"\n')
            output, *spent = command("solve", str(file), "--method", "factored", "--json")
            rows.append(
                (f"solve, factored, {cells} cells", json.loads(output)["errors"]["algorithm"], *spent)
            )
    show("The command line, start-up included", ("qpde", "error", "wall s", "peak MiB"), rows)


def main():
    laplacians()
    solves()
    scaling()
    commands()
