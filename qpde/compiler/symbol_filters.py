"""Any linear problem with constant coefficients as a filter, from its symbol Λ(θ) (Li, §2.3, §3.4 and §4.6).

Between the transforms, the fields of each mode get the matrix Λ⁻¹ of a steady problem, or the response
∫ e^{−(T−s)Λ}·g(s) ds to each term of Duhamel's sum. An equation of second order in time is one of first order
with twice the fields, of which the filter needs only the block that takes the data to the displacement.

An axis may have Dirichlet or Neumann ends if the only derivative along it is each field's own diffusion. The
matrices are a table over the kept modes. Only the flows of `scalar_symbols` can take arithmetic instead. The
bound on the success probability tests a few dozen modes, so it is loose for data that spreads over far more.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde._notes import Estimated
from qpde.compiler.budget import SHARE, Budget, budget_for
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.duhamel import duhamel
from qpde.compiler.mode_matrices import Diagonalized, Survey, bessel_bound
from qpde.compiler.scalar_symbols import (
    angle_line,
    by_characteristics,
    has_one_variable,
    is_separable,
    reaction,
    scalar_flow,
)
from qpde.discretize.fourier_symbol import constant, fourier_symbol
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.norms import NormBounds, decay_factor
from qpde.discretize.operator import Imaginary
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import Excitation, FirstOrder, SecondOrder, Steady, Transient
from qpde.discretize.time.profiles import Impulse
from qpde.encodings._filters._coupled import Coupled, ModeFunction, spectral_norms
from qpde.encodings._filters._filter import NODAL, Filtered, spectral_sum
from qpde.encodings._filters._modes import Spectrum
from qpde.encodings._filters._table import rounding
from qpde.encodings._loading import load
from qpde.solvers.cheapest import attempts, expense, refusal
from qpde.tensors.samples import Samples

_ROUNDING_SHARE = 0.01
"""The share of the tolerance for the rounding of the tabulated matrices."""
_COARSE = 1e-3
"""The tolerance for a source's history, where only a bound is wanted."""
_MOST_GROWTH = 1e10
_SURVEYED = Estimated(
    "The error bound takes the greatest factor of the filter from a sample of the modes: the lowest, and one "
    "in every octave."
)


def needs_symbol(system: Steady | FirstOrder | SecondOrder) -> bool:
    """Whether the problem is other than a function of one real spectrum."""
    operator = system.operator.hamiltonian if isinstance(system.operator, Imaginary) else system.operator
    if isinstance(system, SecondOrder):
        return not system.energy and (isinstance(operator, GramOperator) or not system.damping.is_zero)
    return isinstance(operator, StencilOperator | GramOperator | StaggeredOperator)


def by_symbol(system: Steady | FirstOrder | SecondOrder, budget: Budget) -> Construction:
    """The system's filter, or `NotApplicableError` if waves are not its modes."""
    return _inverse(system, budget) if isinstance(system, Steady) else _Flow(system, budget).construction()


@memoized
def least_by_modes(system: Steady | Transient) -> float:
    """A lower bound on the norm of a flow that `by_symbol` takes, whichever method solves it; else 0."""
    if isinstance(system, FirstOrder | SecondOrder) and needs_symbol(system):
        with suppress(NotApplicableError, LimitError):
            return _Flow(system, budget_for(system, _COARSE)).least_norm
    return 0.0


def _inverse(system: Steady, budget: Budget) -> Construction:
    """An error δb in the load moves y by at most ‖Λ⁻¹‖·‖δb‖, which counts against a lower bound on ‖y‖."""
    operator = system.operator
    symbol = fourier_symbol(operator)
    lines, fields = tuple(map(angle_line, symbol.axes)), operator.parts_of(system.vector)
    floating = operator.singular or bool(operator.kernel)

    def inverses(angles: Sequence[Reals]) -> Array:
        matrices, mean = symbol(angles), floating & ~np.any(angles, axis=0)
        values = np.empty_like(matrices)
        values[mean] = np.linalg.pinv(matrices[mean], rtol=1e-12)
        try:
            values[~mean] = np.linalg.inv(matrices[~mean])
        except np.linalg.LinAlgError:
            raise NotApplicableError("the operator is singular on a Fourier mode") from None
        return np.asarray(values * _occupied(fields))

    survey = Survey(lines, operator.components)
    response = survey.response(inverses, inverses(survey.angles))
    size, peak = system.vector.norm(), float(response.bound(0.0))
    least = max(bessel_bound(lines, [(inverses, fields)]), size / symbol.size)
    lowest = symbol([line.angles(np.array([int(line.sines), 1])) for line in lines])
    if peak * float(abs(lowest).max()) * 1e-15 > _ROUNDING_SHARE * budget.tolerance:
        raise NotApplicableError("the operator is singular on a Fourier mode, to within rounding")
    allowed = (1 - _ROUNDING_SHARE) * budget.tolerance * least
    vector = load(system.vector, SHARE * allowed / peak)
    parts, layout = [(response, system.vector, vector)], Coupled(operator.components)
    made = spectral_sum(Spectrum(lines), parts, allowed - peak * vector.error, system.options.filter, layout)
    return Construction(
        system,
        made.encoding,
        system.fields(system.vector.is_real and operator.is_real),
        made.peaks[0],
        budget.tolerance,
        None,
        NormBounds(least, peak * size),
        made.details,
        () if survey.complete else (_SURVEYED,),
    )


class _Flow:
    """The filters for a transient system y′ + Λy = b, whose `symbol` is Λ."""

    def __init__(self, system: FirstOrder | SecondOrder, budget: Budget) -> None:
        self.system, self.budget = system, budget
        self.operator = system.autonomous() if isinstance(system, FirstOrder) else system.operator
        if isinstance(system, FirstOrder) and system.nonlinearity:
            raise NotApplicableError("the equation is nonlinear")
        self.symbol = fourier_symbol(self.operator)
        if isinstance(system, SecondOrder):
            damping = constant(self.operator.parts_of(system.damping)[0], system.damping.key)
            self.symbol = self.symbol.of_wave(damping.real, system.time)
        self.lines = tuple(map(angle_line, self.symbol.axes))

    def construction(self) -> Construction:
        """A product over the axes if there is one. Otherwise a table, unless arithmetic is cheaper."""
        system, operator, form = self.system, self.operator, self.system.options.filter
        if isinstance(system, FirstOrder) and isinstance(operator, HyperbolicSystem) and len(self.lines) == 1:
            return self._finished(*by_characteristics(system, operator, self.budget))
        if not is_separable(self.symbol):
            return self._tabulated()
        if not self.budget.history(system).sources:
            return self._scalar()
        if not has_one_variable(self.symbol):
            return self._tabulated()
        if form != "auto":
            return self._scalar() if form == "arithmetic" else self._tabulated()
        found, reasons = attempts(lambda _: self._tabulated(), ["table"])
        if not found or found["table"].state.counts().cx > NODAL.least_arithmetic:
            found |= attempts(lambda _: self._scalar(), ["arithmetic"])[0]
        if not found:
            raise refusal(reasons, "options.filter")
        return min(found.values(), key=lambda built: expense(built.state))

    def _scalar(self) -> Construction:
        gain = max(decay_factor(self.system.time, reaction(self.symbol).real), 1.0)
        terms = duhamel(self.system, self.budget, gain)
        return self._finished(*scalar_flow(self.symbol, terms, self.system.options.filter))

    def _tabulated(self) -> Construction:
        survey, time = Survey(self.lines, self.symbol.components), self.system.time
        surveyed = Diagonalized(self.symbol(survey.angles), time)
        flows = np.array([surveyed(Impulse(time * share).response) for share in (0.25, 0.5, 0.75, 1)])
        shown = flows[:, :, : self._shown]
        if not abs(shown).max() < _MOST_GROWTH:
            raise LimitError("time: a mode grows so much that rounding exceeds any tolerance; shorten `time`")
        terms = duhamel(self.system, self.budget, max(float(spectral_norms(shown).max()), 1.0))
        budget = terms.budget.spend(_ROUNDING_SHARE * terms.budget.allowed)
        parts = []
        for term in terms.summands:
            matrices = self._matrices(term.excitation, _ROUNDING_SHARE * budget.relative)
            response = survey.response(matrices, self._block(term.excitation)(surveyed))
            parts.append((response, term.data, term.vector))
        layout = Coupled(self.operator.components)
        made = spectral_sum(Spectrum(self.lines), parts, budget.left, self.system.options.filter, layout)
        built = self._finished(made, budget.spend(made.error))
        return built if survey.complete else built.noted(_SURVEYED)

    @cached_property
    def _shown(self) -> int:
        """The number of fields in the result. Any others are velocities."""
        return len(self.system.fields())

    def _block(self, term: Excitation) -> Callable[[Diagonalized], Array]:
        """A term's response, from the fields that its data occupies to those of the result."""
        count = self.operator.components
        first = count if isinstance(self.system, SecondOrder) and not term.released else 0
        mask = np.outer(np.arange(count) < self._shown, _occupied(self.operator.parts_of(term.blocks[0])))
        return lambda symbols: symbols(term.profile.response)[:, :count, first : first + count] * mask

    def _matrices(self, term: Excitation, rounded: float = math.inf) -> ModeFunction:
        """The same on any modes. Rounding may move their phases by up to `rounded`."""
        block, time = self._block(term), self.system.time

        def matrices(angles: Sequence[Reals]) -> Array:
            symbols = Diagonalized(self.symbol(angles), time)
            rounding(time * symbols.rates.imag, 2 * rounded)
            return block(symbols)

        return matrices

    @cached_property
    def least_norm(self) -> float:
        system, history = self.system, self.budget.history(self.system)
        terms = [term for term in system.excitations(history) if not term.blocks[0].is_zero]
        tested = [(self._matrices(t), self.operator.parts_of(t.blocks[0] * t.factor)) for t in terms]
        least = bessel_bound(self.lines, tested) - system.leverage * history.error
        if self.symbol.is_skew and self._shown == self.symbol.components:
            return max(least, system.initial_norm - history.norm)
        return least

    def _finished(self, made: Filtered, budget: Budget) -> Construction:
        norms = NormBounds(self.least_norm, made.encoding.alpha + budget.spent)
        return evolved(self.system, budget, made.encoding, max(made.peaks), made.details, norms=norms)


def _occupied(fields: Sequence[Samples]) -> Array:
    return np.array([bool(field.terms) for field in fields])
