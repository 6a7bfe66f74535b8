"""Boundary data and concentrated sources through the preconditioned inverse, for any coefficients.

The load has the weak form b = (L + s)g − L̂ĝ + Σ_r D_r†f_r + b₀ of `WeakLoad`. So (L + s)⁻¹b is g plus the
solution for a load that differences of bounded vectors make, and the preconditioner takes those at no loss:

- P†·(Σ_r D_r†f_r + b₀) is (JP)†f + P†b₀. Without a factor, L̂ĝ joins f as the flux a·∇ĝ.
- If L + s = G†G, then L̂ĝ = G†ℓ for the strain ℓ of ĝ, and its solution is H†ℓ for the half H = G(L + s)⁻¹.
  That needs only the root of the condition number. For a scalar diffusion, f joins ℓ as f/√a.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.compiler.budget import SHARE
from qpde.compiler.preconditioning import Preconditioned, for_load, has_factor, lowest_of, preconditioned
from qpde.compiler.residual import Register
from qpde.discretize.ellipticity import least_modulus
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.lifting import without_sides
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.strain import row_offset
from qpde.discretize.systems import FirstOrder, Steady
from qpde.discretize.weak_load import Blocks, WeakLoad, size_of, stiffest_grids
from qpde.discretize.weighted import Weighted
from qpde.encodings._encoding import Encoding, combination, narrow_product
from qpde.encodings._loading import load, multiplication
from qpde.encodings._scattering import scattered
from qpde.encodings._space import Space, of_box
from qpde.solvers.preconditioners.strains import strains_of_modes
from qpde.tensors.samples import Samples

_WORTHWHILE = 0.25
"""The share of the normalization that this must leave, as it takes up to twice the gates."""
_SOLVING = 1 - 2 * SHARE
"""The share of a part's error that is left for the inverse, beside its data and the coefficients on that."""
_LOOSER = 32
"""A term that is this many times below the mean of a sum is loaded so many times less accurately."""

Place = tuple[int, int]


class Resolved(NamedTuple):
    """The `state`, the operator that is `made` for it, and any `register` with the residual it allows."""

    state: Encoding
    made: Preconditioned
    register: tuple[Register, float] | None = None


class _Term(NamedTuple):
    """A sum of vectors at a place among the rows, times a `coefficient` that gates apply."""

    place: Place
    parts: list[Samples]
    coefficient: Samples | None = None

    @property
    def size(self) -> float:
        return size_of(self.parts) * (self.coefficient.peak() if self.coefficient else 1.0)


class _Unscaled(NamedTuple):
    """The `operator` that has the sides, with its `shift`, and the `scaling` that follows its resolvent."""

    operator: Operator
    shift: Samples
    scaling: Samples


@memoized
def _unscaled(system: Steady | FirstOrder, shift: float) -> _Unscaled:
    """A symmetrized advection S⁻¹LS has the load S⁻¹b, which its resolvent takes to S⁻¹·(L + shift)⁻¹b.

    With a capacity w, that vector is √w·(A + shift·w)⁻¹b.
    """
    operator, before = system.operator, system.unscaled
    one = Samples.full(1.0, operator.box)
    if isinstance(operator, Weighted) and operator.has_sides:
        return _Unscaled(operator.plain, operator.weight * shift, operator.weight.sqrt())
    if isinstance(operator, StencilOperator) and operator.has_sides:
        return _Unscaled(operator.plain, operator.capacity * shift, one)
    if operator.has_sides:
        return _Unscaled(operator, one * shift, one)
    if before is None or before.similarity is None:
        raise NotApplicableError("the operator does not hold the boundary data")
    return _Unscaled(before.operator, one * shift, before.similarity.scaling.map(np.reciprocal))


@dataclass(frozen=True)
class ResolvedSides:
    """The vector (L + `shift`)⁻¹b for the boundary data at a `time`, and for any `source` in amplitudes.

    `least` bounds the singular values, where the symmetric part does not.
    """

    system: Steady | FirstOrder
    shift: float = 0.0
    time: float = 0.0
    source: Samples | None = None
    least: float | None = None

    @property
    def _operator(self) -> Operator:
        return _unscaled(self.system, self.shift).operator

    @property
    def _shift(self) -> Samples:
        return _unscaled(self.system, self.shift).shift

    @cached_property
    def _least(self) -> float:
        return self.least or lowest_of(self._operator, self._shift)

    @cached_property
    def _load(self) -> WeakLoad:
        source = self.source or Samples(self._operator.box)
        return WeakLoad(self._operator, self.system.unknowns, self._shift, self.time, source)

    def _times(self, blocks: Blocks, function: Callable[[Samples], Samples]) -> list[_Term]:
        """The blocks on the edges, each with a function of its field's diffusion there."""
        grids = stiffest_grids(self._operator)
        return [_Term((r, k), parts, function(grids[k].diffusion[r])) for (r, k), parts in blocks.items()]

    @cached_property
    def _strain_and_flux(self) -> tuple[list[_Term], list[_Term]]:
        """The terms of ℓ, or of the modes of which a `GramOperator` makes it, and the terms of f."""
        slopes, fluxes = self._load.slopes, self._load.fluxes
        if isinstance(self._operator, GramOperator):
            return _plain(slopes), _plain(fluxes)
        if has_factor(self._operator, self._shift):
            divided = self._times(fluxes, lambda a: a.map(lambda values: -(values**-0.5)))
            return [*self._times(slopes, Samples.sqrt), *divided], []
        return [], [*_plain(fluxes), *self._times(slopes, lambda a: -a)]

    @cached_property
    def _strain_size(self) -> float:
        """A bound on ‖ℓ‖."""
        operator, size = self._operator, _size(self._strain_and_flux[0])
        return (
            size * math.sqrt(operator.upper.diffusion[0].peak())
            if isinstance(operator, GramOperator)
            else size
        )

    @cached_property
    def _load_size(self) -> float:
        """The norm of a smooth load with the same bound on its solution as f and b₀ have."""
        operator = self._operator
        if isinstance(operator, GramOperator):
            modulus = least_modulus(operator)[0]
        else:
            modulus = min(a.bounds()[0] for grid in stiffest_grids(operator) for a in grid.diffusion)
        flux = _size(self._strain_and_flux[1]) * math.sqrt(self._least / modulus)
        return flux + _size(_plain(self._load.sources))

    @property
    def lift_size(self) -> float:
        return _size(_plain(self._load.lift))

    def lift(self, relative: float) -> Encoding:
        """g on the operator's box."""
        return self._vector(_plain(self._load.lift), of_box(self._operator.box), relative)

    @cached_property
    def normalization(self) -> float:
        """The sum of the sizes of the vector's parts. It is about its alpha but for the preconditioner's."""
        solved = self._strain_size / math.sqrt(self._least) + self._load_size / self._least
        return (self.lift_size + solved) * _unscaled(self.system, self.shift).scaling.peak()

    def encoded(self, tolerance: float) -> Encoding:
        return self.resolved(tolerance).state

    def resolved(self, tolerance: float, tested: bool = False) -> Resolved:
        """The vector, to a `tolerance` relative to its `normalization`, which each of its parts holds.

        It has a residual register if `least` is to be `tested`.
        """
        operator, _, scaling = _unscaled(self.system, self.shift)
        relative = min(tolerance, 0.1) / (1.3 if scaling.axes else 1.1)
        made, inverse_error = self._preconditioned(_SOLVING * relative / self._least)
        loading = SHARE * relative  # it is the same for all the vectors, which then share their factors
        if self._load_size and tested:
            loading = min(loading, SHARE * made.accuracy(inverse_error) / 2)
        elif self._load_size:
            # Only the inverse's alpha bounds what it makes of an error in f, or of one in a kernel.
            alpha = made.inverse(inverse_error).alpha * self.equivalent(made)
            loading *= min(self._load_size / (self._least * alpha), 1.0)
        terms, register = [], None
        if self._strain_size:
            half = made.half(_SOLVING * relative / math.sqrt(self._least)).H
            terms.append(-narrow_product(half, self._strain(half.columns, loading)))
        if self._load_size and tested:
            vector = self.restricted(made, loading)
            polynomial = made.polynomial(inverse_error)
            state, found = made.reduced.with_residual(polynomial, vector, vector.alpha, True)
            terms.append(state)
            register = (found, (1 + SHARE) * made.accuracy(inverse_error))
        elif self._load_size:
            terms.append(made.solved(self.restricted(made, loading), inverse_error))
        if self._load.lift:
            rows = terms[0].rows if register else of_box(operator.box)
            terms.insert(0, self._vector(_plain(self._load.lift), rows, loading))
        state = reduce(add, terms)
        if scaling.constant != 1:
            state = narrow_product(multiplication(scaling, relative * scaling.peak() / 8), state)
        return Resolved(state._derived(error=tolerance * self.normalization), made, register)

    def _preconditioned(self, error: float) -> tuple[Preconditioned, float]:
        """The operator for an error in its inverse, and the smaller error that f asks of the inverse."""
        return for_load(
            lambda wanted: preconditioned(self._operator, self._least, wanted, self._shift),
            lambda made: self.equivalent(made) / self._load_size if self._load_size else 1.0,
            error,
        )

    def equivalent(self, made: Preconditioned | None = None) -> float:
        """The norm of a smooth load that suffers as much from the inverse's errors as f and b₀ do.

        Without the operator that is `made` for them, it is the least that this norm can be.
        """
        if made is None:
            return self._load_size
        return _size(self._on_jet(made)) * made.jet_gain + _size(_plain(self._load.sources))

    def _on_jet(self, made: Preconditioned) -> list[_Term]:
        """The terms of f over the weights that the differences have in J."""
        one, weights = Samples.full, made.form.jet.slopes
        return [
            term._replace(coefficient=(term.coefficient or one(1.0, term.parts[0].box)) * (1 / weights[r]))
            for term in self._strain_and_flux[1]
            for r in term.place[:1]
        ]

    def restricted(self, made: Preconditioned, relative: float) -> Encoding:
        """(JP)†f + P†b₀."""
        pairs = (
            (made.preconditioner.jet, self._on_jet(made)),
            (made.preconditioner.frame, _plain(self._load.sources)),
        )
        parts = (
            narrow_product(matrix.H, self._vector(terms, matrix.rows, relative))
            for matrix, terms in pairs
            if terms
        )
        return reduce(add, parts)

    def _strain(self, rows: Space, relative: float) -> Encoding:
        """ℓ on the rows of G."""
        operator, terms = self._operator, self._strain_and_flux[0]
        if not isinstance(operator, GramOperator):
            return self._vector(terms, rows, relative)
        strains, _ = strains_of_modes(operator, relative)
        return scattered({0: narrow_product(strains, self._vector(terms, strains.columns, relative))}, rows)

    def _vector(self, terms: Sequence[_Term], rows: Space, relative: float) -> Encoding:
        """The terms at their places. Their data and their coefficients each have that relative error."""
        operator, pieces = self._operator, dict[int, Encoding]()
        for (block, k), parts, coefficient in terms:
            piece = loaded_sum(parts, relative)
            if coefficient:
                piece = multiplication(coefficient, relative * coefficient.peak()) @ piece
            offset = row_offset(operator, block) + (k << sum(operator.nodes.box.qubits))
            pieces[offset] = pieces[offset] + piece if offset in pieces else piece
        return scattered(pieces, rows)._in_stage("loading")


def _plain(blocks: Blocks) -> list[_Term]:
    return [_Term(place, parts) for place, parts in blocks.items()]


def _size(terms: Iterable[_Term]) -> float:
    """The normalization of a vector. Terms at one place add up, and the places are orthogonal."""
    sizes: dict[Place, float] = {}
    for term in terms:
        sizes[term.place] = sizes.get(term.place, 0.0) + term.size
    return math.hypot(*sizes.values())


def loaded_sum(terms: Sequence[Samples], relative: float) -> Encoding:
    """The sum of some vectors, to an error relative to the sum of their norms. The least are left out.

    The others have few different relative errors, so that a factor which several share is compiled once.
    """
    norms = np.array([term.norm() for term in terms])
    order = np.argsort(norms)
    kept = order[np.cumsum(norms[order]) > relative / 2 * norms.sum()]
    parts = []
    for k in sorted(kept):
        smallness = max(math.floor(math.log(norms.mean() / norms[k], _LOOSER)), 0)
        parts.append(load(terms[k], relative / 4 * _LOOSER**smallness * norms[k]))
    return combination([1.0] * len(parts), parts)


def resolved_solution(system: Steady, least: float) -> ResolvedSides | None:
    """The whole solution of a steady system, if spikes in its load make this form the cheaper one."""
    operator = system.operator
    if not operator.has_sides:
        return None
    with suppress(NotApplicableError, LimitError):  # the load is then taken as it is
        source = system.vector
        if system.load.boundary_data:
            source = without_sides(system).load()
            if mean := operator.imbalance(system.load()):
                source -= operator.nodes.root_mass * mean
        found = ResolvedSides(system, source=source, least=least)
        if is_worthwhile(found.normalization * least, system.vector.norm()):
            return found
    return None


def is_worthwhile(size: float, plain: float) -> bool:
    """Whether a weak form of this `size` is cheaper than the load as it is, whose size is `plain`."""
    return size <= _WORTHWHILE * plain
