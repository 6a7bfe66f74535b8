"""Whether a run's measurements show that its circuit stopped too early, and how far the next should go."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from qpde.compiler.clock import Clock, Peak, strongest
from qpde.compiler.construction import Construction
from qpde.compiler.residual import Residual, ResidualNorm
from qpde.readout.accuracy import accuracy
from qpde.readout.decoder import Readings
from qpde.results.tables import Row

_LEAST_GROWTH = 1.25
"""The least factor by which the time of a relaxation grows from one circuit to the next."""
_BLIND_GROWTH = 4.0
"""The factor by which an imaginary time grows while the ground state is not seen."""
_DOMINANCE = 9
"""The ratio of the ground state's probability to that of its rival, at which a longer flow aims."""
_MORE_BITS = 2
"""The bits that a clock gains if it has merged eigenvalues."""
_CURES = {"resolution": "Lower", "flow_time": "Give a better data.initial, or raise"}


class Shortfall(NamedTuple):
    """The `reason` why a circuit is too short, the `option` that lengthens it, and the `value` to try."""

    reason: str
    option: str
    value: float


def shortfall(built: Construction, readings: Readings) -> Shortfall | None:
    if built.residual and readings.residual:
        return _of_residual(built.residual, readings.residual)
    if built.clock and not readings.shots and (found := _of_clock(built, built.clock, readings.eigenvalues)):
        return found
    if built.clock and "flow_time" in built.details:
        return _of_ground_state(built, readings.eigenvalues)
    return None


def _of_clock(built: Construction, clock: Clock, peaks: tuple[Peak, ...]) -> Shortfall | None:
    """The strongest peak and the lowest must each be as narrow as one eigenvalue makes it."""
    known = accuracy(built, {})
    for peak in (strongest(peaks), peaks[0]) if clock.spared else ():
        if peak._reach > clock.loss(peak.value) * (known.of_eigenvalue(peak.value) or 0.0):
            reason = f"The clock is too short to separate the eigenvalues near {peak.value:.4g}"
            return Shortfall(reason, "resolution", built.error * 2 ** max(clock.spared - _MORE_BITS, 0))
    return None


def _of_residual(residual: Residual, found: ResidualNorm) -> Shortfall | None:
    """An assumed condition number is doubled. In a flow the residual falls about exponentially in time."""
    if found.low <= residual.allowed:
        return None
    reason = (
        f"At a {residual.option.replace('_', ' ')} of {residual.value:.3g}, the residual is "
        f"{found.value:.2g} of the load, where {residual.allowed:.2g} is allowed"
    )
    if residual.sufficient == math.inf:
        return Shortfall(reason, residual.option, 2 * residual.value)
    growth = 1.1 * math.log(residual.allowed) / math.log(min(found.value, 0.9))
    time = residual.value * max(growth, _LEAST_GROWTH)
    return Shortfall(reason, residual.option, min(time, residual.sufficient))


def _of_ground_state(built: Construction, peaks: tuple[Peak, ...]) -> Shortfall | None:
    """The lowest peak must lie below the bound on the least eigenvalue, and must be the strongest.

    A further time t multiplies the ratio of two peaks by e^{2t·Δλ}.
    """
    time, bound = float(built.details["flow_time"]), float(built.details.get("ground_bound", math.inf))
    lowest, rival = peaks[0], strongest(peaks)
    slack = built.error * max(abs(lowest.value), float(built.details["least_scale"]))
    if lowest.interval[0] - slack > bound:
        reason = (
            f"The least eigenvalue is at most {bound:.4g}, but the lowest that was found is "
            f"{lowest.value:.4g}, so data.initial has next to nothing of the ground state"
        )
        return Shortfall(reason, "flow_time", _BLIND_GROWTH * time)
    if rival is lowest:
        return None
    reason = f"The fields belong to the eigenvalue {rival.value:.4g}, not to the lowest, {lowest.value:.4g}"
    further = math.log(_DOMINANCE * rival.probability / lowest.probability) / (rival.value - lowest.value) / 2
    return Shortfall(reason, "flow_time", time + further)


def stopping_warnings(built: Construction, readings: Readings) -> Iterator[str]:
    if found := shortfall(built, readings):
        cure = _CURES[found.option] if built.clock else "Do not rely on the result. Raise"
        yield f"{found.reason}. {cure} options.{found.option}, as `qpde.solve` does."


def residual_row(residual: Residual, found: ResidualNorm) -> Row:
    verdict = f"{residual.allowed:.2g} is allowed"
    if found.low <= residual.allowed < found.high:
        verdict += f", and the shots show only that it is below {found.high:.2g}"
    return "residual", f"{found.value:.2e}", f"‖b − Au‖ / ‖b‖, as the circuit measures it; {verdict}"
