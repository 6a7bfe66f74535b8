"""Phase finding: time and error against degree, beside nlft-qsp and pyqsp where they are installed.

Run as `python benchmarks/phases.py`. Times are CPU seconds; qpde's and pyqsp's include the check of
the response. Errors come from multiplying out the phases at 101 points.
"""

import importlib.util
import time
from collections.abc import Callable

import numpy as np
from rich.console import Console
from rich.table import Table

from qpde._arrays import Array, Reals
from qpde.polynomials import Polynomial, inverse_square, phase_factors

POINTS = np.sin(np.pi / 2 * np.linspace(0, 1, 101) ** 3)  # crowded near 0, where the polynomial lives


def polynomial_of_degree(degree: int) -> Polynomial:
    """The approximation of 1/x² that Poisson problems use, with the gap that gives this degree."""
    gap = 1.02 * 1e-4 * inverse_square(1e-4, 1e-3).degree / degree
    p = inverse_square(gap, 1e-3)
    series = np.pad(p.coefficients, (0, max(0, degree - p.degree)))[: degree + 1]
    return Polynomial(degree, 0, 1.0, p.error / p.scale, lambda: series)


def response(phases: Array, diagonal: complex, off_diagonal: complex) -> Reals:
    """Re ⟨0|⋯|0⟩ for the signal [[x, off_diagonal·s], [off_diagonal·s, diagonal·x]], s = √(1 − x²)."""
    x, sine = POINTS, off_diagonal * np.sqrt(1 - POINTS**2)
    up, down = np.exp(1j * phases[0]) + 0 * x, 0j * x
    for turn in np.exp(1j * phases[1:]):
        up, down = (x * up + sine * down) * turn, (sine * up + diagonal * x * down) / turn
    return up.real


def by_nlft_qsp(p: Polynomial) -> Array:
    from nlft_qsp import ChebyshevQSPPhaseFactors

    return np.array(ChebyshevQSPPhaseFactors.solve(p.coefficients.tolist()).phi, dtype=float)


SOLVERS: dict[str, tuple[Callable[[Polynomial], Array], tuple[complex, complex], int]] = {
    # module: the solver, its signal operator, and the largest degree that is worth waiting for
    "qpde": (phase_factors, (-1, 1), 100_000),
    "nlft_qsp": (by_nlft_qsp, (1, 1j), 10_156),
    "pyqsp": (lambda p: phase_factors(p, solver="pyqsp"), (-1, 1), 130),
}


def main() -> None:
    table = Table("degree", "solver", "seconds", "× qpde", "error", title="Phase factors")
    installed = {name: solver for name, solver in SOLVERS.items() if importlib.util.find_spec(name)}
    for solve, _, _ in installed.values():
        solve(Polynomial.from_chebyshev([0, 0.5, 0, 0.1]))  # imports are not timed
    for degree in (130, 1_000, 10_156, 100_000):
        p, seconds = polynomial_of_degree(degree), {}
        for name, (solve, signal, most) in installed.items():
            if degree <= most:
                start = time.process_time()
                phases = solve(p)
                seconds[name] = time.process_time() - start
                error = np.abs(response(phases, *signal) - p(POINTS)).max()
                ratio = seconds[name] / max(seconds["qpde"], 1e-6)
                table.add_row(f"{degree:,}", name, f"{seconds[name]:.3f}", f"{ratio:.0f}", f"{error:.0e}")
        table.add_section()
    table.caption = ", ".join(f"{name} is not installed" for name in SOLVERS if name not in installed)
    Console().print(table)


if __name__ == "__main__":
    main()
