"""Duhamel's principle for flows that are functions of one matrix (Li, §3.3 and §4.1.3).

With the load b(t) = Σ_k g_k(t)·f_k, the solution is Σ_k [∫ g_k(s)·F(T − s, A) ds]·f_k, and initial data is
one more term with g = δ. Each bracket, the term's response, is one function of A. So all terms share a single
run of queries, and no clock register is needed.

The report's `duhamel_normalization` is ‖y(0)‖ + Σ_k ‖f_k‖·∫|g_k|dt. The circuit's own normalization is often
lower, since each response is scaled by its own peak.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from qpde._errors import LimitError
from qpde.compiler.budget import SHARE, Budget
from qpde.discretize.systems import Excitation, Transient
from qpde.discretize.time.profiles import Piecewise, Profile
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import load
from qpde.encodings._scattering import scattered
from qpde.encodings._space import Space
from qpde.tensors.samples import Samples


class BlockLayout(NamedTuple):
    """The `space` of a state that consists of blocks, and the `offset` of each block in it."""

    space: Space
    offset: Callable[[int], int]


class Summand(NamedTuple):
    """An excitation, with its vector as gates."""

    excitation: Excitation
    vector: Encoding

    @property
    def profile(self) -> Profile:
        return self.excitation.profile

    @property
    def data(self) -> Samples:
        """The values of a vector that has a single block."""
        return self.excitation.blocks[0]


@dataclass(frozen=True)
class Duhamel:
    """The loaded terms of the sum, and the `budget` that loading them has left."""

    summands: tuple[Summand, ...]
    budget: Budget

    @property
    def normalization(self) -> float:
        """‖y(0)‖ + Σ_k ‖f_k‖·∫|g_k|dt, with each vector's subnormalization for its norm."""
        return sum(term.profile.weight * term.vector.alpha for term in self.summands)

    @property
    def allowance(self) -> float:
        """The error that each term's response may have, for a unit of its profile's weight."""
        return self.budget.left / self.normalization

    @property
    def is_driven(self) -> bool:
        return any(isinstance(term.profile, Piecewise) for term in self.summands)

    def settled(self, errors: Iterable[float]) -> Budget:
        """The budget after each term's response has erred by so much."""
        return self.budget.spend(
            sum(e * term.vector.alpha for e, term in zip(errors, self.summands, strict=True))
        )

    @property
    def details(self) -> dict[str, float | int | str]:
        """What the report says of a source."""
        count = sum(isinstance(term.profile, Piecewise) for term in self.summands)
        return {"source_vectors": count, "duhamel_normalization": self.normalization} if count else {}

    def without_addend(self) -> "tuple[Duhamel, Encoding | None]":
        """The terms that evolve, and apart from them the vector that is only added at the end."""
        addend = next((term.vector for term in self.summands if not term.profile.time), None)
        return replace(self, summands=tuple(term for term in self.summands if term.profile.time)), addend


def duhamel(
    system: Transient, budget: Budget, gain: float = 1.0, layout: BlockLayout | None = None
) -> Duhamel:
    """The sum for a system's initial data and load, under a flow whose norm is at most `gain`."""
    history = budget.history(system, gain)
    after = budget.spend(gain * system.leverage * history.error)
    if after.left <= SHARE * after.allowed:
        raise LimitError(
            "tolerance: double precision does not hold the load's dependence on time closely enough for it. "
            "Loosen it, or use fewer cells."
        )
    return superposition(system.excitations(history), after, gain, layout)


def superposition(
    excitations: Iterable[Excitation], budget: Budget, gain: float = 1.0, layout: BlockLayout | None = None
) -> Duhamel:
    """Load the terms that are not zero, all to the same relative error and together within their share."""
    nonzero = (
        term._replace(blocks={k: v for k, v in term.blocks.items() if not v.is_zero}) for term in excitations
    )
    terms = [term for term in nonzero if term.blocks]
    relative = SHARE * budget.allowed / (gain * sum(term.profile.weight * term.norm for term in terms) or 1.0)

    def loaded(term: Excitation) -> Summand:
        pieces = {k: load(values, relative * values.norm()) for k, values in term.blocks.items()}
        vector = (
            scattered({layout.offset(k): v for k, v in pieces.items()}, layout.space) if layout else pieces[0]
        )
        vector = vector._in_stage("loading") if layout else vector
        return Summand(term, vector if term.factor == 1 else vector * term.factor)

    summands = tuple(map(loaded, terms))
    return Duhamel(
        summands, budget.spend(gain * sum(term.profile.weight * term.vector.error for term in summands))
    )
