"""Transport: how the queries of upwinding grow, and advection on 128 points beside a published circuit."""

import math

import numpy as np

import qpde
from benchmarks._shared import exponent, show, timed

GENERAL = ("lchs", "schrodingerization", "moment", "history")
PULSE = "exp(-100*(x - 0.5)^2)"
PUBLISHED = ["Classiq's library, a prize entry", "", "9", "", "10,622", "", ""]
DIFFERENCES = """\
The published figure is quoted, not rerun. Only its 128 points, t = 1, qubits and CX are on record here, so
its data, speed, domain, scheme and accuracy may differ from ours. Our rows carry a Gaussian once round the
unit ring at speed 1, which is 128 cells, and include loading it. Their error is against the semi-discrete
solution, their CX assume that all qubits are connected, and their qubits include work qubits. The spectral
rows need a constant velocity and a periodic axis. The others query the stencil, whatever it is.
"""


def ring(cells, time=1.0, initial=PULSE, **keys):
    return qpde.Transport(
        qpde.Grid([cells]), boundary="periodic", velocity=[1], initial=initial, time=time, **keys
    )


def growth(title, label, problems):
    queries = [[qpde.compile(p, method).cost().queries for method in GENERAL] for p in problems.values()]
    rows = [[f"{x:g}", *(f"{q:,}" for q in row)] for x, row in zip(problems, queries, strict=True)]
    rows.append(["exponent", *(f"{exponent(list(problems), q):.2f}" for q in zip(*queries, strict=True))])
    show(f"Queries of upwind transport, tolerance 1e-3: {title}", [label, *GENERAL], rows)


def row(method, scheme, initial=PULSE, max_qubits=None):
    program = qpde.compile(ring(128, initial=initial, scheme=scheme), method, max_qubits=max_qubits)
    report = program.cost()
    name = method + (", rough data" if initial is not PULSE else "")
    counts = [name, scheme, str(report.qubits), f"{report.queries:,}", f"{report.cx:,}"]
    if program.encoding.block.width > 12:
        return [*counts, "not simulated", f"≤ {report.error_bound:.1e} (bound)"]
    result = qpde.run(program)
    return [*counts, f"{report.cx / math.sqrt(result.success):,.0f}", f"{result.errors['algorithm']:.1e}"]


def published():
    rough = np.random.default_rng(0).normal(size=128)
    rows = [
        PUBLISHED,
        row("spectral", "centered", max_qubits=9),
        row("spectral", "upwind", max_qubits=9),
        row("spectral", "centered", rough, max_qubits=9),
        row("hamiltonian", "centered"),
        row("hamiltonian", "centered", max_qubits=11),
        *(row(method, "upwind") for method in GENERAL),
    ]
    header = ["method", "scheme", "qubits", "queries", "CX", "CX/√success", "error"]
    show("Advection on 128 points to t = 1, tolerance 1e-3", header, rows)
    print(DIFFERENCES)


def main():
    growth("T = 1", "cells", {n: ring(n) for n in (64, 256, 1024, 4096, 16384)})
    growth("256 cells", "T", {time: ring(256, time) for time in (0.5, 1, 2, 4, 8)})
    print(f"{timed(published)[1]:.1f} CPU s")


if __name__ == "__main__":
    main()
