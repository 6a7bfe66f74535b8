"""A load that depends on time, as a short sum b(t) ≈ Σ_k g_k(t)·f_k of real profiles and fixed vectors.

Duhamel's principle then needs one function of the operator for each profile (Li, §3.3 and §4.1.3).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpde._arrays import Reals
from qpde.discretize.time.profiles import Piecewise
from qpde.tensors.samples import Samples


class Source(NamedTuple):
    """A load g(t)·f."""

    profile: Piecewise
    vector: Samples


@dataclass(frozen=True)
class History:
    """The sum of the `sources`, whose profiles share their panels.

    `norm` is ∫‖b‖dt, and `error` is ∫‖b − Σ g_k f_k‖dt.
    """

    sources: tuple[Source, ...] = ()
    norm: float = 0.0
    error: float = 0.0
    steady: bool = True
    notes: tuple[str, ...] = ()

    def quadrature(self, count: int) -> tuple[list[float], Reals]:
        """At most so many times, which lie where the load is, with weights for ∫dt of a part of the load."""
        if self.steady:
            return [0.0] * len(self.sources), np.array([s.profile.edges[-1] for s in self.sources])
        tables = [source.profile.tabulated() for source in self.sources]
        times, sizes = tables[0][0], np.linalg.norm([values for _, values in tables], axis=0)
        sizes = np.convolve(sizes, [0.5, 0.5], "valid")
        totals = np.cumsum(sizes * np.diff(times))
        steps = np.searchsorted(totals, totals[-1] * (np.arange(count) + 0.5) / count)
        return ((times[steps] + times[steps + 1]) / 2).tolist(), totals[-1] / count / sizes[steps]


def steady_history(vector: Samples, time: float) -> History:
    return (
        History()
        if vector.is_zero
        else History((Source(Piecewise.constant(time), vector),), time * vector.norm())
    )
