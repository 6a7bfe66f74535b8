"""The method `contour` takes diffusions with any advection or several fields on fine grids.

The system is m·y′ + Ay = b(t) on a box, where some field diffuses and m is the capacity. The response of
Duhamel's sum to each term, such as e^{−Tλ}, is a short sum Σ_j w_j/(λ + z_j) on the numerical range of m⁻¹A;
see `solvers.preconditioners.poles`. So the solution is a sum of solutions of the steady problems A + z_j·m
(Sheen, Sloan and Thomée, IMA J. Numer. Anal. 23, 2003). A register holds j, and one preconditioned inverse
solves them all, in queries that do not grow with the grid. They grow with the contrast, and with the distance
that the advection covers in units of the diffusion's length √(aT).

Boundary data has the weak form b = (A + sm)g + B of `compiler.resolved_sides`. Its sum is

    Σ_j w_j·(A + z_j·m)⁻¹b = (Σ_j w_j)·g + Σ_j w_j·(A + z_j·m)⁻¹·(B + (s − z_j)·m·g),

in which no part grows as a power of 1/h, even where sides disagree at a corner. The weights then fit
(λ + s) times the response, since that acts on (A + sm)⁻¹b, a vector of ordinary size.
"""

from collections.abc import Sequence
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde.blocks.block import Composite, on
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.diffusion import LOOSEST
from qpde.compiler.duhamel import Duhamel, superposition
from qpde.compiler.moving_sides import ResolvedTerm, moving_sides
from qpde.compiler.preconditioning import Preconditioned, for_load, with_shifts
from qpde.compiler.resolved_sides import ResolvedSides
from qpde.compiler.side_terms import SideTerms
from qpde.discretize.field_forms import form_of
from qpde.discretize.lifting import without_sides
from qpde.discretize.norms import NormBounds, decay_factor
from qpde.discretize.numerical_range import NumericalRange, Shifted, advection_gain, numerical_range
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.profiles import Profile, Sustained
from qpde.discretize.weak_form import WeakForm
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding, identity, narrow_product
from qpde.encodings._loading import multiplication
from qpde.encodings._space import leaking
from qpde.encodings._tables import vector
from qpde.solvers.preconditioners.poles import MOST_POLES, Wanted, fractions
from qpde.tensors.box import qubits_for

_FIT_SHARE, _INVERSE_SHARE = 0.7, 0.2
"""The shares of the error that the loading leaves. The rest is for the vectors of the boundary data."""
_LEAST_STIFFNESS, _LEAST_BESIDE_DATA = 500, 80
"""Below this T·λ_max, `auto` leaves the method out, as the general solvers take fewer gates. The second holds
beside boundary data, for which those may pay a power of 1/h."""


class _Part(NamedTuple):
    """A load P†b, with its weight for each shift."""

    restricted: Encoding
    weights: Array


def construct(system: FirstOrder, budget: Budget) -> Construction:
    operator = system.autonomous()
    if not isinstance(operator, StencilOperator):
        raise NotApplicableError("it is for diffusions with an advection or with several fields")
    weak = form_of(operator.plain)
    least = _LEAST_BESIDE_DATA if system.load.boundary_data else _LEAST_STIFFNESS
    if system.options.method == "auto" and system.time * _stiffness(weak, operator) < least:
        raise NotApplicableError("the grid is too coarse or the time too short for a preconditioner to pay")
    region = numerical_range(weak, operator.capacity, system.time)
    shift = 1 / system.time + max(-region.leftmost, 0.0)
    sides = moving_sides(system, budget, shift, region.lightest * (region.leftmost + shift))
    terms = _loaded(system, budget, region, sides)
    driven = [(t.profile, t.resolved) for t in sides.terms if isinstance(t, ResolvedTerm)] if sides else []
    solves = _Solves(weak, region, system.time, terms, driven)
    state, made, spent = solves.summed()
    details = {"poles": made.form.copies, "degree": state.counts().queries, "condition": 1 / made.gap}
    norms = NormBounds(0.0, sum(region.greatest_response(g, system.time) * size for g, size in solves.sizes))
    built = evolved(system, terms.budget.spend(spent), state, made.core.alpha, details, norms=norms)
    return built.noted(*made.form.notes, *(sides.notes if sides else ()))


def _stiffness(weak: WeakForm, operator: StencilOperator) -> float:
    return max(A.highest for A in weak.diffusion) / operator.capacity.peak()


def _loaded(system: FirstOrder, budget: Budget, region: NumericalRange, sides: SideTerms | None) -> Duhamel:
    """The terms of Duhamel's sum times the capacity, but for those of any `sides`."""
    if sides:
        system = without_sides(system)
        budget = sides.budget(budget).spend(sides.timing)
    gain = region.stretch * max(decay_factor(system.time, region.leftmost), 1.0)
    history = budget.history(system, gain)
    excitations = (
        term._replace(blocks={0: (term.blocks[0] * region.capacity).named(term.blocks[0].key)})
        for term in system.excitations(history)
    )
    return superposition(excitations, budget.spend(gain * history.error), gain / region.lightest)


class _Solves:
    """The weights of all the responses, and the circuit that sums their solves.

    Attributes:
        sizes: Each term's profile, with a bound on the norm of the vector on which its response acts.
    """

    def __init__(
        self,
        weak: WeakForm,
        region: NumericalRange,
        time: float,
        terms: Duhamel,
        sides: Sequence[tuple[Sustained, ResolvedSides]],
    ) -> None:
        self.sizes: list[tuple[Profile, float]] = [
            (term.profile, term.vector.alpha / region.lightest) for term in terms.summands
        ]
        points = region.boundary(time)
        factors = [np.ones(len(points))] * len(self.sizes)
        if sides:
            shift = sides[0][0].shift
            real = Shifted(weak, region, np.array([shift]))
            gain = advection_gain(real, real.least)  # 1 without an advection
            self.sizes += [(profile, gain * side.normalization) for profile, side in sides]
            factors += [points + shift] * len(sides)
        wanted = [
            Wanted(profile.response(points) / profile.weight, factor, profile.weight * size)
            for (profile, size), factor in zip(self.sizes, factors, strict=True)
        ]
        peak = sum(float(abs(term.values).max()) * term.size for term in wanted)
        self._allowed = min(terms.budget.left, LOOSEST * peak)
        allowed = _FIT_SHARE * self._allowed / region.spectral_constant
        if (fit := fractions(region, points, wanted, allowed, 1 / time)) is None:
            raise NotApplicableError(
                f"{MOST_POLES} poles do not reach the tolerance: the advection is too strong beside the "
                "diffusion, or the data varies too fast"
            )
        self._forms = Shifted(weak, region, fit.shifts)
        self._fit_error = region.spectral_constant * fit.error
        weights = [w * profile.weight for w, (profile, _) in zip(fit.weights, self.sizes, strict=True)]
        self._loads = [(term.vector, w) for term, w in zip(terms.summands, weights, strict=False)]
        self._sides = [
            (side, w, w * (profile.shift - fit.shifts))
            for (profile, side), w in zip(sides, weights[len(self._loads) :], strict=True)
        ]

    def summed(self) -> tuple[Encoding, Preconditioned, float]:
        """The solution, the operator that its inverse queries, and its error."""
        allowed = _INVERSE_SHARE * self._allowed
        made, error = for_load(partial(with_shifts, self._forms), self._load_size, allowed)
        restriction, addends = made.preconditioner.frame.H, []
        parts = [_Part(narrow_product(restriction, load), weights) for load, weights in self._loads]
        spent = self._fit_error + allowed
        if self._sides:
            lifts = sum(abs(weights.sum()) * side.lift_size for side, weights, _ in self._sides)
            size = made.inverse(error).alpha * self._load_size(made) + lifts
            relative = (self._allowed - spent) / (3 * size)
            spent = self._allowed
        capacity = self._forms.region.capacity
        for side, weights, on_lift in self._sides:
            if side.equivalent():
                parts.append(_Part(side.restricted(made, relative), weights))
            if side.lift_size:
                lift = side.lift(relative)
                heat = multiplication(capacity, relative * capacity.peak()) @ lift
                parts.append(_Part(narrow_product(restriction, heat), on_lift))
                addends.append(lift * weights.sum().real)
        return reduce(add, addends, _contracted(made, parts, error)), made, spent

    def _load_size(self, made: Preconditioned | None) -> float:
        """The norm of a smooth load that suffers as much from the errors of the inverses as all parts do."""
        size = sum(abs(weights).sum() * load.alpha for load, weights in self._loads)
        for side, weights, on_lift in self._sides:
            size += abs(weights).sum() * side.equivalent(made)
            size += abs(on_lift).sum() * side.lift_size * self._forms.region.heaviest
        return float(size)


def _contracted(made: Preconditioned, parts: list[_Part], error: float) -> Encoding:
    """Σ_j (A + z_j·m)⁻¹·Σ_k w_kj·b_k. The register of j is prepared and projected with the same weights.

    Inside the inverse that register has the lowest qubits, and here it moves to the highest.
    """
    roots = np.sqrt(sum(abs(part.weights) * part.restricted.alpha for part in parts))
    loads = reduce(add, (kron(part.restricted, vector(part.weights / roots)) for part in parts))
    rows = made.preconditioner.frame.rows
    whole = narrow_product(kron(identity(rows), vector(roots).H), made.solved(loads, error))
    width = whole.block.width
    first = width - qubits_for(len(roots))
    block = Composite("contour", width, [on(whole.block, range(first, width), range(first))])
    return whole._derived(block=block, rows=leaking(rows, rows._excluded))
