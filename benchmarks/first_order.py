"""How the queries of the elliptic methods grow with the grid: 1/h at first order, 1/h² for `direct`."""

import math

import qpde
from benchmarks._shared import exponent, show, timed

METHODS = ("mixed", "pseudoinverse", "factored", "direct")
CELLS = (16, 32, 64, 128, 256, 512, 1024)


def growth(dimension):
    problems = [qpde.Poisson(qpde.Grid([n] * dimension), source=1, tolerance=1e-3) for n in CELLS]
    reports = [[qpde.compile(problem, method).cost() for method in METHODS] for problem in problems]
    for title, key in (("Queries", "queries"), ("Upper bound on CX/√success", "cost_bound")):
        figures = [[getattr(report, key) for report in row] for row in reports]
        rows = [[str(n), *(f"{x:,.0f}" for x in row)] for n, row in zip(CELLS, figures, strict=True)]
        rows.append(
            ["exponent", *(f"{exponent(CELLS, column):.2f}" for column in zip(*figures, strict=True))]
        )
        show(f"{title}: −Δu = 1 in {dimension}D, tolerance 1e-3", ["cells an axis", *METHODS], rows)


def simulated(title, **data):
    problem, rows = qpde.Poisson(qpde.Grid([16]), tolerance=1e-3, **data), []
    for method in METHODS:
        program = qpde.compile(problem, method)
        result, seconds = timed(lambda program=program: qpde.run(program))
        report = program.cost()
        counts = (
            program.encoding.block.width,
            report.queries,
            report.cx,
            report.cx / math.sqrt(result.success),
        )
        measured = f"{result.success:.3f}", f"{result.errors['algorithm']:.1e}", f"{seconds:.2f}"
        rows.append([method, *(f"{count:,.0f}" for count in counts), *measured])
    header = ["method", "qubits on Aer", "queries", "CX", "CX/√success", "success", "error", "CPU s"]
    show(f"Simulated on 16 cells: {title}", header, rows)


def main():
    growth(1)
    growth(2)
    simulated("−u″ = 1 + x", source="1 + x")
    simulated("−u″ = 0 with u(0) = 1 and u(1) = 0", boundary={"left": {"dirichlet": 1}})


if __name__ == "__main__":
    main()
