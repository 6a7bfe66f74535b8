"""Which tool is given which problem, and the run of one such case."""

import json
import os
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.phases import polynomial_of_degree

PROBLEMS = ("laplacian", "bpx", "poisson", "heat", "phases")
WAYS = {
    "poisson": {
        "qpde": ("auto", "factored", "direct"),
        "qrisp": ("inv",),
        "pennylane": ("QSVT, poly_to_angles", "QSVT, pyqsp's phases"),
        "unitaria": ("Pseudoinverse of A", "Pseudoinverse of G, twice"),
    },
    "heat": {"qpde": ("auto", "factored", "direct"), "qrisp": ("GQET",), "unitaria": ("QSVT of G",)},
}
RUNS = 9
PYQSP_DEGREE = 2000
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS", "NUMBA_NUM_THREADS")


@dataclass
class Case:
    """A tool on a problem. Cases with the same `label` are compared; `figures` are what came out."""

    tool: str
    problem: str
    label: str
    arguments: dict
    figures: dict = field(default_factory=dict)
    runs: list = field(default_factory=list)

    def needs_run(self, limit):
        """Times vary from run to run, so a solution is repeated, within the limit."""
        if not self.runs:
            return "status" not in self.figures
        count = len(self.runs) + 1
        return "simulation" in self.runs[-1] and count <= RUNS and count * total_seconds(self.runs[0]) < limit

    def run(self, python, limit):
        """Run it once more. The figures are those of the run with the median time."""
        self.runs.append(self._once(python, limit))
        finished = sorted((run for run in self.runs if "simulation" in run), key=total_seconds)
        self.figures |= finished[len(finished) // 2] if finished else self.runs[0]

    def _once(self, python, limit):
        """The figures from a single-threaded process, which gets `limit` processor seconds."""
        request = {"tool": self.tool.replace("-", "_"), "problem": self.problem, "arguments": self.arguments}
        done = subprocess.run(
            [python, "-m", "benchmarks.peers._worker"],
            input=json.dumps({**request, "limit": limit}),
            capture_output=True,
            text=True,
            cwd=Path(__file__).parents[2],
            env=os.environ | dict.fromkeys(THREADS, "1") | {"QISKIT_PARALLEL": "FALSE"},
        )
        figures = {}
        for line in done.stdout.splitlines():
            figures |= json.loads(line)
        if done.returncode:
            figures["status"] = f"failed: {done.stderr.strip()[-90:] or done.returncode}"
        return figures


def total_seconds(figures):
    return figures["build"] + figures.get("simulation", 0)


def cases():
    for ends in ("periodic", "Dirichlet"):
        for bits in (4, 10, 20):
            arguments = {"bits": bits, "periodic": ends == "periodic"}
            for tool in ("qpde", "qrisp", "pennylane", "unitaria"):
                yield Case(tool, "laplacian", f"{ends}, n = {bits}", arguments)
    for levels in (3, 4, 5):
        for tool in ("qpde", "unitaria"):
            yield Case(tool, "bpx", f"{2**levels - 1} unknowns", {"levels": levels})
    for problem, cells in ("poisson", 8), ("poisson", 32), ("heat", 32):
        label = f"{problem.title()}, {cells} cells"
        for tool, ways in WAYS[problem].items():
            for way in ways:
                yield Case(tool, problem, label, {"cells": cells, "way": way}, {"way": way})
    for degree in (130, 10_156):
        arguments = {"series": polynomial_of_degree(degree).coefficients.tolist()}
        for tool in ("qpde", "nlft-qsp", "qsppack", "pyqsp"):
            skipped = tool == "pyqsp" and degree > PYQSP_DEGREE
            figures = {"status": "not run: its Newton steps are dense"} if skipped else {}
            yield Case(tool, "phases", f"degree {degree:,}", arguments, figures)
