"""pyqsp: Newton's method on symmetric phases, which its README recommends."""

import numpy as np
from pyqsp.sym_qsp_opt import newton_solver

from benchmarks.peers._answers import phase_figures


def solve(series):
    parity = (len(series) - 1) % 2
    angles = np.array(newton_solver(series[parity::2], parity)[-1].full_phases, dtype=float)
    angles[0] -= np.pi / 2  # its polynomial is the imaginary part
    return angles


def phases(series):
    yield {"way": "sym_qsp", **phase_figures(solve, series)}
