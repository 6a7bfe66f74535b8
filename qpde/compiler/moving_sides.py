"""The boundary data of a diffusion as terms of Duhamel's sum that have an ordinary size.

Each motion γ(t)·b of the data has the vector v = (L + s)⁻¹b of `ResolvedSides`. A diffusion applies
(λ + s)·R(λ) to that vector, in place of its response R(λ) to b.
"""

from typing import NamedTuple

from qpde._errors import LimitError, NotApplicableError
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.duhamel import Duhamel, Summand, duhamel
from qpde.compiler.resolved_sides import ResolvedSides, is_worthwhile
from qpde.discretize.lifting import norm_of_data, without_sides
from qpde.discretize.sides.interpolants import motions
from qpde.discretize.systems import Excitation, FirstOrder
from qpde.discretize.time.profiles import Sustained

_MOTION_SHARE = 2e-3
"""The share of the tolerance for data that mixes time and space, whose error the lift's size magnifies."""


class MovingSides(NamedTuple):
    """Boundary data as the sum of `terms` γ(t)·(L + shift)v, and the `timing` error of the γ."""

    terms: list[tuple[Sustained, ResolvedSides]]
    timing: float

    @property
    def size(self) -> float:
        return sum(profile.weight * found.normalization for profile, found in self.terms)

    def budget(self, rest: FirstOrder, budget: Budget) -> Budget:
        """The budget for these terms and the `rest` of the system, without the spikes in its load."""
        return Budget(budget.wanted, budget.scale, self.size + norm_of_data(rest), budget.spent + self.timing)


def moving_sides(
    system: FirstOrder, budget: Budget, shift: float, least: float | None = None
) -> MovingSides | None:
    """One term for each motion of the boundary data, if that is cheaper than its load."""
    if not system.load.boundary_data:
        return None
    try:
        moves = motions(system, _MOTION_SHARE * budget.wanted)
        terms = [
            (Sustained(move.fit.edges, move.fit.series, shift), found)
            for move in moves
            if (found := ResolvedSides(system, shift, move.time, least=least)).normalization
        ]
    except (NotApplicableError, LimitError):
        return None
    greatest = max((profile.weight * found.normalization for profile, found in terms), default=0.0)
    sides = MovingSides(terms, moves[0].error * greatest)
    size = sides.size + norm_of_data(without_sides(system))
    return sides if terms and is_worthwhile(size, norm_of_data(system)) else None


def resolved_terms(system: FirstOrder, budget: Budget) -> Duhamel | None:
    """Duhamel's sum with a term for each of the `moving_sides`, if there are any."""
    if (sides := moving_sides(system, budget, 1 / system.time)) is None:
        return None
    rest = without_sides(system)
    others = duhamel(rest, sides.budget(rest, budget))
    relative = 2 * SHARE * others.budget.allowed / sides.size
    summands = tuple(
        Summand(Excitation(profile, {}), found.resolved(relative).state) for profile, found in sides.terms
    )
    return Duhamel(others.summands + summands, others.budget.spend(relative * sides.size))
