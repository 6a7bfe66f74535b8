"""Filters that also multiply by one axis' share of the eigenvalue, (λ_r + σ)/(Σ_s λ_s + σ), for a σ > 0."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qpde._arrays import Array
from qpde.blocks.block import Step
from qpde.encodings._filters._arithmetic import by_arithmetic
from qpde.encodings._filters._filter import Layout
from qpde.encodings._filters._modes import Line, Spectrum
from qpde.encodings._filters._response import Response
from qpde.encodings._filters._table import Core, Wiring, direction_by_table


@dataclass(frozen=True)
class AxisShare(Layout):
    """The share of an `axis` with σ = `shift` is cos²φ for an angle φ, by which two ancillas are turned."""

    axis: int
    shift: float

    @property
    def least_arithmetic(self) -> int:
        return 500_000

    def _shifted(self, line: Line) -> Line:
        return replace(line, symbol=lambda angles: line.symbol(angles) + self.shift)

    def core(self, wiring: Wiring, responses: Sequence[Response], form: str, tolerance: float) -> Core:
        if len(wiring.bands) == 1:
            return super().core(wiring, responses, form, tolerance)
        own = wiring.bands[self.axis]
        bands = (
            *(band for band in wiring.bands if band is not own),
            replace(own, line=self._shifted(own.line)),
        )
        spectrum, free = Spectrum(tuple(band.line for band in bands)), wiring.free + 2
        if form == "arithmetic":
            spectrum = replace(spectrum, shift=wiring.spectrum.shift - self.shift)
            shifted = replace(wiring, spectrum=spectrum, bands=bands, free=free)
            return by_arithmetic(shifted, responses, tolerance, range(wiring.free, free))
        steps: list[Step] = []
        error = 0.0
        for ancilla in range(wiring.free, free):
            turn = direction_by_table(Wiring(spectrum, bands, ancilla, range(0), free), tolerance / 3)
            steps += turn.steps
            error += turn.error
        core = super().core(replace(wiring, free=free), responses, form, tolerance - error)
        return replace(core, steps=steps + core.steps, error=core.error + error)

    def dense(self, spectrum: Spectrum, response: Response) -> Array:
        lines = (
            a if r == self.axis else replace(a, symbol=np.zeros_like) for r, a in enumerate(spectrum.lines)
        )
        own = Spectrum(tuple(lines), self.shift).matrix(np.asarray)
        whole = Spectrum(spectrum.lines, self.shift).matrix(np.reciprocal)
        return np.asarray(super().dense(spectrum, response) @ own @ whole)
