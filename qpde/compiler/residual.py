"""The residual register, which a steady circuit carries beside its solution (Li, §2.6).

Let y = Pz for a frame P, where Kz = c and K is an encoded matrix X or its square X†X. A polynomial p of X
gives z. The residual r = c − Kz is then the polynomial q = 1 − x·p or 1 − x²·p of X, applied to c. So one run
of queries gives both, with one more qubit that selects the phases:

    |0⟩⊗y + |1⟩⊗w·r

The probability of the second part tells ‖r‖, without reading y.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde.blocks.block import Composite, on
from qpde.blocks.elementary import ry
from qpde.encodings._alternation import Alternation
from qpde.encodings._arrangement import block_diagonal
from qpde.encodings._encoding import Encoding, identity, narrow_product, placement
from qpde.encodings._qsvt import padded, qsvt
from qpde.encodings._space import Space, labelled, widened
from qpde.polynomials import Polynomial, phase_factors
from qpde.polynomials._flows import residual_polynomial

_SHARE = 0.1
"""The share of the runs that take the residual's polynomial. It raises the solution's cost by 5%."""


class ResidualNorm(NamedTuple):
    """A measured ‖r‖ relative to the load, and the ends of its interval."""

    value: float
    low: float
    high: float


class Register(NamedTuple):
    """The basis states `rows` from `offset` on, where the norm `unit` is a residual as large as the load."""

    rows: Space
    offset: int
    unit: float

    def indices(self) -> Indices:
        return self.rows.indices() + self.offset


@dataclass(frozen=True)
class Residual:
    """A circuit's residual `register`, and the test that its weight must pass.

    Attributes:
        allowed: The residual, relative to the load, up to which the circuit's error bound holds.
        option: The key of the problem that lowers the residual if it is raised from its `value`.
        sufficient: The value at which a formula shows that the test is passed. If there is none, the least
            singular value is only assumed, and passing is evidence but no proof.
        caveat: The note that a passed test makes needless.
    """

    register: Register
    allowed: float
    option: str
    value: float
    sufficient: float = math.inf
    caveat: str = ""


class Reduced(NamedTuple):
    """The `matrix` X of Kz = P†b, with K = X†X if it is `factored`, and the `frame` P unless that is I."""

    matrix: Encoding
    factored: bool
    frame: Encoding | None = None

    @property
    def power(self) -> int:
        return 2 if self.factored else 1

    @property
    def frame_norm(self) -> float:
        """A bound on ‖P‖."""
        return self.frame.alpha if self.frame else 1.0

    def with_residual(
        self, polynomial: Polynomial, b: Encoding, load: float, restricted: bool = False
    ) -> tuple[Encoding, Register]:
        """The joint state for a polynomial near x^-`power`. Residuals count against the norm `load`.

        A vector that is `restricted` is P†b already.
        """
        matrix, frame = self.matrix if self.factored else self.matrix.H, self.frame
        label = max(matrix._system, frame._system if frame else 0)
        both, weight = _with_residual(matrix, polynomial, label)
        factor = self.frame_norm / matrix.alpha**self.power
        if frame:
            frames = [padded(frame / frame.alpha, label), identity(matrix.columns)]
            both = narrow_product(
                block_diagonal(frames), both if restricted else narrow_product(both, frame.H)
            )
        state = narrow_product(both, b) * factor
        return state, Register(matrix.columns, 1 << label, weight * factor * load)


def _with_residual(matrix: Encoding, polynomial: Polynomial, label: int) -> tuple[Encoding, float]:
    """The stack of p(X) and w·q(X), told apart by the qubit `label`, and the weight w.

    An odd p takes one query less than q, so the last query is controlled by the label.
    """
    residual, odd = residual_polynomial(polynomial), int(polynomial.parity == 1)
    degree = residual.degree

    def phases() -> Reals:
        own = np.pad(phase_factors(polynomial, degree - odd), (0, odd))
        return np.array([own, phase_factors(residual, degree)])

    def stacked() -> Array:
        return np.vstack([qsvt(matrix, polynomial).matrix(), weight * qsvt(matrix, residual).matrix()])

    flag = label + 1 + matrix.ancillas
    queries = Alternation(matrix, degree, 1, phases, 1 if odd else None)
    steps = [
        on(ry(2 * math.asin(math.sqrt(_SHARE))), label),
        on(queries, placement(matrix, label + 1), flag, label),
    ]
    alpha = polynomial.scale / math.sqrt(1 - _SHARE)
    weight = alpha * math.sqrt(_SHARE) / residual.scale
    spaces = (matrix.rows if odd else matrix.columns, matrix.columns)
    rows = labelled([widened(space, label, matrix._system) for space in spaces])
    block = Composite("qsvt", flag + 1, steps)
    return Encoding(block, alpha, rows, matrix.columns, stacked, _children=(matrix,)), weight
