"""The method `imaginary_time` damps the higher modes of a trial function before phase estimation (Li, §2.6).

It applies wherever `qpe` does, and finds the ground state from a poor trial function. `options.flow_time` is
the duration, by default about 2/λ₁. `solve` starts shorter, and lengthens it until the lowest eigenvalue is
the strongest. The flow cannot create an overlap, so the success probability is at most about the ground
state's share of the trial function. `auto` leaves it out.

The flow e^{−τ(A − s)} damps each mode against the ground state by e^{−τ(λ − λ₁)}. Phase estimation then reads
the eigenvalues of what is left. The flow is a polynomial of the matrix on which the walk runs, so it changes
the weights of the modes and no eigenvalue. A run in which it fails is known before the clock starts.

The shift s is a lower bound on λ₁, so that the ground state keeps the amplitude e^{−τ(λ₁ − s)}. Below s,
where no eigenvalue lies, the exponential is switched off, since a polynomial must stay bounded. The report's
`ground_bound` is an upper bound on λ₁. If no peak lies below it, the ground state was missed.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from qpde._arrays import Array
from qpde._errors import LimitError
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction
from qpde.compiler.spectrum import ground_bound, least_scale
from qpde.discretize.systems import Damping, Eigenproblem
from qpde.discretize.values import ROUNDING
from qpde.methods import qpe

_TIME, _LONGEST = 2.0, 40.0
"""The default and the greatest τ, in units of the time in which the ground state may lose a factor e."""
_DEPTH = 1e-6
"""The factor against the ground state, down to which the polynomial follows the damping."""
_FINEST = 1e-11
"""The least error of the polynomial."""


def construct(system: Eigenproblem, budget: Budget) -> Construction:
    shift, ceiling = _ground_range(system)
    if shift > 0 and ceiling:
        rate = max(ceiling - shift, shift)
    else:
        peak = system.weight.peak() if system.weight else 1.0
        rate = max(least_scale(system), -system.operator.elliptic().least_reaction / peak)
    time = system.options.flow_time or _TIME / rate
    if time * rate > _LONGEST:
        raise LimitError(
            f"options.flow_time: after {time:.3g}, the ground state may be below rounding. Give at most "
            f"{_LONGEST / rate:.2g}, or a better data.initial."
        )
    kept = math.exp(-time * (rate if ceiling is None else ceiling - shift))
    damping = Damping(partial(_decay, time, shift), max(_DEPTH * kept, _FINEST))
    built = qpe.construct(replace(system, damping=damping), budget)
    details = {**built.details, "flow_time": time} | ({} if ceiling is None else {"ground_bound": ceiling})
    return replace(built, system=system, details=details).noted(
        f"The trial function first flows for the imaginary time {time:.3g}. The probabilities of the "
        "eigenvalues are shares of the runs in which that succeeds."
    )


def _ground_range(system: Eigenproblem) -> tuple[float, float | None]:
    """A lower bound on the least eigenvalue, and an upper one if a formula gives it."""
    operator = system.operator.elliptic()
    least, peak = system.weight.bounds() if system.weight else (1.0, 1.0)
    if operator.decay > 0:
        return operator.decay / peak, ground_bound(operator, system.weight)
    return operator.decay / max(least, ROUNDING * peak), 0.0 if operator.singular else None


def _decay(time: float, shift: float, eigenvalue: Array) -> Array:
    """e^{−τ(λ − s)} times a smooth step. The step is within 0.3% of 1 for λ ≥ s, and the peak is near 2."""
    exponent = time * (shift - eigenvalue)
    return np.asarray(np.exp(exponent + log_ndtr(2.8 - 2 * exponent)))
