"""Spectral filters g(A) = F†·g(Λ)·F, where the transform F diagonalizes A = F†ΛF (Li, §2.3, §3.4, §4.6).

The diagonal g(Λ) takes one of three forms. A table has an angle for every mode. A window has angles for the
low modes only, flags the others as failures, and needs only that part of the transforms. Arithmetic computes
the angle from the mode's index.

The tolerance goes to the modes outside the window (see `_bandwidth`), to the small rotations that the
transforms leave out, and to the angles. Rotations that are left out err by at most the sum of their angles.
Arithmetic errs by its polynomial pieces, which are probed, by the precision of λ, which follows from the
angle's sensitivity at sampled modes, and by rounding, which is bounded.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import pi

import numpy as np
from scipy import linalg

from qpde._arrays import Array
from qpde._errors import LimitError
from qpde._limits import SIMULATED_QUBITS
from qpde._notes import Sampled
from qpde.blocks.block import Block, Composite, Staged, Step, around, on, span
from qpde.blocks.elementary import CX, H, X, flip, holds, when
from qpde.encodings._arrangement import hstack, kron, vstack
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._filters._any_order import band_on
from qpde.encodings._filters._arithmetic import HEADROOM, by_arithmetic
from qpde.encodings._filters._bandwidth import PowerSpectrum, narrowest, outside
from qpde.encodings._filters._modes import Band, Spectrum
from qpde.encodings._filters._response import Response, part
from qpde.encodings._filters._table import Core, Wiring, by_table
from qpde.encodings._projector import phase_on
from qpde.encodings._space import Space, interval, leaking, of_box, tensor
from qpde.polynomials._pieces import CX_A_QUBIT
from qpde.primitives._amplification import oblivious_amplify
from qpde.primitives._fourier import rotation_cutoff
from qpde.tensors.samples import Samples

FilterTerm = tuple[Response, PowerSpectrum]

_TAIL = 0.8
"""The share of the tolerance that a window may take, where a table follows; with arithmetic, half of it."""
_TRANSFORMS = 0.3
"""The share of the rest that approximate transforms may take."""
_WORTH_WIDTH = 2.0
"""A form that is too wide to simulate must be this many times cheaper than one that is not."""
_SAMPLED = Sampled(
    "The window's error is an estimate: the data's spectrum comes from samples on a coarser grid."
)
_TRANSFORMED = (
    "To choose the window, compiling transformed the data classically on the whole grid, which is about the "
    "work of a solution by the FFT."
)
_PROBED = "The arithmetic's error comes from probes of each polynomial piece, and its rounding from a bound."


@dataclass(frozen=True)
class Filtered:
    """A filter's encoding, its error bound for the given data, its form and the number of modes it keeps."""

    encoding: Encoding
    error: float
    form: str
    modes: int
    peaks: tuple[float, ...] = ()

    @property
    def details(self) -> dict[str, float | int | str]:
        return {"filter": self.form, "modes": self.modes}


class Layout:
    """The layout of the state that a filter acts on: here one field on the nodes, or two with a `turn`."""

    @property
    def least_arithmetic(self) -> int:
        """The CX count below which a table is taken without trying arithmetic, which seldom costs less."""
        return 30_000

    def space(self, spectrum: Spectrum, responses: Sequence[Response]) -> Space:
        return tensor(of_box(spectrum.box), interval(1 + any(response.turn for response in responses)))

    def transform(self, wiring: Wiring, axis: int, reach: int) -> list[Step]:
        return wiring.bands[axis].transform(reach)

    def core(self, wiring: Wiring, responses: Sequence[Response], form: str, tolerance: float) -> Core:
        return (by_arithmetic if form == "arithmetic" else by_table)(wiring, responses, tolerance)

    def dense(self, spectrum: Spectrum, response: Response) -> Array:
        """The filter as a dense matrix, computed classically."""
        if response.turn is None:
            return spectrum.matrix(response.scalar)

        def times(wave: Callable[[Array], Array]) -> Array:
            return spectrum.matrix(lambda x: response.scalar(x) * wave(part(response.turn, x)))

        return np.block([[times(np.cos), -times(np.sin)], [times(np.sin), times(np.cos)]])


NODAL = Layout()


def diagonal_filter(
    spectrum: Spectrum,
    terms: Sequence[FilterTerm],
    tolerance: float,
    form: str = "auto",
    layout: Layout = NODAL,
    *,
    certain: bool = True,
) -> Filtered:
    """The block diagonal of g_l(A)/peaks[l], with alpha 1 and the label l above the grid's qubits.

    Its `error` bounds Σ_l ‖(what is applied − g_l(A))·v_l‖ for vectors v_l with the given power spectra, and
    is within `tolerance`. `PowerSpectrum(1, (None,) * dimension)` stands for every unit vector.

    Where the transforms lose amplitude, a single unitary response that is to be `certain` is amplified, so
    that it leaves its ancillas clean and can be applied many times.
    """
    whole = [line.ring for line in spectrum.lines], 0.0

    def window(share: float) -> tuple[list[int], float]:
        gain = 2 if all(response.unitary for response, _ in terms) else 1  # the tail stays, and is wrong
        bits, tail = narrowest(spectrum, terms, share * tolerance / gain)
        return bits, gain * tail

    def build(name: str, bits: list[int], tail: float) -> Filtered:
        return _assembled(spectrum, layout, terms, name, bits, tail, tolerance, certain)

    if form != "auto":
        return build(form, *(window(_TAIL) if form == "window" else whole))
    narrow = window(_TAIL)
    try:
        tabulated = build("table" if narrow[0] == whole[0] else "window", *narrow)
    except LimitError:
        return build("arithmetic", *window(_TAIL / 2))
    if _cost(tabulated) > layout.least_arithmetic:
        with suppress(LimitError):
            return min(tabulated, build("arithmetic", *window(_TAIL / 2)), key=_cost)
    return tabulated


def spectral_sum(
    spectrum: Spectrum,
    terms: Sequence[tuple[Response, Samples | PowerSpectrum, Encoding]],
    tolerance: float,
    form: str,
    layout: Layout = NODAL,
) -> Filtered:
    """The vector Σ_l g_l(A)·v_l with one pair of transforms, for the terms (g_l, v_l, the encoding of v_l).

    The `error` is that of the filter alone; a loaded vector's error adds to it, times the peak of g_l. The
    encoding's own error is for this data, in place of that for the worst data.
    """
    contents = [(response, _power_spectrum(data, vector, spectrum, form)) for response, data, vector in terms]
    made = diagonal_filter(spectrum, contents, tolerance, form, layout, certain=False)
    vectors = [vector for *_, vector in terms]
    roots = [math.sqrt(peak * vector.alpha) for peak, vector in zip(made.peaks, vectors, strict=True)]
    state = made.encoding @ vstack([v * (root / v.alpha) for v, root in zip(vectors, roots, strict=True)])
    space = layout.space(spectrum, [response for response, _ in contents])
    state = hstack([identity(space) * root for root in roots]) @ state
    loading = sum(peak * vector.error for peak, vector in zip(made.peaks, vectors, strict=True))
    return replace(made, encoding=state._derived(error=made.error + loading))


def spectral_product(
    spectrum: Spectrum,
    factors: Sequence[Response],
    data: Samples,
    vector: Encoding,
    tolerance: float,
    form: str,
) -> Filtered:
    """Π_r g_r(A_r)·v for the parts A_r of A along each axis, which leave out the shift, and for |g_r| ≤ 1.

    Each axis has a filter of its own, so the sizes of the tables add where they would multiply.
    """
    content, share = _power_spectrum(data, vector, spectrum, form), tolerance / len(factors)
    parts = [
        diagonal_filter(Spectrum((line,)), [(response, content.along(r))], share, form, certain=False)
        for r, (line, response) in enumerate(zip(spectrum.lines, factors, strict=True))
    ]
    peak, error = math.prod(made.peaks[0] for made in parts), sum(made.error for made in parts)
    state = kron(*(made.encoding for made in parts[::-1])) @ vector * peak
    forms, modes = ", ".join(dict.fromkeys(made.form for made in parts)), math.prod(m.modes for m in parts)
    return Filtered(state._derived(error=error + peak * vector.error), error, forms, modes, (peak,))


def _power_spectrum(
    data: Samples | PowerSpectrum, vector: Encoding, spectrum: Spectrum, form: str
) -> PowerSpectrum:
    """The data's power spectrum, as far as this form needs it, with a norm that covers the loading error."""
    if isinstance(data, PowerSpectrum):
        return replace(data, norm=data.norm + vector.error)
    norm = data.norm() + vector.error
    if form in ("table", "arithmetic"):
        return PowerSpectrum(norm, (None,) * len(spectrum.lines))
    return replace(PowerSpectrum.of(data, spectrum), norm=norm)


def _cost(made: Filtered) -> float:
    width, cx = made.encoding.block.width, made.encoding.counts().cx
    return _WORTH_WIDTH * cx + CX_A_QUBIT.get() / 2 * width if width > SIMULATED_QUBITS else cx


def _assembled(
    spectrum: Spectrum,
    layout: Layout,
    terms: Sequence[FilterTerm],
    form: str,
    bits: Sequence[int],
    tail: float,
    tolerance: float,
    certain: bool,
) -> Filtered:
    """The filter on a window of `bits`, which loses `tail`. The transforms and the angles share the rest."""
    responses = [response for response, _ in terms]
    space, wiring = _wired(spectrum, layout.space(spectrum, responses), len(responses), bits)
    bounds = [float(response.bound(spectrum.lowest)) for response in responses]
    size = 1.1 * sum(bound * content.norm for bound, (_, content) in zip(bounds, terms, strict=True))
    loss = math.prod(HEADROOM * band.greatest_compensation for band in wiring.lossy)
    amplified = certain and bool(wiring.lossy) and len(terms) == 1 and responses[0].unitary
    runs = 2 * math.ceil(pi / (4 * math.asin(1 / loss)) - 0.5) + 1 if amplified else 1
    size *= runs if amplified else loss
    relative = min((tolerance - tail) / max(size, 1e-300), 0.1)
    share = _TRANSFORMS * relative / (2 * len(bits))
    reaches = [rotation_cutoff(len(band.wires), band.bits, share) for band in wiring.bands]
    slack = 2 * sum(error for _, error in reaches)
    core = layout.core(wiring, responses, form, relative - slack)
    width = max(span(core.steps), wiring.free)
    unitary = wiring.is_unitary(responses)
    inner = core.steps + ([] if unitary else _flag(wiring.bands, core, width))
    transforms = [step for r, (reach, _) in enumerate(reaches) for step in layout.transform(wiring, r, reach)]
    width = max(span(inner), width)
    steps = around(_staged("transforms", transforms, width), _staged("filter", inner, width))
    block: Block = Composite("spectral filter", width, steps)
    if amplified:  # each run adds its error
        block = oblivious_amplify(block, range(space.qubits, width), min(core.peaks[0] ** -2, 1.0))
        core, slack = replace(core, peaks=[1.0], error=runs * core.error), runs * slack
    windowed = any(band.beyond for band in wiring.bands)
    keeps_tail = unitary or amplified
    scaled = list(zip(responses, core.peaks, strict=True))
    exact = not (slack or core.error or (keeps_tail and windowed))  # then no state enters or leaves the space
    encoding = Encoding(
        block,
        1.0,
        leaking(space, space._excluded),
        leaking(space, () if exact else space._excluded),
        lambda: linalg.block_diag(*(layout.dense(spectrum, g) / peak for g, peak in scaled)),
        slack + core.error + (1 + keeps_tail) * max(outside(spectrum, g, bits) / peak for g, peak in scaled),
        _notes=(_SAMPLED,) * (windowed and any(c.sampled for _, c in terms))
        + (_TRANSFORMED,) * any(c.whole for _, c in terms)
        + (_PROBED,) * (form == "arithmetic"),
    )
    weight = sum(peak * content.norm for peak, (_, content) in zip(core.peaks, terms, strict=True))
    modes = math.prod(_mode_count(band) for band in wiring.bands)
    return Filtered(encoding, tail + (slack + core.error) * weight, form, modes, tuple(core.peaks))


def _wired(spectrum: Spectrum, fields: Space, labels: int, bits: Sequence[int]) -> tuple[Space, Wiring]:
    """The space and the qubits of a filter: grid, field index, label, and those that the bands add."""
    space = tensor(fields, interval(labels))
    bands, start, free = [], 0, space.qubits
    for line, count in zip(spectrum.lines, bits, strict=True):
        bands.append(band_on(line, count, start, free))
        start += line.axis.qubits
        free += bands[-1].added
    label, lossy = range(fields.qubits, space.qubits), tuple(band for band in bands if band.lossy)
    return space, Wiring(spectrum, tuple(bands), start, label, free, lossy=lossy)


def _flag(bands: Sequence[Band], core: Core, flag: int) -> list[Step]:
    """Flip a fresh qubit outside the window."""
    beyond = [qubit for band in bands for qubit in band.beyond]
    if not core.undefined:
        if len(beyond) <= 1:
            return [on(CX, qubit, flag) for qubit in beyond]
        return [flip(flag, holds(beyond, 0)), on(X, flag)]
    index = [qubit for band in core.undefined for qubit in band.index]
    edges = frozenset(frozenset((index.index(q), 0) for q in band.index) for band in core.undefined)
    inside = phase_on(leaking(interval(1 << len(index)), edges), len(index) + len(beyond), pi)
    return [*around([on(H, flag)], [when([(flag, 1)], inside, index, beyond)]), on(X, flag)]


def _staged(stage: str, steps: Sequence[Step], width: int) -> list[Step]:
    return [on(Staged(Composite(stage, width, steps), stage), range(width))]


def _mode_count(band: Band) -> int:
    """The number of modes in a band."""
    axis, edge = band.line.axis, 1 << band.bits - 1
    if band.bits == band.line.ring:
        return len(axis.nodes)
    return 2 * edge - 1 if axis.periodic else edge - band.line.sines
