"""e^{−iT(K + V)} by a product formula of the phases e^{−itV} on the nodes and e^{−itλ} on the modes.

It needs a constant diffusion. The kinetic phase is a product over the axes, each with a filter of its own.
"""

from dataclasses import replace

from scipy import sparse

from qpde.encodings._arrangement import kron
from qpde.encodings._filters._bandwidth import Content
from qpde.encodings._filters._filter import Filtered, diagonal_filter
from qpde.encodings._filters._modes import Spectrum
from qpde.encodings._filters._response import Response
from qpde.encodings._loading import load
from qpde.encodings._unitary._landscape import Landscape
from qpde.methods._construction import Construction
from qpde.methods._duhamel import SHARE
from qpde.methods.hyperbolic._quantum import dynamics
from qpde.methods.hyperbolic._split_error import Smoothness, schrodinger_constant
from qpde.methods.hyperbolic._split_step import Splitting, require_free
from qpde.primitives._block import Block, Composite, on
from qpde.primitives._multiplexor import Diagonal
from qpde.primitives._walsh import Walsh
from qpde.problems import Schrodinger


def construct(problem: Schrodinger) -> Construction:
    flow = dynamics(problem)
    spectrum, potential = Spectrum.kinetic(flow.operator)
    require_free(flow.history)
    landscape, content = Landscape(potential, spectrum.lines), Content.of(flow.initial, spectrum)
    parts = SplitOperator(problem, flow.operator, spectrum, landscape, content)
    state, error, details = parts.evolved(load(flow.initial, SHARE * flow.tolerance * flow.data_norm))
    return flow.solved(state, 1.0, error, details)


class SplitOperator(Splitting):
    def local(self, series: list[Walsh], duration: float) -> Block:
        grid = sum(self.operator.box.qubits)
        return Composite("potential", grid, [on(Diagonal(v * -duration, grid), range(grid)) for v in series])

    def kinetic(self, duration: float, content: Content, tolerance: float) -> Filtered:
        phase = Response(phase=lambda values: -duration * values)
        lines, form = self.spectrum.lines, self.problem.filter
        parts = [
            diagonal_filter(Spectrum((line,)), [(phase, content.along(r))], tolerance / len(lines), form)
            for r, line in enumerate(lines)
        ]
        whole = kron(*(part.encoding for part in parts[::-1]))
        return replace(parts[0], encoding=whole, error=sum(part.error for part in parts))

    def generators(self) -> list[sparse.csr_array]:
        potential = sparse.diags_array(self.landscape.values.flat(), format="csr")
        return [-1j * potential, -1j * (self.operator.matrix() - potential)]

    @property
    def _spread(self) -> float:
        low, high = self.landscape.values.bounds()
        return high - low

    def norms(self) -> list[float]:
        return [self._spread / 2, self.highest / 2]

    def smooth_constant(self, start: Smoothness, step: float) -> float:
        return schrodinger_constant(start, self.landscape.slopes, self._spread, self.problem.final_time, step)
