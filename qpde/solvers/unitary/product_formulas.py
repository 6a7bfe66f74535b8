"""Product formulas e^{−itΣH_j} ≈ (Π_j e^{−itH_j/n})ⁿ and those of orders 2 and 4 (Li, §3.4.2)."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import linalg

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, Step, on, span
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import interval
from qpde.polynomials._chebyshev import LEAST_TOLERANCE
from qpde.primitives._pauli import pauli_exponential
from qpde.problems.checks import numbers, reachable, whole

Stage = tuple[int, float]
"""A term, and the share of a time step for which it acts."""
Bracket = Callable[[int, int], tuple[int, float]]
"""From a term j and the name of an operator B to the name of [H_j, B] and a bound on ‖[H_j, B]‖/‖B‖."""

_SUZUKI = 1 / (4 - 4 ** (1 / 3))
_MOST_BRACKETS = 3_000_000


def product_formula(
    hamiltonian: SparsePauliOp,
    time: float,
    tolerance: float = 1e-6,
    order: int = 2,
    steps: int | None = None,
) -> Encoding:
    """Encode e^{−i·time·H} for a Qiskit `SparsePauliOp` H by splitting, with no ancillas (Li, §3.4.2).
    `order` is 1 (Lie), 2 (Strang) or 4 (Suzuki). The tolerance chooses the `steps` unless they are given.

    They are the fewest for which a bound on the nested commutators meets the tolerance. `error` is that
    bound.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> step = qpde.encodings.product_formula(SparsePauliOp(["XX", "ZI"]), time=1.0, tolerance=1e-3)
    >>> step.ancillas, step.error <= 1e-3
    (0, True)
    """
    if not isinstance(hamiltonian, SparsePauliOp):
        raise InputError("hamiltonian: expected a SparsePauliOp; `SparsePauliOp.from_operator` makes one")
    if whole(order, "order") not in (1, 2, 4):
        raise InputError(f"order: got {order!r}; choose 1, 2 or 4")
    time = float(numbers(time, "time", ndim=0, real=True))
    numbers(hamiltonian.coeffs, "hamiltonian")
    operator = hamiltonian.simplify(atol=0, rtol=0)
    if abs(operator.coeffs.imag).max() > 1e-12 * abs(operator.coeffs).max():
        raise InputError("hamiltonian: it is not Hermitian; give real coefficients")
    labels, weights = operator.paulis.to_labels(), operator.coeffs.real.tolist()
    one_step = _pauli_constant(operator, order) * abs(time) ** (order + 1)
    if steps is None:
        steps = math.ceil((one_step / reachable(tolerance, LEAST_TOLERANCE)) ** (1 / order)) or 1

    def exponential(label: str, weight: float) -> Callable[[float], Block]:
        return lambda duration: pauli_exponential(label, weight * duration)

    exponentials = list(map(exponential, labels, weights))
    block, space = split(exponentials, time, order, whole(steps, "steps")), interval(1 << len(labels[0]))
    error = min(one_step / steps**order, 2.0)
    return Encoding(block, 1.0, space, space, lambda: linalg.expm(-1j * time * operator.to_matrix()), error)


def split(exponentials: Sequence[Callable[[float], Block]], time: float, order: int, steps: int) -> Block:
    """The product formula of terms whose exponentials e^{−itH_j} are given as functions of t.

    Where one step ends with the term that begins the next, the two exponentials are merged.
    """

    @cache
    def applied(term: int, share: float) -> Step:
        block = exponentials[term](share * time / steps)
        return on(block, range(block.width))

    first, *rest = _stages(len(exponentials), order)
    if not rest:
        return exponentials[0](time)
    opening, closing = applied(*first), [applied(*stage) for stage in rest]
    width, body = span([opening, *closing]), []
    if steps > 1:
        repeated = [applied(*stage) for stage in _merged([*rest, first])]
        body.append(on(Composite("step", width, repeated), range(width), times=steps - 1))
    return Composite("product formula", width, [opening, *body, *closing])


def error_constant(
    norms: Sequence[float], order: int, names: Sequence[int] | None = None, bracket: Bracket | None = None
) -> float:
    """The constant c such that one step of length t errs by at most c·t^(order + 1).

    The step's generator is the sum of the stages, each conjugated by the later ones, and it agrees with H to
    this order. So its next Taylor coefficient bounds the error, and is itself bounded by a sum of nested
    commutators. Without a `bracket` that knows better, ‖[H_j, B]‖ ≤ 2‖H_j‖‖B‖.
    """
    coefficients: list[dict[int, float]] = [defaultdict(float) for _ in range(order + 1)]
    budget = _MOST_BRACKETS
    for term, share in _stages(len(norms), order):
        for power in reversed(range(order)):
            budget -= len(coefficients[power])
            if budget < 0 and bracket:
                return error_constant(norms, order)
            for name, size in coefficients[power].items():
                for depth in range(1, order - power + 1):
                    name, factor = bracket(term, name) if bracket else (0, 2 * norms[term])
                    if not (size := size * factor * abs(share) / depth):
                        break
                    coefficients[power + depth][name if power + depth < order else 0] += size
        coefficients[0][names[term] if names else 0] += abs(share) * norms[term]
    return sum(coefficients[order].values()) / (order + 1)


def _pauli_constant(operator: SparsePauliOp, order: int) -> float:
    """`error_constant` for Pauli strings, named by their X and Z bits: [P, Q] is either zero or 2PQ."""
    x, z = operator.paulis.x, operator.paulis.z
    names, duals = (
        [int.from_bytes(np.packbits(row).tobytes(), "big") for row in np.hstack(bits)]
        for bits in ((x, z), (z, x))
    )
    norms = abs(operator.coeffs).tolist()

    def bracket(term: int, name: int) -> tuple[int, float]:
        return name ^ names[term], 2 * norms[term] * ((name & duals[term]).bit_count() % 2)

    return error_constant(norms, order, names, bracket)


def _stages(count: int, order: int) -> list[Stage]:
    if order == 1:
        return [(term, 1.0) for term in range(count)]
    shares = [1.0] if order == 2 else [_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI]
    return _merged([(term, s / 2) for s in shares for term in (*range(count), *reversed(range(count)))])


def _merged(stages: Sequence[Stage]) -> list[Stage]:
    merged: list[Stage] = []
    for term, share in stages:
        earlier = merged.pop()[1] if merged and merged[-1][0] == term else 0.0
        merged.append((term, earlier + share))
    return merged
