"""A filter's diagonal by reversible arithmetic (Li, §2.3), in gates polynomial in qubits and precision bits.

Each axis evaluates its symbol from the mode's index, an adder sums them to λ, a further evaluation gives
the angle, each bit of the angle controls a rotation, and all is uncomputed. With one axis, the angle is a
function of the index directly.

An evaluation is a piecewise polynomial. A walk over the leading bits of its argument finds a dyadic interval
and writes that piece's coefficients, and Horner's rule runs on adders. The degree and the lengths of the
words follow from the tolerance. It takes tens to thousands of qubits, so only a matrix-product state
simulates it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from qpde._arrays import Reals
from qpde._errors import LimitError
from qpde.blocks.block import Control, Step, around, on
from qpde.blocks.elementary import X, phase, ry, when
from qpde.encodings._filters._modes import Band, Spectrum, SymbolFunction
from qpde.encodings._filters._response import Response, part
from qpde.encodings._filters._table import LEAST_PEAK, Core, Wiring, rounding
from qpde.polynomials._pieces import Pieces, fit
from qpde.primitives._arithmetic import Evaluation, adder, register_size

HEADROOM = 1.05
"""An amplitude is scaled to stay this far below 1, where arccos is not smooth."""
_PROBES = 4096


@dataclass
class Allocator:
    """An allocator of qubits for arithmetic. Scratch qubits, which evaluations leave clean, are shared."""

    free: int
    scratch: list[int] = field(default_factory=list)

    def take(self, count: int) -> range:
        self.free += count
        return range(self.free - count, self.free)

    def clean(self, count: int) -> list[int]:
        self.scratch += self.take(max(count - len(self.scratch), 0))
        return self.scratch[:count]

    def evaluate(
        self, pieces: Pieces, inputs: Sequence[int], word: tuple[int, int] | None = None
    ) -> tuple[Step, range]:
        """The step that evaluates a piecewise polynomial, and its output. `word` is (binary places, size)."""
        fraction, size = word or _word([pieces])
        block = Evaluation(pieces, len(inputs), fraction, size)
        registers = self.take(block.width - block.scratch - len(inputs))
        return on(block, inputs, registers, self.clean(block.scratch)), registers[:size]

    def add(self, terms: Sequence[tuple[Pieces, Sequence[int]]]) -> tuple[list[Step], range, int]:
        """The steps that sum some evaluations, the register of the sum, and its binary places."""
        word = _word([pieces for pieces, _ in terms])
        evaluated = [self.evaluate(pieces, inputs, word) for pieces, inputs in terms]
        total, *others = (result for _, result in evaluated)
        sums = [on(adder(len(total)), other, total, self.clean(1)) for other in others]
        return [step for step, _ in evaluated] + sums, total, word[0]


def _word(fits: Sequence[Pieces]) -> tuple[int, int]:
    fraction = max(pieces.fraction for pieces in fits)
    return fraction, register_size(sum(pieces.magnitude for pieces in fits), fraction)


def by_arithmetic(wiring: Wiring, responses: Sequence[Response], tolerance: float) -> Core:
    """The filter's diagonal, with one evaluation for each factor that some response has, all from one λ."""
    bounds = [max(float(response.bound(wiring.spectrum.lowest)), LEAST_PEAK) for response in responses]
    peaks = [HEADROOM * b if g.amplitude else 1.0 for g, b in zip(responses, bounds, strict=True)]
    angles = {
        kind: [partial(_angle, kind, g, peak) for g, peak in zip(responses, peaks, strict=True)]
        for kind in ("amplitude", "cosine", "beat", "phase", "turn")
        if any(getattr(response, kind) for response in responses)
    }
    allocator, share = Allocator(wiring.free), tolerance / max(len(angles) + len(wiring.lossy), 1)
    compensations = [_compensation(band, allocator, share) for band in wiring.lossy]
    peaks = [peak * math.prod(scale for _, scale in compensations) for peak in peaks]
    frame: list[Step] = []
    argument = list(wiring.bands[0].index)
    eigenvalue: SymbolFunction = partial(_of_index, wiring)
    if len(wiring.bands) > 1:
        share /= 2
        functions = [angle for row in angles.values() for angle in row]
        probes = np.append(_probes(wiring), [value for g in responses for value in g.sharpest])
        frame, argument, eigenvalue = _summed(
            wiring, allocator, *_precision(wiring, functions, probes, share)
        )
    probed = _probes(wiring)
    share -= max((rounding(angle(probed), share) for angle in chain(*angles.values())), default=0.0)
    turns = [step for steps, _ in compensations for step in steps]
    for kind, row in angles.items():
        pieces = fit([partial(_composed, angle, eigenvalue) for angle in row], len(argument), share)
        step, result = allocator.evaluate(pieces, [*argument, *wiring.label])
        frame.append(step)
        target = None if kind == "phase" else wiring.turned if kind == "turn" else allocator.take(1)[0]
        turns += rotations(result, pieces.fraction, target, wiring.turning if kind == "turn" else ())
    signed = [on(X, band.index[-1]) for band in wiring.bands]  # from k + W to k in two's complement
    return Core(around(signed + frame, turns), peaks, tolerance, tuple(b for b in wiring.bands if b.lopsided))


def _compensation(band: Band, allocator: Allocator, tolerance: float) -> tuple[list[Step], float]:
    """The steps that multiply by a lossy band's compensation over a scale, and that scale."""
    if band.greatest_compensation - 1 <= tolerance:
        return [], 1.0
    scale = HEADROOM * band.greatest_compensation
    pieces = fit([lambda k: np.arccos(band.compensation(k) / scale)], band.bits, tolerance)
    step, result = allocator.evaluate(pieces, band.index)
    return around([step], rotations(result, pieces.fraction, allocator.take(1)[0])), scale


def direction_by_arithmetic(wiring: Wiring, tolerance: float) -> Core:
    """The rotation by φ = arctan(e^{x/2}), where x = log(λ − σ) − log σ for the last line's symbol σ.

    A zero counts as `tiny`, which is too far below the other values to matter. φ moves by a quarter of x.
    """
    *others, last = wiring.bands
    allocator, shift = Allocator(wiring.free), wiring.spectrum.shift
    least = min(float(_symbol(band, np.array(0 if band.line.offset else 1))) for band in wiring.bands)
    tiny = (tolerance / 8) ** 2 * least

    def log(function: SymbolFunction, sign: int, x: Reals) -> Reals:
        return np.asarray(sign * np.log(np.maximum(function(x), tiny)))

    def direction(x: Reals) -> Reals:
        if not others:
            return np.asarray(np.arctan2(math.sqrt(shift), np.sqrt(_symbol(last, x))))
        return np.asarray(np.arctan(np.exp(np.clip(np.ldexp(x, -fraction - 1), -99, 99))))

    frame: list[Step] = []
    argument, fraction = list(last.index), 0
    if others:
        rest = replace(wiring, spectrum=Spectrum(wiring.spectrum.lines[:-1], shift), bands=tuple(others))
        below: SymbolFunction = partial(_of_index, rest)
        inputs = list(others[0].index)
        if len(others) > 1:
            frame, inputs, below = _summed(rest, allocator, tiny, tolerance / 4)
        logs = [(partial(log, below, 1), inputs), (partial(log, partial(_symbol, last), -1), argument)]
        steps, total, fraction = allocator.add([(fit([f], len(q), tolerance / 2), q) for f, q in logs])
        frame, argument = frame + steps, list(total)
    pieces = fit([direction], len(argument), tolerance / 3)
    step, result = allocator.evaluate(pieces, argument)
    signed = [on(X, band.index[-1]) for band in wiring.bands]
    turns = rotations(result, pieces.fraction, wiring.turned, wiring.turning)
    return Core(around([*signed, *frame, step], turns), [1.0], tolerance, ())


def _angle(kind: str, response: Response, peak: float, eigenvalues: Reals) -> Reals:
    if kind != "amplitude" or response.amplitude is None:
        return part(getattr(response, kind), eigenvalues)
    return np.asarray(np.arccos(np.clip(part(response.amplitude, eigenvalues) / peak, -1, 1)))


def _composed(outer: SymbolFunction, inner: SymbolFunction, x: Reals) -> Reals:
    return outer(inner(x))


def _symbol(band: Band, k: Reals) -> Reals:
    return band.line.symbol(band.line.angles(k))


def _of_index(wiring: Wiring, k: Reals) -> Reals:
    return np.maximum(wiring.spectrum.shift + _symbol(wiring.bands[0], k), wiring.spectrum.lowest)


def rotations(angle: range, fraction: int, target: int | None, where: Sequence[Control] = ()) -> list[Step]:
    """exp(−i·angle·Y) on the target, or without one the phase exp(i·angle), bit by bit."""
    steps = []
    for place, qubit in enumerate(angle):
        weight = math.ldexp(-1 if qubit == angle[-1] else 1, place - fraction)
        weight = math.atan2(math.sin(weight), math.cos(weight))
        steps.append(
            on(phase(weight), qubit) if target is None else when([*where, (qubit, 1)], ry(2 * weight), target)
        )
    return steps


def _probes(wiring: Wiring) -> Reals:
    """Eigenvalues at seeded wavenumbers of every order of magnitude, the lowest included."""
    random, spectrum = np.random.default_rng(0), wiring.spectrum
    scale = np.linspace(0, 1, _PROBES) ** 0.5 * 2
    values = np.full(_PROBES, spectrum.shift)
    for band in wiring.bands:
        exponent = (band.bits - 1) * np.minimum(scale * random.random(_PROBES), 1)
        values += _symbol(band, np.floor(2.0**exponent * random.uniform(-1, 1, _PROBES)))
    return np.append(np.maximum(values, spectrum.lowest), spectrum.lowest)


def _precision(
    wiring: Wiring, angles: Sequence[SymbolFunction], probes: Reals, tolerance: float
) -> tuple[float, float]:
    """An absolute and a relative error in the sum of the symbols that move no angle past the tolerance."""
    lines, lowest = wiring.spectrum.lines, wiring.spectrum.lowest
    span = sum(max(map(abs, line.extremes)) for line in lines) or 1.0
    exact = [angle(probes) for angle in angles]

    def harmless(change: Reals | float, share: float) -> bool:
        moved = [np.maximum(probes + sign * change, lowest) for sign in (-1, 1)]
        pairs = zip(angles, exact, strict=True)
        return all(
            abs(angle(x) - values).max() <= share * tolerance for angle, values in pairs for x in moved
        )

    def largest(scale: Reals | float, halvings: int) -> float:
        for exponent in range(4, halvings):
            if harmless(scale * 2.0**-exponent, 0.45):
                return 2.0**-exponent
        raise LimitError(
            "tolerance: the filter needs the eigenvalues to more digits than floating point gives their "
            "coefficients; loosen the tolerance, or use fewer cells"
        )

    rising = all(line.rising and line.extremes[0] >= 0 for line in lines)
    sizes = abs(probes - wiring.spectrum.shift) if rising else span
    return span * largest(span, 400), largest(sizes, 48)


def _summed(
    wiring: Wiring, allocator: Allocator, absolute: float, relative: float
) -> tuple[list[Step], list[int], SymbolFunction]:
    """The steps that sum the symbols, the qubits of the sum, and the eigenvalue for a value of these."""
    bands, spectrum = wiring.bands, wiring.spectrum
    fits = [fit([partial(_symbol, band)], band.bits, absolute / 2 / len(bands), relative) for band in bands]
    steps, total, fraction = allocator.add([(f, band.index) for f, band in zip(fits, bands, strict=True)])
    guard = min(max(math.floor(math.log2(absolute / 2)) + fraction, 0), len(total) - 2)  # too low to matter

    def eigenvalue(x: Reals) -> Reals:
        return np.maximum(spectrum.shift + np.ldexp(x, guard - fraction), spectrum.lowest)

    return steps, list(total[guard:]), eigenvalue
