"""e^{−TA} as the filter e^{−Tλ} between Fourier, sine or cosine transforms. It needs constant coefficients.

Without a source the flow is a product over the axes, each with a filter of its own. A steady source b adds
(1 − e^{−Tλ})/λ·b, under a label and between the same transforms.
"""

from dataclasses import replace

import numpy as np
from scipy.special import exprel

from qpde.encodings._filter import Filtered, spectral_product, spectral_sum
from qpde.encodings._loading import load
from qpde.encodings._modes import Spectrum
from qpde.encodings._response import Response
from qpde.methods._construction import Construction, Field
from qpde.methods.parabolic._diffusion import Diffusion, diffusion
from qpde.problems import Heat

_SHARE = 0.2
"""Of the tolerance, for the data. What it leaves goes to the filter."""


def construct(problem: Heat) -> Construction:
    flow = diffusion(problem)
    spectrum = Spectrum.of(flow.operator)
    made = (_free if flow.load.is_zero else _driven)(flow, spectrum, problem.filter)
    return Construction(
        made.encoding,
        {"u": Field(flow.operator, real=flow.initial.is_real and flow.load.is_real)},
        max(made.peaks),
        made.encoding.error / flow.data_norm,
        flow.norm_floor(),
        flow.data_norm,
        made.details,
        flow.operator.notes,
        norm_ceiling=made.encoding.alpha + made.encoding.error,
    )


def _free(flow: Diffusion, spectrum: Spectrum, form: str) -> Filtered:
    growth = flow.growth(spectrum.lowest)
    allowed = flow.tolerance * flow.data_norm / max(growth, 1)
    vector = load(flow.initial, _SHARE * allowed)
    factors = [_decay(flow.time, line.extremes[0]) for line in spectrum.lines]
    made = spectral_product(spectrum, factors, flow.initial, vector, allowed - 2 * vector.error, form)
    return replace(made, encoding=made.encoding * growth, peaks=(made.peaks[0] * growth,))


def _driven(flow: Diffusion, spectrum: Spectrum, form: str) -> Filtered:
    time, gain = flow.time, max(flow.growth(spectrum.lowest), 1)
    pairs = [(_decay(time, 0.0), flow.initial), (Response(lambda x: time * exprel(-time * x)), flow.load)]
    terms = [(g, v, load(v, _SHARE * flow.tolerance * v.norm() / gain)) for g, v in pairs if not v.is_zero]
    return spectral_sum(spectrum, terms, (1 - 2 * _SHARE) * flow.tolerance * flow.data_norm, form)


def _decay(time: float, origin: float) -> Response:
    return Response(lambda values: np.exp(-time * (values - origin)))
