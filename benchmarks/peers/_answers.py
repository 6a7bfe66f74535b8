"""The problems and their closed-form answers, which no tool has a part in.

Poisson is −u″ = 1, and heat is u_t = u″ from u = 1, on (0, 1) with zero ends and three-point differences.
"""

import resource

import numpy as np
from numpy.polynomial import chebyshev

TOLERANCE = 1e-3
HEAT_TIME = 0.01
POINTS = np.sin(np.pi / 2 * np.linspace(0, 1, 101) ** 3)  # crowded near 0, where the polynomial lives


def timed(call):
    """The result of a call, and the processor seconds that it took."""
    start = _processor_seconds()
    result = call()
    return result, _processor_seconds() - start


def _processor_seconds():
    """Under a limit on processor time, `time.process_time` moves only in ticks of some milliseconds."""
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_utime + usage.ru_stime


def second_difference(vector, periodic):
    """tridiag(−1, 2, −1) times a vector."""
    padded = np.pad(vector, 1, "wrap" if periodic else "constant")
    return 2 * vector - padded[:-2] - padded[2:]


def condition(cells):
    """4 over the least eigenvalue of tridiag(−1, 2, −1) on the inner nodes."""
    return 1 / np.sin(np.pi / (2 * cells)) ** 2


def distance(found, wanted):
    """The norm of the difference at the best global phase, which exported circuits do not all keep."""
    return float(np.linalg.norm(found * np.exp(1j * np.angle(np.vdot(found, wanted))) - wanted))


def poisson_error(u):
    """Relative to the solution x(1 − x)/2, on which the differences are exact."""
    x = np.linspace(0, 1, len(u) + 2)[1:-1]
    exact = x * (1 - x) / 2
    return distance(u, exact) / np.linalg.norm(exact)


def heat_error(u):
    """From the sine series of the discrete problem, relative to the initial data."""
    cells, k = len(u) + 1, np.arange(1, len(u) + 1)
    modes = np.sqrt(2 / cells) * np.sin(np.pi * np.outer(k, k) / cells)
    decay = np.exp(-HEAT_TIME * (2 * cells * np.sin(np.pi * k / (2 * cells))) ** 2)
    return distance(u, modes @ (decay * modes.sum(axis=1))) / np.sqrt(len(u))


def heat_series(cells):
    """The shortest Chebyshev series of e^{τ(x − 1)} within the tolerance, for x = tridiag(½, 0, ½)."""
    series = chebyshev.chebinterpolate(lambda x: np.exp(2 * HEAT_TIME * cells**2 * (x - 1)), 4 * cells)
    return series[np.cumsum(np.abs(series[::-1]))[::-1] > TOLERANCE]


def response_error(phases, series, signal="W"):
    """How far Re ⟨0|e^{iφZ} S ⋯ S e^{iφZ}|0⟩ is from a Chebyshev series, by multiplying out at 101 points.

    With s = √(1 − x²), the signal S is "W" = [[x, is], [is, x]] or "R" = [[x, s], [s, −x]].
    """
    diagonal, off_diagonal = {"W": (1, 1j), "R": (-1, 1)}[signal]
    x, sine, turns = POINTS, off_diagonal * np.sqrt(1 - POINTS**2), np.exp(1j * np.asarray(phases))
    up, down = turns[0] + 0 * x, 0j * x
    for turn in turns[1:]:
        up, down = (x * up + sine * down) * turn, (sine * up + diagonal * x * down) / turn
    return float(np.abs(up.real - chebyshev.chebval(x, series)).max())


def phase_figures(solve, series, signal="W"):
    """A solver's error and its least time in up to five runs, after a small one that does its imports."""
    solve(np.array([0.3, 0, 0.1, 0, 0.05]))
    series, times = np.asarray(series), []
    while len(times) < 5 and sum(times) < 3:
        phases, seconds = timed(lambda: solve(series))
        times.append(seconds)
    return {"build": min(times), "error": response_error(phases, series, signal)}
