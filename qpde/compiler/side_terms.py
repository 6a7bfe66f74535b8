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

from qpde._notes import Estimated
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.duhamel import BlockLayout, Duhamel, Summand
from qpde.compiler.resolved_sides import ResolvedSides, _summed
from qpde.discretize.lifting import norm_of_data
from qpde.discretize.norms import NormBounds, solution_bounds
from qpde.discretize.systems import Excitation, Transient
from qpde.discretize.time.profiles import Piecewise
from qpde.discretize.weak_load import size_of
from qpde.encodings._encoding import Encoding, combination
from qpde.encodings._loading import multiplication
from qpde.encodings._scattering import scattered
from qpde.tensors.samples import Samples

_TABLED = 1 << 12
"""Up to so many values, a table takes few gates beside the evolution."""
TIMING = Estimated(
    "The error from the polynomial pieces that stand for the boundary data in time is an estimate."
)

Forward = Callable[[Samples], Samples]
"""A change to the variables in which a flow runs."""


class Piece(NamedTuple):
    """A `vector` in one `block` of the state, times a `coefficient` that gates apply.

    The vector is a sum whose terms are loaded one by one, or else the preconditioned inverse makes it.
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
        """The piece in other variables. The preconditioned inverse serves only flows that keep their own."""
        if isinstance(self.vector, ResolvedSides):
            return self
        return self._replace(vector=[forward(part).named(part.key) for part in self.vector])

    def encoded(self, relative: float) -> Encoding:
        """The piece, to an error relative to its `size`."""
        vector, coefficient = self.vector, self.coefficient
        own = relative / 2.1 if coefficient.axes else relative
        state = vector.resolved(own).state if isinstance(vector, ResolvedSides) else _summed(vector, own)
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
    def size(self) -> float:
        """A bound on the term's share of the solution. The blocks are orthogonal."""
        if not self.profile.weight:
            return 0.0
        sizes = (sum(piece.size for piece in pieces) for pieces in self._blocks.values())
        return self.profile.weight * math.hypot(*sizes)

    def summand(self, relative: float, layout: BlockLayout | None, notes: tuple[str, ...]) -> Summand:
        blocks = {
            block: combination([1.0] * len(pieces), [piece.encoded(relative) for piece in pieces])
            for block, pieces in self._blocks.items()
        }
        if layout:
            vector = scattered({layout.offset(block): v for block, v in blocks.items()}, layout.space)
        else:
            vector = blocks[0]
        excitation = Excitation(self.profile, {}, size=self.size / self.profile.weight)
        vector = vector._in_stage("loading")
        return Summand(excitation, replace(vector, _notes=(*vector._notes, *notes)))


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
        least, greatest = solution_bounds(self.rest)
        return NormBounds(max(least - self.size, 0.0), greatest + self.size)

    def budget(self, plain: Budget) -> Budget:
        """The budget for these terms and the rest, in place of that for the load with its spikes."""
        return Budget(plain.wanted, min(plain.scale or math.inf, self.data_norm), self.data_norm, plain.spent)

    def forwarded(self, forward: Forward) -> "SideTerms":
        terms = [SideTerm(t.profile, [piece.forwarded(forward) for piece in t.pieces]) for t in self.terms]
        return replace(self, terms=terms)

    def added_to(self, others: Duhamel, gain: float = 1.0, layout: BlockLayout | None = None) -> Duhamel:
        """The sum for the rest with these terms, under a flow whose norm is at most `gain`."""
        allowed = SHARE * others.budget.allowed
        notes = (TIMING,) if self.fit_error else ()
        summands = tuple(term.summand(allowed / (gain * self.size), layout, notes) for term in self.terms)
        timing = gain * self.fit_error * max(term.size for term in self.terms)
        return Duhamel(others.summands + summands, others.budget.spend(allowed + timing))
