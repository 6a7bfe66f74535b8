"""Polynomials of an encoded matrix, by the quantum singular value transformation (QSVT).

See (Li, §1.12) and (Gilyén, Su, Low and Wiebe, arXiv 1806.01838).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from qpde import polynomials
from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde.blocks.block import Composite, around, is_identity, on
from qpde.encodings._alternation import Alternation
from qpde.encodings._arrangement import hstack, vstack
from qpde.encodings._calculated import with_results_kept
from qpde.encodings._encoding import Encoding, conformed, identity, placement, require_encoding
from qpde.encodings._space import Space, labelled, leaking, widened
from qpde.polynomials import Polynomial
from qpde.primitives._multiplexor import multiplexed_rotation
from qpde.problems.checks import numbers
from qpde.tensors.box import qubits_for


def qsvt(encoding: Encoding, polynomial: Polynomial, solver: str = "nlft") -> Encoding:
    """A `polynomial` p of the singular values of A/alpha, by the quantum singular value transformation
    (QSVT). Its degree is the number of queries to the `encoding` of A (Li, §1.12).

    For A/alpha = Σ σ|u⟩⟨v|, an odd p gives Σ p(σ)|u⟩⟨v| and an even one Σ p(σ)|v⟩⟨v|. For a Hermitian A both
    are p(A/alpha), and there p needs no parity. `solver` finds the phase factors: "nlft" or "pyqsp".

    >>> p = qpde.polynomials.Polynomial.from_chebyshev([0, 0, 1])  # 2x² − 1
    >>> qpde.encodings.qsvt(qpde.encodings.diagonal([1, 2]), p).matrix().diagonal().round(6)
    array([-0.5,  1. ])
    """
    require_encoding(encoding)
    if not isinstance(polynomial, Polynomial):
        raise InputError("polynomial: expected a Polynomial, such as Polynomial.from_chebyshev([0, 1])")
    return multiplexed_qsvt(encoding, [polynomial], solver) * _alpha(polynomial)


def matrix_function(
    encoding: Encoding, function: Callable[[Array], Array], tolerance: float = 1e-6
) -> Encoding:
    """The matrix f(A) to an absolute tolerance, for a real `function` f that is bounded on [−alpha, alpha].

    If A is not Hermitian, f must be even or odd, and acts on the singular values as in `qsvt`.

    >>> qpde.encodings.matrix_function(qpde.encodings.diagonal([1, 2]), np.cos).matrix().diagonal().round(3)
    array([ 0.54 , -0.416])
    """
    require_encoding(encoding)

    def scaled(x: Array) -> Array:
        return function(encoding.alpha * x)

    polynomial = polynomials.approximate(scaled, tolerance)
    exact = np.vectorize(scaled, otypes=[float])
    return qsvt(encoding, polynomial)._approximating(
        lambda: _classical(exact, polynomial.parity, encoding), polynomial.error
    )


def inverse(encoding: Encoding, smallest: float, tolerance: float = 1e-6) -> Encoding:
    """The inverse or pseudo-inverse of an encoded matrix, to a relative tolerance on every vector. `smallest`
    is a lower bound on its singular values that are not zero.

    It is `qsvt` of a polynomial near 1/x, in queries that grow as alpha/smallest (Li, §1.12).

    >>> qpde.encodings.inverse(qpde.encodings.diagonal([1, 2]), smallest=1).matrix().diagonal().round(6)
    array([1. , 0.5])
    """
    require_encoding(encoding)
    gap = float(numbers(smallest, "smallest", ndim=0, real=True)) / encoding.alpha
    if not 0 < gap <= 1 + 1e-12:
        raise InputError(
            f"smallest: expected a value above 0 and up to alpha = {encoding.alpha:g}, got {smallest}"
        )
    polynomial = polynomials.inverse(min(gap, 1.0), tolerance)
    return (qsvt(encoding.H, polynomial) / encoding.alpha)._approximating(
        lambda: linalg.pinv(encoding.matrix(), atol=1e-9 * smallest), polynomial.error / encoding.alpha
    )


def filtered_sum(encoding: Encoding, terms: Sequence[tuple[Polynomial, Encoding]]) -> Encoding:
    """Σ_k qsvt(encoding, p_k) @ v_k with a single run of queries, for the pairs (p_k, v_k) in `terms`."""
    if len(terms) == 1:
        return qsvt(encoding, terms[0][0]) @ terms[0][1]
    filters = multiplexed_qsvt(encoding, [polynomial for polynomial, _ in terms])
    output = encoding.rows if all(p.parity == 1 for p, _ in terms) else encoding.columns
    return selected_sum(filters, [(_alpha(p), v) for p, v in terms], output, encoding.columns)


def selected_sum(
    blocks: Encoding, terms: Sequence[tuple[float, Encoding]], rows: Space, columns: Space
) -> Encoding:
    """Σ_k w_k·B_k @ v_k for the pairs (w_k, v_k), given the block diagonal of B_k: `columns` → `rows`."""
    if len(terms) == 1:
        return blocks * terms[0][0] @ terms[0][1]
    roots = [math.sqrt(weight * operand.alpha) for weight, operand in terms]
    system = max(rows.qubits, columns.qubits)
    operands = [
        padded(conformed(v, columns, v.columns), system) * (r / v.alpha)
        for (_, v), r in zip(terms, roots, strict=True)
    ]
    output = padded(identity(rows), system).H
    return hstack([output * root for root in roots]) @ blocks @ vstack(operands)


def padded(encoding: Encoding, qubits: int) -> Encoding:
    """The same matrix with its rows in a wider register, whose further qubits stay zero."""
    if qubits <= encoding._system:
        return encoding
    steps = [] if is_identity(encoding.block) else [on(encoding.block, placement(encoding, qubits))]
    block = Composite(encoding.block.name, qubits + encoding.ancillas, steps)
    rows = widened(encoding.rows, qubits, encoding._system)
    return encoding._derived(block=block, rows=rows, _hermitian=False)


def multiplexed_qsvt(encoding: Encoding, filters: Sequence[Polynomial], solver: str = "nlft") -> Encoding:
    """The block diagonal of qsvt(encoding, p_k), each scaled to alpha 1, with a single run of queries."""
    parities = {polynomial.parity for polynomial in filters}
    mixed = parities not in ({0}, {1})
    columns = encoding.columns
    rows = encoding.rows if parities == {1} else columns
    if mixed:
        encoding = on_one_space(
            encoding,
            "polynomial: it is neither even nor odd, which needs a Hermitian matrix; "
            "apply its parts() one by one, or transform the matrix's dilation",
        )
        rows = columns = leaking(columns, encoding.rows._leaks, encoding.columns._leaks)
    degree, label = max(polynomial.degree for polynomial in filters), qubits_for(len(filters))
    degree = max(degree, int(mixed))

    def phases() -> Reals:
        table = np.zeros((1 << label << mixed, degree + 1))
        for index, polynomial in enumerate(filters):
            for part in polynomial.parts():
                length = degree - (degree - part.degree) % 2
                row = 2 * index + part.degree % 2 if mixed else index
                table[row, : length + 1] = polynomials.phase_factors(part, length, solver)
        return table

    def sequence(queried: Encoding) -> Alternation:
        return Alternation(queried, degree, label + mixed, phases, degree % 2 if mixed else None)

    core = (
        sequence(encoding) if mixed or degree < 2 else with_results_kept(encoding, sequence, degree % 2 == 1)
    )
    system = max(rows.qubits, columns.qubits)
    labels, others = range(system, system + label), range(system + label, core.width)
    steps = [on(core, range(system), others, labels)]
    if mixed:  # the parts are added with the weights of their scales
        angles = [2 * math.acos(math.sqrt(_even_share(polynomial))) for polynomial in filters]
        weights = multiplexed_rotation("y", np.pad(angles, (0, (1 << label) - len(angles)), mode="edge"))
        steps = around([on(weights, labels, others[-1])], steps)
    if label:
        rows, columns = (labelled([widened(s, system, system)] * len(filters)) for s in (rows, columns))
    return Encoding(
        Composite("qsvt", core.width, steps),
        1.0,
        rows,
        columns,
        lambda: linalg.block_diag(
            *(_classical(p, None if mixed else p.parity, encoding) / _alpha(p) for p in filters)
        ),
        4 * degree * math.sqrt(encoding.error / encoding.alpha),  # Gilyén, Su, Low and Wiebe, Lemma 22
        encoding._hermitian or parities == {0},
        (encoding,),
    )


def _alpha(polynomial: Polynomial) -> float:
    """The subnormalization of a polynomial's QSVT: the sum of the scales of its even and odd parts."""
    return sum(part.scale for part in polynomial.parts())


def _even_share(polynomial: Polynomial) -> float:
    return sum(part.scale for part in polynomial.parts() if part.parity == 0) / _alpha(polynomial)


def on_one_space(encoding: Encoding, refusal: str) -> Encoding:
    """The same Hermitian matrix with its rows on the basis states of its columns. Any other is refused."""
    if not encoding._hermitian:
        matrix = encoding.matrix()
        if len(matrix) != len(matrix.T) or not linalg.ishermitian(matrix, atol=1e-12 * encoding.alpha):
            raise InputError(refusal)
    return conformed(encoding, encoding.columns, encoding.columns)


def _classical(function: Callable[[Array], Array], parity: int | None, encoding: Encoding) -> Array:
    """The dense matrix that QSVT of this function and parity gives, computed classically."""
    matrix = encoding.matrix() / encoding.alpha
    if parity is None:
        values, vectors = linalg.eigh(matrix)
        return np.asarray(vectors * function(values) @ vectors.conj().T)
    left, values, right = linalg.svd(matrix, full_matrices=parity == 0)
    if parity == 0:
        left, values = right.conj().T, np.pad(values, (0, len(right) - len(values)))
    return np.asarray(left * function(values) @ right)
