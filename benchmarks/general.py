"""The five general methods side by side: on upwind transport, on heat, and as the problem grows."""

import numpy as np
from scipy.linalg import expm

import qpde
from benchmarks._shared import exponent, show, timed
from qpde.encodings import identity, linear_ode, propagator, simulate, toeplitz

METHODS = ["lchs", "schrodingerization", "moment", "history", "taylor"]
TIME = 0.2


def upwind(cells):
    return (toeplitz({-1: 1}, cells, periodic=True) - identity(cells)) * cells


def side_by_side(cells=8, tolerance=1e-2):
    generator, start = upwind(cells), np.exp(np.cos(2 * np.pi * np.arange(cells) / cells))
    exact, rows = expm(TIME * generator.matrix()) @ start, []
    for method in METHODS:
        solution = linear_ode(generator, start, TIME, method=method, tolerance=tolerance)
        (found, seconds), counts = timed(lambda s=solution: simulate(s)), solution.counts()
        amplitude, error = np.linalg.norm(found) / solution.alpha, np.linalg.norm(found - exact)
        sizes = solution.block.width, counts.queries, counts.cx, round(counts.cx / amplitude)
        figures = f"{amplitude**2:.3f}", f"{error / np.linalg.norm(start):.1e}", f"{seconds:.1f}"
        rows.append([method, *(f"{size:,}" for size in sizes), *figures])
    header = ["method", "qubits on Aer", "queries", "CX", "CX/√success", "success", "error", "CPU s"]
    show(
        f"Upwind transport on {cells} cells to t = {TIME}, tolerance {tolerance:g}, run on Aer", header, rows
    )


def growth(title, label, values, build):
    """Queries × alpha, which is the cost up to the gates of one query."""
    rows = []
    for method in METHODS:
        costs = [(encoded := build(value, method)).counts().queries * encoded.alpha for value in values]
        rows.append([method, *(f"{cost:,.0f}" for cost in costs), f"{exponent(values[-2:], costs[-2:]):.2f}"])
    show(f"{title}: queries × alpha, counted", ["method", *map(label.format, values), "last exponent"], rows)


def heat():
    rows = []
    for method in ["factored", *METHODS]:
        row = [method]
        for cells in (8, 256, 1 << 16):
            problem = qpde.Heat(qpde.Grid([cells]), initial=1, time=0.02, tolerance=1e-3)
            report, seconds = timed(lambda p=problem, m=method: qpde.compile(p, m).cost())
            row += [f"{report.cx:.3g}", f"{1000 * seconds:.0f}"]
        rows.append(row)
    header = ["method", "CX, 8 cells", "ms", "CX, 256", "ms", "CX, 65,536", "ms"]
    show("Heat to t = 0.02, tolerance 0.001: counts, and CPU time to compile and count", header, rows)


def main():
    side_by_side()
    growth(
        "Upwind transport, tolerance 0.001",
        "{:,} cells",
        [1 << 4, 1 << 8, 1 << 16, 1 << 24],
        lambda cells, method: propagator(upwind(cells), TIME, method=method, growth=0.0),
    )
    growth(
        "Upwind transport on 64 cells",
        "1/{:.0e}",
        [1e2, 1e4, 1e6, 1e8],
        lambda digits, method: propagator(upwind(64), TIME, method=method, tolerance=1 / digits),
    )
    heat()


if __name__ == "__main__":
    main()
