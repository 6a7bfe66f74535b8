"""A function of a sum, such as the root of a diffusion in many dimensions, by QSVT on the sum's diagonal."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from qpde._errors import InputError
from qpde.discretize._samples import Samples
from qpde.encodings._forms._form import Chooser, Form, as_diagonal, joined
from qpde.encodings._qsvt import qsvt
from qpde.polynomials import approximate


def diagonals(samples: Samples, tolerance: float, choose: Chooser) -> Iterator[Form]:
    """g(s) as a polynomial in (s − centre)/alpha. Half the tolerance goes to each of s and g."""
    function, terms = samples.composition(np.asarray)
    argument = Samples(samples.box, terms, samples.key)
    if terms == samples.terms or not (samples.is_real and argument.is_real):
        return
    low, high = argument.bounds()
    between = np.linspace(low, high, 4097)
    slope = 1.5 * float(np.abs(np.gradient(function(between), between)).max())
    parts = [part for part in argument.summands() if part.axes]
    centred = [
        (part - sum(part.bounds()) / 2).merged() if len(parts) > 1 else part - (low + high) / 2
        for part in parts
    ]
    inner = choose(sum(centred[1:], centred[0]), tolerance / (2 * slope))
    with (
        suppress(InputError),
        np.errstate(all="ignore"),
    ):  # g need not be smooth, or defined, past the range of s
        polynomial = approximate(
            lambda x: function((low + high) / 2 + inner.encoding.alpha * x), tolerance / 2
        )
        result = qsvt(inner.encoding, polynomial)
        diagonal = as_diagonal(
            samples, result.block, result.alpha, polynomial.error + slope * inner.encoding.error
        )
        name = f"a polynomial of degree {polynomial.degree} in another diagonal"
        yield joined(diagonal, name, inner.cx * polynomial.degree, [inner])
