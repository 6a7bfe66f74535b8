"""Phase finding: time and error against degree. `peers` sets other solvers beside it.

Times are CPU seconds, with the check of the response. Errors come from multiplying out the phases.
"""

import numpy as np

from benchmarks._shared import exponent, show, timed
from benchmarks.peers._answers import response_error
from qpde.polynomials import Polynomial, inverse_square, phase_factors

DEGREES = (130, 1_000, 10_156, 100_000)


def polynomial_of_degree(degree):
    """The approximation of 1/x² that Poisson problems use, with the gap that gives this degree."""
    gap = 1.02 * 1e-4 * inverse_square(1e-4, 1e-3).degree / degree
    p = inverse_square(gap, 1e-3)
    series = np.pad(p.coefficients, (0, max(0, degree - p.degree)))[: degree + 1]
    return Polynomial(degree, 0, 1.0, p.error / p.scale, lambda: series)


def main():
    rows = []
    for degree in DEGREES:
        p = polynomial_of_degree(degree)
        phases, seconds = timed(lambda p=p: phase_factors(p))
        rows.append((degree, seconds, f"{response_error(phases, p.coefficients, 'R'):.0e}"))
    show("Phase factors", ("degree", "seconds", "error"), rows)
    print(f"Time grows as degree^{exponent(DEGREES, [row[1] for row in rows]):.2f}.\n")
