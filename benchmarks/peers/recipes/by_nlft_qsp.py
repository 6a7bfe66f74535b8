"""nlft-qsp: Weiss's completion and the inverse nonlinear FFT."""

import numpy as np
from nlft_qsp import ChebyshevQSPPhaseFactors

from benchmarks.peers._answers import phase_figures


def _solve(series):
    return np.array(ChebyshevQSPPhaseFactors.solve(series.tolist()).phi, dtype=float)


def phases(series):
    yield {"way": "ChebyshevQSPPhaseFactors", **phase_figures(_solve, series)}
