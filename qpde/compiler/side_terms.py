"""Boundary data of a flow that does not diffuse, as terms of Duhamel's sum that have an ordinary size.

The load γ(t)·b of boundary data is a spike, whose norm grows as a power of 1/h. For a flow z′ + Lz = γ(t)·b,
write b = Lg + r with vectors g and r whose norms grow at most as log(1/h). Integration by parts gives

    ∫ e^{−L(T−s)}·γ(s)·b ds = ∫ e^{−L(T−s)}·(γ(s)·r − γ′(s)·g) ds,

where γ′ is the `differential` of γ, with its jumps from zero at the start and to zero at the end. So the
spike costs the total variation of γ, and no power of h. `side_splits` has g and r for each kind of flow.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qpde._errors import LimitError, NotApplicableError
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.duhamel import BlockLayout, Duhamel, Summand
from qpde.compiler.lifted import TIMING
from qpde.compiler.resolved_sides import ResolvedSides, loaded_sum
from qpde.discretize.lifting import norm_of_data
from qpde.discretize.norms import NormBounds, solution_bounds
from qpde.discretize.systems import Excitation, Transient
from qpde.discretize.time.profiles import Piecewise
from qpde.discretize.weak_load import size_of
from qpde.encodings._encoding import Encoding, combination
from qpde.encodings._loading import multiplication
from qpde.encodings._scattering import scattered
from qpde.encodings._space import of_box
from qpde.problems.problem import TIGHTEST_TOLERANCE
from qpde.tensors.samples import Samples

_TABLED = 1 << 12
"""Up to so many values, a table takes few gates beside the evolution."""

Forward = Callable[[Samples], Samples]
"""A change to the variables in which a flow runs."""


class Piece(NamedTuple):
    """A `vector` in one `block` of the state, times a `coefficient` that gates apply.

    The vector is a sum whose terms are loaded one by one, or else an inverse makes it.
    """

    block: int
    vector: Sequence[Samples] | ResolvedSides
    coefficient: Samples

    @property
    def size(self) -> float:
        vector = self.vector
        norm = vector.normalization if isinstance(vector, ResolvedSides) else size_of(vector)
        return norm * self.coefficient.peak()

    def forwarded(self, forward: Forward) -> "Piece":
        if isinstance(self.vector, ResolvedSides):
            return self._replace(coefficient=forward(self.coefficient))  # a diffusion's change is diagonal
        return self._replace(vector=[forward(part).named(part.key) for part in self.vector])

    def encoded(self, relative: float) -> Encoding:
        """The piece, to an error relative to its `size`."""
        vector, coefficient = self.vector, self.coefficient
        own = relative / (2 + relative) if coefficient.axes else relative
        state = vector.encoded(own) if isinstance(vector, ResolvedSides) else loaded_sum(vector, own)
        if coefficient.constant is not None:
            return state * coefficient.constant
        return multiplication(coefficient, own * coefficient.peak()) @ state


def _tabled(pieces: list[Piece]) -> list[Piece]:
    """On a small grid the pieces are one table, which needs no qubits for a sum and has its true norm."""
    box, table = pieces[0].coefficient.box, np.zeros(())
    for _, vector, coefficient in pieces:
        if isinstance(vector, ResolvedSides) or box.size > _TABLED:
            return pieces
        table = table + sum(part.dense() for part in vector) * coefficient.table()
    whole = Samples.of(table, box, "The boundary data")
    return [Piece(pieces[0].block, [whole], Samples.full(1.0, box))]


@dataclass(frozen=True)
class SideTerm:
    """A `profile` in time, times the sum of some `pieces`."""

    profile: Piecewise
    pieces: Sequence[Piece]

    @cached_property
    def _blocks(self) -> dict[int, list[Piece]]:
        blocks: dict[int, list[Piece]] = {}
        for piece in self.pieces:
            if piece.size:
                blocks.setdefault(piece.block, []).append(piece)
        tabled = (_tabled(pieces) for pieces in blocks.values())
        return {pieces[0].block: pieces for pieces in tabled if pieces[0].size}

    @cached_property
    def sizes(self) -> dict[int, float]:
        """A bound on the norm of each block that is not zero."""
        return {block: sum(piece.size for piece in pieces) for block, pieces in self._blocks.items()}

    @property
    def size(self) -> float:
        """A bound on the term's share of the solution. The blocks are orthogonal."""
        weight = self.profile.weight
        return weight * math.hypot(*self.sizes.values()) if weight else 0.0

    def encoded(self, relative: float) -> dict[int, Encoding]:
        """The blocks, each to an error relative to its size."""
        return {
            block: combination([1.0] * len(pieces), [piece.encoded(relative) for piece in pieces])
            for block, pieces in self._blocks.items()
        }


@dataclass(frozen=True)
class SideTerms:
    """A system as the `terms` of its boundary data, and the `rest` without that data in its load.

    `fit_error` is an estimate of the relative error of the profiles.
    """

    rest: Transient
    terms: Sequence[SideTerm]
    fit_error: float

    @property
    def size(self) -> float:
        return sum(term.size for term in self.terms)

    @property
    def data_norm(self) -> float:
        """A bound on the solution, if the flow does not grow."""
        return self.size + norm_of_data(self.rest)

    @property
    def norms(self) -> NormBounds:
        """Bounds on the solution, by the triangle inequality with those of the rest."""
        rest = solution_bounds(self.rest)
        return NormBounds(max(rest.least - self.size, 0.0), rest.greatest + self.size)

    def budget(self, plain: Budget) -> Budget:
        """The budget for these terms and the rest, in place of that for the load with its spikes."""
        scale = min(plain.scale or math.inf, self.data_norm)
        tolerance = max(plain.wanted, TIGHTEST_TOLERANCE * self.data_norm / scale)
        if self.timing > SHARE * tolerance * scale:
            raise LimitError("tolerance: the fit of the boundary data in time is too coarse for it.")
        return Budget(tolerance, scale, self.data_norm, plain.spent, plain.wanted)

    def forwarded(self, forward: Forward) -> "SideTerms":
        if any(p.coefficient.box != self.rest.operator.box for term in self.terms for p in term.pieces):
            raise NotApplicableError("the inverse of one field gives no vector in the flow's variables")
        terms = [SideTerm(t.profile, [piece.forwarded(forward) for piece in t.pieces]) for t in self.terms]
        return replace(self, terms=terms)

    @property
    def timing(self) -> float:
        """An estimate of the error that the fit of the profiles causes. Impulses alone are no fit."""
        return self.fit_error * max((term.size for term in self.terms if term.profile.peak), default=0.0)

    @property
    def notes(self) -> tuple[str, ...]:
        return (TIMING,) if self.fit_error else ()

    def added_to(self, others: Duhamel, gain: float = 1.0, layout: BlockLayout | None = None) -> Duhamel:
        """The sum for the rest with these terms, under a flow whose norm is at most `gain`.

        Without a `layout`, the blocks are the fields.
        """
        operator, allowed = self.rest.operator, SHARE * others.budget.allowed
        space, offset = layout or (of_box(operator.box), lambda k: operator.field(k).offset)

        def summand(term: SideTerm) -> Summand:
            blocks = term.encoded(allowed / (gain * self.size))
            vector = scattered({offset(block): v for block, v in blocks.items()}, space)._in_stage("loading")
            excitation = Excitation(term.profile, {}, size=term.size / term.profile.weight)
            return Summand(excitation, replace(vector, _notes=(*vector._notes, *self.notes)))

        summands = (*others.summands, *map(summand, self.terms))
        return Duhamel(summands, others.budget.spend(allowed + gain * self.timing))
