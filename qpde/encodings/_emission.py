"""Duhamel's integral on a clock register, for propagators that are not functions of one Hermitian matrix."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from qpde._arrays import Reals
from qpde.discretize._time._history import History
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import load
from qpde.encodings._tables import vector


class Emission(NamedTuple):
    """∫₀ᵀ U(T − s) b(s) ds ≈ Σ_m w_m U(T − s_m) b(s_m) = (⟨clock| ⊗ I)·diag_m U(T − s_m)·|state⟩.

    The clock lies above the vectors' register. With c_m = √(w_m‖b(s_m)‖), `clock` is Σ c_m|m⟩ and `state` is
    Σ |m⟩·w_m b(s_m)/c_m, so their alphas multiply to about ∫‖b‖dt. `error` bounds the whole if ‖U‖ ≤ 1.
    """

    times: Reals
    weights: Reals
    clock: Encoding
    state: Encoding
    error: float


def emission(history: History, frequency: float, tolerance: float) -> Emission:
    """The clock form of a history that is not zero, for U(t) = e^{tL} with ‖L‖ ≤ `frequency`.

    Quadrature and loading add at most `tolerance`·`history.norm` to the history's own error.
    """
    share = tolerance * history.norm / history.normalization / 2
    times, weights = history.sources[0].profile.rule(frequency, share)
    profiles = np.array([profile(times) for profile, _ in history.sources])
    vectors = [load(samples, share * samples.norm()) for _, samples in history.sources]
    sizes = np.linalg.norm(profiles.T * [v.alpha for v in vectors], axis=1)
    times, weights, sizes, profiles = (part[..., sizes > 0] for part in (times, weights, sizes, profiles))
    roots = np.sqrt(weights * sizes)
    state = reduce(
        add, (kron(vector(weights * g / roots), v) for g, v in zip(profiles, vectors, strict=True))
    )
    loading = abs(profiles) @ weights @ [v.error for v in vectors]
    error = history.error + share * history.normalization + float(loading)
    return Emission(times, weights, vector(roots)._billed("loading"), state._billed("loading"), error)
