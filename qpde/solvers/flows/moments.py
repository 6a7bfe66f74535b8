"""Moment-matching dilation (Li, §3.6.3).

⟨l| e^{T(−iH + F⊗K)} |r⟩ is the propagator e^{T(−iH + K)} if F† = −F and every moment ⟨l|F^q|r⟩ is 1.

The default F is a tight-binding ring, (Fv)_n = R·(v_{n−1} − v_{n+1})/2. With R·sinh κ = 1 the product state
r_n = e^{−κn} has Fr = r except at the seam, and F hops one site at a time. So an l that keeps d sites from
the seam matches the moments 0 … d exactly. They are spent on K less the middle of its spectrum, which halves
d.

A user's own triple (F, r, l) is applied in the eigenbasis of F, with an alpha of at most Σ|⟨l|η⟩⟨η|r⟩|.
"""

import bisect
import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg
from scipy.optimize import minimize_scalar

from qpde._arrays import Array, Reals
from qpde._errors import InputError, LimitError
from qpde.blocks.block import Composite, on
from qpde.blocks.elementary import ry
from qpde.encodings._encoding import Encoding
from qpde.encodings._tables import vector
from qpde.primitives._fourier import qft
from qpde.primitives._shifts import add_constant
from qpde.problems.checks import numbers
from qpde.solvers.flows.auxiliary import cosine_nodes, register_state, tabled_nodes
from qpde.solvers.flows.dilated import Demand, Dilation, dilated, register_for
from qpde.solvers.flows.flow import Flow, Solved
from qpde.tensors.box import qubits_for

_MOST_STATES, _MOST_SAMPLES = 1024, 1 << 22


class Triple(NamedTuple):
    """A user's (F, r, l) in the eigenbasis of iF: its eigenvalues η, and the weights ⟨l|η⟩⟨η|r⟩."""

    nodes: Reals
    weights: Array

    @staticmethod
    def of(given: tuple[ArrayLike, ArrayLike, ArrayLike]) -> "Triple":
        if not isinstance(given, tuple | list) or len(given) != 3:
            raise InputError("triple: expected (F, r, l), a skew-Hermitian matrix and two vectors")
        f, right, left = (numbers(part, "triple", ndim) for part, ndim in zip(given, (2, 1, 1), strict=True))
        if f.shape != (len(right), len(left)) or len(right) != len(left):
            raise InputError(f"triple: F is {f.shape}, but r has {len(right)} entries and l {len(left)}")
        if len(f) > _MOST_STATES:
            raise LimitError(f"triple: F has {len(f):,} rows, and the limit is {_MOST_STATES:,}")
        if not f.any() or not linalg.ishermitian(1j * f, atol=1e-12 * abs(f).max()):
            raise InputError("triple: F must be skew-Hermitian and not zero, or the dilation is not unitary")
        nodes, basis = linalg.eigh(1j * f)
        return Triple(nodes.astype(float), (left.conj() @ basis) * (right @ basis.conj()))

    @property
    def matched(self) -> int:
        """How many of the moments ⟨l|F^q|r⟩, from q = 0 on, are 1 to six digits."""
        terms, count = self.weights, 0
        while count <= len(terms) and abs(terms.sum() - 1) <= 1e-6:
            terms, count = -1j * self.nodes * terms, count + 1
        return count

    def error(self, span: float, delay: float) -> float:
        """The Carlson–Beurling bound √(‖e‖‖e′‖ + (|e(0)|² + |e(span)|²)/2) for the residual e."""
        count = 65 + math.ceil(8 * span * max(abs(self.nodes).max(), 1))
        if count * len(self.nodes) > _MOST_SAMPLES:
            raise LimitError("triple: ‖F‖·‖K‖·time is too large to bound its error; leave the triple out")
        x = np.linspace(0, span, count)
        waves = np.exp(1j * np.outer(x + delay, self.nodes) + delay) * self.weights
        residual, slope = waves.sum(axis=1) - np.exp(-x), waves @ (1j * self.nodes) + np.exp(-x)
        inside = math.sqrt(np.trapezoid(abs(residual) ** 2, x) * np.trapezoid(abs(slope) ** 2, x))
        return math.sqrt(1.01 * inside + (abs(residual[[0, -1]]) ** 2).mean())


def moment(flow: Flow, triple: Triple | None = None) -> Solved:
    """Encode u(T) by the dilation of a user's triple, or else by the tight-binding ring."""
    return dilated(flow, _ring if triple is None else partial(_given, triple))


def _given(triple: Triple, demand: Demand) -> Dilation:
    """The dilation of a user's triple, about the middle of K's spectrum or, if need be, nearer its top."""
    delays = np.linspace(-demand.span / 2, 0, 3).tolist()
    errors = {delay: triple.error(demand.span, delay) for delay in delays}
    delay = next((delay for delay, error in errors.items() if error <= demand.tolerance), None)
    if delay is None:
        raise InputError(
            f"triple: it matches {triple.matched} moments; over ‖K‖·time = {demand.span:.3g} its error may "
            f"reach {min(errors.values()):.2g}, where {demand.tolerance:.2g} is allowed. Match more moments, "
            "shorten `time` or loosen the tolerance"
        )
    padding = (0, (2 << qubits_for((len(triple.nodes) + 1) // 2)) - len(triple.nodes))
    weights = np.pad(triple.weights * math.exp(delay), padding)
    roots = np.sqrt(abs(weights))
    left, right = vector(roots), vector(roots * np.exp(1j * np.angle(weights)))
    nodes = tabled_nodes(np.pad(triple.nodes, padding))
    return Dilation(nodes, left, right, delay, errors[delay], {"matched_moments": triple.matched})


class _Ring(NamedTuple):
    """A ring of hopping R = `reach` for K·T within ±`half` of its middle. d is `lead` past the light cone."""

    reach: float
    half: float
    lead: float

    @property
    def decay(self) -> float:
        return math.asinh(1 / self.reach)

    @property
    def log_alpha(self) -> float:
        """The logarithm of the subnormalization, κd − half."""
        return self.decay * self.lead + self.half * (self.reach * self.decay - 1)

    @property
    def log_error(self) -> float:
        """The Chebyshev terms in η/R past the degree d, bounded on the Bernstein ellipse of radius e^a."""
        cone = self.reach * self.half
        a = 2 * math.asinh(math.sqrt((self.lead + 1) / (2 * cone)))
        if a <= self.decay:
            return math.inf
        exponent = cone * (-(a**3) / 3 if a < 0.01 else math.sinh(a) - a * math.cosh(a))
        sums = math.exp(self.decay) / -math.expm1(self.decay - a) + 1.01 / -math.expm1(-a)
        return self.log_alpha + exponent + math.log(2 * sums)


@lru_cache(maxsize=32)
def _ring(demand: Demand) -> Dilation:
    """The ring that meets the demand with the least alpha × queries."""
    half, allowed = max(demand.span / 2, 1e-6), math.log(demand.tolerance)

    def shortest(logarithm: float) -> _Ring:
        reach = math.exp(logarithm)
        offset = -reach * half % 1
        sites = bisect.bisect_left(
            range(1 << 50), True, key=lambda n: _Ring(reach, half, n + offset).log_error <= allowed
        )
        return _Ring(reach, half, sites + offset)

    def cost(logarithm: float) -> float:
        ring = shortest(logarithm)
        return ring.log_alpha + math.log(ring.reach + demand.overhead)

    most = math.log(100 * math.sqrt(1 + half) + demand.overhead)
    ring = shortest(minimize_scalar(cost, bounds=(0, most), method="bounded", options={"xatol": 0.03}).x)
    distance, width = round(ring.reach * half + ring.lead), register_for(2 / ring.decay)
    qubits = register_for(2 * distance + (1 << width))
    left = _geometric(ring.decay, width, distance, qubits)
    left *= math.exp(ring.log_alpha) / left.alpha**2
    nodes = cosine_nodes(qubits, ring.reach, -math.pi / 2, 2 * math.pi / (1 << qubits))
    right = _geometric(ring.decay, qubits, 0, qubits)
    return Dilation(nodes, left, right, -half, math.exp(ring.log_error), {"matched_moments": distance + 1})


def _geometric(decay: float, width: int, start: int, qubits: int) -> Encoding:
    """e^{−κn} on 2^width sites from `start` on, in the ring's Fourier modes, where iF is R·sin θ."""

    def entries() -> Array:
        sites = np.pad(np.exp(-decay * np.arange(1 << width)), (start, 0))
        return np.asarray(fft.fft(sites, 1 << qubits, norm="ortho"))

    steps = [on(ry(2 * math.atan(math.exp(-decay * 2**bit))), bit) for bit in range(width)]
    steps += [on(block, range(qubits)) for block in (add_constant(qubits, start), qft(qubits).inverse())]
    norm = math.sqrt(math.expm1(-decay * 2 ** (width + 1)) / math.expm1(-2 * decay))
    return register_state(Composite("sites", qubits, steps), norm, entries)
