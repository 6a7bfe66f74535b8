"""One step of u′ = (A₁ + … + A_m + K)u to fourth order, for skew-Hermitian A_j and a diagonal loss K ≤ 0.

With χ(t) = e^{tA₁}⋯e^{tA_m} and χ* in the opposite order, the step of length h is the palindrome

    S = e^{b₀hK}·χ(a₁h)χ*(a₂h)·e^{b₁hK}·χ(a₃h)χ*(a₄h)·e^{b₂hK} ⋯ e^{b₀hK}.

Real coefficients past order 2 include negative ones, which would make the loss grow. So the b are complex
with positive real parts (Castella et al., BIT 49, 2009), and the a are real: every factor is a contraction.
The values solve the order conditions, with the freedom that remains spent on small terms of order 5.
"""

from collections.abc import Sequence
from functools import cache, reduce
from itertools import groupby

import numpy as np
from scipy import sparse

from qpde._arrays import Array
from qpde.blocks.block import Block, Composite, on
from qpde.blocks.postselection import Postselected, projected
from qpde.solvers.checkerboard.parts import Bonds, Register, Sites, coloured

ORDER = 4
_SWEEPS = (
    0.19831900770865804,
    -0.2771074127816035,
    0.1927643591405027,
    0.04525742931191175,
    0.1101551911523946,
    0.03776495845920367,
    0.023937378418650866,
    0.16890908859028192,
)
_LOSSES = (
    0.07975630566080445 - 0.09355690608809855j,
    0.002850611702362644 + 0.02617539583610243j,
    0.10463447978472966 + 0.12406286881149826j,
    0.23184590280133396 + 0.005758539955648571j,
    0.16182540010153856 - 0.12487979703030144j,
)
"""The a and the b, as far as the middle of the palindrome."""
_ITERATIONS, _MARGIN = 4, 1.5
"""The power method's iterations for the norm of a step's error, and the factor for what they fall short."""
_SERIES_ERROR = 1e-17

Factor = tuple[Bonds | Sites, complex]
"""A part, and its time as a share of the step."""


class Formula:
    """The product formula for a sparse generator less `growth`, the greatest real part on its diagonal."""

    def __init__(self, generator: sparse.csr_array, register: Register) -> None:
        diagonal = generator.diagonal()
        self.growth = float(diagonal.real.max())
        self._generator = sparse.csr_array(generator - self.growth * sparse.eye_array(len(diagonal)))
        self.rate = float(abs(self._generator).sum(axis=1).max())
        """A bound on the generator's norm, since its moduli are symmetric."""
        self._register, self._loss = register, Sites(register, diagonal.real - self.growth)
        unitary: list[Bonds | Sites] = [*coloured(generator, register)]
        if diagonal.imag.any():
            unitary.append(Sites(register, 1j * diagonal.imag))
        self._factors = _composition(unitary, self._loss)

    def block(self, step: float) -> Block:
        """S with an ancilla for each factor of the loss. A simulation projects one ancilla after each."""
        system = range(self._register.width)
        first = free = system.stop
        block_of = cache(lambda part, share: part.block(share * step))
        steps, narrow = [], []
        for part, share in self._factors:
            block = block_of(part, share)
            narrow.append(on(block, range(block.width)))
            if part is self._loss:
                steps.append(on(block, system, free))
                narrow.append(projected(first))
                free += 1
            else:
                steps.append(narrow[-1])
        width = max(free, first + 1)
        return Postselected(Composite("step", width, steps), range(first, width), narrow)

    def matrix(self, step: float) -> Array:
        """S as a dense matrix, for comparison."""
        return _applied(self._matrices(step), np.eye(len(self._register.states)))

    def error(self, step: float, count: int) -> float:
        """An estimate of ‖Sᶜ − e^{chL}‖ for a small count c, by the power method from noise."""
        factors, scaled = self._matrices(step), self._generator * step
        adjoints = [sparse.csr_array(factor.conj().T) for factor in reversed(factors)]
        adjoint = sparse.csr_array(scaled.conj().T)
        vector = np.random.default_rng(0).normal(size=scaled.shape[0])
        norm = 0.0
        for _ in range(_ITERATIONS):
            vector = vector / np.linalg.norm(vector)
            image = _applied(factors * count, vector) - reduce(_by_series, [scaled] * count, vector)
            vector = _applied(adjoints * count, image) - reduce(_by_series, [adjoint] * count, image)
            if not (norm := float(np.linalg.norm(vector)) ** 0.5):
                break
        return _MARGIN * norm

    def _matrices(self, step: float) -> list[sparse.csr_array]:
        matrix_of = cache(lambda part, share: part.exponential(share * step))
        return [matrix_of(part, share) for part, share in self._factors]


def _composition(unitary: Sequence[Bonds | Sites], loss: Sites) -> list[Factor]:
    """The factors of S in the order of time, with neighbours of one part merged."""
    sweeps, losses = [*_SWEEPS, *_SWEEPS[::-1]], [*_LOSSES, *_LOSSES[-2::-1]]
    factors: list[Factor] = [(loss, losses[0])]
    for there, back, lost in zip(sweeps[::2], sweeps[1::2], losses[1:], strict=True):
        factors += [(part, there) for part in unitary]
        factors += [(part, back) for part in reversed(unitary)]
        factors.append((loss, lost))
    present = (factor for factor in factors if factor[0].entries.any())
    return [(part, sum(share for _, share in run)) for part, run in groupby(present, lambda f: f[0])]


def _applied(factors: Sequence[sparse.csr_array], vector: Array) -> Array:
    return reduce(lambda state, factor: factor @ state, factors, vector)


def _by_series(vector: Array, matrix: sparse.csr_array) -> Array:
    """e^matrix·vector by Taylor's series, for a matrix whose norm is of order 1."""
    total, term, power = vector, vector, 0
    while np.linalg.norm(term) > _SERIES_ERROR * np.linalg.norm(vector):
        power += 1
        term = matrix @ term / power
        total = total + term
    return total
