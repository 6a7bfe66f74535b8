"""Klein–Gordon with a mass that varies in space, by splitting between position space and the modes.

The mass turns the velocity into the strain m·u by the angle t·m(x) at each node. The gradient turns it into
the other strains by the angle t√λ on each mode. It needs a constant speed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qpde.encodings._filters._bandwidth import Content
from qpde.encodings._filters._filter import Filtered, diagonal_filter
from qpde.encodings._filters._modes import Spectrum
from qpde.encodings._filters._response import Response
from qpde.encodings._filters._staggered import MASS, VELOCITY, Staggered
from qpde.encodings._unitary._landscape import Landscape
from qpde.methods._construction import Construction
from qpde.methods._duhamel import SHARE
from qpde.methods.hyperbolic._energy import blocks, fields, loaded
from qpde.methods.hyperbolic._split_error import Smoothness, klein_gordon_constant
from qpde.methods.hyperbolic._split_step import Splitting, require_free
from qpde.methods.hyperbolic._wave import require_output, vibration
from qpde.primitives._block import Block, Composite, around
from qpde.primitives._gates import when
from qpde.primitives._multiplexor import Multiplexor
from qpde.primitives._walsh import Walsh
from qpde.problems import Wave


def construct(problem: Wave) -> Construction:
    require_output(problem, "energy")
    wave = vibration(problem)
    spectrum, reaction = Spectrum.kinetic(wave.operator)
    require_free(wave.history)
    wave.require_energy()
    chain = (*range(len(spectrum.lines)), VELOCITY, *[MASS] * (not reaction.is_zero))
    layout, start = Staggered(wave.operator, spectrum, chain), blocks(wave, wave.strains, wave.velocity)
    mass, norm = Landscape(reaction.map(np.sqrt), spectrum.lines), wave.root_energy
    parts = KleinGordon(problem, wave.operator, layout.spectrum, mass, layout.content(start), layout)
    state, error, details = parts.evolved(loaded(layout, start, SHARE * wave.tolerance * norm))
    return Construction(
        state, fields(wave, layout), 1.0, error, norm, norm, details, wave.energy_notes, norm_ceiling=norm
    )


@dataclass(frozen=True)
class KleinGordon(Splitting):
    layout: Staggered

    def local(self, series: list[Walsh], duration: float) -> Block:
        flips, qubit, where = self.layout.plane(VELOCITY, MASS)
        grid = sum(self.operator.box.qubits)
        turns = [Multiplexor("ry", angles * (2 * duration), grid + 1) for angles in series]
        steps = around(flips, [when(where, turn, range(grid), qubit) for turn in turns])
        return Composite("mass", self.layout.space().qubits, steps)

    def kinetic(self, duration: float, content: Content, tolerance: float) -> Filtered:
        terms = [(Response(turn=lambda values: duration * np.sqrt(values)), content)]
        return diagonal_filter(self.spectrum, terms, tolerance, self.problem.filter, self.layout)

    def generators(self) -> list[sparse.csr_array]:
        return [self.layout.generator([MASS]), self.layout.generator(range(len(self.spectrum.lines)))]

    def norms(self) -> list[float]:
        return [self.landscape.values.peak(), self.highest**0.5]

    def smooth_constant(self, start: Smoothness, step: float) -> float:
        mass = self.landscape
        return klein_gordon_constant(start, mass.slopes, mass.values.peak(), self.problem.final_time, step)
