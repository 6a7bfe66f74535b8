"""The T gates of the circuits for error-corrected devices, beside the first release's.

That release built no such circuit. Its figure is a model, in which each rotation is synthesized on its own to
an error ten times that which is allowed here, and each AND takes as many T gates to undo as to do.
"""

import numpy as np

import qpde


def programs():
    huge = qpde.Grid([2**20])
    table = np.random.default_rng(0).uniform(1, 2, 1023)
    problems = {
        "Poisson, a = 1 + x, 2²⁰ cells": (qpde.Poisson(huge, diffusion="1 + x", source=1), "factored"),
        "Poisson, a = 1, 2²⁰ cells": (qpde.Poisson(huge, source="1 + x"), "factored"),
        "the same by its modes": (qpde.Poisson(huge, source="1 + x"), "spectral"),
        "Poisson, a = 1 + xy, 256² cells": (
            qpde.Poisson(qpde.Grid([256, 256]), diffusion="1 + x*y", source=1),
            "factored",
        ),
        "heat from a random table, 1,024 cells": (
            qpde.Heat(qpde.Grid([1024]), initial=np.pad(table, 1), time=1e-4),
            "factored",
        ),
    }
    return {name: qpde.compile(problem, method) for name, (problem, method) in problems.items()}


def modelled():
    return {name: [program.cost().t, program.cost().qubits] for name, program in programs().items()}


def main():
    from benchmarks._release import at_release
    from benchmarks._shared import show, timed

    released, rows = at_release("benchmarks.corrected", "modelled"), []
    for name, program in programs().items():
        report, seconds = timed(lambda program=program: qpde.fault_tolerant(program))
        t, qubits = released[name]
        rows.append((name, report.run.t, t, report.run.t / t, report.run.logical_qubits, qubits, seconds))
    header = ("problem", "T", "release's T", "ratio", "logical qubits", "release's", "seconds to count")
    show("T gates of one run", header, rows)
