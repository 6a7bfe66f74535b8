"""Raising the success probability, without losing the solution's scale (Li, §1.10 and §1.12).

The state is a matrix with one column, whose one singular value x is the amplitude of success. QSVT with an
odd polynomial p(x) ≈ gain·x multiplies the vector by a known gain, so that results stay in physical units.
p must be linear only between the bounds on x that are known without solving.

So the gain is only as good as the upper bound, which comes from the lowest eigenvalue. It is large for smooth
data that has decayed, and small for data that oscillates.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander
from scipy.optimize import linprog

from qpde._arrays import Reals
from qpde._errors import InputError
from qpde.compiler.construction import Construction
from qpde.discretize.norms import NormBounds
from qpde.encodings._encoding import Encoding
from qpde.encodings._qsvt import qsvt
from qpde.encodings._space import POINT
from qpde.polynomials import Polynomial

_DEGREES = (3, 5, 7, 9, 13, 17, 25, 33, 47, 63)
_AIM = 0.9
"""The amplitude to which the upper bound is raised."""
_LEAST_GAIN = 1.05


def amplified(built: Construction, tolerance: float, given: float | None = None) -> Construction:
    """The same solution with a smaller normalization, and with `tolerance` more error.

    `given` is a user's bound on the norm of the state.
    """
    if given is not None:
        built = _bounded(built, given)
    if built.norms.greatest == math.inf:
        return built.noted("Not amplified: the method knows no upper bound on the solution's norm.")
    greatest = built.norms.greatest + built.error * (built.scale or built.norms.greatest)
    sensitivity = greatest / built.scale if built.scale else 1 + built.error
    state, left, uses = built.state, min(tolerance / sensitivity, 0.1), 1
    least = math.sqrt(built.success_bound) * state.alpha
    stages = max(math.ceil(math.log(state.alpha / greatest, 8)), 1)
    error = math.expm1(math.log1p(left) / stages)
    for stage in range(stages if error else 0):
        if greatest / state.alpha * _LEAST_GAIN > _AIM:
            break
        slack = (1 + error) ** stage
        line = _line(
            min(least, greatest) / slack / state.alpha, min(greatest * slack / state.alpha, 1), error
        )
        if line is None:
            break
        state, uses = _transformed(state, line), uses * line.degree
    if state is built.state:
        bound = min(greatest / state.alpha, 1) ** 2
        reason = f"the success probability may be as high as {bound:.2g}, and this tolerance leaves no gain"
        return built.noted(f"Not amplified: {reason}.")
    details = {"amplification_gain": built.state.alpha / state.alpha, "amplification_degree": uses}
    built = built if built.offsets else replace(built, lifted=None)  # observables then gain from it too
    return replace(built, state=state, error=built.error + tolerance, details={**built.details, **details})


def _bounded(built: Construction, greatest: float) -> Construction:
    if built.clock:
        raise InputError("amplify: every run of a phase estimation succeeds; leave it out")
    if greatest < built.norms.least:
        raise InputError(f"amplify: the norm is at least {built.norms.least:.6g}; give an upper bound on it")
    note = f"The error bound holds only if the solution's norm is at most {greatest:.6g}, as given."
    return replace(built, norms=built.norms & NormBounds(greatest=greatest)).noted(note)


def _transformed(state: Encoding, line: Polynomial) -> Encoding:
    """The same vector, from a polynomial with scale·p(x) ≈ x."""
    raised = qsvt(replace(state, columns=POINT, error=0.0), line) * state.alpha
    return raised._approximating(state.matrix, state.error + line.error * state.alpha)


def _line(low: float, high: float, error: float) -> Polynomial | None:
    """The lowest of the degrees that reaches the aim, or else the one with the greatest gain."""
    found = []
    for degree in _DEGREES:
        if (degree * high >= _AIM or degree == _DEGREES[-1]) and (
            line := _steepest(degree, low, high, error)
        ):
            found.append(line)
            if high / line.scale >= _AIM:
                break
    best = min(found, key=lambda line: line.scale, default=None)
    return best if best and best.scale * _LEAST_GAIN < 1 else None


def _steepest(degree: int, low: float, high: float, error: float) -> Polynomial | None:
    """Maximize g subject to |p| ≤ 1 on [0, 1] and |p(x)/x − g| ≤ error·g on [low, high]."""

    def points(count: int) -> Reals:
        angles = np.pi / 2 * (np.arange(count) + 0.01) / (count - 0.98)  # p(x)/x has no value at 0
        return np.asarray(low + (high - low) * np.sin(angles) ** 2)

    x = points(2 * degree + 8)
    slopes = chebvander(x, degree)[:, 1::2] / x[:, None]
    values = chebvander(np.cos(np.linspace(0, np.pi / 2, 4 * degree)), degree)[:, 1::2]
    rows = [np.column_stack([sign * values, np.zeros(len(values))]) for sign in (1, -1)]
    rows += [np.column_stack([s * slopes, np.full(len(x), -s - 0.8 * error)]) / error**0.5 for s in (1, -1)]
    limits = np.repeat([1.0, 0.0], [2 * len(values), 2 * len(x)])
    aim = -np.eye(values.shape[1] + 1)[-1]
    solution = linprog(aim, np.vstack(rows), limits, bounds=(None, None), options={"presolve": False}).x
    if solution is None or solution[-1] <= 1:
        return None
    series, x = np.zeros(degree + 1), points(64 * degree)
    series[1::2] = solution[:-1] / solution[-1]
    if not abs(chebval(x, series) / x - 1).max() <= error:
        return None
    return replace(Polynomial.from_chebyshev(series), error=error * high)
