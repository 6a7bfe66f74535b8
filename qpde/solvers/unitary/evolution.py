"""Hamiltonian simulation e^{−itH} of an encoded H (Li, §1.12.4), and waves of a factor G (Li, §3.2).

A phasor is a polynomial C + iS with an even C and an odd S, such as the Jacobi–Anger series of e^{iτx}. It is
applied by generalized quantum signal processing, or QSP (Motlagh and Wiebe, arXiv 2308.01501), or by quantum
singular value transformation (QSVT).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, Staged, Step, Target, around, on, undo
from qpde.blocks.counts import Counts, with_default_stage
from qpde.blocks.elementary import CX, H, S, X, phase_if, when
from qpde.encodings._alternation import PROJECTORS, Alternation, QuerySequence, selected_rotation
from qpde.encodings._encoding import Encoding
from qpde.encodings._projector import phase_on
from qpde.encodings._qsvt import on_one_space
from qpde.encodings._space import Space, labelled, leaking, widened
from qpde.polynomials import phase_factors
from qpde.polynomials._oscillations import Phasor, bessel_degree, propagator
from qpde.polynomials._polynomial import scale_for
from qpde.primitives._walsh import walsh_transform
from qpde.problems.checks import numbers, reachable
from qpde.tensors.box import qubits_for

LEAST_TOLERANCE = 1e-10
_NOT_HERMITIAN = "hamiltonian: it is not Hermitian, so its evolution is not unitary; evolve its `dilation`"


def evolve(hamiltonian: Encoding, time: float, tolerance: float = 1e-6, method: str = "auto") -> Encoding:
    """Encode e^{−i·time·H} for an encoded Hermitian H, with alpha 1 and to an absolute tolerance
    (Li, §1.12.4). `method` is "gqsp", "jacobi-anger" or "auto".

    With τ = alpha·time, "gqsp" (generalized QSP on the qubitized walk) takes τ + O(τ^⅓) queries, and
    "jacobi-anger" (cosine and sine, with oblivious amplification) three or five times as many. "auto" takes
    the one with fewer CX. The controlled form, `.block.controlled()`, controls no further query. An `error`
    of the Hamiltonian adds |time| times as much to the tolerance.

    >>> flip = qpde.encodings.evolve(qpde.encodings.encode([[0, 1], [1, 0]]), time=1.0)
    >>> abs(qpde.encodings.simulate(flip))[0].round(3)  # cos 1 and sin 1
    array([0.54 , 0.841])
    """
    if not isinstance(hamiltonian, Encoding):
        raise InputError("hamiltonian: expected an encoding; `pauli_expansion` makes one from a matrix")
    if not isinstance(method, str) or method not in ("auto", *_METHODS):
        raise InputError(f'method: got {method!r}; choose "auto", "gqsp" or "jacobi-anger"')
    time = float(numbers(time, "time", ndim=0, real=True))
    tolerance = min(reachable(tolerance, LEAST_TOLERANCE), 0.1)
    matrix = on_one_space(hamiltonian, _NOT_HERMITIAN)
    builders = [build for name, build in _METHODS.items() if method in ("auto", name)]
    built = [build(matrix, -time * matrix.alpha, tolerance) for build in builders]
    return replace(
        min(built, key=lambda encoding: encoding.counts().cx) if len(built) > 1 else built[0],
        _matrix=lambda: linalg.expm(-1j * time * matrix.matrix()),
        error=tolerance + abs(time) * matrix.error,
    )


def wave_functions(factor: Encoding, phasors: Sequence[Phasor]) -> Encoding:
    """The block diagonal of [[C_k, −S_k†], [S_k, C_k]] of G/alpha on `wave_space`, in one run of queries.

    For the phasor e^{iτx} this is exp(τ/alpha·[[0, −G†], [G, 0]]), the evolution of velocity and strain.
    """
    walk, system = Walk(factor, phasors), factor._system
    above = system + 1 + len(walk.selector)
    steps = [on(walk, range(system), range(above, walk.width), range(system, above))]
    block = Composite("wave", walk.width, steps)
    return _functions(block, factor, wave_space(factor), phasors, lambda: -1j * skew_dilation(factor))


def wave_space(factor: Encoding) -> Space:
    """The states of a wave: the factor's columns, and then its rows where the qubit above both is set."""
    return labelled([widened(side, factor._system, factor._system) for side in (factor.columns, factor.rows)])


def complex_functions(hamiltonian: Encoding, phasors: Sequence[Phasor]) -> Encoding:
    """The block diagonal of (C_k + iS_k)(H/alpha) for a Hermitian H, with a single run of queries."""
    matrix = on_one_space(hamiltonian, _NOT_HERMITIAN)
    walk, system = Walk(matrix, phasors), matrix._system
    above, side = system + len(walk.selector), walk.width - 1
    inner = [on(walk, range(system), range(above, walk.width), range(system, above))]
    # [[0, −1], [1, 0]] is i on the side's state (1, −i).
    block = Composite("evolution", walk.width, around([on(H, side), on(S.inverse(), side)], inner))
    return _functions(block, matrix, _square_space(matrix), phasors, matrix.matrix)


def _generalized(matrix: Encoding, tau: float, tolerance: float) -> Encoding:
    """e^{iτx} by generalized QSP. Truncation takes 1/4 of the tolerance, and the margin below 1 takes 1/2."""
    return complex_functions(matrix, [propagator(tau, tolerance / 4)])


def _jacobi_anger(matrix: Encoding, tau: float, tolerance: float) -> Encoding:
    """(cos + i·sin)/2 by QSVT with shared queries, and T₃ or T₅ of that by reflections.

    T₃ lifts an amplitude of 1/2 to 1. Phases need a margin below modulus 1, which costs T₃ its square; if
    that is too much, the amplitude is lowered to sin(π/10), which T₅ lifts exactly.
    """
    truncation = tolerance / 4
    uses, scale = 3, scale_for(1 + truncation, bessel_degree(tau, truncation))
    if 2 * (scale - 1 + truncation) ** 2 > tolerance / 2:
        uses, scale = 5, 0.5 / math.sin(math.pi / 10)
    phasor = propagator(tau, truncation, scale)
    degree = max(phasor.degree, 1)

    def phases() -> Reals:
        return np.array([np.pad(phase_factors(p), (0, degree - p.degree)) for p in phasor.parts()])

    core, space = Alternation(matrix, degree, 1, phases, degree % 2), _square_space(matrix)
    wires, odd = range(core.width), core.width - 1
    half = Composite("half", core.width, around([on(H, odd)], [on(core, wires), on(S, odd)]))
    reflection = on(Staged(phase_on(space, core.width, math.pi), PROJECTORS), wires)
    forward = on(half, wires)
    round_trip: list[Step] = [reflection, *undo([forward._replace(frame=True)]), reflection]
    steps = [forward, *(uses // 2) * [*round_trip, forward._replace(frame=True)]]
    block = Composite("evolution", core.width, [*steps, phase_if(math.pi * (uses // 2 % 2))])
    return Encoding(block, 1.0, space, space, matrix.matrix, _children=(matrix,))


_METHODS = {"gqsp": _generalized, "jacobi-anger": _jacobi_anger}


def _square_space(matrix: Encoding) -> Space:
    return leaking(matrix.columns, matrix.rows._leaks, matrix.columns._leaks)


def _functions(
    block: Block, queried: Encoding, space: Space, phasors: Sequence[Phasor], hermitian: Callable[[], Array]
) -> Encoding:
    """The encoding of each phasor of hermitian/alpha, side by side, whose circuit is `block`."""

    def matrix() -> Array:
        values, vectors = linalg.eigh(hermitian() / queried.alpha)
        series = (p.coefficients * 1j ** (np.arange(len(p.coefficients)) % 2) for p in phasors)
        return linalg.block_diag(*(vectors * chebval(values, c) @ vectors.conj().T for c in series))

    # The queried matrix's error, carried through C and S (Gilyén, Su, Low and Wiebe, Lemma 22).
    error = 8 * max(phasor.degree for phasor in phasors) * math.sqrt(queried.error / queried.alpha)
    whole = labelled([space] * len(phasors))
    return Encoding(block, 1.0, whole, whole, matrix, error, _children=(queried,))


def skew_dilation(factor: Encoding) -> Array:
    """The dense matrix [[0, −G†], [G, 0]] that generates the waves of a factor G."""
    g, (rows, columns) = factor.matrix(), factor.shape
    return np.block([[np.zeros((columns, columns)), -g.conj().T], [g, np.zeros((rows, rows))]])


class Walk(Block):
    """Generalized QSP on the qubitized walk: a phasor of degree d in d + 2 queries, at full amplitude.

    The block is [[C, −S†], [S, C]] of an encoding's singular values, for the phasor that a selector chooses.

    Generalized QSP makes a Laurent polynomial of degree d in the walk from 2d + 1 rotations, with one step of
    the walk between neighbours. Here a further qubit, the side, holds the parity of the power of the walk.
    One step then acts on one side only and commutes with the next rotation on the other, so two steps merge
    into a single uncontrolled query. The queries alternate between U and U†, so U need not be Hermitian.

    The qubits are the encoding's, then a flag, the side and the selector. Side 0 holds the encoding's columns
    and side 1 its rows, which one controlled query carries into the frame of the columns and another back.
    The flag averages the rotations with their conjugates. Only the rotations need a further control.
    """

    def __init__(self, encoding: Encoding, phasors: Sequence[Phasor]) -> None:
        self.side = encoding.block.width + 1
        super().__init__("walk", self.side + 1 + qubits_for(len(phasors)))
        self.selector = range(self.side + 1, self.width)
        self._encoding, self._phasors = encoding, phasors
        degree = max(phasor.degree for phasor in phasors)
        self._degree = max(degree + degree % 2, 2)

    @cached_property
    def _angles(self) -> Reals:
        """For each turn, in order of time, and each of its four rotations, the angle's Walsh coefficients."""
        degree = self._degree
        found = [phasor.angles(degree) for phasor in self._phasors]
        psi = np.zeros((1 << len(self.selector), 2 * degree + 3))
        psi[: len(found), 1:-1] = found
        signs = (-1.0) ** np.arange(degree + 1)
        after, middle, before = (signs * psi[:, start:][:, : 2 * degree + 1 : 2] for start in range(3))
        table = np.array([-before, -2 * middle, after, np.pi - before - after]).transpose(2, 0, 1)[::-1]
        return np.apply_along_axis(walsh_transform, 2, table) / len(psi) if self.selector else table

    def _rotations(self, place: int, target: Target) -> list[Step]:
        """A U(2) gate on the side, or its conjugate where the flag is set."""
        flag, side = self.side - 1, self.side
        gates = [("rz", side), ("ry", side), ("rz", side), ("rz", flag)]
        turns = [
            selected_rotation(
                name, None if target.outline else self._angles[place, k], self.selector, qubit, target
            )
            for k, (name, qubit) in enumerate(gates)
        ]
        return around([on(CX, flag, side)], turns)

    def _annotate(self, counts: Counts) -> Counts:
        return with_default_stage(counts, PROJECTORS)

    def _steps(self, target: Target) -> Sequence[Step]:
        turns = QuerySequence.of(self._encoding, self.width, target)
        rotations = partial(self._rotations, target=target)
        first, last = (around(turns.columns_alone, rotations(place)) for place in (0, self._degree))
        queries = [
            turns.forward,
            *turns.pairs(self._degree // 2 - 1, rotations, target.outline),
            *around(turns.rows, rotations(self._degree - 1)),
            *undo([turns.forward]),
        ]
        carry = when([(self.side, 1)], turns.forward.block.inverse(), range(turns.flag))
        inner = around([on(S, self.side)], [*first, *queries, *last])
        return around([carry, on(H, turns.flag)], [*inner, on(X, self.side)])
