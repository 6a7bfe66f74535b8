"""Unitary evolution: queries, Hamiltonian simulation, fast-forwarding, splitting, and solve times."""

import math

import qpde
from benchmarks._shared import exponent, show, timed
from qpde import Grid, Heat, Schrodinger, Wave
from qpde.encodings import evolve, laplacian

BUMP = "exp(-40*(x - 0.4)^2)"
PULSE = "exp(-200*(x - 0.5)^2)"


def hamiltonian_simulation() -> None:
    matrix, rows = laplacian(Grid([64]), "periodic"), []
    for tau in (10, 100, 500, 1e4, 1e9):
        walk, pair = (evolve(matrix, tau / matrix.alpha, 1e-3, m).counts() for m in ("gqsp", "jacobi-anger"))
        rows.append((f"{tau:g}", walk.queries, walk.queries / tau, walk.cx, pair.queries, pair.cx))
    header = ("αT", "gqsp queries", "over αT", "gqsp CX", "Jacobi–Anger queries", "Jacobi–Anger CX")
    show("Hamiltonian simulation to 1e-3, periodic Laplacian on 64 cells", header, rows)


def growth() -> None:
    def queries(method: str, cells: int, time: float) -> int:
        grid, output = Grid([cells]), "energy" if method == "hamiltonian" else "displacement"
        if method == "gaussian":
            return qpde.compile(Heat(grid, initial=BUMP, time=time), method).cost().queries
        return qpde.compile(Wave(grid, initial=BUMP, time=time, output=output), method).cost().queries

    cells, times, rows = [2**10, 2**12, 2**14], [1, 4, 16], []
    for equation, method, power in (
        ("wave", "hamiltonian", 1),
        ("wave", "factored", 1),
        ("heat", "gaussian", 0.5),
    ):
        by_cells, by_time = [queries(method, n, 1) for n in cells], [queries(method, 2**10, t) for t in times]
        slopes = exponent(cells, by_cells), exponent(times, by_time)
        rows.append((f"{equation}, {method}", *by_cells, *slopes, f"1 and {power}"))
    header = ("method", *(f"{n} cells" for n in cells), "power of 1/h", "power of T", "theory")
    show("Queries at T = 1 and tolerance 1e-3, and their fitted growth", header, rows)


def solves() -> None:
    rows = []
    for cells, initial in (([256], BUMP), ([32, 32], "x*y*(1 - x)*(1 - y)*exp(-20*(x - y)^2)")):
        for output in ("energy", "displacement"):
            problem = Wave(Grid(cells), initial=initial, time=1, output=output)
            result, seconds = timed(lambda problem=problem: qpde.run(qpde.compile(problem, method(problem))))
            report = result.program.cost()
            cost = round(report.cx / math.sqrt(result.success))
            name = " × ".join(map(str, cells))
            rows.append((name, output, report.queries, report.cx, cost, result.errors["algorithm"], seconds))
    header = ("cells", "output", "queries", "CX", "CX/√success", "error", "CPU seconds")
    show("Waves to T = 1 at tolerance 1e-3, compiled and run on Aer", header, rows)


def fast_forwarding() -> None:
    def cx(problem: Wave, method: str, time: float) -> int:
        return qpde.compile(problem.replace(time=time), method).cost().cx

    times, rows = (1.3, 1e3 + 0.3, 1e6 + 0.3), []
    for name, cells, keys in (
        ("smooth, energy", [2**10], {"initial": PULSE, "output": "energy"}),
        ("smooth, energy", [2**30], {"initial": PULSE, "output": "energy"}),
        ("smooth, displacement", [2**30], {"initial": PULSE}),
        (
            "smooth, energy",
            [2**10] * 2,
            {"initial": f"{PULSE} * {PULSE.replace('(x', '(y')}", "output": "energy"},
        ),
        (
            "a step, energy",
            [2**14],
            {"initial_velocity": "x < 0.3", "output": "energy", "filter": "arithmetic"},
        ),
    ):
        problem = Wave(Grid(cells), time=1, **keys)
        form = qpde.compile(problem, "spectral").cost().details["filter"]
        counts = [cx(problem, "spectral", time) for time in times]
        size = " × ".join(f"2^{n.bit_length() - 1}" for n in cells)
        rows.append((name, size, form, *counts, cx(problem, method(problem), times[0])))
    header = ("data", "cells", "filter", *(f"T = {time:.3g}" for time in times), "by queries, T = 1.3")
    show("CX of fast-forwarding at tolerance 1e-3", header, rows)


def splitting() -> None:
    smooth, rows = {"boundary": "periodic", "initial": "exp(cos(2*pi*x))"}, []
    for cells in (32, 256, 4096):
        for problem in (
            Schrodinger(Grid([cells]), potential="50*cos(2*pi*x)", time=0.02, **smooth),
            Wave(Grid([cells]), mass="3 + 2*cos(2*pi*x)", time=0.3, output="energy", **smooth),
        ):
            split, queried = (qpde.compile(problem, name).cost() for name in ("splitting", "hamiltonian"))
            rows.append((problem.equation, cells, split.details["steps"], split.cx, queried.cx))
    show("Splitting at tolerance 1e-3", ("equation", "cells", "steps", "CX", "CX of hamiltonian"), rows)


def method(problem: Wave) -> str:
    return "hamiltonian" if problem.output == "energy" else "factored"


def main() -> None:
    hamiltonian_simulation()
    growth()
    fast_forwarding()
    splitting()
    solves()


if __name__ == "__main__":
    main()
