"""The solution for a load in the weak form b = Lg − G†ℓ + b₀, where L = G†G + B has terms B of lower order.

Then y = g + w, and w solves the system of first order

    M·(w, p) = (−s²b₀, sℓ),    M = [[−s²B, −sG†], [−sG, I]],    p = s(Gw + ℓ).

That is the matrix of the method `mixed`, with B in its empty corner (Li, §2.2.3). Its norm grows as 1/h, and
so do the queries of its inverse. The blocks of M⁻¹ are L⁻¹/s², GL⁻¹/s, L⁻¹G†/s and I − GL⁻¹G†. Gårding's
inequality bounds them whatever h is, and with them the normalization.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from qpde._errors import NotApplicableError
from qpde.blocks.block import Composite, on
from qpde.blocks.elementary import SWAP
from qpde.compiler.budget import SHARE
from qpde.compiler.residual import Reduced, Register
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.compiler.side_terms import Piece, SideTerm
from qpde.discretize.garding import LowerTerms
from qpde.discretize.sides.weak_fields import weak_fields
from qpde.discretize.sides.weak_sides import Part, WeakSides, weak_sides
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.strain import row_offset
from qpde.discretize.time.profiles import Piecewise
from qpde.encodings._arrangement import block_diagonal
from qpde.encodings._encoding import Encoding, identity, narrow_product
from qpde.encodings._operators._assembled import encoded_rows
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._operators._stencils import banded
from qpde.encodings._qsvt import qsvt
from qpde.encodings._scattering import scattered
from qpde.encodings._space import leaking, of_box, widened
from qpde.polynomials import inverse
from qpde.solvers.inverses.saddle import saddle_point
from qpde.solvers.preconditioners.fields import moved
from qpde.solvers.preconditioners.jet import by_circuit, part_of
from qpde.tensors.samples import Samples


class Solution(NamedTuple):
    """The `state`, the `alpha` of M, and any `register` with the residual that it allows."""

    state: Encoding
    alpha: float
    details: dict[str, float]
    register: tuple[Register, float] | None


def side_term(parts: Sequence[Part], profile: Piecewise | None = None, factor: float = 1.0) -> SideTerm:
    pieces = [Piece(part.block, part.terms, part.coefficient * factor) for part in parts]
    return SideTerm(profile or Piecewise.constant(1.0), pieces)


class MixedInverse:
    """The vector (L + `shift`)⁻¹b for the `sides` of each field. `least` bounds the singular values."""

    def __init__(self, terms: LowerTerms, sides: Sequence[WeakSides], shift: Samples, least: float) -> None:
        self._terms, self._shift, self._least = terms, shift, least
        self._lifts = [side_term(own.lift) for own in sides]
        self._strains = [side_term(own.strain) for own in sides]
        self._sources = [
            side_term([*own.source, *(part._replace(coefficient=-c) for part in own.lift)])
            for own, c in zip(sides, terms.operator.parts_of(shift), strict=True)
        ]
        scalings = np.geomspace(0.4, 2.5, 13) / math.sqrt(least)
        self._scaling = min(scalings.tolist(), key=lambda s: s * self._gain(s) ** 2 * self._load_size(s))
        self.normalization = _size(self._lifts) + self._gain(self._scaling) * self._load_size(self._scaling)

    def _gain(self, s: float) -> float:
        """A bound on ‖M⁻¹‖, from those on GL⁻¹ and on GL⁻¹G†."""
        bounds = [b._replace(growth=b.growth - self._shift.bounds()[0]) for b in self._terms.inequalities]
        first = min(bound.energy(0.0, 1 / self._least, 1 / self._least, 0.0) for bound in bounds)
        second = min(bound.energy(1.0, 0.0, first, 0.0) for bound in bounds)
        return float(np.linalg.norm([[1 / (self._least * s**2), first / s], [first / s, 1 + second]], 2))

    def _load_size(self, s: float) -> float:
        return s * math.hypot(s * _size(self._sources), _size(self._strains))

    def solved(self, tolerance: float, tested: bool = False) -> Solution:
        """The vector to a `tolerance` relative to its `normalization`, with a residual if that is `tested`.

        An error δ in M moves it by the share δ·‖M⁻¹‖. In a kernel the polynomial may overshoot.
        """
        terms, s, gain = self._terms, self._scaling, self._gain(self._scaling)
        operator, accuracy = terms.operator, min(tolerance, 0.1) / 2
        relative = SHARE * accuracy / (16 if operator.singular else 1)
        gradient, low = _gradient(terms, relative / (gain * s))
        matrix = saddle_point(gradient * s)
        nodes = part_of(matrix.columns, gradient.columns, 0)
        if not terms.stencil and (level := terms.floors[0] + self._shift.peak()):
            matrix -= nodes.H @ nodes * (s**2 * level)
        elif terms.stencil and (corner := banded(terms.stencil.plus(self._shift), relative / (gain * s**2))):
            matrix -= nodes.H @ corner @ nodes * s**2

        def on_nodes(vectors: Sequence[SideTerm]) -> dict[int, Encoding]:
            return {
                operator.field(k).offset: v
                for k, t in enumerate(vectors)
                for v in t.encoded(relative).values()
            }

        pieces = {offset: vector * -(s**2) for offset, vector in on_nodes(self._sources).items()}
        for k, A in terms.diffusions.items():
            for block, vector in self._strains[k].encoded(relative).items():
                pieces[(1 << gradient._system) + (k << low) + row_offset(A, block)] = vector * s
        if not pieces:
            raise NotApplicableError("the boundary data leaves nothing to solve")
        load = scattered(pieces, matrix.rows)._in_stage("loading")
        gap = min((1 - 2 * relative) / (gain * matrix.alpha), 1.0)
        polynomial, register = inverse(gap, accuracy), None
        if tested:
            state, found = Reduced(matrix, False, nodes).with_residual(polynomial, load, load.alpha, True)
            register = found, (1 + SHARE) * accuracy
        else:
            state = nodes @ narrow_product(qsvt(matrix.H, polynomial), load) / matrix.alpha
        if lifts := on_nodes(self._lifts):
            state += scattered(lifts, state.rows)._in_stage("loading")
        state = state._derived(error=tolerance * self.normalization, _notes=terms.notes)
        return Solution(state, matrix.alpha, {"degree": polynomial.degree, "condition": 1 / gap}, register)


class ResolvedBesideGeometry(ResolvedSides):
    """The vector (L + `shift`·m)⁻¹b for the capacity m, from the `MixedInverse`. It needs `least`."""

    @cached_property
    def _inverse(self) -> MixedInverse:
        whole, least = self.system.operator, cast(float, self.least)
        if isinstance(whole, StencilOperator):
            sides = weak_fields(self.system, whole.plain, self.time)
            return MixedInverse(LowerTerms(whole.plain, least), sides, whole.capacity * self.shift, least)
        sides = [weak_sides(self.system, self.time, encoded_rows, True)]
        return MixedInverse(LowerTerms(whole, least), sides, Samples.full(self.shift, whole.box), least)

    @cached_property
    def normalization(self) -> float:
        return self._inverse.normalization

    def encoded(self, tolerance: float) -> Encoding:
        return self._inverse.solved(tolerance).state


def _size(fields: Sequence[SideTerm]) -> float:
    return math.hypot(*(term.size for term in fields))


def _gradient(terms: LowerTerms, tolerance: float) -> tuple[Encoding, int]:
    """G to an absolute tolerance, and the number of qubits below the label of the field among its rows."""
    box, nodes = terms.operator.box, terms.operator.nodes.box
    parts = [identity(of_box(nodes)) * math.sqrt(terms.rate)] * len(terms.floors)
    for k, A in terms.diffusions.items():
        parts[k] = factor(A, tolerance / math.sqrt(terms.rate), terms.rate, terms.floors[k]).gradient
        if A.box != nodes:  # another field has unknowns on a side that holds this one
            wide = moved(parts[k].H, A.box, nodes, max(parts[k]._system, sum(nodes.qubits)))
            rows = leaking(widened(of_box(nodes), wide.rows.qubits))
            parts[k] = by_circuit(wide.block, wide.alpha, rows, wide.columns).H
    low, grid = max(part._system for part in parts), sum(nodes.qubits)
    if len(parts) == 1:
        return parts[0], low
    whole, space = block_diagonal(parts), of_box(box)
    moves = [on(SWAP, grid + q, low + q) for q in reversed(range(box.qubits[-1])) if low > grid]
    block = Composite("fields", whole.block.width, [*moves, on(whole.block, range(whole.block.width))])
    return whole._derived(block=block, columns=leaking(space, space._excluded)), low
