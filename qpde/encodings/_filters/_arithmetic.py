"""A filter's diagonal by reversible arithmetic (Li, §2.3), in gates polynomial in qubits and precision bits.

Each axis evaluates its symbol from the mode's index, an adder sums them to λ, a further evaluation gives
the angle, each bit of the angle controls a rotation, and all is uncomputed. With one axis, the angle is a
function of the index directly. Where the eigenvalues span many orders of magnitude and the angle needs few of
their digits, their logarithms stand for them if that is cheaper.

An evaluation is a piecewise polynomial. A walk over the leading bits of its argument finds a dyadic interval
and writes that piece's coefficients, and Horner's rule runs on adders. The degree and the lengths of the
words follow from the tolerance. It takes tens to thousands of qubits, so only a matrix-product state
simulates it.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np

from qpde._arrays import Reals
from qpde._errors import LimitError
from qpde.blocks.block import Composite, Step, around, on, span
from qpde.blocks.elementary import X
from qpde.encodings._filters._modes import Band, Spectrum, SymbolFunction
from qpde.encodings._filters._registers import Allocator, LogarithmicSum, rotations
from qpde.encodings._filters._response import Response, part
from qpde.encodings._filters._table import LEAST_PEAK, Core, Wiring, rounding
from qpde.polynomials._pieces import CX_A_QUBIT, fit

HEADROOM = 1.05
"""An amplitude is scaled to stay this far below 1, where arccos is not smooth."""
_PROBES = 4096
_LOGARITHMIC = 2
"""Symbols are also summed by their logarithms if a sum in fixed point takes this many times the bits."""
_RATIO_SHARE = 2
"""The direction moves by a quarter of an error in d, which may take half of its tolerance."""


def by_arithmetic(
    wiring: Wiring, responses: Sequence[Response], tolerance: float, directed: Sequence[int] = ()
) -> Core:
    """The filter's diagonal, with one evaluation for each factor that some response has, all from one λ.

    The qubits that are `directed` turn as in `direction_by_arithmetic`, but without the spectrum's shift.
    """
    core, is_logarithmic = _evaluated(wiring, responses, tolerance, directed, fixed=False)
    if is_logarithmic and not directed:
        with suppress(LimitError):  # a sum in fixed point may take too many bits
            return min(core, _evaluated(wiring, responses, tolerance, (), fixed=True)[0], key=_expense)
    return core


def _expense(core: Core) -> float:
    """The CX, with the price of the qubits. A fit's price is for one run of its gates, and here are two."""
    block = Composite("arithmetic", span(core.steps), core.steps)
    return block.counts().cx + 2 * CX_A_QUBIT.get() * block.width


def _evaluated(
    wiring: Wiring, responses: Sequence[Response], tolerance: float, directed: Sequence[int], fixed: bool
) -> tuple[Core, bool]:
    """The diagonal, and whether it sums by logarithms. It does so for a long sum, unless that is `fixed`."""
    bounds = [max(float(response.bound(wiring.spectrum.lowest)), LEAST_PEAK) for response in responses]
    peaks = [HEADROOM * b if g.amplitude else 1.0 for g, b in zip(responses, bounds, strict=True)]
    angles = {
        kind: [partial(_angle, kind, g, peak) for g, peak in zip(responses, peaks, strict=True)]
        for kind in ("amplitude", "cosine", "beat", "phase", "turn")
        if any(getattr(response, kind) for response in responses)
    }
    allocator = Allocator(wiring.free)
    share = tolerance / max(len(angles) + len(wiring.lossy) + len(directed), 1)
    compensations = [_compensation(band, allocator, share) for band in wiring.lossy]
    peaks = [peak * math.prod(scale for _, scale in compensations) for peak in peaks]
    turns = [step for steps, _ in compensations for step in steps]
    frame: list[Step] = []
    argument: Sequence[int] = wiring.bands[0].index
    eigenvalue: SymbolFunction = partial(_of_index, wiring)
    is_logarithmic = False
    if len(wiring.bands) > 1:
        functions = [angle for row in angles.values() for angle in row]
        probes = np.append(_probes(wiring), [value for g in responses for value in g.sharpest])
        absolute, relative = _precision(wiring, functions, probes, share / 2)
        is_long = _is_rising(wiring) and _span(wiring) / absolute > relative**-_LOGARITHMIC
        if is_logarithmic := bool(directed) or (is_long and not fixed):
            tiny, error = absolute / len(wiring.bands), math.log1p(relative)
            if directed:
                tiny, error = min(tiny, _negligible(wiring, share)), min(error, _RATIO_SHARE * share)
            logarithms = _logarithms(wiring, 0.0, tiny, error, allocator)
            if directed:
                step, angle, fraction = _direction(logarithms, share, allocator)
                logarithms.steps.append(step)
                turns += [turn for qubit in directed for turn in rotations(angle, fraction, qubit)]
            frame, argument = logarithms.steps, logarithms.total()
            eigenvalue = partial(_of_sum, wiring.spectrum, logarithms.sum)
        else:
            frame, argument, eigenvalue = _summed(wiring, allocator, absolute, relative)
        share /= 2
    probed = _probes(wiring)
    share -= max((rounding(angle(probed), share) for angle in chain(*angles.values())), default=0.0)
    for kind, row in angles.items():
        pieces = fit([partial(_composed, angle, eigenvalue) for angle in row], len(argument), share)
        step, result = allocator.evaluate(pieces, [*argument, *wiring.label])
        frame.append(step)
        target = None if kind == "phase" else wiring.turned if kind == "turn" else allocator.take(1)[0]
        turns += rotations(result, pieces.fraction, target, wiring.turning if kind == "turn" else ())
    signed = [on(X, band.index[-1]) for band in wiring.bands]  # from k + W to k in two's complement
    undefined = tuple(band for band in wiring.bands if band.lopsided)
    return Core(around(signed + frame, turns), peaks, tolerance, undefined), is_logarithmic


def _compensation(band: Band, allocator: Allocator, tolerance: float) -> tuple[list[Step], float]:
    """The steps that multiply by a lossy band's compensation over a scale, and that scale."""
    if band.greatest_compensation - 1 <= tolerance:
        return [], 1.0
    scale = HEADROOM * band.greatest_compensation
    pieces = fit([lambda k: np.arccos(band.compensation(k) / scale)], band.bits, tolerance)
    step, result = allocator.evaluate(pieces, band.index)
    return around([step], rotations(result, pieces.fraction, allocator.take(1)[0])), scale


def direction_by_arithmetic(wiring: Wiring, tolerance: float) -> Core:
    """The rotation by φ = arctan √((λ − σ)/σ), for the last line's symbol σ."""
    allocator, shift, last = Allocator(wiring.free), wiring.spectrum.shift, wiring.bands[-1]
    frame: list[Step] = []
    if len(wiring.bands) > 1:
        logarithms = _logarithms(
            wiring, shift, _negligible(wiring, tolerance), _RATIO_SHARE * tolerance, allocator
        )
        frame = logarithms.steps
        step, angle, fraction = _direction(logarithms, tolerance, allocator)
    else:
        pieces = fit([lambda k: np.arctan2(shift**0.5, _symbol(last, k) ** 0.5)], last.bits, tolerance / 3)
        step, angle = allocator.evaluate(pieces, last.index)
        fraction = pieces.fraction
    signed = [on(X, band.index[-1]) for band in wiring.bands]
    turns = rotations(angle, fraction, wiring.turned, wiring.turning)
    return Core(around([*signed, *frame, step], turns), [1.0], tolerance, ())


def _logarithms(
    wiring: Wiring, shift: float, tiny: float, tolerance: float, allocator: Allocator
) -> LogarithmicSum:
    """The sum of the symbols, of which the first takes the `shift`. A symbol counts as at least `tiny`."""
    first, *others = wiring.bands
    terms: list[tuple[SymbolFunction, Sequence[int]]] = [(lambda k: shift + _symbol(first, k), first.index)]
    terms += [(partial(_symbol, band), band.index) for band in others]
    return LogarithmicSum(terms, (tiny, abs(shift) + _span(wiring) + len(terms) * tiny), tolerance, allocator)


def _negligible(wiring: Wiring, tolerance: float) -> float:
    """A symbol that may stand for zero in each line, and moves the direction by a sixth of the tolerance."""
    symbols = np.array([_symbol(band, np.array([0.0, 1.0])) for band in wiring.bands])
    return (tolerance / 6) ** 2 * float(symbols[symbols > 0].min()) / len(wiring.bands)


def _direction(logarithms: LogarithmicSum, tolerance: float, allocator: Allocator) -> tuple[Step, range, int]:
    """The evaluation of φ = arctan e^{−d/2} to a third of the tolerance, its register and its places."""

    def direction(x: Reals) -> Reals:
        return np.asarray(np.arctan(np.exp(np.clip(-logarithms.value(x) / 2, -99, 99))))

    pieces = fit([direction], len(logarithms.ratio), tolerance / 3)
    return *allocator.evaluate(pieces, logarithms.ratio), pieces.fraction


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


def _of_sum(spectrum: Spectrum, total: SymbolFunction, x: Reals) -> Reals:
    return np.maximum(spectrum.shift + total(x), spectrum.lowest)


def _span(wiring: Wiring) -> float:
    """A bound on the modulus of the sum of the symbols."""
    return sum(max(map(abs, line.extremes)) for line in wiring.spectrum.lines) or 1.0


def _is_rising(wiring: Wiring) -> bool:
    return all(line.rising and line.extremes[0] >= 0 for line in wiring.spectrum.lines)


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
    lowest, span = wiring.spectrum.lowest, _span(wiring)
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

    sizes = abs(probes - wiring.spectrum.shift) if _is_rising(wiring) else span
    return span * largest(span, 400), largest(sizes, 48)


def _summed(
    wiring: Wiring, allocator: Allocator, absolute: float, relative: float
) -> tuple[list[Step], Sequence[int], SymbolFunction]:
    """The steps that sum the symbols, the qubits of the sum, and the eigenvalue for a value of these."""
    bands = wiring.bands
    fits = [fit([partial(_symbol, band)], band.bits, absolute / 2 / len(bands), relative) for band in bands]
    steps, total, fraction = allocator.add([(f, band.index) for f, band in zip(fits, bands, strict=True)])
    guard = min(max(math.floor(math.log2(absolute / 2)) + fraction, 0), len(total) - 2)  # too low to matter
    return steps, total[guard:], partial(_of_sum, wiring.spectrum, lambda x: np.ldexp(x, guard - fraction))
