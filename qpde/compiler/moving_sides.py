"""The boundary data of a diffusion as terms of Duhamel's sum that have an ordinary size.

Each motion γ(t)·b of the data has the vector v = (L + s)⁻¹b of `ResolvedSides`. A diffusion applies
(λ + s)·R(λ) to that vector, in place of its response R(λ) to b.
"""

from dataclasses import dataclass
from functools import cached_property

from qpde._errors import LimitError, NotApplicableError
from qpde.compiler.budget import Budget
from qpde.compiler.duhamel import Duhamel, duhamel
from qpde.compiler.resolved_sides import ResolvedSides, is_worthwhile
from qpde.compiler.side_terms import SideTerm, SideTerms
from qpde.discretize.lifting import norm_of_data, without_sides
from qpde.discretize.sides.interpolants import motions
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.profiles import Sustained
from qpde.encodings._encoding import Encoding

_MOTION_SHARE = 2e-3
"""The share of the tolerance for data that mixes time and space, whose error the lift's size magnifies."""


@dataclass(frozen=True)
class ResolvedTerm(SideTerm):
    """The load γ(t)·(L + shift)v, whose `resolved` vector v is one block in place of any pieces."""

    profile: Sustained
    resolved: ResolvedSides

    @cached_property
    def sizes(self) -> dict[int, float]:
        return {0: self.resolved.normalization}

    def encoded(self, relative: float) -> dict[int, Encoding]:
        return {0: self.resolved.resolved(relative).state}


def moving_sides(
    system: FirstOrder, budget: Budget, shift: float, least: float | None = None
) -> SideTerms | None:
    """A `ResolvedTerm` for each motion of the boundary data, if that is cheaper than its load."""
    if not system.load.boundary_data:
        return None
    try:
        moves = motions(system, _MOTION_SHARE * budget.wanted)
        terms = [
            ResolvedTerm(Sustained(move.fit.edges, move.fit.series, shift), (), found)
            for move in moves
            if (found := ResolvedSides(system, shift, move.time, least=least)).normalization
        ]
    except (NotApplicableError, LimitError):
        return None
    is_moving = any(data.time_dependent for data in system.load.boundary_data)
    sides = SideTerms(without_sides(system), terms, moves[0].error if is_moving else 0.0)
    return sides if terms and is_worthwhile(sides.data_norm, norm_of_data(system)) else None


def resolved_terms(system: FirstOrder, budget: Budget) -> Duhamel | None:
    """Duhamel's sum with a term for each of the `moving_sides`, if there are any."""
    if (sides := moving_sides(system, budget, 1 / system.time)) is None:
        return None
    return sides.added_to(duhamel(sides.rest, sides.budget(budget)))
