"""Small problems as users pose them: the wall time of `qpde solve` over that on 8 cells, and its memory.

The last columns set the forecast of `qpde estimate` beside the time of the one run that it is for.
"""

import statistics
import tempfile
import time
from pathlib import Path

import qpde
from benchmarks._shared import command, show
from qpde.backends.forecast import forecast
from qpde.backends.stopping import first_attempt

YARDSTICK = 'equation = "poisson"\ngrid.cells = [8]\ndata.source = 1'
PROBLEMS = {
    "A rod of 1,000 cells": 'equation = "poisson"\ngrid.cells = [1000]\ndata.source = 1',
    "A plate of 100 × 100 cells": 'equation = "poisson"\ngrid.cells = [100, 100]\ndata.source = 1',
    "Sound in a duct": """equation = "poisson"
        grid.cells = [50]
        boundary = { left = { neumann = 1 }, right = "neumann" }
        data.reaction = -85.4""",
    "A tubular reactor": """equation = "poisson"
        grid.cells = [100]
        boundary = { left = { robin = 3, flux = 3 }, right = "neumann" }
        data = { velocity = [3], reaction = 2 }
        options.scheme = "centered" """,
    "Heat in a wind": """equation = "heat"
        time = 0.1
        grid.cells = [64]
        data = { velocity = [1], initial = "sin(pi*x)" }""",
    "The price of a put": """equation = "heat"
        time = 1
        grid = { cells = [30], lengths = [300] }
        boundary.left.dirichlet = "100*exp(-0.05*t)"
        data = { diffusion = "0.02*x^2", velocity = ["-0.01*x"], reaction = 0.05, initial = "max(100-x, 0)" }
        options.scheme = "centered" """,
    "An Ornstein–Uhlenbeck density": """equation = "heat"
        time = 1
        grid = { cells = [40], lengths = [8], origin = [-4] }
        data = { diffusion = 0.5, velocity = ["-x"], reaction = -1, initial = "exp(-2*(x - 1)^2)" }
        options.scheme = "centered" """,
    "A pulse into an absorbing layer": """equation = "wave"
        time = 0.1
        grid = { cells = [50], lengths = [1000] }
        data = { speed = 1500, initial = "exp(-((x - 500)/50)^2)" }
        options.absorbing_layer = 150""",
    "A pulse in two layers of rock": """equation = "wave"
        time = 0.2
        grid = { cells = [32, 32], lengths = [1000, 1000] }
        data.speed = "where(y < 500, 1500, 2500)"
        data.initial = "exp(-((x - 500)^2 + (y - 500)^2)/8000)"
        options.absorbing_layer = 100""",
    "An electron in a box": """equation = "eigen"
        grid = { cells = [20], lengths = [1e-9] }
        data.diffusion = 6.1e-39""",
    "Mathieu's equation": """equation = "eigen"
        grid = { cells = [32], lengths = [6.283185307179586] }
        boundary.default = "periodic"
        data.reaction = "10*cos(2*x)" """,
}


def measured(path, unit):
    """The figures of one problem, and its ratio of times."""
    program = first_attempt(qpde.compile(qpde.load(path)))
    expected = forecast(program._construction)
    start = time.perf_counter()
    qpde.run(program)
    taken = time.perf_counter() - start
    _, seconds, peak = command("solve", path)
    figures = (f"{x:.3g}" for x in (seconds / unit, peak, expected.seconds, taken))
    return (program.method, expected.qubits, *figures), seconds / unit


def main():
    rows, ratios = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text(YARDSTICK)
        unit = statistics.median(command("solve", path)[1] for _ in range(3))
        for name, text in PROBLEMS.items():
            path.write_text(text)
            figures, ratio = measured(path, unit)
            rows.append((name, *figures))
            ratios.append(ratio)
    mean = statistics.geometric_mean(ratios)
    title = f"Over {unit:.2f} s on 8 cells; the geometric mean is {mean:.2f}"
    show(title, ("problem", "method", "qubits", "time", "MiB", "forecast, s", "run, s"), rows)


if __name__ == "__main__":
    main()
