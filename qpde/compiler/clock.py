"""The clock of a phase estimation, and the eigenvalues in its readings (Li, §1.8 and §2.4.3).

The clock starts in a Hann window, so the mean of a peak is far more exact than a tick. Eigenvalues that are
less than about three ticks apart merge into their weighted mean. A peak whose probability is below about
10⁻⁵, or within the noise of the shots, is not found.

So a clock may be far shorter than one reading needs, as long as the eigenvalues are well apart. The readings
show whether they are. The variance of a peak is that of the window plus that of the eigenvalues in it, and
some eigenvalue lies within the root of the latter from the mean (Weinstein's bound).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qpde._arrays import Array, Indices, Reals

_NEAR = 6
"""The ticks to either side of a peak's mean over which its variance is taken."""
_MARGIN = 2
"""The factor on Weinstein's bound that leaves room for the error of the coefficients."""


@dataclass(frozen=True)
class Peak:
    """An eigenvalue that phase estimation found.

    Attributes:
        value: The eigenvalue, or the weighted mean of several that the clock does not separate.
        probability: The share of the trial function that belongs to it.
        interval: The eigenvalues half a tick of the clock to either side, widened by the sampling error.
            With a coarser `resolution` it is as narrow as the tolerance, unless the peak holds several.
        window: The least and the greatest eigenvalue among the readings that belong to the peak.
    """

    value: float
    probability: float
    interval: tuple[float, float]
    window: tuple[float, float]

    @property
    def _reach(self) -> float:
        return (self.interval[1] - self.interval[0]) / 2


def strongest(peaks: Iterable[Peak]) -> Peak:
    return max(peaks, key=lambda peak: peak.probability)


@dataclass(frozen=True)
class Clock:
    """`bits` qubits from `first` up, whose reading y stands for λ = shift + span·sin²(πy/2^bits).

    The readings y and −y mirror each other. The clock starts in the window sin²; see `windowed_clock`.
    A reading counts only where the `flags` qubits below the clock, the loader's ancillas, are zero.

    If there is a `reach`, the walk is that of an inverse. Then span·sin² stands for 1/(λ − shift)², and the
    tolerance holds for λ − shift ≤ `reach`. If it is `linear`, the walk is that of the operator itself, and
    span·sin² stands for (λ − shift)². A single reading would hold the tolerance with `spared` more bits.
    """

    first: int
    bits: int
    shift: float
    span: float
    flags: int = 0
    reach: float = 0.0
    linear: bool = False
    spared: int = 0

    @property
    def ticks(self) -> int:
        return 1 << self.bits

    def eigenvalue(self, reading: Array | float) -> Reals:
        """The eigenvalue of a reading. For the inverse, the reading 0 counts as a quarter of a tick."""
        return self.of_sine(abs(np.sin(np.pi * np.asarray(reading) / self.ticks)))

    def of_sine(self, x: Array) -> Reals:
        """The eigenvalue at which the walk's matrix, over its alpha, has the singular value x."""
        if self.reach:
            least = (np.pi / 4 / self.ticks) ** 2
            return np.asarray(self.shift + (self.span * np.maximum(x**2, least)) ** -0.5)
        return np.asarray(self.shift + (math.sqrt(self.span) * x if self.linear else self.span * x**2))

    def half_tick(self, value: float) -> float:
        """How far half a tick moves an eigenvalue, on the clock with the spared bits."""
        distance, angle = value - self.shift, math.pi / (self.ticks << self.spared)
        if self.linear:
            return math.sin(angle) * math.sqrt(max(self.span - distance**2, 0.0)) / 2
        height = distance**-2 if self.reach else distance
        step = math.sin(angle) * math.sqrt(max(height * (self.span - height), 0.0))
        return step * distance**3 / 2 if self.reach else step

    def loss(self, value: float) -> float:
        """The factor by which an eigenvalue's relative error may exceed the tolerance, past the `reach`."""
        if not self.reach or value - self.shift <= self.reach:
            return 1.0
        cosine = math.sqrt(max(1 - 1 / (self.span * self.reach**2), 1e-4))
        return (value - self.shift) / self.reach / cosine

    def folded(self, probabilities: Reals) -> Reals:
        """The probabilities of the readings 0 … ticks/2, each with that of its mirror image."""
        readings = np.arange(self.ticks)
        return np.asarray(np.bincount(np.minimum(readings, self.ticks - readings), probabilities))

    def peaks(self, probabilities: Reals, shots: int = 0) -> tuple[Peak, ...]:
        """The peaks of a distribution over all readings, ascending. It is cut at its valleys."""
        folded = self.folded(probabilities)
        # The root of a frequency has the standard deviation 1/(2√shots), whatever its size.
        noise = 1.5 / math.sqrt(shots) if shots else 3e-3
        heights = np.sqrt(np.pad(folded, 1))
        tops = _prominent(heights, min(noise, heights.max())) - 1
        cuts = [int(low + folded[low:high].argmin()) for low, high in pairwise(tops)]
        parts = (np.arange(start, stop) for start, stop in pairwise([0, *cuts, len(folded)]))
        found = tuple(self._peak(part, folded, shots) for part in parts if folded[part].any())
        return found[::-1] if self.reach else found

    def _peak(self, readings: Array, folded: Reals, shots: int) -> Peak:
        """Over the readings of one eigenphase φ, the mean of sin²(πy/ticks) is b + (1 − 2b)·sin²(φ/2)."""
        weights = folded[readings]
        total, bias = float(weights.sum()), math.sin(math.pi / self.ticks) ** 2 / 3
        mean = float(weights @ np.sin(np.pi * readings / self.ticks) ** 2) / total
        centre = math.asin(math.sqrt(min(max((mean - bias) / (1 - 2 * bias), 0), 1))) * self.ticks / math.pi
        reach = (
            max(0.5 / 2**self.spared, _MARGIN * self._spread(centre, folded, shots)) if self.spared else 0.5
        )
        reach += 1.96 / math.sqrt(3 * shots * total) if shots else 0.0  # a reading's variance is 1/3
        around = np.clip(centre + reach * np.arange(-1, 2), 0, self.ticks / 2)
        low, value, high = np.sort(self.eigenvalue(around))
        distances = abs(readings - centre)
        first, last = np.sort(self.eigenvalue(readings[distances <= max(2, distances.min())][[0, -1]]))
        return Peak(float(value), total, (float(low), float(high)), (float(first), float(last)))

    def _spread(self, centre: float, folded: Reals, shots: int) -> float:
        """The standard deviation, in ticks, of the eigenvalues near a reading. Shots give an upper limit."""
        near = np.arange(max(round(centre) - _NEAR, 0), min(round(centre) + _NEAR + 1, len(folded)))
        height = math.sin(math.pi * centre / self.ticks) ** 2
        squares = (np.sin(np.pi * near / self.ticks) ** 2 - height) ** 2
        if not (total := folded[near].sum()):
            return _NEAR
        found = np.average(squares, weights=folded[near])
        excess = found - np.average(squares, weights=self._of_one(centre, near))
        if shots:
            excess += 1.96 * math.sqrt(
                np.average((squares - found) ** 2, weights=folded[near]) / (shots * total)
            )
        heights = np.clip(height + math.sqrt(max(excess, 0.0)) * np.array([-1, 1]), 0, 1)
        return float(abs(np.arcsin(np.sqrt(heights)) * self.ticks / math.pi - centre).max())

    def _of_one(self, centre: float, readings: Array) -> Reals:
        """The folded probabilities of some readings for a single eigenvalue, up to a factor."""
        window = np.sin(np.pi * np.arange(self.ticks) / self.ticks) ** 2
        turning = np.exp(2j * np.pi * centre * np.arange(self.ticks) / self.ticks)
        return np.asarray(self.folded(np.square(abs(np.fft.fft(window * turning))))[readings])

    def within(self, window: tuple[float, float]) -> Array:
        """Which readings stand for an eigenvalue in the window."""
        readings = np.arange(self.ticks)
        values = self.eigenvalue(np.minimum(readings, self.ticks - readings))
        slack = 1e-14 * (abs(values) if self.reach or self.linear else self.span)
        return np.asarray((window[0] - slack <= values) & (values <= window[1] + slack))


def _prominent(heights: Reals, least: float) -> Indices:
    """The tops from which the heights fall by `least` on either side before they rise any higher.

    This is `scipy.signal.find_peaks` with a prominence, whose import takes longer than many a run.
    """
    tops, top, valley = [], None, heights[0]
    values = heights.tolist()
    for place, height in enumerate(values):
        if top is None:
            valley = min(valley, height)
            top = place if height >= valley + least else None
        elif height > values[top]:
            top = place
        elif height <= values[top] - least:
            tops.append(top)
            top, valley = None, height
    return np.array(tops, dtype=np.int64)
